//! Storing credentials. Every stored value is encrypted, and tied to its account and kind.

use diesel::prelude::*;
use zeroize::Zeroizing;

use super::{Credential, CredentialContext, CredentialInfo, Form, PASSWORD, Verdict};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db::tables::credentials;
use crate::db::{Error, Result};
use crate::identity::{Identity, IdentityManager, Partition, Reader, Writer, check_name};
use crate::keys::random_id;
use crate::node::Node;

/// Each one is tried at sign-in.
const MOST_PER_ACCOUNT: usize = 32;
/// The counter of a credential that has not been used.
const UNUSED: i64 = -1;
/// A password needs no counter. This one says that it came from another system, also once it has been hashed anew.
const IMPORTED: i64 = -2;

#[derive(Clone, Queryable)]
pub(crate) struct StoredCredential {
    pub(crate) id: String,
    account_id: String,
    pub(crate) kind: String,
    pub(crate) label: String,
    pub(crate) sealed_secret: String,
    pub(crate) second_factor: bool,
    last_counter: i64,
    pub(crate) effective_at: i64,
    pub(crate) expires_at: Option<i64>,
    _fingerprint: Option<String>,
}

/// A credential that has been checked and hashed. That is slow, so it can be done before the write begins.
pub(crate) struct Prepared {
    credential: Credential,
    /// Its own expiry date, or the one that the realm gives passwords.
    expires_at: Option<Timestamp>,
    value: Zeroizing<String>,
    second_factor: bool,
}

impl StoredCredential {
    pub(crate) fn open(&self, node: &Node) -> Result<Zeroizing<String>> {
        let bytes = node.root_key().open_column(&context(&self.account_id, &self.kind), &self.sealed_secret)?;
        Ok(Zeroizing::new(String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub(crate) fn reseal(&self, node: &Node, value: &str) -> Result<String> {
        node.root_key().seal_column(&context(&self.account_id, &self.kind), value.as_bytes())
    }

    /// Whether the account cannot sign in without a second factor. Recovery codes only stand in for one.
    pub(crate) fn is_required(&self) -> bool {
        self.second_factor && self.kind != super::RECOVERY
    }

    /// Credentials of the same kind and label replace each other.
    fn is_for(&self, kind: &str, label: &str) -> bool {
        self.kind == kind && self.label == label
    }

    fn info(&self) -> CredentialInfo {
        CredentialInfo {
            id: self.id.clone(),
            kind: self.kind.clone(),
            label: self.label.clone(),
            effective_at: Timestamp::from_micros(self.effective_at),
            expires_at: self.expires_at.map(Timestamp::from_micros),
        }
    }

    /// For each kind and label, the newest that has taken effect.
    pub(crate) fn current(all: &[Self], now: Timestamp) -> impl Iterator<Item = &Self> {
        let started = move |stored: &&Self| stored.effective_at <= now.micros();
        all.iter().filter(started).filter(move |stored| {
            let mut rivals = all.iter().filter(started).filter(|other| other.is_for(&stored.kind, &stored.label));
            !rivals.any(|other| other.effective_at > stored.effective_at)
        })
    }
}

impl IdentityManager {
    pub(crate) fn prepare(&self, realm: &Partition, login: &str, credential: &Credential) -> Result<Prepared> {
        let handler = self.handler(&credential.kind)?;
        let now = self.0.node.now();
        let policy = realm.password_policy.clone().unwrap_or_default();
        if !credential.label.is_empty() {
            check_name("label", &credential.label)?;
        }
        if credential.allows_sha1 && credential.kind != super::X509 {
            return Err(Error::Invalid("insecure_allow_sha1 is only for an x509 credential".into()));
        }
        let max_age = policy.max_age.filter(|_| credential.kind == PASSWORD);
        let expires_at = credential.expires_at.or(max_age.map(|age| credential.effective_at.unwrap_or(now) + age));
        if credential.effective_at.zip(expires_at).is_some_and(|(from, to)| to <= from) {
            return Err(Error::Invalid("the credential would expire before it takes effect".into()));
        }
        let value =
            handler.enrol(credential, &CredentialContext { login, now, policy: &policy }).map_err(Error::Invalid)?;
        Ok(Prepared {
            credential: credential.clone(),
            expires_at,
            value: Zeroizing::new(value),
            second_factor: handler.is_second_factor(),
        })
    }

    /// Whether enrolling `credential` would change nothing. It hashes, so it opens its own short transaction.
    pub(crate) fn has_credential(&self, account: &Identity, credential: &Credential) -> Result<bool> {
        let all = self.read(|store| store.stored_credentials(&account.id))?;
        let handler = self.handler(&credential.kind)?;
        let context = CredentialContext { login: &account.name, now: self.0.node.now(), policy: &Default::default() };
        let same_place = |stored: &&StoredCredential| stored.is_for(&credential.kind, &credential.label);
        let same_dates = |stored: &&StoredCredential| {
            let info = stored.info();
            credential.effective_at.is_none_or(|from| from == info.effective_at)
                && credential.expires_at.is_none_or(|to| Some(to) == info.expires_at)
        };
        let Some(stored) = all.iter().filter(same_place).rfind(same_dates) else { return Ok(false) };
        let value = stored.open(&self.0.node)?;
        if credential.kind == PASSWORD && credential.form != Form::Hashed {
            return Ok(!matches!(handler.verify(credential.secret(), Some(&value), &context), Verdict::Wrong));
        }
        let new = Zeroizing::new(handler.enrol(credential, &context).map_err(Error::Invalid)?);
        // A good sign-in replaces an imported hash, which must not then come back.
        Ok(*new == *value
            || (credential.form == Form::Hashed
                && super::password::is_current(&value)
                && !super::password::is_current(&new)))
    }
}

impl Reader<'_> {
    /// Lists an account's credentials, without their secrets.
    pub fn credentials(&mut self, account_id: &str) -> Result<Vec<CredentialInfo>> {
        self.existing(account_id)?;
        Ok(self.stored_credentials(account_id)?.iter().map(StoredCredential::info).collect())
    }

    /// The login of the one account of the realm to which a certificate is pinned.
    pub(crate) fn login_with_certificate(&mut self, realm: &str, fingerprint: &str) -> Result<Option<String>> {
        let pinned = credentials::table.filter(credentials::fingerprint.eq(fingerprint));
        let ids: Vec<String> = pinned.select(credentials::account_id).distinct().load(self.conn)?;
        let accounts: Vec<Option<Identity>> = ids.iter().map(|id| self.identity(id)).collect::<Result<_>>()?;
        let mut here = accounts.into_iter().flatten().filter(|account| account.partition == realm);
        Ok(here.next().filter(|_| here.next().is_none()).map(|account| account.name))
    }

    /// When an account's credentials end its earlier sign-ins: at the start of each password, of its first second
    /// factor, and of any that replaces another.
    pub(in crate::identity) fn ends_of_sign_ins(&mut self, account_id: &str) -> Result<Vec<Timestamp>> {
        let all = self.stored_credentials(account_id)?;
        let replaces_one = |new: &StoredCredential| {
            all.iter().any(|old| old.is_for(&new.kind, &new.label) && old.effective_at < new.effective_at)
        };
        let first_factor = all.iter().find(|stored| stored.is_required());
        let ending = all.iter().filter(|stored| stored.kind == PASSWORD || replaces_one(stored)).chain(first_factor);
        Ok(ending.map(|stored| Timestamp::from_micros(stored.effective_at)).collect())
    }

    pub(crate) fn stored_credentials(&mut self, account_id: &str) -> Result<Vec<StoredCredential>> {
        let rows = credentials::table.filter(credentials::account_id.eq(account_id));
        Ok(rows.order((credentials::effective_at, credentials::id)).load(self.conn)?)
    }
}

impl Writer<'_> {
    /// Gives an account a credential. The account's tokens and sessions end when it takes effect, if it is a password,
    /// its first second factor, or replaces another.
    pub fn set_credential(&mut self, account_id: &str, credential: &Credential) -> Result<CredentialInfo> {
        let account = self.existing(account_id)?;
        let realm = self.shared_partition(&account.partition)?;
        let prepared = self.manager.prepare(&realm, &account.name, credential)?;
        self.store_credential(account_id, &prepared)
    }

    /// Removes a credential, and ends the account's tokens.
    pub fn remove_credential(&mut self, account_id: &str, credential_id: &str) -> Result<()> {
        let account = self.existing(account_id)?;
        let found = self.stored_credentials(account_id)?.into_iter().find(|stored| stored.id == credential_id);
        let stored = found.ok_or_else(|| Error::NotFound(format!("the credential {}", quoted(credential_id))))?;
        diesel::delete(credentials::table.find(&stored.id)).execute(self.conn)?;
        if stored.is_required() && !self.has_second_factor(account_id)? {
            self.forget_recovery_codes(account_id)?;
        }
        self.credentials_changed(&account, "credential.remove", &stored.info(), true)
    }

    pub(crate) fn store_credential(&mut self, account_id: &str, prepared: &Prepared) -> Result<CredentialInfo> {
        let account = self.existing(account_id)?;
        if !self.is_account_type(&account.kind)? {
            return Err(Error::Invalid(format!("{} is no account, so it has no credentials", account.described())));
        }
        let Credential { kind, label, .. } = prepared.credential.clone();
        let expires_at = prepared.expires_at;
        let effective_at = prepared.credential.effective_at.unwrap_or(self.now);
        let info = CredentialInfo { id: random_id()?, kind, label, effective_at, expires_at };
        if account.directory.is_some() && info.kind == PASSWORD {
            self.set_password_outside(&account, &prepared.credential)?;
            return self
                .credentials_changed(&account, "credential.set", &info, true)
                .map(|()| CredentialInfo { expires_at: None, ..info });
        }
        self.ensure_local_row(account_id)?;
        let starts_now = effective_at <= self.now;
        let is_required = prepared.second_factor && info.kind != super::RECOVERY;
        let is_first_factor = is_required && !self.needed_second_factor(account_id, effective_at)?;
        let replaced = self.make_room(account_id, &info, starts_now)?;

        let sealed = self.node.root_key().seal_column(&context(account_id, &info.kind), prepared.value.as_bytes())?;
        let row = (
            (credentials::id.eq(&info.id), credentials::account_id.eq(account_id)),
            (credentials::kind.eq(&info.kind), credentials::label.eq(&info.label)),
            (credentials::sealed_secret.eq(sealed), credentials::second_factor.eq(prepared.second_factor)),
            credentials::last_counter.eq(if prepared.credential.form == Form::Plain { UNUSED } else { IMPORTED }),
            credentials::fingerprint.eq((info.kind == super::X509).then_some(prepared.value.as_str())),
            credentials::effective_at.eq(effective_at.micros()),
            credentials::expires_at.eq(expires_at.map(Timestamp::micros)),
        );
        diesel::insert_into(credentials::table).values(row).execute(self.conn)?;
        if info.kind == super::X509 {
            super::pinned::store(self.conn, &info.id, &prepared.credential)?;
        }
        let ends_tokens = starts_now && (replaced || is_first_factor || info.kind == PASSWORD);
        self.credentials_changed(&account, "credential.set", &info, ends_tokens)?;
        if prepared.credential.allows_sha1 {
            self.audit(&account.partition, "credential.allow-sha1", &account.name, &info.id)?;
        }
        Ok(info)
    }

    /// Has the account's password expire by `end`, as another system says of the one that came from there. `given` is
    /// that system's password, if it has been offered to [`IdentityManager::has_credential`] or stored.
    ///
    /// Returns false if the password would last longer and is left alone, since it may have been set here.
    pub(crate) fn expire_imported_password(
        &mut self,
        account: &Identity,
        given: Option<&Credential>,
        end: Timestamp,
    ) -> Result<bool> {
        let all = self.stored_credentials(&account.id)?;
        let password = StoredCredential::current(&all, self.now).find(|stored| stored.kind == PASSWORD);
        let Some(stored) = password.filter(|it| it.expires_at.is_none_or(|own| end.micros() < own)) else {
            return Ok(true);
        };
        // Only an outdated hash gives way to a password that is stored already.
        let is_given = given.is_some_and(|it| it.form != Form::Hashed || super::password::is_current(it.secret()));
        if !is_given && stored.last_counter != IMPORTED && super::password::is_current(&stored.open(self.node)?) {
            return Ok(false);
        }
        let row = credentials::table.find(&stored.id);
        diesel::update(row).set(credentials::expires_at.eq(end.micros())).execute(self.conn)?;
        self.credentials_changed(account, "credential.set", &stored.info(), false).map(|()| true)
    }

    /// Whether one of its second factors had taken effect by then, or by now if that is earlier.
    fn needed_second_factor(&mut self, account_id: &str, at: Timestamp) -> Result<bool> {
        let all = self.stored_credentials(account_id)?;
        Ok(StoredCredential::current(&all, at.min(self.now)).any(StoredCredential::is_required))
    }

    /// Deletes those of the same kind and label, but for the one that counts until `new` starts.
    fn make_room(&mut self, account_id: &str, new: &CredentialInfo, starts_now: bool) -> Result<bool> {
        let all = self.stored_credentials(account_id)?;
        let rivals = all.iter().filter(|stored| stored.is_for(&new.kind, &new.label));
        let (mut outdated, waiting): (Vec<_>, Vec<_>) = rivals.partition(|it| it.effective_at <= self.now.micros());
        if !starts_now {
            // The one before it stays too where only that shows that it was a replacement, and so ended sign-ins.
            let kept = if new.kind == PASSWORD { 1 } else { 2 };
            outdated.truncate(outdated.len().saturating_sub(kept));
        }
        outdated.extend(waiting);
        if all.len() - outdated.len() >= MOST_PER_ACCOUNT {
            return Err(Error::Conflict(format!("an account can have at most {MOST_PER_ACCOUNT} credentials")));
        }
        for stored in &outdated {
            diesel::delete(credentials::table.find(&stored.id)).execute(self.conn)?;
        }
        Ok(!outdated.is_empty())
    }

    fn credentials_changed(
        &mut self,
        account: &Identity,
        action: &str,
        info: &CredentialInfo,
        ends_tokens: bool,
    ) -> Result<()> {
        if ends_tokens {
            self.advance_epoch(&account.id)?;
        }
        self.touch(account)?;
        self.audit(&account.partition, action, &account.name, format!("{} {}", info.kind, info.label).trim_end())
    }
}

fn context(account_id: &str, kind: &str) -> String {
    format!("{kind} credential of {account_id}")
}
