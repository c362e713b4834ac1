//! What a server works out when somebody binds, and an export therefore says only in other entries:
//! password policies, and roles that are locked.

use std::collections::{HashMap, HashSet};

use super::is_person;
use super::parse::Entry;
use crate::base::clock::{Period, Timestamp};
use crate::base::text::printable;
use crate::db::{Error, Result};
use crate::identity::{Dn, Record};

/// The attributes that the rules here read of a person.
pub(super) const ATTRIBUTES: [&str; 6] =
    ["nsRole", "nsRoleDN", "passwordExpirationTime", "ds-pwp-password-expiration-time", AUTH_TYPE, "lastLoginTime"];

const AUTH_TYPE: &str = "ipaUserAuthType";
/// 389 DS locks whoever is in a role of one of these names.
const LOCKING_ROLES: [&str; 2] = ["cn=nsDisabledRole", "cn=nsManagedDisabledRole"];

/// Each class of policy, and the attribute by which a person names one.
const KINDS: [(&str, &str); 3] = [
    ("pwdPolicy", "pwdPolicySubentry"),
    ("accountPolicy", "acctPolicySubentry"),
    ("krbPwdPolicy", "krbPwdPolicyReference"),
];

type DnDigest = [u8; 32];

#[derive(Default)]
pub(super) struct Policies {
    named: HashMap<DnDigest, Limits>,
    /// The entries that are no people, any of which may be named as a policy or a role.
    present: HashSet<DnDigest>,
    /// For each of the kinds.
    unnamed: [Fallback; KINDS.len()],
    /// With their lines, and the DNs of the roles within them.
    nested_roles: HashMap<DnDigest, (usize, Vec<String>)>,
    /// With their lines.
    filtered_roles: HashMap<DnDigest, usize>,
    locked_roles: HashSet<DnDigest>,
    /// FreeIPA's setting for people who have none of their own.
    all_need_more_than_a_password: bool,
}

/// The export does not say which policy is the server's default.
#[derive(Default)]
struct Fallback {
    called_default: Option<Limits>,
    strictest: Limits,
}

/// None is no limit.
#[derive(Clone, Copy, Default)]
struct Limits {
    password_age: Option<u64>,
    /// OpenLDAP's.
    idle_time: Option<u64>,
    /// 389 DS's, which counts from other attributes.
    inactive_time: Option<u64>,
    failures: Option<u64>,
}

impl Policies {
    pub(super) fn add(&mut self, Entry { line, record, .. }: &Entry) {
        let digest = || Dn::parse(&record.dn).map(|dn| dn.digest());
        if !is_person(record) {
            self.present.extend(digest());
        }
        for (_, fallback) in KINDS.iter().zip(&mut self.unnamed).filter(|((class, _), _)| record.is_a(class)) {
            let limits = Limits::of(record);
            self.named.extend(digest().map(|dn| (dn, limits)));
            fallback.strictest = fallback.strictest.and(limits);
            if record.texts("cn").any(|name| ["default", "global_policy"].contains(&&*name.to_lowercase())) {
                fallback.called_default = Some(fallback.called_default.unwrap_or_default().and(limits));
            }
        }
        if record.is_a("nsNestedRoleDefinition") {
            let inner = record.texts("nsRoleDN").map(str::to_owned);
            self.nested_roles.extend(digest().map(|dn| (dn, (*line, inner.collect()))));
            self.locked_roles.extend(Dn::parse(&record.dn).filter(is_locking_role).map(|dn| dn.digest()));
        }
        if record.is_a("nsFilteredRoleDefinition") {
            self.filtered_roles.extend(digest().map(|dn| (dn, *line)));
        }
        if record.is_a("ipaGuiConfig") {
            self.all_need_more_than_a_password |= needs_more_than_a_password(record) == Some(true);
        }
    }

    /// Ends the adding. Returns the first locked role that the file lacks.
    pub(super) fn finish(&mut self) -> Result<Option<String>> {
        let mut missing = None;
        let mut pending = Vec::from_iter(self.locked_roles.iter().copied());
        while let Some(role) = pending.pop() {
            if let Some(line) = self.filtered_roles.get(&role) {
                return Err(Error::Invalid(format!(
                    "line {line}: this role is locked, and only the server knows who is in it; \
                     export with ldapsearch, and ask for '*' '+' nsAccountLock"
                )));
            }
            let (line, inner) = self.nested_roles.remove(&role).unwrap_or_default();
            let lacked = inner.iter().find(|dn| self.lacks(dn));
            missing = missing.or(lacked.map(|dn| not_in_file(line, "nsRoleDN", dn)));
            let inner = inner.iter().filter_map(|dn| Dn::parse(dn)).map(|dn| dn.digest());
            pending.extend(inner.filter(|role| self.locked_roles.insert(*role)));
        }
        Ok(missing)
    }

    /// The first policy or role that this person names and the file lacks. It may be what denies them access.
    pub(super) fn missing_for(&self, Entry { line, record, .. }: &Entry) -> Option<String> {
        let mut references = KINDS.into_iter().map(|(_, reference)| reference).chain(["nsRoleDN"]);
        references.find_map(|name| record.marks(name).find(|dn| self.lacks(dn)).map(|dn| not_in_file(*line, name, &dn)))
    }

    /// Whether the server had a password policy for this person, while the file has none at all.
    pub(super) fn lacks_default_for(&self, person: &Record) -> bool {
        self.named.is_empty() && person.has("pwdChangedTime")
    }

    fn lacks(&self, dn: &str) -> bool {
        let is_here = |digest| self.present.contains(&digest) || self.named.contains_key(&digest);
        // The name of a locking role says all.
        !Dn::parse(dn).is_some_and(|dn| is_here(dn.digest()) || is_locking_role(&dn))
    }

    /// Why the server would not take this person's password now, if no mark in the entry says so itself.
    pub(super) fn objection(&self, person: &Record, now: Timestamp) -> Option<&'static str> {
        let mut roles = person.marks("nsRoleDN").chain(person.marks("nsRole")).filter_map(|dn| Dn::parse(&dn));
        if roles.any(|role| is_locking_role(&role) || self.locked_roles.contains(&role.digest())) {
            return Some("a role that is locked");
        }
        let has_token = person.has("oathTOTPToken") || person.has("oathHOTPToken");
        if has_token || needs_more_than_a_password(person).unwrap_or(self.all_need_more_than_a_password) {
            return Some("a second factor, which cannot be carried over");
        }
        let limits = self.limits(person);
        // For somebody who has never signed in, each server counts from another time.
        let is_idle = |since: [&str; 2], limit: Option<u64>| {
            let last = since.into_iter().find_map(|name| person.times(name).next()).map(Option::unwrap_or_default);
            last.zip(limit).is_some_and(|(last, seconds)| last + Period::from_secs(seconds) <= now)
        };
        if is_idle(["pwdLastSuccess", "pwdChangedTime"], limits.idle_time)
            || is_idle(["lastLoginTime", "createTimestamp"], limits.inactive_time)
        {
            return Some("its policy's limit on idle time");
        }
        let failures = person.number("krbLoginFailedCount").and_then(|count| u64::try_from(count).ok());
        let is_forgiven = person.time("krbLastAdminUnlock") > person.time("krbLastFailedAuth");
        let is_locked_out = failures.zip(limits.failures).is_some_and(|(count, most)| count >= most) && !is_forgiven;
        is_locked_out.then_some("its policy's limit on failed sign-ins")
    }

    pub(super) fn password_expires_at(&self, person: &Record) -> Option<Timestamp> {
        let mut ends = Vec::from_iter(person.password_expires_at());
        // 389 DS writes the second after the start of 1970 for a password that has been changed and does not expire.
        let never = Timestamp::default() + Period::from_secs(1);
        let written = person.times("passwordExpirationTime").chain(person.times("ds-pwp-password-expiration-time"));
        ends.extend(written.map(Option::unwrap_or_default).filter(|end| *end != never));
        if person.number("pwdLastSet") == Some(0) {
            ends.push(Timestamp::default());
        }
        if let Some((changed, seconds)) = person.time("pwdChangedTime").zip(self.limits(person).password_age) {
            ends.push(changed + Period::from_secs(seconds));
        }
        ends.into_iter().min().map(Timestamp::to_millis)
    }

    fn limits(&self, person: &Record) -> Limits {
        let of_each_kind = KINDS.iter().zip(&self.unnamed).map(|((_, reference), fallback)| {
            let named = person.text(reference).and_then(Dn::parse).and_then(|dn| self.named.get(&dn.digest()));
            named.copied().or(fallback.called_default).unwrap_or(fallback.strictest)
        });
        of_each_kind.fold(Limits::default(), Limits::and)
    }
}

impl Limits {
    fn of(policy: &Record) -> Self {
        let limit = |name| u64::try_from(policy.number(name)?).ok().filter(|limit| *limit > 0);
        Self {
            password_age: limit("pwdMaxAge"),
            idle_time: limit("pwdMaxIdle"),
            inactive_time: limit("accountInactivityLimit"),
            failures: limit("krbPwdMaxFailure"),
        }
    }

    fn and(self, other: Self) -> Self {
        let lower = |a: Option<u64>, b| a.into_iter().chain(b).min();
        Self {
            password_age: lower(self.password_age, other.password_age),
            idle_time: lower(self.idle_time, other.idle_time),
            inactive_time: lower(self.inactive_time, other.inactive_time),
            failures: lower(self.failures, other.failures),
        }
    }
}

fn not_in_file(line: usize, attribute: &str, dn: &str) -> String {
    format!("line {line}: {attribute} names '{}', which is not in the file", printable(&format!("{dn:.300}")))
}

fn is_locking_role(role: &Dn) -> bool {
    LOCKING_ROLES.into_iter().filter_map(Dn::parse).any(|name| role.begins_with(&name))
}

/// None if the entry does not say.
fn needs_more_than_a_password(record: &Record) -> Option<bool> {
    let mut kinds = record.marks(AUTH_TYPE).peekable();
    kinds.peek()?;
    // "disabled" turns the setting off.
    Some(!kinds.any(|kind| ["password", "disabled"].contains(&&*kind.to_lowercase())))
}
