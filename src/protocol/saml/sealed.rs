//! State that a browser carries for us, and can neither read nor change. So a stranger makes us store nothing.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::clock::{Period, Timestamp};
use crate::base::text::{from_base64, to_base64_url};
use crate::db::Result;
use crate::keys::SecretKey;

/// Seals values for one place. They open nowhere else.
pub(crate) struct Sealer {
    key: SecretKey,
    now: Timestamp,
}

impl Sealer {
    pub(crate) fn new(root_key: &SecretKey, now: Timestamp, place: &[&str]) -> Self {
        let parts: Vec<&[u8]> = ["browser state"].iter().chain(place).map(|part| part.as_bytes()).collect();
        Self { key: SecretKey::new(&root_key.mac(&parts)), now }
    }

    pub(crate) fn seal(&self, purpose: &str, value: &impl Serialize, life: Period) -> Result<String> {
        let plain = zeroize::Zeroizing::new(serde_json::to_vec(&(self.now + life, value))?);
        Ok(to_base64_url(self.key.seal(purpose, &plain)?))
    }

    /// None if it was sealed for another place or purpose, or its life has ended.
    pub(crate) fn open<T: DeserializeOwned>(&self, purpose: &str, sealed: &str) -> Option<T> {
        let (end, value): (Timestamp, T) =
            serde_json::from_slice(&self.key.open(purpose, &from_base64(sealed)?)?).ok()?;
        (self.now < end).then_some(value)
    }

    /// A value that only we can compute for this place.
    pub(crate) fn mark(&self) -> String {
        to_base64_url(self.key.mac(&[b"mark"]))
    }
}
