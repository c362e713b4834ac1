//! What a search asks for: its filters, its order and its page, with apiman's checks and messages.

use std::cmp::Ordering;

use serde::Deserialize;
use serde_json::Value;

use super::error::{ManagerError, Result};
use super::like::{LONGEST, Like};
use super::model::When;
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::guard::read_config;

const MOST_FILTERS: usize = 20;
const PAGE_SIZE: i64 = 20;

/// A search that has been checked.
pub(super) struct Criteria {
    filters: Vec<Filter>,
    /// A field, and whether it ascends.
    order: Option<(&'static str, bool)>,
    skip: usize,
    take: usize,
}

struct Filter {
    field: &'static str,
    test: Test,
}

enum Test {
    Like(Like),
    /// The field must stand to the value in one of these ways.
    Compare(Scalar, &'static [Ordering]),
}

/// A field's value, as it is compared.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Scalar {
    Number(i64),
    Time(Timestamp),
    Text(String),
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct CriteriaBean {
    filters: Vec<FilterBean>,
    order_by: Option<OrderBean>,
    paging: Option<PagingBean>,
    page: Option<i64>,
    page_size: Option<i64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct FilterBean {
    name: String,
    value: String,
    operator: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OrderBean {
    name: String,
    ascending: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct PagingBean {
    page: i64,
    page_size: i64,
}

impl Criteria {
    /// `fields` are those that can be searched by.
    pub(super) fn read(body: Value, fields: &[&'static str]) -> Result<Self> {
        let bean: CriteriaBean = read_config(body).map_err(invalid)?;
        let beside = PagingBean { page: bean.page.unwrap_or(1), page_size: bean.page_size.unwrap_or(PAGE_SIZE) };
        let paging = bean.paging.unwrap_or(beside);
        let page = counted_from_one("page", paging.page)?;
        let take = counted_from_one("pageSize", paging.page_size)?;
        if bean.filters.len() > MOST_FILTERS {
            return Err(invalid(format!("A search can have {MOST_FILTERS} filters.")));
        }
        let filters = (1..).zip(&bean.filters).map(|(number, filter)| Filter::read(filter, number, fields));
        let filters = filters.collect::<Result<_>>()?;
        let order = match bean.order_by {
            Some(order) if order.name.trim().is_empty() => return Err(invalid("Missing 'name' in 'orderBy'.")),
            Some(order) => Some((field_named(&order.name, fields)?, order.ascending.unwrap_or(true))),
            None => None,
        };
        Ok(Self { filters, order, skip: (page - 1).saturating_mul(take), take })
    }

    /// What a field must begin with, in small letters.
    pub(super) fn prefix_of(&self, field: &str) -> Option<&str> {
        let prefixes = self.filters.iter().filter(|it| it.field == field).filter_map(|filter| match &filter.test {
            Test::Like(like) => Some(like.prefix.as_str()),
            Test::Compare(Scalar::Text(text), [Ordering::Equal]) => Some(text.as_str()),
            Test::Compare(..) => None,
        });
        prefixes.max_by_key(|prefix| prefix.len())
    }

    /// The page that is asked for, and how many there are on all pages.
    pub(super) fn select(&self, mut all: Vec<Value>) -> (Vec<Value>, usize) {
        all.retain(|item| self.filters.iter().all(|filter| filter.admits(item)));
        if let Some((field, ascends)) = self.order {
            all.sort_by_cached_key(|item| match item.get(field) {
                // apiman's pages have capitals first.
                Some(Value::String(id)) if field == "id" => Some(Scalar::Text(id.clone())),
                _ => Scalar::of(item, field),
            });
            if !ascends {
                all.reverse();
            }
        }
        let total = all.len();
        (all.into_iter().skip(self.skip).take(self.take).collect(), total)
    }
}

impl Filter {
    fn read(bean: &FilterBean, number: usize, fields: &[&'static str]) -> Result<Self> {
        let refuse = |problem: &str| invalid(format!("{problem} (filter #{number})."));
        if bean.name.trim().is_empty() {
            return Err(refuse("Missing search filter name"));
        }
        if bean.value.trim().is_empty() {
            return Err(refuse("Missing search filter value"));
        }
        let orderings: Option<&[Ordering]> = match bean.operator.as_str() {
            "eq" | "bool_eq" => Some(&[Ordering::Equal]),
            "neq" => Some(&[Ordering::Less, Ordering::Greater]),
            "gt" => Some(&[Ordering::Greater]),
            "gte" => Some(&[Ordering::Greater, Ordering::Equal]),
            "lt" => Some(&[Ordering::Less]),
            "lte" => Some(&[Ordering::Less, Ordering::Equal]),
            "like" => None,
            _ => return Err(refuse("Unsupported or missing search filter operator")),
        };
        let field = field_named(&bean.name, fields)?;
        let test = match orderings {
            Some(orderings) => {
                let value = Scalar::parse(field, &bean.value);
                Test::Compare(value.ok_or_else(|| refuse(&format!("That is no value of {field}")))?, orderings)
            }
            None => {
                let too_long = || refuse(&format!("A pattern can have {LONGEST} characters"));
                Test::Like(Like::new(&bean.value).ok_or_else(too_long)?)
            }
        };
        Ok(Self { field, test })
    }

    /// As in SQL, a field that is not set passes no filter.
    fn admits(&self, item: &Value) -> bool {
        match &self.test {
            Test::Like(like) => text_of(item, self.field).is_some_and(|text| like.matches(&text)),
            Test::Compare(wanted, orderings) => {
                Scalar::of(item, self.field).is_some_and(|found| orderings.contains(&found.cmp(wanted)))
            }
        }
    }
}

impl Scalar {
    fn of(item: &Value, field: &str) -> Option<Self> {
        Self::parse(field, &text_of(item, field)?)
    }

    /// apiman names its counts like `numPublished`, and its times like `createdOn`.
    fn parse(field: &str, text: &str) -> Option<Self> {
        if field.starts_with("num") {
            text.trim().parse().ok().map(Self::Number)
        } else if field.ends_with("On") {
            read_config(text.into()).ok().map(|When(time)| Self::Time(time))
        } else {
            Some(Self::Text(text.to_lowercase()))
        }
    }
}

pub(super) fn invalid(message: impl ToString) -> ManagerError {
    ManagerError::new(400, 14001, "InvalidSearchCriteria", message)
}

fn counted_from_one(name: &str, number: i64) -> Result<usize> {
    let number = usize::try_from(number).ok().filter(|number| *number > 0);
    number.ok_or_else(|| invalid(format!("Missing or invalid '{name}' param in search criteria.")))
}

fn field_named(name: &str, fields: &[&'static str]) -> Result<&'static str> {
    let name = match name.trim() {
        "organization.id" => "organizationId",
        "organization.name" => "organizationName",
        other => other,
    };
    let unknown = || invalid(format!("There is no field {} to search by, only {}.", quoted(name), fields.join(", ")));
    fields.iter().copied().find(|field| *field == name).ok_or_else(unknown)
}

fn text_of(item: &Value, field: &str) -> Option<String> {
    match item.get(field)? {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}
