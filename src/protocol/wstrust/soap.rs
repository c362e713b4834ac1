//! SOAP envelopes and WS-Addressing.

use super::spelling::{ADDRESSING_VERSIONS, is_anonymous, is_security_draft};
use super::uri::{ADDRESSING, WSSE, WSU};
use super::{Code, Fault, Trust};
use crate::base::clock::{Period, Timestamp};
use crate::base::text::quoted;
use crate::xml::{Element, Writer};

/// A version of SOAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Soap {
    /// SOAP 1.1
    #[value(name = "1.1")]
    V11,
    /// SOAP 1.2
    #[value(name = "1.2")]
    V12,
}

/// A message, with only the headers that are meant for us.
pub(crate) struct Envelope<'e, 'a> {
    pub(crate) root: &'e Element<'a>,
    pub(crate) soap: Soap,
    pub(crate) body: &'e Element<'a>,
    headers: Vec<&'e Element<'a>>,
    takes_drafts: bool,
}

/// What a reply takes from its request. It is filled in as far as the request could be read.
pub(crate) struct ReplyContext {
    pub(crate) soap: Soap,
    pub(crate) trust: Trust,
    /// Marks the reply's headers as mandatory, as AD FS does.
    pub(crate) must_understand: bool,
    addressing: Option<&'static str>,
    relates_to: Option<String>,
    secured: bool,
}

impl Soap {
    pub(super) fn namespace(self) -> &'static str {
        match self {
            Self::V11 => "http://schemas.xmlsoap.org/soap/envelope/",
            Self::V12 => "http://www.w3.org/2003/05/soap-envelope",
        }
    }

    pub(crate) fn content_type(self) -> &'static str {
        match self {
            Self::V11 => "text/xml; charset=utf-8",
            Self::V12 => "application/soap+xml; charset=utf-8",
        }
    }

    /// Writes a whole message. Some clients look for the prefix `s`.
    pub(super) fn envelope(self, header: Option<impl FnOnce(&mut Writer)>, body: impl FnOnce(&mut Writer)) -> String {
        let mut w = Writer::new();
        w.element("s:Envelope", &[("xmlns:s", self.namespace())], |w| {
            if let Some(header) = header {
                w.element("s:Header", &[], header);
            }
            w.element("s:Body", &[], body);
        });
        w.finish()
    }

    fn is_for_us(self, header: &Element) -> bool {
        let role = header.attribute_in(self.namespace(), if self == Self::V11 { "actor" } else { "role" });
        let ours = [
            "",
            "http://schemas.xmlsoap.org/soap/actor/next",
            "http://www.w3.org/2003/05/soap-envelope/role/next",
            "http://www.w3.org/2003/05/soap-envelope/role/ultimateReceiver",
        ];
        ours.contains(&role.unwrap_or_default().trim())
    }
}

impl<'e, 'a> Envelope<'e, 'a> {
    pub(crate) fn read(root: &'e Element<'a>) -> Result<Self, Fault> {
        let soap =
            [Soap::V11, Soap::V12].into_iter().find(|soap| root.is(soap.namespace(), "Envelope")).ok_or_else(|| {
                let code = if root.name == "Envelope" { Code::VersionMismatch } else { Code::InvalidRequest };
                code.because(format!("the message must be a SOAP 1.1 or 1.2 Envelope, not {}", describe(root)))
            })?;
        let header = root.optional(soap.namespace(), "Header")?;
        let body = root.required(soap.namespace(), "Body")?;
        if root.children.len() > 1 + usize::from(header.is_some()) {
            return Err(Code::InvalidRequest.because("the Envelope may hold only a Header and a Body"));
        }
        let headers =
            header.into_iter().flat_map(|header| &header.children).filter(|block| soap.is_for_us(block)).collect();
        Ok(Self { root, soap, body, headers, takes_drafts: false })
    }

    /// Also takes a Security header in a draft's namespace. Not for a message that goes on to another reader.
    pub(crate) fn with_drafts(self) -> Self {
        Self { takes_drafts: true, ..self }
    }

    /// Whether it is the start of WS-SecureConversation.
    pub(crate) fn asks_for_security_context(&self) -> bool {
        let is_it =
            |action: &str| ["RST/SCT", "RST/SCT/Renew", "RST/SCT/Cancel"].iter().any(|it| Trust::means(action, it));
        self.action().ok().flatten().is_some_and(is_it)
    }

    pub(super) fn message_id(&self) -> Option<&'e str> {
        self.addressing("MessageID").ok()??.value().ok().filter(|id| !id.is_empty())
    }

    fn is_security(&self, header: &Element) -> bool {
        header.is(WSSE, "Security")
            || (self.takes_drafts && header.name == "Security" && is_security_draft(&header.namespace))
    }

    /// Refuses a mandatory header that we do not act on, and a wish for the reply to go elsewhere.
    pub(crate) fn check_headers(&self) -> Result<(), Fault> {
        for header in &self.headers {
            let mandatory = header.attribute_in(self.soap.namespace(), "mustUnderstand").map(str::trim);
            let known = ["Action", "To", "MessageID", "From", "ReplyTo", "FaultTo"];
            let understood = self.is_security(header) || (is_addressing(header) && known.contains(&header.name));
            if mandatory.is_some_and(|value| !["0", "false"].contains(&value)) && !understood {
                return Err(Code::MustUnderstand.because(format!("the header {} is not understood", describe(header))));
            }
        }
        for name in ["ReplyTo", "FaultTo"] {
            let address = self.addressing(name)?.map(|header| header.required(&header.namespace, "Address")?.value());
            if address.transpose()?.is_some_and(|address| !is_anonymous(address)) {
                return Err(Code::InvalidAddressingHeader.because(format!("{name} must be the anonymous address")));
            }
        }
        self.addressing("MessageID").and(self.addressing("To")).map(drop)
    }

    pub(crate) fn action(&self) -> Result<Option<&'e str>, Fault> {
        Ok(self.addressing("Action")?.map(Element::value).transpose()?)
    }

    pub(crate) fn security(&self) -> Result<Option<&'e Element<'a>>, Fault> {
        self.single(Code::InvalidSecurity, |header| self.is_security(header))
    }

    fn addressing(&self, name: &str) -> Result<Option<&'e Element<'a>>, Fault> {
        self.single(Code::InvalidAddressingHeader, |header| is_addressing(header) && header.name == name)
    }

    fn single(&self, code: Code, is_wanted: impl Fn(&Element) -> bool) -> Result<Option<&'e Element<'a>>, Fault> {
        let mut found = self.headers.iter().copied().filter(|header| is_wanted(header));
        match (found.next(), found.next()) {
            (_, Some(second)) => Err(code.because(format!("there is more than one {} header", second.name))),
            (first, None) => Ok(first),
        }
    }
}

impl ReplyContext {
    /// Before the message is read, the media type is the only hint at the version.
    pub(crate) fn new(content_type: &str, must_understand: bool) -> Self {
        let soap = if content_type.eq_ignore_ascii_case("application/soap+xml") { Soap::V12 } else { Soap::V11 };
        Self { soap, trust: Trust::V13, must_understand, addressing: None, relates_to: None, secured: false }
    }

    pub(crate) fn learn(&mut self, request: &Envelope) {
        let addressing = || request.headers.iter().filter(|header| is_addressing(header));
        self.soap = request.soap;
        self.trust = request.body.children.first().and_then(|rst| Trust::of(&rst.namespace)).unwrap_or(self.trust);
        let version = |header: &Element| ADDRESSING_VERSIONS.into_iter().find(|known| *known == &*header.namespace);
        self.addressing = addressing().next().and_then(|header| version(header));
        // ADAL writes messageID.
        let id = addressing().find(|header| header.name.eq_ignore_ascii_case("MessageID"));
        self.relates_to = id.and_then(|id| id.value().ok()).map(str::to_owned);
        self.secured = request.headers.iter().any(|header| header.is(WSSE, "Security"));
    }

    /// Writes the reply. It has those kinds of header that the request had.
    pub(crate) fn reply(&self, action: &str, now: Timestamp, body: impl FnOnce(&mut Writer)) -> String {
        let block = |prefix, namespace| {
            [(prefix, namespace)]
                .into_iter()
                .chain(self.must_understand.then_some(("s:mustUnderstand", "1")))
                .collect::<Vec<_>>()
        };
        let header = |w: &mut Writer| {
            if let Some(namespace) = self.addressing {
                w.leaf("a:Action", &block("xmlns:a", namespace), action);
                if let Some(id) = &self.relates_to {
                    w.leaf("a:RelatesTo", &[("xmlns:a", namespace)], id);
                }
            }
            if self.secured {
                w.element("o:Security", &block("xmlns:o", WSSE), |w| write_timestamp(w, now));
            }
        };
        self.soap.envelope((self.addressing.is_some() || self.secured).then_some(header), body)
    }

    pub(crate) fn fault(&self, fault: &Fault, now: Timestamp) -> String {
        let action = match self.addressing {
            None | Some(ADDRESSING) => format!("{ADDRESSING}/soap/fault"),
            Some(older) => format!("{older}/fault"),
        };
        let write = |w: &mut Writer| fault.write(w, self.soap, self.trust);
        // pyVmomi takes all the text in a reply for the code and the reason, so a Timestamp would hide them.
        if self.soap == Soap::V11 && self.addressing.is_none() {
            return self.soap.envelope(None::<fn(&mut Writer)>, write);
        }
        self.reply(&action, now, write)
    }
}

/// How long a message is good for, if it does not say.
pub(super) const MESSAGE_LIFE: Period = Period::from_secs(300);

pub(super) fn write_timestamp(w: &mut Writer, now: Timestamp) {
    w.element("u:Timestamp", &[("xmlns:u", WSU), ("u:Id", "_0")], |w| {
        w.leaf("u:Created", &[], &now.to_string());
        w.leaf("u:Expires", &[], &(now + MESSAGE_LIFE).to_string());
    });
}

pub(super) fn is_addressing(element: &Element) -> bool {
    ADDRESSING_VERSIONS.contains(&&*element.namespace)
}

pub(super) fn describe(element: &Element) -> String {
    quoted(&format!("{{{}}}{}", element.namespace, element.name))
}
