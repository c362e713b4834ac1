//! JBoss's `users.properties` and `roles.properties`.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::people::People;
use super::{PicketLinkOptions, Property, Report, parse_properties};
use crate::base::text::{self, from_base64, quoted, to_base64};
use crate::db::{Error, Result};
use crate::identity::{Credential, Identity, Reference, Relationship};

/// The login module's `hashAlgorithm` decides this, and the file does not say.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Passwords {
    /// The passwords themselves
    Clear,
    /// Their SHA-1 or SHA-2 digests, in hex or base64
    Sha,
}

pub(super) fn read(file: &Path, options: &PicketLinkOptions, people: &mut People, report: &mut Report) -> Result<()> {
    let settings = people.node.settings();
    let bytes = super::read(file, settings)?;
    // WildFly's add-user writes this mark, and digests of the login, the realm and the password together.
    let is_wildfly = text::decode(&bytes, None).is_ok_and(|text| text.contains("#$REALM_NAME="));
    let mut accounts = HashMap::new();
    for Property { line, key: login, value } in parse_properties(&bytes, file)? {
        // Every installation has one of these roles. With the files swapped, passwords would become names of roles.
        if options.passwords.is_none()
            && value.split(',').any(|name| ["STSClient", "JBossAdmin"].contains(&name.trim()))
        {
            let problem =
                format!("line {line} reads like roles; are --users and --roles swapped? If not, give --passwords");
            return Err(Error::Invalid(problem).within(file.display()));
        }
        // The line is not quoted, since it may be a stray password.
        if value.is_empty() {
            report.left_out.push(format!("{}, line {line}, which has no password", file.display()));
            continue;
        }
        if people.skips(&login, report) {
            accounts.insert(login, None);
            continue;
        }
        let password = match (options.passwords, digest(&value)) {
            (Some(Passwords::Clear), _) => Ok(Credential::password_in_use(&value)),
            (None, None) if !reads_like_hash(&value) => Ok(Credential::password_in_use(&value)),
            (_, Some(digest)) if is_wildfly || (options.passwords.is_some() && digest.len() == 16) => {
                Err("MD5 digests are not supported".into())
            }
            (Some(Passwords::Sha), Some(digest)) => {
                Ok(Credential::password_hash(&format!("{{SHA{}}}{}", sha_name(&digest), to_base64(&digest))))
            }
            (Some(Passwords::Sha), None) => Err("it is no SHA digest in hex or base64".into()),
            // Taken for a password, a digest would let in whoever has read the file.
            (None, _) => {
                let problem = format!("line {line} reads like a digest; give --passwords clear or --passwords sha");
                return Err(Error::Invalid(problem).within(file.display()));
            }
        };
        let user = Identity { partition: people.realm.name.clone(), ..Identity::user(&login) };
        let credentials = Vec::from_iter(people.prepare(&login, "password", password, report));
        accounts.insert(login, Some(Reference::from(&user)));
        people.identities.push((user, credentials));
    }
    if accounts.is_empty() {
        return Err(Error::Invalid("there is no line like LOGIN=PASSWORD".into()).within(file.display()));
    }
    let Some(file) = &options.roles else { return Ok(()) };
    let of_roles = super::read(file, settings)?;
    // The users' file in its place would turn passwords into the names of roles.
    if of_roles == bytes {
        return Err(Error::Invalid("--users and --roles have the same content".into()));
    }
    grant_roles(&parse_properties(&of_roles, file)?, &accounts, people, report);
    Ok(())
}

/// `LOGIN=a,b` and `LOGIN.Roles=a,b` give roles. Any other ending names another JAAS group.
fn grant_roles(
    lines: &[Property],
    accounts: &HashMap<String, Option<Reference>>,
    people: &mut People,
    report: &mut Report,
) {
    let mut roles = BTreeSet::new();
    let mut grants = BTreeSet::new();
    for Property { line, key, value } in lines {
        let Some(account) = accounts.get(key).or_else(|| accounts.get(key.strip_suffix(".Roles")?)) else {
            let what = match key.rsplit_once('.').filter(|(login, _)| accounts.contains_key(*login)) {
                Some((login, group)) => format!("the JAAS group {} of {}", quoted(group), quoted(login)),
                None => "it names no account of --users".into(),
            };
            report.left_out.push(format!("line {line} of the roles: {what}"));
            continue;
        };
        let Some(account) = account else { continue };
        for name in value.split(',').map(str::trim).filter(|name| !name.is_empty()) {
            let role = Identity { partition: people.realm.name.clone(), ..Identity::role(name) };
            if grants.insert((&account.name, name)) {
                people.relationships.push(Relationship::grant(account.clone(), &role));
            }
            if roles.insert(name) {
                people.identities.push((role, Vec::new()));
            }
        }
    }
}

/// The bytes, if the value has the form of an MD5, SHA-1 or SHA-2 digest.
fn digest(value: &str) -> Option<Vec<u8>> {
    let value = value.trim();
    let is_digest = |bytes: &Vec<u8>| [16, 20, 32, 48, 64].contains(&bytes.len());
    let from_base64 = || from_base64(value).filter(|bytes| to_base64(bytes) == value);
    hex::decode(value).ok().filter(is_digest).or_else(|| from_base64().filter(is_digest))
}

/// Also in a form that cannot be imported.
fn reads_like_hash(value: &str) -> bool {
    let bare: String = value.split_whitespace().collect();
    let decoded = hex::decode(&bare).ok().or_else(|| from_base64(&bare).filter(|it| to_base64(it) == bare));
    digest(&bare).is_some() || decoded.is_some_and(|bytes| bytes.len() == 28) || Credential::is_hash(&bare)
}

fn sha_name(digest: &[u8]) -> String {
    if digest.len() == 20 { String::new() } else { (digest.len() * 8).to_string() }
}
