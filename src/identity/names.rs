//! What names may look like, and when two are the same.

use std::sync::LazyLock;

use caseless::Caseless;
use regex::{Regex, RegexBuilder};
use unicode_normalization::UnicodeNormalization;

use crate::base::text::{is_xml_char, quoted};
use crate::db::{Error, Result, searchable};

/// In bytes, after folding. PostgreSQL cannot index much more.
const LONGEST_NAME: usize = 1024;

/// The form in which names are compared: without regard to case or Unicode normal form.
pub(crate) fn fold(name: &str) -> String {
    // Folding can make text eighteen times as long. What is too long to be a name becomes a key that nothing has.
    if name.len() > 4 * LONGEST_NAME {
        return searchable("\0");
    }
    if name.is_ascii() {
        return searchable(&name.to_ascii_lowercase());
    }
    // Unicode's compatibility caseless match, which needs both rounds.
    searchable(&name.nfd().default_case_fold().nfkd().default_case_fold().nfkd().collect::<String>())
}

/// Checks a name that people choose. Consumers trim what they read, so white space may not be at its ends.
pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    let invisible =
        |c| matches!(c, '\u{ad}' | '\u{200b}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}');
    let problem = if name.is_empty() {
        "is empty"
    } else if name.trim() != name {
        "begins or ends with white space"
    } else if name.len() > LONGEST_NAME || fold(name).len() > LONGEST_NAME {
        "is longer than 1024 bytes"
    } else if !name.chars().all(is_xml_char)
        || name.contains(invisible)
        || name.contains(|c| ('\u{7f}'..='\u{9f}').contains(&c))
    {
        "holds a control character or an invisible one"
    } else {
        return Ok(());
    };
    Err(Error::Invalid(format!("the {what} {} {problem}", quoted(name))))
}

/// Whether it may look like other text, or be taken for it by a database that ignores what is not printed.
pub(crate) fn has_hidden_characters(text: &str) -> bool {
    static HIDDEN: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]").ok());
    HIDDEN.as_ref().is_none_or(|hidden| hidden.is_match(text))
}

/// Checks a name that goes into URLs as it is.
pub(crate) fn check_id(what: &str, name: &str) -> Result<()> {
    let plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if plain && name.len() <= 64 && name.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return Ok(());
    }
    let rule = "must be up to 64 letters, digits and -_. and begin with a letter or digit";
    Err(Error::Invalid(format!("the {what} {} {rule}", quoted(name))))
}

/// A party's pattern for audiences, anchored at both ends.
pub(crate) fn audience_pattern(pattern: &str) -> Result<Regex> {
    let compile = |pattern: &str| RegexBuilder::new(pattern).size_limit(1 << 20).build();
    // It is compiled alone first, so that one like `a)|(b` cannot step out of the local_rows.
    compile(pattern).and(compile(&format!(r"\A(?:{pattern})\z"))).map_err(|error| {
        let error = error.to_string();
        Error::Invalid(format!("the pattern is not valid: {}", error.lines().last().unwrap_or_default()))
    })
}

/// Reads `developer [Acme]` as a role and its qualifier.
pub(super) fn split_qualifier(name: &str) -> (&str, Option<&str>) {
    let qualified = name.strip_suffix(']').and_then(|rest| rest.split_once(" ["));
    qualified.map_or((name, None), |(role, qualifier)| (role, Some(qualifier)))
}

/// A group's path with its leading slash, which people may leave out.
pub(crate) fn group_path(name: &str) -> String {
    format!("/{}", name.strip_prefix('/').unwrap_or(name))
}

pub(super) fn check_path(path: &str) -> Result<()> {
    check_name("group path", path)?;
    path.split('/').skip(1).try_for_each(|segment| check_name("group name", segment))?;
    if fold(path).matches('/').count() != path.matches('/').count() {
        return Err(Error::Invalid(format!("the group path {} holds a look-alike of /", quoted(path))));
    }
    Ok(())
}

/// The paths above `path`, nearest first.
pub(crate) fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    path.rmatch_indices('/').filter_map(|(at, _)| path.get(..at)).filter(|ancestor| !ancestor.is_empty())
}

/// Whether `path` is `top` or lies below it, by whole segments.
pub(super) fn is_within(path: &str, top: &str) -> bool {
    fold(path).strip_prefix(&fold(top)).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// The range of sort keys that begin with `prefix`.
pub(super) fn prefix_range(prefix: &str) -> (String, String) {
    (fold(prefix), format!("{}{}", fold(prefix), char::MAX))
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_that_is_too_long_for_a_name_is_not_folded() {
        assert_eq!(super::fold(&"\u{fdfa}".repeat(10_000)).len(), 1);
    }
}
