//! A method that is named by `_method` in the body of a POST, where Rails, Symfony and Laravel look for it.

use std::io;

use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use futures_util::StreamExt;

use super::decoding::{self, Labels};
use super::{Call, Refusal};
use crate::base::http::{Body, Chunks};
use crate::guard::{METHOD_PARAMETER, method_named, query};

/// Of a field, a key or the head of a part. A value that is cut short here is taken for no valid method.
const MOST_KEPT: usize = 8 << 10;
const TRANSFER_ENCODING: &[u8] = b"content-transfer-encoding:";
const DISPOSITION: &[u8] = b"content-disposition:";

/// Reads a body in pieces, and keeps only the piece of syntax that it is in.
struct Scanner {
    state: State,
    kept: Vec<u8>,
    named: Named,
}

#[derive(Default)]
struct Named {
    /// The name has been seen, perhaps not yet its value.
    is_seen: bool,
    /// Some part of a multipart body has a transfer encoding, which some backends undo.
    has_encoded_part: bool,
    /// The first two that differ. An empty one could not be read.
    methods: Vec<String>,
    /// The methods that the API's rules name.
    verbs: Vec<String>,
}

enum State {
    Form,
    /// A line of a multipart body. Boundaries are not looked for, since parsers differ on them.
    Line,
    /// From `Content-Disposition` to the empty line, without line breaks. The number is where this line began.
    PartHead(usize),
    /// The flag says that the name was in small letters.
    PartValue(bool),
    Json(Json),
}

#[derive(Default)]
struct Json {
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    follows_colon: bool,
    follows_name: bool,
    /// The depth of the outermost object within the outermost one, while that is open.
    inner_object: Option<usize>,
}

/// A body as the rules have seen it. None if it streams, or can name no method.
pub(super) struct Scanned(Option<(Labels, Bytes)>);

/// Runs before the first rule by method, and makes the rules hold for the body's method too.
pub(super) async fn find(call: &mut Call) -> Result<Scanned, Refusal> {
    let held = hold(call).await?;
    if let Some((labels, bytes)) = &held {
        for method in methods_in(labels, bytes, call)? {
            call.paths.also_as(method.as_bytes()).map_err(bad_request)?;
        }
    }
    Ok(Scanned(held))
}

/// Runs after the last policy, which may have changed the body or its type. A stream is cut off if it names a method.
pub(super) async fn confirm(call: &mut Call, scanned: Scanned) -> Result<(), Refusal> {
    let held = hold(call).await?;
    match &held {
        Some(_) if held == scanned.0 => {}
        Some((labels, bytes)) => {
            let has_passed = |method: &String| call.paths.readings().any(|it| it.method.as_str() == method);
            if !methods_in(labels, bytes, call)?.iter().all(has_passed) {
                return Err(bad_request("As the backend would get it, the body names a method that no rule has seen."));
            }
        }
        None => {
            for scanner in Scanner::for_call(call, &Labels::of(&call.headers)) {
                call.body = match std::mem::take(&mut call.body) {
                    Body::Stream(length, chunks) => Body::Stream(length, scanner.watch(chunks)),
                    body => body,
                };
            }
        }
    }
    Ok(())
}

/// The whole body, unless it can name no method, or is too large to hold and can be read as it streams.
async fn hold(call: &mut Call) -> Result<Option<(Labels, Bytes)>, Refusal> {
    let labels = Labels::of(&call.headers);
    let limits = call.settings().limits;
    let is_large = |length: Option<u64>| length.is_none_or(|length| length > limits.buffered_body.0 as u64);
    let streams = matches!(call.body, Body::Stream(length, _) if is_large(length)) && labels.are_plain();
    if streams || Scanner::for_call(call, &labels).is_empty() {
        return Ok(None);
    }
    let bytes = call.body.buffer(&limits, call.timeouts.read).await?;
    Ok(Some((labels, bytes)))
}

fn methods_in(labels: &Labels, bytes: &[u8], call: &Call) -> Result<Vec<String>, Refusal> {
    let mut methods = Vec::new();
    labels.for_each_reading(bytes, &call.settings().limits, |reading| {
        for mut scanner in Scanner::for_call(call, labels) {
            scanner.read(reading);
            methods.extend(scanner.finish());
        }
    })?;
    Ok(methods)
}

fn bad_request(problem: &str) -> Refusal {
    Refusal::error(StatusCode::BAD_REQUEST, problem)
}

impl Scanner {
    fn for_call(call: &Call, labels: &Labels) -> Vec<Self> {
        if !call.method().as_str().eq_ignore_ascii_case("POST") {
            return Vec::new();
        }
        let verbs: Vec<String> = call.route.owners_steps().flat_map(|step| &step.conduct.verbs).cloned().collect();
        Self::for_body(labels, &verbs)
    }

    /// One for each format that a backend may take the body for.
    fn for_body(labels: &Labels, verbs: &[String]) -> Vec<Self> {
        let formats = [
            (labels.may_be_form(), State::Form),
            (labels.may_be_multipart(), State::Line),
            (labels.may_be_json(), State::Json(Json::default())),
        ];
        let named = || Named { verbs: verbs.to_vec(), ..Named::default() };
        let applying = formats.into_iter().filter(|(applies, _)| *applies);
        applying.map(|(_, state)| Self { state, kept: Vec::new(), named: named() }).collect()
    }

    /// The chunk in which the name is complete never reaches the backend.
    fn watch(mut self, chunks: Chunks) -> Chunks {
        let mut start = Vec::new();
        let checked = chunks.map(move |chunk| {
            let chunk = chunk?;
            self.read(&chunk);
            start.extend(chunk.iter().copied().take(decoding::TELLING - start.len()));
            let is_unread = matches!(self.state, State::Json(_)) && decoding::is_wide(&start);
            let is_in_field = matches!(self.state, State::Form) && method_field(&self.kept).is_some();
            if self.named.is_seen || is_in_field || is_unread {
                tracing::warn!(
                    "a body was cut off: it has _method or is in UTF-16, and has no length within limits.buffered_body"
                );
                return Err(io::Error::other("the body may name a method"));
            }
            Ok(chunk)
        });
        checked.boxed_local()
    }

    fn read(&mut self, bytes: &[u8]) {
        for byte in bytes {
            match (&mut self.state, *byte) {
                (State::Json(json), byte) => json.read(byte, &mut self.kept, &mut self.named),
                (State::Form, b'&' | b';') => self.end_field(),
                (State::Form, byte) => {
                    keep(&mut self.kept, byte);
                    // PHP skips any number of them.
                    if matches!(self.kept.as_slice(), b"+" | b" " | b"%20") {
                        self.kept.clear();
                    }
                }
                (_, b'\n') => self.end_line(),
                // PHP splits a long line, so a header may begin anywhere in one.
                (State::Line, byte) if self.kept.len() == MOST_KEPT && !has_disposition(&self.kept) => {
                    self.kept.drain(..MOST_KEPT - DISPOSITION.len());
                    self.kept.push(byte);
                }
                (_, byte) => keep(&mut self.kept, byte),
            }
        }
    }

    fn finish(mut self) -> Vec<String> {
        match self.state {
            State::Form => self.end_field(),
            State::PartValue(_) => self.end_line(),
            _ => {}
        }
        if self.named.is_seen && self.named.has_encoded_part {
            return vec![String::new()];
        }
        self.named.methods
    }

    fn end_field(&mut self) {
        if let Some((name, value)) = method_field(&self.kept) {
            let is_whole = self.kept.contains(&b'=') && self.kept.len() < MOST_KEPT;
            self.named.note(is_whole.then_some(&value), name.contains("method"));
        }
        self.kept.clear();
    }

    fn end_line(&mut self) {
        let is_whole = self.kept.len() < MOST_KEPT;
        let start = if let State::PartHead(start) = self.state { start } else { 0 };
        if is_whole && self.kept.len() > start && self.kept.ends_with(b"\r") {
            self.kept.pop();
        }
        self.named.has_encoded_part |= names_an_encoding(self.kept.get(start..).unwrap_or_default());
        if let State::PartValue(is_in_small_letters) = self.state {
            if is_whole && self.kept.trim_ascii().is_empty() {
                return self.kept.clear();
            }
            // A part may have a charset of its own.
            let is_readable = is_whole && self.kept.is_ascii() && !self.kept.contains(&0);
            self.named.note(is_readable.then_some(&String::from_utf8_lossy(&self.kept)), is_in_small_letters);
            self.state = State::Line;
        }
        let is_in_head = matches!(self.state, State::PartHead(_)) || has_disposition(&self.kept);
        self.state = if !is_in_head {
            State::Line
        } else if !is_whole || self.kept.contains(&0) {
            // PHP drops what follows a NUL in each line, and joins the rest.
            self.named.note(None, false);
            State::Line
        } else if self.kept.len() > start {
            State::PartHead(self.kept.len())
        } else if part_is_the_method(&self.kept) {
            self.named.is_seen = true;
            State::PartValue(String::from_utf8_lossy(&self.kept).replace('\\', "").contains("method"))
        } else {
            State::Line
        };
        if !matches!(self.state, State::PartHead(_)) {
            self.kept.clear();
        }
    }
}

impl Json {
    /// Only the keys of the outermost object count. Express takes their value out of a list.
    fn read(&mut self, byte: u8, kept: &mut Vec<u8>, named: &mut Named) {
        if self.in_string {
            keep(kept, byte);
            self.in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            if !self.in_string && (self.depth == 1 || self.follows_name && self.inner_object.is_none()) {
                self.end_string(kept, named);
            }
            return;
        }
        match byte {
            b'"' => {
                self.in_string = true;
                kept.clear();
                kept.push(byte);
            }
            b'{' | b'[' => {
                self.depth += 1;
                if byte == b'{' && self.depth > 1 {
                    self.inner_object.get_or_insert(self.depth);
                }
            }
            b'}' | b']' => {
                self.inner_object.take_if(|depth| *depth == self.depth);
                self.depth = self.depth.saturating_sub(1);
            }
            b':' if self.depth == 1 => {
                self.follows_colon = true;
                named.is_seen |= self.follows_name;
            }
            b',' if self.depth == 1 => self.follows_colon = false,
            _ => {}
        }
    }

    fn end_string(&mut self, quoted: &[u8], named: &mut Named) {
        let text = || serde_json::from_slice::<String>(quoted).unwrap_or_default();
        if !self.follows_colon {
            self.follows_name = text() == METHOD_PARAMETER;
        } else if self.follows_name {
            named.note((quoted.len() < MOST_KEPT).then_some(&text()), false);
        }
    }
}

impl Named {
    /// None is a value that could not be read. One that is no method is just data.
    fn note(&mut self, value: Option<&str>, takes_any_word: bool) {
        self.is_seen = true;
        let method = value.map_or(Some(String::new()), |value| method_named(value, takes_any_word, &self.verbs));
        let Some(method) = method else { return };
        if self.methods.len() < 2 && !self.methods.contains(&method) {
            self.methods.push(method);
        }
    }
}

fn keep(kept: &mut Vec<u8>, byte: u8) {
    if kept.len() < MOST_KEPT {
        kept.push(byte);
    }
}

/// The name and the value of a form's field, if that is the method's.
fn method_field(field: &[u8]) -> Option<(String, String)> {
    if field.len() < METHOD_PARAMETER.len() {
        return None;
    }
    let (name, value) = url::form_urlencoded::parse(field).next()?;
    // After a NUL, PHP's name goes on past a `;` to the next `=`.
    let has_value = field.contains(&b'=') || name.contains('\0') || field.len() == MOST_KEPT;
    (has_value && query::is_read_as(&name, METHOD_PARAMETER)).then(|| (name.into_owned(), value.into_owned()))
}

/// Tries each `name=` in the head, however it is quoted.
fn part_is_the_method(head: &[u8]) -> bool {
    let head = String::from_utf8_lossy(head).to_lowercase().replace('\\', "");
    let mut names = head.split("name").zip(head.split("name").skip(1)).filter(|(before, _)| !before.ends_with("file"));
    names.any(|(_, after)| {
        let Some(value) = after.trim_start().strip_prefix('=') else { return false };
        let value = value.trim_start_matches(['=', ' ', '\t', '"', '\'']);
        let ends = value.char_indices().map(|(at, _)| at).chain([value.len()]).take(METHOD_PARAMETER.len() + 2);
        let mut starts = ends.filter_map(|end| value.split_at_checked(end));
        starts.any(|(start, rest)| query::is_read_as(start, METHOD_PARAMETER) && ends_name(rest))
    })
}

/// With no quotes, a name runs into the next header.
fn ends_name(rest: &str) -> bool {
    let after_word = rest.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "_-".contains(c));
    after_word.len() == rest.len() || after_word.contains(':') && !after_word.starts_with('"')
}

fn names_an_encoding(line: &[u8]) -> bool {
    let Some((name, value)) = line.trim_ascii().split_at_checked(TRANSFER_ENCODING.len()) else { return false };
    let is_plain = |word: &str| value.trim_ascii().eq_ignore_ascii_case(word.as_bytes());
    name.eq_ignore_ascii_case(TRANSFER_ENCODING) && !["7bit", "8bit", "binary"].into_iter().any(is_plain)
}

fn has_disposition(line: &[u8]) -> bool {
    holds(line, DISPOSITION)
}

fn holds(text: &[u8], word: &[u8]) -> bool {
    text.windows(word.len()).any(|window| window.eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use actix_web::http::header::{CONTENT_TYPE, HeaderMap};
    use futures_util::stream;

    use super::*;

    fn scanner(media_type: &str) -> Scanner {
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, media_type.parse().unwrap());
        Scanner::for_body(&Labels::of(&headers), &[]).pop().unwrap()
    }

    #[test]
    fn a_method_in_an_encoded_part_is_unreadable() {
        let name = "Content-Disposition: form-data; name=_method\r\n";
        for (part, method) in [
            (format!("{name}Content-Transfer-Encoding: 8bit\r\n\r\nput"), "PUT"),
            (format!("{name}Content-Transfer-Encoding: base64\r\n\r\nUFVU"), ""),
            (format!("content-transfer-encoding:\r\n quoted-printable\r\n{name}\r\n=50UT"), ""),
            (format!("{name}Content-Type: text/plain; charset=utf-16le\r\n\r\nP\0U\0T\0"), ""),
        ] {
            let mut scanner = scanner("multipart/form-data");
            scanner.read(format!("--b\r\n{part}\r\n--b--").as_bytes());
            assert_eq!(scanner.finish(), [method], "{part}");
        }
    }

    #[actix_web::test]
    async fn the_method_is_found_and_held_back_wherever_the_chunks_end() {
        let part = "--b\r\nContent-Disposition: form-data; name=\"_method\"\r\n\r\nput\r\n--b--";
        let json = r#"{"a": {"_method": "GET"}, "b": "\"_method", "\u005fmethod" : "put"}"#;
        for (media_type, body) in [
            ("application/x-www-form-urlencoded", "a=_method&+.method=put"),
            ("multipart/form-data", part),
            ("a/json", json),
            ("a/json", r#"{"a": ["get"], "_method": [{"b": ["get"]}, "card", ["put"]], "c": ["get"]}"#),
        ] {
            for size in 1..=body.len() {
                let mut whole = scanner(media_type);
                body.as_bytes().chunks(size).for_each(|chunk| whole.read(chunk));
                assert_eq!(whole.finish(), ["PUT"], "{body}");
                let chunks = body.as_bytes().chunks(size).map(|chunk| Ok(Bytes::from_static(chunk)));
                let watched = scanner(media_type).watch(stream::iter(chunks).boxed_local());
                let passed: Vec<u8> = watched.collect::<Vec<_>>().await.into_iter().flatten().flatten().collect();
                assert!(!holds(&passed, b"=p") && !holds(&passed, b"put"), "{body}");
            }
        }
    }
}
