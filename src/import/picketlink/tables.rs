//! Reading whole tables of the simple schema, however the JPA provider spelled their names.

use std::cell::RefCell;
use std::collections::HashMap;

use jiff::tz::TimeZone;

use crate::base::clock::Timestamp;
use crate::base::config::Settings;
use crate::base::text::{parse_bool, quoted};
use crate::db::{Error, Outside, Result};

pub(super) struct Tables {
    database: Outside,
    zone: TimeZone,
    /// The tables that were looked for and not found.
    pub(super) missing: RefCell<Vec<String>>,
}

/// Its columns' names are in lower case, without underscores.
pub(super) struct Row(HashMap<String, Option<String>>);

impl Tables {
    pub(super) fn open(url: &str, zone: Option<&str>, settings: &Settings) -> Result<Self> {
        let named = |name| TimeZone::get(name).map_err(|_| format!("the time zone {} is not known", quoted(name)));
        let zone = zone.map_or(Ok(TimeZone::UTC), named).map_err(Error::Invalid)?;
        let database = Outside::new(url, settings).map_err(Error::Invalid)?;
        database.diagnose()?;
        Ok(Self { database, zone, missing: RefCell::default() })
    }

    /// `columns` are those that it must have, with spaces between them.
    pub(super) fn required(&self, table: &str, columns: &str) -> Result<Vec<Row>> {
        let missing = || Error::Invalid(format!("there is no table {table}; only the simple schema can be read"));
        self.find(table, "*", columns)?.ok_or_else(missing)
    }

    /// An application need not map the entities that it does not use.
    pub(super) fn optional(&self, table: &str, columns: &str) -> Result<Vec<Row>> {
        Ok(self.find(table, "*", columns)?.unwrap_or_default())
    }

    /// How many rows an optional table has.
    pub(super) fn count(&self, table: &str) -> Result<u64> {
        let rows = self.find(table, "count(*) AS total", "total")?.unwrap_or_default();
        Ok(rows.first().and_then(|row| row.text("total").parse().ok()).unwrap_or(0))
    }

    /// SQLite's driver writes milliseconds, and PostgreSQL's the JVM's local time.
    pub(super) fn time(&self, row: &Row, column: &str) -> Result<Option<Timestamp>> {
        let parse = |text: &str| match (text.parse::<i64>(), text.parse::<jiff::civil::DateTime>()) {
            (Ok(millis), _) => Ok(Timestamp::from_micros(millis.saturating_mul(1000))),
            (_, Ok(local)) if text.parse::<jiff::Timestamp>().is_err() => match self.zone.to_timestamp(local) {
                Ok(time) => Ok(Timestamp::from_micros(time.as_microsecond())),
                Err(_) => text.parse(),
            },
            _ => text.parse(),
        };
        row.get(column).map(parse).transpose().map_err(|problem| row.invalid(column, &problem))
    }

    fn find(&self, table: &str, select: &str, columns: &str) -> Result<Option<Vec<Row>>> {
        for name in [table.to_owned(), snake_case(table), format!("\"{table}\"")] {
            let rows = match self.database.rows(&format!("SELECT {select} FROM {name}"), &[]) {
                Ok(rows) => rows,
                Err(problem) if is_missing_table(&problem) => continue,
                Err(problem) => return Err(Error::Invalid(format!("cannot read {table}: {problem}"))),
            };
            let row = |row: Vec<(String, _)>| Row(row.into_iter().map(|(name, value)| (key(&name), value)).collect());
            let rows: Vec<Row> = rows.into_iter().map(row).collect();
            let is_missing = |column: &&str| rows.first().is_some_and(|row| !row.0.contains_key(&key(column)));
            return match columns.split(' ').find(is_missing) {
                Some(column) => Err(Error::Invalid(format!("the table {table} has no column {column}"))),
                None => Ok(Some(rows)),
            };
        }
        self.missing.borrow_mut().push(table.into());
        Ok(None)
    }
}

impl Row {
    /// None if it is null or empty.
    pub(super) fn get(&self, column: &str) -> Option<&str> {
        self.0.get(&key(column))?.as_deref().filter(|value| !value.is_empty())
    }

    pub(super) fn text(&self, column: &str) -> &str {
        self.get(column).unwrap_or_default()
    }

    pub(super) fn flag(&self, column: &str) -> Result<bool> {
        match self.text(column) {
            "t" => Ok(true),
            "f" => Ok(false),
            other => parse_bool(other).map_err(|problem| self.invalid(column, &problem)),
        }
    }

    fn invalid(&self, column: &str, problem: &str) -> Error {
        Error::Invalid(format!("{column} of the row {}: {problem}", quoted(self.text("id"))))
    }
}

/// The rows by the value of a column.
pub(super) fn by<'r>(rows: &'r [Row], column: &str) -> HashMap<&'r str, Vec<&'r Row>> {
    let mut found = HashMap::<_, Vec<_>>::new();
    rows.iter().for_each(|row| found.entry(row.text(column)).or_default().push(row));
    found
}

fn is_missing_table(problem: &str) -> bool {
    problem.starts_with("no such table") || (problem.starts_with("relation ") && problem.contains("does not exist"))
}

fn key(column: &str) -> String {
    column.replace('_', "").to_ascii_lowercase()
}

/// As Hibernate's naming strategies do it: a break goes only between a lower-case letter and a capital.
fn snake_case(name: &str) -> String {
    let breaks = std::iter::once(false).chain(name.chars().map(|c| c.is_ascii_lowercase()));
    let parts = name.chars().zip(breaks).flat_map(|(c, after)| [(after && c.is_uppercase()).then_some('_'), Some(c)]);
    parts.flatten().collect::<String>().to_ascii_lowercase()
}
