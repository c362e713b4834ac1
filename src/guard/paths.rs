//! The ways in which a backend may read a request's path and method.
//!
//! Servers differ on encoded slashes, `;` parameters, doubled slashes and overriding the method, and we cannot know
//! which one is behind us. So a rule must hold for every reading.

use actix_web::HttpRequest;
use actix_web::http::Method;
use percent_encoding::percent_decode_str;

use super::query;

/// In a query or a body, it names the method that a POST stands for.
pub(crate) const METHOD_PARAMETER: &str = "_method";

/// Of all readings together.
const MOST_BYTES: usize = 128 << 10;
const OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];

/// Those of HTTP and WebDAV, and those that Node.js, Rack, IIS and caches add.
const METHODS: [&str; 47] = [
    "ACL",
    "BAN",
    "BASELINE-CONTROL",
    "BIND",
    "CHECKIN",
    "CHECKOUT",
    "CONNECT",
    "COPY",
    "DELETE",
    "GET",
    "HEAD",
    "LABEL",
    "LINK",
    "LOCK",
    "M-SEARCH",
    "MERGE",
    "MKACTIVITY",
    "MKCALENDAR",
    "MKCOL",
    "MKREDIRECTREF",
    "MKWORKSPACE",
    "MOVE",
    "NOTIFY",
    "OPTIONS",
    "ORDERPATCH",
    "PATCH",
    "POST",
    "PROPFIND",
    "PROPPATCH",
    "PURGE",
    "PUT",
    "QUERY",
    "REBIND",
    "REPORT",
    "SEARCH",
    "SOURCE",
    "SUBSCRIBE",
    "TRACE",
    "TRACK",
    "UNBIND",
    "UNCHECKOUT",
    "UNLINK",
    "UNLOCK",
    "UNSUBSCRIBE",
    "UPDATE",
    "UPDATEREDIRECTREF",
    "VERSION-CONTROL",
];

/// Every reading of one request. Most have only one.
pub(crate) struct Paths {
    paths: Vec<String>,
    method: Method,
    overriding: Option<Method>,
}

pub(crate) struct Reading<'p> {
    pub(crate) path: &'p str,
    pub(crate) method: &'p Method,
    /// It is the path without its last slash, which counts only for a rule that names it so.
    pub(crate) only_if_named: bool,
}

impl Paths {
    /// `raw` is the part of the request's path that rules see.
    pub(crate) fn of(raw: &str, request: &HttpRequest) -> Result<Self, &'static str> {
        let mut paths = Self { paths: Vec::new(), method: request.method().clone(), overriding: None };
        paths.set_path(raw)?;
        for (_, value) in request.headers().iter().filter(|(name, _)| overrides_method(name.as_str())) {
            paths.also_as(value.as_bytes())?;
        }
        for (name, value) in query::parameters(request.query_string()) {
            if name == METHOD_PARAMETER {
                paths.also_as(value.as_bytes())?;
            } else if query::is_read_as(&name, METHOD_PARAMETER) {
                let takes_any_word = request.method().as_str().eq_ignore_ascii_case("POST") && name.contains("method");
                if let Some(method) = method_named(&value, takes_any_word, &[]) {
                    paths.also_as(method.as_bytes())?;
                }
            }
        }
        Ok(paths)
    }

    /// Adds a method that the request names in place of its own.
    pub(crate) fn also_as(&mut self, named: &[u8]) -> Result<(), &'static str> {
        let method = Method::from_bytes(&named.trim_ascii().to_ascii_uppercase()).ok();
        let method = method.filter(|method| self.overriding.as_ref().is_none_or(|first| first == method));
        self.overriding = Some(method.ok_or("A method can be overridden only by one other.")?);
        Ok(())
    }

    pub(crate) fn set_path(&mut self, raw: &str) -> Result<(), &'static str> {
        let mut all = vec![if raw.is_empty() { "/" } else { raw }.to_owned()];
        if raw.contains(['%', ';', '\\']) || raw.contains("//") || raw.contains("/.") {
            maybe(&mut all, &[without_parameters, |path| path.replace("%2F", "%252F").replace("%2f", "%252f")])?;
            all = all.iter().map(|path| decoded(path)).collect();
            maybe(
                &mut all,
                &[decoded, |path| path.replace('\\', "/"), without_parameters, cut_short, without_empty_segments],
            )?;
        }
        let climbs = |path: &String| {
            path.split('/').any(|segment| segment.split(['?', '#', '\0']).next().map(str::trim_ascii) == Some(".."))
        };
        if all.iter().any(climbs) {
            return Err("The path must not hold a .. segment.");
        }
        self.paths = all;
        Ok(())
    }

    pub(crate) fn readings(&self) -> impl Iterator<Item = Reading<'_>> {
        let methods = [&self.method].into_iter().chain(&self.overriding);
        let pairs = methods.flat_map(|method| self.paths.iter().map(move |path| (path, method)));
        pairs.flat_map(|(path, method)| {
            let shorter = path.strip_suffix('/').filter(|shorter| !shorter.is_empty());
            let shorter = shorter.map(|path| Reading { path, method, only_if_named: true });
            [Reading { path, method, only_if_named: false }].into_iter().chain(shorter)
        })
    }
}

/// The method that a backend may take a value of `_method` for. `own` are those that the API's rules name.
///
/// Most frameworks take only a method that they know. Symfony takes any word, from a POST's query or form and under a
/// name in small letters.
pub(crate) fn method_named(value: &str, takes_any_word: bool, own: &[String]) -> Option<String> {
    // Ruby, Java and JavaScript make an S of a long s, too.
    let word = value.trim().to_uppercase();
    let is_word = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphabetic());
    (takes_any_word && is_word || METHODS.contains(&word.as_str()) || own.contains(&word)).then_some(word)
}

pub(crate) fn overrides_method(header: &str) -> bool {
    header.contains("method") && OVERRIDES.contains(&&*header.replace(|c: char| !c.is_ascii_alphanumeric(), "-"))
}

/// Adds what each of the steps makes of each reading, since a backend may take it or not.
fn maybe(all: &mut Vec<String>, steps: &[fn(&str) -> String]) -> Result<(), &'static str> {
    for step in steps {
        all.extend(all.iter().map(|path| step(path)).collect::<Vec<_>>());
        all.sort_unstable();
        all.dedup();
        if all.iter().map(String::len).sum::<usize>() > MOST_BYTES {
            return Err("The path is too long for the number of ways in which it can be read.");
        }
    }
    Ok(())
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

    fn of(raw: &str) -> Result<Paths, &'static str> {
        Paths::of(raw, &actix_web::test::TestRequest::get().to_http_request())
    }

    #[test]
    fn the_readings_of_a_path_are_bounded() {
        assert!(of(&"/a;b/%2Fc%2561//./%253Be".repeat(2000)).is_err() && of(&"/a%20b".repeat(10_000)).is_ok());
    }

    fn reads_as(raw: &str, wanted: &str) -> bool {
        of(raw).unwrap().readings().any(|reading| reading.path == wanted)
    }

    #[test]
    fn no_spelling_of_a_parent_segment_passes() {
        for path in
            ["/..", "/a/../b", "/%2e%2E/b", "/..%2fb", "/..;x=1/b", "/a\\..\\b", "/%252e%252e/b", "/..%20/b", "/..%00"]
        {
            assert!(of(path).is_err(), "{path}");
        }
        assert!(of("/a..b/.../c.txt/./%2F").is_ok());
    }

    #[test]
    fn a_plain_path_has_one_reading_and_an_encoded_slash_two() {
        assert_eq!(of("").unwrap().paths, ["/"]);
        assert_eq!(of("/a%20b/c").unwrap().paths, ["/a b/c"]);
        assert_eq!(of("/a%2Fb").unwrap().paths, ["/a%2Fb", "/a/b"]);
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
