//! The groups of an LDAP export, and who is in them.

use std::collections::{BTreeMap, HashMap, HashSet};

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
    /// The positions of the groups that people can name as their primary one.
    primary: HashMap<Member, Vec<usize>>,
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

    /// A primary group does not list its members. They name it, by the number or the SID that this gives for it.
    fn naming(group: &Record) -> impl Iterator<Item = Self> {
        let number = group.number("gidNumber").filter(|_| group.is_a("posixGroup"));
        let sid = sid_parts(group).map(|(domain, own)| Self::sid(domain, own));
        number.map(Self::gid).into_iter().chain(sid)
    }

    fn primary_groups(person: &Record) -> impl Iterator<Item = Self> {
        let number = person.number("gidNumber").filter(|_| person.is_a("posixAccount"));
        let sid = sid_parts(person).zip(person.number("primaryGroupID")).map(|((domain, _), id)| Self::sid(domain, id));
        number.map(Self::gid).into_iter().chain(sid)
    }

    fn gid(number: i64) -> Self {
        Self(sha256(format!("\x01{number}").as_bytes()))
    }

    fn sid(domain: &[u8], relative_id: i64) -> Self {
        Self(sha256(&[b"\x02", domain, &relative_id.to_le_bytes()].concat()))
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
        Member::naming(record).for_each(|name| self.primary.entry(name).or_default().push(position));
        self.all.push(Group { line: *line, name: name.into(), as_member: Member::entry(&record.dn) });
        Ok(())
    }

    /// Ends the adding.
    pub(super) fn finish(&mut self) {
        self.members.sort_unstable();
    }

    /// How many members are neither among `people` nor groups.
    pub(super) fn count_strangers(&self, mut people: Vec<Member>) -> usize {
        people.extend(self.all.iter().filter_map(|group| group.as_member));
        people.sort_unstable();
        let distinct = self.members.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::first);
        distinct.filter(|(member, _)| people.binary_search(member).is_err()).count()
    }

    /// The names of the groups that a person is in, at any depth.
    pub(super) fn around(&self, person: &Record, login: &str) -> Vec<String> {
        self.holding(person, login).map(|group| group.name.clone()).collect()
    }

    /// The values of a person's `memberOf` that no imported group bears out.
    ///
    /// They give no role: without its entry, a group may be one that people can add themselves to.
    pub(super) fn only_claimed<'p>(&self, person: &'p Record, login: &str) -> Vec<&'p str> {
        if !person.has("memberOf") {
            return Vec::new();
        }
        let held: HashSet<Member> = self.holding(person, login).filter_map(|group| group.as_member).collect();
        person.texts("memberOf").filter(|dn| Member::entry(dn).is_none_or(|group| !held.contains(&group))).collect()
    }

    fn holding(&self, person: &Record, login: &str) -> impl Iterator<Item = &Group> + use<'_> {
        let mut pending = vec![Member::login(login)];
        pending.extend(Member::entry(&person.dn));
        pending.extend(Member::primary_groups(person));
        let mut found = BTreeMap::new();
        while let Some(member) = pending.pop() {
            let first = self.members.partition_point(|(listed, _)| *listed < member);
            let listings = self.members.iter().skip(first).take_while(|(listed, _)| *listed == member);
            let positions =
                listings.map(|(_, position)| position).chain(self.primary.get(&member).into_iter().flatten());
            for group in positions.filter_map(|position| self.all.get(*position)) {
                if found.insert(group.line, group).is_none() {
                    pending.extend(group.as_member);
                }
            }
        }
        found.into_values()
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

/// The domain's part of an entry's SID, and its own. Samba's tools write a SID as text.
fn sid_parts(record: &Record) -> Option<(&[u8], i64)> {
    let sid = record.bytes("objectSid")?;
    if sid.starts_with(b"S-") {
        let (domain, own) = record.text("objectSid")?.rsplit_once('-')?;
        return Some((domain.as_bytes(), own.parse().ok()?));
    }
    sid.split_last_chunk().map(|(domain, own)| (domain, u32::from_le_bytes(*own).into()))
}
