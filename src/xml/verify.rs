//! What a signature must look like before libxmlsec1 is asked about it, and the proof that it said yes.

use std::collections::HashMap;

use super::xmlsec::{self, VerifyingKey};
use super::{DSIG, ECDSA_SHA256, ENVELOPED, EXCLUSIVE_C14N, Element, RSA_SHA256, SHA256, XmlError};
use crate::text::quoted;

/// Attributes that some parser takes for an ID, in any namespace.
pub(super) const ID_ATTRIBUTES: [&std::ffi::CStr; 6] =
    [c"ID", c"Id", c"id", c"AssertionID", c"ResponseID", c"RequestID"];

pub(super) const CANONICAL_FORMS: [&str; 4] = [
    EXCLUSIVE_C14N,
    "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
];
pub(super) const DIGESTS: [&str; 3] =
    [SHA256, "http://www.w3.org/2001/04/xmldsig-more#sha384", "http://www.w3.org/2001/04/xmlenc#sha512"];
pub(super) const SIGNATURE_METHODS: [&str; 6] = [
    RSA_SHA256,
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512",
    ECDSA_SHA256,
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512",
];
pub(super) const HMAC_METHODS: [&str; 3] = [
    "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256",
    "http://www.w3.org/2001/04/xmldsig-more#hmac-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#hmac-sha512",
];
const SHA1: [&str; 3] = [
    "http://www.w3.org/2000/09/xmldsig#sha1",
    "http://www.w3.org/2000/09/xmldsig#rsa-sha1",
    "http://www.w3.org/2000/09/xmldsig#hmac-sha1",
];

/// Namespaces that may appear inside a signature. That part is not signed, so anything else there is smuggled.
const SIGNATURE_NAMESPACES: [&str; 4] = [
    DSIG,
    EXCLUSIVE_C14N,
    "http://www.w3.org/2009/xmldsig11#",
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd",
];

/// libxml2 looks at every listed prefix for every element.
const MOST_INCLUSIVE_PREFIXES: usize = 32;

/// Enough for a token with 30,000 attribute values.
pub(super) const MOST_EFFORT: usize = 250_000;

/// Whose signatures count. A key inside the message never does.
pub(crate) struct Trust<'a> {
    pub(crate) keys: Vec<&'a VerifyingKey>,
    pub(crate) allow_sha1: bool,
}

/// The canonical bytes that a trusted key signed. Only this module can make one.
pub(crate) struct SignedXml {
    canonical: String,
    key: usize,
}

impl SignedXml {
    pub(crate) fn as_str(&self) -> &str {
        &self.canonical
    }

    /// The position in [`Trust::keys`] of the key that signed.
    pub(crate) fn key(&self) -> usize {
        self.key
    }
}

/// Why a signature does not count.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SignatureError {
    #[error("the {0} is not signed")]
    Unsigned(String),
    #[error("the ID {0} is used by more than one element")]
    DuplicateId(String),
    #[error("the text of {0} is split by a comment or a CDATA section")]
    SplitText(String),
    #[error("the signature refers to {0}, not to the element that holds it")]
    Reference(String),
    #[error("the signature uses {0}, which is not allowed")]
    Algorithm(String),
    #[error("the signature uses SHA-1, which is refused unless insecure_allow_sha1 is set")]
    Sha1,
    #[error("the signature holds the element {0}, which is not allowed there")]
    Smuggled(String),
    #[error("the signature is malformed: {0}")]
    Shape(#[from] XmlError),
    #[error("the signed content has too many elements, namespaces or overlapping parts to be checked")]
    TooCostly,
    #[error("there is no trusted key to check the signature with")]
    NoKey,
    #[error("the signed content was changed after signing")]
    Changed,
    #[error("the signature was not made by a trusted key")]
    Untrusted,
    #[error("the signature was not made by the key that it names")]
    WrongKey,
}

/// Verifies the signature that `element` carries over itself.
///
/// The element is checked as a document of its own, so nothing around it can take part.
pub(crate) fn verify_enveloped(element: &Element, id: &str, trust: &Trust) -> Result<SignedXml, SignatureError> {
    verify_within(element, id, trust, MOST_EFFORT)
}

/// The same for a document that an operator has asked for, such as a federation's metadata. The work may grow with it.
pub(crate) fn verify_large(element: &Element, id: &str, trust: &Trust) -> Result<SignedXml, SignatureError> {
    verify_within(element, id, trust, MOST_EFFORT + 2 * element.source.len())
}

fn verify_within(element: &Element, id: &str, trust: &Trust, effort: usize) -> Result<SignedXml, SignatureError> {
    let signature =
        element.optional(DSIG, "Signature")?.ok_or_else(|| SignatureError::Unsigned(element.name.into()))?;
    check_unique_ids(element, |_, _| false)?;
    check_text_is_whole(element)?;
    check_signature(signature, id, trust.allow_sha1)?;
    check_effort(element, signature, effort)?;

    let position = element.children.iter().take_while(|child| !std::ptr::eq(*child, signature)).count();
    let document = xmlsec::Document::parse(&element.standalone())
        .ok_or_else(|| XmlError::Shape("libxml2 cannot read the signed element".into()))?;
    let algorithms = allowed_algorithms(&SIGNATURE_METHODS, trust.allow_sha1);
    let mut failure = SignatureError::NoKey;
    for (index, key) in trust.keys.iter().enumerate() {
        match document.verify(&[position], key, &algorithms).map(<[String; 1]>::try_from) {
            Ok(Ok([canonical])) => return Ok(SignedXml { canonical, key: index }),
            Err(xmlsec::Failure::Digest) => return Err(SignatureError::Changed),
            _ => failure = SignatureError::Untrusted,
        }
    }
    Err(failure)
}

/// Refuses two elements with one ID, but for pairs that `excused` allows.
pub(crate) fn check_unique_ids(root: &Element, excused: impl Fn(&str, &str) -> bool) -> Result<(), SignatureError> {
    let mut seen: HashMap<&str, &Element> = HashMap::new();
    for element in root.descendants() {
        for id in ids_of(element) {
            match seen.insert(id, element) {
                Some(other) if !std::ptr::eq(other, element) && !excused(other.source, element.source) => {
                    return Err(SignatureError::DuplicateId(shortened(id)));
                }
                _ => {}
            }
        }
    }
    Ok(())
}

pub(super) fn ids_of<'e>(element: &'e Element) -> impl Iterator<Item = &'e str> {
    let is_id = |name: &str| ID_ATTRIBUTES.iter().any(|id| id.to_bytes() == name.as_bytes());
    element.attributes.iter().filter(move |attribute| is_id(attribute.name)).map(|id| id.value.trim_ascii())
}

/// A comment leaves the signature intact, but makes careless readers of the same token see a shorter name.
fn check_text_is_whole(root: &Element) -> Result<(), SignatureError> {
    match root.descendants().find(|element| element.interrupted && !element.text.trim_ascii().is_empty()) {
        Some(element) => Err(SignatureError::SplitText(format!("{:.64}", element.name))),
        None => Ok(()),
    }
}

pub(super) fn check_parts(signature: &Element) -> Result<(), SignatureError> {
    let is_part =
        |child: &&Element| ["SignedInfo", "SignatureValue", "KeyInfo"].iter().any(|name| child.is(DSIG, name));
    let stray = signature.children.iter().find(|child| !is_part(child));
    let foreign = || signature.descendants().find(|inner| !SIGNATURE_NAMESPACES.contains(&&*inner.namespace));
    if let Some(element) = stray.or_else(foreign) {
        return Err(SignatureError::Smuggled(quoted(element.name)));
    }
    let mut prefix_lists = signature.descendants().filter_map(|inner| inner.attribute("PrefixList"));
    let is_too_long = |prefix: &str| prefix.len() > super::reader::LONGEST_PREFIX;
    if prefix_lists.any(|list| list.split(' ').count() > MOST_INCLUSIVE_PREFIXES || list.split(' ').any(is_too_long)) {
        return Err(SignatureError::Algorithm(format!(
            "more than {MOST_INCLUSIVE_PREFIXES} inclusive prefixes, or a long one"
        )));
    }

    Ok(())
}

/// libxmlsec1 evaluates a reference such as `#xpointer(..)`, so an ID must be a plain name.
pub(super) fn is_plain_id(id: &str) -> bool {
    !id.is_empty() && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
}

fn check_signature(signature: &Element, id: &str, allow_sha1: bool) -> Result<(), SignatureError> {
    check_parts(signature)?;
    let info = signature.required(DSIG, "SignedInfo")?;
    let reference = info.required(DSIG, "Reference")?;
    let uri = reference.attribute("URI").unwrap_or_default();
    if !is_plain_id(id) || uri.strip_prefix('#') != Some(id) {
        return Err(SignatureError::Reference(shortened(uri)));
    }

    let transforms = &reference.required(DSIG, "Transforms")?.children;
    for (index, transform) in transforms.iter().enumerate() {
        let allowed: &[&str] = match index {
            0 => &[ENVELOPED],
            1 => &CANONICAL_FORMS,
            _ => &[],
        };
        check_algorithm(transform, allowed, false)?;
    }
    check_algorithm(info.required(DSIG, "CanonicalizationMethod")?, &CANONICAL_FORMS, false)?;
    check_algorithm(info.required(DSIG, "SignatureMethod")?, &SIGNATURE_METHODS, allow_sha1)?;
    check_algorithm(reference.required(DSIG, "DigestMethod")?, &DIGESTS, allow_sha1)
}

/// Content is canonicalised before the signature is checked, so anyone can make us do it. For each element libxml2
/// walks the namespaces in scope, and in the inclusive form walks them again for each one.
pub(super) fn check_effort(root: &Element, signature: &Element, most: usize) -> Result<(), SignatureError> {
    let algorithms = |name| {
        signature.descendants().filter(move |inner| inner.name == name).filter_map(|inner| inner.attribute("Algorithm"))
    };
    let is_exclusive = |uri: &str| uri.starts_with(EXCLUSIVE_C14N);
    let references = signature.all(DSIG, "SignedInfo").flat_map(|info| info.all(DSIG, "Reference"));
    let mut last_transforms = references.map(|reference| reference.all(DSIG, "Transforms").next()?.children.last());
    let exclusive = algorithms("CanonicalizationMethod").all(is_exclusive)
        && last_transforms.all(|last| last.and_then(|last| last.attribute("Algorithm")).is_some_and(is_exclusive));
    let cost =
        |element: &Element| (element.scope.len() + 4).pow(if exclusive { 1 } else { 2 }) + element.attributes.len();
    let effort: usize = root.descendants().map(cost).sum();
    if effort > most { Err(SignatureError::TooCostly) } else { Ok(()) }
}

pub(super) fn check_algorithm(element: &Element, allowed: &[&str], allow_sha1: bool) -> Result<(), SignatureError> {
    match element.required_attribute("Algorithm")? {
        uri if allowed.contains(&uri) || (allow_sha1 && SHA1.contains(&uri)) => Ok(()),
        uri if SHA1.contains(&uri) => Err(SignatureError::Sha1),
        uri => Err(SignatureError::Algorithm(quoted(uri))),
    }
}

/// The same list again for libxmlsec1, in case its parser sees a signature that ours did not.
pub(super) fn allowed_algorithms(methods: &[&'static str], allow_sha1: bool) -> Vec<&'static str> {
    let sha1: &[&str] = if allow_sha1 { &SHA1 } else { &[] };
    [&[ENVELOPED][..], &CANONICAL_FORMS, &DIGESTS, methods, sha1].concat()
}

fn shortened(id: &str) -> String {
    quoted(&id.chars().take(48).collect::<String>())
}
