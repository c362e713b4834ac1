//! What an entry's attributes say about its account, by the marks of each kind of server.
//!
//! A mark whose value cannot be read counts as the one that denies the most.

use super::dn::split_first;
use super::{Dn, Record};
use crate::base::clock::Timestamp;
use crate::base::text::strip_prefix_ignoring_case;

/// Active Directory's flags.
pub(super) const ACCOUNT_CONTROL: &str = "userAccountControl";
pub(super) const DISABLED: i64 = 0x2;
/// The accounts of trusted domains, workstations and domain controllers.
const MACHINE: i64 = 0x800 | 0x1000 | 0x2000;
const COMPUTED_CONTROL: &str = "msDS-User-Account-Control-Computed";
const LOCKED: i64 = 0x10;
const PASSWORD_EXPIRED: i64 = 0x80_0000;
/// Of `krbTicketFlags`.
const NO_TICKETS: i64 = 0x40;

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;

/// Each disables the account, unless it is false.
const SWITCHES: [&str; 3] = ["nsAccountLock", "ds-pwp-account-disabled", "msDS-UserAccountDisabled"];
const STARTS: [&str; 2] = ["pwdStartTime", "ds-pwp-account-activation-time"];
const ENDS: [&str; 3] = ["pwdEndTime", "ds-pwp-account-expiration-time", "krbPrincipalExpiration"];

/// Only a server's clients keep and enforce these, so they can be out of date.
const SHADOW: [&str; 5] = ["shadowExpire", "shadowInactive", "shadowLastChange", "shadowMax", "sambaPwdMustChange"];
pub(super) const PASSWORD: &str = "userPassword";
pub(super) const MODIFIED: &str = "modifyTimestamp";
/// In seconds. It is copied into the record from the entry's policy.
pub(super) const MAX_IDLE: &str = "pwdMaxIdle";

/// What is asked for, beside the mapped attributes. A server ignores those that it does not know.
pub(crate) const ATTRIBUTES: [&str; 37] = [
    ACCOUNT_CONTROL,
    COMPUTED_CONTROL,
    "accountExpires",
    "accountUnlockTime",
    "ds-pwp-account-activation-time",
    "ds-pwp-account-disabled",
    "ds-pwp-account-expiration-time",
    "ds-sync-conflict",
    "isDeleted",
    "krbLastPwdChange",
    "krbPasswordExpiration",
    "krbPrincipalExpiration",
    "krbTicketFlags",
    "lockoutTime",
    "msDS-UserAccountDisabled",
    "nsAccountLock",
    "nsds5ReplConflict",
    "objectClass",
    "objectSid",
    "passwordRetryCount",
    "primaryGroupID",
    "pwdAccountLockedTime",
    "pwdChangedTime",
    "pwdEndTime",
    "pwdLastSet",
    "pwdLastSuccess",
    "pwdPolicySubentry",
    "pwdReset",
    "pwdStartTime",
    "pwdUpdateTime",
    "sambaAcctFlags",
    "sambaKickoffTime",
    "sambaPwdMustChange",
    "shadowExpire",
    "shadowInactive",
    "shadowLastChange",
    "shadowMax",
];

impl Record {
    /// A tombstone, the loser of a replication conflict, or a user that FreeIPA has staged or preserved.
    pub(crate) fn is_withdrawn(&self) -> bool {
        self.is_deleted()
            || self.is_a("glue")
            || self.has("nsds5ReplConflict")
            || self.has("ds-sync-conflict")
            || self.lies_in("cn=staged users,cn=accounts,cn=provisioning")
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.is_a("nsTombstone")
            || self.is_set("isDeleted")
            || self.lies_in("cn=deleted users,cn=accounts,cn=provisioning")
    }

    /// A machine, a trust, an address book's contact or a system account, which have the classes of a person too.
    pub(crate) fn is_no_person(&self) -> bool {
        self.is_a("computer")
            || self.is_a("contact")
            || self.number(ACCOUNT_CONTROL).is_some_and(|flags| flags & MACHINE != 0)
            || self.has_samba_flag(['W', 'S', 'I'])
            || self.lies_in("cn=sysaccounts,cn=etc")
    }

    pub(in crate::identity::directory) fn has_account_flags(&self) -> bool {
        self.number(ACCOUNT_CONTROL).is_some()
    }

    /// The attribute by which the account is disabled or locked until somebody or something changes the entry.
    pub(crate) fn disabled_by(&self) -> Option<&'static str> {
        // Active Directory keeps the time after the lockout has ended, so its own verdict counts where it is given.
        let is_locked_out = !self.has(COMPUTED_CONTROL) && self.numbers("lockoutTime").any(|time| time != Some(0));
        let marks = [
            (ACCOUNT_CONTROL, self.has_flag(ACCOUNT_CONTROL, DISABLED)),
            (COMPUTED_CONTROL, self.has_flag(COMPUTED_CONTROL, LOCKED)),
            ("lockoutTime", is_locked_out),
            ("pwdAccountLockedTime", self.marks("pwdAccountLockedTime").next().is_some()),
            ("krbTicketFlags", self.has_flag("krbTicketFlags", NO_TICKETS)),
            ("sambaAcctFlags", self.has_samba_flag(['D', 'L'])),
        ];
        let switch = SWITCHES.into_iter().find(|name| self.is_set(name));
        switch.or_else(|| marks.into_iter().find_map(|(name, applies)| applies.then_some(name)))
    }

    /// The attribute by which the account is not yet valid, or locked until a later time.
    pub(crate) fn held_back_by(&self, now: Timestamp) -> Option<&'static str> {
        let is_ahead = |time: Option<Timestamp>| time.is_none_or(|time| now < time);
        // 389 DS writes the start of 1970 for "until an administrator resets the count".
        let is_locked_out = self.number("passwordRetryCount") != Some(0)
            && self.times("accountUnlockTime").any(|time| is_ahead(time) || time == Some(Timestamp::default()));
        let start = STARTS.into_iter().find(|name| self.times(name).any(is_ahead));
        let idle_from = self.time("pwdLastSuccess").zip(self.number(MAX_IDLE).filter(|seconds| *seconds > 0));
        let is_idle = idle_from.is_some_and(|(last, seconds)| last.seconds().saturating_add(seconds) < now.seconds());
        start.or(is_locked_out.then_some("accountUnlockTime")).or(is_idle.then_some(MAX_IDLE))
    }

    /// Whether a password has the mark that `passwd -l` and its like put before a hash.
    pub(crate) fn has_locked_password(&self) -> bool {
        self.texts(PASSWORD).any(|value| is_lock_mark(after_scheme(value).unwrap_or(value)))
    }

    /// Whether the server can take no password. It takes a value with no scheme as it is, whatever it begins with.
    pub(super) fn has_only_locked_hashes(&self) -> bool {
        let is_locked = |value: &Vec<u8>| after_scheme(&String::from_utf8_lossy(value)).is_some_and(is_lock_mark);
        self.bytes(PASSWORD).is_some() && self.all(PASSWORD).iter().all(is_locked)
    }

    pub(super) fn ignore_shadow(&mut self) {
        SHADOW.into_iter().for_each(|name| self.remove(name));
    }

    pub(crate) fn expires_at(&self) -> Option<Timestamp> {
        let mut ends: Vec<Option<Timestamp>> = ENDS.into_iter().flat_map(|name| self.times(name)).collect();
        // In tenths of a microsecond since 1601. Both zero and the largest number mean never.
        let ticks = self.numbers("accountExpires").filter(|ticks| ticks.is_none_or(|it| (1..i64::MAX).contains(&it)));
        ends.extend(ticks.map(|ticks| Some(Timestamp::from_micros(ticks? / 10 - 11_644_473_600 * SECOND))));
        let days = self.numbers("shadowExpire").filter(|days| days.is_none_or(|days| days >= 0));
        ends.extend(days.map(|days| Some(since_1970(days?, DAY))));
        let seconds = self.numbers("sambaKickoffTime").filter(|seconds| seconds.is_none_or(|seconds| seconds > 0));
        ends.extend(seconds.map(|seconds| Some(since_1970(seconds?, SECOND))));
        // An expired password that has not been changed within this many days ends the account.
        let grace = self.number("shadowInactive").filter(|days| *days >= 0);
        if let Some((expiry, grace)) = self.shadow_expiry_day().zip(grace) {
            ends.push(Some(since_1970(expiry.saturating_add(grace), DAY)));
        }
        earliest(ends)
    }

    /// From when the password must be changed, by the marks with which a bind can still succeed.
    pub(crate) fn password_expires_at(&self) -> Option<Timestamp> {
        let must_change = self.is_set("pwdReset")
            || self.number("shadowLastChange") == Some(0)
            || self.number("sambaPwdMustChange") == Some(0)
            || self.has_flag(COMPUTED_CONTROL, PASSWORD_EXPIRED);
        if must_change {
            return Some(Timestamp::default());
        }
        let mut ends: Vec<Option<Timestamp>> = self.times("krbPasswordExpiration").collect();
        ends.extend(self.shadow_expiry_day().map(|day| Some(since_1970(day, DAY))));
        earliest(ends)
    }

    /// Whether nothing in the entry stands in the way of a password that the server has taken.
    pub(super) fn admits_password(&self, now: Timestamp) -> bool {
        let mut ends = self.expires_at().into_iter().chain(self.password_expires_at());
        !self.is_withdrawn()
            && self.disabled_by().is_none()
            && self.held_back_by(now).is_none()
            && ends.all(|end| now < end)
    }

    /// Changes when the password does, as far as the server tells.
    pub(super) fn password_stamp(&self) -> Vec<u8> {
        let stamps = ["pwdLastSet", "pwdChangedTime", "krbLastPwdChange", "pwdUpdateTime"];
        stamps.into_iter().find_map(|name| self.bytes(name)).unwrap_or_default().to_vec()
    }

    /// 389 DS notes the time only if `passwordTrackUpdateTime` is on. Failing all else, any change of the entry counts.
    pub(super) fn password_stamp_of_389(&self) -> Vec<u8> {
        let mut hashes = self.all(PASSWORD).to_vec();
        if hashes.is_empty() {
            let times = ["pwdUpdateTime", MODIFIED];
            return times.into_iter().find_map(|name| self.bytes(name)).unwrap_or_default().to_vec();
        }
        hashes.sort();
        crate::keys::sha256(&hashes.join(&0)).into()
    }

    fn shadow_expiry_day(&self) -> Option<i64> {
        let changed = self.number("shadowLastChange").filter(|day| *day > 0)?;
        // A change that the server has made itself leaves that attribute as it was.
        let changed = self.time("pwdChangedTime").map_or(changed, |time| changed.max(time.micros() / DAY));
        // Tools write 0 or 99999 for "never".
        let lasts = self.number("shadowMax").filter(|days| (1..99_999).contains(days))?;
        Some(changed.saturating_add(lasts))
    }

    fn is_set(&self, name: &str) -> bool {
        self.marks(name).any(|value| !value.eq_ignore_ascii_case("false"))
    }

    fn has_flag(&self, name: &str, flag: i64) -> bool {
        self.numbers(name).any(|flags| flags.is_none_or(|flags| flags & flag != 0))
    }

    fn has_samba_flag<const N: usize>(&self, letters: [char; N]) -> bool {
        self.marks("sambaAcctFlags").any(|flags| flags.contains(letters))
    }

    fn numbers(&self, name: &str) -> impl Iterator<Item = Option<i64>> {
        self.marks(name).map(|value| value.parse().ok())
    }

    /// Whether its parent's DN begins with `container`, which is in lower case. Each entry is asked this several times.
    fn lies_in(&self, container: &str) -> bool {
        let (_, parent) = split_first(&self.dn);
        let (first, _) = split_first(parent);
        // Most DNs are ruled out without being parsed.
        let word = container.split([' ', ',', '=']).nth(1).unwrap_or_default();
        let could_be = !first.is_ascii() || first.contains('\\') || first.to_ascii_lowercase().contains(word);
        let begins_with = |(parent, container): (Dn, Dn)| parent.begins_with(&container);
        could_be && Dn::parse(parent).zip(Dn::parse(container)).is_some_and(begins_with)
    }
}

fn after_scheme(password: &str) -> Option<&str> {
    Some(password.strip_prefix('{')?.split_once('}')?.1)
}

fn is_lock_mark(hash: &str) -> bool {
    hash.starts_with('!') || strip_prefix_ignoring_case(hash, "*LK*").is_some()
}

fn since_1970(count: i64, unit: i64) -> Timestamp {
    Timestamp::from_micros(count.saturating_mul(unit))
}

/// An end that cannot be read has passed.
fn earliest(ends: Vec<Option<Timestamp>>) -> Option<Timestamp> {
    ends.into_iter().map(|end| end.unwrap_or_default().to_millis()).min()
}
