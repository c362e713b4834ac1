//! The published APIs and registered clients in memory, with their policies ready to run.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::api::{ContentType, PayloadFormat, Standing};
use super::backend::{self, Backend, Timeouts};
use super::chain::{Chain, Loaded, Owner};
use super::client::key_digest;
use super::publication::{Binding, Publication};
use super::usage::{Tally, Usage, label};
use super::{Api, Client};
use crate::base::config::{Reservation, Size};
use crate::db::{Change, Connection, Follower, Result};
use crate::node::Node;

pub(super) struct Registry {
    node: Node,
    echo: Option<SocketAddr>,
    loaded: Loaded,
    pub(super) usage: Usage,
    /// By `organization/api`, and then by version.
    apis: RwLock<HashMap<String, BTreeMap<String, Arc<Published>>>>,
    keys: RwLock<Keys>,
    /// By the API's name. They are kept apart from it, since a long call holds on to an API that has been replaced.
    reservations: Mutex<HashMap<String, Vec<Reservation>>>,
}

/// Whose a key is, with the contract if it is a contract's own.
type Holder = (Arc<Registered>, Option<Arc<Terms>>);

#[derive(Default)]
struct Keys {
    by_digest: HashMap<[u8; 32], Holder>,
    by_client: HashMap<String, Vec<[u8; 32]>>,
}

pub(super) struct Published {
    pub(super) name: String,
    /// None if the settings no longer allow it.
    pub(super) backend: Option<Backend>,
    pub(super) speaks_xml: bool,
    pub(super) public: bool,
    pub(super) keeps_keys: bool,
    pub(super) must_parse: Option<PayloadFormat>,
    pub(super) max_payload: Option<Size>,
    pub(super) publication: Publication,
    pub(super) standing: Standing,
    pub(super) chain: Chain,
    /// Of the calls that have no contract.
    pub(super) tally: Arc<Tally>,
}

pub(super) struct Registered {
    pub(super) name: String,
    pub(super) id: String,
    pub(super) contracts: Vec<Arc<Terms>>,
}

/// A contract.
pub(super) struct Terms {
    /// `organization/api`
    pub(super) api: String,
    pub(super) version: String,
    pub(super) plan: String,
    pub(super) client_chain: Chain,
    pub(super) chain: Chain,
    pub(super) tally: Arc<Tally>,
    binding: Binding,
    /// An organization has registered the client.
    is_managed: bool,
}

impl Terms {
    /// Whether it is with this very API, and not with an earlier one of its name. A manager knows only of the APIs
    /// that it has published, so its contracts open none of the operator's.
    pub(super) fn opens(&self, api: &Published) -> bool {
        self.binding.is_to(&api.publication)
            && (api.organization().is_some() || !self.is_managed || self.binding.is_by_operator)
    }
}

impl Published {
    /// None if the operator has published it.
    pub(super) fn organization(&self) -> Option<&str> {
        self.name.split('/').next().filter(|_| self.standing != Standing::Operator)
    }

    pub(super) fn timeouts(&self) -> Timeouts {
        self.backend.as_ref().map(|backend| backend.timeouts).unwrap_or_default()
    }
}

impl Registry {
    pub(super) fn new(node: Node, echo: Option<SocketAddr>) -> Self {
        Self {
            node,
            echo,
            loaded: Loaded::default(),
            usage: Usage::default(),
            apis: RwLock::default(),
            keys: RwLock::default(),
            reservations: Mutex::default(),
        }
    }

    /// With no version, the one that sorts last, and the operator's before an organization's.
    pub(super) fn api(&self, name: &str, version: Option<&str>) -> Option<Arc<Published>> {
        let apis = self.apis.read().unwrap_or_else(PoisonError::into_inner);
        let versions = apis.get(name)?;
        match version {
            Some(version) => versions.get(version).cloned(),
            None => versions.values().rev().min_by_key(|api| api.organization().is_some()).cloned(),
        }
    }

    pub(super) fn client(&self, key: &str) -> Option<Holder> {
        let digest = key_digest(&self.node, key);
        self.keys.read().unwrap_or_else(PoisonError::into_inner).by_digest.get(&digest).cloned()
    }

    /// Reads one API again, or all. Calls find the old one until the new one is ready.
    fn load_apis(&self, conn: &mut Connection, name: Option<&str>) -> Result<()> {
        let new: Vec<_> = Api::load(&self.node, conn, name)?.into_iter().map(|api| (self.prepare(&api), api)).collect();
        if let Some(gone) = name.filter(|_| new.is_empty()) {
            self.usage.discard(gone);
        }
        self.reserve(name, new.iter().map(|(_, api)| api));
        let mut apis = self.apis.write().unwrap_or_else(PoisonError::into_inner);
        match name.and_then(|name| name.rsplit_once('/')) {
            Some((api, version)) => {
                if apis.get_mut(api).is_some_and(|versions| versions.remove(version).is_some() && versions.is_empty()) {
                    apis.remove(api);
                }
            }
            None => apis.clear(),
        }
        for (published, api) in new {
            apis.entry(format!("{}/{}", api.organization, api.id)).or_default().insert(api.version, published);
        }
        Ok(())
    }

    /// Replaces the reservations of one API, or of all. The new ones are made first, so that no backend is open between.
    fn reserve<'a>(&self, name: Option<&str>, apis: impl Iterator<Item = &'a Api>) {
        let new: Vec<_> = apis.map(|api| (api.name(), backend::reserve(api, self.node.settings()))).collect();
        let mut reservations = self.reservations.lock().unwrap_or_else(PoisonError::into_inner);
        match name {
            Some(name) => drop(reservations.remove(name)),
            None => reservations.clear(),
        }
        reservations.extend(new);
    }

    fn prepare(&self, api: &Api) -> Arc<Published> {
        let name = api.name();
        let settings = self.node.settings();
        let refuse = |problem: &String| tracing::error!("calls to {name} are refused: {problem}");
        let standing = api.standing(settings);
        Arc::new(Published {
            backend: Backend::new(api, settings, self.echo).inspect_err(refuse).ok(),
            speaks_xml: api.content_type == ContentType::Xml,
            public: api.public,
            keeps_keys: api.keep_keys,
            publication: api.publication.clone(),
            tally: self.usage.tally(&label(&name, api.managed), "", ""),
            standing,
            must_parse: api.parse_payload.then_some(api.endpoint_type),
            max_payload: api.max_payload,
            chain: self.loaded.chain(&api.policies, &api.publication.scope(&name), Owner::Api, standing, settings),
            name,
        })
    }

    fn load_clients(&self, conn: &mut Connection, name: Option<&str>) -> Result<()> {
        let owners: HashMap<String, String> = Client::load_keys(conn, name)?.into_iter().collect();
        let mut new = Keys::default();
        for client in Client::load(&self.node, conn, name)? {
            let contracts = client.contracts.iter().map(|contract| {
                let api = format!("{}/{}", contract.organization, contract.api);
                let settings = self.node.settings();
                let scope = contract.binding.scope(&contract.api_name());
                let standing = if client.managed { Standing::Member } else { Standing::Operator };
                let chain = self.loaded.chain(&contract.policies, &scope, Owner::Contract, standing, settings);
                let client_chain = self.loaded.chain(
                    &contract.client_policies,
                    &scope,
                    Owner::Client(&client.name()),
                    standing,
                    settings,
                );
                let api_label = label(&contract.api_name(), client.managed || contract.binding.is_managed);
                let tally = self.usage.tally(&api_label, &label(&client.name(), client.managed), &contract.plan);
                Arc::new(Terms {
                    api,
                    version: contract.version.clone(),
                    plan: contract.plan.clone(),
                    client_chain,
                    chain,
                    tally,
                    binding: contract.binding.clone(),
                    is_managed: client.managed,
                })
            });
            let registered =
                Arc::new(Registered { name: client.name(), id: client.id.clone(), contracts: contracts.collect() });
            let of_contracts =
                client.contracts.iter().zip(&registered.contracts).map(|(it, terms)| (&it.key, Some(terms)));
            // The client's own comes last, so it wins if a contract has the same.
            for (key, terms) in of_contracts.chain([(&client.key, None)]) {
                let digest = key.as_ref().map(|key| key_digest(&self.node, key));
                if let Some(digest) = digest.filter(|digest| owners.get(&hex::encode(digest)) == Some(&registered.name))
                {
                    new.by_digest.insert(digest, (registered.clone(), terms.cloned()));
                    new.by_client.entry(registered.name.clone()).or_default().push(digest);
                }
            }
        }
        let mut keys = self.keys.write().unwrap_or_else(PoisonError::into_inner);
        let Some(name) = name else {
            *keys = new;
            return Ok(());
        };
        for digest in keys.by_client.remove(name).unwrap_or_default() {
            if keys.by_digest.get(&digest).is_some_and(|(owner, _)| owner.name == name) {
                keys.by_digest.remove(&digest);
            }
        }
        keys.by_digest.extend(new.by_digest);
        keys.by_client.extend(new.by_client);
        Ok(())
    }
}

impl Follower for Registry {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        match change {
            Change::Everything => self.load_apis(conn, None).and_then(|()| self.load_clients(conn, None)),
            Change::Api(name) => self.load_apis(conn, Some(name)),
            Change::Client(name) => self.load_clients(conn, Some(name)),
            _ => Ok(()),
        }
    }
}
