//! One request to a URL that an administrator or an organization has named.

use std::error::Error as _;
use std::net::SocketAddr;
use std::path::Path;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{ACCEPT, ETAG, HeaderMap, HeaderValue, IF_NONE_MATCH};
use hyper::http::request;
use hyper::{Request, Response, StatusCode};
use hyper_openssl::client::legacy::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{HttpConnector, dns::Name};
use hyper_util::rt::TokioExecutor;
use url::Url;

use crate::base::config::{Limits, Reach, Settings};
use crate::base::http::tls_connector;

const MOST_REDIRECTS: usize = 3;

/// How much is taken, from whom.
pub(crate) struct Fetch<'a> {
    pub(crate) ca_file: Option<&'a Path>,
    /// Of which `message_size` counts.
    pub(crate) limits: Limits,
    pub(crate) patience: Duration,
    /// For an organization's URL: the settings that limit it, and each redirect.
    pub(crate) limited_by: Option<&'a Settings>,
    /// An administrator has allowed that URL, so it may be at one of the operator's backends.
    pub(crate) is_approved: bool,
}

/// A document, with the `ETag` by which its server knows this version.
pub(crate) struct Tagged {
    pub(crate) body: Bytes,
    pub(crate) tag: Option<HeaderValue>,
}

/// Looks names up, and leaves out what is refused. So the address that is checked is the one that is used.
#[derive(Clone)]
pub(crate) struct Resolver(pub(crate) Option<Reach>);

/// Runs a future on a thread that has no runtime.
pub(crate) fn now<T>(future: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| error.to_string())?.block_on(future)
}

impl Fetch<'_> {
    pub(crate) async fn get(&self, url: &str) -> Result<Bytes, String> {
        Ok(self.in_time(self.follow(url, &HeaderMap::new())).await?.into_body())
    }

    /// None if the document is still the one with the tag `known`.
    pub(crate) async fn get_if_changed(
        &self,
        url: &str,
        accept: &'static str,
        known: Option<&HeaderValue>,
    ) -> Result<Option<Tagged>, String> {
        let mut headers = HeaderMap::new();
        headers.insert(ACCEPT, HeaderValue::from_static(accept));
        headers.extend(known.map(|tag| (IF_NONE_MATCH, tag.clone())));
        let reply = self.in_time(self.follow(url, &headers)).await?;
        if reply.status() == StatusCode::NOT_MODIFIED {
            return Ok(None);
        }
        Ok(Some(Tagged { tag: reply.headers().get(ETAG).cloned(), body: reply.into_body() }))
    }

    /// Gives the reply whatever its status, and follows no redirect.
    pub(crate) async fn send(&self, url: &str, head: request::Builder, body: Bytes) -> Result<Response<Bytes>, String> {
        self.in_time(self.exchange(&parse(url)?, self.is_approved, head, body)).await
    }

    async fn in_time<T>(&self, future: impl Future<Output = Result<T, String>>) -> Result<T, String> {
        let late = |_| format!("it did not arrive within {:?}", self.patience);
        tokio::time::timeout(self.patience, future).await.map_err(late)?
    }

    async fn follow(&self, url: &str, headers: &HeaderMap) -> Result<Response<Bytes>, String> {
        let mut url = parse(url)?;
        let named = url.origin();
        for _ in 0..=MOST_REDIRECTS {
            // Nobody has approved where a server sends us on to.
            let is_approved = self.is_approved && url.origin() == named;
            let head = headers.iter().fold(Request::builder(), |head, (name, value)| head.header(name, value));
            let reply = self.exchange(&url, is_approved, head, Bytes::new()).await?;
            let is_unchanged = reply.status() == StatusCode::NOT_MODIFIED && headers.contains_key(IF_NONE_MATCH);
            if reply.status() == StatusCode::OK || is_unchanged {
                return Ok(reply);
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

    async fn exchange(
        &self,
        url: &Url,
        is_approved: bool,
        head: request::Builder,
        body: Bytes,
    ) -> Result<Response<Bytes>, String> {
        let reach = self.limited_by.map(|settings| Reach::of(url.as_str(), settings)).unwrap_or_default();
        let reach = reach.approved_if(is_approved);
        reach.check_literal(url)?;
        self.limited_by.map_or(Ok(()), |settings| settings.check_named_url(url.as_str(), reach))?;
        reach.check_host(url.host_str().unwrap_or_default()).await?;
        let mut tcp = HttpConnector::new_with_resolver(Resolver(Some(reach)));
        tcp.enforce_http(false);
        let tls = tls_connector(self.ca_file)?;
        let connector = HttpsConnector::with_connector(tcp, tls).map_err(|error| error.to_string())?;
        let request = head.uri(url.as_str()).header("user-agent", "palisade").body(Full::new(body));
        let reply =
            Client::builder(TokioExecutor::new()).build(connector).request(request.map_err(|error| error.to_string())?);
        let reply = reply.await.map_err(|error| why_unreachable(&error))?;
        let (head, body) = reply.into_parts();
        Ok(Response::from_parts(head, read_reply(body, &self.limits).await?))
    }
}

pub(crate) fn why_unreachable(error: &hyper_util::client::legacy::Error) -> String {
    let causes =
        Vec::from_iter(std::iter::successors(error.source(), |&cause| cause.source()).take(2).map(ToString::to_string));
    match causes.first() {
        Some(cause) if cause.contains("certificate verify failed") => {
            "its TLS certificate is not trusted, has expired or has another name; give its authority as a CA file"
                .into()
        }
        _ => causes.join(": "),
    }
}

/// Reads the body of a reply, up to `message_size`.
pub(crate) async fn read_reply(body: Incoming, limits: &Limits) -> Result<Bytes, String> {
    match Limited::new(body, limits.message_size.0).collect().await {
        Ok(body) => Ok(body.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => Err(limits.too_large("the reply")),
        Err(error) => Err(format!("the reply was not read: {error}")),
    }
}

fn parse(url: &str) -> Result<Url, String> {
    Url::parse(url).map_err(|error| format!("it is not a URL: {error}"))
}

impl tower_service::Service<Name> for Resolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = std::io::Error;
    type Future = BoxFuture<'static, std::io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let reach = self.0;
        Box::pin(async move { Reach::look_up(reach, name.as_str(), 0).await.map(Vec::into_iter) })
    }
}

#[cfg(test)]
mod tests {
    use tower_service::Service;

    use super::*;

    /// Only the name is looked up. Nothing is connected to.
    #[actix_web::test]
    async fn a_name_does_not_lead_to_our_own_listener() {
        let reach = Reach::of("http://any.invalid:8080", &Settings::default());
        let found = Resolver(Some(reach)).call("localhost".parse().unwrap()).await;
        assert!(found.into_iter().flatten().all(|address| address.ip().is_ipv6()));
        assert!(Resolver(None).call("localhost".parse().unwrap()).await.unwrap().any(|address| address.is_ipv4()));
    }
}
