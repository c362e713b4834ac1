//! Finding identities by field, attribute, role, group and relationship.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::names::{fold, prefix_range};
use super::{ACCOUNT, GRANT, GROUP, Identity, MEMBERSHIP, ROLE, Reader, attributes};
use crate::clock::Timestamp;
use crate::db::tables::{attribute_index, identities, relationships};
use crate::db::{self, Backend, Error, Page, Result, decode_cursor, page_size, searchable};

type Select<'a> = identities::BoxedQuery<'a, Backend>;

/// Which identities to list. All given conditions must hold. Names are compared without regard to case.
#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct IdentityQuery {
    /// The whole name.
    pub name: Option<String>,
    /// The start of the name.
    pub name_prefix: Option<String>,
    /// A user's first name.
    pub first_name: Option<String>,
    /// A user's last name.
    pub last_name: Option<String>,
    /// A user's e-mail address.
    pub email: Option<String>,
    /// Only the enabled, or only the disabled.
    pub enabled: Option<bool>,
    /// Created at or after this time.
    pub created_since: Option<Timestamp>,
    /// Created before this time.
    pub created_before: Option<Timestamp>,
    /// Expiring before this time.
    pub expires_before: Option<Timestamp>,
    /// The name of an attribute, one of whose values must be `value`.
    pub attribute: Option<String>,
    /// The attribute's value, written as it is in tokens.
    pub value: Option<String>,
    /// Granted this role without a qualifier, directly or through a group. An id, or a name in the same partition.
    pub role: Option<String>,
    /// A member of this group or of one below it. An id, or a path in the same partition.
    pub group: Option<String>,
    /// The type of a relationship that leads to `related_to` or comes from `related_from`.
    pub relationship: Option<String>,
    /// The id of the relationship's object.
    pub related_to: Option<String>,
    /// The id of the relationship's subject.
    pub related_from: Option<String>,
    /// The field to sort by.
    #[param(inline)]
    pub sort: Sort,
    /// Sorts from last to first.
    pub descending: bool,
    /// The size of the page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

/// The order of a listing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Sort {
    /// By name.
    #[default]
    Name,
    /// By last name.
    LastName,
    /// By e-mail address.
    Email,
    /// By the time of creation.
    CreatedAt,
}

/// Where a page ended: the order, the sort key as text or as a number, and the id that breaks ties.
#[derive(Serialize, Deserialize)]
struct Position(Sort, String, i64, String);

impl Position {
    fn of(identity: &Identity, sort: Sort) -> Self {
        let text = match sort {
            Sort::Name => Some(&identity.name),
            Sort::LastName => identity.last_name.as_ref(),
            Sort::Email => identity.email.as_ref(),
            Sort::CreatedAt => None,
        };
        Self(sort, fold(text.map_or("", String::as_str)), identity.created_at.micros(), identity.id.clone())
    }
}

impl Reader<'_> {
    /// Lists the identities of one type in a partition.
    pub fn list(&mut self, partition: &str, kind: &str, query: &IdentityQuery) -> Result<Page<Identity>> {
        self.shared_partition(partition)?;
        self.is_account_type(kind)?;
        let size = page_size(query.limit)?;
        let after: Option<Position> = decode_cursor(query.cursor.as_deref())?;
        if after.as_ref().is_some_and(|after| after.0 != query.sort) {
            return Err(Error::Invalid("the cursor comes from a listing with another order".into()));
        }
        let mut select = identities::table.filter(identities::partition.eq(partition)).into_boxed();
        select = if kind == ACCOUNT {
            select.filter(identities::space.eq(kind))
        } else {
            select.filter(identities::kind.eq(kind))
        };
        let select = sorted(self.by_relationships(by_fields(select, query)?, partition, query)?, query, after);
        let rows = select.select(identities::document).limit(size as i64 + 1).load::<String>(self.conn)?;
        Page::cut(db::documents(rows)?, size, |last| Position::of(last, query.sort))
    }

    fn by_relationships<'a>(
        &mut self,
        mut select: Select<'a>,
        partition: &str,
        query: &IdentityQuery,
    ) -> Result<Select<'a>> {
        use relationships::dsl::{kind, object_id, qualifier, subject_id};
        let members = |groups: Vec<String>| kind.eq(MEMBERSHIP).and(object_id.eq_any(groups));
        if let Some(group) = &query.group {
            let group = self.anywhere_or_named(partition, GROUP, group)?;
            let members = relationships::table.filter(members(self.with_subgroups(&[group])?));
            select = select.filter(identities::id.eq_any(members.select(subject_id)));
        }
        if let Some(role) = &query.role {
            let role = self.anywhere_or_named(partition, ROLE, role)?;
            let granted = kind.eq(GRANT).and(object_id.eq(role.id)).and(qualifier.eq(""));
            let holders = identities::id.eq_any(relationships::table.filter(granted.clone()).select(subject_id));
            let groups =
                identities::table.filter(holders).filter(identities::space.eq(GROUP)).select(identities::document);
            let groups: Vec<Identity> = db::documents(groups.load::<String>(self.conn)?)?;
            let holders = relationships::table.filter(granted.or(members(self.with_subgroups(&groups)?)));
            select = select.filter(identities::id.eq_any(holders.select(subject_id)));
        }
        let of_type = |name: &str| relationships::table.filter(kind.eq(searchable(name)));
        match (&query.relationship, &query.related_to, &query.related_from) {
            (None, None, None) => Ok(select),
            (Some(name), Some(to), None) => Ok(select
                .filter(identities::id.eq_any(of_type(name).filter(object_id.eq(searchable(to))).select(subject_id)))),
            (Some(name), None, Some(from)) => Ok(select.filter(
                identities::id.eq_any(of_type(name).filter(subject_id.eq(searchable(from))).select(object_id)),
            )),
            _ => Err(Error::Invalid("relationship must be given with either related_to or related_from".into())),
        }
    }

    fn anywhere_or_named(&mut self, partition: &str, kind: &str, key: &str) -> Result<Identity> {
        match self.identity(key)? {
            Some(found) if found.kind == kind => Ok(found),
            _ => self.by_id_or_name(partition, kind, key),
        }
    }

    fn with_subgroups(&mut self, groups: &[Identity]) -> Result<Vec<String>> {
        let mut ids: Vec<String> = groups.iter().map(|group| group.id.clone()).collect();
        for group in groups {
            ids.extend(self.subgroups(group)?.into_iter().map(|below| below.id));
        }
        Ok(ids)
    }
}

fn by_fields<'a>(mut select: Select<'a>, query: &IdentityQuery) -> Result<Select<'a>> {
    macro_rules! narrow {
        ($($field:expr => $condition:expr,)*) => {
            $(if let Some(value) = $field {
                select = select.filter($condition(value));
            })*
        };
    }
    narrow! {
        query.name.as_deref() => |name| identities::name_key.eq(fold(name)),
        query.name_prefix.as_deref().map(prefix_range) => |(from, to)| identities::name_key.between(from, to),
        query.first_name.as_deref() => |name| identities::first_name_key.eq(fold(name)),
        query.last_name.as_deref() => |name| identities::last_name_key.eq(fold(name)),
        query.email.as_deref() => |email| identities::email_key.eq(fold(email)),
        query.enabled => |enabled| identities::enabled.eq(enabled),
        query.created_since => |time: Timestamp| identities::created_at.ge(time.micros()),
        query.created_before => |time: Timestamp| identities::created_at.lt(time.micros()),
        query.expires_before => |time: Timestamp| identities::expires_at.lt(time.micros()),
        attributes::wanted(query.attribute.as_deref(), query.value.as_deref())? => |digest| {
            let owners = attribute_index::table.filter(attribute_index::digest.eq(digest));
            identities::id.nullable().eq_any(owners.select(attribute_index::identity_id))
        },
    }
    Ok(select)
}

fn sorted<'a>(select: Select<'a>, query: &IdentityQuery, after: Option<Position>) -> Select<'a> {
    // The plain bound on the column lets the index start at the cursor.
    macro_rules! by {
        ($column:expr, $field:tt) => {
            match (query.descending, after.map(|after| (after.$field, after.3))) {
                (false, None) => select.order(($column.asc(), identities::id.asc())),
                (true, None) => select.order(($column.desc(), identities::id.desc())),
                (false, Some((key, id))) => select
                    .filter($column.ge(key.clone()).and($column.gt(key).or(identities::id.gt(id))))
                    .order(($column.asc(), identities::id.asc())),
                (true, Some((key, id))) => select
                    .filter($column.le(key.clone()).and($column.lt(key).or(identities::id.lt(id))))
                    .order(($column.desc(), identities::id.desc())),
            }
        };
    }
    match query.sort {
        Sort::Name => by!(identities::name_key, 1),
        Sort::LastName => by!(identities::last_name_key, 1),
        Sort::Email => by!(identities::email_key, 1),
        Sort::CreatedAt => by!(identities::created_at, 2),
    }
}
