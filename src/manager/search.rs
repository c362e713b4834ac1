//! Searching among what the caller may see.

use std::cmp::Ordering;
use std::collections::HashSet;

use serde::Deserialize;
use serde_json::{Value, json};

use super::caller::Level;
use super::error::{ManagerError, Result};
use super::model::{Entity, Organization, Version};
use super::place::Kind;
use super::roles::Role;
use super::store::{PUBLISHED, Stored};
use super::{ManagerCaller, users, views};
use crate::base::config::DEFAULT_REALM;
use crate::identity::{IdentityQuery, Reader, USER};

const MOST_FILTERS: usize = 20;

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Search {
    filters: Vec<Filter>,
    order_by: Option<Order>,
    paging: Paging,
}

#[derive(Clone, Deserialize)]
struct Filter {
    name: String,
    value: Value,
    operator: Operator,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Operator {
    #[serde(alias = "bool_eq")]
    Eq,
    Neq,
    Gt,
    Gte,
    Lt,
    Lte,
    Like,
}

#[derive(Clone, Deserialize)]
struct Order {
    name: String,
    #[serde(default = "crate::guard::fields::yes")]
    ascending: bool,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Paging {
    page: usize,
    page_size: usize,
}

impl Search {
    pub(super) fn run(&self, store: &mut Reader, caller: &ManagerCaller, what: &str) -> Result<Value> {
        if self.filters.len() > MOST_FILTERS {
            let message = format!("A search can have {MOST_FILTERS} filters.");
            return Err(ManagerError::new(400, 14001, "InvalidSearchCriteria", message));
        }
        let mut all = match what {
            "roles" => Role::all(store)?.iter().map(|role| json!(role)).collect(),
            "users" => self.users(store, caller)?,
            _ => visible(store, caller, what)?,
        };
        let mut names =
            self.filters.iter().map(|filter| &filter.name).chain(self.order_by.iter().map(|order| &order.name));
        if let Some(name) = names.find(|name| all.first().is_some_and(|first| first.get(field(name)).is_none())) {
            return Err(ManagerError::new(
                400,
                14001,
                "InvalidSearchCriteria",
                format!("There is no field {name:.80} to search by."),
            ));
        }
        all.retain(|item| self.filters.iter().all(|filter| filter.admits(item)));
        if let Some(Order { name, ascending }) = &self.order_by {
            all.sort_by_cached_key(|item| text(item.get(field(name))));
            (!ascending).then(|| all.reverse());
        }
        let size = if self.paging.page_size == 0 { 20 } else { self.paging.page_size };
        let page = all.iter().skip(self.paging.page.saturating_sub(1).saturating_mul(size)).take(size);
        Ok(json!({"beans": page.collect::<Vec<_>>(), "totalSize": all.len()}))
    }

    /// It is for finding someone to make a member. There can be millions, so only the start of the name narrows it.
    fn users(&self, store: &mut Reader, caller: &ManagerCaller) -> Result<Vec<Value>> {
        if !caller.permissions.iter().any(|(_, name)| name == "orgAdmin") {
            caller.require_administrator()?;
        }
        let by_name = self
            .filters
            .iter()
            .find(|it| it.name == "username" && [Operator::Eq, Operator::Like].contains(&it.operator));
        let name_prefix = by_name.and_then(|filter| Some(filter.value.as_str()?.split('*').next()?.to_owned()));
        let most = store.node.settings().limits.searched_accounts;
        let found =
            store.list_up_to(DEFAULT_REALM, USER, &IdentityQuery { name_prefix, ..Default::default() }, most)?;
        if found.next.is_some() {
            let message = format!(
                "This would search over {most} users (limits.searched_accounts). Give the start of the username."
            );
            return Err(ManagerError::new(400, 14001, "InvalidSearchCriteria", message));
        }
        Ok(found
            .items
            .iter()
            .map(|account| json!({"username": account.name, "fullName": users::full_name(account)}))
            .collect())
    }
}

impl Filter {
    fn admits(&self, item: &Value) -> bool {
        let found = text(item.get(field(&self.name)));
        let wanted = text(Some(&self.value));
        let numbers = found.parse::<i64>().ok().zip(wanted.parse::<i64>().ok());
        match (self.operator, numbers.map_or_else(|| found.cmp(&wanted), |(found, wanted)| found.cmp(&wanted))) {
            (Operator::Like, _) => is_like(&found, &wanted),
            (Operator::Eq | Operator::Gte | Operator::Lte, Ordering::Equal) => true,
            (Operator::Neq | Operator::Gt | Operator::Gte, Ordering::Greater) => true,
            (Operator::Neq | Operator::Lt | Operator::Lte, Ordering::Less) => true,
            _ => false,
        }
    }
}

fn visible(store: &mut Reader, caller: &ManagerCaller, what: &str) -> Result<Vec<Value>> {
    let mut open = Version::with_target(store, PUBLISHED)?;
    open.retain(Version::is_discoverable);
    if what == "organizations" {
        let open: HashSet<&String> = open.iter().map(|api| &api.place.organization).collect();
        let all = Organization::below(store, "")?;
        return Ok(all
            .iter()
            .filter(|it| caller.is_member(&it.id) || open.contains(&it.id))
            .map(views::organization_summary)
            .collect());
    }
    let open: HashSet<String> = open.iter().map(|api| api.place.entity()).collect();
    let mut all = Entity::with_target(store, Kind::of(what).ok_or_else(super::routes::no_route)?.word())?;
    all.retain(|it| caller.may_at(&it.place, Level::View) || open.contains(&it.name()));
    views::entity_summaries(store, "", &all)
}

fn field(name: &str) -> &str {
    match name {
        "organization.id" => "organizationId",
        "organization.name" => "organizationName",
        other => other,
    }
}

fn text(value: Option<&Value>) -> String {
    let value = value.filter(|value| !value.is_null());
    value.map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_lowercase)).unwrap_or_default()
}

/// A `*` stands for any text.
fn is_like(text: &str, pattern: &str) -> bool {
    let Some(((start, _), (middle, end))) = pattern.split_once('*').zip(pattern.rsplit_once('*')) else {
        return text == pattern;
    };
    let inside = text.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
    inside
        .and_then(|inside| middle.split('*').skip(1).try_fold(inside, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_star_stands_for_any_text() {
        let matches =
            ["abc", "*", "a*", "*c", "a*b*c", "*b*", "ab", "*b", "ab*bc", "*c*a*"].map(|it| super::is_like("abc", it));
        assert_eq!(matches, [true, true, true, true, true, true, false, false, false, false]);
    }
}
