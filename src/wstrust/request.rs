//! `RequestSecurityToken`, parsed once into what it asks for.

use super::security::read_times;
use super::soap::{describe, is_addressing};
use super::uri::{POLICY, POLICY_15};
use super::{Code, Fault, Trust, Verb};
use crate::clock::Timestamp;
use crate::text::quoted;
use crate::token::{Format, Renewing};
use crate::xml::{Element, XmlError};

/// Read below.
const UNDERSTOOD: [&str; 9] = [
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

/// Preferences, and parameters of proof keys, which clients also send with a request for a bearer token.
const HARMLESS: [&str; 13] = [
    "AllowPostdating",
    "CanonicalizationAlgorithm",
    "ComputedKeyAlgorithm",
    "Delegatable",
    "EncryptWith",
    "EncryptionAlgorithm",
    "Entropy",
    "Forwardable",
    "Issuer",
    "KeySize",
    "KeyWrapAlgorithm",
    "SignWith",
    "SignatureAlgorithm",
];

pub(crate) struct Request<'e, 'a> {
    pub(crate) trust: Trust,
    pub(crate) verb: Verb,
    pub(crate) context: Option<&'e str>,
    /// None also where the status type is asked for, which PicketLink does even when it renews.
    pub(crate) token_type: Option<TokenType>,
    pub(crate) applies_to: Option<&'e str>,
    pub(crate) starts_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) renewing: Option<Renewing>,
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
        }
    }

    fn parse(uri: &str, verb: Verb) -> Result<Option<Self>, Fault> {
        if verb != Verb::Issue && Trust::ending(uri) == Some("RSTR/Status") {
            return Ok(None);
        }
        let formats = <Format as clap::ValueEnum>::value_variants().iter();
        let found = formats
            .flat_map(|&format| [true, false].map(|long| Self { format, long }))
            .find(|known| known.uri() == uri);
        let unknown = || {
            Code::BadRequest.because(format!("the TokenType {} is not supported; ask for SAML 2.0 or 1.1", quoted(uri)))
        };
        found.map(Some).ok_or_else(unknown)
    }
}

impl<'e, 'a> Request<'e, 'a> {
    pub(crate) fn read(rst: &'e Element<'a>) -> Result<Self, Fault> {
        let trust = match (Trust::of(&rst.namespace), rst.name) {
            (Some(trust), "RequestSecurityToken") => trust,
            (Some(_), "RequestSecurityTokenCollection") => return Err(unsupported("a batch of requests")),
            _ => {
                let reason =
                    format!("the Body must hold a RequestSecurityToken of WS-Trust 1.3 or 2005, not {}", describe(rst));
                return Err(Code::InvalidRequest.because(reason));
            }
        };
        let parameters = Parameters { rst, secondary: rst.optional(&rst.namespace, "SecondaryParameters")? };
        let verb = read_verb(rst.required(&rst.namespace, "RequestType")?.value()?)?;
        match parameters.value("KeyType")? {
            Some(uri) if Trust::ALL.iter().all(|trust| trust.bearer_key_type() != uri) => {
                return Err(unsupported(&format!("the KeyType {}", quoted(uri))));
            }
            _ => parameters.check_all_known()?,
        }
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
            target: target.transpose()?,
        })
    }
}

/// The children of a request. Those in `SecondaryParameters` count where the request itself is silent.
struct Parameters<'e, 'a> {
    rst: &'e Element<'a>,
    secondary: Option<&'e Element<'a>>,
}

impl<'e, 'a> Parameters<'e, 'a> {
    fn find(&self, name: &str) -> Result<Option<&'e Element<'a>>, XmlError> {
        let second =
            self.secondary.map(|secondary| secondary.optional(&self.rst.namespace, name)).transpose()?.flatten();
        Ok(self.rst.optional(&self.rst.namespace, name)?.or(second))
    }

    fn value(&self, name: &str) -> Result<Option<&'e str>, XmlError> {
        self.find(name)?.map(Element::value).transpose()
    }

    /// A token that silently lacked what was asked for would be taken for one that has it.
    fn check_all_known(&self) -> Result<(), Fault> {
        let all = self.rst.children.iter().chain(self.secondary.into_iter().flat_map(|secondary| &secondary.children));
        let mut of_trust = all.filter(|child| child.namespace.contains("trust"));
        let is_known = |child: &Element| {
            child.namespace == self.rst.namespace
                && UNDERSTOOD.iter().chain(&HARMLESS).any(|known| *known == child.name)
        };
        of_trust.find(|child| !is_known(child)).map_or(Ok(()), |child| Err(unsupported(&quoted(child.name))))
    }
}

fn read_verb(uri: &str) -> Result<Verb, Fault> {
    // PicketLink's client sends BatchIssue in a request that stands alone.
    let name = Trust::ending(uri).map(|ending| ending.strip_prefix("Batch").unwrap_or(ending));
    let unknown = || {
        Code::InvalidRequest.because(format!("the RequestType {} is not Issue, Validate, Renew or Cancel", quoted(uri)))
    };
    Verb::ALL.into_iter().find(|verb| Some(verb.name()) == name).ok_or_else(unknown)
}

fn read_applies_to<'e>(rst: &'e Element) -> Result<Option<&'e str>, Fault> {
    let malformed = || {
        Code::InvalidRequest
            .because("there must be one AppliesTo, of WS-Policy, with an EndpointReference and its Address")
    };
    let applies_to = match rst.children.iter().filter(|child| child.name == "AppliesTo").collect::<Vec<_>>().as_slice()
    {
        [] => return Ok(None),
        [one] if [POLICY, POLICY_15].contains(&&*one.namespace) => *one,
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
    let flag = |name, default| match renewing.attribute(name).map(str::trim) {
        None => Ok(default),
        Some("true" | "1") => Ok(true),
        Some("false" | "0") => Ok(false),
        Some(other) => {
            Err(Code::InvalidRequest.because(format!("Renewing has {name}={}, not true or false", quoted(other))))
        }
    };
    Ok(Renewing { allow: flag("Allow", true)?, after_expiry: flag("OK", false)? })
}

fn unsupported(what: &str) -> Fault {
    Code::BadRequest
        .because(format!("{what} is not supported: this STS issues bearer tokens about the caller, one at a time"))
}
