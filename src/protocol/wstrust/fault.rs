//! SOAP faults, each with the code that the specifications give it.

use super::uri::{ADDRESSING, WSSE};
use super::{Soap, Trust};
use crate::base::refusal::RefusalCode;
use crate::claims::Rejection;
use crate::db;
use crate::token::TokenError;
use crate::xml::{Writer, XmlError};

/// A refusal. The reason is for the caller, and holds no secret.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) code: Code,
    pub(crate) reason: String,
    /// For the log.
    pub(crate) refusal: RefusalCode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    // SOAP
    VersionMismatch,
    MustUnderstand,
    // WS-Addressing
    ActionNotSupported,
    InvalidAddressingHeader,
    // WS-Security
    FailedAuthentication,
    FailedCheck,
    InvalidSecurity,
    MessageExpired,
    SecurityTokenUnavailable,
    UnsupportedSecurityToken,
    // WS-Trust
    BadRequest,
    InvalidRequest,
    InvalidScope,
    InvalidSecurityToken,
    InvalidTimeRange,
    RequestFailed,
    UnableToRenew,
    /// Our side failed. It is sent as `RequestFailed`.
    Unavailable,
}

impl Code {
    pub(crate) fn because(self, reason: impl Into<String>) -> Fault {
        Fault { code: self, reason: reason.into(), refusal: self.usual_refusal() }
    }

    fn usual_refusal(self) -> RefusalCode {
        match self {
            Self::VersionMismatch | Self::MustUnderstand | Self::ActionNotSupported | Self::BadRequest => {
                RefusalCode::RequestUnsupported
            }
            Self::InvalidAddressingHeader | Self::InvalidRequest => RefusalCode::RequestMalformed,
            Self::FailedAuthentication => RefusalCode::SignInInvalid,
            Self::FailedCheck => RefusalCode::MessageSignature,
            Self::InvalidSecurity
            | Self::InvalidSecurityToken
            | Self::SecurityTokenUnavailable
            | Self::UnsupportedSecurityToken => RefusalCode::MessageSecurityHeader,
            Self::MessageExpired => RefusalCode::MessageExpired,
            Self::InvalidScope => RefusalCode::AudienceUnknown,
            Self::InvalidTimeRange => RefusalCode::IssueLifetime,
            Self::RequestFailed => RefusalCode::RequestForbidden,
            Self::UnableToRenew => RefusalCode::RenewNotAllowed,
            Self::Unavailable => RefusalCode::ServerUnavailable,
        }
    }

    /// SOAP's own code, and the prefix and namespace of the subcode.
    fn class(self, trust: Trust) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::VersionMismatch => ("s:VersionMismatch", "wst", trust.namespace()),
            Self::MustUnderstand => ("s:MustUnderstand", "wst", trust.namespace()),
            Self::ActionNotSupported | Self::InvalidAddressingHeader => ("s:Sender", "wsa", ADDRESSING),
            Self::FailedAuthentication
            | Self::FailedCheck
            | Self::SecurityTokenUnavailable
            | Self::InvalidSecurity
            | Self::MessageExpired
            | Self::UnsupportedSecurityToken => ("s:Sender", "wsse", WSSE),
            Self::Unavailable => ("s:Receiver", "wst", trust.namespace()),
            _ => ("s:Sender", "wst", trust.namespace()),
        }
    }
}

impl Fault {
    /// With a more exact reason for the log than its SOAP code gives.
    pub(crate) fn coded(self, refusal: RefusalCode) -> Self {
        Self { refusal, ..self }
    }

    /// Writes the `Fault` element. In SOAP 1.2 there is always a subcode, without which MSAL cannot read it.
    pub(crate) fn write(&self, w: &mut Writer, soap: Soap, trust: Trust) {
        let (code, prefix, namespace) = self.code.class(trust);
        let of_soap = matches!(self.code, Code::VersionMismatch | Code::MustUnderstand);
        let subcode = match self.code {
            _ if of_soap => "wst:InvalidRequest".into(),
            Code::Unavailable => "wst:RequestFailed".into(),
            other => format!("{prefix}:{other:?}"),
        };
        w.element("s:Fault", &[(&format!("xmlns:{prefix}"), namespace)], |w| match soap {
            Soap::V11 => {
                w.leaf("faultcode", &[], if of_soap { code } else { &subcode });
                w.leaf("faultstring", &[], &self.reason);
            }
            Soap::V12 => {
                w.element("s:Code", &[], |w| {
                    w.leaf("s:Value", &[], code);
                    w.element("s:Subcode", &[], |w| w.leaf("s:Value", &[], &subcode));
                });
                w.element("s:Reason", &[], |w| w.leaf("s:Text", &[("xml:lang", "en")], &self.reason));
            }
        });
    }
}

impl From<XmlError> for Fault {
    fn from(error: XmlError) -> Self {
        Code::InvalidRequest.because(error.to_string())
    }
}

/// What went wrong in a store is for the log, not for the caller.
impl From<db::Error> for Fault {
    fn from(error: db::Error) -> Self {
        Code::Unavailable.because(error.for_caller()).coded(error.code())
    }
}

impl From<TokenError> for Fault {
    fn from(error: TokenError) -> Self {
        let code = match error {
            TokenError::Store(error) => return error.into(),
            TokenError::Rejected(Rejection::Audience { .. }) | TokenError::Scope(..) => Code::InvalidScope,
            TokenError::Rejected(Rejection::Cancelled | Rejection::AccountRevoked) | TokenError::NotRenewable(..) => {
                Code::UnableToRenew
            }
            TokenError::Rejected(_) => Code::InvalidSecurityToken,
            TokenError::Lifetime(_) => Code::InvalidTimeRange,
            TokenError::Refused(..) => Code::RequestFailed,
        };
        code.because(error.to_string()).coded(error.code())
    }
}
