//! Streaming a request to the backend, and its response to the caller.
//!
//! The client is hyper's. awc takes a 1xx response for the final one and reuses the connection, which would hand
//! one caller's response to the next.

use std::error::Error;
use std::io;
use std::sync::Arc;

use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Bytes, BytesMut};
use futures_util::{FutureExt, Stream, StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::backend::Endpoint;
use super::pool::{Origin, Pool, SendError};
use super::upload::Upload;
use super::{Call, Refusal, Response, headers};
use crate::base::http::{Body, Chunks, declared_length};
use crate::guard::Paths;

const MOST_REDIRECTS: usize = 5;
const NOT_HTTP: &str = "The backend did not send a valid response.";

/// Why one endpoint gave no response.
struct BackendFailure {
    refusal: Refusal,
    /// The backend may have acted on the request.
    was_sent: bool,
}

/// Tries another endpoint only if the request was not sent, or can be sent twice.
pub(super) async fn forward(pool: &Pool, call: &mut Call) -> Result<Response, Refusal> {
    let api = call.route.api.clone();
    let unusable = || Refusal::error(StatusCode::INTERNAL_SERVER_ERROR, "The backend of this API cannot be used.");
    let backend = api.backend.as_ref().ok_or_else(unusable)?;
    headers::drop_framing(&mut call.headers);
    if let Some(basic) = &backend.basic {
        call.headers.insert(header::AUTHORIZATION, basic.clone());
    }
    if call.method().as_str().eq_ignore_ascii_case("TRACE") && has_added_headers(call) {
        let reason = "TRACE is not passed on, since it would show the headers that are added for the backend.";
        return Err(Refusal::error(StatusCode::METHOD_NOT_ALLOWED, reason));
    }
    let upload = Upload::new(std::mem::take(&mut call.body));
    let mut last = None;
    for endpoint in backend.endpoints(call.now()) {
        let target = endpoint.target_of(&call.route.rest, call.route.query.as_deref());
        match follow(pool, endpoint, target, call, &upload).await? {
            Ok(incoming) => return pass_on(incoming, call).await,
            Err(BackendFailure { refusal, was_sent }) => {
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

/// Whether the backend gets a header that the caller does not know, and which may be a secret.
fn has_added_headers(call: &Call) -> bool {
    let is_known = |name: &HeaderName, value: &HeaderValue| {
        name.as_str().starts_with("x-forwarded-") || call.request.headers().get_all(name).any(|sent| sent == value)
    };
    call.headers.iter().any(|(name, value)| !is_known(name, value))
}

/// The outer error is the caller's fault, and the inner one the backend's.
type Attempt = Result<Result<hyper::Response<Incoming>, BackendFailure>, Refusal>;

/// If the operator wants it, follows redirects of GET and HEAD, but only to where the same call would be admitted.
async fn follow(pool: &Pool, endpoint: &Endpoint, mut target: String, call: &Call, upload: &Upload) -> Attempt {
    let origin = &endpoint.origin;
    let follows = call.settings().gateway.follow_redirects
        && [Method::GET, Method::HEAD].contains(call.method())
        && !call.route.owners_steps().any(|step| step.conduct.admits_by_path);
    let mut left = if follows { MOST_REDIRECTS } else { 0 };
    loop {
        let outcome = send(pool, origin, &target, call, upload).await?;
        let redirect = outcome.as_ref().ok().filter(|reply| reply.status().is_redirection() && upload.can_be_sent());
        let next = redirect.filter(|_| left > 0).and_then(|reply| {
            let from = url::Url::parse(&format!("{}{target}", origin.url)).ok()?;
            let next = from.join(reply.headers().get("location")?.to_str().ok()?).ok()?;
            let query = next.query().map(|query| format!("?{query}")).unwrap_or_default();
            let climbs = Paths::of(next.path(), &call.request).is_err();
            let stays = next.origin() == from.origin() && endpoint.contains(next.path()) && !climbs;
            stays.then(|| next.path().to_owned() + &query)
        });
        let Some(next) = next else { return Ok(outcome) };
        target = next;
        left -= 1;
    }
}

async fn send(pool: &Pool, origin: &Arc<Origin>, target: &str, call: &Call, upload: &Upload) -> Attempt {
    let mut outgoing = hyper::Request::builder().method(call.method().as_str()).uri(target);
    outgoing.headers_mut().into_iter().for_each(|headers| headers.reserve(call.headers.len() + 2));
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
        incoming = pool.send(origin, (call.request.peer_addr(), call.peer.address), call.timeouts.connect, outgoing) => {
            incoming.map_or_else(|error| explain(&error).map(Err), |it| Ok(Ok(it)))
        }
        () = upload.stalled(call.timeouts.read) => match upload.waits_for_caller() {
            true => Err(body_is_late()),
            false => Ok(Err(BackendFailure { refusal: timed_out(), was_sent: true })),
        },
    }
}

async fn pass_on(incoming: hyper::Response<Incoming>, call: &mut Call) -> Result<Response, Refusal> {
    let not_http = || Refusal::error(StatusCode::BAD_GATEWAY, NOT_HTTP);
    let status = StatusCode::from_u16(incoming.status().as_u16()).map_err(|_| not_http())?;
    let converted = incoming.headers().iter().filter_map(|(name, value)| {
        Some((HeaderName::from_bytes(name.as_ref()).ok()?, HeaderValue::from_bytes(value.as_bytes()).ok()?))
    });
    let listed = incoming.headers().get_all("connection").into_iter().map(|value| value.as_bytes());
    let headers = headers::for_caller(converted, listed);
    let value_of = |name| Some(incoming.headers().get(name)?.as_bytes());
    let length = declared_length(value_of);
    let body = match status {
        // hyper skips interim responses, so this is a 101. Unless it is for WebSocket, nobody asked for it.
        _ if status.is_informational() => {
            let agrees = value_of("upgrade").is_some_and(|it| it.eq_ignore_ascii_case(b"websocket"));
            let caller = call.socket.take().filter(|_| agrees).ok_or_else(not_http)?;
            let backend = hyper::upgrade::on(incoming).await.map_err(|_| not_http())?;
            Body::Stream(None, tunnel(caller.into_chunks(), backend).boxed_local())
        }
        StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => Body::None,
        _ => download(incoming.into_body(), length, call),
    };
    Ok(Response { status, headers, body, is_cached: false })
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
fn download(body: Incoming, length: Option<u64>, call: &Call) -> Body {
    let mut body = body.into_data_stream();
    let patience = call.timeouts.read;
    let is_whole = |size: usize| length == Some(size as u64) && size <= call.settings().limits.buffered_body.0;
    let first = match body.next().now_or_never().flatten() {
        Some(Ok(whole)) if is_whole(whole.len()) => return Body::Whole(whole),
        first => first.map(|chunk| chunk.map_err(io::Error::other)),
    };
    let rest = stream::unfold(body, move |mut body| async move {
        match timeout(patience, body.next()).await {
            Ok(chunk) => chunk.map(|chunk| (chunk.map_err(io::Error::other), body)),
            Err(_) => Some((Err(io::ErrorKind::TimedOut.into()), body)),
        }
    });
    Body::Stream(length, stream::iter(first).chain(rest).boxed_local())
}

/// The caller learns which side failed. Where the backend is stays with us.
fn explain(error: &SendError) -> Result<BackendFailure, Refusal> {
    let (error, was_sent): (&(dyn Error + 'static), _) = match error {
        SendError::Exchange(error) if error.is_user() => {
            let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
            if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::TimedOut) {
                return Err(body_is_late());
            }
            return Err(Refusal::error(StatusCode::BAD_REQUEST, "The request body was cut short."));
        }
        SendError::Reserved => {
            let reason = "The backend of this API is one of the operator's, which only an administrator can allow.";
            return Ok(BackendFailure { refusal: Refusal::error(StatusCode::BAD_GATEWAY, reason), was_sent: false });
        }
        SendError::Exchange(error) => (error, true),
        SendError::Connect(error) => (&**error, false),
    };
    let causes = || std::iter::successors(Some(error), |cause| (*cause).source());
    if causes().filter_map(|cause| cause.downcast_ref::<io::Error>()).any(|it| it.kind() == io::ErrorKind::TimedOut) {
        return Ok(BackendFailure { refusal: timed_out(), was_sent });
    }
    tracing::warn!("a backend failed: {}", Vec::from_iter(causes().map(ToString::to_string)).join(": "));
    let message = if was_sent { NOT_HTTP } else { "Unable to connect to backend" };
    Ok(BackendFailure { refusal: Refusal::error(StatusCode::BAD_GATEWAY, message), was_sent })
}

fn body_is_late() -> Refusal {
    Refusal::error(StatusCode::REQUEST_TIMEOUT, "The request body did not arrive in time.")
}

fn timed_out() -> Refusal {
    tracing::warn!("a backend did not answer in time");
    Refusal::error(StatusCode::GATEWAY_TIMEOUT, "Connection to backend terminated. It did not answer in time.")
}
