//! Ending a token that has been seen in the clear.

use std::net::IpAddr;

use super::revocations::{Cause, Revocations};
use super::seal::Handle;
use super::service::describe;
use super::{TokenService, ValidToken};
use crate::audit::Actor;
use crate::clock::Timestamp;
use crate::db::Result;
use crate::identity::IdentityManager;
use crate::keys::sha256;

impl TokenService {
    /// Cancels one of our tokens, at every door.
    pub(crate) async fn cancel_exposed(&self, realm: &str, valid: &ValidToken, source: IpAddr) -> Result<()> {
        let actor = Actor::account(realm, valid.subject.name(), source);
        self.revoke_exposed(realm, actor, (valid.token.handle, valid.token.seal.end()), Cause::Cancellation).await
    }

    /// Notes another issuer's token, by a digest, for every node. Its signature must have been checked.
    ///
    /// An `organization` chooses the keys that it trusts, so its word counts only for its own APIs.
    pub(crate) async fn ban(&self, digest: &[u8; 32], organization: Option<&str>, until: Timestamp) -> Result<()> {
        let (ban, cause) = (
            (handle_of(digest, organization), until),
            organization.map_or(Cause::Cancellation, |_| Cause::OrganizationsBan),
        );
        self.revoke_exposed(crate::config::DEFAULT_REALM, Actor::local("gateway"), ban, cause).await
    }

    pub(crate) fn is_banned(&self, digest: &[u8; 32], organization: Option<&str>) -> bool {
        let has = |organization| self.revocations.contains(&handle_of(digest, organization));
        has(None) || organization.is_some() && has(organization)
    }

    async fn revoke_exposed(
        &self,
        realm: &str,
        actor: Actor,
        (handle, until): (Handle, Timestamp),
        cause: Cause,
    ) -> Result<()> {
        self.revocations.check_room(&[(handle, until)], cause, &self.identities.settings().limits)?;
        let (realm, detail) = (realm.to_owned(), format!("{} came without TLS", describe(&handle)));
        let job = move |manager: &IdentityManager| {
            manager.write_as(&actor, |store| match Revocations::store(store, &handle, until)? {
                true => store.audit(&realm, "token.cancel", "", &detail),
                false => Ok(()),
            })
        };
        self.identities.change_later(job).await?;
        self.revocations.remember([(handle, until)]);
        Ok(())
    }
}

fn handle_of(digest: &[u8; 32], organization: Option<&str>) -> Handle {
    let digest = organization.map_or(*digest, |name| sha256(&[b"ban", &digest[..], name.as_bytes()].concat()));
    digest.first_chunk().copied().unwrap_or_default()
}
