//! What only Active Directory has: three forms of a login, primary groups, and reasons in a failed bind.

use super::settings::Mapping;
use super::{Ldap, equals, equals_bytes};
use crate::db::Result;
use crate::identity::directory::Entry;
use crate::identity::{GROUP, Verdict};

impl Ldap {
    /// `name`, `DOMAIN\name`, or a user principal name. Another domain's name is never taken for ours.
    pub(super) fn find_windows_login(&self, kind: &str, login: &str) -> Result<Option<Entry>> {
        match (login.split_once('\\'), login.rsplit_once('@')) {
            (Some((domain, name)), _) => self.find_in_domain(kind, domain, name),
            // Every account also answers to name@domain, whatever its principal name is.
            (_, Some((name, domain))) => match self
                .find_by(kind, None, login)?
                .map_or_else(|| self.find_by(kind, Some("userPrincipalName"), login), |found| Ok(Some(found)))?
            {
                None => self.find_in_domain(kind, domain, name),
                found => Ok(found),
            },
            _ => self.find_by(kind, None, login),
        }
    }

    /// An account's primary group does not list it. The account names it by the last part of its SID.
    pub(super) fn primary_group(&self, groups: &Mapping, account: &Entry) -> Result<Vec<Entry>> {
        let relative_id = account.record.number("primaryGroupID").and_then(|number| u32::try_from(number).ok());
        let domain_sid = account.record.bytes("objectSid").and_then(|sid| Some(sid.split_last_chunk::<4>()?.0));
        let Some((domain_sid, relative_id)) = domain_sid.zip(relative_id) else { return Ok(Vec::new()) };
        self.search(groups, &equals_bytes("objectSid", &[domain_sid, &relative_id.to_le_bytes()].concat()))
    }

    pub(super) fn primary_members(&self, group: &Entry, accounts: &Mapping) -> Result<Vec<Entry>> {
        let sid = group.record.bytes("objectSid").filter(|_| accounts.kind != GROUP && group.record.is_a("group"));
        let Some((domain_sid, relative_id)) = sid.and_then(|sid| sid.split_last_chunk::<4>()) else {
            return Ok(Vec::new());
        };
        let found = self.search(accounts, &equals("primaryGroupID", &u32::from_le_bytes(*relative_id).to_string()))?;
        Ok(found
            .into_iter()
            .filter(|account| account.record.bytes("objectSid").is_some_and(|sid| sid.starts_with(domain_sid)))
            .collect())
    }
}

/// These reasons are given only for a right password. That of a lockout, 775, is given for any, so it counts as wrong.
pub(super) fn verdict(diagnostic: &str) -> Verdict {
    match diagnostic.split_once("data ").and_then(|(_, rest)| rest.split(',').next()) {
        // Outside its logon hours, not on one of its workstations, and disabled.
        Some("530" | "531" | "533") => Verdict::RightButDisabled,
        Some("532" | "701" | "773") => Verdict::RightButExpired,
        _ => Verdict::Wrong,
    }
}

/// A password as `unicodePwd` wants it: in quotes, in UTF-16.
pub(super) fn unicode_password(password: &str) -> Vec<u8> {
    "\"".encode_utf16().chain(password.encode_utf16()).chain("\"".encode_utf16()).flat_map(u16::to_le_bytes).collect()
}
