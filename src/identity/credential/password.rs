//! Passwords: Argon2id, and the policy for new ones.

use argon2::Argon2;
use argon2::password_hash::PasswordHasher;
use serde::{Deserialize, Serialize};

use super::hashes::Hash;
use super::{Credential, CredentialContext, CredentialHandler, Form, PASSWORD, Verdict};
use crate::base::clock::Period;
use crate::db::{Error, Result};
use crate::identity::fold;

const LONGEST: usize = 1024;

/// What the hashes that we make begin with: OWASP's 19 MiB and two passes.
const CURRENT: &str = "$argon2id$v=19$m=19456,t=2,p=1$";

/// What a realm asks of new passwords.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PasswordPolicy {
    /// The fewest characters: 8 unless given.
    #[schema(minimum = 1, maximum = 256)]
    pub min_length: u16,
    /// How many of lower case, upper case, digits and other characters must occur.
    #[schema(maximum = 4)]
    pub min_character_classes: u8,
    /// Words that a password may not contain, in any case.
    pub forbidden_words: Vec<String>,
    /// How long a new password lasts, unless it is given an expiry date.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Period>,
}

impl Default for PasswordPolicy {
    fn default() -> Self {
        Self { min_length: 8, min_character_classes: 0, forbidden_words: Vec::new(), max_age: None }
    }
}

impl PasswordPolicy {
    pub(in crate::identity) fn check(&self) -> Result<()> {
        let problem = match self {
            Self { min_length: 0 | 257.., .. } => "min_length must be from 1 to 256",
            Self { min_character_classes: 5.., .. } => "min_character_classes must be from 0 to 4",
            Self { max_age: Some(age), .. } if !(1..=u32::MAX.into()).contains(&age.as_secs()) => {
                "max_age must be from a second to 136 years"
            }
            _ => {
                return self
                    .forbidden_words
                    .iter()
                    .try_for_each(|word| crate::identity::check_name("forbidden word", word));
            }
        };
        Err(Error::Invalid(format!("password_policy: {problem}")))
    }

    pub(crate) fn admit(&self, password: &str, login: &str) -> Result<(), String> {
        let classes = [char::is_lowercase, char::is_uppercase, char::is_numeric, |c: char| !c.is_alphanumeric()];
        let classes = classes.iter().filter(|class| password.contains(**class)).count();
        let folded = zeroize::Zeroizing::new(fold(password));
        let problem = if password.chars().count() < usize::from(self.min_length) {
            format!("must have at least {} characters", self.min_length)
        } else if password.len() > LONGEST {
            format!("must have at most {LONGEST} bytes")
        } else if password.contains(char::is_control) {
            "must not hold a line break or another control character".into()
        } else if classes < usize::from(self.min_character_classes) {
            format!("must mix {} of: lower case, upper case, digits, other characters", self.min_character_classes)
        } else if *folded == fold(login) {
            "must not be the login name".into()
        } else if self.forbidden_words.iter().any(|word| folded.contains(&fold(word))) {
            "contains a word that the realm forbids".into()
        } else {
            return Ok(());
        };
        Err(format!("the password {problem}"))
    }
}

pub(super) struct Password;

impl CredentialHandler for Password {
    fn kind(&self) -> &str {
        PASSWORD
    }

    fn enrol(&self, credential: &Credential, context: &CredentialContext) -> Result<String, String> {
        if !credential.label.is_empty() {
            return Err("a password has no label".into());
        }
        if credential.form == Form::InUse {
            return hash(credential.secret());
        }
        if credential.form == Form::Hashed {
            let hash = credential.secret().trim();
            return Hash::parse(hash).map(|_| hash.to_owned());
        }
        context.policy.admit(credential.secret(), context.login)?;
        hash(credential.secret())
    }

    fn verify(&self, presented: &str, stored: Option<&str>, _: &CredentialContext) -> Verdict {
        let usable = (1..=LONGEST).contains(&presented.len());
        let (presented, value) = if usable { (presented, stored.unwrap_or_default()) } else { ("", "") };
        let right = Hash::parse(value).is_ok_and(|hash| hash.matches(presented));
        if is_current(value) {
            return if right { Verdict::Right } else { Verdict::Wrong };
        }
        // Hashed even when wrong or unknown, so that neither an unknown account nor a cheap old hash answers sooner.
        match hash(presented) {
            Ok(new) if right => Verdict::RightButOutdated(new),
            _ => Verdict::Wrong,
        }
    }
}

pub(super) fn is_current(hash: &str) -> bool {
    hash.starts_with(CURRENT)
}

#[cfg(test)]
thread_local!(pub(in crate::identity) static HASHES_MADE: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });

fn hash(password: &str) -> Result<String, String> {
    #[cfg(test)]
    HASHES_MADE.set(HASHES_MADE.get() + 1);
    Argon2::default().hash_password(password.as_bytes()).map(|hash| hash.to_string()).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    #[test]
    fn new_hashes_have_the_parameters_that_count_as_current() {
        assert!(super::hash("password").unwrap().starts_with(super::CURRENT));
    }
}
