//! What the gateway must know of a policy before it runs. A policy that is not listed here gets the careful answer.

use serde_json::Value;

use super::built_in;

pub(in crate::gateway) struct Conduct {
    /// It neither changes a message nor lets its author learn a header's value.
    pub(in crate::gateway) only_refuses: bool,
    pub(in crate::gateway) admits_by_path: bool,
    pub(in crate::gateway) admits_by_method: bool,
    /// The methods that its rules name, in capitals.
    pub(in crate::gateway) verbs: Vec<String>,
}

impl Conduct {
    /// `name` is an id or a `policyImpl`.
    pub(in crate::gateway) fn of(name: &str, config: &Value) -> Self {
        let id = built_in(name).map(|kind| kind.id);
        let fields = text_fields(config);
        let has_field = |wanted: &str| fields.iter().any(|(name, _)| *name == wanted);
        let verbs = fields.iter().filter(|(name, value)| *name == "verb" && !["*", ""].contains(&value.as_str()));
        let verbs: Vec<String> = verbs.map(|(_, verb)| verb.trim().to_uppercase()).collect();
        let admits_by_method = id == Some("url-whitelist-policy") || !verbs.is_empty();
        let only_refuses = match id.unwrap_or_default() {
            "RateLimitingPolicy" | "QuotaPolicy" | "TransferQuotaPolicy" => {
                !fields.iter().any(|(name, value)| name.starts_with("header") && !is_about_a_limit(value))
            }
            "IPWhitelistPolicy"
            | "IPBlacklistPolicy"
            | "IgnoredResourcesPolicy"
            | "TimeRestrictedAccessPolicy"
            | "url-whitelist-policy"
            | "CachingPolicy"
            | "CachingResourcesPolicy"
            | "circuit-breaker-policy"
            | "timeout-policy"
            | "log-headers-policy" => true,
            _ => false,
        };
        let admits_by_path = match id {
            Some("token-policy") => ["pathPattern", "path", "query", "publicWsdl"].into_iter().any(has_field),
            Some("AuthorizationPolicy" | "IgnoredResourcesPolicy" | "TimeRestrictedAccessPolicy") => true,
            Some("url-whitelist-policy") | None => true,
            Some(_) => false,
        };
        Self { only_refuses, admits_by_path, admits_by_method, verbs }
    }
}

/// Under another name, a limit's number could replace a header that protects the response.
fn is_about_a_limit(header: &str) -> bool {
    let header = header.to_lowercase();
    header.is_empty() || ["limit", "quota", "remaining", "reset"].iter().any(|word| header.contains(word))
}

/// The names and values of the fields that can be read as text, at any depth.
fn text_fields(value: &Value) -> Vec<(&str, String)> {
    match value {
        Value::Object(fields) => {
            let found = fields.iter().flat_map(|(name, field)| match field {
                Value::String(text) => vec![(name.as_str(), text.clone())],
                Value::Bool(_) | Value::Number(_) => vec![(name.as_str(), field.to_string())],
                inner => text_fields(inner),
            });
            found.collect()
        }
        Value::Array(items) => items.iter().flat_map(text_fields).collect(),
        _ => Vec::new(),
    }
}
