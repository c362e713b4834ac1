//! A SOAP message that goes on to a backend which believes the token in it.

use std::sync::LazyLock;

use regex::Regex;

use super::Denial;
use crate::wstrust::{Envelope, is_token};
use crate::xml::Element;

const SAML_NAMESPACES: [&str; 2] = ["urn:oasis:names:tc:SAML:2.0:assertion", "urn:oasis:names:tc:SAML:1.0:assertion"];

/// What becomes of the Security header that is meant for us.
pub(super) enum SecurityHeader {
    Removed,
    /// It goes on, and the token in it has been validated.
    Checked,
    Unchecked,
}

/// Refuses a message in which something before the Body could be taken for the token, or for a part of it.
///
/// `text` is what the envelope was read from. The Body is the application's, and comes after the token.
pub(super) fn check_no_other_token(envelope: &Envelope, text: &str, security: SecurityHeader) -> Result<(), Denial> {
    if !envelope.root.children.last().is_some_and(|last| std::ptr::eq(last, envelope.body)) {
        return Err(Denial::bad_request("the Header must come before the Body"));
    }
    let accounted_for = match security {
        SecurityHeader::Unchecked => None,
        SecurityHeader::Removed => envelope.security().map_err(Denial::Security)?,
        SecurityHeader::Checked => {
            let header = envelope.security().map_err(Denial::Security)?;
            header.and_then(|header| header.children.iter().find(|part| is_token(part)))
        }
    };
    let (head, _) = envelope.body.surroundings(text).unwrap_or((text, ""));
    let (before, after) = accounted_for.and_then(|element| element.surroundings(head)).unwrap_or((head, ""));
    let header = envelope.root.children.iter().find(|part| part.name == "Header");
    if has_saml_tag(before) || has_saml_tag(after) || header.is_some_and(|header| holds_token(header, accounted_for)) {
        return Err(Denial::bad_request("the Header holds a token, or a part of one, that has not been checked"));
    }
    Ok(())
}

fn holds_token(element: &Element, except: Option<&Element>) -> bool {
    if except.is_some_and(|except| except.is_same(element)) {
        return false;
    }
    SAML_NAMESPACES.contains(&&*element.namespace)
        || is_token(element)
        || element.children.iter().any(|child| holds_token(child, except))
}

/// In any namespace, and also in a comment or a CDATA section.
fn has_saml_tag(text: &str) -> bool {
    static TAG: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let names = "(Encrypted)?Assertion|NameID|NameIdentifier|Attribute(Statement|Value)?";
        Regex::new(&format!(r"<([^\s<>:/]+:)?({names})[\s/>]")).ok()
    });
    TAG.as_ref().is_none_or(|tag| tag.is_match(text))
}
