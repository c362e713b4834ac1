//! One table of an `apply` file. A few of its keys belong to the file format, and the rest to the object.

use serde::de::DeserializeOwned;

use crate::db::{Error, Result};

pub(super) struct Entry(pub(super) toml::Table);

impl Entry {
    /// Takes one key out.
    pub(super) fn take<T: DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>> {
        let value = self.0.remove(key).map(|value| value.try_into()).transpose();
        value.map_err(|error| Error::Invalid(format!("{key}: {}", without_value(error.message()))))
    }

    pub(super) fn require<T: DeserializeOwned>(&mut self, key: &str) -> Result<T> {
        self.take(key)?.ok_or_else(|| Error::Invalid(format!("{key} is missing")))
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// Reads what is left as the object.
    pub(super) fn finish<T: DeserializeOwned>(self) -> Result<T> {
        serde_path_to_error::deserialize(self.0).map_err(|error| {
            let key = Some(error.path().to_string()).filter(|key| key != ".").map(|key| key + ": ");
            Error::Invalid(format!("{}{}", key.unwrap_or_default(), error.inner().message()))
        })
    }

    /// Refuses keys that nothing has taken.
    pub(super) fn finish_empty(self) -> Result<()> {
        self.0.keys().next().map_or(Ok(()), |key| Err(Error::Invalid(format!("{key}: this key has no meaning here"))))
    }
}

/// serde quotes a value of the wrong type, and the keys that are taken out include the passwords.
fn without_value(message: &str) -> String {
    match message.rsplit_once(", expected ") {
        Some((_, expected)) if message.starts_with("invalid type") => format!("expected {expected}"),
        _ => message.to_owned(),
    }
}
