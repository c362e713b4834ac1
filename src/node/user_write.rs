//! A transaction for something that a user does, such as signing in or out.
//!
//! It takes no turn. So it must lock the rows that it reads in order to change them, or leave the decision to a constraint.

use diesel::prelude::*;

use super::Node;
use crate::audit::{self, Actor, AuditEvent};
use crate::base::clock::Timestamp;
use crate::db::tables::partitions;
use crate::db::{Change, Connection, Error, Result, publish_for_user};

pub(crate) struct UserWrite<'a> {
    pub(crate) conn: &'a mut Connection,
    pub(crate) now: Timestamp,
    written: Written,
    /// The name and the id of the realm of the last audit event.
    realm: Option<(String, String)>,
}

/// What a transaction has to tell.
#[derive(Default)]
pub(crate) struct Written {
    changes: Vec<Change>,
    events: Vec<AuditEvent>,
}

impl<'a> UserWrite<'a> {
    /// Within a transaction that is open already.
    pub(crate) fn within(conn: &'a mut Connection, now: Timestamp) -> Self {
        Self { conn, now: now.to_millis(), written: Written::default(), realm: None }
    }

    /// Tells every process's in-memory copies, once this commits.
    pub(crate) fn notify(&mut self, change: Change) {
        self.written.changes.push(change);
    }

    pub(crate) fn audit(&mut self, actor: &Actor, realm: &str, action: &str, target: &str, detail: &str) -> Result<()> {
        let id = match self.realm.take() {
            Some((name, id)) if name == realm => Some(id),
            _ => partitions::table.find(realm).select(partitions::id).first(self.conn).optional()?,
        };
        let id = id.ok_or_else(|| Error::NotFound(format!("the realm {realm}")))?;
        self.written.events.push(actor.did(self.now, &id, action, target, detail));
        self.realm = Some((realm.into(), id));
        Ok(())
    }

    /// Stores the audit events and the changes. The result is for [`Node::act_on`], after the commit.
    pub(crate) fn finish(self) -> Result<Written> {
        audit::insert(self.conn, &self.written.events)?;
        publish_for_user(self.conn, self.now, &self.written.changes)?;
        Ok(self.written)
    }
}

impl Node {
    /// Commits what `work` does, with its audit events. This node acts on it before anyone is told. It blocks.
    pub(crate) fn write_for_user<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut UserWrite) -> Result<T, E>,
    ) -> Result<T, E> {
        let (result, written) = self.database().write_for_user(|conn| {
            let mut write = UserWrite::within(conn, self.now());
            let result = work(&mut write)?;
            Ok::<_, E>((result, write.finish()?))
        })?;
        self.act_on(&written);
        Ok(result)
    }

    pub(crate) fn act_on(&self, written: &Written) {
        written.events.iter().for_each(|event| self.0.recorder.count(event));
        if !written.changes.is_empty() {
            self.0.user_feed.apply(&written.changes);
            self.note_news();
        }
    }
}
