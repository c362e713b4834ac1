//! A token that is presented to sign in, or in return for another: ours or a trusted issuer's.

use std::net::IpAddr;
use std::sync::Arc;

use super::seal::Handle;
use super::service::OwnToken;
use super::unwrap::{Parsed, unwrapped};
use super::verify::Verified;
use super::{Caller, Claims, Format, ProofKey, Realm, Rejection, Subject, TokenError, TokenService};
use crate::base::text::quoted;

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
        self.accept_as(realm, presented, None).await
    }

    /// The same for a token that must have a `format`. Anyone can send one, so it is parsed only once.
    pub(crate) async fn accept_as(
        &self,
        realm: &Realm,
        presented: &str,
        format: Option<Format>,
    ) -> Result<Source, TokenError> {
        let settings = self.identities.settings();
        let own = {
            let text = unwrapped(presented, &settings.limits)?;
            let token = Parsed::of(&text, &settings.limits)?;
            let claimed = token.claims()?;
            if format.is_some_and(|format| format != claimed.format) {
                return Err(Rejection::Malformed("it is not of the type that the request says".into()).into());
            }
            if claimed.issuer != realm.issuer() {
                return self.accept_foreign(realm, &claimed.issuer, &token);
            }
            self.verify_by(realm, presented, |keys| Verified::parsed(&token, keys, settings))?
        };
        let valid = self.status_of(realm, own, None).await?;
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

    fn accept_foreign(&self, realm: &Realm, issuer: &str, token: &Parsed) -> Result<Source, TokenError> {
        self.identities.check_fresh()?;
        let trusted = realm.issuers.iter().find(|trusted| trusted.id() == issuer);
        let trusted = trusted.ok_or_else(|| Rejection::Issuer(quoted(issuer)))?;
        let source = trusted.accept(realm, token, self.identities.now(), self.identities.settings())?;
        if self.is_banned_everywhere(&source.claims, token.text) {
            return Err(Rejection::Cancelled.into());
        }
        Ok(source)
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
