//! `url-whitelist-policy`: admits only the listed paths and methods.

use actix_web::http::Method;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Pattern, yes};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct UrlWhitelist {
    /// If it is off, the expressions see the whole path at the gateway.
    #[serde(default = "yes")]
    #[schema(default = true)]
    remove_path_prefix: bool,
    /// The first entry that matches decides.
    #[serde(default)]
    whitelist: Vec<Listed>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Listed {
    regex: Pattern,
    #[serde(default)]
    method_get: bool,
    #[serde(default)]
    method_post: bool,
    #[serde(default)]
    method_put: bool,
    #[serde(default)]
    method_patch: bool,
    #[serde(default)]
    method_delete: bool,
    #[serde(default)]
    method_head: bool,
    #[serde(default)]
    method_options: bool,
    #[serde(default)]
    method_trace: bool,
}

impl Plain for UrlWhitelist {}

impl Policy for UrlWhitelist {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let base = call.request.uri().path().get(..call.route.base).filter(|_| !self.remove_path_prefix);
        for reading in call.paths.readings() {
            let verdict = self.verdict(&[base.unwrap_or_default(), reading.path].concat(), reading.method)?;
            if !verdict.unwrap_or(reading.only_if_named) {
                return Err(Refusal::authorization(403, "The path or the method is not on the whitelist."));
            }
        }
        Ok(())
    }
}

impl UrlWhitelist {
    fn verdict(&self, path: &str, method: &Method) -> Result<Option<bool>, Refusal> {
        for entry in &self.whitelist {
            if entry.regex.matches(path)? {
                return Ok(Some(match *method {
                    Method::GET => entry.method_get,
                    Method::POST => entry.method_post,
                    Method::PUT => entry.method_put,
                    Method::PATCH => entry.method_patch,
                    Method::DELETE => entry.method_delete,
                    Method::HEAD => entry.method_head,
                    Method::OPTIONS => entry.method_options,
                    Method::TRACE => entry.method_trace,
                    _ => false,
                }));
            }
        }
        Ok(None)
    }
}
