//! The patterns of a search's `like`, which apiman hands to SQL.

use std::collections::HashMap;

/// The characters of a pattern, but for those that stand for any text.
pub(super) const LONGEST: usize = 127;

/// `*` and `%` stand for any text, and `_` for one character. After a `\` each stands for itself. Case does not count.
///
/// Bit `n` of a mask is about the pattern's character `n`. So all ways to match are followed at once, and no pattern
/// costs more than one pass over the text.
#[derive(Default)]
pub(super) struct Like {
    literals: HashMap<char, u128>,
    any_character: u128,
    any_text_before: u128,
    length: usize,
    /// What every match begins with.
    pub(super) prefix: String,
}

impl Like {
    /// None if it is too long.
    pub(super) fn new(pattern: &str) -> Option<Self> {
        let mut like = Self::default();
        let mut characters = folded(pattern);
        while let Some(next) = characters.next() {
            let bit = 1 << like.length;
            match next {
                '*' | '%' => {
                    like.any_text_before |= bit;
                    continue;
                }
                '_' => like.any_character |= bit,
                '\\' => like.add_literal(characters.next().unwrap_or('\\'), bit),
                literal => like.add_literal(literal, bit),
            }
            like.length += 1;
            if like.length > LONGEST {
                return None;
            }
        }
        Some(like)
    }

    pub(super) fn matches(&self, text: &str) -> bool {
        // Bit `n` says that the text so far can be the pattern's first `n` characters.
        let mut reached: u128 = 1;
        for character in folded(text) {
            let fits = self.literals.get(&character).unwrap_or(&0) | self.any_character;
            reached = ((reached & fits) << 1) | (reached & self.any_text_before);
            if reached == 0 {
                return false;
            }
        }
        reached >> self.length == 1
    }

    fn add_literal(&mut self, character: char, bit: u128) {
        *self.literals.entry(character).or_default() |= bit;
        if self.any_character == 0 && self.any_text_before == 0 {
            self.prefix.push(character);
        }
    }
}

fn folded(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(char::to_lowercase)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(20), failure_persistence: None, ..Config::default() })]
        #[test]
        fn sqlite_agrees(pattern in r"([abA%_*]|\\[%_a\\]){0,5}", text in r"[abB%_\\]{0,4}") {
            use diesel::prelude::*;
            use diesel::sql_types::Text;
            let mut sqlite = SqliteConnection::establish(":memory:").unwrap();
            let question = text.as_str().into_sql::<Text>().like(pattern.replace('*', "%")).escape('\\');
            let expected: bool = diesel::select(question).get_result(&mut sqlite).unwrap();
            let like = Like::new(&pattern).unwrap();
            prop_assert_eq!(like.matches(&text), expected);
            prop_assert!(!expected || text.to_lowercase().starts_with(&like.prefix));
        }
    }

    #[test]
    fn the_longest_pattern_matches_and_a_longer_one_is_refused() {
        let longest = "é".repeat(LONGEST);
        assert!(Like::new(&format!("*{longest}*")).unwrap().matches(&"É".repeat(LONGEST + 2)));
        assert!(Like::new(&format!("{longest}_")).is_none());
    }
}
