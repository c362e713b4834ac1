//! The realms in memory, following the change feed.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use openssl::x509::X509;

use super::Realm;
use crate::db::{Change, Connection, Follower, Result};
use crate::identity::Partition;
use crate::node::Node;

pub(crate) struct Realms {
    node: Node,
    loaded: RwLock<Loaded>,
}

#[derive(Default)]
struct Loaded {
    by_name: HashMap<String, Arc<Realm>>,
    by_issuer: HashMap<String, Arc<Realm>>,
}

impl Realms {
    pub(crate) fn new(node: &Node) -> Result<Arc<Self>> {
        let realms = Arc::new(Self { node: node.clone(), loaded: RwLock::default() });
        node.follow(realms.clone())?;
        Ok(realms)
    }

    pub(crate) fn all(&self) -> Vec<Arc<Realm>> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).by_name.values().cloned().collect()
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<Realm>> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).by_name.get(name).cloned()
    }

    pub(crate) fn with_issuer(&self, issuer: &str) -> Option<Arc<Realm>> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).by_issuer.get(issuer).cloned()
    }

    /// The certificates of all realms and of those that they deal with, each with a description.
    pub(crate) fn certificates(&self) -> Vec<(String, X509)> {
        self.all().iter().flat_map(|realm| realm.certificates(self.node.now())).collect()
    }

    fn load(
        &self,
        conn: &mut Connection,
        partitions: impl IntoIterator<Item = Partition>,
        earlier: Option<&Realm>,
    ) -> Result<Loaded> {
        let mut loaded = Loaded::default();
        for partition in partitions.into_iter().filter(Partition::is_realm) {
            let realm = Arc::new(Realm::load(conn, &self.node, partition, earlier)?);
            loaded.by_issuer.insert(realm.issuer().to_owned(), realm.clone());
            loaded.by_name.insert(realm.name().to_owned(), realm);
        }
        Ok(loaded)
    }
}

impl Follower for Realms {
    fn follow(&self, conn: &mut Connection, change: &Change) -> Result<()> {
        let current = || self.loaded.write().unwrap_or_else(PoisonError::into_inner);
        match change {
            Change::Everything => {
                let all = Partition::load_all(conn)?;
                let new = self.load(conn, all, None)?;
                *current() = new;
            }
            Change::Partition(name) => {
                let partition = Partition::load(conn, name)?;
                let earlier = self.named(name);
                let new = self.load(conn, partition, earlier.as_deref())?;
                let mut current = current();
                // Another realm may have taken its issuer name since.
                if let Some(old) = current.by_name.remove(name)
                    && current.by_issuer.get(old.issuer()).is_some_and(|realm| realm.name() == name)
                {
                    current.by_issuer.remove(old.issuer());
                }
                current.by_name.extend(new.by_name);
                current.by_issuer.extend(new.by_issuer);
            }
            Change::Party { realm, id } => self.named(realm).map_or(Ok(()), |realm| realm.reload_party(conn, id))?,
            _ => {}
        }
        Ok(())
    }
}
