//! `palisade apply` and `palisade import`.

use std::path::{Path, PathBuf};

use super::context::actor;
use super::{Context, output};
use crate::config::DEFAULT_REALM;
use crate::db::{Error, Result};
use crate::import::{CsvOptions, Plan, import_csv};
use crate::text::{read_file, say};

#[derive(clap::Args)]
pub(super) struct Apply {
    /// The file, or - for standard input
    file: PathBuf,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add accounts from a spreadsheet, all or none
    #[command(after_help = "Columns: login, password, password_hash, first_name, last_name, email, enabled, \
        expires_at, roles, groups, type, attribute:NAME. Only login is needed.")]
    Csv {
        #[command(flatten)]
        source: Apply,
        /// Change accounts that exist, instead of refusing them. An empty cell changes nothing
        #[arg(long)]
        update: bool,
        /// The code page of a file that is not Unicode, such as windows-1252
        #[arg(long, value_name = "NAME")]
        encoding: Option<String>,
        /// Leave a column out
        #[arg(long, value_name = "HEADING")]
        ignore_column: Vec<String>,
    },
}

impl Apply {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        if context.realm != DEFAULT_REALM {
            return Err(Error::Invalid("apply takes no --realm: each entry of the file names its own".into()));
        }
        let plan = Plan::parse(&read(context, &self.file)?, &self.file.display().to_string())?;
        output::changes(
            context,
            &context.rehearse(self.dry_run, |manager| plan.run(manager, &actor(), self.dry_run))?,
        )?;
        self.note_dry_run();
        Ok(())
    }

    fn note_dry_run(&self) {
        if self.dry_run {
            eprintln!("This was a dry run: nothing was changed.");
        }
    }
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let Self::Csv { source, update, encoding, ignore_column } = self;
        let (bytes, actor, dry_run) = (read(context, &source.file)?, actor(), source.dry_run);
        let (realm, encoding) = (&*context.realm, encoding.as_deref());
        let options = CsvOptions { realm, actor: &actor, encoding, ignored_columns: &ignore_column, update, dry_run };
        let imported = context.rehearse(dry_run, |manager| {
            import_csv(manager, &bytes, &options).map_err(|error| error.within(source.file.display()))
        });
        let (added, existing) = imported?;
        if context.json {
            output::json(&serde_json::json!({"added": added, "existing": existing}))?;
        } else {
            say(format_args!("accounts added: {added}; already there: {existing}"));
        }
        source.note_dry_run();
        Ok(())
    }
}

fn read(context: &Context, file: &Path) -> Result<Vec<u8>> {
    read_file(file, context.settings()?.limits.import_size.0, "limits.import_size").map_err(Error::Invalid)
}
