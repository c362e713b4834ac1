//! The groups of an LDAP export, and who is in them.

use std::collections::{BTreeMap, HashMap};

use super::parse::Entry;
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::{Assignment, Dn, GROUP, ROLE, Record, Writer, check_name, fold};
use crate::keys::sha256;

/// The flag of a security group in Active Directory's `groupType`.
const SECURITY: i64 = 0x8000_0000;

/// A digest of the DN or the login by which a group lists a member. A file can have millions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Member([u8; 32]);

#[derive(Default)]
pub(super) struct Groups {
    all: Vec<Group>,
    first_lines: HashMap<String, usize>,
    /// Each with the position of a group that it is directly in. [`Self::finish`] sorts them.
    members: Vec<(Member, usize)>,
}

struct Group {
    line: usize,
    name: String,
    as_member: Option<Member>,
}

impl Member {
    pub(super) fn entry(dn: &str) -> Option<Self> {
        Dn::parse(dn).map(|dn| Self(dn.digest()))
    }

    pub(super) fn login(login: &str) -> Self {
        Self(sha256(format!("\0{login}").as_bytes()))
    }
}

impl Groups {
    pub(super) fn add(&mut self, Entry { line, record, .. }: &Entry, left_out: &mut Vec<String>) -> Result<()> {
        let Some(name) = record.text("cn").filter(|name| !name.contains('/')) else {
            left_out.push(format!("line {line}: a group with no cn, or with a / in it"));
            return Ok(());
        };
        // People can often add themselves to these, so they must not become roles.
        if record.number("groupType").is_some_and(|flags| flags & SECURITY == 0) {
            left_out.push(format!("line {line}: the distribution group {}", quoted(name)));
            return Ok(());
        }
        check_name("group name", name).map_err(|error| error.within(format_args!("line {line}")))?;
        // Joining the two would give each one's members the other's role.
        if let Some(first) = self.first_lines.insert(fold(name), *line) {
            return Err(Error::Invalid(format!(
                "line {line}: the group {} is also on line {first}; import one part with --base-dn",
                quoted(name)
            )));
        }
        let by_dn = record.texts("member").chain(record.texts("uniqueMember")).filter_map(Member::entry);
        let position = self.all.len();
        self.members.extend(by_dn.chain(record.texts("memberUid").map(Member::login)).map(|it| (it, position)));
        self.all.push(Group { line: *line, name: name.into(), as_member: Member::entry(&record.dn) });
        Ok(())
    }

    /// Ends the adding. Returns how many members are neither among `people` nor groups.
    pub(super) fn finish(&mut self, mut people: Vec<Member>) -> usize {
        self.members.sort_unstable();
        people.extend(self.all.iter().filter_map(|group| group.as_member));
        people.sort_unstable();
        let distinct = self.members.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::first);
        distinct.filter(|(member, _)| people.binary_search(member).is_err()).count()
    }

    /// The names of the groups that a person is in, at any depth.
    pub(super) fn around(&self, person: &Record, login: &str) -> Vec<String> {
        let mut pending = vec![Member::login(login)];
        pending.extend(Member::entry(&person.dn));
        let mut found = BTreeMap::new();
        while let Some(member) = pending.pop() {
            let first = self.members.partition_point(|(listed, _)| *listed < member);
            let listings = self.members.iter().skip(first).take_while(|(listed, _)| *listed == member);
            for group in listings.filter_map(|(_, position)| self.all.get(*position)) {
                if found.insert(group.line, &group.name).is_none() {
                    pending.extend(group.as_member);
                }
            }
        }
        found.into_values().cloned().collect()
    }

    /// A name in the file must not bring rights over Palisade with it.
    pub(super) fn store(&self, store: &mut Writer, realm: &str) -> Result<()> {
        self.all.iter().try_for_each(|Group { line, name, .. }| {
            let mut add = || {
                let group = store.ensure(realm, GROUP, name)?;
                let role = store.ensure(realm, ROLE, name)?;
                if !store.rights_behind(&group)?.is_empty() || !store.rights_behind(&role)?.is_empty() {
                    return Err(Error::Invalid(format!(
                        "the group or role {} has rights over Palisade; rename it here or in the file",
                        quoted(name)
                    )));
                }
                store.assign(&group, Assignment::Role, name).map(drop)
            };
            add().map_err(|error| error.within(format_args!("line {line}")))
        })
    }
}
