//! Other issuers whose tokens a realm accepts.

mod anchors;
mod jwks;
mod trust;

pub(crate) use anchors::Anchors;

use std::collections::BTreeMap;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

pub(super) use self::trust::LoadedIssuer;
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db::tables::trusted_issuers;
use crate::db::{self, Change, Connection, Error, Result, searchable};
use crate::identity::{Reader, Writer, check_id, check_name};

/// An outside issuer, the keys that it signs with, and what of its claims is believed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TrustedIssuer {
    /// A short name. Its subjects are called `outside:NAME:SUBJECT`.
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    pub(crate) name: String,
    /// The Issuer or `iss` of its tokens.
    pub(crate) id: String,
    /// Its signing keys, each a certificate or a public key as PEM.
    #[serde(default)]
    pub(crate) keys: Vec<String>,
    /// Certificate authorities as PEM. A certificate in a token counts if it chains to one and has the name `signer`.
    #[serde(default)]
    pub(crate) authorities: Vec<String>,
    /// The common name of the signing certificate, if `authorities` are given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) signer: Option<String>,
    /// The audience by which it names this STS, if that is not one of the STS's addresses.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) audience: Option<String>,
    /// The attribute that holds its roles: `Role` unless given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) role_attribute: Option<String>,
    /// From its role to ours. All others are dropped.
    #[serde(default)]
    pub(crate) roles: BTreeMap<String, String>,
    /// From its attribute to `email`, `first_name`, `last_name` or a name of ours. All others are dropped.
    #[serde(default)]
    pub(crate) attributes: BTreeMap<String, String>,
    /// Set by the store.
    #[serde(default)]
    #[schema(read_only)]
    pub(crate) created_at: Timestamp,
    /// Goes up with each change that takes trust away. That ends the tokens that were exchanged for its tokens before.
    #[serde(default, skip_serializing_if = "is_zero")]
    #[schema(read_only)]
    pub(crate) trust_version: i64,
    /// Counts changes.
    #[serde(default)]
    #[schema(read_only)]
    pub(crate) version: i64,
}

impl TrustedIssuer {
    pub(crate) fn all(conn: &mut Connection, realm: &str) -> Result<Vec<Self>> {
        let rows = trusted_issuers::table.filter(trusted_issuers::realm.eq(searchable(realm)));
        db::documents(rows.order(trusted_issuers::name).select(trusted_issuers::document).load::<String>(conn)?)
    }

    pub(crate) fn existing(store: &mut Reader, realm: &str, name: &str) -> Result<Self> {
        store.realm(realm)?;
        let found = Self::all(store.conn, realm)?.into_iter().find(|issuer| issuer.name == name);
        found.ok_or_else(|| Error::NotFound(described(name)))
    }

    /// Stores an issuer whose name must be new.
    pub(crate) fn add(self, store: &mut Writer, realm: &str) -> Result<Self> {
        if Self::all(store.conn, realm)?.iter().any(|issuer| issuer.name == self.name) {
            return Err(Error::Conflict(format!("{} exists already", described(&self.name))));
        }
        Self { version: 0, ..self }.save(store, realm)
    }

    /// Stores the issuer, or replaces the one with its name.
    pub(crate) fn save(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        self.check(store.manager.settings().insecure_allow_sha1)?;
        let (mut same, others): (Vec<_>, Vec<_>) =
            Self::all(store.conn, realm)?.into_iter().partition(|issuer| issuer.name == self.name);
        // Parties compare names without regard to case.
        let clashes = |other: &Self| other.id == self.id || other.name.eq_ignore_ascii_case(&self.name);
        if others.iter().any(clashes) || store.realm(realm)?.issuer.as_ref() == Some(&self.id) {
            return Err(Error::Conflict("the realm, or another trusted issuer, has that ID or name".into()));
        }
        let old = same.pop();
        self.created_at = old.as_ref().filter(|old| old.id == self.id).map_or(store.now, |old| old.created_at);
        self.trust_version = match &old {
            Some(old) => old.trust_version.wrapping_add(crate::identity::epoch_step(!self.believes_all_of(old))?),
            None => 0,
        };
        self.version =
            db::next_version(self.version, old.as_ref().map_or(0, |old| old.version), || described(&self.name))?;
        let (action, detail) = match old {
            None => ("issuer.create", self.id.clone()),
            Some(old) => match Writer::difference(&old, &self)? {
                Some(difference) => ("issuer.update", difference),
                None => return Ok(old),
            },
        };
        diesel::delete(trusted_issuers::table.find((realm, &self.name))).execute(store.conn)?;
        let document = trusted_issuers::document.eq(serde_json::to_string(&self)?);
        let row = (trusted_issuers::realm.eq(realm), trusted_issuers::name.eq(&self.name), document);
        diesel::insert_into(trusted_issuers::table).values(row).execute(store.conn)?;
        store.notify(Change::Partition(realm.into()));
        store.audit(realm, action, &self.name, &detail).map(|()| self)
    }

    /// The tokens that were exchanged for its tokens end too.
    pub(crate) fn remove(store: &mut Writer, realm: &str, name: &str) -> Result<()> {
        Self::existing(store, realm, name)?;
        diesel::delete(trusted_issuers::table.find((realm, name))).execute(store.conn)?;
        store.notify(Change::Partition(realm.into()));
        store.audit(realm, "issuer.remove", name, "")
    }

    /// Whether every token that `earlier` accepted would still be accepted, with at least the same claims.
    fn believes_all_of(&self, earlier: &Self) -> bool {
        let keeps = |now: &[String], then: &[String]| then.iter().all(|pem| now.contains(pem));
        let still_maps = |now: &BTreeMap<String, String>, then: &BTreeMap<String, String>| {
            then.iter().all(|(its, ours)| now.get(its) == Some(ours))
        };
        keeps(&self.keys, &earlier.keys)
            && keeps(&self.authorities, &earlier.authorities)
            && (earlier.signer.is_none() || self.signer == earlier.signer)
            && (earlier.audience.is_none() || self.audience == earlier.audience)
            && self.role_attribute == earlier.role_attribute
            && still_maps(&self.roles, &earlier.roles)
            && still_maps(&self.attributes, &earlier.attributes)
    }

    fn check(&self, allow_weak: bool) -> Result<()> {
        check_id("name", &self.name)?;
        check_name("issuer ID", &self.id)?;
        let mappings = self.roles.iter().chain(&self.attributes).flat_map(|(its, ours)| [its, ours]);
        let mut names = [&self.signer, &self.audience, &self.role_attribute].into_iter().flatten().chain(mappings);
        names.try_for_each(|name| check_name("name", name))?;
        let problem = if self.keys.is_empty() && self.authorities.is_empty() {
            "a trusted issuer needs a key or a certificate authority"
        } else if self.authorities.is_empty() != self.signer.is_none() {
            "give both authorities and signer, or neither: an authority vouches for many who are not this issuer"
        } else {
            return self.check_keys(allow_weak).map_err(Error::Invalid);
        };
        Err(Error::Invalid(problem.into()))
    }
}

fn described(name: &str) -> String {
    format!("the trusted issuer {}", quoted(name))
}

fn is_zero(number: &i64) -> bool {
    *number == 0
}
