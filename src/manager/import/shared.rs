//! What all organizations share: users, gateways, roles and kinds of policy.

use super::Import;
use super::file::File;
use crate::base::config::DEFAULT_REALM;
use crate::base::text::quoted;
use crate::gateway::is_known;
use crate::identity::{ACCOUNT, Identity, ROLE, RelationshipQuery, USER, check_id};
use crate::manager::error::Result;
use crate::manager::gateways::Gateway;
use crate::manager::policy_types::PolicyType;
use crate::manager::roles::Role;
use crate::manager::store::Stored;
use crate::manager::users::UserFields;

impl Import<'_, '_> {
    pub(super) fn shared(&mut self, file: &File) -> Result<()> {
        file.users.iter().try_for_each(|user| {
            self.user(user).map_err(|it| it.within(format!("the user {}", quoted(&user.username))))
        })?;
        file.gateways.iter().try_for_each(|gateway| self.gateway(gateway.clone()))?;
        file.roles
            .iter()
            .try_for_each(|role| self.role(role).map_err(|it| it.within(format!("the role {}", quoted(&role.id)))))?;
        file.policy_definitions.iter().try_for_each(|kind| self.policy_type(kind))?;
        for plugin in &file.plugins {
            let name = quoted(plugin.get("artifactId").and_then(|it| it.as_str()).unwrap_or_default());
            self.warn(format!("the Java plugin {name} is left out; the policies of apiman's own plugins are built in"));
        }
        for (what, count) in [("developers", file.developers.len()), ("images", file.blobs.len())] {
            (count > 0).then(|| self.warn(format!("{count} {what} of the developer portal are left out")));
        }
        Ok(())
    }

    /// An export has no passwords. An account that is here keeps its name and address, if it has them.
    fn user(&mut self, user: &UserFields) -> Result<()> {
        match self.store.find(DEFAULT_REALM, ACCOUNT, &user.username)? {
            Some(mut account)
                if account.kind == USER
                    && account.directory.is_none()
                    && account.first_name.is_none()
                    && account.email.is_none() =>
            {
                user.apply(&mut account);
                self.store.update(account)?;
            }
            Some(_) => {}
            None => {
                let mut account = Identity::user(&user.username);
                user.apply(&mut account);
                self.store.create(DEFAULT_REALM, account)?;
                self.warn(format!("the user {} is new, and needs a password", quoted(&user.username)));
            }
        }
        self.did("a user", &user.username);
        Ok(())
    }

    /// apiman's default gateway has the id of our built-in one, which so takes its place.
    fn gateway(&mut self, mut gateway: Gateway) -> Result<()> {
        check_id("gateway", &gateway.id)?;
        let old = Gateway::find(self.store, &gateway.id)?;
        let name = quoted(&gateway.id);
        if old.as_ref().is_some_and(|old| !(old.is_built_in() && gateway.is_built_in())) {
            self.warn(format!("the gateway {name} stays as it is here, and gets what the file publishes to it"));
            return Ok(());
        }
        gateway.normalise(self.store.node.settings()).map_err(|it| it.within(format!("the gateway {name}")))?;
        if gateway.configuration.contains("$CRYPT::") {
            self.warn(format!("the password of the gateway {name} is encrypted; add the gateway here first"));
        }
        self.did("a gateway", &gateway.name);
        gateway.save(self.store)
    }

    /// A role that someone holds is not changed, since that would change what they may do.
    fn role(&mut self, role: &Role) -> Result<()> {
        let old = self.store.find(DEFAULT_REALM, ROLE, &role.id)?;
        if let Some(old) = &old {
            let held = RelationshipQuery { object: Some(old.id.clone()), limit: Some(1), ..Default::default() };
            if Role::of(old).is_none() || !self.store.relationships(DEFAULT_REALM, &held)?.items.is_empty() {
                self.warn(format!("the role {} stays as it is here", quoted(&role.id)));
                return Ok(());
            }
        }
        self.did("a role", &role.name);
        role.save(self.store, old).map(drop)
    }

    /// One that is here keeps its `policyImpl`, and takes the file's texts.
    fn policy_type(&mut self, kind: &PolicyType) -> Result<()> {
        check_id("policy definition", &kind.id)?;
        let old = PolicyType::named(self.store, &kind.id).ok().filter(|old| old.id == kind.id);
        let new = PolicyType { policy_impl: old.as_ref().unwrap_or(kind).policy_impl.clone(), ..kind.clone() };
        if !is_known(&new.policy_impl) {
            self.warn(format!(
                "the policy definition {} is Java code, which only a remote apiman gateway can run",
                quoted(&kind.id)
            ));
        }
        self.did("a policy definition", &kind.name);
        if old.as_ref() == Some(&new) { Ok(()) } else { new.save(self.store) }
    }
}
