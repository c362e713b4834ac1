//! The messages that come to an identity provider: requests to sign in, and both halves of a logout.

use super::{STATUS, WantedContext};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::claims::{PersonName, SAML2_ASSERTION as ASSERTION, SAML2_PROTOCOL as PROTOCOL};
use crate::xml::{Element, XmlError};

/// It is echoed in the answer, and kept meanwhile.
const LONGEST_ID: usize = 512;

pub(crate) struct Message {
    pub(crate) id: String,
    pub(crate) issuer: String,
    pub(crate) issued_at: Timestamp,
    pub(crate) destination: Option<String>,
    pub(crate) body: Body,
}

pub(crate) enum Body {
    AuthnRequest(AuthnRequest),
    LogoutRequest(LogoutRequest),
    LogoutResponse { request_id: Option<String>, is_complete: bool },
}

pub(crate) struct AuthnRequest {
    pub(crate) address: Option<String>,
    pub(crate) index: Option<u16>,
    pub(crate) binding: Option<String>,
    pub(crate) force: bool,
    pub(crate) passive: bool,
    pub(crate) name_format: Option<String>,
    /// The party whose name for the person is wanted.
    pub(crate) name_for: Option<String>,
    /// Who must sign in.
    pub(crate) subject: Option<String>,
    pub(crate) context: Option<WantedContext>,
}

pub(crate) struct LogoutRequest {
    /// The NameID's value, or else the `EncryptedID` as a document.
    pub(crate) name: Result<String, String>,
    pub(crate) session_indexes: Vec<String>,
    pub(crate) expires_at: Option<Timestamp>,
}

impl Message {
    pub(super) fn read(root: &Element) -> Result<Self, XmlError> {
        let body = match (&*root.namespace, root.name) {
            (PROTOCOL, "AuthnRequest") => Body::AuthnRequest(AuthnRequest::read(root)?),
            (PROTOCOL, "LogoutRequest") => Body::LogoutRequest(LogoutRequest::read(root)?),
            (PROTOCOL, "LogoutResponse") => {
                let code = root.required(PROTOCOL, "Status")?.required(PROTOCOL, "StatusCode")?;
                let is = |code: &Element, name| {
                    code.attribute("Value").and_then(|uri| uri.strip_prefix(STATUS)) == Some(name)
                };
                let is_complete = is(code, "Success") && !code.descendants().any(|code| is(code, "PartialLogout"));
                Body::LogoutResponse { request_id: text(root, "InResponseTo"), is_complete }
            }
            (_, other) => {
                return Err(XmlError::Shape(format!("{} is not a SAML 2.0 message for this address", quoted(other))));
            }
        };
        let id = root.required_attribute("ID")?;
        if root.attribute("Version") != Some("2.0") || id.is_empty() || id.len() > LONGEST_ID {
            return Err(XmlError::Shape(format!("it needs the Version 2.0, and an ID of 1 to {LONGEST_ID} bytes")));
        }
        Ok(Self {
            id: id.into(),
            issuer: root.required(ASSERTION, "Issuer")?.value()?.into(),
            issued_at: root.parsed("IssueInstant")?.ok_or_else(|| XmlError::Shape("it has no IssueInstant".into()))?,
            destination: text(root, "Destination"),
            body,
        })
    }
}

impl AuthnRequest {
    fn read(root: &Element) -> Result<Self, XmlError> {
        let policy = root.optional(PROTOCOL, "NameIDPolicy")?;
        let subject = root.optional(ASSERTION, "Subject")?;
        Ok(Self {
            address: text(root, "AssertionConsumerServiceURL"),
            index: root.parsed("AssertionConsumerServiceIndex")?,
            binding: text(root, "ProtocolBinding"),
            force: root.flag("ForceAuthn")?.unwrap_or(false),
            passive: root.flag("IsPassive")?.unwrap_or(false),
            name_format: policy.and_then(|policy| text(policy, "Format")),
            name_for: policy.and_then(|policy| text(policy, "SPNameQualifier")),
            subject: subject
                .map_or(Ok(None), |subject| subject.optional_value(ASSERTION, "NameID"))?
                .map(str::to_owned),
            context: root.optional(PROTOCOL, "RequestedAuthnContext")?.map(WantedContext::read).transpose()?,
        })
    }
}

impl LogoutRequest {
    fn read(root: &Element) -> Result<Self, XmlError> {
        let indexes = root.all(PROTOCOL, "SessionIndex").map(|index| index.value().map(str::to_owned));
        Ok(Self {
            name: match root.optional(ASSERTION, "EncryptedID")? {
                Some(encrypted) => Err(encrypted.standalone().into_owned()),
                None => Ok(PersonName::read(root.required(ASSERTION, "NameID")?)?.value),
            },
            session_indexes: indexes.filter(|index| !matches!(index.as_deref(), Ok(""))).collect::<Result<_, _>>()?,
            expires_at: root.parsed("NotOnOrAfter")?,
        })
    }
}

/// Some senders write an empty attribute for one that they do not have.
fn text(element: &Element, attribute: &str) -> Option<String> {
    element.attribute(attribute).map(str::trim_ascii).filter(|value| !value.is_empty()).map(str::to_owned)
}
