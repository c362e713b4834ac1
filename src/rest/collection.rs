//! The six operations that every collection has: list, create, read, replace, patch and remove.

use actix_web::http::Method;
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use super::call::{AdmittedCall, Need};
use super::operation::{Operations, route};
use super::payload::{Created, Input, Json, Patch, etag, from_json};
use crate::db::{Error, Page, Result};
use crate::identity::{Reader, Writer};

pub(crate) trait Collection: Copy + Send + Sync + 'static {
    type Item: Serialize + DeserializeOwned + ToSchema;
    type Query: Input;

    fn list(self, call: &AdmittedCall, store: &mut Reader, query: Self::Query) -> Result<Page<Self::Item>>;
    /// The item that the path names.
    fn get(self, call: &AdmittedCall, store: &mut Reader) -> Result<Self::Item>;
    fn create(self, call: &AdmittedCall, store: &mut Writer, new: Self::Item) -> Result<Self::Item>;
    fn replace(self, call: &AdmittedCall, store: &mut Writer, old: Self::Item, new: Self::Item) -> Result<Self::Item>;
    fn remove(self, call: &AdmittedCall, store: &mut Writer, old: Self::Item) -> Result<()>;

    /// Acts on what a patch says outright, even if the item already reads so.
    fn patched(self, _store: &mut Writer, item: Self::Item, _patch: &serde_json::Value) -> Result<Self::Item> {
        Ok(item)
    }
}

/// Where a collection is, and who may do what with it.
pub(crate) struct Layout<'a> {
    /// The path of one item. That of the collection is the same without its last segment.
    pub(crate) item_path: &'a str,
    /// Such as `a user` and `users`.
    pub(crate) nouns: [&'a str; 2],
    pub(crate) list: Need,
    pub(crate) get: Need,
    pub(crate) change: Need,
    pub(crate) create_and_remove: Need,
}

impl<'a> Layout<'a> {
    pub(crate) fn new(item_path: &'a str, nouns: [&'a str; 2], read: Need, write: Need) -> Self {
        Self { item_path, nouns, list: read, get: read, change: write, create_and_remove: write }
    }
}

impl Operations {
    pub(crate) fn collection<C: Collection>(&mut self, collection: C, layout: &Layout) {
        let Layout { item_path, nouns: [one, many], .. } = *layout;
        let path = item_path.rsplit_once('/').map_or("", |(path, _)| path);
        let current = move |call: &AdmittedCall, store: &mut Writer| {
            collection.get(call, store).and_then(|item| unchanged(call, item))
        };

        self.read(route(Method::GET, path, &format!("List {many}"), layout.list), move |call, store, query| {
            collection.list(call, store, query)
        });
        self.write(
            route(Method::POST, path, &format!("Create {one}"), layout.create_and_remove),
            move |call, store, Json(new)| collection.create(call, store, new).map(|item| Created(Json(item))),
        );
        self.read(route(Method::GET, item_path, &format!("Read {one}"), layout.get), move |call, store, ()| {
            collection.get(call, store).map(Json)
        });
        self.write(
            route(Method::PUT, item_path, &format!("Replace {one}"), layout.change),
            move |call, store, Json(new)| {
                let old = current(call, store)?;
                collection.replace(call, store, old, new).map(Json)
            },
        );
        self.write(
            route(Method::PATCH, item_path, &format!("Change {one}"), layout.change),
            move |call, store, Patch(patch)| {
                let old = current(call, store)?;
                let mut new = serde_json::to_value(&old)?;
                json_patch::merge(&mut new, &patch);
                let item = collection.replace(call, store, old, from_json(new)?)?;
                collection.patched(store, item, &patch).map(Json)
            },
        );
        self.write(
            route(Method::DELETE, item_path, &format!("Remove {one}"), layout.create_and_remove),
            move |call, store, ()| {
                let old = current(call, store)?;
                collection.remove(call, store, old)
            },
        );
    }
}

/// Applies `If-Match`, in the same transaction as the change that follows.
pub(crate) fn unchanged<T: Serialize>(call: &AdmittedCall, item: T) -> Result<T> {
    let current = etag(&serde_json::to_vec(&item)?);
    match &call.request.if_match {
        Some(tags) if !tags.split(',').map(str::trim).any(|tag| tag == "*" || tag == current) => {
            Err(Error::Stale("the object".into()))
        }
        _ => Ok(item),
    }
}

/// For objects whose name is their key.
pub(crate) fn same_name(old: &str, new: &str) -> Result<()> {
    (old == new).then_some(()).ok_or_else(|| Error::Invalid("the name in the body must be the one in the path".into()))
}
