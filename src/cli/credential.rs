//! `palisade credential`.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use super::context::read_secret;
use super::output::{self, optional};
use super::{Context, Verdict};
use crate::base::clock::Timestamp;
use crate::base::input::read_small_file;
use crate::base::pem::read_certificates;
use crate::base::text::say;
use crate::db::{Error, Result};
use crate::identity::{ACCOUNT, Credential, Reader, Reference, SignIn, totp_enrolment};
use crate::keys::to_pem;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Give an account a credential. It replaces the one with the same type and label
    Add(New),
    /// List an account's credentials
    List { login: String },
    /// Remove a credential, which ends the account's tokens
    Remove {
        login: String,
        /// The credential's id, from the list
        id: String,
    },
    /// Check the password on standard input, and print valid, invalid, expired or disabled
    Check {
        login: String,
        /// The code of a TOTP device
        #[arg(long, value_name = "CODE")]
        totp: Option<String>,
    },
}

#[derive(clap::Args)]
pub(super) struct New {
    login: String,
    /// password, password-hash, totp, digest or x509
    #[arg(long = "type", value_name = "TYPE")]
    kind: String,
    /// The name of a TOTP device or a certificate, or the realm of HTTP Digest
    #[arg(long, default_value = "")]
    label: String,
    /// Read the password, hash or Base32 TOTP secret from standard input. Without it, a TOTP secret is made
    #[arg(long, conflicts_with = "cert")]
    secret_stdin: bool,
    /// The certificate, for x509
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// For x509: let it sign requests with SHA-1, as WCF does by default, and have an RSA key of 1024 bits
    #[arg(long)]
    insecure_allow_sha1: bool,
    /// When it starts to count [default: now]
    #[arg(long, value_name = "TIME")]
    effective: Option<Timestamp>,
    /// When it stops counting
    #[arg(long, value_name = "TIME")]
    expires: Option<Timestamp>,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Verdict> {
        let id_of = |store: &mut Reader, login: &str| {
            store.resolve(&Reference::named(&context.realm, ACCOUNT, login)).map(|found| found.id)
        };
        match self {
            Self::Add(new) => {
                let (mut credential, uri) = new.credential(&context.realm)?;
                credential.label = new.label;
                credential.effective_at = new.effective;
                credential.expires_at = new.expires;
                credential.allows_sha1 = new.insecure_allow_sha1;
                context
                    .write(|store| id_of(store, &new.login).and_then(|id| store.set_credential(&id, &credential)))?;
                // Not part of the JSON, which may be kept in a log.
                uri.iter().for_each(|uri| if context.json { eprintln!("{uri}") } else { say(uri) });
            }
            Self::List { login } => {
                let found = context.read(|store| id_of(store, &login).and_then(|id| store.credentials(&id)))?;
                output::table(context, &found, ["ID", "TYPE", "LABEL", "EFFECTIVE", "EXPIRES"], |info| {
                    [
                        info.id.clone(),
                        info.kind.clone(),
                        info.label.clone(),
                        info.effective_at.to_string(),
                        optional(info.expires_at),
                    ]
                })?;
            }
            Self::Remove { login, id } => context
                .write(|store| id_of(store, &login).and_then(|account| store.remove_credential(&account, &id)))?,
            Self::Check { login, totp } => {
                let password = Credential::password(&read_secret("Password")?);
                let presented: Vec<_> =
                    [password].into_iter().chain(totp.map(|code| Credential::new("totp", &code))).collect();
                let outcome =
                    context.open()?.sign_in(&context.realm, &login, &presented, Ipv4Addr::LOCALHOST.into())?;
                output::word(context, "status", outcome.status())?;
                return Ok(matches!(outcome, SignIn::Valid(_)).into());
            }
        }
        Ok(Verdict::Yes)
    }
}

impl New {
    /// With the URI for an authenticator app, if a TOTP secret was made.
    fn credential(&self, realm: &str) -> Result<(Credential, Option<String>)> {
        let credential = match (self.kind.as_str(), &self.cert, self.secret_stdin) {
            ("x509", Some(file), _) => {
                let found =
                    read_small_file(file).and_then(|bytes| read_certificates(&bytes)).map_err(Error::Invalid)?;
                let pem = found.first().map(|certificate| to_pem(certificate)).transpose()?.unwrap_or_default();
                Credential::new("x509", &pem)
            }
            ("x509", None, _) | (_, Some(_), _) => {
                return Err(Error::Invalid("--type x509 and --cert go together".into()));
            }
            ("totp", _, false) => {
                return totp_enrolment(realm, &self.login).map(|(credential, uri)| (credential, Some(uri)));
            }
            (_, _, false) => return Err(Error::Invalid("give the secret with --secret-stdin".into())),
            ("password-hash", ..) => Credential::password_hash(&read_secret("Hash")?),
            (kind, ..) => Credential::new(kind, &read_secret("Secret")?),
        };
        Ok((credential, None))
    }
}
