//! The ways in which a backend may read the name of a parameter or a cookie.

use std::borrow::Cow;

/// A query's decoded names and values, both with and without `;` as a separator.
pub(crate) fn parameters(query: &str) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let pieces = query.split(';').filter(move |piece| piece.len() < query.len());
    [query].into_iter().chain(pieces).flat_map(|text| url::form_urlencoded::parse(text.as_bytes()))
}

/// Whether a backend may take `sent` for the name `wanted`.
///
/// PHP drops spaces at the start, stops at a NUL, and reads `.`, a space and a lone `[` as `_`. It and others read
/// `a[b]` as a part of `a`, Rack and Express read `[a]` as `a`, and ASP.NET ignores case.
pub(crate) fn is_read_as(sent: &str, wanted: &str) -> bool {
    let whole = sent.split('\0').next().unwrap_or_default().trim_start();
    let first_part = whole.split(['[', ']']).find(|part| !part.is_empty()).unwrap_or_default();
    [whole, whole.trim_end(), first_part].into_iter().any(|reading| folded(reading).eq(folded(wanted)))
}

fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase).map(|c| if ". [".contains(c) { '_' } else { c })
}
