//! The list of cancelled tokens and ended sessions: in the database, and in memory on every node.
//!
//! This only keeps the list. `token::revocation` decides what goes on it, and what that means for a token.

mod ledger;
mod rows;

use std::sync::Arc;

pub(crate) use ledger::{Added, LIMITS, Ledger, Revocation, ShareOwner};

use self::rows::RevokedHandles;
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::db::{Error, Result};
use crate::identity::{IdentityManager, Writer};
use crate::node::Node;

/// Names a token or a session on the list, and in the audit log. For a token it is the random start of its ID.
pub(crate) type Handle = [u8; 16];

/// Clones share it.
#[derive(Clone)]
pub(crate) struct RevocationList {
    node: Node,
    identities: IdentityManager,
    handles: Arc<RevokedHandles>,
}

impl RevocationList {
    pub(crate) fn new(node: &Node, identities: &IdentityManager) -> Result<Self> {
        let handles = Arc::<RevokedHandles>::default();
        node.follow(handles.clone())?;
        Ok(Self { node: node.clone(), identities: identities.clone(), handles })
    }

    pub(crate) fn contains(&self, handle: &Handle) -> bool {
        self.handles.contains(handle)
    }

    #[cfg(test)]
    pub(crate) fn count(&self) -> usize {
        self.handles.count()
    }

    /// Runs a write that adds to the list.
    pub(crate) async fn write<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        actor: Actor,
        work: impl FnOnce(&mut Writer, &mut Ledger) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let mut ledger = Ledger::new(self.handles.clone(), self.node.settings().limits);
        let job = move |manager: &IdentityManager| {
            let outcome = manager.write_as(&actor, |store| work(store, &mut ledger));
            if outcome.is_ok() {
                ledger.remember_added();
            }
            Ok(outcome)
        };
        self.identities.change_later(job).await?
    }

    /// Forgets what could be neither used nor renewed after `before`.
    pub(crate) fn purge(&self, before: Timestamp) -> Result<()> {
        self.handles.purge(&self.identities, before)
    }
}
