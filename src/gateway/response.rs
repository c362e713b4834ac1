//! A response on its way back through the policies.

use std::io::Read;

use actix_web::HttpResponse;
use actix_web::body::{self, BodyStream, SizedStream};
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, StatusCode};
use actix_web::web::Bytes;
use flate2::read::{GzDecoder, ZlibDecoder};

use super::{Call, Refusal};
use crate::base::http::Body;
use crate::base::input::read_at_most;

/// A backend's response, as the caller will get it.
pub struct Response {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Body,
    pub(super) is_cached: bool,
}

impl Response {
    /// Its status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The headers for the caller.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// The same, to change. Those that frame the body are set by the gateway.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        &mut self.headers
    }

    /// The whole body, decompressed, which may be as large as `limits.buffered_body`. The caller still gets it.
    pub async fn read_body(&mut self, call: &Call) -> Result<Bytes, Refusal> {
        if !self.has_body(call) {
            return Ok(Bytes::new());
        }
        let limits = &call.settings().limits;
        let unusable = Self::unusable;
        let bytes = self.body.buffer(limits, call.timeouts.read).await.map_err(|error| unusable(&error.reason))?;
        let decoder: Box<dyn Read> = match self.coding() {
            _ if bytes.is_empty() => return Ok(bytes),
            None => return Ok(bytes),
            Some(b"gzip" | b"x-gzip") => Box::new(GzDecoder::new(&*bytes)),
            Some(b"deflate") => Box::new(ZlibDecoder::new(&*bytes)),
            Some(_) => return Err(unusable("it is compressed in a way that was not asked for")),
        };
        let limit = limits.buffered_body;
        let too_large = || unusable(&format!("decompressed, it passes the limit of {limit} (limits.buffered_body)"));
        let plain = read_at_most(decoder, limit.0).map_err(|_| unusable("it cannot be decompressed"))?;
        let plain = Bytes::from(plain.ok_or_else(too_large)?);
        self.set_body(plain.clone());
        Ok(plain)
    }

    /// Replaces the body by one that is not compressed.
    pub fn set_body(&mut self, body: impl Into<Bytes>) {
        self.forget_encoding();
        self.body = Body::Whole(body.into());
    }

    pub(super) fn has_body(&self, call: &Call) -> bool {
        call.method() != Method::HEAD && !self.status.is_informational() && !matches!(self.body, Body::None)
    }

    pub(super) fn coding(&self) -> Option<&[u8]> {
        self.headers
            .get(header::CONTENT_ENCODING)
            .map(|coding| coding.as_bytes())
            .filter(|coding| *coding != b"identity")
    }

    /// Drops the headers that describe the backend's bytes.
    pub(super) fn forget_encoding(&mut self) {
        let stale = ["content-encoding", "content-md5", "content-digest", "digest", "etag", "accept-ranges"];
        self.headers.retain(|name, _| !stale.contains(&name.as_str()));
    }

    pub(super) fn unusable(problem: &str) -> Refusal {
        Refusal::error(StatusCode::BAD_GATEWAY, &format!("The backend's response cannot be used: {problem}."))
    }

    pub(super) fn into_http(self) -> HttpResponse {
        let mut response = HttpResponse::new(self.status);
        *response.headers_mut() = self.headers;
        match self.body {
            Body::None => response.set_body(body::None::new()).map_into_boxed_body(),
            Body::Whole(bytes) => response.set_body(bytes).map_into_boxed_body(),
            Body::Stream(Some(length), chunks) => {
                response.set_body(SizedStream::new(length, chunks)).map_into_boxed_body()
            }
            Body::Stream(None, chunks) => response.set_body(BodyStream::new(chunks)).map_into_boxed_body(),
        }
    }
}
