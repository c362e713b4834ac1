//! Whom a token is about.

use std::sync::Arc;

use crate::federation::Visitor;
use crate::identity::Profile;

#[derive(Clone)]
pub(crate) enum Subject {
    Account(Arc<Profile>),
    Visitor(Visitor),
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
}
