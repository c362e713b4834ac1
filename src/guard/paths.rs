//! The ways in which a backend may read a path.
//!
//! Servers differ on encoded slashes, `;` parameters and doubled slashes, and we cannot know which one is behind us.
//! So a rule must hold for every reading.

use percent_encoding::percent_decode_str;

/// Every reading of one path. Most paths have only one.
pub(crate) struct Paths(Vec<String>);

pub(crate) struct Reading<'p> {
    pub(crate) path: &'p str,
    /// It is the path without its last slash, which counts only for a rule that names it so.
    pub(crate) only_if_named: bool,
}

impl Paths {
    /// None if a reading has a `..` segment, which could lead anywhere.
    pub(crate) fn of(raw: &str) -> Option<Self> {
        let mut all = vec![if raw.is_empty() { "/" } else { raw }.to_owned()];
        if raw.contains(['%', ';', '\\']) || raw.contains("//") || raw.contains("/.") {
            maybe(&mut all, &[without_parameters, |path| path.replace("%2F", "%252F").replace("%2f", "%252f")]);
            all = all.iter().map(|path| decoded(path)).collect();
            maybe(
                &mut all,
                &[decoded, |path| path.replace('\\', "/"), without_parameters, cut_short, without_empty_segments],
            );
        }
        let climbs = |path: &String| {
            path.split('/').any(|segment| segment.split(['?', '#', '\0']).next().map(str::trim_ascii) == Some(".."))
        };
        (!all.iter().any(climbs)).then_some(Self(all))
    }

    pub(crate) fn readings(&self) -> impl Iterator<Item = Reading<'_>> {
        self.0.iter().flat_map(|path| {
            let shorter = path.strip_suffix('/').filter(|shorter| !shorter.is_empty());
            let shorter = shorter.map(|path| Reading { path, only_if_named: true });
            [Reading { path, only_if_named: false }].into_iter().chain(shorter)
        })
    }
}

/// Adds what each of the steps makes of each reading, since a backend may take it or not.
fn maybe(all: &mut Vec<String>, steps: &[fn(&str) -> String]) {
    for step in steps {
        all.extend(all.iter().map(|path| step(path)).collect::<Vec<_>>());
        all.sort_unstable();
        all.dedup();
    }
}

fn decoded(path: &str) -> String {
    percent_decode_str(path).decode_utf8_lossy().into_owned()
}

/// As servlet containers do.
fn without_parameters(path: &str) -> String {
    path.split('/').map(|segment| segment.split(';').next().unwrap_or_default()).collect::<Vec<_>>().join("/")
}

/// As a second proxy does with a decoded path, and C with a NUL.
fn cut_short(path: &str) -> String {
    path.split(['?', '#', '\0']).next().unwrap_or_default().into()
}

fn without_empty_segments(path: &str) -> String {
    let kept: String = path.split('/').filter(|it| !["", "."].contains(it)).flat_map(|it| ["/", it]).collect();
    if kept.is_empty() || path.ends_with('/') || path.ends_with("/.") { kept + "/" } else { kept }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn reads_as(raw: &str, wanted: &str) -> bool {
        Paths::of(raw).unwrap().readings().any(|reading| reading.path == wanted)
    }

    #[test]
    fn no_spelling_of_a_parent_segment_passes() {
        for path in
            ["/..", "/a/../b", "/%2e%2E/b", "/..%2fb", "/..;x=1/b", "/a\\..\\b", "/%252e%252e/b", "/..%20/b", "/..%00"]
        {
            assert!(Paths::of(path).is_none(), "{path}");
        }
        assert!(Paths::of("/a..b/.../c.txt/./%2F").is_some());
    }

    #[test]
    fn a_plain_path_has_one_reading_and_an_encoded_slash_two() {
        assert_eq!(Paths::of("").unwrap().0, ["/"]);
        assert_eq!(Paths::of("/a%20b/c").unwrap().0, ["/a b/c"]);
        assert_eq!(Paths::of("/a%2Fb").unwrap().0, ["/a%2Fb", "/a/b"]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() })]
        #[test]
        fn every_disguise_of_a_path_is_seen_through(
            first in "(/|//|/\\./|/;x/|/%2e/|/%2F)", name in "(admin|%61dmin|%2561dmin|admin;v=1|admin%3Bv)",
            slash in "(/|//|%2f|%5C|\\\\|/\\./|%252F)", end in "(|/|;x|/\\.|%00.png|%3Fx)",
        ) {
            let raw = format!("{first}{name}{slash}users{end}");
            prop_assert!(reads_as(&raw, "/admin/users"), "{}", raw);
        }
    }
}
