//! What each column of one file means, by its heading and the options.

use std::borrow::Cow;
use std::collections::HashSet;

use csv::StringRecord;

use super::CsvOptions;
use super::dates::DateFormat;
use super::headings::{self, FIELDS, FIRST_VAGUE_LOGIN, Field, login_rank};
use crate::base::text::quoted;

/// As many as a spreadsheet can have.
const MOST_COLUMNS: usize = 16_384;

pub(super) struct Column {
    pub(super) heading: String,
    pub(super) field: Field,
    pub(super) dates: DateFormat,
}

pub(super) struct Columns {
    pub(super) all: Vec<Column>,
    /// The position of the login. That column can be another field too.
    pub(super) login: usize,
    /// Its heading is also used for a person's full name.
    pub(super) is_login_vague: bool,
    /// One of the products wrote the file, so the columns that it enforces have known headings.
    pub(super) is_export: bool,
    pub(super) says_who_is_enabled: bool,
    /// `csvde` wrote the file.
    is_of_csvde: bool,
}

/// One `--column` or `--ignore-column`.
pub(super) struct Choice<'a> {
    heading: &'a str,
    field: Field,
    must_exist: bool,
}

impl<'a> Choice<'a> {
    pub(super) fn all(options: &CsvOptions<'a>) -> Result<Vec<Self>, String> {
        let ignored = options.ignored_columns.iter();
        let ignored = ignored.map(|heading| Ok(Self { heading, field: Field::LeftOut, must_exist: false }));
        options.columns.iter().map(|option| Self::parse(option)).chain(ignored).collect()
    }

    fn parse(option: &'a str) -> Result<Self, String> {
        let parts = option.rsplit_once('=').and_then(|(heading, field)| Some((heading, Field::of_option(field)?)));
        let wrong = || format!("--column {} is not HEADER=FIELD; the fields are {FIELDS}", quoted(option));
        let (heading, field) = parts.ok_or_else(wrong)?;
        Ok(Self { heading, field, must_exist: true })
    }

    pub(super) fn is_for(&self, heading: &str) -> bool {
        self.heading.trim().to_lowercase() == heading.trim().trim_matches('"').to_lowercase()
    }

    pub(super) fn is_login(&self) -> bool {
        matches!(self.field, Field::Login(_))
    }

    pub(super) fn not_found(&self) -> String {
        format!("there is no column {}, which --column names", quoted(self.heading))
    }
}

impl Column {
    /// Google's `New Status` is empty unless somebody wants a change.
    fn says_who_is_enabled(&self) -> bool {
        matches!(self.field, Field::Enabled | Field::Status | Field::Flags)
            && headings::key(&self.heading) != "newstatus"
    }
}

impl Columns {
    pub(super) fn read(header: &StringRecord, choices: &[Choice], dates: &DateFormat) -> Result<Self, String> {
        if header.len() > MOST_COLUMNS {
            return Err(format!("the header has more than {MOST_COLUMNS} columns"));
        }
        if let Some(lost) = choices.iter().find(|it| it.must_exist && !header.iter().any(|name| it.is_for(name))) {
            return Err(lost.not_found());
        }
        let (login, rank) = login_position(header, choices)?;
        let mut all = Vec::new();
        for (position, heading) in header.iter().enumerate() {
            let field = match field_of(heading, choices)? {
                Field::Login(_) if position != login => Field::LeftOut,
                Field::LeftOut | Field::Doubtful | Field::Unknown if position == login => Field::Login(rank),
                field => field,
            };
            all.push(Column { heading: heading.trim().into(), field, dates: dates.clone() });
        }
        check_repeats(&all)?;
        Ok(Self {
            says_who_is_enabled: all.iter().any(Column::says_who_is_enabled),
            all,
            login,
            is_login_vague: rank >= FIRST_VAGUE_LOGIN,
            is_export: header.iter().any(headings::is_of_an_export),
            is_of_csvde: header.get(0) == Some("DN"),
        })
    }

    pub(super) fn has(&self, field: &Field) -> bool {
        self.all.iter().any(|column| column.field == *field)
    }

    /// The cell's text. `csvde` writes what is not ASCII in hex, and doubles each backslash.
    pub(super) fn text<'c>(&self, cell: &'c str) -> Cow<'c, str> {
        let text = cell.trim();
        if !self.is_of_csvde {
            return text.into();
        }
        let decoded = |value: &str| {
            let digits = value.strip_prefix("X'")?.strip_suffix('\'')?;
            String::from_utf8(hex::decode(digits).ok()?).ok()
        };
        let values = text.split(';').map(|value| decoded(value).unwrap_or_else(|| value.replace("\\\\", "\\")));
        Vec::from_iter(values).join(";").into()
    }
}

/// With how good a login it is.
fn login_position(header: &StringRecord, choices: &[Choice]) -> Result<(usize, usize), String> {
    let is_chosen = choices.iter().any(Choice::is_login);
    let rank = |heading: &str| {
        let mut own = choices.iter().filter(|choice| choice.is_for(heading));
        match is_chosen {
            true => own.any(Choice::is_login).then_some(0),
            false => login_rank(heading).filter(|_| own.all(|choice| choice.field == Field::Email)),
        }
    };
    let ranked = header.iter().enumerate().filter_map(|(position, heading)| Some((rank(heading)?, position, heading)));
    let mut ranked = Vec::from_iter(ranked);
    ranked.sort_unstable();
    match ranked[..] {
        [] => Err("no column has the login; name it with --column HEADER=login".into()),
        [(best, _, first), (next, _, second), ..] if best == next => Err(format!(
            "the column {} means the same as an earlier one, {}; choose with --column HEADER=login",
            quoted(second),
            quoted(first)
        )),
        [(rank, position, _), ..] => Ok((position, rank)),
    }
}

fn field_of(heading: &str, choices: &[Choice]) -> Result<Field, String> {
    let mut own = choices.iter().filter(|choice| choice.is_for(heading) && !choice.is_login());
    if let Some(first) = own.next() {
        if own.any(|other| other.field != first.field) {
            return Err(format!("the column {} is given two meanings", quoted(heading)));
        }
        return Ok(first.field.clone());
    }
    let field = Field::of_heading(heading);
    // A choice replaces a column that describes. It never silences one that can deny access.
    let is_replaced = matches!(field, Field::FirstName | Field::LastName | Field::Email)
        && choices.iter().any(|choice| choice.field == field);
    Ok(if is_replaced { Field::LeftOut } else { field })
}

/// Other fields can come twice, as `sn` and `Surname` do. Their cells are then compared, or all count.
fn check_repeats(columns: &[Column]) -> Result<(), String> {
    let mut seen = HashSet::new();
    for Column { heading, field, .. } in columns {
        let name = match field {
            Field::Kind => "type".into(),
            Field::Password => "password".into(),
            Field::PasswordHash => "password_hash".into(),
            Field::Attribute(name, _) => format!("attribute:{name}"),
            _ => continue,
        };
        if !seen.insert(name) {
            let problem = "means the same as an earlier one; rename it or use --ignore-column";
            return Err(format!("the column {} {problem}", quoted(heading)));
        }
    }
    Ok(())
}
