//! Changing outside identities: what the store maps goes to it, and the rest to the local row.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Directory;
use super::Source;
use super::ldap::Ldap;
use super::view::{Found, group_name, link};
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::credential::Credential;
use crate::identity::{GRANT, GROUP, Identity, MEMBERSHIP, Relationship, Writer, ancestors};

impl Writer<'_> {
    /// Makes a new identity in the realm's writable directory, if that is where it belongs. A group goes where its
    /// parent is.
    pub(in crate::identity) fn create_outside(
        &mut self,
        new: &Identity,
        parent: Option<&Identity>,
    ) -> Result<Option<Identity>> {
        let parent = parent.map(|parent| self.entry_of(&parent.id)).transpose()?;
        let takes_it =
            |directory: &Arc<Directory>| directory.source.writable().is_some() && directory.source.holds(&new.kind);
        let directory = match &parent {
            Some(parent) => parent.as_ref().map(|parent| parent.directory.clone()),
            None => self.directories(&new.partition)?.into_iter().find(takes_it).filter(|_| self.outside.is_some()),
        };
        let Some(directory) = directory else { return Ok(None) };
        let entry = self.edit(&directory, |ldap, journal| {
            let entry = ldap.create(&with_own_name(new), journal)?;
            parent.iter().flatten().try_for_each(|parent| ldap.link(&entry, &parent.entry, journal))?;
            Ok(entry)
        })?;
        let found = self.named(&directory, vec![entry])?.pop().ok_or_else(|| Error::NotFound(new.described()))?;
        let stored = self.merged(&found)?;
        self.update_anchor(&found, &stored, new, 1)?;
        self.merged(&found).map(Some)
    }

    pub(in crate::identity) fn update_outside(&mut self, old: &Identity, new: &Identity) -> Result<Identity> {
        let found = self.existing_entry(old)?;
        let Found { directory, entry, .. } = &found;
        let switches = directory.source.writable().is_some_and(Ldap::can_disable) && entry.record.has_account_flags();
        let refuse = |what: &str| {
            Err(Error::Invalid(format!(
                "{} {what} in the directory {}; change it there",
                old.described(),
                directory.name
            )))
        };
        if new.enabled && (directory.source.is_held_back(entry, self.now) || (!entry.identity.enabled && !switches)) {
            return refuse("is disabled");
        }
        if new.expires_at != old.expires_at
            && entry.identity.expires_at.is_some_and(|end| new.expires_at.is_none_or(|new| new > end))
        {
            return refuse("expires sooner");
        }
        if old.kind == GROUP {
            self.move_group(&found, &old.name, &new.name)?;
        }
        let before = with_own_name(old);
        let after = with_own_name(new);
        let mut fields: Vec<&str> =
            changed_fields(&before, &after).into_iter().filter(|field| directory.source.maps(entry, field)).collect();
        fields.extend((switches && old.enabled != new.enabled).then_some("enabled"));
        if !fields.is_empty() {
            self.edit(directory, |ldap, journal| ldap.update(entry, &after, &fields, journal))?;
        }
        self.update_anchor(&found, old, new, new.version)?;
        self.existing(&old.id)
    }

    /// Disables an identity here too, if so far only its store does. A lockout there ends by itself.
    pub(crate) fn keep_disabled(&mut self, id: &str) -> Result<Identity> {
        let identity = self.existing(id)?;
        if identity.directory.is_none() || self.stored_identity(id)?.is_some_and(|local| !local.enabled) {
            return Ok(identity);
        }
        let local = self.ensure_local_row(id)?;
        self.overwrite(&Identity { enabled: false, version: local.version + 1, ..local })?;
        self.advance_epoch(id)?;
        self.audit(
            &identity.partition,
            &format!("{}.update", identity.kind),
            &identity.name,
            "disabled in Palisade too",
        )?;
        self.existing(id)
    }

    /// Removes the entry, if it is still there. The caller removes the local row.
    pub(in crate::identity) fn remove_outside(&mut self, identity: &Identity) -> Result<()> {
        let Some(Found { directory, entry, .. }) = self.entry_of(&identity.id)? else { return Ok(()) };
        self.edit(&directory, |ldap, journal| ldap.remove(&entry, journal))
    }

    /// Stores a plain grant or membership in the writable directory that holds both its ends, if there is one.
    pub(in crate::identity) fn relate_outside(&mut self, new: &Relationship) -> Result<Option<Relationship>> {
        let plain =
            [GRANT, MEMBERSHIP].contains(&new.kind.as_str()) && new.qualifier.is_none() && new.attributes.is_empty();
        let (Some(subject), Some(object)) = (self.entry_of(&new.subject.id)?, self.entry_of(&new.object.id)?) else {
            return Ok(None);
        };
        if !plain || subject.directory.id != object.directory.id || object.directory.source.writable().is_none() {
            return Ok(None);
        }
        self.edit(&object.directory, |ldap, journal| ldap.link(&subject.entry, &object.entry, journal))?;
        Ok(Some(link(&self.merged(&subject)?, &self.merged(&object)?)))
    }

    pub(in crate::identity) fn unrelate_outside(&mut self, held: &Relationship) -> Result<()> {
        let subject = self.resolve(&held.subject)?;
        let object = self.resolve(&held.object)?;
        let subject = self.existing_entry(&subject)?;
        let object = self.existing_entry(&object)?;
        self.edit(&object.directory, |ldap, journal| ldap.unlink(&subject.entry, &object.entry, journal))
    }

    pub(in crate::identity) fn set_password_outside(
        &mut self,
        account: &Identity,
        password: &Credential,
    ) -> Result<()> {
        if !password.is_plain_and_undated() {
            return Err(Error::Invalid("a directory takes the password itself, and decides its dates".into()));
        }
        let Found { directory, entry, .. } = self.existing_entry(account)?;
        let now = self.now;
        self.edit(&directory, |ldap, journal| ldap.set_password(&entry, password, now, journal))
    }

    /// The row to which things are attached: the identity's own, or else its local row, which is made if it is missing.
    pub(crate) fn ensure_local_row(&mut self, id: &str) -> Result<Identity> {
        if let Some(stored) = self.stored_identity(id)? {
            return Ok(stored);
        }
        let Identity { partition, kind, name, directory, .. } = self.existing(id)?;
        let local = Identity {
            id: id.into(),
            partition,
            directory,
            created_at: self.now,
            version: 1,
            ..Identity::new(&kind, &name)
        };
        self.insert_identity(&local, "anchor").map(|()| local)
    }

    /// Only what has changed is written, so that the store's values do not become the local row's.
    fn update_anchor(&mut self, found: &Found, old: &Identity, new: &Identity, version: i64) -> Result<()> {
        let mut local = Identity {
            name: new.name.clone(),
            permissions: new.permissions.clone(),
            version,
            ..self.ensure_local_row(&found.id)?
        };
        for field in
            changed_fields(old, new).into_iter().filter(|field| !found.directory.source.maps(&found.entry, field))
        {
            local.set_field(field, new.field(field));
        }
        local.enabled = if old.enabled == new.enabled { local.enabled } else { new.enabled };
        local.expires_at = if old.expires_at == new.expires_at { local.expires_at } else { new.expires_at };
        self.overwrite(&local)
    }

    fn move_group(&mut self, group: &Found, from: &str, to: &str) -> Result<()> {
        let old_path = ancestors(from).next();
        let new_path = ancestors(to).next();
        if old_path == new_path {
            return Ok(());
        }
        let new_parent = new_path.map(|path| self.find(&group.directory.realm, GROUP, path)).transpose()?.flatten();
        let moved = self.merged(group)?;
        if let Some(parent) = &new_parent
            && (parent.id == moved.id || self.subgroups(&moved)?.iter().any(|below| below.id == parent.id))
        {
            return Err(Error::Invalid(format!("{} cannot be moved below itself", moved.described())));
        }
        let old_parent = self.parent(group)?;
        let new_parent = new_parent.map(|parent| self.existing_entry(&parent)).transpose()?;
        self.edit(&group.directory, |ldap, journal| {
            old_parent.iter().try_for_each(|parent| ldap.unlink(&group.entry, &parent.entry, journal))?;
            new_parent.iter().try_for_each(|parent| ldap.link(&group.entry, &parent.entry, journal))
        })
    }

    fn existing_entry(&mut self, identity: &Identity) -> Result<Found> {
        self.entry_of(&identity.id)?.ok_or_else(|| Error::NotFound(identity.described()))
    }

    /// Every write to a directory passes here.
    fn edit<T>(
        &mut self,
        directory: &Directory,
        work: impl FnOnce(&Ldap, &mut super::Journal) -> Result<T>,
    ) -> Result<T> {
        let name = quoted(&directory.name);
        let ldap =
            directory.source.writable().ok_or_else(|| Error::Invalid(format!("the directory {name} is read-only")))?;
        self.seen.forget_entries();
        let refusal = || Error::Invalid(format!("this would change the directory {name}, which an import never does"));
        work(ldap, self.outside.as_deref_mut().ok_or_else(refusal)?)
    }
}

/// The identity as its directory names it.
fn with_own_name(identity: &Identity) -> Identity {
    let name = if identity.kind == GROUP { group_name(&identity.name) } else { identity.name.clone() };
    Identity { name, ..identity.clone() }
}

fn changed_fields<'a>(old: &'a Identity, new: &'a Identity) -> BTreeSet<&'a str> {
    let attributes = old.attributes.keys().chain(new.attributes.keys()).map(String::as_str);
    Identity::TEXT_FIELDS.into_iter().chain(attributes).filter(|field| old.field(field) != new.field(field)).collect()
}
