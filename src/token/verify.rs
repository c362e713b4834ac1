//! From a signed token to claims that can be believed.

use std::ops::Deref;

use openssl::x509::X509;

use super::jwt::{Compact, is_jwt};
use super::{Claims, Format, Rejection, unwrap};
use crate::config::{Limits, Settings};
use crate::keys::PublicKey;
use crate::text::from_base64;
use crate::xml::{self, DSIG, Element, SignatureError, Trust};

pub(super) const SAML2_PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";

/// Claims that were parsed from the bytes that a trusted key signed. Only this module can make them.
///
/// Time, audience and revocation are still to be checked, on every use.
pub(crate) struct Verified {
    claims: Claims,
    /// The position in [`Trust::keys`] of the key that signed.
    pub(super) key: usize,
}

impl Verified {
    /// A JWT, or an assertion as XML or as base64, which may be compressed.
    pub(super) fn token(presented: &str, keys: &[&PublicKey], settings: &Settings) -> Result<Self, Rejection> {
        if is_jwt(presented) {
            let token = Compact::split(presented)?;
            return Ok(Self { key: token.signer(keys)?, claims: token.claims()?.with_subject()? });
        }
        let limits = &settings.limits;
        Self::assertion(&xml::parse(&unwrap::decode(presented, limits)?, limits)?, &trust(keys, settings), limits)
    }

    pub(super) fn assertion(assertion: &Element, trust: &Trust, limits: &Limits) -> Result<Self, Rejection> {
        let format = Format::of(assertion).ok_or_else(|| Rejection::not_a_token(assertion))?;
        let id = assertion.required_attribute(if format == Format::Saml2 { "ID" } else { "AssertionID" })?;
        let signed = xml::verify_enveloped(assertion, id, trust)?;
        Ok(Self { claims: Claims::read(&xml::parse(signed.as_str(), limits)?)?, key: signed.key() })
    }

    /// The one assertion of a SAML 2.0 response. The response, the assertion or both are signed, and each
    /// signature that is there must be right.
    pub(super) fn response(response: &Element, trust: &Trust, limits: &Limits) -> Result<Self, Rejection> {
        xml::check_unique_ids(response, |_, _| false)?;
        let assertion = assertion_in(response)?;
        let is_signed = |element: &Element| element.all(DSIG, "Signature").next().is_some();
        let inner = is_signed(assertion).then(|| Self::assertion(assertion, trust, limits)).transpose()?;
        if !is_signed(response) {
            return inner.ok_or_else(|| SignatureError::Unsigned("Response, like its Assertion,".into()).into());
        }
        let signed = xml::verify_enveloped(response, response.required_attribute("ID")?, trust)?;
        Ok(Self { claims: Claims::read(assertion_in(&xml::parse(signed.as_str(), limits)?)?)?, key: signed.key() })
    }
}

impl Deref for Verified {
    type Target = Claims;

    fn deref(&self) -> &Claims {
        &self.claims
    }
}

pub(super) fn trust<'k>(keys: &[&'k PublicKey], settings: &Settings) -> Trust<'k> {
    Trust { keys: keys.iter().map(|key| &key.xml).collect(), allow_sha1: settings.insecure_allow_sha1 }
}

/// The certificates that a token offers for its own signature. Anyone can put them there.
pub(super) fn offered_certificates(presented: &str, limits: &Limits) -> Result<Vec<X509>, Rejection> {
    if is_jwt(presented) {
        return Ok(Compact::split(presented)?.certificates());
    }
    let text = unwrap::decode(presented, limits)?;
    let root = xml::parse(&text, limits)?;
    let parts = root.all(DSIG, "Signature").flat_map(Element::descendants);
    let certificates = parts.filter(|part| part.is(DSIG, "X509Certificate"));
    Ok(certificates.filter_map(|part| X509::from_der(&from_base64(part.text().ok()?)?).ok()).collect())
}

/// The assertion of a successful response, which may have no second one anywhere.
pub(super) fn assertion_in<'e, 'a>(response: &'e Element<'a>) -> Result<&'e Element<'a>, Rejection> {
    let status = response
        .required(SAML2_PROTOCOL, "Status")?
        .required(SAML2_PROTOCOL, "StatusCode")?
        .required_attribute("Value")?;
    if status != "urn:oasis:names:tc:SAML:2.0:status:Success" {
        return Err(Rejection::Malformed(format!("the response has the status {}", crate::text::quoted(status))));
    }
    if response.descendants().filter(|inner| inner.name.ends_with("Assertion")).count() > 1 {
        return Err(Rejection::Malformed("the response holds more than one assertion".into()));
    }
    if response.all(super::saml2::NAMESPACE, "EncryptedAssertion").next().is_some() {
        return Err(Rejection::Malformed("the assertion is encrypted".into()));
    }
    Ok(response.required(super::saml2::NAMESPACE, "Assertion")?)
}
