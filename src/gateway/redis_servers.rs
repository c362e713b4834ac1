//! Where Redis is: one server, a Redis Cluster, or the primary that Sentinel names.

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::sentinel::{Sentinel, SentinelNodeConnectionInfo};
use redis::{Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisResult, TlsMode};

use crate::base::config::is_loopback_host;

/// The library's errors could quote the password.
const UNREADABLE: &str =
    "it must be a URL like rediss://HOST, rediss://HOST,HOST for a cluster, or rediss+sentinel://HOST,HOST/NAME";

const SENTINEL_PORT: u16 = 26379;

/// It has no `Debug`, because it may hold passwords.
pub(super) enum RedisServers {
    /// One server, or some of those of a cluster.
    Direct(Vec<ConnectionInfo>),
    Sentinel {
        sentinels: Vec<ConnectionInfo>,
        primary: String,
        login: Box<SentinelNodeConnectionInfo>,
    },
}

#[derive(Clone)]
pub(super) enum RedisConnection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl RedisServers {
    pub(super) fn parse(url: &str, without_tls: bool) -> Result<Self, &'static str> {
        let servers = Self::read(url).ok_or(UNREADABLE)?;
        let (Self::Direct(all) | Self::Sentinel { sentinels: all, .. }) = &servers;
        let is_exposed =
            |server: &ConnectionInfo| matches!(server.addr(), ConnectionAddr::Tcp(host, _) if !is_loopback_host(host));
        if !without_tls && all.iter().any(is_exposed) {
            return Err("it needs rediss://, unless insecure_database_without_tls is set");
        }
        Ok(servers)
    }

    /// Sentinel is asked each time, so a new connection follows a failover.
    pub(super) async fn connect(&self) -> RedisResult<RedisConnection> {
        let client = match self {
            Self::Sentinel { sentinels, primary, login } => {
                Sentinel::build(sentinels.clone())?.async_master_for(primary, Some(login)).await?
            }
            Self::Direct(all) => match all.as_slice() {
                [one] => Client::open(one.clone())?,
                _ => return cluster(all).await,
            },
        };
        let config = redis::AsyncConnectionConfig::new().set_response_timeout(None).set_connection_timeout(None);
        let mut connection = client.get_multiplexed_async_connection_with_config(&config).await?;
        // A cloud's cluster has one address. An account that may not ask for INFO is taken to be on a single server.
        let info: RedisResult<String> = redis::cmd("INFO").arg("cluster").query_async(&mut connection).await;
        match self {
            Self::Direct(all) if info.is_ok_and(|info| info.contains("cluster_enabled:1")) => cluster(all).await,
            _ => Ok(RedisConnection::Single(connection)),
        }
    }

    fn read(url: &str) -> Option<Self> {
        let (scheme, rest) = url.split_once(':')?;
        if scheme.ends_with("unix") {
            return Some(Self::Direct(vec![url.into_connection_info().ok()?]));
        }
        let rest = rest.strip_prefix("//")?;
        let (authority, tail) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        match scheme.strip_suffix("+sentinel") {
            Some(scheme) => Self::read_sentinel(scheme, login, hosts, tail),
            None => {
                let one = |host| format!("{scheme}://{login}{host}{tail}").into_connection_info().ok();
                Some(Self::Direct(hosts.split(',').map(one).collect::<Option<_>>()?))
            }
        }
    }

    /// The tail is `/NAME[/DATABASE][?sentinel_password=..&sentinel_username=..]`. The login is the primary's.
    fn read_sentinel(scheme: &str, login: &str, hosts: &str, tail: &str) -> Option<Self> {
        let (path, query) = tail.split_once('?').unwrap_or((tail, ""));
        let path = path.strip_prefix('/')?;
        let (primary, database) = path.split_once('/').unwrap_or((path, "0"));
        let (mut user, mut password) = ("", "");
        for option in query.split_terminator('&') {
            match option.split_once('=')? {
                ("sentinel_username", value) => user = value,
                ("sentinel_password", value) => password = value,
                _ => return None,
            }
        }
        let sentinel = |host| {
            let mut url = url::Url::parse(&format!("{scheme}://{user}:{password}@{host}")).ok()?;
            url.set_port(url.port().or(Some(SENTINEL_PORT))).ok()?;
            url.as_str().into_connection_info().ok()
        };
        let like_primary = format!("{scheme}://{login}primary/{database}").into_connection_info().ok()?;
        let mut login =
            SentinelNodeConnectionInfo::default().set_redis_connection_info(like_primary.redis_settings().clone());
        if matches!(like_primary.addr(), ConnectionAddr::TcpTls { .. }) {
            login = login.set_tls_mode(TlsMode::Secure);
        }
        let sentinels = hosts.split(',').map(sentinel).collect::<Option<_>>()?;
        (!primary.is_empty()).then(|| Self::Sentinel { sentinels, primary: primary.into(), login: login.into() })
    }
}

async fn cluster(some_servers: &[ConnectionInfo]) -> RedisResult<RedisConnection> {
    let client =
        ClusterClient::builder(some_servers.to_vec()).retries(2).min_retry_wait(10).max_retry_wait(100).build()?;
    Ok(RedisConnection::Cluster(client.get_async_connection().await?))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn addresses(url: &str) -> Result<String, &'static str> {
        let (RedisServers::Direct(all) | RedisServers::Sentinel { sentinels: all, .. }) =
            RedisServers::parse(url, false)?;
        Ok(Vec::from_iter(all.iter().map(|server| server.addr().to_string())).join(" "))
    }

    #[test]
    fn every_host_is_read_and_each_remote_one_needs_tls() {
        assert_eq!(addresses("rediss://:a,b@one,two:7/0").unwrap(), "one:6379 two:7");
        assert_eq!(addresses("rediss+sentinel://u:p@one,two:7/main/2?sentinel_password=x").unwrap(), "one:26379 two:7");
        assert_eq!(addresses("redis+unix:///run/redis.sock").unwrap(), "/run/redis.sock");
        for exposed in ["redis://localhost,two", "redis+sentinel://localhost,two/main"] {
            assert!(addresses(exposed).unwrap_err().contains("insecure_"));
        }
        for wrong in ["rediss+sentinel://one", "rediss+sentinel://one/", "rediss+sentinel://one/a?b=c", "http://one"] {
            assert_eq!(addresses(wrong), Err(UNREADABLE), "{wrong}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_url_without_tls_reaches_a_remote_host(kind in "(\\+sentinel)?", rest in "[/?&=@:,%#a-cé]{0,16}") {
            prop_assert!(addresses(&format!("redis{kind}://a{rest}")).is_err(), "{rest}");
        }
    }
}
