//! Certificates as people save them.

use std::path::Path;

use openssl::x509::X509;

use super::{input, text};

pub(crate) fn read_certificate_file(file: &Path) -> Result<Vec<X509>, String> {
    let bytes = input::read_small_file(file)?;
    read_certificates(&bytes).map_err(|problem| format!("{}: {problem}", file.display()))
}

/// Reads one or more certificates as PEM, or one as DER or bare base64.
pub(crate) fn read_certificates(bytes: &[u8]) -> Result<Vec<X509>, String> {
    let from_text = || {
        let text = tidy_pem(bytes)?;
        let pem = X509::stack_from_pem(text.as_bytes()).ok().filter(|found| !found.is_empty());
        pem.or_else(|| Some(vec![X509::from_der(&text::from_base64(&text)?).ok()?]))
    };
    let found = X509::from_der(bytes).ok().map(|one| vec![one]).or_else(from_text);
    found.ok_or_else(|| "there is no X.509 certificate in it (PEM or DER)".into())
}

/// PEM as OpenSSL reads it, from PEM as an editor saved it.
pub(crate) fn tidy_pem(bytes: &[u8]) -> Option<String> {
    let text = text::decode(bytes, None).ok()?;
    let lines = text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
    // An encrypted key of the old kind needs an empty line after its header.
    Some(lines.flat_map(|line| [line, if line.starts_with("DEK-Info:") { "\n\n" } else { "\n" }]).collect())
}
