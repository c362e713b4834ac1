//! Connections to a directory's servers: TLS, pooling, time-outs and failover.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ldap3::{Ldap as Connection, LdapError, LdapResult};
use native_tls::TlsConnector;
use tokio::net::TcpStream;
use zeroize::Zeroizing;

use super::settings::LdapSettings;
use super::wire::{self, ReplyLimit};
use crate::base::config::{Reach, Size, is_loopback_host};
use crate::base::text::{printable, quoted};
use crate::db::{Error, Result};
use crate::identity::directory::Trace;

const MOST_IDLE: usize = 8;
/// After all servers were found down, busy or silent, calls fail at once for this long, so that threads do not pile up.
const REST: Duration = Duration::from_secs(1);

/// Result codes that say "try another server".
const BUSY_OR_UNAVAILABLE: [u32; 2] = [51, 52];
pub(super) const INVALID_CREDENTIALS: u32 = 49;

/// What a connection is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    /// Bound as the service account.
    Reading,
    /// For people's binds. It never searches, so whom it was last bound as does not matter.
    Binding,
    /// A new connection, used once: a write that fails on an old one may or may not have happened.
    Writing,
}

pub(super) struct Servers {
    pub(super) name: String,
    pub(super) urls: Vec<String>,
    pub(super) timeout: Duration,
    pub(super) trace: Trace,
    /// By URL, if an organization has named them.
    pub(super) reach: HashMap<String, Reach>,
    pub(super) reply_limit: ReplyLimit,
    /// Why a reply was last refused. To ldap3 that is only a connection that has closed.
    refusal: Arc<Mutex<Option<String>>>,
    service: Option<(String, Zeroizing<String>)>,
    tls: TlsConnector,
    start_tls: Option<bool>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    idle: Vec<(Use, Connection)>,
    /// The server that answered last.
    preferred: usize,
    resting: Option<(Instant, String)>,
}

impl Servers {
    pub(super) fn new(name: &str, settings: &LdapSettings, trace: Trace) -> Result<Self> {
        let is_server = |text: &String| {
            url::Url::parse(text).is_ok_and(|url| {
                ["ldap", "ldaps"].contains(&url.scheme())
                    && url.has_host()
                    && url.username().is_empty()
                    && url.path().len() <= 1
            })
        };
        if settings.url.is_empty() || !settings.url.iter().all(is_server) {
            return Err(Error::Invalid("each url must be like ldaps://HOST or ldap://HOST:PORT".into()));
        }
        let service = match (&settings.bind_dn, settings.password.as_deref()) {
            (None, None) => None,
            (Some(dn), Some(password)) if !password.is_empty() => {
                Some((dn.clone(), Zeroizing::new(password.to_owned())))
            }
            _ => return Err(Error::Invalid("bind_dn and a password go together".into())),
        };
        if settings.start_tls && settings.insecure_without_tls {
            return Err(Error::Invalid("start_tls and insecure_without_tls contradict each other".into()));
        }
        Ok(Self {
            name: name.into(),
            urls: settings.url.clone(),
            timeout: settings.timeout.map_or(Duration::from_secs(5), |timeout| timeout.duration()),
            tls: connector(settings.ca_certificates.as_deref())
                .map_err(|error| Error::Invalid(format!("ca_certificates: {error}")))?,
            start_tls: (settings.start_tls || settings.insecure_without_tls).then_some(settings.start_tls),
            state: Mutex::default(),
            reach: HashMap::new(),
            reply_limit: ReplyLimit(settings.reply_size.unwrap_or(Size(64 << 20)), "reply_size"),
            refusal: Arc::default(),
            service,
            trace,
        })
    }

    /// Runs `work` on a connection, and again on each other server for as long as it fails.
    /// An `Err` from `work` is a failure of the connection; result codes are part of its value.
    pub(super) fn run<T, F>(
        self: &Arc<Self>,
        purpose: Use,
        work: impl Fn(Connection) -> F + Send + Sync + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, LdapError>> + Send,
    {
        let servers = self.clone();
        wait_for(async move { servers.with_failover(purpose, work).await })
    }

    async fn with_failover<T, F>(&self, purpose: Use, work: impl Fn(Connection) -> F) -> Result<T>
    where
        F: Future<Output = Result<T, LdapError>>,
    {
        let (mut idle, preferred) = self.take_turn(purpose)?;
        // An idle connection may have been closed meanwhile, so its failure says nothing about the server.
        if let Some(connection) = idle.take_if(|connection| !connection.is_closed()) {
            match work(connection.clone()).await {
                Ok(result) => return Ok(self.done(purpose, connection, preferred, result)),
                Err(_) => self.state().idle.clear(),
            }
        }
        let mut causes = Vec::new();
        let mut is_outage = true;
        for (index, url) in self.urls.iter().enumerate().cycle().skip(preferred).take(self.urls.len()) {
            match self.connect(url, purpose).await {
                Err(cause) => causes.push(format!("{url}: {cause}")),
                Ok(connection) => match work(connection.clone()).await {
                    Ok(result) => return Ok(self.done(purpose, connection, index, result)),
                    Err(error) if purpose == Use::Writing => {
                        self.state().resting = None;
                        return Err(self.unavailable(&format!("{url}: {}", self.explain(&error))));
                    }
                    Err(error) => {
                        // A server that hangs up may mind only this request, which must not fail those of others.
                        is_outage &= matches!(error, LdapError::Timeout { .. } | LdapError::LdapResult { .. });
                        causes.push(format!("{url}: {}", self.explain(&error)));
                    }
                },
            }
        }
        self.state().resting = is_outage.then(|| (Instant::now() + REST, causes.join("; ")));
        Err(self.unavailable(&causes.join("; ")))
    }

    /// After a rest, one caller tries again while the others go on failing at once.
    fn take_turn(&self, purpose: Use) -> Result<(Option<Connection>, usize)> {
        let mut state = self.state();
        match &mut state.resting {
            Some((until, cause)) if Instant::now() < *until => return Err(self.unavailable(cause)),
            // Each server may use up the time-out to connect, to bind and to answer.
            Some((until, _)) => {
                *until = Instant::now() + self.timeout * 3 * u32::try_from(self.urls.len()).unwrap_or(1)
            }
            None => {}
        }
        let idle = state.idle.iter().rposition(|(kept_for, _)| *kept_for == purpose).map(|at| state.idle.remove(at).1);
        Ok((idle, state.preferred))
    }

    fn done<T>(&self, purpose: Use, connection: Connection, server: usize, result: T) -> T {
        let mut state = self.state();
        if state.preferred != server {
            tracing::warn!(
                "the directory {} is now read from {}",
                self.name,
                self.urls.get(server).map_or("", String::as_str)
            );
            state.idle.clear();
        }
        state.preferred = server;
        state.resting = None;
        if purpose != Use::Writing && state.idle.len() < MOST_IDLE {
            state.idle.push((purpose, connection));
        }
        result
    }

    /// The error names the cause in words for an administrator.
    pub(super) async fn connect(&self, url: &str, purpose: Use) -> Result<Connection, String> {
        let start_tls = self.uses_start_tls(url);
        let opened = tokio::time::timeout(self.timeout, self.open(url, start_tls)).await;
        let mut connection = opened.map_err(LdapError::from).flatten().map_err(|error| match error {
            LdapError::LdapResult { result } => {
                format!("it refuses StartTLS ({}); use ldaps://, or give it a certificate", describe(&result))
            }
            other => explain(&other),
        })?;
        let protection = if start_tls {
            "StartTLS"
        } else if url.starts_with("ldaps") {
            "TLS"
        } else {
            "no TLS"
        };
        self.trace.note(|| format!("connected to {url}, with {protection}"));
        if let Some((dn, password)) = self.service.as_ref().filter(|_| purpose != Use::Binding) {
            let result = connection
                .with_timeout(self.timeout)
                .simple_bind(dn, password)
                .await
                .map_err(|error| self.explain(&error))?;
            match result.rc {
                0 => self.trace.note(|| format!("bound as {dn}")),
                34 | INVALID_CREDENTIALS => {
                    return Err(format!(
                        "the service account {} or its password is wrong ({})",
                        quoted(dn),
                        describe(&result)
                    ));
                }
                8 | 13 => return Err("it takes passwords only over TLS; use ldaps:// or --start-tls".into()),
                _ => return Err(format!("the service account cannot bind: {}", describe(&result))),
            }
        }
        Ok(connection)
    }

    async fn open(&self, text: &str, start_tls: bool) -> Result<Connection, LdapError> {
        let url = url::Url::parse(text)?;
        let is_ldaps = url.scheme() == "ldaps";
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let port = url.port().unwrap_or(if is_ldaps { 636 } else { 389 });
        let mut socket = match self.reach.get(text) {
            // So that the address that is checked is the one that is used.
            Some(reach) => TcpStream::connect(Reach::look_up(Some(*reach), host, port).await?.as_slice()).await?,
            None => TcpStream::connect((host, port)).await?,
        };
        let refusal = self.refusal.clone();
        let refused = move |cause| *refusal.lock().unwrap_or_else(PoisonError::into_inner) = Some(cause);
        if start_tls {
            wire::start_tls(&mut socket).await?;
        } else if !is_ldaps {
            return wire::attach(socket, self.reply_limit, refused).await;
        }
        let encrypted = tokio_native_tls::TlsConnector::from(self.tls.clone()).connect(host, socket).await?;
        wire::attach(encrypted, self.reply_limit, refused).await
    }

    fn explain(&self, error: &LdapError) -> String {
        let refusal = self.refusal.lock().unwrap_or_else(PoisonError::into_inner).take();
        refusal.filter(|_| is_hang_up(error)).unwrap_or_else(|| explain(error))
    }

    fn uses_start_tls(&self, url: &str) -> bool {
        let Ok(url) = url::Url::parse(url) else { return true };
        url.scheme() == "ldap" && self.start_tls.unwrap_or(!url.host_str().is_some_and(is_loopback_host))
    }

    pub(super) fn unavailable(&self, cause: &str) -> Error {
        Error::Unavailable(format!("the directory {} cannot be used: {}", self.name, printable(cause)))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Turns "busy" and "unavailable" into failures of the connection, so that another server is tried.
pub(super) fn answered(result: LdapResult) -> Result<LdapResult, LdapError> {
    if BUSY_OR_UNAVAILABLE.contains(&result.rc) { Err(LdapError::LdapResult { result }) } else { Ok(result) }
}

pub(super) fn describe(result: &LdapResult) -> String {
    printable(result.to_string().replace('\0', "").trim()).into_owned()
}

/// Runs a future on the LDAP thread, and blocks this one. That works on any thread, and a panic in ldap3 over a
/// malformed reply ends only the task.
pub(super) fn wait_for<T: Send + 'static>(future: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    static RUNTIME: LazyLock<std::io::Result<tokio::runtime::Runtime>> = LazyLock::new(|| {
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("ldap").enable_all().build()
    });
    let (sender, receiver) = std::sync::mpsc::channel();
    RUNTIME
        .as_ref()
        .map_err(|error| Error::Unavailable(error.to_string()))?
        .spawn(async move { drop(sender.send(future.await)) });
    receiver.recv().map_err(|_| Error::Unavailable("a directory sent a reply that is not LDAP".into()))?
}

fn connector(ca_certificates: Option<&str>) -> Result<TlsConnector, Box<dyn std::error::Error>> {
    let mut builder = TlsConnector::builder();
    builder.min_protocol_version(Some(native_tls::Protocol::Tlsv12)).disable_built_in_roots(ca_certificates.is_some());
    for certificate in
        ca_certificates.map(|pem| crate::base::pem::read_certificates(pem.as_bytes())).transpose()?.unwrap_or_default()
    {
        builder.add_root_certificate(native_tls::Certificate::from_der(&certificate.to_der()?)?);
    }
    Ok(builder.build()?)
}

fn is_hang_up(error: &LdapError) -> bool {
    matches!(error, LdapError::ResultRecv { .. } | LdapError::OpSend { .. } | LdapError::EndOfStream)
}

fn explain(error: &LdapError) -> String {
    let text = error.to_string();
    let hint = match error {
        LdapError::Timeout { .. } => return "it did not answer in time".into(),
        LdapError::NativeTLS { .. } if text.contains("mismatch") => {
            "its certificate is for another name than the one in the URL"
        }
        LdapError::NativeTLS { .. } if text.contains("expired") => "its certificate has expired",
        LdapError::NativeTLS { .. } if text.contains("verify failed") => {
            "its certificate is not trusted; name its CA with --ca-file"
        }
        LdapError::NativeTLS { .. } => "TLS did not start; is this the port for ldap://?",
        LdapError::Io { source } if source.kind() == std::io::ErrorKind::ConnectionRefused => "nothing listens there",
        _ if is_hang_up(error) => {
            return "it closed the connection; if it does so at once, is this the port for ldaps://?".into();
        }
        _ => return text,
    };
    format!("{hint} ({text})")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_leaves_this_machine_only_under_tls() {
        let upgrades = |url: &str, insecure: bool| {
            let settings = serde_json::json!({"preset": "openldap", "url": url, "base_dn": "dc=a", "insecure_without_tls": insecure});
            Servers::new("test", &serde_json::from_value(settings).unwrap(), Trace::default())
                .unwrap()
                .uses_start_tls(url)
        };
        assert!(upgrades("ldap://ldap.example", false) && upgrades("ldap://localhost.example", false));
        assert!(!upgrades("ldap://127.0.0.1", false) && !upgrades("ldap://ldap.example", true));
    }
}
