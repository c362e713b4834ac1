//! Roles and groups by name, as the command line and import files give them.

use super::names::split_qualifier;
use super::{GRANT, GROUP, Identity, MEMBERSHIP, ROLE, Reader, Reference, Relationship, Writer};
use crate::base::text::quoted;
use crate::db::{Error, Result};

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

    /// Gives or takes a role on an outside provider's word. A role that gives rights over Palisade is never given so.
    pub(crate) fn follow_role(&mut self, subject: &Identity, name: &str, is_held: bool) -> Result<()> {
        match self.step_to_follow_role(subject, name, is_held)? {
            Some(RoleStep::Give) => self.assign(subject, Assignment::Role, name).map(drop),
            Some(RoleStep::Take(id)) => self.unrelate(&id),
            None => Ok(()),
        }
    }

    /// Takes a role that [`Self::follow_role`] may have given. One that it would not give is an administrator's grant.
    pub(crate) fn withdraw_followed_role(&mut self, subject: &Identity, name: &str) -> Result<()> {
        let wanted = Assignment::Role.relationship(subject, name);
        match self.find(&subject.partition, ROLE, &wanted.object.name)? {
            Some(role) if self.rights_behind(&role)?.is_empty() => self.follow_role(subject, name, false),
            _ => Ok(()),
        }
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

pub(crate) enum RoleStep {
    Give,
    /// With the id of the relationship.
    Take(String),
}

impl Reader<'_> {
    /// What [`Writer::follow_role`] would do.
    pub(crate) fn step_to_follow_role(
        &mut self,
        subject: &Identity,
        name: &str,
        is_held: bool,
    ) -> Result<Option<RoleStep>> {
        let wanted = Assignment::Role.relationship(subject, name);
        let role = self.find(&subject.partition, ROLE, &wanted.object.name)?;
        let found = if role.is_some() { self.find_relationship(&wanted)? } else { None };
        if let Some(role) = role.filter(|_| is_held)
            && !self.rights_behind(&role)?.is_empty()
        {
            return Ok(None);
        }
        Ok(match found {
            None if is_held => Some(RoleStep::Give),
            Some(held) if !is_held && !held.is_held_outside() => Some(RoleStep::Take(held.id)),
            _ => None,
        })
    }
}
