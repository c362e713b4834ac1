//! The certificates of x509 credentials, kept so that a signed message need only name its own.
//!
//! These rows decide no sign-in: that is still a matter of the credential, with its fingerprint and its dates.

use diesel::prelude::*;
use openssl::x509::{X509, X509Ref};

use super::Credential;
use super::x509::leaf;
use crate::db::tables::{credentials, identities, pinned_certificates as pinned};
use crate::db::{Connection, Result};
use crate::identity::Reader;
use crate::keys::{CertificateName, CertificateNames, fingerprint, to_pem};

/// Self-signed certificates often have the same serial number.
const MOST_NAMESAKES: i64 = 500;
/// A stranger can have each of these tried.
const MOST_TRIED: usize = 3;

impl Reader<'_> {
    /// The realm's pinned certificates that a name most likely means.
    pub(crate) fn certificates_named(&mut self, realm: &str, name: &CertificateName) -> Result<Vec<X509>> {
        let of_realm = pinned::table
            .inner_join(credentials::table.on(credentials::id.eq(pinned::credential_id)))
            .inner_join(identities::table.on(identities::id.eq(credentials::account_id)))
            .filter(identities::partition.eq(realm))
            .select(pinned::pem)
            .distinct()
            .limit(MOST_NAMESAKES);
        let pems: Vec<String> = match name {
            CertificateName::Serial { serial, .. } => of_realm.filter(pinned::serial.eq(serial)).load(self.conn)?,
            CertificateName::Digest(digest) => {
                of_realm.filter(pinned::thumbprint.eq(digest).or(pinned::key_id.eq(digest))).load(self.conn)?
            }
        };
        let mut found = Vec::from_iter(pems.iter().filter_map(|pem| leaf(pem)));
        // Of a certificate and its renewal with the same key, the newer.
        found.sort_by_cached_key(|it| (name.distance_to(it), std::cmp::Reverse(crate::keys::expiry(it).ok())));
        found.truncate(MOST_TRIED);
        Ok(found)
    }

    /// Whether it is pinned in the realm, and may sign with SHA-1 wherever it is.
    pub(crate) fn certificate_allows_sha1(&mut self, realm: &str, certificate: &X509Ref) -> Result<bool> {
        let rows = credentials::table
            .inner_join(identities::table.on(identities::id.eq(credentials::account_id)))
            .left_join(pinned::table.on(pinned::credential_id.eq(credentials::id)))
            .filter(identities::partition.eq(realm))
            .filter(credentials::fingerprint.eq(fingerprint(certificate)?));
        let allowed: Vec<Option<bool>> = rows.select(pinned::allows_sha1.nullable()).load(self.conn)?;
        Ok(!allowed.is_empty() && allowed.iter().all(|allowed| *allowed == Some(true)))
    }
}

pub(super) fn store(conn: &mut Connection, credential_id: &str, credential: &Credential) -> Result<()> {
    let Some(certificate) = leaf(credential.secret()) else { return Ok(()) };
    let CertificateNames { serial, thumbprint, key_id } = CertificateNames::of(&certificate)?;
    let names = (pinned::serial.eq(serial), pinned::thumbprint.eq(thumbprint), pinned::key_id.eq(key_id));
    let rest = (pinned::pem.eq(to_pem(&certificate)?), pinned::allows_sha1.eq(credential.allows_sha1));
    diesel::insert_into(pinned::table).values((pinned::credential_id.eq(credential_id), names, rest)).execute(conn)?;
    Ok(())
}
