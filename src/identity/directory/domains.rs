//! Several Active Directory domains in one realm: accounts of the same name, and groups with members from another.

use std::sync::Arc;

use super::ldap::Ldap;
use super::view::Found;
use super::{Directory, Entry, Source};
use crate::db::Result;
use crate::identity::{AGENT, Reader, USER, fold};

impl Directory {
    pub(super) fn domain(&self) -> Option<&Ldap> {
        self.source.ldap().filter(|ldap| ldap.is_active_directory())
    }
}

impl Reader<'_> {
    /// Keeps entries that were read. An account is named `DOMAIN\name` if an earlier domain has one of its name, since
    /// applications know people by that name.
    pub(super) fn named(&mut self, directory: &Arc<Directory>, mut entries: Vec<Entry>) -> Result<Vec<Found>> {
        if let Some(domain) = directory.domain() {
            let all = self.directories(&directory.realm)?;
            let earlier = all.iter().take_while(|other| other.id != directory.id).filter_map(|other| other.domain());
            qualify(domain, earlier.collect(), &mut entries)?;
        }
        Ok(entries.into_iter().map(|entry| self.seen.keep(directory, entry)).collect())
    }

    /// The groups and roles of the forest's other domains that list the entry.
    pub(super) fn above_in_forest(&mut self, member: &Found) -> Result<Vec<Found>> {
        let Some(own) = member.directory.domain() else { return Ok(Vec::new()) };
        let mut all = Vec::new();
        for other in self.other_directories(&member.directory)? {
            if let Some(domain) = other.domain()
                && own.joins_groups_of(domain)?
            {
                all.extend(self.named(&other, domain.holders_of_foreign(&member.entry)?)?);
            }
        }
        Ok(all)
    }

    /// The members of one type that a group or role has in the forest's other domains.
    pub(super) fn below_in_forest(&mut self, holder: &Found, kind: &str) -> Result<Vec<Found>> {
        let Some(own) = holder.directory.domain() else { return Ok(Vec::new()) };
        let mut all = Vec::new();
        for other in self.other_directories(&holder.directory)? {
            if let Some(domain) = other.domain()
                && own.shares_forest_with(domain)?
                && domain.joins_groups_of(own)?
            {
                all.extend(self.named(&other, domain.members_of_foreign(own, &holder.entry, kind)?)?);
            }
        }
        Ok(all)
    }

    fn other_directories(&mut self, own: &Directory) -> Result<Vec<Arc<Directory>>> {
        let mut all = self.directories(&own.realm)?;
        all.retain(|other| other.id != own.id);
        Ok(all)
    }
}

fn qualify<'l>(domain: &'l Ldap, mut rivals: Vec<&'l Ldap>, entries: &mut [Entry]) -> Result<()> {
    let is_account = |entry: &Entry| [USER, AGENT].contains(&entry.kind());
    let accounts: Vec<&Entry> = entries.iter().filter(|entry| is_account(entry)).collect();
    // A global catalog has the accounts of all domains.
    if accounts.iter().any(|account| domain.hides_password_changes(account)) {
        rivals.push(domain);
    }
    if domain.qualifies_all_names() {
        rivals.clear();
    }
    let namesakes: Vec<_> = rivals.iter().map(|rival| rival.namesakes(&accounts)).collect::<Result<_>>()?;
    for account in entries.iter_mut().filter(|entry| is_account(entry)) {
        let name = fold(&account.identity.name);
        let mut keys = namesakes.iter().filter_map(|of_rival| of_rival.get(&name)).flatten();
        if (domain.qualifies_all_names() || keys.any(|key| *key != account.key))
            && let Some(qualified) = domain.qualified_name(account)?
        {
            account.identity.name = qualified;
        }
    }
    Ok(())
}
