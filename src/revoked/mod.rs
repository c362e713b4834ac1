//! The list of cancelled tokens and ended sessions: in the database, and in memory on every node.
//!
//! This only keeps the list. `token::revocation` decides what goes on it, and what that means for a token.

mod group;
mod ledger;
mod rows;

use std::sync::Arc;

pub(crate) use ledger::{Added, LIMITS, Ledger, Purpose, Revocation, ShareOwner};

use self::group::Entry;
use self::rows::RevokedHandles;
use crate::audit::{Actor, AuditEvent};
use crate::base::clock::Timestamp;
use crate::db::{CommitGroup, Error, Result};
use crate::identity::IdentityManager;
use crate::node::{Node, UserWrite};

/// Names a token or a session on the list, and in the audit log. For a token it is the random start of its ID.
pub(crate) type Handle = [u8; 16];

/// Clones share it.
#[derive(Clone)]
pub(crate) struct RevocationList {
    node: Node,
    identities: IdentityManager,
    handles: Arc<RevokedHandles>,
    group: Arc<CommitGroup<Entry, bool>>,
}

/// Why a user's transaction is rolled back.
enum Undone<E> {
    Failed(E),
    /// It has to change an account, which only a write that takes its turn may do.
    OutOfRoom,
}

impl<E: From<Error>> From<Error> for Undone<E> {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
}

impl RevocationList {
    pub(crate) fn new(node: &Node, identities: &IdentityManager) -> Result<Self> {
        let handles = Arc::<RevokedHandles>::default();
        node.follow(handles.clone())?;
        let committer = node.clone();
        let group = CommitGroup::new(move |entries| group::commit(&committer, entries));
        Ok(Self { node: node.clone(), identities: identities.clone(), handles, group })
    }

    pub(crate) fn contains(&self, handle: &Handle) -> bool {
        self.handles.contains(handle)
    }

    #[cfg(test)]
    pub(crate) fn count(&self) -> usize {
        self.handles.count()
    }

    /// Stores one revocation with its audit event, in a commit that it shares with others. None if there is no room,
    /// which [`Self::write`] deals with.
    pub(crate) async fn add(
        &self,
        revocation: &Revocation,
        purpose: Purpose,
        event: AuditEvent,
    ) -> Result<Option<Added>> {
        if !self.ledger().has_room(revocation, purpose) {
            return Ok(None);
        }
        let is_new = self.group.submit(Entry { row: revocation.row(), event }).await?;
        Ok(Some(if is_new { Added::Now } else { Added::Before }))
    }

    /// Runs a user's transaction that adds to the list. `work` may be rolled back and run again.
    pub(crate) async fn write<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        actor: Actor,
        work: impl Fn(&mut UserWrite, &mut Ledger, &Actor) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let list = self.clone();
        let first_try = move || {
            let outcome = list.node.write_for_user(|write| {
                let mut ledger = list.ledger();
                let result = work(write, &mut ledger, &actor).map_err(Undone::Failed)?;
                if ledger.out_of_room.is_empty() { Ok(result) } else { Err(Undone::OutOfRoom) }
            });
            (outcome, list, actor, work)
        };
        match self.node.queues().user_writes.run(first_try).await? {
            (Ok(result), ..) => Ok(result),
            (Err(Undone::Failed(error)), ..) => Err(error),
            (Err(Undone::OutOfRoom), list, actor, work) => {
                self.identities.change_later(move |_| Ok(list.write_and_end_tokens(&actor, work))).await?
            }
        }
    }

    /// Forgets what could be neither used nor renewed after `before`.
    pub(crate) fn purge(&self, before: Timestamp) -> Result<()> {
        self.handles.purge(&self.node, before)
    }

    fn write_and_end_tokens<T, E: From<Error>>(
        &self,
        actor: &Actor,
        work: impl Fn(&mut UserWrite, &mut Ledger, &Actor) -> Result<T, E>,
    ) -> Result<T, E> {
        let (result, written) = self.identities.write_as(actor, |store| {
            let mut ledger = self.ledger();
            let now = store.now;
            let mut write = UserWrite::within(store.conn, now);
            let result = work(&mut write, &mut ledger, actor)?;
            let written = write.finish()?;
            for (id, token_epoch) in &ledger.out_of_room {
                tracing::warn!("all tokens of an account end, as there is no room to cancel one ({LIMITS})");
                store.end_tokens_of_epoch(id, *token_epoch)?;
            }
            Ok::<_, E>((result, written))
        })?;
        self.node.act_on(&written);
        Ok(result)
    }

    fn ledger(&self) -> Ledger {
        Ledger::new(self.handles.clone(), self.node.settings().limits)
    }
}
