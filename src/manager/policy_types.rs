//! The kinds of policy that can be chosen: those built in, and any that an administrator adds for a remote gateway.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::{ManagerError, Result};
use super::place::id_from;
use super::store::Stored;
use super::{ManagerCaller, activity};
use crate::gateway::{BUILT_IN, PolicyKind};
use crate::identity::{Reader, Writer};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct PolicyType {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) policy_impl: String,
    pub(super) icon: Option<String>,
    pub(super) form_type: FormType,
    pub(super) form: Option<String>,
    pub(super) templates: Vec<Template>,
    /// It can no longer be chosen. Policies that have it go on.
    pub(super) deleted: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum FormType {
    #[default]
    Default,
    JsonSchema,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Template {
    language: Option<String>,
    template: String,
}

impl PolicyType {
    /// Those that can be chosen.
    pub(super) fn all(store: &mut Reader) -> Result<Vec<Self>> {
        let mut all = Self::within(store, "")?;
        let built_in = BUILT_IN.iter().filter(|kind| all.iter().all(|it| it.id != kind.id)).map(Self::of);
        all.extend(built_in.collect::<Vec<_>>());
        all.retain(|it| !it.deleted);
        all.sort_by_key(|it| it.name.to_lowercase());
        Ok(all)
    }

    /// Also one that has been deleted.
    pub(super) fn named(store: &mut Reader, id: &str) -> Result<Self> {
        let built_in = || Self::kind_named(id).map(Self::of);
        Self::find(store, id)?.or_else(built_in).ok_or_else(|| missing(id))
    }

    pub(super) fn available(store: &mut Reader, id: &str) -> Result<Self> {
        Some(Self::named(store, id)?).filter(|it| !it.deleted).ok_or_else(|| missing(id))
    }

    pub(super) fn kind_named(id: &str) -> Option<&'static PolicyKind> {
        BUILT_IN.iter().find(|kind| kind.id == id || id == "TimeRestrictedAccess" && kind.id.starts_with(id))
    }

    /// A template's `${name}` and `@{name}` are filled in. One that needs an expression language gives nothing.
    pub(super) fn describe(&self, configuration: &str) -> Option<String> {
        let Some(Template { template, .. }) = self.templates.first() else {
            return Self::kind_named(&self.id).and(self.description.clone());
        };
        let config = serde_json::from_str::<Value>(configuration).unwrap_or_default();
        let template = template.replace("@{", "${");
        let mut parts = template.split("${");
        parts.next().map(str::to_owned).and_then(|start| {
            parts.try_fold(start, |done, part| {
                let (name, after) = part.split_once('}').filter(|(name, _)| name.chars().all(char::is_alphanumeric))?;
                let value =
                    config.get(name).filter(|value| !value.is_object() && !value.is_array()).unwrap_or(&Value::Null);
                Some(done + &value.as_str().map_or_else(|| value.to_string(), Into::into) + after)
            })
        })
    }

    pub(super) fn unknown(id: &str) -> Self {
        Self { id: id.into(), name: id.into(), policy_impl: format!("unknown:{id}"), deleted: true, ..Self::default() }
    }

    fn of(kind: &PolicyKind) -> Self {
        let id = kind.id.into();
        let name = kind.name.into();
        let description = Some(kind.description.into());
        Self { id, name, description, policy_impl: kind.policy_impl(), ..Self::default() }
    }
}

pub(super) fn create(store: &mut Writer, caller: &ManagerCaller, mut new: PolicyType) -> Result<PolicyType> {
    caller.require_administrator()?;
    new.id = id_from(if new.id.is_empty() { &new.name } else { &new.id })?;
    new.deleted = false;
    if new.policy_impl.is_empty() || new.name.is_empty() {
        return Err(ManagerError::new(
            409,
            10003,
            "PolicyDefinitionInvalid",
            "A policy definition needs a name and a policyImpl.",
        ));
    }
    if PolicyType::available(store, &new.id).is_ok() {
        return Err(ManagerError::exists(10001, "PolicyDefinition", "Policy definition", &new.name));
    }
    new.save(store).and_then(|()| activity::audit(store, "CreatePolicyDefinition", &new.id)).map(|()| new)
}

pub(super) fn update(store: &mut Writer, caller: &ManagerCaller, id: &str, new: PolicyType) -> Result<()> {
    caller.require_administrator()?;
    let old = PolicyType::available(store, id)?;
    let name = if new.name.is_empty() { old.name.clone() } else { new.name };
    let changed = PolicyType {
        name,
        description: new.description.or(old.description.clone()),
        icon: new.icon.or(old.icon.clone()),
        ..old.clone()
    };
    if changed == old {
        Ok(())
    } else {
        changed.save(store).and_then(|()| activity::audit(store, "UpdatePolicyDefinition", id))
    }
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, id: &str) -> Result<()> {
    caller.require_administrator()?;
    PolicyType { deleted: true, ..PolicyType::available(store, id)? }.save(store)?;
    activity::audit(store, "DeletePolicyDefinition", id)
}

fn missing(id: &str) -> ManagerError {
    ManagerError::missing(10002, "PolicyDefinition", "Policy definition", id)
}

impl Stored for PolicyType {
    const KIND: &'static str = "policy type";

    fn name(&self) -> String {
        self.id.clone()
    }
}
