//! Which key a `KeyInfo` means: one in the message, or a certificate that it only names.
//!
//! A reference only picks the key to try. The signature then shows whether it was the right one.

use openssl::x509::X509;

use super::soap::describe;
use super::uri::{WSSE, WSU};
use super::{Code, Fault, Security};
use crate::base::text::{from_base64, to_base64};
use crate::claims::ProofKey;
use crate::keys::CertificateName;
use crate::xml::{DSIG, Element};

const X509_PROFILE: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-x509-token-profile-1.0#";
const DER_SEQUENCE: u8 = 0x30;

impl Security<'_, '_> {
    /// The key that a `KeyInfo` or a `UseKey` holds or refers to.
    pub(crate) fn key_in(
        &self,
        holder: &Element,
        key_of_token: &dyn Fn(&str) -> Option<ProofKey>,
    ) -> Result<ProofKey, Fault> {
        let by_id = |id: &str| {
            let id = id.strip_prefix('#').unwrap_or(id);
            let token = self.parts.iter().find(|part| part.attribute_in(WSU, "Id") == Some(id));
            token.and_then(certificate_in).or_else(|| key_of_token(id))
        };
        let by_name = || {
            let name = certificate_name(holder)?;
            let mut all = self.parts.iter().filter_map(certificate_in);
            all.find(|key| matches!(key, ProofKey::Certificate(candidate) if name.may_mean(candidate)))
        };
        let resolve = |inner: &Element| match inner.name {
            "Reference" => by_id(inner.attribute("URI")?),
            "KeyIdentifier" if !is_certificate(inner) => by_id(inner.value().ok()?),
            _ => certificate_in(inner),
        };
        let is_reference = |inner: &&Element| {
            ["BinarySecurityToken", "Reference", "KeyIdentifier"].iter().any(|name| inner.is(WSSE, name))
        };
        let referred = || holder.descendants().find(is_reference).and_then(resolve);
        ProofKey::read(holder)?.or_else(referred).or_else(by_name).ok_or_else(|| unavailable(holder))
    }

    /// The certificates that signatures name, and that are not in the message.
    pub(crate) fn missing_certificates(&self, key_of_token: &dyn Fn(&str) -> Option<ProofKey>) -> Vec<CertificateName> {
        let signatures = self.parts.iter().filter(|part| part.is(DSIG, "Signature"));
        let holders = signatures.filter_map(|signature| signature.required(DSIG, "KeyInfo").ok());
        holders.filter(|holder| self.key_in(holder, key_of_token).is_err()).filter_map(certificate_name).collect()
    }
}

/// How a `KeyInfo` or a `UseKey` names a certificate, if it does.
pub(crate) fn certificate_name(holder: &Element) -> Option<CertificateName> {
    let text = |name| holder.descendants().find(|inner| inner.is(DSIG, name))?.value().ok();
    if let Some(serial) = text("X509SerialNumber") {
        return CertificateName::by_serial(text("X509IssuerName").unwrap_or_default(), serial);
    }
    let identifier = || holder.descendants().find(|inner| inner.is(WSSE, "KeyIdentifier"))?.value().ok();
    CertificateName::by_digest(from_base64(text("X509SKI").or_else(identifier)?)?)
}

/// It is the same whether or not an account has a certificate of that name.
pub(super) fn unavailable(holder: &Element) -> Fault {
    Code::SecurityTokenUnavailable.because(format!(
        "{} must hold a certificate or key, or refer to a token in the message, or name the certificate that has \
         signed, which must be pinned to an account",
        describe(holder)
    ))
}

pub(super) fn is_certificate(token: &Element) -> bool {
    matches!(x509_form(token), Some("X509v3" | "X509v1" | "X509" | "X509PKIPathv1"))
}

fn x509_form<'e>(token: &'e Element) -> Option<&'e str> {
    let value_type = token.attribute("ValueType")?.trim();
    // Before the standard it was a qualified name.
    value_type.strip_prefix(X509_PROFILE).or(value_type.strip_prefix("wsse:"))
}

fn certificate_in(token: &Element) -> Option<ProofKey> {
    let base64 = token.text().ok().filter(|_| is_certificate(token))?;
    match x509_form(token)? {
        "X509PKIPathv1" => ProofKey::certificate(&to_base64(last_of_path(&from_base64(base64)?)?)),
        _ => ProofKey::certificate(base64),
    }
}

/// A PkiPath is a DER sequence of certificates, and the signer's comes last. The others are not needed, since only a
/// pinned certificate counts.
fn last_of_path(path: &[u8]) -> Option<&[u8]> {
    let (header, size) = sequence_at(path).filter(|(header, size)| header + size == path.len())?;
    let mut rest = path.get(header..header + size)?;
    loop {
        let (header, size) = sequence_at(rest)?;
        match rest.split_at_checked(header + size)? {
            (last, []) => return Some(last),
            (_, after) => rest = after,
        }
    }
}

/// The sizes of the header and of the content.
fn sequence_at(der: &[u8]) -> Option<(usize, usize)> {
    match *der {
        [DER_SEQUENCE, size @ 0..=0x7f, ..] => Some((2, size.into())),
        [DER_SEQUENCE, 0x81, size, ..] => Some((3, size.into())),
        [DER_SEQUENCE, 0x82, high, low, ..] => Some((4, u16::from_be_bytes([high, low]).into())),
        _ => None,
    }
}

/// Those of `pinned` that `holder` may mean.
pub(super) fn named_among(holder: &Element, pinned: &[X509]) -> Vec<ProofKey> {
    let Some(name) = certificate_name(holder) else { return Vec::new() };
    pinned.iter().filter(|it| name.may_mean(it)).cloned().map(ProofKey::Certificate).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_path_gives_its_last_member_and_nothing_once_it_is_cut(sizes in prop::collection::vec(0..600_u16, 1..4), cut in 1..50_usize) {
            let sequence = |content: &[u8]| [&[DER_SEQUENCE, 0x82][..], &(content.len() as u16).to_be_bytes(), content].concat();
            let members = Vec::from_iter(sizes.iter().map(|size| sequence(&vec![DER_SEQUENCE; usize::from(*size)])));
            let path = sequence(&members.concat());
            prop_assert_eq!(last_of_path(&path), members.last().map(Vec::as_slice));
            prop_assert_eq!(last_of_path(&path[..path.len().saturating_sub(cut)]), None);
        }
    }
}
