//! Where the database is, and how to connect to it and migrate it.

use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use diesel::Connection as _;
use diesel::connection::SimpleConnection;
use diesel::migration::{MigrationConnection, MigrationSource};
use diesel::r2d2::{ManageConnection, R2D2Connection};
use diesel::{PgConnection, SqliteConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

pub(crate) use self::multi::{Connection, MultiBackend as Backend};
use super::{Error, Result};
use crate::base::config::{Settings, is_loopback_host};

const POSTGRES: EmbeddedMigrations = embed_migrations!("schema/postgres");
const SQLITE: EmbeddedMigrations = embed_migrations!("schema/sqlite");

#[allow(unreachable_pub, reason = "the derive makes public items")]
mod multi {
    /// One set of queries runs on either database.
    #[derive(diesel::MultiConnection)]
    pub enum Connection {
        Postgres(diesel::PgConnection),
        Sqlite(diesel::SqliteConnection),
    }
}

/// Where a database is. It has no `Debug`, because the URL may hold a password.
#[derive(Clone)]
pub(crate) enum Location {
    Postgres(String),
    Sqlite(PathBuf),
}

impl Location {
    pub(crate) fn of(settings: &Settings) -> Result<Self> {
        let Some(url) = &settings.database else { return Ok(Self::Sqlite(settings.sqlite_file(settings.demo))) };
        Self::parse(url, &settings.home, settings.insecure_database_without_tls)
            .map_err(|problem| Error::Invalid(format!("database: {problem}")))
    }

    /// Reads a `postgres://` URL, or a `sqlite:` URL whose path is relative to `home`.
    pub(crate) fn parse(url: &str, home: &Path, without_tls: bool) -> Result<Self, String> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => postgres_url(url, without_tls).map(Self::Postgres),
            Some(("sqlite", path)) => Ok(Self::Sqlite(home.join(path.strip_prefix("//").unwrap_or(path)))),
            _ => Err("must be postgres://USER:PASSWORD@HOST/NAME or sqlite:PATH".into()),
        }
    }

    /// Whether opening the database would make a new file.
    pub(crate) fn is_missing(&self) -> bool {
        matches!(self, Self::Sqlite(path) if !path.exists())
    }

    /// Runs `work` on the database as it is, with no migration.
    pub(crate) fn inspect<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        work(&mut self.connect()?)
    }

    pub(super) fn migrate(&self) -> Result<()> {
        self.alone(|conn| migrate(conn, None))
    }

    /// Runs `work` while no other process migrates, so that nodes that start together do it once.
    pub(super) fn alone(&self, work: impl FnOnce(&mut Connection) -> Result<()>) -> Result<()> {
        let mut _turn = None;
        if let Self::Sqlite(path) = self {
            let failed = |error| Error::Unavailable(format!("cannot open {}: {error}", path.display()));
            _turn = Some(prepare_file(path).map_err(failed)?);
        }
        let mut conn = self.connect()?;
        conn.batch_execute(match self {
            // It is held until the connection closes.
            Self::Postgres(_) => "SET client_min_messages = warning; SELECT pg_advisory_lock(7061696)",
            Self::Sqlite(_) => "PRAGMA journal_mode = WAL",
        })?;
        work(&mut conn)
    }
}

/// Applies the migrations that are missing, or those up to the schema `last`.
pub(super) fn migrate(conn: &mut Connection, last: Option<&str>) -> Result<()> {
    match conn {
        Connection::Postgres(conn) => run_migrations(conn, POSTGRES, last),
        Connection::Sqlite(conn) => run_migrations(conn, SQLITE, last),
    }
}

/// The schema that this program makes.
pub(crate) fn newest_schema() -> String {
    let all = MigrationSource::<diesel::sqlite::Sqlite>::migrations(&SQLITE).unwrap_or_default();
    all.iter().map(|one| one.name().version().to_string()).max().unwrap_or_default()
}

impl ManageConnection for Location {
    type Connection = Connection;
    type Error = Error;

    fn connect(&self) -> Result<Connection> {
        let failed = |error: diesel::ConnectionError| {
            Error::Unavailable(format!("cannot connect to the database: {}", error.to_string().trim()))
        };
        match self {
            Self::Postgres(url) => PgConnection::establish(url).map(Connection::Postgres).map_err(failed),
            Self::Sqlite(path) => {
                let mut conn = SqliteConnection::establish(&path.to_string_lossy()).map_err(failed)?;
                // FULL: a confirmed cancellation must also survive a power cut.
                conn.batch_execute("PRAGMA busy_timeout = 30000; PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL")?;
                Ok(Connection::Sqlite(conn))
            }
        }
    }

    fn is_valid(&self, conn: &mut Connection) -> Result<()> {
        match conn {
            Connection::Postgres(conn) => Ok(conn.ping()?),
            Connection::Sqlite(_) => Ok(()),
        }
    }

    fn has_broken(&self, conn: &mut Connection) -> bool {
        std::thread::panicking() || conn.is_broken()
    }
}

/// Makes the file for its owner only, and returns a lock that keeps other starting processes waiting.
fn prepare_file(path: &Path) -> std::io::Result<std::fs::File> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let turn = std::fs::File::open(folder)?;
    turn.lock()?;
    // Closing any handle on a file drops this process's SQLite locks on it, so an existing one is not opened.
    if !path.exists() {
        std::fs::OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    }
    Ok(turn)
}

fn run_migrations<C>(conn: &mut C, migrations: EmbeddedMigrations, last: Option<&str>) -> Result<()>
where
    C: MigrationConnection + MigrationHarness<C::Backend>,
{
    let failed = |error| Error::Unavailable(format!("cannot migrate the database: {error}"));
    let known = MigrationSource::<C::Backend>::migrations(&migrations).map_err(failed)?;
    let applied = conn.applied_migrations().map_err(failed)?;
    if let Some(newer) = applied.iter().find(|version| known.iter().all(|ours| ours.name().version() != **version)) {
        return Err(Error::Unavailable(format!("the database has schema {newer}, made by a newer Palisade; upgrade")));
    }
    let mut pending = conn.pending_migrations(migrations).map_err(failed)?;
    pending.retain(|one| last.is_none_or(|last| *one.name().version().to_string() <= *last));
    conn.run_migrations(&pending).map(drop).map_err(failed)
}

/// Adds a time-out and, unless the server is on this machine, insists on TLS with a checked certificate.
fn postgres_url(text: &str, without_tls: bool) -> Result<String, String> {
    // libpq quotes a URL that it cannot read, password included.
    let unreadable = "is not a valid PostgreSQL URL; percent-encode special characters in the password";
    let url = url::Url::parse(text).map_err(|_| unreadable)?;
    let is_escape = |rest: &str| rest.get(..2).is_some_and(|hex| hex != "00" && hex::decode(hex).is_ok());
    if !text.split('%').skip(1).all(is_escape) || text.matches('@').count() > 1 || text.contains('#') {
        return Err(unreadable.into());
    }
    let option = |name: &str| url.query_pairs().filter(|(key, _)| key == name).last().map(|(_, value)| value);
    let in_url = url.host_str().map(|host| percent_encoding::percent_decode_str(host).decode_utf8_lossy());
    let hosts = option("hostaddr").or_else(|| option("host")).or(in_url).unwrap_or_default();
    let local = hosts.split(',').all(|host| host.is_empty() || host.starts_with('/') || is_loopback_host(host));

    let mut options = Vec::new();
    match option("sslmode").as_deref() {
        _ if local || without_tls => {}
        None => options.push("sslmode=verify-full"),
        Some("verify-full" | "verify-ca") => {}
        Some(_) => {
            return Err("needs sslmode=verify-full or verify-ca, unless insecure_database_without_tls is set".into());
        }
    }
    if option("connect_timeout").is_none() {
        options.push("connect_timeout=5");
    }
    // Otherwise a server that has vanished holds a query for a quarter of an hour.
    if option("tcp_user_timeout").is_none() && option("keepalives_idle").is_none() {
        options.push("keepalives_idle=5&tcp_user_timeout=15000");
    }
    let append = |url: String, option| format!("{url}{}{option}", if url.contains('?') { '&' } else { '?' });
    Ok(options.into_iter().fold(text.to_owned(), append))
}

#[cfg(test)]
mod tests {
    use super::postgres_url;

    #[test]
    fn a_remote_database_needs_checked_tls() {
        assert!(postgres_url("postgres://a:b@db.example/x", false).unwrap().contains("?sslmode=verify-full&"));
        assert!(postgres_url("postgres://localhost/x?host=db.example", false).unwrap().contains("verify-full"));
        assert!(postgres_url("postgres://db.example/x?sslmode=prefer", false).unwrap_err().contains("insecure_"));
        assert!(postgres_url("postgres://db.example/x?sslmode=prefer", true).is_ok());
        assert!(!postgres_url("postgres://127.0.0.1/x", false).unwrap().contains("sslmode"));
    }

    #[test]
    fn a_broken_url_is_not_repeated() {
        assert!(!postgres_url("postgres://a:hunter%zz@localhost/x", false).unwrap_err().contains("hunter"));
    }
}
