//! An API as it is declared and stored.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::policies::PolicyConfig;
use crate::config::{DEFAULT_REALM, is_base_url};
use crate::db::tables::gateway_apis;
use crate::db::{self, Change, Connection, Error, Result};
use crate::identity::{Writer, check_id};
use crate::text::quoted;

/// The endpoint that stands for the demo's built-in backend.
pub(super) const ECHO: &str = "palisade:echo";

/// One version of an API behind the gateway.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Api {
    pub(crate) organization: String,
    pub(crate) id: String,
    pub(crate) version: String,
    /// The backend's base URL.
    pub(super) endpoint: String,
    /// Whether it can be called without an API key.
    #[serde(default)]
    pub(super) public: bool,
    /// The format of the gateway's own refusals.
    #[serde(default)]
    pub(super) content_type: ContentType,
    #[serde(default)]
    pub(super) policies: Vec<PolicyEntry>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ContentType {
    #[default]
    Json,
    Xml,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PolicyEntry {
    /// The policy's id or its `policyImpl`.
    pub(super) policy: String,
    #[serde(default)]
    pub(super) config: serde_json::Map<String, serde_json::Value>,
}

impl Api {
    /// As it appears in the gateway's paths.
    pub(crate) fn name(&self) -> String {
        format!("{}/{}/{}", self.organization, self.id, self.version)
    }

    pub(super) fn find(conn: &mut Connection, name: &str) -> Result<Option<Self>> {
        db::document(gateway_apis::table.find(db::searchable(name)).select(gateway_apis::document).first(conn))
    }

    pub(super) fn all(conn: &mut Connection) -> Result<Vec<Self>> {
        db::documents(gateway_apis::table.select(gateway_apis::document).load::<String>(conn)?)
    }

    /// Publishes the API, or replaces the one of its name.
    pub(crate) fn publish(&self, store: &mut Writer) -> Result<()> {
        self.check(store)?;
        let name = self.name();
        let detail = match Self::find(store.conn, &name)? {
            Some(old) if old == *self => return Ok(()),
            Some(old) => Writer::difference(&old, self)?,
            None => None,
        };
        diesel::delete(gateway_apis::table.find(&name)).execute(store.conn)?;
        let row = (gateway_apis::name.eq(&name), gateway_apis::document.eq(serde_json::to_string(self)?));
        diesel::insert_into(gateway_apis::table).values(row).execute(store.conn)?;
        store.audit(DEFAULT_REALM, "api.publish", &name, &detail.unwrap_or_default())?;
        store.notify(Change::Api(name));
        Ok(())
    }

    /// Takes an API off the gateway, if it is there.
    pub(crate) fn retire(store: &mut Writer, name: &str) -> Result<()> {
        if diesel::delete(gateway_apis::table.find(db::searchable(name))).execute(store.conn)? == 0 {
            return Ok(());
        }
        store.notify(Change::Api(name.into()));
        store.audit(DEFAULT_REALM, "api.retire", name, "")
    }

    fn check(&self, store: &mut Writer) -> Result<()> {
        check_id("organization", &self.organization)?;
        check_id("id", &self.id)?;
        check_id("version", &self.version)?;
        if !(is_base_url(&self.endpoint) || self.endpoint == ECHO && store.manager.settings().demo) {
            return Err(Error::Invalid("the endpoint must be an http or https URL with no password or query".into()));
        }
        self.policies.iter().try_for_each(|entry| {
            let checked = PolicyConfig::read(entry).and_then(|config| config.check(store));
            checked.map_err(|error| error.within(format_args!("the policy {}", quoted(&entry.policy))))
        })
    }
}
