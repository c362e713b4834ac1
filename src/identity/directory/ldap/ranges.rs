//! Listing more entries than 389 Directory Server looks through for one search, which by default is 5,000.
//!
//! Paging does not help, since the limit is on all pages together. But the ids are hexadecimal and indexed, so the
//! search is repeated for ranges of them, and a range that is still too wide is divided by the next digit.

use std::collections::BTreeMap;

use super::search::{Answer, TOO_MANY};
use super::settings::{Mapping, Preset};
use super::{Entry, Ldap};
use crate::db::Result;

/// Enough for some 100,000 entries.
const MOST_SEARCHES: usize = 2000;
const CROWD: usize = 1000;
/// The digits before the first hyphen.
const MOST_DIGITS: usize = 8;

/// The ids that begin with `prefix`. The bounds also take in what lies between it and its neighbours.
#[derive(Default)]
struct Range {
    prefix: String,
    from: Option<String>,
    to: Option<String>,
}

impl Range {
    fn parts(&self) -> impl Iterator<Item = Self> {
        let start = |digit: u8| format!("{}{digit:x}", self.prefix);
        (0..16).map(move |digit| Self {
            prefix: start(digit),
            from: if digit == 0 { self.from.clone() } else { Some(start(digit)) },
            to: if digit == 15 { self.to.clone() } else { Some(start(digit + 1)) },
        })
    }

    /// The server uses its index for both bounds only if they stand alone in a conjunction.
    fn filter(&self, attribute: &str) -> String {
        match (&self.from, &self.to) {
            (Some(from), Some(to)) => format!("(&({attribute}>={from})({attribute}<={to}))"),
            (Some(from), None) => format!("({attribute}>={from})"),
            (None, Some(to)) => format!("({attribute}<={to})"),
            (None, None) => String::new(),
        }
    }
}

impl Ldap {
    /// As `search`, for a condition that very many entries may meet. A sign-in never needs it.
    pub(super) fn search_widely(&self, mapping: &Mapping, condition: &str) -> Result<Vec<Entry>> {
        let ask = |range: &Range| {
            let search = self.query(mapping, &format!("{condition}{}", range.filter(self.id_attribute())));
            search.within_limits(&self.servers, &mapping.base_dn, self.page_size, false)
        };
        let everything = Range::default();
        let first = match ask(&everything)? {
            Answer::Part(first) if self.has_ids_of_389() => first,
            answer => return self.entries(mapping, answer.whole(&self.servers)?),
        };
        // Ids that were made together begin alike. A search that fails costs the most, so a likely one is not made.
        let known = Vec::from_iter(first.iter().filter_map(|record| record.text(self.id_attribute())));
        let is_crowded = |range: &Range| known.iter().filter(|id| id.starts_with(&range.prefix)).count() > CROWD;
        let mut pending = Vec::from_iter(everything.parts());
        let mut found = BTreeMap::new();
        for _ in 0..MOST_SEARCHES {
            let Some(range) = pending.pop() else { break };
            if range.prefix.len() < MOST_DIGITS && is_crowded(&range) {
                pending.extend(range.parts());
                continue;
            }
            match ask(&range)? {
                Answer::Whole(records) => found.extend(records.into_iter().map(|record| (record.dn.clone(), record))),
                Answer::Part(_) if range.prefix.len() < MOST_DIGITS => pending.extend(range.parts()),
                Answer::Part(_) => return Err(self.servers.unavailable(TOO_MANY)),
            }
        }
        // A server that cannot compare ids, or hides some, answers "nothing" and reports success.
        let missed = first.into_iter().map(|record| record.dn).filter(|dn| !found.contains_key(dn)).collect();
        if !pending.is_empty() || !self.query(mapping, condition).at(&self.servers, missed)?.is_empty() {
            return Err(self.servers.unavailable(TOO_MANY));
        }
        self.entries(mapping, found.into_values().collect())
    }

    /// Also true of one that was attached with the preset `openldap`.
    pub(super) fn has_ids_of_389(&self) -> bool {
        let is_in_use = |preset: &Preset| preset.id_attribute().eq_ignore_ascii_case(self.id_attribute());
        [Preset::Ds389, Preset::Freeipa].iter().any(is_in_use)
    }
}
