//! `RequestSecurityTokenResponse`, in the shapes that clients need. Nothing is indented: white space breaks several.

use super::uri::{ADDRESSING, JWT_TOKEN, POLICY, WSSE, WSSE_11, WSU};
use super::{KeyDelivery, Message, TokenRequest, TokenType, Trust, Verb, carrier};
use crate::base::config::StsStyle;
use crate::base::text::to_base64;
use crate::claims::{Format, ProofKey};
use crate::token::IssuedToken;
use crate::xml::Writer;

pub(crate) enum Answer {
    /// With the way to its symmetric key, if that is new.
    Token(Box<IssuedToken>, Option<KeyDelivery>),
    /// Whether it is a bearer token.
    Valid(bool),
    Invalid(String),
    Cancelled,
}

pub(crate) fn write_answers(w: &mut Writer, message: &Message, answers: &[Answer], style: StsStyle) {
    let responses = |w: &mut Writer| {
        message.requests.iter().zip(answers).for_each(|(request, answer)| write_answer(w, request, answer, style));
    };
    let in_collection = match style {
        StsStyle::PicketLink => true,
        StsStyle::Bare => false,
        StsStyle::Standard | StsStyle::Adfs => message.trust == Trust::V13 && message.verb == Verb::Issue,
    };
    if in_collection || message.is_batch {
        w.element(
            "trust:RequestSecurityTokenResponseCollection",
            &[("xmlns:trust", message.trust.namespace())],
            responses,
        )
    } else {
        responses(w)
    }
}

/// The `wresult` of WS-Federation, in the shape that AD FS gives it.
pub(crate) fn passive_result(issued: &IssuedToken, trust: Trust) -> String {
    let response = |w: &mut Writer| {
        w.element("trust:RequestSecurityTokenResponse", &[("xmlns:trust", trust.namespace())], |w| {
            write_issued(w, issued);
            w.leaf("trust:TokenType", &[], TokenType { format: issued.claims.format, long: false }.uri());
            w.leaf("trust:RequestType", &[], &trust.uri(Verb::Issue.name()));
            w.leaf("trust:KeyType", &[], trust.bearer_key_type());
        });
    };
    let mut w = Writer::new();
    match trust {
        Trust::V13 => {
            w.element("trust:RequestSecurityTokenResponseCollection", &[("xmlns:trust", trust.namespace())], response)
        }
        Trust::Feb2005 => response(&mut w),
    }
    w.finish()
}

fn write_issued(w: &mut Writer, IssuedToken { claims, text, .. }: &IssuedToken) {
    w.element("trust:Lifetime", &[("xmlns:wsu", WSU)], |w| {
        w.leaf("wsu:Created", &[], &claims.issued_at.to_string());
        w.leaf("wsu:Expires", &[], &claims.expires_at.to_string());
    });
    write_applies_to(w, claims.audience());
    w.element("trust:RequestedSecurityToken", &[], |w| carrier::write_token(w, text));
}

fn write_answer(w: &mut Writer, request: &TokenRequest, answer: &Answer, style: StsStyle) {
    let trust = request.trust;
    // PicketLink's parser fails on a response without a Context.
    let context = request.context.or((style == StsStyle::PicketLink).then_some("default-context"));
    let attributes =
        [("xmlns:trust", trust.namespace())].into_iter().chain(context.map(|context| ("Context", context)));
    w.element("trust:RequestSecurityTokenResponse", &attributes.collect::<Vec<_>>(), |w| {
        let (code, reason) = match answer {
            Answer::Cancelled => return w.leaf("trust:RequestedTokenCancelled", &[], ""),
            Answer::Valid(false) => ("status/valid", "the token is valid, for whoever proves to hold its key"),
            Answer::Valid(true) | Answer::Token(..) => ("status/valid", "the token is valid"),
            Answer::Invalid(reason) => ("status/invalid", reason.as_str()),
        };
        if let Answer::Token(issued, delivery) = answer {
            write_token(w, request, issued, style);
            if let Some(delivery) = &delivery {
                write_delivery(w, trust, delivery);
            }
        } else {
            w.leaf("trust:TokenType", &[], &trust.uri("RSTR/Status"));
        }
        if request.verb == Verb::Validate {
            w.element("trust:Status", &[], |w| {
                w.leaf("trust:Code", &[], &trust.uri(code));
                w.leaf("trust:Reason", &[], reason);
            });
        }
    });
}

/// WCF refuses entropy beside a key, and a computed key without it.
fn write_delivery(w: &mut Writer, trust: Trust, delivery: &KeyDelivery) {
    let secret = |w: &mut Writer, kind, bytes: &[u8]| {
        w.leaf("trust:BinarySecret", &[("Type", &trust.uri(kind))], &to_base64(bytes))
    };
    match delivery {
        KeyDelivery::Key(key) => w.element("trust:RequestedProofToken", &[], |w| secret(w, "SymmetricKey", key)),
        KeyDelivery::Entropy(entropy) => {
            w.element("trust:RequestedProofToken", &[], |w| w.leaf("trust:ComputedKey", &[], &trust.uri("CK/PSHA1")));
            w.element("trust:Entropy", &[], |w| secret(w, "Nonce", entropy));
        }
    }
}

fn write_token(w: &mut Writer, request: &TokenRequest, issued: &IssuedToken, style: StsStyle) {
    let trust = request.trust;
    let claims = &issued.claims;
    let long = request.token_type.map_or(style == StsStyle::PicketLink, |asked| asked.long);
    w.leaf("trust:TokenType", &[], TokenType { format: claims.format, long }.uri());
    write_issued(w, issued);
    for reference in ["trust:RequestedAttachedReference", "trust:RequestedUnattachedReference"] {
        w.element(reference, &[], |w| write_reference(w, claims.format, &claims.id));
    }
    if style != StsStyle::PicketLink {
        w.leaf("trust:RequestType", &[], &trust.uri(request.verb.name()));
    }
    match &claims.proof {
        None => w.leaf("trust:KeyType", &[], trust.bearer_key_type()),
        Some(ProofKey::Secret(key)) => {
            w.leaf("trust:KeySize", &[], &(8 * key.len()).to_string());
            w.leaf("trust:KeyType", &[], &trust.uri("SymmetricKey"));
        }
        Some(_) => w.leaf("trust:KeyType", &[], &trust.uri("PublicKey")),
    }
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
        Format::Jwt => JWT_TOKEN,
    };
    let attributes = [("xmlns:k", WSSE_11), ("xmlns:o", WSSE), ("k:TokenType", TokenType { format, long: true }.uri())];
    w.element("o:SecurityTokenReference", &attributes, |w| w.leaf("o:KeyIdentifier", &[("ValueType", value_type)], id));
}
