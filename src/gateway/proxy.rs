//! Streaming a request to the backend, and its response to the caller.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix_web::body::{self, BodyStream, SizedStream};
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, StatusCode, Version};
use actix_web::web::{Bytes, Payload};
use actix_web::{HttpRequest, HttpResponse};
use awc::error::{ConnectError, PayloadError, SendRequestError};
use futures_util::{Stream, StreamExt, stream};
use openssl::ssl::SslConnector;
use tokio::time::{Instant, sleep_until, timeout};

use super::headers;
use super::refusal::Refusal;
use crate::config;

/// One worker's connections to the backends.
pub(super) struct Client {
    pool: RefCell<awc::Client>,
    tls: SslConnector,
    connect_timeout: Duration,
}

impl Client {
    pub(super) fn new(tls: SslConnector, settings: &config::Gateway) -> Self {
        let connect_timeout = settings.connect_timeout.duration();
        Self { pool: RefCell::new(pool(tls.clone(), connect_timeout)), tls, connect_timeout }
    }

    /// awc cannot be told to drop just one. Calls that are under way keep theirs.
    fn drop_idle_connections(&self) {
        self.pool.replace(pool(self.tls.clone(), self.connect_timeout));
    }
}

fn pool(tls: SslConnector, patience: Duration) -> awc::Client {
    // No limit on the pool: with one, a slow backend would hold up the calls to all others.
    let connector =
        awc::Connector::new().openssl(tls).timeout(patience).handshake_timeout(patience).limit(usize::MAX >> 4);
    awc::Client::builder().connector(connector).disable_redirects().disable_timeout().no_default_headers().finish()
}

/// `patience` is how long either direction may stand still. An upload that keeps moving can take any time.
pub(super) async fn forward(
    client: &Client,
    url: &str,
    request: &HttpRequest,
    headers: HeaderMap,
    payload: Payload,
    patience: Duration,
) -> Result<HttpResponse, Refusal> {
    let mut outgoing = client.pool.borrow().request(request.method().clone(), url).no_decompress();
    *outgoing.headers_mut() = headers;
    let moved_at = Rc::new(Cell::new(Instant::now()));
    let progress = moved_at.clone();
    let upload = payload.inspect(move |_| progress.set(Instant::now()));
    let sending = match length(request.headers()) {
        Some(length) => outgoing.send_body(SizedStream::new(length, upload)),
        None if has_unsized_body(request) => outgoing.send_body(BodyStream::new(upload)),
        None => outgoing.send(),
    };
    let stalled = async {
        while Instant::now() < moved_at.get() + patience {
            sleep_until(moved_at.get() + patience).await;
        }
    };
    let incoming = tokio::select! {
        biased;
        response = sending => response.map_err(|error| explain(&error))?,
        () = stalled => return Err(explain(&SendRequestError::Timeout)),
    };

    let has_no_body = [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&incoming.status());
    if let Some(problem) = unfinished(&incoming, has_no_body || request.method() == Method::HEAD) {
        // awc has put the connection back, where the rest would be read as the answer to someone else's request.
        // Nothing may be awaited before this, or another call could take it first.
        client.drop_idle_connections();
        tracing::warn!("a backend failed: it sent {problem}");
        let message = format!("The backend sent {problem}, which is not supported.");
        return Err(Refusal::error(StatusCode::BAD_GATEWAY, &message));
    }

    let mut response = HttpResponse::new(incoming.status());
    *response.headers_mut() = headers::end_to_end(incoming.headers());
    Ok(match length(incoming.headers()) {
        _ if has_no_body => response.set_body(body::None::new()).map_into_boxed_body(),
        Some(length) => response.set_body(SizedStream::new(length, download(incoming, patience))).map_into_boxed_body(),
        None => response.set_body(BodyStream::new(download(incoming, patience))).map_into_boxed_body(),
    })
}

/// The responses that awc takes for complete when it has read only a head.
fn unfinished<S>(response: &awc::ClientResponse<S>, has_no_body: bool) -> Option<&'static str> {
    let is_chunked = response
        .headers()
        .get(header::TRANSFER_ENCODING)
        .is_some_and(|coding| coding.as_bytes().eq_ignore_ascii_case(b"chunked"));
    let is_framed = is_chunked || response.headers().contains_key(header::CONTENT_LENGTH);
    if response.status().is_informational() {
        Some("an interim (1xx) response")
    } else if response.version() == Version::HTTP_11 && !is_framed && !has_no_body {
        Some("an HTTP/1.1 response that has no Content-Length and is not chunked")
    } else {
        None
    }
}

fn length(headers: &HeaderMap) -> Option<u64> {
    let declared = headers.get(header::CONTENT_LENGTH).filter(|_| !headers.contains_key(header::TRANSFER_ENCODING));
    declared?.to_str().ok()?.trim().parse().ok()
}

fn has_unsized_body(request: &HttpRequest) -> bool {
    request.headers().contains_key(header::TRANSFER_ENCODING)
        || (request.version() == Version::HTTP_2 && ![Method::GET, Method::HEAD].contains(request.method()))
}

/// An error here aborts the caller's connection, so a body that was cut short never looks complete.
fn download(
    body: impl Stream<Item = Result<Bytes, PayloadError>> + Unpin,
    patience: Duration,
) -> impl Stream<Item = Result<Bytes, PayloadError>> {
    stream::unfold(body, move |mut body| async move {
        let stalled = |_| Some(Err(PayloadError::Io(io::ErrorKind::TimedOut.into())));
        timeout(patience, body.next()).await.unwrap_or_else(stalled).map(|chunk| (chunk, body))
    })
}

/// The caller learns which side failed. Where the backend is stays with us.
fn explain(error: &SendRequestError) -> Refusal {
    let (status, message) = match error {
        SendRequestError::Body(_) => return Refusal::error(StatusCode::BAD_REQUEST, "The request body was cut short."),
        SendRequestError::Timeout | SendRequestError::Connect(ConnectError::Timeout) => {
            (StatusCode::GATEWAY_TIMEOUT, "Connection to backend terminated. It did not answer in time.")
        }
        SendRequestError::Connect(_) => (StatusCode::BAD_GATEWAY, "Unable to connect to backend"),
        _ => (StatusCode::BAD_GATEWAY, "The backend did not send a valid response."),
    };
    tracing::warn!("a backend failed: {error}");
    Refusal::error(status, message)
}
