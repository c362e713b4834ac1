//! The backends of the operator's APIs and of those that an administrator has published, which an organization may
//! not call by any name.
//!
//! They trust what comes from the gateway, so a second route to one would pass none of its API's policies.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::{LazyLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use url::{Host, Url};

use super::Settings;
use super::reach::{is_local, without_translation};

/// After this long, one call looks the names up again. After twice as long, all calls wait for that.
const FRESH_FOR: Duration = Duration::from_secs(30);
/// DNS may give only some of a name's addresses at a time, and connections outlive its answers.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);
const LOOKUP_DEADLINE: Duration = Duration::from_secs(5);
const LOOKUPS_AT_ONCE: usize = 32;

pub(crate) const RESERVED: &str = "it is a backend of the operator's APIs, which only an administrator can allow";

/// One for the process, since every outgoing request of an organization asks it.
pub(crate) static OPERATOR_BACKENDS: LazyLock<Backends> = LazyLock::new(Backends::default);

/// A host and a port, in a form that is equal for all spellings.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Destination {
    machine: Machine,
    port: u16,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Machine {
    /// A server here may listen on all of this machine's addresses.
    This,
    Address(IpAddr),
    Name(String),
}

#[derive(Default)]
pub(crate) struct Backends {
    state: RwLock<State>,
    looking_up: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct State {
    named: HashMap<Destination, Entry>,
    /// The addresses of all entries.
    resolved: HashSet<Destination>,
    /// The names that have not been looked up yet.
    new: HashSet<Destination>,
    refreshed_at: Option<Instant>,
}

#[derive(Default)]
struct Entry {
    /// The names of the APIs that have it.
    holders: Vec<String>,
    /// Each with the time at which it was last seen.
    addresses: HashMap<Destination, Instant>,
}

/// Keeps organizations from one backend until it is dropped.
pub(crate) struct Reservation {
    backends: &'static Backends,
    backend: Destination,
    holder: String,
}

impl Destination {
    pub(crate) fn of_url(url: &str) -> Option<Self> {
        let url = Url::parse(url).ok()?;
        Some(Self::of_host(url.host_str()?, url.port_or_known_default()?))
    }

    pub(crate) fn of_host(host: &str, port: u16) -> Self {
        match Host::parse(host) {
            Ok(Host::Ipv4(address)) => Self::of_address(address.into(), port),
            Ok(Host::Ipv6(address)) => Self::of_address(address.into(), port),
            _ => Self::new(Machine::Name(host.trim_end_matches('.').to_lowercase()), port),
        }
    }

    pub(crate) fn of_address(address: IpAddr, port: u16) -> Self {
        let address = without_translation(address);
        Self::new(if is_local(address) { Machine::This } else { Machine::Address(address) }, port)
    }

    /// A web server usually has the same application on both of its ports.
    fn new(machine: Machine, port: u16) -> Self {
        Self { machine, port: if port == 443 { 80 } else { port } }
    }

    /// Empty for an address, and for a name that cannot be resolved.
    async fn look_up(&self) -> Vec<Self> {
        let Machine::Name(name) = &self.machine else { return Vec::new() };
        let found = tokio::net::lookup_host((name.as_str(), self.port)).await;
        found.into_iter().flatten().map(|address| Self::of_address(address.ip(), self.port)).collect()
    }
}

impl Backends {
    /// None if the operator shares that backend with organizations.
    pub(crate) fn reserve(&'static self, url: &str, api: &str, settings: &Settings) -> Option<Reservation> {
        let backend = Destination::of_url(url)?;
        let mut shared = settings.manager.insecure_shared_backends.iter().filter_map(|url| Destination::of_url(url));
        if shared.any(|shared| shared == backend) {
            return None;
        }
        let mut state = self.write();
        if !state.named.contains_key(&backend) && matches!(backend.machine, Machine::Name(_)) {
            state.new.insert(backend.clone());
        }
        state.named.entry(backend.clone()).or_default().holders.push(api.into());
        Some(Reservation { backends: self, backend, holder: api.into() })
    }

    /// Whether that API has reserved it under this very name, and no other has.
    pub(crate) fn is_only_of(&self, api: &str, destination: &Destination) -> bool {
        self.read().named.get(destination).is_some_and(|entry| entry.holders.iter().all(|holder| holder == api))
    }

    /// By the addresses that are known so far.
    pub(crate) fn has(&self, destination: &Destination) -> bool {
        let state = self.read();
        state.named.contains_key(destination) || state.resolved.contains(destination)
    }

    /// Looks up the names that are new, or all if that is due.
    pub(crate) async fn refresh(&self, now: Instant) {
        if self.read().is_fresh(now, FRESH_FOR) {
            return;
        }
        let _turn = match self.looking_up.try_lock() {
            Ok(turn) => turn,
            Err(_) if self.read().is_fresh(now, 2 * FRESH_FOR) => return,
            Err(_) => self.looking_up.lock().await,
        };
        let due = self.read().due(now);
        let lookups = stream::iter(due.clone()).map(|name| async move {
            let addresses = name.look_up().await;
            (name, addresses)
        });
        let found = lookups.buffer_unordered(LOOKUPS_AT_ONCE).take_until(tokio::time::sleep(LOOKUP_DEADLINE));
        let found = found.collect().await;
        self.write().learn(&due, found, now);
    }

    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn is_fresh(&self, now: Instant, period: Duration) -> bool {
        self.new.is_empty() && self.was_refreshed_within(period, now)
    }

    fn was_refreshed_within(&self, period: Duration, now: Instant) -> bool {
        self.refreshed_at.is_some_and(|at| now < at + period)
    }

    fn due(&self, now: Instant) -> Vec<Destination> {
        if self.was_refreshed_within(FRESH_FOR, now) {
            return self.new.iter().cloned().collect();
        }
        self.named.keys().cloned().collect()
    }

    /// A name that got no answer keeps the addresses that it had.
    fn learn(&mut self, asked: &[Destination], found: Vec<(Destination, Vec<Destination>)>, now: Instant) {
        for name in asked {
            self.new.remove(name);
        }
        for (name, addresses) in found.into_iter().filter(|(_, addresses)| !addresses.is_empty()) {
            if let Some(entry) = self.named.get_mut(&name) {
                entry.addresses.retain(|_, seen_at| now < *seen_at + REMEMBERED_FOR);
                entry.addresses.extend(addresses.into_iter().map(|address| (address, now)));
            }
        }
        if !self.was_refreshed_within(FRESH_FOR, now) {
            self.refreshed_at = Some(now);
        }
        self.gather();
    }

    fn gather(&mut self) {
        self.resolved = self.named.values().flat_map(|entry| entry.addresses.keys().cloned()).collect();
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let Self { backends, backend, holder } = self;
        let mut state = backends.write();
        let Some(entry) = state.named.get_mut(backend) else { return };
        if let Some(index) = entry.holders.iter().position(|other| other == holder) {
            entry.holders.swap_remove(index);
        }
        if entry.holders.is_empty() {
            state.named.remove(backend);
            state.new.remove(backend);
            state.gather();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(url: &str) -> Destination {
        Destination::of_url(url).unwrap()
    }

    /// Nothing is looked up or connected to.
    #[test]
    fn a_backend_is_the_same_in_any_spelling_and_on_both_ports_of_the_web() {
        for (one, other) in [
            ("http://Orders.invalid./a", "https://orders.invalid/b"),
            ("http://192.0.2.1:9000", "http://[::ffff:192.0.2.1]:9000"),
            ("http://0xc0000201:9000", "http://[64:ff9b::c000:201]:9000"),
            ("http://127.0.0.1:9000", "http://0.0.0.0:9000"),
            ("http://127.0.0.2:9000", "http://[::1]:9000"),
        ] {
            assert!(at(one) == at(other), "{one}");
        }
        assert!(at("http://192.0.2.1:9000") != at("http://192.0.2.1:9001"));
    }

    #[test]
    fn a_names_addresses_outlast_its_answers_and_end_with_its_last_api() {
        static BACKENDS: LazyLock<Backends> = LazyLock::new(Backends::default);
        let [name, old, new] = ["http://orders.invalid", "http://192.0.2.1", "http://192.0.2.2"].map(at);
        let [first, second] =
            [(); 2].map(|()| BACKENDS.reserve("http://orders.invalid", "o/a/1", &Settings::default()));
        let start = Instant::now();
        let answer = |addresses: &[&Destination], after| {
            let due = BACKENDS.read().due(start + after);
            let found = due.iter().map(|name| (name.clone(), addresses.iter().copied().cloned().collect()));
            BACKENDS.write().learn(&due, found.collect(), start + after);
            [&name, &old, &new].map(|destination| BACKENDS.has(destination))
        };
        assert_eq!(answer(&[&old], Duration::ZERO), [true, true, false]);
        assert_eq!(answer(&[&new], FRESH_FOR / 2), [true, true, false]);
        assert_eq!(answer(&[&new], FRESH_FOR), [true, true, true]);
        assert_eq!(answer(&[], 2 * REMEMBERED_FOR), [true, true, true]);
        assert_eq!(answer(&[&new], 3 * REMEMBERED_FOR), [true, false, true]);
        drop(first);
        assert!(BACKENDS.has(&new));
        drop(second);
        assert!(!BACKENDS.has(&new) && !BACKENDS.has(&name));
    }
}
