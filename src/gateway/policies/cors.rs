//! `cors-policy`: lets scripts on other origins call the API.

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::base::refusal::RefusalCode;
use crate::gateway::{Call, Policy, Refusal, Response, headers};
use crate::guard::fields::{lenient_option, yes};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(in crate::gateway) struct Cors {
    /// If it is off, a call from another origin reaches the backend, and only the browser withholds the answer.
    #[serde(default = "yes")]
    #[schema(default = true)]
    error_on_cors_failure: bool,
    /// Origins like https://app.example.com, or * for all.
    #[serde(default)]
    allow_origin: Vec<String>,
    #[serde(default)]
    allow_credentials: bool,
    #[serde(default)]
    expose_headers: Vec<String>,
    /// If it is empty, any header may be sent.
    #[serde(default)]
    allow_headers: Vec<String>,
    #[serde(default)]
    allow_methods: Vec<String>,
    /// For how many seconds a browser may keep the answer to a preflight.
    #[serde(default, deserialize_with = "lenient_option")]
    max_age: Option<u32>,
}

impl Plain for Cors {}

impl Policy for Cors {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let is_foreign =
            call.request.headers().contains_key(header::ORIGIN) && self.allowed_origin(&call.request).is_none();
        if is_foreign && self.error_on_cors_failure { Err(refusal("the origin")) } else { Ok(()) }
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        self.add_headers(&call.request, &mut response.headers);
        Ok(())
    }
}

impl Cors {
    /// The answer, if the request is a preflight.
    pub(in crate::gateway) fn preflight(&self, request: &HttpRequest) -> Option<Result<HttpResponse, Refusal>> {
        let sent = request.headers();
        let is_preflight = request.method() == Method::OPTIONS && sent.contains_key(header::ORIGIN);
        let method =
            sent.get(header::ACCESS_CONTROL_REQUEST_METHOD).filter(|_| is_preflight)?.to_str().unwrap_or_default();
        let asked =
            sent.get_all(header::ACCESS_CONTROL_REQUEST_HEADERS).flat_map(|it| it.to_str().unwrap_or("?").split(','));
        let asked: Vec<&str> = asked.map(str::trim).filter(|name| !name.is_empty()).collect();
        let refused = match self.allowed_origin(request) {
            None => Some("the origin"),
            _ if !lists(&self.allow_methods, method) => Some("the method"),
            _ if !self.allow_headers.is_empty() && !asked.iter().all(|name| lists(&self.allow_headers, name)) => {
                Some("a header")
            }
            _ => None,
        };
        let mut response = HttpResponse::Ok().finish();
        if let Some(what) = refused {
            return Some(if self.error_on_cors_failure { Err(refusal(what)) } else { Ok(response) });
        }
        let answer = response.headers_mut();
        self.add_headers(request, answer);
        // With credentials, a browser does not take * for a wildcard.
        let or_asked = |listed: &[String], asked: String| {
            if listed.is_empty() || lists(listed, "*") { asked } else { listed.join(", ") }
        };
        headers::set(answer, "access-control-allow-methods", or_asked(&self.allow_methods, method.into()));
        if !(asked.is_empty() && self.allow_headers.is_empty()) {
            headers::set(answer, "access-control-allow-headers", or_asked(&self.allow_headers, asked.join(", ")));
        }
        self.max_age.iter().for_each(|seconds| headers::set(answer, "access-control-max-age", seconds.to_string()));
        Some(Ok(response))
    }

    /// Replaces what the backend has said, which could allow more.
    pub(in crate::gateway) fn add_headers(&self, request: &HttpRequest, answer: &mut HeaderMap) {
        answer.retain(|name, _| !name.as_str().starts_with("access-control-"));
        answer.append(header::VARY, HeaderValue::from_static("Origin"));
        let Some(origin) = self.allowed_origin(request) else { return };
        headers::set(answer, "access-control-allow-origin", origin);
        if self.allow_credentials {
            headers::set(answer, "access-control-allow-credentials", "true");
        }
        if !self.expose_headers.is_empty() {
            headers::set(answer, "access-control-expose-headers", self.expose_headers.join(", "));
        }
    }

    fn allowed_origin<'r>(&self, request: &'r HttpRequest) -> Option<&'r str> {
        let origin = request.headers().get(header::ORIGIN)?.to_str().ok()?;
        // A page that came in the clear is not this origin, if this is served over TLS.
        let host = origin
            .strip_prefix("https://")
            .or(origin.strip_prefix("http://").filter(|_| !request.app_config().secure()));
        let is_own = host.is_some_and(|host| Some(host.as_bytes()) == headers::host(request));
        (is_own || lists(&self.allow_origin, origin)).then_some(origin)
    }
}

fn lists(listed: &[String], wanted: &str) -> bool {
    listed.iter().any(|item| item == "*" || item.trim().eq_ignore_ascii_case(wanted))
}

fn refusal(what: &str) -> Refusal {
    Refusal::authorization(400, &format!("CORS: {what} is not permitted."))
        .coded(RefusalCode::PolicyCors)
        .with_status(StatusCode::BAD_REQUEST)
}
