//! The token service, and its validation of our own tokens.

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::realms::Realms;
use super::revocations::Revocations;
use super::seal::{Handle, Seal};
use super::session::Sessions;
use super::verify::Verified;
use super::{Caller, Claims, ProofKey, Realm, Rejection, Subject, TokenError, jwt};
use crate::base::clock::Period;
use crate::base::text::quoted;
use crate::db::Result;
use crate::identity::IdentityManager;
use crate::keys::PublicKey;

/// In bytes, roughly.
const CACHE_SIZE: u64 = 32 << 20;

/// Issues, validates, renews and cancels the tokens of all realms.
pub(crate) struct TokenService {
    pub(crate) identities: IdentityManager,
    realms: Arc<Realms>,
    pub(super) revocations: Arc<Revocations>,
    /// Signature checks are remembered by the SHA-256 of what was presented. Nothing else is.
    verified: Cache<[u8; 32], Arc<OwnToken>>,
    pub(super) sessions: Arc<Sessions>,
    /// By their PEM, because loading one costs more than using it.
    public_keys: Cache<String, Option<Arc<PublicKey>>>,
}

/// A token that one of our realms signed. It may have expired or been cancelled since.
pub(super) struct OwnToken {
    pub(super) claims: Verified,
    pub(super) seal: Seal,
    pub(super) handle: Handle,
    /// The trust that verified it, which must still hold when it comes from the cache.
    realm_id: String,
    pub(super) key_id: String,
    size: u32,
}

/// A token that has passed every check.
pub(crate) struct ValidToken {
    pub(super) token: Arc<OwnToken>,
    pub(crate) subject: Subject,
}

impl TokenService {
    pub(crate) fn new(identities: IdentityManager) -> Result<Self> {
        let (realms, revocations) = (
            Arc::new(Realms::new(identities.root_key().clone(), identities.settings().clone())),
            Arc::<Revocations>::default(),
        );
        identities.follow(realms.clone())?;
        identities.follow(revocations.clone())?;
        let verified = Cache::builder().max_capacity(CACHE_SIZE).weigher(|_, token: &Arc<OwnToken>| token.size);
        let (verified, sessions) =
            (verified.eviction_policy(EvictionPolicy::lru()).build(), Arc::<Sessions>::default());
        identities.follow(sessions.clone())?;
        Ok(Self { identities, realms, revocations, verified, sessions, public_keys: Cache::new(2000) })
    }

    pub(crate) fn realms(&self) -> Vec<Arc<Realm>> {
        self.realms.all()
    }

    /// The keys of a party or a provider. One that the settings no longer allow is left out.
    pub(crate) fn public_keys(&self, certificates: &[String]) -> Vec<Arc<PublicKey>> {
        let load =
            |pem: &str| PublicKey::from_pem(pem, self.identities.settings().insecure_allow_sha1).ok().map(Arc::new);
        certificates.iter().filter_map(|pem| self.public_keys.get_with_by_ref(pem, || load(pem))).collect()
    }

    pub(crate) fn realm(&self, name: &str) -> Option<Arc<Realm>> {
        self.realms.named(name)
    }

    /// The realm that a token claims to be from. That is not checked until it is validated there.
    pub(crate) fn claimed_realm(&self, presented: &str) -> Result<Arc<Realm>, Rejection> {
        let claims = Claims::unverified(presented, &self.identities.settings().limits)?;
        self.realm_of(&claims).ok_or_else(|| Rejection::Issuer(quoted(&claims.issuer)))
    }

    pub(super) fn realm_of(&self, claims: &Claims) -> Option<Arc<Realm>> {
        self.realms.with_issuer(&claims.issuer)
    }

    /// Checks a token that is shown with no proof of a key: as [`Self::status`], and that it is a bearer token.
    pub(crate) async fn validate(
        &self,
        realm: &Realm,
        presented: &str,
        audience: Option<&str>,
    ) -> Result<ValidToken, TokenError> {
        let valid = self.status(realm, presented, audience).await?;
        if valid.claims().bearer { Ok(valid) } else { Err(Rejection::NeedsProof.into()) }
    }

    /// Checks signature, issuer, time, revocation and account, and the audience if one is given.
    pub(crate) async fn status(
        &self,
        realm: &Realm,
        presented: &str,
        audience: Option<&str>,
    ) -> Result<ValidToken, TokenError> {
        self.status_of(realm, self.verify(realm, presented)?, audience).await
    }

    /// The same for a token whose signature and issuer have just been checked.
    pub(super) async fn status_of(
        &self,
        realm: &Realm,
        token: Arc<OwnToken>,
        audience: Option<&str>,
    ) -> Result<ValidToken, TokenError> {
        // The start is back-dated at issue. The end is by our own clock, so it needs no allowance.
        token.claims.check_time(self.identities.now(), Period::from_secs(0))?;
        audience.map_or(Ok(()), |audience| token.claims.check_audience(audience))?;
        let subject = self.standing(realm, &token.seal, &token.handle, token.claims.audience()).await?;
        Ok(ValidToken { subject, token })
    }

    /// Checks that the realm signed the token, and nothing else.
    pub(super) fn verify(&self, realm: &Realm, presented: &str) -> Result<Arc<OwnToken>, Rejection> {
        self.verify_by(realm, presented, |keys| Verified::token(presented, keys, self.identities.settings()))
    }

    /// The same, where `verify` checks the signature of `presented` unless that is remembered.
    pub(super) fn verify_by(
        &self,
        realm: &Realm,
        presented: &str,
        verify: impl FnOnce(&[&PublicKey]) -> Result<Verified, Rejection>,
    ) -> Result<Arc<OwnToken>, Rejection> {
        let (digest, now) = (crate::keys::sha256(presented.as_bytes()), self.identities.now());
        let still_trusted = |token: &Arc<OwnToken>| {
            token.realm_id == realm.partition.id
                && token.claims.issuer == realm.issuer()
                && realm.keys.trusted(now).any(|key| key.id == token.key_id)
        };
        if let Some(token) = self.verified.get(&digest).filter(still_trusted) {
            return Ok(token);
        }

        let keys: Vec<_> = realm.keys.trusted(now).collect();
        let public: Vec<_> = keys.iter().map(|key| &key.public).collect();
        let claims = verify(&public)?;
        if claims.issuer != realm.issuer() {
            return Err(Rejection::Issuer(quoted(&claims.issuer)));
        }
        let (mut seal, handle) = realm.open_id(&claims.id)?;
        for actor in &mut seal.extras.actors {
            // The time of issue may have been rounded down to a second.
            actor.acted_at.get_or_insert(claims.issued_at + Period::from_secs(1));
        }
        let key_id = keys.get(claims.key).map(|key| key.id.clone()).unwrap_or_default();
        let size = u32::try_from(claims.weight()).unwrap_or(u32::MAX);
        let token = Arc::new(OwnToken { claims, seal, handle, realm_id: realm.partition.id.clone(), key_id, size });
        self.verified.insert(digest, token.clone());
        Ok(token)
    }

    /// Forgets the revocations of tokens that can be neither used nor renewed, messages too old to be replayed,
    /// and sign-ins that have ended.
    pub(crate) fn purge(&self) -> Result<()> {
        // Another node's clock may be behind ours.
        let before = self.identities.now() - self.identities.settings().tokens.clock_skew;
        self.revocations
            .purge(&self.identities, before)
            .and(self.purge_used_messages(before))
            .and(self.purge_sessions(before))
    }

    /// The certificates of all realms, their parties and their trusted issuers, each with a description.
    pub(crate) fn certificates(&self) -> Vec<(String, openssl::x509::X509)> {
        self.realms.all().iter().flat_map(|realm| realm.certificates(self.identities.now())).collect()
    }

    /// Queues the audit event of a refusal.
    pub(crate) fn record_refusal(&self, realm: &Realm, caller: &Caller, action: &str, error: &TokenError) {
        let (now, reason) = (self.identities.now(), error.to_string());
        self.identities.record(caller.actor(realm.name()).did(now, &realm.partition.id, action, "", &reason).refused());
    }
}

impl OwnToken {
    /// The key that its holder must prove. A secret is encrypted for the party, so we take it from the ID.
    pub(super) fn proof(&self) -> Option<ProofKey> {
        self.seal.secret().or_else(|| self.claims.proof.clone())
    }
}

impl ValidToken {
    pub(crate) fn claims(&self) -> &Claims {
        &self.token.claims
    }

    /// The key that its holder must prove.
    pub(crate) fn proof(&self) -> Option<ProofKey> {
        self.token.proof()
    }

    /// Must pass wherever someone else reads the token's text on our word that it is valid.
    pub(crate) fn check_all_is_signed(&self) -> Result<(), Rejection> {
        self.token.claims.check_all_is_signed()
    }

    /// The roles that were released to the token's audience.
    pub(crate) fn roles(&self) -> &[String] {
        self.claims().attributes.first().filter(|_| self.token.seal.has_roles).map_or(&[], |(_, roles)| roles)
    }

    /// Its claims as a JWT would have them.
    pub(crate) fn to_json(&self) -> Result<serde_json::Map<String, serde_json::Value>, TokenError> {
        let claims = Claims { proof: self.token.proof(), ..self.claims().clone() };
        // Fails for a secret, since with no `cnf` the token would read as a bearer token.
        jwt::payload(&claims, self.token.seal.has_roles)
    }
}

/// How the audit log names a token.
pub(super) fn describe(handle: &Handle) -> String {
    format!("token {}", hex::encode(handle))
}
