//! An estimate of the work that libxml2 does to canonicalise, so that it can be refused beforehand.
//!
//! libxmlsec1 walks the whole document once for each reference and once for `SignedInfo`. At each element libxml2
//! searches lists that grow with the element's depth, its namespaces and its ancestors' attributes. A step here is
//! one entry of such a list, and takes a few nanoseconds.

use super::verify::ids_of;
use super::{DSIG, EXCLUSIVE_C14N, Element, SignatureError};

/// What any document may take for each of its bytes. Parsing dense XML takes about as long.
const STEPS_PER_BYTE: usize = 40;

/// A small message may take more, since it can have many references with long lists of prefixes.
const EXTRA_STEPS_PER_BYTE: usize = 200;
const MOST_EXTRA_STEPS: usize = 4_000_000;

/// A stranger can sign a request with a key of their own, so its size earns it no more than this. It is enough for
/// about 15,000 elements under two references.
const MOST_STEPS_FOR_ANYONE: usize = 6_000_000;

/// Below these, checking the signature over `SignedInfo` first would cost more than it can save.
const SMALL_STEPS: usize = 50_000;
const SMALL_BYTES: usize = 32 << 10;

/// For each node and each namespace declaration, whatever is around it.
const STEPS_PER_NODE: usize = 40;
const STEPS_PER_DECLARATION: usize = 50;

/// The work of checking one signature, which is known to be within the bound.
pub(super) struct Effort {
    steps: usize,
    bytes: usize,
}

/// One walk over the document.
struct Pass<'p> {
    form: Form,
    /// Whether an element is the one that is written out.
    is_target: &'p dyn Fn(&Element) -> bool,
    /// How often that is done.
    repeats: usize,
}

#[derive(Clone, Copy)]
enum Form {
    Inclusive,
    /// With the number of prefixes in `InclusiveNamespaces`.
    Exclusive(usize),
}

/// What an element takes over from its ancestors.
#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    is_written: bool,
    /// libxml2 notes each use of a namespace by an open element, and searches those notes at each further use.
    noted: usize,
    noted_by_parent: usize,
    longest_prefix: usize,
}

impl Effort {
    /// Of verifying `signature` in `root`, with up to `keys` tries at its `SignedInfo`.
    pub(super) fn of(root: &Element, signature: &Element, keys: usize) -> Result<Self, SignatureError> {
        let bytes = root.source.len();
        let allowed = STEPS_PER_BYTE * bytes + MOST_EXTRA_STEPS.min(EXTRA_STEPS_PER_BYTE * bytes);
        let mut left = allowed;

        let info = signature.required(DSIG, "SignedInfo")?;
        let form = Form::of(info.optional(DSIG, "CanonicalizationMethod")?);
        let is_info = |element: &Element| element.is_same(info);
        Pass { form, is_target: &is_info, repeats: keys + 1 }.walk_from(root, &mut left)?;

        for reference in info.all(DSIG, "Reference") {
            let form = Form::of(reference.optional(DSIG, "Transforms")?.and_then(|all| all.children.last()));
            let id = reference.attribute("URI").and_then(|uri| uri.strip_prefix('#'));
            let is_referenced = |element: &Element| ids_of(element).any(|its| Some(its) == id);
            Pass { form, is_target: &is_referenced, repeats: 1 }.walk_from(root, &mut left)?;
        }
        Ok(Self { steps: allowed - left, bytes })
    }

    /// Refuses what is too much to do for a key that the message itself names.
    pub(super) fn for_anyone(self) -> Result<Self, SignatureError> {
        if self.steps > MOST_STEPS_FOR_ANYONE { Err(SignatureError::TooCostly) } else { Ok(self) }
    }

    pub(super) fn is_small(&self) -> bool {
        self.steps <= SMALL_STEPS && self.bytes <= SMALL_BYTES
    }
}

impl Form {
    /// Where no exclusive form is named, the inclusive one applies.
    fn of(method: Option<&Element>) -> Self {
        let is_exclusive = |it: &&Element| it.attribute("Algorithm").is_some_and(|uri| uri.starts_with(EXCLUSIVE_C14N));
        let Some(method) = method.filter(is_exclusive) else { return Self::Inclusive };
        let lists = method.children.iter().filter_map(|list| list.attribute("PrefixList"));
        Self::Exclusive(lists.map(|list| list.split(' ').count()).sum())
    }
}

impl Pass<'_> {
    fn walk_from(&self, root: &Element, left: &mut usize) -> Result<(), SignatureError> {
        // Cut out of a message, a token brings the declarations of its ancestors along.
        let longest_prefix = root.scope.prefixes().map(str::len).max().unwrap_or(0);
        self.walk(root, Place { longest_prefix, ..Place::default() }, left)
    }

    fn walk(&self, element: &Element, mut place: Place, left: &mut usize) -> Result<(), SignatureError> {
        place.depth += 1;
        place.is_written = place.is_written || (self.is_target)(element);
        let mut steps = 0;
        for (prefix, namespace) in element.own_declarations() {
            place.longest_prefix = place.longest_prefix.max(prefix.len());
            steps += STEPS_PER_DECLARATION + namespace.len();
        }
        // Whether a node is part of the output is found out by climbing to the root.
        let nodes = 2 + element.attributes.len() + 2 * element.interruptions;
        steps += nodes * (STEPS_PER_NODE + 2 * place.depth);
        // The parser walks an element's attributes again for each that it adds.
        steps += element.attributes.len().pow(2) / 2;

        // Comparing two prefixes takes longer if they begin alike.
        let per_comparison = 1 + place.longest_prefix / 4;
        let scope = element.scope.len();
        let listed = match self.form {
            Form::Inclusive => scope,
            Form::Exclusive(listed) => listed,
        };
        steps += (1 + listed) * (scope * per_comparison + 3 * place.depth);

        if place.is_written {
            let used = 1 + element.attributes.iter().filter(|attribute| attribute.namespace.is_some()).count();
            let notes = listed + used;
            let searched = match self.form {
                Form::Inclusive => listed * (place.noted_by_parent + notes),
                // A listed prefix is found among the parent's notes at the latest.
                Form::Exclusive(_) => listed * (place.noted_by_parent + notes) + used * (place.noted + notes + scope),
            };
            steps = self.repeats * (steps + searched * per_comparison + steps_to_write(element));
            place.noted += notes;
            place.noted_by_parent = notes;
        }
        *left = left.checked_sub(steps).ok_or(SignatureError::TooCostly)?;
        element.children.iter().try_for_each(|child| self.walk(child, place, left))
    }
}

/// Each namespace in use may be declared again, and the attributes are sorted by insertion.
fn steps_to_write(element: &Element) -> usize {
    let mut namespaces = 0;
    let mut names = 0;
    for attribute in &element.attributes {
        namespaces += attribute.namespace.as_deref().map_or(0, str::len);
        names += 4 + attribute.name.len();
    }
    let sorting = element.attributes.len().saturating_sub(1) * (namespaces + names) / 8;
    element.namespace.len() + namespaces + sorting
}
