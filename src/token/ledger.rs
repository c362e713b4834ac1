//! Sharing out the room for revocations, so that nobody can use it up for the others.
//!
//! None is forgotten before its time. An account that has no room left loses all its tokens instead of one, which
//! takes no room, so its cancellations and logouts always take effect.

use std::sync::Arc;

use super::TokenService;
use super::revocations::{Revocations, Row};
use super::seal::{Handle, Seal};
use super::subject::GUEST;
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::base::config::Limits;
use crate::db::{Error, Result};
use crate::identity::{IdentityManager, Writer};
use crate::keys::sha256;

/// The settings to name when there is no room.
pub(super) const LIMITS: &str = "limits.revocations, limits.revocations_per_account";

/// An owner gets no more once it holds this part of the room that is still free. So there is room for a newcomer.
const SHARE_OF_FREE_ROOM: usize = 4;

/// Whose share a revocation counts against.
#[derive(Clone)]
pub(super) enum Owner {
    /// With the epoch of the token, which ends if that is raised.
    Account {
        id: String,
        token_epoch: i64,
    },
    /// Another issuer's subject, or all guests together.
    Outsider(String),
    Organization(String),
}

#[derive(Clone)]
pub(super) struct Revocation {
    pub(super) handle: Handle,
    pub(super) keep_until: Timestamp,
    pub(super) owner: Owner,
}

#[derive(PartialEq)]
pub(super) enum Added {
    Now,
    Before,
    NoRoom,
}

/// The revocations of one transaction.
pub(super) struct Ledger {
    held: Arc<Revocations>,
    limits: Limits,
    added: Vec<Row>,
}

impl TokenService {
    /// Runs a write that revokes.
    pub(super) async fn write_revoking<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        actor: Actor,
        work: impl FnOnce(&mut Writer, &mut Ledger) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let limits = self.identities.settings().limits;
        let mut ledger = Ledger { held: self.revocations.clone(), limits, added: Vec::new() };
        let job = move |manager: &IdentityManager| {
            let outcome = manager.write_as(&actor, |store| work(store, &mut ledger));
            // The feed brings them too, but may be failing just now.
            Ok(outcome.inspect(|_| ledger.held.remember(ledger.added)))
        };
        self.identities.change_later(job).await?
    }
}

impl Ledger {
    /// Ends a token or a sign-in. False if that had been done before.
    pub(super) fn cancel(&mut self, store: &mut Writer, revocation: &Revocation) -> Result<bool> {
        // The less urgent ones stop sooner.
        let room = match revocation.owner {
            Owner::Account { .. } => self.limits.revocations,
            Owner::Outsider(_) => self.limits.revocations.div_ceil(2),
            Owner::Organization(_) => self.limits.revocations.div_ceil(4),
        };
        match (self.add(store, revocation, room)?, &revocation.owner) {
            (Added::Now, _) => Ok(true),
            (Added::Before, _) => Ok(false),
            (Added::NoRoom, Owner::Account { id, token_epoch }) => {
                tracing::warn!("all tokens of an account end, as there is no room to cancel one ({LIMITS})");
                store.end_tokens_of_epoch(id, *token_epoch).map(|()| true)
            }
            (Added::NoRoom, _) => Err(Error::Unavailable(format!("too many tokens are cancelled already ({LIMITS})"))),
        }
    }

    /// Ends a token or a sign-in that another takes the place of, if there is room to spare.
    pub(super) fn replace(&mut self, store: &mut Writer, revocation: &Revocation) -> Result<Added> {
        self.add(store, revocation, self.limits.revocations.div_ceil(2))
    }

    fn add(&mut self, store: &mut Writer, revocation: &Revocation, room: usize) -> Result<Added> {
        let row = revocation.row();
        if row.is_stored(store.conn)? {
            return Ok(Added::Before);
        }
        let free = room.saturating_sub(self.held.count() + self.added.len());
        let own = self.held.count_of(row.owner) + self.added.iter().filter(|added| added.owner == row.owner).count();
        if own >= self.limits.revocations_per_account || own.saturating_mul(SHARE_OF_FREE_ROOM) >= free {
            return Ok(Added::NoRoom);
        }
        row.insert(store)?;
        self.added.push(row);
        Ok(Added::Now)
    }
}

impl Revocation {
    /// One of our tokens, against the share of its subject.
    pub(super) fn of(seal: &Seal, handle: Handle) -> Self {
        let owner = match &seal.extras.visitor {
            None => Owner::Account { id: seal.account_id.clone(), token_epoch: seal.token_epoch },
            Some(visitor) => match &visitor.issuer {
                Some(stamp) => Owner::Outsider(format!("{stamp} {}", visitor.name)),
                None => Owner::Outsider(GUEST.into()),
            },
        };
        Self { handle, keep_until: seal.end(), owner }
    }

    /// The same against the share of its actor, if it has one, who could otherwise use up that of any subject.
    pub(super) fn of_actor(seal: &Seal, handle: Handle) -> Self {
        let mut revocation = Self::of(seal, handle);
        if let Some(actor) = seal.extras.actors.first() {
            revocation.owner = Owner::Account { id: actor.account_id.clone(), token_epoch: actor.token_epoch };
        }
        revocation
    }

    pub(super) fn row(&self) -> Row {
        let digest = sha256(
            match &self.owner {
                Owner::Account { id, .. } => format!("account {id}"),
                Owner::Outsider(name) => format!("outsider {name}"),
                Owner::Organization(name) => format!("organization {name}"),
            }
            .as_bytes(),
        );
        let owner = i64::from_be_bytes(digest.first_chunk().copied().unwrap_or_default());
        Row { handle: self.handle, keep_until: self.keep_until, owner }
    }
}
