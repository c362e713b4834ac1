//! Changing a realm's signing key without failing a request.

use super::{Reader, Writer};
use crate::base::clock::Period;
use crate::db::{Change, Error, Result};
use crate::keys::{KeyRing, SigningKey, validity};

/// Every node must know a key before any signs with it, and the feed takes up to a second.
const SHORTEST_NOTICE: Period = Period::from_secs(2);

impl Reader<'_> {
    pub(crate) fn key_ring(&mut self, realm: &str) -> Result<KeyRing> {
        self.realm(realm)?;
        KeyRing::load(self.conn, self.node.root_key(), realm)
    }
}

impl Writer<'_> {
    /// Publishes `key` now, and has it sign after `notice`.
    pub(crate) fn rotate_key(&mut self, realm: &str, key: &SigningKey, notice: Period) -> Result<()> {
        let ring = self.key_ring(realm)?;
        let now = self.now;
        let root = self.node.root_key();
        let from = now + notice.max(SHORTEST_NOTICE);
        for known in ring.describe(now)? {
            if known.id == key.id {
                return Err(Error::Conflict("the realm has this key already".into()));
            }
            if known.state == "next" {
                let advice = format!("wait for that, or run palisade key remove {}", known.id);
                return Err(Error::Conflict(format!("a next key signs from {}; {advice}", known.signs_from)));
            }
        }
        let (start, end) = validity(&key.certificate)?;
        if !(start..end).contains(&from) {
            return Err(Error::Invalid(format!("the certificate is valid from {start} to {end}, so not at {from}")));
        }
        let tokens = self.node.settings().tokens;
        ring.current(now)?.keep_until(self.conn, realm, from, &tokens)?;
        key.store(self.conn, root, realm, from)?;
        self.notify(Change::Partition(realm.into()));
        self.audit(realm, "key.rotate", &key.id, &format!("signs from {from}"))
    }

    /// Ends the trust in a key at once, and so all tokens that it signed.
    pub(crate) fn remove_key(&mut self, realm: &str, id: &str) -> Result<()> {
        let ring = self.key_ring(realm)?;
        let (key, state) = ring.find(id, self.now)?;
        if state == "signing" {
            return Err(Error::Conflict(
                "this key signs now; run palisade key rotate --after 2s, and wait until the new key has taken over"
                    .into(),
            ));
        }
        key.delete(self.conn, realm)?;
        self.notify(Change::Partition(realm.into()));
        self.audit(realm, "key.remove", &key.id, "")
    }
}
