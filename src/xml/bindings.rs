//! The namespace of each prefix at the place where the reader is.
//!
//! A document can have hundreds of declarations in scope and a prefix in every few bytes, so they are not searched one
//! by one.

use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Default)]
pub(super) struct Bindings<'a> {
    in_force: BTreeMap<&'a str, Rc<str>>,
    /// The declarations in scope, outermost first, each with the namespace that it hides.
    declared: Vec<(&'a str, Option<Rc<str>>)>,
}

impl<'a> Bindings<'a> {
    pub(super) fn declare(&mut self, prefix: &'a str, namespace: Rc<str>) {
        let hidden = self.in_force.insert(prefix, namespace);
        self.declared.push((prefix, hidden));
    }

    pub(super) fn resolve(&self, prefix: &str) -> Option<Rc<str>> {
        self.in_force.get(prefix).cloned()
    }

    /// Undoes all but the first `kept` declarations.
    pub(super) fn truncate(&mut self, kept: usize) {
        for (prefix, hidden) in self.declared.drain(kept..).rev() {
            match hidden {
                Some(namespace) => self.in_force.insert(prefix, namespace),
                None => self.in_force.remove(prefix),
            };
        }
    }
}
