//! Signatures over parts of a message, as WS-Security makes them.

use sha2::{Digest, Sha256};

use super::effort::Effort;
use super::shape::{Readers, check_shape};
use super::verify::{
    self, CANONICAL_FORMS, DIGESTS, HMAC_METHODS, Outline, SIGNATURE_METHODS, check_algorithm, unreadable,
};
use super::{DSIG, Element, SignatureError, VerifyingKey, XmlError, parse, xmlsec};
use crate::base::config::Limits;

/// The Body, the Timestamp and every addressing header fit several times.
const MOST_REFERENCES: usize = 16;

/// The canonical bytes of each part that a key signed. Only this module can make one.
pub(crate) struct SignedParts {
    parts: Vec<String>,
    limits: Limits,
}

impl SignedParts {
    /// Whether the key signed exactly what the reader sees in `element`.
    ///
    /// It compares content and never looks an ID up, so moving a signed element aside gains nothing.
    pub(crate) fn cover(&self, element: &Element) -> bool {
        self.named(element.name).any(|signed| signed.has_content_of(element))
    }

    /// The signed elements that have this local name.
    pub(crate) fn named<'s>(&'s self, name: &str) -> impl Iterator<Item = Element<'s>> {
        let may_be_it = move |part: &&String| part.split([' ', '>']).next().is_some_and(|tag| tag.ends_with(name));
        let parsed = self.parts.iter().filter(may_be_it).filter_map(|part| parse(part, &self.limits).ok());
        parsed.filter(move |signed| signed.name == name)
    }

    pub(crate) fn count(&self) -> usize {
        self.parts.len()
    }

    /// The same for every copy of the message, however its signature is spelled.
    pub(crate) fn digest(&self) -> [u8; 32] {
        self.parts.iter().fold(Sha256::new(), |all, part| all.chain_update(Sha256::digest(part))).finalize().into()
    }
}

/// Verifies `signature`, which lies somewhere in `root`, with the one key that it is said to be made with.
pub(crate) fn verify_message(
    root: &Element,
    signature: &Element,
    key: &VerifyingKey,
    allow_sha1: bool,
    limits: &Limits,
) -> Result<SignedParts, SignatureError> {
    // A token that signs its own renewal is in the message twice.
    verify::check_unique_ids(root, |first, second| first == second)?;
    check_shape(signature, Readers::OnlyUs)?;
    let info = signature.required(DSIG, "SignedInfo")?;
    let references = info.all(DSIG, "Reference").count();
    if !(1..=MOST_REFERENCES).contains(&references) {
        return Err(XmlError::Shape(format!("it must have 1 to {MOST_REFERENCES} references")).into());
    }
    info.all(DSIG, "Reference").try_for_each(|reference| check_reference(reference, allow_sha1))?;
    check_algorithm(info.required(DSIG, "CanonicalizationMethod")?, &CANONICAL_FORMS, false)?;
    let method = info.required(DSIG, "SignatureMethod")?;
    let methods: &[&str] = if key.is_secret() { &HMAC_METHODS } else { &SIGNATURE_METHODS };
    check_algorithm(method, methods, allow_sha1)?;
    check_overlap(root, info)?;
    let effort = Effort::of(root, signature, 1)?.for_anyone()?;

    let algorithms = verify::allowed_algorithms(methods, allow_sha1);
    if !effort.is_small() && !Outline::of(root, signature)?.is_signed_by(key, &algorithms) {
        return Err(SignatureError::WrongKey);
    }
    let document = xmlsec::Document::parse(root.source).ok_or_else(unreadable)?;
    let path = root.path_to(signature).ok_or_else(unreadable)?;
    match document.verify(&path, key, &algorithms) {
        Ok(parts) => Ok(SignedParts { parts, limits: *limits }),
        Err(xmlsec::XmlsecError::Digest) => Err(SignatureError::Changed),
        Err(xmlsec::XmlsecError::Signature) => Err(SignatureError::WrongKey),
    }
}

/// References that repeat or nest would have a small message digested many times over.
fn check_overlap(root: &Element, info: &Element) -> Result<(), SignatureError> {
    let ids: Vec<&str> = info.all(DSIG, "Reference").filter_map(|it| it.attribute("URI")?.strip_prefix('#')).collect();
    let uses = |element: &Element| ids.iter().filter(|id| verify::ids_of(element).any(|its| its == **id)).count();
    let referenced: usize = root.descendants().map(|element| uses(element) * element.source.len()).sum();
    if referenced > root.source.len() { Err(SignatureError::TooCostly) } else { Ok(()) }
}

fn check_reference(reference: &Element, allow_sha1: bool) -> Result<(), SignatureError> {
    if !reference.attribute("URI").and_then(|uri| uri.strip_prefix('#')).is_some_and(verify::is_plain_id) {
        return Err(XmlError::Shape("each reference must name the ID of a part of this message".into()).into());
    }
    if let Some(transforms) = reference.optional(DSIG, "Transforms")? {
        check_algorithm(transforms.only_child()?, &CANONICAL_FORMS, false)?;
    }
    check_algorithm(reference.required(DSIG, "DigestMethod")?, &DIGESTS, allow_sha1)
}
