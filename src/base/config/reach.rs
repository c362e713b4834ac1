//! Which addresses the server may be told to call. Nothing here connects to one.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Instant;

use ipnet::IpNet;
use url::{Host, Url};

use super::{Destination, OPERATOR_BACKENDS, RESERVED, Settings};
use crate::base::text::quoted;

/// The addresses that are refused for one port.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Reach {
    /// One of our listeners has that port, at this address.
    listener: Option<IpAddr>,
    /// The port, if the backends of the operator's APIs are refused too.
    port: Option<u16>,
}

impl Reach {
    /// For a URL that an organization has named.
    pub(crate) fn of(url: &str, settings: &Settings) -> Self {
        let port = Url::parse(url).ok().and_then(|url| url.port_or_known_default());
        let listeners = [settings.listen, settings.listen_tls, settings.gateway_listen, settings.gateway_listen_tls];
        let mut addresses = listeners.into_iter().filter(|it| Some(it.port()) == port).map(|it| it.ip());
        let first = addresses.next();
        let listener = if addresses.next().is_some() { Some(Ipv4Addr::UNSPECIFIED.into()) } else { first };
        Self { listener, port }
    }

    /// A URL that an administrator has allowed may be at one of the operator's backends.
    pub(crate) fn approved_if(self, is_approved: bool) -> Self {
        if is_approved { Self { port: None, ..self } } else { self }
    }

    pub(crate) fn refuses_operator_backends(self) -> bool {
        self.port.is_some()
    }

    /// Checks before each request that its host is no backend of the operator's, since those come and go.
    pub(crate) async fn check_host(self, host: &str) -> Result<(), &'static str> {
        let Some(port) = self.port else { return Ok(()) };
        OPERATOR_BACKENDS.refresh(Instant::now()).await;
        check_destination(&Destination::of_host(host, port))
    }

    pub(crate) fn check(self, address: IpAddr) -> Result<(), &'static str> {
        let address = address.to_canonical();
        let is_ours =
            |own: IpAddr| own == address || address.is_unspecified() || own.is_unspecified() && is_local(address);
        match self.listener {
            _ if is_link_local(address) => Err("a link-local address is not allowed"),
            Some(own) if is_ours(own) => Err("Palisade's own listeners are not allowed"),
            _ => Ok(()),
        }
    }

    /// The addresses of a name, without those that are refused. With no `reach`, none is.
    pub(crate) async fn look_up(reach: Option<Self>, name: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        reach.unwrap_or_default().check_host(name).await.map_err(io::Error::other)?;
        let check = |address: &SocketAddr| reach.map_or(Ok(()), |reach| reach.check_resolved(address.ip()));
        let (allowed, refused): (Vec<_>, Vec<_>) =
            tokio::net::lookup_host((name, port)).await?.partition(|it| check(it).is_ok());
        refused.first().filter(|_| allowed.is_empty()).map_or(Ok(()), check).map_err(io::Error::other)?;
        Ok(allowed)
    }

    /// Checks a host that is written as an address. A name is checked when it is looked up.
    pub(crate) fn check_literal(self, url: &Url) -> Result<(), &'static str> {
        literal(url).map_or(Ok(()), |address| self.check(address))
    }

    fn check_resolved(self, address: IpAddr) -> Result<(), &'static str> {
        self.check(address)?;
        self.port.map_or(Ok(()), |port| check_destination(&Destination::of_address(address, port)))
    }
}

impl Settings {
    /// Checks a URL that an organization names. `reach` is the default if another machine will call it.
    pub(crate) fn check_named_url(&self, text: &str, reach: Reach) -> Result<(), String> {
        let url = Url::parse(text).map_err(|_| format!("{} is not a URL", quoted(text)))?;
        let name = url.host_str().unwrap_or_default().trim_end_matches('.').to_lowercase();
        let address = literal(&url);
        let allows = |pattern: &String| match (network(pattern), pattern.to_lowercase().strip_prefix('*')) {
            (Some(network), _) => address.is_some_and(|address| network.contains(&address)),
            (None, Some(suffix)) => address.is_none() && name.ends_with(suffix),
            (None, None) => pattern.eq_ignore_ascii_case(&name),
        };
        reach.check_literal(&url).map_err(|problem| format!("{}: {problem}", quoted(&name)))?;
        let allowed = &self.manager.allowed_hosts;
        let refusal = || format!("{} is not in the setting manager.allowed_hosts", quoted(&name));
        (allowed.is_empty() || allowed.iter().any(allows)).then_some(()).ok_or_else(refusal)
    }
}

pub(super) fn is_host_pattern(text: &str) -> bool {
    let is_label =
        |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    network(text).is_some() || text.strip_prefix("*.").unwrap_or(text).split('.').all(is_label)
}

/// Only an address of this machine can be bound to.
pub(super) fn is_local(address: IpAddr) -> bool {
    address.is_loopback() || address.is_unspecified() || UdpSocket::bind(SocketAddr::new(address, 0)).is_ok()
}

/// The IPv4 address that an IPv6 address stands for, by mapping or by NAT64.
pub(super) fn without_translation(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) if matches!(address.segments(), [0x64, 0xff9b, 0, 0, 0, 0, ..]) => {
            Ipv4Addr::from_bits(address.to_bits() as u32).into()
        }
        _ => address.to_canonical(),
    }
}

fn check_destination(destination: &Destination) -> Result<(), &'static str> {
    if OPERATOR_BACKENDS.has(destination) { Err(RESERVED) } else { Ok(()) }
}

fn network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(Into::into))
}

/// The host of an `ldap:` URL is not read as an address by the parser, so it is read again.
fn literal(url: &Url) -> Option<IpAddr> {
    match Host::parse(url.host_str()?).ok()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.to_canonical()),
        Host::Domain(name) => (name.trim_end_matches('.') == "localhost").then(|| Ipv4Addr::LOCALHOST.into()),
    }
}

/// Clouds hand out their machines' credentials at link-local addresses, and at two others.
fn is_link_local(address: IpAddr) -> bool {
    match without_translation(address) {
        IpAddr::V4(address) => address.is_link_local() || address.octets() == [100, 100, 100, 200],
        IpAddr::V6(address) => matches!(address.segments(), [0xfd00, 0xec2, ..]) || address.is_unicast_link_local(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(settings: &Settings, url: &str) -> String {
        settings.check_named_url(url, Reach::of(url, settings)).err().unwrap_or_default()
    }

    #[test]
    fn a_link_local_address_and_our_own_listeners_are_refused_in_any_spelling() {
        let mut settings = Settings::default();
        for host in ["169.254.0.1", "0xa9fe0001", "[::ffff:169.254.0.1]", "[fe80::1]", "[64:ff9b::a9fe:1]"] {
            ["http", "ldap"]
                .iter()
                .for_each(|scheme| assert!(check(&settings, &format!("{scheme}://{host}/")).contains("link-local")));
        }
        for host in ["127.0.0.1:8080", "LOCALHOST.:8443", "0.0.0.0:8081", "2130706433:8444", "[::ffff:7f00:1]:8080"] {
            assert!(check(&settings, &format!("http://{host}/")).contains("own listeners"), "{host}");
        }
        assert_eq!(["http://127.0.0.1:9000", "http://127.0.0.2:8080"].map(|url| check(&settings, url)), ["", ""]);
        settings.listen = "0.0.0.0:8080".parse().unwrap();
        assert!(check(&settings, "http://127.0.0.2:8080").contains("own listeners"));
    }

    #[test]
    fn with_a_list_only_its_names_and_networks_are_allowed() {
        let mut settings = Settings::default();
        settings.manager.allowed_hosts = ["*.example.com", "Api.test", "192.0.2.0/24", "*.1"].map(Into::into).into();
        let hosts = ["a.b.example.com", "api.test.", "192.0.2.9", "example.com", "badexample.com", "198.51.100.1"];
        let allowed = hosts.map(|host| check(&settings, &format!("https://{host}:9000/")).is_empty());
        assert_eq!(allowed, [true, true, true, false, false, false]);
    }
}
