//! Bodies: streamed as they come, or read within a size limit.

use std::io;
use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::error::PayloadError;
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, StatusCode, Version};
use actix_web::web::{Bytes, Payload};
use futures_util::stream::{self, LocalBoxStream};
use futures_util::{StreamExt, TryStreamExt};

use super::gather::{cut_short, gather};
use crate::base::config::Limits;

const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct BodyError {
    pub(crate) status: StatusCode,
    pub(crate) reason: String,
}

pub(crate) type Chunks = LocalBoxStream<'static, io::Result<Bytes>>;

/// The body of a request or a response that is passed on.
#[derive(Default)]
pub(crate) enum Body {
    #[default]
    None,
    Whole(Bytes),
    /// With its length, if that is known.
    Stream(Option<u64>, Chunks),
}

impl Body {
    pub(crate) fn of(request: &HttpRequest, payload: actix_web::dev::Payload) -> Self {
        let has_unsized_body = request.headers().contains_key(header::TRANSFER_ENCODING)
            || (request.version() == Version::HTTP_2 && ![Method::GET, Method::HEAD].contains(request.method()));
        match declared_length(|name| Some(request.headers().get(name)?.as_bytes())) {
            Some(0) => Self::Whole(Bytes::new()),
            None if !has_unsized_body => Self::None,
            length => Self::stream(length, payload),
        }
    }

    pub(crate) fn stream(length: Option<u64>, payload: actix_web::dev::Payload) -> Self {
        Self::Stream(length, payload.map_err(why_cut_short).boxed_local())
    }

    /// Reads a request's body whole, and keeps it.
    pub(crate) async fn read(&mut self, headers: &HeaderMap, limits: &Limits) -> Result<Bytes, BodyError> {
        refuse_compressed(headers)?;
        self.buffer(limits, PATIENCE).await
    }

    /// The same for any body, as it is encoded.
    pub(crate) async fn buffer(&mut self, limits: &Limits, patience: Duration) -> Result<Bytes, BodyError> {
        let chunks = match self {
            Self::None => return Ok(Bytes::new()),
            Self::Whole(bytes) => return Ok(bytes.clone()),
            // What is left after a failure must not be passed on as if it were the body.
            Self::Stream(_, chunks) => {
                std::mem::replace(chunks, stream::iter([Err(io::ErrorKind::Other.into())]).boxed_local())
            }
        };
        let whole = gather(chunks, "the body", &limits.for_bodies(), patience).await?;
        *self = Self::Whole(whole.clone());
        Ok(whole)
    }

    /// The first `wanted` bytes or more, and whether they are all. They stay in the body.
    pub(crate) async fn peek(&mut self, wanted: usize, patience: Duration) -> Result<(Bytes, bool), BodyError> {
        let chunks = match self {
            Self::None => return Ok((Bytes::new(), true)),
            Self::Whole(bytes) => return Ok((bytes.slice(..wanted.min(bytes.len())), wanted >= bytes.len())),
            Self::Stream(_, chunks) => chunks,
        };
        let mut rest = std::mem::replace(chunks, stream::iter([Err(io::ErrorKind::Other.into())]).boxed_local());
        let mut start = Vec::new();
        let read = async {
            while start.len() < wanted {
                let Some(chunk) = rest.try_next().await? else { return Ok(true) };
                start.extend_from_slice(&chunk);
            }
            Ok(false)
        };
        let outcome = tokio::time::timeout(patience, read).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()));
        let is_whole = outcome.map_err(|error| cut_short(&error, "the body"))?;
        let start = Bytes::from(start);
        let again = stream::iter((!start.is_empty()).then(|| Ok(start.clone())));
        *chunks = if is_whole { again.boxed_local() } else { again.chain(rest).boxed_local() };
        Ok((start, is_whole))
    }

    /// Tells `count` the size of each part as it passes.
    pub(crate) fn measure(&mut self, count: impl Fn(usize) + 'static) {
        match std::mem::take(self) {
            Self::None => {}
            Self::Whole(bytes) => {
                count(bytes.len());
                *self = Self::Whole(bytes);
            }
            Self::Stream(length, chunks) => {
                *self = Self::Stream(length, chunks.inspect_ok(move |chunk| count(chunk.len())).boxed_local());
            }
        }
    }

    pub(crate) fn into_chunks(self) -> Chunks {
        match self {
            Self::None => stream::empty().boxed_local(),
            Self::Whole(bytes) => stream::iter([Ok(bytes)]).boxed_local(),
            Self::Stream(_, chunks) => chunks,
        }
    }
}

fn why_cut_short(error: PayloadError) -> io::Error {
    match error {
        PayloadError::Io(error) if error.kind() == io::ErrorKind::TimedOut => error,
        _ => io::ErrorKind::UnexpectedEof.into(),
    }
}

/// The length that a message's headers give its body.
pub(crate) fn declared_length<'h>(value_of: impl Fn(&'static str) -> Option<&'h [u8]>) -> Option<u64> {
    let declared = value_of("content-length").filter(|_| value_of("transfer-encoding").is_none())?;
    std::str::from_utf8(declared).ok()?.trim_ascii().parse().ok()
}

pub(crate) fn media_type(headers: &HeaderMap) -> Option<actix_web::mime::Mime> {
    headers.get(header::CONTENT_TYPE)?.to_str().ok()?.parse().ok()
}

/// Whether a backend could find a charset or an action in the headers that [`media_type`] does not give.
pub(crate) fn has_unclear_media_type(headers: &HeaderMap) -> bool {
    headers.get_all(header::CONTENT_TYPE).count() != usize::from(media_type(headers).is_some())
}

/// All values of a header, as one text.
pub(crate) fn joined(headers: &HeaderMap, name: &header::HeaderName, separator: &str) -> String {
    Vec::from_iter(headers.get_all(name).map(|value| String::from_utf8_lossy(value.as_bytes()))).join(separator)
}

/// Each value that a lenient parser could take for that of a parameter in a Content-Type.
pub(crate) fn parameter_values<'t>(content_type: &'t str, name: &str) -> Vec<&'t str> {
    let is_wanted = |written: &str| written.split([',', '*']).any(|word| word.trim().eq_ignore_ascii_case(name));
    let parameters = content_type.split(';').filter_map(|parameter| parameter.split_once('='));
    let values = parameters.filter(|(written, _)| is_wanted(written)).map(|(_, value)| value);
    values.map(|value| value.trim().trim_matches(['"', '\'', '\\'])).filter(|value| !value.is_empty()).collect()
}

fn refuse_compressed(headers: &HeaderMap) -> Result<(), BodyError> {
    if headers.get_all(header::CONTENT_ENCODING).all(|coding| coding == "identity") {
        return Ok(());
    }
    let reason = "a compressed request body is not supported".into();
    Err(BodyError { status: StatusCode::UNSUPPORTED_MEDIA_TYPE, reason })
}

pub(crate) async fn read_body(request: &HttpRequest, payload: Payload, limits: &Limits) -> Result<Bytes, BodyError> {
    refuse_compressed(request.headers())?;
    gather(payload.map_err(why_cut_short), "the request", limits, PATIENCE).await
}
