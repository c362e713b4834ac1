//! Reading a request body within the size limit.

use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::http::{StatusCode, header};
use actix_web::web::{Bytes, Payload};

use crate::config::Limits;

const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct BodyError {
    pub(crate) status: StatusCode,
    pub(crate) reason: String,
}

pub(crate) async fn read_body(request: &HttpRequest, payload: Payload, limits: &Limits) -> Result<Bytes, BodyError> {
    let limit = limits.message_size;
    let refuse = |status, reason: String| Err(BodyError { status, reason });
    if request.headers().get(header::CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
        return refuse(StatusCode::UNSUPPORTED_MEDIA_TYPE, "a compressed request body is not supported".into());
    }
    match tokio::time::timeout(PATIENCE, payload.to_bytes_limited(limit.0)).await {
        Ok(Ok(Ok(bytes))) => Ok(bytes),
        Ok(Ok(Err(_))) => refuse(StatusCode::BAD_REQUEST, "the request body was cut short".into()),
        Ok(Err(_)) => refuse(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the request is larger than the limit of {limit} (limits.message_size)"),
        ),
        Err(_) => refuse(StatusCode::REQUEST_TIMEOUT, format!("the request body did not arrive within {PATIENCE:?}")),
    }
}
