//! The reader that every outside document passes first: namespace-aware, bounded, and without DTDs.

use std::borrow::Cow;
use std::collections::HashSet;
use std::rc::Rc;

use quick_xml::XmlVersion;
use quick_xml::events::{BytesRef, BytesStart, Event, attributes};

use super::bindings::Bindings;
use super::element::{Attribute, Element, Scope};
use super::head::is_declaration;
use super::{DSIG, Declaration};
use crate::base::config::Limits;
use crate::base::text::{self, DecodeError, is_xml_char, quoted};

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// Canonicalisation may repeat a namespace on every element that uses it. This bounds how far a message can grow.
const NAMESPACE_GROWTH: usize = 8;

/// An element takes many times more memory than its text. This is how many bytes of the size limit allow for one, in
/// a message and in a document of more than [`LARGE`] bytes.
const BYTES_PER_ELEMENT: [usize; 2] = [16, 64];
const LARGE: usize = 8 << 20;

/// Errors repeat names.
const LONGEST_NAME: usize = 1024;

/// libxml2 compares these again for every element that it canonicalises.
pub(super) const LONGEST_PREFIX: usize = 64;
const LONGEST_NAMESPACE: usize = 512;

/// Why a document was refused.
#[derive(Debug, thiserror::Error)]
pub(crate) enum XmlError {
    #[error("the XML is badly encoded: {0}")]
    Encoding(#[from] DecodeError),
    #[error("the XML is not well-formed at line {line}: {problem}")]
    Malformed { line: usize, problem: String },
    #[error("the XML has a DTD, which is not allowed")]
    Dtd,
    #[error("the XML passes the limit of {limit} {what} (limits.{setting})")]
    Limit { what: &'static str, setting: &'static str, limit: usize },
    /// Well-formed, but not what the protocol asks for.
    #[error("{0}")]
    Shape(String),
}

/// Decodes a document by its byte-order mark, else the transport's `charset`, else its own declaration.
pub(crate) fn decode<'a>(bytes: &'a [u8], charset: Option<&str>) -> Result<Cow<'a, str>, XmlError> {
    let text = text::decode(bytes, charset.or_else(|| Declaration::of(bytes)?.encoding))?;
    if text.starts_with('\u{feff}') {
        return Err(XmlError::Malformed { line: 1, problem: SECOND_MARK.into() });
    }
    if text.contains('\0') {
        return Err(XmlError::Shape("the text has a NUL character; save it as UTF-8".into()));
    }
    Ok(text)
}

/// Parses a document and returns its root.
pub(crate) fn parse<'a>(source: &'a str, limits: &Limits) -> Result<Element<'a>, XmlError> {
    at_most(source.len(), limits.message_size.0, "bytes", limits.size_setting())?;
    let source = source.strip_prefix('\u{feff}').unwrap_or(source);
    let mut parser = Parser {
        source,
        limits,
        at: 0,
        open: Vec::with_capacity(16),
        finished: Vec::with_capacity(16),
        plain: Vec::new(),
        bindings: Bindings::default(),
        elements: 0,
        signatures: 0,
        namespace_bytes: 0,
    };
    if let Some(at) = text::find_unfit_for_xml(source) {
        parser.at = at;
        return Err(parser.malformed("a control character is not allowed"));
    }
    if source.starts_with('\u{feff}') {
        return Err(parser.malformed(SECOND_MARK));
    }
    let declaration_ends = Declaration::of(source.as_bytes()).map(|declaration| declaration.end);
    let mut reader = quick_xml::Reader::from_str(source);
    reader.config_mut().check_comments = true;
    loop {
        parser.at = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|error| parser.malformed(describe(&error)))?;
        let end = reader.buffer_position() as usize;
        match event {
            Event::Start(tag) => parser.start(&tag)?,
            Event::Empty(tag) => parser.start(&tag).map(|()| parser.end(end))?,
            Event::End(_) => parser.end(end),
            Event::Text(text) => parser.text(text.xml10_content())?,
            Event::GeneralRef(reference) => parser.reference(&reference)?,
            Event::CData(data) => parser.cdata(data.xml10_content())?,
            Event::Decl(_) if declaration_ends == Some(end) => {}
            Event::Decl(_) => return Err(parser.malformed(BAD_DECLARATION)),
            Event::PI(_) if source.get(parser.at + 2..).is_some_and(is_declaration) => {
                return Err(parser.malformed(BAD_DECLARATION));
            }
            Event::Comment(_) | Event::PI(_) => parser.interrupt(),
            Event::DocType(_) => return Err(XmlError::Dtd),
            Event::Eof => {
                let root = parser.finished.pop().filter(|_| parser.open.is_empty());
                return root.ok_or_else(|| parser.malformed("there is no complete element"));
            }
        }
    }
}

struct Parser<'a, 'l> {
    source: &'a str,
    limits: &'l Limits,
    /// Where the current event begins.
    at: usize,
    open: Vec<Open<'a>>,
    /// The children of the open elements. Each gets a list of just its own size when it ends.
    finished: Vec<Element<'a>>,
    /// The prefix, name and value of one element's attributes, until its declarations are known.
    plain: Vec<(&'a str, &'a str, Cow<'a, str>)>,
    bindings: Bindings<'a>,
    elements: usize,
    signatures: usize,
    namespace_bytes: usize,
}

struct Open<'a> {
    element: Element<'a>,
    begins: usize,
    /// Where its children begin among the finished elements.
    first_child: usize,
    /// The number of interruptions before the first text that is not white space.
    text_begins: Option<usize>,
}

impl<'a> Parser<'a, '_> {
    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), XmlError> {
        if self.open.is_empty() && self.elements > 0 {
            return Err(self.malformed("there is a second root element"));
        }
        at_most(self.open.len() + 1, self.limits.xml_depth, "nested elements", "xml_depth")?;
        self.elements += 1;
        let size = self.limits.message_size.0;
        let [dense, sparse] = BYTES_PER_ELEMENT;
        at_most(self.elements, (size.min(LARGE) / dense).max(size / sparse), "elements", self.limits.size_setting())?;

        // The same text as `tag`, but borrowed from the document, so that the tree can keep it.
        let content = self.source.get(self.at + 1..self.at + 1 + tag.len()).unwrap_or_default();
        let name_length = tag.name().0.len();
        let inherited = self.open.last().map(|parent| parent.element.scope.clone()).unwrap_or_default();
        let (scope, attributes) = match name_length == content.len() {
            true => (inherited.clone(), Vec::new()),
            false => self.attributes(content, name_length, inherited.clone())?,
        };
        let (prefix, name) = self.split_name(content.get(..name_length).unwrap_or_default())?;
        let namespace = self.resolve(prefix)?;
        if name == "Signature" && &*namespace == DSIG {
            self.signatures += 1;
            at_most(self.signatures, self.limits.signatures, "signatures", "signatures")?;
        }
        let children = Vec::new();
        let text = Cow::Borrowed("");
        let element = Element {
            namespace,
            name,
            children,
            attributes,
            text,
            interruptions: 0,
            is_split: false,
            source: "",
            scope,
            inherited,
        };
        self.open.push(Open { element, begins: self.at, first_child: self.finished.len(), text_begins: None });
        Ok(())
    }

    fn attributes(
        &mut self,
        content: &'a str,
        from: usize,
        mut scope: Scope<'a>,
    ) -> Result<(Scope<'a>, Vec<Attribute<'a>>), XmlError> {
        let most = self.limits.xml_attributes;
        let mut plain = std::mem::take(&mut self.plain);
        for (index, attribute) in attributes::Attributes::new(content, from).enumerate() {
            at_most(index + 1, most, "attributes on an element", "xml_attributes")?;
            let attribute = attribute.map_err(|_| self.malformed("an attribute is repeated or has no quoted value"))?;
            let qualified = attribute.key.0;
            let value = value_of(attribute);
            let value = value.ok_or_else(|| self.malformed("an attribute has an unescaped & or <"))?;
            match self.split_name(qualified)? {
                ("xmlns", name) | ("", name @ "xmlns")
                    if name.len() > LONGEST_PREFIX || value.len() > LONGEST_NAMESPACE =>
                {
                    let limits = format!("{LONGEST_PREFIX} bytes, and a namespace {LONGEST_NAMESPACE}");
                    return Err(self.malformed(&format!("a prefix may have {limits}")));
                }
                ("", "xmlns") => scope = self.declare(scope, "", value.into()),
                ("xmlns", prefix)
                    if prefix == "xmlns" || value.is_empty() || (prefix == "xml") != (value == XML_NAMESPACE) =>
                {
                    return Err(self.malformed("a namespace declaration is not allowed"));
                }
                ("xmlns", prefix) => scope = self.declare(scope, prefix, value.into()),
                (prefix, name) => plain.push((prefix, name, value)),
            }
        }
        at_most(scope.len(), most, "namespace declarations in scope", "xml_attributes")?;

        let mut attributes: Vec<Attribute<'a>> = Vec::with_capacity(plain.len());
        for (prefix, name, value) in plain.drain(..) {
            let namespace = if prefix.is_empty() { None } else { Some(self.resolve(prefix)?) };
            attributes.push(Attribute { namespace, name, value });
        }
        if has_repeated_name(&attributes) {
            return Err(self.malformed("an attribute is repeated"));
        }
        self.plain = plain;
        Ok((scope, attributes))
    }

    fn declare(&mut self, scope: Scope<'a>, prefix: &'a str, namespace: Rc<str>) -> Scope<'a> {
        self.bindings.declare(prefix, namespace.clone());
        scope.declare(prefix, namespace)
    }

    fn split_name(&self, qualified: &'a str) -> Result<(&'a str, &'a str), XmlError> {
        match qualified
            .bytes()
            .position(|byte| byte == b':')
            .and_then(|at| qualified.get(..at).zip(qualified.get(at + 1..)))
        {
            Some((prefix, name)) if is_name(prefix) && is_name(name) => Ok((prefix, name)),
            None if is_name(qualified) => Ok(("", qualified)),
            _ => Err(self.malformed("an element or attribute name is not valid (write < in text as &lt;)")),
        }
    }

    fn resolve(&mut self, prefix: &str) -> Result<Rc<str>, XmlError> {
        let namespace = match (self.bindings.resolve(prefix), prefix) {
            (Some(namespace), _) => namespace,
            (None, "") => "".into(),
            (None, "xml") => XML_NAMESPACE.into(),
            (None, _) => return Err(self.malformed(&format!("the prefix {} is not declared", quoted(prefix)))),
        };
        self.namespace_bytes += namespace.len() + prefix.len();
        let most = self.limits.message_size.0.saturating_mul(NAMESPACE_GROWTH);
        at_most(self.namespace_bytes, most, "bytes with namespaces written out", self.limits.size_setting())?;
        Ok(namespace)
    }

    fn end(&mut self, end: usize) {
        let Some(Open { mut element, begins, first_child, .. }) = self.open.pop() else { return };
        self.bindings.truncate(element.inherited.len());
        element.source = self.source.get(begins..end).unwrap_or_default();
        if self.finished.len() > first_child {
            element.children = self.finished.split_off(first_child);
        }
        self.finished.push(element);
    }

    fn text(&mut self, text: Cow<'a, str>) -> Result<(), XmlError> {
        if let Some(Open { element, text_begins, .. }) = self.open.last_mut().filter(|_| !text.trim_ascii().is_empty())
        {
            element.is_split |= *text_begins.get_or_insert(element.interruptions) != element.interruptions;
        }
        match self.open.last_mut().map(|open| &mut open.element) {
            Some(element) if element.text.is_empty() => element.text = text,
            Some(element) => element.text.to_mut().push_str(&text),
            None if text.trim_ascii().is_empty() => {}
            None => return Err(self.malformed("there is text outside the root element")),
        }
        Ok(())
    }

    fn cdata(&mut self, text: Cow<'a, str>) -> Result<(), XmlError> {
        self.interrupt();
        self.text(text)?;
        self.interrupt();
        Ok(())
    }

    fn reference(&mut self, reference: &BytesRef<'_>) -> Result<(), XmlError> {
        let character = reference.resolve_char_ref().ok().flatten().filter(|c| is_xml_char(*c));
        let text = character
            .map(|c| Cow::Owned(c.to_string()))
            .or_else(|| quick_xml::escape::resolve_xml_entity(reference).map(Cow::Borrowed));
        self.text(text.ok_or_else(|| self.malformed(BAD_REFERENCE))?)
    }

    fn interrupt(&mut self) {
        if let Some(open) = self.open.last_mut() {
            open.element.interruptions += 1;
        }
    }

    fn malformed(&self, problem: &str) -> XmlError {
        let line = self.source.bytes().take(self.at).filter(|byte| *byte == b'\n').count() + 1;
        XmlError::Malformed { line, problem: problem.to_owned() }
    }
}

/// quick-xml finds an attribute that is spelled twice, but not two whose prefixes stand for one namespace.
fn has_repeated_name(attributes: &[Attribute]) -> bool {
    let mut names = attributes.iter().filter_map(|it| Some((it.name, it.namespace.as_deref()?)));
    let mut seen = HashSet::new();
    names.clone().count() > 1 && !names.all(|name| seen.insert(name))
}

fn is_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() | (byte == b'_') | (byte == b'-') | (byte == b'.');
    name.len() <= LONGEST_NAME
        && name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && (name.bytes().all(is_plain) || name.chars().all(|c| c > '\u{b6}' || u8::try_from(c).is_ok_and(is_plain)))
}

fn value_of(attribute: attributes::Attribute<'_>) -> Option<Cow<'_, str>> {
    if !text::has_byte(&attribute.value, |byte| (byte < b' ') | (byte == b'&') | (byte == b'<')) {
        return Some(attribute.value);
    }
    let value = attribute.normalized_value(XmlVersion::Explicit1_0).ok();
    value.filter(|value| !attribute.value.contains('<') && value.chars().all(is_xml_char))
}

const SECOND_MARK: &str = "there is a second byte-order mark";
const BAD_DECLARATION: &str = "an XML declaration is allowed only at the start, once and well formed";
const BAD_REFERENCE: &str = "an & does not begin a known reference (write it as &amp;)";

/// quick-xml's own messages quote the input, which near a stray `&` or `<` is often a password.
fn describe(error: &quick_xml::Error) -> &'static str {
    use quick_xml::errors::IllFormedError;
    match error {
        quick_xml::Error::IllFormed(IllFormedError::UnclosedReference) | quick_xml::Error::Escape(_) => BAD_REFERENCE,
        quick_xml::Error::IllFormed(IllFormedError::MismatchedEndTag { .. } | IllFormedError::UnmatchedEndTag(_)) => {
            "an end tag does not match its start tag"
        }
        _ => "a tag, comment or declaration is broken or not closed",
    }
}

fn at_most(found: usize, limit: usize, what: &'static str, setting: &'static str) -> Result<(), XmlError> {
    if found > limit { Err(XmlError::Limit { what, setting, limit }) } else { Ok(()) }
}
