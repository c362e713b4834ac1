//! `RequestSecurityTokenResponse`, in the shapes that clients need. Nothing is indented: white space breaks several.

use super::uri::{ADDRESSING, POLICY, WSSE, WSSE_11, WSU};
use super::{Request, TokenType, Trust, Verb};
use crate::config::StsStyle;
use crate::token::{Format, Issued};
use crate::xml::Writer;

pub(crate) enum Answer {
    Token(Box<Issued>),
    Valid,
    Invalid(String),
    Cancelled,
}

pub(crate) fn write_answer(w: &mut Writer, request: &Request, answer: &Answer, style: StsStyle) {
    let namespace = ("xmlns:trust", request.trust.namespace());
    // PicketLink's parser fails on a response without a Context.
    let context = request.context.or((style == StsStyle::PicketLink).then_some("default-context"));
    let attributes: Vec<_> = [namespace].into_iter().chain(context.map(|context| ("Context", context))).collect();
    let response = |w: &mut Writer| {
        w.element("trust:RequestSecurityTokenResponse", &attributes, |w| match answer {
            Answer::Token(issued) => write_token(w, request, issued, style),
            Answer::Valid => write_status(w, request.trust, "status/valid", "the token is valid"),
            Answer::Invalid(reason) => write_status(w, request.trust, "status/invalid", reason),
            Answer::Cancelled => w.leaf("trust:RequestedTokenCancelled", &[], ""),
        });
    };
    let in_collection = match style {
        StsStyle::PicketLink => true,
        StsStyle::Bare => false,
        StsStyle::Standard | StsStyle::Adfs => request.trust == Trust::V13 && request.verb == Verb::Issue,
    };
    if in_collection {
        w.element("trust:RequestSecurityTokenResponseCollection", &[namespace], response)
    } else {
        response(w)
    }
}

fn write_token(w: &mut Writer, request: &Request, issued: &Issued, style: StsStyle) {
    let (trust, claims) = (request.trust, &issued.claims);
    let long = request.token_type.map_or(style == StsStyle::PicketLink, |asked| asked.long);
    w.leaf("trust:TokenType", &[], TokenType { format: claims.format, long }.uri());
    w.element("trust:Lifetime", &[("xmlns:wsu", WSU)], |w| {
        w.leaf("wsu:Created", &[], &claims.issued_at.to_string());
        w.leaf("wsu:Expires", &[], &claims.expires_at.to_string());
    });
    write_applies_to(w, claims.audience());
    w.element("trust:RequestedSecurityToken", &[], |w| w.raw(&issued.text));
    for reference in ["trust:RequestedAttachedReference", "trust:RequestedUnattachedReference"] {
        w.element(reference, &[], |w| write_reference(w, claims.format, &claims.id));
    }
    if style != StsStyle::PicketLink {
        w.leaf("trust:RequestType", &[], &trust.uri(request.verb.name()));
    }
    w.leaf("trust:KeyType", &[], trust.bearer_key_type());
}

/// Always in the 2004 namespace of WS-Policy, since .NET refuses the newer one.
pub(super) fn write_applies_to(w: &mut Writer, address: &str) {
    w.element("wsp:AppliesTo", &[("xmlns:wsp", POLICY)], |w| {
        w.element("wsa:EndpointReference", &[("xmlns:wsa", ADDRESSING)], |w| w.leaf("wsa:Address", &[], address));
    });
}

fn write_reference(w: &mut Writer, format: Format, id: &str) {
    let value_type = match format {
        Format::Saml2 => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLID",
        Format::Saml11 => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.0#SAMLAssertionID",
    };
    let attributes = [("xmlns:k", WSSE_11), ("xmlns:o", WSSE), ("k:TokenType", TokenType { format, long: true }.uri())];
    w.element("o:SecurityTokenReference", &attributes, |w| w.leaf("o:KeyIdentifier", &[("ValueType", value_type)], id));
}

fn write_status(w: &mut Writer, trust: Trust, code: &str, reason: &str) {
    w.leaf("trust:TokenType", &[], &trust.uri("RSTR/Status"));
    w.element("trust:Status", &[], |w| {
        w.leaf("trust:Code", &[], &trust.uri(code));
        w.leaf("trust:Reason", &[], reason);
    });
}
