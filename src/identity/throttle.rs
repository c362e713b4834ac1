//! Slowing down guessing, without letting a stranger lock an account.
//!
//! Counters are kept by login name, whether or not such an account exists, so they tell nothing about that.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::fold;
use crate::clock::{Period, Timestamp};
use crate::db::Result;
use crate::keys::{SecretKey, sha256};

/// One source guessing at one account.
const PAIR: Rule = Rule { free: 10, longest_wait: 900, forgiven_after: 900 };
/// Many sources guessing at one account. It holds back only sources that have lately failed themselves and from
/// which the owner has not signed in, so no stranger can keep the owner out.
const ACCOUNT: Rule = Rule { free: 30, longest_wait: 60, forgiven_after: 60 };
/// One source guessing at many accounts.
const SOURCE: Rule = Rule { free: 100, longest_wait: 60, forgiven_after: 10 };

/// Any sources guessing one account's code. They have its password, so no stranger can keep the owner out by it.
const CODE: Rule = Rule { free: 20, longest_wait: 900, forgiven_after: 900 };

/// How long a failure marks its source.
const LATELY: Period = Period::from_secs(900);
const SOURCES_PER_LOGIN: usize = 16;

/// After `free` failures, the wait starts at a second and doubles. Each quiet `forgiven_after` takes one failure back.
struct Rule {
    free: u32,
    longest_wait: u64,
    forgiven_after: u64,
}

#[derive(Clone, Copy, Default)]
struct Failures {
    count: u32,
    last: Timestamp,
}

pub(super) struct Throttle {
    logins: Cache<[u8; 32], Arc<async_lock::Mutex<Login>>>,
    /// By realm, so that what happens in one does not hold back another.
    sources: Cache<([u8; 32], IpAddr), Arc<Mutex<Failures>>>,
    /// Keys the hashes of remembered passwords. It never leaves this process.
    pub(super) key: SecretKey,
}

/// What is known about attempts with one login name. Its lock makes them take turns.
#[derive(Default)]
pub(super) struct Login {
    failures: Failures,
    wrong_codes: Failures,
    /// The newest last.
    by_source: Vec<(IpAddr, Failures)>,
    familiar: Vec<IpAddr>,
    pub(super) remembered: Option<super::sign_in::Remembered>,
}

impl Throttle {
    pub(super) fn new() -> Result<Self> {
        let logins = Cache::builder().max_capacity(100_000).eviction_policy(EvictionPolicy::lru()).build();
        let sources = Cache::builder().max_capacity(100_000).eviction_policy(EvictionPolicy::lru()).build();
        Ok(Self { logins, sources, key: SecretKey::random()? })
    }

    /// What is known about a login name, or how long to wait. A source that has to wait adds no names, so that it
    /// cannot push the counts of others out.
    pub(super) fn login(
        &self,
        realm: &str,
        login: &str,
        source: IpAddr,
        now: Timestamp,
    ) -> Result<Arc<async_lock::Mutex<Login>>, Period> {
        let key = sha256(format!("{realm}/{}", fold(login)).as_bytes());
        if let Some(known) = self.logins.get(&key) {
            return Ok(known);
        }
        self.wait(realm, &Login::default(), source, now)
            .map_or_else(|| Ok(self.logins.get_with(key, Arc::default)), Err)
    }

    /// How long this attempt has to wait, if at all.
    pub(super) fn wait(&self, realm: &str, login: &Login, source: IpAddr, now: Timestamp) -> Option<Period> {
        let source = network(source);
        let pair = login.by_source.iter().find(|(known, _)| *known == source);
        let mut until = pair.and_then(|(_, failures)| failures.blocked_until(&PAIR));
        if !login.familiar.contains(&source)
            && let Some(of_source) = self.sources.get(&(sha256(realm.as_bytes()), source))
        {
            let of_source = *of_source.lock().unwrap_or_else(PoisonError::into_inner);
            let of_account = login.failures.blocked_until(&ACCOUNT).filter(|_| now < of_source.last + LATELY);
            until = until.max(of_account).max(of_source.blocked_until(&SOURCE));
        }
        until = until.max(login.wrong_codes.blocked_until(&CODE).filter(|_| !login.familiar.contains(&source)));
        until.filter(|until| now < *until).map(|until| Period::from_secs(until.since(now).as_secs() + 1))
    }

    pub(super) fn failed(&self, realm: &str, login: &mut Login, source: IpAddr, now: Timestamp) {
        let source = network(source);
        login.failed_from(source, now);
        let of_source = self.sources.get_with((sha256(realm.as_bytes()), source), Arc::default);
        of_source.lock().unwrap_or_else(PoisonError::into_inner).add(&SOURCE, now);
    }
}

impl Login {
    fn failed_from(&mut self, source: IpAddr, now: Timestamp) {
        self.failures.add(&ACCOUNT, now);
        let known = self.by_source.iter().position(|(known, _)| *known == source);
        let mut failures = known.map(|at| self.by_source.remove(at).1).unwrap_or_default();
        failures.add(&PAIR, now);
        self.by_source.push((source, failures));
        // A familiar source is held back by this count alone, so it is the strangers that are forgotten.
        if self.by_source.len() > 2 * SOURCES_PER_LOGIN
            && let Some(oldest) = self.by_source.iter().position(|(known, _)| !self.familiar.contains(known))
        {
            self.by_source.remove(oldest);
        }
    }

    pub(super) fn code_was_wrong(&mut self, now: Timestamp) {
        self.wrong_codes.add(&CODE, now);
    }

    /// Takes one failure back, not all: a client must not clear the count of a guesser who shares its address.
    pub(super) fn succeeded(&mut self, source: IpAddr) {
        if let Some((_, failures)) = self.by_source.iter_mut().find(|(known, _)| *known == network(source)) {
            failures.count = failures.count.saturating_sub(1).min(PAIR.free - 1);
        }
        self.remember_source(source);
    }

    pub(super) fn remember_source(&mut self, source: IpAddr) {
        self.familiar.retain(|known| *known != network(source));
        self.familiar.insert(0, network(source));
        self.familiar.truncate(SOURCES_PER_LOGIN);
    }
}

impl Failures {
    fn add(&mut self, rule: &Rule, now: Timestamp) {
        let forgiven = u32::try_from(now.since(self.last).as_secs() / rule.forgiven_after).unwrap_or(u32::MAX);
        *self = Self { count: (self.count.saturating_sub(forgiven) + 1).min(rule.free + 16), last: now };
    }

    fn blocked_until(&self, rule: &Rule) -> Option<Timestamp> {
        let doublings = self.count.checked_sub(rule.free)?;
        Some(self.last + Period::from_secs((1 << doublings).min(rule.longest_wait)))
    }
}

/// One IPv6 customer has up to a /48.
fn network(source: IpAddr) -> IpAddr {
    match source.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 80 << 80).into()),
        v4 => v4,
    }
}
