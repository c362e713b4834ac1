//! The handle on an installation's data, shared by every endpoint.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use super::credential::{self, CredentialHandler};
use super::directory::{Directory, Journal, Sightings};
use super::profile_cache::ProfileCache;
use super::throttle::Throttle;
use super::{Reader, Writer, bootstrap};
use crate::audit::{self, Actor, AuditEvent, Recorder};
use crate::base::clock::{Clock, Period};
use crate::base::config::{Overrides, Settings};
use crate::db::{Change, Connection, Database, Error, Feed, Follower, Location, Result, WorkQueue};
use crate::keys::SecretKey;

/// The identity data of one installation. Clones share it, and any thread may use it.
///
/// Its methods block. What is written through it reaches running servers within a second.
#[derive(Clone)]
pub struct IdentityManager(pub(super) Arc<Shared>);

pub(super) struct Shared {
    settings: Settings,
    clock: Clock,
    pub(super) database: Database,
    feed: Feed,
    root_key: SecretKey,
    recorder: Recorder,
    handlers: RwLock<HashMap<String, Arc<dyn CredentialHandler>>>,
    pub(super) profiles: Arc<ProfileCache>,
    pub(super) throttle: Arc<Throttle>,
    /// The directories in use, with their connections, by their stored settings.
    pub(super) directories: moka::sync::Cache<String, Arc<Directory>>,
    pub(super) sightings: Sightings,
    /// Hashing, reading and writing wait apart, so that a flood of one does not stall the others.
    pub(super) hashing: WorkQueue,
    reading: WorkQueue,
    writing: WorkQueue,
}

impl IdentityManager {
    /// Opens the installation in `home`, with the settings of its `palisade.toml` and of the `PALISADE_` variables.
    /// If there is none, it is made.
    pub fn open(home: impl AsRef<Path>) -> Result<Self> {
        let settings = Settings::load(home.as_ref(), &Overrides::from_environment()).map_err(Error::Invalid)?;
        Self::with_settings(settings, Clock::default())
    }

    /// Adds a kind of credential. The name of a kind that is already there is refused.
    pub fn register(&self, handler: impl CredentialHandler + 'static) -> Result<()> {
        super::check_id("credential type", handler.kind())?;
        let mut handlers = self.0.handlers.write().unwrap_or_else(PoisonError::into_inner);
        if handlers.contains_key(handler.kind()) {
            return Err(Error::Conflict(format!("there is already a handler for {}", handler.kind())));
        }
        handlers.insert(handler.kind().to_owned(), Arc::new(handler));
        Ok(())
    }

    /// Runs `work` on one consistent view of the data.
    pub fn read<T, E: From<Error>>(&self, work: impl FnOnce(&mut Reader) -> Result<T, E>) -> Result<T, E> {
        let result = self.0.database.read(|conn| work(&mut Reader::new(self, conn)));
        if self.0.sightings.is_full() {
            self.0.sightings.flush(&self.0.database, self.now())?;
        }
        result
    }

    /// Runs `work` while no other write runs. If it returns `Ok`, its changes are committed together with their
    /// audit events, which name `actor`. Otherwise nothing is, and changes to a directory are reversed.
    pub fn write<T, E: From<Error>>(
        &self,
        actor: &str,
        work: impl FnOnce(&mut Writer) -> Result<T, E>,
    ) -> Result<T, E> {
        self.write_as(&Actor::local(actor), work)
    }

    pub(crate) fn with_settings(settings: Settings, clock: Clock) -> Result<Self> {
        let location = Location::of(&settings)?;
        let (is_shared, database) = (matches!(location, Location::Postgres(_)), Database::open(location)?);
        let root_key = bootstrap::unlock(&database, &settings, clock.now())?;
        let manager = Self(Arc::new(Shared {
            feed: Feed::new(database.clone(), clock.clone(), settings.limits.database_outage),
            recorder: Recorder::default(),
            handlers: RwLock::new(credential::built_in().map(|handler| (handler.kind().into(), handler)).into()),
            profiles: Arc::default(),
            throttle: Throttle::new(root_key.clone(), is_shared)?.into(),
            directories: moka::sync::Cache::builder().max_capacity(1000).time_to_idle(Duration::from_secs(600)).build(),
            sightings: Sightings::default(),
            hashing: WorkQueue::new(settings.workers, 64 * settings.workers),
            reading: WorkQueue::new(8, 1024),
            writing: WorkQueue::new(2, 256),
            settings,
            clock,
            database,
            root_key,
        }));
        manager.follow(manager.0.profiles.clone())?;
        manager.follow(manager.0.throttle.clone())?;
        bootstrap::ensure_default_realm(&manager)?;
        Ok(manager)
    }

    pub(crate) fn write_as<T, E: From<Error>>(
        &self,
        actor: &Actor,
        work: impl FnOnce(&mut Writer) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut outside = Journal::default();
        let result = self.0.database.write(self.now(), |conn, changes| {
            let mut store = Writer::new(Reader::new(self, conn), changes, actor, &mut outside);
            let result = work(&mut store)?;
            outside.finish()?;
            Ok::<T, E>(result)
        });
        let result = result.inspect_err(|_| outside.reverse())?;
        // So that this process acts on the change before anyone is told of it. The write stands either way.
        if let Err(error) = self.catch_up() {
            tracing::warn!("a change was stored but cannot be read back yet: {error}");
        }
        Ok(result)
    }

    /// [`Self::read`] for an HTTP worker.
    pub(crate) async fn read_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let manager = self.clone();
        self.0.reading.run(move || manager.read(work)).await?
    }

    /// Runs a job that writes, for an HTTP worker.
    pub(crate) async fn change_later<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let manager = self.clone();
        self.0.writing.run(move || job(&manager)).await?
    }

    /// A transaction on rows that no follower keeps, so it does not wait for other writers.
    pub(crate) fn transaction<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.0.database.transaction(work)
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

    /// Queues an event that comes with no write.
    pub(crate) fn record(&self, event: AuditEvent) {
        self.0.recorder.record(event);
    }

    /// Stores the queued events, and what has been seen in directories.
    pub(crate) fn flush_audit(&self) -> Result<()> {
        self.0.sightings.flush(&self.0.database, self.now())?;
        self.0.recorder.flush(&self.0.database, self.now())
    }

    /// Tells the other nodes of the sign-ins that have been tried here. After a failure, `unsent` has them.
    pub(crate) fn share_attempts(&self, unsent: &mut Option<Change>) -> Result<()> {
        let news = unsent.take().map_or_else(|| self.0.throttle.news(), |kept| Ok(Some(kept)))?;
        let Some(news) = news else { return Ok(()) };
        let sent = self.0.database.write(self.now(), |_, changes| {
            changes.push(news.clone());
            Ok(())
        });
        sent.inspect_err(|_| *unsent = Some(news))
    }

    /// How often each action has been done and refused since the start, of those that come with no write.
    pub(crate) fn recorded(&self) -> std::collections::BTreeMap<String, [u64; 2]> {
        self.0.recorder.totals()
    }

    /// Deletes audit events past their retention, and old entries of the change feed.
    pub(crate) fn purge(&self) -> Result<()> {
        let now = self.now();
        while self.0.database.transaction(|conn| audit::purge(conn, now - self.settings().audit.retention))? {}
        self.0.feed.prune(now - Period::from_secs(3600))
    }

    pub(super) fn handler(&self, kind: &str) -> Result<Arc<dyn CredentialHandler>> {
        let handlers = self.0.handlers.read().unwrap_or_else(PoisonError::into_inner);
        handlers.get(kind).cloned().ok_or_else(|| {
            let mut known: Vec<&str> = handlers.keys().map(String::as_str).collect();
            known.sort_unstable();
            Error::Invalid(format!(
                "the credential type {} is none of {}",
                crate::base::text::quoted(kind),
                known.join(", ")
            ))
        })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(crate) fn root_key(&self) -> &SecretKey {
        &self.0.root_key
    }

    pub(crate) fn now(&self) -> crate::base::clock::Timestamp {
        self.0.clock.now()
    }
}

/// A command has no background work that would store what it has seen.
impl Drop for Shared {
    fn drop(&mut self) {
        if let Err(error) = self.sightings.flush(&self.database, self.clock.now()) {
            tracing::warn!("the states that were seen in directories are not stored: {error}");
        }
    }
}
