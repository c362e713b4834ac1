//! Renewing and cancelling. Both commit before they return.

use super::revocations::Revocations;
use super::service::{OwnToken, describe};
use super::{Caller, IssueRequest, Issued, Realm, Rejection, Renewing, TokenError, TokenService};
use crate::clock::Timestamp;
use crate::identity::Right;

/// What may be asked for when renewing. The format and the audience stay those of the old token.
pub(crate) struct RenewRequest<'a> {
    /// If given, it must be the token's.
    pub(crate) audience: Option<&'a str>,
    pub(crate) starts_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) renewing: Option<Renewing>,
}

impl TokenService {
    /// Replaces the caller's own token by a new one, with the roles that the account has now.
    pub(crate) async fn renew(
        &self,
        realm: &Realm,
        caller: &Caller,
        presented: &str,
        request: &RenewRequest<'_>,
    ) -> Result<Issued, TokenError> {
        let old = self.verify(realm, presented)?;
        if old.seal.account_id != caller.profile.account.id {
            return Err(TokenError::Refused("only the token's owner may renew it".into()));
        }
        request.audience.map_or(Ok(()), |audience| old.claims.check_audience(audience))?;
        self.check_renewable(&old)?;
        let profile = self.check_standing(&old, self.identities.fresh_profile(&old.seal.account_id).await?)?;

        let again = IssueRequest {
            audience: Some(old.claims.audience()),
            format: Some(old.claims.format),
            usual_format: old.claims.format,
            starts_at: request.starts_at,
            expires_at: request.expires_at,
            renewing: request.renewing.unwrap_or(old.seal.renewing),
        };
        let new = self.build(realm, &profile, &again, old.seal.sign_in)?;
        let detail = format!("{} replaces {}", describe(&new.handle), describe(&old.handle));
        if self.revoke(realm, caller, &old, "token.renew", detail).await? {
            Ok(new)
        } else {
            Err(Rejection::Cancelled.into())
        }
    }

    /// Cancels a token for its owner, or for someone who has the right to. Cancelling twice succeeds.
    pub(crate) async fn cancel(&self, realm: &Realm, caller: &Caller, presented: &str) -> Result<(), TokenError> {
        let token = self.verify(realm, presented)?;
        if token.seal.account_id != caller.profile.account.id {
            let profile = caller.profile.clone();
            if !self
                .identities
                .read_later(move |store| store.rights(&profile))
                .await?
                .has(realm.name(), Right::CancelTokens)
            {
                return Err(TokenError::Refused("only the token's owner or an administrator may cancel it".into()));
            }
        }
        self.revoke(realm, caller, &token, "token.cancel", describe(&token.handle)).await.map(drop)
    }

    fn check_renewable(&self, token: &OwnToken) -> Result<(), TokenError> {
        let (now, seal) = (self.identities.now(), &token.seal);
        let limit = seal.sign_in.renewable_until.min(seal.sign_in.at + self.identities.settings().tokens.renewable_for);
        let problem = if !seal.renewing.allow {
            "it was issued with Renewing Allow=\"false\"".into()
        } else if now >= limit {
            format!("renewal ended at {limit}, {} after its sign-in", limit.since(seal.sign_in.at))
        } else if now >= token.claims.expires_at && !seal.renewing.after_expiry {
            format!(
                "it expired {} ago, and was not issued with Renewing OK=\"true\"",
                now.since(token.claims.expires_at)
            )
        } else {
            return Ok(());
        };
        Err(TokenError::NotRenewable(format!("the token cannot be renewed: {problem}")))
    }

    /// Commits a revocation with its audit event. False if the token had been revoked before.
    async fn revoke(
        &self,
        realm: &Realm,
        caller: &Caller,
        token: &OwnToken,
        action: &'static str,
        detail: String,
    ) -> Result<bool, TokenError> {
        let (handle, end, actor) = (token.handle, token.end(), caller.actor());
        let (realm, audience) = (realm.name().to_owned(), token.claims.audience().to_owned());
        let job = move |manager: &crate::identity::IdentityManager| {
            manager.write_as(&actor, |store| {
                let is_new = Revocations::store(store, &handle, end)?;
                if is_new {
                    store.audit(&realm, action, &audience, &detail)?;
                }
                Ok(is_new)
            })
        };
        let is_new = self.identities.change_later(job).await?;
        // The feed brings it too, but may be failing just now.
        self.revocations.remember([(handle, end)]);
        Ok(is_new)
    }
}
