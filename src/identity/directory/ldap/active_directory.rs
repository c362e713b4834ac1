//! What only Active Directory has: three forms of a login, primary groups, and reasons in a failed bind.

use super::search::Search;
use super::settings::Mapping;
use super::{Ldap, equals, equals_bytes};
use crate::db::Result;
use crate::identity::directory::Entry;
use crate::identity::{GROUP, Verdict};

/// The two names of the domain.
#[derive(Clone)]
pub(super) struct Domain {
    netbios: String,
    dns: String,
}

impl Ldap {
    /// `name`, `DOMAIN\name`, or a user principal name. Another domain's name is never taken for ours.
    pub(super) fn find_windows_login(&self, kind: &str, login: &str) -> Result<Option<Entry>> {
        let in_domain = |domain: &str, name: &str| {
            let ours = self.domain()?;
            let is_ours =
                [&ours.netbios, &ours.dns].iter().any(|known| !known.is_empty() && known.eq_ignore_ascii_case(domain));
            if is_ours { self.find_by(kind, None, name) } else { Ok(None) }
        };
        match (login.split_once('\\'), login.rsplit_once('@')) {
            (Some((domain, name)), _) => in_domain(domain, name),
            // Every account also answers to name@domain, whatever its principal name is.
            (_, Some((name, domain))) => match self
                .find_by(kind, None, login)?
                .map_or_else(|| self.find_by(kind, Some("userPrincipalName"), login), |found| Ok(Some(found)))?
            {
                None => in_domain(domain, name),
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

    fn domain(&self) -> Result<&Domain> {
        if let Some(known) = self.domain.get() {
            return Ok(known);
        }
        let root = Search::root(&self.servers, &["defaultNamingContext", "configurationNamingContext"])?;
        let partitions = format!("CN=Partitions,{}", root.text("configurationNamingContext").unwrap_or_default());
        let search = Search::new(
            &equals("nCName", root.text("defaultNamingContext").unwrap_or_default()),
            &["nETBIOSName", "dnsRoot"],
        );
        let found = search.below(&self.servers, &partitions, self.page_size, false)?.pop().unwrap_or_default();
        let name = |attribute| found.text(attribute).unwrap_or_default().to_owned();
        Ok(self.domain.get_or_init(|| Domain { netbios: name("nETBIOSName"), dns: name("dnsRoot") }))
    }
}

/// These reasons are given only for a right password. That of a lockout, 775, is given for any, so it counts as wrong.
pub(super) fn verdict(diagnostic: &str) -> Verdict {
    match diagnostic.split_once("data ").and_then(|(_, rest)| rest.split(',').next()) {
        Some("533") => Verdict::RightButDisabled,
        Some("532" | "701" | "773") => Verdict::RightButExpired,
        _ => Verdict::Wrong,
    }
}

/// A password as `unicodePwd` wants it: in quotes, in UTF-16.
pub(super) fn unicode_password(password: &str) -> Vec<u8> {
    "\"".encode_utf16().chain(password.encode_utf16()).chain("\"".encode_utf16()).flat_map(u16::to_le_bytes).collect()
}
