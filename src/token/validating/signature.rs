//! The first step of validation: that a realm signed a token.

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::base::clock::{Period, Timestamp};
use crate::base::text::quoted;
use crate::claims::{ProofKey, Rejection, SignedClaims};
use crate::federation::Realm;
use crate::keys::{PublicKey, sha256};
use crate::token::seal::OpenedId;

/// In bytes, roughly.
const CACHE_SIZE: u64 = 32 << 20;

/// A token that one of our realms signed. It may have expired or been revoked, so no endpoint can read it yet.
#[derive(Clone)]
pub(crate) struct AuthenticToken(Arc<Parts>);

struct Parts {
    claims: SignedClaims,
    id: OpenedId,
    /// The trust that verified it, which must still hold when it comes from the cache.
    realm_id: String,
    key_id: String,
    size: u32,
}

/// Signature checks are remembered by the SHA-256 of what was presented. No later step is.
#[derive(Clone)]
pub(super) struct SignatureCache(Cache<[u8; 32], AuthenticToken>);

impl SignatureCache {
    pub(super) fn new() -> Self {
        let builder = Cache::builder().max_capacity(CACHE_SIZE).eviction_policy(EvictionPolicy::lru());
        Self(builder.weigher(|_, token: &AuthenticToken| token.0.size).build())
    }

    /// `verify` checks the signature of `presented` against the realm's keys, unless that is remembered.
    pub(super) fn check(
        &self,
        realm: &Realm,
        presented: &str,
        now: Timestamp,
        verify: impl FnOnce(&[&PublicKey]) -> Result<SignedClaims, Rejection>,
    ) -> Result<AuthenticToken, Rejection> {
        let digest = sha256(presented.as_bytes());
        if let Some(token) = self.0.get(&digest).filter(|token| token.0.is_trusted_by(realm, now)) {
            return Ok(token);
        }

        let keys: Vec<_> = realm.keys.trusted(now).collect();
        let public: Vec<_> = keys.iter().map(|key| &key.public).collect();
        let claims = verify(&public)?;
        if claims.issuer != realm.issuer() {
            return Err(Rejection::Issuer(quoted(&claims.issuer)));
        }
        let mut id = OpenedId::open(realm, &claims.id)?;
        for actor in &mut id.seal.extras.actors {
            // The time of issue may have been rounded down to a second.
            actor.acted_at.get_or_insert(claims.issued_at + Period::from_secs(1));
        }
        let token = AuthenticToken(Arc::new(Parts {
            realm_id: realm.partition.id.clone(),
            key_id: keys.get(claims.key).map(|key| key.id.clone()).unwrap_or_default(),
            size: u32::try_from(claims.weight()).unwrap_or(u32::MAX),
            claims,
            id,
        }));
        self.0.insert(digest, token.clone());
        Ok(token)
    }
}

impl AuthenticToken {
    pub(in crate::token) fn claims(&self) -> &SignedClaims {
        &self.0.claims
    }

    pub(in crate::token) fn id(&self) -> &OpenedId {
        &self.0.id
    }

    /// Of the key that signed it.
    pub(in crate::token) fn key_id(&self) -> &str {
        &self.0.key_id
    }

    /// The key that its holder must prove. A secret is encrypted for the party, so we take it from the ID.
    pub(in crate::token) fn proof(&self) -> Option<ProofKey> {
        self.0.id.seal.secret().or_else(|| self.0.claims.proof.clone())
    }
}

impl Parts {
    fn is_trusted_by(&self, realm: &Realm, now: Timestamp) -> bool {
        self.realm_id == realm.partition.id
            && self.claims.issuer == realm.issuer()
            && realm.keys.trusted(now).any(|key| key.id == self.key_id)
    }
}
