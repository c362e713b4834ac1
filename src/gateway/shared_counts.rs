//! The counts that nodes share through Redis or Valkey.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, ConnectionAddr, RedisResult, Script};

use crate::base::config::{Settings, is_loopback_host};
use crate::db::{Error, Result};

const PATIENCE: Duration = Duration::from_secs(1);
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

pub(crate) struct SharedCounts {
    client: Client,
    /// Without a connection, the time from which to try again.
    link: tokio::sync::Mutex<Result<MultiplexedConnection, Instant>>,
    is_failing: AtomicBool,
}

impl SharedCounts {
    /// None if the settings name no Redis. Nothing is connected to.
    pub(crate) fn of(settings: &Settings) -> Result<Option<Self>> {
        let Some(url) = &settings.redis else { return Ok(None) };
        // The library's error could quote the password.
        let client = Client::open(url.as_str())
            .map_err(|_| Error::Invalid("redis: it must be a URL like rediss://HOST".into()))?;
        if matches!(client.get_connection_info().addr(), ConnectionAddr::Tcp(host, _) if !is_loopback_host(host))
            && !settings.insecure_database_without_tls
        {
            return Err(Error::Invalid(
                "redis: it needs rediss://, unless insecure_database_without_tls is set".into(),
            ));
        }
        Ok(Some(Self { client, link: Err(Instant::now()).into(), is_failing: false.into() }))
    }

    pub(crate) fn ping(&self) -> Result<()> {
        let answer = self
            .client
            .get_connection_with_timeout(PATIENCE * 5)
            .and_then(|mut conn| redis::cmd("PING").exec(&mut conn));
        answer.map_err(|error| Error::Unavailable(error.to_string()))
    }

    pub(super) fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    /// What was used before, or None if Redis is away.
    pub(super) async fn add(&self, key: &str, arguments: [u64; 4]) -> Option<u64> {
        let mut connection = self.connection().await?;
        let before = ADD.key(key).arg(&arguments[..]).invoke_async(&mut connection).await;
        if before.is_err() {
            *self.link.lock().await = Err(Instant::now() + REST);
        }
        self.noted(before)
    }

    async fn connection(&self) -> Option<MultiplexedConnection> {
        let mut link = self.link.lock().await;
        if link.as_ref().is_err_and(|from| *from <= Instant::now()) {
            let config = AsyncConnectionConfig::new()
                .set_connection_timeout(Some(PATIENCE))
                .set_response_timeout(Some(PATIENCE));
            let made = self.client.get_multiplexed_async_connection_with_config(&config).await;
            *link = made.map_err(|error| self.noted::<()>(Err(error))).map_err(|_| Instant::now() + REST);
        }
        link.as_ref().ok().cloned()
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
