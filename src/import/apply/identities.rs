//! The entries for users, agents, roles, groups and identities of custom types.

use super::entry::Entry;
use super::objects::Declaration;
use crate::db::{Error, Result};
use crate::identity::{
    ACCOUNT, Assignment, Credential, GROUP, Identity, IdentityManager, Partition, Prepared, Writer, ancestors,
    group_path,
};

/// The credentials of an entry that the account does not have yet.
pub(crate) struct Secrets(Vec<Prepared>);

pub(super) struct IdentityEntry {
    pub(super) identity: Identity,
    /// Applying a file again must not undo the disabling of an account, unless the file says so.
    sets_enabled: bool,
    sets_expiry: bool,
    credentials: Vec<Credential>,
    roles: Option<Vec<String>>,
    groups: Option<Vec<String>>,
}

impl IdentityEntry {
    pub(super) fn read(mut entry: Entry, kind: Option<&str>, remove: bool) -> Result<Declaration> {
        let kind: String = kind.map_or_else(|| entry.require("type"), |kind| Ok(kind.into()))?;
        if let Some(key) = ["id", "partition", "type", "created_at", "version"].into_iter().find(|key| entry.has(key)) {
            return Err(Error::Invalid(format!("{key}: this is set by the store")));
        }
        let mut credentials = Vec::new();
        match (entry.take::<String>("password")?, entry.take::<String>("password_hash")?) {
            (Some(_), Some(_)) => return Err(Error::Invalid("give password or password_hash, not both".into())),
            (password, hash) => {
                credentials.extend(
                    password.as_deref().map(Credential::password).or(hash.as_deref().map(Credential::password_hash)),
                );
            }
        }
        for table in entry.take::<Vec<toml::Table>>("credentials")?.unwrap_or_default() {
            credentials.push(read_credential(Entry(table)).map_err(|error| error.within("credentials"))?);
        }
        let roles = entry.take("roles")?;
        let groups = entry.take("groups")?;
        let sets_enabled = entry.has("enabled");
        let sets_expiry = entry.has("expires_at");
        let mut identity = Identity { kind, ..entry.finish()? };
        if identity.kind == GROUP {
            identity.name = group_path(&identity.name);
        }
        if remove {
            return Ok(Declaration::RemoveIdentity(identity));
        }
        Ok(Declaration::Identity(Self { identity, sets_enabled, sets_expiry, credentials, roles, groups }))
    }

    /// Hashes the credentials that differ from the stored ones. `planned` is the realm as the same file declares it.
    pub(super) fn prepare(
        &self,
        manager: &IdentityManager,
        realm: &str,
        planned: Option<&Partition>,
    ) -> Result<Secrets> {
        if self.credentials.is_empty() {
            return Ok(Secrets(Vec::new()));
        }
        let login = &self.identity.name;
        let (stored, account) =
            manager.read(|store| Ok::<_, Error>((store.find_partition(realm)?, store.find(realm, ACCOUNT, login)?)))?;
        let partition = planned.cloned().or(stored).unwrap_or_else(|| Partition::realm(realm));
        let mut new = Vec::new();
        for credential in &self.credentials {
            if !account.as_ref().map_or(Ok(false), |account| manager.has_credential(account, credential))? {
                new.push(manager.prepare(&partition, login, credential)?);
            }
        }
        Ok(Secrets(new))
    }

    pub(super) fn apply(&self, store: &mut Writer, realm: &str, secrets: Option<&Secrets>) -> Result<()> {
        let mut wanted = self.identity.clone();
        if let Some(parent) = ancestors(&wanted.name).next().filter(|_| wanted.kind == GROUP) {
            store.ensure(realm, GROUP, parent)?;
        }
        let stored = match store.find(realm, &wanted.kind, &wanted.name)? {
            None => store.create(realm, wanted)?,
            Some(old) => {
                // An entry need not repeat what a directory says.
                if old.directory.is_some() {
                    let attributes = old.attributes.into_iter().chain(wanted.attributes).collect();
                    let first_name = wanted.first_name.or(old.first_name);
                    let last_name = wanted.last_name.or(old.last_name);
                    wanted = Identity {
                        name: old.name,
                        first_name,
                        last_name,
                        email: wanted.email.or(old.email),
                        attributes,
                        ..wanted
                    };
                }
                wanted.id = old.id;
                wanted.enabled = if self.sets_enabled { wanted.enabled } else { old.enabled };
                wanted.expires_at = if self.sets_expiry { wanted.expires_at } else { old.expires_at };
                let stored = store.update(wanted)?;
                if self.sets_enabled && !self.identity.enabled { store.keep_disabled(&stored.id)? } else { stored }
            }
        };
        match secrets {
            Some(Secrets(new)) => {
                new.iter().try_for_each(|prepared| store.store_credential(&stored.id, prepared).map(drop))
            }
            None => self
                .credentials
                .iter()
                .try_for_each(|credential| store.set_credential(&stored.id, credential).map(drop)),
        }?;
        for (what, names) in [(Assignment::Role, &self.roles), (Assignment::Group, &self.groups)] {
            names.as_ref().map_or(Ok(()), |names| store.assign_exactly(&stored, what, names))?;
        }
        Ok(())
    }
}

fn read_credential(mut entry: Entry) -> Result<Credential> {
    let mut credential = Credential::new(&entry.require::<String>("type")?, &entry.require::<String>("secret")?);
    credential.label = entry.take("label")?.unwrap_or_default();
    credential.effective_at = entry.take("effective_at")?;
    credential.expires_at = entry.take("expires_at")?;
    entry.finish_empty().map(|()| credential)
}
