//! LDIF (RFC 2849): folded lines, comments and base64 values.

use std::borrow::Cow;

use crate::base::config::Limits;
use crate::base::text::from_base64;
use crate::identity::Record;

/// The options by which an export of a 389 DS replica says when a value was changed.
const CHANGE_NUMBERS: [&str; 4] = ["adcsn-", "mdcsn-", "vdcsn-", "vucsn-"];

/// In one entry. Each takes many times the room of its line, and no schema has a quarter as many.
const MOST_ATTRIBUTES: usize = 16_384;

pub(super) struct Entry {
    /// The line of its `dn`.
    pub(super) line: usize,
    pub(super) record: Record,
    /// Attributes whose value is given as a URL. Those are never fetched.
    pub(super) by_url: Vec<String>,
}

/// One entry at a time. An error has the line, but never quotes it: it may hold a password.
pub(super) fn entries<'a>(text: &'a str, limits: &'a Limits) -> impl Iterator<Item = Result<Entry, String>> + Send {
    let mut lines = unfold(text).filter(|(_, line)| !line.starts_with('#')).peekable();
    std::iter::from_fn(move || {
        while lines.peek().is_some() {
            let block = lines.by_ref().take_while(|(_, line)| !line.trim().is_empty());
            if let Some(found) = entry(block, limits).transpose() {
                return Some(found);
            }
        }
        None
    })
}

/// Each logical line with the number of its first physical one.
fn unfold(text: &str) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let physical = text.split('\n').flat_map(|line| line.strip_suffix('\r').unwrap_or(line).split('\r'));
    let mut lines = (1..).zip(physical).peekable();
    std::iter::from_fn(move || {
        let (number, first) = lines.next()?;
        let mut line = Cow::Borrowed(first);
        let is_blank = first.trim().is_empty();
        while let Some((_, more)) = lines.next_if(|(_, next)| !is_blank && next.len() > 1 && next.starts_with(' ')) {
            line.to_mut().push_str(more.get(1..).unwrap_or_default());
        }
        Some((number, line))
    })
}

/// None for a block that is no entry: the version, or what `ldapsearch` prints about the search.
fn entry<'a>(block: impl Iterator<Item = (usize, Cow<'a, str>)>, limits: &Limits) -> Result<Option<Entry>, String> {
    let mut first_line = None;
    let mut record = Record::default();
    let mut by_url = Vec::new();
    for (index, (number, line)) in block.enumerate() {
        let wrong = |problem: &str| format!("line {number}: {problem}");
        if index > limits.import_items {
            return Err(wrong(&limits.too_many_items("values in one entry")));
        }
        if record.names().len() + by_url.len() > MOST_ATTRIBUTES {
            return Err(wrong(&format!("this entry has more than {MOST_ATTRIBUTES} different attributes")));
        }
        let is_name =
            |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-.;=*_".contains(c));
        let (name, rest) =
            line.split_once(':').filter(|(name, _)| is_name(name)).ok_or_else(|| wrong("expected NAME: VALUE"))?;
        let value = match rest.split_at_checked(1) {
            Some((":", encoded)) => from_base64(encoded).ok_or_else(|| wrong("the value after :: is not base64"))?,
            Some(("<", _)) => {
                by_url.push(name.to_owned());
                continue;
            }
            _ => rest.trim_start_matches(' ').into(),
        };
        match (name.to_ascii_lowercase().as_str(), first_line) {
            ("dn", None) => {
                record.dn = std::str::from_utf8(&value).map_err(|_| wrong("the DN is not UTF-8"))?.trim().into();
                first_line = Some(number);
            }
            ("dn", Some(_)) => return Err(wrong("an empty line is missing before this entry")),
            ("result", None) if !value.starts_with(b"0 ") => {
                return Err(wrong("the search that made this file failed, so it is incomplete"));
            }
            ("version" | "search" | "result" | "ref" | "control" | "pagedresults", None) => {}
            (_, None) => return Err(wrong("an entry must begin with dn:")),
            ("changetype", _) if value.trim_ascii().eq_ignore_ascii_case(b"add") => {}
            ("changetype", _) => return Err(wrong("only entries can be imported, not changes to them")),
            (name, _) if name.contains(";range=") && !name.ends_with('*') => {
                return Err(wrong("this is only a part of the attribute's values"));
            }
            // A replica remembers the values that an entry once had.
            (name, _) if name.split(';').skip(1).any(|option| ["deleted", "deletedattribute"].contains(&option)) => {}
            (name, _) => record.add(&without_bookkeeping(name), [value]),
        }
    }
    Ok(first_line.map(|line| Entry { line, record, by_url }))
}

/// The name with only those options that make it another attribute, such as `lang-de`.
fn without_bookkeeping(name: &str) -> String {
    let is_bookkeeping =
        |part: &str| part.starts_with("range=") || CHANGE_NUMBERS.iter().any(|it| part.starts_with(it));
    let mut parts = name.split(';');
    let attribute = parts.next().unwrap_or_default().to_owned();
    parts.filter(|option| !is_bookkeeping(option)).fold(attribute, |name, option| name + ";" + option)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn parse(text: &str) -> Result<Vec<Entry>, String> {
        entries(text, &Limits::default()).collect()
    }

    #[test]
    fn broken_input_is_refused_by_line_without_being_quoted() {
        for (text, expected) in [
            ("dn: cn=a\nuserPassword secret", "line 2: expected NAME: VALUE"),
            ("dn: cn=a\ncn:: !secret", "line 2: the value after :: is not base64"),
            ("dn: cn=a\ndn: cn=b", "line 2: an empty line is missing"),
            ("cn: secret", "line 1: an entry must begin with dn"),
            ("dn: cn=a\nchangetype: delete", "line 2: only entries"),
            ("dn: cn=a\nmember;range=0-1499: cn=b", "line 2: this is only a part"),
            ("dn: cn=a\n\nsearch: 2\nresult: 4 Size limit exceeded", "line 4: the search that made this file failed"),
        ] {
            let error = parse(text).err().unwrap();
            assert!(error.starts_with(expected) && !error.contains("secret"), "{error}");
        }
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_value_is_the_same_however_it_is_folded(value in "[a-z#:é][a-z #:é]{0,20}", width in 1..30usize, encoded: bool, end in "\n|\r\n") {
            let line = if encoded { format!("cn:: {}", crate::base::text::to_base64(&value)) } else { format!("cn: {value}") };
            let pieces: Vec<String> = Vec::from_iter(line.chars()).chunks(width).map(String::from_iter).collect();
            let text = format!("version: 1{end}# a{end} comment{end}dn: cn=a{end}{}{end}", pieces.join(&format!("{end} ")));
            prop_assert_eq!(parse(&text).unwrap()[0].record.bytes("cn").unwrap().to_vec(), value.as_bytes());
        }

        #[test]
        fn any_text_is_read_or_refused_by_line(text in "(dn|cn|:|<| |\n|#|é|=){0,24}") {
            prop_assert!(parse(&text).map_or_else(|error| error.starts_with("line "), |entries| entries.iter().all(|entry| entry.line > 0)));
        }
    }
}
