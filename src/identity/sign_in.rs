//! Signing in: throttling, the short memory of verified passwords, and the audit event.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use openssl::x509::X509Ref;

use super::credential::{Checked, Presented, X509};
use super::throttle::Login;
use super::{Credential, IdentityManager, Profile};
use crate::audit::Actor;
use crate::base::clock::{Period, Timestamp};
use crate::db::{Outcome, Result};
use crate::keys::{fingerprint, same, to_pem};

/// SOAP clients send the password with every request. Within this time it is not hashed again.
const REMEMBERED_FOR: Period = Period::from_secs(60);

/// A failure is answered no sooner than this, which hides how long an imported hash or a directory took.
const SHORTEST_FAILURE: Duration = Duration::from_millis(if cfg!(test) { 0 } else { 250 });

/// The result of checking credentials.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum SignIn {
    /// The credentials are right, and the account may sign in.
    Valid(Arc<Profile>),
    /// A credential is wrong or missing, or there is no such account. Which of these is not told.
    Invalid,
    /// The credentials are right, but one of them or the account has expired.
    Expired,
    /// The credentials are right, but the account or its realm is disabled.
    Disabled,
    /// Nothing was checked, because too many attempts have failed. Try again after this long.
    Throttled(Period),
}

/// A password that was verified a moment ago.
pub(super) struct Remembered {
    mac: [u8; 32],
    account_id: String,
    /// Any change to the account or its credentials changes its version.
    version: i64,
    /// A directory changes this instead.
    token_epoch: i64,
    until: Timestamp,
}

impl SignIn {
    /// `valid`, `invalid`, `expired`, `disabled` or `throttled`.
    pub(crate) fn status(&self) -> &'static str {
        match self {
            Self::Valid(_) => "valid",
            Self::Invalid => "invalid",
            Self::Expired => "expired",
            Self::Disabled => "disabled",
            Self::Throttled(_) => "throttled",
        }
    }

    pub(super) fn delay(&self, started: Instant) -> Duration {
        if matches!(self, Self::Invalid) { SHORTEST_FAILURE.saturating_sub(started.elapsed()) } else { Duration::ZERO }
    }

    /// The profile, or what the caller may be told.
    pub(crate) fn into_profile(self) -> Result<Arc<Profile>, String> {
        match self {
            Self::Valid(profile) => Ok(profile),
            Self::Invalid => Err("the user name or password is wrong".into()),
            Self::Expired => Err("the account or its credential has expired".into()),
            Self::Disabled => Err("the account is disabled".into()),
            Self::Throttled(wait) => Err(format!("too many sign-ins have failed; try again in {wait}")),
        }
    }
}

impl IdentityManager {
    /// Checks credentials for a login name, such as a password and a TOTP code. All must be right,
    /// and an account that has a second factor must present one. `source` is the address that is throttled.
    pub fn sign_in(&self, realm: &str, login: &str, credentials: &[Credential], source: IpAddr) -> Result<SignIn> {
        let started = Instant::now();
        let outcome = match self.0.throttle.login(realm, login, source, self.now()) {
            Err(wait) => SignIn::Throttled(wait),
            Ok(state) => {
                self.attempt(&mut state.lock_blocking(), realm, login, Presented::Separate(credentials), source)?
                    .outcome
            }
        };
        self.flush_audit()?;
        std::thread::sleep(outcome.delay(started));
        Ok(outcome)
    }

    /// Checks credentials for the account `checker`, which says that they came from `source`.
    pub(crate) async fn check_for(
        &self,
        checker: &Profile,
        realm: &str,
        login: String,
        credentials: Vec<Credential>,
        source: IpAddr,
    ) -> Result<SignIn> {
        let state = match self.0.throttle.relayed_login(realm, &login, &checker.account, source, self.now()) {
            Ok(state) => state,
            Err(wait) => return Ok(SignIn::Throttled(wait)),
        };
        self.attempt_later(&state, realm.into(), login, credentials, source).await
    }

    async fn attempt_later(
        &self,
        state: &Arc<async_lock::Mutex<Login>>,
        realm: String,
        login: String,
        credentials: Vec<Credential>,
        source: IpAddr,
    ) -> Result<SignIn> {
        let mut state = state.lock_arc().await;
        let manager = self.clone();
        self.in_hashing_queue(move || {
            Ok(manager.attempt(&mut state, &realm, &login, Presented::Separate(&credentials), source)?.outcome)
        })
        .await
    }

    /// Signs in with a certificate whose key the caller has proved to hold.
    pub(crate) async fn sign_in_with_certificate(
        &self,
        realm: &str,
        certificate: &X509Ref,
        source: IpAddr,
    ) -> Result<SignIn> {
        let (name, pinned) = (realm.to_owned(), fingerprint(certificate)?);
        // An unknown certificate goes the way of an unknown name, so it is throttled and audited too.
        let login = self.read_later(move |store| Ok(store.login_with_certificate(&name, &pinned)?.unwrap_or(pinned)));
        let login = login.await?;
        let credential = Credential::new(X509, &to_pem(certificate)?);
        match self.0.throttle.login(realm, &login, source, self.now()) {
            Ok(state) => self.attempt_later(&state, realm.into(), login, vec![credential], source).await,
            Err(wait) => Ok(SignIn::Throttled(wait)),
        }
    }

    /// Signs in at a door that has one field for secrets. An account with TOTP appends its code to the password.
    pub(crate) async fn sign_in_with_password(
        &self,
        realm: &str,
        login: &str,
        password: &str,
        source: IpAddr,
    ) -> Result<SignIn> {
        self.check_fresh()?;
        let throttle = &self.0.throttle;
        let mac = throttle.key.mac(&[password.as_bytes()]);
        // The lock is held until a miss has been counted. Otherwise the memory would answer guesses for free.
        let mut state = match throttle.login(realm, login, source, self.now()) {
            Ok(state) => state.lock_arc().await,
            Err(wait) => return Ok(SignIn::Throttled(wait)),
        };
        let now = self.now();
        if let Some(wait) = throttle.wait(realm, &mut state, source, now) {
            return Ok(SignIn::Throttled(wait));
        }
        if let Some(known) = state.remembered.as_ref().filter(|known| now < known.until && same(&known.mac, &mac))
            && let Some(profile) = self.cached_profile(&known.account_id).await?
            && profile.active
            && (profile.account.version, profile.token_epoch) == (known.version, known.token_epoch)
        {
            state.remember_source(source);
            return Ok(SignIn::Valid(profile));
        }

        // The memory is put back only once the miss has been counted. If the queue is full or the caller hangs up,
        // the next guess finds nothing to be compared with.
        let earlier = state.remembered.take();
        let (manager, realm, login) = (self.clone(), realm.to_owned(), login.to_owned());
        let password = zeroize::Zeroizing::new(password.to_owned());
        let job = move || {
            let checked = manager.attempt(&mut state, &realm, &login, Presented::OneField(&password), source)?;
            state.remembered = match (&checked.outcome, checked.account, checked.repeatable_until) {
                (SignIn::Valid(profile), Some(account), Some(until)) => {
                    let until = until.min(now + REMEMBERED_FOR.min(manager.settings().limits.directory_delay));
                    Some(Remembered {
                        mac,
                        account_id: account.id,
                        version: account.version,
                        token_epoch: profile.token_epoch,
                        until,
                    })
                }
                _ => earlier,
            };
            Ok(checked.outcome)
        };
        self.in_hashing_queue(job).await
    }

    async fn in_hashing_queue(&self, job: impl FnOnce() -> Result<SignIn> + Send + 'static) -> Result<SignIn> {
        let started = Instant::now();
        let outcome = self.0.hashing.run(job).await??;
        if !outcome.delay(started).is_zero() {
            tokio::time::sleep(outcome.delay(started)).await;
        }
        Ok(outcome)
    }

    pub(super) fn attempt(
        &self,
        state: &mut Login,
        realm: &str,
        login: &str,
        presented: Presented,
        source: IpAddr,
    ) -> Result<Checked> {
        if let Some(wait) = self.0.throttle.wait(realm, state, source, self.now()) {
            return Ok(Checked::new(SignIn::Throttled(wait)));
        }
        let checked = self.check_credentials(realm, login, presented)?;
        let (now, is_half) = (self.now(), checked.right.is_some_and(|right| right.needs_second_factor));
        let mut count = |outcome| self.0.throttle.count(realm, state, source, now, outcome);
        if checked.wrong_code {
            count(Outcome::WrongCode);
        }
        match checked.outcome {
            // Half a sign-in counts neither way. Otherwise knowing the password would buy more guesses at the code.
            _ if is_half => {}
            SignIn::Invalid => count(Outcome::Failed),
            SignIn::Valid(_) if presented.has_secret() => count(Outcome::Succeeded),
            _ => {}
        }
        // A name that is no account's is often a password typed into the wrong field.
        let name = checked.account.as_ref().map_or("(unknown account)", |account| &account.name);
        let status = if is_half { "needs a code" } else { checked.outcome.status() };
        // The source is then only that application's word.
        let detail = state.checker.as_ref().map_or(status.into(), |checker| format!("{status}, checked for {checker}"));
        let event = Actor::account(realm, name, source).did(now, &checked.realm_id, "sign-in", name, &detail);
        self.record(if matches!(checked.outcome, SignIn::Valid(_)) { event } else { event.refused() });
        Ok(checked)
    }
}
