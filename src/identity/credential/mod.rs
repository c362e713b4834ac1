//! Credentials, and the handlers that know each kind.

mod digest;
mod hashes;
pub(super) mod password;
mod pinned;
mod recovery;
mod store;
mod totp;
mod x509;

use std::sync::Arc;

use serde::Serialize;
use zeroize::Zeroizing;

pub(super) use hashes::Hash;
pub use password::PasswordPolicy;
pub(crate) use recovery::{SecondFactors, plain as plain_recovery_code};
pub(crate) use store::{Prepared, StoredCredential};
#[cfg(test)]
pub(crate) use totp::code as totp_code;
pub(crate) use totp::{DIGITS as TOTP_DIGITS, totp_enrolment};

use crate::base::clock::Timestamp;

pub(crate) const PASSWORD: &str = "password";
pub(crate) const TOTP: &str = "totp";
pub(crate) const RECOVERY: &str = "recovery-codes";
pub(crate) const X509: &str = "x509";

/// Knows one kind of credential. Add your own with [`IdentityManager::register`](super::IdentityManager::register).
///
/// The manager does the rest: it encrypts what is stored, applies the effective and expiry dates, throttles,
/// and writes the audit log.
pub trait CredentialHandler: Send + Sync {
    /// The name of the kind, such as `password`.
    fn kind(&self) -> &str;

    /// A second factor never signs in alone, and an account that has one cannot sign in without one.
    fn is_second_factor(&self) -> bool {
        false
    }

    /// Checks a new credential and returns what is to be stored for it, or why it is refused.
    fn enrol(&self, credential: &Credential, context: &CredentialContext) -> Result<String, String>;

    /// Compares a presented secret with what [`Self::enrol`] returned.
    ///
    /// `stored` is None if the account does not exist or has no such credential. The result is then ignored, but
    /// the call should take as long as a real one.
    fn verify(&self, presented: &str, stored: Option<&str>, context: &CredentialContext) -> Verdict;
}

/// What a handler is told about the occasion.
#[non_exhaustive]
pub struct CredentialContext<'a> {
    /// The account's login name.
    pub login: &'a str,
    /// The current time.
    pub now: Timestamp,
    pub(crate) policy: &'a PasswordPolicy,
}

/// A handler's answer.
#[non_exhaustive]
pub enum Verdict {
    /// The secret does not match.
    Wrong,
    /// It matches.
    Right,
    /// It matches, but counts only if this number is above that of its last use.
    RightOnce(i64),
    /// It matches, and this is to be stored in place of the old value.
    RightButOutdated(String),
    /// It matches, but has an end of its own that has passed, as a certificate does.
    RightButExpired,
    /// It matches, but whoever vouches for it has disabled it.
    RightButDisabled,
}

/// A secret to enrol or to present. Its `Debug` leaves the secret out.
#[derive(Clone)]
#[non_exhaustive]
pub struct Credential {
    /// `password`, `totp`, `recovery-codes`, `digest`, `x509`, or a registered kind.
    pub kind: String,
    /// Tells several of one kind apart: a TOTP device, a certificate, or the realm of HTTP Digest.
    /// A new credential replaces the one with the same label.
    pub label: String,
    /// When it starts to count; now, if not given. Until then the one before it does.
    pub effective_at: Option<Timestamp>,
    /// When it stops counting.
    pub expires_at: Option<Timestamp>,
    secret: Zeroizing<String>,
    form: Form,
    /// A certificate may sign requests with SHA-1, and have an RSA key of 1024 bits.
    pub(crate) allows_sha1: bool,
    /// The old password, if its owner is changing it in a directory.
    replaced: Option<Zeroizing<String>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Plain,
    /// A password's hash from another system.
    Hashed,
    /// A password that another system kept in the clear. It is not new, so the policy is not applied.
    InUse,
}

/// A stored credential, without its secret.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct CredentialInfo {
    /// Set by the store.
    pub id: String,
    /// Its kind.
    #[serde(rename = "type")]
    pub kind: String,
    /// Its label.
    pub label: String,
    /// When it starts to count.
    pub effective_at: Timestamp,
    /// When it stops counting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

impl Credential {
    /// A credential of any kind.
    pub fn new(kind: &str, secret: &str) -> Self {
        let secret = Zeroizing::new(secret.to_owned());
        Self {
            kind: kind.into(),
            label: String::new(),
            effective_at: None,
            expires_at: None,
            secret,
            form: Form::Plain,
            allows_sha1: false,
            replaced: None,
        }
    }

    /// A password.
    pub fn password(password: &str) -> Self {
        Self::new(PASSWORD, password)
    }

    /// A password's hash from another system, to enrol. It becomes Argon2id at the next good sign-in.
    pub fn password_hash(hash: &str) -> Self {
        Self { form: Form::Hashed, ..Self::new(PASSWORD, hash) }
    }

    /// A password that another system kept in the clear, to enrol whatever the policy asks of new ones.
    pub(crate) fn password_in_use(password: &str) -> Self {
        Self { form: Form::InUse, ..Self::new(PASSWORD, password) }
    }

    /// Whether a text has the form of a password hash that can be verified.
    pub(crate) fn is_hash(text: &str) -> bool {
        Hash::parse(text).is_ok()
    }

    /// An LDAP `userPassword`: a hash if it has the form of one, and otherwise the password itself.
    pub(crate) fn from_ldap(value: &str) -> Result<Self, String> {
        match value.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
            Some((scheme, _)) => Hash::parse(value).map(|_| Self::password_hash(value)).map_err(|problem| {
                if scheme.len() <= 16
                    && scheme.bytes().all(|byte| byte.is_ascii_uppercase() || b"0123456789-_".contains(&byte))
                {
                    format!("{{{scheme}}}: {problem}")
                } else {
                    problem
                }
            }),
            None if Hash::parse(value).is_ok() => Ok(Self::password_hash(value)),
            None if value == "x" || value.starts_with(['*', '!']) => {
                Err("it reads like the mark of a locked account".into())
            }
            None if value.starts_with('$') && value.matches('$').count() > 2 => {
                Err("it reads like a damaged hash".into())
            }
            None if value.trim() != value => Err("it begins or ends with white space".into()),
            None => Ok(Self::password_in_use(value)),
        }
    }

    pub(crate) fn replacing(self, old: Option<&str>) -> Self {
        Self { replaced: old.map(|old| Zeroizing::new(old.to_owned())), ..self }
    }

    pub(super) fn replaced(&self) -> Option<&str> {
        self.replaced.as_deref().map(String::as_str)
    }

    pub(super) fn is_plain_and_undated(&self) -> bool {
        self.form == Form::Plain && self.effective_at.is_none() && self.expires_at.is_none()
    }

    /// The secret.
    pub fn secret(&self) -> &str {
        &self.secret
    }
}

impl std::fmt::Debug for Credential {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Credential").field("kind", &self.kind).field("label", &self.label).finish_non_exhaustive()
    }
}

pub(super) fn built_in() -> [Arc<dyn CredentialHandler>; 5] {
    [
        Arc::new(password::Password),
        Arc::new(totp::Totp),
        Arc::new(recovery::Recovery),
        Arc::new(digest::Digest),
        Arc::new(x509::Certificate),
    ]
}
