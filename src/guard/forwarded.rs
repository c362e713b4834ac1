//! A SOAP message that goes on to a backend which believes the token in it.

use std::sync::LazyLock;

use regex::Regex;

use super::{Denial, GuardedRequest, sniff};
use crate::base::config::Limits;
use crate::claims::{decode_xml, is_jwt};
use crate::protocol::wstrust::{Envelope, is_token, read_token};
use crate::xml::{self, Element};

const SAML_NAMESPACES: [&str; 2] = ["urn:oasis:names:tc:SAML:2.0:assertion", "urn:oasis:names:tc:SAML:1.0:assertion"];

/// What becomes of the Security header that is meant for us.
pub(super) enum SecurityHeader<'t> {
    Removed,
    /// It goes on, and the token in it has been validated.
    CheckedToken,
    /// It goes on, and may hold a copy of this token, which was elsewhere and has been validated.
    Unchecked(Option<&'t str>),
}

/// Refuses a message in which something before the Body could be taken for the token, or for a part of it.
///
/// `text` is what the envelope was read from. The Body is the application's, and comes after the token.
pub(super) fn check_message(
    envelope: &Envelope,
    text: &str,
    security: &SecurityHeader,
    limits: &Limits,
) -> Result<(), Denial> {
    if !envelope.root.children.last().is_some_and(|last| std::ptr::eq(last, envelope.body)) {
        return Err(Denial::bad_request("the Header must come before the Body"));
    }
    let accounted_for = match security {
        SecurityHeader::Unchecked(checked) => checked.and_then(|token| copy_of(token, envelope.root, limits)),
        SecurityHeader::Removed => envelope.security().map_err(Denial::Security)?,
        SecurityHeader::CheckedToken => {
            let header = envelope.security().map_err(Denial::Security)?;
            header.and_then(|header| header.children.iter().find(|part| is_token(part)))
        }
    };
    let (head, _) = envelope.body.surroundings(text).unwrap_or((text, ""));
    check_header(envelope.root, head, accounted_for)
}

/// The same for a body that has not been parsed. It is read only as far as the Body, and goes on as it came.
pub(super) async fn check_stream(
    request: &mut GuardedRequest<'_>,
    checked: Option<&str>,
    limits: &Limits,
) -> Result<(), Denial> {
    let bodies = limits.for_bodies();
    for head in sniff::envelopes(request, limits).await.map_err(cannot_search)? {
        let root = xml::parse(&head, &bodies).map_err(Denial::bad_request).map_err(cannot_search)?;
        // Drafts of SOAP have namespaces of their own, and other formats have envelopes too.
        if root.namespace.to_ascii_lowercase().contains("soap") {
            let last = root.children.last().filter(|last| last.is(&root.namespace, "Body"));
            last.ok_or_else(|| cannot_search(Denial::bad_request("the Envelope must hold a Header and a Body")))?;
        }
        check_header(&root, &head, checked.and_then(|token| copy_of(token, &root, limits)))?;
    }
    Ok(())
}

fn cannot_search(denial: Denial) -> Denial {
    let advice = "the body cannot be searched for a second token, and insecureUncheckedBody is not set";
    Denial::Request(denial.status(), format!("{advice}: {denial}"))
}

/// `head` is the text that `envelope` was read from, as far as it is to be searched.
fn check_header(envelope: &Element, head: &str, accounted_for: Option<&Element>) -> Result<(), Denial> {
    let (before, after) = accounted_for.and_then(|element| element.surroundings(head)).unwrap_or((head, ""));
    if has_saml_tag(before) || has_saml_tag(after) || headers(envelope).any(|it| holds_token(it, accounted_for)) {
        return Err(Denial::bad_request("the Header holds a token, or a part of one, that has not been checked"));
    }
    Ok(())
}

fn headers<'e, 'a>(envelope: &'e Element<'a>) -> impl Iterator<Item = &'e Element<'a>> {
    envelope.children.iter().filter(|part| part.name == "Header")
}

/// The first token in the Header, if it is the same as `checked`.
fn copy_of<'e, 'a>(checked: &str, envelope: &'e Element<'a>, limits: &Limits) -> Option<&'e Element<'a>> {
    let found = headers(envelope).flat_map(Element::descendants).find(|part| is_token(part))?;
    let is_copy = match is_jwt(checked) {
        true => read_token(found).ok()? == checked,
        false => xml::parse(&decode_xml(checked, limits).ok()?, limits).ok()?.is_copy_of(found),
    };
    is_copy.then_some(found)
}

fn holds_token(element: &Element, except: Option<&Element>) -> bool {
    if except.is_some_and(|except| except.is_same(element)) {
        return false;
    }
    SAML_NAMESPACES.contains(&&*element.namespace)
        || is_token(element)
        || holds_jwt(element)
        || element.children.iter().any(|child| holds_token(child, except))
}

/// A backend may not look at the `ValueType`.
fn holds_jwt(element: &Element) -> bool {
    element.name == "BinarySecurityToken" && read_token(element).is_ok_and(|token| is_jwt(&token))
}

/// In any namespace, and also in a comment or a CDATA section. `Attribute` is a common word, so it counts only if it is
/// named as in SAML.
fn has_saml_tag(text: &str) -> bool {
    static TAG: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let names = "(Encrypted)?Assertion|NameID|NameIdentifier|Attribute(Statement|Value)";
        Regex::new(&format!(r"<([^\s<>:/]+:)?(({names})[\s/>]|Attribute\s[^<]*Name\s*=)")).ok()
    });
    TAG.as_ref().is_none_or(|tag| tag.is_match(text))
}
