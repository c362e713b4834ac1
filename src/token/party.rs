//! Relying parties: the services that tokens are issued for.

use std::collections::BTreeMap;

use diesel::prelude::*;
use openssl::x509::X509;
use regex::Regex;
use serde::{Deserialize, Serialize};

use super::claims::ACTORS;
use super::release::Origin;
use super::{Format, Grant, Sso};
use crate::base::clock::{Period, Timestamp};
use crate::base::pem::read_certificates;
use crate::base::text::quoted;
use crate::db::tables::parties;
use crate::db::{self, Change, Connection, Error, Page, Result, decode_cursor, page_size, searchable};
use crate::identity::{Reader, Writer, audience_pattern, check_name};
use crate::xml::Encryption;

const LONGEST_STAY: Period = Period::from_secs(366 * 86_400);

/// A service that tokens are issued for, and what they tell it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Party {
    /// The address in a request's AppliesTo, and the audience of the token.
    pub(crate) id: String,
    /// A regular expression for more addresses. It must match the whole address, which becomes the audience.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) pattern: Option<String>,
    /// A disabled party gets no new tokens.
    #[serde(default = "crate::identity::enabled")]
    pub(crate) enabled: bool,
    /// The format when a request names none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) token_type: Option<Format>,
    /// The life of its tokens, and the most that a request can ask for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lifetime: Option<Period>,
    #[serde(default)]
    pub(crate) name_id: NameId,
    /// The attribute that holds the roles: `Role` unless given.
    #[serde(default = "role_attribute")]
    pub(crate) role_attribute: String,
    /// If given, only these roles are released, each under the name that it maps to. `"*" = "*"` passes the others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) roles: Option<BTreeMap<String, String>>,
    /// If there are any, it gets tokens only about those who have one of these roles.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) allowed_roles: Vec<String>,
    /// The released attributes, each with its source: `login`, `id`, `email`, `first_name`, `last_name`, `groups`,
    /// `attribute:NAME` or `text:VALUE`.
    #[serde(default)]
    pub(crate) attributes: BTreeMap<String, String>,
    /// Its RSA certificate as PEM, for which tokens and symmetric proof keys are encrypted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) certificate: Option<String>,
    /// If given, it gets only encrypted tokens.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) encryption: Option<Encryption>,
    /// Who may get its tokens by exchange or delegation.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) grants: Vec<Grant>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) kept_key: Option<KeptKey>,
    /// How people sign in to it with a browser.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sso: Option<Sso>,
    /// Counts changes.
    #[serde(default)]
    #[schema(read_only)]
    pub(crate) version: i64,
}

/// A signing key that a party stays on for a time, whatever is rotated.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct KeptKey {
    /// The key's SHA-256.
    pub(crate) id: String,
    pub(crate) until: Timestamp,
}

/// What a token calls its subject.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NameId {
    /// The login name
    #[default]
    Login,
    /// The e-mail address
    Email,
    /// A value that never changes, and is different for each party
    Persistent,
    /// A value that is different for each sign-in
    Transient,
}

impl NameId {
    pub(crate) const ALL: [Self; 4] = [Self::Login, Self::Email, Self::Persistent, Self::Transient];

    pub(crate) fn uri(self) -> &'static str {
        match self {
            Self::Login => "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
            Self::Email => "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
            Self::Persistent => "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
            Self::Transient => "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
        }
    }
}

impl Party {
    /// A party that gets the login name and all roles.
    pub(crate) fn new(id: &str) -> Self {
        let (pattern, token_type, lifetime, name_id, roles, attributes) = Default::default();
        let (certificate, encryption, grants, kept_key, allowed_roles, sso) = Default::default();
        let (id, role_attribute) = (id.into(), role_attribute());
        Self {
            id,
            pattern,
            enabled: true,
            token_type,
            lifetime,
            name_id,
            role_attribute,
            roles,
            attributes,
            certificate,
            encryption,
            grants,
            kept_key,
            allowed_roles,
            sso,
            version: 0,
        }
    }

    pub(crate) fn find(conn: &mut Connection, realm: &str, id: &str) -> Result<Option<Self>> {
        db::document(parties::table.find((searchable(realm), searchable(id))).select(parties::document).first(conn))
    }

    pub(crate) fn existing(store: &mut Reader, realm: &str, id: &str) -> Result<Self> {
        store.realm(realm)?;
        Self::find(store.conn, realm, id)?.ok_or_else(|| Error::NotFound(described(id)))
    }

    pub(crate) fn list(
        conn: &mut Connection,
        realm: &str,
        limit: Option<u32>,
        cursor: Option<&str>,
    ) -> Result<Page<Self>> {
        let (size, after): (usize, String) = (page_size(limit)?, decode_cursor(cursor)?.unwrap_or_default());
        let rows = parties::table.filter(parties::realm.eq(realm)).filter(parties::id.gt(after)).order(parties::id);
        let rows = rows.select(parties::document).limit(size as i64 + 1).load::<String>(conn)?;
        Page::cut(db::documents(rows)?, size, |last: &Self| last.id.clone())
    }

    pub(crate) fn all(conn: &mut Connection, realm: &str) -> Result<Vec<Self>> {
        Page::collect_all(|cursor| Self::list(conn, realm, Some(1000), cursor.as_deref()))
    }

    /// Stores a party whose ID must be new.
    pub(crate) fn add(self, store: &mut Writer, realm: &str) -> Result<Self> {
        if Self::find(store.conn, realm, &self.id)?.is_some() {
            return Err(Error::Conflict(format!("{} exists already", described(&self.id))));
        }
        Self { version: 0, ..self }.save(store, realm)
    }

    /// Stores the party, or replaces the one with its ID.
    pub(crate) fn save(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        Self::find(store.conn, realm, &self.id)?.iter().for_each(|old| self.keep_fetched(old));
        self.save_as_read(store, realm)
    }

    /// The same for one that has just been read from its metadata, and so has no address if it publishes none.
    pub(crate) fn save_as_read(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        let old = Self::find(store.conn, realm, &self.id)?;
        self.check(store.manager.settings().tokens.max_lifetime)?;
        self.sso.iter().try_for_each(|sso| sso.check(store.manager.settings()))?;
        let path = self.id.strip_prefix(&store.manager.settings().public_url()).unwrap_or_default();
        if path.starts_with("/realms/") || path.starts_with("/adfs/") || store.realm(realm)?.is_own_audience(&self.id) {
            return Err(Error::Invalid(format!("{} is an address of Palisade itself", quoted(&self.id))));
        }
        let old_grants = old.as_ref().map_or(&[][..], |old| &old.grants);
        self.grants.iter_mut().try_for_each(|grant| grant.resolve(store, realm, old_grants))?;
        if let Some(kept) = &mut self.kept_key
            && old.as_ref().is_none_or(|old| old.kept_key.as_ref() != Some(kept))
        {
            kept.register(store, realm)?;
        }
        self.version =
            db::next_version(self.version, old.as_ref().map_or(0, |old| old.version), || described(&self.id))?;
        let (action, detail) = match old {
            None => ("party.create", String::new()),
            Some(old) => match Writer::difference(&old, &self)? {
                Some(difference) => ("party.update", difference),
                None => return Ok(old),
            },
        };
        diesel::delete(parties::table.find((realm, &self.id))).execute(store.conn)?;
        let row =
            (parties::realm.eq(realm), parties::id.eq(&self.id), parties::document.eq(serde_json::to_string(&self)?));
        diesel::insert_into(parties::table).values(row).execute(store.conn)?;
        store.notify(Change::Party { realm: realm.into(), id: self.id.clone() });
        store.audit(realm, action, &self.id, &detail)?;
        Ok(self)
    }

    pub(crate) fn remove(store: &mut Writer, realm: &str, id: &str) -> Result<()> {
        Self::existing(store, realm, id)?;
        diesel::delete(parties::table.find((realm, id))).execute(store.conn)?;
        // Tokens of format 1 do not say that they were for a party, and would now pass as tokens for the STS.
        if store.realm(realm)?.is_own_audience(id) {
            store.end_tokens_of_realm(realm)?;
        }
        store.notify(Change::Party { realm: realm.into(), id: id.into() });
        store.audit(realm, "party.remove", id, "")
    }

    /// Metadata chooses its own IDs, and would get the tokens of a service that another rule stands for.
    pub(crate) fn check_unclaimed<'i>(
        store: &mut Reader,
        realm: &str,
        mut ids: impl Iterator<Item = &'i str>,
    ) -> Result<()> {
        let (all, partition) = (Self::all(store.conn, realm)?, store.realm(realm)?);
        let patterns = all.iter().filter_map(|party| party.matcher().transpose()).collect::<Result<Vec<_>>>()?;
        let is_claimed = |id: &&str| {
            (partition.default_audience.as_deref() == Some(id) || patterns.iter().any(|pattern| pattern.is_match(id)))
                && all.iter().all(|party| party.id != *id)
        };
        ids.find(is_claimed).map_or(Ok(()), |id| {
            let problem = "is the default audience, or matches another party's pattern; name it if you mean it";
            Err(Error::Conflict(format!("{} {problem}", quoted(id))))
        })
    }

    /// The certificate to encrypt for.
    pub(super) fn recipient(&self) -> Result<Option<X509>> {
        let read =
            |pem: &String| read_certificates(pem.as_bytes()).ok()?.into_iter().next().filter(can_be_encrypted_for);
        let unusable = || Error::Invalid("the certificate must be PEM, with an RSA key of at least 2048 bits".into());
        self.certificate.as_ref().map(|pem| read(pem).ok_or_else(unusable)).transpose()
    }

    /// Whether its tokens use this attribute for roles or actors.
    pub(super) fn is_reserved(&self, attribute: &str) -> bool {
        attribute == self.role_attribute || attribute == ACTORS
    }

    /// The pattern, anchored at both ends.
    pub(super) fn matcher(&self) -> Result<Option<Regex>> {
        self.pattern.as_deref().map(audience_pattern).transpose()
    }

    fn check(&self, longest: Period) -> Result<()> {
        check_name("party ID", &self.id)?;
        self.pattern.iter().try_for_each(|pattern| check_name("pattern", pattern))?;
        self.matcher()?;
        if self.lifetime.is_some_and(|life| life.as_secs() == 0 || life > longest) {
            return Err(Error::Invalid(format!("the lifetime must be from 1s to {longest} (tokens.max_lifetime)")));
        }
        let is_coming = self.sso.as_ref().is_some_and(|sso| sso.metadata.is_some());
        if self.recipient()?.is_none() && self.encryption.is_some() && !is_coming {
            return Err(Error::Invalid("encryption needs the party's certificate".into()));
        }
        if self.encryption.is_some() && self.token_type == Some(Format::Jwt) {
            return Err(Error::Invalid("only SAML tokens can be encrypted".into()));
        }
        self.allowed_roles.iter().try_for_each(|role| check_name("role", role))?;
        check_name("role attribute", &self.role_attribute)?;
        if self.role_attribute == ACTORS {
            return Err(Error::Invalid(format!("the attribute {ACTORS} holds the actors")));
        }
        for (role, released) in self.roles.iter().flatten() {
            [role, released].into_iter().try_for_each(|name| check_name("role", name))?;
            if (role == "*") != (released == "*") {
                return Err(Error::Invalid("in roles, * maps only to *".into()));
            }
        }
        for (name, source) in &self.attributes {
            check_name("attribute name", name)?;
            check_name("attribute source", source)?;
            Origin::parse(source)?;
            if self.is_reserved(name) {
                return Err(Error::Invalid(format!(
                    "the attribute {} already holds the roles or the actors",
                    quoted(name)
                )));
            }
        }
        Ok(())
    }
}

impl KeptKey {
    /// Completes a shortened ID, and keeps the key from being retired too early.
    fn register(&mut self, store: &mut Writer, realm: &str) -> Result<()> {
        // The key stays trusted for the whole realm, so whoever manages parties cannot keep it for good.
        if self.until > store.now + LONGEST_STAY {
            return Err(Error::Invalid(format!("a party can stay on a key for at most {LONGEST_STAY} from now")));
        }
        let (ring, tokens) = (store.key_ring(realm)?, store.manager.settings().tokens);
        match ring.find(&self.id, store.now) {
            Ok((key, "signing" | "previous")) => {
                self.id.clone_from(&key.id);
                store.notify(Change::Partition(realm.into()));
                key.keep_until(store.conn, realm, self.until, &tokens)
            }
            _ if self.until <= store.now => Ok(()),
            _ => Err(Error::Invalid(format!("{} is not the signing key or a previous one", quoted(&self.id)))),
        }
    }
}

pub(crate) fn can_be_encrypted_for(certificate: &X509) -> bool {
    certificate.public_key().is_ok_and(|key| key.rsa().is_ok() && key.bits() >= 2048)
}

fn described(id: &str) -> String {
    format!("the party {}", quoted(id))
}

fn role_attribute() -> String {
    super::ROLES.into()
}
