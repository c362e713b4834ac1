//! What a contract is with. The name of an API can pass to another owner, so it is not enough.

use serde::{Deserialize, Serialize};

use super::client::Contract;
use super::{Api, Client};
use crate::db::{Error, Result};
use crate::identity::Reader;
use crate::keys::random_id;

/// An organization's API, from when it is published until it is retired or the operator takes its name over. All the
/// operator's APIs of one name count as one, since apiman's manager retires an API in order to publish it again.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Publication {
    /// Empty for the operator's, and for an API that was stored without one.
    id: String,
    /// Counts its changes.
    pub(super) revision: u64,
    /// False if release 0.1.0 has stored it. That promised to keep the query in the cache's key, whatever a policy said.
    #[serde(default)]
    pub(super) may_ignore_query: bool,
}

/// The API that a contract named when its client was registered.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Binding {
    publication: String,
    /// Set if the contract holds only as long as the API is not changed.
    revision: Option<u64>,
    /// The API is an organization's.
    pub(super) is_managed: bool,
    /// The operator has registered the client, and no manager.
    #[serde(default)]
    pub(super) is_by_operator: bool,
}

impl Publication {
    /// That of `new`, which takes the place of `old`.
    pub(super) fn of(new: &Api, old: Option<&Api>) -> Result<Self> {
        match old {
            Some(old) if old.managed == new.managed => Ok(old.publication.clone()),
            _ if !new.managed => Ok(Self::default()),
            _ => Ok(Self { id: random_id()?, revision: 0, may_ignore_query: false }),
        }
    }

    /// What the API's policies keep their counts under.
    pub(super) fn scope(&self, name: &str) -> String {
        scope(name, &self.id)
    }
}

impl Binding {
    /// To the API that has the contract's name at present. If there is none, it matches no organization's later one.
    pub(super) fn new(store: &mut Reader, client: &Client, contract: &Contract) -> Result<Self> {
        let Some(api) = Api::find(store, &contract.api_name())? else { return Ok(Self::default()) };
        // No manager knows of the operator's contracts, so none keeps a member from moving the backend under one.
        let is_pinned = api.managed && !client.managed && is_privileged(store, contract)?;
        let Publication { id, revision, .. } = api.publication;
        Ok(Self {
            publication: id,
            revision: is_pinned.then_some(revision),
            is_managed: api.managed,
            is_by_operator: client.is_by_operator,
        })
    }

    /// The same as its API's.
    pub(super) fn scope(&self, name: &str) -> String {
        scope(name, &self.publication)
    }

    pub(super) fn is_to(&self, api: &Publication) -> bool {
        self.publication == api.id && self.revision.is_none_or(|revision| revision == api.revision)
    }
}

fn scope(name: &str, publication: &str) -> String {
    if publication.is_empty() { name.into() } else { format!("{name} ({publication})") }
}

fn is_privileged(store: &mut Reader, contract: &Contract) -> Result<bool> {
    for entry in contract.client_policies.iter().chain(&contract.policies) {
        match entry.check(store) {
            Ok(refers) if !refers.is_privileged => {}
            Ok(_) | Err(Error::Invalid(_)) => return Ok(true),
            Err(other) => return Err(other),
        }
    }
    Ok(false)
}
