//! A caller who has been admitted.

use std::sync::Arc;

use crate::claims::{Claims, ProofKey, Rejection};
use crate::federation::GUEST;
use crate::identity::Profile;
use crate::token::{ActiveToken, Services, TokenError};

/// A caller whose token is valid. In a handler behind a [`Guard`](super::Guard) it is an extractor; where anonymous
/// callers are admitted too, take an `Option<Principal>`.
#[derive(Clone)]
pub struct Principal {
    pub(super) token: Arc<CheckedToken>,
    /// If they are not those that the realm released.
    pub(super) roles: Option<Vec<String>>,
    pub(super) account: Option<Arc<Profile>>,
}

/// A caller whose token is active. They may still lack its key, if it is a holder-of-key token.
pub(super) struct UnprovenPrincipal(pub(super) Principal);

/// A token that has been found active.
pub(super) enum CheckedToken {
    Own(ActiveToken),
    /// With the id of the account that its subject stands for.
    Foreign(Box<Claims>, Option<String>),
}

impl Principal {
    /// The subject, as the token names it.
    pub fn name(&self) -> &str {
        &self.claims().subject
    }

    /// The roles that the token carries, or that were looked up for it.
    pub fn roles(&self) -> &[String] {
        match (&self.roles, &*self.token) {
            (Some(roles), _) => roles,
            (None, CheckedToken::Own(token)) => token.roles(),
            (None, CheckedToken::Foreign(..)) => &[],
        }
    }

    /// The values of an attribute or claim. `sub` gives the subject.
    pub fn claim(&self, name: &str) -> &[String] {
        if name == "sub" { std::slice::from_ref(&self.claims().subject) } else { self.claims().values(name) }
    }

    /// Who acts for the subject, the latest first.
    pub fn actors(&self) -> &[String] {
        &self.claims().actors
    }

    /// Whether it is a guest's token, which anyone can get.
    pub fn is_guest(&self) -> bool {
        self.name().starts_with(GUEST)
    }

    /// Whether the name and the roles are a realm's word, whatever the guard's author has configured.
    pub(crate) fn is_as_a_realm_says(&self) -> bool {
        matches!(*self.token, CheckedToken::Own(_)) && self.roles.is_none()
    }

    /// Checks again all that can have happened to its token or its account, but for the passing of time.
    pub(crate) async fn check_not_revoked(&self, services: &Services) -> Result<(), TokenError> {
        match &*self.token {
            CheckedToken::Own(token) => {
                let realm = services.realms.with_issuer(&token.claims().issuer).ok_or(Rejection::AccountRevoked)?;
                services.validator.check_still_not_revoked(&realm, token).await
            }
            CheckedToken::Foreign(_, None) => Ok(()),
            CheckedToken::Foreign(_, Some(id)) => match services.identities.cached_profile(id).await? {
                Some(profile) if profile.active => Ok(()),
                _ => Err(Rejection::AccountRevoked.into()),
            },
        }
    }

    pub(super) fn claims(&self) -> &Claims {
        match &*self.token {
            CheckedToken::Own(token) => token.claims(),
            CheckedToken::Foreign(claims, _) => claims,
        }
    }

    pub(super) fn proof(&self) -> Option<ProofKey> {
        if let CheckedToken::Own(token) = &*self.token { token.proof() } else { self.claims().proof.clone() }
    }
}
