//! A table as spreadsheets save it: any usual separator, perhaps a title above the header, perhaps empty rows.

use std::borrow::Cow;
use std::io::{self, Read};

use csv::StringRecord;

use crate::base::config::Limits;
use crate::db::{Error, Result};

/// How far down the header is looked for.
const MOST_TITLE_ROWS: usize = 20;

/// Its rows are read from the text each time that they are needed, so that it costs no more than the text.
pub(super) struct Table<'a> {
    pub(super) header: Row,
    text: Cow<'a, str>,
    separator: u8,
    limits: &'a Limits,
}

pub(super) struct Row {
    /// The line of the file on which the row begins.
    pub(super) line: usize,
    pub(super) cells: StringRecord,
}

impl<'a> Table<'a> {
    /// The header is the first row of which `is_key` accepts a cell.
    ///
    /// A title of one cell, such as "Users", does not count if a wider row also qualifies.
    pub(super) fn find(mut text: Cow<'a, str>, limits: &'a Limits, is_key: impl Fn(&str) -> bool) -> Option<Self> {
        for line_end in ["\r\n", "\r"] {
            if text.contains(line_end) {
                text = text.replace(line_end, "\n").into();
            }
        }
        let candidates = b",;\t|".iter().flat_map(|&separator| {
            let top = rows(&text, separator, limits).take(MOST_TITLE_ROWS).map_while(Result::ok);
            top.filter(|row| row.cells.iter().any(&is_key)).map(move |row| (separator, row))
        });
        let (separator, mut header) = candidates.min_by_key(|(_, row)| (row.filled() == 1, row.line))?;
        if header.cells.len() > 1 && header.cells.iter().skip(1).all(|cell| cell.starts_with(' ')) {
            text = without_leading_spaces(&text, separator.into()).into();
            let top = rows(&text, separator, limits).take(MOST_TITLE_ROWS);
            header = top.map_while(Result::ok).find(|row| row.line == header.line).unwrap_or(header);
        }
        Some(Self { header, text, separator, limits })
    }

    /// The rows below the header that have something in them. The header again, as when files are joined, is none.
    pub(super) fn rows(&self) -> impl Iterator<Item = Result<Row>> + Send {
        let is_data = |row: &Row| row.line > self.header.line && row.filled() > 0 && row.cells != self.header.cells;
        rows(&self.text, self.separator, self.limits).filter(move |row| row.as_ref().map_or(true, is_data))
    }
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }
}

/// For a file typed as `a, "b, c"`. The reader would take a quotation mark after a space as part of the value.
fn without_leading_spaces(text: &str, separator: char) -> String {
    let mut at_start = true;
    let mut is_quoted = false;
    let mut in_quotes = false;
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

fn rows<'a>(text: &'a str, separator: u8, limits: &'a Limits) -> impl Iterator<Item = Result<Row>> + Send {
    let source = Rationed { rest: text.as_bytes(), left: 0 };
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(source);
    let mut start = 0;
    let mut line = 1;
    std::iter::from_fn(move || {
        let empty_lines = text.get(start..)?.bytes().take_while(|byte| *byte == b'\n').count();
        let begins = line + empty_lines;
        reader.get_mut().left = empty_lines + limits.message_size.0;
        let mut cells = StringRecord::new();
        match reader.read_record(&mut cells) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(_) => {
                let problem = limits.too_large("this row");
                return Some(Err(Error::Invalid(format!(
                    "line {begins}: {problem}; is a quotation mark never closed?"
                ))));
            }
        }
        let end = reader.position().byte() as usize;
        let source = text.get(start..end).unwrap_or_default();
        start = end;
        line += source.matches('\n').count();
        // The reader would take the rest of the file as one cell.
        if source.trim_matches('\n').contains('\n') && source.matches('"').count() % 2 == 1 {
            return Some(Err(Error::Invalid(format!("line {begins}: a quotation mark is never closed"))));
        }
        Some(Ok(Row { line: begins, cells }))
    })
}

/// Fails when the reader asks for more than is left for one row, which takes many times its size in memory.
struct Rationed<'a> {
    rest: &'a [u8],
    left: usize,
}

impl Read for Rationed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 && !self.rest.is_empty() {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let count = self.rest.read(buffer)?;
        self.left = self.left.saturating_sub(count);
        Ok(count)
    }
}
