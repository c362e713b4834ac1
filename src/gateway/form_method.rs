//! A method that is named by `_method` in the body of a POST, where Rails, Symfony and Laravel look for it.

use std::io;

use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_TYPE, HeaderMap};
use futures_util::StreamExt;

use super::{Call, Refusal};
use crate::guard::{METHOD_PARAMETER, query};
use crate::http::{Body, Chunks};

/// Of a field, a key or the head of a part. A value that is cut short here is taken for no valid method.
const MOST_KEPT: usize = 8 << 10;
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
    /// The first two that differ. An empty one could not be read.
    methods: Vec<Vec<u8>>,
}

enum State {
    Form,
    /// A line of a multipart body. Boundaries are not looked for, since parsers differ on them.
    Line,
    /// From `Content-Disposition` to the empty line, without line breaks. The number is where this line began.
    PartHead(usize),
    PartValue,
    Json(Json),
}

#[derive(Default)]
struct Json {
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    follows_colon: bool,
    follows_name: bool,
}

/// Makes the rules hold for that method too. A body that is too large to hold is cut off if it names one.
pub(super) async fn find(call: &mut Call) -> Result<(), Refusal> {
    if !call.method().as_str().eq_ignore_ascii_case("POST") {
        return Ok(());
    }
    for mut scanner in Scanner::for_body(&call.headers) {
        let limits = call.settings().limits;
        match std::mem::take(&mut call.body) {
            Body::Stream(length, chunks) if length.is_none_or(|length| length > limits.buffered_body.0 as u64) => {
                call.body = Body::Stream(length, scanner.watch(chunks));
            }
            body => {
                call.body = body;
                scanner.read(&call.body.buffer(&limits, call.timeouts.read).await?);
                for method in scanner.finish() {
                    call.paths.also_as(&method).map_err(|problem| Refusal::error(StatusCode::BAD_REQUEST, problem))?;
                }
            }
        }
    }
    Ok(())
}

impl Scanner {
    /// One for each format that a backend may take the body for. Rack takes one with no type for a form.
    fn for_body(headers: &HeaderMap) -> Vec<Self> {
        let types: Vec<u8> = headers.get_all(CONTENT_TYPE).flat_map(|value| value.as_bytes()).copied().collect();
        let formats = [
            (types.is_empty() || holds(&types, b"x-www-form-urlencoded"), State::Form),
            (holds(&types, b"multipart/"), State::Line),
            (holds(&types, b"json"), State::Json(Json::default())),
        ];
        let applying = formats.into_iter().filter(|(applies, _)| *applies);
        applying.map(|(_, state)| Self { state, kept: Vec::new(), named: Named::default() }).collect()
    }

    /// The chunk in which the name is complete never reaches the backend.
    fn watch(mut self, chunks: Chunks) -> Chunks {
        let checked = chunks.map(move |chunk| {
            let chunk = chunk?;
            self.read(&chunk);
            let is_in_field = matches!(self.state, State::Form) && form_value(&self.kept).is_some();
            if self.named.is_seen || is_in_field {
                tracing::warn!("a body was cut off: it names a method, and has no length within limits.buffered_body");
                return Err(io::Error::other("the body names a method"));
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

    fn finish(mut self) -> Vec<Vec<u8>> {
        match self.state {
            State::Form => self.end_field(),
            State::PartValue => self.end_line(),
            _ => {}
        }
        self.named.methods
    }

    fn end_field(&mut self) {
        if let Some(value) = form_value(&self.kept) {
            let is_whole = self.kept.contains(&b'=') && self.kept.len() < MOST_KEPT;
            self.named.note(is_whole.then_some(value.as_bytes()));
        }
        self.kept.clear();
    }

    fn end_line(&mut self) {
        let is_whole = self.kept.len() < MOST_KEPT;
        let start = if let State::PartHead(start) = self.state { start } else { 0 };
        if is_whole && self.kept.len() > start && self.kept.ends_with(b"\r") {
            self.kept.pop();
        }
        if matches!(self.state, State::PartValue) {
            if is_whole && self.kept.trim_ascii().is_empty() {
                return self.kept.clear();
            }
            self.named.note(is_whole.then_some(&self.kept));
            self.state = State::Line;
        }
        let is_in_head = matches!(self.state, State::PartHead(_)) || has_disposition(&self.kept);
        self.state = if !is_in_head {
            State::Line
        } else if !is_whole || self.kept.contains(&0) {
            // PHP drops what follows a NUL in each line, and joins the rest.
            self.named.note(None);
            State::Line
        } else if self.kept.len() > start {
            State::PartHead(self.kept.len())
        } else if part_is_the_method(&self.kept) {
            self.named.is_seen = true;
            State::PartValue
        } else {
            State::Line
        };
        if !matches!(self.state, State::PartHead(_)) {
            self.kept.clear();
        }
    }
}

impl Json {
    /// Only the strings of the outermost object count.
    fn read(&mut self, byte: u8, kept: &mut Vec<u8>, named: &mut Named) {
        if self.in_string {
            keep(kept, byte);
            self.in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            if !self.in_string && self.depth == 1 {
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
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            b':' if self.depth == 1 => {
                self.follows_colon = true;
                named.is_seen |= self.follows_name;
            }
            b',' => self.follows_colon = false,
            _ => {}
        }
    }

    fn end_string(&mut self, quoted: &[u8], named: &mut Named) {
        let text = || serde_json::from_slice::<String>(quoted).unwrap_or_default();
        if !self.follows_colon {
            self.follows_name = text() == METHOD_PARAMETER;
        } else if self.follows_name {
            named.note((quoted.len() < MOST_KEPT).then_some(text().as_bytes()));
        }
    }
}

impl Named {
    /// None is a value that could not be read. One that is not a word is just data.
    fn note(&mut self, value: Option<&[u8]>) {
        self.is_seen = true;
        let method = match value.map(<[u8]>::trim_ascii) {
            None => Vec::new(),
            Some(word) if !word.is_empty() && word.iter().all(u8::is_ascii_alphabetic) => word.to_ascii_uppercase(),
            Some(_) => return,
        };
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

/// The value of a form's field, if that is the method's.
fn form_value(field: &[u8]) -> Option<String> {
    let (name, value) = url::form_urlencoded::parse(field).next()?;
    // After a NUL, PHP's name goes on past a `;` to the next `=`.
    let has_value = field.contains(&b'=') || name.contains('\0') || field.len() == MOST_KEPT;
    (has_value && query::is_read_as(&name, METHOD_PARAMETER)).then(|| value.into_owned())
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

fn has_disposition(line: &[u8]) -> bool {
    holds(line, DISPOSITION)
}

fn holds(text: &[u8], word: &[u8]) -> bool {
    text.windows(word.len()).any(|window| window.eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use actix_web::web::Bytes;
    use futures_util::stream;

    use super::*;

    fn scanner(media_type: &str) -> Scanner {
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, media_type.parse().unwrap());
        Scanner::for_body(&headers).pop().unwrap()
    }

    #[actix_web::test]
    async fn the_method_is_found_and_held_back_wherever_the_chunks_end() {
        let part = "--b\r\nContent-Disposition: form-data; name=\"_method\"\r\n\r\nput\r\n--b--";
        let json = r#"{"a": {"_method": "GET"}, "b": "\"_method", "\u005fmethod" : "put"}"#;
        for (media_type, body) in [
            ("application/x-www-form-urlencoded", "a=_method&+.method=put"),
            ("multipart/form-data", part),
            ("a/json", json),
        ] {
            for size in 1..=body.len() {
                let mut whole = scanner(media_type);
                body.as_bytes().chunks(size).for_each(|chunk| whole.read(chunk));
                assert_eq!(whole.finish(), [b"PUT"], "{body}");
                let chunks = body.as_bytes().chunks(size).map(|chunk| Ok(Bytes::from_static(chunk)));
                let watched = scanner(media_type).watch(stream::iter(chunks).boxed_local());
                let passed: Vec<u8> = watched.collect::<Vec<_>>().await.into_iter().flatten().flatten().collect();
                assert!(!holds(&passed, b"=p") && !holds(&passed, b"put"), "{body}");
            }
        }
    }
}
