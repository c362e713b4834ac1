//! The XML declaration, and the encodings in which another parser may read the same bytes.

use std::sync::LazyLock;

use encoding_rs::{Encoding, UTF_8};
use regex::bytes::Regex;

use super::XmlError;
use crate::base::text::{DecodeError, quoted};

/// A well-formed XML declaration.
pub(crate) struct Declaration<'a> {
    pub(crate) encoding: Option<&'a str>,
    /// XML 1.1 has more characters that end a name.
    pub(crate) is_xml_10: bool,
    /// Where it ends in the document.
    pub(crate) end: usize,
}

impl<'a> Declaration<'a> {
    /// The one with which a document begins, perhaps after white space.
    pub(crate) fn of(document: &'a [u8]) -> Option<Self> {
        static GRAMMAR: LazyLock<Option<Regex>> = LazyLock::new(|| {
            let version = r#"\s+version\s*=\s*["'](1\.\d)["']"#;
            let encoding = r#"\s+encoding\s*=\s*["']([\w.:-]+)["']"#;
            let standalone = r#"\s+standalone\s*=\s*["'](?:yes|no)["']"#;
            Regex::new(&format!(r"(?-u)^\s*<\?xml(?:{version})?(?:{encoding})?(?:{standalone})?\s*\?>")).ok()
        });
        if !document.trim_ascii_start().starts_with(b"<?xml") {
            return None;
        }
        let found = GRAMMAR.as_ref()?.captures(document)?;
        Some(Self {
            encoding: found.get(2).and_then(|name| std::str::from_utf8(name.as_bytes()).ok()),
            is_xml_10: found.get(1).is_some_and(|version| version.as_bytes() == b"1.0"),
            end: found.get(0)?.end(),
        })
    }
}

/// The encoding of this name, if it can show markup that UTF-8, UTF-16 and UTF-32 do not.
///
/// A name that we do not know is an error: in UTF-7 or EBCDIC, harmless text is markup.
pub(crate) fn multibyte_encoding(label: &str) -> Result<Option<&'static Encoding>, XmlError> {
    static HARMLESS: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"(?i-u)^(binary|latin-1|utf-?32(le|be)?|(ibm|cp)-?(437|85\d|86\d))$").ok());
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        Some(known) => Ok(Some(known).filter(|it| it.output_encoding() != UTF_8 && !it.is_single_byte())),
        None if HARMLESS.as_ref().is_some_and(|names| names.is_match(label.as_bytes())) => Ok(None),
        None => Err(DecodeError::Unknown(quoted(label)).into()),
    }
}

/// Refuses bytes that go on as they are, if their declaration or one of `charsets` gives other markup than `text` has.
pub(crate) fn check_labels_agree(bytes: &[u8], text: &str, charsets: &[&str]) -> Result<(), XmlError> {
    let declared = Declaration::of(text.as_bytes()).and_then(|declaration| declaration.encoding);
    for label in charsets.iter().copied().chain(declared) {
        if multibyte_encoding(label)?.is_some_and(|encoding| encoding.decode_without_bom_handling(bytes).0 != text) {
            return Err(XmlError::Shape(format!("the XML is labelled {}, and also otherwise", quoted(label))));
        }
    }
    Ok(())
}
