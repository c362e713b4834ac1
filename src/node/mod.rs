//! Settings, clock, database and audit log: the one value that each part of the program is given.

mod freshness;
mod user_write;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use self::user_write::UserWrite;

use self::freshness::Condition;
use crate::audit::{self, AuditEvent, Recorder};
use crate::base::clock::{Clock, Period, Timestamp};
use crate::base::config::Settings;
use crate::db::{self, Connection, Database, Error, Feed, Follower, Location, Result, UserFeed, WorkQueue};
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
    /// Opens what is encrypted in the database.
    root_key: SecretKey,
    feed: Feed,
    user_feed: UserFeed,
    /// A user's write has been committed here, and the other nodes have not been woken.
    has_news: AtomicBool,
    condition: Condition,
    recorder: Recorder,
    queues: Queues,
}

/// Each kind of work waits apart, so that a flood of one stalls no other.
pub(crate) struct Queues {
    pub(crate) user_reads: WorkQueue,
    pub(crate) user_writes: WorkQueue,
    pub(crate) admin_reads: WorkQueue,
    /// These take turns with all others, on every node.
    pub(crate) admin_writes: WorkQueue,
}

impl Node {
    /// Connects to the database, brings its schema up to date, and unlocks it.
    pub(crate) fn open(settings: Settings, clock: Clock) -> Result<Self> {
        let database = Database::open(Location::of(&settings)?)?;
        let root_key = unlock(&database, &settings, clock.now())?;
        let recorder = Recorder::new(database.clone());
        // A process that was killed may have left some. A running server tries again.
        if let Err(error) = recorder.store_spooled(clock.now()) {
            tracing::debug!("spooled audit events are not stored yet: {error}");
        }
        Ok(Self(Arc::new(Parts {
            feed: Feed::new(database.clone(), clock.clone()),
            user_feed: UserFeed::new(database.clone(), clock.clone()),
            has_news: false.into(),
            condition: Condition::default(),
            recorder,
            queues: Queues {
                user_reads: WorkQueue::new(8, 1024).for_users(),
                user_writes: WorkQueue::new(10, 1024).for_users(),
                admin_reads: WorkQueue::new(3, 1024).with_deadline(),
                admin_writes: WorkQueue::new(2, 256).with_deadline(),
            },
            settings,
            clock,
            database,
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

    pub(crate) fn queues(&self) -> &Queues {
        &self.0.queues
    }

    pub(crate) fn feed(&self) -> &Feed {
        &self.0.feed
    }

    pub(crate) fn user_feed(&self) -> &UserFeed {
        &self.0.user_feed
    }

    pub(crate) fn recorder(&self) -> &Recorder {
        &self.0.recorder
    }

    /// [`Database::read`] for an HTTP worker.
    pub(crate) async fn read_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = self.0.database.clone();
        self.0.queues.user_reads.run(move || database.read(work)).await?
    }

    /// A transaction in the background, on rows that no follower keeps.
    pub(crate) fn transaction<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.0.database.transaction(work)
    }

    /// [`Database::write_for_user`] for an HTTP worker, on rows that no follower keeps.
    pub(crate) async fn transaction_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = self.0.database.clone();
        self.0.queues.user_writes.run(move || database.write_for_user(work)).await?
    }

    /// [`Database::statement`] for an HTTP worker.
    pub(crate) async fn statement_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = self.0.database.clone();
        self.0.queues.user_writes.run(move || database.statement(work)).await?
    }

    /// Loads `follower`, and keeps it up to date for as long as it lives.
    pub(crate) fn follow(&self, follower: Arc<dyn Follower>) -> Result<()> {
        self.0.user_feed.subscribe(&follower)?;
        self.0.feed.subscribe(&follower)
    }

    /// Brings the in-memory copies up to date with what other processes wrote.
    pub(crate) fn catch_up(&self) -> Result<()> {
        self.0.feed.catch_up()?;
        self.0.user_feed.catch_up()
    }

    pub(crate) fn note_news(&self) {
        self.0.has_news.store(true, Ordering::Release);
    }

    /// Wakes the other nodes if users have written here. PostgreSQL lets only one transaction with a NOTIFY commit at a
    /// time, so theirs have none.
    pub(crate) fn announce_news(&self) -> Result<()> {
        match self.0.has_news.swap(false, Ordering::AcqRel) {
            true => self.0.database.statement(db::notify_listeners),
            false => Ok(()),
        }
    }

    /// Queues an audit event that comes with no write.
    pub(crate) fn record(&self, event: AuditEvent) {
        self.0.recorder.record(event);
    }

    /// Stores the queued events.
    pub(crate) fn flush_audit(&self) -> Result<()> {
        self.0.recorder.flush(self.now())
    }

    /// Deletes audit events past their retention, and old entries of the change feed.
    pub(crate) fn purge(&self) -> Result<()> {
        let now = self.now();
        let oldest_kept = now - self.settings().audit.retention;
        while self.transaction(|conn| audit::purge(conn, oldest_kept))? {}
        self.0.user_feed.prune()?;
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
