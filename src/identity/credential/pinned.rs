//! The certificates of x509 credentials, kept so that a signed message need only name its own.
//!
//! These rows decide no sign-in: that is still a matter of the credential, with its fingerprint and its dates.

use std::collections::HashSet;

use diesel::prelude::*;
use openssl::x509::{X509, X509Ref};

use super::Credential;
use super::x509::leaf;
use crate::db::tables::{credentials, identities, pinned_certificates as pinned};
use crate::db::{Connection, Result};
use crate::identity::Reader;
use crate::keys::{CertificateName, CertificateNames, fingerprint, to_pem};

/// Self-signed certificates often have the same serial number.
const MOST_NAMESAKES: i64 = 2000;
/// A stranger can have each of these tried.
const MOST_TRIED: usize = 3;

/// The credentials of a realm that have taken effect and not expired, with their certificates, the newest first.
macro_rules! in_force {
    ($realm:expr, $now:expr) => {
        pinned::table
            .inner_join(credentials::table.on(credentials::id.eq(pinned::credential_id)))
            .inner_join(identities::table.on(identities::id.eq(credentials::account_id)))
            .filter(identities::partition.eq($realm))
            .filter(credentials::effective_at.le($now))
            .filter(credentials::expires_at.is_null().or(credentials::expires_at.gt($now)))
            .order(credentials::effective_at.desc())
    };
}

impl Reader<'_> {
    /// The realm's pinned certificates that a name most likely means.
    pub(crate) fn certificates_named(&mut self, realm: &str, name: &CertificateName) -> Result<Vec<X509>> {
        let now = self.now.micros();
        let columns = (pinned::credential_id, pinned::issuer, pinned::thumbprint, pinned::key_digest);
        let all = in_force!(realm, now).select(columns).limit(MOST_NAMESAKES);
        let mut namesakes: Vec<(String, String, String, String)> = match name {
            CertificateName::Serial { serial, .. } => all.filter(pinned::serial.eq(serial)).load(self.conn)?,
            CertificateName::Digest(digest) => {
                all.filter(pinned::thumbprint.eq(digest).or(pinned::key_id.eq(digest))).load(self.conn)?
            }
        };
        namesakes.sort_by_cached_key(|(_, issuer, thumbprint, _)| name.distance_to(issuer, thumbprint));
        let mut found = Vec::new();
        for (id, _, _, key_digest) in namesakes.iter().take(MOST_TRIED) {
            // Anyone can put another's key in a certificate, and its signature would not tell the two apart.
            let holders =
                in_force!(realm, now).filter(pinned::key_digest.eq(key_digest)).select(credentials::account_id);
            if HashSet::<String>::from_iter(holders.load(self.conn)?).len() == 1 {
                found.extend(leaf(&pinned::table.find(id).select(pinned::pem).first::<String>(self.conn)?));
            }
        }
        Ok(found)
    }

    /// Whether its newest credential in the realm lets it sign with SHA-1.
    pub(crate) fn certificate_allows_sha1(&mut self, realm: &str, certificate: &X509Ref) -> Result<bool> {
        let pins = in_force!(realm, self.now.micros()).filter(credentials::fingerprint.eq(fingerprint(certificate)?));
        Ok(pins.select(pinned::allows_sha1).first(self.conn).optional()?.unwrap_or(false))
    }
}

pub(super) fn store(conn: &mut Connection, credential_id: &str, credential: &Credential) -> Result<()> {
    let Some(certificate) = leaf(credential.secret()) else { return Ok(()) };
    let CertificateNames { serial, thumbprint, key_id, issuer, key_digest } = CertificateNames::of(&certificate)?;
    let names = (
        pinned::serial.eq(serial),
        pinned::thumbprint.eq(thumbprint),
        pinned::key_id.eq(key_id),
        pinned::issuer.eq(issuer),
    );
    let rest = (
        pinned::key_digest.eq(key_digest),
        pinned::pem.eq(to_pem(&certificate)?),
        pinned::allows_sha1.eq(credential.allows_sha1),
    );
    diesel::insert_into(pinned::table).values((pinned::credential_id.eq(credential_id), names, rest)).execute(conn)?;
    Ok(())
}
