//! What a `Signature` element may hold.
//!
//! Only its `SignedInfo` is signed. Anyone can put anything into the rest, where a reader who searches a token by tag
//! name would take it for the issuer's. So where such a reader follows, each element, attribute and text must be
//! one that belongs at its place.

use super::reader::LONGEST_PREFIX;
use super::{DSIG, EXCLUSIVE_C14N, Element, SignatureError, XmlError};
use crate::base::text::quoted;

const DSIG_11: &str = "http://www.w3.org/2009/xmldsig11#";
const WSSE: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";

/// A signed request with every reference and a chain of certificates has about half as many.
const MOST_ELEMENTS: usize = 256;

/// libxml2 looks at every listed prefix for every element.
const MOST_INCLUSIVE_PREFIXES: usize = 32;

/// An element that has a place in a signature.
struct Part {
    namespace: &'static str,
    name: &'static str,
    attributes: &'static [&'static str],
    content: Content,
}

enum Content {
    Parts(&'static [Part]),
    Base64,
    /// Text without markup.
    Name,
}

const EMPTY: Content = Content::Parts(&[]);

const SIGNATURE: Part = part(DSIG, "Signature", &["Id"], Content::Parts(SIGNATURE_PARTS));

const SIGNATURE_PARTS: &[Part] = &[
    part(DSIG, "SignedInfo", &["Id"], Content::Parts(SIGNED_INFO)),
    part(DSIG, "SignatureValue", &["Id"], Content::Base64),
    part(DSIG, "KeyInfo", &["Id", "type"], Content::Parts(KEY_INFO)),
];

/// `HMACOutputLength` has no place, since it would let the sender shorten a signature until it can be guessed.
const SIGNED_INFO: &[Part] = &[
    part(DSIG, "CanonicalizationMethod", &["Algorithm"], PREFIX_LIST),
    part(DSIG, "SignatureMethod", &["Algorithm"], EMPTY),
    part(DSIG, "Reference", &["Id", "URI", "Type"], Content::Parts(REFERENCE)),
];

const REFERENCE: &[Part] = &[
    part(DSIG, "Transforms", &[], Content::Parts(&[part(DSIG, "Transform", &["Algorithm"], PREFIX_LIST)])),
    part(DSIG, "DigestMethod", &["Algorithm"], EMPTY),
    part(DSIG, "DigestValue", &[], Content::Base64),
];

const PREFIX_LIST: Content = Content::Parts(&[part(EXCLUSIVE_C14N, "InclusiveNamespaces", &["PrefixList"], EMPTY)]);

const KEY_INFO: &[Part] = &[
    X509_DATA,
    KEY_VALUE,
    KEY_NAME,
    BINARY_TOKEN,
    part(DSIG_11, "DEREncodedKeyValue", &["Id"], Content::Base64),
    part(WSSE, "SecurityTokenReference", &["Id", "TokenType", "Usage"], Content::Parts(TOKEN_REFERENCE)),
];

const TOKEN_REFERENCE: &[Part] = &[
    X509_DATA,
    KEY_VALUE,
    KEY_NAME,
    BINARY_TOKEN,
    part(WSSE, "Reference", &["URI", "ValueType"], EMPTY),
    part(WSSE, "KeyIdentifier", &["Id", "ValueType", "EncodingType"], Content::Name),
    part(WSSE, "Embedded", &["Id"], Content::Parts(&[BINARY_TOKEN])),
];

const KEY_NAME: Part = part(DSIG, "KeyName", &[], Content::Name);
const BINARY_TOKEN: Part = part(WSSE, "BinarySecurityToken", &["Id", "ValueType", "EncodingType"], Content::Base64);
const X509_DATA: Part = part(DSIG, "X509Data", &[], Content::Parts(CERTIFICATE));

const CERTIFICATE: &[Part] = &[
    part(DSIG, "X509Certificate", &[], Content::Base64),
    part(DSIG, "X509SubjectName", &[], Content::Name),
    part(DSIG, "X509IssuerSerial", &[], Content::Parts(ISSUER_SERIAL)),
    part(DSIG, "X509SKI", &[], Content::Base64),
    part(DSIG, "X509CRL", &[], Content::Base64),
    part(DSIG_11, "X509Digest", &["Algorithm"], Content::Base64),
];

const ISSUER_SERIAL: &[Part] =
    &[part(DSIG, "X509IssuerName", &[], Content::Name), part(DSIG, "X509SerialNumber", &[], Content::Name)];

const KEY_VALUE: Part = part(
    DSIG,
    "KeyValue",
    &[],
    Content::Parts(&[
        part(DSIG, "RSAKeyValue", &[], Content::Parts(RSA_KEY)),
        part(DSIG_11, "ECKeyValue", &["Id"], Content::Parts(EC_KEY)),
    ]),
);

const RSA_KEY: &[Part] = &[part(DSIG, "Modulus", &[], Content::Base64), part(DSIG, "Exponent", &[], Content::Base64)];

const EC_KEY: &[Part] =
    &[part(DSIG_11, "NamedCurve", &["URI"], EMPTY), part(DSIG_11, "PublicKey", &[], Content::Base64)];

const fn part(
    namespace: &'static str,
    name: &'static str,
    attributes: &'static [&'static str],
    content: Content,
) -> Part {
    Part { namespace, name, attributes, content }
}

/// Who reads the text of a signature.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Readers {
    /// We believe nothing in `KeyInfo`, and pass over comments.
    OnlyUs,
    Anyone,
}

/// Refuses a signature that holds anything which could mislead its readers.
pub(super) fn check_shape(signature: &Element, readers: Readers) -> Result<(), SignatureError> {
    SIGNATURE.check(signature, readers)?;
    if signature.descendants().count() > MOST_ELEMENTS {
        return Err(XmlError::Shape(format!("it has more than {MOST_ELEMENTS} elements")).into());
    }
    let names = Vec::from_iter(signature.children.iter().map(|child| child.name));
    if !matches!(names.as_slice(), ["SignedInfo", "SignatureValue"] | ["SignedInfo", "SignatureValue", "KeyInfo"]) {
        let problem = "it must hold one SignedInfo, one SignatureValue and at most one KeyInfo, in that order";
        return Err(XmlError::Shape(problem.into()).into());
    }
    signature.descendants().filter_map(|inner| inner.attribute("PrefixList")).try_for_each(check_prefix_list)
}

fn check_prefix_list(list: &str) -> Result<(), SignatureError> {
    let mut prefixes = list.split(' ');
    if prefixes.clone().count() > MOST_INCLUSIVE_PREFIXES || prefixes.any(|prefix| prefix.len() > LONGEST_PREFIX) {
        let problem = format!("more than {MOST_INCLUSIVE_PREFIXES} inclusive prefixes, or a long one");
        return Err(SignatureError::Algorithm(problem));
    }
    Ok(())
}

impl Part {
    fn check(&self, element: &Element, readers: Readers) -> Result<(), SignatureError> {
        if readers == Readers::OnlyUs && self.name == "KeyInfo" {
            let foreign = element.descendants().find(|inner| ![DSIG, DSIG_11, WSSE].contains(&&*inner.namespace));
            return foreign.map_or(Ok(()), |inner| Err(smuggled(inner)));
        }
        let parts = match self.content {
            Content::Parts(parts) => parts,
            Content::Base64 | Content::Name => &[],
        };
        for child in &element.children {
            let part = parts.iter().find(|part| child.is(part.namespace, part.name));
            part.ok_or_else(|| smuggled(child))?.check(child, readers)?;
        }
        for attribute in &element.attributes {
            if !self.attributes.contains(&attribute.name) || has_markup(&attribute.value) {
                return Err(SignatureError::Smuggled(format!("the attribute {}", quoted(attribute.name))));
            }
        }
        if element.is_split || readers == Readers::Anyone && element.is_interrupted() {
            return Err(SignatureError::Smuggled("a comment, a processing instruction or a CDATA section".into()));
        }
        if !self.content.admits(&element.text) {
            return Err(SignatureError::Smuggled(format!("text in {}", self.name)));
        }
        Ok(())
    }
}

fn smuggled(element: &Element) -> SignatureError {
    SignatureError::Smuggled(format!("the element {}", quoted(element.name)))
}

impl Content {
    fn admits(&self, text: &str) -> bool {
        // The hyphen is that of PEM's first and last line.
        let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() | matches!(byte, b'+' | b'/' | b'-' | b'=' | ..=b' ');
        match self {
            Self::Parts(_) => text.trim_ascii().is_empty(),
            Self::Base64 => text.bytes().all(is_base64),
            Self::Name => !text.contains(['<', '>']),
        }
    }
}

/// Whether a reader who matches patterns could see the end of an attribute or a tag in this value.
pub(super) fn has_markup(value: &str) -> bool {
    value.contains(['<', '>', '"', '\''])
}
