//! Signing in a page at a time: the password, then a code, then a new password if the old one has expired.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::credential::{Checked, Presented};
use super::{Credential, IdentityManager, Profile, SignIn};
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::db::{Error, Result};

/// What a person has proved so far. Whoever keeps it between two pages must keep it from being read or changed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) login: String,
    pub(crate) with_code: bool,
    realm: String,
    pub(crate) account_id: String,
    epoch: i64,
    /// When the password was right.
    #[serde(default)]
    at: Timestamp,
    /// A keyed hash of the password, so that it is not chosen again.
    password: String,
    /// The outcome of the first step, which is told only after the second.
    expired: bool,
    /// A directory changes a password in its owner's name only if it is given the old one.
    #[serde(default, skip_serializing_if = "OldPassword::stays_here")]
    old_password: OldPassword,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct OldPassword {
    text: Option<String>,
    /// It has expired, so that a later page will change it.
    is_needed_later: bool,
}

impl OldPassword {
    fn stays_here(&self) -> bool {
        !self.is_needed_later
    }
}

pub(crate) enum Step {
    SignedIn(Arc<Profile>, Progress),
    NeedsCode(Progress),
    NeedsNewPassword(Progress),
    /// Never `Valid`.
    Refused(SignIn),
}

impl IdentityManager {
    pub(crate) async fn first_step(&self, realm: &str, login: &str, password: &str, source: IpAddr) -> Result<Step> {
        let at = self.now();
        let checked = self.check_step(realm, login, password, None, source).await?;
        let (Some(account), Some(right)) = (&checked.account, checked.right) else {
            return Ok(Step::Refused(checked.outcome));
        };
        let progress = Progress {
            login: account.name.clone(),
            with_code: false,
            realm: realm.into(),
            account_id: account.id.clone(),
            epoch: right.epoch,
            at,
            password: self.mark(&account.id, password),
            expired: right.only_expired,
            old_password: OldPassword {
                text: account.directory.as_ref().map(|_| password.to_owned()),
                is_needed_later: right.only_expired,
            },
        };
        Ok(match checked.outcome {
            _ if right.needs_second_factor => Step::NeedsCode(progress),
            outcome => progress.after(outcome),
        })
    }

    /// Takes a TOTP code or a recovery code.
    pub(crate) async fn second_step(&self, progress: &Progress, code: &str, source: IpAddr) -> Result<Step> {
        let Progress { realm, login, .. } = progress;
        Ok(match self.check_step(realm, login, code, Some(progress.clone()), source).await?.outcome {
            SignIn::Valid(profile) if !profile.honours_sign_in(progress.epoch, progress.at) => {
                Step::Refused(SignIn::Invalid)
            }
            outcome @ SignIn::Valid(_) => Progress { with_code: true, ..progress.clone() }.after(outcome),
            outcome => Step::Refused(outcome),
        })
    }

    /// Sets the password of someone who has proved the old one. The account's tokens and sign-ins end.
    pub(crate) async fn change_own_password(
        &self,
        progress: &Progress,
        new: &str,
        source: IpAddr,
    ) -> Result<Arc<Profile>> {
        if self.mark(&progress.account_id, new) == progress.password {
            return Err(Error::Invalid("the new password must not be the old one".into()));
        }
        let new = Credential::password(new).replacing(progress.old_password.text.as_deref());
        let (manager, proved) = (self.clone(), progress.clone());
        let prepare = move || {
            let realm = manager.read(|store| store.realm(&proved.realm).map(|realm| (*realm).clone()))?;
            manager.prepare(&realm, &proved.login, &new)
        };
        let prepared = self.0.hashing.run(prepare).await??;
        let Progress { realm, login, account_id, epoch, at, .. } = progress.clone();
        let store = move |manager: &Self| {
            manager.write_as(&Actor::account(&realm, &login, source), |store| {
                if !store.profile(&account_id)?.honours_sign_in(epoch, at) {
                    return Err(Error::Stale("the account".into()));
                }
                store.store_credential(&account_id, &prepared).map(drop)
            })
        };
        self.change_later(store).await?;
        let profile = self.fresh_profile(&progress.account_id).await?.filter(|profile| profile.active);
        profile.ok_or_else(|| Error::Stale("the account".into()))
    }

    async fn check_step(
        &self,
        realm: &str,
        login: &str,
        secret: &str,
        after: Option<Progress>,
        source: IpAddr,
    ) -> Result<Checked> {
        self.check_fresh()?;
        let started = Instant::now();
        let mut state = match self.0.throttle.login(realm, login, source, self.now()) {
            Ok(state) => state.lock_arc().await,
            Err(wait) => return Ok(Checked::new(SignIn::Throttled(wait))),
        };
        let (manager, realm, login) = (self.clone(), realm.to_owned(), login.to_owned());
        let secret = Zeroizing::new(secret.to_owned());
        let job =
            move || {
                let presented = after.as_ref().map_or(Presented::FirstStep(&secret), |progress| {
                    Presented::SecondStep { code: &secret, account_id: &progress.account_id, epoch: progress.epoch }
                });
                manager.attempt(&mut state, &realm, &login, presented, source)
            };
        let checked = self.0.hashing.run(job).await??;
        if checked.right.is_none() {
            tokio::time::sleep(checked.outcome.delay(started)).await;
        }
        Ok(checked)
    }

    fn mark(&self, account_id: &str, password: &str) -> String {
        hex::encode(self.root_key().mac(&[b"old password", account_id.as_bytes(), password.as_bytes()]))
    }
}

impl Progress {
    fn after(self, outcome: SignIn) -> Step {
        match outcome {
            SignIn::Valid(_) | SignIn::Expired if self.expired => Step::NeedsNewPassword(self),
            SignIn::Valid(profile) => Step::SignedIn(profile, self),
            refusal => Step::Refused(refusal),
        }
    }
}
