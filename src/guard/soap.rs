//! A request that is a SOAP message.

use actix_web::http::Method;
use actix_web::http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use actix_web::web::Bytes;

use super::{Denial, GuardedRequest};
use crate::base::config::Limits;
use crate::base::http::{Body, has_unclear_media_type, joined, media_type, parameter_values};
use crate::base::text::quoted;
use crate::protocol::wstrust::{Envelope, ReplyContext};
use crate::xml::{Declaration, Element, xml_text};

const SOAP_12: &str = "application/soap+xml";

pub(super) struct Message<'e, 'a> {
    pub(super) envelope: Envelope<'e, 'a>,
}

/// The name of an element in a Body.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Operation<'a> {
    namespace: &'a str,
    name: &'a str,
}

/// Whether the body may be a SOAP message.
pub(super) fn may_be_soap(request: &GuardedRequest) -> bool {
    request.http.method() == Method::POST && is_xml(request.headers)
}

fn is_xml(headers: &HeaderMap) -> bool {
    media_type(headers).is_some_and(|it| ["text/xml", "application/xml", SOAP_12].contains(&it.essence_str()))
}

/// Whether a lenient parser finds a charset where ours does not, such as inside another parameter.
fn hides_charset(headers: &HeaderMap) -> bool {
    let seen = media_type(headers).map_or(0, |it| it.params().filter(|(name, _)| name == &"charset").count());
    parameter_values(&joined(headers, &CONTENT_TYPE, ";"), "charset").len() > seen
}

/// How to answer a caller whose headers say that it speaks SOAP.
pub(super) fn reply_context(headers: &HeaderMap) -> Option<ReplyContext> {
    let is_soap_12 = media_type(headers).is_some_and(|it| it.essence_str() == SOAP_12);
    (is_soap_12 || headers.contains_key("soapaction"))
        .then(|| ReplyContext::new(if is_soap_12 { SOAP_12 } else { "" }, false))
}

/// A body as text.
#[derive(Default)]
pub(super) struct Text {
    pub(super) text: String,
    /// What it must be labelled as, if the body is not just this text in UTF-8.
    new_type: Option<HeaderValue>,
}

impl Text {
    /// For a message that has been parsed: it goes on as UTF-8, so that the backend reads what was checked here.
    pub(super) fn replace_body(&self, request: &mut GuardedRequest) {
        if let Some(content_type) = &self.new_type {
            request.headers.insert(CONTENT_TYPE, content_type.clone());
            *request.body = Body::Whole(Bytes::copy_from_slice(self.text.as_bytes()));
        }
    }
}

pub(super) async fn read_text(request: &mut GuardedRequest<'_>, limits: &Limits) -> Result<Text, Denial> {
    let bytes = request.body.read(request.headers, limits).await?;
    // As a multipart or a form, the same bytes can hold another message.
    if has_unclear_media_type(request.headers)
        || hides_charset(request.headers)
        || !bytes.is_empty() && !is_xml(request.headers)
    {
        return Err(Denial::bad_request("the Content-Type must be text/xml or application/soap+xml, and well formed"));
    }
    let text = xml_text(request.headers, &bytes).map_err(Denial::bad_request)?;
    let declaration = Declaration::of(text.as_bytes());
    let declared = declaration.as_ref().and_then(|it| it.encoding);
    let media_type = media_type(request.headers);
    let charsets = media_type.iter().flat_map(|it| it.params()).filter(|(name, _)| name == &"charset");
    let is_utf8 = charsets.map(|(_, it)| it.as_str()).chain(declared).all(|name| name.eq_ignore_ascii_case("utf-8"));
    if is_utf8 && text.as_bytes() == bytes && declaration.as_ref().is_none_or(|it| it.is_xml_10) {
        return Ok(Text { text: text.into_owned(), new_type: None });
    }
    let others = media_type.iter().flat_map(|it| it.params()).filter(|(name, _)| name != &"charset");
    let others: String = others.map(|(name, value)| format!("; {name}=\"{value}\"")).collect();
    let content_type =
        format!("{}; charset=utf-8{others}", media_type.as_ref().map_or("text/xml", |it| it.essence_str()));
    let new_type = HeaderValue::from_str(&content_type).map_err(Denial::bad_request)?;
    let rest = text.get(declaration.map_or(0, |it| it.end)..).unwrap_or_default();
    if rest.starts_with('\u{feff}') || Declaration::of(rest.as_bytes()).is_some() {
        return Err(Denial::bad_request("the XML has a second declaration or byte-order mark"));
    }
    Ok(Text { text: rest.to_owned(), new_type: Some(new_type) })
}

impl<'e, 'a> Message<'e, 'a> {
    pub(super) fn read(root: &'e Element<'a>) -> Result<Self, Denial> {
        Ok(Self { envelope: Envelope::read(root).map_err(|fault| Denial::bad_request(fault.reason))? })
    }

    pub(super) fn operations(&self) -> impl Iterator<Item = Operation<'e>> {
        self.envelope.body.children.iter().map(|child| Operation { namespace: &child.namespace, name: child.name })
    }

    /// Also those that are for another actor.
    pub(super) fn security_headers(&self) -> usize {
        self.header_blocks().filter(|block| block.name == "Security").count()
    }

    fn header_blocks(&self) -> impl Iterator<Item = &'e Element<'a>> {
        self.envelope.root.children.iter().filter(|part| part.name == "Header").flat_map(|header| &header.children)
    }

    /// Some backends choose the operation by the action, so each place that names one must agree with the Body.
    pub(super) fn check_actions(
        &self,
        headers: &HeaderMap,
        expected: Option<&str>,
        is_taken: impl Fn(&str) -> bool,
    ) -> Result<(), Denial> {
        let operation = self.operations().next();
        let media_type = media_type(headers);
        let of_media_type = media_type.iter().flat_map(|it| it.params()).filter(|(name, _)| name == &"action");
        let actions = (headers.get_all("soapaction").map(|value| value.to_str().unwrap_or("?")))
            .chain(of_media_type.map(|(_, value)| value.as_str()))
            .chain(
                self.header_blocks().filter(|block| block.name == "Action").map(|block| block.value().unwrap_or("?")),
            );
        let agrees = |action: &&str| match expected {
            _ if action.is_empty() => true,
            _ if is_taken(action) => false,
            Some(expected) => *action == expected,
            None => operation.is_some_and(|operation| operation.is_named_by(action)),
        };
        match actions.map(|action| action.trim().trim_matches('"')).find(|action| !agrees(action)) {
            Some(action) => Err(Denial::bad_request(format!(
                "the action {} is not that of the operation in the Body",
                quoted(action)
            ))),
            None => Ok(()),
        }
    }
}

impl<'a> Operation<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let (namespace, name) = text.strip_prefix('{')?.split_once('}')?;
        (!name.is_empty()).then_some(Self { namespace, name })
    }

    pub(super) fn resembles(&self, other: &Operation) -> bool {
        self.name.eq_ignore_ascii_case(other.name)
    }

    /// Tools make an action from a namespace and the operation's name, and may add `Request` to either.
    pub(super) fn is_named_by(&self, action: &str) -> bool {
        let stem = |name: &str| name.strip_suffix("Request").unwrap_or(name).to_ascii_lowercase();
        action.rsplit(['/', '#', ':']).next().is_some_and(|last| stem(last) == stem(self.name))
    }
}

impl std::fmt::Display for Operation<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&quoted(&format!("{{{}}}{}", self.namespace, self.name)))
    }
}
