//! `jsonp-policy`: wraps a response in the callback that the caller names.

use actix_web::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::gateway::route::take_parameter;
use crate::gateway::{Call, Policy, Refusal, Response, headers};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Jsonp {
    /// The query parameter that names the callback.
    callback_param_name: String,
}

impl Plain for Jsonp {}

impl Policy for Jsonp {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        if self.callback(call)?.is_some() {
            take_parameter(&mut call.route.query, &self.callback_param_name);
            call.ask_for_plain_response();
        }
        Ok(())
    }

    /// Only JSON is wrapped. Anything else would run as a script.
    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        let Some(callback) = self.callback(call)? else { return Ok(()) };
        let body = response.read_body(call).await?;
        if serde_json::from_slice::<serde::de::IgnoredAny>(&body).is_ok() {
            response.set_body([callback.as_bytes(), b"(", &body, b")"].concat());
            headers::set(&mut response.headers, "content-type", "application/javascript");
            headers::set(&mut response.headers, "x-content-type-options", "nosniff");
        }
        Ok(())
    }
}

impl Jsonp {
    fn callback(&self, call: &Call) -> Result<Option<String>, Refusal> {
        let is_name = |part: &str| {
            part.starts_with(|c: char| !c.is_ascii_digit())
                && part.chars().all(|c| c.is_ascii_alphanumeric() || "_$".contains(c))
        };
        match take_parameter(&mut call.request.uri().query().map(str::to_owned), &self.callback_param_name) {
            Some(name) if name.len() > 128 || !name.split('.').all(is_name) => {
                Err(Refusal::error(StatusCode::BAD_REQUEST, "The callback must be the name of a function."))
            }
            name => Ok(name),
        }
    }
}
