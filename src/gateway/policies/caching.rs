//! `CachingPolicy` and `CachingResourcesPolicy`. They choose what is kept, and the gateway's cache does the rest.

use std::sync::Arc;

use actix_web::http::{Method, StatusCode};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Plain, Setup};
use crate::base::clock::Period;
use crate::gateway::cache::Caching;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Pattern, Verb, lenient, yes};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct ByStatus {
    /// For how many seconds a response is kept.
    #[serde(deserialize_with = "lenient")]
    ttl: u32,
    /// If it is empty, any status.
    #[serde(default)]
    status_codes: Vec<Status>,
    /// If it is off, calls that differ only in their query get the same answer.
    #[serde(default = "yes")]
    #[schema(default = true)]
    include_query_in_key: bool,
}

#[derive(Clone, PartialEq, Deserialize, ToSchema)]
struct Status(#[serde(deserialize_with = "lenient")] u16);

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct ByResource {
    /// For how many seconds a response is kept.
    #[serde(deserialize_with = "lenient")]
    ttl: u32,
    #[serde(default)]
    caching_resources_settings_entries: Vec<CachedResource>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct CachedResource {
    /// A * stands for GET, HEAD and POST.
    #[serde(default)]
    http_method: Verb,
    /// A regular expression, or * for any.
    path_pattern: String,
    /// A regular expression, or * for any.
    status_code: String,
}

struct Resources {
    ttl: u32,
    entries: Vec<(Verb, Pattern, Arc<Pattern>)>,
}

impl Plain for ByStatus {}

impl Policy for ByStatus {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        if self.ttl > 0 && [Method::GET, Method::HEAD].contains(call.method()) {
            let codes = self.status_codes.clone();
            let keeps =
                Box::new(move |status: StatusCode| codes.is_empty() || codes.contains(&Status(status.as_u16())));
            call.caching = Some(Caching {
                ttl: Period::from_secs(self.ttl.into()),
                keeps,
                sets_max_age: false,
                ignores_query: !self.include_query_in_key,
                is_clients: false,
            });
        }
        Ok(())
    }
}

impl Configuration for ByResource {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        let pattern = |field: &str, text: String| {
            let pattern = Pattern::try_from(if text == "*" { ".*".into() } else { text });
            pattern.map_err(|problem| format!("cachingResourcesSettingsEntries.{field}: {problem}"))
        };
        let entries = self.caching_resources_settings_entries.into_iter().map(|entry| {
            Ok((
                entry.http_method,
                pattern("pathPattern", entry.path_pattern)?,
                pattern("statusCode", entry.status_code)?.into(),
            ))
        });
        Ok(Resources { ttl: self.ttl, entries: entries.collect::<Result<_, String>>()? })
    }
}

impl Policy for Resources {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let applies = |(verb, path, _): &&(Verb, Pattern, _)| {
            verb.covers(call.method()) && call.paths().all(|reading| path.matches(reading).unwrap_or(false))
        };
        let statuses: Vec<Arc<Pattern>> =
            self.entries.iter().filter(applies).map(|(.., status)| status.clone()).collect();
        if self.ttl > 0 && !statuses.is_empty() && [Method::GET, Method::HEAD, Method::POST].contains(call.method()) {
            let keeps = Box::new(move |status: StatusCode| {
                statuses.iter().any(|it| it.matches(status.as_str()).unwrap_or(false))
            });
            call.caching = Some(Caching {
                ttl: Period::from_secs(self.ttl.into()),
                keeps,
                sets_max_age: true,
                ignores_query: false,
                is_clients: false,
            });
        }
        Ok(())
    }
}
