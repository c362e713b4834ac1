//! Where the database is, and how to connect to it and migrate it.

use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use diesel::Connection as _;
use diesel::connection::{CacheSize, SimpleConnection};
use diesel::migration::{MigrationConnection, MigrationSource};
use diesel::r2d2::{ManageConnection, R2D2Connection};
use diesel::{PgConnection, SqliteConnection};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

pub(crate) use self::multi::{Connection, MultiBackend as Backend};
use super::deadline::Watch;
use super::url::PostgresUrl;
use super::{Error, Result};
use crate::base::config::Settings;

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
    Postgres(PostgresUrl),
    Sqlite(PathBuf),
}

impl Location {
    pub(crate) fn of(settings: &Settings) -> Result<Self> {
        let Some(url) = &settings.database else { return Ok(Self::Sqlite(settings.sqlite_file(settings.demo))) };
        match Self::parse(url, &settings.home, settings.insecure_database_without_tls) {
            Ok(Self::Postgres(url)) => Ok(Self::Postgres(url.for_writing())),
            other => other.map_err(|problem| Error::Invalid(format!("database: {problem}"))),
        }
    }

    /// Reads a `postgres://` URL, or a `sqlite:` URL whose path is relative to `home`.
    pub(crate) fn parse(url: &str, home: &Path, without_tls: bool) -> Result<Self, String> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => PostgresUrl::parse(url, without_tls).map(Self::Postgres),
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

    /// The folder of a SQLite file.
    pub(crate) fn folder(&self) -> Option<&Path> {
        let Self::Sqlite(path) = self else { return None };
        Some(folder_of(path))
    }

    pub(super) fn migrate(&self) -> Result<()> {
        // With nothing to do, a start waits for no other node, and writes nothing.
        if matches!(self, Self::Postgres(_)) && self.inspect(super::backup::schema)? == Some(newest_schema()) {
            return Ok(());
        }
        self.alone(|conn| migrate(conn, None))
    }

    /// Runs `work` in one transaction while no other process migrates, so that nodes that start together do it once.
    pub(super) fn alone(&self, work: impl FnOnce(&mut Connection) -> Result<()>) -> Result<()> {
        let mut _turn = None;
        if let Self::Sqlite(path) = self {
            let failed = |error| Error::Unavailable(format!("cannot open {}: {error}", path.display()));
            _turn = Some(prepare_file(path).map_err(failed)?);
        }
        let mut conn = self.connect()?;
        if let Connection::Sqlite(conn) = &mut conn {
            conn.batch_execute("PRAGMA journal_mode = WAL")?;
        }
        conn.transaction(|conn| {
            // Nothing may outlast the transaction, since a pooler gives its session to others afterwards.
            if let Connection::Postgres(conn) = conn {
                conn.batch_execute(
                    "SET LOCAL client_min_messages = warning; SET LOCAL lock_timeout = '10min'; \
                     SET LOCAL idle_in_transaction_session_timeout = '60s'; SELECT pg_advisory_xact_lock(7061696)",
                )?;
            }
            work(conn)
        })
    }

    /// A connection to PostgreSQL comes with the watch that ends it if the server goes silent.
    pub(super) fn connect_watched(&self) -> Result<(Connection, Option<Arc<Watch>>)> {
        let failed = |error: diesel::ConnectionError| {
            let cause = match self {
                Self::Postgres(url) => url.without_secrets(error.to_string()),
                Self::Sqlite(_) => error.to_string(),
            };
            Error::Unavailable(format!("cannot connect to the database: {}", cause.trim()))
        };
        match self {
            Self::Postgres(url) => {
                let watch = Watch::for_new_connection(url);
                let mut conn = PgConnection::establish(&url.for_connection(watch.number())).map_err(failed)?;
                // A pooler in transaction mode loses named statements, and preparing one costs a round trip.
                conn.set_prepared_statement_cache_size(CacheSize::Disabled);
                watch.attach(&mut conn);
                Ok((Connection::Postgres(conn), Some(watch)))
            }
            Self::Sqlite(path) => {
                let mut conn = SqliteConnection::establish(&path.to_string_lossy()).map_err(failed)?;
                // FULL: a confirmed cancellation must also survive a power cut.
                conn.batch_execute("PRAGMA busy_timeout = 30000; PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL")?;
                Ok((Connection::Sqlite(conn), None))
            }
        }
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
        Ok(self.connect_watched()?.0)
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

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the file for its owner only, and returns a lock that keeps other starting processes waiting.
fn prepare_file(path: &Path) -> std::io::Result<std::fs::File> {
    let folder = folder_of(path);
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
