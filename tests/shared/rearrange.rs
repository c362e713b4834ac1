//! Seeded rearrangements of a signed message: what an attacker can do to it without a key.

use std::ops::Range;
use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use regex::Regex;

/// It is made of places and choices, so it fits any message.
pub(crate) enum Rearrangement {
    /// A forgery takes the place and the signature of a signed element, which is parked elsewhere.
    Wrapping {
        is_outermost: bool,
        keeps_id: bool,
        wrapper: usize,
        place: Place,
    },
    Edits(Vec<Edit>),
}

#[derive(Clone, Copy)]
pub(crate) enum Place {
    Before,
    After,
    Inside,
    InSignature,
}

const WRAPPERS: [(&str, &str); 5] = [
    ("", ""),
    ("Advice", ""),
    ("Object", " xmlns='http://www.w3.org/2000/09/xmldsig#'"),
    ("Extensions", " xmlns='urn:oasis:names:tc:SAML:2.0:protocol'"),
    ("w", " xmlns='urn:w'"),
];

static ID: LazyLock<Regex> = LazyLock::new(|| Regex::new(r#"^(<[^>]*? (?:\w+:Id|ID|AssertionID)=["'])"#).unwrap());
static SIGNATURE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?s)<\w+:Signature .*?:Signature>").unwrap());

#[derive(Clone, Debug)]
pub(crate) struct Edit {
    kind: u8,
    element: Index,
    place: Index,
    choice: Index,
    keeps_id: bool,
    keeps_signature: bool,
}

/// What a door has made of the rearrangements of one message.
pub(crate) struct Tally<T> {
    door: String,
    signed: T,
    accepted: usize,
    refused: usize,
}

/// Each of the well-known wrappings, and `count` series of one to three edits that are the same in every run.
pub(crate) fn rearrangements(count: usize) -> Vec<Rearrangement> {
    let edit = (0..12u8, any::<[Index; 3]>(), any::<[bool; 2]>()).prop_map(
        |(kind, [element, place, choice], [keeps_id, keeps_signature])| Edit {
            kind,
            element,
            place,
            choice,
            keeps_id,
            keeps_signature,
        },
    );
    let (edits, config) =
        (prop::collection::vec(edit, 1..=3), Config { rng_seed: RngSeed::Fixed(11), ..Config::default() });
    let mut runner = TestRunner::new(config);
    let mut all =
        Vec::from_iter((0..count).map(|_| Rearrangement::Edits(edits.new_tree(&mut runner).unwrap().current())));
    for (is_outermost, keeps_id) in [(true, true), (true, false), (false, true), (false, false)] {
        let places = [
            (Place::Before, 0),
            (Place::After, 0),
            (Place::Inside, 0),
            (Place::Inside, 1),
            (Place::InSignature, 0),
            (Place::InSignature, 2),
        ];
        all.extend(places.map(|(place, wrapper)| Rearrangement::Wrapping { is_outermost, keeps_id, wrapper, place }));
    }
    all
}

impl Rearrangement {
    /// In a forged copy, the text `honest` becomes `evil`.
    pub(crate) fn of(&self, message: &str, forgery @ (honest, _): (&str, &str)) -> String {
        assert!(message.contains(honest), "{message}");
        let (is_outermost, keeps_id, wrapper, place) = match self {
            Self::Edits(edits) => return edits.iter().fold(message.into(), |text, edit| edit.apply(&text, forgery)),
            Self::Wrapping { is_outermost, keeps_id, wrapper, place } => (*is_outermost, *keeps_id, *wrapper, *place),
        };
        let mut signed = elements(message);
        signed.retain(|range| message[range.clone()].contains(honest) && ID.is_match(&message[range.clone()]));
        let range = if is_outermost { signed.last() } else { signed.first() }.unwrap().clone();
        let (before, original, after) = (&message[..range.start], &message[range.clone()], &message[range.end..]);
        // Without its signature it has the digest that the signature names.
        let (parked, forged) =
            (wrapped(&SIGNATURE.replace(original, ""), wrapper), forged(original, forgery, keeps_id));
        let (content, end_tag) = forged.split_at(forged.rfind('<').unwrap());
        match place {
            Place::Before => [before, &parked, &forged, after].concat(),
            Place::After => [before, &forged, &parked, after].concat(),
            Place::Inside => [before, content, &parked, end_tag, after].concat(),
            Place::InSignature => {
                let text = [before, &forged, after].concat();
                let signature = SIGNATURE.find_at(&text, range.start).or(SIGNATURE.find(&text)).unwrap();
                let (start, end) = text.split_at(text[..signature.end()].rfind('<').unwrap());
                [start, &parked, end].concat()
            }
        }
    }

    /// For a door that takes bytes.
    pub(crate) fn encode(&self, text: &str) -> Vec<u8> {
        let utf16 = || "\u{feff}".encode_utf16().chain(text.encode_utf16());
        let Self::Edits(edits) = self else { return text.into() };
        match edits[0].choice.index(8) {
            0 => utf16().flat_map(u16::to_le_bytes).collect(),
            1 => utf16().flat_map(u16::to_be_bytes).collect(),
            2 => format!("\u{feff}<?xml version='1.0'?>\r\n{text}\r\n").into(),
            3 => format!("<?xml version='1.0' encoding='ISO-8859-1'?>{text}").into(),
            _ => text.into(),
        }
    }
}

impl Edit {
    fn apply(&self, text: &str, (honest, evil): (&str, &str)) -> String {
        let mut all = elements(text);
        // Half of the edits are to an element that holds what is worth forging.
        if self.kind.is_multiple_of(2) && text.contains(honest) {
            all.retain(|range| text[range.clone()].contains(honest));
        }
        if all.is_empty() {
            return text.into();
        }
        let range = self.element.get(&all).clone();
        let (element, replaced) =
            (&text[range.clone()], |new: &str| [&text[..range.start], new, &text[range.end..]].concat());
        let (forged, name_ends) = (self.forged(element, honest, evil), element.find([' ', '/', '>']).unwrap());
        match self.kind {
            0 => self.inserted(&replaced(&forged), &self.wrapped(element)),
            2 => self.inserted(&replaced(&forged), &self.wrapped(&SIGNATURE.replace(element, ""))),
            4 => self.inserted(text, &self.wrapped(&forged)),
            6 if self.keeps_id => replaced(&[&forged, element].concat()),
            6 => replaced(&[element, &forged].concat()),
            8 => {
                let (start, end) = honest.split_at(honest.len() / 2);
                let cuts = ["<!---->", "<?p?>", "<![CDATA[]]>", "<x/>", "&#xA;", "<!--><a/>-->"];
                let spelled = format!("{start}&#{};{}", end.as_bytes()[0], &end[1..]);
                replaced(&element.replace(
                    honest,
                    &if self.keeps_id { [start, *self.choice.get(&cuts), end].concat() } else { spelled },
                ))
            }
            1 => self.inserted(&replaced(""), element),
            3 if self.keeps_id => replaced(&self.wrapped(element)),
            3 => replaced(""),
            5 | 10 => {
                let added = [
                    " xmlns:n='urn:n'",
                    " xmlns=''",
                    " xmlns:ds='urn:n'",
                    " xml:id='_1'",
                    " Id='_1'",
                    "\n\t",
                    " xmlns:xml='http://www.w3.org/XML/1998/namespace'",
                ];
                replaced(&[&element[..name_ends], *self.choice.get(&added), &element[name_ends..]].concat())
            }
            7 => replaced(&element.replace("<ds:", "<e:").replace("</ds:", "</e:").replace("xmlns:ds=", "xmlns:e=")),
            9 => self.inserted(text, self.choice.get::<&str>(&["<!-- -->", "<!---->", "<?p?>", " ", "<x/>"])),
            _ => replaced(&if element.contains('\'') { element.into() } else { element.replace('"', "'") }),
        }
    }

    fn forged(&self, element: &str, honest: &str, evil: &str) -> String {
        let forged = forged(element, (honest, evil), self.keeps_id);
        if self.keeps_signature { forged } else { SIGNATURE.replace(&forged, "").into_owned() }
    }

    fn wrapped(&self, element: &str) -> String {
        wrapped(element, self.choice.index(WRAPPERS.len()))
    }

    /// Before any tag but the first.
    fn inserted(&self, text: &str, piece: &str) -> String {
        let places = Vec::from_iter(text.match_indices('<').skip(1).map(|(at, _)| at));
        let at = if places.is_empty() { text.len() } else { *self.place.get(&places) };
        [&text[..at], piece, &text[at..]].concat()
    }
}

fn forged(element: &str, (honest, evil): (&str, &str), keeps_id: bool) -> String {
    let forged = element.replace(honest, evil);
    if keeps_id { forged } else { ID.replace(&forged, "${1}_evil").into_owned() }
}

fn wrapped(element: &str, wrapper: usize) -> String {
    match WRAPPERS[wrapper] {
        ("", _) => element.into(),
        (name, declaration) => format!("<{name}{declaration}>{element}</{name}>"),
    }
}

/// In the order in which they end.
fn elements(text: &str) -> Vec<Range<usize>> {
    static TAG: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"<[/A-Za-z][^<>]*>").unwrap());
    let (mut open, mut all) = (Vec::new(), Vec::new());
    for tag in TAG.find_iter(text) {
        match tag.as_str() {
            end if end.starts_with("</") => all.extend(open.pop().map(|start| start..tag.end())),
            empty if empty.ends_with("/>") => all.push(tag.range()),
            _ => open.push(tag.start()),
        }
    }
    all
}

impl<T: PartialEq + std::fmt::Debug> Tally<T> {
    /// `signed` is what the door makes of the message as it was signed.
    pub(crate) fn new(door: &str, signed: Option<T>) -> Self {
        let signed = signed.unwrap_or_else(|| panic!("{door} refuses the signed message"));
        Self { door: door.into(), signed, accepted: 0, refused: 0 }
    }

    /// None stands for a refusal.
    pub(crate) fn note(&mut self, sent: &str, outcome: Option<T>) {
        outcome.iter().for_each(|outcome| assert_eq!(*outcome, self.signed, "{} believes {sent}", self.door));
        *if outcome.is_some() { &mut self.accepted } else { &mut self.refused } += 1;
    }

    /// A door that refused all, or none, has not been tested.
    pub(crate) fn finish(self) {
        assert!(
            self.accepted > 0 && self.refused > 0,
            "{}: {} accepted, {} refused",
            self.door,
            self.accepted,
            self.refused
        );
    }
}
