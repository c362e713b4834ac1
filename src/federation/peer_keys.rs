//! The public keys of parties and providers, kept because loading one costs more than using it.

use std::sync::Arc;

use moka::sync::Cache;

use crate::keys::PublicKey;
use crate::node::Node;

pub(crate) struct PeerKeys {
    allow_sha1: bool,
    by_pem: Cache<String, Option<Arc<PublicKey>>>,
}

impl PeerKeys {
    pub(crate) fn new(node: &Node) -> Self {
        Self { allow_sha1: node.settings().insecure_allow_sha1, by_pem: Cache::new(2000) }
    }

    /// The keys of these certificates, in their order. One that the settings do not allow is left out.
    pub(crate) fn of(&self, certificates: &[String]) -> Vec<Arc<PublicKey>> {
        let load = |pem: &str| PublicKey::from_pem(pem, self.allow_sha1).ok().map(Arc::new);
        certificates.iter().filter_map(|pem| self.by_pem.get_with_by_ref(pem, || load(pem))).collect()
    }
}
