//! The directories' part of a listing. They cannot sort or page as the database does, so that is done in memory.

use std::collections::HashSet;
use std::sync::Arc;

use super::view::{Found, kinds_in};
use super::{Directory, Source};
use crate::db::Result;
use crate::identity::query::Link;
use crate::identity::{GRANT, Identity, IdentityQuery, MEMBERSHIP, ROLE, Reader, fold};

/// All of a query that a store looks at.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Listing {
    directory: String,
    kind: String,
    narrowed_by: [Option<String>; 4],
}

impl Reader<'_> {
    /// Every outside identity that matches, in no order. Each of `conditions` is met by any one of its links.
    pub(in crate::identity) fn list_outside(
        &mut self,
        realm: &str,
        kind: &str,
        query: &IdentityQuery,
        conditions: &[Vec<Link>],
    ) -> Result<Vec<Identity>> {
        let directories = self.directories(realm)?;
        let kinds = kinds_in(kind);
        if !directories.iter().any(|directory| kinds.iter().any(|kind| directory.source.holds(kind))) {
            return Ok(Vec::new());
        }
        let mut sets: Vec<Vec<Identity>> =
            conditions.iter().map(|links| self.subjects_of(links, &kinds)).collect::<Result<_>>()?;
        if let Some(subject) = &query.related_from {
            let outgoing =
                self.identity(subject)?.map(|subject| self.outgoing(&subject)).transpose()?.unwrap_or_default();
            let of_type = outgoing.into_iter().filter(|(held, _)| Some(&held.kind) == query.relationship.as_ref());
            sets.push(of_type.map(|(_, object)| object).filter(|object| object.directory.is_some()).collect());
        }
        if sets.is_empty() {
            let mut all = Vec::new();
            for (directory, kind) in
                directories.iter().flat_map(|directory| kinds.iter().map(move |kind| (directory, kind)))
            {
                for found in self.listed(directory, kind, query)? {
                    all.push(self.merged(&found)?);
                }
            }
            sets.push(all);
        }

        let first = sets.pop().unwrap_or_default();
        let mut once = HashSet::new();
        let others: Vec<HashSet<&String>> =
            sets.iter().map(|set| set.iter().map(|identity| &identity.id).collect()).collect();
        let wanted = |found: &Identity| {
            found.partition == realm
                && kinds.contains(&found.kind.as_str())
                && others.iter().all(|set| set.contains(&found.id))
                && matches(found, query)
                && once.insert(found.id.clone())
        };
        Ok(first.into_iter().filter(wanted).collect())
    }

    fn listed(&mut self, directory: &Arc<Directory>, kind: &str, query: &IdentityQuery) -> Result<Vec<Found>> {
        let listing = Listing {
            directory: directory.id.clone(),
            kind: kind.into(),
            narrowed_by: [&query.name, &query.name_prefix, &query.last_name, &query.email].map(Clone::clone),
        };
        if let Some(known) = self.seen.listings.get(&listing) {
            return Ok(known.clone());
        }
        let found = self.named(directory, directory.source.list(kind, query)?)?;
        self.seen.listings.insert(listing, found.clone());
        Ok(found)
    }

    /// The outside identities that have one of these links, in their directory or in our database.
    fn subjects_of(&mut self, links: &[Link], kinds: &[&str]) -> Result<Vec<Identity>> {
        let mut subjects = Vec::new();
        for id in self.local_rows_with(links)? {
            subjects.extend(self.identity(&id)?);
        }
        for link in links.iter().filter(|link| link.kind == if link.object.kind == ROLE { GRANT } else { MEMBERSHIP }) {
            subjects.extend(self.incoming_outside(&link.object, kinds)?);
        }
        Ok(subjects)
    }
}

/// The conditions on fields, as the database applies them.
fn matches(identity: &Identity, query: &IdentityQuery) -> bool {
    let same = |wanted: &Option<String>, found: Option<&String>| {
        wanted.as_ref().is_none_or(|wanted| fold(wanted) == fold(found.map_or("", |text| text)))
    };
    let has_value = |(name, wanted): (&String, &String)| {
        identity.attributes.get(name).into_iter().flatten().any(|value| value.to_string() == *wanted)
    };
    same(&query.name, Some(&identity.name))
        && same(&query.first_name, identity.first_name.as_ref())
        && same(&query.last_name, identity.last_name.as_ref())
        && same(&query.email, identity.email.as_ref())
        && query.name_prefix.as_ref().is_none_or(|prefix| fold(&identity.name).starts_with(&fold(prefix)))
        && query.enabled.is_none_or(|enabled| enabled == identity.enabled)
        && query.created_since.is_none_or(|time| identity.created_at >= time)
        && query.created_before.is_none_or(|time| identity.created_at < time)
        && query.expires_before.is_none_or(|time| identity.expires_at.is_some_and(|end| end < time))
        && query.attribute.as_ref().zip(query.value.as_ref()).is_none_or(has_value)
}
