//! One realm and all tiers of a database in PicketLink's simple schema.

use std::collections::HashMap;

use super::credentials::Credentials;
use super::people::{People, is_account};
use super::tables::{Row, Tables, by};
use super::{PicketLinkOptions, Report, serialized};
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::{AGENT, Attributes, GROUP, Identity, ROLE, Reference, Relationship, USER, check_id, check_name};

const BASIC_MODEL: &str = "org.picketlink.idm.model.basic.";

const NOT_READ: [(&str, &str); 3] = [
    ("PermissionTypeEntity", "ACL permissions"),
    ("DigestCredentialTypeEntity", "HTTP Digest credentials"),
    ("TokenCredentialTypeEntity", "stored tokens"),
];

struct Reader<'r, 'p> {
    tables: &'r Tables,
    people: &'r mut People<'p>,
    report: &'r mut Report,
    /// The rows of attributes, by the id of their owner.
    attributes: HashMap<&'r str, Vec<&'r Row>>,
    /// What has been taken, by its id in PicketLink. Partitions have their name here.
    partitions: HashMap<String, String>,
    identities: HashMap<String, Reference>,
    /// One entry for each thing of a kind that is reported by its count.
    passed_over: Vec<String>,
}

pub(super) fn read(url: &str, options: &PicketLinkOptions, people: &mut People, report: &mut Report) -> Result<()> {
    let tables = &Tables::open(url, options.time_zone.as_deref(), people.node.settings())?;
    let all_partitions = tables.required("PartitionTypeEntity", "id name typeName")?;
    let mut attributes = tables.optional("AttributeTypeEntity", "id owner_id name value")?;
    attributes.sort_by_cached_key(|row| row.text("id").parse::<i64>().ok());
    let (partitions, identities, passed_over) = Default::default();
    let attributes = by(&attributes, "owner_id");
    let mut reader = Reader { tables, people, report, attributes, partitions, identities, passed_over };
    reader.partitions(&all_partitions, options.idm_realm.as_deref())?;
    reader.identities(&Credentials::read(tables, options.pbkdf2.as_ref())?)?;
    reader.relationships()?;
    reader.report.leave_out_all(reader.passed_over);
    for (table, what) in NOT_READ {
        let count = tables.count(table)?;
        report.left_out.extend((count > 0).then(|| format!("{what} in the database: {count}")));
    }
    // Under another name, one of them might hold the second factors.
    let missing = tables.missing.take().join(", ");
    report.notes.extend((!missing.is_empty()).then(|| format!("these tables were not found: {missing}")));
    Ok(())
}

impl Reader<'_, '_> {
    fn partitions(&mut self, rows: &[Row], wanted: Option<&str>) -> Result<()> {
        let (tiers, realms): (Vec<&Row>, Vec<&Row>) = rows.iter().partition(|row| class(row) == "Tier");
        let here = &self.people.realm.name;
        let names = Vec::from_iter(realms.iter().map(|row| row.text("name")));
        let wanted = wanted.or(names.first().copied().filter(|_| names.len() == 1)).unwrap_or(here);
        if names.iter().filter(|name| **name == wanted).count() != 1 {
            let names = names.into_iter().map(quoted).collect::<Vec<_>>().join(", ");
            return Err(Error::Invalid(format!("--idm-realm must name one of its realms, which are: {names}")));
        }
        for row in realms {
            match row.text("name") {
                name if name == wanted => drop(self.partitions.insert(row.text("id").into(), here.clone())),
                name => self.report.left_out.push(format!("the realm {}; --idm-realm takes it", quoted(name))),
            }
        }
        for row in tiers {
            let name = row.text("name");
            if let Err(error) = check_id("name", name) {
                self.report.left_out.push(format!("a tier: {error}"));
                continue;
            }
            self.partitions.insert(row.text("id").into(), name.into());
            self.people.tiers.insert(name.into());
        }
        let attributes = self.partitions.keys().filter_map(|id| self.attributes.get(id.as_str())).flatten();
        self.passed_over.extend(attributes.map(|_| "attribute values of partitions".into()));
        Ok(())
    }

    fn identities(&mut self, credentials: &Credentials) -> Result<()> {
        let common = self.tables.required("IdentityTypeEntity", "id typeName expirationDate enabled partition_id")?;
        let accounts = self.tables.required("AccountTypeEntity", "id loginName firstName lastName email")?;
        let roles = self.tables.optional("RoleTypeEntity", "id name")?;
        let groups = self.tables.optional("GroupTypeEntity", "id name path parent_id")?;
        let [accounts, roles, groups] = [&accounts, &roles, &groups].map(|rows| by(rows, "id"));
        fn own<'r>(rows: &HashMap<&str, Vec<&'r Row>>, row: &Row) -> Option<&'r Row> {
            rows.get(row.text("id"))?.first().copied()
        }
        let mut common = Vec::from_iter(&common);
        common.sort_by_cached_key(|row| own(&groups, row).map(|group| group.text("path").len()));
        for row in common {
            let id = row.text("id");
            let Some(partition) = self.partitions.get(row.text("partition_id")).cloned() else {
                self.passed_over.push("identities of partitions that are not imported".into());
                continue;
            };
            let identity = match (own(&accounts, row), own(&roles, row), own(&groups, row)) {
                (Some(account), ..) => self.account(account, class(row)),
                (_, Some(role), _) => Some(Identity::new(ROLE, role.text("name"))),
                (.., Some(group)) => self.group(group, &partition),
                _ => {
                    self.passed_over.push(format!("identities of the class {}", quoted(class(row))));
                    None
                }
            };
            let Some(mut identity) = identity else { continue };
            if !["User", "Agent", "Role", "Group"].contains(&class(row)) {
                self.passed_over.push(format!("the class {} of identities, which get a basic one", quoted(class(row))));
            }
            identity.partition = partition;
            identity.enabled = row.flag("enabled")?;
            identity.expires_at = self.tables.time(row, "expirationDate")?;
            identity.attributes = self.attributes(id, &identity.described());
            if let Some(end) = identity.expires_at.filter(|_| identity.enabled) {
                let described = identity.described();
                self.report.notes.push(format!("{described} counts as disabled from {end}, which PicketLink ignored"));
            }
            let credentials = match is_account(&identity) {
                true => credentials.of(id, &mut identity, self.people, self.report)?,
                false => Vec::new(),
            };
            self.identities.insert(id.into(), Reference::from(&identity));
            self.people.identities.push((identity, credentials));
        }
        Ok(())
    }

    fn account(&mut self, row: &Row, class: &str) -> Option<Identity> {
        let login = row.text("loginName");
        if self.people.skips(login, self.report) {
            return None;
        }
        let [first_name, last_name, email] = ["firstName", "lastName", "email"].map(|it| row.get(it).map(Into::into));
        Some(Identity {
            first_name,
            last_name,
            email,
            ..Identity::new(if class == "Agent" { AGENT } else { USER }, login)
        })
    }

    /// Here the path alone says which group is above, and so whose roles its members inherit.
    fn group(&mut self, row: &Row, partition: &str) -> Option<Identity> {
        let name = row.text("name");
        let path = row.text("path");
        let above = row.get("parent_id").map_or(Some(""), |id| {
            let parent = self.identities.get(id).filter(|parent| parent.kind == GROUP && parent.partition == partition);
            parent.map(|parent| parent.name.as_str())
        });
        if !name.contains('/') && above.is_some_and(|above| path == format!("{above}/{name}")) {
            return Some(Identity::group(path));
        }
        let problem = "its name has a /, or it is not below an imported parent in its partition";
        self.report.left_out.push(format!("the group {}: {problem}", quoted(path)));
        None
    }

    fn relationships(&mut self) -> Result<()> {
        let rows = self.tables.optional("RelationshipTypeEntity", "id typeName")?;
        let ends = self.tables.optional("RelationshipIdentityTypeEntity", "descriptor identityType_id owner_id")?;
        let ends = by(&ends, "owner_id");
        for row in &rows {
            let ends = ends.get(row.text("id")).map_or(&[][..], Vec::as_slice);
            match self.relationship(class(row), ends) {
                Ok(mut relationship) => {
                    let owner = format!("a {} of {}", relationship.kind, quoted(&relationship.subject.name));
                    relationship.attributes = self.attributes(row.text("id"), &owner);
                    self.people.relationships.push(relationship);
                }
                Err(kind) => self.passed_over.push(kind),
            }
        }
        Ok(())
    }

    fn relationship(&self, class: &str, ends: &[&Row]) -> Result<Relationship, String> {
        let end = |descriptor: &str, kinds: &[&str]| {
            let row = ends.iter().find(|row| row.text("descriptor") == descriptor);
            let found = row.and_then(|row| self.identities.get(row.text("identityType_id")));
            match found.ok_or("relationships with an identity that is not imported")? {
                found if kinds.contains(&found.kind.as_str()) => Ok(found.clone()),
                found => Err(format!("relationships of the class {class} whose {descriptor} is a {}", found.kind)),
            }
        };
        let role = || end("role", &[ROLE]);
        let group = || end("group", &[GROUP]);
        match class {
            "Grant" => Ok(Relationship::grant(end("assignee", &[USER, AGENT, GROUP])?, role()?)),
            "GroupMembership" => Ok(Relationship::membership(end("member", &[USER, AGENT])?, group()?)),
            "GroupRole" => Ok(Relationship::group_role(end("assignee", &[USER, AGENT])?, role()?, group()?)),
            other => Err(format!("relationships of the class {}", quoted(other))),
        }
    }

    /// An attribute comes with all its values, or not at all.
    fn attributes(&mut self, id: &str, owner: &str) -> Attributes {
        let mut named = std::collections::BTreeMap::<&str, Vec<_>>::new();
        for row in self.attributes.get(id).into_iter().flatten() {
            named.entry(row.text("name")).or_default().push(serialized::decode(row.text("value")));
        }
        let mut attributes = Attributes::new();
        for (name, values) in named {
            let values = values.into_iter().collect::<Option<Vec<_>>>();
            let values = values.filter(|all| all.iter().zip(all.iter().skip(1)).all(|(a, b)| a.kind() == b.kind()));
            let problem = match (check_name("name", name), values) {
                (Ok(()), Some(values)) => {
                    attributes.insert(name.into(), values);
                    continue;
                }
                (Err(error), _) => error.to_string(),
                _ => "its values are not plain text, numbers, booleans, dates or bytes of one type".into(),
            };
            self.report.left_out.push(format!("the attribute {} of {owner}: {problem}", quoted(name)));
        }
        attributes
    }
}

/// The short name of a class of the basic model, and the full name of any other.
fn class(row: &Row) -> &str {
    row.text("typeName").trim_start_matches(BASIC_MODEL)
}
