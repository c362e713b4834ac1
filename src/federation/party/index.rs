//! A realm's parties in memory, by all that they are looked up by.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use regex::Regex;

use super::Party;
use super::grant::grant_marks;
use crate::db::Result;

#[derive(Default)]
pub(in crate::federation) struct PartyIndex {
    by_id: HashMap<String, Arc<Party>>,
    patterns: BTreeMap<String, Regex>,
    /// Each address that takes responses, with a party that has it.
    addresses: BTreeSet<(String, String)>,
    /// The marks of all that the parties' grants allow.
    grants: HashSet<String>,
}

impl PartyIndex {
    pub(in crate::federation) fn get(&self, id: &str) -> Option<&Arc<Party>> {
        self.by_id.get(id)
    }

    pub(in crate::federation) fn all(&self) -> impl Iterator<Item = &Arc<Party>> {
        self.by_id.values()
    }

    /// Those whose patterns match.
    pub(in crate::federation) fn matching(&self, audience: &str) -> Vec<&Arc<Party>> {
        let matching = self.patterns.iter().filter(|(_, pattern)| pattern.is_match(audience));
        matching.filter_map(|(id, _)| self.get(id)).collect()
    }

    /// Those that take responses at exactly this address.
    pub(in crate::federation) fn at(&self, address: &str) -> Vec<Arc<Party>> {
        let there = self.addresses.range((address.to_owned(), String::new())..).take_while(|(at, _)| at == address);
        there.filter_map(|(_, id)| self.get(id).cloned()).collect()
    }

    pub(in crate::federation) fn has_grant(&self, mark: &str) -> bool {
        self.grants.contains(mark)
    }

    pub(in crate::federation) fn insert(&mut self, party: Party) -> Result<()> {
        if let Some(pattern) = party.matcher()? {
            self.patterns.insert(party.id.clone(), pattern);
        }
        self.addresses.extend(addresses_of(&party));
        self.grants.extend(grant_marks(&party));
        self.by_id.insert(party.id.clone(), Arc::new(party));
        Ok(())
    }

    pub(in crate::federation) fn remove(&mut self, id: &str) {
        let Some(old) = self.by_id.remove(id) else { return };
        self.patterns.remove(id);
        for address in addresses_of(&old) {
            self.addresses.remove(&address);
        }
        for mark in grant_marks(&old) {
            self.grants.remove(&mark);
        }
    }
}

fn addresses_of(party: &Party) -> impl Iterator<Item = (String, String)> {
    party.sso.iter().flat_map(|sso| sso.addresses()).map(|address| (address.into(), party.id.clone()))
}
