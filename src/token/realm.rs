//! One realm in memory, with its keys and parties.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::{Arc, PoisonError, RwLock};

use openssl::pkey::{PKey, Private};
use openssl::x509::X509;
use regex::Regex;

use super::issuer::LoadedIssuer;
use super::seal::{Handle, Seal};
use super::subject::Visitor;
use super::{MetadataSource, Party, ProofKey, Provider, Rejection, TokenError, TrustedIssuer};
use crate::base::clock::Timestamp;
use crate::base::config::{DEFAULT_REALM, Settings};
use crate::base::pem::read_certificates;
use crate::base::text::quoted;
use crate::db::{Connection, Result};
use crate::identity::{API_AUDIENCE, GuestPolicy, Partition, RealmEpochs, STS_AUDIENCE, check_name};
use crate::keys::{KeyRing, SecretKey, SigningKey};

/// All that is needed to issue and check a realm's tokens.
pub(crate) struct Realm {
    pub(crate) partition: Partition,
    pub(crate) keys: KeyRing,
    epochs: RealmEpochs,
    pub(super) id_key: SecretKey,
    pub(super) pairwise_key: SecretKey,
    pub(super) issuers: Vec<LoadedIssuer>,
    pub(crate) providers: Vec<Provider>,
    public_url: String,
    parties: Arc<RwLock<Parties>>,
}

#[derive(Default)]
struct Parties {
    by_id: HashMap<String, Arc<Party>>,
    patterns: BTreeMap<String, Regex>,
    /// Each address that takes responses, with a party that has it.
    addresses: BTreeSet<(String, String)>,
    /// The marks of all that the parties' grants allow.
    grants: HashSet<String>,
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

    /// Whether a token for `audience` is one for this realm's STS.
    pub(crate) fn is_sts(&self, audience: &str) -> bool {
        audience == STS_AUDIENCE || self.has_address(audience)
    }

    /// Whether `name` is the realm's issuer name, or a URL at which it gives tokens.
    pub(super) fn has_address(&self, name: &str) -> bool {
        let path = name.strip_prefix(&self.public_url).unwrap_or_default();
        let below_realm = path.strip_prefix("/realms/").and_then(|rest| rest.strip_prefix(self.name()));
        let is_own = name == self.issuer()
            || matches!(below_realm, Some("/sts" | "/oauth/token"))
            || (self.name() == DEFAULT_REALM && path.starts_with("/adfs/services/trust/"));
        // A party can have come to share it, as by a new `public_url`. Its tokens must not sign in here.
        is_own && self.party(name).is_none()
    }

    /// The key that signs for a party: the one that it stays on, or else the current one.
    pub(crate) fn signing_key(&self, party: &Party, now: Timestamp) -> Result<&SigningKey> {
        let kept = party.kept_key.as_ref().filter(|kept| now < kept.until);
        kept.and_then(|kept| self.keys.trusted(now).find(|key| key.id == kept.id)).map_or(self.keys.current(now), Ok)
    }

    pub(super) fn open_id(&self, id: &str) -> Result<(Seal, Handle), Rejection> {
        Seal::open(&self.id_key, id).ok_or_else(|| Rejection::Malformed("its ID was not made by this realm".into()))
    }

    /// The symmetric proof key of one of our tokens. Knowing it says nothing about whether the token is valid.
    pub(crate) fn secret_of(&self, token_id: &str) -> Option<ProofKey> {
        self.open_id(token_id).ok()?.0.secret()
    }

    pub(crate) fn guests(&self, now: Timestamp) -> Option<&GuestPolicy> {
        self.partition.guests.as_ref().filter(|_| self.partition.is_active(now))
    }

    /// What stands in for an account's token epoch.
    pub(super) fn epoch_of(&self, visitor: &Visitor) -> i64 {
        match visitor.issuer {
            Some(_) => self.epochs.all,
            None => self.epochs.all.wrapping_add(self.epochs.guests),
        }
    }

    /// Whether the trust that gave a visitor a token for `audience` has been there ever since.
    pub(super) fn still_takes(&self, visitor: &Visitor, token_epoch: i64, audience: &str, now: Timestamp) -> bool {
        if token_epoch != self.epoch_of(visitor) {
            return false;
        }
        let is_listed =
            |guests: &GuestPolicy| self.party_for(audience, now).is_ok_and(|party| guests.parties.contains(&party.id));
        match &visitor.issuer {
            Some(stamp) => self.partition.is_active(now) && self.issuers.iter().any(|issuer| issuer.stamp == *stamp),
            None => self.guests(now).is_some_and(is_listed),
        }
    }

    pub(super) fn has_grant(&self, mark: &str) -> bool {
        self.parties.read().unwrap_or_else(PoisonError::into_inner).grants.contains(mark)
    }

    pub(super) fn certificates(&self, now: Timestamp) -> Vec<(String, X509)> {
        let parties = self.parties.read().unwrap_or_else(PoisonError::into_inner);
        let of_party = |party: &Arc<Party>| {
            let pems = party.sso.iter().flat_map(|sso| &sso.certificates).chain(&party.certificate);
            let all = pems.filter_map(|pem| read_certificates(pem.as_bytes()).ok()).flatten();
            Vec::from_iter(all.map(|it| (format!("the certificate of the party {}", quoted(&party.id)), it)))
        };
        let signing = self.keys.current(now).map(|key| ("the signing certificate".to_owned(), key.certificate.clone()));
        let others =
            parties.by_id.values().flat_map(of_party).chain(self.issuers.iter().flat_map(LoadedIssuer::certificates));
        let of_providers = self.providers.iter().flat_map(|provider| {
            let all = provider.certificates.iter().filter_map(|pem| read_certificates(pem.as_bytes()).ok()).flatten();
            all.map(|certificate| (format!("a certificate of the provider {}", provider.name), certificate))
        });
        let all = signing.into_iter().chain(others).chain(of_providers);
        all.map(|(what, certificate)| (format!("{what} in the realm {}", self.name()), certificate)).collect()
    }

    /// The party with exactly this ID. It may be disabled.
    pub(crate) fn party(&self, id: &str) -> Option<Arc<Party>> {
        self.parties.read().unwrap_or_else(PoisonError::into_inner).by_id.get(id).cloned()
    }

    /// The parties that take responses at exactly this address.
    pub(crate) fn parties_at(&self, address: &str) -> Vec<Arc<Party>> {
        let parties = self.parties.read().unwrap_or_else(PoisonError::into_inner);
        let there = parties.addresses.range((address.to_owned(), String::new())..).take_while(|(at, _)| at == address);
        there.filter_map(|(_, id)| parties.by_id.get(id).cloned()).collect()
    }

    pub(crate) fn browser_parties(&self) -> Vec<Arc<Party>> {
        let parties = self.parties.read().unwrap_or_else(PoisonError::into_inner);
        parties.by_id.values().filter(|party| party.sso.is_some()).cloned().collect()
    }

    pub(crate) fn provider(&self, name: &str) -> Option<&Provider> {
        self.providers.iter().find(|provider| provider.name == name)
    }

    /// The keys for which others may have encrypted.
    pub(crate) fn decryption_keys(&self, now: Timestamp) -> Vec<&PKey<Private>> {
        self.keys.trusted(now).filter_map(SigningKey::for_decryption).collect()
    }

    /// The party whose rules apply to tokens for `audience`.
    pub(crate) fn party_for(&self, audience: &str, now: Timestamp) -> Result<Arc<Party>, TokenError> {
        let refuse = |problem: &str| Err(TokenError::Scope(format!("the audience {} {problem}", quoted(audience))));
        if audience == API_AUDIENCE || (self.is_sts(audience) && check_name("audience", audience).is_ok()) {
            return Ok(Arc::new(Party::new(audience)));
        }
        let parties = self.parties.read().unwrap_or_else(PoisonError::into_inner);
        let by_pattern = || {
            let eligible = check_name("audience", audience).is_ok() && !self.partition.is_own_audience(audience);
            let matching = parties.patterns.iter().filter(|(_, pattern)| eligible && pattern.is_match(audience));
            matching.filter_map(|(id, _)| parties.by_id.get(id)).collect::<Vec<_>>()
        };
        match parties.by_id.get(audience).map_or_else(by_pattern, |exact| vec![exact]).as_slice() {
            [party] => party.check_served(now).map(|()| Arc::clone(party)).or_else(refuse),
            [] if audience == self.default_audience() => Ok(Arc::new(Party::new(audience))),
            [] => refuse(&format!("is not a registered relying party of the realm {}", self.name())),
            _ => refuse("matches the patterns of several relying parties"),
        }
    }

    /// The parties of an `earlier` copy are kept, since each has changes of its own in the feed.
    pub(super) fn load(
        conn: &mut Connection,
        (root_key, settings): (&SecretKey, &Settings),
        partition: Partition,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let parties = match earlier.filter(|earlier| earlier.partition.id == partition.id) {
            Some(earlier) => earlier.parties.clone(),
            None => {
                let mut parties = Parties::default();
                Party::all(conn, &partition.name)?.into_iter().try_for_each(|party| parties.insert(party))?;
                Arc::new(parties.into())
            }
        };
        let issuers = TrustedIssuer::all(conn, &partition.name)?.into_iter();
        Ok(Self {
            epochs: RealmEpochs::load(conn, &partition.name)?,
            issuers: issuers.map(|issuer| LoadedIssuer::new(issuer, settings.insecure_allow_sha1)).collect(),
            providers: Provider::all(conn, &partition.name)?,
            public_url: settings.public_url(),
            keys: KeyRing::load(conn, root_key, &partition.name)?,
            id_key: root_key.derive(&format!("token ids of {}", partition.id)),
            pairwise_key: root_key.derive(&format!("pairwise names of {}", partition.id)),
            parties,
            partition,
        })
    }

    pub(super) fn reload_party(&self, conn: &mut Connection, id: &str) -> Result<()> {
        let party = Party::find(conn, self.name(), id)?;
        let mut parties = self.parties.write().unwrap_or_else(PoisonError::into_inner);
        parties.remove(id);
        party.map_or(Ok(()), |party| parties.insert(party))
    }
}

impl Party {
    /// Says why it gets no new tokens, if it does not.
    pub(super) fn check_served(&self, now: Timestamp) -> Result<(), &'static str> {
        if !self.enabled {
            return Err("is a relying party that is disabled");
        }
        if MetadataSource::has_expired(self.sso.as_ref().and_then(|sso| sso.metadata.as_ref()), now) {
            return Err("is a relying party whose metadata has expired, or has been withdrawn");
        }
        Ok(())
    }

    fn addresses(&self) -> impl Iterator<Item = (String, String)> {
        self.sso.iter().flat_map(|sso| sso.addresses()).map(|address| (address.into(), self.id.clone()))
    }
}

impl Parties {
    fn insert(&mut self, party: Party) -> Result<()> {
        self.patterns.extend(party.matcher()?.map(|pattern| (party.id.clone(), pattern)));
        self.addresses.extend(party.addresses());
        self.grants.extend(party.grant_marks());
        self.by_id.insert(party.id.clone(), Arc::new(party));
        Ok(())
    }

    fn remove(&mut self, id: &str) {
        let Some(old) = self.by_id.remove(id) else { return };
        self.patterns.remove(id);
        for address in old.addresses() {
            self.addresses.remove(&address);
        }
        for mark in old.grant_marks() {
            self.grants.remove(&mark);
        }
    }
}
