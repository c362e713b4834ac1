//! `header-allow-deny-policy`: admits or refuses a call by the values of its headers.

use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::base::refusal::RefusalCode;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Header, Pattern};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct HeaderRules {
    /// A call must pass all of them.
    #[serde(default)]
    entries: Vec<HeaderEntry>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct HeaderEntry {
    header_name: Header,
    #[serde(default)]
    allow_if_header_missing: bool,
    #[serde(default)]
    allow_if_no_rules_match: bool,
    /// The first that matches decides.
    #[serde(default)]
    rules: Vec<ValueRule>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ValueRule {
    header_value_regex: Pattern,
    #[serde(default)]
    allow_request: bool,
}

impl Plain for HeaderRules {}

impl Policy for HeaderRules {
    /// Each value of a repeated header must pass.
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        for entry in &self.entries {
            let values =
                call.headers.iter().filter(|(name, _)| entry.header_name.is_read_as(name)).map(|(_, it)| it.as_bytes());
            // The backend gets a Host of its own, so the caller's is not among those headers.
            let host = crate::gateway::headers::host(&call.request).filter(|_| entry.header_name.name == "host");
            let verdicts = values.chain(host).map(|value| entry.allows(&String::from_utf8_lossy(value)));
            let verdicts: Vec<bool> = verdicts.collect::<Result<_, _>>()?;
            if verdicts.contains(&false) || verdicts.is_empty() && !entry.allow_if_header_missing {
                return Err(Refusal::authorization(
                    403,
                    &format!("The header {} is missing or not allowed.", entry.header_name.spelled),
                )
                .coded(RefusalCode::PolicyHeader));
            }
        }
        Ok(())
    }
}

impl HeaderEntry {
    fn allows(&self, value: &str) -> Result<bool, Refusal> {
        for rule in &self.rules {
            if rule.header_value_regex.matches(value)? {
                return Ok(rule.allow_request);
            }
        }
        Ok(self.allow_if_no_rules_match)
    }
}
