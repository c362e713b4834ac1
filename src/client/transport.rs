//! Getting a request to one of the endpoints.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE};
use hyper_openssl::client::legacy::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};

use super::{Builder, Error};
use crate::base::config::is_loopback_host;
use crate::base::fetch::{Resolver, read_reply, why_unreachable};
use crate::base::http::tls_connector;
use crate::base::text::{quoted, to_base64};
use crate::keys::{Bundle, random_id};
use crate::protocol::wstrust::{Call, Login, Outcome, Soap};
use crate::xml;

pub(super) struct Transport {
    http: Client<HttpsConnector<HttpConnector<Resolver>>, Full<Bytes>>,
    /// The endpoint that answered last, which is tried first.
    preferred: AtomicUsize,
}

impl Transport {
    pub(super) fn new(settings: &Builder) -> Result<Self, String> {
        settings.endpoints.iter().try_for_each(|url| check_url(url))?;
        let mut tls = tls_connector(settings.ca_file.as_deref())?;
        if let Some((file, password)) = &settings.certificate {
            Bundle::present_file(file, password, &mut tls)?;
        }
        let mut tcp = HttpConnector::new_with_resolver(Resolver(settings.reach));
        tcp.enforce_http(false);
        tcp.set_connect_timeout(Some(settings.timeout.min(Duration::from_secs(5))));
        let connector = HttpsConnector::with_connector(tcp, tls).map_err(|error| error.to_string())?;
        let mut pool = Client::builder(TokioExecutor::new());
        // Shorter than servers keep a connection, so that none is closed under a request.
        pool.pool_timer(TokioTimer::new()).pool_idle_timeout(Duration::from_secs(3));
        Ok(Self { http: pool.build(connector), preferred: AtomicUsize::new(0) })
    }

    /// A fault is an answer, so it is not asked again elsewhere.
    pub(super) async fn send(&self, call: &Call<'_>, settings: &Builder) -> Result<Outcome, Error> {
        let endpoints = settings.endpoints.iter().enumerate().cycle().skip(self.preferred.load(Ordering::Relaxed));
        let mut failures = Vec::new();
        for (index, url) in endpoints.take(settings.endpoints.len()) {
            match tokio::time::timeout(settings.timeout, self.post(url, call, settings)).await {
                Err(_) => failures.push(format!("{url}: no answer within {:?}", settings.timeout)),
                Ok(Err(Error::Unreachable(problem))) => failures.push(format!("{url}: {problem}")),
                Ok(outcome) => return outcome.inspect(|_| self.preferred.store(index, Ordering::Relaxed)),
            }
        }
        Err(Error::Unreachable(failures.join("; ")))
    }

    async fn post(&self, url: &str, call: &Call<'_>, settings: &Builder) -> Result<Outcome, Error> {
        let request = request(url, call, settings).map_err(|error| Error::Input(error.to_string()))?;
        let allowed = settings.reach.unwrap_or_default().check_host(request.uri().host().unwrap_or_default()).await;
        allowed.map_err(|problem| Error::Unreachable(problem.into()))?;
        let reply = self.http.request(request).await.map_err(|error| Error::Unreachable(why_unreachable(&error)))?;
        let (head, body) = reply.into_parts();
        let unusable = |problem: &dyn std::fmt::Display| {
            let error = if head.status.is_success() { Error::Reply } else { Error::Unreachable };
            error(format!("HTTP {}: {problem}", head.status))
        };
        let bytes = read_reply(body, &settings.limits).await.map_err(Error::Unreachable)?;
        let media_type = head.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.parse().ok());
        let charset = media_type.as_ref().and_then(|mime: &actix_web::mime::Mime| mime.get_param("charset"));
        let text = xml::decode(&bytes, charset.map(|name| name.as_str())).map_err(|error| unusable(&error))?;
        match call.read_reply(&text, &settings.limits).map_err(|error| unusable(&error))? {
            Outcome::Fault { code, reason } if (502..=504).contains(&head.status.as_u16()) => {
                Err(Error::Unreachable(format!("it is unavailable ({code}): {reason}")))
            }
            outcome => Ok(outcome),
        }
    }
}

fn request(
    url: &str,
    call: &Call,
    settings: &Builder,
) -> Result<hyper::Request<Full<Bytes>>, Box<dyn std::error::Error>> {
    let action = format!("\"{}\"", call.trust.request_action(call.verb));
    let media_type = match call.soap {
        Soap::V11 => call.soap.content_type().to_owned(),
        Soap::V12 => format!("{}; action={action}", call.soap.content_type()),
    };
    let post = hyper::Request::post(url).header(CONTENT_TYPE, media_type).header("SOAPAction", action);
    Ok(match call.login.or(settings.login.as_ref().map(|(user, password)| Login::Password(user, password))) {
        Some(Login::Password(user, password)) if settings.basic => {
            let credentials = format!("Basic {}", to_base64(format!("{user}:{password}")));
            post.header(AUTHORIZATION, credentials).body(call.bare_message().into())?
        }
        login => post.body(call.message(url, &random_id()?, login).into())?,
    })
}

fn check_url(url: &str) -> Result<(), String> {
    if url.split('/').nth(2).is_some_and(|authority| authority.contains('@')) {
        return Err("an endpoint's URL may not hold a user name or password".into());
    }
    let parsed = url::Url::parse(url).map_err(|error| format!("{} is not a URL: {error}", quoted(url)))?;
    // The host is taken from the parser that will connect to it.
    let host = url.parse::<hyper::Uri>().ok().and_then(|uri| uri.host().map(str::to_owned));
    match parsed.scheme() {
        "https" => Ok(()),
        "http" if host.is_some_and(|host| is_loopback_host(&host)) => Ok(()),
        _ => Err("a password or token goes to another machine only over https".into()),
    }
}
