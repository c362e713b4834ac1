//! `AuthorizationPolicy` and `soap-authorization-policy`: require roles that an earlier policy has found.

use actix_web::http::StatusCode;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use utoipa::ToSchema;

use super::Plain;
use crate::base::http::{has_unclear_media_type, media_type};
use crate::base::refusal::RefusalCode;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Pattern, Verb};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct ByPath {
    #[serde(default)]
    rules: Vec<PathRule>,
    /// Whether the caller needs the role of every rule that matches, or of one.
    #[serde(default, alias = "multimatch", deserialize_with = "all_if_true")]
    multi_match: MultiMatch,
    /// What becomes of a call that no rule matches.
    #[serde(default, deserialize_with = "pass_if_true")]
    request_unmatched: Unmatched,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct ByAction {
    #[serde(default)]
    rules: Vec<ActionRule>,
    /// Whether the caller needs the role of every rule that matches, or of one.
    #[serde(default, alias = "multimatch", deserialize_with = "all_if_true")]
    multi_match: MultiMatch,
    /// What becomes of a call that no rule matches.
    #[serde(default, deserialize_with = "pass_if_true")]
    request_unmatched: Unmatched,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct PathRule {
    path_pattern: Pattern,
    #[serde(default)]
    verb: Verb,
    role: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ActionRule {
    /// A SOAPAction, or * for all.
    action: String,
    role: String,
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum MultiMatch {
    #[default]
    All,
    Any,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Unmatched {
    #[default]
    Fail,
    Pass,
}

impl Plain for ByPath {}
impl Plain for ByAction {}

impl Policy for ByPath {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        for reading in call.paths.readings() {
            let mut needed = Vec::new();
            for rule in self.rules.iter().filter(|rule| rule.verb.covers(reading.method)) {
                needed.extend(rule.path_pattern.matches(reading.path)?.then_some(&rule.role));
            }
            decide(
                call,
                &needed,
                self.multi_match,
                if reading.only_if_named { Unmatched::Pass } else { self.request_unmatched },
            )?;
        }
        Ok(())
    }
}

impl Policy for ByAction {
    /// SOAP 1.2 has the action in the media type. If a call names several, each must pass.
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let media_type = media_type(&call.headers);
        let in_type = media_type
            .iter()
            .flat_map(|it| it.params())
            .filter(|(name, _)| name == &"action")
            .map(|(_, it)| it.as_str());
        let in_header = call.headers.get_all("soapaction").map(|value| value.to_str().unwrap_or("?"));
        let actions: Vec<&str> = in_header.chain(in_type).map(unquoted).collect();
        if actions.is_empty() || has_unclear_media_type(&call.headers) {
            return Err(Refusal::other(
                StatusCode::INTERNAL_SERVER_ERROR,
                13003,
                "The request has no clear SOAPAction.",
            )
            .coded(RefusalCode::RequestMalformed));
        }
        actions.into_iter().try_for_each(|action| {
            let matches =
                |rule: &&ActionRule| rule.action == "*" || unquoted(&rule.action).eq_ignore_ascii_case(action);
            let needed: Vec<&String> = self.rules.iter().filter(matches).map(|rule| &rule.role).collect();
            decide(call, &needed, self.multi_match, self.request_unmatched)
        })
    }
}

fn decide(call: &Call, needed: &[&String], multi_match: MultiMatch, unmatched: Unmatched) -> Result<(), Refusal> {
    let Some(roles) = call.identity.as_ref().and_then(|identity| identity.roles.as_ref()) else {
        let message =
            "No roles have been extracted during authentication. This policy must come after one that does so.";
        return Err(
            Refusal::other(StatusCode::INTERNAL_SERVER_ERROR, 10010, message).coded(RefusalCode::GatewayMisconfigured)
        );
    };
    let passes = match multi_match {
        _ if needed.is_empty() => unmatched == Unmatched::Pass,
        MultiMatch::All => needed.iter().all(|role| roles.contains(role)),
        MultiMatch::Any => needed.iter().any(|role| roles.contains(role)),
    };
    passes.then_some(()).ok_or_else(|| {
        Refusal::authorization(10009, "User is not authorized to access this resource.")
            .coded(RefusalCode::RequestForbidden)
    })
}

fn unquoted(action: &str) -> &str {
    action.trim().trim_matches('"').trim()
}

fn all_if_true<'de, D: Deserializer<'de>>(deserializer: D) -> Result<MultiMatch, D::Error> {
    word_or_switch(deserializer, MultiMatch::All, MultiMatch::Any)
}

fn pass_if_true<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Unmatched, D::Error> {
    word_or_switch(deserializer, Unmatched::Pass, Unmatched::Fail)
}

/// apiman's code reads words here, and its manual says true or false.
fn word_or_switch<'de, D: Deserializer<'de>, T: DeserializeOwned>(
    deserializer: D,
    on: T,
    off: T,
) -> Result<T, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::Bool(switch) => Ok(if switch { on } else { off }),
        word => T::deserialize(word).map_err(serde::de::Error::custom),
    }
}
