//! `IgnoredResourcesPolicy`: hides some paths.

use actix_web::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::base::refusal::RefusalCode;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Pattern, Verb};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct IgnoredResources {
    #[serde(default)]
    rules: Vec<IgnoredRule>,
    /// Paths that are hidden for every method.
    #[serde(default)]
    paths_to_ignore: Vec<Pattern>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct IgnoredRule {
    #[serde(default)]
    verb: Verb,
    path_pattern: Pattern,
}

impl Plain for IgnoredResources {}

impl Policy for IgnoredResources {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        for reading in call.paths.readings() {
            let rules = self.rules.iter().filter(|rule| rule.verb.covers(reading.method));
            for pattern in rules.map(|rule| &rule.path_pattern).chain(&self.paths_to_ignore) {
                if pattern.matches(reading.path)? {
                    let message = format!("Requested path \"{:.200}\" has been ignored.", call.route.rest);
                    return Err(Refusal::other(StatusCode::NOT_FOUND, 10007, &message).coded(RefusalCode::PolicyPath));
                }
            }
        }
        Ok(())
    }
}
