//! Who is at the other end of a connection, and whether a password may cross it.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use ipnet::IpNet;

/// The caller of an HTTP request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Peer {
    /// The socket's address or, behind trusted proxies, the first address that is not one of them.
    pub(crate) address: IpAddr,
    /// The caller used TLS, to us or to a trusted proxy.
    pub(crate) tls: bool,
    /// Nobody on the way can have read the request.
    pub(crate) confidential: bool,
}

impl Peer {
    pub(crate) fn of(request: &HttpRequest, trusted_proxies: &[IpNet]) -> Self {
        let socket = socket_of(request);
        let tls = request.app_config().secure();
        if !trusted_proxies.iter().any(|network| network.contains(&socket)) {
            return Self { address: socket, tls, confidential: tls || socket.is_loopback() };
        }

        let address = Self::address_in(request, "x-forwarded-for", trusted_proxies);
        let outer_tls = list(request, "x-forwarded-proto").last().map(|scheme| scheme.eq_ignore_ascii_case("https"));
        Self { address, tls: outer_tls.unwrap_or(tls), confidential: outer_tls != Some(false) || address.is_loopback() }
    }

    /// The caller's address by a header like `X-Forwarded-For`. Each proxy appends to it, so only its end is believed.
    pub(crate) fn address_in(request: &HttpRequest, header: &str, trusted_proxies: &[IpNet]) -> IpAddr {
        let mut address = socket_of(request);
        for hop in list(request, header).into_iter().rev() {
            match hop.parse::<IpAddr>().or_else(|_| hop.parse::<SocketAddr>().map(|hop| hop.ip())) {
                Ok(hop) if trusted_proxies.iter().any(|network| network.contains(&address)) => {
                    address = hop.to_canonical()
                }
                _ => break,
            }
        }
        address
    }
}

fn socket_of(request: &HttpRequest) -> IpAddr {
    request.peer_addr().map_or(IpAddr::from([0; 4]), |peer| peer.ip().to_canonical())
}

/// Split before it is read as text, so that a caller's stray byte does not hide what a proxy has appended.
fn list<'r>(request: &'r HttpRequest, header: &str) -> Vec<&'r str> {
    let items = request.headers().get_all(header).flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    items.map(|item| std::str::from_utf8(item).unwrap_or("?").trim()).collect()
}

/// Whether a URL's host is this machine.
pub(crate) fn is_loopback_host(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;

    use super::*;

    fn peer(socket: &str, headers: &[(&str, &str)]) -> Peer {
        let mut request = TestRequest::default().peer_addr(socket.parse().unwrap());
        for header in headers {
            request = request.append_header(*header);
        }
        Peer::of(&request.to_http_request(), &["192.0.2.0/24".parse().unwrap()])
    }

    #[test]
    fn plain_http_is_confidential_only_from_loopback_or_a_trusted_proxy() {
        assert!(peer("127.0.0.1:1", &[]).confidential);
        assert!(peer("[::ffff:127.0.0.1]:1", &[]).confidential);
        assert!(peer("192.0.2.7:1", &[]).confidential);
        assert!(!peer("192.0.2.7:1", &[("x-forwarded-proto", "http")]).confidential);
        assert!(
            !peer("203.0.113.9:1", &[("x-forwarded-proto", "https"), ("x-forwarded-for", "127.0.0.1")]).confidential
        );
    }

    #[test]
    fn a_caller_cannot_choose_its_address() {
        let forged = [("x-forwarded-for", "127.0.0.1, 203.0.113.9"), ("x-forwarded-for", "192.0.2.8")];
        assert_eq!(peer("192.0.2.7:1", &forged).address.to_string(), "203.0.113.9");
        assert_eq!(peer("198.51.100.1:1", &forged).address.to_string(), "198.51.100.1");
    }
}
