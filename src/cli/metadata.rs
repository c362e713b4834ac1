//! The flags that name metadata.

use std::path::{Path, PathBuf};

use crate::base::clock::{Clock, Timestamp};
use crate::base::config::Settings;
use crate::base::input::read_file;
use crate::base::text::printable;
use crate::db::{Error, Result};
use crate::federation::{Entity, MetadataSource, with_sha1_if};
use crate::keys::{certificates_in, to_pem};
use crate::sso::read_metadata;

#[derive(clap::Args)]
pub(super) struct MetadataFlags {
    /// Its SAML or WS-Federation metadata. A URL is read again and again
    #[arg(long, value_name = "FILE|URL")]
    metadata: Option<String>,
    /// The metadata must be signed with this certificate
    #[arg(long, value_name = "FILE", requires = "metadata")]
    metadata_cert: Vec<PathBuf>,
    /// Stop requiring a signature on the metadata
    #[arg(long, requires = "metadata", conflicts_with = "metadata_cert")]
    unsigned_metadata: bool,
    /// Check the metadata's validUntil against this time [default: now]
    #[arg(long, value_name = "TIME", requires = "metadata")]
    at: Option<Timestamp>,
}

/// A document that has been read.
pub(super) struct Metadata {
    name: String,
    entities: Vec<Entity>,
    at: Timestamp,
    /// None for a file.
    source: Option<MetadataSource>,
    forgets_signer: bool,
}

impl MetadataFlags {
    /// `allow_sha1` is the setting of the party or provider that it is read for.
    pub(super) fn read(&self, settings: &Settings, allow_sha1: bool) -> Result<Option<Metadata>> {
        let Some(name) = self.metadata.clone() else { return Ok(None) };
        let settings = &*with_sha1_if(allow_sha1, settings);
        let certificates = pem_in(&self.metadata_cert)?;
        let forgets_signer = certificates.is_empty() && !self.unsigned_metadata;
        let (entities, source) = if name.starts_with("https://") || name.starts_with("http://") {
            let source = MetadataSource { url: name.clone(), certificates, valid_until: None, confined: false };
            (read_metadata(&source, settings)?, Some(source))
        } else {
            (entities_in(Path::new(&name), &certificates, settings)?, None)
        };
        Ok(Some(Metadata {
            name,
            entities,
            at: self.at.unwrap_or_else(|| Clock::default().now()),
            source,
            forgets_signer,
        }))
    }
}

impl Metadata {
    /// The entities that `have_role`, or the one of those with the ID `wanted`. What was left out of them is printed.
    pub(super) fn select(
        &self,
        wanted: Option<&str>,
        role: &str,
        has_role: impl Fn(&Entity) -> bool,
    ) -> Result<Vec<&Entity>> {
        let invalid = |problem: String| Error::Invalid(format!("{}: {problem}", self.name));
        let found = Entity::select(&self.entities, wanted, role, has_role).map_err(invalid)?;
        let (usable, left_out): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|entity| entity.check_valid_at(self.at).is_ok());
        let mut problems = left_out.iter().filter_map(|entity| entity.check_valid_at(self.at).err());
        if usable.is_empty() {
            return Err(invalid(problems.next().unwrap_or_default()));
        }
        problems.for_each(|problem| eprintln!("note: {}", printable(&problem)));
        usable.iter().for_each(|entity| print_notes(&entity.id, &entity.notes));
        Ok(usable)
    }

    /// Where it will be read from next. A signature that was required is not given up by leaving a flag out.
    pub(super) fn source_after(&self, old: Option<&MetadataSource>) -> Result<Option<MetadataSource>> {
        if self.forgets_signer && old.is_some_and(|old| !old.certificates.is_empty()) {
            return Err(Error::Invalid(
                "its metadata had to be signed; give --metadata-cert again, or --unsigned-metadata".into(),
            ));
        }
        Ok(self.source.clone())
    }
}

pub(super) fn print_notes(id: &str, notes: &[String]) {
    notes.iter().for_each(|note| eprintln!("note: {}: {}", printable(id), printable(note)));
}

pub(super) fn entities_in(file: &Path, certificates: &[String], settings: &Settings) -> Result<Vec<Entity>> {
    let bytes = read_file(file, settings.limits.import_size.0, "limits.import_size").map_err(Error::Invalid)?;
    Entity::all_in(&bytes, certificates, settings)
        .map_err(|problem| Error::Invalid(format!("{}: {problem}", file.display())))
}

pub(super) fn only<'e>(found: &[&'e Entity], role: &str) -> Result<&'e Entity> {
    match found {
        [entity] => Ok(entity),
        _ => Err(Error::Invalid(format!("the metadata describes several {role}s; name one with --id"))),
    }
}

/// Each certificate in these files, as PEM.
pub(super) fn pem_in(files: &[PathBuf]) -> Result<Vec<String>> {
    let all = files.iter().map(|file| certificates_in(file)).collect::<Result<Vec<_>>>()?;
    all.iter().flatten().map(|certificate| Ok(to_pem(certificate)?)).collect()
}
