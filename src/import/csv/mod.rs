//! `palisade import csv`: accounts from a spreadsheet.

mod columns;

use self::columns::Column;
use super::accounts::{Account, Line, Summary, Target, store_all};
use super::table;
use crate::db::{Error, Result};
use crate::identity::IdentityManager;
use crate::text;

pub(crate) struct CsvOptions<'a> {
    pub(crate) encoding: Option<&'a str>,
    pub(crate) ignored_columns: &'a [String],
}

pub(crate) fn import_csv(
    manager: &IdentityManager,
    bytes: &[u8],
    options: &CsvOptions,
    target: &Target,
) -> Result<Summary> {
    Sheet::read(bytes, options)?.store(manager, target)
}

/// A file that has been read.
pub(crate) struct Sheet(Vec<Line>);

impl Sheet {
    pub(crate) fn read(bytes: &[u8], options: &CsvOptions) -> Result<Self> {
        read(bytes, options).map(Self)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// How its first rows were understood, without their passwords.
    pub(crate) fn sample(&self, count: usize) -> Vec<serde_json::Value> {
        let shown = |Account { identity, roles, groups, password, password_hash, .. }: &Account| {
            let name = Vec::from_iter([&identity.first_name, &identity.last_name].into_iter().flatten().cloned());
            serde_json::json!({
                "login": identity.name, "name": name.join(" "), "email": identity.email, "roles": roles, "groups": groups,
                "has_password": password.is_some() || password_hash.is_some(),
            })
        };
        self.0.iter().filter_map(|(_, account)| account.as_ref().ok()).take(count).map(shown).collect()
    }

    pub(crate) fn store(self, manager: &IdentityManager, target: &Target) -> Result<Summary> {
        store_all(manager, self.0, target, |_| Ok(()))
    }
}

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

    // A header that is repeated, as when files are joined, is no account.
    let rows = rows.into_iter().filter(|row| row.cells != header.cells);
    Ok(rows.map(|row| (row.line, Account::read(&columns, &row.cells))).collect())
}
