//! `URLRewritingPolicy`: rewrites URLs in requests and responses.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderMap, HeaderValue};
use actix_web::web::Bytes;
use fancy_regex::{Captures, Regex};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::base::http::{Body, Chunks};
use crate::gateway::{Call, Policy, Refusal, Response};
use crate::guard::fields::{TooComplex, regex};

/// What is longer is passed on as it is, so that a body need not be held.
const LONGEST_URL: usize = 16 << 10;

/// For the replacements in one path, header or URL, and beyond 16 times the size of a part of a body.
const MOST_ADDED: usize = 128 << 10;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    /// A regular expression, which may match any part.
    from_regex: String,
    /// $1 and so on stand for its groups.
    #[serde(default)]
    to_replacement: String,
    #[serde(default)]
    process_request_url: bool,
    #[serde(default)]
    process_request_headers: bool,
    #[serde(default, alias = "processHeaders")]
    process_response_headers: bool,
    /// In a body, only http and https URLs are rewritten.
    #[serde(default, alias = "processBody")]
    process_response_body: bool,
}

struct UrlRewriting(Config, Arc<Rewrite>);

struct Rewrite {
    from: Regex,
    /// Text, and then the group that follows it.
    to: Vec<(String, Option<usize>)>,
}

impl Configuration for Config {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        let rewrite = Rewrite::new(&self.from_regex, &self.to_replacement)?;
        Ok(UrlRewriting(self, Arc::new(rewrite)))
    }
}

impl Policy for UrlRewriting {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        if self.0.process_request_url {
            let rest = self.1.replace(if call.route.rest.is_empty() { "/" } else { &call.route.rest }, 0)?;
            if let Cow::Owned(rest) = rest {
                if rest.contains(['?', '#']) {
                    return Err(Refusal::error(StatusCode::BAD_REQUEST, "The path cannot be rewritten."));
                }
                // Without the slash, the path could become part of the backend's host.
                call.set_path(format!("/{}", rest.strip_prefix('/').unwrap_or(&rest)))?;
            }
        }
        if self.0.process_request_headers {
            self.1.in_headers(&mut call.headers)?;
        }
        if self.0.process_response_body {
            call.ask_for_plain_response();
        }
        Ok(())
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        if self.0.process_response_headers {
            self.1.in_headers(&mut response.headers)?;
        }
        if self.0.process_response_body && response.has_body(call) {
            if response.coding().is_some() {
                response.read_body(call).await?;
            }
            response.forget_encoding();
            response.body =
                Body::Stream(None, self.1.clone().in_body(std::mem::take(&mut response.body).into_chunks()));
        }
        Ok(())
    }
}

impl Rewrite {
    /// As in Java, `$1x` is the first group and an x, and `\` escapes.
    fn new(from: &str, to: &str) -> Result<Self, String> {
        let from = regex(from).map_err(|problem| format!("fromRegex: {problem}"))?;
        let mut parts = Vec::new();
        let mut text = String::new();
        let mut rest = to.chars();
        while let Some(c) = rest.next() {
            match c {
                '\\' => text.extend(rest.next()),
                '$' => {
                    let group = match rest.next() {
                        Some('{') => {
                            let name: String = rest.by_ref().take_while(|c| *c != '}').collect();
                            from.capture_names().position(|its| its == Some(&name))
                        }
                        digit => digit.and_then(|digit| digit.to_digit(10)).map(|digit| digit as usize),
                    };
                    let group = group.filter(|group| *group < from.captures_len());
                    parts.push((
                        std::mem::take(&mut text),
                        Some(group.ok_or("toReplacement: a $ must name a group of fromRegex")?),
                    ));
                }
                c => text.push(c),
            }
        }
        parts.push((text, None));
        Ok(Self { from, to: parts })
    }

    /// A `most` of 0 replaces every match.
    fn replace<'t>(&self, text: &'t str, most: usize) -> Result<Cow<'t, str>, TooComplex> {
        let mut room = Some(MOST_ADDED);
        let expand = |groups: &Captures<str>| {
            let group = |index: &Option<usize>| index.and_then(|index| groups.get(index)).map_or("", |it| it.as_str());
            // An empty part counts too, since it takes time.
            let fits = |part: &&str| {
                room = room.and_then(|room| room.checked_sub(part.len().max(1)));
                room.is_some()
            };
            self.to.iter().flat_map(|(text, index)| [text, group(index)]).take_while(fits).collect::<String>()
        };
        self.from.try_replacen(text, most, expand).ok().filter(|_| room.is_some()).ok_or(TooComplex)
    }

    /// What the gateway says of the caller is left alone.
    fn in_headers(&self, headers: &mut HeaderMap) -> Result<(), TooComplex> {
        let mut outcome = Ok(());
        headers.retain(|name, value| {
            match value
                .to_str()
                .ok()
                .filter(|_| !name.as_str().starts_with("x-palisade-"))
                .map(|text| self.replace(text, 0))
            {
                Some(Ok(Cow::Owned(text))) => HeaderValue::from_str(&text).into_iter().for_each(|new| *value = new),
                Some(Err(error)) => outcome = Err(error),
                _ => {}
            }
            true
        });
        outcome
    }

    /// Holds back only the end of a chunk that may be the start of a URL.
    fn in_body(self: Arc<Self>, chunks: Chunks) -> Chunks {
        let mut held = Vec::new();
        let rewritten = chunks.map(Some).chain(stream::iter([None])).map(move |chunk| {
            let is_last = chunk.is_none();
            held.extend(chunk.transpose()?.unwrap_or_default());
            let word = held.iter().rposition(|byte| !is_in_url(*byte)).map_or(0, |at| at + 1);
            let ready = if is_last || held.len() - word > LONGEST_URL { held.len() } else { word };
            self.in_text(held.drain(..ready).as_slice())
                .map_err(|_| io::Error::other("a URL is too complex to rewrite"))
        });
        rewritten.filter(|chunk| std::future::ready(!chunk.as_ref().is_ok_and(Bytes::is_empty))).boxed_local()
    }

    fn in_text(&self, text: &[u8]) -> Result<Bytes, TooComplex> {
        let mut out = Vec::with_capacity(text.len());
        for word in text.chunk_by(|a, b| is_in_url(*a) == is_in_url(*b)) {
            let begins = |at: &usize| {
                ["http://", "https://"]
                    .iter()
                    .any(|it| word.get(*at..at + it.len()).is_some_and(|part| part.eq_ignore_ascii_case(it.as_bytes())))
            };
            let (before, url) = word.split_at((0..word.len()).find(begins).unwrap_or(word.len()));
            out.extend(before);
            match std::str::from_utf8(url) {
                Ok(url) if !url.is_empty() && url.len() <= LONGEST_URL => out.extend(self.replace(url, 1)?.as_bytes()),
                _ => out.extend(url),
            }
            if out.len() > MOST_ADDED + 16 * text.len() {
                return Err(TooComplex);
            }
        }
        Ok(out.into())
    }
}

fn is_in_url(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-._~:/?#[]@!$&'()*+,;=".contains(&byte)
}

#[cfg(test)]
mod tests {
    use futures_util::TryStreamExt;

    use super::*;

    #[test]
    fn a_replacement_cannot_blow_a_message_up() {
        let rewrite = Rewrite::new(".", &"x".repeat(1000)).unwrap();
        assert!(rewrite.replace(&"a".repeat(100), 0).is_ok() && rewrite.replace(&"a".repeat(200), 0).is_err());
        let body = |urls| rewrite.in_text("http://a ".repeat(urls).as_bytes());
        assert!(body(100).is_ok() && body(200).is_err());
    }

    #[actix_web::test]
    async fn a_body_comes_out_the_same_wherever_its_chunks_end() {
        let rewrite = Arc::new(Rewrite::new("(?i)http://in(?<rest>/\\w+)", "https://out$1x${rest}\\$").unwrap());
        let body = "{\"a\":\"HTTP://in/p?q=http://in/p\"} in/p é href=http://in/z";
        for size in 1..body.len() {
            let chunks: Vec<_> = body.as_bytes().chunks(size).map(|chunk| Ok(Bytes::copy_from_slice(chunk))).collect();
            let out: Vec<Bytes> =
                rewrite.clone().in_body(stream::iter(chunks).boxed_local()).try_collect().await.unwrap();
            assert_eq!(
                out.concat(),
                "{\"a\":\"https://out/px/p$?q=http://in/p\"} in/p é href=https://out/zx/z$".as_bytes()
            );
        }
    }
}
