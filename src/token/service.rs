//! The token service, and its validation of our own tokens.

use std::net::IpAddr;
use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::realms::Realms;
use super::revocations::Revocations;
use super::seal::{Handle, Seal};
use super::verify::Verified;
use super::{Claims, Realm, Rejection, TokenError, unwrap};
use crate::audit::Actor;
use crate::clock::{Period, Timestamp};
use crate::db::Result;
use crate::identity::{IdentityManager, Profile};
use crate::text::quoted;
use crate::xml::{self, Trust};

/// In bytes of the tokens that are remembered.
const CACHE_SIZE: u64 = 32 << 20;

/// Issues, validates, renews and cancels the tokens of all realms.
pub(crate) struct TokenService {
    pub(crate) identities: IdentityManager,
    realms: Arc<Realms>,
    pub(super) revocations: Arc<Revocations>,
    /// Signature checks are remembered by the SHA-256 of what was presented. Nothing else is.
    verified: Cache<[u8; 32], Arc<OwnToken>>,
}

/// An account that has signed in.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) profile: Arc<Profile>,
    pub(crate) source: IpAddr,
}

/// A token that one of our realms signed. It may have expired or been cancelled since.
pub(super) struct OwnToken {
    pub(super) claims: Verified,
    pub(super) seal: Seal,
    pub(super) handle: Handle,
    /// The trust that verified it, which must still hold when it comes from the cache.
    realm_id: String,
    key_id: String,
    size: u32,
}

/// A token that has passed every check.
pub(crate) struct ValidToken {
    token: Arc<OwnToken>,
    pub(crate) profile: Arc<Profile>,
}

impl TokenService {
    pub(crate) fn new(identities: IdentityManager) -> Result<Self> {
        let (realms, revocations) =
            (Arc::new(Realms::new(identities.root_key().clone())), Arc::<Revocations>::default());
        identities.follow(realms.clone())?;
        identities.follow(revocations.clone())?;
        let verified = Cache::builder().max_capacity(CACHE_SIZE).weigher(|_, token: &Arc<OwnToken>| token.size);
        Ok(Self { identities, realms, revocations, verified: verified.eviction_policy(EvictionPolicy::lru()).build() })
    }

    pub(crate) fn realm(&self, name: &str) -> Option<Arc<Realm>> {
        self.realms.named(name)
    }

    /// The realm that a token claims to be from. That is not checked until it is validated there.
    pub(crate) fn claimed_realm(&self, presented: &str) -> Result<Arc<Realm>, Rejection> {
        let limits = &self.identities.settings().limits;
        let claims = Claims::read(&xml::parse(&unwrap::decode(presented, limits)?, limits)?)?;
        self.realm_of(&claims).ok_or_else(|| Rejection::Issuer(quoted(&claims.issuer)))
    }

    pub(super) fn realm_of(&self, claims: &Claims) -> Option<Arc<Realm>> {
        self.realms.with_issuer(&claims.issuer)
    }

    /// Checks signature, issuer, time, revocation and account, and the audience if one is given.
    ///
    /// `presented` is XML, or base64 of it, which may be compressed.
    pub(crate) async fn validate(
        &self,
        realm: &Realm,
        presented: &str,
        audience: Option<&str>,
    ) -> Result<ValidToken, TokenError> {
        let token = self.verify(realm, presented)?;
        // The start is back-dated at issue. The end is by our own clock, so it needs no allowance.
        token.claims.check_time(self.identities.now(), Period::from_secs(0))?;
        audience.map_or(Ok(()), |audience| token.claims.check_audience(audience))?;
        let profile = self.identities.cached_profile(&token.seal.account_id).await?;
        Ok(ValidToken { profile: self.check_standing(&token, profile)?, token })
    }

    /// Checks that the realm signed the token, and nothing else.
    pub(super) fn verify(&self, realm: &Realm, presented: &str) -> Result<Arc<OwnToken>, Rejection> {
        let digest = crate::keys::sha256(presented.as_bytes());
        let still_trusted = |token: &Arc<OwnToken>| {
            token.realm_id == realm.partition.id
                && token.claims.issuer == realm.issuer()
                && realm.keys.trusted().any(|key| key.id == token.key_id)
        };
        if let Some(token) = self.verified.get(&digest).filter(still_trusted) {
            return Ok(token);
        }

        let settings = self.identities.settings();
        let text = unwrap::decode(presented, &settings.limits)?;
        let keys: Vec<_> = realm.keys.trusted().collect();
        let trust =
            Trust { keys: keys.iter().map(|key| &key.verifying).collect(), allow_sha1: settings.insecure_allow_sha1 };
        let claims = Verified::assertion(&xml::parse(&text, &settings.limits)?, &trust, &settings.limits)?;
        if claims.issuer != realm.issuer() {
            return Err(Rejection::Issuer(quoted(&claims.issuer)));
        }
        if !claims.bearer {
            return Err(Rejection::NeedsProof);
        }
        let foreign_id = || Rejection::Malformed("its ID was not made by this realm".into());
        let (seal, handle) = Seal::open(&realm.id_key, &claims.id).ok_or_else(foreign_id)?;
        let key_id = keys.get(claims.key).map(|key| key.id.clone()).unwrap_or_default();
        let size = u32::try_from(text.len()).unwrap_or(u32::MAX);
        let token = Arc::new(OwnToken { claims, seal, handle, realm_id: realm.partition.id.clone(), key_id, size });
        self.verified.insert(digest, token.clone());
        Ok(token)
    }

    /// Checks what can have happened since the token was issued.
    pub(super) fn check_standing(
        &self,
        token: &OwnToken,
        profile: Option<Arc<Profile>>,
    ) -> Result<Arc<Profile>, TokenError> {
        self.identities.check_fresh()?;
        if self.revocations.contains(&token.handle) {
            return Err(Rejection::Cancelled.into());
        }
        let standing = profile.filter(|profile| {
            profile.active
                && profile.token_epoch == token.seal.token_epoch
                && profile.password_since <= token.seal.sign_in.at
        });
        standing.ok_or_else(|| Rejection::AccountEnded.into())
    }

    /// Forgets the revocations of tokens that can be neither used nor renewed.
    pub(crate) fn purge(&self) -> Result<()> {
        // Another node's clock may be behind ours.
        self.revocations.purge(&self.identities, self.identities.now() - self.identities.settings().tokens.clock_skew)
    }

    /// Queues the audit event of an operation that writes nothing else.
    pub(crate) fn record(&self, realm: &Realm, caller: &Caller, action: &str, outcome: Result<(&str, String), String>) {
        let event = |target, detail: &str| {
            caller.actor().did(self.identities.now(), &realm.partition.id, action, target, detail)
        };
        self.identities.record(match outcome {
            Ok((target, detail)) => event(target, &detail),
            Err(reason) => event("", &reason).refused(),
        });
    }
}

impl Caller {
    pub(crate) fn actor(&self) -> Actor {
        Actor::account(&self.profile.account.partition, &self.profile.account.name, self.source)
    }
}

impl OwnToken {
    /// When the token can be neither used nor renewed any more.
    pub(super) fn end(&self) -> Timestamp {
        let Seal { renewing, sign_in, .. } = &self.seal;
        let renewal = (renewing.allow && renewing.after_expiry).then_some(sign_in.renewable_until);
        renewal.map_or(self.claims.expires_at, |until| until.max(self.claims.expires_at))
    }
}

impl ValidToken {
    pub(crate) fn claims(&self) -> &Claims {
        &self.token.claims
    }

    /// The roles that were released to the token's audience.
    pub(crate) fn roles(&self) -> &[String] {
        self.claims().attributes.first().filter(|_| self.token.seal.has_roles).map_or(&[], |(_, roles)| roles)
    }

    /// The target and detail of an audit event about it.
    pub(crate) fn for_audit(&self) -> (&str, String) {
        (self.claims().audience(), describe(&self.token.handle))
    }
}

/// How the audit log names a token.
pub(super) fn describe(handle: &Handle) -> String {
    format!("token {}", hex::encode(handle))
}
