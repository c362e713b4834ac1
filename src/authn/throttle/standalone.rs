//! The throttle of one list of users that belongs to no realm.
//!
//! Such a list may take `Kim` and `kim` for one user or for two. So strangers' failures count together for all
//! spellings, and a success counts only for the exact name, from that source.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use async_lock::{Mutex, MutexGuardArc};
use moka::sync::Cache;

use super::{Failures, LoginAttempts, MOST_COUNTS, PAIR, Throttle, network, newest};
use crate::authn::FailureFloor;
use crate::base::clock::{Period, Timestamp};
use crate::db::{AttemptOutcome, Error, Result, WorkQueue};
use crate::keys::{SecretKey, same};

/// How long a check waits behind others of its login, which may be at a directory that hangs.
const LONGEST_TURN: Duration = Duration::from_secs(5);
/// A source is charged only when a check has ended, so this many can pass each time that it need not wait.
const GUESSES_AT_ONCE: usize = 16;
/// Successes take back one failure in this time, so that a busy client does little for a guesser at its address.
const FORGIVES_EVERY: Period = Period::from_secs(60);

pub(crate) struct StandaloneThrottle {
    strangers: Throttle,
    guesses: WorkQueue,
    /// By a digest of the exact name and the source.
    familiar: LazyLock<Cache<[u8; 32], Arc<Mutex<Familiar>>>>,
}

/// A name that has signed in from a source. Its lock makes guesses take turns.
#[derive(Default)]
struct Familiar {
    last_right: Option<[u8; 32]>,
    failures: Failures,
    forgiven_at: Timestamp,
}

#[derive(Clone, Copy)]
struct Attempt {
    /// Keyed digests: of the name with the source, and of the password.
    pair: [u8; 32],
    password: [u8; 32],
    source: IpAddr,
    now: Timestamp,
}

impl StandaloneThrottle {
    pub(crate) fn new() -> Result<Arc<Self>> {
        let strangers = Throttle::new(SecretKey::random()?)?;
        let guesses = WorkQueue::new(GUESSES_AT_ONCE, 1024);
        Ok(Arc::new(Self { strangers, guesses, familiar: LazyLock::new(|| newest(MOST_COUNTS)) }))
    }

    /// Throttles the check of a password. None if it is wrong, or was not checked.
    pub(crate) async fn around<T: 'static>(
        self: &Arc<Self>,
        name: &str,
        password: &str,
        source: IpAddr,
        now: Timestamp,
        check: impl Future<Output = Result<Option<T>>> + 'static,
    ) -> Result<Option<T>> {
        let key = &self.strangers.key;
        let pair = key.mac(&[name.as_bytes(), network(source).to_string().as_bytes()]);
        let attempt = Attempt { pair, password: key.mac(&[password.as_bytes()]), source, now };
        if let Some(familiar) = self.familiar.get(&pair) {
            return attempt.again(&familiar, check).await;
        }
        // Directories take a name with more spaces too.
        let name = Vec::from_iter(name.split_whitespace()).join(" ");
        let Ok(login) = self.strangers.login("", &name, source, now) else { return Ok(None) };
        let login = turn(&login).await?;
        // It may have signed in while this call waited.
        let Some(familiar) = self.familiar.get(&pair) else { return self.clone().first(login, attempt, check).await };
        drop(login);
        attempt.again(&familiar, check).await
    }

    async fn first<T: 'static>(
        self: Arc<Self>,
        mut login: MutexGuardArc<LoginAttempts>,
        Attempt { pair, password, source, now }: Attempt,
        check: impl Future<Output = Result<Option<T>>> + 'static,
    ) -> Result<Option<T>> {
        let mut is_held_back = || self.strangers.wait("", &mut login, source, now).is_some();
        if is_held_back() {
            return Ok(None);
        }
        let place = self.guesses.enter().await?;
        if is_held_back() {
            return Ok(None);
        }
        to_the_end(async move {
            let floor = FailureFloor::start();
            let found = check.await?;
            if found.is_some() {
                self.familiar
                    .insert(pair, Arc::new(Familiar { last_right: Some(password), ..Familiar::default() }.into()));
                return Ok(found);
            }
            self.strangers.count("", &mut login, source, now, AttemptOutcome::Failed);
            drop(place);
            // With the lock held, or the next in line could tell how long the check took.
            floor.wait().await;
            Ok(None)
        })
        .await
    }
}

impl Attempt {
    async fn again<T: 'static>(
        self,
        familiar: &Arc<Mutex<Familiar>>,
        check: impl Future<Output = Result<Option<T>>> + 'static,
    ) -> Result<Option<T>> {
        let mut state = turn(familiar).await?;
        let now = self.now;
        if state.failures.blocked_until(&PAIR).is_some_and(|until| now < until) {
            return Ok(None);
        }
        if state.last_right.is_some_and(|right| same(&right, &self.password)) {
            // Calls with the password that was right the last time need not take turns.
            drop(state);
            let found = check.await?;
            let mut state = familiar.lock().await;
            if found.is_some() {
                state.forgive(now);
            } else if state.last_right.take_if(|right| same(right, &self.password)).is_some() {
                // Once, however many calls were under way when the password was changed.
                state.failures.add(&PAIR, now);
            }
            return Ok(found);
        }
        to_the_end(async move {
            let floor = FailureFloor::start();
            let found = check.await;
            match found {
                Ok(Some(_)) => state.last_right = Some(self.password),
                Ok(None) => {
                    state.failures.add(&PAIR, now);
                    // With the lock held, or the next in line could tell how long the check took.
                    floor.wait().await;
                }
                // That the lock was held has told other callers that this guess is not the last right password. With
                // that gone, the rest of an outage tells nothing and costs nothing.
                Err(_) => {
                    if state.last_right.take().is_some() {
                        state.failures.add(&PAIR, now);
                    }
                }
            }
            found
        })
        .await
    }
}

impl Familiar {
    fn forgive(&mut self, now: Timestamp) {
        if self.failures.count > 0 && now >= self.forgiven_at + FORGIVES_EVERY {
            self.failures.take_one_back();
            self.forgiven_at = now;
        }
    }
}

async fn turn<T>(lock: &Arc<Mutex<T>>) -> Result<MutexGuardArc<T>> {
    tokio::time::timeout(LONGEST_TURN, lock.lock_arc()).await.map_err(|_| Error::Busy)
}

/// Goes on if the caller hangs up, so that a guess is counted even then.
async fn to_the_end<T: 'static>(guess: impl Future<Output = Result<T>> + 'static) -> Result<T> {
    actix_web::rt::spawn(guess).await.map_err(|_| Error::Busy)?
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::rc::Rc;

    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::super::{ACCOUNT, SOURCE};
    use super::*;

    /// Users who all have the passwords `right` and `right too`.
    struct Users {
        throttle: Arc<StandaloneThrottle>,
        server: Rc<Server>,
        now: Cell<Timestamp>,
        source: Cell<u8>,
    }

    #[derive(Default)]
    struct Server {
        running: Cell<usize>,
        most_at_once: Cell<usize>,
        checked: Cell<usize>,
        is_down: Cell<bool>,
        has_new_passwords: Cell<bool>,
    }

    impl Users {
        fn new() -> Self {
            let (server, now, source) = Default::default();
            Self { throttle: StandaloneThrottle::new().unwrap(), server, now, source }
        }

        async fn admit(&self, name: &str, password: &'static str) -> bool {
            let server = self.server.clone();
            let check = async move {
                server.running.update(|now| now + 1);
                server.most_at_once.update(|most| most.max(server.running.get()));
                server.checked.update(|checked| checked + 1);
                tokio::task::yield_now().await;
                server.running.update(|now| now - 1);
                let is_right = password.starts_with(if server.has_new_passwords.get() { "new" } else { "right" });
                if server.is_down.get() { Err(Error::Busy) } else { Ok(is_right.then_some(())) }
            };
            let source = [192, 0, 2, self.source.get()].into();
            matches!(self.throttle.around(name, password, source, self.now.get(), check).await, Ok(Some(())))
        }
    }

    #[actix_web::test]
    async fn the_right_password_is_checked_in_parallel_and_guesses_in_turn() {
        let users = Users::new();
        for (name, password, count, at_once) in
            [("kim", "right", 1, 1), ("kim", "right", 20, 20), ("kim", "wrong", 20, 1), ("lee", "wrong", 20, 1)]
        {
            join_all((0..count).map(|_| users.admit(name, password))).await;
            assert_eq!(users.server.most_at_once.take(), at_once, "{password}");
            assert_eq!(users.server.checked.take(), if password == "right" { count } else { PAIR.free as usize });
        }
    }

    #[actix_web::test]
    async fn a_guess_counts_even_if_its_caller_hangs_up() {
        for is_familiar in [false, true] {
            let users = Users::new();
            assert!(!is_familiar || users.admit("kim", "right").await);
            for _ in 0..PAIR.free / 2 {
                assert!(users.admit("kim", "wrong").now_or_never().is_none() && !users.admit("kim", "wrong").await);
            }
            assert!(!users.admit("kim", "right").await);
        }
    }

    #[actix_web::test]
    async fn signing_in_under_a_like_name_buys_no_guess() {
        let users = Users::new();
        for source in 0..10 {
            users.source.set(source);
            for _ in 0..20 {
                assert!(users.admit("Kim", "right").await && !users.admit("kim", "wrong").await);
            }
        }
        // Once the account's failures are used up, each new source has one guess.
        assert_eq!(users.server.checked.get() - 200, ACCOUNT.free as usize + 7);
    }

    #[actix_web::test]
    async fn guesses_at_many_names_at_once_are_held_back_too() {
        let (users, names) = (Users::new(), Vec::from_iter((0..500).map(|number| number.to_string())));
        join_all(names.iter().map(|name| users.admit(name, "wrong"))).await;
        assert!(users.server.checked.get() <= SOURCE.free as usize + GUESSES_AT_ONCE);
    }

    #[actix_web::test]
    async fn a_busy_client_takes_back_one_failure_a_minute() {
        for (pause, is_admitted) in [(0, false), (60, true)] {
            let users = Users::new();
            for _ in 0..20 {
                users.now.update(|now| now + Period::from_secs(pause));
                users.admit("kim", "right").await;
                users.admit("kim", "wrong").await;
            }
            assert_eq!(users.admit("kim", "right").await, is_admitted);
        }
    }

    #[actix_web::test]
    async fn an_outage_and_a_new_password_cost_one_failure_each() {
        let users = Users::new();
        assert!(users.admit("kim", "right").await);
        users.server.is_down.set(true);
        join_all((0..30).map(|_| users.admit("kim", "right too"))).await;
        users.server.is_down.set(false);
        assert!(users.admit("kim", "right too").await);
        users.server.has_new_passwords.set(true);
        join_all((0..30).map(|_| users.admit("kim", "right too"))).await;
        assert!(users.admit("kim", "new").await);
        users.server.checked.take();
        join_all((0..30).map(|_| users.admit("kim", "wrong"))).await;
        assert_eq!(users.server.checked.get(), PAIR.free as usize - 2);
    }
}
