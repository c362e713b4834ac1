//! The counts behind rate limits and quotas. They are exact in memory, and long ones are stored every second.
//!
//! With Redis, it decides, and memory holds what this node has last heard.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use diesel::prelude::*;

use super::SharedCounts;
use crate::base::clock::Timestamp;
use crate::db::tables::gateway_counts;
use crate::db::{Connection, Error, Result};
use crate::node::Node;

/// Callers choose their user names, and with IPv6 their addresses. Past so many, new ones share a count.
const MOST_SUBJECTS: usize = if cfg!(test) { 4 } else { 100_000 };

/// A digest of who is counted.
pub(super) type Subject = [u8; 16];

pub(super) struct Counters {
    by_id: Mutex<HashMap<String, Arc<Counter>>>,
    shared: Option<Arc<SharedCounts>>,
    node: Node,
}

/// One limit's counts in its present window.
#[derive(Default)]
pub(super) struct Counter {
    window: Mutex<Window>,
    /// With the start of its keys there.
    shared: Option<(Arc<SharedCounts>, String)>,
}

/// Counts a body's bytes as they pass. Redis is told in portions, and of the rest at the end.
pub(super) struct Meter {
    counter: Arc<Counter>,
    account: Account,
    untold: Cell<u64>,
}

#[derive(Default)]
struct Window {
    ends_at: Timestamp,
    used: HashMap<Subject, u64>,
    unsaved: HashSet<Subject>,
}

/// Whose count is meant, and in which window.
#[derive(Clone, Copy)]
pub(super) struct Account {
    pub(super) subject: Subject,
    /// The count that it shares if there is no room for one of its own.
    pub(super) overflow: Subject,
    pub(super) ends_at: Timestamp,
    pub(super) seconds_left: u64,
    /// Whether it survives a restart.
    pub(super) is_stored: bool,
}

impl Counters {
    pub(super) fn load(node: &Node) -> Result<Self> {
        let open = gateway_counts::table.filter(gateway_counts::ends_at.gt(node.now().micros()));
        let rows: Vec<(String, String, i64, i64)> =
            node.database().read(|conn| open.load(conn).map_err(Error::from))?;
        let shared = SharedCounts::of(node.settings())?.map(Arc::new);
        let counters = Self { by_id: Mutex::default(), shared, node: node.clone() };
        for (id, subject, ends_at, used) in rows {
            let subject = hex::decode(subject).ok().and_then(|bytes| bytes.try_into().ok());
            let counter = counters.named(&id);
            let mut window = counter.lock();
            window.ends_at = Timestamp::from_micros(ends_at);
            window.used.extend(subject.map(|subject: Subject| (subject, used.unsigned_abs())));
        }
        Ok(counters)
    }

    pub(super) fn named(&self, id: &str) -> Arc<Counter> {
        // Keyed, so that installations can share one Redis.
        let prefix = || format!("palisade:{:.32}", hex::encode(self.node.root_key().mac(&[b"limit", id.as_bytes()])));
        let new =
            || Arc::new(Counter { window: Mutex::default(), shared: self.shared.clone().map(|it| (it, prefix())) });
        self.by_id.lock().unwrap_or_else(PoisonError::into_inner).entry(id.into()).or_insert_with(new).clone()
    }

    /// Whether the last use of Redis has failed, if there is one.
    pub(super) fn is_alone(&self) -> Option<bool> {
        self.shared.as_ref().map(|shared| shared.is_failing())
    }

    /// Stores the counts that have changed, and forgets windows that have ended.
    pub(super) fn flush(&self, node: &Node) -> Result<()> {
        let now = node.now();
        let mut changed = Vec::new();
        self.by_id.lock().unwrap_or_else(PoisonError::into_inner).retain(|id, counter| {
            let mut window = counter.lock();
            if window.ends_at <= now {
                *window = Window { ends_at: window.ends_at, ..Window::default() };
            }
            let unsaved = std::mem::take(&mut window.unsaved);
            let counts: BTreeSet<_> = unsaved.into_iter().filter_map(|it| Some((it, *window.used.get(&it)?))).collect();
            changed.extend((!counts.is_empty()).then(|| (id.clone(), counter.clone(), window.ends_at, counts)));
            window.ends_at > now || Arc::strong_count(counter) > 1
        });
        if changed.is_empty() {
            return Ok(());
        }
        // All nodes lock the rows in one order, so they do not deadlock.
        changed.sort_by(|one, other| one.0.cmp(&other.0));
        let stored = node.transaction(|conn| {
            changed
                .iter()
                .try_for_each(|(id, _, end, counts)| counts.iter().try_for_each(|it| store(conn, id, *end, it)))
        });
        stored.inspect_err(|_| {
            for (_, counter, _, counts) in &changed {
                counter.lock().unsaved.extend(counts.iter().map(|(subject, _)| subject));
            }
        })?;
        let ended = gateway_counts::table.filter(gateway_counts::ends_at.le(now.micros()));
        node.transaction(|conn| Ok(diesel::delete(ended).execute(conn).map(drop)?))
    }
}

impl Counter {
    /// Adds `amount` if less than `limit` has been used on all nodes. It returns what was used before.
    pub(super) async fn add_shared(&self, account: &Account, amount: u64, limit: u64) -> u64 {
        match &self.shared {
            Some((shared, prefix)) => Box::pin(self.add_in(shared, prefix, account, amount, limit)).await,
            None => self.add(account, amount, limit),
        }
    }

    async fn add_in(
        &self,
        shared: &Arc<SharedCounts>,
        prefix: &str,
        account: &Account,
        amount: u64,
        limit: u64,
    ) -> u64 {
        let (subject, known) = self.lock().used_by(account);
        let key = format!("{prefix}:{}:{}", hex::encode(subject), account.ends_at.seconds());
        // It is kept a minute longer, for nodes whose clocks are behind.
        let Some(before) = shared.add(&key, [amount, limit, known, account.seconds_left + 60]).await else {
            return self.add(account, amount, limit);
        };
        let mut window = self.lock();
        let (subject, known) = window.used_by(account);
        let used = before.saturating_add(if before < limit { amount } else { 0 });
        if used > known && window.ends_at == account.ends_at {
            window.set(subject, used, account);
        }
        before
    }

    /// The same, by what this node knows.
    pub(super) fn add(&self, account: &Account, amount: u64, limit: u64) -> u64 {
        let mut window = self.lock();
        let (subject, before) = window.used_by(account);
        if amount > 0 && before < limit {
            window.set(subject, before.saturating_add(amount), account);
        }
        before
    }

    fn lock(&self) -> MutexGuard<'_, Window> {
        self.window.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Window {
    /// Whose count it is, and the count.
    fn used_by(&mut self, account: &Account) -> (Subject, u64) {
        if account.ends_at > self.ends_at {
            *self = Self { ends_at: account.ends_at, ..Self::default() };
        }
        let has_room = self.used.len() < MOST_SUBJECTS || self.used.contains_key(&account.subject);
        let subject = if has_room { account.subject } else { account.overflow };
        (subject, self.used.get(&subject).copied().unwrap_or(0))
    }

    fn set(&mut self, subject: Subject, used: u64, account: &Account) {
        self.used.insert(subject, used);
        self.unsaved.extend(account.is_stored.then_some(subject));
    }
}

impl Meter {
    const PORTION: u64 = 1 << 20;

    pub(super) fn new(counter: Arc<Counter>, account: Account) -> Self {
        Self { counter, account, untold: Cell::new(0) }
    }

    pub(super) fn count(&self, bytes: u64) {
        self.untold.set(self.untold.get() + bytes);
        if self.counter.shared.is_none() || self.untold.get() >= Self::PORTION {
            self.tell();
        }
    }

    fn tell(&self) {
        let account = self.account;
        let bytes = self.untold.take();
        match self.counter.shared.as_ref().and_then(|_| tokio::runtime::Handle::try_current().ok()) {
            Some(runtime) if bytes > 0 => {
                let counter = self.counter.clone();
                runtime.spawn(async move { counter.add_shared(&account, bytes, u64::MAX).await });
            }
            _ => _ = self.counter.add(&account, bytes, u64::MAX),
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.tell();
    }
}

fn store(conn: &mut Connection, id: &str, ends_at: Timestamp, (subject, used): &(Subject, u64)) -> Result<()> {
    use gateway_counts::dsl;
    let values = (dsl::ends_at.eq(ends_at.micros()), dsl::used.eq(i64::try_from(*used).unwrap_or(i64::MAX)));
    let row = (dsl::counter.eq(id), dsl::subject.eq(hex::encode(subject)), values);
    let upsert = diesel::insert_into(gateway_counts::table).values(row).on_conflict((dsl::counter, dsl::subject));
    match conn {
        Connection::Postgres(conn) => upsert.do_update().set(values).execute(conn)?,
        Connection::Sqlite(conn) => upsert.do_update().set(values).execute(conn)?,
    };
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn account(subject: u8, ends_at: i64) -> Account {
        Account {
            subject: [subject; 16],
            overflow: [0; 16],
            ends_at: Timestamp::from_micros(ends_at),
            seconds_left: 0,
            is_stored: false,
        }
    }

    #[test]
    fn a_new_window_starts_at_nothing_and_a_late_call_does_not_bring_the_old_one_back() {
        let counter = Counter::default();
        let before = [10, 10, 10, 20, 10, 20].map(|end| counter.add(&account(1, end), 1, 2));
        assert_eq!(before, [0, 1, 2, 0, 1, 2]);
    }

    #[test]
    fn callers_past_the_bound_share_one_count() {
        let counter = Counter::default();
        let before = [1, 2, 3, 4, 5, 6, 7, 1].map(|subject| counter.add(&account(subject, 10), 1, 9));
        assert_eq!(before, [0, 0, 0, 0, 0, 1, 2, 1]);
    }
}
