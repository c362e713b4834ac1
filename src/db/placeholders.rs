//! The places in another application's query where values go, so that both databases bind them alike.
//!
//! To SQLite, `$2` is only a name, which gets the first value if it comes first in the text. Its `?2` is a number.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

/// What can hold a `$` or a `?` that is no placeholder, and then a placeholder.
static TOKEN: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let others = r#"[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|/\*.*?\*/|\w[\w$]*"#;
    Regex::new(&format!(r"(?s){others}|(?<place>[$?](?<number>[0-9]+)|\?)(?<cast>(?:::\w+(?:\([0-9, ]*\))?)*)")).ok()
});

struct Placeholder {
    place: Range<usize>,
    /// Where a cast such as `::text` or `::varchar(50)` ends.
    end: usize,
    /// None for a bare `?`.
    number: Option<usize>,
}

/// The numbers of the values that the query takes.
pub(super) fn numbers(query: &str) -> BTreeSet<usize> {
    find(query).iter().zip(1..).map(|(found, position)| found.number.unwrap_or(position)).collect()
}

/// The query with each placeholder as `mark` and its number.
pub(super) fn numbered(query: &str, mark: char) -> String {
    let mut result = String::new();
    let mut copied = 0;
    for (found, position) in find(query).into_iter().zip(1..) {
        result.push_str(query.get(copied..found.place.start).unwrap_or_default());
        result.push_str(&format!("{mark}{}", found.number.unwrap_or(position)));
        // SQLite has no such casts, and takes one for a part of the name.
        copied = if mark == '?' { found.end } else { found.place.end };
    }
    result + query.get(copied..).unwrap_or_default()
}

fn find(query: &str) -> Vec<Placeholder> {
    let tokens = TOKEN.iter().flat_map(|token| token.captures_iter(query));
    let placeholders = tokens.filter_map(|token| {
        let number = token.name("number").map(|digits| digits.as_str().parse().unwrap_or(0));
        Some(Placeholder { place: token.name("place")?.range(), end: token.name("cast")?.end(), number })
    });
    let mut all: Vec<Placeholder> = placeholders.collect();
    // Beside numbers, a bare `?` is PostgreSQL's operator for JSON.
    if all.iter().any(|found| found.number.is_some()) {
        all.retain(|found| found.number.is_some());
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_real_placeholders_are_numbered() {
        for (query, expected) in [
            ("b = $2 AND a = $1::text OR c = $2", "b = ?2 AND a = ?1 OR c = ?2"),
            (
                "a = ? /* $1? */ AND 'it''s $2?' <> a$1 -- ?\nAND b = ?",
                "a = ?1 /* $1? */ AND 'it''s $2?' <> a$1 -- ?\nAND b = ?2",
            ),
            ("(b = $2::varchar(50)) AND a = $1::numeric(9, 2)::text", "(b = ?2) AND a = ?1"),
            ("b = ?2 AND a = ?1", "b = ?2 AND a = ?1"),
        ] {
            assert_eq!(numbered(query, '?'), expected);
            assert_eq!(numbers(query), [1, 2].into());
        }
        assert_eq!(numbered("tags ? 'a' AND b = $1::int", '$'), "tags ? 'a' AND b = $1::int");
        assert_eq!(numbers("a = $1 -- AND b = $2"), [1].into());
    }
}
