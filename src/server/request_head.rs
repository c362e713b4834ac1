//! The limit on a request's line and headers.

use actix_web::HttpResponse;
use actix_web::dev::ServiceRequest;

use crate::base::config::Size;

pub(super) fn refusal(request: &ServiceRequest, limit: Size) -> Option<HttpResponse> {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers: usize =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len()).sum();
    let reason = || format!("the request head is larger than the limit of {limit} (limits.request_head)\n");
    (target + headers > limit.0).then(|| HttpResponse::RequestHeaderFieldsTooLarge().body(reason()))
}
