//! The master key, signing keys, and certificates.

mod certificate;
mod files;
mod master;
mod secret;
mod signing;
mod tls;

pub(crate) use certificate::{expiry, fingerprint, read_certificates, validity};
pub(crate) use master::unlock;
pub(crate) use secret::{SecretKey, hmac, random, random_id, same, sha256};
pub(crate) use signing::{KeyRing, SigningKey};
pub(crate) use tls::{certificate_file, tls_acceptor, tls_connector};
