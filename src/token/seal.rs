//! What the issuer needs to know about a token later travels in its ID, encrypted, so issuing writes no row.
//!
//! The ID is `_` and the base64url of a sealed record. The record is: a version byte (1); a byte of flags; the
//! token epoch, the time of issue, the time of sign-in and the end of renewal, each 8 bytes big-endian; the 16-byte
//! sign-in id; and the account's id.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use openssl::error::ErrorStack;

use crate::clock::Timestamp;
use crate::keys::SecretKey;

const VERSION: u8 = 1;
const CONTEXT: &str = "token id";

/// The random start of a token's ID. It names the token in revocations and in the audit log.
pub(super) type Handle = [u8; 16];

/// WS-Trust's `Renewing`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Renewing {
    pub(crate) allow: bool,
    /// `OK`: it may be renewed even after it has expired.
    pub(crate) after_expiry: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Seal {
    pub(super) account_id: String,
    pub(super) token_epoch: i64,
    pub(super) issued_at: Timestamp,
    pub(super) sign_in: SignIn,
    pub(super) renewing: Renewing,
    /// The first attribute holds the roles, whatever the party has it called.
    pub(super) has_roles: bool,
}

/// What a token shares with those that it is renewed into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SignIn {
    pub(super) id: [u8; 16],
    pub(super) at: Timestamp,
    pub(super) renewable_until: Timestamp,
}

impl Default for Renewing {
    fn default() -> Self {
        Self { allow: true, after_expiry: false }
    }
}

impl Seal {
    /// Returns a new token ID and its handle.
    pub(super) fn close(&self, key: &SecretKey) -> Result<(String, Handle), ErrorStack> {
        let flags =
            u8::from(self.renewing.allow) | u8::from(self.renewing.after_expiry) << 1 | u8::from(self.has_roles) << 2;
        let numbers = [
            self.token_epoch,
            self.issued_at.micros(),
            self.sign_in.at.micros(),
            self.sign_in.renewable_until.micros(),
        ];
        let mut record = vec![VERSION, flags];
        record.extend(numbers.into_iter().flat_map(i64::to_be_bytes));
        record.extend(self.sign_in.id);
        record.extend(self.account_id.as_bytes());
        let sealed = key.seal(CONTEXT, &record)?;
        Ok((format!("_{}", BASE64_URL_SAFE_NO_PAD.encode(&sealed)), sealed.first_chunk().copied().unwrap_or_default()))
    }

    /// None if the ID was not made with this key.
    pub(super) fn open(key: &SecretKey, id: &str) -> Option<(Self, Handle)> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(id.strip_prefix('_')?).ok()?;
        let record = key.open(CONTEXT, &sealed)?;
        let (&[VERSION, flags], mut rest) = record.split_first_chunk()? else { return None };
        let mut number = || rest.split_off(..8)?.try_into().ok().map(i64::from_be_bytes);
        let token_epoch = number()?;
        let [issued_at, at, renewable_until] = [number()?, number()?, number()?].map(Timestamp::from_micros);
        let (id, account_id) = rest.split_first_chunk()?;
        let seal = Self {
            account_id: String::from_utf8(account_id.to_vec()).ok()?,
            token_epoch,
            issued_at,
            sign_in: SignIn { id: *id, at, renewable_until },
            renewing: Renewing { allow: flags & 1 != 0, after_expiry: flags & 2 != 0 },
            has_roles: flags & 4 != 0,
        };
        Some((seal, *sealed.first_chunk()?))
    }
}
