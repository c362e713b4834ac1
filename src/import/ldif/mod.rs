//! `palisade import ldif`: people and groups from an LDAP export.
//!
//! Each group becomes a top-level group, with a role of its name. Members of a nested group become direct members
//! of the groups around it, since LDAP's nesting need not be a tree.
//!
//! The text is read several times, an entry at a time. Only groups, policies and the report are kept.

mod groups;
mod parse;
mod people;
mod policies;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use self::groups::{Groups, Member};
use self::parse::Entry;
use self::policies::Policies;
use super::accounts::{Listing, Summary, Target, disable_if_there, store_all};
use crate::base::clock::Timestamp;
use crate::base::config::Limits;
use crate::base::text::{self, quoted};
use crate::db::{Error, Result};
use crate::identity::{Dn, IdentityManager, Record, STATE_ATTRIBUTES, fold};
use crate::node::Node;

const PEOPLE: [&str; 6] = ["person", "organizationalPerson", "inetOrgPerson", "posixAccount", "account", "user"];
const GROUPS: [&str; 4] = ["groupOfNames", "groupOfUniqueNames", "posixGroup", "group"];

/// Attributes that are used, or say nothing about the person, and so are not reported as left out.
const UNREPORTED: &str = "createtimestamp creatorsname distinguishedname entrycsn entrydn entryuuid givenname \
    hassubordinates mail memberof modifiersname modifytimestamp sn structuralobjectclass subschemasubentry userpassword";
/// An export that was asked for the attributes that hold an account's state has one of these too.
const OPERATIONAL: [&str; 5] = ["createTimestamp", "modifyTimestamp", "entryUUID", "nsUniqueId", "userAccountControl"];
/// Of attributes, of classes and of groups, in the report.
const MOST_NAMES_SHOWN: usize = 200;

pub(crate) struct LdifOptions {
    pub(crate) base_dn: Option<String>,
    pub(crate) login_attribute: Option<String>,
    /// More attributes of people to carry over.
    pub(crate) attributes: Vec<String>,
    /// Goes on if an entry names a policy or a role that is not in the file.
    pub(crate) ignores_missing_policies: bool,
}

/// A file that has been read through.
pub(crate) struct Export<'a> {
    text: Cow<'a, str>,
    options: &'a LdifOptions,
    base: Option<Dn>,
    limits: &'a Limits,
    now: Timestamp,
    groups: Groups,
    policies: Policies,
    people: usize,
    /// The logins of the people whom the directory has deleted, folded.
    deleted: BTreeSet<String>,
    left_out: Vec<String>,
}

pub(crate) fn import_ldif(
    node: &Node,
    manager: &IdentityManager,
    bytes: &[u8],
    options: &LdifOptions,
    target: &Target,
) -> Result<Summary> {
    let export = Export::read(bytes, options, &node.settings().limits, node.now())?;
    let lines = || Box::new(export.people().map(|entry| (entry.line, export.account(&entry)))) as _;
    let listing = Listing { lines: &lines, count: export.people, has_new_passwords: false };
    let mut summary = store_all(node, manager, &listing, target, |store| {
        export.groups.store(store, target.realm)?;
        let mut deleted = export.deleted.iter().filter(|_| target.update);
        deleted.try_for_each(|login| disable_if_there(store, target.realm, login))
    })?;
    summary.left_out.extend(export.left_out);
    Ok(summary)
}

impl<'a> Export<'a> {
    pub(crate) fn read(bytes: &'a [u8], options: &'a LdifOptions, limits: &'a Limits, now: Timestamp) -> Result<Self> {
        let no_dn = || Error::Invalid("--base-dn is not like ou=people,dc=example,dc=com".into());
        let mut export = Self {
            text: text::decode(bytes, None).map_err(|error| Error::Invalid(error.to_string()))?,
            base: options.base_dn.as_deref().map(|base| Dn::parse(base).ok_or_else(no_dn)).transpose()?,
            options,
            limits,
            now,
            groups: Groups::default(),
            policies: Policies::default(),
            people: 0,
            deleted: BTreeSet::new(),
            left_out: Vec::new(),
        };
        let other_classes = export.sort_entries()?;
        export.groups.finish();
        let missing = export.policies.finish()?;
        export.look_at_people(missing)?;
        export
            .left_out
            .extend(other_classes.iter().map(|(class, count)| format!("entries of the class {class}: {count}")));
        Ok(export)
    }

    /// Takes in all that is no person. Returns how many entries of each other class there are.
    fn sort_entries(&mut self) -> Result<BTreeMap<String, usize>> {
        let mut others = BTreeMap::new();
        let mut in_base = 0;
        for (index, entry) in parse::entries(&self.text, self.limits).enumerate() {
            let entry = entry.map_err(Error::Invalid)?;
            if index >= self.limits.import_items {
                return Err(Error::Invalid(self.limits.too_many_items("entries")));
            }
            let Entry { line, record, .. } = &entry;
            if !record.is_withdrawn() {
                // A policy holds also if it lies outside the part that is imported.
                self.policies.add(&entry);
            }
            if !self.is_in_base(record) && !self.may_have_left_base(record) {
                continue;
            }
            in_base += 1;
            if is_person(record) {
                self.people += 1;
            } else if record.is_withdrawn() {
                self.left_out
                    .push(format!("line {line}: {}, which is deleted, staged or a conflict", quoted(&record.dn)));
                let login = self.login(record).filter(|_| record.is_deleted() && is_one_of(record, &PEOPLE));
                self.deleted.extend(login.map(|(login, _)| fold(login)));
            } else if is_one_of(record, &GROUPS) {
                self.groups.add(&entry, &mut self.left_out)?;
            } else {
                let class = format!("{:.100}", record.texts("objectClass").last().unwrap_or("none")).to_lowercase();
                count(&mut others, class);
            }
        }
        if self.people == 0 {
            let problem = format!("there is no entry of a person among its {in_base}; each needs its objectClass");
            return Err(Error::Invalid(problem));
        }
        Ok(others)
    }

    /// Reports what is not carried over of people.
    ///
    /// `missing` is a role that is already known to be lacking.
    fn look_at_people(&mut self, mut missing: Option<String>) -> Result<()> {
        let mut notes = Vec::new();
        let mut members = Vec::new();
        let mut unused = BTreeSet::new();
        let mut claimed = BTreeMap::new();
        let mut deleted = std::mem::take(&mut self.deleted);
        let mut has_state = false;
        let mut lacks_policy = false;
        for entry in self.people() {
            let record = &entry.record;
            members.extend(Member::entry(&record.dn));
            has_state |= OPERATIONAL.iter().any(|name| record.has(name));
            lacks_policy |= self.policies.lacks_default_for(record);
            missing = missing.or_else(|| self.policies.missing_for(&entry));
            let Some((login, login_attribute)) = self.login(record) else { continue };
            members.push(Member::login(login));
            self.groups.only_claimed(record, login).into_iter().for_each(|dn| count(&mut claimed, quoted(dn)));
            // Somebody has the name again.
            deleted.remove(&fold(login));
            let is_new = |name: &&str| !name.eq_ignore_ascii_case(login_attribute) && !self.is_used(name);
            let room = MOST_NAMES_SHOWN.saturating_sub(unused.len());
            unused.extend(record.names().filter(is_new).take(room).map(|name| format!("{name:.100}")));
            self.account_without_groups(&entry, login, &mut notes);
        }
        match missing {
            Some(what) if !self.options.ignores_missing_policies => {
                return Err(Error::Invalid(format!(
                    "{what} and may deny access; export it too and choose the people with --base-dn, \
                     or use --insecure-ignore-missing-policies"
                )));
            }
            Some(what) => notes.push(format!("what missing policies and roles say; the first is on {what}")),
            None if lacks_policy => notes.push("the server's password policy, since the file has none".into()),
            None => {}
        }
        let dangling = self.groups.count_strangers(members);
        if dangling > 0 {
            notes.push(format!("group members that are not among the imported entries: {dangling}"));
        }
        notes.extend(claimed.iter().map(|(group, people)| {
            format!("memberOf {group}, since no imported group of that DN lists them; people: {people}")
        }));
        if !unused.is_empty() {
            notes.push(format!("the attributes {}; --attribute takes one in", Vec::from_iter(unused).join(", ")));
        }
        if !has_state {
            let advice = "export with slapcat, or ask ldapsearch for '*' '+'";
            notes.push(format!("any lock that is kept in operational attributes, since the file has none; {advice}"));
        }
        self.deleted = deleted;
        self.left_out.extend(notes);
        Ok(())
    }

    fn people(&self) -> impl Iterator<Item = Entry> + Send {
        let entries = parse::entries(&self.text, self.limits).map_while(Result::ok);
        entries.filter(|entry| is_person(&entry.record) && self.is_in_base(&entry.record))
    }

    fn is_in_base(&self, record: &Record) -> bool {
        self.base.as_ref().is_none_or(|base| Dn::parse(&record.dn).is_some_and(|dn| dn.is_within(base)))
    }

    /// FreeIPA and Active Directory move a person whom they delete. 389 DS leaves its tombstone in place.
    fn may_have_left_base(&self, record: &Record) -> bool {
        let former_parent = record.text("lastKnownParent").and_then(Dn::parse);
        record.is_deleted()
            && !record.is_a("nsTombstone")
            && is_one_of(record, &PEOPLE)
            && former_parent.zip(self.base.as_ref()).is_none_or(|(parent, base)| parent.is_within(base))
    }

    fn is_used(&self, attribute: &str) -> bool {
        let known = UNREPORTED.split_whitespace().chain(STATE_ATTRIBUTES).chain(policies::ATTRIBUTES);
        let mut used = known.chain(self.options.attributes.iter().map(String::as_str));
        used.any(|used| used.eq_ignore_ascii_case(attribute))
    }
}

/// Counts one more of that name, for the report.
fn count(counts: &mut BTreeMap<String, usize>, name: String) {
    let is_shown = counts.len() < MOST_NAMES_SHOWN || counts.contains_key(&name);
    *counts.entry(if is_shown { name } else { "(any other)".into() }).or_default() += 1;
}

fn is_person(record: &Record) -> bool {
    is_one_of(record, &PEOPLE) && !record.is_no_person() && !record.is_withdrawn()
}

fn is_one_of(record: &Record, classes: &[&str]) -> bool {
    classes.iter().any(|class| record.is_a(class))
}
