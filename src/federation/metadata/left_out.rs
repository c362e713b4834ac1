//! Naming the parts of a role that are not used, so that nothing is dropped without a word.

use std::collections::BTreeSet;

use super::METADATA;
use super::roles::consumer_rank;
use crate::base::text::quoted;
use crate::federation::Binding;
use crate::xml::Element;

const MOST_NAMED: usize = 30;

/// What only describes the entity to people, or has no meaning apart from the document.
const DESCRIPTIVE: [&str; 4] = ["Signature", "Organization", "UIInfo", "ContactPerson"];

/// A note on the children of `roles` that are not among those that are `read`, and on the entity's extensions.
pub(super) fn note(entity: &Element, roles: &[&Element], read: &[&str]) -> Option<String> {
    let own = roles.iter().flat_map(|role| &role.children);
    let is_shared = |part: &&Element| !part.name.ends_with("Descriptor");
    let parts = own.chain(entity.children.iter().filter(is_shared)).flat_map(|part| {
        if part.is(METADATA, "Extensions") { part.children.as_slice() } else { std::slice::from_ref(part) }
    });
    let mut names: BTreeSet<String> = parts.filter_map(|part| unused(part, read)).collect();
    let is_twin = |part: &&Element| {
        part.name.ends_with("SSODescriptor") && roles.iter().any(|role| role.name == part.name && !role.is_same(part))
    };
    names.extend(entity.children.iter().filter(is_twin).map(|twin| format!("a second {}", quoted(twin.name))));
    let more = if names.len() > MOST_NAMED { ", and more" } else { "" };
    let names = Vec::from_iter(names.into_iter().take(MOST_NAMED)).join(", ");
    (!names.is_empty()).then(|| format!("these parts are not supported, and are left out: {names}{more}"))
}

fn unused(part: &Element, read: &[&str]) -> Option<String> {
    if !read.contains(&part.name) {
        return (!DESCRIPTIVE.contains(&part.name)).then(|| quoted(part.name));
    }
    let binding = part.attribute("Binding").unwrap_or_default();
    let is_used = match part.name {
        "AssertionConsumerService" => consumer_rank(part).is_some(),
        "SingleLogoutService" | "SingleSignOnService" => Binding::of(binding).is_some(),
        _ => true,
    };
    let short = binding.trim_start_matches("urn:oasis:names:tc:SAML:2.0:bindings:");
    (!is_used).then(|| format!("{} by {}", quoted(part.name), quoted(short)))
}
