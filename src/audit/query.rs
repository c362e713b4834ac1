//! Finding audit events.

use std::collections::BTreeMap;

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool, Text};
use serde::Deserialize;

use super::{AuditEvent, split_detail};
use crate::base::clock::{Period, Timestamp};
use crate::db::tables::audit_events as events;
use crate::db::{Backend, Connection, Page, Result, decode_cursor, page_size, searchable};

/// Which events to list. All given conditions must hold. The newest event comes first.
#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AuditQuery {
    /// Only what this actor did.
    pub actor: Option<String>,
    /// Only this action.
    pub action: Option<String>,
    /// Only what was done to this target.
    pub target: Option<String>,
    /// Only what came from this address.
    pub source: Option<String>,
    /// Only what was done, or only what was refused.
    pub succeeded: Option<bool>,
    /// Only events at or after this time.
    pub since: Option<Timestamp>,
    /// Only events before this time.
    pub until: Option<Timestamp>,
    /// The size of the page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

type Row = (i64, i64, String, String, String, String, String, bool, String);

pub(crate) fn search(conn: &mut Connection, partition_id: &str, query: &AuditQuery) -> Result<Page<AuditEvent>> {
    let size = page_size(query.limit)?;
    let before: i64 = decode_cursor(query.cursor.as_deref())?.unwrap_or(i64::MAX);
    let mut select = events::table
        .filter(events::partition_id.eq(partition_id))
        .filter(events::id.lt(before))
        .into_boxed::<Backend>();
    if let Some(actor) = &query.actor {
        select = select.filter(events::actor.eq(searchable(actor)));
    }
    if let Some(action) = &query.action {
        select = select.filter(events::action.eq(searchable(action)));
    }
    if let Some(target) = &query.target {
        select = select.filter(events::target.eq(searchable(target)));
    }
    if let Some(source) = &query.source {
        select = select.filter(events::source.eq(searchable(source)));
    }
    if let Some(succeeded) = query.succeeded {
        select = select.filter(events::succeeded.eq(succeeded));
    }
    if let Some(since) = query.since {
        select = select.filter(events::at.ge(since.micros()));
    }
    if let Some(until) = query.until {
        select = select.filter(events::at.lt(until.micros()));
    }
    let rows: Vec<Row> = select.order(events::id.desc()).limit(size as i64 + 1).load(conn)?;
    Page::cut(rows, size, |row| row.0)?.try_map(|row| Ok(event_of(row)))
}

fn event_of(row: Row) -> AuditEvent {
    let (_, at, partition_id, actor, source, action, target, succeeded, stored) = row;
    let (code, detail) = match split_detail(&stored).filter(|_| !succeeded) {
        Some((code, detail)) => (Some(code.as_str()), detail.to_owned()),
        None => (None, stored),
    };
    AuditEvent { at: Timestamp::from_micros(at), actor, source, action, target, succeeded, detail, code, partition_id }
}

/// How often an action had this outcome, in each `step` from `since` on. A step with no event is left out.
pub(crate) fn count_over_time(
    conn: &mut Connection,
    partition_id: &str,
    action: &str,
    succeeded: bool,
    since: Timestamp,
    step: Period,
) -> Result<BTreeMap<i64, i64>> {
    #[derive(QueryableByName)]
    struct Count {
        #[diesel(sql_type = BigInt)]
        step: i64,
        #[diesel(sql_type = BigInt)]
        count: i64,
    }

    // The concatenation keeps the planner on the index by time, which reads only the period.
    let query = "SELECT (at - $1) / $2 AS step, COUNT(*) AS count FROM audit_events \
        WHERE at >= $1 AND partition_id || '' = $3 AND action = $4 AND succeeded = $5 GROUP BY 1";
    let query = diesel::sql_query(query)
        .bind::<BigInt, _>(since.micros())
        .bind::<BigInt, _>((since + step).micros() - since.micros())
        .bind::<Text, _>(partition_id)
        .bind::<Text, _>(action)
        .bind::<Bool, _>(succeeded);
    Ok(query.load::<Count>(conn)?.into_iter().map(|row| (row.step, row.count)).collect())
}
