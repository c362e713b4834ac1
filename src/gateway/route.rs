//! From the gateway's path to an API, and on to the backend's URL.

use std::sync::Arc;

use actix_web::http::StatusCode;
use percent_encoding::percent_decode;

use super::refusal::Refusal;
use super::registry::{Published, Registry};

/// The API at `{prefix}/{organization}/{api}/{version}`, and the rest of the path as it was sent.
pub(super) fn find<'p>(registry: &Registry, path: &'p str) -> Result<(Arc<Published>, &'p str), Refusal> {
    let unknown = || Refusal::error(StatusCode::NOT_FOUND, "API not found.");
    let path = path
        .strip_prefix(&registry.settings().gateway.prefix)
        .and_then(|path| path.strip_prefix('/'))
        .ok_or_else(unknown)?;
    let name_ends = path.match_indices('/').nth(2).map_or(path.len(), |(at, _)| at);
    let (name, rest) = path.split_at(name_ends);
    let api = registry.find(name)?.ok_or_else(unknown)?;
    if climbs(rest) {
        return Err(Refusal::error(StatusCode::BAD_REQUEST, "The path must not hold a .. segment."));
    }
    Ok((api, rest))
}

/// The path and query go on byte for byte.
pub(super) fn backend_url(endpoint: &str, rest: &str, query: Option<&str>) -> String {
    let base = if rest.is_empty() { endpoint } else { endpoint.trim_end_matches('/') };
    [base, rest, query.map_or("", |_| "?"), query.unwrap_or_default()].concat()
}

/// Whether some backend could read the path as leaving the API's base: after decoding it once or twice,
/// taking `\` for `/`, or dropping `;parameters` and trailing blanks.
fn climbs(path: &str) -> bool {
    let once: Vec<u8> = percent_decode(path.as_bytes()).collect();
    let twice: Vec<u8> = percent_decode(&once).collect();
    twice.split(|byte| b"/\\".contains(byte)).any(|segment| {
        let name = segment.split(|byte| b";?#\0".contains(byte)).next().unwrap_or_default();
        name.trim_ascii() == b".."
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_a_parent_segment_passes() {
        for path in
            ["/..", "/a/../b", "/%2e%2E/b", "/..%2fb", "/..;x=1/b", "/a\\..\\b", "/%252e%252e/b", "/..%20/b", "/..%00"]
        {
            assert!(climbs(path), "{path}");
        }
        assert!(!climbs("/a..b/.../c.txt/./%2F"));
    }

    #[test]
    fn the_endpoint_and_the_rest_are_joined_by_one_slash() {
        assert_eq!(backend_url("http://b/base/", "/x%2Fy", Some("a=1,2")), "http://b/base/x%2Fy?a=1,2");
        assert_eq!(backend_url("http://b/base/", "", None), "http://b/base/");
    }
}
