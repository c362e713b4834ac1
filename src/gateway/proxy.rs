//! Streaming a request to the backend, and its response to the caller.
//!
//! The client is hyper's. awc takes a 1xx response for the final one and reuses the connection, which would hand
//! one caller's response to the next.

use std::cell::RefCell;
use std::collections::HashMap;
use std::error::Error as _;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_openssl::client::legacy::{HttpsConnector, HttpsLayer};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tower_layer::Layer;

use super::backend::Backend;
use super::upload::{Outgoing, Upload};
use super::{Call, Refusal, Response, headers};
use crate::config::{Reach, Settings};
use crate::db::{Error, Result};
use crate::fetch::Resolver;
use crate::guard::{Body, Chunks, declared_length};
use crate::keys::{Bundle, tls_connector};

const MOST_POOLS: usize = 64;
const MOST_REDIRECTS: usize = 5;
const NOT_HTTP: &str = "The backend did not send a valid response.";

type Pool = hyper_util::client::legacy::Client<HttpsConnector<HttpConnector<Resolver>>, Outgoing>;

/// TLS to backends, without our certificate and with it.
#[derive(Clone)]
pub(super) struct Tls {
    plain: Arc<HttpsLayer>,
    mutual: Option<Arc<HttpsLayer>>,
}

/// One worker's connections to the backends.
pub(super) struct Proxy {
    tls: Tls,
    pools: RefCell<HashMap<PoolKey, Pool>>,
}

/// The time allowed to connect, whether we show our certificate, and the addresses that are refused.
type PoolKey = (Duration, bool, Option<Reach>);

/// Why one endpoint gave no response.
struct Failure {
    refusal: Refusal,
    /// The backend may have acted on the request.
    was_sent: bool,
}

impl Tls {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let connector = || tls_connector(settings.gateway_ca_file().as_deref());
        let mutual = settings.gateway.client_certificate.as_ref().map(|file| {
            let mut connector = connector()?;
            let presented = Bundle::present_file(&settings.home.join(file), "", &mut connector);
            presented.map_err(|problem| Error::Invalid(format!("gateway.client_certificate: {problem}")))?;
            Ok::<_, Error>(Arc::new(HttpsLayer::with_connector(connector)?))
        });
        Ok(Self { plain: Arc::new(HttpsLayer::with_connector(connector()?)?), mutual: mutual.transpose()? })
    }
}

impl Proxy {
    pub(super) fn new(tls: Tls) -> Self {
        Self { tls, pools: RefCell::default() }
    }

    /// Tries another endpoint only if the request was not sent, or can be sent twice.
    pub(super) async fn forward(&self, call: &mut Call) -> Result<Response, Refusal> {
        let api = call.route.api.clone();
        let unusable = || Refusal::error(StatusCode::INTERNAL_SERVER_ERROR, "The backend of this API cannot be used.");
        let backend = api.backend.as_ref().ok_or_else(unusable)?;
        headers::drop_framing(&mut call.headers);
        if let Some(basic) = &backend.basic {
            call.headers.insert(header::AUTHORIZATION, basic.clone());
        }
        let upload = Upload::new(std::mem::take(&mut call.body));
        let mut last = None;
        for endpoint in backend.endpoints(call.now()) {
            let url = endpoint.url_of(&call.route.rest, call.route.query.as_deref());
            match follow(&self.pool(backend, call.timeouts.connect, endpoint.reach), url, call, &upload).await? {
                Ok(incoming) => return pass_on(incoming, call).await,
                Err(Failure { refusal, was_sent }) => {
                    endpoint.has_failed(call.now());
                    last = Some(refusal);
                    if !upload.can_be_sent() || was_sent && !call.method().is_idempotent() {
                        break;
                    }
                }
            }
        }
        Err(last.unwrap_or_else(unusable))
    }

    fn pool(&self, backend: &Backend, connect_timeout: Duration, reach: Option<Reach>) -> Pool {
        let mut pools = self.pools.borrow_mut();
        if pools.len() > MOST_POOLS {
            pools.clear();
        }
        let new = || {
            let mut tcp = HttpConnector::new_with_resolver(Resolver(reach));
            tcp.enforce_http(false);
            tcp.set_nodelay(true);
            tcp.set_connect_timeout(Some(connect_timeout));
            let mut pool = hyper_util::client::legacy::Client::builder(TokioExecutor::new());
            pool.pool_timer(TokioTimer::new()).pool_idle_timeout(Duration::from_secs(15));
            // Case means nothing in a name, but old backends look for this one.
            pool.http1_title_case_headers(true);
            pool.build(self.tls.mutual.as_ref().filter(|_| backend.mutual_tls).unwrap_or(&self.tls.plain).layer(tcp))
        };
        pools.entry((connect_timeout, backend.mutual_tls, reach)).or_insert_with(new).clone()
    }
}

/// The outer error is the caller's fault, and the inner one the backend's.
type Attempt = Result<Result<hyper::Response<Incoming>, Failure>, Refusal>;

/// If the operator wants it, follows redirects of GET and HEAD, but never to another server.
async fn follow(pool: &Pool, mut url: String, call: &Call, upload: &Upload) -> Attempt {
    let follows = call.settings().gateway.follow_redirects && [Method::GET, Method::HEAD].contains(call.method());
    for _ in 0..if follows { MOST_REDIRECTS } else { 0 } {
        let outcome = send(pool, &url, call, upload).await?;
        let redirect = outcome.as_ref().ok().filter(|reply| reply.status().is_redirection() && upload.can_be_sent());
        let next = redirect.and_then(|reply| {
            let from = url::Url::parse(&url).ok()?;
            from.join(reply.headers().get("location")?.to_str().ok()?)
                .ok()
                .filter(|next| next.origin() == from.origin())
        });
        match next {
            Some(next) => url = next.into(),
            None => return Ok(outcome),
        }
    }
    send(pool, &url, call, upload).await
}

async fn send(pool: &Pool, url: &str, call: &Call, upload: &Upload) -> Attempt {
    let mut outgoing = hyper::Request::builder().method(call.method().as_str()).uri(url);
    for (name, value) in &call.headers {
        outgoing = outgoing.header(name.as_str(), value.as_bytes());
    }
    if call.socket.is_some() {
        outgoing = outgoing.header("connection", "upgrade").header("upgrade", "websocket");
    }
    let outgoing = upload.attach(outgoing);
    let outgoing =
        outgoing.map_err(|_| Refusal::error(StatusCode::BAD_REQUEST, "The path or a header cannot be passed on."))?;
    tokio::select! {
        biased;
        incoming = pool.request(outgoing) => incoming.map_or_else(|error| explain(&error).map(Err), |it| Ok(Ok(it))),
        () = upload.stalled(call.timeouts.read) => match upload.waits_for_caller() {
            true => Err(Refusal::error(StatusCode::REQUEST_TIMEOUT, "The request body did not arrive in time.")),
            false => Ok(Err(Failure { refusal: timed_out(), was_sent: true })),
        },
    }
}

async fn pass_on(incoming: hyper::Response<Incoming>, call: &mut Call) -> Result<Response, Refusal> {
    let not_http = || Refusal::error(StatusCode::BAD_GATEWAY, NOT_HTTP);
    let status = StatusCode::from_u16(incoming.status().as_u16()).map_err(|_| not_http())?;
    let converted = incoming.headers().iter().filter_map(|(name, value)| {
        Some((HeaderName::from_bytes(name.as_ref()).ok()?, HeaderValue::from_bytes(value.as_bytes()).ok()?))
    });
    let all: HeaderMap = converted.collect();
    let body = match status {
        // hyper skips interim responses, so this is a 101. Unless it is for WebSocket, nobody asked for it.
        _ if status.is_informational() => {
            let agrees = all.get(header::UPGRADE).is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"websocket"));
            let caller = call.socket.take().filter(|_| agrees).ok_or_else(not_http)?;
            let backend = hyper::upgrade::on(incoming).await.map_err(|_| not_http())?;
            Body::Stream(None, tunnel(caller.into_chunks(), backend).boxed_local())
        }
        StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => Body::None,
        _ => Body::Stream(declared_length(&all), download(incoming.into_body(), call.timeouts.read).boxed_local()),
    };
    Ok(Response { status, headers: headers::for_caller(&all), body, is_cached: false })
}

/// Copies bytes both ways until the backend closes. The caller's end of the stream is passed on to it.
fn tunnel(mut caller: Chunks, backend: hyper::upgrade::Upgraded) -> impl Stream<Item = io::Result<Bytes>> {
    let (from_backend, mut to_backend) = tokio::io::split(TokioIo::new(backend));
    actix_web::rt::spawn(async move {
        while let Some(Ok(chunk)) = caller.next().await {
            to_backend.write_all(&chunk).await?;
            to_backend.flush().await?;
        }
        to_backend.shutdown().await
    });
    stream::try_unfold(from_backend, async |mut from_backend| {
        let mut chunk = BytesMut::with_capacity(8 << 10);
        Ok((from_backend.read_buf(&mut chunk).await? > 0).then(|| (chunk.freeze(), from_backend)))
    })
}

/// An error here aborts the caller's connection, so a body that was cut short never looks complete.
fn download(body: Incoming, patience: Duration) -> impl Stream<Item = io::Result<Bytes>> {
    stream::unfold(body.into_data_stream(), move |mut body| async move {
        match timeout(patience, body.next()).await {
            Ok(chunk) => chunk.map(|chunk| (chunk.map_err(io::Error::other), body)),
            Err(_) => Some((Err(io::ErrorKind::TimedOut.into()), body)),
        }
    })
}

/// The caller learns which side failed. Where the backend is stays with us.
fn explain(error: &hyper_util::client::legacy::Error) -> Result<Failure, Refusal> {
    let causes = || std::iter::successors(error.source(), |cause| (*cause).source());
    if causes().any(|cause| cause.downcast_ref::<hyper::Error>().is_some_and(hyper::Error::is_user)) {
        return Err(Refusal::error(StatusCode::BAD_REQUEST, "The request body was cut short."));
    }
    let was_sent = !error.is_connect();
    if causes()
        .any(|cause| cause.downcast_ref::<io::Error>().is_some_and(|cause| cause.kind() == io::ErrorKind::TimedOut))
    {
        return Ok(Failure { refusal: timed_out(), was_sent });
    }
    tracing::warn!("a backend failed: {}", Vec::from_iter(causes().map(ToString::to_string)).join(": "));
    let message = if was_sent { NOT_HTTP } else { "Unable to connect to backend" };
    Ok(Failure { refusal: Refusal::error(StatusCode::BAD_GATEWAY, message), was_sent })
}

fn timed_out() -> Refusal {
    tracing::warn!("a backend did not answer in time");
    Refusal::error(StatusCode::GATEWAY_TIMEOUT, "Connection to backend terminated. It did not answer in time.")
}
