//! Tokens that another issuer has revoked, of which only the IDs are known.

use std::collections::BTreeSet;

use super::revocations::{NOBODY, Row};
use super::seal::Handle;
use super::{Claims, TokenService};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::db::Result;
use crate::identity::Writer;
use crate::keys::sha256;

impl Writer<'_> {
    /// They are kept for good, since an ID does not say when its token ends.
    pub(crate) fn ban_ids(&mut self, realm: &str, issuer: &str, ids: &BTreeSet<String>) -> Result<()> {
        for id in ids {
            Row { handle: handle(issuer, id), keep_until: Timestamp::from_micros(i64::MAX), owner: NOBODY }
                .ensure(self)?;
        }
        self.audit(realm, "token.cancel", "", &format!("{} IDs that {} had revoked", ids.len(), quoted(issuer)))
    }
}

impl TokenService {
    pub(crate) fn has_banned_id(&self, claims: &Claims) -> bool {
        self.revocations.contains(&handle(&claims.issuer, &claims.id))
    }
}

fn handle(issuer: &str, id: &str) -> Handle {
    sha256(format!("revoked {issuer:?} {id:?}").as_bytes()).first_chunk().copied().unwrap_or_default()
}
