//! What real SAML software writes in place of the standard's spelling, where the meaning is plain.

use super::NameId;
use crate::xml::{Element, XmlError};

/// In a `NameIDPolicy`, it asks for an `EncryptedID`.
pub(crate) const ENCRYPTED_NAME: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:encrypted";

const OTHER_NAME_FORMATS: [&str; 5] = [
    "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName",
    "urn:oasis:names:tc:SAML:1.1:nameid-format:WindowsDomainQualifiedName",
    "urn:oasis:names:tc:SAML:2.0:nameid-format:kerberos",
    "urn:oasis:names:tc:SAML:2.0:nameid-format:entity",
    ENCRYPTED_NAME,
];

/// Whether two URIs are equal, or are SAML's and differ only in their version, their case, or `_` for `-`.
pub(crate) fn is_same_term(one: &str, other: &str) -> bool {
    one == other || term(one).is_some_and(|term_of_one| Some(term_of_one) == term(other))
}

/// The standard's URI for a NameID format. None if it is not one of the standard's.
pub(crate) fn standard_name_format(uri: &str) -> Option<&'static str> {
    let uri = uri.trim_ascii();
    let kind = match term(uri).as_deref().unwrap_or(uri) {
        "nameid-format:email" | "assertion#emailaddress" | "http://schemas.xmlsoap.org/claims/EmailAddress" => {
            NameId::Email
        }
        "urn:mace:shibboleth:1.0:nameIdentifier" => NameId::Transient,
        _ => {
            let mut all = NameId::ALL.iter().map(NameId::uri).chain(OTHER_NAME_FORMATS);
            return all.find(|standard| is_same_term(standard, uri));
        }
    };
    Some(kind.uri())
}

/// Some senders write an empty attribute for one that they do not have.
pub(crate) fn given_attribute<'e>(element: &'e Element, name: &str) -> Option<&'e str> {
    element.attribute(name).map(str::trim_ascii).filter(|value| !value.is_empty())
}

/// The number of an endpoint.
pub(crate) fn given_index(element: &Element, name: &str) -> Result<Option<u16>, XmlError> {
    match given_attribute(element, name) {
        Some(_) => element.parsed(name),
        None => Ok(None),
    }
}

/// What follows the version in one of SAML's URIs, in lower case.
fn term(uri: &str) -> Option<String> {
    let lower = uri.trim_ascii().to_ascii_lowercase().replace('_', "-");
    let (version, rest) = lower.strip_prefix("urn:oasis:names:tc:saml:")?.split_once(':')?;
    ["1.0", "1.1", "2.0"].contains(&version).then(|| rest.replace("binding:", "bindings:"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(20), ..ProptestConfig::default() })]

        #[test]
        fn a_format_is_known_in_any_version_and_case_and_not_with_more_after_it(
            kind in 0..4usize,
            version in "1\\.0|1\\.1|2\\.0",
            is_upper: bool,
            more in "[!-~é]{1,8}",
        ) {
            let standard = NameId::ALL[kind].uri();
            let written = standard.replace("1.1", &version).replace("2.0", &version);
            let written = if is_upper { written.to_uppercase() } else { written };
            prop_assert_eq!(standard_name_format(&written), Some(standard));
            prop_assert_eq!(standard_name_format(&[written, more].concat()), None);
        }
    }
}
