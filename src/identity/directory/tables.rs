//! A read-only store over tables that an application already has. The login is always a bound parameter.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use diesel::connection::{LoadConnection, SimpleConnection};
use diesel::deserialize::FromSql;
use diesel::r2d2::{CustomizeConnection, ManageConnection, NopErrorHandler, Pool, PooledConnection};
use diesel::row::{Field, Row};
use diesel::sql_types::Text;
use diesel::sqlite::Sqlite;
use diesel::{QueryResult, QueryableByName, RunQueryDsl, sql_query};
use openssl::hash::{MessageDigest, hash};
use serde::Deserialize;
use serde_json::Value;

use super::{Entry, Record, Source, Trace};
use crate::config::Settings;
use crate::db::{Connection, Error, Location, Result, searchable};
use crate::identity::credential::Hash;
use crate::identity::{Identity, IdentityQuery, ROLE, USER, Verdict, fold};
use crate::keys::same;
use crate::text::{from_base64, parse_bool, quoted};

const PATIENCE: Duration = Duration::from_secs(2);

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
    location: Location,
    pool: Pool<Location>,
    /// After the database could not be reached, calls fail at once until then, so that threads do not pile up.
    resting_until: Mutex<Option<Instant>>,
    /// The queries take a login, so this is how an account is found by its id.
    logins: moka::sync::Cache<String, String>,
    trace: Trace,
}

/// Column names and values, in order.
type Columns = Vec<(String, Option<String>)>;

#[derive(Debug)]
struct ReadOnly;

impl CustomizeConnection<Connection, Error> for ReadOnly {
    fn on_acquire(&self, conn: &mut Connection) -> Result<()> {
        Ok(match conn {
            Connection::Postgres(conn) => {
                conn.batch_execute("SET default_transaction_read_only = on; SET statement_timeout = '5s'")
            }
            Connection::Sqlite(conn) => conn.batch_execute("PRAGMA query_only = ON; PRAGMA busy_timeout = 5000"),
        }?)
    }
}

impl Tables {
    pub(super) fn new(name: &str, settings: TableSettings, server: &Settings, trace: Trace) -> Result<Self> {
        let location = Location::parse(&settings.url, &server.home, server.insecure_database_without_tls);
        let location = location.map_err(|problem| Error::Invalid(format!("url: {problem}")))?;
        if [&settings.password_query]
            .into_iter()
            .chain(&settings.role_query)
            .any(|query| !query.contains("$1") && query.matches('?').count() != 1)
        {
            return Err(Error::Invalid("each query must take the login as $1, or as one ?".into()));
        }
        let pool = Pool::builder().max_size(4).min_idle(Some(0)).connection_timeout(PATIENCE);
        let pool = pool
            .connection_customizer(Box::new(ReadOnly))
            .error_handler(Box::new(NopErrorHandler))
            .build_unchecked(location.clone());
        Ok(Self {
            name: name.into(),
            settings,
            location,
            pool,
            resting_until: Mutex::default(),
            logins: moka::sync::Cache::new(100_000),
            trace,
        })
    }

    fn rows(&self, query: &str, login: &str) -> Result<Vec<Columns>> {
        // Connecting would make an empty file, in which nobody is found.
        if self.location.is_missing() {
            return Err(self.failed(&"its SQLite file does not exist"));
        }
        let query = if query.contains("$1") { query.to_owned() } else { query.replace('?', "$1") };
        let rows = fetch(&mut *self.connection()?, query.trim().trim_end_matches(';'), &searchable(login));
        let rows = rows.map_err(|error| self.failed(&error))?;
        self.trace.note(|| format!("{query} with $1 = {}: {} rows", quoted(login), rows.len()));
        Ok(rows)
    }

    /// During an outage one caller at a time tries again.
    fn connection(&self) -> Result<PooledConnection<Location>> {
        let resting_until = || self.resting_until.lock().unwrap_or_else(PoisonError::into_inner);
        match &mut *resting_until() {
            Some(until) if Instant::now() < *until => return Err(self.failed(&"its database does not answer")),
            Some(until) => *until = Instant::now() + 2 * PATIENCE,
            None => {}
        }
        let connection = self.pool.get();
        *resting_until() = connection.is_err().then(|| Instant::now() + PATIENCE);
        connection.map_err(|error| self.failed(&error))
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

    /// There is no query for all accounts, so a listing shows only one that it names.
    fn list(&self, kind: &str, query: &IdentityQuery) -> Result<Vec<Entry>> {
        let name = query.name.as_ref().filter(|_| kind == USER);
        Ok(name.map(|name| self.find(kind, name)).transpose()?.flatten().into_iter().collect())
    }

    fn above(&self, entry: &Entry) -> Result<Vec<Entry>> {
        let query = self.settings.role_query.as_ref().filter(|_| entry.kind() == USER);
        let rows = query.map(|query| self.rows(query, &entry.identity.name)).transpose()?.unwrap_or_default();
        Ok(rows.iter().filter_map(|row| role(row.first()?.1.as_ref()?.trim())).collect())
    }

    fn verify_password(&self, entry: &Entry, password: &str) -> Result<Verdict> {
        let (stored, salt) =
            (entry.record.text("password").unwrap_or_default(), entry.record.text("salt").unwrap_or_default());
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
        // The pool would only say that it timed out.
        if !self.location.is_missing() {
            self.location.connect().map_err(|error| self.failed(&error))?;
        }
        [&self.settings.password_query]
            .into_iter()
            .chain(&self.settings.role_query)
            .try_for_each(|query| self.rows(query, "").map(drop))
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

/// Reads every column as text, whatever its type.
fn fetch(conn: &mut Connection, query: &str, login: &str) -> QueryResult<Vec<Columns>> {
    #[derive(QueryableByName)]
    struct Json(#[diesel(sql_type = Text, column_name = json)] String);

    match conn {
        Connection::Postgres(conn) => {
            let rows: Vec<Json> = sql_query(format!("SELECT row_to_json(found)::text AS json FROM ({query}\n) found"))
                .bind::<Text, _>(login)
                .load(conn)?;
            let text = |value: Value| {
                value.as_str().map(str::to_owned).or_else(|| (!value.is_null()).then(|| value.to_string()))
            };
            let objects =
                rows.iter().map(|Json(row)| serde_json::from_str::<serde_json::Map<_, _>>(row).unwrap_or_default());
            Ok(objects.map(|object| object.into_iter().map(|(name, value)| (name, text(value))).collect()).collect())
        }
        Connection::Sqlite(conn) => {
            let rows = LoadConnection::load(conn, sql_query(query).bind::<Text, _>(login))?.map(|row| {
                let row = row?;
                let fields = (0..row.field_count()).filter_map(|index| row.get(index));
                Ok(fields
                    .map(|field| {
                        (
                            field.field_name().unwrap_or_default().to_owned(),
                            field.value().and_then(|value| <String as FromSql<Text, Sqlite>>::from_sql(value).ok()),
                        )
                    })
                    .collect())
            });
            rows.collect()
        }
    }
}
