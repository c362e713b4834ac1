//! Streaming a request to the backend, and its response to the caller.
//!
//! The client is hyper's. awc takes a 1xx response for the final one and reuses the connection, which would hand
//! one caller's response to the next.

use std::cell::Cell;
use std::error::Error as _;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix_web::body::{self, BodyStream, SizedStream};
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode, Version};
use actix_web::web::{Bytes, Payload};
use actix_web::{HttpRequest, HttpResponse};
use futures_util::{Stream, StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper_openssl::client::legacy::{HttpsConnector, HttpsLayer};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::time::{Instant, sleep_until, timeout};
use tower_layer::Layer;

use super::headers;
use super::refusal::Refusal;
use crate::config;

type Upload = UnsyncBoxBody<Bytes, io::Error>;

/// One worker's connections to the backends.
pub(super) struct Client {
    pool: hyper_util::client::legacy::Client<HttpsConnector<HttpConnector>, Upload>,
    /// How long both directions may stand still. An upload that keeps moving can take any time.
    patience: Duration,
}

impl Client {
    pub(super) fn new(tls: &HttpsLayer, settings: &config::Gateway) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(settings.connect_timeout.duration()));
        let mut pool = hyper_util::client::legacy::Client::builder(TokioExecutor::new());
        pool.pool_timer(TokioTimer::new()).pool_idle_timeout(Duration::from_secs(15));
        Self { pool: pool.build(tls.layer(tcp)), patience: settings.read_timeout.duration() }
    }

    pub(super) async fn forward(
        &self,
        url: &str,
        request: &HttpRequest,
        headers: &HeaderMap,
        payload: Payload,
    ) -> Result<HttpResponse, Refusal> {
        let mut outgoing = hyper::Request::builder().method(request.method().as_str()).uri(url);
        for (name, value) in headers {
            outgoing = outgoing.header(name.as_str(), value.as_bytes());
        }
        let moved_at = Rc::new(Cell::new(Instant::now()));
        let outgoing = match length(request.headers()) {
            Some(length) => outgoing.header("content-length", length).body(upload(payload, moved_at.clone())),
            None if has_unsized_body(request) => {
                outgoing.header("transfer-encoding", "chunked").body(upload(payload, moved_at.clone()))
            }
            None => outgoing.body(Upload::default()),
        };
        let outgoing = outgoing
            .map_err(|_| Refusal::error(StatusCode::BAD_REQUEST, "The path or a header cannot be passed on."))?;
        let stalled = async {
            while Instant::now() < moved_at.get() + self.patience {
                sleep_until(moved_at.get() + self.patience).await;
            }
        };
        tokio::select! {
            biased;
            incoming = self.pool.request(outgoing) => self.pass_on(incoming.map_err(|error| explain(&error))?),
            () = stalled => Err(timed_out()),
        }
    }

    fn pass_on(&self, incoming: hyper::Response<Incoming>) -> Result<HttpResponse, Refusal> {
        // hyper skips interim responses. What is left is a 101, which nobody asked for.
        let status = StatusCode::from_u16(incoming.status().as_u16()).ok().filter(|status| !status.is_informational());
        let status = status.ok_or_else(|| Refusal::error(StatusCode::BAD_GATEWAY, NOT_HTTP))?;
        let converted = incoming.headers().iter().filter_map(|(name, value)| {
            Some((HeaderName::from_bytes(name.as_ref()).ok()?, HeaderValue::from_bytes(value.as_bytes()).ok()?))
        });
        let all: HeaderMap = converted.collect();
        let mut response = HttpResponse::new(status);
        *response.headers_mut() = headers::for_caller(&all);
        let body = download(incoming.into_body(), self.patience);
        Ok(match length(&all) {
            _ if [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status) => {
                response.set_body(body::None::new()).map_into_boxed_body()
            }
            Some(length) => response.set_body(SizedStream::new(length, body)).map_into_boxed_body(),
            None => response.set_body(BodyStream::new(body)).map_into_boxed_body(),
        })
    }
}

const NOT_HTTP: &str = "The backend did not send a valid response.";

fn length(headers: &HeaderMap) -> Option<u64> {
    let declared = headers.get(header::CONTENT_LENGTH).filter(|_| !headers.contains_key(header::TRANSFER_ENCODING));
    declared?.to_str().ok()?.trim().parse().ok()
}

fn has_unsized_body(request: &HttpRequest) -> bool {
    request.headers().contains_key(header::TRANSFER_ENCODING)
        || (request.version() == Version::HTTP_2 && ![Method::GET, Method::HEAD].contains(request.method()))
}

/// The caller's body cannot leave its thread, so it is handed over a chunk at a time, which also gives back-pressure.
fn upload(mut payload: Payload, moved_at: Rc<Cell<Instant>>) -> Upload {
    let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
    actix_web::rt::spawn(async move {
        while let Some(chunk) = tokio::select! { chunk = payload.next() => chunk, () = sender.closed() => None } {
            if sender.send(chunk.map(Frame::data).map_err(|_| io::ErrorKind::UnexpectedEof.into())).await.is_ok() {
                moved_at.set(Instant::now());
            }
        }
    });
    StreamBody::new(stream::poll_fn(move |context| receiver.poll_recv(context))).boxed_unsync()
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
fn explain(error: &hyper_util::client::legacy::Error) -> Refusal {
    let causes = || std::iter::successors(error.source(), |cause| (*cause).source());
    if causes().any(|cause| cause.downcast_ref::<hyper::Error>().is_some_and(hyper::Error::is_user)) {
        return Refusal::error(StatusCode::BAD_REQUEST, "The request body was cut short.");
    }
    if causes()
        .any(|cause| cause.downcast_ref::<io::Error>().is_some_and(|cause| cause.kind() == io::ErrorKind::TimedOut))
    {
        return timed_out();
    }
    tracing::warn!("a backend failed: {}", Vec::from_iter(causes().map(ToString::to_string)).join(": "));
    Refusal::error(StatusCode::BAD_GATEWAY, if error.is_connect() { "Unable to connect to backend" } else { NOT_HTTP })
}

fn timed_out() -> Refusal {
    tracing::warn!("a backend did not answer in time");
    Refusal::error(StatusCode::GATEWAY_TIMEOUT, "Connection to backend terminated. It did not answer in time.")
}
