//! The messages that we send.

use samael::schema::{
    AuthnContextClassRef, AuthnContextComparison, AuthnRequest, Issuer, NameIdPolicy, RequestedAuthnContext,
};
use samael::traits::ToXml;

use super::{REQUEST, RESPONSE, STATUS, Unsent};
use crate::base::clock::{Period, Timestamp};
use crate::claims::{SAML2_ASSERTION as ASSERTION, SAML2_PROTOCOL as PROTOCOL};
use crate::federation::Binding;
use crate::keys::random;
use crate::session::Participant;
use crate::xml::{SignError, Writer, escape, given};

/// How long a `LogoutRequest` may take to come through the browser.
pub(crate) const LOGOUT_REQUEST_LIFE: Period = Period::from_secs(300);

/// What all messages say about themselves.
pub(crate) struct Sender<'a> {
    pub(crate) issuer: &'a str,
    pub(crate) id: &'a str,
    pub(crate) destination: &'a str,
    pub(crate) now: Timestamp,
}

/// What an identity provider is asked for.
#[derive(Default)]
pub(crate) struct Question<'a> {
    pub(crate) answer_to: &'a str,
    pub(crate) force: bool,
    pub(crate) name_format: Option<&'a str>,
    pub(crate) context: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Status {
    Success,
    PartialLogout,
    NoPassive,
    NoAuthnContext,
    InvalidNameIdPolicy,
    UnsupportedBinding,
    UnknownPrincipal,
    RequestDenied,
}

pub(crate) fn new_id() -> Result<String, SignError> {
    Ok(format!("_{}", hex::encode(random::<20>()?)))
}

impl Sender<'_> {
    /// `assertion` is canonical, or empty.
    pub(crate) fn response(&self, request_id: Option<&str>, status: Status, assertion: &str) -> Unsent {
        self.write("samlp:Response", RESPONSE, request_id, None, |w| {
            status.write(w);
            w.raw(assertion);
        })
    }

    pub(crate) fn saml11_response(&self, assertion: &str) -> Unsent {
        let root = [
            ("xmlns:samlp", "urn:oasis:names:tc:SAML:1.0:protocol"),
            ("IssueInstant", &self.now.to_string()),
            ("MajorVersion", "1"),
            ("MinorVersion", "1"),
            ("Recipient", self.destination),
            ("ResponseID", self.id),
        ];
        let mut document = Writer::new();
        let mut signature_at = None;
        document.element("samlp:Response", &root, |w| {
            signature_at = Some(w.position());
            w.element("samlp:Status", &[], |w| w.leaf("samlp:StatusCode", &[("Value", "samlp:Success")], ""));
            w.raw(assertion);
        });
        Unsent { document, id: self.id.into(), signature_at, field: RESPONSE }
    }

    /// `encrypted_name` is the content of an `EncryptedID`, which then stands in place of the name.
    pub(crate) fn logout_request(&self, participant: &Participant, encrypted_name: Option<&str>) -> Unsent {
        self.write("samlp:LogoutRequest", REQUEST, None, Some(self.now + LOGOUT_REQUEST_LIFE), |w| {
            match encrypted_name {
                Some(encrypted) => w.element("saml:EncryptedID", &[("xmlns:saml", ASSERTION)], |w| w.raw(encrypted)),
                None => participant.name.write(w),
            }
            if let Some(index) = &participant.session_index {
                w.leaf("samlp:SessionIndex", &[], index);
            }
        })
    }

    pub(crate) fn logout_response(&self, request_id: &str, status: Status) -> Unsent {
        self.write("samlp:LogoutResponse", RESPONSE, Some(request_id), None, |w| status.write(w))
    }

    pub(crate) fn authn_request(&self, question: &Question) -> Result<Unsent, SignError> {
        let name_id_policy =
            |format: &str| NameIdPolicy { format: Some(format.into()), allow_create: Some(true), ..Default::default() };
        // samael escapes attributes, but writes text as it is.
        let context = |class: &str| RequestedAuthnContext {
            authn_context_class_refs: Some(vec![AuthnContextClassRef { value: Some(escape(class)) }]),
            authn_context_decl_refs: None,
            comparison: Some(AuthnContextComparison::Exact),
        };
        let request = AuthnRequest {
            id: self.id.into(),
            version: "2.0".into(),
            issue_instant: std::time::SystemTime::from(self.now).into(),
            destination: Some(self.destination.into()),
            issuer: Some(Issuer { value: Some(escape(self.issuer)), ..Default::default() }),
            name_id_policy: question.name_format.map(name_id_policy),
            requested_authn_context: question.context.map(context),
            force_authn: question.force.then_some(true),
            assertion_consumer_service_url: Some(question.answer_to.into()),
            protocol_binding: Some(Binding::Post.uri().into()),
            ..Default::default()
        };
        let mut document = Writer::new();
        document.raw(&ToXml::to_string(&request).map_err(|_| SignError::Unwritable)?);
        Ok(Unsent { document, id: request.id, signature_at: None, field: REQUEST })
    }

    fn write(
        &self,
        name: &str,
        field: &'static str,
        request_id: Option<&str>,
        expires_at: Option<Timestamp>,
        rest: impl FnOnce(&mut Writer),
    ) -> Unsent {
        let now = self.now.to_string();
        let expires_at = expires_at.map(|time| time.to_string());
        let root = [
            ("xmlns:samlp", Some(PROTOCOL)),
            ("Destination", Some(self.destination)),
            ("ID", Some(self.id)),
            ("InResponseTo", request_id),
            ("IssueInstant", Some(&now)),
            ("NotOnOrAfter", expires_at.as_deref()),
            ("Version", Some("2.0")),
        ];
        let mut document = Writer::new();
        let mut signature_at = None;
        document.element(name, &given(&root), |w| {
            w.leaf("saml:Issuer", &[("xmlns:saml", ASSERTION)], self.issuer);
            signature_at = Some(w.position());
            rest(w);
        });
        Unsent { document, id: self.id.into(), signature_at, field }
    }
}

impl Status {
    fn write(self, w: &mut Writer) {
        let (outer, inner) = match self {
            Self::Success => ("Success", None),
            Self::PartialLogout => ("Success", Some("PartialLogout")),
            Self::NoPassive => ("Responder", Some("NoPassive")),
            Self::NoAuthnContext => ("Responder", Some("NoAuthnContext")),
            Self::InvalidNameIdPolicy => ("Requester", Some("InvalidNameIDPolicy")),
            Self::UnsupportedBinding => ("Requester", Some("UnsupportedBinding")),
            Self::RequestDenied => ("Responder", Some("RequestDenied")),
            Self::UnknownPrincipal => ("Requester", Some("UnknownPrincipal")),
        };
        w.element("samlp:Status", &[], |w| {
            w.element("samlp:StatusCode", &[("Value", &[STATUS, outer].concat())], |w| {
                inner.iter().for_each(|inner| w.leaf("samlp:StatusCode", &[("Value", &[STATUS, inner].concat())], ""));
            });
            if let Some(message) = self.message() {
                w.leaf("samlp:StatusMessage", &[], message);
            }
        });
    }

    /// Service providers show it, or log it. It says nothing of the person that the code does not.
    fn message(self) -> Option<&'static str> {
        Some(match self {
            Self::Success => return None,
            Self::PartialLogout => "The session has ended here, but not every other application has confirmed that.",
            Self::NoPassive => "The person must sign in, and the request forbids showing a page (IsPassive).",
            Self::NoAuthnContext => "The person cannot sign in in a way that meets the RequestedAuthnContext.",
            Self::InvalidNameIdPolicy => {
                "The NameIDPolicy cannot be met. Its Format is not available for this application or this person, or \
                 its SPNameQualifier is not the application's entity ID."
            }
            Self::UnsupportedBinding => "The ProtocolBinding is not supported. Ask for HTTP-POST.",
            Self::UnknownPrincipal => "The request names someone else than the person who is signed in.",
            Self::RequestDenied => "The person may not use this application, or lacks an attribute that it needs.",
        })
    }
}
