//! Cutting an envelope off after its Header, from no more than the start of a document.
//!
//! This only finds where to cut. The reader then parses what is left.

use super::{Declaration, XmlError};

/// What a document begins with.
#[derive(Debug, PartialEq)]
pub(crate) enum Head {
    /// It is not XML, or its root is no `Envelope`.
    Other,
    /// The text ends before the root's name does.
    Unknown,
    /// The text ends before the envelope's Header does.
    Unfinished,
    /// A document of the envelope's Header and, emptied, the element after that.
    Envelope(String),
}

pub(crate) fn head_of(text: &str) -> Result<Head, XmlError> {
    let text = text.trim_start_matches('\u{feff}');
    let declaration = Declaration::of(text.as_bytes());
    let mut rest = text.get(declaration.as_ref().map_or(0, |it| it.end)..).unwrap_or_default();
    let mut has_dtd = false;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_ascii_whitespace() || has_dtd && c != '<');
        if !rest.starts_with("<?") && !rest.starts_with("<!") {
            break;
        }
        let Some((markup, after)) = split_markup(rest) else { return Ok(Head::Unknown) };
        if markup.get(2..).is_some_and(is_declaration) {
            return Err(XmlError::Shape("the XML declaration is malformed, repeated or not at the start".into()));
        }
        has_dtd |= markup.starts_with("<!") && !markup.starts_with("<!--");
        rest = after;
    }
    if ["", "<"].contains(&rest) {
        return Ok(Head::Unknown);
    }
    match name_in(rest) {
        // A parser changes to the declared encoding at this point, and may find an element after all.
        "" if declaration.is_some() => Err(XmlError::Shape("no element follows the XML declaration".into())),
        name if name.len() + 1 == rest.len() && !name.is_empty() => Ok(Head::Unknown),
        name if may_be_envelope(name) => Ok(cut(text, rest, name).map_or(Head::Unfinished, Head::Envelope)),
        _ => Ok(Head::Other),
    }
}

/// Whether the content of a processing instruction has the target that is reserved for the declaration.
pub(super) fn is_declaration(content: &str) -> bool {
    content.split([' ', '\t', '\r', '\n', '?']).next().is_some_and(|target| target.eq_ignore_ascii_case("xml"))
}

/// In XML 1.1 a character outside ASCII can end the name.
fn may_be_envelope(name: &str) -> bool {
    name.split(|c: char| c == ':' || !c.is_ascii()).any(|word| word.eq_ignore_ascii_case("Envelope"))
}

/// `rest` is the end of `text`, from the start tag of `root`.
fn cut(text: &str, mut rest: &str, root: &str) -> Option<String> {
    let mut depth = 0_usize;
    loop {
        let (markup, after) = split_markup(rest.get(rest.find('<')?..)?)?;
        let so_far = text.get(..text.len() - after.len())?;
        let name = name_in(markup);
        if depth == 1 && !name.is_empty() && name.rsplit(':').next() != Some("Header") {
            return Some(format!("{}/></{root}>", so_far.strip_suffix('>')?.trim_end_matches('/')));
        }
        if markup.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !name.is_empty() && !markup.ends_with("/>") {
            depth += 1;
        }
        if depth == 0 {
            return Some(so_far.to_owned());
        }
        rest = after;
    }
}

/// Empty unless the text begins with a start tag.
fn name_in(tag: &str) -> &str {
    let ends_name = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && !"_-.:".contains(c);
    tag.strip_prefix('<').and_then(|rest| rest.split(ends_name).next()).unwrap_or_default()
}

/// The tag, comment or the like with which the text begins, and the rest. A DOCTYPE ends where its subset begins.
fn split_markup(text: &str) -> Option<(&str, &str)> {
    for (opener, closer) in [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")] {
        if let Some(inner) = text.strip_prefix(opener) {
            return text.split_at_checked(opener.len() + inner.find(closer)? + closer.len());
        }
    }
    let mut quote = None;
    let end = text.bytes().position(|byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && (byte == b'>' || byte == b'[' && text.starts_with("<!DOCTYPE"))
    })?;
    text.split_at_checked(end + 1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    const MESSAGE: &str = "\u{feff}<?xml version='1.0'?><!-- <a> --><?p <a>?><!DOCTYPE a [<!-- ' --><!ENTITY e '><a>'>]>\
        <e:Envelope a='/>'><e:Header><Body/><![CDATA[</e:Header><e:Body>]]></e:Header><e:Body b='>'>";

    #[test]
    fn no_start_of_an_envelope_is_taken_for_something_else() {
        for (end, _) in MESSAGE.char_indices() {
            assert!(matches!(head_of(&MESSAGE[..end]), Ok(Head::Unknown | Head::Unfinished)), "{}", &MESSAGE[..end]);
        }
        let emptied = MESSAGE[3..].replace("b='>'>", "b='>'/></e:Envelope>");
        assert_eq!(head_of(&format!("{MESSAGE}<unread")).unwrap(), Head::Envelope(emptied));
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn more_text_never_changes_a_verdict(
            text in "(<Envelope>|</Envelope>|<Header>|</Header>|<a/>|<!--|-->|<\\?|\\?>|<!DOCTYPE|[<>'é \\[]){0,9}"
        ) {
            for (end, _) in text.char_indices() {
                if let Ok(early @ (Head::Other | Head::Envelope(_))) = head_of(&text[..end]) {
                    prop_assert_eq!(early, head_of(&text).unwrap());
                }
            }
        }
    }
}
