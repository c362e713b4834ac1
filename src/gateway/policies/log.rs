//! `log-headers-policy`: writes headers to the log.

use actix_web::http::header::{HeaderMap, HeaderName, HeaderValue};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::gateway::{Call, Policy, Refusal, Response};
use crate::guard::fields::yes;

/// Any header may hold a secret, so only these are shown with their values.
const HARMLESS: [&str; 16] = [
    "accept",
    "access-control-",
    "age",
    "cache-control",
    "content-encoding",
    "content-language",
    "content-type",
    "date",
    "origin",
    "server",
    "soapaction",
    "traceparent",
    "user-agent",
    "vary",
    "x-forwarded-",
    "x-request-id",
];

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Log {
    #[serde(default)]
    direction: LogDirection,
    #[serde(default = "yes")]
    #[schema(default = true)]
    log_headers: bool,
    #[serde(default)]
    log_status_code: bool,
}

#[derive(Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum LogDirection {
    Request,
    Response,
    #[default]
    Both,
}

impl Plain for Log {}

impl Policy for Log {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        if self.direction != LogDirection::Response {
            tracing::info!("request to {}{}", subject(call), self.headers(&call.headers));
        }
        Ok(())
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        if self.direction != LogDirection::Request {
            let status =
                if self.log_status_code { format!(" status={}", response.status.as_u16()) } else { String::new() };
            tracing::info!("response from {}{status}{}", subject(call), self.headers(&response.headers));
        }
        Ok(())
    }
}

impl Log {
    fn headers(&self, headers: &HeaderMap) -> String {
        let mut shown: Vec<String> =
            headers.iter().filter(|_| self.log_headers).map(|(name, value)| show(name, value)).collect();
        shown.sort();
        shown.concat()
    }
}

/// A query, and a path's `;` parameters, may hold a token.
fn subject(call: &Call) -> String {
    format!("{}: {} {:?}", call.route.api.name, call.method(), call.route.rest.split(';').next().unwrap_or_default())
}

fn show(name: &HeaderName, value: &HeaderValue) -> String {
    let is_harmless = HARMLESS.iter().any(|it| {
        name == it || name.as_str().strip_prefix(it).is_some_and(|rest| it.ends_with('-') || rest.starts_with('-'))
    });
    if is_harmless && !value.is_sensitive() && value.len() <= 150 {
        format!(" {name}={:?}", String::from_utf8_lossy(value.as_bytes()))
    } else {
        format!(" {name}=(hidden)")
    }
}
