//! The two kinds of transaction. Their methods are in the file of the thing that they act on.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};
use std::rc::Rc;

use serde::Serialize;
use serde_json::Value;

use super::directory::{Journal, Seen};
use super::{IdentityManager, Partition};
use crate::audit::{self, Actor, AuditEvent, AuditQuery};
use crate::base::clock::Timestamp;
use crate::db::{Change, Connection, MOST_CHANGES, Page, Result};
use crate::node::Node;

/// A consistent view of the data, from [`IdentityManager::read`].
pub struct Reader<'a> {
    pub(crate) conn: &'a mut Connection,
    pub(crate) node: &'a Node,
    pub(super) manager: &'a IdentityManager,
    pub(crate) now: Timestamp,
    /// The partitions that this transaction has read. Nearly every step needs one.
    pub(super) partitions: HashMap<String, Rc<Partition>>,
    pub(super) seen: Seen,
    /// Others may be waiting for its turn to end.
    pub(super) is_writing: bool,
}

/// A transaction that changes the data, from [`IdentityManager::write`]. It is also a [`Reader`].
pub struct Writer<'a> {
    reader: Reader<'a>,
    changes: &'a mut Vec<Change>,
    actor: &'a Actor,
    /// None if this transaction may not change directories.
    pub(super) outside: Option<&'a mut Journal>,
    /// If set, collects the events of this transaction, to tell a person what it did.
    pub(crate) journal: Option<Vec<AuditEvent>>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(manager: &'a IdentityManager, conn: &'a mut Connection) -> Self {
        let node = &manager.0.node;
        Self {
            conn,
            node,
            manager,
            now: node.now().to_millis(),
            partitions: HashMap::new(),
            seen: Seen::default(),
            is_writing: false,
        }
    }

    pub(crate) fn identities(&self) -> &'a IdentityManager {
        self.manager
    }

    /// Lists a partition's audit events. Those of the server as a whole are in the realm `default`.
    pub fn audit_events(&mut self, partition: &str, query: &AuditQuery) -> Result<Page<AuditEvent>> {
        let partition = self.shared_partition(partition)?;
        audit::search(self.conn, &partition.id, query)
    }
}

impl<'a> Writer<'a> {
    pub(super) fn new(
        reader: Reader<'a>,
        changes: &'a mut Vec<Change>,
        actor: &'a Actor,
        outside: &'a mut Journal,
    ) -> Self {
        let reader = Reader { is_writing: true, ..reader };
        Self { reader, changes, actor, outside: Some(outside), journal: None }
    }

    /// From now on new identities are made in the database, and a change to a directory is refused.
    /// Only so can a long transaction, or a rehearsal, be rolled back without a trace.
    pub(crate) fn keep_out_of_directories(&mut self) {
        self.outside = None;
    }

    /// Tells every process's in-memory copies, once this commits.
    pub(crate) fn notify(&mut self, change: Change) {
        // Past this many, followers reload everything, so the list of a large import need not grow.
        if self.changes.len() <= MOST_CHANGES && self.changes.last() != Some(&change) {
            self.changes.push(change);
        }
    }

    /// Adds an audit event to this transaction.
    pub(crate) fn audit(&mut self, partition: &str, action: &str, target: &str, detail: &str) -> Result<()> {
        let partition = self.shared_partition(partition)?;
        let event = self.actor.did(self.now, &partition.id, action, target, detail);
        event.insert(self.conn)?;
        if let Some(journal) = &mut self.journal {
            journal.push(event);
        }
        Ok(())
    }

    /// The names of the fields that differ, for an audit event. None if the two are the same.
    pub(crate) fn difference<T: Serialize>(old: &T, new: &T) -> Result<Option<String>> {
        let old = serde_json::to_value(old)?;
        let new = serde_json::to_value(new)?;
        let fields = [&old, &new].into_iter().filter_map(Value::as_object).flat_map(|object| object.keys());
        let changed: std::collections::BTreeSet<String> = fields
            .filter(|field| *field != "version" && old.get(field) != new.get(field))
            .map(|field| match (field.as_str(), old.get(field), new.get(field)) {
                ("enabled" | "name", Some(old), Some(new)) => format!("{field} from {old} to {new}"),
                _ => field.clone(),
            })
            .collect();
        Ok((!changed.is_empty()).then(|| Vec::from_iter(changed).join(", ")))
    }
}

impl<'a> Deref for Writer<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.reader
    }
}

impl DerefMut for Writer<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.reader
    }
}
