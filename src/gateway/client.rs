//! A client as it is registered and stored, with its keys and contracts.

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::api::{seal, unseal};
use super::chain::PolicyEntry;
use super::publication::Binding;
use crate::base::config::DEFAULT_REALM;
use crate::db::tables::{gateway_clients, gateway_keys};
use crate::db::{self, Change, Connection, Error, Result};
use crate::identity::{Reader, Writer, check_id};
use crate::node::Node;

/// One version of an application that calls APIs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Client {
    pub(crate) organization: String,
    pub(crate) id: String,
    pub(crate) version: String,
    /// Selects its first contract with the API that is called.
    pub(crate) key: Option<String>,
    pub(crate) contracts: Vec<Contract>,
    /// An organization has registered it.
    pub(crate) managed: bool,
    /// The operator is registering it, so it may have contracts with any API even if it is an organization's.
    #[serde(skip)]
    pub(crate) is_by_operator: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Contract {
    pub(crate) organization: String,
    pub(crate) api: String,
    pub(crate) version: String,
    pub(crate) plan: String,
    /// Selects this contract alone.
    pub(crate) key: Option<String>,
    /// Those that the client's developers have chosen. Nothing that they find out about the caller is believed.
    pub(crate) client_policies: Vec<PolicyEntry>,
    /// The plan's. apiman's manager sends the whole chain here.
    pub(crate) policies: Vec<PolicyEntry>,
    /// Set when the client is stored.
    #[serde(default)]
    pub(crate) binding: Binding,
}

impl Client {
    pub(crate) fn name(&self) -> String {
        format!("{}/{}/{}", self.organization, self.id, self.version)
    }

    pub(crate) fn find(store: &mut Reader, name: &str) -> Result<Option<Self>> {
        Ok(Self::load(store.node, store.conn, Some(name))?.pop())
    }

    pub(crate) fn names(store: &mut Reader) -> Result<Vec<String>> {
        Ok(gateway_clients::table.select(gateway_clients::name).load(store.conn)?)
    }

    /// The one of that name, or all.
    pub(super) fn load(node: &Node, conn: &mut Connection, name: Option<&str>) -> Result<Vec<Self>> {
        let rows: Vec<(String, String)> = match name {
            Some(name) => gateway_clients::table.find(db::searchable(name)).load(conn)?,
            None => gateway_clients::table.load(conn)?,
        };
        rows.iter().map(|(name, row)| unseal(node, &format!("client {name}"), row)).collect()
    }

    /// The digests of one client's keys, or of all, each with the client that has it now.
    pub(super) fn load_keys(conn: &mut Connection, name: Option<&str>) -> Result<Vec<(String, String)>> {
        Ok(match name {
            Some(name) => gateway_keys::table.filter(gateway_keys::client.eq(name)).load(conn)?,
            None => gateway_keys::table.load(conn)?,
        })
    }

    /// Registers it, or replaces the one of its name. As in apiman, it takes over a key that another client has,
    /// unless it is an organization's.
    pub(crate) fn register(&self, store: &mut Writer) -> Result<()> {
        self.check(store)?;
        self.contracts.iter().flat_map(|it| &it.policies).for_each(|entry| entry.log_notes(&self.name()));
        self.store(store)
    }

    /// The same with no check. If a policy cannot be loaded, the gateway refuses the calls that would pass it.
    pub(crate) fn store(&self, store: &mut Writer) -> Result<()> {
        let name = self.name();
        diesel::delete(gateway_clients::table.find(&name)).execute(store.conn)?;
        let mut bound = self.clone();
        for contract in &mut bound.contracts {
            contract.binding = Binding::new(store, self, contract)?;
        }
        let document = seal(store.node, &format!("client {name}"), &bound)?;
        let row = (gateway_clients::name.eq(&name), gateway_clients::document.eq(document));
        diesel::insert_into(gateway_clients::table).values(row).execute(store.conn)?;
        for key in self.keys() {
            if self.managed && Self::holder_of(store, key)?.is_some() {
                continue;
            }
            let digest = hex::encode(key_digest(store.node, key));
            diesel::delete(gateway_keys::table.find(&digest)).execute(store.conn)?;
            let row = (gateway_keys::digest.eq(&digest), gateway_keys::client.eq(&name));
            diesel::insert_into(gateway_keys::table).values(row).execute(store.conn)?;
        }
        store.audit(DEFAULT_REALM, "client.register", &name, "")?;
        store.notify(Change::Client(name));
        Ok(())
    }

    /// The name of the client that has a key.
    pub(crate) fn holder_of(store: &mut Reader, key: &str) -> Result<Option<String>> {
        let row = gateway_keys::table.find(hex::encode(key_digest(store.node, key)));
        Ok(row.select(gateway_keys::client).first(store.conn).optional()?)
    }

    /// False if it was not registered.
    pub(crate) fn unregister(store: &mut Writer, name: &str) -> Result<bool> {
        if diesel::delete(gateway_clients::table.find(db::searchable(name))).execute(store.conn)? == 0 {
            return Ok(false);
        }
        store.notify(Change::Client(name.into()));
        store.audit(DEFAULT_REALM, "client.unregister", name, "").map(|()| true)
    }

    fn keys(&self) -> impl Iterator<Item = &String> {
        self.key.iter().chain(self.contracts.iter().flat_map(|contract| &contract.key))
    }

    pub(crate) fn check(&self, store: &mut Reader) -> Result<()> {
        check_id("organization", &self.organization)?;
        check_id("id", &self.id)?;
        check_id("version", &self.version)?;
        if self.key.is_none() && self.contracts.iter().any(|contract| contract.key.is_none()) {
            return Err(Error::Invalid("the client, or each of its contracts, needs an apiKey".into()));
        }
        for key in self.keys() {
            check_key(key)?;
            if self.managed && Self::holder_of(store, key)?.is_some_and(|holder| holder != self.name()) {
                return Err(Error::Conflict("one of its keys cannot be used".into()));
            }
        }
        self.contracts
            .iter()
            .flat_map(|it| it.client_policies.iter().chain(&it.policies))
            .try_for_each(|entry| entry.check(store).map(drop))
    }
}

impl Contract {
    pub(crate) fn api_name(&self) -> String {
        format!("{}/{}/{}", self.organization, self.api, self.version)
    }
}

pub(crate) fn check_key(key: &str) -> Result<()> {
    let is_usable = (1..=200).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_graphic());
    is_usable.then_some(()).ok_or_else(|| Error::Invalid("an apiKey must be 1 to 200 visible ASCII characters".into()))
}

/// Keyed, so that a copy of the database does not let anyone try keys.
pub(crate) fn key_digest(node: &Node, key: &str) -> [u8; 32] {
    node.root_key().mac(&[b"api key", key.as_bytes()])
}
