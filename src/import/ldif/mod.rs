//! `palisade import ldif`: people and groups from an LDAP export.
//!
//! Each group becomes a top-level group, with a role of its name. Members of a nested group become direct members
//! of the groups around it, since LDAP's nesting need not be a tree.

mod parse;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use self::parse::Entry;
use super::accounts::{Account, Line, Summary, Target, store_all};
use crate::db::{Error, Result};
use crate::identity::{Assignment, Credential, Dn, GROUP, Identity, IdentityManager, ROLE, Record, Writer, fold};
use crate::text::{self, quoted};

const PEOPLE: [&str; 6] = ["person", "organizationalPerson", "inetOrgPerson", "posixAccount", "account", "user"];
const GROUPS: [&str; 4] = ["groupOfNames", "groupOfUniqueNames", "posixGroup", "group"];
/// The flag of a security group in Active Directory's `groupType`.
const SECURITY: i64 = 0x8000_0000;
const FIELDS: [(&str, &str); 3] = [("first_name", "givenName"), ("last_name", "sn"), ("email", "mail")];

/// Attributes that are used, or say nothing about the person, and so are not reported as left out.
const UNREPORTED: &str = "accountexpires createtimestamp creatorsname distinguishedname entrycsn entrydn entryuuid givenname \
    hassubordinates mail memberof modifiersname modifytimestamp nsaccountlock objectclass pwdaccountlockedtime \
    shadowexpire sn structuralobjectclass subschemasubentry useraccountcontrol userpassword";

pub(crate) struct LdifOptions {
    pub(crate) base_dn: Option<String>,
    pub(crate) login_attribute: Option<String>,
    /// More attributes of people to carry over.
    pub(crate) attributes: Vec<String>,
}

/// The entries of a file.
pub(crate) struct Export(Vec<Entry>);

/// What is to be stored of them.
pub(crate) struct Contents<'e> {
    lines: Vec<Line>,
    groups: Groups<'e>,
    left_out: Vec<String>,
}

/// The groups of the file, and who is directly in each.
#[derive(Default)]
struct Groups<'e> {
    all: Vec<(&'e Entry, &'e str)>,
    by_member: HashMap<Member, Vec<usize>>,
}

#[derive(PartialEq, Eq, Hash)]
enum Member {
    Entry(Dn),
    Login(String),
}

pub(crate) fn import_ldif(
    manager: &IdentityManager,
    bytes: &[u8],
    options: &LdifOptions,
    target: &Target,
) -> Result<Summary> {
    let export = Export::read(bytes, options)?;
    let Contents { lines, groups, left_out } = export.contents(options)?;
    let summary = store_all(manager, lines, target, |store| groups.store(store, target.realm))?;
    Ok(Summary { left_out, ..summary })
}

impl Export {
    pub(crate) fn read(bytes: &[u8], options: &LdifOptions) -> Result<Self> {
        let mut entries = text::decode(bytes, None)
            .map_err(|error| error.to_string())
            .and_then(|text| parse::parse(&text))
            .map_err(Error::Invalid)?;
        if let Some(base) = &options.base_dn {
            let base = Dn::parse(base)
                .ok_or_else(|| Error::Invalid("--base-dn is not like ou=people,dc=example,dc=com".into()))?;
            entries.retain(|entry| Dn::parse(&entry.record.dn).is_some_and(|dn| dn.is_within(&base)));
        }
        Ok(Self(entries))
    }

    pub(crate) fn contents(&self, options: &LdifOptions) -> Result<Contents<'_>> {
        let entries = &self.0;
        let is_one_of = |entry: &Entry, classes: &[&str]| {
            classes.iter().any(|class| entry.record.is_a(class)) && !entry.record.is_a("computer")
        };
        let (people, rest): (Vec<&Entry>, Vec<&Entry>) = entries.iter().partition(|entry| is_one_of(entry, &PEOPLE));
        let (groups, others): (Vec<&Entry>, Vec<&Entry>) =
            rest.into_iter().partition(|entry| is_one_of(entry, &GROUPS));
        if people.is_empty() {
            return Err(Error::Invalid(format!(
                "there is no entry of a person among its {}; each needs its objectClass",
                entries.len()
            )));
        }

        let mut left_out = Vec::new();
        let groups = Groups::read(&groups, &mut left_out)?;
        let lines =
            people.iter().map(|person| (person.line, account(person, options, &groups, &mut left_out))).collect();
        left_out.extend(groups.dangling(&people, options));
        left_out.extend(unused(&people, &others, options));
        Ok(Contents { lines, groups, left_out })
    }
}

fn login<'r>(record: &'r Record, options: &LdifOptions) -> Option<(&'r str, String)> {
    let usual = ["uid", "sAMAccountName", "cn"];
    let candidates = options.login_attribute.as_deref().map_or(usual.to_vec(), |named| vec![named]);
    candidates.into_iter().find_map(|attribute| Some((record.text(attribute)?, attribute.to_ascii_lowercase())))
}

fn account(
    entry: &Entry,
    options: &LdifOptions,
    groups: &Groups,
    left_out: &mut Vec<String>,
) -> Result<Account, String> {
    let record = &entry.record;
    let (login, _) = login(record, options).ok_or_else(|| format!("{} has no login name", quoted(&record.dn)))?;
    let mut identity = Identity::user(login);
    let named = options.attributes.iter().map(|name| (name.as_str(), name.as_str()));
    FIELDS.into_iter().chain(named).for_each(|(field, attribute)| identity.set_field(field, record.values(attribute)));
    (identity.enabled, identity.expires_at) = (record.disabled_by().is_none(), record.expires_at());

    let mut report = |what: String| left_out.push(format!("line {}, {}: {what}", entry.line, quoted(login)));
    entry.by_url.iter().for_each(|name| report(format!("{name}, whose value is a URL")));
    let passwords = record
        .all("userPassword")
        .iter()
        .filter_map(|value| std::str::from_utf8(value).ok())
        .filter(|value| !value.is_empty());
    let (usable, unusable): (Vec<_>, Vec<_>) = passwords.map(Credential::from_ldap).partition(Result::is_ok);
    match (usable.len(), unusable.into_iter().find_map(Result::err)) {
        (0, Some(problem)) => report(format!("the password ({problem})")),
        (0, None) => report("the password, which the file does not hold".into()),
        (1, None) => {}
        _ => report("all but one of several passwords".into()),
    }
    let password_hash = usable.into_iter().find_map(Result::ok);
    Ok(Account {
        sets_enabled: !identity.enabled,
        password_hash,
        groups: groups.around(record, login),
        ..Account::new(identity)
    })
}

/// Attributes and entries that were passed over, by kind.
fn unused(people: &[&Entry], others: &[&Entry], options: &LdifOptions) -> Vec<String> {
    let mut attributes = BTreeSet::new();
    for Entry { record, .. } in people {
        let used_as_login = login(record, options).map(|(_, attribute)| attribute).unwrap_or_default();
        let is_used = |name: &&str| {
            *name == used_as_login
                || UNREPORTED
                    .split_whitespace()
                    .chain(options.attributes.iter().map(String::as_str))
                    .any(|used| used.eq_ignore_ascii_case(name))
        };
        attributes.extend(record.names().filter(|name| !is_used(name)));
    }
    let mut classes: BTreeMap<String, usize> = BTreeMap::new();
    others.iter().for_each(|entry| {
        *classes.entry(entry.record.texts("objectClass").last().unwrap_or("none").to_lowercase()).or_default() += 1
    });
    let attributes = (!attributes.is_empty())
        .then(|| format!("the attributes {}; --attribute takes one in", Vec::from_iter(attributes).join(", ")));
    attributes
        .into_iter()
        .chain(classes.iter().map(|(class, count)| format!("entries of the class {class}: {count}")))
        .collect()
}

impl<'e> Groups<'e> {
    fn read(entries: &[&'e Entry], left_out: &mut Vec<String>) -> Result<Self> {
        let (mut groups, mut first_lines) = (Self::default(), HashMap::new());
        for entry in entries {
            let Some(name) = entry.record.text("cn").filter(|name| !name.contains('/')) else {
                left_out.push(format!("line {}: a group with no cn, or with a / in it", entry.line));
                continue;
            };
            // People can often add themselves to these, so they must not become roles.
            if entry
                .record
                .text("groupType")
                .and_then(|flags| flags.parse::<i64>().ok())
                .is_some_and(|flags| flags & SECURITY == 0)
            {
                left_out.push(format!("line {}: the distribution group {}", entry.line, quoted(name)));
                continue;
            }
            // Joining the two would give each one's members the other's role.
            if let Some(first) = first_lines.insert(fold(name), entry.line) {
                return Err(Error::Invalid(format!(
                    "line {}: the group {} is also on line {first}; import one part with --base-dn",
                    entry.line,
                    quoted(name)
                )));
            }
            let by_dn = entry
                .record
                .texts("member")
                .chain(entry.record.texts("uniqueMember"))
                .filter_map(Dn::parse)
                .map(Member::Entry);
            for member in by_dn.chain(entry.record.texts("memberUid").map(|login| Member::Login(login.into()))) {
                groups.by_member.entry(member).or_default().push(groups.all.len());
            }
            groups.all.push((entry, name));
        }
        Ok(groups)
    }

    /// The names of the groups that a person is in, at any depth.
    fn around(&self, person: &Record, login: &str) -> Vec<String> {
        let mut pending: Vec<Member> =
            [Member::Login(login.into())].into_iter().chain(Dn::parse(&person.dn).map(Member::Entry)).collect();
        let mut found = BTreeMap::new();
        while let Some(member) = pending.pop() {
            for (entry, name) in
                self.by_member.get(&member).into_iter().flatten().filter_map(|index| self.all.get(*index))
            {
                if found.insert(entry.line, (*name).to_owned()).is_none() {
                    pending.extend(Dn::parse(&entry.record.dn).map(Member::Entry));
                }
            }
        }
        found.into_values().collect()
    }

    fn dangling(&self, people: &[&Entry], options: &LdifOptions) -> Option<String> {
        let entries = people
            .iter()
            .chain(self.all.iter().map(|(entry, _)| entry))
            .filter_map(|entry| Dn::parse(&entry.record.dn));
        let logins = people
            .iter()
            .filter_map(|person| login(&person.record, options))
            .map(|(login, _)| Member::Login(login.into()));
        let known: std::collections::HashSet<Member> = entries.map(Member::Entry).chain(logins).collect();
        let count = self.by_member.keys().filter(|member| !known.contains(member)).count();
        (count > 0).then(|| format!("group members that are not among the imported entries: {count}"))
    }

    /// A name in the file must not bring rights over Palisade with it.
    fn store(&self, store: &mut Writer, realm: &str) -> Result<()> {
        self.all.iter().try_for_each(|(entry, name)| {
            let mut add = || {
                let (group, role) = (store.ensure(realm, GROUP, name)?, store.ensure(realm, ROLE, name)?);
                if !store.rights_behind(&group)?.is_empty() || !store.rights_behind(&role)?.is_empty() {
                    return Err(Error::Invalid(format!(
                        "the group or role {} has rights over Palisade; rename it here or in the file",
                        quoted(name)
                    )));
                }
                store.assign(&group, Assignment::Role, name).map(drop)
            };
            add().map_err(|error| error.within(format_args!("line {}", entry.line)))
        })
    }
}
