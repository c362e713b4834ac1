//! Roles and groups by name, as the command line and import files give them.

use super::names::split_qualifier;
use super::{GRANT, GROUP, Identity, MEMBERSHIP, ROLE, Reference, Relationship, Writer};
use crate::db::{Error, Result};
use crate::text::quoted;

/// What an identity can be given by name within its own partition.
#[derive(Clone, Copy)]
pub(crate) enum Assignment {
    /// `staff`, or `developer [Acme]`.
    Role,
    Group,
}

impl Assignment {
    fn relationship(self, subject: &Identity, name: &str) -> Relationship {
        let object = |kind, name| Reference::named(&subject.partition, kind, name);
        match (self, split_qualifier(name)) {
            (Self::Role, (role, qualifier)) => Relationship {
                qualifier: qualifier.map(str::to_owned),
                ..Relationship::grant(subject, object(ROLE, role))
            },
            (Self::Group, _) => Relationship::membership(subject, object(GROUP, name)),
        }
    }
}

impl Writer<'_> {
    /// Gives a role or a group, which is made if it does not exist.
    pub(crate) fn assign(&mut self, subject: &Identity, what: Assignment, name: &str) -> Result<Relationship> {
        let mut relationship = what.relationship(subject, name);
        let Reference { partition, kind, name, .. } = &relationship.object;
        relationship.object = Reference::from(&self.ensure(partition, kind, name)?);
        self.relate(relationship)
    }

    pub(crate) fn unassign(&mut self, subject: &Identity, what: Assignment, name: &str) -> Result<()> {
        let found = self.find_relationship(&what.relationship(subject, name))?;
        let missing = || Error::Invalid(format!("{} does not have {} directly", subject.described(), quoted(name)));
        self.unrelate(&found.ok_or_else(missing)?.id)
    }

    /// Makes these the subject's only roles, or only groups, of its own partition. What a directory holds stays.
    pub(crate) fn assign_exactly(&mut self, subject: &Identity, what: Assignment, names: &[String]) -> Result<()> {
        let kept: Vec<String> =
            names.iter().map(|name| Ok(self.assign(subject, what, name)?.id)).collect::<Result<_>>()?;
        let kind = if matches!(what, Assignment::Role) { GRANT } else { MEMBERSHIP };
        for (held, object) in self.outgoing(subject)? {
            if held.kind == kind
                && object.partition == subject.partition
                && !kept.contains(&held.id)
                && !held.is_held_outside()
            {
                self.unrelate(&held.id)?;
            }
        }
        Ok(())
    }
}
