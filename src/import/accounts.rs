//! Storing the accounts that a file lists, with every error reported by line.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};

use super::transact;
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::{
    ACCOUNT, ADMIN, Assignment, Credential, Identity, IdentityManager, Partition, Prepared, Right, Rights, Writer, fold,
};
use crate::keys::sha256;
use crate::node::Node;
use crate::rest::ApiCaller;

const MOST_ERRORS_SHOWN: usize = 50;

/// Where an import goes, and how.
pub(crate) struct Target<'a> {
    pub(crate) realm: &'a str,
    pub(crate) by: Importer<'a>,
    /// Changes accounts that exist, instead of refusing them.
    pub(crate) update: bool,
    pub(crate) dry_run: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Importer<'a> {
    /// A command on this machine, which may do anything.
    Local(&'a str),
    Account(&'a ApiCaller),
}

#[derive(Default, serde::Serialize)]
pub(crate) struct Summary {
    pub(crate) added: usize,
    pub(crate) existing: usize,
    /// What the file holds that was not carried over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) left_out: Vec<String>,
}

/// What a file says of one account. What it leaves out stays as it is.
pub(super) struct Account {
    pub(super) identity: Identity,
    pub(super) sets_enabled: bool,
    /// The file says who is enabled, but not of this account.
    pub(super) leaves_enabled_empty: bool,
    /// The file says when it expires, which may be never.
    pub(super) sets_expiry: bool,
    /// A new password, which the realm's policy must admit.
    pub(super) password: Option<Credential>,
    /// One that the person already has elsewhere.
    pub(super) password_hash: Option<Credential>,
    /// Of the password that the person has elsewhere, whether or not the file holds it.
    pub(super) password_expires_at: Option<Timestamp>,
    pub(super) roles: Vec<String>,
    pub(super) groups: Vec<String>,
    /// For the report.
    pub(super) left_out: Vec<String>,
}

/// A line number, and the account on that line or what is wrong with it.
pub(super) type Line = (usize, Result<Account, String>);

/// The accounts of a file. They are read again for each step, so that they are never all in memory.
pub(super) struct Listing<'a> {
    pub(super) lines: &'a dyn Fn() -> Box<dyn Iterator<Item = Line> + Send + 'a>,
    pub(super) count: usize,
    pub(super) has_new_passwords: bool,
}

/// Hashed passwords, by line.
type Secrets = HashMap<usize, Box<Prepared>>;

/// What became of a line.
enum Stored {
    Added,
    Existing,
    /// It exists, and has rights over Palisade.
    WithoutPassword,
    /// It exists, and has a password of its own.
    WithoutExpiry,
    /// Its name is that of the administrator.
    NotAtAll,
}

impl Importer<'_> {
    pub(super) fn actor(self) -> Actor {
        match self {
            Self::Local(name) => Actor::local(name),
            Self::Account(signed_in) => signed_in.actor(),
        }
    }

    /// None if there is no limit to them.
    fn rights(self, store: &mut Writer, realm: &str) -> Result<Option<Rights>> {
        let Self::Account(signed_in) = self else { return Ok(None) };
        let (_, rights) = signed_in.rights(store)?;
        rights.require(realm, Right::ManageIdentities).map(|()| Some(rights))
    }
}

impl Account {
    pub(super) fn new(identity: Identity) -> Self {
        Self {
            identity,
            sets_enabled: false,
            leaves_enabled_empty: false,
            sets_expiry: false,
            password: None,
            password_hash: None,
            password_expires_at: None,
            roles: Vec::new(),
            groups: Vec::new(),
            left_out: Vec::new(),
        }
    }
}

impl Listing<'_> {
    /// The lines, of which each that repeats a login is an error.
    fn distinct_lines(&self) -> impl Iterator<Item = Line> + Send {
        let mut first_lines = HashMap::new();
        (self.lines)().map(move |(line, account)| {
            let Ok(Account { identity, .. }) = &account else { return (line, account) };
            let digest = sha256(fold(&identity.name).as_bytes()).first_chunk::<16>().copied().unwrap_or_default();
            match *first_lines.entry(digest).or_insert(line) {
                first if first == line => (line, account),
                first => (line, Err(format!("the login {} is also on line {first}", quoted(&identity.name)))),
            }
        })
    }
}

/// Stores all the accounts or none. `first` runs before them, in the same transaction.
pub(super) fn store_all(
    node: &Node,
    manager: &IdentityManager,
    listing: &Listing,
    target: &Target,
    first: impl Fn(&mut Writer) -> Result<()>,
) -> Result<Summary> {
    let realm = manager.read(|store| store.realm(target.realm).map(|realm| Partition::clone(&realm)))?;
    let run = |secrets: &Secrets, dry_run| {
        transact(manager, &target.by.actor(), dry_run, |store| {
            first(store).and_then(|()| store_rows(store, &realm, listing, secrets, target))
        })
    };
    if target.dry_run {
        return run(&Secrets::new(), true);
    }
    // Every error is found before the first password is hashed, which may take minutes.
    if listing.has_new_passwords {
        run(&Secrets::new(), true)?;
    }
    run(&hash_passwords(node, manager, &realm, listing)?, false)
}

/// For an account that the file's source has deleted.
pub(super) fn disable_if_there(store: &mut Writer, realm: &str, login: &str) -> Result<()> {
    match store.find(realm, ACCOUNT, login)? {
        Some(old) if old.directory.is_none() && !is_administrator(store, realm, login, Some(&old))? => {
            store.update(Identity { enabled: false, ..old }).map(drop)
        }
        _ => Ok(()),
    }
}

/// The passwords that their accounts do not have already.
fn hash_passwords(node: &Node, manager: &IdentityManager, realm: &Partition, listing: &Listing) -> Result<Secrets> {
    let progress = progress_bar("hashing", listing.count);
    let lines = Mutex::new(listing.distinct_lines());
    let next_line = || lines.lock().unwrap_or_else(PoisonError::into_inner).next();
    let secrets = Mutex::new(Secrets::new());
    let work = || {
        while let Some((line, account)) = next_line() {
            progress.inc(1);
            match account.map_or(Ok(None), |account| hash_password(manager, realm, &account)) {
                Ok(Some(secret)) => {
                    secrets.lock().unwrap_or_else(PoisonError::into_inner).insert(line, secret.into());
                }
                // A line that fails here fails again in the transaction, which reports it with the others.
                Ok(None) | Err(Error::Invalid(_) | Error::NotFound(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    };
    let outcome = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..node.settings().workers).map(|_| scope.spawn(work)).collect();
        threads.into_iter().try_for_each(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    progress.finish_and_clear();
    outcome.map(|()| secrets.into_inner().unwrap_or_else(PoisonError::into_inner))
}

fn hash_password(manager: &IdentityManager, realm: &Partition, account: &Account) -> Result<Option<Prepared>> {
    let Account { identity, password, password_hash, .. } = account;
    let Some(credential) = password.as_ref().or(password_hash.as_ref()) else { return Ok(None) };
    let existing = manager.read(|store| store.find(&realm.name, &identity.kind, &identity.name))?;
    if existing.map_or(Ok(false), |existing| manager.has_credential(&existing, credential))? {
        return Ok(None);
    }
    manager.prepare(realm, &identity.name, credential).map(Some)
}

fn store_rows(
    store: &mut Writer,
    realm: &Partition,
    listing: &Listing,
    secrets: &Secrets,
    target: &Target,
) -> Result<Summary> {
    let rights = target.by.rights(store, &realm.name)?;
    let progress = progress_bar(if secrets.is_empty() { "checking" } else { "storing" }, listing.count);
    let mut summary = Summary::default();
    let mut errors = Vec::new();
    let mut failed = 0;
    for (line, account) in listing.distinct_lines() {
        let is_unsaid = account.as_ref().is_ok_and(|account| account.leaves_enabled_empty);
        let outcome = account.map_err(Error::Invalid).and_then(|account| {
            let secret = secrets.get(&line).map(Box::as_ref);
            let (identity, stored) = store_account(store, realm, &account, secret, target.update)?;
            // A row only adds, so this covers both what the account had and what it has been given.
            if let Some(rights) = &rights {
                rights.require_all(&store.rights_behind(&identity)?)?;
            }
            let notes = account.left_out.iter().map(|what| format!("line {line}, {}: {what}", quoted(&identity.name)));
            summary.left_out.extend(notes);
            Ok((identity, stored))
        });
        let mut leave_out = |identity: &Identity, what: &str| {
            summary.left_out.push(format!("line {line}, {}: {what}", quoted(&identity.name)));
        };
        match outcome {
            Ok((identity, Stored::Added)) if is_unsaid => {
                summary.added += 1;
                let state = if identity.enabled { "enabled" } else { "disabled" };
                leave_out(
                    &identity,
                    &format!("whether it is enabled, since that cell is empty; the account is {state}"),
                );
            }
            Ok((_, Stored::Added)) => summary.added += 1,
            Ok((_, Stored::Existing)) => summary.existing += 1,
            Ok((identity, Stored::WithoutPassword)) => {
                summary.existing += 1;
                leave_out(&identity, "the password, since the account has rights over Palisade");
            }
            Ok((identity, Stored::WithoutExpiry)) => {
                summary.existing += 1;
                leave_out(&identity, "the expiry of the password, since the account's own may have been set here");
            }
            Ok((identity, Stored::NotAtAll)) => {
                leave_out(&identity, "all of it; that is the name of Palisade's administrator, who is untouched");
            }
            Err(error @ Error::Unavailable(_)) => return Err(error),
            Err(error) => {
                failed += 1;
                if failed <= MOST_ERRORS_SHOWN {
                    errors.push(format!("line {line}: {error}"));
                }
            }
        }
        progress.inc(1);
    }
    progress.finish_and_clear();
    if failed == 0 {
        return Ok(summary);
    }
    errors.extend((failed > MOST_ERRORS_SHOWN).then(|| format!("and {} more", failed - MOST_ERRORS_SHOWN)));
    Err(Error::Invalid(format!(
        "nothing was imported; {failed} of {} rows have errors:\n  {}",
        listing.count,
        errors.join("\n  ")
    )))
}

fn store_account(
    store: &mut Writer,
    realm: &Partition,
    account: &Account,
    mut secret: Option<&Prepared>,
    update: bool,
) -> Result<(Identity, Stored)> {
    let given = &account.identity;
    if !store.is_account_type(&given.kind)? {
        return Err(Error::Invalid(format!("the type {} is not one of accounts", quoted(&given.kind))));
    }
    let old = store.find(&realm.name, &given.kind, &given.name)?;
    if is_administrator(store, &realm.name, &given.name, old.as_ref())? {
        return Ok((old.unwrap_or_else(|| given.clone()), Stored::NotAtAll));
    }
    if let Some(password) = &account.password {
        let policy = realm.password_policy.clone().unwrap_or_default();
        policy.admit(password.secret(), &given.name).map_err(Error::Invalid)?;
    }
    if let Some(hash) = account.password_hash.as_ref().filter(|_| secret.is_none()) {
        store.identities().prepare(realm, &given.name, hash)?;
    }
    let mut outcome = Stored::Existing;
    let mut password_end = account.password_expires_at;
    let identity = match old {
        None => {
            outcome = Stored::Added;
            store.create(&realm.name, given.clone())?
        }
        Some(old) if update => {
            // Whoever has that name in the other system need not be the one who was given the rights.
            let has_password = account.password.is_some() || account.password_hash.is_some() || password_end.is_some();
            if has_password && !store.rights_behind(&old)?.is_empty() {
                outcome = Stored::WithoutPassword;
                secret = None;
                password_end = None;
            }
            let updated = store.update(merged(old, account))?;
            if account.sets_enabled && !given.enabled { store.keep_disabled(&updated.id)? } else { updated }
        }
        Some(old) => {
            let advice = "if it is the same account, --update changes it, and its password";
            return Err(Error::Conflict(format!("{} exists already; {advice}", old.described())));
        }
    };
    if let Some(secret) = secret {
        store.store_credential(&identity.id, secret)?;
    }
    let password = account.password.as_ref().or(account.password_hash.as_ref());
    if let Some(end) = password_end
        && !store.expire_imported_password(&identity, password, end)?
    {
        outcome = Stored::WithoutExpiry;
    }
    for (what, names) in [(Assignment::Role, &account.roles), (Assignment::Group, &account.groups)] {
        names.iter().try_for_each(|name| store.assign(&identity, what, name).map(drop))?;
    }
    Ok((identity, outcome))
}

/// Whether it is the account that the first start has made, or will make. Most systems have an `admin` of their own.
fn is_administrator(store: &mut Writer, realm: &str, login: &str, account: Option<&Identity>) -> Result<bool> {
    match account {
        _ if realm != DEFAULT_REALM || fold(login) != ADMIN => Ok(false),
        Some(account) => Ok(!store.rights_behind(account)?.is_empty()),
        None => store.awaits_admin(),
    }
}

fn merged(mut old: Identity, account: &Account) -> Identity {
    let given = account.identity.clone();
    old.first_name = given.first_name.or(old.first_name);
    old.last_name = given.last_name.or(old.last_name);
    old.email = given.email.or(old.email);
    old.expires_at = if account.sets_expiry { given.expires_at } else { given.expires_at.or(old.expires_at) };
    old.enabled = if account.sets_enabled { given.enabled } else { old.enabled };
    old.attributes.extend(given.attributes);
    old
}

/// Drawn on standard error, and only if that is a terminal.
fn progress_bar(step: &'static str, rows: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} rows, {eta} left");
    ProgressBar::new(rows as u64).with_message(step).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
