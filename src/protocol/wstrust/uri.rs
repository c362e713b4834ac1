//! Namespaces, and the URIs that differ between the versions of WS-Trust.

use super::spelling;

pub(super) const ADDRESSING: &str = "http://www.w3.org/2005/08/addressing";
pub(super) const ADDRESSING_2004: &str = "http://schemas.xmlsoap.org/ws/2004/08/addressing";
pub(super) const POLICY: &str = "http://schemas.xmlsoap.org/ws/2004/09/policy";
pub(super) const POLICY_15: &str = "http://www.w3.org/ns/ws-policy";
pub(super) const WSSE: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
pub(super) const WSSE_11: &str = "http://docs.oasis-open.org/wss/oasis-wss-wssecurity-secext-1.1.xsd";
pub(super) const WSU: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd";
pub(super) const TRUST_14: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200802";
pub(super) const JWT_TOKEN: &str = "urn:ietf:params:oauth:token-type:jwt";
pub(super) const BASE64_BINARY: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-soap-message-security-1.0#Base64Binary";
pub(super) const PASSWORD_TEXT: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-username-token-profile-1.0#PasswordText";

/// A version of WS-Trust.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Trust {
    /// WS-Trust 1.3
    #[value(name = "1.3")]
    V13,
    /// WS-Trust of February 2005
    #[value(name = "2005")]
    Feb2005,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Issue,
    Validate,
    Renew,
    Cancel,
}

impl Trust {
    pub(crate) const ALL: [Self; 2] = [Self::V13, Self::Feb2005];

    pub(crate) fn namespace(self) -> &'static str {
        match self {
            Self::V13 => "http://docs.oasis-open.org/ws-sx/ws-trust/200512",
            Self::Feb2005 => "http://schemas.xmlsoap.org/ws/2005/02/trust",
        }
    }

    pub(crate) fn of(namespace: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|trust| trust.namespace() == namespace)
            .or_else(|| Self::ALL.into_iter().find(|trust| spelling::is_like(namespace, trust.namespace())))
    }

    /// The URI with this ending in this version.
    pub(crate) fn uri(self, ending: &str) -> String {
        [self.namespace(), "/", ending].concat()
    }

    /// Whether `uri` has this ending, in either version and however it is spelt.
    pub(crate) fn means(uri: &str, ending: &str) -> bool {
        let namespaces = Self::ALL.map(Self::namespace);
        // Most are spelt right, and those must cost no allocation.
        if let Some(namespace) = namespaces.iter().find(|namespace| uri.starts_with(*namespace)) {
            let rest = uri.get(namespace.len()..).and_then(|rest| rest.strip_prefix('/')).unwrap_or_default();
            return rest.trim_end_matches('/').eq_ignore_ascii_case(ending);
        }
        let mut prefixes = namespaces.iter().chain(&spelling::TRUST_PREFIXES);
        prefixes.any(|prefix| spelling::after(uri, prefix).is_some_and(|rest| rest.eq_ignore_ascii_case(ending)))
    }

    pub(super) fn bearer_key_type(self) -> &'static str {
        match self {
            Self::V13 => "http://docs.oasis-open.org/ws-sx/ws-trust/200512/Bearer",
            Self::Feb2005 => "http://schemas.xmlsoap.org/ws/2005/05/identity/NoProofKey",
        }
    }

    pub(crate) fn request_action(self, verb: Verb) -> String {
        format!("{}/RST/{}", self.namespace(), verb.name())
    }

    pub(crate) fn reply_action(self, verb: Verb) -> String {
        match (self, verb) {
            (Self::V13, Verb::Issue) => self.uri("RSTRC/IssueFinal"),
            (Self::V13, _) => format!("{}/RSTR/{}Final", self.namespace(), verb.name()),
            (Self::Feb2005, _) => format!("{}/RSTR/{}", self.namespace(), verb.name()),
        }
    }
}

impl Verb {
    pub(crate) const ALL: [Self; 4] = [Self::Issue, Self::Validate, Self::Renew, Self::Cancel];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Issue => "Issue",
            Self::Validate => "Validate",
            Self::Renew => "Renew",
            Self::Cancel => "Cancel",
        }
    }
}
