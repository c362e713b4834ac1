//! `palisade import csv`: accounts from a spreadsheet.

mod columns;
mod dates;
mod headings;
mod lists;
mod row;
mod survey;
mod words;

use std::borrow::Cow;

use self::columns::{Choice, Columns};
use self::dates::DateFormat;
use self::headings::{Field, login_rank};
use self::survey::Survey;
use super::accounts::{Account, Line, Listing, Summary, Target, store_all};
use super::table::Table;
use crate::base::config::Limits;
use crate::base::text;
use crate::db::{Error, Result};
use crate::identity::IdentityManager;
use crate::node::Node;

#[derive(Default)]
pub(crate) struct CsvOptions<'a> {
    pub(crate) encoding: Option<&'a str>,
    pub(crate) ignored_columns: &'a [String],
    /// Each is `HEADER=FIELD`.
    pub(crate) columns: &'a [String],
    pub(crate) date_format: Option<&'a str>,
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
    columns: Columns,
    survey: Survey,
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
        let choices = Choice::all(options).map_err(Error::Invalid)?;
        let dates =
            options.date_format.map_or(Ok(DateFormat::Unknown), DateFormat::of_option).map_err(Error::Invalid)?;
        let table = find_table(decoded, &choices, limits).map_err(Error::Invalid)?;
        let in_header = |problem| Error::Invalid(problem).within(format_args!("line {}", table.header.line));
        let mut columns = Columns::read(&table.header.cells, &choices, &dates).map_err(in_header)?;
        let mut survey = Survey::new(&columns);
        let mut rows = 0;
        for row in table.rows() {
            rows += 1;
            if rows > limits.import_items {
                return Err(Error::Invalid(limits.too_many_items("rows")));
            }
            survey.add(&mut columns, &row?)?;
        }
        survey.check(&columns).map_err(in_header)?;
        Ok(Self { table, columns, len: rows - survey.others, survey })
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
        let listing = Listing { lines: &lines, count: self.len, has_new_passwords: self.columns.has(&Field::Password) };
        let mut summary =
            store_all(node, manager, &listing, target, |store| self.survey.check_rights(store, target.realm))?;
        summary.left_out.extend(self.survey.left_out(&self.columns));
        Ok(summary)
    }

    fn lines(&self) -> impl Iterator<Item = Line> + Send {
        let people = self.table.rows().map_while(Result::ok).filter(|row| self.columns.is_person(&row.cells));
        people.map(|row| (row.line, self.columns.account(&row.cells)))
    }
}

/// The header is the row that names the login.
fn find_table<'a>(text: Cow<'a, str>, choices: &[Choice], limits: &'a Limits) -> Result<Table<'a>, String> {
    if let Some(login) = choices.iter().find(|choice| choice.is_login()) {
        return Table::find(text, limits, |heading| login.is_for(heading)).ok_or_else(|| login.not_found());
    }
    // Below a header that has only addresses, a person called User must not be taken for it.
    let is_key = |heading: &str| login_rank(heading).is_some() || Field::of_heading(heading) == Field::Email;
    let table = Table::find(text, limits, is_key);
    table.ok_or_else(|| {
        "there is no header row with a column named login; if it has another name, give --column HEADER=login".into()
    })
}
