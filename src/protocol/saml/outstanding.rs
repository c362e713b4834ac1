//! The requests that a browser has been sent off with. Each has a cookie, which ties its answer to that browser.

use actix_web::http::header::HeaderMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Sealer;
use crate::base::clock::Period;
use crate::base::http::cookies::{self, Reach};
use crate::db::{Error, Result};

const PREFIX: &str = "request";
const TIME_TO_SIGN_IN: Period = Period::from_secs(3600);

/// Browsers drop a cookie of more than 4096 bytes without a word.
const LARGEST: usize = 3900;
/// Of all such cookies together, so that a browser's requests do not outgrow what proxies take.
const ROOM: usize = 4000;

pub(crate) struct Outstanding<'a> {
    pub(crate) sealer: Sealer,
    pub(crate) headers: &'a HeaderMap,
}

impl Outstanding<'_> {
    /// The `Set-Cookie` values that remember `state`, and forget the oldest requests if there is no room.
    pub(crate) fn remember(&self, request_id: &str, state: &impl Serialize) -> Result<Vec<String>> {
        let sealed = self.sealer.seal(request_id, state, TIME_TO_SIGN_IN)?;
        if sealed.len() > LARGEST {
            return Err(Error::Invalid(
                "the address or state to come back to is too long to be kept in a cookie".into(),
            ));
        }
        let mut changes =
            vec![cookies::set(&[PREFIX, request_id].concat(), &sealed, Reach::CrossSite, Some(TIME_TO_SIGN_IN))];
        let is_ours = |name: &str| {
            name.strip_prefix(PREFIX).is_some_and(|id| id.bytes().all(|byte| byte == b'_' || byte.is_ascii_hexdigit()))
        };
        let earlier: Vec<_> = cookies::own(self.headers).filter(|(name, _)| is_ours(name)).collect();
        let mut used = sealed.len();
        for (name, value) in earlier.into_iter().rev() {
            used += name.len() + value.len();
            if used > ROOM {
                changes.push(cookies::clear(name));
            }
        }
        Ok(changes)
    }

    /// The state of a request, and the `Set-Cookie` value that forgets it.
    pub(crate) fn take<T: DeserializeOwned>(&self, request_id: &str) -> Option<(T, String)> {
        let name = [PREFIX, request_id].concat();
        Some((self.sealer.open(request_id, cookies::find(self.headers, &name)?)?, cookies::clear(&name)))
    }
}
