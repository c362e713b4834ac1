//! `palisade import csv`: accounts from a spreadsheet.

mod columns;

use self::columns::Column;
use super::accounts::{Account, Line, Listing, Summary, Target, store_all};
use super::table::Table;
use crate::base::config::Limits;
use crate::base::text;
use crate::db::{Error, Result};
use crate::identity::IdentityManager;
use crate::node::Node;

pub(crate) struct CsvOptions<'a> {
    pub(crate) encoding: Option<&'a str>,
    pub(crate) ignored_columns: &'a [String],
}

pub(crate) fn import_csv(
    node: &Node,
    manager: &IdentityManager,
    bytes: &[u8],
    options: &CsvOptions,
    target: &Target,
) -> Result<Summary> {
    Sheet::read(bytes, options, &node.settings().limits)?.store(node, manager, target)
}

/// A file that has been read through.
pub(crate) struct Sheet<'a> {
    table: Table<'a>,
    columns: Vec<Column>,
    len: usize,
}

impl<'a> Sheet<'a> {
    pub(crate) fn read(bytes: &'a [u8], options: &CsvOptions, limits: &'a Limits) -> Result<Self> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(Error::Invalid("this is a workbook or an archive; save the sheet as CSV".into()));
        }
        let decoded = text::decode(bytes, options.encoding);
        let decoded = decoded.map_err(|error| {
            Error::Invalid(format!("{error}, or name its code page, as in --encoding windows-1252"))
        })?;
        let table = Table::find(decoded, limits, |heading| Column::named(heading) == Some(Column::Login));
        let table = table.ok_or_else(|| Error::Invalid("there is no header row with a column named login".into()))?;
        let columns = Column::all(&table.header.cells, options.ignored_columns)
            .map_err(|error| error.within(format_args!("line {}", table.header.line)))?;
        let len = table.rows().take(limits.import_items + 1).try_fold(0, |count, row| row.map(|_| count + 1))?;
        if len > limits.import_items {
            return Err(Error::Invalid(limits.too_many_items("rows")));
        }
        Ok(Self { table, columns, len })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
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
        self.lines().filter_map(|(_, account)| account.ok()).take(count).map(|account| shown(&account)).collect()
    }

    pub(crate) fn store(self, node: &Node, manager: &IdentityManager, target: &Target) -> Result<Summary> {
        let lines = || Box::new(self.lines()) as _;
        let has_new_passwords = self.columns.contains(&Column::Password);
        store_all(node, manager, &Listing { lines: &lines, count: self.len, has_new_passwords }, target, |_| Ok(()))
    }

    fn lines(&self) -> impl Iterator<Item = Line> + Send {
        self.table.rows().map_while(Result::ok).map(|row| (row.line, Account::read(&self.columns, &row.cells)))
    }
}
