//! Creating, finding, changing and removing identities.

use diesel::prelude::*;

use super::attributes::{self, Attributes, Owner};
use super::names::{ancestors, fold, group_path, is_within, prefix_range};
use super::partition::TIER;
use super::{ACCOUNT, AGENT, Category, GROUP, Identity, ROLE, Reader, Reference, USER, Writer};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db::tables::identities;
use crate::db::{self, Change, Error, Result, searchable};
use crate::keys::random_id;

/// The columns that follow from the identity.
macro_rules! columns {
    ($identity:expr) => {{
        let key = |field: &Option<String>| fold(field.as_deref().unwrap_or_default());
        (
            identities::document.eq(serde_json::to_string($identity)?),
            // A local row takes no name, since its entry may be renamed at any time.
            identities::name_key.eq(if $identity.directory.is_some() {
                $identity.id.clone()
            } else {
                fold(&$identity.name)
            }),
            identities::first_name_key.eq(key(&$identity.first_name)),
            identities::last_name_key.eq(key(&$identity.last_name)),
            identities::email_key.eq(key(&$identity.email)),
            identities::enabled.eq($identity.enabled),
            identities::expires_at.eq($identity.expires_at.map(Timestamp::micros)),
        )
    }};
}

impl Reader<'_> {
    /// Finds an identity by name, without regard to case or Unicode normal form.
    ///
    /// The type `account` finds a user, an agent or a custom account. Palisade's own database is asked first, and
    /// then the realm's directories.
    pub fn find(&mut self, partition: &str, kind: &str, name: &str) -> Result<Option<Identity>> {
        let name = if kind == GROUP { group_path(name) } else { name.to_owned() };
        let space = self.space(kind)?;
        let found = self.in_space(partition, &space, &name)?;
        Ok(found.filter(|found| kind == ACCOUNT || found.kind == kind))
    }

    /// Finds an identity by id.
    pub fn identity(&mut self, id: &str) -> Result<Option<Identity>> {
        if id.contains('.') { self.outside_identity(id) } else { self.stored_identity(id) }
    }

    /// A row of our own: an identity or a local row.
    pub(super) fn stored_identity(&mut self, id: &str) -> Result<Option<Identity>> {
        db::document(identities::table.find(searchable(id)).select(identities::document).first(self.conn))
    }

    /// The end of a stored relationship or permission. If its entry has gone, the local row stands in, disabled.
    pub(super) fn attached(&mut self, id: &str) -> Result<Identity> {
        if let Some(found) = self.identity(id)? {
            return Ok(found);
        }
        let local = self.stored_identity(id)?.map(|local| Identity { enabled: false, ..local });
        local.ok_or_else(|| Error::NotFound(format!("the identity {}", quoted(id))))
    }

    /// The identity that a reference points at, which must exist.
    pub(crate) fn resolve(&mut self, reference: &Reference) -> Result<Identity> {
        let Reference { id, partition, kind, name } = reference;
        if !id.is_empty() {
            return self.attached(id);
        }
        if name.is_empty() || kind.is_empty() {
            return Err(Error::Invalid("a reference needs an id, or a type and a name".into()));
        }
        self.shared_partition(partition)?;
        self.find(partition, kind, name)?.ok_or_else(|| Error::NotFound(format!("the {kind} {}", quoted(name))))
    }

    /// An identity of a partition that must exist, by id or else by name.
    pub(crate) fn by_id_or_name(&mut self, partition: &str, kind: &str, key: &str) -> Result<Identity> {
        match self.identity(key)? {
            Some(found) if found.partition == partition && self.is_of_type(&found, kind)? => Ok(found),
            _ => self.resolve(&Reference::named(partition, kind, key)),
        }
    }

    pub(crate) fn existing(&mut self, id: &str) -> Result<Identity> {
        self.identity(id)?.ok_or_else(|| Error::NotFound(format!("the identity {}", quoted(id))))
    }

    pub(super) fn is_of_type(&mut self, identity: &Identity, kind: &str) -> Result<bool> {
        Ok(identity.kind == kind || (kind == ACCOUNT && self.is_account_type(&identity.kind)?))
    }

    /// The groups below a group, at any depth.
    pub(super) fn subgroups(&mut self, group: &Identity) -> Result<Vec<Identity>> {
        if group.directory.is_some() {
            return self.subgroups_outside(group);
        }
        let (from, to) = prefix_range(&format!("{}/", group.name));
        let groups =
            identities::table.filter(identities::partition.eq(&group.partition)).filter(identities::space.eq(GROUP));
        let below = groups.filter(identities::name_key.between(from, to)).order(identities::name_key);
        db::documents(below.select(identities::document).load::<String>(self.conn)?)
    }

    fn space(&mut self, kind: &str) -> Result<String> {
        Ok(if self.is_account_type(kind)? { ACCOUNT } else { kind }.to_owned())
    }

    fn in_space(&mut self, partition: &str, space: &str, name: &str) -> Result<Option<Identity>> {
        self.find_local(partition, space, name)?
            .map_or_else(|| self.find_outside(partition, space, name), |found| Ok(Some(found)))
    }

    pub(super) fn find_local(&mut self, partition: &str, space: &str, name: &str) -> Result<Option<Identity>> {
        let rows = identities::table
            .filter(identities::partition.eq(searchable(partition)))
            .filter(identities::space.eq(space));
        db::document(rows.filter(identities::name_key.eq(fold(name))).select(identities::document).first(self.conn))
    }
}

impl Writer<'_> {
    /// Stores a new identity in a partition. If the realm has a writable directory for its type, it goes there.
    pub fn create(&mut self, partition: &str, mut identity: Identity) -> Result<Identity> {
        identity.id = random_id()?;
        identity.partition = partition.to_owned();
        identity.directory = None;
        identity.created_at = self.now;
        identity.version = 1;
        let space = self.admit(&mut identity)?;
        let parent = self.place(&mut identity, &space)?;
        let stored = match self.create_outside(&identity, parent.as_ref())? {
            Some(stored) => stored,
            None => self.insert_identity(&identity, &space).map(|()| identity)?,
        };
        self.reclaim_address(&stored)?;
        self.audit(partition, &format!("{}.create", stored.kind), &stored.name, "")?;
        Ok(stored)
    }

    /// Replaces the identity that has this id. Disabling or renaming an account ends its tokens.
    /// Giving a group another path moves it with all the groups below it.
    pub fn update(&mut self, mut identity: Identity) -> Result<Identity> {
        let old = self.existing(&identity.id)?;
        identity.version = db::next_version(identity.version, old.version, || old.described())?;
        identity.partition = old.partition.clone();
        identity.kind = old.kind.clone();
        identity.created_at = old.created_at;
        identity.directory = old.directory.clone();
        let space = self.admit(&mut identity)?;
        if old.name != identity.name {
            if old.kind == GROUP && ancestors(&identity.name).any(|above| is_within(above, &old.name)) {
                return Err(Error::Invalid(format!("{} cannot be moved below itself", old.described())));
            }
            if self.place(&mut identity, &space)?.is_some_and(|parent| parent.directory != old.directory) {
                return Err(Error::Invalid("a group and the one above it must be kept in the same store".into()));
            }
        }
        let Some(difference) = Self::difference(&old, &identity)? else { return Ok(old) };

        // A token carries the old name, which another account could now take.
        if !identity.is_active(self.now) || !old.is_active(self.now) || fold(&old.name) != fold(&identity.name) {
            self.advance_epoch(&old.id)?;
        }
        if old.directory.is_some() {
            identity = self.update_outside(&old, &identity)?;
        } else {
            self.move_subgroups(&old, &identity.name)?;
            self.overwrite(&identity)?;
        }
        if old.email != identity.email || old.name != identity.name {
            self.reclaim_address(&identity)?;
        }
        self.audit(&old.partition, &format!("{}.update", old.kind), &identity.name, &difference)?;
        Ok(identity)
    }

    /// Removes an identity with its credentials, relationships and permissions, and ends its tokens.
    /// A group that has groups below it is refused.
    pub fn remove(&mut self, id: &str) -> Result<()> {
        let identity = self.attached(id)?;
        if identity.kind == GROUP && !self.subgroups(&identity)?.is_empty() {
            return Err(Error::Conflict(format!(
                "{} has groups below it; remove or move those first",
                identity.described()
            )));
        }
        self.remove_outside(&identity)?;
        diesel::delete(identities::table.find(id)).execute(self.conn)?;
        self.identity_changed(&Reference::from(&identity));
        self.audit(&identity.partition, &format!("{}.remove", identity.kind), &identity.name, "")
    }

    /// The role, or the group with those above it, made if it is missing.
    pub(crate) fn ensure(&mut self, partition: &str, kind: &str, name: &str) -> Result<Identity> {
        if let Some(found) = self.find(partition, kind, name)? {
            return Ok(found);
        }
        let mut new = Identity::new(kind, name);
        new.normalise()?;
        if let Some(parent) = ancestors(&new.name).next().filter(|_| kind == GROUP) {
            self.ensure(partition, GROUP, parent)?;
        }
        self.create(partition, new)
    }

    /// Gives an account a new version, so that a password remembered for the old one is checked again.
    pub(super) fn touch(&mut self, account: &Identity) -> Result<()> {
        let row = self.ensure_local_row(&account.id)?;
        self.overwrite(&Identity { version: row.version + 1, ..row })
    }

    pub(super) fn identity_changed(&mut self, identity: &Reference) {
        let shared = [ROLE, GROUP].contains(&identity.kind.as_str());
        self.notify(if shared { Change::AllAccounts } else { Change::Account(identity.id.clone()) });
    }

    pub(super) fn insert_identity(&mut self, identity: &Identity, space: &str) -> Result<()> {
        let fixed = (
            identities::id.eq(&identity.id),
            identities::partition.eq(&identity.partition),
            identities::space.eq(space),
            identities::token_epoch.eq(0),
            identities::kind.eq(&identity.kind),
            identities::created_at.eq(identity.created_at.micros()),
            identities::directory_id.eq(identity.id.split_once('.').map(|(directory, _)| directory)),
        );
        diesel::insert_into(identities::table).values((fixed, columns!(identity))).execute(self.conn)?;
        attributes::reindex(self.conn, Owner::Identity(&identity.id), &Attributes::new(), &identity.attributes)
    }

    pub(super) fn overwrite(&mut self, identity: &Identity) -> Result<()> {
        let old = self.ensure_local_row(&identity.id)?;
        diesel::update(identities::table.find(&identity.id)).set(columns!(identity)).execute(self.conn)?;
        self.identity_changed(&identity.into());
        attributes::reindex(self.conn, Owner::Identity(&identity.id), &old.attributes, &identity.attributes)
    }

    /// Checks that the identity may be stored as it is, and returns the space of its name.
    fn admit(&mut self, identity: &mut Identity) -> Result<String> {
        identity.normalise()?;
        let partition = self.shared_partition(&identity.partition)?;
        let kind = identity.kind.as_str();
        if ![USER, AGENT, ROLE, GROUP].contains(&kind) {
            self.conforming_type(Category::Identity, kind, &identity.attributes)?;
        }
        let space = self.space(kind)?;
        if (space == ACCOUNT && !partition.is_realm()) || (partition.kind == TIER && ![ROLE, GROUP].contains(&kind)) {
            return Err(Error::Invalid(format!("a {} cannot hold {}", partition.kind, identity.described())));
        }
        Ok(space)
    }

    /// Checks that a new name is free. For a group, it returns the parent and takes over its spelling.
    fn place(&mut self, identity: &mut Identity, space: &str) -> Result<Option<Identity>> {
        if let Some(other) =
            self.in_space(&identity.partition, space, &identity.name)?.filter(|other| other.id != identity.id)
        {
            return Err(Error::Conflict(format!("{} already has that name", other.described())));
        }
        let parts = identity.name.rsplit_once('/').filter(|(above, _)| identity.kind == GROUP && !above.is_empty());
        let Some((above, own_name)) = parts else { return Ok(None) };
        let parent = self.resolve(&Reference::named(&identity.partition, GROUP, above))?;
        // A directory finds a group by its own name, so two of one name could not be told apart.
        if parent.directory.is_some()
            && let Some(other) = self.find_outside(&identity.partition, GROUP, &format!("/{own_name}"))?
            && other.id != identity.id
        {
            return Err(Error::Conflict(format!("{} already has that name in its directory", other.described())));
        }
        identity.name = format!("{}/{own_name}", parent.name);
        Ok(Some(parent))
    }

    fn move_subgroups(&mut self, group: &Identity, new_path: &str) -> Result<()> {
        if group.kind != GROUP || group.name == new_path {
            return Ok(());
        }
        let depth = group.name.split('/').count();
        for mut below in self.subgroups(group)? {
            below.name = [new_path].into_iter().chain(below.name.split('/').skip(depth)).collect::<Vec<_>>().join("/");
            below.version += 1;
            below.normalise()?;
            self.overwrite(&below)?;
        }
        Ok(())
    }
}
