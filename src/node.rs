//! Settings, clock, database and audit log: the one value that each part of the program is given.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::audit::{self, AuditEvent, Recorder};
use crate::base::clock::{Clock, Period, Timestamp};
use crate::base::config::Settings;
use crate::db::{self, Connection, Database, Error, Feed, Follower, Location, Result, WorkQueue};
use crate::keys::{self, SecretKey};

/// Says whether a database holds demo data or real data.
const PURPOSE: &str = "purpose";

/// How long the change feed remembers. A node that is further behind reloads everything.
const FEED_RETENTION: Period = Period::from_secs(3600);

/// One process's access to an installation. Clones share it.
#[derive(Clone)]
pub(crate) struct Node(Arc<Parts>);

struct Parts {
    settings: Settings,
    clock: Clock,
    database: Database,
    /// Other nodes can use the same database.
    is_shared: bool,
    /// Opens what is encrypted in the database.
    root_key: SecretKey,
    feed: Feed,
    recorder: Recorder,
    /// Reading and writing wait apart, so that a flood of one does not stall the other.
    reading: WorkQueue,
    writing: WorkQueue,
}

impl Node {
    /// Connects to the database, brings its schema up to date, and unlocks it.
    pub(crate) fn open(settings: Settings, clock: Clock) -> Result<Self> {
        let location = Location::of(&settings)?;
        let is_shared = matches!(location, Location::Postgres(_));
        let database = Database::open(location)?;
        let root_key = unlock(&database, &settings, clock.now())?;
        Ok(Self(Arc::new(Parts {
            feed: Feed::new(database.clone(), clock.clone(), settings.limits.database_outage),
            recorder: Recorder::default(),
            reading: WorkQueue::new(8, 1024),
            writing: WorkQueue::new(2, 256),
            settings,
            clock,
            database,
            is_shared,
            root_key,
        })))
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.0.clock.now()
    }

    pub(crate) fn root_key(&self) -> &SecretKey {
        &self.0.root_key
    }

    /// Its methods block, so an HTTP worker goes through a queue.
    pub(crate) fn database(&self) -> &Database {
        &self.0.database
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.0.is_shared
    }

    pub(crate) fn read_queue(&self) -> &WorkQueue {
        &self.0.reading
    }

    pub(crate) fn write_queue(&self) -> &WorkQueue {
        &self.0.writing
    }

    /// [`Database::read`] for an HTTP worker.
    pub(crate) async fn read_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = self.0.database.clone();
        self.0.reading.run(move || database.read(work)).await?
    }

    /// A transaction on rows that no follower keeps, so it does not wait for other writers.
    pub(crate) fn transaction<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.0.database.transaction(work)
    }

    /// [`Self::transaction`] for an HTTP worker.
    pub(crate) async fn transaction_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let node = self.clone();
        self.0.writing.run(move || node.transaction(work)).await?
    }

    /// Loads `follower`, and keeps it up to date for as long as it lives.
    pub(crate) fn follow(&self, follower: Arc<dyn Follower>) -> Result<()> {
        self.0.feed.subscribe(&follower)
    }

    /// Brings the in-memory copies up to date with what other processes wrote.
    pub(crate) fn catch_up(&self) -> Result<()> {
        self.0.feed.catch_up()
    }

    /// Fails if the in-memory copies can no longer be believed.
    pub(crate) fn check_fresh(&self) -> Result<()> {
        self.0.feed.check_fresh(self.now())
    }

    /// Queues an audit event that comes with no write.
    pub(crate) fn record(&self, event: AuditEvent) {
        self.0.recorder.record(event);
    }

    /// Stores the queued events.
    pub(crate) fn flush_audit(&self) -> Result<()> {
        self.0.recorder.flush(&self.0.database, self.now())
    }

    /// How often each action has been done and refused since the start, of those that come with no write.
    pub(crate) fn recorded(&self) -> BTreeMap<String, [u64; 2]> {
        self.0.recorder.totals()
    }

    /// Deletes audit events past their retention, and old entries of the change feed.
    pub(crate) fn purge(&self) -> Result<()> {
        let now = self.now();
        let oldest_kept = now - self.settings().audit.retention;
        while self.transaction(|conn| audit::purge(conn, oldest_kept))? {}
        self.0.feed.prune(now - FEED_RETENTION)
    }
}

/// Returns the root key. It refuses to mix demo data and real data.
fn unlock(database: &Database, settings: &Settings, now: Timestamp) -> Result<SecretKey> {
    let open = |conn: &mut Connection| {
        let wanted = if settings.demo { "demo" } else { "real" };
        match db::meta(conn, PURPOSE)? {
            None => db::set_meta(conn, PURPOSE, wanted)?,
            Some(found) if found == wanted => {}
            Some(found) => return Err(Error::Invalid(format!("this database holds {found} data; check --demo"))),
        }
        keys::unlock(conn, settings)
    };
    // Only a first start waits for the write lock.
    let is_new = database.read(|conn| db::meta(conn, PURPOSE))?.is_none();
    if is_new { database.write(now, |conn, _| open(conn)) } else { database.read(open) }
}
