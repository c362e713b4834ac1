//! Shell completions and manual pages, from the same text as `--help`.

use std::io::Write;
use std::path::Path;

use clap::CommandFactory;

use super::Arguments;
use crate::db::Result;

pub(super) fn completions(shell: clap_complete::Shell) -> Result<()> {
    // The library panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "palisade", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

pub(super) fn pages(folder: &Path) -> Result<()> {
    Ok(clap_mangen::generate_to(Arguments::command(), folder)?)
}
