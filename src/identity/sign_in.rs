//! The outcome of checking credentials. The checking itself is in `authn`.

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::{Profile, Writer, fold};
use crate::base::clock::Period;
use crate::base::refusal::RefusalCode;
use crate::db::{Attempt, AttemptOutcome, Change, Result};
use crate::keys::{SecretKey, random_id};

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

/// A sign-in that is not valid.
#[derive(Debug)]
pub(crate) struct SignInRefusal {
    pub(crate) code: RefusalCode,
    /// What the caller may be told.
    pub(crate) reason: String,
    /// Set if it was throttled.
    pub(crate) retry_after: Option<Period>,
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

    /// The profile, or why there is none.
    pub(crate) fn into_profile(self) -> Result<Arc<Profile>, SignInRefusal> {
        let refuse = |code, reason: &str| Err(SignInRefusal { code, reason: reason.into(), retry_after: None });
        match self {
            Self::Valid(profile) => Ok(profile),
            Self::Invalid => Err(SignInRefusal::invalid()),
            Self::Expired => refuse(RefusalCode::SignInExpired, "the account or its credential has expired"),
            Self::Disabled => refuse(RefusalCode::SignInDisabled, "the account is disabled"),
            Self::Throttled(wait) => Err(SignInRefusal {
                code: RefusalCode::SignInThrottled,
                reason: format!("too many sign-ins have failed; try again in {wait}"),
                retry_after: Some(wait),
            }),
        }
    }
}

impl SignInRefusal {
    pub(crate) fn invalid() -> Self {
        Self {
            code: RefusalCode::SignInInvalid,
            reason: "the user name or password is wrong".into(),
            retry_after: None,
        }
    }
}

impl Writer<'_> {
    /// Makes every process forget the failed sign-ins with a login name.
    pub(super) fn forgive_failed_sign_ins(&mut self, realm: &str, login: &str) -> Result<()> {
        let attempt = Attempt {
            realm: realm.into(),
            login: login_digest(self.node.root_key(), realm, login),
            source: Ipv4Addr::UNSPECIFIED.into(),
            at: self.node.now(),
            outcome: AttemptOutcome::Forgiven,
            checker: None,
        };
        self.notify(Change::Attempts { batch: random_id()?, attempts: vec![attempt] });
        Ok(())
    }
}

/// How nodes name a login to each other. It is keyed, since people type passwords into the wrong field.
pub(crate) fn login_digest(key: &SecretKey, realm: &str, login: &str) -> [u8; 32] {
    key.mac(&[b"login", realm.as_bytes(), fold(login).as_bytes()])
}
