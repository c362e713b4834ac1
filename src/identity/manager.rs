//! The handle on an installation's data, shared by every endpoint.

use std::any::Any;
use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;

use super::credential::{self, CredentialHandler};
use super::directory::{Directory, DirectoryUse, Journal, Sightings};
use super::profile_cache::ProfileCache;
use super::{Reader, Writer, bootstrap};
use crate::audit::Actor;
use crate::base::clock::Clock;
use crate::base::config::{Overrides, Settings};
use crate::db::{Error, Result};
use crate::node::Node;

/// The identity data of one installation. Clones share it, and any thread may use it.
///
/// Its methods block. What is written through it reaches running servers within a second.
#[derive(Clone)]
pub struct IdentityManager(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) node: Node,
    handlers: RwLock<HashMap<String, Arc<dyn CredentialHandler>>>,
    pub(super) profiles: Arc<ProfileCache>,
    /// The directories in use, with their connections, by their stored settings.
    pub(super) directories: moka::sync::Cache<String, Arc<Directory>>,
    pub(super) sightings: Sightings,
    /// See [`IdentityManager::sign_in_state`].
    sign_in_state: Mutex<Option<Arc<dyn Any + Send + Sync>>>,
}

impl IdentityManager {
    /// Opens the installation in `home`, with the settings of its `palisade.toml` and of the `PALISADE_` variables.
    /// If there is none, it is made.
    pub fn open(home: impl AsRef<Path>) -> Result<Self> {
        let settings = Settings::load(home.as_ref(), &Overrides::from_environment()).map_err(Error::Invalid)?;
        Self::on(Node::open(settings, Clock::default())?)
    }

    /// Adds a kind of credential. The name of a kind that is already there is refused.
    pub fn register(&self, handler: impl CredentialHandler + 'static) -> Result<()> {
        super::check_id("credential type", handler.kind())?;
        let mut handlers = self.0.handlers.write().unwrap_or_else(PoisonError::into_inner);
        if handlers.contains_key(handler.kind()) {
            return Err(Error::Conflict(format!("there is already a handler for {}", handler.kind())));
        }
        handlers.insert(handler.kind().to_owned(), Arc::new(handler));
        Ok(())
    }

    /// Runs `work` on one consistent view of the data.
    pub fn read<T, E: From<Error>>(&self, work: impl FnOnce(&mut Reader) -> Result<T, E>) -> Result<T, E> {
        let result = self.0.node.database().read(|conn| work(&mut Reader::new(self, conn)));
        if self.0.sightings.is_full() {
            self.0.sightings.flush(&self.0.node)?;
        }
        result
    }

    /// Runs `work` while no other write runs. If it returns `Ok`, its changes are committed together with their
    /// audit events, which name `actor`. Otherwise nothing is, and changes to a directory are reversed.
    pub fn write<T, E: From<Error>>(
        &self,
        actor: &str,
        work: impl FnOnce(&mut Writer) -> Result<T, E>,
    ) -> Result<T, E> {
        self.write_as(&Actor::local(actor), work)
    }

    /// If the installation has no realm yet, it gets the default one.
    pub(crate) fn on(node: Node) -> Result<Self> {
        let profiles = Arc::<ProfileCache>::default();
        node.follow(profiles.clone())?;
        let manager = Self(Arc::new(Shared {
            node,
            handlers: RwLock::new(credential::built_in().map(|handler| (handler.kind().into(), handler)).into()),
            profiles,
            directories: moka::sync::Cache::builder().max_capacity(1000).time_to_idle(Duration::from_secs(600)).build(),
            sightings: Sightings::default(),
            sign_in_state: Mutex::default(),
        }));
        bootstrap::ensure_default_realm(&manager)?;
        Ok(manager)
    }

    /// For a library's user, who has only the manager to hand over. Everything else is given the node itself.
    pub(crate) fn node(&self) -> &Node {
        &self.0.node
    }

    /// What `authn` keeps for this manager and its clones, made at the first call. That module lies above this one,
    /// and the public `sign_in` must find the same counts of failures at every call.
    pub(crate) fn sign_in_state<T: Any + Send + Sync>(&self, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut kept = self.0.sign_in_state.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(state) = kept.clone().and_then(|state| state.downcast().ok()) {
            return Ok(state);
        }
        let state = Arc::new(make()?);
        *kept = Some(state.clone());
        Ok(state)
    }

    pub(crate) fn write_as<T, E: From<Error>>(
        &self,
        actor: &Actor,
        work: impl FnOnce(&mut Writer) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut outside = Journal::default();
        let result = self.0.node.database().write(self.0.node.now(), |conn, changes| {
            let mut store = Writer::new(Reader::new(self, conn), changes, actor, &mut outside);
            let result = work(&mut store)?;
            outside.finish()?;
            Ok::<T, E>(result)
        });
        let result = result.inspect_err(|_| outside.reverse())?;
        // So that this process acts on the change before anyone is told of it. The write stands either way.
        if let Err(error) = self.0.node.catch_up() {
            tracing::warn!("a change was stored but cannot be read back yet: {error}");
        }
        Ok(result)
    }

    /// [`Self::read`] for an HTTP worker.
    pub(crate) async fn read_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let manager = self.clone();
        self.0.node.queues().user_reads.run(move || manager.read(work)).await?
    }

    /// The same for an administrator, whose searches may be long.
    pub(crate) async fn search_later<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Reader) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let manager = self.clone();
        self.0.node.queues().admin_reads.run(move || manager.read(work)).await?
    }

    /// Runs a job that writes, for an HTTP worker.
    pub(crate) async fn change_later<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let manager = self.clone();
        self.0.node.queues().admin_writes.run(move || job(&manager)).await?
    }

    /// Stores what has been seen in directories, and the queued audit events.
    pub(crate) fn flush(&self) -> Result<()> {
        let audited = self.0.node.flush_audit();
        self.flush_sightings().and(audited)
    }

    pub(crate) fn flush_sightings(&self) -> Result<()> {
        self.0.sightings.flush(&self.0.node)
    }

    /// The directories that have been used lately.
    pub(crate) fn directory_uses(&self) -> Vec<DirectoryUse> {
        self.0.directories.iter().map(|(_, directory)| directory.usage()).collect()
    }

    pub(crate) fn handler(&self, kind: &str) -> Result<Arc<dyn CredentialHandler>> {
        let handlers = self.0.handlers.read().unwrap_or_else(PoisonError::into_inner);
        handlers.get(kind).cloned().ok_or_else(|| {
            let mut known: Vec<&str> = handlers.keys().map(String::as_str).collect();
            known.sort_unstable();
            Error::Invalid(format!(
                "the credential type {} is none of {}",
                crate::base::text::quoted(kind),
                known.join(", ")
            ))
        })
    }
}

/// A command has no background work that would store what it has seen.
impl Drop for Shared {
    fn drop(&mut self) {
        if let Err(error) = self.sightings.flush(&self.node) {
            tracing::warn!("the states that were seen in directories are not stored: {error}");
        }
    }
}
