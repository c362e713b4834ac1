//! The counts that nodes share through Redis or Valkey.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use redis::{RedisResult, Script};

use super::redis_servers::{RedisConnection, RedisServers};
use crate::base::config::Settings;
use crate::db::{Error, Result};

const PATIENCE: Duration = Duration::from_secs(1);
/// How long a call waits for a new connection after a failure.
const WHILE_FAILING: Duration = Duration::from_millis(100);
/// After a failure, calls do not wait for it again until this has passed.
const REST: Duration = Duration::from_secs(2);

/// Takes the amount, the limit, the count that the node knows of, and the seconds to keep it. With that count, a Redis
/// that has lost its data goes on from where it was.
static ADD: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "local amount, before = tonumber(ARGV[1]), math.max(tonumber(redis.call('GET', KEYS[1]) or 0), tonumber(ARGV[3]))
        if before >= tonumber(ARGV[2]) then amount = 0 end
        if before + amount > 0 then redis.call('SET', KEYS[1], string.format('%.0f', before + amount), 'EX', ARGV[4]) end
        return before",
    )
});

/// Sentinels that do not answer are tried in turn, so this is longer than a call waits.
const TO_CONNECT: Duration = Duration::from_secs(5);

/// A primary that has been cut off goes on taking writes, so Sentinel is asked again this often.
const ASK_SENTINEL_EVERY: Duration = Duration::from_secs(10);

pub(crate) struct SharedCounts {
    servers: RedisServers,
    link: Arc<tokio::sync::Mutex<Link>>,
    is_failing: AtomicBool,
}

struct Link {
    connection: Option<RedisConnection>,
    /// None while the connection is good for ever.
    connect_at: Option<Instant>,
}

impl SharedCounts {
    /// None if the settings name no Redis. Nothing is connected to.
    pub(crate) fn of(settings: &Settings) -> Result<Option<Self>> {
        let Some(url) = &settings.redis else { return Ok(None) };
        let servers = RedisServers::parse(url, settings.insecure_database_without_tls)
            .map_err(|problem| Error::Invalid(format!("redis: {problem}")))?;
        let link = Link { connection: None, connect_at: Some(Instant::now()) };
        Ok(Some(Self { servers, link: Arc::new(link.into()), is_failing: false.into() }))
    }

    /// Runs the script of a count that changes nothing.
    pub(crate) fn ping(&self) -> Result<()> {
        let try_script = async { run_add(self.servers.connect().await?, "palisade:check", [0; 4]).await };
        let answer = actix_web::rt::System::new().block_on(within(TO_CONNECT, try_script));
        answer.map(drop).map_err(|error| Error::Unavailable(error.to_string()))
    }

    pub(super) fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    /// What was used before, or None if Redis is away.
    pub(super) async fn add(self: &Arc<Self>, key: &str, arguments: [u64; 4]) -> Option<u64> {
        let connection = self.connection().await?;
        let before = within(PATIENCE, run_add(connection, key, arguments)).await;
        if before.is_err()
            && let Ok(mut link) = self.link.try_lock()
        {
            *link = Link { connection: None, connect_at: Some(Instant::now() + REST) };
        }
        self.noted(before)
    }

    async fn connection(self: &Arc<Self>) -> Option<RedisConnection> {
        let found = async {
            let mut link = self.link.clone().lock_owned().await;
            if link.connect_at.take_if(|due| *due <= Instant::now()).is_none() {
                return link.connection.clone();
            }
            // Each in a task of its own, which goes on when this call gives up.
            let counts = self.clone();
            if link.connection.is_some() {
                tokio::spawn(async move {
                    let made = within(TO_CONNECT, counts.servers.connect()).await;
                    counts.keep(&mut *counts.link.lock().await, made);
                });
                return link.connection.clone();
            }
            // It holds the lock, so that other calls wait for it and do not go uncounted.
            let connecting = tokio::spawn(async move {
                counts.keep(&mut link, within(TO_CONNECT, counts.servers.connect()).await);
                link.connection.clone()
            });
            connecting.await.ok()?
        };
        let patience = if self.is_failing() { WHILE_FAILING } else { PATIENCE };
        tokio::time::timeout(patience, found).await.ok()?
    }

    fn keep(&self, link: &mut Link, made: RedisResult<RedisConnection>) {
        let is_sentinel = matches!(self.servers, RedisServers::Sentinel { .. });
        link.connect_at = Some(Instant::now() + REST);
        match made {
            Ok(connection) => {
                link.connection = Some(connection);
                link.connect_at = is_sentinel.then(|| Instant::now() + ASK_SENTINEL_EVERY);
            }
            Err(error) if link.connection.is_none() => _ = self.noted::<()>(Err(error)),
            // The primary may be well although its Sentinels are away.
            Err(_) => {}
        }
    }

    /// Logs when it starts to fail and when it recovers.
    fn noted<T>(&self, outcome: RedisResult<T>) -> Option<T> {
        match (&outcome, self.is_failing.swap(outcome.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::warn!("Redis fails, so this node counts its limits alone: {error}"),
            (Ok(_), true) => tracing::info!("Redis works again"),
            _ => {}
        }
        outcome.ok()
    }
}

async fn run_add(connection: RedisConnection, key: &str, arguments: [u64; 4]) -> RedisResult<u64> {
    let mut call = ADD.key(key);
    call.arg(&arguments[..]);
    match connection {
        RedisConnection::Single(mut connection) => call.invoke_async(&mut connection).await,
        RedisConnection::Cluster(mut connection) => call.invoke_async(&mut connection).await,
    }
}

async fn within<T>(patience: Duration, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    let late = |_| std::io::Error::new(std::io::ErrorKind::TimedOut, format!("no answer within {patience:?}"));
    tokio::time::timeout(patience, work).await.map_err(late)?
}
