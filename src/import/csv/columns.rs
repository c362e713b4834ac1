//! What the columns of a table of users mean.

use std::collections::HashSet;

use csv::StringRecord;

use crate::base::text::{parse_bool, quoted, strip_prefix_ignoring_case};
use crate::db::{Error, Result};
use crate::identity::{AGENT, AttributeType, AttributeValue, Credential, Identity, USER};
use crate::import::accounts::Account;

/// As many as a spreadsheet can have. Each is compared with those before it.
const MOST_COLUMNS: usize = 16_384;

#[derive(Clone, PartialEq)]
pub(super) enum Column {
    Login,
    Kind,
    FirstName,
    LastName,
    Email,
    Enabled,
    /// A yes disables, whatever other columns say. There can be several.
    Disabled,
    ExpiresAt,
    Password,
    PasswordHash,
    Roles,
    Groups,
    Attribute(String, AttributeType),
    Ignored,
    /// It has no heading, so it must have no values.
    Unnamed,
}

impl Column {
    pub(super) fn named(heading: &str) -> Option<Self> {
        let heading = heading.trim().trim_matches('"');
        if let Some(attribute) = strip_prefix_ignoring_case(heading, "attribute:") {
            let (name, kind) = AttributeValue::split_type(attribute.trim());
            return Some(Self::Attribute(name.into(), kind));
        }
        Some(match heading.to_lowercase().replace(|c: char| c.is_whitespace() || "_-.".contains(c), "").as_str() {
            "login" | "loginname" | "username" | "user" | "name" | "uid" | "userid" | "samaccountname" => Self::Login,
            "type" => Self::Kind,
            "firstname" | "givenname" => Self::FirstName,
            "lastname" | "surname" | "familyname" | "sn" => Self::LastName,
            "email" | "mail" | "emailaddress" => Self::Email,
            "enabled" | "active" | "accountenabled" => Self::Enabled,
            "disabled" | "accountdisabled" | "locked" | "lockedout" | "suspended" => Self::Disabled,
            "expiresat" | "expires" | "expiry" | "expirationdate" | "accountexpirationdate" => Self::ExpiresAt,
            "password" => Self::Password,
            "passwordhash" => Self::PasswordHash,
            "roles" | "role" => Self::Roles,
            "groups" | "group" => Self::Groups,
            "" => Self::Unnamed,
            _ => return None,
        })
    }

    /// A column that is not understood is refused: it might be the one that says who is locked out.
    pub(super) fn all(headings: &StringRecord, ignored: &[String]) -> Result<Vec<Self>> {
        if headings.len() > MOST_COLUMNS {
            return Err(Error::Invalid(format!("the header has more than {MOST_COLUMNS} columns")));
        }
        let can_repeat = [Self::Ignored, Self::Unnamed, Self::Disabled];
        let mut columns = Vec::new();
        for heading in headings {
            let is_ignored = ignored.iter().any(|name| name.trim().eq_ignore_ascii_case(heading.trim()));
            let known = "login, password, password_hash, first_name, last_name, email, enabled, expires_at, roles, groups, type";
            let column = match if is_ignored { Some(Self::Ignored) } else { Self::named(heading) } {
                Some(column) if can_repeat.contains(&column) || !columns.contains(&column) => Ok(column),
                Some(_) => Err("means the same as an earlier one".to_owned()),
                None => Err(format!("is none of {known} and attribute:NAME")),
            };
            let refuse = |problem| {
                Error::Invalid(format!("the column {} {problem}; rename it or use --ignore-column", quoted(heading)))
            };
            columns.push(column.map_err(refuse)?);
        }
        Ok(columns)
    }
}

impl Account {
    pub(super) fn read(columns: &[Column], cells: &StringRecord) -> Result<Self, String> {
        if cells.len() == 1 && columns.len() > 1 {
            return Err("this line has no separator; delete it if it is a note and not an account".into());
        }
        let mut account = Self::new(Identity::user(""));
        for (index, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.trim().is_empty()) {
            account
                .fill(columns.get(index).unwrap_or(&Column::Unnamed), cell)
                .map_err(|problem| format!("column {}: {problem}", index + 1))?;
        }
        account.leaves_enabled_empty = !account.sets_enabled && columns.contains(&Column::Enabled);
        match &account {
            Self { identity, .. } if identity.name.is_empty() => Err("the login is empty".into()),
            Self { password: Some(_), password_hash: Some(_), .. } => Err("give a password or a hash, not both".into()),
            _ if account.is_total() => {
                Err("this looks like a row of totals; delete it, or give the account a name or an e-mail address"
                    .into())
            }
            _ => Ok(account),
        }
    }

    /// A sheet's last row often sums the others. It has a label where the login is, and nothing of a person.
    fn is_total(&self) -> bool {
        let Identity { name, first_name, last_name, email, .. } = &self.identity;
        ["total", "totals", "subtotal", "grand total", "sum"].contains(&name.to_lowercase().trim_end_matches(':'))
            && [first_name, last_name, email].iter().all(|field| field.is_none())
            && self.password.is_none()
            && self.password_hash.is_none()
    }

    fn fill(&mut self, column: &Column, cell: &str) -> Result<(), String> {
        let identity = &mut self.identity;
        let text = cell.trim();
        match column {
            Column::Login => identity.name = text.into(),
            Column::Kind if [USER, AGENT].contains(&&*text.to_lowercase()) => identity.kind = text.to_lowercase(),
            Column::Kind => identity.kind = text.into(),
            Column::FirstName => identity.first_name = Some(text.into()),
            Column::LastName => identity.last_name = Some(text.into()),
            Column::Email => identity.email = Some(text.into()),
            Column::Enabled => {
                identity.enabled &= parse_bool(text)?;
                self.sets_enabled = true;
            }
            // A no only says that this column has nothing against the account.
            Column::Disabled if !parse_bool(text)? => {}
            Column::Disabled => {
                identity.enabled = false;
                self.sets_enabled = true;
            }
            Column::ExpiresAt => identity.expires_at = Some(iso_date(text).parse()?),
            Column::Password if text != cell => {
                return Err("the password begins or ends with white space, which may be padding".into());
            }
            Column::Password => self.password = Some(Credential::password(text)),
            Column::PasswordHash => self.password_hash = Some(Credential::password_hash(text)),
            Column::Roles => self.roles = list(text),
            Column::Groups => self.groups = list(text),
            Column::Attribute(name, kind) => {
                let values = text.split('|').map(|value| attribute_value(*kind, value.trim()));
                identity.attributes.insert(name.clone(), values.collect::<Result<_, _>>()?);
            }
            Column::Ignored => {}
            Column::Unnamed => {
                return Err("this column has no heading; is a separator inside a value not in quotes?".into());
            }
        }
        Ok(())
    }
}

fn attribute_value(kind: AttributeType, text: &str) -> Result<AttributeValue, String> {
    match kind {
        AttributeType::Time => AttributeValue::parse(kind, &iso_date(text)),
        // Not three zeros: in much of the world, 1.000 is a thousand.
        AttributeType::Integer => {
            AttributeValue::parse(kind, text.strip_suffix(".0").or(text.strip_suffix(".00")).unwrap_or(text))
        }
        _ => AttributeValue::parse(kind, text),
    }
}

/// Rewrites the dates that can be read in one way only. 01/02/2030 and two-digit years are left to be refused.
fn iso_date(text: &str) -> String {
    let forms = ["%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"];
    let mut dates = forms.into_iter().filter_map(|form| jiff::civil::Date::strptime(form, text).ok());
    dates.find(|date| date.year() >= 1000).map_or_else(|| text.to_owned(), |date| date.to_string())
}

/// Splits at `;`, `,`, `|` and line breaks, but not within the brackets of a qualifier. Repeats are dropped.
fn list(text: &str) -> Vec<String> {
    let mut in_brackets = false;
    let separates = |c: char| {
        in_brackets = (in_brackets || c == '[') && c != ']';
        !in_brackets && ";,|\n".contains(c)
    };
    let mut seen = HashSet::new();
    let names = text.split(separates).map(str::trim);
    names.filter(|name| !name.is_empty() && seen.insert(*name)).map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_that_a_cell_repeats_is_assigned_once() {
        assert_eq!(super::list(&"a| b[x|y];".repeat(1000)), ["a", "b[x|y]"]);
    }
}
