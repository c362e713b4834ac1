//! Getting a document from a URL that an administrator has named.

use std::error::Error as _;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::body::Bytes;
use hyper_openssl::client::legacy::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{HttpConnector, dns::Name};
use hyper_util::rt::TokioExecutor;
use url::{Host, Url};

use crate::keys::tls_connector;

const MOST_REDIRECTS: usize = 3;
const LINK_LOCAL: &str = "a link-local address is not allowed";

/// How much is taken, from whom.
pub(crate) struct Fetch<'a> {
    pub(crate) ca_file: Option<&'a Path>,
    pub(crate) most_bytes: usize,
    pub(crate) patience: Duration,
}

/// Looks names up, and leaves out what [`is_allowed`] refuses. So the address that is checked is the one that is used.
#[derive(Clone)]
struct Resolver;

impl Fetch<'_> {
    /// [`Self::get`] for a thread that has no runtime.
    pub(crate) fn get_now(&self, url: &str) -> Result<Bytes, String> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.map_err(|error| error.to_string())?.block_on(self.get(url))
    }

    pub(crate) async fn get(&self, url: &str) -> Result<Bytes, String> {
        let late = |_| format!("it did not arrive within {:?}", self.patience);
        tokio::time::timeout(self.patience, self.follow(url)).await.map_err(late)?
    }

    async fn follow(&self, url: &str) -> Result<Bytes, String> {
        let mut tcp = HttpConnector::new_with_resolver(Resolver);
        tcp.enforce_http(false);
        let tls = tls_connector(self.ca_file).map_err(|error| error.to_string())?;
        let connector = HttpsConnector::with_connector(tcp, tls).map_err(|error| error.to_string())?;
        let client = Client::builder(TokioExecutor::new()).build::<_, Empty<Bytes>>(connector);
        let mut url = Url::parse(url).map_err(|error| format!("it is not a URL: {error}"))?;
        for _ in 0..=MOST_REDIRECTS {
            check_literal(&url)?;
            let request = hyper::Request::get(url.as_str()).header("user-agent", "palisade").body(Empty::new());
            let reply = client.request(request.map_err(|error| error.to_string())?).await.map_err(|error| {
                let causes = std::iter::successors(error.source(), |&cause| cause.source());
                causes.take(2).map(ToString::to_string).collect::<Vec<_>>().join(": ")
            })?;
            if reply.status() == 200 {
                let body = Limited::new(reply.into_body(), self.most_bytes).collect().await;
                return body.map(|body| body.to_bytes()).map_err(|error| format!("it was not read: {error}"));
            }
            let next = reply.headers().get("location").and_then(|next| url.join(next.to_str().ok()?).ok());
            let next = next.filter(|_| reply.status().is_redirection());
            let next = next.ok_or_else(|| format!("the answer is HTTP {}", reply.status()))?;
            if next.scheme() != "https" && next.origin() != url.origin() {
                return Err("it redirects to another server, and not by https".into());
            }
            url = next;
        }
        Err(format!("it redirects more than {MOST_REDIRECTS} times"))
    }
}

impl tower_service::Service<Name> for Resolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = std::io::Error;
    type Future = BoxFuture<'static, std::io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let allowed: Vec<SocketAddr> = found.filter(|address| is_allowed(address.ip())).collect();
            if allowed.is_empty() { Err(std::io::Error::other(LINK_LOCAL)) } else { Ok(allowed.into_iter()) }
        })
    }
}

/// A host that is written as an address is not looked up.
fn check_literal(url: &Url) -> Result<(), String> {
    match url.host() {
        Some(Host::Ipv4(address)) if !is_allowed(address.into()) => Err(LINK_LOCAL.into()),
        Some(Host::Ipv6(address)) if !is_allowed(address.into()) => Err(LINK_LOCAL.into()),
        _ => Ok(()),
    }
}

/// Clouds hand out their machines' credentials at link-local addresses, and at two others.
fn is_allowed(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !address.is_link_local() && address.octets() != [100, 100, 100, 200],
        IpAddr::V6(address) => match address.segments() {
            // NAT64
            [0x64, 0xff9b, 0, 0, 0, 0, ..] => is_allowed(Ipv4Addr::from_bits(address.to_bits() as u32).into()),
            [0xfd00, 0xec2, ..] => false,
            _ => !address.is_unicast_link_local(),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only the check runs. Nothing is connected to.
    #[test]
    fn a_link_local_address_is_refused_in_any_spelling() {
        let check = |host: &str| check_literal(&Url::parse(&format!("http://{host}/")).unwrap());
        for host in ["169.254.0.1", "0xa9fe0001", "[::ffff:169.254.0.1]", "[fe80::1]", "[64:ff9b::a9fe:1]"] {
            assert_eq!(check(host).unwrap_err(), LINK_LOCAL, "{host}");
        }
        assert!(check("192.0.2.1").is_ok());
    }
}
