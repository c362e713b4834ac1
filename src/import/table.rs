//! A table as spreadsheets save it: any usual separator, perhaps a title above the header, perhaps empty rows.

use crate::db::{Error, Result};

/// How far down the header is looked for.
const MOST_TITLE_ROWS: usize = 20;

pub(super) struct Row {
    /// The line of the file on which the row begins.
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

/// Returns the header and the rows below it. The header is the first row of which `is_key` accepts a cell.
///
/// A title of one cell, such as "Users", does not count if a wider row also qualifies.
pub(super) fn read(text: &str, is_key: impl Fn(&str) -> bool) -> Result<Option<(Row, Vec<Row>)>> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let is_header = |row: &Row| row.cells.iter().any(|cell| is_key(cell));
    let filled = |row: &Row| row.cells.iter().filter(|cell| !cell.trim().is_empty()).count();
    let candidates = b",;\t|".iter().flat_map(|&separator| {
        let top = rows(&text, separator).take(MOST_TITLE_ROWS).map_while(Result::ok);
        top.filter(is_header).map(move |row| (separator, row))
    });
    let Some((separator, header)) = candidates.min_by_key(|(_, row)| (filled(row) == 1, row.line)) else {
        return Ok(None);
    };
    let is_spaced = header.cells.len() > 1 && header.cells.iter().skip(1).all(|cell| cell.starts_with(' '));
    let text = if is_spaced { without_leading_spaces(&text, separator.into()) } else { text };
    let header = rows(&text, separator).map_while(Result::ok).find(|row| row.line == header.line).unwrap_or(header);
    let is_data = |row: &Result<Row>| row.as_ref().map_or(true, |row| row.line > header.line && filled(row) > 0);
    let below = rows(&text, separator).filter(is_data).collect::<Result<_>>()?;
    Ok(Some((header, below)))
}

/// For a file typed as `a, "b, c"`. The reader would take a quotation mark after a space as part of the value.
fn without_leading_spaces(text: &str, separator: char) -> String {
    let (mut at_start, mut is_quoted, mut in_quotes) = (true, false, false);
    let keep = |&c: &char| {
        if at_start && c == ' ' {
            return false;
        }
        is_quoted = if at_start { c == '"' } else { is_quoted };
        in_quotes ^= is_quoted && c == '"';
        at_start = !in_quotes && (c == separator || c == '\n');
        true
    };
    text.chars().filter(keep).collect()
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Result<Row>> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut record, mut start, mut line) = (csv::StringRecord::new(), 0, 1);
    std::iter::from_fn(move || {
        match reader.read_record(&mut record) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(error) => return Some(Err(Error::Invalid(error.to_string()))),
        }
        let end = reader.position().byte() as usize;
        let source = text.get(start..end).unwrap_or_default();
        let begins = line + source.bytes().take_while(|byte| *byte == b'\n').count();
        (start, line) = (end, line + source.matches('\n').count());
        // The reader would take the rest of the file as one cell.
        if source.trim_matches('\n').contains('\n') && source.matches('"').count() % 2 == 1 {
            return Some(Err(Error::Invalid(format!("line {begins}: a quotation mark is never closed"))));
        }
        Some(Ok(Row { line: begins, cells: record.iter().map(str::to_owned).collect() }))
    })
}
