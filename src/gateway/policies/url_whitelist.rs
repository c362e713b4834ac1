//! `url-whitelist-policy`: admits only the listed paths and methods.

use actix_web::http::Method;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::base::refusal::RefusalCode;
use crate::gateway::route::VERSIONLESS;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Pattern, yes};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct UrlWhitelist {
    /// If it is off, the expressions see the whole path at the gateway, with the version in it.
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
        for reading in call.paths.readings() {
            let allows = |entry: &Listed| entry.allows(reading.method);
            let is_allowed = if self.remove_path_prefix {
                self.first_match(|_| "", reading.path)?.map_or(reading.only_if_named, allows)
            } else {
                // A caller can name the version in several ways, so each entry sees the path in the way that it names.
                let [with_version, versionless] = call.route.bases(&call.settings().gateway.prefix);
                let is_for_versionless = |entry: &Listed| {
                    let start = format!("{VERSIONLESS}/");
                    entry.regex.begins_with(&start) && !with_version.starts_with(&start)
                };
                let base = |entry: &Listed| if is_for_versionless(entry) { &*versionless } else { &*with_version };
                let as_sent = call.request.uri().path().get(..call.route.base).unwrap_or_default();
                self.first_match(base, reading.path)?.map_or(reading.only_if_named, allows)
                    && self.first_match(|_| as_sent, reading.path)?.is_none_or(allows)
            };
            if !is_allowed {
                return Err(Refusal::authorization(403, "The path or the method is not on the whitelist.")
                    .coded(RefusalCode::PolicyPath));
            }
        }
        Ok(())
    }
}

impl UrlWhitelist {
    fn first_match<'b>(&self, base: impl Fn(&Listed) -> &'b str, path: &str) -> Result<Option<&Listed>, Refusal> {
        for entry in &self.whitelist {
            if entry.regex.matches(&[base(entry), path].concat())? {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}

impl Listed {
    fn allows(&self, method: &Method) -> bool {
        match *method {
            Method::GET => self.method_get,
            Method::POST => self.method_post,
            Method::PUT => self.method_put,
            Method::PATCH => self.method_patch,
            Method::DELETE => self.method_delete,
            Method::HEAD => self.method_head,
            Method::OPTIONS => self.method_options,
            Method::TRACE => self.method_trace,
            _ => false,
        }
    }
}
