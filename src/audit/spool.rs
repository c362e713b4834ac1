//! Audit events wait in files while SQLite has another writer, such as an import, so that a crash does not lose them.
//!
//! Each batch is a file of JSON lines in a folder beside the database. Any process may move them into the database.

use std::io::{BufWriter, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use diesel::prelude::*;

use super::{Row, insert_all, stored_detail};
use crate::base::clock::{Period, Timestamp};
use crate::db::tables::used_messages;
use crate::db::{Connection, Database, Location, Result};

const EXTENSION: &str = "jsonl";

/// How long the database remembers a file that it has taken, in case that was not deleted.
const REMEMBERED_FOR: Period = Period::from_secs(30 * 86_400);

/// The time, whether it succeeded, and the text of a [`Row`].
type Line = (i64, bool, [String; 6]);

pub(super) struct Spool(PathBuf);

impl Spool {
    /// None for PostgreSQL, where nothing keeps events from being stored.
    pub(super) fn beside(location: &Location) -> Option<Self> {
        let Location::Sqlite(file) = location else { return None };
        let mut folder = file.clone().into_os_string();
        folder.push("-audit");
        Some(Self(folder.into()))
    }

    /// The file is whole and on the disk, or not there.
    pub(super) fn add(&self, events: &mut dyn Iterator<Item = Row<'_>>, now: Timestamp) -> Result<()> {
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
        let file = tempfile::NamedTempFile::new_in(&self.0)?;
        let mut lines = BufWriter::new(file.as_file());
        for Row { at, succeeded, code, text: [log, by, from, did, to, how] } in events {
            let text = [log, by, from, did, to, &stored_detail(code, how)];
            serde_json::to_writer(&mut lines, &(at.micros(), succeeded, text))?;
            lines.write_all(b"\n")?;
        }
        lines.flush()?;
        drop(lines);
        file.as_file().sync_all()?;
        let name = format!("{:020}-{}.{EXTENSION}", now.micros(), uuid::Uuid::new_v4().simple());
        file.persist(self.0.join(name)).map_err(|failed| failed.error)?;
        // Without this only a power cut could lose it, and a second try would store its events twice.
        std::fs::File::open(&self.0).and_then(|folder| folder.sync_all()).unwrap_or_default();
        Ok(())
    }

    /// Moves the files into the database, the oldest first.
    pub(super) fn store(&self, database: &Database, now: Timestamp) -> Result<()> {
        for files in self.files()?.chunks(20) {
            database.transaction_unless_busy(|conn| files.iter().try_for_each(|file| store_once(conn, file, now)))?;
            for file in files {
                unless_missing(std::fs::remove_file(file))?;
            }
        }
        Ok(())
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        let entries = unless_missing(std::fs::read_dir(&self.0))?.into_iter().flatten().flatten();
        let mut files = Vec::from_iter(entries.map(|entry| entry.path()));
        files.retain(|file| file.extension().is_some_and(|extension| extension == EXTENSION));
        files.sort();
        Ok(files)
    }
}

fn store_once(conn: &mut Connection, file: &Path, now: Timestamp) -> Result<()> {
    let mark = format!("audit {}", file.file_name().unwrap_or_default().display());
    if used_messages::table.find(&mark).count().get_result::<i64>(conn)? > 0 {
        return Ok(());
    }
    let Some(bytes) = unless_missing(std::fs::read(file))? else { return Ok(()) };
    let mut lines = Vec::<Line>::new();
    for line in bytes.split(|byte| *byte == b'\n').filter(|line| !line.is_empty()) {
        match serde_json::from_slice(line) {
            Ok(line) => lines.push(line),
            Err(error) => tracing::error!("an audit event in {} is damaged, and lost: {error}", file.display()),
        }
    }
    let mut rows = lines.iter().map(|(at, succeeded, text)| Row {
        at: Timestamp::from_micros(*at),
        succeeded: *succeeded,
        code: None,
        text: text.each_ref().map(String::as_str),
    });
    insert_all(conn, &mut rows)?;
    let row = (used_messages::digest.eq(&mark), used_messages::keep_until.eq((now + REMEMBERED_FOR).micros()));
    diesel::insert_into(used_messages::table).values(row).execute(conn)?;
    Ok(())
}

/// Another process may have taken the file.
fn unless_missing<T>(outcome: std::io::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => Ok(Some(other?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::Actor;
    use crate::base::refusal::RefusalCode;
    use crate::db::Error;
    use crate::db::tables::audit_events;

    #[test]
    fn a_file_that_outlives_its_commit_is_not_stored_twice_and_a_damaged_line_costs_only_itself() {
        let home = tempfile::tempdir().unwrap();
        let database = Database::open(Location::Sqlite(home.path().join("db"))).unwrap();
        let spool = Spool::beside(database.location()).unwrap();
        let now = Timestamp::from_micros(7);
        let event = Actor::local("zoë").did(now, "log", "sign-in", "", "a\nb").refused(RefusalCode::SignInInvalid);
        spool.add(&mut std::iter::once(event.row()), now).unwrap();
        let file = spool.files().unwrap().remove(0);
        let damaged = [b"[1, \xff\n".to_vec(), std::fs::read(&file).unwrap()].concat();
        for _ in 0..2 {
            std::fs::write(&file, &damaged).unwrap();
            spool.store(&database, now).unwrap();
            assert!(!file.exists());
        }
        let details = audit_events::table.select(audit_events::detail);
        let details: Vec<String> = database.read(|conn| details.load(conn).map_err(Error::from)).unwrap();
        assert_eq!(details, ["[sign-in.invalid] a\nb"]);
    }
}
