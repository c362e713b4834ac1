//! The connections of one process, and how those that have gone bad are replaced.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::time::Duration;

use diesel::r2d2::{self, ManageConnection, NopErrorHandler};

use super::deadline::Watch;
use super::{Connection, Error, Location, Result};

/// A database that takes longer than this over a trivial query is taken to be gone.
pub(super) const SILENCE: Duration = Duration::from_secs(3);

pub(super) struct Pool {
    location: Location,
    /// By [`Share`]. Each is made at its first use, so a command has only one.
    shares: [OnceLock<r2d2::Pool<Connector>>; 3],
    state: Arc<PoolState>,
}

/// Connections are kept apart by use, so that no slow directory or search takes those of a cancellation or a feed.
#[derive(Clone, Copy)]
pub(super) enum Share {
    General,
    UserWrites,
    Feeds,
}

/// By [`Share`].
const SIZES: [u32; 3] = [12, 6, 2];

#[derive(Default)]
struct PoolState {
    /// Only connections of this generation are used.
    generation: AtomicU64,
    /// How many connections have been found dead.
    lost: AtomicU64,
    /// The last attempt to connect has failed.
    is_unreachable: AtomicBool,
    watches: Mutex<Vec<Weak<Watch>>>,
}

pub(super) struct Connector {
    location: Location,
    state: Arc<PoolState>,
}

pub(super) struct Pooled {
    pub(super) conn: Connection,
    watch: Option<Arc<Watch>>,
    generation: u64,
}

/// For the metrics.
pub(crate) struct PoolUse {
    pub(crate) busy: u32,
    pub(crate) idle: u32,
    pub(crate) most: u32,
    pub(crate) lost: u64,
}

impl Pool {
    pub(super) fn new(location: Location) -> Self {
        Self { location, shares: Default::default(), state: Arc::default() }
    }

    /// No answer may take longer than `patience`.
    pub(super) fn get(
        &self,
        share: Share,
        wait: Duration,
        patience: Duration,
    ) -> Result<r2d2::PooledConnection<Connector>> {
        let pool = self.share(share);
        // During an outage, callers must not each wait in turn.
        let is_down = self.state.is_unreachable.load(Ordering::Acquire) && pool.state().connections == 0;
        let wait = if is_down { wait.min(Duration::from_millis(50)) } else { wait };
        let unreachable = |error| Error::Unavailable(format!("the database cannot be reached: {error}"));
        let pooled = pool.get_timeout(wait).map_err(unreachable)?;
        pooled.set_patience(patience);
        Ok(pooled)
    }

    /// Uses none of the present connections again, and gives those that are in use little time to answer.
    pub(super) fn replace_all(&self) {
        self.state.generation.fetch_add(1, Ordering::AcqRel);
        let watches = std::mem::take(&mut *self.state.watches.lock().unwrap_or_else(PoisonError::into_inner));
        watches.iter().filter_map(Weak::upgrade).for_each(|watch| watch.shorten_patience(SILENCE));
    }

    pub(super) fn generation(&self) -> u64 {
        self.state.generation.load(Ordering::Acquire)
    }

    pub(super) fn usage(&self) -> PoolUse {
        let states = Vec::from_iter(self.shares.iter().filter_map(OnceLock::get).map(r2d2::Pool::state));
        PoolUse {
            busy: states.iter().map(|state| state.connections.saturating_sub(state.idle_connections)).sum(),
            idle: states.iter().map(|state| state.idle_connections).sum(),
            most: SIZES.iter().sum(),
            lost: self.state.lost.load(Ordering::Acquire),
        }
    }

    /// Its connections are made in the background.
    fn share(&self, share: Share) -> &r2d2::Pool<Connector> {
        let [general, user_writes, feeds] = &self.shares;
        let (pool, size) = match share {
            Share::General => (general, SIZES[0]),
            Share::UserWrites => (user_writes, SIZES[1]),
            Share::Feeds => (feeds, SIZES[2]),
        };
        pool.get_or_init(|| {
            let builder =
                r2d2::Pool::builder().max_size(size).min_idle(Some(1)).error_handler(Box::new(NopErrorHandler));
            // Half of this is the longest pause between attempts to connect.
            let builder = builder.connection_timeout(Duration::from_secs(2));
            builder.build_unchecked(Connector { location: self.location.clone(), state: self.state.clone() })
        })
    }
}

impl Pooled {
    pub(super) fn set_patience(&self, patience: Duration) {
        if let Some(watch) = &self.watch {
            watch.set_patience(patience);
        }
    }

    pub(super) fn has_gone_silent(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.is_broken())
    }
}

impl ManageConnection for Connector {
    type Connection = Pooled;
    type Error = Error;

    fn connect(&self) -> Result<Pooled> {
        let generation = self.state.generation.load(Ordering::Acquire);
        let connected = self.location.connect_watched();
        self.state.is_unreachable.store(connected.is_err(), Ordering::Release);
        let (conn, watch) = connected?;
        let mut watches = self.state.watches.lock().unwrap_or_else(PoisonError::into_inner);
        watches.retain(|watch| watch.strong_count() > 0);
        watches.extend(watch.as_ref().map(Arc::downgrade));
        Ok(Pooled { conn, watch, generation })
    }

    /// Asks the server nothing, which would cost every transaction a round trip.
    fn is_valid(&self, pooled: &mut Pooled) -> Result<()> {
        if pooled.generation != self.state.generation.load(Ordering::Acquire) {
            return Err(Error::Unavailable("the connections are being replaced".into()));
        }
        let Connection::Postgres(conn) = &mut pooled.conn else { return Ok(()) };
        // This reads what the server has sent unasked: a last message, then the end of the stream. Behind a pooler it
        // also drops notifications that were meant for another client.
        for _ in 0..2 {
            if let Some(error) = conn.notifications_iter().find_map(Result::err) {
                self.state.lost.fetch_add(1, Ordering::AcqRel);
                return Err(error.into());
            }
        }
        Ok(())
    }

    fn has_broken(&self, pooled: &mut Pooled) -> bool {
        let is_broken = pooled.has_gone_silent() || self.location.has_broken(&mut pooled.conn);
        if is_broken {
            self.state.lost.fetch_add(1, Ordering::AcqRel);
        }
        is_broken
    }
}
