//! The four verbs. What one caller asks for in one message takes effect together, or not at all.

use super::ledger::{Added, LIMITS, Ledger, Revocation};
use super::lineage::{Basis, Grounds, Lineage};
use super::release::AskedClaim;
use super::seal::{Handle, Seal};
use super::service::describe;
use super::{
    Caller, IssueRequest, Issued, ProofKey, Realm, Rejection, Renewing, TokenError, TokenService, ValidToken, Way,
};
use crate::base::clock::Timestamp;
use crate::identity::{Right, Writer};

/// What may be asked for when renewing. The format, the audience and the proof key stay those of the old token.
#[derive(Default)]
pub(crate) struct RenewRequest<'a> {
    /// If given, it must be the token's.
    pub(crate) audience: Option<&'a str>,
    pub(crate) starts_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) renewing: Option<Renewing>,
    /// `Delegatable` false. A token that was not delegatable never becomes so.
    pub(crate) forbids_delegation: bool,
}

/// No token that it has made may be given out before [`Self::commit`] succeeds.
pub(crate) struct Batch<'a> {
    tokens: &'a TokenService,
    realm: &'a Realm,
    caller: &'a Caller,
    steps: Vec<Step>,
}

/// An audit event, and the token that ends with it.
struct Step {
    action: &'static str,
    audience: String,
    detail: String,
    revokes: Option<Revocation>,
}

const RENEW: &str = "token.renew";

impl TokenService {
    pub(crate) fn begin<'a>(&'a self, realm: &'a Realm, caller: &'a Caller) -> Batch<'a> {
        Batch { tokens: self, realm, caller, steps: Vec::new() }
    }
}

impl Batch<'_> {
    pub(crate) async fn issue(&mut self, basis: &Basis<'_>, request: &IssueRequest<'_>) -> Result<Issued, TokenError> {
        let Self { tokens, realm, caller, .. } = *self;
        if request.proof.is_some_and(|proof| !matches!(proof, ProofKey::Secret(_))) && !caller.holds(request.proof) {
            let advice = "sign the request with it, or use it as the TLS client certificate";
            return Err(TokenError::Refused(format!("there is no proof that the caller holds that key: {advice}")));
        }
        let grounds = tokens.grounds(realm, basis).await?;
        let audience = request.audience.unwrap_or(match &grounds {
            // A conversion that names no audience keeps the one that the token has.
            Grounds::Token(Way::Exchange, source) if !source.for_sts => source.claims.audience(),
            _ => realm.default_audience(),
        });
        let party = realm.party_for(audience, tokens.identities.now())?;
        let lineage = tokens.lineage(realm, caller, &grounds, (&party, audience)).await?;
        let origin = match &grounds {
            Grounds::Caller if caller.token.is_none() => String::new(),
            Grounds::Caller => " by sign-in with a token".into(),
            Grounds::Token(way, _) => format!(" about {} by {}", lineage.subject.name(), way.name()),
            Grounds::Name(_) => format!(" about {} by {}", lineage.subject.name(), Way::Impersonate.name()),
        };
        let sources: String = lineage.extras.sources.iter().map(|source| format!(", from token {source}")).collect();
        let actors: String = lineage.actors.iter().map(|actor| format!(", actor {actor}")).collect();
        let issued = tokens.build(realm, (&party, audience), request, lineage)?;
        self.note("token.issue", audience, describe(&issued.handle) + &origin + &actors + &sources, None);
        Ok(issued)
    }

    /// The status of one of our tokens. Whoever relies on a holder-of-key token checks the proof themselves.
    pub(crate) async fn validate(&mut self, presented: &str, audience: Option<&str>) -> Result<ValidToken, TokenError> {
        let token = self.tokens.verify(self.realm, presented)?;
        token.claims.check_all_is_signed()?;
        self.caller.check_for_sts(Some(token.handle))?;
        let valid = self.tokens.status_of(self.realm, token, audience).await?;
        self.note("token.validate", valid.claims().audience(), describe(&valid.token.handle), None);
        Ok(valid)
    }

    /// Replaces the caller's own token by a new one, with the roles that the account has now.
    pub(crate) async fn renew(&mut self, presented: &str, request: &RenewRequest<'_>) -> Result<Issued, TokenError> {
        let Self { tokens, realm, caller, .. } = *self;
        let old = tokens.verify(realm, presented)?;
        if !caller.subject.owns(&old.seal) {
            return Err(TokenError::Refused("only the token's owner may renew it".into()));
        }
        caller.check_for_sts(Some(old.handle))?;
        let proof = old.proof();
        if !old.claims.bearer && !caller.holds(proof.as_ref()) {
            return Err(Rejection::NeedsProof.into());
        }
        // Otherwise a stolen token would keep itself, or another, alive.
        if old.claims.bearer && caller.token.is_some() {
            return Err(TokenError::Refused("a bearer token is renewed with a password or a certificate".into()));
        }
        // Its party knows the secret too.
        if matches!(proof, Some(ProofKey::Secret(_))) {
            caller.check_for_sts(None)?;
        }
        request.audience.map_or(Ok(()), |audience| old.claims.check_audience(audience))?;
        self.check_renewable(&old.seal)?;
        tokens.identities.fresh_profile(&old.seal.account_id).await?;
        let subject = tokens.standing(realm, &old.seal, &old.handle, old.claims.audience()).await?;

        let kept = old.claims.attributes.iter().map(|(name, _)| AskedClaim::optional(name)).collect::<Vec<_>>();
        let again = IssueRequest {
            format: Some(old.claims.format),
            starts_at: request.starts_at,
            expires_at: request.expires_at,
            renewing: request.renewing.unwrap_or(old.seal.renewing),
            delegatable: old.seal.delegatable && !request.forbids_delegation,
            proof: proof.as_ref(),
            claims: old.seal.narrowed.then_some(&kept),
            ..IssueRequest::new(old.claims.format)
        };
        let lineage = Lineage { sign_in: old.seal.sign_in, ..tokens.first_hand(subject, old.claims.method)? };
        let audience = old.claims.audience();
        let party = realm.party_for(audience, tokens.identities.now())?;
        if old.seal.is_for_party && realm.is_sts(audience) {
            return Err(TokenError::NotRenewable("the token's audience has become a name of the STS".into()));
        }
        let new = tokens.build(realm, (&party, audience), &again, lineage)?;
        let detail = format!("{} replaces {}", describe(&new.handle), describe(&old.handle));
        self.note(RENEW, audience, detail, Some(Revocation::of(&old.seal, old.handle)));
        Ok(new)
    }

    /// Cancels a token for its owner, its actor, or someone who has the right to. Cancelling twice succeeds.
    pub(crate) async fn cancel(&mut self, presented: &str) -> Result<(), TokenError> {
        let token = self.tokens.verify(self.realm, presented)?;
        self.revoke(&token.seal, token.handle, token.claims.audience()).await
    }

    /// The same by its ID, which is all that the owner of an encrypted token knows of it.
    pub(crate) async fn cancel_by_id(&mut self, id: &str) -> Result<(), TokenError> {
        let (seal, handle) = self.realm.open_id(id)?;
        self.revoke(&seal, handle, "").await
    }

    /// Stores the revocations with the audit events. Events alone are only queued.
    pub(crate) async fn commit(self) -> Result<(), TokenError> {
        let Self { tokens, realm, caller, steps } = self;
        let actor = caller.actor(realm.name());
        if steps.iter().all(|step| step.revokes.is_none()) {
            let (now, log) = (tokens.identities.now(), &realm.partition.id);
            let events = steps.iter().map(|step| actor.did(now, log, step.action, &step.audience, &step.detail));
            events.for_each(|event| tokens.identities.record(event));
            return Ok(());
        }
        let realm = realm.name().to_owned();
        tokens
            .write_revoking(actor, move |store, ledger| {
                steps.iter().try_for_each(|step| step.store(store, ledger, &realm))
            })
            .await
    }

    async fn revoke(&mut self, seal: &Seal, handle: Handle, audience: &str) -> Result<(), TokenError> {
        self.caller.check_for_sts(Some(handle))?;
        let refusal = || TokenError::Refused("only the token's owner or an administrator may cancel it".into());
        let mut revocation = Revocation::of(seal, handle);
        if !self.caller.subject.owns(seal) {
            let profile = self.caller.subject.account().ok_or_else(refusal)?.clone();
            if seal.extras.actors.first().is_some_and(|actor| actor.account_id == profile.account.id) {
                revocation = Revocation::of_actor(seal, handle);
            } else {
                let rights = self.tokens.identities.read_later(move |store| store.rights(&profile)).await?;
                rights.has(self.realm.name(), Right::CancelTokens).then_some(()).ok_or_else(refusal)?;
            }
        }
        self.note("token.cancel", audience, describe(&handle), Some(revocation));
        Ok(())
    }

    fn check_renewable(&self, seal: &Seal) -> Result<(), TokenError> {
        let (now, tokens) = (self.tokens.identities.now(), &self.tokens.identities.settings().tokens);
        let limit = seal.sign_in.renewable_until.min(seal.sign_in.at + tokens.renewable_for);
        let problem = if !seal.renewing.allow {
            "it was issued with Renewing Allow=\"false\", or by exchange or delegation".into()
        } else if now >= limit {
            format!(
                "renewal ended at {limit}, {} after its sign-in (tokens.renewable_for)",
                limit.since(seal.sign_in.at)
            )
        } else if now >= seal.expires_at && !seal.renewing.after_expiry {
            format!("it expired {} ago, and was not issued with Renewing OK=\"true\"", now.since(seal.expires_at))
        } else {
            return Ok(());
        };
        Err(TokenError::NotRenewable(format!("the token cannot be renewed: {problem}")))
    }

    fn note(&mut self, action: &'static str, audience: &str, detail: String, revokes: Option<Revocation>) {
        self.steps.push(Step { action, audience: audience.into(), detail, revokes });
    }
}

impl Step {
    /// Of two renewals of one token, the second finds it revoked here, and loses.
    fn store(&self, store: &mut Writer, ledger: &mut Ledger, realm: &str) -> Result<(), TokenError> {
        let is_news = match &self.revokes {
            None => true,
            Some(old) if self.action == RENEW => match ledger.replace(store, old)? {
                Added::Now => true,
                Added::Before => return Err(Rejection::Cancelled.into()),
                Added::NoRoom => {
                    let problem = format!("too many tokens are cancelled already ({LIMITS}); ask for a new one");
                    return Err(TokenError::NotRenewable(format!("the token cannot be renewed: {problem}")));
                }
            },
            Some(token) => ledger.cancel(store, token)?,
        };
        if is_news {
            store.audit(realm, self.action, &self.audience, &self.detail)?;
        }
        Ok(())
    }
}
