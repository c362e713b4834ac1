//! The limit on a request's line and headers.

use actix_web::HttpResponse;
use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::middleware::Next;

use crate::config::Size;

pub(super) async fn limit(
    limit: Size,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers: usize =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len()).sum();
    if target + headers <= limit.0 {
        return next.call(request).await;
    }
    let reason = format!("the request head is larger than the limit of {limit} (limits.request_head)\n");
    Ok(request.into_response(HttpResponse::RequestHeaderFieldsTooLarge().body(reason)))
}
