//! Refusing another issuer's tokens, which only that issuer can cancel.

use std::collections::BTreeSet;

use super::TokenRevoker;
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::claims::{Claims, CompactJwt, is_jwt};
use crate::db::Result;
use crate::identity::Writer;
use crate::keys::sha256;
use crate::revoked::{Handle, Revocation, ShareOwner};

impl TokenRevoker {
    /// Bans a token that has been seen in the clear, by a digest, on every node. Its signature must have been checked.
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
            Some(name) => ShareOwner::Organization(name.into()),
            None => ShareOwner::Outsider(subject.into()),
        };
        let ban = Revocation { handle: handle_of_digest(digest, organization), keep_until: until, owner };
        self.store_exposed(DEFAULT_REALM, Actor::local("gateway"), ban).await
    }

    /// Whether the operator has banned it, or that organization.
    pub(crate) fn is_banned(&self, digest: &[u8; 32], organization: Option<&str>) -> bool {
        let is_banned_by = |organization| self.list.contains(&handle_of_digest(digest, organization));
        is_banned_by(None) || organization.is_some() && is_banned_by(organization)
    }

    /// Whether it is among those of [`ban_ids`].
    pub(crate) fn has_banned_id(&self, claims: &Claims) -> bool {
        self.list.contains(&handle_of_id(&claims.issuer, &claims.id))
    }

    /// Whether it is banned for all, by any of the operator's policies or by its ID.
    pub(in crate::token) fn is_banned_everywhere(&self, claims: &Claims, presented: &str) -> bool {
        if self.has_banned_id(claims) || self.is_banned(&claims.digest(), None) {
            return true;
        }
        let jwt = CompactJwt::split(presented).ok().filter(|_| is_jwt(presented));
        jwt.is_some_and(|jwt| self.is_banned(&sha256(jwt.signed_part().as_bytes()), None))
    }
}

/// Bans tokens that their issuer has revoked. They are kept for good, since an ID does not say when its token ends.
pub(crate) fn ban_ids(store: &mut Writer, realm: &str, issuer: &str, ids: &BTreeSet<String>) -> Result<()> {
    for id in ids {
        Revocation::store_for_good(store, handle_of_id(issuer, id))?;
    }
    store.audit(realm, "token.cancel", "", &format!("{} IDs that {} had revoked", ids.len(), quoted(issuer)))
}

fn handle_of_digest(digest: &[u8; 32], organization: Option<&str>) -> Handle {
    let digest = organization.map_or(*digest, |name| sha256(&[b"ban", &digest[..], name.as_bytes()].concat()));
    digest.first_chunk().copied().unwrap_or_default()
}

fn handle_of_id(issuer: &str, id: &str) -> Handle {
    sha256(format!("revoked {issuer:?} {id:?}").as_bytes()).first_chunk().copied().unwrap_or_default()
}
