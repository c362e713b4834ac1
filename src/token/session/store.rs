//! The rows of sign-ins.

use diesel::prelude::*;

use super::{Participant, Session};
use crate::clock::Timestamp;
use crate::db::tables::{logouts, sign_ins};
use crate::db::{Change, Connection, Result};
use crate::identity::Writer;
use crate::token::revocations::Revocations;
use crate::token::seal::Handle;

/// Past this, the one that was used longest ago ends.
const MOST_PER_ACCOUNT: usize = 100;

impl Session {
    /// An account's sign-ins, the last used first. Some may no longer count.
    pub(crate) fn of_account(conn: &mut Connection, account_id: &str) -> Result<Vec<Self>> {
        let own = sign_ins::table.filter(sign_ins::account_id.eq(account_id)).order(sign_ins::used_at.desc());
        own.select(COLUMNS).load(conn)?.into_iter().map(read).collect()
    }

    pub(super) fn with_secret(conn: &mut Connection, realm: &str, digest: &str) -> Result<Option<Self>> {
        let row = sign_ins::table.filter(sign_ins::secret_digest.eq(digest)).filter(sign_ins::realm.eq(realm));
        row.select(COLUMNS).first(conn).optional()?.map(read).transpose()
    }

    pub(super) fn store(
        mut self,
        store: &mut Writer,
        realm: &str,
        digest: &str,
        earlier: Option<&str>,
    ) -> Result<Self> {
        let old = earlier.map(|earlier| Self::with_secret(store.conn, realm, earlier)).transpose()?.flatten();
        let continued = old.as_ref().filter(|old| old.account_id == self.account_id && !old.has_ended);
        if let Some(old) = continued {
            (self.id, self.revocable_until) = (old.id, old.revocable_until);
        }
        self.revocable_until = self.revocable_until.max(self.ends_at);
        let id = hex::encode(self.id);
        let columns = (
            sign_ins::secret_digest.eq(digest),
            sign_ins::used_at.eq(self.used_at.micros()),
            sign_ins::ends_at.eq(self.revocable_until.micros()),
            sign_ins::document.eq(serde_json::to_string(&self)?),
        );
        if continued.is_some() {
            diesel::update(sign_ins::table.find(&id)).set(columns).execute(store.conn)?;
            earlier.into_iter().for_each(|earlier| store.notify(Change::SignIn(earlier.into())));
            return Ok(self);
        }
        let inherited = old.map_or(Ok(Vec::new()), |old| Self::take(store, realm, &old.id))?;
        let mut oldest = Self::of_account(store.conn, &self.account_id)?.into_iter().skip(MOST_PER_ACCOUNT - 1);
        oldest.try_for_each(|ended| Self::take(store, realm, &ended.id).map(drop))?;
        let fixed = (sign_ins::id.eq(&id), sign_ins::realm.eq(realm), sign_ins::account_id.eq(&self.account_id));
        diesel::insert_into(sign_ins::table).values((fixed, columns)).execute(store.conn)?;
        Participant::inherit(store.conn, &id, &inherited).map(|()| self)
    }

    /// Ends a sign-in and revokes its tokens. The row stays, for its browser to fetch the participants.
    pub(in crate::token) fn end(store: &mut Writer, realm: &str, id: &Handle) -> Result<Option<Self>> {
        let key = hex::encode(id);
        let row = sign_ins::table.find(&key).filter(sign_ins::realm.eq(realm));
        let Some(session) = row.select(COLUMNS).first(store.conn).optional()?.map(read).transpose()? else {
            return Ok(None);
        };
        let session = Self { has_ended: true, ..session };
        if Revocations::store(store, id, session.revocable_until)? {
            diesel::update(row).set(sign_ins::document.eq(serde_json::to_string(&session)?)).execute(store.conn)?;
            // Not by the account's name: that would need its directory, which may be down.
            store.audit(realm, "sign-out", &session.account_id, &format!("sign-in {key}"))?;
        }
        Ok(Some(session))
    }

    /// Ends a sign-in if that has not been done, deletes it, and returns its participants.
    pub(super) fn take(store: &mut Writer, realm: &str, id: &Handle) -> Result<Vec<Participant>> {
        if Self::end(store, realm, id)?.is_none() {
            return Ok(Vec::new());
        }
        let key = hex::encode(id);
        // Changing a unique column locks the row against new participants, which do not take turns with us.
        diesel::update(sign_ins::table.find(&key)).set(sign_ins::secret_digest.eq(&key)).execute(store.conn)?;
        let participants = Participant::of(store.conn, &key)?;
        diesel::delete(sign_ins::table.find(&key)).execute(store.conn)?;
        Ok(participants)
    }
}

const COLUMNS: (sign_ins::document, sign_ins::used_at) = (sign_ins::document, sign_ins::used_at);

fn read((document, used_at): (String, i64)) -> Result<Session> {
    Ok(Session { used_at: Timestamp::from_micros(used_at), ..serde_json::from_str(&document)? })
}

pub(super) fn note_use(conn: &mut Connection, id: &Handle, now: Timestamp) -> Result<()> {
    diesel::update(sign_ins::table.find(hex::encode(id))).set(sign_ins::used_at.eq(now.micros())).execute(conn)?;
    Ok(())
}

pub(super) fn purge(conn: &mut Connection, before: Timestamp) -> Result<()> {
    diesel::delete(sign_ins::table.filter(sign_ins::ends_at.lt(before.micros()))).execute(conn)?;
    diesel::delete(logouts::table.filter(logouts::keep_until.lt(before.micros()))).execute(conn)?;
    Ok(())
}
