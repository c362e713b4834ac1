//! A read-only store over tables that an application already has. The login is always a bound parameter.

use openssl::hash::{MessageDigest, hash};
use serde::Deserialize;

use super::{Entry, LONGEST_TEXT, Record, Source, Trace};
use crate::base::clock::Timestamp;
use crate::base::config::Settings;
use crate::base::text::{from_base64, parse_bool, quoted};
use crate::db::{Columns, Error, Outside, Result};
use crate::identity::credential::Hash;
use crate::identity::{Identity, IdentityQuery, ROLE, USER, Verdict, fold};
use crate::keys::same;

/// Begins the key of a row that has an id. Any other key is a name in hex.
const BY_ID: &str = "id";

/// Columns that never become attributes.
const SPECIAL: [&str; 7] = ["login", "password", "salt", "id", "enabled", "expires_at", "name"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TableSettings {
    #[serde(rename = "preset")]
    _preset: String,
    url: String,
    /// Returns the columns `login` and `password`, and any others.
    password_query: String,
    /// Returns a role in the first column of each row.
    role_query: Option<String>,
    /// Takes an e-mail address in lower case, and returns a login in the first column of each row.
    email_query: Option<String>,
    hash: Scheme,
    /// Where the column `salt` goes.
    salt: Option<SaltPlace>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Scheme {
    /// Each hash names its own scheme, as bcrypt's and Argon2's do.
    Auto,
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
    InsecurePlain,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum SaltPlace {
    Before,
    After,
}

pub(super) struct Tables {
    name: String,
    settings: TableSettings,
    database: Outside,
    /// The queries take a login, so this is how an account is found by its id.
    logins: moka::sync::Cache<String, String>,
    trace: Trace,
}

impl TableSettings {
    fn queries(&self) -> impl Iterator<Item = &String> {
        [&self.password_query].into_iter().chain(&self.role_query).chain(&self.email_query)
    }
}

impl Tables {
    pub(super) fn new(name: &str, settings: TableSettings, server: &Settings, trace: Trace) -> Result<Self> {
        let database =
            Outside::new(&settings.url, server).map_err(|problem| Error::Invalid(format!("url: {problem}")))?;
        if settings.queries().any(|query| !Outside::takes(query, 1)) {
            return Err(Error::Invalid("each query must take the login as $1, or as one ?".into()));
        }
        Ok(Self { name: name.into(), settings, database, logins: moka::sync::Cache::new(100_000), trace })
    }

    fn rows(&self, query: &str, login: &str) -> Result<Vec<Columns>> {
        let rows = self.database.rows(query, &[login]).map_err(|error| self.failed(&error))?;
        self.trace.note(|| format!("{query} with $1 = {}: {} rows", quoted(login), rows.len()));
        Ok(rows)
    }

    /// The login comes from the row. The typed one may be another spelling, which must not become another account.
    fn entry(&self, columns: Columns) -> Result<Entry> {
        let values =
            columns.into_iter().map(|(name, value)| (name, value.into_iter().map(String::into_bytes).collect()));
        let record = Record::new(String::new(), values);
        let login = record.text("login").filter(|_| record.has("password"));
        let login = login
            .ok_or_else(|| self.failed(&"the password query must return columns named login and password; use AS"))?;
        let mut identity = Identity::user(login);
        let others = record.names().filter(|name| !SPECIAL.contains(name));
        others.for_each(|name| identity.set_field(name, record.text(name).map(Into::into).into_iter().collect()));
        // A NULL in a column that says who may sign in is a no.
        identity.enabled =
            !record.has("enabled") || record.text("enabled").is_some_and(|text| parse_bool(text) == Ok(true));
        // As `usermod --lock` does it.
        let is_locked = record.text("password").is_some_and(|hash| hash.starts_with('!'));
        identity.enabled &= !is_locked || matches!(self.settings.hash, Scheme::InsecurePlain);
        identity.expires_at =
            record.text("expires_at").map(str::parse).transpose().map_err(|problem: String| self.failed(&problem))?;
        let key = match record.text("id").filter(|id| !id.is_empty()) {
            Some(id) => format!("{BY_ID}{}", hex::encode(id)),
            None if record.has("id") => {
                return Err(self.failed(&"a row has no id that is text or a number; for bytes use hex(id)"));
            }
            None => hex::encode(fold(login)),
        };
        self.logins.insert(key.clone(), login.into());
        Ok(Entry { key, identity, password_stamp: record.bytes("password").unwrap_or_default().to_vec(), record })
    }

    fn failed(&self, cause: &dyn std::fmt::Display) -> Error {
        Error::Unavailable(format!("the tables of {} cannot be read: {cause}", self.name))
    }
}

impl Source for Tables {
    fn holds(&self, kind: &str) -> bool {
        kind == USER
    }

    fn find(&self, _: &str, name: &str) -> Result<Option<Entry>> {
        if name.len() > LONGEST_TEXT {
            return Ok(None);
        }
        let mut rows = self.rows(&self.settings.password_query, name)?;
        if rows.len() > 1 {
            return Err(Error::Conflict(format!(
                "the password query of {} returns several rows for one login",
                self.name
            )));
        }
        let entry = rows.pop().map(|row| self.entry(row)).transpose()?;
        Ok(entry.filter(|entry| fold(&entry.identity.name) == fold(name) && entry.identity.clone().normalise().is_ok()))
    }

    fn by_key(&self, kind: &str, key: &str) -> Result<Option<Entry>> {
        let name =
            self.logins.get(key).filter(|_| kind == USER).or_else(|| String::from_utf8(hex::decode(key).ok()?).ok());
        match (kind, name) {
            (USER, Some(login)) => self.find(USER, &login),
            (ROLE, Some(name)) => Ok(role(&name)),
            _ => Ok(None),
        }
    }

    fn needs_name(&self, key: &str) -> bool {
        key.starts_with(BY_ID)
    }

    /// There is no query for all accounts, so a listing shows only those that it names by login or address.
    fn list(&self, kind: &str, query: &IdentityQuery) -> Result<Vec<Entry>> {
        let logins = match (&query.name, &query.email, &self.settings.email_query) {
            _ if kind != USER => Vec::new(),
            (Some(name), ..) => vec![name.clone()],
            (None, Some(address), Some(by_address)) if address.len() <= LONGEST_TEXT => {
                let rows = self.rows(by_address, &address.to_lowercase())?;
                rows.into_iter().filter_map(|row| row.into_iter().next()?.1).collect()
            }
            _ => Vec::new(),
        };
        logins.iter().filter_map(|login| self.find(kind, login).transpose()).collect()
    }

    /// A query has a column `email` only if it names that, or takes all columns.
    fn hides_addresses(&self) -> bool {
        let query = self.settings.password_query.to_lowercase();
        self.settings.email_query.is_none() && (query.contains("email") || query.contains('*'))
    }

    fn above(&self, entry: &Entry) -> Result<Vec<Entry>> {
        let query = self.settings.role_query.as_ref().filter(|_| entry.kind() == USER);
        let rows = query.map(|query| self.rows(query, &entry.identity.name)).transpose()?.unwrap_or_default();
        Ok(rows.iter().filter_map(|row| role(row.first()?.1.as_ref()?.trim())).collect())
    }

    fn verify_password(&self, entry: &Entry, password: &str, _: Timestamp) -> Result<Verdict> {
        let stored = entry.record.text("password").unwrap_or_default();
        let salt = entry.record.text("salt").unwrap_or_default();
        let salted = zeroize::Zeroizing::new(match self.settings.salt {
            Some(SaltPlace::Before) => [salt, password].concat(),
            Some(SaltPlace::After) => [password, salt].concat(),
            None => password.to_owned(),
        });
        let digest_is = |digest: MessageDigest, expected: Option<Vec<u8>>| {
            expected.zip(hash(digest, salted.as_bytes()).ok()).is_some_and(|(expected, found)| same(&expected, &found))
        };
        let bare = |digest| digest_is(digest, hex::decode(stored).ok().or_else(|| from_base64(stored)));
        let right = match self.settings.hash {
            Scheme::Auto => Hash::parse(stored)
                .inspect_err(|problem| self.trace.note(|| problem.clone()))
                .is_ok_and(|hash| hash.matches(&salted)),
            Scheme::Md5 => bare(MessageDigest::md5()),
            Scheme::Sha1 => bare(MessageDigest::sha1()),
            Scheme::Sha256 => bare(MessageDigest::sha256()),
            Scheme::Sha384 => bare(MessageDigest::sha384()),
            Scheme::Sha512 => bare(MessageDigest::sha512()),
            Scheme::InsecurePlain => {
                digest_is(MessageDigest::sha256(), Some(crate::keys::sha256(&entry.password_stamp).into()))
            }
        };
        Ok(if right { Verdict::Right } else { Verdict::Wrong })
    }

    fn diagnose(&self, _: Option<&str>) -> Result<()> {
        self.database.diagnose().map_err(|error| self.failed(&error))?;
        self.settings.queries().try_for_each(|query| self.rows(query, "").map(drop))
    }

    fn maps(&self, entry: &Entry, field: &str) -> bool {
        field == "name" || (entry.record.has(field) && !SPECIAL.contains(&field))
    }
}

/// A role of the tables is only a name. It is not the role of that name in Palisade, and has none of its rights.
fn role(name: &str) -> Option<Entry> {
    let mut identity = Identity::role(name);
    identity.normalise().ok()?;
    Some(Entry { key: hex::encode(name), identity, password_stamp: Vec::new(), record: Record::default() })
}
