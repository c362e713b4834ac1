//! How much of what all share an organization may take. Administrators are not held to it.

use serde::{Deserialize, Serialize};

use super::Size;
use super::settings::within;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Quotas {
    /// That one account has created, and that still exist.
    pub(crate) organizations: usize,
    /// That one account has not accepted.
    pub(crate) invitations: usize,
    pub(crate) members: usize,
    /// Plans, APIs and clients.
    pub(crate) entities: usize,
    pub(crate) versions: usize,
    /// Those of its clients.
    pub(crate) contracts: usize,
    /// Of one version of a client.
    pub(crate) contracts_per_client: usize,
    /// Of one version.
    pub(crate) policies: usize,
    /// Of one entity or version as it is stored, and of one client as a gateway gets it.
    pub(crate) object_size: Size,
    /// All its objects and definitions.
    pub(crate) storage: Size,
    /// An estimate for the policies of what it has published and registered.
    pub(crate) gateway_memory: Size,
    /// Events, and as many again about contracts.
    pub(crate) history: usize,
    /// One for each minute and contract with a call.
    pub(crate) usage_rows: usize,
}

impl Quotas {
    pub(super) fn check(&self) -> Result<(), (&'static str, String)> {
        for (key, count) in [
            ("manager.quotas.organizations", self.organizations),
            ("manager.quotas.invitations", self.invitations),
            ("manager.quotas.members", self.members),
            ("manager.quotas.entities", self.entities),
            ("manager.quotas.versions", self.versions),
            ("manager.quotas.contracts", self.contracts),
            ("manager.quotas.contracts_per_client", self.contracts_per_client),
            ("manager.quotas.policies", self.policies),
            ("manager.quotas.history", self.history),
            ("manager.quotas.usage_rows", self.usage_rows),
        ] {
            within(key, count, 1..=1_000_000_000)?;
        }
        for (key, size) in [
            ("manager.quotas.object_size", self.object_size),
            ("manager.quotas.storage", self.storage),
            ("manager.quotas.gateway_memory", self.gateway_memory),
        ] {
            within(key, size, Size(4 << 10)..=Size(3 << 30))?;
        }
        Ok(())
    }
}

impl Default for Quotas {
    fn default() -> Self {
        Self {
            organizations: 25,
            invitations: 100,
            members: 500,
            entities: 500,
            versions: 2000,
            contracts: 2000,
            contracts_per_client: 200,
            policies: 100,
            object_size: Size(4 << 20),
            storage: Size(64 << 20),
            gateway_memory: Size(128 << 20),
            history: 10_000,
            usage_rows: 1_000_000,
        }
    }
}
