//! The client's side: writing a request, and reading its reply.

use super::reply::write_applies_to;
use super::security::read_times;
use super::soap::write_timestamp;
use super::uri::{ADDRESSING, BASE64_BINARY, PASSWORD_TEXT, TRUST_14, WSSE, WSU};
use super::{Envelope, Soap, Trust, Verb, token_in, write_token};
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Limits;
use crate::base::text::printable;
use crate::token::Renewing;
use crate::xml::{self, Element, Writer, XmlError};

/// One request to an STS.
pub(crate) struct Call<'a> {
    pub(crate) soap: Soap,
    pub(crate) trust: Trust,
    pub(crate) verb: Verb,
    pub(crate) token_type: Option<&'a str>,
    pub(crate) issuer: Option<&'a str>,
    pub(crate) applies_to: Option<&'a str>,
    pub(crate) lifetime: Option<Period>,
    pub(crate) renewing: Option<Renewing>,
    /// The token to validate, renew or cancel.
    pub(crate) target: Option<&'a str>,
    pub(crate) act_as: Option<&'a str>,
    pub(crate) on_behalf_of: Option<&'a str>,
    /// Signs in with this, and not with the client's own credentials.
    pub(crate) login: Option<Login<'a>>,
    pub(crate) now: Timestamp,
}

/// What a request signs in with.
#[derive(Clone, Copy)]
pub(crate) enum Login<'a> {
    Password(&'a str, &'a str),
    /// Another system's token. Unless the encoding is named, it is said to be base64.
    Binary {
        text: &'a str,
        encoding_type: Option<&'a str>,
        attributes: &'a [(String, String)],
    },
}

/// What the STS answered.
pub(crate) enum Outcome {
    /// With its end, if the reply gives one.
    Token(String, Option<Timestamp>),
    Valid,
    Invalid(String),
    Cancelled,
    Fault {
        code: String,
        reason: String,
    },
}

impl Call<'_> {
    /// A message with no headers, as PicketLink's client sends.
    pub(crate) fn bare_message(&self) -> String {
        self.soap.envelope(None::<fn(&mut Writer)>, |w| self.write_request(w))
    }

    pub(crate) fn message(&self, to: &str, id: &str, login: Option<Login>) -> String {
        let header = |w: &mut Writer| {
            let mandatory = [("xmlns:a", ADDRESSING), ("s:mustUnderstand", "1")];
            w.leaf("a:Action", &mandatory, &self.trust.request_action(self.verb));
            w.leaf("a:MessageID", &[("xmlns:a", ADDRESSING)], &format!("urn:palisade:message:{id}"));
            w.leaf("a:To", &mandatory, to);
            w.element("o:Security", &[("xmlns:o", WSSE), ("s:mustUnderstand", "1")], |w| {
                write_timestamp(w, self.now);
                match login {
                    Some(Login::Password(user, password)) => w.element("o:UsernameToken", &[], |w| {
                        w.leaf("o:Username", &[], user);
                        w.leaf("o:Password", &[("Type", PASSWORD_TEXT)], password);
                    }),
                    Some(Login::Binary { text, encoding_type, attributes }) => {
                        let mut all = Vec::from_iter(attributes.iter().map(|(name, value)| (&**name, &**value)));
                        all.push(("EncodingType", encoding_type.unwrap_or(BASE64_BINARY)));
                        w.leaf("o:BinarySecurityToken", &all, text);
                    }
                    None => {}
                }
            });
        };
        self.soap.envelope(Some(header), |w| self.write_request(w))
    }

    pub(crate) fn read_reply(&self, text: &str, limits: &Limits) -> Result<Outcome, XmlError> {
        let root = xml::parse(text, limits)?;
        let content = Envelope::read(&root).map_err(|fault| XmlError::Shape(fault.reason))?.body.only_child()?;
        let response = match content.name {
            "Fault" => return Ok(read_fault(content)),
            "RequestSecurityTokenResponseCollection" => content.only_child()?,
            _ => content,
        };
        let part = |name| response.required(&response.namespace, name);
        if self.verb == Verb::Cancel {
            return part("RequestedTokenCancelled").map(|_| Outcome::Cancelled);
        }
        if self.verb == Verb::Validate {
            let status = part("Status")?;
            if !Trust::means(status.required(&response.namespace, "Code")?.value()?, "status/valid") {
                let reason = status.optional_value(&response.namespace, "Reason")?.unwrap_or("no reason given");
                return Ok(Outcome::Invalid(printable(reason).into()));
            }
            if self.token_type.is_none() {
                return Ok(Outcome::Valid);
            }
        }
        let (_, end) =
            response.optional(&response.namespace, "Lifetime")?.map(read_times).transpose()?.unwrap_or_default();
        Ok(Outcome::Token(token_in(part("RequestedSecurityToken")?)?.into_owned(), end))
    }

    fn write_request(&self, w: &mut Writer) {
        w.element("t:RequestSecurityToken", &[("xmlns:t", self.trust.namespace()), ("Context", "palisade")], |w| {
            w.leaf("t:RequestType", &[], &self.trust.uri(self.verb.name()));
            match self.token_type {
                Some(uri) => w.leaf("t:TokenType", &[], uri),
                None if self.verb == Verb::Validate => w.leaf("t:TokenType", &[], &self.trust.uri("RSTR/Status")),
                None => {}
            }
            if let Some(issuer) = self.issuer {
                w.element("t:Issuer", &[], |w| w.leaf("a:Address", &[("xmlns:a", ADDRESSING)], issuer));
            }
            if let Some(lifetime) = self.lifetime {
                w.element("t:Lifetime", &[("xmlns:u", WSU)], |w| {
                    w.leaf("u:Created", &[], &self.now.to_string());
                    w.leaf("u:Expires", &[], &(self.now + lifetime).to_string());
                });
            }
            if let Some(address) = &self.applies_to {
                write_applies_to(w, address);
            }
            if let Some(Renewing { allow, after_expiry }) = self.renewing {
                w.leaf("t:Renewing", &[("Allow", &allow.to_string()), ("OK", &after_expiry.to_string())], "");
            }
            if let Some(token) = &self.on_behalf_of {
                w.element("t:OnBehalfOf", &[], |w| write_token(w, token));
            }
            if let Some(token) = &self.act_as {
                w.element("d:ActAs", &[("xmlns:d", TRUST_14)], |w| write_token(w, token));
            }
            match self.target {
                Some(token) => w.element(&format!("t:{}Target", self.verb.name()), &[], |w| write_token(w, token)),
                None => w.leaf("t:KeyType", &[], self.trust.bearer_key_type()),
            }
        });
    }
}

fn read_fault(fault: &Element) -> Outcome {
    let last = |names: [&str; 2]| {
        let found = fault.descendants().filter(|inner| names.contains(&inner.name)).last();
        printable(found.and_then(|found| found.value().ok()).unwrap_or_default()).into_owned()
    };
    Outcome::Fault { code: last(["faultcode", "Value"]), reason: last(["faultstring", "Text"]) }
}

/// Puts `element` first in a SOAP message's Security header, which is made if there is none. All else stays as it is.
pub(crate) fn add_to_security_header(message: &str, element: &str, limits: &Limits) -> Result<String, XmlError> {
    let root = xml::parse(message, limits)?;
    let shape = |fault: super::Fault| XmlError::Shape(fault.reason);
    let envelope = Envelope::read(&root).map_err(shape)?;
    let namespace = envelope.soap.namespace();
    let security = || {
        let mut w = Writer::new();
        let attributes = [("xmlns:o", WSSE), ("xmlns:s", namespace), ("s:mustUnderstand", "1")];
        w.element("o:Security", &attributes, |w| w.raw(element));
        w.finish()
    };
    let changed = match (envelope.security().map_err(shape)?, root.optional(namespace, "Header")?) {
        (Some(header), _) => header.with_first_child(message, element),
        (None, Some(header)) => header.with_first_child(message, &security()),
        (None, None) => {
            root.with_first_child(message, &format!("<s:Header xmlns:s=\"{namespace}\">{}</s:Header>", security()))
        }
    };
    changed.ok_or_else(|| XmlError::Shape("the message cannot be changed".into()))
}
