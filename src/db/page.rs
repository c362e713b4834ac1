//! Paging by cursor, which costs the same on the last page as on the first.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Error, Result};

/// One page of a listing.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Page<T> {
    /// What is on this page.
    pub items: Vec<T>,
    /// The cursor of the next page. It is absent on the last one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// Cuts `items`, of which one more than `size` were asked for, and notes where the page ends.
    pub(crate) fn cut<C: Serialize>(mut items: Vec<T>, size: usize, position: impl Fn(&T) -> C) -> Result<Self> {
        let more = items.len() > size;
        items.truncate(size);
        let last = items.last().filter(|_| more).map(|last| serde_json::to_vec(&position(last))).transpose()?;
        Ok(Self { items, next: last.map(|last| BASE64_URL_SAFE_NO_PAD.encode(last)) })
    }

    /// A listing that is always short enough for one page.
    pub(crate) fn whole(items: Vec<T>) -> Self {
        Self { items, next: None }
    }

    pub(crate) fn try_map<U>(self, convert: impl FnMut(T) -> Result<U>) -> Result<Page<U>> {
        Ok(Page { items: self.items.into_iter().map(convert).collect::<Result<_>>()?, next: self.next })
    }

    /// Follows the cursors to the end.
    pub(crate) fn collect_all(mut fetch: impl FnMut(Option<String>) -> Result<Self>) -> Result<Vec<T>> {
        let mut all = fetch(None)?;
        while all.next.is_some() {
            let page = fetch(all.next)?;
            all.items.extend(page.items);
            all.next = page.next;
        }
        Ok(all.items)
    }
}

pub(crate) fn page_size(limit: Option<u32>) -> Result<usize> {
    match limit.unwrap_or(100) {
        size @ 1..=1000 => Ok(size as usize),
        other => Err(Error::Invalid(format!("limit is {other}, but must be from 1 to 1000"))),
    }
}

pub(crate) fn decode_cursor<C: DeserializeOwned>(cursor: Option<&str>) -> Result<Option<C>> {
    let decode = |cursor| {
        let json = String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
        serde_json::from_str(&json.replace("\\u0000", "\\u0001")).ok()
    };
    let foreign = || Error::Invalid("the cursor does not come from this listing".into());
    cursor.map(|cursor| decode(cursor).ok_or_else(foreign)).transpose()
}
