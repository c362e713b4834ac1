//! Sharing out the room for revocations, so that nobody can use it up for the others.
//!
//! None is forgotten before its time. An account that has no room left loses all its tokens instead of one, which
//! takes no room, so its cancellations and logouts always take effect.

use std::sync::Arc;

use super::Handle;
use super::rows::{NOBODY, RevokedHandles, Row};
use crate::base::clock::Timestamp;
use crate::base::config::Limits;
use crate::db::{Error, Result};
use crate::identity::Writer;
use crate::keys::sha256;

/// The settings to name when there is no room.
pub(crate) const LIMITS: &str = "limits.revocations, limits.revocations_per_account";

/// An owner gets no more once it holds this part of the room that is still free. So there is room for a newcomer.
const SHARE_OF_FREE_ROOM: usize = 4;

/// Whose share a revocation counts against.
#[derive(Clone)]
pub(crate) enum ShareOwner {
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
pub(crate) struct Revocation {
    pub(crate) handle: Handle,
    pub(crate) keep_until: Timestamp,
    pub(crate) owner: ShareOwner,
}

#[derive(PartialEq)]
pub(crate) enum Added {
    Now,
    Before,
    NoRoom,
}

/// The revocations of one transaction.
pub(crate) struct Ledger {
    held: Arc<RevokedHandles>,
    limits: Limits,
    added: Vec<Row>,
}

impl Ledger {
    pub(super) fn new(held: Arc<RevokedHandles>, limits: Limits) -> Self {
        Self { held, limits, added: Vec::new() }
    }

    /// For after the commit. The feed brings the rows too, but may be failing just now.
    pub(super) fn remember_added(self) {
        self.held.remember(self.added);
    }

    /// Ends a token or a sign-in. False if that had been done before.
    pub(crate) fn cancel(&mut self, store: &mut Writer, revocation: &Revocation) -> Result<bool> {
        // The less urgent ones stop sooner.
        let room = match revocation.owner {
            ShareOwner::Account { .. } => self.limits.revocations,
            ShareOwner::Outsider(_) => self.limits.revocations.div_ceil(2),
            ShareOwner::Organization(_) => self.limits.revocations.div_ceil(4),
        };
        match (self.add(store, revocation, room)?, &revocation.owner) {
            (Added::Now, _) => Ok(true),
            (Added::Before, _) => Ok(false),
            (Added::NoRoom, ShareOwner::Account { id, token_epoch }) => {
                tracing::warn!("all tokens of an account end, as there is no room to cancel one ({LIMITS})");
                store.end_tokens_of_epoch(id, *token_epoch).map(|()| true)
            }
            (Added::NoRoom, _) => Err(Error::Unavailable(format!("too many tokens are cancelled already ({LIMITS})"))),
        }
    }

    /// Ends a token or a sign-in that another takes the place of, if there is room to spare.
    pub(crate) fn replace(&mut self, store: &mut Writer, revocation: &Revocation) -> Result<Added> {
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
    /// Stores it whatever the limits, for a change by an administrator, which must take effect.
    pub(crate) fn store_regardless_of_limits(&self, store: &mut Writer) -> Result<()> {
        self.row().ensure(store)
    }

    /// The same for a handle that is kept for good, and counts against nobody's share.
    pub(crate) fn store_for_good(store: &mut Writer, handle: Handle) -> Result<()> {
        Row { handle, keep_until: Timestamp::from_micros(i64::MAX), owner: NOBODY }.ensure(store)
    }

    fn row(&self) -> Row {
        let owner = match &self.owner {
            ShareOwner::Account { id, .. } => format!("account {id}"),
            ShareOwner::Outsider(name) => format!("outsider {name}"),
            ShareOwner::Organization(name) => format!("organization {name}"),
        };
        let digest = sha256(owner.as_bytes()).first_chunk().copied().unwrap_or_default();
        Row { handle: self.handle, keep_until: self.keep_until, owner: i64::from_be_bytes(digest) }
    }
}
