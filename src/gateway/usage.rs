//! How often each API is called, by whom, and with what outcome. A call only adds to counters in memory.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use diesel::dsl::count_star;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};
use serde::Serialize;

use super::Refusal;
use crate::base::clock::{Period, Timestamp};
use crate::db::tables::gateway_usage;
use crate::db::{Connection, Error, Result};
use crate::node::Node;

const OF_OPERATOR: &str = "/operator";

#[derive(Default)]
pub(super) struct Usage(Mutex<Vec<Arc<Tally>>>);

/// What has not been stored yet, for one API, client and plan.
pub(super) struct Tally {
    names: [String; 3],
    /// All calls, those that a policy refused, and those that ended in an error.
    counts: [AtomicI64; 3],
}

#[derive(Clone, Copy, Default, Serialize, QueryableByName)]
pub(crate) struct Counts {
    #[diesel(sql_type = BigInt)]
    pub(crate) total: i64,
    #[diesel(sql_type = BigInt)]
    pub(crate) failures: i64,
    #[diesel(sql_type = BigInt)]
    pub(crate) errors: i64,
}

/// Whose calls to sum up.
#[derive(Clone, Copy)]
pub(crate) enum Of<'a> {
    All,
    Api(&'a str),
    Client(&'a str),
}

/// What to sum them up by.
#[derive(Clone, Copy)]
pub(crate) enum By {
    Api,
    Client,
    Plan,
    /// The label is the time at which such an interval begins, in seconds.
    Seconds(i64),
}

impl Usage {
    pub(super) fn tally(&self, api: &str, client: &str, plan: &str) -> Arc<Tally> {
        let tally = Arc::new(Tally { names: [api, client, plan].map(Into::into), counts: Default::default() });
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(tally.clone());
        tally
    }

    /// For an API that has gone. Stored later, its last calls could count for the next one of its name.
    pub(super) fn discard(&self, api: &str) {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let counts = all.iter().filter(|tally| tally.names[0] == api).flat_map(|tally| &tally.counts);
        counts.for_each(|count| count.store(0, Ordering::Relaxed));
    }

    /// Adds the counts to the present minute.
    pub(super) fn flush(&self, node: &Node) -> Result<()> {
        let mut taken = Vec::new();
        self.0.lock().unwrap_or_else(PoisonError::into_inner).retain(|tally| {
            let is_in_use = Arc::strong_count(tally) > 1;
            let counts = tally.counts.each_ref().map(|count| count.swap(0, Ordering::Relaxed));
            taken.extend((counts != [0; 3]).then(|| (tally.clone(), counts)));
            is_in_use || counts != [0; 3]
        });
        if taken.is_empty() {
            return Ok(());
        }
        // All nodes lock the rows in one order, so they do not deadlock.
        taken.sort_by(|(one, _), (other, _)| one.names.cmp(&other.names));
        let minute = node.now().seconds() / 60 * 60;
        let stored = node
            .transaction(|conn| taken.iter().try_for_each(|(tally, counts)| add(conn, &tally.names, minute, *counts)));
        stored.inspect_err(|_| taken.iter().for_each(|(tally, counts)| tally.add(*counts)))
    }
}

impl Tally {
    pub(super) fn count(&self, refusal: Option<&Refusal>) {
        let by_policy = refusal.and_then(Refusal::is_by_policy);
        self.add([true, by_policy == Some(true), by_policy == Some(false)].map(i64::from));
    }

    fn add(&self, amounts: [i64; 3]) {
        for (count, amount) in self.counts.iter().zip(amounts).filter(|(_, amount)| *amount > 0) {
            count.fetch_add(amount, Ordering::Relaxed);
        }
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        *self = Self {
            total: self.total + more.total,
            failures: self.failures + more.failures,
            errors: self.errors + more.errors,
        };
    }
}

/// The sums for the minutes that overlap a time span, each with its label.
pub(crate) fn sums(
    conn: &mut Connection,
    of: Of,
    by: By,
    from: Timestamp,
    to: Timestamp,
) -> Result<Vec<(String, Counts)>> {
    #[derive(QueryableByName)]
    struct Row {
        #[diesel(sql_type = Text)]
        label: String,
        #[diesel(embed)]
        counts: Counts,
    }

    let (column, name) = match of {
        Of::All => ("''", ""),
        Of::Api(name) => ("api", name),
        Of::Client(name) => ("client", name),
    };
    let label = match by {
        By::Api => "api".into(),
        By::Client => "client".into(),
        By::Plan => "plan".into(),
        By::Seconds(step) => format!("CAST(at / {step} * {step} AS TEXT)"),
    };
    let sums = ["total", "failures", "errors"].map(|name| format!("CAST(SUM({name}) AS BIGINT) AS {name}")).join(", ");
    let query = format!(
        "SELECT {label} AS label, {sums} FROM gateway_usage WHERE {column} = $1 AND at > $2 AND at <= $3 GROUP BY 1"
    );
    let query = diesel::sql_query(query)
        .bind::<Text, _>(name)
        .bind::<BigInt, _>(from.seconds() - 60)
        .bind::<BigInt, _>(to.seconds());
    Ok(query.load::<Row>(conn)?.into_iter().map(|row| (row.label, row.counts)).collect())
}

/// Under what the calls to an API or by a client are stored. An organization can have the same name as the operator.
pub(super) fn label(name: &str, is_managed: bool) -> String {
    if is_managed { name.into() } else { format!("{name}{OF_OPERATOR}") }
}

/// Frees a name for the new version with this id. The calls of its earlier holder still count for their other side.
pub(crate) fn set_aside(conn: &mut Connection, of: Of, id: i64) -> Result<()> {
    use gateway_usage::dsl::{api, client, gateway_usage as rows};
    match of {
        Of::Api(name) => diesel::update(rows.filter(api.eq(name))).set(api.eq(format!("{name}/{id}"))).execute(conn)?,
        Of::Client(name) => {
            diesel::update(rows.filter(client.eq(name))).set(client.eq(format!("{name}/{id}"))).execute(conn)?
        }
        Of::All => 0,
    };
    Ok(())
}

/// Keeps an API's calls before this time only by the day. No call is lost.
pub(crate) fn merge_into_days(conn: &mut Connection, api: &str, before: Timestamp) -> Result<()> {
    const MINUTES: &str = "FROM gateway_usage WHERE api = $1 AND at < $2 AND at % 86400 <> 0";
    let add = format!(
        "INSERT INTO gateway_usage (api, at, client, plan, total, failures, errors)
         SELECT api, at / 86400 * 86400, client, plan, SUM(total), SUM(failures), SUM(errors) {MINUTES}
         GROUP BY 1, 2, 3, 4
         ON CONFLICT (api, at, client, plan) DO UPDATE SET total = gateway_usage.total + excluded.total,
         failures = gateway_usage.failures + excluded.failures, errors = gateway_usage.errors + excluded.errors"
    );
    for statement in [add, format!("DELETE {MINUTES}")] {
        diesel::sql_query(statement).bind::<Text, _>(api).bind::<BigInt, _>(before.seconds()).execute(conn)?;
    }
    Ok(())
}

/// Drops what is past `audit.retention`, and keeps organizations within `manager.quotas.usage_rows`.
pub(crate) fn purge(node: &Node) -> Result<()> {
    let old = gateway_usage::at.lt((node.now() - node.settings().audit.retention).seconds());
    node.transaction(|conn| Ok(diesel::delete(gateway_usage::table.filter(old)).execute(conn)?))?;
    let by_api = gateway_usage::table.group_by(gateway_usage::api).select((gateway_usage::api, count_star()));
    let counts = node.database().read(|conn| Ok::<_, Error>(by_api.load::<(String, i64)>(conn)?))?;
    let mut by_organization = BTreeMap::<&str, Vec<_>>::new();
    for (api, rows) in &counts {
        // A fourth part marks the operator's, or an API that has gone and has been merged.
        if let [organization, _, _] = api.split('/').collect::<Vec<_>>()[..] {
            by_organization.entry(organization).or_default().push((api, *rows));
        }
    }
    let most = node.settings().manager.quotas.usage_rows;
    let an_hour_ago = node.now() - Period::from_secs(3600);
    for (organization, apis) in by_organization {
        if apis.iter().map(|(_, rows)| *rows as usize).sum::<usize>() <= most {
            continue;
        }
        tracing::warn!(
            "the usage of {organization} has over {most} rows (manager.quotas.usage_rows), and is merged into days"
        );
        for (api, _) in apis {
            node.transaction(|conn| merge_into_days(conn, api, an_hour_ago))?;
        }
    }
    Ok(())
}

fn add(
    conn: &mut Connection,
    [api, client, plan]: &[String; 3],
    minute: i64,
    [total, failures, errors]: [i64; 3],
) -> Result<()> {
    use gateway_usage::dsl as row;
    let names = (row::api.eq(api), row::at.eq(minute), row::client.eq(client), row::plan.eq(plan));
    let insert = diesel::insert_into(gateway_usage::table).values((
        names,
        row::total.eq(total),
        row::failures.eq(failures),
        row::errors.eq(errors),
    ));
    let more = (
        row::total.eq(row::total + total),
        row::failures.eq(row::failures + failures),
        row::errors.eq(row::errors + errors),
    );
    let upsert = insert.on_conflict((row::api, row::at, row::client, row::plan));
    match conn {
        Connection::Postgres(conn) => upsert.do_update().set(more).execute(conn)?,
        Connection::Sqlite(conn) => upsert.do_update().set(more).execute(conn)?,
    };
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::tests::Fixture;

    #[test]
    fn an_organization_past_its_quota_keeps_all_its_calls_by_the_day() {
        let f = Fixture::with(|settings| settings.manager.quotas.usage_rows = 5);
        let now = f.node.now();
        let day = (now.seconds() / 86_400 - 2) * 86_400;
        let apis = [("big/a/1", 3), ("big/b/1", 3), ("small/a/1", 5), ("big/a/1/operator", 6)];
        for (api, minutes) in apis {
            for minute in 0..minutes {
                f.node
                    .transaction(|conn| add(conn, &[api, "", ""].map(Into::into), day + minute * 60, [2, 1, 0]))
                    .unwrap();
            }
        }
        purge(&f.node).unwrap();
        let stored = apis.map(|(api, _)| {
            let rows = f
                .node
                .transaction(|conn| sums(conn, Of::Api(api), By::Seconds(60), Timestamp::default(), now))
                .unwrap();
            (rows.len(), rows.iter().map(|(_, counts)| counts.total).sum::<i64>())
        });
        assert_eq!(stored, [(1, 6), (1, 6), (5, 10), (6, 12)]);
    }
}
