//! What a realm gives to callers who have no account.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::check_name;
use crate::db::{Error, Result};

/// Which tokens guests can have, and what they can choose to be said of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct GuestPolicy {
    /// The IDs of the relying parties that take guests.
    pub parties: Vec<String>,
    /// The claims that a guest may choose, each with its allowed values.
    #[serde(default)]
    pub claims: BTreeMap<String, Vec<String>>,
}

impl GuestPolicy {
    /// The claim that has the value `guest` in every guest's token.
    pub(crate) const STATE: &str = "state";

    /// Whether every token that `earlier` gave could still be had.
    pub(super) fn allows_all_of(&self, earlier: &Self) -> bool {
        let allows = |name: &String, value: &String| self.claims.get(name).is_some_and(|now| now.contains(value));
        earlier.parties.iter().all(|party| self.parties.contains(party))
            && earlier.claims.iter().all(|(name, values)| values.iter().all(|value| allows(name, value)))
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.parties.is_empty() {
            return Err(Error::Invalid("name at least one party that takes guests".into()));
        }
        if self.claims.contains_key(Self::STATE) {
            return Err(Error::Invalid("a guest cannot choose the claim state".into()));
        }
        self.parties.iter().try_for_each(|party| check_name("party ID", party))?;
        self.claims.keys().chain(self.claims.values().flatten()).try_for_each(|text| check_name("guest claim", text))
    }
}
