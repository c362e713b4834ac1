//! Audit events: who did what, when and from where.

mod query;
mod queue;
mod recorder;
mod spool;

use std::borrow::Cow;

use diesel::prelude::*;
use serde::Serialize;

pub use query::AuditQuery;
pub(crate) use query::{count_over_time, search};
pub(crate) use recorder::Recorder;

use crate::base::clock::Timestamp;
use crate::base::refusal::RefusalCode;
use crate::db::{Connection, Result};

/// Something that happened. It never holds a secret or a token.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct AuditEvent {
    /// When it happened.
    pub at: Timestamp,
    /// Who did it: `REALM/LOGIN` for an account, `cli:USER` for a command.
    pub actor: String,
    /// The caller's address, or `local`.
    pub source: String,
    /// What was done, such as `user.create`, `sign-in` or `token.issue`.
    pub action: String,
    /// What it was done to.
    pub target: String,
    /// Whether it was done or refused.
    pub succeeded: bool,
    /// What changed, or why it was refused.
    pub detail: String,
    /// The stable code of the reason, such as `token.expired`, if it was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) code: Option<&'static str>,
    #[serde(skip)]
    partition_id: String,
}

/// An event as it is stored.
struct Row<'e> {
    at: Timestamp,
    succeeded: bool,
    code: Option<&'static str>,
    /// The partition's id, the actor, the source, the action, the target and the detail.
    text: [&'e str; 6],
}

/// Who is acting, and from where.
#[derive(Clone, Debug)]
pub(crate) struct Actor {
    pub(crate) name: String,
    pub(crate) source: String,
}

impl Actor {
    pub(crate) fn local(name: &str) -> Self {
        Self { name: name.into(), source: "local".into() }
    }

    pub(crate) fn account(realm: &str, login: &str, source: impl ToString) -> Self {
        Self { name: format!("{realm}/{login}"), source: source.to_string() }
    }

    /// An event that succeeded. `partition_id` says whose log it goes to.
    pub(crate) fn did(
        &self,
        at: Timestamp,
        partition_id: &str,
        action: &str,
        target: &str,
        detail: &str,
    ) -> AuditEvent {
        AuditEvent {
            at,
            actor: bounded(&self.name),
            source: self.source.clone(),
            action: action.into(),
            target: bounded(target),
            succeeded: true,
            detail: bounded(detail),
            code: None,
            partition_id: partition_id.into(),
        }
    }
}

impl AuditEvent {
    pub(crate) fn refused(self, code: RefusalCode) -> Self {
        Self { succeeded: false, code: Some(code.as_str()), ..self }
    }

    /// Stores the event in the caller's transaction.
    pub(crate) fn insert(&self, conn: &mut Connection) -> Result<()> {
        insert_all(conn, &mut std::iter::once(self.row()))
    }

    /// The partition's id, the actor, the source, the action, the target and the detail, for a statement that inserts
    /// events that have succeeded by itself.
    pub(crate) fn text(&self) -> [&str; 6] {
        [&self.partition_id, &self.actor, &self.source, &self.action, &self.target, &self.detail].map(String::as_str)
    }

    fn row(&self) -> Row<'_> {
        Row { at: self.at, succeeded: self.succeeded, code: self.code, text: self.text() }
    }
}

/// The column `detail` of a refusal begins with its code, as in `[token.expired] the token expired`.
fn stored_detail<'d>(code: Option<&str>, detail: &'d str) -> Cow<'d, str> {
    match code {
        Some(code) => format!("[{code}] {detail}").into(),
        None => detail.into(),
    }
}

/// The code and the detail in that column. Release 0.1.0 stored no codes.
fn split_detail(stored: &str) -> Option<(RefusalCode, &str)> {
    let (code, detail) = stored.strip_prefix('[')?.split_once("] ")?;
    Some((RefusalCode::parse(code)?, detail))
}

/// Stores events in the caller's transaction.
pub(crate) fn insert(conn: &mut Connection, events: &[AuditEvent]) -> Result<()> {
    insert_all(conn, &mut events.iter().map(AuditEvent::row))
}

/// Many rows go in one statement, which saves a round trip for each.
fn insert_all(conn: &mut Connection, events: &mut dyn Iterator<Item = Row<'_>>) -> Result<()> {
    use crate::db::tables::audit_events::dsl::*;
    loop {
        let rows = Vec::from_iter(events.take(1000).map(|it| {
            let [log, by, from, did, to, how] = it.text;
            let who = (actor.eq(by), source.eq(from), partition_id.eq(log));
            let what = (action.eq(did), target.eq(to), detail.eq(stored_detail(it.code, how)));
            (at.eq(it.at.micros()), succeeded.eq(it.succeeded), who, what)
        }));
        if rows.is_empty() {
            return Ok(());
        }
        match conn {
            Connection::Postgres(conn) => diesel::insert_into(audit_events).values(rows).execute(conn)?,
            Connection::Sqlite(conn) => diesel::insert_into(audit_events).values(rows).execute(conn)?,
        };
    }
}

/// Deletes some of the events before a time, and says whether any may be left.
pub(crate) fn purge(conn: &mut Connection, before: Timestamp) -> Result<bool> {
    use crate::db::tables::audit_events::dsl::*;
    let old = audit_events.filter(at.lt(before.micros()));
    // In steps, so that SQLite's one writer is not kept from a cancellation.
    let step_end: Option<i64> = old.select(at).order(at).offset(5000).first(conn).optional()?;
    diesel::delete(old.filter(at.le(step_end.unwrap_or(i64::MAX)))).execute(conn)?;
    Ok(step_end.is_some())
}

/// A caller chooses some of this text, so its length is not left to them.
fn bounded(text: &str) -> String {
    crate::db::searchable(text.get(..text.floor_char_boundary(2000)).unwrap_or_default())
}
