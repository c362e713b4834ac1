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
    store_all(manager, read(bytes, options)?, target, |_| Ok(()))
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
