//! A token that is presented to sign in, or in return for another: ours or a trusted issuer's.

use std::net::IpAddr;
use std::sync::Arc;

use super::seal::Handle;
use super::service::OwnToken;
use super::{Caller, Claims, ProofKey, Realm, Rejection, Subject, TokenError, TokenService};
use crate::text::quoted;

/// A token that is valid now. Its audience and the proof of its key are still to be checked.
pub(crate) struct Source {
    pub(super) claims: Claims,
    pub(super) subject: Subject,
    /// None for another issuer's.
    pub(super) own: Option<Arc<OwnToken>>,
    /// Its audience is the STS itself.
    pub(super) for_sts: bool,
}

impl TokenService {
    pub(crate) async fn accept(&self, realm: &Realm, presented: &str) -> Result<Source, TokenError> {
        let settings = self.identities.settings();
        let issuer = Claims::unverified(presented, &settings.limits)?.issuer;
        if issuer != realm.issuer() {
            self.identities.check_fresh()?;
            let trusted = realm.issuers.iter().find(|trusted| trusted.id() == issuer);
            let trusted = trusted.ok_or_else(|| Rejection::Issuer(quoted(&issuer)))?;
            let source = trusted.accept(realm, presented, self.identities.now(), settings)?;
            if self.is_banned_everywhere(&source.claims, presented) {
                return Err(Rejection::Cancelled.into());
            }
            return Ok(source);
        }
        let valid = self.status(realm, presented, None).await?;
        if valid.subject.is_guest() {
            return Err(TokenError::Refused("a guest's token neither signs in nor buys another".into()));
        }
        let token = &valid.token;
        Ok(Source {
            claims: Claims { proof: token.proof(), ..Claims::clone(&token.claims) },
            own: Some(token.clone()),
            for_sts: !token.seal.is_for_party && realm.is_sts(token.claims.audience()),
            subject: valid.subject,
        })
    }
}

impl Source {
    pub(crate) fn id(&self) -> &str {
        &self.claims.id
    }

    pub(crate) fn proof(&self) -> Option<&ProofKey> {
        self.claims.proof.as_ref()
    }

    /// Makes its subject the caller. `keys` are those that were proved with it.
    pub(crate) fn sign_in(self, keys: Vec<ProofKey>, address: IpAddr) -> Result<Caller, Rejection> {
        let caller = Caller { subject: self.subject.clone(), address, method: self.claims.method, token: None, keys };
        self.check_held_by(&caller)?;
        Ok(Caller { token: Some(Arc::new(self)), ..caller })
    }

    pub(super) fn check_held_by(&self, caller: &Caller) -> Result<(), Rejection> {
        if self.claims.bearer || caller.holds(self.proof()) { Ok(()) } else { Err(Rejection::NeedsProof) }
    }

    pub(super) fn handle(&self) -> Option<Handle> {
        self.own.as_ref().map(|token| token.handle)
    }
}
