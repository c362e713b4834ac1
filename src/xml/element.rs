//! The tree that the reader yields.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::fmt::Display;
use std::rc::Rc;
use std::str::FromStr;

use super::{XmlError, escape};

/// An element, borrowing from the text of its document.
pub(crate) struct Element<'a> {
    pub(crate) namespace: Rc<str>,
    pub(crate) name: &'a str,
    pub(crate) children: Vec<Element<'a>>,
    pub(super) attributes: Vec<Attribute<'a>>,
    /// The character data directly inside, joined.
    pub(super) text: Cow<'a, str>,
    /// The number of comments, processing instructions and CDATA delimiters among the character data.
    pub(super) interruptions: usize,
    /// Whether one of those has more than white space on both sides.
    pub(super) is_split: bool,
    /// From the `<` of the start tag to the `>` of the end tag.
    pub(super) source: &'a str,
    pub(super) scope: Scope<'a>,
    pub(super) inherited: Scope<'a>,
}

pub(super) struct Attribute<'a> {
    pub(super) namespace: Option<Rc<str>>,
    pub(super) name: &'a str,
    pub(super) value: Cow<'a, str>,
}

/// The namespace declarations in force, innermost first.
#[derive(Clone, Default)]
pub(super) struct Scope<'a>(Option<Rc<Declaration<'a>>>);

struct Declaration<'a> {
    prefix: &'a str,
    namespace: Rc<str>,
    outer: Scope<'a>,
    count: usize,
}

impl<'a> Element<'a> {
    pub(crate) fn is(&self, namespace: &str, name: &str) -> bool {
        self.name == name && &*self.namespace == namespace
    }

    /// Whether the two are one element, at one place in one document.
    pub(crate) fn is_same(&self, other: &Element) -> bool {
        std::ptr::eq(self.source, other.source)
    }

    /// Whether the two have the same text, and it means the same at both places.
    pub(crate) fn is_copy_of(&self, other: &Element) -> bool {
        self.source == other.source && self.has_content_of(other)
    }

    /// Whether a comment, a processing instruction or a CDATA section lies directly inside.
    pub(crate) fn is_interrupted(&self) -> bool {
        self.interruptions > 0
    }

    /// Whether its content is one CDATA section, with at most white space around that.
    pub(crate) fn is_one_cdata_section(&self) -> bool {
        let content = self.source.get(self.start_tag().len()..).and_then(|rest| rest.rsplit_once("</"));
        let section = content.and_then(|(content, _)| content.trim_ascii().strip_prefix("<![CDATA["));
        section.and_then(|rest| rest.split_once("]]>")).is_some_and(|(_, after)| after.is_empty())
    }

    /// The children of one name.
    pub(crate) fn all<'s>(&'s self, namespace: &str, name: &str) -> impl Iterator<Item = &'s Self> + Clone {
        self.children.iter().filter(move |child| child.is(namespace, name))
    }

    /// The child of this name. A second one is an error, because two readers might each take a different one.
    pub(crate) fn optional(&self, namespace: &str, name: &str) -> Result<Option<&Self>, XmlError> {
        let mut found = self.all(namespace, name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(XmlError::Shape(format!("{} has more than one {name}", self.name))),
        }
    }

    pub(crate) fn required(&self, namespace: &str, name: &str) -> Result<&Self, XmlError> {
        self.optional(namespace, name)?.ok_or_else(|| XmlError::Shape(format!("{} has no {name}", self.name)))
    }

    /// The one child, whatever its name.
    pub(crate) fn only_child(&self) -> Result<&Self, XmlError> {
        match self.children.as_slice() {
            [child] => Ok(child),
            all => Err(XmlError::Shape(format!("{} must hold one element, but holds {}", self.name, all.len()))),
        }
    }

    /// This element and all below it, in document order.
    pub(crate) fn descendants(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|next| pending.extend(next.children.iter().rev())))
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|a| a.name == name && a.namespace.is_none()).map(|a| &*a.value)
    }

    pub(crate) fn attribute_in(&self, namespace: &str, name: &str) -> Option<&str> {
        self.attributes.iter().find(|a| a.name == name && a.namespace.as_deref() == Some(namespace)).map(|a| &*a.value)
    }

    pub(crate) fn required_attribute(&self, name: &str) -> Result<&str, XmlError> {
        self.attribute(name).ok_or_else(|| XmlError::Shape(format!("{} has no {name} attribute", self.name)))
    }

    /// An attribute of the schema type `boolean`. .NET and Python write `True`, and some leave it empty.
    pub(crate) fn flag(&self, name: &str) -> Result<Option<bool>, XmlError> {
        match self.attribute(name).unwrap_or_default().trim_ascii().to_ascii_lowercase().as_str() {
            "" => Ok(None),
            "true" | "1" => Ok(Some(true)),
            "false" | "0" => Ok(Some(false)),
            _ => Err(XmlError::Shape(format!("{name} must be true or false"))),
        }
    }

    /// An attribute that is a time or a number.
    pub(crate) fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, XmlError> {
        let parsed = self.attribute(name).map(|text| text.trim_ascii().parse()).transpose();
        parsed.map_err(|problem| XmlError::Shape(format!("{name}: {problem}")))
    }

    /// All the text, exactly. Child elements are an error, since they would cut it in two.
    pub(crate) fn text(&self) -> Result<&str, XmlError> {
        if self.children.is_empty() {
            return Ok(&self.text);
        }
        Err(XmlError::Shape(format!("{} must hold text only", self.name)))
    }

    /// The text of a URI, time or number, around which white space means nothing.
    pub(crate) fn value(&self) -> Result<&str, XmlError> {
        self.text().map(str::trim_ascii)
    }

    pub(crate) fn optional_value(&self, namespace: &str, name: &str) -> Result<Option<&str>, XmlError> {
        self.optional(namespace, name)?.map(Self::value).transpose()
    }

    /// Whether two elements have the same names, attributes and text throughout, whatever their prefixes.
    pub(crate) fn has_content_of(&self, other: &Element) -> bool {
        let is_in_other = |own: &Attribute| {
            let same =
                |its: &Attribute| its.name == own.name && its.namespace == own.namespace && its.value == own.value;
            other.attributes.iter().any(same)
        };
        self.is(&other.namespace, other.name)
            && self.text == other.text
            && (self.attributes.len(), self.children.len()) == (other.attributes.len(), other.children.len())
            && self.attributes.iter().all(is_in_other)
            && self.children.iter().zip(&other.children).all(|(own, its)| own.has_content_of(its))
    }

    /// `document`, which this element was read from, with `xml` put in before the element's content.
    pub(crate) fn with_first_child(&self, document: &str, xml: &str) -> Option<String> {
        let start = (self.source.as_ptr() as usize).checked_sub(document.as_ptr() as usize)?;
        let tag_ends = self.start_tag().len() - 1;
        let before = document.get(..start + tag_ends)?;
        let after = document.get(start + tag_ends + 1..)?;
        let name = self.qualified_name();
        Some(match before.strip_suffix('/') {
            Some(before) => format!("{before}>{xml}</{name}>{after}"),
            None => format!("{before}>{xml}{after}"),
        })
    }

    /// The text of the document that this element was read from, without it.
    pub(crate) fn cut_from(&self, document: &str) -> Option<String> {
        self.surroundings(document).map(|(before, after)| [before, after].concat())
    }

    /// The text before and after this element, in the document that it was read from.
    pub(crate) fn surroundings<'d>(&self, document: &'d str) -> Option<(&'d str, &'d str)> {
        let start = (self.source.as_ptr() as usize).checked_sub(document.as_ptr() as usize)?;
        Some((document.get(..start)?, document.get(start + self.source.len()..)?))
    }

    /// This element with `content` in place of its own. It must not be an empty tag.
    pub(super) fn around(&self, content: &str) -> String {
        format!("{}{content}</{}>", self.start_tag(), self.qualified_name())
    }

    fn start_tag(&self) -> &'a str {
        let mut quote = None;
        let ends_tag = |c: char| {
            quote = if quote == Some(c) { None } else { quote.or(Some(c).filter(|c| ['"', '\''].contains(c))) };
            quote.is_none() && c == '>'
        };
        self.source.find(ends_tag).and_then(|end| self.source.get(..=end)).unwrap_or(self.source)
    }

    fn qualified_name(&self) -> &'a str {
        self.source.split(['<', ' ', '\t', '\r', '\n', '/', '>']).nth(1).unwrap_or_default()
    }

    /// The prefixes and namespaces that the start tag declares.
    pub(super) fn own_declarations(&self) -> impl Iterator<Item = (&'a str, &str)> {
        let own = self.scope.len() - self.inherited.len();
        self.scope.iter().take(own).map(|declared| (declared.prefix, &*declared.namespace))
    }

    /// The child positions that lead from here to `inner`.
    pub(super) fn path_to(&self, inner: &Element) -> Option<Vec<usize>> {
        if self.is_same(inner) {
            return Some(Vec::new());
        }
        let mut children = self.children.iter().enumerate();
        children.find_map(|(at, child)| Some([vec![at], child.path_to(inner)?].concat()))
    }

    /// As attributes, the namespace declarations in force here, and those of other prefixes at `fallback`.
    pub(super) fn declarations(&self, fallback: &Element) -> String {
        let mut seen = HashSet::new();
        let all = self.scope.iter().map(|it| (it.prefix, &it.namespace));
        let all = all.chain(fallback.scope.iter().map(|it| (it.prefix, &it.namespace)));
        all.filter(|(prefix, _)| seen.insert(*prefix)).map(|(prefix, uri)| declaration(prefix, uri)).collect()
    }

    /// The element as a document of its own: its source, plus the declarations that it needs from its ancestors.
    pub(crate) fn standalone(&self) -> Cow<'a, str> {
        self.declaring(self.source, &self.needed_declarations())
    }

    /// As attributes, the declarations of its ancestors that it may need.
    pub(super) fn needed_declarations(&self) -> String {
        let mut seen: Vec<&str> = self.own_declarations().map(|(prefix, _)| prefix).collect();
        let mut added = String::new();
        let mentioned = self.mentioned_words();
        for Declaration { prefix, namespace, .. } in self.inherited.iter() {
            if !seen.contains(prefix) && (prefix.is_empty() || mentioned.contains(prefix.as_bytes())) {
                added.push_str(&declaration(prefix, namespace));
            }
            seen.push(prefix);
        }
        added
    }

    /// `text`, which begins with this element's start tag, with `declarations` put into that.
    pub(super) fn declaring<'t>(&self, text: &'t str, declarations: &str) -> Cow<'t, str> {
        match text.split_at_checked(1 + self.qualified_name().len()) {
            Some((name, rest)) if !declarations.is_empty() => Cow::Owned([name, declarations, rest].concat()),
            _ => Cow::Borrowed(text),
        }
    }

    /// The words of the source that could be inherited prefixes. A prefix may be used in a value or in a signature's
    /// prefix list, so any mention of it counts.
    fn mentioned_words(&self) -> BTreeSet<&'a [u8]> {
        const BLOCK: usize = 32;
        let is_break = |b: u8| (b <= b' ') | (b == b'"') | (b == b'\'') | (b == b':') | (b == b'<') | (b == b'>');
        let source = self.source.as_bytes();
        let mut words = BTreeSet::new();
        let initials: BTreeSet<u8> = self.inherited.iter().filter_map(|it| it.prefix.bytes().next()).collect();
        let shifted = source.get(1..).unwrap_or_default();
        for initial in initials {
            let begins_word = |(before, first): (&u8, &u8)| is_break(*before) & (*first == initial);
            for (block, (before, first)) in source.chunks(BLOCK).zip(shifted.chunks(BLOCK)).enumerate() {
                // With no early exit, the compiler checks a whole block at once. Most have no such word.
                if before.iter().zip(first).fold(false, |found, pair| found | begins_word(pair)) {
                    let starts = (block * BLOCK..).zip(before.iter().zip(first)).filter(|(_, pair)| begins_word(*pair));
                    words.extend(starts.filter_map(|(at, _)| shifted.get(at..)?.split(|b| is_break(*b)).next()));
                }
            }
        }
        words
    }
}

fn declaration(prefix: &str, namespace: &str) -> String {
    format!(" xmlns{}{prefix}=\"{}\"", if prefix.is_empty() { "" } else { ":" }, escape(namespace))
}

impl<'a> Scope<'a> {
    pub(super) fn declare(self, prefix: &'a str, namespace: Rc<str>) -> Self {
        Self(Some(Rc::new(Declaration { prefix, namespace, count: self.len() + 1, outer: self })))
    }

    pub(super) fn prefixes(&self) -> impl Iterator<Item = &'a str> {
        self.iter().map(|declared| declared.prefix)
    }

    pub(super) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |innermost| innermost.count)
    }

    fn iter(&self) -> impl Iterator<Item = &Declaration<'a>> {
        std::iter::successors(self.0.as_deref(), |declared| declared.outer.0.as_deref())
    }
}
