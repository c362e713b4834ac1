//! Importing one of apiman's export files. Nothing that is here already is replaced, and nothing ends up less guarded:
//! an API with a policy that cannot be loaded is imported, and refuses its calls.

mod file;
mod organizations;
mod shared;

use std::collections::HashSet;

use serde::Serialize;

use self::file::File;
use super::error::{ManagerError, Result};
use super::store::{Sequence, Stored};
use super::{Effects, ManagerCaller, activity};
use crate::guard::read_config;
use crate::identity::Writer;

/// What an import has done.
#[derive(Default, Serialize)]
pub(crate) struct Report {
    pub(crate) imported: Vec<String>,
    /// What could not be carried over, or needs attention.
    pub(crate) warnings: Vec<String>,
}

struct Import<'a, 'w> {
    store: &'a mut Writer<'w>,
    caller: &'a ManagerCaller<'a>,
    report: Report,
    /// The numbers that have been given out. None if the server had some before, so that the file's cannot be kept.
    numbers: Option<HashSet<i64>>,
}

/// For a command on this machine.
pub(crate) fn import(store: &mut Writer, effects: &Effects, actor: &str, bytes: &[u8]) -> crate::db::Result<Report> {
    super::set_up(store)?;
    Ok(run(store, &ManagerCaller::local(actor, effects), bytes)?)
}

pub(super) fn run(store: &mut Writer, caller: &ManagerCaller, bytes: &[u8]) -> Result<Report> {
    caller.require_administrator()?;
    store.node.settings().limits.check_items(bytes, b",[{").map_err(ManagerError::invalid)?;
    let text = crate::base::text::decode(bytes, None).map_err(ManagerError::invalid)?;
    let value: serde_json::Value =
        serde_json::from_str(&text).map_err(|error| ManagerError::invalid(format!("it is not JSON: {error}")))?;
    let numbers = Sequence::find(store, "")?.is_none().then(HashSet::new);
    if numbers.is_some() {
        Sequence(highest_id(&value)).save(store)?;
    }
    let file: File = read_config(value)
        .map_err(|problem| ManagerError::invalid(format!("it is not an export of apiman: {problem}")))?;
    store.keep_out_of_directories();
    let mut import = Import { store, caller, report: Report::default(), numbers };
    import.shared(&file)?;
    import.organizations(&file.orgs)?;
    activity::audit(import.store, "Import", &format!("{} organizations", file.orgs.len())).map(|()| import.report)
}

impl Import<'_, '_> {
    fn number(&mut self, given: i64) -> Result<i64> {
        let is_free = (1..=MOST).contains(&given) && self.numbers.as_mut().is_some_and(|taken| taken.insert(given));
        if is_free { Ok(given) } else { Sequence::next(self.store) }
    }

    fn did(&mut self, what: &str, name: &str) {
        self.report.imported.push(format!("{what}: {name}"));
    }

    fn warn(&mut self, warning: String) {
        self.report.warnings.push(warning);
    }
}

/// JavaScript counts exactly up to a little more.
const MOST: i64 = 1 << 52;

fn highest_id(value: &serde_json::Value) -> i64 {
    let fields =
        value.as_object().into_iter().flatten().filter(|(name, _)| *name != "Metadata").map(|(_, inner)| inner);
    let own = value.get("id").and_then(serde_json::Value::as_i64).filter(|id| *id <= MOST);
    fields.chain(value.as_array().into_iter().flatten()).map(highest_id).chain(own).fold(0, i64::max)
}
