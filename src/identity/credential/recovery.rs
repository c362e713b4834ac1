//! Recovery codes, and what people can do with their own second factor.

use data_encoding::BASE32_NOPAD;
use diesel::prelude::*;
use zeroize::Zeroizing;

use super::{Credential, CredentialContext, CredentialHandler, RECOVERY, TOTP, Verdict, totp};
use crate::db::tables::credentials;
use crate::db::{Error, Result};
use crate::identity::{Reader, Writer};
use crate::keys::{random, same, sha256};

const CODES: usize = 10;
/// In Base32 characters, so 80 bits: too many to be guessed from a digest.
const LENGTH: usize = 16;

/// Enrols codes with spaces between them, and takes each once in place of a TOTP code.
pub(super) struct Recovery;

/// What an account has beside its password.
pub(crate) struct SecondFactors {
    pub(crate) has_device: bool,
    pub(crate) recovery_codes: usize,
}

impl CredentialHandler for Recovery {
    fn kind(&self) -> &str {
        RECOVERY
    }

    fn is_second_factor(&self) -> bool {
        true
    }

    fn enrol(&self, credential: &Credential, _: &CredentialContext) -> Result<String, String> {
        let codes = credential.secret().split_whitespace();
        if !(1..=2 * CODES).contains(&codes.clone().count()) || codes.clone().any(|code| plain(code).len() < LENGTH) {
            return Err(format!("give up to {} recovery codes of at least {LENGTH} characters each", 2 * CODES));
        }
        Ok(codes.map(digest).collect::<Vec<_>>().join(" "))
    }

    fn verify(&self, presented: &str, stored: Option<&str>, _: &CredentialContext) -> Verdict {
        let presented = digest(presented);
        let (used, left): (Vec<&str>, Vec<&str>) =
            stored.unwrap_or_default().split(' ').partition(|code| same(code.as_bytes(), presented.as_bytes()));
        if used.is_empty() { Verdict::Wrong } else { Verdict::RightButOutdated(left.join(" ")) }
    }
}

impl Reader<'_> {
    pub(crate) fn has_second_factor(&mut self, account_id: &str) -> Result<bool> {
        Ok(self.stored_credentials(account_id)?.iter().any(super::store::StoredCredential::is_required))
    }

    pub(crate) fn second_factors(&mut self, account_id: &str) -> Result<SecondFactors> {
        let mut found = SecondFactors { has_device: false, recovery_codes: 0 };
        for stored in self.stored_credentials(account_id)? {
            found.has_device |= stored.kind == TOTP;
            if stored.kind == RECOVERY {
                found.recovery_codes += stored.open(self.node)?.split_whitespace().count();
            }
        }
        Ok(found)
    }
}

impl Writer<'_> {
    /// Gives an account its first TOTP device, if `code` is one that the device shows now. Returns recovery codes.
    /// Its tokens and sign-ins end, since they were had without the device.
    pub(crate) fn enrol_device(&mut self, account_id: &str, secret: &str, code: &str) -> Result<Vec<String>> {
        if self.has_second_factor(account_id)? {
            return Err(Error::Conflict("this account has a second factor already".into()));
        }
        let context = CredentialContext { login: "", now: self.now, policy: &Default::default() };
        let Verdict::RightOnce(step) = totp::Totp.verify(&plain(code), Some(secret), &context) else {
            return Err(Error::Invalid("that is not the code that the app shows now".into()));
        };
        let device = self.set_credential(account_id, &Credential::new(TOTP, secret))?;
        diesel::update(credentials::table.find(device.id))
            .set(credentials::last_counter.eq(step))
            .execute(self.conn)?;
        self.new_recovery_codes(account_id)
    }

    /// Replaces an account's recovery codes. Its tokens stay, since nobody has lost a way in that they had used.
    pub(crate) fn new_recovery_codes(&mut self, account_id: &str) -> Result<Vec<String>> {
        let new_code = |_| {
            let letters = BASE32_NOPAD.encode(&random::<10>()?).to_ascii_lowercase().into_bytes();
            Ok(letters.chunks(4).map(String::from_utf8_lossy).collect::<Vec<_>>().join("-"))
        };
        let codes = (0..CODES).map(new_code).collect::<Result<Vec<String>>>()?;
        self.forget_recovery_codes(account_id)?;
        self.set_credential(account_id, &Credential::new(RECOVERY, &Zeroizing::new(codes.join(" "))))?;
        Ok(codes)
    }

    pub(crate) fn remove_devices(&mut self, account_id: &str) -> Result<()> {
        let devices = self.stored_credentials(account_id)?.into_iter().filter(|stored| stored.kind == TOTP);
        devices.into_iter().try_for_each(|device| self.remove_credential(account_id, &device.id))
    }

    pub(super) fn forget_recovery_codes(&mut self, account_id: &str) -> Result<()> {
        let own = credentials::table.filter(credentials::account_id.eq(account_id));
        Ok(diesel::delete(own.filter(credentials::kind.eq(RECOVERY))).execute(self.conn).map(drop)?)
    }
}

/// A code as people type it, without what makes it easier to read.
pub(crate) fn plain(code: &str) -> Zeroizing<String> {
    Zeroizing::new(code.replace(|c: char| c == '-' || c.is_whitespace(), "").to_ascii_lowercase())
}

fn digest(code: &str) -> String {
    hex::encode(sha256(plain(code).as_bytes()))
}
