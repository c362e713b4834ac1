//! A JWK set that a policy follows. A call that the keys in hand can verify never waits for the set's server.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use crate::base::clock::{Period, Timestamp};
use crate::base::config::Settings;
use crate::base::fetch::Fetch;
use crate::federation::TrustedIssuer;
use crate::gateway::Call;
use crate::keys::PublicKey;

/// A set is fetched again when it is this old, or sooner for a token that none of its keys has signed.
const FRESH_FOR: Period = Period::from_secs(300);
/// Between the end of one fetch and the start of the next.
const PAUSE: Period = Period::from_secs(10);
/// While it cannot be fetched, a set is used for this long.
const USABLE_FOR: Period = Period::from_secs(3600);
/// A badly signed token is tried with each.
const MOST_KEYS: usize = 20;

pub(super) type Keys = Arc<Vec<PublicKey>>;

pub(super) struct KeySet {
    url: String,
    /// The one key that counts.
    id: Option<String>,
    /// An administrator has published the policy that names it.
    is_approved: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    keys: Keys,
    got_at: Timestamp,
    tried_at: Timestamp,
    /// Its sender is dropped when the fetch has ended, in whatever way.
    last_fetch: Option<watch::Receiver<()>>,
}

impl KeySet {
    pub(super) fn new(url: String, id: Option<String>, is_approved: bool) -> Arc<Self> {
        Arc::new(Self { url, id, is_approved, state: Mutex::default() })
    }

    /// The keys in hand, at once. Old ones are replaced in the background.
    pub(super) fn held(self: &Arc<Self>, call: &Call) -> Option<Keys> {
        let now = call.now();
        let mut state = self.state();
        if now >= state.got_at + FRESH_FOR {
            self.fetch_if_due(&mut state, call);
        }
        state.usable(now)
    }

    /// The keys after a fetch, unless one has just been made. All who ask meanwhile share it.
    pub(super) async fn newest(self: &Arc<Self>, call: &Call) -> Option<Keys> {
        let running = self.fetch_if_due(&mut self.state(), call);
        if let Some(mut fetch) = running {
            fetch.changed().await.ok();
        }
        self.state().usable(call.now())
    }

    /// Returns the fetch that is under way. It is a task of its own, so a caller who hangs up does not end it.
    fn fetch_if_due(self: &Arc<Self>, state: &mut State, call: &Call) -> Option<watch::Receiver<()>> {
        if let Some(running) = state.last_fetch.as_ref().filter(|fetch| fetch.has_changed().is_ok()) {
            return Some(running.clone());
        }
        if call.now() < state.tried_at + PAUSE {
            return None;
        }
        let (running, fetch) = watch::channel(());
        let set = self.clone();
        let gateway = call.gateway.clone();
        let api = call.route.api.clone();
        let is_limited = call.organization().is_some();
        actix_web::rt::spawn(async move {
            let fetched = set.fetch(gateway.settings(), is_limited).await;
            if let Err(problem) = &fetched {
                tracing::warn!("the keys for {} were not fetched: {problem}", api.name);
            }
            set.state().note(fetched.ok(), gateway.services.node.now());
            drop(running);
        });
        state.last_fetch = Some(fetch.clone());
        Some(fetch)
    }

    async fn fetch(&self, settings: &Settings, is_limited: bool) -> Result<Keys, String> {
        let ca_file = settings.gateway_ca_file();
        let fetch = Fetch {
            ca_file: ca_file.as_deref(),
            limits: settings.limits,
            patience: settings.gateway.connect_timeout.duration(),
            limited_by: is_limited.then_some(settings),
            is_approved: self.is_approved,
        };
        let file = fetch.get(&self.url).await?;
        let listed = TrustedIssuer::first_keys_in_jwks(&file, self.id.as_deref(), MOST_KEYS)?;
        let keys = listed.iter().filter_map(|pem| PublicKey::from_pem(pem, settings.insecure_allow_sha1).ok());
        Ok(Arc::new(keys.collect()))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn usable(&self, now: Timestamp) -> Option<Keys> {
        (now < self.got_at + USABLE_FOR).then(|| self.keys.clone())
    }

    fn note(&mut self, fetched: Option<Keys>, now: Timestamp) {
        self.tried_at = now;
        if let Some(keys) = fetched {
            self.keys = keys;
            self.got_at = now;
        }
    }
}
