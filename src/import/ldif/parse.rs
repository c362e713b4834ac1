//! LDIF (RFC 2849): folded lines, comments and base64 values.

use crate::identity::Record;
use crate::text::from_base64;

pub(super) struct Entry {
    /// The line of its `dn`.
    pub(super) line: usize,
    pub(super) record: Record,
    /// Attributes whose value is given as a URL. Those are never fetched.
    pub(super) by_url: Vec<String>,
}

/// An error has the line, but never quotes it: it may hold a password.
pub(super) fn parse(text: &str) -> Result<Vec<Entry>, String> {
    let lines = unfold(text);
    let blocks = lines.split(|(_, line)| line.trim().is_empty());
    blocks.filter_map(|block| entry(block).transpose()).collect()
}

/// Each logical line with the number of its first physical one.
fn unfold(text: &str) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    for (index, line) in text.replace("\r\n", "\n").split(['\r', '\n']).enumerate() {
        match (line.strip_prefix(' ').filter(|more| !more.is_empty()), lines.last_mut()) {
            (Some(more), Some((_, last))) if !last.trim().is_empty() => last.push_str(more),
            _ => lines.push((index + 1, line.to_owned())),
        }
    }
    lines.retain(|(_, line)| !line.starts_with('#'));
    lines
}

/// None for a block that is no entry: the version, or what `ldapsearch` prints about the search.
fn entry(block: &[(usize, String)]) -> Result<Option<Entry>, String> {
    let (mut dn, mut values, mut by_url) = (None, Vec::new(), Vec::new());
    for (number, line) in block {
        let wrong = |problem: &str| format!("line {number}: {problem}");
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
        match (name.to_ascii_lowercase().as_str(), &dn) {
            ("dn", None) => dn = Some((*number, String::from_utf8(value).map_err(|_| wrong("the DN is not UTF-8"))?)),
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
            (name, _) => values.push((name.split(";range=").next().unwrap_or(name).to_owned(), vec![value])),
        }
    }
    Ok(dn.map(|(line, dn)| Entry { line, record: Record::new(dn.trim().into(), values), by_url }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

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
            let line = if encoded { format!("cn:: {}", crate::text::to_base64(&value)) } else { format!("cn: {value}") };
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
