//! Regular expressions in a configuration, with bounds on what they may cost.

use std::cell::Cell;

use fancy_regex::{Expr, Regex, RegexBuilder};
use serde::Deserialize;
use utoipa::ToSchema;

/// The sizes to which an expression is compiled, each with what it takes from a budget.
const SIZES: [(usize, usize); 2] = [(16 << 10, 1), (1 << 20, 20)];
const START: &str = r"\A(?s:";
const BUDGET: usize = 500;
const TOO_MANY: &str = "only an administrator may use so many regular expressions, or such large ones";

thread_local! {
    /// Patterns are compiled as they are deserialized, where no argument can reach them.
    static LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// A regular expression that must match a whole text. As in Java, it may look around and refer back.
#[derive(Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
pub(crate) struct Pattern(Regex);

/// A pattern took too many steps, so it is not known whether it matches. The request is refused.
pub(crate) struct TooComplex;

/// While it lives, this thread compiles only so much. One that begins within another shares that one's budget.
pub(crate) struct PatternBudget {
    is_outermost: bool,
}

/// A regular expression that may match any part of a text.
pub(crate) fn regex(source: &str) -> Result<Regex, String> {
    let mut problem = String::new();
    for (size, cost) in SIZES.into_iter().skip(usize::from(LEFT.get().is_none())) {
        if let Some(left) = LEFT.get() {
            LEFT.set(Some(left.checked_sub(cost).ok_or(TOO_MANY)?));
        }
        match RegexBuilder::new(source).backtrack_limit(100_000).delegate_size_limit(size).build() {
            Ok(regex) => return Ok(regex),
            Err(error) => problem = not_a_regex(error),
        }
    }
    Err(problem)
}

fn not_a_regex(error: fancy_regex::Error) -> String {
    format!("it is not a regular expression: {error}")
}

impl Pattern {
    pub(crate) fn matches(&self, text: &str) -> Result<bool, TooComplex> {
        self.0.is_match(text).map_err(|_| TooComplex)
    }

    /// What a group took, if the text matches.
    pub(crate) fn group<'t>(&self, text: &'t str, group: usize) -> Result<Option<&'t str>, TooComplex> {
        let captures = self.0.captures(text).map_err(|_| TooComplex)?;
        Ok(captures.and_then(|captures| Some(captures.get(group)?.as_str())))
    }

    /// Whether the expression is written with this text at its start.
    pub(crate) fn begins_with(&self, text: &str) -> bool {
        let source = self.0.as_str().strip_prefix(START).unwrap_or_default();
        source.trim_start_matches("(?i)").trim_start_matches('^').replace(r"\/", "/").starts_with(text)
    }

    pub(crate) fn has_group(&self, group: usize) -> bool {
        group < self.0.captures_len()
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    /// It is first read alone, so that a stray `)` cannot undo the anchors. A `.` takes a line break too.
    fn try_from(source: String) -> Result<Self, String> {
        if source.is_empty() {
            return Err("it is empty".into());
        }
        Expr::parse_tree(&source).map_err(not_a_regex)?;
        regex(&format!(r"{START}{source})\z")).map(Self)
    }
}

impl PatternBudget {
    pub(crate) fn begin() -> Self {
        Self { is_outermost: LEFT.replace(LEFT.get().or(Some(BUDGET))).is_none() }
    }

    /// In small expressions.
    pub(crate) fn used(&self) -> usize {
        BUDGET - LEFT.get().unwrap_or(BUDGET)
    }
}

impl Drop for PatternBudget {
    fn drop(&mut self) {
        LEFT.set(LEFT.get().filter(|_| !self.is_outermost));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_the_whole_text_or_gives_up() {
        let matches = |pattern: &str, text: &str| Pattern::try_from(pattern.to_owned()).unwrap().matches(text).ok();
        assert_eq!(matches("/a|/b", "/a/x"), Some(false));
        assert_eq!(matches("/admin/.*", "/admin/\n"), Some(true));
        assert_eq!(matches("/(?!public).*", "/private"), Some(true));
        assert_eq!(matches("(a|aa|(?=a)a)*\\1b", &"a".repeat(60)), None);
        assert!(Pattern::try_from("/a)|(".to_owned()).is_err());
    }

    #[test]
    fn a_budget_counts_large_expressions_for_more_and_ends_with_its_owner() {
        let budget = PatternBudget::begin();
        (0..BUDGET - 22).for_each(|_| drop((PatternBudget::begin(), regex("a").unwrap())));
        assert!(regex(r"\w+/\w+").is_ok() && regex("a").is_ok());
        assert_eq!(regex("a").err().unwrap(), TOO_MANY);
        drop(budget);
        assert!(regex("a").is_ok());
    }
}
