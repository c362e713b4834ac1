//! Ending a token that has been seen in the clear.

use std::net::IpAddr;

use super::jwt::{Compact, is_jwt};
use super::ledger::{Owner, Revocation};
use super::seal::Handle;
use super::service::describe;
use super::{Claims, TokenService, ValidToken};
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::db::Result;
use crate::keys::sha256;

impl TokenService {
    /// Cancels one of our tokens, at every endpoint.
    pub(crate) async fn cancel_exposed(&self, realm: &str, valid: &ValidToken, source: IpAddr) -> Result<()> {
        let actor = Actor::account(realm, valid.subject.name(), source);
        self.revoke_exposed(realm, actor, Revocation::of_actor(&valid.token.seal, valid.token.handle)).await
    }

    /// Notes another issuer's token, by a digest, for every node. Its signature must have been checked.
    ///
    /// An `organization` chooses the keys that it trusts, so its word counts only for its own APIs.
    /// `subject` names its issuer and subject, whose share the operator's ban counts against.
    pub(crate) async fn ban(
        &self,
        digest: &[u8; 32],
        subject: &str,
        organization: Option<&str>,
        until: Timestamp,
    ) -> Result<()> {
        let owner = match organization {
            Some(name) => Owner::Organization(name.into()),
            None => Owner::Outsider(subject.into()),
        };
        let ban = Revocation { handle: handle_of(digest, organization), keep_until: until, owner };
        self.revoke_exposed(crate::base::config::DEFAULT_REALM, Actor::local("gateway"), ban).await
    }

    pub(crate) fn is_banned(&self, digest: &[u8; 32], organization: Option<&str>) -> bool {
        let has = |organization| self.revocations.contains(&handle_of(digest, organization));
        has(None) || organization.is_some() && has(organization)
    }

    /// Whether another issuer's token is banned for all, by any of the operator's policies or by its ID.
    pub(super) fn is_banned_everywhere(&self, claims: &Claims, presented: &str) -> bool {
        let jwt = Compact::split(presented).ok().filter(|_| is_jwt(presented));
        let mut digests = jwt.map(|jwt| sha256(jwt.signed_part().as_bytes())).into_iter().chain([claims.digest()]);
        self.has_banned_id(claims) || digests.any(|digest| self.is_banned(&digest, None))
    }

    async fn revoke_exposed(&self, realm: &str, actor: Actor, revocation: Revocation) -> Result<()> {
        let realm = realm.to_owned();
        let detail = format!("{} came without TLS", describe(&revocation.handle));
        self.write_revoking(actor, move |store, ledger| match ledger.cancel(store, &revocation)? {
            true => store.audit(&realm, "token.cancel", "", &detail),
            false => Ok(()),
        })
        .await
    }
}

impl Claims {
    /// Names a token in a ban. It is the same however the token is encoded.
    pub(crate) fn digest(&self) -> [u8; 32] {
        let Self { issuer, id, subject, issued_at, expires_at, .. } = self;
        sha256(format!("{issuer:?} {id:?} {subject:?} {issued_at} {expires_at}").as_bytes())
    }
}

fn handle_of(digest: &[u8; 32], organization: Option<&str>) -> Handle {
    let digest = organization.map_or(*digest, |name| sha256(&[b"ban", &digest[..], name.as_bytes()].concat()));
    digest.first_chunk().copied().unwrap_or_default()
}
