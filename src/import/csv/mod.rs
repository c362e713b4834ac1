//! `palisade import csv`: accounts from a spreadsheet.

mod columns;

use std::collections::HashMap;

use indicatif::{ProgressBar, ProgressStyle};

use self::columns::{Account, Column};
use super::{table, transact};
use crate::db::{Error, Result};
use crate::identity::{Assignment, Identity, IdentityManager, Partition, Prepared, Writer, fold};
use crate::text::{self, quoted};

const MOST_ERRORS_SHOWN: usize = 50;

pub(crate) struct CsvOptions<'a> {
    pub(crate) realm: &'a str,
    pub(crate) actor: &'a str,
    pub(crate) encoding: Option<&'a str>,
    pub(crate) ignored_columns: &'a [String],
    /// Changes accounts that exist, instead of refusing them.
    pub(crate) update: bool,
    pub(crate) dry_run: bool,
}

/// Returns how many accounts were added, and how many were there already.
pub(crate) fn import_csv(manager: &IdentityManager, bytes: &[u8], options: &CsvOptions) -> Result<(usize, usize)> {
    let realm = manager.read(|store| store.realm(options.realm).map(|realm| Partition::clone(&realm)))?;
    let rows = read(bytes, options)?;
    let store_all = |secrets: &[Option<Prepared>], dry_run| {
        transact(manager, options.actor, dry_run, |store| store_rows(store, &realm, &rows, secrets, options.update))
    };
    // Every error is found before the first password is hashed, which may take minutes.
    if options.dry_run {
        return store_all(&[], true);
    }
    if rows.iter().any(|(_, account)| account.as_ref().is_ok_and(|account| account.password.is_some())) {
        store_all(&[], true)?;
    }
    store_all(&hash_passwords(manager, &realm, &rows)?, false)
}

/// A line number, and the account on that line or what is wrong with it.
type Line = (usize, Result<Account, String>);

fn read(bytes: &[u8], options: &CsvOptions) -> Result<Vec<Line>> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Error::Invalid("this is a workbook or an archive; save the sheet as CSV".into()));
    }
    let decoded = text::decode(bytes, options.encoding);
    let decoded = decoded
        .map_err(|error| Error::Invalid(format!("{error}, or name its code page, as in --encoding windows-1252")))?;
    let table = table::read(&decoded, |heading| Column::named(heading) == Some(Column::Login))?;
    let (header, rows) =
        table.ok_or_else(|| Error::Invalid("there is no header row with a column named login".into()))?;
    let columns = Column::all(&header.cells, options.ignored_columns)
        .map_err(|error| error.within(format_args!("line {}", header.line)))?;

    let mut first_lines = HashMap::new();
    // A header that is repeated, as when files are joined, is no account.
    let lines = rows.into_iter().filter(|row| row.cells != header.cells).map(|row| {
        let account = Account::read(&columns, &row.cells).and_then(|account| {
            match *first_lines.entry(fold(&account.identity.name)).or_insert(row.line) {
                first if first == row.line => Ok(account),
                first => Err(format!("the login {} is also on line {first}", quoted(&account.identity.name))),
            }
        });
        (row.line, account)
    });
    Ok(lines.collect())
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
    update: bool,
) -> Result<(usize, usize)> {
    let progress = progress_bar(if secrets.is_empty() { "checking" } else { "storing" }, lines.len());
    let (mut added, mut errors) = (0, Vec::new());
    for (index, (line, account)) in lines.iter().enumerate() {
        let account = account.as_ref().map_err(|problem| Error::Invalid(problem.clone()));
        match account.and_then(|account| {
            store_account(store, realm, account, secrets.get(index).and_then(Option::as_ref), update)
        }) {
            Ok(is_new) => added += usize::from(is_new),
            Err(error @ Error::Unavailable(_)) => return Err(error),
            Err(error) => errors.push(format!("line {line}: {error}")),
        }
        progress.inc(1);
    }
    progress.finish_and_clear();
    if errors.is_empty() {
        return Ok((added, lines.len() - added));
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

/// Returns whether the account is new.
fn store_account(
    store: &mut Writer,
    realm: &Partition,
    account: &Account,
    secret: Option<&Prepared>,
    update: bool,
) -> Result<bool> {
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
        Some(old) if update => store.update(merged(old, account))?,
        Some(old) => {
            return Err(Error::Conflict(format!("{} exists already; --update would change it", old.described())));
        }
    };
    secret.map(|secret| store.store_credential(&stored.id, secret)).transpose()?;
    for (what, names) in [(Assignment::Role, &account.roles), (Assignment::Group, &account.groups)] {
        names.iter().try_for_each(|name| store.assign(&stored, what, name).map(drop))?;
    }
    Ok(is_new)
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
