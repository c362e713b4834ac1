//! Grants, memberships, group roles and relationships of custom types.

use crate::base::text::quoted;
use crate::db::{Error, Page, Result};
use crate::identity::{
    GRANT, GROUP_ROLE, MEMBERSHIP, Reader, Reference, Relationship, RelationshipQuery, Right, Writer,
};
use crate::rest::{AdmittedCall, Collection, Layout, Need, Operations, Query};

pub(super) fn declare(operations: &mut Operations) {
    let path = "/realms/{realm}/relationships/{id}";
    let nouns = ["a relationship", "relationships"];
    operations.collection(
        Relationships,
        &Layout::new(path, nouns, Need::Right(Right::View), Need::Right(Right::ManageIdentities)),
    );
}

#[derive(Clone, Copy)]
struct Relationships;

impl Collection for Relationships {
    type Item = Relationship;
    type Query = Query<RelationshipQuery>;

    fn list(self, call: &AdmittedCall, store: &mut Reader, Query(query): Self::Query) -> Result<Page<Relationship>> {
        store.relationships(call.realm(), &query)?.try_map(|found| Ok(redacted(call, found)))
    }

    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<Relationship> {
        let id = call.parameter("id");
        let found = store.relationship(id)?.filter(|found| found.ends().any(|end| end.partition == call.realm()));
        found
            .map(|found| redacted(call, found))
            .ok_or_else(|| Error::NotFound(format!("the relationship {}", quoted(id))))
    }

    fn create(self, call: &AdmittedCall, store: &mut Writer, mut new: Relationship) -> Result<Relationship> {
        authorise(call, store, &mut new)?;
        if store.find_relationship(&new)?.is_some() {
            return Err(Error::Conflict("this relationship exists already".into()));
        }
        store.relate(new)
    }

    fn replace(
        self,
        call: &AdmittedCall,
        store: &mut Writer,
        mut old: Relationship,
        mut new: Relationship,
    ) -> Result<Relationship> {
        authorise(call, store, &mut old)?;
        authorise(call, store, &mut new)?;
        if store.find_relationship(&new)?.is_none_or(|same| same.id != old.id) {
            return Err(Error::Invalid("only the attributes of a relationship can change".into()));
        }
        store.update_relationship(Relationship { id: old.id, ..new })
    }

    fn remove(self, call: &AdmittedCall, store: &mut Writer, mut old: Relationship) -> Result<()> {
        authorise(call, store, &mut old)?;
        store.unrelate(&old.id)
    }
}

/// The caller must manage identities at every end, and hold whatever rights the role or group would give.
fn authorise(call: &AdmittedCall, store: &mut Reader, relationship: &mut Relationship) -> Result<()> {
    for end in relationship.ends_mut() {
        *end = Reference::from(&call.reach(store, end, Right::ManageIdentities)?);
    }
    if !relationship.ends().any(|end| end.partition == call.realm()) {
        return Err(Error::Invalid("one end of the relationship must be in the realm of the path".into()));
    }
    if [GRANT, MEMBERSHIP, GROUP_ROLE].contains(&relationship.kind.as_str()) {
        let object = store.resolve(&relationship.object)?;
        call.require_rights_of(store, &object)?;
    }
    Ok(())
}

fn redacted(call: &AdmittedCall, mut relationship: Relationship) -> Relationship {
    if !call.sees(&relationship.object.partition) {
        (relationship.qualifier, relationship.attributes) = Default::default();
    }
    relationship.ends_mut().for_each(|end| call.redact(end));
    relationship
}
