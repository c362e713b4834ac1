//! The master key, signing keys, and certificates.

mod bundle;
mod certificate;
mod files;
mod java_store;
mod master;
mod naming;
mod pkcs12;
mod private;
mod public;
mod ring;
mod secret;
mod signing;
mod tls;

pub(crate) use bundle::{Bundle, Choice, KeyFile};
pub(crate) use certificate::{expiry, fingerprint, to_pem, validity};
pub(crate) use java_store::JavaStore;
pub(crate) use master::{check_master_key, unlock};
pub(crate) use naming::{CertificateName, CertificateNames};
pub(crate) use public::{PublicKey, from_jwk, rsa_from_components, to_jwk};
pub(crate) use ring::KeyRing;
pub(crate) use secret::{SecretKey, hmac, random, random_bytes, random_id, random_uuid, same, sha256};
pub(crate) use signing::{KeyKind, SigningKey};
pub(crate) use tls::{ServerCertificate, certificate_file, certificates_in};
