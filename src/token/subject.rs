//! Whom a token is about, and who is asking for it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::claims::Method;
use super::seal::Seal;
use super::{ProofKey, Source};
use crate::audit::Actor;
use crate::identity::Profile;

/// How the names of visitors begin. No token gives an account such a name.
pub(super) const OUTSIDE: &str = "outside:";
pub(crate) const GUEST: &str = "guest:";

#[derive(Clone)]
pub(crate) enum Subject {
    Account(Arc<Profile>),
    Visitor(Visitor),
}

/// Someone with no account: a guest, or the subject of a trusted issuer.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Visitor {
    /// `guest:RANDOM`, or `outside:ISSUER:SUBJECT`.
    pub(super) name: String,
    /// The stamp of the trusted issuer. None for a guest.
    pub(super) issuer: Option<String>,
    pub(super) roles: Vec<String>,
    pub(super) attributes: BTreeMap<String, Vec<String>>,
}

/// Someone who has signed in.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) subject: Subject,
    pub(crate) address: IpAddr,
    pub(super) method: Method,
    /// The token that they signed in with. It limits what they can have.
    pub(super) token: Option<Arc<Source>>,
    /// The keys that they have proved to hold.
    pub(crate) keys: Vec<ProofKey>,
}

impl Subject {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Account(profile) => &profile.account.name,
            Self::Visitor(visitor) => &visitor.name,
        }
    }

    pub(crate) fn account(&self) -> Option<&Arc<Profile>> {
        if let Self::Account(profile) = self { Some(profile) } else { None }
    }

    pub(super) fn visitor(&self) -> Option<&Visitor> {
        if let Self::Visitor(visitor) = self { Some(visitor) } else { None }
    }

    pub(crate) fn is_guest(&self) -> bool {
        self.visitor().is_some_and(|visitor| visitor.issuer.is_none())
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Account(own), Self::Account(its)) => own.account.id == its.account.id,
            (Self::Visitor(own), Self::Visitor(its)) => own.is(its),
            _ => false,
        }
    }

    pub(super) fn owns(&self, token: &Seal) -> bool {
        match self {
            Self::Account(profile) => profile.account.id == token.account_id,
            Self::Visitor(visitor) => token.extras.visitor.as_ref().is_some_and(|its| visitor.is(its)),
        }
    }
}

impl Visitor {
    fn is(&self, other: &Self) -> bool {
        (&self.name, &self.issuer) == (&other.name, &other.issuer)
    }
}

impl Caller {
    pub(crate) fn by_password(profile: Arc<Profile>, address: IpAddr) -> Self {
        Self { subject: Subject::Account(profile), address, method: Method::Password, token: None, keys: Vec::new() }
    }

    pub(crate) fn by_certificate(profile: Arc<Profile>, address: IpAddr) -> Self {
        Self { method: Method::Certificate, ..Self::by_password(profile, address) }
    }

    pub(super) fn holds(&self, key: Option<&ProofKey>) -> bool {
        key.is_some_and(|key| self.keys.iter().any(|proven| proven.is_key_of(key)))
    }

    pub(super) fn actor(&self, realm: &str) -> Actor {
        Actor::account(realm, self.subject.name(), self.address)
    }
}

/// Whether an application could take an account of this name for an outside subject or a guest.
pub(super) fn is_like_a_visitor(name: &str) -> bool {
    let name = crate::identity::fold(name);
    [OUTSIDE, GUEST].iter().any(|prefix| name.starts_with(prefix))
}
