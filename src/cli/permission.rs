//! `palisade permission`.

use super::{Context, Verdict, output};
use crate::base::text::{printable, say};
use crate::db::{Error, Page, Result};
use crate::identity::{ACCOUNT, Decision, Permission, PermissionQuery, Profile, Reader, Reference, Resource, Writer};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Allow operations on a resource
    #[command(after_help = "Examples:\n  \
        palisade permission grant role:staff READ UPDATE --on Country --id de\n  \
        palisade permission grant user:carol administer --on palisade --realm acme\n  \
        palisade permission grant user:dave administer --on palisade-server")]
    Grant(Entry),
    /// Take operations on a resource away
    Revoke(Entry),
    /// List the permissions on this realm's resources
    List {
        /// Only those of this identity, such as role:staff
        #[arg(long, value_name = "IDENTITY")]
        assignee: Option<Reference>,
        /// Only those on this class
        #[arg(long, value_name = "CLASS")]
        on: Option<String>,
        /// Only those on this instance
        #[arg(long)]
        id: Option<String>,
    },
    /// Say whether an account may do something, and which grant decides it
    Check {
        /// A login name of this realm, or PARTITION/account:LOGIN
        account: String,
        /// An operation on the resource or, without --on, a role's named permission
        operation: String,
        /// The resource's class
        #[arg(long, value_name = "CLASS")]
        on: Option<String>,
        /// The instance [default: the class itself]
        #[arg(long, requires = "on")]
        id: Option<String>,
        /// What a named permission is asked for
        #[arg(long, conflicts_with = "on")]
        qualifier: Option<String>,
    },
    /// List all that an account may do
    Show {
        /// A login name of this realm
        account: String,
    },
}

#[derive(clap::Args)]
pub(super) struct Entry {
    /// An account, group or role, as TYPE:NAME or PARTITION/TYPE:NAME
    assignee: Reference,
    #[arg(required_unless_present = "mask")]
    operations: Vec<String>,
    /// Operations as a sum of the masks that the class declares
    #[arg(long)]
    mask: Option<u64>,
    /// The resource's class
    #[arg(long, value_name = "CLASS")]
    on: String,
    /// The instance [default: the class itself]
    #[arg(long)]
    id: Option<String>,
    /// Every instance, present and future
    #[arg(long, conflicts_with = "id")]
    every_instance: bool,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Verdict> {
        let realm = &context.realm;
        match self {
            Self::Grant(entry) => {
                entry.for_each(context, |store, permission| store.permit(realm, permission).map(drop))?
            }
            Self::Revoke(entry) => entry.for_each(context, |store, permission| {
                let missing =
                    Error::NotFound(format!("the permission {} on {}", permission.operation, permission.resource));
                let found = store.find_permission(realm, &permission)?.ok_or(missing)?;
                store.revoke(realm, &found.id)
            })?,
            Self::List { assignee, on, id } => {
                let found = context.read(|store| {
                    let assignee = assignee
                        .map(|assignee| store.resolve(&context.here(assignee)))
                        .transpose()?
                        .map(|found| found.id);
                    let query = PermissionQuery { assignee, resource_type: on, resource_id: id, ..Default::default() };
                    Page::collect_all(|cursor| store.permissions(realm, &PermissionQuery { cursor, ..query.clone() }))
                })?;
                output::table(context, &found, ["ASSIGNEE", "OPERATION", "RESOURCE"], |found| {
                    [found.assignee.to_string(), found.operation.clone(), found.resource.to_string()]
                })?;
            }
            Self::Check { account, operation, on, id, qualifier } => {
                let decision = context.read(|store| match (profile(store, realm, &account)?, on) {
                    (profile, Some(kind)) => {
                        store.check(&profile, realm, &Resource { kind, id, every_instance: false }, &operation)
                    }
                    (profile, None) => Ok(profile.check_named(realm, &operation, qualifier.as_deref())),
                })?;
                if context.json {
                    output::json(&decision)?
                } else {
                    say(printable(&explain(&decision)))
                }
                return Ok(decision.allowed.into());
            }
            Self::Show { account } => {
                let held = context.read(|store| {
                    profile(store, realm, &account).and_then(|profile| store.held_permissions(&profile))
                })?;
                output::table(context, &held, ["PARTITION", "PERMISSION", "THROUGH"], |held| {
                    [held.partition.clone(), held.to_string(), held.through.to_string()]
                })?;
            }
        }
        Ok(Verdict::Yes)
    }
}

impl Entry {
    fn for_each(self, context: &Context, act: impl Fn(&mut Writer, Permission) -> Result<()>) -> Result<()> {
        let assignee = context.here(self.assignee);
        let resource = Resource { kind: self.on, id: self.id, every_instance: self.every_instance };
        context.write(|store| {
            let operations = store.operations(&context.realm, &resource, &self.operations, self.mask)?;
            operations
                .iter()
                .try_for_each(|operation| act(store, Permission::new(assignee.clone(), resource.clone(), operation)))
        })
    }
}

fn profile(store: &mut Reader, realm: &str, account: &str) -> Result<Profile> {
    store.shared_partition(realm)?;
    let elsewhere = account.parse::<Reference>().ok().filter(|reference| !reference.partition.is_empty());
    let found = store.resolve(&elsewhere.unwrap_or_else(|| Reference::named(realm, ACCOUNT, account)))?;
    store.profile(&found.id)
}

fn explain(decision: &Decision) -> String {
    let entry = decision
        .permission
        .as_ref()
        .map(|entry| format!("{} has {} on {}", entry.assignee, entry.operation, entry.resource));
    let role = decision.role.as_ref().map(|held| format!("{} is granted to {}", held.role, held.granted_to));
    if decision.allowed {
        format!("allowed: {}", Vec::from_iter(entry.into_iter().chain(role)).join(", and "))
    } else {
        "denied".into()
    }
}
