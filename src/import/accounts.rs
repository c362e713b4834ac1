//! Storing the accounts that a file lists, with every error reported by line.

use std::collections::HashMap;

use indicatif::{ProgressBar, ProgressStyle};

use super::transact;
use crate::admin::SignedIn;
use crate::audit::Actor;
use crate::db::{Error, Result};
use crate::identity::{
    Assignment, Credential, Identity, IdentityManager, Partition, Prepared, Right, Rights, Writer, fold,
};
use crate::text::quoted;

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
    Account(&'a SignedIn),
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
    /// A new password, which the realm's policy must admit.
    pub(super) password: Option<Credential>,
    /// One that the person already has elsewhere.
    pub(super) password_hash: Option<Credential>,
    pub(super) roles: Vec<String>,
    pub(super) groups: Vec<String>,
}

/// A line number, and the account on that line or what is wrong with it.
pub(super) type Line = (usize, Result<Account, String>);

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
            password: None,
            password_hash: None,
            roles: Vec::new(),
            groups: Vec::new(),
        }
    }
}

/// Stores all the accounts or none. `first` runs before them, in the same transaction.
pub(super) fn store_all(
    manager: &IdentityManager,
    mut lines: Vec<Line>,
    target: &Target,
    first: impl Fn(&mut Writer) -> Result<()>,
) -> Result<Summary> {
    let realm = manager.read(|store| store.realm(target.realm).map(|realm| Partition::clone(&realm)))?;
    mark_repeats(&mut lines);
    let run = |secrets: &[Option<Prepared>], dry_run| {
        transact(manager, &target.by.actor(), dry_run, |store| {
            first(store).and_then(|()| store_rows(store, &realm, &lines, secrets, target))
        })
    };
    if target.dry_run {
        return run(&[], true);
    }
    // Every error is found before the first password is hashed, which may take minutes.
    if lines.iter().any(|(_, account)| account.as_ref().is_ok_and(|account| account.password.is_some())) {
        run(&[], true)?;
    }
    run(&hash_passwords(manager, &realm, &lines)?, false)
}

fn mark_repeats(lines: &mut [Line]) {
    let mut first_lines = HashMap::new();
    for (line, account) in lines {
        let Ok(Account { identity, .. }) = account else { continue };
        let first = *first_lines.entry(fold(&identity.name)).or_insert(*line);
        if first != *line {
            *account = Err(format!("the login {} is also on line {first}", quoted(&identity.name)));
        }
    }
}

/// For each line, its password if the account does not have that one already.
fn hash_passwords(manager: &IdentityManager, realm: &Partition, lines: &[Line]) -> Result<Vec<Option<Prepared>>> {
    let progress = progress_bar("hashing", lines.len());
    let hash = |(_, account): &Line| {
        progress.inc(1);
        let Ok(Account { identity, password, password_hash, .. }) = account else { return Ok(None) };
        let Some(credential) = password.as_ref().or(password_hash.as_ref()) else { return Ok(None) };
        let existing = manager.read(|store| store.find(&realm.name, &identity.kind, &identity.name))?;
        if existing.map_or(Ok(false), |existing| manager.has_credential(&existing, credential))? {
            return Ok(None);
        }
        manager.prepare(realm, &identity.name, credential).map(Some)
    };
    // A line that fails here fails again in the transaction, which reports it with the others.
    let hash = |line| {
        hash(line).or_else(
            |error| if matches!(error, Error::Invalid(_) | Error::NotFound(_)) { Ok(None) } else { Err(error) },
        )
    };
    let share = lines.len().div_ceil(manager.settings().workers).max(1);
    let parts: Result<Vec<Vec<_>>> = std::thread::scope(|scope| {
        let threads: Vec<_> = lines.chunks(share).map(|part| scope.spawn(|| part.iter().map(hash).collect())).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    progress.finish_and_clear();
    Ok(parts?.into_iter().flatten().collect())
}

fn store_rows(
    store: &mut Writer,
    realm: &Partition,
    lines: &[Line],
    secrets: &[Option<Prepared>],
    target: &Target,
) -> Result<Summary> {
    let rights = target.by.rights(store, &realm.name)?;
    let progress = progress_bar(if secrets.is_empty() { "checking" } else { "storing" }, lines.len());
    let (mut added, mut errors) = (0, Vec::new());
    for (index, (line, account)) in lines.iter().enumerate() {
        let account = account.as_ref().map_err(|problem| Error::Invalid(problem.clone()));
        match account.and_then(|account| {
            let secret = secrets.get(index).and_then(Option::as_ref);
            let (stored, is_new) = store_account(store, realm, account, secret, target.update)?;
            // A row only adds, so this covers both what the account had and what it has been given.
            rights.as_ref().map(|rights| rights.require_all(&store.rights_behind(&stored)?)).transpose()?;
            Ok(is_new)
        }) {
            Ok(is_new) => added += usize::from(is_new),
            Err(error @ Error::Unavailable(_)) => return Err(error),
            Err(error) => errors.push(format!("line {line}: {error}")),
        }
        progress.inc(1);
    }
    progress.finish_and_clear();
    if errors.is_empty() {
        return Ok(Summary { added, existing: lines.len() - added, left_out: Vec::new() });
    }
    let count = errors.len();
    errors.truncate(MOST_ERRORS_SHOWN);
    errors.extend((count > MOST_ERRORS_SHOWN).then(|| format!("and {} more", count - MOST_ERRORS_SHOWN)));
    Err(Error::Invalid(format!(
        "nothing was imported; {count} of {} rows have errors:\n  {}",
        lines.len(),
        errors.join("\n  ")
    )))
}

/// Returns the account, and whether it is new.
fn store_account(
    store: &mut Writer,
    realm: &Partition,
    account: &Account,
    secret: Option<&Prepared>,
    update: bool,
) -> Result<(Identity, bool)> {
    let given = &account.identity;
    if !store.is_account_type(&given.kind)? {
        return Err(Error::Invalid(format!("the type {} is not one of accounts", quoted(&given.kind))));
    }
    if let Some(password) = &account.password {
        realm
            .password_policy
            .clone()
            .unwrap_or_default()
            .admit(password.secret(), &given.name)
            .map_err(Error::Invalid)?;
    }
    if let Some(hash) = account.password_hash.as_ref().filter(|_| secret.is_none()) {
        store.manager.prepare(realm, &given.name, hash)?;
    }
    let old = store.find(&realm.name, &given.kind, &given.name)?;
    let is_new = old.is_none();
    let stored = match old {
        None => store.create(&realm.name, given.clone())?,
        Some(old) if update && account.sets_enabled && !given.enabled => {
            store.update(merged(old, account)).and_then(|stored| store.keep_disabled(&stored.id))?
        }
        Some(old) if update => store.update(merged(old, account))?,
        Some(old) => {
            return Err(Error::Conflict(format!("{} exists already; --update would change it", old.described())));
        }
    };
    secret.map(|secret| store.store_credential(&stored.id, secret)).transpose()?;
    for (what, names) in [(Assignment::Role, &account.roles), (Assignment::Group, &account.groups)] {
        names.iter().try_for_each(|name| store.assign(&stored, what, name).map(drop))?;
    }
    Ok((stored, is_new))
}

fn merged(mut old: Identity, account: &Account) -> Identity {
    let given = account.identity.clone();
    old.first_name = given.first_name.or(old.first_name);
    old.last_name = given.last_name.or(old.last_name);
    old.email = given.email.or(old.email);
    old.expires_at = given.expires_at.or(old.expires_at);
    old.enabled = if account.sets_enabled { given.enabled } else { old.enabled };
    old.attributes.extend(given.attributes);
    old
}

/// Drawn on standard error, and only if that is a terminal.
fn progress_bar(step: &'static str, rows: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} rows, {eta} left");
    ProgressBar::new(rows as u64).with_message(step).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
