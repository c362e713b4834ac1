//! Finding identities by field, attribute, role, group and relationship.

use std::cmp::Ordering;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::names::{fold, group_path, prefix_range};
use super::{ACCOUNT, GRANT, GROUP, Identity, MEMBERSHIP, ROLE, Reader, attributes};
use crate::base::clock::Timestamp;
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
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
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Position(Sort, String, i64, String);

impl Position {
    fn of(identity: &Identity, sort: Sort) -> Self {
        let text = match sort {
            Sort::Name => Some(&identity.name),
            Sort::LastName => identity.last_name.as_ref(),
            Sort::Email => identity.email.as_ref(),
            Sort::CreatedAt => None,
        };
        let number = if sort == Sort::CreatedAt { identity.created_at.micros() } else { 0 };
        Self(sort, fold(text.map_or("", String::as_str)), number, identity.id.clone())
    }
}

/// A relationship that a listed identity may have.
pub(super) struct Link {
    pub(super) kind: String,
    pub(super) object: Identity,
    /// A qualified grant does not count.
    unqualified: bool,
}

impl Reader<'_> {
    /// Lists the identities of one type in a partition, those of its directories included.
    pub fn list(&mut self, partition: &str, kind: &str, query: &IdentityQuery) -> Result<Page<Identity>> {
        self.list_up_to(partition, kind, query, page_size(query.limit)?)
    }

    /// The same with a page of any size.
    pub(crate) fn list_up_to(
        &mut self,
        partition: &str,
        kind: &str,
        query: &IdentityQuery,
        size: usize,
    ) -> Result<Page<Identity>> {
        self.shared_partition(partition)?;
        self.is_account_type(kind)?;
        let after: Option<Position> = decode_cursor(query.cursor.as_deref())?;
        if after.as_ref().is_some_and(|after| after.0 != query.sort) {
            return Err(Error::Invalid("the cursor comes from a listing with another order".into()));
        }
        let conditions = self.conditions(partition, query)?;

        let own = identities::table.filter(identities::directory_id.is_null()).into_boxed();
        let own = match query.attribute {
            // So that the search starts from the index of attributes, and does not go through the whole partition.
            Some(_) => own.filter(identities::partition.concat("").eq(partition)),
            None => own.filter(identities::partition.eq(partition)),
        };
        let of_type = if kind == ACCOUNT {
            own.filter(identities::space.eq(kind))
        } else {
            own.filter(identities::kind.eq(kind))
        };
        let mut select = conditions.iter().fold(by_fields(of_type, query)?, |select, links| with_any(select, links));
        if let Some((name, subject)) = query.relationship.as_ref().zip(query.related_from.as_ref()) {
            let from = relationships::kind.eq(searchable(name)).and(relationships::subject_id.eq(searchable(subject)));
            select = select
                .filter(identities::id.eq_any(relationships::table.filter(from).select(relationships::object_id)));
        }
        let rows = sorted(select, query, after.clone())
            .select(identities::document)
            .limit(size as i64 + 1)
            .load::<String>(self.conn)?;
        let mut found: Vec<Identity> = db::documents(rows)?;

        let position = |identity: &Identity| Position::of(identity, query.sort);
        let mut outside = self.list_outside(partition, kind, query, &conditions)?;
        if !outside.is_empty() {
            let onward = if query.descending { Ordering::Less } else { Ordering::Greater };
            outside.retain(|identity| after.as_ref().is_none_or(|after| position(identity).cmp(after) == onward));
            found.extend(outside);
            found.sort_by_cached_key(position);
            if query.descending {
                found.reverse();
            }
        }
        Page::cut(found, size, position)
    }

    /// The ids of the local rows that have one of these links in our database.
    pub(super) fn local_rows_with(&mut self, links: &[Link]) -> Result<Vec<String>> {
        let local_rows = identities::table.filter(identities::directory_id.is_not_null()).into_boxed();
        Ok(with_any(local_rows, links).select(identities::id).load(self.conn)?)
    }

    /// The query's conditions on role, group and relationship. Each is met by any one of its links.
    fn conditions(&mut self, partition: &str, query: &IdentityQuery) -> Result<Vec<Vec<Link>>> {
        let mut conditions = Vec::new();
        if let Some(group) = &query.group {
            let group = self.anywhere_or_named(partition, GROUP, group)?;
            conditions.push(self.memberships(vec![group])?);
        }
        if let Some(role) = &query.role {
            conditions.push(self.ways_to_hold(partition, role)?);
        }
        match (&query.relationship, &query.related_to, &query.related_from) {
            (None, None, None) | (Some(_), None, Some(_)) => {}
            (Some(kind), Some(object), None) => {
                conditions.push(Vec::from_iter(self.identity(object)?.map(|object| Link {
                    kind: kind.clone(),
                    object,
                    unqualified: false,
                })));
            }
            _ => {
                return Err(Error::Invalid("relationship must be given with either related_to or related_from".into()));
            }
        }
        Ok(conditions)
    }

    /// The grant of a role, and membership of the groups that have it or, in a directory, are it.
    fn ways_to_hold(&mut self, partition: &str, role: &str) -> Result<Vec<Link>> {
        let mut groups = Vec::new();
        if let Some(group) = self.find_outside(partition, GROUP, &group_path(role))? {
            groups.extend(self.group_rules(&group)?.is_some_and(|(rules, _)| rules.as_roles).then_some(group));
        }
        let object = match self.anywhere_or_named(partition, ROLE, role) {
            Err(Error::NotFound(_)) if !groups.is_empty() => return self.memberships(groups),
            found => found?,
        };
        groups.extend(self.incoming_outside(&object, &[GROUP])?);
        let grant = [Link { kind: GRANT.into(), object, unqualified: true }];
        let granted = with_any(identities::table.filter(identities::kind.eq(GROUP)).into_boxed(), &grant);
        for id in granted.select(identities::id).load::<String>(self.conn)? {
            groups.extend(self.identity(&id)?);
        }
        Ok(self.memberships(groups)?.into_iter().chain(grant).collect())
    }

    fn anywhere_or_named(&mut self, partition: &str, kind: &str, key: &str) -> Result<Identity> {
        match self.identity(key)? {
            Some(found) if found.kind == kind => Ok(found),
            _ => self.by_id_or_name(partition, kind, key),
        }
    }

    /// Membership of these groups or of any below them.
    fn memberships(&mut self, mut groups: Vec<Identity>) -> Result<Vec<Link>> {
        for group in groups.clone() {
            groups.extend(self.subgroups(&group)?);
        }
        Ok(groups.into_iter().map(|object| Link { kind: MEMBERSHIP.into(), object, unqualified: true }).collect())
    }
}

/// The links of one condition are memberships, and at most one of another type.
fn with_any<'a>(select: Select<'a>, links: &[Link]) -> Select<'a> {
    use relationships::dsl::{kind, object_id, qualifier, subject_id};
    let groups: Vec<String> =
        links.iter().filter(|link| link.kind == MEMBERSHIP).map(|link| link.object.id.clone()).collect();
    let other = links.iter().find(|link| link.kind != MEMBERSHIP);
    let (other_kind, object) = other.map(|link| (searchable(&link.kind), link.object.id.clone())).unwrap_or_default();
    let any_qualifier = other.is_some_and(|link| !link.unqualified).into_sql::<diesel::sql_types::Bool>();
    let has_other = kind.eq(other_kind).and(object_id.eq(object)).and(qualifier.eq("").or(any_qualifier));
    let rows = relationships::table.filter(kind.eq(MEMBERSHIP).and(object_id.eq_any(groups)).or(has_other));
    select.filter(identities::id.eq_any(rows.select(subject_id)))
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
    // SQLite would rather walk the index of the order than sort a few rows. An expression has no index.
    let finds_few = [&query.email, &query.first_name, &query.last_name].iter().any(|wanted| wanted.is_some());
    match query.sort {
        Sort::Name if finds_few && query.name.is_none() => by!(identities::name_key.concat(""), 1),
        Sort::Name => by!(identities::name_key, 1),
        Sort::LastName => by!(identities::last_name_key, 1),
        Sort::Email => by!(identities::email_key, 1),
        Sort::CreatedAt => by!(identities::created_at, 2),
    }
}
