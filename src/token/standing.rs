//! What can have happened since a token was issued. Every use of one of our tokens comes through here.
//!
//! The table in `docs/revocation.md` says which event ends which credential.

use std::sync::Arc;

use super::seal::{Handle, Seal, key_mark};
use super::{Realm, Rejection, Subject, TokenError, TokenService, ValidToken};
use crate::base::clock::Timestamp;
use crate::db::Result;
use crate::identity::Profile;

impl TokenService {
    /// Returns the token's subject as that is now, unless something has ended the token.
    pub(super) async fn standing(
        &self,
        realm: &Realm,
        seal: &Seal,
        handle: &Handle,
        audience: &str,
    ) -> Result<Subject, TokenError> {
        let now = self.identities.now();
        let subject = match &seal.extras.visitor {
            Some(visitor) if realm.still_takes(visitor, seal.token_epoch, audience, now) => {
                Ok(Subject::Visitor(visitor.clone()))
            }
            Some(_) => Err(Rejection::NoLongerTaken),
            None => {
                let profile = self.honouring(&seal.account_id, seal.token_epoch, seal.sign_in.at).await?;
                profile.map(Subject::Account).ok_or(Rejection::AccountEnded)
            }
        };
        for actor in &seal.extras.actors {
            let acted_at = actor.acted_at.unwrap_or_default();
            self.honouring(&actor.account_id, actor.token_epoch, acted_at).await?.ok_or(Rejection::ActorEnded)?;
        }
        self.identities.check_fresh()?;
        self.check_not_revoked(seal, handle)?;
        for mark in &seal.extras.source_keys {
            realm.check_key_is_trusted(mark, now)?;
        }
        if !seal.extras.grants.iter().all(|mark| realm.has_grant(mark)) {
            return Err(Rejection::GrantWithdrawn.into());
        }
        Ok(subject?)
    }

    /// The standing of a token that was valid earlier, for a connection that may outlast its time.
    pub(crate) async fn check_again(&self, valid: &ValidToken) -> Result<(), TokenError> {
        let token = &valid.token;
        let realm = self.realm_of(&token.claims).ok_or(Rejection::AccountEnded)?;
        realm.check_key_is_trusted(key_mark(&token.key_id), self.identities.now())?;
        self.standing(&realm, &token.seal, &token.handle, token.claims.audience()).await.map(drop)
    }

    fn check_not_revoked(&self, seal: &Seal, handle: &Handle) -> Result<(), Rejection> {
        if self.revocations.contains(handle) {
            return Err(Rejection::Cancelled);
        }
        if self.revocations.contains(&seal.sign_in.id) {
            return Err(Rejection::SignedOut);
        }
        if seal.sources().any(|source| source.is_none_or(|source| self.revocations.contains(&source))) {
            return Err(Rejection::SourceCancelled);
        }
        Ok(())
    }

    /// The account, if a sign-in of that epoch and time still counts for it.
    async fn honouring(&self, account_id: &str, token_epoch: i64, at: Timestamp) -> Result<Option<Arc<Profile>>> {
        let profile = self.identities.cached_profile(account_id).await?;
        Ok(profile.filter(|profile| profile.honours_sign_in(token_epoch, at)))
    }
}

impl Realm {
    pub(super) fn check_key_is_trusted(&self, mark: &str, now: Timestamp) -> Result<(), Rejection> {
        match self.keys.trusted(now).any(|key| key_mark(&key.id) == mark) {
            true => Ok(()),
            false => Err(Rejection::KeyRemoved),
        }
    }
}
