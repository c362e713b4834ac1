//! `RequestSecurityToken`, parsed once into what it asks for.

use super::claims::read_claims;
use super::security::read_times;
use super::soap::{describe, is_addressing};
use super::uri::JWT_TOKEN;
use super::{Code, Fault, KeyRequest, Trust, Verb, spelling};
use crate::base::clock::Timestamp;
use crate::base::config::Limits;
use crate::base::text::{parse_bool, quoted};
use crate::claims::{Format, RequestedClaim};
use crate::federation::ExchangeKind;
use crate::token::Renewing;
use crate::xml::{Element, XmlError};

/// Read in this module.
const UNDERSTOOD: [&str; 18] = [
    "ActAs",
    "AppliesTo",
    "Claims",
    "ComputedKeyAlgorithm",
    "Delegatable",
    "Entropy",
    "KeySize",
    "OnBehalfOf",
    "UseKey",
    "RequestType",
    "TokenType",
    "KeyType",
    "Lifetime",
    "Renewing",
    "SecondaryParameters",
    "ValidateTarget",
    "RenewTarget",
    "CancelTarget",
];

/// Preferences, which the party's settings overrule.
const HARMLESS: [&str; 10] = [
    "AllowPostdating",
    "CanonicalizationAlgorithm",
    "EncryptWith",
    "EncryptionAlgorithm",
    "Forwardable",
    "Issuer",
    "KeyExchangeAlgorithm",
    "KeyWrapAlgorithm",
    "SignWith",
    "SignatureAlgorithm",
];

/// The content of a Body: one request, or a batch of them with one verb.
pub(crate) struct Message<'e, 'a> {
    pub(crate) trust: Trust,
    pub(crate) verb: Verb,
    pub(crate) is_batch: bool,
    pub(crate) requests: Vec<TokenRequest<'e, 'a>>,
}

pub(crate) struct TokenRequest<'e, 'a> {
    pub(crate) trust: Trust,
    pub(crate) verb: Verb,
    pub(crate) context: Option<&'e str>,
    /// None also where the status type is asked for, which PicketLink does even when it renews.
    pub(crate) token_type: Option<TokenType>,
    pub(crate) applies_to: Option<&'e str>,
    pub(crate) starts_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) renewing: Option<Renewing>,
    pub(crate) delegatable: bool,
    pub(crate) key: KeyRequest<'e, 'a>,
    pub(crate) claims: Option<Vec<RequestedClaim>>,
    /// `ActAs` or `OnBehalfOf`.
    pub(crate) delegation: Option<(ExchangeKind, &'e Element<'a>)>,
    /// The element that holds the token to validate, renew or cancel.
    pub(crate) target: Option<&'e Element<'a>>,
}

/// A format in one of its spellings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TokenType {
    pub(crate) format: Format,
    /// The spelling of the WS-Security token profile, not the format's namespace.
    pub(crate) long: bool,
}

impl TokenType {
    pub(crate) fn uri(self) -> &'static str {
        match (self.format, self.long) {
            (Format::Saml2, true) => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0",
            (Format::Saml2, false) => "urn:oasis:names:tc:SAML:2.0:assertion",
            (Format::Saml11, true) => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV1.1",
            (Format::Saml11, false) => "urn:oasis:names:tc:SAML:1.0:assertion",
            (Format::Jwt, _) => JWT_TOKEN,
        }
    }

    fn parse(uri: &str, verb: Verb) -> Result<Option<Self>, Fault> {
        if verb != Verb::Issue && Trust::means(uri, "RSTR/Status") {
            return Ok(None);
        }
        let formats = <Format as clap::ValueEnum>::value_variants().iter();
        let known = formats.flat_map(|&format| [true, false].map(|long| Self { format, long }));
        let found = known.clone().find(|known| known.uri() == uri);
        let found = found.or_else(|| known.clone().find(|known| spelling::is_like(uri, known.uri())));
        let found = found.or_else(|| spelling::token_type(uri).map(|(format, long)| Self { format, long }));
        let unknown = || {
            Code::BadRequest.because(format!(
                "the TokenType {} is not supported; ask for SAML 2.0, SAML 1.1 or {JWT_TOKEN}",
                quoted(uri)
            ))
        };
        found.map(Some).ok_or_else(unknown)
    }
}

impl<'e, 'a> Message<'e, 'a> {
    pub(crate) fn read(content: &'e Element<'a>, limits: &Limits) -> Result<Self, Fault> {
        let is_batch = content.name == "RequestSecurityTokenCollection" && Trust::of(&content.namespace).is_some();
        let all = if is_batch { content.children.as_slice() } else { std::slice::from_ref(content) };
        if all.len() > limits.batch {
            let reason = format!("a batch may hold at most {} requests (limits.batch)", limits.batch);
            return Err(Code::InvalidRequest.because(reason));
        }
        let read = |(index, rst)| TokenRequest::read(rst).map_err(|fault| placed(is_batch, index, fault));
        let requests: Vec<TokenRequest> = all.iter().enumerate().map(read).collect::<Result<_, _>>()?;
        match requests.first().map(|first| (first.trust, first.verb)) {
            Some((trust, verb)) if requests.iter().all(|other| (other.trust, other.verb) == (trust, verb)) => {
                Ok(Self { trust, verb, is_batch, requests })
            }
            _ => Err(Code::InvalidRequest.because("a batch must hold requests, all with the same RequestType")),
        }
    }

    /// Says which request of a batch a fault is about.
    pub(crate) fn place(&self, index: usize, fault: Fault) -> Fault {
        placed(self.is_batch, index, fault)
    }
}

fn placed(is_batch: bool, index: usize, fault: Fault) -> Fault {
    if is_batch {
        Fault { reason: format!("request {} of the batch: {}", index + 1, fault.reason), ..fault }
    } else {
        fault
    }
}

impl<'e, 'a> TokenRequest<'e, 'a> {
    pub(super) fn read(rst: &'e Element<'a>) -> Result<Self, Fault> {
        let trust = match (Trust::of(&rst.namespace), rst.name) {
            (Some(trust), "RequestSecurityToken") => trust,
            _ => {
                let reason =
                    format!("the Body must hold a RequestSecurityToken of WS-Trust 1.3 or 2005, not {}", describe(rst));
                return Err(Code::InvalidRequest.because(reason));
            }
        };
        let parameters = Parameters { rst, secondary: rst.optional(&rst.namespace, "SecondaryParameters")? };
        let verb = read_verb(rst.required(&rst.namespace, "RequestType")?.value()?)?;
        parameters.check_all_known()?;
        let delegation = match (act_as(rst)?, rst.optional(&rst.namespace, "OnBehalfOf")?) {
            (None, None) => None,
            (Some(holder), None) if verb == Verb::Issue => Some((ExchangeKind::ActAs, holder)),
            (None, Some(holder)) if verb == Verb::Issue => Some((ExchangeKind::OnBehalfOf, holder)),
            _ => return Err(Code::BadRequest.because("only Issue takes ActAs or OnBehalfOf, and only one of them")),
        };
        let delegatable = parameters.value("Delegatable")?.map_or(Ok(true), parse_bool);
        let (starts_at, expires_at) = parameters.find("Lifetime")?.map(read_times).transpose()?.unwrap_or_default();
        let target = (verb != Verb::Issue).then(|| rst.required(&rst.namespace, &format!("{}Target", verb.name())));
        Ok(Self {
            trust,
            verb,
            context: rst.attribute("Context"),
            token_type: parameters.value("TokenType")?.map(|uri| TokenType::parse(uri, verb)).transpose()?.flatten(),
            applies_to: read_applies_to(rst)?.or(parameters.secondary.map(read_applies_to).transpose()?.flatten()),
            starts_at,
            expires_at,
            renewing: parameters.find("Renewing")?.map(read_renewing).transpose()?,
            delegatable: delegatable
                .map_err(|problem| Code::InvalidRequest.because(format!("Delegatable: {problem}")))?,
            key: KeyRequest::read(&parameters)?,
            claims: parameters.find("Claims")?.map(read_claims).transpose()?.filter(|claims| !claims.is_empty()),
            delegation,
            target: target.transpose()?,
        })
    }
}

/// The children of a request. Those in `SecondaryParameters` count where the request itself is silent.
pub(super) struct Parameters<'e, 'a> {
    rst: &'e Element<'a>,
    secondary: Option<&'e Element<'a>>,
}

impl<'e, 'a> Parameters<'e, 'a> {
    pub(super) fn find(&self, name: &str) -> Result<Option<&'e Element<'a>>, XmlError> {
        let second =
            self.secondary.map(|secondary| secondary.optional(&self.rst.namespace, name)).transpose()?.flatten();
        Ok(self.rst.optional(&self.rst.namespace, name)?.or(second))
    }

    /// None also if it is empty, as serializers write what has not been set.
    pub(super) fn value(&self, name: &str) -> Result<Option<&'e str>, XmlError> {
        Ok(self.find(name)?.map(Element::value).transpose()?.filter(|value| !value.is_empty()))
    }

    /// A token that silently lacked what was asked for would be taken for one that has it.
    fn check_all_known(&self) -> Result<(), Fault> {
        let secondary = self.secondary.into_iter().flat_map(|secondary| &secondary.children);
        // Whom a token is about is for the caller to say, not for a party's policy.
        let misplaced = secondary.clone().find(|child| ["ActAs", "OnBehalfOf"].contains(&child.name));
        let is_meant_for_us = |child: &&Element| {
            child.namespace.to_ascii_lowercase().contains("trust") || UNDERSTOOD.contains(&child.name)
        };
        let mut of_trust = self.rst.children.iter().chain(secondary).filter(is_meant_for_us);
        let is_known = |child: &Element| match child.name {
            "ActAs" | "AppliesTo" => true,
            name => HARMLESS.contains(&name) || (UNDERSTOOD.contains(&name) && child.namespace == self.rst.namespace),
        };
        match misplaced.or_else(|| of_trust.find(|child| !is_known(child))) {
            Some(child) => Err(Code::BadRequest.because(format!("{} is not supported there", quoted(child.name)))),
            None => Ok(()),
        }
    }
}

/// It belongs to WS-Trust 1.4, but clients put it in other namespaces too.
fn act_as<'e, 'a>(rst: &'e Element<'a>) -> Result<Option<&'e Element<'a>>, Fault> {
    let mut all = rst.children.iter().filter(|child| child.name == "ActAs");
    match (all.next(), all.next()) {
        (first, None) => Ok(first),
        _ => Err(Code::BadRequest.because("there is more than one ActAs")),
    }
}

fn read_verb(uri: &str) -> Result<Verb, Fault> {
    // PicketLink's client sends BatchIssue in a request that stands alone, and others send the Action.
    let is_it = |prefix, verb: &Verb| Trust::means(uri, &[prefix, verb.name()].concat());
    let unknown = || {
        Code::InvalidRequest.because(format!("the RequestType {} is not Issue, Validate, Renew or Cancel", quoted(uri)))
    };
    let find = |prefix| Verb::ALL.into_iter().find(|verb| is_it(prefix, verb));
    ["", "Batch", "RST/"].into_iter().find_map(find).ok_or_else(unknown)
}

fn read_applies_to<'e>(rst: &'e Element) -> Result<Option<&'e str>, Fault> {
    let malformed = || {
        Code::InvalidRequest
            .because("there must be one AppliesTo, of WS-Policy, with an EndpointReference and its Address")
    };
    let applies_to = match rst.children.iter().filter(|child| child.name == "AppliesTo").collect::<Vec<_>>().as_slice()
    {
        [] => return Ok(None),
        [one] if spelling::is_policy(&one.namespace) || one.namespace == rst.namespace => *one,
        _ => return Err(malformed()),
    };
    let address = match applies_to.children.as_slice() {
        [] => applies_to,
        [uri] if uri.is(&applies_to.namespace, "URI") => uri,
        [reference] if is_addressing(reference) => reference.required(&reference.namespace, "Address")?,
        _ => return Err(malformed()),
    };
    Ok(Some(address.value()?))
}

fn read_renewing(renewing: &Element) -> Result<Renewing, Fault> {
    let flag = |name, default| {
        let value = renewing.attribute(name).map_or(Ok(default), parse_bool);
        value.map_err(|problem| Code::InvalidRequest.because(format!("Renewing has {name}: {problem}")))
    };
    Ok(Renewing { allow: flag("Allow", true)?, after_expiry: flag("OK", false)? })
}
