//! Enveloped signatures over what the canonical writer wrote.

use openssl::error::ErrorStack;
use sha2::{Digest, Sha256};

use super::{DSIG, ECDSA_SHA256, ENVELOPED, EXCLUSIVE_C14N, RSA_SHA256, SHA256, Writer};
use crate::base::text::to_base64;

/// A private key with its certificate.
pub(crate) trait Signer {
    /// Signs a SHA-256 digest.
    fn sign_digest(&self, digest: &[u8; 32]) -> Result<Vec<u8>, ErrorStack>;

    /// Otherwise it is RSA.
    fn is_ecdsa(&self) -> bool;

    /// The certificate as base64 DER.
    fn certificate_base64(&self) -> &str;
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SignError {
    #[error("a value holds a character that XML cannot carry")]
    Unwritable,
    #[error("signing failed: {0}")]
    Key(#[from] ErrorStack),
}

/// Signs the one element in `document`, whose ID is `id`, and puts the signature at byte `position`.
///
/// The result is canonical too, so it can be part of something that is signed.
pub(crate) fn sign_enveloped(
    document: Writer,
    id: &str,
    position: usize,
    signer: &dyn Signer,
) -> Result<String, SignError> {
    let mut xml = document.finish_exactly()?;
    let method = if signer.is_ecdsa() { ECDSA_SHA256 } else { RSA_SHA256 };
    let info = signed_info(id, method, &Sha256::digest(&xml));
    let value = signer
        .sign_digest(&Sha256::digest(format!("<ds:SignedInfo xmlns:ds=\"{DSIG}\">{info}</ds:SignedInfo>")).into())?;

    let mut signature = Writer::new();
    signature.element("ds:Signature", &[("xmlns:ds", DSIG)], |w| {
        w.element("ds:SignedInfo", &[], |w| w.raw(&info));
        w.leaf("ds:SignatureValue", &[], &to_base64(value));
        write_key_info(w, &[], signer.certificate_base64());
    });
    xml.insert_str(position, &signature.finish());
    Ok(xml)
}

/// A form post turns a line feed into CRLF. A reference means the same to a parser and survives.
pub(crate) fn for_forms(xml: String) -> String {
    if xml.contains('\n') { xml.replace('\n', "&#xA;") } else { xml }
}

/// The content of `SignedInfo`.
fn signed_info(id: &str, method: &'static str, digest: &[u8]) -> String {
    let algorithm = |w: &mut Writer, name, uri| w.leaf(name, &[("Algorithm", uri)], "");
    let mut w = Writer::new();
    algorithm(&mut w, "ds:CanonicalizationMethod", EXCLUSIVE_C14N);
    algorithm(&mut w, "ds:SignatureMethod", method);
    w.element("ds:Reference", &[("URI", &format!("#{id}"))], |w| {
        w.element("ds:Transforms", &[], |w| {
            algorithm(w, "ds:Transform", ENVELOPED);
            algorithm(w, "ds:Transform", EXCLUSIVE_C14N);
        });
        algorithm(w, "ds:DigestMethod", SHA256);
        w.leaf("ds:DigestValue", &[], &to_base64(digest));
    });
    w.finish()
}

/// A `ds:KeyInfo` with one certificate. `attributes` declare the prefix, unless an ancestor does.
pub(crate) fn write_key_info(w: &mut Writer, attributes: &[(&str, &str)], certificate: &str) {
    w.element("ds:KeyInfo", attributes, |w| {
        w.element("ds:X509Data", &[], |w| w.leaf("ds:X509Certificate", &[], certificate));
    });
}
