//! The public keys of parties and providers, kept because loading one costs more than using it.

use std::sync::Arc;

use moka::sync::Cache;

use crate::keys::PublicKey;
use crate::node::Node;

type ByPem = Cache<String, Option<Arc<PublicKey>>>;

/// A key carries its permission for SHA-1, and two peers can have one certificate. So there are two caches.
pub(crate) struct PeerKeys {
    all_allow_sha1: bool,
    strict: ByPem,
    with_sha1: ByPem,
}

impl PeerKeys {
    pub(crate) fn new(node: &Node) -> Self {
        Self {
            all_allow_sha1: node.settings().insecure_allow_sha1,
            strict: Cache::new(2000),
            with_sha1: Cache::new(2000),
        }
    }

    /// The keys of a peer's certificates, in their order. One that is too weak is left out.
    pub(crate) fn of(&self, certificates: &[String], peer_allows_sha1: bool) -> Vec<Arc<PublicKey>> {
        let allow_sha1 = self.all_allow_sha1 || peer_allows_sha1;
        let cache = if allow_sha1 { &self.with_sha1 } else { &self.strict };
        let load = |pem: &str| PublicKey::from_pem(pem, allow_sha1).ok().map(Arc::new);
        certificates.iter().filter_map(|pem| cache.get_with_by_ref(pem, || load(pem))).collect()
    }
}
