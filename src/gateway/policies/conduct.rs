//! What the gateway must know of a policy before it runs. A policy that is not listed here gets the careful answer.

use serde_json::Value;

use super::built_in;

pub(in crate::gateway) struct Conduct {
    /// It neither changes a message nor lets its author learn a header's value.
    pub(in crate::gateway) only_refuses: bool,
    pub(in crate::gateway) admits_by_address: bool,
    pub(in crate::gateway) admits_by_path: bool,
    pub(in crate::gateway) admits_by_method: bool,
}

impl Conduct {
    /// `name` is an id or a `policyImpl`.
    pub(in crate::gateway) fn of(name: &str, config: &Value) -> Self {
        let id = built_in(name).map(|kind| kind.id);
        let has_field = |wanted: &str| any_field(config, &|name, _| name == wanted);
        let admits_by_method = id == Some("url-whitelist-policy")
            || any_field(config, &|name, value| name == "verb" && !["*", ""].contains(&value));
        let only_refuses = match id.unwrap_or_default() {
            "RateLimitingPolicy" | "QuotaPolicy" | "TransferQuotaPolicy" => {
                !any_field(config, &|name, value| name.starts_with("header") && !is_about_a_limit(value))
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
            Some("token-policy") => ["pathPattern", "path", "query"].into_iter().any(has_field),
            Some("AuthorizationPolicy" | "IgnoredResourcesPolicy" | "TimeRestrictedAccessPolicy") => true,
            Some("url-whitelist-policy") | None => true,
            Some(_) => false,
        };
        let admits_by_address = matches!(id, Some("IPWhitelistPolicy" | "IPBlacklistPolicy") | None);
        Self { only_refuses, admits_by_address, admits_by_path, admits_by_method }
    }
}

/// Under another name, a limit's number could replace a header that protects the response.
fn is_about_a_limit(header: &str) -> bool {
    let header = header.to_lowercase();
    header.is_empty() || ["limit", "quota", "remaining", "reset"].iter().any(|word| header.contains(word))
}

/// Whether a field of text passes a test, at any depth.
fn any_field(value: &Value, test: &impl Fn(&str, &str) -> bool) -> bool {
    match value {
        Value::Object(fields) => fields.iter().any(|(name, field)| match field {
            Value::String(text) => test(name, text),
            inner => any_field(inner, test),
        }),
        Value::Array(items) => items.iter().any(|item| any_field(item, test)),
        _ => false,
    }
}
