//! A realm's signing keys over time. Each is published, then signs, then only verifies, and then is retired.

use diesel::prelude::*;
use openssl::pkey::PKey;
use openssl::x509::X509;
use serde::Serialize;
use zeroize::Zeroizing;

use super::{SecretKey, SigningKey, expiry, to_pem};
use crate::base::clock::Timestamp;
use crate::base::config::Tokens;
use crate::base::text::{from_base64, quoted};
use crate::db::tables::signing_keys;
use crate::db::{Connection, Error, Result};
use crate::xml::Signer;

/// All the signing keys of one realm, oldest first.
pub(crate) struct KeyRing {
    entries: Vec<Entry>,
}

struct Entry {
    key: SigningKey,
    signs_from: Timestamp,
    /// Once it has a successor: when its last token has ended. It is stored, so that no setting brings a key back.
    trusted_until: Timestamp,
}

/// The public side of a signing key.
#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct KeyInfo {
    /// The certificate's SHA-256, and the `kid` of JWTs.
    pub(crate) id: String,
    /// `next` (published), `signing`, `previous` (still trusted) or `retired`.
    pub(crate) state: &'static str,
    /// `RS256` or `ES256`.
    pub(crate) algorithm: &'static str,
    pub(crate) signs_from: Timestamp,
    pub(crate) expires_at: Timestamp,
    /// The certificate as PEM.
    pub(crate) certificate: String,
}

impl KeyRing {
    pub(crate) fn load(conn: &mut Connection, root: &SecretKey, realm: &str) -> Result<Self> {
        use signing_keys::dsl::{certificate, id, sealed_key, signs_from, trusted_until};
        let query = signing_keys::table.filter(signing_keys::realm.eq(realm)).order((signs_from, id));
        let rows: Vec<(String, String, String, i64, i64)> =
            query.select((id, certificate, sealed_key, signs_from, trusted_until)).load(conn)?;
        let open = |(key_id, der, sealed, from, until): (String, String, String, i64, i64)| {
            let private = PKey::private_key_from_pkcs8(&root.open_column(&context(realm, &key_id), &sealed)?)?;
            let key = SigningKey::new(private, X509::from_der(&from_base64(&der).unwrap_or_default())?)?;
            Ok(Entry { key, signs_from: Timestamp::from_micros(from), trusted_until: Timestamp::from_micros(until) })
        };
        Ok(Self { entries: rows.into_iter().map(open).collect::<Result<_>>()? })
    }

    /// The key that signs now. A node whose clock is behind a realm's birth uses its first key.
    pub(crate) fn current(&self, now: Timestamp) -> Result<&SigningKey> {
        let started = self.entries.iter().rfind(|entry| entry.signs_from <= now).or(self.entries.first());
        started.map(|entry| &entry.key).ok_or_else(|| Error::Unavailable("the realm has no signing key".into()))
    }

    /// The keys whose signatures count, the one that signs first.
    pub(crate) fn trusted(&self, now: Timestamp) -> impl Iterator<Item = &SigningKey> {
        let in_state = move |state| self.entries.iter().rev().filter(move |entry| self.state(entry, now) == state);
        ["signing", "previous", "next"].into_iter().flat_map(in_state).map(|entry| &entry.key)
    }

    /// All keys, newest first.
    pub(crate) fn describe(&self, now: Timestamp) -> Result<Vec<KeyInfo>> {
        let info = |entry: &Entry| {
            Ok(KeyInfo {
                id: entry.key.id.clone(),
                state: self.state(entry, now),
                algorithm: entry.key.algorithm(),
                signs_from: entry.signs_from,
                expires_at: expiry(&entry.key.certificate)?,
                certificate: to_pem(&entry.key.certificate)?,
            })
        };
        self.entries.iter().rev().map(info).collect()
    }

    /// The one key whose ID begins so, and its state.
    pub(crate) fn find(&self, start: &str, now: Timestamp) -> Result<(&SigningKey, &'static str)> {
        let lower = start.to_ascii_lowercase();
        let mut found = self.entries.iter().filter(|entry| lower.len() >= 8 && entry.key.id.starts_with(&lower));
        match (found.next(), found.next()) {
            (Some(entry), None) => Ok((&entry.key, self.state(entry, now))),
            _ => Err(Error::NotFound(format!("the signing key {}", quoted(start)))),
        }
    }

    fn state(&self, entry: &Entry, now: Timestamp) -> &'static str {
        match self.current(now) {
            Ok(current) if std::ptr::eq(current, &entry.key) => "signing",
            _ if entry.signs_from > now => "next",
            _ if now < entry.trusted_until => "previous",
            _ => "retired",
        }
    }
}

impl SigningKey {
    pub(crate) fn store(&self, conn: &mut Connection, root: &SecretKey, realm: &str, from: Timestamp) -> Result<()> {
        let private = Zeroizing::new(self.private.private_key_to_pkcs8()?);
        let row = (
            signing_keys::realm.eq(realm),
            signing_keys::id.eq(&self.id),
            signing_keys::certificate.eq(self.certificate_base64()),
            signing_keys::sealed_key.eq(root.seal_column(&context(realm, &self.id), &private)?),
            signing_keys::signs_from.eq(from.micros()),
            signing_keys::trusted_until.eq(from.micros()),
        );
        diesel::insert_into(signing_keys::table).values(row).execute(conn)?;
        Ok(())
    }

    /// Notes that the key may sign until then, so that it stays trusted until those tokens have ended.
    pub(crate) fn keep_until(
        &self,
        conn: &mut Connection,
        realm: &str,
        until: Timestamp,
        tokens: &Tokens,
    ) -> Result<()> {
        let until = until + tokens.max_lifetime.max(tokens.renewable_for) + tokens.clock_skew;
        let row = signing_keys::table.find((realm, &self.id)).filter(signing_keys::trusted_until.lt(until.micros()));
        diesel::update(row).set(signing_keys::trusted_until.eq(until.micros())).execute(conn)?;
        Ok(())
    }

    pub(crate) fn delete(&self, conn: &mut Connection, realm: &str) -> Result<()> {
        diesel::delete(signing_keys::table.find((realm, &self.id))).execute(conn)?;
        Ok(())
    }
}

fn context(realm: &str, id: &str) -> String {
    format!("signing key {id} of {realm}")
}
