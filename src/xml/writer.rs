//! A writer whose output is already in exclusive canonical form, so that signing needs no second pass.
//!
//! It escapes as C14N does and never writes `<a/>`. The caller does the rest: each namespace is declared on the
//! outermost element that uses it, and declarations come first, then attributes in alphabetical order.

use super::SignError;
use crate::base::text::{has_byte, is_xml_char};

/// Builds a document. Names come from the program; values and text may come from anyone.
pub(crate) struct Writer {
    out: String,
    lossy: bool,
}

impl Writer {
    pub(crate) fn new() -> Self {
        Self { out: String::with_capacity(4096), lossy: false }
    }

    /// Writes an element whose content `inside` writes.
    pub(crate) fn element(&mut self, name: &str, attributes: &[(&str, &str)], inside: impl FnOnce(&mut Self)) {
        self.out.push('<');
        self.out.push_str(name);
        for (name, value) in attributes {
            self.out.extend([" ", name, "=\""]);
            self.escaped(value, attribute_escape);
            self.out.push('"');
        }
        self.out.push('>');
        inside(self);
        self.out.extend(["</", name, ">"]);
    }

    /// Writes an element that holds only text.
    pub(crate) fn leaf(&mut self, name: &str, attributes: &[(&str, &str)], text: &str) {
        self.element(name, attributes, |writer| writer.escaped(text, text_escape));
    }

    /// Writes XML that was made by a writer or has passed the reader.
    pub(crate) fn raw(&mut self, xml: &str) {
        self.out.push_str(xml);
    }

    /// The number of bytes written so far.
    pub(crate) fn position(&self) -> usize {
        self.out.len()
    }

    /// Fails if a character that XML cannot carry had to be replaced.
    pub(crate) fn finish_exactly(self) -> Result<String, SignError> {
        if self.lossy { Err(SignError::Unwritable) } else { Ok(self.out) }
    }

    pub(crate) fn finish(self) -> String {
        self.out
    }

    fn escaped(&mut self, text: &str, escape: fn(char) -> Option<&'static str>) {
        let is_markup = |byte: u8| (byte == b'&') | (byte == b'<') | (byte == b'>') | (byte == b'"');
        if !has_byte(text, |byte| !(b' '..=b'~').contains(&byte) | is_markup(byte)) {
            return self.out.push_str(text);
        }
        for c in text.chars() {
            match escape(c) {
                Some(reference) => self.out.push_str(reference),
                None if is_xml_char(c) => self.out.push(c),
                None => {
                    self.lossy = true;
                    self.out.push(char::REPLACEMENT_CHARACTER);
                }
            }
        }
    }
}

/// Escapes text for an attribute in double quotes.
pub(crate) fn escape(text: &str) -> String {
    let mut writer = Writer { out: String::new(), lossy: false };
    writer.escaped(text, attribute_escape);
    writer.out
}

fn text_escape(c: char) -> Option<&'static str> {
    match c {
        '&' => Some("&amp;"),
        '<' => Some("&lt;"),
        '>' => Some("&gt;"),
        '\r' => Some("&#xD;"),
        _ => None,
    }
}

fn attribute_escape(c: char) -> Option<&'static str> {
    match c {
        '"' => Some("&quot;"),
        '\t' => Some("&#x9;"),
        '\n' => Some("&#xA;"),
        '>' => None,
        _ => text_escape(c),
    }
}

/// The attributes that have a value.
pub(crate) fn given<'a>(attributes: &[(&'a str, Option<&'a str>)]) -> Vec<(&'a str, &'a str)> {
    attributes.iter().filter_map(|(name, value)| Some((*name, (*value)?))).collect()
}
