//! `palisade key`.

use super::{Context, output};
use crate::db::Result;
use crate::keys::{KeyRing, SigningKey};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the realm's signing certificate as PEM
    Cert,
    /// List the realm's signing keys
    List,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (keys, now) = context.read(|store| {
            store.realm(&context.realm)?;
            Ok((KeyRing::load(store.conn, store.manager.root_key(), &context.realm)?, store.now))
        })?;
        match self {
            Self::Cert => output::word(context, "certificate", keys.current(now)?.info()?.certificate.trim_end()),
            Self::List => {
                let all: Vec<_> = keys.trusted().map(SigningKey::info).collect::<Result<_>>()?;
                output::table(context, &all, ["SHA-256", "SIGNS FROM", "EXPIRES"], |key| {
                    [key.id.clone(), key.signs_from.to_string(), key.expires_at.to_string()]
                })
            }
        }
    }
}
