//! Putting our own tokens on the list: who may cancel which, and whose share of the list that takes.

use std::net::IpAddr;

use super::TokenRevoker;
use crate::audit::Actor;
use crate::base::refusal::RefusalCode;
use crate::claims::Rejection;
use crate::db::Result;
use crate::federation::{GUEST, Realm};
use crate::identity::Right;
use crate::node::UserWrite;
use crate::revoked::{Added, LIMITS, Ledger, Purpose, Revocation, ShareOwner};
use crate::token::error::TokenError;
use crate::token::seal::{OpenedId, describe};
use crate::token::subject::Subject;

/// An audit event, and the token that ends with it.
pub(in crate::token) struct TokenEvent {
    pub(in crate::token) action: &'static str,
    pub(in crate::token) audience: String,
    pub(in crate::token) detail: String,
    pub(in crate::token) effect: Effect,
}

pub(in crate::token) enum Effect {
    /// It only belongs to the same request as others.
    None,
    Cancels(Revocation),
    /// A renewed token takes this one's place.
    Replaces(Revocation),
}

impl TokenRevoker {
    /// Allows it to the token's owner, its actor, and whoever has the right to cancel tokens.
    pub(in crate::token) async fn authorize_cancel(
        &self,
        realm: &Realm,
        caller: &Subject,
        id: &OpenedId,
    ) -> Result<Revocation, TokenError> {
        if id.seal.is_about(caller) {
            return Ok(revocation_of(id));
        }
        let reason = "only the token's owner or an administrator may cancel it";
        let refusal = || TokenError::refused(RefusalCode::CancelNotOwner, reason);
        let profile = caller.account().ok_or_else(refusal)?.clone();
        if id.seal.extras.actors.first().is_some_and(|actor| actor.account_id == profile.account.id) {
            return Ok(revocation_by_actor(id));
        }
        let rights = self.identities.read_later(move |store| store.rights(&profile)).await?;
        if !rights.has(realm.name(), Right::CancelTokens) {
            return Err(refusal());
        }
        Ok(revocation_of(id))
    }

    /// Stores the events with their revocations, all or none.
    pub(in crate::token) async fn store(
        &self,
        realm: &Realm,
        actor: Actor,
        events: Vec<TokenEvent>,
    ) -> Result<(), TokenError> {
        if let [event] = events.as_slice()
            && let Some((revocation, purpose)) = event.effect.revocation()
        {
            let now = self.node.now().to_millis();
            let audited = actor.did(now, &realm.partition.id, event.action, &event.audience, &event.detail);
            match (self.list.add(revocation, purpose, audited).await?, purpose) {
                (Some(added), Purpose::Replace) => return check_replaced(added),
                (Some(_), Purpose::Cancel) => return Ok(()),
                (None, _) => {}
            }
        }
        let realm = realm.name().to_owned();
        let store_all = move |write: &mut UserWrite, ledger: &mut Ledger, actor: &Actor| {
            ledger.store_ahead(write, events.iter().filter_map(|event| event.effect.revocation()))?;
            events.iter().try_for_each(|event| event.store(write, ledger, actor, &realm))
        };
        self.list.write(actor, store_all).await
    }

    /// Cancels a token that was kept for its account, at that account's wish. An account that is gone has none.
    pub(in crate::token) async fn cancel_for_owner(
        &self,
        realm: &Realm,
        id: &OpenedId,
        source: IpAddr,
    ) -> Result<(), TokenError> {
        let Some(profile) = self.identities.cached_profile(&id.seal.account_id).await? else { return Ok(()) };
        let actor = Actor::account(realm.name(), &profile.account.name, source);
        self.store(realm, actor, vec![TokenEvent::cancel(revocation_of(id), "")]).await
    }

    /// Cancels a token that has been seen in the clear.
    pub(in crate::token) async fn cancel_exposed(&self, realm: &str, actor: Actor, id: &OpenedId) -> Result<()> {
        self.store_exposed(realm, actor, revocation_by_actor(id)).await
    }

    pub(super) async fn store_exposed(&self, realm: &str, actor: Actor, revocation: Revocation) -> Result<()> {
        let realm = realm.to_owned();
        let detail = format!("{} came without TLS", describe(&revocation.handle));
        let cancel = move |write: &mut UserWrite, ledger: &mut Ledger, actor: &Actor| {
            if ledger.cancel(write, &revocation)? {
                write.audit(actor, &realm, "token.cancel", "", &detail)?;
            }
            Ok(())
        };
        self.list.write(actor, cancel).await
    }
}

impl TokenEvent {
    pub(in crate::token) fn cancel(revocation: Revocation, audience: &str) -> Self {
        let detail = describe(&revocation.handle);
        Self { action: "token.cancel", audience: audience.into(), detail, effect: Effect::Cancels(revocation) }
    }

    fn store(&self, write: &mut UserWrite, ledger: &mut Ledger, actor: &Actor, realm: &str) -> Result<(), TokenError> {
        match &self.effect {
            Effect::Cancels(token) if !ledger.cancel(write, token)? => return Ok(()),
            Effect::Replaces(old) => check_replaced(ledger.replace(write, old)?)?,
            _ => {}
        }
        Ok(write.audit(actor, realm, self.action, &self.audience, &self.detail)?)
    }
}

impl Effect {
    fn revocation(&self) -> Option<(&Revocation, Purpose)> {
        match self {
            Self::None => None,
            Self::Cancels(token) => Some((token, Purpose::Cancel)),
            Self::Replaces(old) => Some((old, Purpose::Replace)),
        }
    }
}

fn check_replaced(added: Added) -> Result<(), TokenError> {
    match added {
        Added::Now => Ok(()),
        // Of two renewals of one token, the second finds it revoked here, and loses.
        Added::Before => Err(Rejection::Cancelled.into()),
        Added::NoRoom => {
            let problem = format!("too many tokens are cancelled already ({LIMITS}); ask for a new one");
            let reason = format!("the token cannot be renewed: {problem}");
            Err(TokenError::NotRenewable(RefusalCode::RenewNoRoom, reason))
        }
    }
}

/// Against the share of the token's subject.
pub(in crate::token) fn revocation_of(id: &OpenedId) -> Revocation {
    let seal = &id.seal;
    let owner = match &seal.extras.visitor {
        None => ShareOwner::Account { id: seal.account_id.clone(), token_epoch: seal.token_epoch },
        Some(visitor) => match &visitor.issuer {
            Some(stamp) => ShareOwner::Outsider(format!("{stamp} {}", visitor.name)),
            None => ShareOwner::Outsider(GUEST.into()),
        },
    };
    Revocation { handle: id.handle, keep_until: seal.end(), owner }
}

/// Against the share of the token's actor, if it has one, who could otherwise use up that of any subject.
fn revocation_by_actor(id: &OpenedId) -> Revocation {
    let mut revocation = revocation_of(id);
    if let Some(actor) = id.seal.extras.actors.first() {
        revocation.owner = ShareOwner::Account { id: actor.account_id.clone(), token_epoch: actor.token_epoch };
    }
    revocation
}
