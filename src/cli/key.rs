//! `palisade key`.

use std::path::PathBuf;

use zeroize::Zeroizing;

use super::context::read_secret;
use super::{Context, output};
use crate::base::clock::{Clock, Period};
use crate::db::{Error, Result};
use crate::keys::{Choice, KeyFile, KeyKind, SigningKey};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the realm's signing certificate as PEM
    Cert {
        /// Print that of the key which signs next
        #[arg(long)]
        next: bool,
    },
    /// List the realm's signing keys
    List,
    /// Make the next signing key. It is published at once, and the old one is kept until its last token has ended
    Rotate {
        /// The kind of key
        #[arg(long = "type", value_name = "TYPE", default_value = "rsa2048")]
        kind: KeyKind,
        #[command(flatten)]
        notice: Notice,
    },
    /// Take the next signing key from a file
    Import {
        /// The private key with its certificate, as PEM, DER, PKCS#12 (PFX) or JKS
        file: PathBuf,
        /// The certificate, if it is in a file of its own
        #[arg(long, value_name = "FILE")]
        cert: Option<PathBuf>,
        /// Read the file's password from the first line of standard input
        #[arg(long)]
        password_stdin: bool,
        /// Read the password of a key in a JKS store from the second line
        #[arg(long, requires = "password_stdin")]
        key_password_stdin: bool,
        /// Which key, if the file has several
        #[arg(long, value_name = "NAME")]
        alias: Option<String>,
        #[command(flatten)]
        notice: Notice,
    },
    /// Stop trusting a key at once. The tokens that it signed end
    Remove {
        /// Its SHA-256, or at least the first 8 characters
        id: String,
    },
}

#[derive(clap::Args)]
pub(super) struct Notice {
    /// How long parties have to learn of the key before it signs; at least 2s
    #[arg(long, value_name = "PERIOD", default_value = "1d")]
    after: Period,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let realm = &context.realm;
        let all = || context.read(|store| store.key_ring(realm)?.describe(store.now));
        let rotate =
            |key: SigningKey, notice: Notice| context.write(|store| store.rotate_key(realm, &key, notice.after));
        match self {
            Self::Cert { next } => {
                let state = if next { "next" } else { "signing" };
                let key = all()?.into_iter().find(|key| key.state == state);
                let key = key.ok_or_else(|| Error::NotFound(format!("a {state} key")))?;
                output::word(context, "certificate", key.certificate.trim_end())
            }
            Self::List => {
                output::table(context, &all()?, ["SHA-256", "STATE", "ALGORITHM", "SIGNS FROM", "EXPIRES"], |key| {
                    [
                        key.id.clone(),
                        key.state.into(),
                        key.algorithm.into(),
                        key.signs_from.to_string(),
                        key.expires_at.to_string(),
                    ]
                })
            }
            Self::Rotate { kind, notice } => {
                rotate(SigningKey::generate_as(kind, realm, Clock::default().now())?, notice)
            }
            Self::Import { file, cert, password_stdin, key_password_stdin, alias, notice } => {
                let password = if password_stdin { read_secret("Password")? } else { Zeroizing::default() };
                let key_password = if key_password_stdin { Some(read_secret("Key password")?) } else { None };
                let source = KeyFile {
                    path: &file,
                    certificates: cert.as_deref(),
                    password: &password,
                    key_password: key_password.as_deref().map(String::as_str),
                    choice: alias.as_deref().map_or(Choice::Evident, Choice::Alias),
                };
                let bundle = source.read().map_err(Error::Invalid)?;
                let key = SigningKey::new(bundle.key, bundle.certificate);
                rotate(key.map_err(|error| error.within(file.display()))?, notice)
            }
            Self::Remove { id } => context.write(|store| store.remove_key(realm, &id)),
        }
    }
}
