//! Sharing out the room for revocations, so that nobody can use it up for the others.
//!
//! None is forgotten before its time. An account that has no room left loses all its tokens instead of one, which
//! takes no room, so its cancellations and logouts always take effect.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::Handle;
use super::rows::{NOBODY, RevokedHandles, Row};
use crate::base::clock::Timestamp;
use crate::base::config::Limits;
use crate::db::{Error, Result};
use crate::identity::Writer;
use crate::keys::sha256;
use crate::node::UserWrite;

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

/// Why a revocation is wanted. The less urgent ones find no room sooner.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Cancel,
    /// Another token or session takes its place.
    Replace,
}

/// The revocations of one transaction.
pub(crate) struct Ledger {
    held: Arc<RevokedHandles>,
    limits: Limits,
    added: Vec<Row>,
    /// Those that `store_ahead` has stored, and whether each was new.
    ahead: HashMap<Handle, bool>,
    /// The accounts that have no room left, each with the epoch of the tokens that must end instead.
    pub(super) out_of_room: Vec<(String, i64)>,
}

impl Ledger {
    pub(super) fn new(held: Arc<RevokedHandles>, limits: Limits) -> Self {
        Self { held, limits, added: Vec::new(), ahead: HashMap::new(), out_of_room: Vec::new() }
    }

    /// Stores in one round trip what is about to be cancelled or replaced, so that a batch holds its rows only briefly.
    pub(crate) fn store_ahead<'r>(
        &mut self,
        write: &mut UserWrite,
        wanted: impl Iterator<Item = (&'r Revocation, Purpose)>,
    ) -> Result<()> {
        let mut rows = BTreeMap::new();
        for (revocation, purpose) in wanted {
            if !rows.contains_key(&revocation.handle) && self.has_room(revocation, purpose) {
                rows.insert(revocation.handle, revocation.row());
                self.added.push(revocation.row());
            }
        }
        let new = Row::insert_all(write.conn, &rows)?;
        self.added.retain(|row| new.contains(&row.handle));
        self.ahead = rows.into_keys().map(|handle| (handle, new.contains(&handle))).collect();
        Ok(())
    }

    /// Ends a token or a session. False if that had been done before.
    pub(crate) fn cancel(&mut self, write: &mut UserWrite, revocation: &Revocation) -> Result<bool> {
        match (self.add(write, revocation, Purpose::Cancel)?, &revocation.owner) {
            (Added::Now, _) => Ok(true),
            (Added::Before, _) => Ok(false),
            (Added::NoRoom, ShareOwner::Account { id, token_epoch }) => {
                self.out_of_room.push((id.clone(), *token_epoch));
                Ok(true)
            }
            (Added::NoRoom, _) => Err(Error::Unavailable(format!("too many tokens are cancelled already ({LIMITS})"))),
        }
    }

    /// Ends a token or a session that another takes the place of, if there is room to spare.
    pub(crate) fn replace(&mut self, write: &mut UserWrite, revocation: &Revocation) -> Result<Added> {
        self.add(write, revocation, Purpose::Replace)
    }

    /// By what this node knows. Revocations that are on their way at the same moment can pass a limit together.
    pub(super) fn has_room(&self, revocation: &Revocation, purpose: Purpose) -> bool {
        let room = match (purpose, &revocation.owner) {
            (Purpose::Cancel, ShareOwner::Account { .. }) => self.limits.revocations,
            (Purpose::Replace, _) | (_, ShareOwner::Outsider(_)) => self.limits.revocations.div_ceil(2),
            (_, ShareOwner::Organization(_)) => self.limits.revocations.div_ceil(4),
        };
        let owner = revocation.row().owner;
        let free = room.saturating_sub(self.held.count() + self.added.len());
        let own = self.held.count_of(owner) + self.added.iter().filter(|added| added.owner == owner).count();
        own < self.limits.revocations_per_account && own.saturating_mul(SHARE_OF_FREE_ROOM) < free
    }

    fn add(&mut self, write: &mut UserWrite, revocation: &Revocation, purpose: Purpose) -> Result<Added> {
        let row = revocation.row();
        if let Some(is_new) = self.ahead.get_mut(&row.handle) {
            write.notify(row.change());
            return Ok(if std::mem::take(is_new) { Added::Now } else { Added::Before });
        }
        let has_room = self.has_room(revocation, purpose);
        if !has_room && !row.is_stored(write.conn)? {
            return Ok(Added::NoRoom);
        }
        let is_new = has_room && row.insert(write.conn)?;
        // Also if it was there: another node may have stored it, and this one not have heard yet.
        write.notify(row.change());
        if !is_new {
            return Ok(Added::Before);
        }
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

    pub(super) fn row(&self) -> Row {
        let owner = match &self.owner {
            ShareOwner::Account { id, .. } => format!("account {id}"),
            ShareOwner::Outsider(name) => format!("outsider {name}"),
            ShareOwner::Organization(name) => format!("organization {name}"),
        };
        let digest = sha256(owner.as_bytes()).first_chunk().copied().unwrap_or_default();
        Row { handle: self.handle, keep_until: self.keep_until, owner: i64::from_be_bytes(digest) }
    }
}
