//! Creating, finding, changing and removing identities.

use diesel::prelude::*;

use super::attributes::{self, Attributes, Owner};
use super::names::{ancestors, fold, group_path, is_within, prefix_range};
use super::partition::TIER;
use super::{ACCOUNT, AGENT, Category, GROUP, Identity, ROLE, Reader, Reference, USER, Writer};
use crate::clock::Timestamp;
use crate::db::tables::identities;
use crate::db::{self, Change, Error, Result, searchable};
use crate::keys::random_id;
use crate::text::quoted;

/// The columns that follow from the identity.
macro_rules! columns {
    ($identity:expr) => {{
        let key = |field: &Option<String>| fold(field.as_deref().unwrap_or_default());
        (
            identities::document.eq(serde_json::to_string($identity)?),
            identities::name_key.eq(fold(&$identity.name)),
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
    /// The type `account` finds a user, an agent or a custom account.
    pub fn find(&mut self, partition: &str, kind: &str, name: &str) -> Result<Option<Identity>> {
        let name = if kind == GROUP { group_path(name) } else { name.to_owned() };
        let space = self.space(kind)?;
        let found = self.in_space(partition, &space, &name)?;
        Ok(found.filter(|found| kind == ACCOUNT || found.kind == kind))
    }

    /// Finds an identity by id.
    pub fn identity(&mut self, id: &str) -> Result<Option<Identity>> {
        db::document(identities::table.find(searchable(id)).select(identities::document).first(self.conn))
    }

    /// The identity that a reference points at, which must exist.
    pub(crate) fn resolve(&mut self, reference: &Reference) -> Result<Identity> {
        let Reference { id, partition, kind, name } = reference;
        if !id.is_empty() {
            return self.existing(id);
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

    /// Tokens carry this number, and are valid only while it stays the same.
    pub(super) fn token_epoch(&mut self, id: &str) -> Result<i64> {
        Ok(identities::table.find(id).select(identities::token_epoch).first(self.conn)?)
    }

    /// The groups below a group, at any depth.
    pub(super) fn subgroups(&mut self, group: &Identity) -> Result<Vec<Identity>> {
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
        let rows = identities::table
            .filter(identities::partition.eq(searchable(partition)))
            .filter(identities::space.eq(space));
        db::document(rows.filter(identities::name_key.eq(fold(name))).select(identities::document).first(self.conn))
    }
}

impl Writer<'_> {
    /// Stores a new identity in a partition.
    pub fn create(&mut self, partition: &str, mut identity: Identity) -> Result<Identity> {
        (identity.id, identity.partition) = (random_id()?, partition.to_owned());
        (identity.created_at, identity.version) = (self.now, 1);
        let space = self.admit(&mut identity)?;
        let fixed = (
            identities::id.eq(&identity.id),
            identities::partition.eq(partition),
            identities::space.eq(space),
            identities::token_epoch.eq(0),
            identities::kind.eq(&identity.kind),
            identities::created_at.eq(identity.created_at.micros()),
        );
        diesel::insert_into(identities::table).values((fixed, columns!(&identity))).execute(self.conn)?;
        attributes::reindex(self.conn, Owner::Identity(&identity.id), &Attributes::new(), &identity.attributes)?;
        self.audit(partition, &format!("{}.create", identity.kind), &identity.name, "")?;
        Ok(identity)
    }

    /// Replaces the identity that has this id. Disabling or renaming an account ends its tokens.
    /// Giving a group another path moves it with all the groups below it.
    pub fn update(&mut self, mut identity: Identity) -> Result<Identity> {
        let old = self.existing(&identity.id)?;
        identity.version = db::next_version(identity.version, old.version, || old.described())?;
        (identity.partition, identity.kind) = (old.partition.clone(), old.kind.clone());
        identity.created_at = old.created_at;
        if old.kind == GROUP && ancestors(&group_path(&identity.name)).any(|above| is_within(above, &old.name)) {
            return Err(Error::Invalid(format!("{} cannot be moved below itself", old.described())));
        }
        self.admit(&mut identity)?;
        let Some(difference) = Self::difference(&old, &identity)? else { return Ok(old) };

        if old.kind == GROUP && old.name != identity.name {
            self.move_subgroups(&old, &identity.name)?;
        }
        // A token carries the old name, which another account could now take.
        if !identity.is_active(self.now) || !old.is_active(self.now) || fold(&old.name) != fold(&identity.name) {
            self.advance_epoch(&old.id)?;
        }
        self.overwrite(&identity)?;
        attributes::reindex(self.conn, Owner::Identity(&old.id), &old.attributes, &identity.attributes)?;
        self.audit(&old.partition, &format!("{}.update", old.kind), &identity.name, &difference)?;
        Ok(identity)
    }

    /// Removes an identity with its credentials, relationships and permissions, and ends its tokens.
    /// A group that has groups below it is refused.
    pub fn remove(&mut self, id: &str) -> Result<()> {
        let identity = self.existing(id)?;
        if identity.kind == GROUP && !self.subgroups(&identity)?.is_empty() {
            return Err(Error::Conflict(format!(
                "{} has groups below it; remove or move those first",
                identity.described()
            )));
        }
        diesel::delete(identities::table.find(id)).execute(self.conn)?;
        self.identity_changed(&Reference::from(&identity));
        self.audit(&identity.partition, &format!("{}.remove", identity.kind), &identity.name, "")
    }

    /// Makes every token that an account has invalid.
    pub fn end_tokens(&mut self, account_id: &str) -> Result<()> {
        let account = self.existing(account_id)?;
        self.advance_epoch(account_id)?;
        self.touch(&account)?;
        self.audit(&account.partition, "token.end-all", &account.name, "")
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

    pub(super) fn advance_epoch(&mut self, id: &str) -> Result<()> {
        let next = identities::token_epoch.eq(identities::token_epoch + 1);
        diesel::update(identities::table.find(id)).set(next).execute(self.conn)?;
        Ok(())
    }

    /// Gives an account a new version, so that a password remembered for the old one is checked again.
    pub(super) fn touch(&mut self, account: &Identity) -> Result<()> {
        self.overwrite(&Identity { version: account.version + 1, ..account.clone() })
    }

    pub(super) fn identity_changed(&mut self, identity: &Reference) {
        let shared = [ROLE, GROUP].contains(&identity.kind.as_str());
        self.notify(if shared { Change::AllAccounts } else { Change::Account(identity.id.clone()) });
    }

    fn overwrite(&mut self, identity: &Identity) -> Result<()> {
        diesel::update(identities::table.find(&identity.id)).set(columns!(identity)).execute(self.conn)?;
        self.identity_changed(&identity.into());
        Ok(())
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
        if let Some(other) =
            self.in_space(&partition.name, &space, &identity.name)?.filter(|other| other.id != identity.id)
        {
            return Err(Error::Conflict(format!("{} already has that name", other.described())));
        }
        if let Some((above, own_name)) =
            identity.name.rsplit_once('/').filter(|(above, _)| kind == GROUP && !above.is_empty())
        {
            let parent = self.resolve(&Reference::named(&partition.name, GROUP, above))?;
            identity.name = format!("{}/{own_name}", parent.name);
        }
        Ok(space)
    }

    fn move_subgroups(&mut self, group: &Identity, new_path: &str) -> Result<()> {
        let depth = group.name.split('/').count();
        for mut below in self.subgroups(group)? {
            below.name = [new_path].into_iter().chain(below.name.split('/').skip(depth)).collect::<Vec<_>>().join("/");
            below.normalise()?;
            self.touch(&below)?;
        }
        Ok(())
    }
}
