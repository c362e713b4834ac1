//! Outside entries as identities: each merged with its local row, and a group given its path.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use diesel::prelude::*;

use super::Source;
use super::listing::Listing;
use super::{Directory, Entry, GroupRules, PasswordCheck};
use crate::db::Result;
use crate::db::tables::{directories, identities};
use crate::identity::{ACCOUNT, AGENT, GRANT, GROUP, Identity, MEMBERSHIP, ROLE, Reader, Relationship, USER, fold};

/// What one transaction has read from directories.
#[derive(Default)]
pub(in crate::identity) struct Seen {
    pub(super) directories: HashMap<String, Vec<Arc<Directory>>>,
    entries: HashMap<String, Option<Found>>,
    above: HashMap<String, Vec<Found>>,
    /// So that each further page of a listing does not read the whole directory again.
    pub(super) listings: HashMap<Listing, Vec<Found>>,
}

/// An entry, and where it came from.
#[derive(Clone)]
pub(super) struct Found {
    /// `DIRECTORY.TYPE.KEY`.
    pub(super) id: String,
    pub(super) directory: Arc<Directory>,
    pub(super) entry: Rc<Entry>,
}

impl Seen {
    /// Makes the transaction act as if the realm had no directories.
    pub(in crate::identity) fn ignore(&mut self, realm: &str) {
        self.directories.insert(realm.to_owned(), Vec::new());
    }

    pub(super) fn forget_entries(&mut self) {
        self.entries.clear();
        self.above.clear();
        self.listings.clear();
    }

    pub(super) fn keep(&mut self, directory: &Arc<Directory>, entry: Entry) -> Found {
        let id = format!("{}.{}.{}", directory.id, entry.identity.kind, entry.key);
        let found = Found { id, directory: directory.clone(), entry: entry.into() };
        self.entries.insert(found.id.clone(), Some(found.clone()));
        found
    }
}

impl Reader<'_> {
    /// The identity that an id with dots in it stands for.
    pub(in crate::identity) fn outside_identity(&mut self, id: &str) -> Result<Option<Identity>> {
        self.entry_of(id)?.map(|found| self.merged(&found)).transpose()
    }

    /// Finds by name in the first directory that has it. A group is also found by the last segment of its path alone.
    pub(in crate::identity) fn find_outside(
        &mut self,
        realm: &str,
        space: &str,
        name: &str,
    ) -> Result<Option<Identity>> {
        let own_name = if space == GROUP { group_name(name) } else { name.to_owned() };
        let found = self.first_entry(realm, space, |directory, kind| directory.source.find(kind, &own_name))?;
        // A domain finds an account with or without the domain's name, of which only one is its name here.
        let is_so_named =
            |found: &Found| found.directory.domain().is_none() || fold(&found.entry.identity.name) == fold(&own_name);
        let identity = found.filter(is_so_named).map(|found| self.merged(&found)).transpose()?;
        Ok(identity.filter(|found| space != GROUP || name.matches('/').count() == 1 || fold(&found.name) == fold(name)))
    }

    /// The account that a person means by what they typed.
    pub(crate) fn find_login(&mut self, realm: &str, login: &str) -> Result<Option<Identity>> {
        if let Some(local) = self.find_local(realm, ACCOUNT, login)? {
            return Ok(Some(local));
        }
        let Some(found) =
            self.first_entry(realm, ACCOUNT, |directory, kind| directory.source.find_login(kind, login))?
        else {
            return Ok(None);
        };
        // Tokens carry the account's own name. Another form of it must not lead to a name that is someone else's.
        let name = &found.entry.identity.name;
        if fold(name) != fold(login) && self.find(realm, ACCOUNT, name)?.is_none_or(|owner| owner.id != found.id) {
            return Ok(None);
        }
        self.merged(&found).map(Some)
    }

    /// Whether it can be changed here, and is the account with which Palisade writes to a directory of any realm.
    pub(in crate::identity) fn is_service_account(&mut self, identity: &Identity) -> Result<bool> {
        let Some(found) = self.writable_entry(identity)? else { return Ok(false) };
        for realm in directories::table.select(directories::realm).distinct().load::<String>(self.conn)? {
            let all = self.directories(&realm)?;
            if all.iter().filter_map(|directory| directory.source.writable()).any(|ldap| ldap.binds_as(&found.entry)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn writable_entry(&mut self, identity: &Identity) -> Result<Option<Found>> {
        Ok(self.entry_of(&identity.id)?.filter(|found| found.directory.source.writable().is_some()))
    }

    /// An entry of a writable directory as other attachments show it. Those with no local rows can give it nothing.
    pub(in crate::identity) fn same_entry_elsewhere(&mut self, identity: &Identity) -> Result<Vec<Identity>> {
        let Some(found) = self.writable_entry(identity)? else {
            return Ok(Vec::new());
        };
        let others = identities::table.filter(identities::directory_id.ne(&found.directory.id));
        let mut twins = Vec::new();
        for other in
            others.select(identities::directory_id).distinct().load::<Option<String>>(self.conn)?.iter().flatten()
        {
            for kind in if [USER, AGENT].contains(&found.entry.kind()) { [USER, AGENT] } else { [GROUP, ROLE] } {
                twins.extend(self.outside_identity(&format!("{other}.{kind}.{}", found.entry.key))?);
            }
        }
        Ok(twins)
    }

    /// The name of one of the realm's directories that cannot say who has an e-mail address.
    pub(in crate::identity) fn directory_with_hidden_addresses(&mut self, realm: &str) -> Result<Option<String>> {
        let all = self.directories(realm)?;
        Ok(all.iter().find(|directory| directory.source.hides_addresses()).map(|directory| directory.name.clone()))
    }

    /// False for an account of a read-only directory.
    pub(crate) fn can_change_password(&mut self, account_id: &str) -> Result<bool> {
        let Some((directory, _)) = account_id.split_once('.') else { return Ok(true) };
        Ok(self.directory_with_id(directory)?.is_some_and(|directory| directory.source.writable().is_some()))
    }

    pub(crate) fn password_check(&mut self, account: &Identity) -> Result<Option<PasswordCheck>> {
        Ok(self.entry_of(&account.id)?.map(|found| PasswordCheck(found.directory, Entry::clone(&found.entry))))
    }

    /// A number that changes when an outside account is renamed, barred or given a password. Zero for our own accounts.
    pub(in crate::identity) fn outside_epoch(&mut self, id: &str) -> Result<i64> {
        let Some(found) = self.entry_of(id)? else { return Ok(0) };
        let entry = &found.entry;
        let digest =
            crate::keys::sha256(&[fold(&entry.identity.name).as_bytes(), &[0], &entry.password_stamp].concat());
        let mut times_changed = self.note_state(id, self.is_barred(&found), Some(&digest))?;
        if found.directory.hides_password_changes(entry) {
            times_changed += self.passwords_seen(id)?;
        }
        Ok(digest.first_chunk().map_or(0, |bytes| i64::from_be_bytes(*bytes)).wrapping_add(times_changed))
    }

    /// How a directory's group counts, and the name of the role that it would be.
    pub(in crate::identity) fn group_rules(&mut self, group: &Identity) -> Result<Option<(GroupRules, String)>> {
        Ok(self.entry_of(&group.id)?.map(|found| (found.directory.source.groups(), found.entry.identity.name.clone())))
    }

    /// The memberships and grants that a subject's directory holds, each with the identity that it leads to.
    pub(in crate::identity) fn outgoing_outside(
        &mut self,
        subject: &Identity,
    ) -> Result<Vec<(Relationship, Identity)>> {
        let Some(found) = self.entry_of(&subject.id)? else { return Ok(Vec::new()) };
        let mut above = self.above(&found)?;
        above.extend(self.above_in_forest(&found)?);
        above.iter().map(|object| self.merged(object).map(|object| (link(subject, &object), object))).collect()
    }

    /// The direct members or holders of these types that an object's directory has.
    pub(in crate::identity) fn incoming_outside(&mut self, object: &Identity, kinds: &[&str]) -> Result<Vec<Identity>> {
        let Some(holder) = self.entry_of(&object.id)? else { return Ok(Vec::new()) };
        let Found { directory, entry, .. } = &holder;
        let mut subjects = Vec::new();
        for kind in kinds {
            subjects.extend(self.merge_all(directory, directory.source.below(entry, kind)?)?);
            for member in self.below_in_forest(&holder, kind)? {
                subjects.push(self.merged(&member)?);
            }
        }
        Ok(subjects)
    }

    /// The groups inside a directory's group, as deep as memberships are followed. Cycles do no harm.
    pub(in crate::identity) fn subgroups_outside(&mut self, group: &Identity) -> Result<Vec<Identity>> {
        let depth = self.group_rules(group)?.map_or(0, |(rules, _)| rules.depth);
        let mut all = Vec::new();
        let mut level = vec![group.clone()];
        let mut seen = HashSet::from([group.id.clone()]);
        for _ in 1..depth {
            let below: Vec<Vec<Identity>> =
                level.iter().map(|group| self.incoming_outside(group, &[GROUP])).collect::<Result<_>>()?;
            level = below.into_iter().flatten().filter(|below| seen.insert(below.id.clone())).collect();
            all.extend(level.iter().cloned());
        }
        Ok(all)
    }

    /// None for one of our own identities, and for an entry that is gone.
    pub(super) fn entry_of(&mut self, id: &str) -> Result<Option<Found>> {
        let [directory, kind, key] = id.splitn(3, '.').collect::<Vec<_>>()[..] else { return Ok(None) };
        if let Some(known) = self.seen.entries.get(id) {
            return Ok(known.clone());
        }
        let Some(directory) = self.directory_with_id(directory)? else { return Ok(None) };
        // Another spelling of the key would be a second identity for the same entry, without its local row.
        let mut entry = directory.source.by_key(kind, key)?.filter(|entry| entry.key == key);
        if entry.is_none()
            && directory.source.needs_name(key)
            && let Some(local) = self.stored_identity(id)?
        {
            entry = directory.source.find(kind, &local.name)?.filter(|entry| entry.key == key);
        }
        let found = self.named(&directory, Vec::from_iter(entry))?.pop();
        self.seen.entries.insert(id.to_owned(), found.clone());
        Ok(found)
    }

    pub(super) fn merge_all(&mut self, directory: &Arc<Directory>, entries: Vec<Entry>) -> Result<Vec<Identity>> {
        let found = self.named(directory, entries)?;
        found.iter().map(|found| self.merged(found)).collect()
    }

    /// The store's word counts for what it maps. Either side can disable, and the earlier expiry counts.
    pub(super) fn merged(&mut self, found: &Found) -> Result<Identity> {
        let Found { id, directory, entry } = found;
        let mut identity = Identity { id: id.clone(), version: 1, ..entry.identity.clone() };
        identity.partition = directory.realm.clone();
        identity.directory = Some(directory.name.clone());
        if identity.kind == GROUP {
            identity.name = self.path(found)?;
        }
        if self.is_barred(found) {
            self.note_state(id, true, None)?;
        }
        identity.enabled &= !directory.source.is_held_back(entry, self.now);
        let Some(local) = self.stored_identity(id)? else { return Ok(identity) };
        let is_ours = |field: &str| !directory.source.maps(entry, field);
        identity.first_name = identity.first_name.or(local.first_name.filter(|_| is_ours("first_name")));
        identity.last_name = identity.last_name.or(local.last_name.filter(|_| is_ours("last_name")));
        identity.email = identity.email.or(local.email.filter(|_| is_ours("email")));
        identity.attributes.extend(local.attributes.into_iter().filter(|(name, _)| is_ours(name)));
        identity.enabled &= local.enabled;
        identity.expires_at = identity.expires_at.into_iter().chain(local.expires_at).min();
        Ok(Identity { permissions: local.permissions, version: local.version, ..identity })
    }

    /// The group that a group is shown below. Of several it is the first by name; all of them count for roles.
    pub(super) fn parent(&mut self, group: &Found) -> Result<Option<Found>> {
        let groups = self.above(group)?.into_iter().filter(|above| above.entry.identity.kind == GROUP);
        Ok(groups.min_by_key(|above| (fold(&above.entry.identity.name), above.id.clone())))
    }

    fn path(&mut self, group: &Found) -> Result<String> {
        let mut chain = vec![group.clone()];
        while let Some(last) = chain.last().filter(|_| chain.len() < group.directory.source.groups().depth)
            && let Some(parent) = self.parent(last)?
            && chain.iter().all(|below| below.id != parent.id)
        {
            chain.push(parent);
        }
        Ok(chain
            .iter()
            .rev()
            .map(|group| format!("/{}", group.entry.identity.name.replace('%', "%25").replace('/', "%2F")))
            .collect())
    }

    fn above(&mut self, found: &Found) -> Result<Vec<Found>> {
        if let Some(known) = self.seen.above.get(&found.id) {
            return Ok(known.clone());
        }
        let entries = found.directory.source.above(&found.entry)?;
        let above: Vec<Found> = entries.into_iter().map(|entry| self.seen.keep(&found.directory, entry)).collect();
        self.seen.above.insert(found.id.clone(), above.clone());
        Ok(above)
    }

    /// A directory that does not answer ends the search: the name might be one of its own.
    fn first_entry(
        &mut self,
        realm: &str,
        space: &str,
        look: impl Fn(&Directory, &str) -> Result<Option<Entry>>,
    ) -> Result<Option<Found>> {
        for directory in self.directories(realm)? {
            for kind in kinds_in(space).into_iter().filter(|kind| directory.source.holds(kind)) {
                if let Some(entry) = look(&directory, kind)? {
                    return Ok(self.named(&directory, vec![entry])?.pop());
                }
            }
        }
        Ok(None)
    }
}

/// A membership or grant that a directory holds. Its id is made of those of its ends.
pub(in crate::identity) fn link(subject: &Identity, object: &Identity) -> Relationship {
    let new = Relationship::new(if object.kind == ROLE { GRANT } else { MEMBERSHIP }, subject, object);
    Relationship { id: format!("{}~{}", subject.id, object.id), version: 1, ..new }
}

pub(super) fn kinds_in(space: &str) -> Vec<&str> {
    if space == ACCOUNT { vec![USER, AGENT] } else { vec![space] }
}

/// A group's name in its directory, from the last segment of its path.
pub(super) fn group_name(path: &str) -> String {
    path.rsplit('/').next().unwrap_or_default().replace("%2F", "/").replace("%25", "%")
}
