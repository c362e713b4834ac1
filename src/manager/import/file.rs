//! The shape of apiman's export files, from version 1.1 on.

use serde::Deserialize;
use serde_json::Value;

use crate::manager::activity::Event;
use crate::manager::gateways::Gateway;
use crate::manager::model::{Organization, Served, Stamps, Status, Tag, When};
use crate::manager::place::{Kind, Place};
use crate::manager::policy_types::PolicyType;
use crate::manager::roles::Role;
use crate::manager::users::UserFields;

#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase", default, deny_unknown_fields)]
pub(super) struct File {
    #[serde(rename = "Metadata")]
    _metadata: Value,
    pub(super) users: Vec<UserFields>,
    pub(super) gateways: Vec<Gateway>,
    pub(super) plugins: Vec<Value>,
    pub(super) roles: Vec<Role>,
    pub(super) policy_definitions: Vec<PolicyType>,
    pub(super) developers: Vec<Value>,
    pub(super) blobs: Vec<Value>,
    pub(super) orgs: Vec<OrganizationPart>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
pub(super) struct OrganizationPart {
    #[serde(rename = "OrganizationBean")]
    pub(super) bean: Organization,
    #[serde(default)]
    pub(super) memberships: Vec<Membership>,
    #[serde(default)]
    plans: Vec<EntityPart>,
    #[serde(default, alias = "Services")]
    apis: Vec<EntityPart>,
    #[serde(default, alias = "Apps", alias = "Applications")]
    clients: Vec<EntityPart>,
    #[serde(default)]
    pub(super) audits: Vec<Event>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Membership {
    pub(super) user_id: String,
    pub(super) role_id: String,
    /// Not apiman's. The person has not accepted it.
    #[serde(default)]
    pub(super) invited: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EntityPart {
    #[serde(
        rename = "ApiBean",
        alias = "PlanBean",
        alias = "ClientBean",
        alias = "ServiceBean",
        alias = "ApplicationBean"
    )]
    pub(super) bean: EntityBean,
    #[serde(rename = "Versions", default)]
    pub(super) versions: Vec<VersionPart>,
}

#[derive(Deserialize)]
pub(super) struct EntityBean {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) description: Option<String>,
    #[serde(default)]
    pub(super) tags: Vec<Tag>,
    #[serde(flatten)]
    pub(super) stamps: Stamps,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
pub(super) struct VersionPart {
    /// A [`VersionBean`], with what an API offers.
    #[serde(rename = "ApiVersionBean", alias = "PlanVersionBean", alias = "ClientVersionBean")]
    #[serde(alias = "ServiceVersionBean", alias = "ApplicationVersionBean")]
    pub(super) bean: Value,
    #[serde(default)]
    pub(super) policies: Vec<PolicyBean>,
    #[serde(default)]
    pub(super) contracts: Vec<ContractBean>,
    /// In base64.
    #[serde(alias = "ServiceDefinition")]
    pub(super) api_definition: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct VersionBean {
    #[serde(default)]
    pub(super) id: i64,
    pub(super) version: String,
    pub(super) status: Status,
    #[serde(alias = "lockedOn")]
    pub(super) published_on: Option<When>,
    pub(super) retired_on: Option<When>,
    pub(super) apikey: Option<String>,
    #[serde(default)]
    pub(super) definition_type: crate::manager::model::DefinitionType,
    pub(super) definition_url: Option<String>,
    /// Not apiman's. An administrator has written it or put it to use.
    #[serde(default)]
    pub(super) approved: bool,
    pub(super) served: Option<Served>,
    #[serde(flatten)]
    pub(super) stamps: Stamps,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct PolicyBean {
    #[serde(default)]
    pub(super) id: i64,
    pub(super) definition: Named,
    #[serde(default)]
    pub(super) configuration: String,
    #[serde(default)]
    pub(super) order_index: i64,
    #[serde(flatten)]
    pub(super) stamps: Stamps,
}

#[derive(Deserialize)]
pub(super) struct ContractBean {
    #[serde(default)]
    pub(super) id: i64,
    #[serde(alias = "service")]
    pub(super) api: VersionLink,
    pub(super) plan: VersionLink,
    #[serde(default)]
    pub(super) status: ContractStatus,
    /// Until apiman 1.2.2, each contract had its key.
    pub(super) apikey: Option<String>,
    /// Not apiman's. The client is registered without it.
    #[serde(default)]
    pub(super) draft: bool,
    #[serde(flatten)]
    pub(super) stamps: Stamps,
}

#[derive(Default, PartialEq, Deserialize)]
pub(super) enum ContractStatus {
    #[default]
    Created,
    AwaitingApproval,
    Rejected,
}

#[derive(Deserialize)]
pub(super) struct VersionLink {
    #[serde(rename = "api", alias = "plan", alias = "service")]
    entity: EntityLink,
    version: String,
}

#[derive(Deserialize)]
struct EntityLink {
    organization: Named,
    id: String,
}

#[derive(Deserialize)]
pub(super) struct Named {
    pub(super) id: String,
}

impl OrganizationPart {
    pub(super) fn entities(&self) -> impl Iterator<Item = (Place, &EntityPart)> {
        let parts = Kind::ALL
            .into_iter()
            .flat_map(|kind| kind.pick([&self.plans, &self.apis, &self.clients]).iter().map(move |it| (kind, it)));
        parts.map(|(kind, part)| (Place::new(&self.bean.id, kind, &part.bean.id, ""), part))
    }
}

impl VersionLink {
    pub(super) fn place(&self, kind: Kind) -> Place {
        Place::new(&self.entity.organization.id, kind, &self.entity.id, &self.version)
    }
}
