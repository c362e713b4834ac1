//! APIs and clients as apiman's gateway configuration API writes them. The names of apiman 1.1 are read too.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use super::api::{ContentType, PayloadFormat};
pub(crate) use super::chain::PolicyEntry;
use super::client::Contract;
pub(crate) use super::policies::Probe;
use super::{Api, Client};
use crate::base::config::Size;
use crate::base::text::quoted;
use crate::db::{Error, Result};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct ApiBean {
    organization_id: String,
    #[serde(alias = "serviceId")]
    api_id: String,
    version: String,
    endpoint: String,
    #[serde(default)]
    endpoint_type: PayloadFormat,
    #[serde(default)]
    endpoint_content_type: ContentType,
    #[serde(default)]
    endpoint_properties: BTreeMap<String, String>,
    #[serde(default, rename = "publicAPI", alias = "publicService")]
    public: bool,
    #[serde(default)]
    parse_payload: bool,
    #[serde(default, alias = "disableKeysStrip")]
    keys_stripping_disabled: bool,
    #[serde(default, alias = "servicePolicies")]
    api_policies: Vec<PolicyBean>,
    /// Not apiman's. It is an organization's, and comes from a manager.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    managed: bool,
    /// In bytes. apiman sends 0 if it is not set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    max_payload_buffer_size: Option<i64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct ClientBean {
    organization_id: String,
    #[serde(alias = "applicationId")]
    client_id: String,
    version: String,
    api_key: Option<String>,
    #[serde(default)]
    contracts: Vec<ContractBean>,
    /// Not apiman's. It is an organization's, and comes from a manager.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    managed: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ContractBean {
    #[serde(alias = "serviceOrgId")]
    api_org_id: String,
    #[serde(alias = "serviceId")]
    api_id: String,
    #[serde(alias = "serviceVersion")]
    api_version: String,
    #[serde(default)]
    plan: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    api_key: Option<String>,
    /// Not apiman's, like the key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    client_policies: Vec<PolicyBean>,
    #[serde(default)]
    policies: Vec<PolicyBean>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct PolicyBean {
    policy_impl: String,
    #[serde(default)]
    policy_json_config: String,
}

impl PolicyEntry {
    /// From a configuration that travels as a string of JSON.
    pub(crate) fn parse(policy: &str, config: &str) -> Result<Self> {
        let parsed = serde_json::from_str::<Option<_>>(if config.trim().is_empty() { "null" } else { config });
        let config = parsed.map_err(|error| {
            let place = format!("line {}, column {}", error.line(), error.column());
            Error::Invalid(format!("the policy {}: its configuration is not a JSON object ({place})", quoted(policy)))
        })?;
        Ok(Self { policy: policy.into(), config: config.unwrap_or_default() })
    }
}

impl TryFrom<ApiBean> for Api {
    type Error = Error;

    fn try_from(bean: ApiBean) -> Result<Self> {
        Ok(Self {
            policies: entries(&bean.api_policies)?,
            organization: bean.organization_id,
            id: bean.api_id,
            version: bean.version,
            endpoint: bean.endpoint,
            endpoint_properties: bean.endpoint_properties,
            public: bean.public,
            content_type: bean.endpoint_content_type,
            endpoint_type: bean.endpoint_type,
            parse_payload: bean.parse_payload,
            max_payload: bean.max_payload_buffer_size.filter(|size| *size > 0).map(to_size),
            keep_keys: bean.keys_stripping_disabled,
            approved: false,
            managed: bean.managed,
            publication: Default::default(),
        })
    }
}

impl From<Api> for ApiBean {
    fn from(api: Api) -> Self {
        Self {
            max_payload_buffer_size: api.max_payload.and_then(|size| size.0.try_into().ok()),
            managed: false,
            api_policies: beans(api.policies),
            organization_id: api.organization,
            api_id: api.id,
            version: api.version,
            endpoint: api.endpoint,
            endpoint_type: api.endpoint_type,
            endpoint_content_type: api.content_type,
            endpoint_properties: api.endpoint_properties,
            public: api.public,
            parse_payload: api.parse_payload,
            keys_stripping_disabled: api.keep_keys,
        }
    }
}

impl TryFrom<ClientBean> for Client {
    type Error = Error;

    fn try_from(bean: ClientBean) -> Result<Self> {
        let contract = |bean: ContractBean| {
            let ContractBean {
                api_org_id: organization,
                api_id: api,
                api_version: version,
                plan,
                api_key: key,
                client_policies,
                policies,
            } = bean;
            Ok(Contract {
                organization,
                api,
                version,
                plan,
                key,
                client_policies: entries(&client_policies)?,
                policies: entries(&policies)?,
                binding: Default::default(),
            })
        };
        let ClientBean { organization_id: organization, client_id: id, version, api_key: key, contracts, managed } =
            bean;
        Ok(Self {
            organization,
            id,
            version,
            key,
            managed,
            is_by_operator: false,
            contracts: contracts.into_iter().map(contract).collect::<Result<_>>()?,
        })
    }
}

impl From<Client> for ClientBean {
    fn from(client: Client) -> Self {
        let contract = |contract: Contract| {
            let Contract {
                organization: api_org_id,
                api: api_id,
                version: api_version,
                plan,
                key: api_key,
                client_policies,
                policies,
                ..
            } = contract;
            ContractBean {
                api_org_id,
                api_id,
                api_version,
                plan,
                api_key,
                client_policies: beans(client_policies),
                policies: beans(policies),
            }
        };
        let Client { organization: organization_id, id: client_id, version, key: api_key, contracts, .. } = client;
        let contracts = contracts.into_iter().map(contract).collect();
        Self { organization_id, client_id, version, api_key, contracts, managed: false }
    }
}

fn to_size(bytes: i64) -> Size {
    Size(bytes.try_into().unwrap_or(usize::MAX))
}

fn entries(beans: &[PolicyBean]) -> Result<Vec<PolicyEntry>> {
    beans.iter().map(|bean| PolicyEntry::parse(&bean.policy_impl, &bean.policy_json_config)).collect()
}

fn beans(entries: Vec<PolicyEntry>) -> Vec<PolicyBean> {
    let bean = |entry: PolicyEntry| PolicyBean {
        policy_impl: entry.policy,
        policy_json_config: serde_json::Value::Object(entry.config).to_string(),
    };
    entries.into_iter().map(bean).collect()
}
