//! One request on a connection, from its head until the last piece of its response has been taken.

use std::error::Error;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use actix_web::HttpMessage;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::error::{ErrorInternalServerError, ErrorTooManyRequests};
use actix_web::http::{StatusCode, Version};
use actix_web::middleware::Next;
use actix_web::web::Bytes;
use tokio::time::Instant;

use super::upload::Upload;
use super::{Connection, Waiting};

/// A response is handed over in pieces of at most this size, and the client has `stalled_client` for each.
const PIECE: usize = 64 << 10;

/// Counts as a request in progress until it is dropped.
pub(super) struct Exchange {
    connection: Rc<Connection>,
    waiting: Waiting,
    /// Once a chunked body has been dropped, actix reads on to its end, however long that takes. While it is kept,
    /// actix closes the connection after the response.
    upload: Option<Upload>,
}

/// The body of a response, which notes how long it has not been asked for more.
pub(in crate::server) struct Download {
    body: BoxBody,
    rest: Bytes,
    exchange: Exchange,
}

/// The middleware.
pub(in crate::server) async fn exchange(
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse<Download>> {
    let connection = request.conn_data::<Rc<Connection>>().cloned();
    let connection = connection.ok_or_else(|| ErrorInternalServerError("the connection has no deadlines"))?;
    let mut exchange = Exchange::begin(&connection).map_err(ErrorTooManyRequests)?;
    let payload = request.take_payload();
    if !matches!(payload, Payload::None) {
        let upload = Upload::new(payload, &connection.limits);
        request.set_payload(upload.payload());
        exchange.upload = Some(upload);
    }

    let response = next.call(request).await?;
    if let Some(upload) = exchange.upload.as_ref().filter(|_| response.status() == StatusCode::SWITCHING_PROTOCOLS) {
        upload.allow_silence();
    }
    if response.request().version() < Version::HTTP_2 && response.response().body().size().is_eof() {
        connection.note_empty_response();
    }
    Ok(response.map_body(|_, body| exchange.answer(body.boxed())))
}

impl Exchange {
    /// HTTP/2 has a limit of its own, but a stream that the client resets leaves that while its work goes on.
    pub(super) fn begin(connection: &Rc<Connection>) -> Result<Self, String> {
        let most = connection.limits.streams;
        let mut exchanges = connection.exchanges.borrow_mut();
        if exchanges.len() >= most as usize {
            return Err(format!("this connection has {most} requests in progress (limits.streams)\n"));
        }
        let waiting = Waiting::default();
        exchanges.push(waiting.clone());
        connection.is_used.set(true);
        Ok(Self { connection: connection.clone(), waiting, upload: None })
    }

    pub(super) fn answer(self, body: BoxBody) -> Download {
        // The body is first asked for when the client has made room for it.
        self.waiting.set(Some(Instant::now()));
        Download { body, rest: Bytes::new(), exchange: self }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.connection.exchanges.borrow_mut().retain(|other| !Rc::ptr_eq(other, &self.waiting));
        self.connection.active_at.set(Instant::now());
    }
}

impl MessageBody for Download {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        self.body.size()
    }

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        self.exchange.waiting.set(None);
        if self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_next(cx)) {
                Some(Ok(chunk)) => self.rest = chunk,
                end => return Poll::Ready(end),
            }
        }
        self.exchange.waiting.set(Some(Instant::now()));
        let length = self.rest.len().min(PIECE);
        Poll::Ready(Some(Ok(self.rest.split_to(length))))
    }
}
