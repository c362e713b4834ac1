//! All that can end one of our tokens before its time, and the one check for it that every use of a token passes.
//!
//! The table in `docs/revocation.md` says which event ends which credential.

mod bans;
mod cancel;

use std::sync::Arc;

pub(crate) use bans::ban_ids;
pub(super) use cancel::{Effect, TokenEvent, revocation_of};

use super::error::TokenError;
use super::seal::{OpenedId, key_mark};
use super::subject::Subject;
use crate::base::clock::Timestamp;
use crate::claims::Rejection;
use crate::db::Result;
use crate::federation::Realm;
use crate::identity::{IdentityManager, Profile};
use crate::node::Node;
use crate::revoked::RevocationList;

/// Revokes tokens, and knows which are revoked.
#[derive(Clone)]
pub(crate) struct TokenRevoker {
    node: Node,
    identities: IdentityManager,
    list: RevocationList,
}

impl TokenRevoker {
    pub(super) fn new(node: &Node, identities: &IdentityManager, list: &RevocationList) -> Self {
        Self { node: node.clone(), identities: identities.clone(), list: list.clone() }
    }

    /// Checks that all that a token rests on still holds, and returns its subject as that is now.
    ///
    /// It knows only the ID. So it says nothing about the token's signature, its time or its audience.
    pub(super) async fn check_not_revoked(
        &self,
        realm: &Realm,
        id: &OpenedId,
        audience: &str,
    ) -> Result<Subject, TokenError> {
        let seal = &id.seal;
        let now = self.node.now();
        // Its refusal comes last, so that a token which is also cancelled says that.
        let subject = match &seal.extras.visitor {
            Some(visitor) if realm.still_trusts(visitor, seal.token_epoch, audience, now) => {
                Ok(Subject::Visitor(visitor.clone()))
            }
            Some(_) => Err(Rejection::TrustWithdrawn),
            None => {
                let profile = self.unchanged_account(&seal.account_id, seal.token_epoch, seal.sign_in.at).await?;
                profile.map(Subject::Account).ok_or(Rejection::AccountRevoked)
            }
        };
        for actor in &seal.extras.actors {
            let acted_at = actor.acted_at.unwrap_or_default();
            let profile = self.unchanged_account(&actor.account_id, actor.token_epoch, acted_at).await?;
            profile.ok_or(Rejection::ActorRevoked)?;
        }
        self.node.check_fresh()?;
        self.check_not_listed(id)?;
        for mark in &seal.extras.source_keys {
            self.check_key_is_trusted(realm, mark)?;
        }
        if !seal.extras.grants.iter().all(|mark| realm.has_grant(mark)) {
            return Err(Rejection::GrantWithdrawn.into());
        }
        Ok(subject?)
    }

    /// For a signature that was checked earlier, by the key that has this mark.
    pub(super) fn check_key_is_trusted(&self, realm: &Realm, mark: &str) -> Result<(), Rejection> {
        match realm.keys.trusted(self.node.now()).any(|key| key_mark(&key.id) == mark) {
            true => Ok(()),
            false => Err(Rejection::KeyRemoved),
        }
    }

    pub(super) fn purge(&self, before: Timestamp) -> Result<()> {
        self.list.purge(before)
    }

    #[cfg(test)]
    pub(super) fn count(&self) -> usize {
        self.list.count()
    }

    fn check_not_listed(&self, id: &OpenedId) -> Result<(), Rejection> {
        if self.list.contains(&id.handle) {
            return Err(Rejection::Cancelled);
        }
        if self.list.contains(&id.seal.sign_in.id) {
            return Err(Rejection::SignedOut);
        }
        if id.seal.sources().any(|source| source.is_none_or(|source| self.list.contains(&source))) {
            return Err(Rejection::SourceCancelled);
        }
        Ok(())
    }

    /// The account, if a sign-in of that epoch and time still counts for it.
    async fn unchanged_account(
        &self,
        account_id: &str,
        token_epoch: i64,
        at: Timestamp,
    ) -> Result<Option<Arc<Profile>>> {
        let profile = self.identities.cached_profile(account_id).await?;
        Ok(profile.filter(|profile| profile.honours_sign_in(token_epoch, at)))
    }
}
