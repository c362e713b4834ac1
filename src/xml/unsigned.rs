//! What a signature over a token leaves out, and a later reader of the same text could still believe.
//!
//! We read a token's canonical bytes. A backend gets the text as it was presented, and so does a relying party that
//! has asked us whether it is valid.

use super::shape::{Readers, check_shape, has_markup};
use super::verify::{check_text_is_whole, check_unique_ids};
use super::{DSIG, Declaration, Element, SignatureError};
use crate::base::text::quoted;

/// The attributes of SAML 1.1 and 2.0 assertions. Go's `encoding/xml`, for one, reads `xmlns:Name` as `Name`.
const ATTRIBUTE_NAMES: [&str; 34] = [
    "Address",
    "Algorithm",
    "AssertionID",
    "AttributeName",
    "AttributeNamespace",
    "AuthenticationInstant",
    "AuthenticationMethod",
    "AuthnInstant",
    "Count",
    "Decision",
    "Format",
    "FriendlyName",
    "ID",
    "InResponseTo",
    "IssueInstant",
    "Issuer",
    "MajorVersion",
    "Method",
    "MinorVersion",
    "Name",
    "NameFormat",
    "NameQualifier",
    "NotBefore",
    "NotOnOrAfter",
    "OriginalIssuer",
    "Recipient",
    "Resource",
    "SPNameQualifier",
    "SPProvidedID",
    "SessionIndex",
    "SessionNotOnOrAfter",
    "URI",
    "Version",
    "nil",
];

/// Refuses a token whose text says more than its signature covers. `root` is what was parsed from `document`.
///
/// It does not verify the signature.
pub(crate) fn check_all_is_signed(document: &str, root: &Element) -> Result<(), SignatureError> {
    check_unique_ids(root, |_, _| false)?;
    check_text_is_whole(root)?;
    root.all(DSIG, "Signature").try_for_each(|signature| check_shape(signature, Readers::Anyone))?;
    root.descendants().try_for_each(check_element)?;
    let (before, after) = root.surroundings(document).unwrap_or((document, ""));
    if !is_plain_prolog(before, root.source) || !after.trim_ascii().is_empty() {
        let what = "something around it other than a declaration of XML 1.0 in UTF-8 or UTF-16";
        return Err(SignatureError::Uncovered(what.into()));
    }
    Ok(())
}

fn check_element(element: &Element) -> Result<(), SignatureError> {
    // Even a comment between elements is what a reader gets who asks for the text of the first child.
    if element.is_interrupted() && !(element.text.is_empty() && element.is_one_cdata_section()) {
        let what = format!("a comment, a processing instruction or a CDATA section in {}", quoted(element.name));
        return Err(SignatureError::Uncovered(what));
    }
    // The exclusive canonical form drops a declaration that no name uses.
    for (prefix, namespace) in element.own_declarations() {
        if ATTRIBUTE_NAMES.contains(&prefix) || has_markup(namespace) {
            let what = format!("a declaration of the prefix {} that can be read as an attribute", quoted(prefix));
            return Err(SignatureError::Uncovered(what));
        }
    }
    Ok(())
}

/// Another encoding or version would have another parser find other characters in the same bytes.
fn is_plain_prolog(prolog: &str, token: &str) -> bool {
    let prolog = prolog.trim_start_matches('\u{feff}').trim_ascii();
    if prolog.is_empty() {
        return true;
    }
    let declaration = Declaration::of(prolog.as_bytes()).filter(|it| it.is_xml_10 && it.end == prolog.len());
    let Some(declaration) = declaration else { return false };
    match declaration.encoding.map(str::to_ascii_lowercase).as_deref() {
        None | Some("utf-8" | "utf8" | "utf-16") => true,
        Some("us-ascii" | "ascii" | "iso-8859-1" | "windows-1252") => token.is_ascii(),
        Some(_) => false,
    }
}
