//! The part of a `multipart/related` body that holds the SOAP message, as in MTOM.

use super::Denial;
use super::sniff::{Start, Stop, unsupported};
use crate::base::http::parameter_values;

/// The body from the content of its first part on, and that part's Content-Type.
///
/// What lets a parser take another part for the message, or other bytes for this part, is refused.
pub(super) fn first_part<'b>(start: Start<'b>, content_type: &str) -> Result<(Start<'b>, String), Stop> {
    let [boundary] = parameter_values(content_type, "boundary")[..] else {
        return Err(unclear("it must name one boundary"));
    };
    let mut rest = start.bytes;
    let delimiter = loop {
        let line = next_line(&mut rest)?;
        if line.contains("--") {
            break line;
        }
    };
    if delimiter.trim_ascii_end().strip_prefix("--") != Some(boundary) {
        return Err(unclear("it must begin with its boundary"));
    }

    let mut head = String::new();
    loop {
        match next_line(&mut rest)? {
            line if line.is_empty() => break,
            line if line.trim().is_empty() || line.contains('\r') || line.starts_with("--") => {
                return Err(unclear("the headers of its first part are malformed"));
            }
            line if line.starts_with([' ', '\t']) => head += &line,
            line => head.extend(["\n", &line]),
        }
    }
    let values = |wanted: &str| {
        let fields = head.lines().filter_map(|line| line.split_once(':'));
        Vec::from_iter(fields.filter(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|(_, it)| it.trim()))
    };
    let is_plain = |coding: &&str| ["binary", "8bit", "7bit"].contains(&&*coding.to_ascii_lowercase());
    if !values("content-transfer-encoding").iter().all(is_plain) || !values("content-encoding").is_empty() {
        return Err(unsupported("its first part is compressed, or in base64 or the like".into()));
    }
    let ids = values("content-id");
    let is_first = |root: &&str| matches!(ids[..], [id] if bare(id) == bare(root));
    if !parameter_values(content_type, "start").iter().all(is_first) {
        return Err(unclear("the part that start names must come first"));
    }
    Ok((Start { bytes: rest, ..start }, values("content-type").join(";")))
}

fn next_line(rest: &mut &[u8]) -> Result<String, Stop> {
    let end = rest.iter().position(|byte| *byte == b'\n').ok_or(Stop::NeedsMore)?;
    let (line, after) = rest.split_at(end + 1);
    *rest = after;
    let line = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line);
    Ok(String::from_utf8_lossy(line).into_owned())
}

fn bare(id: &str) -> &str {
    id.trim_matches(['<', '>'])
}

fn unclear(rule: &str) -> Stop {
    Stop::Unreadable(Denial::bad_request(format!("as a multipart, {rule}")))
}
