//! `palisade user`, `agent`, `role`, `group` and `identity`.

use serde::Serialize;

use super::Context;
use super::context::read_secret;
use super::fields::{AttributeFlags, Expiry, pair};
use super::output::{self, optional};
use crate::base::clock::Timestamp;
use crate::db::{Page, Result};
use crate::identity::{
    Assignment, Credential, GROUP, Identity, IdentityQuery, Reader, Reference, Sort, Writer, ancestors, group_path,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add one
    Add(Fields),
    /// List them
    List(Filters),
    /// Show one, with its effective roles and groups
    Show { name: String },
    /// Change one
    Set {
        #[command(flatten)]
        fields: Fields,
        /// Give it another name; for a group, another path
        #[arg(long, value_name = "NAME")]
        rename: Option<String>,
        /// Take a role away
        #[arg(long, value_name = "ROLE")]
        remove_role: Vec<String>,
        /// Take it out of a group
        #[arg(long, value_name = "PATH")]
        remove_group: Vec<String>,
        /// Take a named permission from a role
        #[arg(long, value_name = "NAME")]
        remove_permission: Vec<String>,
    },
    /// Enable one again
    Enable { name: String },
    /// Disable one; an account's tokens end
    Disable { name: String },
    /// Remove one; an account's tokens end
    Remove { name: String },
    /// End all the tokens of an account
    EndTokens { name: String },
}

#[derive(clap::Args)]
pub(super) struct Fields {
    /// A login name, a role's name, or a group's path
    name: String,
    /// Read an account's password from standard input
    #[arg(long)]
    password_stdin: bool,
    /// Grant a role, such as staff or 'developer [Acme]'. It is made if it is new
    #[arg(long, value_name = "ROLE")]
    role: Vec<String>,
    /// Put an account in a group. It is made if it is new
    #[arg(long, value_name = "PATH")]
    group: Vec<String>,
    /// Give a role a named permission, such as app_edit
    #[arg(long, value_name = "NAME")]
    permission: Vec<String>,
    /// A user's first name
    #[arg(long, value_name = "NAME")]
    first_name: Option<String>,
    /// A user's last name
    #[arg(long, value_name = "NAME")]
    last_name: Option<String>,
    /// A user's e-mail address
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// When it stops working, or never
    #[arg(long, value_name = "TIME")]
    expires: Option<Expiry>,
    #[command(flatten)]
    attributes: AttributeFlags,
}

#[derive(clap::Args)]
pub(super) struct Filters {
    /// Only names that begin so
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// Only this last name
    #[arg(long, value_name = "NAME")]
    last_name: Option<String>,
    /// Only this e-mail address
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// Only the enabled, or only the disabled
    #[arg(long, value_name = "BOOL")]
    enabled: Option<bool>,
    /// Only those that expire before this time
    #[arg(long, value_name = "TIME")]
    expires_before: Option<Timestamp>,
    /// Only those with this attribute value
    #[arg(long, value_name = "NAME=VALUE", value_parser = pair)]
    attribute: Option<(String, String)>,
    /// Only holders of this role, also through groups
    #[arg(long)]
    role: Option<String>,
    /// Only members of this group or of those below it
    #[arg(long, value_name = "PATH")]
    group: Option<String>,
    /// The order: name, last_name, email or created_at
    #[arg(long, value_name = "FIELD", default_value = "name", value_parser = |text: &str| serde_json::from_value::<Sort>(text.into()))]
    sort: Sort,
    /// From last to first
    #[arg(long)]
    descending: bool,
    /// Stop after so many, at most 1000 [default: list all]
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
}

impl Command {
    pub(super) fn run(self, context: &Context, kind: &str) -> Result<()> {
        let find = |store: &mut Reader, name: &str| store.resolve(&Reference::named(&context.realm, kind, name));
        let switch = |name: &str, enabled| {
            context.write(|store| {
                let found = find(store, name).and_then(|found| store.update(Identity { enabled, ..found }))?;
                if enabled { Ok(()) } else { store.keep_disabled(&found.id).map(drop) }
            })
        };
        match self {
            Self::Add(fields) => {
                let password = fields.password()?;
                context.write(|store| {
                    if let Some(parent) = ancestors(&group_path(&fields.name)).next().filter(|_| kind == GROUP) {
                        store.ensure(&context.realm, GROUP, parent)?;
                    }
                    let stored = store.create(&context.realm, fields.applied_to(Identity::new(kind, &fields.name)))?;
                    fields.attach(store, &stored, password.as_ref())
                })
            }
            Self::Set { fields, rename, remove_role, remove_group, remove_permission } => {
                let password = fields.password()?;
                context.write(|store| {
                    let mut changed = fields.applied_to(find(store, &fields.name)?);
                    changed.name = rename.unwrap_or(changed.name);
                    changed.permissions.retain(|permission| !remove_permission.contains(permission));
                    let stored = store.update(changed)?;
                    remove_role.iter().try_for_each(|role| store.unassign(&stored, Assignment::Role, role))?;
                    remove_group.iter().try_for_each(|group| store.unassign(&stored, Assignment::Group, group))?;
                    fields.attach(store, &stored, password.as_ref())
                })
            }
            Self::List(filters) => filters.list(context, kind),
            Self::Show { name } => {
                let profile = context.read(|store| find(store, &name).and_then(|found| store.profile(&found.id)))?;
                let groups = profile.groups.iter().map(|group| group.name_from(&context.realm)).collect();
                let shown = Shown {
                    identity: &profile.account,
                    roles: profile.role_names(),
                    invitations: profile.invitations(),
                    groups,
                };
                output::record(context, &shown)
            }
            Self::Enable { name } => switch(&name, true),
            Self::Disable { name } => switch(&name, false),
            Self::Remove { name } => {
                context.write(|store| find(store, &name).and_then(|found| store.remove(&found.id)))
            }
            Self::EndTokens { name } => {
                context.write(|store| find(store, &name).and_then(|found| store.end_tokens(&found.id)))
            }
        }
    }
}

#[derive(Serialize)]
struct Shown<'a> {
    #[serde(flatten)]
    identity: &'a Identity,
    roles: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    invitations: Vec<String>,
    groups: Vec<String>,
}

impl Fields {
    fn password(&self) -> Result<Option<Credential>> {
        self.password_stdin.then(|| read_secret("Password").map(|password| Credential::password(&password))).transpose()
    }

    fn applied_to(&self, mut identity: Identity) -> Identity {
        identity.first_name = self.first_name.clone().or(identity.first_name);
        identity.last_name = self.last_name.clone().or(identity.last_name);
        identity.email = self.email.clone().or(identity.email);
        identity.expires_at = self.expires.map_or(identity.expires_at, |expiry| expiry.0);
        identity.permissions.extend(self.permission.iter().cloned());
        self.attributes.apply(&mut identity.attributes);
        identity
    }

    fn attach(&self, store: &mut Writer, stored: &Identity, password: Option<&Credential>) -> Result<()> {
        password.map(|password| store.set_credential(&stored.id, password)).transpose()?;
        self.role.iter().try_for_each(|role| store.assign(stored, Assignment::Role, role).map(drop))?;
        self.group.iter().try_for_each(|group| store.assign(stored, Assignment::Group, group).map(drop))
    }
}

impl Filters {
    fn list(self, context: &Context, kind: &str) -> Result<()> {
        let Self {
            prefix: name_prefix,
            last_name,
            email,
            enabled,
            expires_before,
            role,
            group,
            sort,
            descending,
            limit,
            ..
        } = self;
        let (attribute, value) = self.attribute.unzip();
        let filters =
            IdentityQuery { name_prefix, last_name, email, enabled, expires_before, role, group, ..Default::default() };
        let query = IdentityQuery { attribute, value, sort, descending, limit: limit.or(Some(1000)), ..filters };
        let found = context.read(|store| {
            let mut page = |cursor| store.list(&context.realm, kind, &IdentityQuery { cursor, ..query.clone() });
            if limit.is_some() { Ok(page(None)?.items) } else { Page::collect_all(page) }
        })?;
        output::table(context, &found, ["NAME", "ENABLED", "EXPIRES", "EMAIL", "DIRECTORY"], |identity| {
            [
                identity.name.clone(),
                identity.enabled.to_string(),
                optional(identity.expires_at),
                optional(identity.email.as_ref()),
                optional(identity.directory.as_ref()),
            ]
        })
    }
}
