//! Storing what is registered with a realm. Parties, trusted issuers and providers differ only in what they check.

use diesel::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::text::quoted;
use crate::db::tables::{parties, providers, trusted_issuers};
use crate::db::{self, Change, Connection, Error, Result, searchable};
use crate::identity::{Reader, Writer};

/// A JSON document with a key that is unique in its realm, and a version that counts its changes.
pub(crate) trait Registration: Serialize + DeserializeOwned {
    /// How its audit actions begin: `party`, as in `party.create`.
    const KIND: &str;
    /// What messages call it.
    const NOUN: &str;
    const TABLE: Table;

    fn key(&self) -> &str;

    fn version_mut(&mut self) -> &mut i64;

    /// Refuses what must not be stored, and fills in what the store sets. `old` is the one that it replaces.
    fn prepare(&mut self, store: &mut Writer, realm: &str, old: Option<&Self>) -> Result<()>;

    /// Takes over what `old` has read from its metadata's URL, which a file that names only the URL must not undo.
    fn keep_fetched(&mut self, _old: &Self) {}

    /// Ends what rested on `old`, and does not rest on this.
    fn take_over_from(&self, _store: &mut Writer, _realm: &str, _old: &Self) -> Result<()> {
        Ok(())
    }

    /// Ends what rests on it, before it is removed.
    fn withdraw(&self, _store: &mut Writer, _realm: &str) -> Result<()> {
        Ok(())
    }

    /// As an administrator is shown it.
    fn for_display(self, _store: &mut Reader) -> Self {
        self
    }

    /// The detail of the audit event for a new one.
    fn summary(&self) -> &str;

    /// What every node must read again after a change.
    fn change(&self, realm: &str) -> Change {
        Change::Partition(realm.into())
    }

    fn find(conn: &mut Connection, realm: &str, key: &str) -> Result<Option<Self>> {
        db::document((Self::TABLE.find)(conn, &searchable(realm), &searchable(key)))
    }

    fn existing(store: &mut Reader, realm: &str, key: &str) -> Result<Self> {
        store.realm(realm)?;
        Self::find(store.conn, realm, key)?.ok_or_else(|| Error::NotFound(described::<Self>(key)))
    }

    /// In the order of their keys.
    fn all(conn: &mut Connection, realm: &str) -> Result<Vec<Self>> {
        db::documents((Self::TABLE.all)(conn, &searchable(realm))?)
    }

    /// Stores one whose key must be new.
    fn add(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        if Self::find(store.conn, realm, self.key())?.is_some() {
            return Err(Error::Conflict(format!("{} exists already", described::<Self>(self.key()))));
        }
        *self.version_mut() = 0;
        replace(store, realm, None, self)
    }

    /// Stores it, or replaces the one with its key.
    fn save(mut self, store: &mut Writer, realm: &str) -> Result<Self> {
        let old = Self::find(store.conn, realm, self.key())?;
        if let Some(old) = &old {
            self.keep_fetched(old);
        }
        replace(store, realm, old, self)
    }

    /// The same for one that has just been read from its metadata, and so has no address if it publishes none.
    fn save_as_read(self, store: &mut Writer, realm: &str) -> Result<Self> {
        let old = Self::find(store.conn, realm, self.key())?;
        replace(store, realm, old, self)
    }

    fn remove(store: &mut Writer, realm: &str, key: &str) -> Result<()> {
        let old = Self::existing(store, realm, key)?;
        old.withdraw(store, realm)?;
        (Self::TABLE.delete)(store.conn, realm, key)?;
        store.notify(old.change(realm));
        store.audit(realm, &format!("{}.remove", Self::KIND), key, "")
    }
}

/// Writes nothing if nothing would change.
fn replace<R: Registration>(store: &mut Writer, realm: &str, mut old: Option<R>, mut new: R) -> Result<R> {
    new.prepare(store, realm, old.as_ref())?;
    let stored_version = old.as_mut().map_or(0, |old| *old.version_mut());
    *new.version_mut() = db::next_version(*new.version_mut(), stored_version, || described::<R>(new.key()))?;
    let document = serde_json::to_string(&new)?;
    let (verb, detail) = match old {
        None => {
            (R::TABLE.insert)(store.conn, realm, new.key(), &document)?;
            ("create", new.summary().to_owned())
        }
        Some(old) => {
            let Some(difference) = Writer::difference(&old, &new)? else { return Ok(old) };
            new.take_over_from(store, realm, &old)?;
            (R::TABLE.update)(store.conn, realm, new.key(), &document)?;
            ("update", difference)
        }
    };
    store.notify(new.change(realm));
    store.audit(realm, &format!("{}.{verb}", R::KIND), new.key(), &detail)?;
    Ok(new)
}

fn described<R: Registration>(key: &str) -> String {
    format!("the {} {}", R::NOUN, quoted(key))
}

/// The queries on one table of documents. Their arguments are the realm, the key and the document.
pub(crate) struct Table {
    find: fn(&mut Connection, &str, &str) -> QueryResult<String>,
    all: fn(&mut Connection, &str) -> QueryResult<Vec<String>>,
    insert: fn(&mut Connection, &str, &str, &str) -> QueryResult<usize>,
    update: fn(&mut Connection, &str, &str, &str) -> QueryResult<usize>,
    delete: fn(&mut Connection, &str, &str) -> QueryResult<usize>,
}

/// Each of diesel's tables is a type of its own.
macro_rules! table {
    ($name:ident, $key:ident) => {
        Table {
            find: |conn, realm, key| $name::table.find((realm, key)).select($name::document).first(conn),
            all: |conn, realm| {
                $name::table.filter($name::realm.eq(realm)).order($name::$key).select($name::document).load(conn)
            },
            insert: |conn, realm, key, document| {
                let row = ($name::realm.eq(realm), $name::$key.eq(key), $name::document.eq(document));
                diesel::insert_into($name::table).values(row).execute(conn)
            },
            update: |conn, realm, key, document| {
                diesel::update($name::table.find((realm, key))).set($name::document.eq(document)).execute(conn)
            },
            delete: |conn, realm, key| diesel::delete($name::table.find((realm, key))).execute(conn),
        }
    };
}

pub(super) const PARTIES: Table = table!(parties, id);
pub(super) const TRUSTED_ISSUERS: Table = table!(trusted_issuers, name);
pub(super) const PROVIDERS: Table = table!(providers, name);
