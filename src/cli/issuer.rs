//! `palisade issuer`.

use std::path::{Path, PathBuf};

use super::fields::pair;
use super::{Context, output};
use crate::config::Limits;
use crate::db::{Error, Result};
use crate::text::read_file;
use crate::token::TrustedIssuer;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Trust another issuer's tokens. Its subjects are called outside:NAME:SUBJECT, and have only the mapped roles
    Add(Fields),
    /// List the realm's trusted issuers
    List,
    /// Show one
    Show { name: String },
    /// Change one. What a flag names is replaced: all keys, all authorities, all roles or all attributes
    Set(Fields),
    /// Remove one. The tokens that its tokens bought end
    Remove { name: String },
}

#[derive(clap::Args)]
pub(super) struct Fields {
    /// A short name for it
    name: String,
    /// The Issuer or iss of its tokens [default: from --metadata]
    #[arg(long)]
    id: Option<String>,
    /// Its signing certificates
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// Its SAML or WS-Federation metadata
    #[arg(long, value_name = "FILE")]
    metadata: Option<PathBuf>,
    /// Its JWK set
    #[arg(long, value_name = "FILE")]
    jwks: Option<PathBuf>,
    /// A certificate authority, to which the certificate in its tokens must chain
    #[arg(long, value_name = "FILE")]
    ca: Vec<PathBuf>,
    /// The common name of that certificate
    #[arg(long, value_name = "NAME")]
    signer: Option<String>,
    /// The audience by which it names this STS, if that is none of its addresses; empty for none
    #[arg(long)]
    audience: Option<String>,
    /// The attribute that holds its roles [default: Role]
    #[arg(long, value_name = "NAME")]
    role_attribute: Option<String>,
    /// Believe one of its roles, under our name for it
    #[arg(long, value_name = "ITS=OURS", value_parser = pair)]
    role: Option<Vec<(String, String)>>,
    /// Believe one of its attributes, as email, first_name, last_name or any other name
    #[arg(long, value_name = "ITS=OURS", value_parser = pair)]
    attribute: Option<Vec<(String, String)>>,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (realm, limits) = (&context.realm, context.settings()?.limits);
        match self {
            Self::Add(fields) => {
                let new = fields.applied_to(TrustedIssuer::default(), &limits)?;
                context.write(|store| new.add(store, realm).map(drop))
            }
            Self::List => {
                let all =
                    context.read(|store| store.realm(realm).and_then(|_| TrustedIssuer::all(store.conn, realm)))?;
                output::table(context, &all, ["NAME", "ID", "KEYS", "AUTHORITIES"], |issuer| {
                    let counts = [&issuer.keys, &issuer.authorities].map(|all| all.len().to_string());
                    let [keys, authorities] = counts;
                    [issuer.name.clone(), issuer.id.clone(), keys, authorities]
                })
            }
            Self::Show { name } => {
                output::record(context, &context.read(|store| TrustedIssuer::existing(store, realm, &name))?)
            }
            Self::Set(fields) => context.write(|store| {
                let old = TrustedIssuer::existing(store, realm, &fields.name)?;
                fields.applied_to(old, &limits)?.save(store, realm).map(drop)
            }),
            Self::Remove { name } => context.write(|store| TrustedIssuer::remove(store, realm, &name)),
        }
    }
}

impl Fields {
    fn applied_to(self, mut issuer: TrustedIssuer, limits: &Limits) -> Result<TrustedIssuer> {
        let certificates = |files: &[PathBuf]| {
            let each = files.iter().map(|file| parsed(file, limits, TrustedIssuer::certificates_in));
            each.collect::<Result<Vec<_>>>().map(|all| all.concat())
        };
        (issuer.name, issuer.id) = (self.name, self.id.unwrap_or(issuer.id));
        let mut keys = certificates(&self.cert)?;
        if let Some(file) = &self.jwks {
            keys.extend(parsed(file, limits, TrustedIssuer::keys_in_jwks)?);
        }
        if let Some(file) = &self.metadata {
            let wanted = Some(issuer.id.as_str()).filter(|id| !id.is_empty());
            let limits = Limits { message_size: limits.import_size, signatures: usize::MAX, ..*limits };
            let (id, published) = parsed(file, &limits, |bytes| TrustedIssuer::in_metadata(bytes, wanted, &limits))?;
            issuer.id = id;
            keys.extend(published);
        }
        if issuer.id.is_empty() {
            return Err(Error::Invalid("give the Issuer or iss of its tokens with --id".into()));
        }
        let replaced = |new: Vec<String>, old| if new.is_empty() { old } else { new };
        issuer.keys = replaced(keys, issuer.keys);
        issuer.authorities = replaced(certificates(&self.ca)?, issuer.authorities);
        issuer.signer = self.signer.or(issuer.signer);
        issuer.audience = self.audience.or(issuer.audience).filter(|audience| !audience.is_empty());
        issuer.role_attribute = self.role_attribute.or(issuer.role_attribute);
        issuer.roles = self.role.map_or(issuer.roles, FromIterator::from_iter);
        issuer.attributes = self.attribute.map_or(issuer.attributes, FromIterator::from_iter);
        Ok(issuer)
    }
}

fn parsed<T>(file: &Path, limits: &Limits, parse: impl FnOnce(&[u8]) -> Result<T, String>) -> Result<T> {
    let bytes = read_file(file, limits.import_size.0, "limits.import_size").map_err(Error::Invalid)?;
    parse(&bytes).map_err(|problem| Error::Invalid(format!("{}: {problem}", file.display())))
}
