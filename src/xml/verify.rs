//! What a signature must look like before libxmlsec1 is asked about it, and the proof that it said yes.

use std::collections::HashMap;

use super::effort::Effort;
use super::shape::{Readers, check_shape};
use super::xmlsec::{self, VerifyingKey};
use super::{DSIG, ECDSA_SHA256, ENVELOPED, EXCLUSIVE_C14N, Element, RSA_SHA256, SHA256, XmlError};
use crate::base::text::quoted;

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

/// Whose signatures count. A key inside the message never does.
pub(crate) struct Trust<'a> {
    pub(crate) keys: Vec<&'a VerifyingKey>,
    /// For all of them. Otherwise each key says so for itself.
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
    #[error("the signature uses SHA-1, which is refused unless insecure_allow_sha1 is set for its signer")]
    Sha1,
    #[error("the signature holds {0}, which is not allowed there")]
    Smuggled(String),
    #[error("the token has {0}, which no signature covers")]
    Uncovered(String),
    /// A verdict that is kept with a token.
    #[error(transparent)]
    Kept(std::sync::Arc<Self>),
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
    let signature =
        element.optional(DSIG, "Signature")?.ok_or_else(|| SignatureError::Unsigned(element.name.into()))?;
    check_unique_ids(element, |_, _| false)?;
    check_text_is_whole(element)?;
    let mut keys = Vec::from_iter(trust.keys.iter().copied().enumerate());
    let uses_sha1 = matches!(check_signature(signature, id, false), Err(SignatureError::Sha1));
    if uses_sha1 && !trust.allow_sha1 {
        keys.retain(|(_, key)| key.allows_sha1());
    }
    let allow_sha1 = uses_sha1 && (trust.allow_sha1 || !keys.is_empty());
    check_signature(signature, id, allow_sha1)?;
    let effort = Effort::of(element, signature, trust.keys.len())?;

    let algorithms = allowed_algorithms(&SIGNATURE_METHODS, allow_sha1);
    if !effort.is_small() && !keys.is_empty() {
        let outline = Outline::of(element, signature)?;
        let signer = keys.into_iter().find(|(_, key)| outline.is_signed_by(key, &algorithms));
        keys = vec![signer.ok_or(SignatureError::Untrusted)?];
    }

    let path = element.path_to(signature).ok_or_else(unreadable)?;
    let document = xmlsec::Document::parse(&element.standalone()).ok_or_else(unreadable)?;
    let mut failure = SignatureError::NoKey;
    for (index, key) in keys {
        match document.verify(&path, key, &algorithms).map(<[String; 1]>::try_from) {
            Ok(Ok([canonical])) => return Ok(SignedXml { canonical, key: index }),
            Err(xmlsec::XmlsecError::Digest) => return Err(SignatureError::Changed),
            _ => failure = SignatureError::Untrusted,
        }
    }
    Err(failure)
}

/// A document cut down to a `SignedInfo`, its `SignatureValue` and the tags around them.
///
/// libxmlsec1 digests all that is referenced before it looks at the signature. With this, only the holder of a
/// signature that a trusted key has made can have that done to a large document, and only for one key. It can only
/// refuse: what passes is then verified whole.
pub(super) struct Outline {
    document: xmlsec::Document,
    /// Of the signature.
    path: Vec<usize>,
}

impl Outline {
    pub(super) fn of(root: &Element, signature: &Element) -> Result<Self, XmlError> {
        let path = root.path_to(signature).ok_or_else(unreadable)?;
        // The inclusive canonical form takes declarations and attributes from every ancestor.
        let mut lineage = vec![root];
        for position in &path {
            lineage.extend(lineage.last().and_then(|parent| parent.children.get(*position)));
        }
        let parts =
            [signature.required(DSIG, "SignedInfo")?.source, signature.required(DSIG, "SignatureValue")?.source];
        let text = lineage.iter().rfold(parts.concat(), |content, ancestor| ancestor.around(&content));
        let text = root.declaring(&text, &root.needed_declarations());
        Ok(Self { document: xmlsec::Document::parse(&text).ok_or_else(unreadable)?, path: vec![0; path.len()] })
    }

    pub(super) fn is_signed_by(&self, key: &VerifyingKey, algorithms: &[&'static str]) -> bool {
        self.document.verify_signed_info(&self.path, key, algorithms)
    }
}

pub(super) fn unreadable() -> XmlError {
    XmlError::Shape("libxml2 cannot read the document".into())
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
pub(super) fn check_text_is_whole(root: &Element) -> Result<(), SignatureError> {
    match root.descendants().find(|element| element.is_split) {
        Some(element) => Err(SignatureError::SplitText(format!("{:.64}", element.name))),
        None => Ok(()),
    }
}

/// libxmlsec1 evaluates a reference such as `#xpointer(..)`, so an ID must be a plain name.
pub(super) fn is_plain_id(id: &str) -> bool {
    !id.is_empty() && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
}

fn check_signature(signature: &Element, id: &str, allow_sha1: bool) -> Result<(), SignatureError> {
    check_shape(signature, Readers::OnlyUs)?;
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
