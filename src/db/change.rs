//! What a write has changed, as the feeds tell it to those who keep copies.

use std::sync::{Arc, PoisonError, RwLock, Weak};

use serde::{Deserialize, Serialize};

use super::{Connection, Result};
use crate::base::clock::Timestamp;

/// A write that lists more changes than this makes followers reload instead.
pub(crate) const MOST_CHANGES: usize = 1000;

/// What a write touched. Most name the object and carry no data: followers read that themselves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Change {
    /// A partition's own fields, or a realm's keys.
    Partition(String),
    Account(String),
    /// A role, a group or something else that any account may depend on.
    AllAccounts,
    Party {
        realm: String,
        id: String,
    },
    /// It carries its row, so that a thousand a second cost no query.
    Revoked {
        #[serde(with = "hex")]
        handle: [u8; 16],
        keep_until: i64,
        owner: i64,
    },
    /// The digest of a browser's secret that no longer counts.
    SignIn(String),
    Api(String),
    Client(String),
    /// These are stored nowhere else.
    Attempts {
        /// Random, so that they are counted once.
        batch: String,
        attempts: Vec<Attempt>,
    },
    /// Anything that users can change: revocations, sessions, and what has been seen of accounts.
    EverythingOfUsers,
    Everything,
}

/// A sign-in that the other nodes must count too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub(crate) realm: String,
    /// A keyed digest, since people type passwords into the wrong field.
    #[serde(with = "hex")]
    pub(crate) login: [u8; 32],
    pub(crate) source: std::net::IpAddr,
    pub(crate) at: Timestamp,
    pub(crate) outcome: AttemptOutcome,
    /// The application that had it checked, and named the source.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) checker: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AttemptOutcome {
    Failed,
    WrongCode,
    Succeeded,
    /// The account has been reset, and its failures no longer count.
    Forgiven,
}

/// Something that keeps a copy of stored data. The two feeds may call it at the same time.
pub(crate) trait Follower: Send + Sync {
    /// Acts on a change that needs no query. All that users' writes list are such, so they hold no connection for it.
    fn note(&self, _change: &Change) {}

    /// Acts on a change for which it must read.
    fn follow(&self, _conn: &mut Connection, _change: &Change) -> Result<()> {
        Ok(())
    }
}

/// The changes in a row of a feed. A newer node may list a kind that this one does not know.
pub(super) fn changes_in(row: &str, if_unknown: Change) -> Vec<Change> {
    serde_json::from_str(row).unwrap_or(vec![if_unknown])
}

/// The followers of one process. Each stays for as long as its owner keeps it.
#[derive(Default)]
pub(super) struct Followers(RwLock<Vec<Weak<dyn Follower>>>);

impl Followers {
    pub(super) fn add(&self, follower: &Arc<dyn Follower>) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).push(Arc::downgrade(follower));
    }

    pub(super) fn note(&self, changes: &[Change]) {
        for follower in self.all() {
            changes.iter().for_each(|change| follower.note(change));
        }
    }

    pub(super) fn tell(&self, conn: &mut Connection, changes: &[Change]) -> Result<()> {
        self.note(changes);
        for follower in self.all() {
            changes.iter().try_for_each(|change| follower.follow(conn, change))?;
        }
        Ok(())
    }

    fn all(&self) -> Vec<Arc<dyn Follower>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).iter().filter_map(Weak::upgrade).collect()
    }
}
