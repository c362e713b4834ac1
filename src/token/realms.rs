//! The realms in memory, each with its keys and parties, following the change feed.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, PoisonError, RwLock};

use regex::Regex;

use super::{Party, TokenError};
use crate::db::{Change, Connection, Follower, Result};
use crate::identity::{API_AUDIENCE, Partition, STS_AUDIENCE, check_name};
use crate::keys::{KeyRing, SecretKey};
use crate::text::quoted;

/// All that is needed to issue and check a realm's tokens.
pub(crate) struct Realm {
    pub(crate) partition: Partition,
    pub(crate) keys: KeyRing,
    pub(super) id_key: SecretKey,
    pub(super) pairwise_key: SecretKey,
    parties: RwLock<Parties>,
}

#[derive(Default)]
struct Parties {
    by_id: HashMap<String, Arc<Party>>,
    patterns: BTreeMap<String, Regex>,
}

pub(super) struct Realms {
    root_key: SecretKey,
    loaded: RwLock<Loaded>,
}

#[derive(Default)]
struct Loaded {
    by_name: HashMap<String, Arc<Realm>>,
    by_issuer: HashMap<String, Arc<Realm>>,
}

impl Realm {
    pub(crate) fn name(&self) -> &str {
        &self.partition.name
    }

    pub(crate) fn issuer(&self) -> &str {
        self.partition.issuer.as_deref().unwrap_or_default()
    }

    pub(super) fn default_audience(&self) -> &str {
        self.partition.default_audience.as_deref().unwrap_or_default()
    }

    /// The party whose rules apply to tokens for `audience`.
    pub(super) fn party_for(&self, audience: &str) -> Result<Arc<Party>, TokenError> {
        let refuse = |problem: &str| Err(TokenError::Scope(format!("the audience {} {problem}", quoted(audience))));
        if [API_AUDIENCE, STS_AUDIENCE].contains(&audience) {
            return Ok(Arc::new(Party::new(audience)));
        }
        let parties = self.parties.read().unwrap_or_else(PoisonError::into_inner);
        let by_pattern = || {
            let eligible = check_name("audience", audience).is_ok() && !self.partition.is_own_audience(audience);
            let matching = parties.patterns.iter().filter(|(_, pattern)| eligible && pattern.is_match(audience));
            matching.filter_map(|(id, _)| parties.by_id.get(id)).collect::<Vec<_>>()
        };
        match parties.by_id.get(audience).map_or_else(by_pattern, |exact| vec![exact]).as_slice() {
            [party] if party.enabled => Ok(Arc::clone(party)),
            [_] => refuse("is a relying party that is disabled"),
            [] if audience == self.default_audience() => Ok(Arc::new(Party::new(audience))),
            [] => refuse(&format!("is not a registered relying party of the realm {}", self.name())),
            _ => refuse("matches the patterns of several relying parties"),
        }
    }

    fn load(conn: &mut Connection, root_key: &SecretKey, partition: Partition) -> Result<Self> {
        let mut parties = Parties::default();
        Party::all(conn, &partition.name)?.into_iter().try_for_each(|party| parties.insert(party))?;
        Ok(Self {
            keys: KeyRing::load(conn, root_key, &partition.name)?,
            id_key: root_key.derive(&format!("token ids of {}", partition.id)),
            pairwise_key: root_key.derive(&format!("pairwise names of {}", partition.id)),
            parties: RwLock::new(parties),
            partition,
        })
    }

    fn reload_party(&self, conn: &mut Connection, id: &str) -> Result<()> {
        let party = Party::find(conn, self.name(), id)?;
        let mut parties = self.parties.write().unwrap_or_else(PoisonError::into_inner);
        parties.by_id.remove(id);
        parties.patterns.remove(id);
        party.map_or(Ok(()), |party| parties.insert(party))
    }
}

impl Parties {
    fn insert(&mut self, party: Party) -> Result<()> {
        self.patterns.extend(party.matcher()?.map(|pattern| (party.id.clone(), pattern)));
        self.by_id.insert(party.id.clone(), Arc::new(party));
        Ok(())
    }
}

impl Realms {
    pub(super) fn new(root_key: SecretKey) -> Self {
        Self { root_key, loaded: RwLock::default() }
    }

    pub(super) fn named(&self, name: &str) -> Option<Arc<Realm>> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).by_name.get(name).cloned()
    }

    pub(super) fn with_issuer(&self, issuer: &str) -> Option<Arc<Realm>> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).by_issuer.get(issuer).cloned()
    }

    fn load(&self, conn: &mut Connection, partitions: impl IntoIterator<Item = Partition>) -> Result<Loaded> {
        let mut loaded = Loaded::default();
        for partition in partitions.into_iter().filter(Partition::is_realm) {
            let realm = Arc::new(Realm::load(conn, &self.root_key, partition)?);
            loaded.by_issuer.insert(realm.issuer().to_owned(), realm.clone());
            loaded.by_name.insert(realm.name().to_owned(), realm);
        }
        Ok(loaded)
    }
}

impl Follower for Realms {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        let current = || self.loaded.write().unwrap_or_else(PoisonError::into_inner);
        match change {
            Change::Everything => {
                let all = Partition::load_all(conn)?;
                *current() = self.load(conn, all)?;
            }
            Change::Partition(name) => {
                let partition = Partition::load(conn, name)?;
                let (new, mut current) = (self.load(conn, partition)?, current());
                current.by_name.remove(name);
                current.by_issuer.retain(|_, realm| realm.name() != name);
                current.by_name.extend(new.by_name);
                current.by_issuer.extend(new.by_issuer);
            }
            Change::Party { realm, id } => self.named(realm).map_or(Ok(()), |realm| realm.reload_party(conn, id))?,
            _ => {}
        }
        Ok(())
    }
}
