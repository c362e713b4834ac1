//! The identities and relationships of all sources, and storing them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Report;
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::identity::{
    ACCOUNT, ADMIN, Credential, GROUP, Identity, IdentityManager, Partition, Prepared, ROLE, Reference, Relationship,
    Writer, fold,
};
use crate::manager::permissions_of;
use crate::node::Node;

const MOST_ERRORS_SHOWN: usize = 50;

pub(super) struct People<'a> {
    pub(super) node: &'a Node,
    manager: &'a IdentityManager,
    pub(super) realm: &'a Partition,
    /// The logins to leave out, each with whether it was met.
    skipped: BTreeMap<&'a str, bool>,
    pub(super) tiers: BTreeSet<String>,
    /// Each names its partition, and a group comes after the one above it.
    pub(super) identities: Vec<(Identity, Vec<Prepared>)>,
    /// Their ends are by name.
    pub(super) relationships: Vec<Relationship>,
}

impl<'a> People<'a> {
    pub(super) fn new(
        node: &'a Node,
        manager: &'a IdentityManager,
        realm: &'a Partition,
        skipped: &'a [String],
    ) -> Self {
        let (tiers, identities, relationships) = Default::default();
        let skipped = skipped.iter().map(|login| (login.as_str(), false)).collect();
        Self { node, manager, realm, skipped, tiers, identities, relationships }
    }

    pub(super) fn skips(&mut self, login: &str, report: &mut Report) -> bool {
        let Some(met) = self.skipped.get_mut(login) else { return false };
        *met = true;
        report.left_out.push(format!("the account {} (--skip-account)", quoted(login)));
        true
    }

    /// Checks and hashes a credential. One that cannot be used is reported.
    pub(super) fn prepare(
        &self,
        login: &str,
        what: &str,
        credential: Result<Credential, String>,
        report: &mut Report,
    ) -> Option<Prepared> {
        let prepare = |it| self.manager.prepare(self.realm, login, &it).map_err(|error| error.to_string());
        let left_out = |problem: &String| format!("the {what} of {}: {problem}", quoted(login));
        credential.and_then(prepare).inspect_err(|problem| report.left_out.push(left_out(problem))).ok()
    }

    pub(super) fn store(&self, store: &mut Writer, report: &mut Report) -> Result<()> {
        if let Some((login, _)) = self.skipped.iter().find(|(_, met)| !**met) {
            return Err(Error::Invalid(format!("--skip-account: there is no account {} to import", quoted(login))));
        }
        all(self.tiers.iter().map(|name| store_tier(store, name)))?;
        self.check_distinct()?;
        all(self
            .identities
            .iter()
            .map(|(identity, credentials)| store_identity(store, identity, credentials, report)))?;
        all(self.relationships.iter().map(|relationship| store.relate(relationship.clone()).map(drop)))?;
        // Last, so that every way in which a name could inherit rights is there.
        all(self.identities.iter().map(|(identity, _)| check_powerless(store, identity)))?;
        self.summarise(report);
        Ok(())
    }

    /// PicketLink tells `Admin` from `admin`. Joining the two would give each what the other has.
    fn check_distinct(&self) -> Result<()> {
        let mut seen = HashMap::new();
        all(self.identities.iter().map(|(identity, _)| {
            let space = if is_account(identity) { ACCOUNT } else { &identity.kind };
            match seen.insert((&identity.partition, space, fold(&identity.name)), identity) {
                Some(other) if space == ACCOUNT || other.name != identity.name => Err(Error::Conflict(format!(
                    "{} and {} would have one name here; rename one",
                    other.described(),
                    identity.described()
                ))),
                _ => Ok(()),
            }
        }))
    }

    fn summarise(&self, report: &mut Report) {
        let identities = || self.identities.iter().map(|(identity, _)| identity);
        let named = |kind: &str| {
            let of_kind = identities().filter(|identity| identity.kind == kind);
            of_kind.map(|identity| (&identity.partition, &identity.name)).collect::<BTreeSet<_>>().len()
        };
        let counts = [
            ("tiers", self.tiers.len()),
            ("accounts", identities().filter(|identity| is_account(identity)).count()),
            ("credentials", self.identities.iter().map(|(_, credentials)| credentials.len()).sum()),
            ("roles", named(ROLE)),
            ("groups", named(GROUP)),
            ("relationships", self.relationships.len()),
        ];
        report.imported.extend(counts.iter().filter(|(_, count)| *count > 0).map(|(what, n)| format!("{what}: {n}")));
        if self.realm.name == DEFAULT_REALM && identities().any(|it| is_account(it) && fold(&it.name) == ADMIN) {
            let advice = "make an administrator with palisade permission grant";
            report.notes.push(format!("the account admin has no rights here, and no other is made; {advice}"));
        }
    }
}

pub(super) fn is_account(identity: &Identity) -> bool {
    identity.kind != ROLE && identity.kind != GROUP
}

fn store_tier(store: &mut Writer, name: &str) -> Result<()> {
    match store.find_partition(name)? {
        None => store.create_partition(Partition::tier(name)).map(drop),
        Some(found) if found.is_realm() => Err(Error::Conflict(format!("the tier {} is a realm here", quoted(name)))),
        Some(_) => Ok(()),
    }
}

/// A role or group that exists is shared. An account is never taken over.
fn store_identity(
    store: &mut Writer,
    identity: &Identity,
    credentials: &[Prepared],
    report: &mut Report,
) -> Result<()> {
    let kind = if is_account(identity) { ACCOUNT } else { &identity.kind };
    let Some(mut old) = store.find(&identity.partition, kind, &identity.name)? else {
        let stored = store.create(&identity.partition, identity.clone());
        let stored = stored.map_err(|error| error.within(identity.described()))?;
        let stored = credentials.iter().try_for_each(|one| store.store_credential(&stored.id, one).map(drop));
        return stored.map_err(|error| error.within(identity.described()));
    };
    if kind == ACCOUNT {
        return Err(Error::Conflict(format!("{} exists already; --skip-account leaves it out", old.described())));
    }
    if (old.enabled, old.expires_at) != (identity.enabled, identity.expires_at) {
        return Err(Error::Conflict(format!("{} exists already, with another state or expiry", old.described())));
    }
    if identity.attributes.iter().any(|(name, values)| old.attributes.get(name).is_some_and(|own| own != values)) {
        return Err(Error::Conflict(format!("{} exists already, with other attributes", old.described())));
    }
    report.notes.push(format!("{} exists already, so imported accounts get all that it gives", old.described()));
    old.attributes.extend(identity.attributes.clone());
    if identity.attributes.is_empty() { Ok(()) } else { store.update(old).map(drop) }
}

/// An imported name must not bring rights over Palisade with it.
fn check_powerless(store: &mut Writer, identity: &Identity) -> Result<()> {
    let stored = store.resolve(&Reference::from(identity))?;
    // The API manager's rights come from qualified grants, which a group that exists may have.
    if store.rights_behind(&stored)?.is_empty() && permissions_of(&store.profile(&stored.id)?).is_empty() {
        return Ok(());
    }
    let advice = if is_account(identity) { "" } else { "; rename it here or in the source" };
    Err(Error::Invalid(format!("{} would have rights over Palisade{advice}", identity.described())))
}

/// Runs every step, so that one attempt shows all that must be put right.
fn all(steps: impl Iterator<Item = Result<()>>) -> Result<()> {
    let mut errors = Vec::new();
    for error in steps.filter_map(Result::err) {
        if matches!(error, Error::Unavailable(_) | Error::Busy) {
            return Err(error);
        }
        errors.push(error.to_string());
    }
    let more = errors.len().saturating_sub(MOST_ERRORS_SHOWN);
    errors.truncate(MOST_ERRORS_SHOWN);
    errors.extend((more > 0).then(|| format!("and {more} more")));
    if errors.is_empty() {
        return Ok(());
    }
    Err(Error::Invalid(format!("nothing was imported:\n  {}", errors.join("\n  "))))
}
