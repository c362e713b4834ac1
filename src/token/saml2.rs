//! SAML 2.0 assertions.

use super::claims::{Conditions, attributes, required, time};
use super::{Claims, Format};
use crate::xml::{Element, SignError, Signer, Writer, XmlError, sign_enveloped};

pub(super) const NAMESPACE: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
const PASSWORD_CONTEXT: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport";

/// Writes in the default namespace, because some clients look for the text `<Assertion `.
pub(super) fn write(claims: &Claims, signer: &dyn Signer) -> Result<String, SignError> {
    let (issued, expires) = (claims.issued_at.to_string(), claims.expires_at.to_string());
    let not_before = claims.not_before.unwrap_or(claims.issued_at).to_string();
    let signed_in = claims.signed_in_at.unwrap_or(claims.issued_at).to_string();
    let mut signature_at = 0;
    let mut w = Writer::new();
    w.element(
        "Assertion",
        &[("xmlns", NAMESPACE), ("ID", &claims.id), ("IssueInstant", &issued), ("Version", "2.0")],
        |w| {
            w.leaf("Issuer", &[], &claims.issuer);
            signature_at = w.position();
            w.element("Subject", &[], |w| {
                let format = claims.subject_format.as_deref().map(|format| ("Format", format));
                w.leaf("NameID", format.as_slice(), &claims.subject);
                w.element("SubjectConfirmation", &[("Method", BEARER)], |w| {
                    w.leaf("SubjectConfirmationData", &[("NotOnOrAfter", &expires)], "");
                });
            });
            w.element("Conditions", &[("NotBefore", &not_before), ("NotOnOrAfter", &expires)], |w| {
                w.element("AudienceRestriction", &[], |w| w.leaf("Audience", &[], claims.audience()));
            });
            w.element("AuthnStatement", &[("AuthnInstant", &signed_in)], |w| {
                w.element("AuthnContext", &[], |w| w.leaf("AuthnContextClassRef", &[], PASSWORD_CONTEXT));
            });
            if !claims.attributes.is_empty() {
                w.element("AttributeStatement", &[], |w| {
                    for (name, values) in &claims.attributes {
                        w.element("Attribute", &[("Name", name)], |w| {
                            values.iter().for_each(|value| w.leaf("AttributeValue", &[], value));
                        });
                    }
                });
            }
        },
    );
    sign_enveloped(w, &claims.id, signature_at, signer)
}

pub(super) fn read(assertion: &Element) -> Result<Claims, XmlError> {
    if assertion.attribute("Version") != Some("2.0") {
        return Err(XmlError::Shape("its Version is not 2.0".into()));
    }
    let subject = assertion.required(NAMESPACE, "Subject")?;
    let name = subject.required(NAMESPACE, "NameID")?;
    let bearer = subject.all(NAMESPACE, "SubjectConfirmation").find(|way| way.attribute("Method") == Some(BEARER));
    let data = bearer.map(|way| way.optional(NAMESPACE, "SubjectConfirmationData")).transpose()?.flatten();
    let of_data = |attribute| data.map_or(Ok(None), |data| time(data, attribute));
    let conditions = Conditions::read(assertion, "AudienceRestriction")?;
    let sign_in = assertion.all(NAMESPACE, "AuthnStatement").next();
    Ok(Claims {
        format: Format::Saml2,
        id: assertion.required_attribute("ID")?.into(),
        issuer: assertion.required(NAMESPACE, "Issuer")?.value()?.into(),
        subject: name.text()?.into(),
        subject_format: name.attribute("Format").map(str::to_owned),
        audiences: conditions.audiences,
        issued_at: required(time(assertion, "IssueInstant")?, "IssueInstant")?,
        not_before: conditions.not_before.max(of_data("NotBefore")?),
        expires_at: required(conditions.expires_at.into_iter().chain(of_data("NotOnOrAfter")?).min(), "NotOnOrAfter")?,
        signed_in_at: sign_in.map_or(Ok(None), |statement| time(statement, "AuthnInstant"))?,
        bearer: bearer.is_some(),
        recipient: data.and_then(|data| data.attribute("Recipient")).map(str::to_owned),
        attributes: attributes(assertion, |attribute| attribute.required_attribute("Name").map(str::to_owned))?,
    })
}
