//! The steps of validation after the signature. They are repeated at every use of a token.

use std::net::IpAddr;
use std::ops::Deref;

use serde_json::{Map, Value};

use super::AuthenticToken;
use crate::audit::Actor;
use crate::base::clock::{Period, Timestamp};
use crate::claims::{Claims, ProofKey, Rejection, jwt};
use crate::db;
use crate::federation::Realm;
use crate::token::error::TokenError;
use crate::token::revocation::TokenRevoker;
use crate::token::subject::Subject;

pub(super) struct UnexpiredToken(AuthenticToken);

pub(super) struct AddressedToken(AuthenticToken);

/// A token that Validate calls valid, and introspection active.
///
/// That is not yet leave to use it: whoever presents a holder-of-key token must also prove its key.
pub(crate) struct ActiveToken {
    token: AuthenticToken,
    subject: Subject,
}

/// A token that has passed every check, and that whoever presented it may use.
pub(crate) struct UsableToken(ActiveToken);

impl AuthenticToken {
    pub(super) fn check_time(self, now: Timestamp) -> Result<UnexpiredToken, Rejection> {
        // The start is back-dated at issue. The end is by our own clock, so it needs no allowance.
        self.claims().check_time(now, Period::from_secs(0))?;
        Ok(UnexpiredToken(self))
    }
}

impl UnexpiredToken {
    pub(super) fn check_audience(self, audience: Option<&str>) -> Result<AddressedToken, Rejection> {
        if let Some(audience) = audience {
            self.0.claims().check_audience(audience)?;
        }
        Ok(AddressedToken(self.0))
    }
}

impl AddressedToken {
    pub(super) async fn check_not_revoked(
        self,
        revoker: &TokenRevoker,
        realm: &Realm,
    ) -> Result<ActiveToken, TokenError> {
        let token = self.0;
        let subject = revoker.check_not_revoked(realm, token.id(), token.claims().audience()).await?;
        Ok(ActiveToken { token, subject })
    }
}

impl ActiveToken {
    /// The last step, where no proof of a key came with the token.
    pub(crate) fn check_bearer(self) -> Result<UsableToken, Rejection> {
        self.claims().check_bearer()?;
        Ok(UsableToken(self))
    }

    pub(crate) fn claims(&self) -> &Claims {
        self.token.claims()
    }

    /// As it is now.
    pub(crate) fn subject(&self) -> &Subject {
        &self.subject
    }

    /// The key that its holder must prove.
    pub(crate) fn proof(&self) -> Option<ProofKey> {
        self.token.proof()
    }

    /// Must pass wherever someone else reads the token's text on our word that it is valid.
    pub(crate) fn check_all_is_signed(&self) -> Result<(), Rejection> {
        self.token.claims().check_all_is_signed()
    }

    /// The roles that were released to the token's audience.
    pub(crate) fn roles(&self) -> &[String] {
        match self.claims().attributes.first() {
            Some((_, roles)) if self.token.id().seal.has_roles => roles,
            _ => &[],
        }
    }

    /// Its claims as a JWT would have them.
    pub(crate) fn to_json(&self) -> Result<Map<String, Value>, TokenError> {
        let claims = Claims { proof: self.token.proof(), ..self.claims().clone() };
        // Fails for a secret, since with no `cnf` the token would read as a bearer token.
        Ok(jwt::payload(&claims, self.token.id().seal.has_roles)?)
    }

    /// Cancels it at every endpoint, because it came from `source` without TLS.
    pub(crate) async fn cancel_as_exposed(
        &self,
        revoker: &TokenRevoker,
        realm: &str,
        source: IpAddr,
    ) -> db::Result<()> {
        let actor = Actor::account(realm, self.subject.name(), source);
        revoker.cancel_exposed(realm, actor, self.token.id()).await
    }

    pub(in crate::token) fn authentic(&self) -> &AuthenticToken {
        &self.token
    }
}

impl UsableToken {
    pub(crate) fn into_active(self) -> ActiveToken {
        self.0
    }
}

impl Deref for UsableToken {
    type Target = ActiveToken;

    fn deref(&self) -> &ActiveToken {
        &self.0
    }
}
