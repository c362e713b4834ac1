//! What the commands `party`, `issuer` and `provider` have in common.

use std::collections::BTreeMap;

use super::fields::pair;
use super::{Context, output};
use crate::db::Result;
use crate::federation::Registration;

/// What is believed of an issuer's or a provider's claims.
#[derive(clap::Args)]
pub(super) struct MappingFlags {
    /// The attribute that holds its roles [default: Role]
    #[arg(long, value_name = "NAME")]
    pub(super) role_attribute: Option<String>,
    /// Believe one of its roles, under our name for it
    #[arg(long, value_name = "ITS=OURS", value_parser = pair)]
    role: Option<Vec<(String, String)>>,
    /// Believe one of its attributes, as email, first_name, last_name or any other name
    #[arg(long, value_name = "ITS=OURS", value_parser = pair)]
    attribute: Option<Vec<(String, String)>>,
}

impl MappingFlags {
    /// A flag that is given replaces its whole map.
    pub(super) fn apply(&self, roles: &mut BTreeMap<String, String>, attributes: &mut BTreeMap<String, String>) {
        if let Some(given) = &self.role {
            *roles = given.iter().cloned().collect();
        }
        if let Some(given) = &self.attribute {
            *attributes = given.iter().cloned().collect();
        }
    }
}

pub(super) fn add<R: Registration>(context: &Context, new: R) -> Result<()> {
    context.write(|store| new.add(store, &context.realm).map(drop))
}

pub(super) fn list<R: Registration, const N: usize>(
    context: &Context,
    headings: [&str; N],
    cells: impl Fn(&R) -> [String; N],
) -> Result<()> {
    let all = context.read(|store| {
        store.realm(&context.realm)?;
        R::all(store.conn, &context.realm)
    })?;
    output::table(context, &all, headings, cells)
}

pub(super) fn show<R: Registration>(context: &Context, key: &str) -> Result<()> {
    let found = context.read(|store| Ok(R::existing(store, &context.realm, key)?.for_display(store)))?;
    output::record(context, &found)
}

/// Reads, changes and stores one in a single transaction.
pub(super) fn change<R: Registration>(context: &Context, key: &str, change: impl FnOnce(R) -> Result<R>) -> Result<()> {
    context.write(|store| {
        let old = R::existing(store, &context.realm, key)?;
        change(old)?.save_as_read(store, &context.realm).map(drop)
    })
}

pub(super) fn remove<R: Registration>(context: &Context, key: &str) -> Result<()> {
    context.write(|store| R::remove(store, &context.realm, key))
}
