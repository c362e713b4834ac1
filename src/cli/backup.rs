//! `palisade backup` and `palisade restore`.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use super::{Context, output};
use crate::db::{Error, Location, Result, backup};
use crate::keys::unlock;

#[derive(clap::Args)]
pub(super) struct File {
    /// The backup. It does not hold the master key, without which it is of no use
    file: PathBuf,
}

impl File {
    /// The file appears whole or not at all, for its owner only, and never over another.
    pub(super) fn write(self, context: &Context) -> Result<()> {
        let location = Location::of(&context.settings()?)?;
        if location.is_missing() {
            return Err(Error::Invalid("there is no Palisade data here; check --home and --demo".into()));
        }
        if self.file.exists() {
            return Err(self.failed("it exists already"));
        }
        let folder = self.file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let draft = tempfile::NamedTempFile::new_in(folder).map_err(|error| self.failed(error))?;
        let rows = backup::write(&location, BufWriter::new(draft.as_file()))?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(&self.file).map_err(|error| self.failed(error))?;
        std::fs::File::open(folder)?.sync_all()?;
        output::word(context, "result", &format!("{rows} rows are in {}; keep the master key too", self.file.display()))
    }

    pub(super) fn restore(self, context: &Context) -> Result<()> {
        let settings = context.settings()?;
        let file = std::fs::File::open(&self.file).map_err(|error| self.failed(error))?;
        let rows = backup::restore(&Location::of(&settings)?, file, |conn| unlock(conn, &settings).map(drop))?;
        output::word(context, "result", &format!("{rows} rows are restored"))
    }

    fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::Invalid(format!("{}: {cause}", self.file.display()))
    }
}
