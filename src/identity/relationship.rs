//! Grants, memberships, group roles, and relationships of custom types.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::attributes::{self, Attributes, Owner};
use super::directory::link;
use super::{ACCOUNT, AGENT, Category, CustomType, GROUP, Identity, ROLE, Reader, Reference, USER, Writer, check_name};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db::tables::{attribute_index, relationships};
use crate::db::{self, Backend, Error, Page, Result, decode_cursor, page_size, searchable};
use crate::keys::random_id;

pub(crate) const GRANT: &str = "grant";
pub(crate) const MEMBERSHIP: &str = "membership";
pub(crate) const GROUP_ROLE: &str = "group-role";
/// The attribute of a grant that its holder has not accepted.
pub(crate) const INVITED: &str = "palisade-invited";

/// Joins two or three identities, which may be in different partitions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Relationship {
    /// Set by the store.
    #[serde(default)]
    #[schema(read_only)]
    pub id: String,
    /// `grant`, `membership`, `group-role`, or a custom type.
    #[serde(rename = "type")]
    pub kind: String,
    /// Who holds the role, or is the member.
    pub subject: Reference,
    /// The role, or the group of a membership.
    pub object: Reference,
    /// The group in which a group role is held.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub context: Option<Reference>,
    /// Limits a grant, as `Acme` does in `Application Developer [Acme]`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub qualifier: Option<String>,
    /// Ad-hoc attributes.
    #[serde(default, deserialize_with = "attributes::deserialize")]
    #[schema(value_type = BTreeMap<String, Vec<super::AttributeValue>>)]
    pub attributes: Attributes,
    /// Set by the store.
    #[serde(default)]
    #[schema(read_only)]
    pub created_at: Timestamp,
    /// Counts changes. An update with an older version is refused; zero skips that check.
    #[serde(default)]
    #[schema(read_only)]
    pub version: i64,
}

/// Which relationships to list. All given conditions must hold.
#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RelationshipQuery {
    /// The type.
    #[serde(rename = "type")]
    pub kind: Option<String>,
    /// The id of the subject.
    pub subject: Option<String>,
    /// The id of the object.
    pub object: Option<String>,
    /// The id of the third identity.
    pub context: Option<String>,
    /// The qualifier of a grant.
    pub qualifier: Option<String>,
    /// The name of an attribute, one of whose values must be `value`.
    pub attribute: Option<String>,
    /// The attribute's value as text.
    pub value: Option<String>,
    /// The size of the page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

#[derive(Queryable)]
struct Row {
    id: String,
    _partition: String,
    kind: String,
    subject_id: String,
    object_id: String,
    context_id: Option<String>,
    qualifier: String,
    attributes: String,
    created_at: i64,
    version: i64,
}

impl Relationship {
    /// A relationship of any type, not yet stored.
    pub fn new(kind: &str, subject: impl Into<Reference>, object: impl Into<Reference>) -> Self {
        let (id, attributes, created_at) = Default::default();
        let kind = kind.into();
        let subject = subject.into();
        let object = object.into();
        Self { id, kind, subject, object, context: None, qualifier: None, attributes, created_at, version: 0 }
    }

    /// Gives a role to an account, or to the members of a group and of the groups below it.
    pub fn grant(assignee: impl Into<Reference>, role: impl Into<Reference>) -> Self {
        Self::new(GRANT, assignee, role)
    }

    /// Makes an account a member of a group.
    pub fn membership(account: impl Into<Reference>, group: impl Into<Reference>) -> Self {
        Self::new(MEMBERSHIP, account, group)
    }

    /// Gives an account a role within a group and the groups below it.
    pub fn group_role(account: impl Into<Reference>, role: impl Into<Reference>, group: impl Into<Reference>) -> Self {
        Self { context: Some(group.into()), ..Self::new(GROUP_ROLE, account, role) }
    }

    /// Whether a directory holds it, and not our database.
    pub(super) fn is_held_outside(&self) -> bool {
        self.id.contains('~')
    }

    pub(crate) fn ends(&self) -> impl Iterator<Item = &Reference> {
        [&self.subject, &self.object].into_iter().chain(&self.context)
    }

    pub(crate) fn ends_mut(&mut self) -> impl Iterator<Item = &mut Reference> {
        [&mut self.subject, &mut self.object].into_iter().chain(&mut self.context)
    }
}

impl Reader<'_> {
    /// Finds a relationship by id.
    pub fn relationship(&mut self, id: &str) -> Result<Option<Relationship>> {
        if let Some((subject, _)) = id.split_once('~') {
            let held =
                self.identity(subject)?.map(|subject| self.outgoing_outside(&subject)).transpose()?.unwrap_or_default();
            return Ok(held.into_iter().map(|(held, _)| held).find(|held| held.id == id));
        }
        let row = relationships::table.find(searchable(id)).first(self.conn).optional()?;
        row.map(|row| self.expand(row)).transpose()
    }

    /// Lists the relationships whose object is in `partition`. With a subject in that partition, it lists all of its.
    ///
    /// Those that a directory holds are listed only if the query names a subject or an object.
    pub fn relationships(&mut self, partition: &str, query: &RelationshipQuery) -> Result<Page<Relationship>> {
        use relationships::dsl::{context_id, id, kind, object_id, qualifier, subject_id};
        self.shared_partition(partition)?;
        let size = page_size(query.limit)?;
        let after: String = decode_cursor(query.cursor.as_deref())?.unwrap_or_default();
        let mut select = relationships::table.filter(id.gt(after.clone())).into_boxed::<Backend>();
        let subject = query.subject.as_deref().map(|subject| self.identity(subject)).transpose()?.flatten();
        if subject.as_ref().is_none_or(|subject| subject.partition != partition) {
            select = select.filter(relationships::partition.eq(partition));
        }
        macro_rules! narrow {
            ($($field:ident => $column:expr),*) => {
                $(if let Some(value) = &query.$field {
                    select = select.filter($column.eq(searchable(value)));
                })*
            };
        }
        narrow!(kind => kind, subject => subject_id, object => object_id, context => context_id, qualifier => qualifier);
        if let Some(digest) = attributes::wanted(query.attribute.as_deref(), query.value.as_deref())? {
            let owners = attribute_index::table.filter(attribute_index::digest.eq(digest));
            select = select.filter(id.nullable().eq_any(owners.select(attribute_index::relationship_id)));
        }
        let rows: Vec<Row> = select.order(id).limit(size as i64 + 1).load(self.conn)?;
        let mut found: Vec<Relationship> = rows.into_iter().map(|row| self.expand(row)).collect::<Result<_>>()?;
        found.extend(
            self.held_outside(subject, query)?
                .into_iter()
                .filter(|held| held.id > after && held.object.partition == partition),
        );
        found.sort_by(|a, b| a.id.cmp(&b.id));
        found.dedup_by(|a, b| a.id == b.id);
        Page::cut(found, size, |last| last.id.clone())
    }

    fn held_outside(&mut self, subject: Option<Identity>, query: &RelationshipQuery) -> Result<Vec<Relationship>> {
        let object = query
            .object
            .as_deref()
            .filter(|_| query.subject.is_none())
            .map(|id| self.identity(id))
            .transpose()?
            .flatten();
        let mut all = match (subject, object) {
            _ if query.context.is_some() || query.qualifier.is_some() || query.attribute.is_some() => Vec::new(),
            (Some(subject), _) => self.outgoing_outside(&subject)?.into_iter().map(|(held, _)| held).collect(),
            (_, Some(object)) => self
                .incoming_outside(&object, &[USER, AGENT, GROUP])?
                .iter()
                .map(|subject| link(subject, &object))
                .collect(),
            _ => Vec::new(),
        };
        all.retain(|held| {
            query.kind.as_ref().is_none_or(|kind| *kind == held.kind)
                && query.object.as_ref().is_none_or(|id| *id == held.object.id)
        });
        Ok(all)
    }

    /// Every relationship of a subject, each with the identity that it leads to.
    pub(crate) fn outgoing(&mut self, subject: &Identity) -> Result<Vec<(Relationship, Identity)>> {
        let rows: Vec<Row> = relationships::table.filter(relationships::subject_id.eq(&subject.id)).load(self.conn)?;
        let stored: Vec<_> = rows.into_iter().map(|row| self.expand_from(subject, row)).collect::<Result<_>>()?;
        Ok(stored.into_iter().chain(self.outgoing_outside(subject)?).collect())
    }

    /// The stored relationship that has the same type, ends and qualifier.
    pub(crate) fn find_relationship(&mut self, wanted: &Relationship) -> Result<Option<Relationship>> {
        use relationships::dsl::{kind, object_id, qualifier, subject_id};
        let subject = self.resolve(&wanted.subject)?;
        let object = self.resolve(&wanted.object)?;
        let context =
            wanted.context.as_ref().map(|context| self.resolve(context)).transpose()?.map(|context| context.id);
        let same_ends = subject_id.eq(&subject.id).and(kind.eq(searchable(&wanted.kind))).and(object_id.eq(&object.id));
        let same_qualifier = qualifier.eq(searchable(wanted.qualifier.as_deref().unwrap_or_default()));
        let rows: Vec<Row> = relationships::table.filter(same_ends.and(same_qualifier)).load(self.conn)?;
        match rows.into_iter().find(|row| row.context_id == context) {
            Some(row) => self.expand(row).map(Some),
            None if context.is_some() || wanted.qualifier.is_some() || object.directory.is_none() => Ok(None),
            None => Ok(self.relationship(&link(&subject, &object).id)?.filter(|held| held.kind == wanted.kind)),
        }
    }

    fn expand(&mut self, row: Row) -> Result<Relationship> {
        let subject = self.attached(&row.subject_id)?;
        Ok(self.expand_from(&subject, row)?.0)
    }

    fn expand_from(&mut self, subject: &Identity, row: Row) -> Result<(Relationship, Identity)> {
        let object = self.attached(&row.object_id)?;
        let relationship = Relationship {
            id: row.id,
            context: row.context_id.map(|id| self.attached(&id)).transpose()?.as_ref().map(Reference::from),
            qualifier: Some(row.qualifier).filter(|qualifier| !qualifier.is_empty()),
            attributes: serde_json::from_str(&row.attributes)?,
            created_at: Timestamp::from_micros(row.created_at),
            version: row.version,
            ..Relationship::new(&row.kind, subject, &object)
        };
        Ok((relationship, object))
    }

    /// Fills in the references, and checks everything against the type.
    fn admit_relationship(&mut self, relationship: &mut Relationship) -> Result<()> {
        attributes::normalise(&mut relationship.attributes)?;
        let declared = self.relationship_type(relationship)?;
        let kind = &declared.name;
        match &relationship.qualifier {
            Some(_) if kind != GRANT => return Err(Error::Invalid("only a grant has a qualifier".into())),
            Some(qualifier) if qualifier.starts_with(['/', '@']) => {
                return Err(Error::Invalid(
                    "a qualifier that begins with / or @ would read as the group of a group role".into(),
                ));
            }
            Some(qualifier) => check_name("qualifier", qualifier)?,
            None => {}
        }
        if relationship.context.is_some() == declared.contexts.is_empty() {
            let needs = if declared.contexts.is_empty() { "has no" } else { "needs a" };
            return Err(Error::Invalid(format!("a relationship of type {kind} {needs} context")));
        }
        let allowed = [("subject", &declared.subjects), ("object", &declared.objects), ("context", &declared.contexts)];
        for (reference, (end, allowed)) in relationship.ends_mut().zip(allowed) {
            let identity = self.resolve(reference)?;
            let fits = |kind: &String| *kind == identity.kind;
            if !(allowed.iter().any(fits)
                || allowed.contains(&ACCOUNT.into()) && self.is_account_type(&identity.kind)?)
            {
                let allowed = allowed.join(" or ");
                let found = identity.described();
                return Err(Error::Invalid(format!("the {end} of a {kind} must be of type {allowed}, unlike {found}")));
            }
            *reference = Reference::from(&identity);
        }
        Ok(())
    }

    fn relationship_type(&mut self, relationship: &Relationship) -> Result<CustomType> {
        let (subjects, objects, contexts): (&[&str], &[&str], &[&str]) = match relationship.kind.as_str() {
            GRANT => (&[ACCOUNT, GROUP], &[ROLE], &[]),
            MEMBERSHIP => (&[ACCOUNT], &[GROUP], &[]),
            GROUP_ROLE => (&[ACCOUNT], &[ROLE], &[GROUP]),
            custom => return self.conforming_type(Category::Relationship, custom, &relationship.attributes),
        };
        let [subjects, objects, contexts] =
            [subjects, objects, contexts].map(|list| list.iter().map(|&k| k.into()).collect());
        Ok(CustomType { subjects, objects, contexts, ..CustomType::new(Category::Relationship, &relationship.kind) })
    }

    pub(crate) fn existing_relationship(&mut self, id: &str) -> Result<Relationship> {
        self.relationship(id)?.ok_or_else(|| Error::NotFound(format!("the relationship {}", quoted(id))))
    }
}

impl Writer<'_> {
    /// Stores a relationship. If the same one is there already, that one is returned unchanged.
    pub fn relate(&mut self, mut relationship: Relationship) -> Result<Relationship> {
        use crate::db::tables::relationships::dsl::*;
        self.admit_relationship(&mut relationship)?;
        if let Some(existing) = self.find_relationship(&relationship)? {
            return Ok(existing);
        }
        if let Some(held) = self.relate_outside(&relationship)? {
            return self.relationship_changed(&held, "create").map(|()| held);
        }
        relationship.ends().try_for_each(|end| self.ensure_local_row(&end.id).map(drop))?;
        relationship.id = random_id()?;
        relationship.created_at = self.now;
        relationship.version = 1;
        let new = &relationship;
        let row = (
            (id.eq(&new.id), partition.eq(&new.object.partition), kind.eq(&new.kind)),
            (subject_id.eq(&new.subject.id), object_id.eq(&new.object.id)),
            context_id.eq(new.context.as_ref().map(|context| &context.id)),
            qualifier.eq(new.qualifier.as_deref().unwrap_or_default()),
            attributes.eq(serde_json::to_string(&new.attributes)?),
            (created_at.eq(new.created_at.micros()), version.eq(new.version)),
        );
        diesel::insert_into(relationships).values(row).execute(self.conn)?;
        super::attributes::reindex(self.conn, Owner::Relationship(&new.id), &Attributes::new(), &new.attributes)?;
        self.relationship_changed(new, "create")?;
        Ok(relationship)
    }

    /// Replaces the attributes of the relationship that has this id. Nothing else about one can change.
    pub fn update_relationship(&mut self, changed: Relationship) -> Result<Relationship> {
        let old = self.existing_relationship(&changed.id)?;
        let version = db::next_version(changed.version, old.version, || "the relationship".into())?;
        let mut new = Relationship { attributes: changed.attributes, version, ..old.clone() };
        self.admit_relationship(&mut new)?;
        if new.attributes == old.attributes {
            return Ok(old);
        }
        if old.is_held_outside() {
            return Err(Error::Invalid("a relationship that a directory holds has no attributes".into()));
        }
        let row =
            (relationships::attributes.eq(serde_json::to_string(&new.attributes)?), relationships::version.eq(version));
        diesel::update(relationships::table.find(&old.id)).set(row).execute(self.conn)?;
        attributes::reindex(self.conn, Owner::Relationship(&old.id), &old.attributes, &new.attributes)?;
        self.relationship_changed(&new, "update")?;
        Ok(new)
    }

    /// Removes a relationship by id.
    pub fn unrelate(&mut self, id: &str) -> Result<()> {
        let relationship = self.existing_relationship(id)?;
        if relationship.is_held_outside() {
            self.unrelate_outside(&relationship)?;
        } else {
            diesel::delete(relationships::table.find(id)).execute(self.conn)?;
        }
        self.relationship_changed(&relationship, "remove")
    }

    /// Each partition that takes part gets an event, which names no identity of another.
    fn relationship_changed(&mut self, relationship: &Relationship, verb: &str) -> Result<()> {
        let Relationship { kind, subject, object, context, qualifier, .. } = relationship;
        self.identity_changed(subject);
        let partitions: std::collections::BTreeSet<&String> = relationship.ends().map(|end| &end.partition).collect();
        for partition in partitions {
            let name = |end: &Reference| end.name_in_log(partition);
            let limit = context
                .as_ref()
                .map(name)
                .or_else(|| qualifier.clone().filter(|_| object.partition == *partition))
                .map(|limit| format!(" [{limit}]"));
            let detail = format!("{} {}{}", object.kind, name(object), limit.unwrap_or_default());
            self.audit(partition, &format!("{kind}.{verb}"), &name(subject), &detail)?;
        }
        Ok(())
    }
}
