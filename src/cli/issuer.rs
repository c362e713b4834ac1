//! `palisade issuer`.

use std::path::PathBuf;

use super::fields::pair;
use super::metadata::{entities_in, only, pem_in};
use super::{Context, output};
use crate::base::config::Settings;
use crate::base::input::read_small_file;
use crate::db::{Error, Result};
use crate::federation::{Entity, Registration, TrustedIssuer};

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
        let (realm, settings) = (&context.realm, context.settings()?);
        match self {
            Self::Add(fields) => {
                let new = fields.applied_to(TrustedIssuer::default(), &settings)?;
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
                fields.applied_to(old, &settings)?.save(store, realm).map(drop)
            }),
            Self::Remove { name } => context.write(|store| TrustedIssuer::remove(store, realm, &name)),
        }
    }
}

impl Fields {
    fn applied_to(self, mut issuer: TrustedIssuer, settings: &Settings) -> Result<TrustedIssuer> {
        (issuer.name, issuer.id) = (self.name, self.id.unwrap_or(issuer.id));
        let mut keys = pem_in(&self.cert)?;
        if let Some(file) = &self.jwks {
            let read = read_small_file(file).and_then(|bytes| {
                TrustedIssuer::keys_in_jwks(&bytes, None).map_err(|problem| format!("{}: {problem}", file.display()))
            });
            keys.extend(read.map_err(Error::Invalid)?);
        }
        if let Some(file) = &self.metadata {
            let wanted = Some(issuer.id.as_str()).filter(|id| !id.is_empty());
            let (all, role) = (entities_in(file, &[], settings)?, "issuer with a signing certificate");
            let found = Entity::select(&all, wanted, role, |entity| !entity.issuing_certificates.is_empty());
            let entity =
                only(&found.map_err(|problem| Error::Invalid(format!("{}: {problem}", file.display())))?, "issuer")?;
            issuer.id.clone_from(&entity.id);
            keys.extend(entity.issuing_certificates.iter().cloned());
        }
        if issuer.id.is_empty() {
            return Err(Error::Invalid("give the Issuer or iss of its tokens with --id".into()));
        }
        let replaced = |new: Vec<String>, old| if new.is_empty() { old } else { new };
        issuer.keys = replaced(keys, issuer.keys);
        issuer.authorities = replaced(pem_in(&self.ca)?, issuer.authorities);
        issuer.signer = self.signer.or(issuer.signer);
        issuer.audience = self.audience.or(issuer.audience).filter(|audience| !audience.is_empty());
        issuer.role_attribute = self.role_attribute.or(issuer.role_attribute);
        issuer.roles = self.role.map_or(issuer.roles, FromIterator::from_iter);
        issuer.attributes = self.attribute.map_or(issuer.attributes, FromIterator::from_iter);
        Ok(issuer)
    }
}
