//! The rows of sessions.

use std::collections::HashSet;

use diesel::connection::DefaultLoadingMode;
use diesel::prelude::*;

use super::{Participant, Session, SessionPeer};
use crate::audit::Actor;
use crate::base::clock::Timestamp;
use crate::db::tables::{logouts, sign_ins};
use crate::db::{Change, Connection, Result};
use crate::identity::Writer;
use crate::node::UserWrite;
use crate::revoked::{Handle, Ledger};

/// Past this, the one that was used longest ago ends.
const MOST_PER_ACCOUNT: i64 = 100;

impl Session {
    /// An account's sessions, the last used first. Some may no longer count.
    pub(crate) fn of_account(conn: &mut Connection, account_id: &str) -> Result<Vec<Self>> {
        let own = sign_ins::table.filter(sign_ins::account_id.eq(account_id)).order(sign_ins::used_at.desc());
        own.select(COLUMNS).load(conn)?.into_iter().map(read).collect()
    }

    pub(super) fn with_secret(conn: &mut Connection, realm: &str, digest: &str) -> Result<Option<Self>> {
        let row = sign_ins::table.filter(sign_ins::secret_digest.eq(digest)).filter(sign_ins::realm.eq(realm));
        row.select(COLUMNS).first(conn).optional()?.map(read).transpose()
    }

    /// Locks the row until the commit: against other changes, and against new participants.
    pub(super) fn lock(conn: &mut Connection, realm: &str, id: &Handle) -> Result<Option<Self>> {
        let row = sign_ins::table.find(hex::encode(id)).filter(sign_ins::realm.eq(realm)).select(COLUMNS);
        let found = match conn {
            Connection::Postgres(conn) => row.for_update().first(conn),
            Connection::Sqlite(conn) => row.first(conn),
        };
        found.optional()?.map(read).transpose()
    }

    fn lock_by_secret(conn: &mut Connection, realm: &str, digest: &str) -> Result<Option<Self>> {
        let Connection::Postgres(postgres) = conn else { return Self::with_secret(conn, realm, digest) };
        let row = sign_ins::table.filter(sign_ins::secret_digest.eq(digest)).filter(sign_ins::realm.eq(realm));
        row.select(COLUMNS).for_update().first(postgres).optional()?.map(read).transpose()
    }

    /// Those that must go to make room for one more. Any that another transaction has locked are left to the next sign-in.
    fn lock_surplus(conn: &mut Connection, account_id: &str) -> Result<Vec<Self>> {
        let own = sign_ins::table.filter(sign_ins::account_id.eq(account_id)).order(sign_ins::used_at.desc());
        let ids: Vec<String> = own.select(sign_ins::id).offset(MOST_PER_ACCOUNT - 1).limit(20).load(conn)?;
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let rows = sign_ins::table.filter(sign_ins::id.eq_any(ids)).select(COLUMNS);
        let rows = match conn {
            Connection::Postgres(conn) => rows.for_update().skip_locked().load(conn)?,
            Connection::Sqlite(conn) => rows.load(conn)?,
        };
        rows.into_iter().map(read).collect()
    }

    /// The sessions for which a provider has vouched. It reads all of the realm's, so it is for rare occasions.
    pub(crate) fn through(conn: &mut Connection, realm: &str, provider: &str) -> Result<Vec<Self>> {
        let took_part: HashSet<Handle> =
            Participant::sessions_with(conn, realm, &SessionPeer::Provider(provider.into()))?.into_iter().collect();
        let mut found = Vec::new();
        let rows = sign_ins::table.filter(sign_ins::realm.eq(realm)).select(COLUMNS);
        for row in rows.load_iter::<_, DefaultLoadingMode>(conn)? {
            let session = read(row?)?;
            if took_part.contains(&session.id) || session.provider.as_ref().is_some_and(|(name, _)| name == provider) {
                found.push(session);
            }
        }
        Ok(found)
    }

    pub(super) fn store(
        mut self,
        write: &mut UserWrite,
        ledger: &mut Ledger,
        actor: &Actor,
        realm: &str,
        digest: &str,
        earlier: Option<&str>,
    ) -> Result<Self> {
        let old = match earlier {
            Some(earlier) => Self::lock_by_secret(write.conn, realm, earlier)?,
            None => None,
        };
        // Its tokens must go on ending with the provider's key that it began with.
        let has_same_trust = |old: &&Self| old.trust_mark.is_none() || old.trust_mark == self.trust_mark;
        let continued = old.as_ref().filter(|old| old.account_id == self.account_id && !old.has_ended);
        let continued = continued.filter(has_same_trust);
        if let Some(old) = continued {
            self.id = old.id;
            self.revocable_until = old.revocable_until;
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
            diesel::update(sign_ins::table.find(&id)).set(columns).execute(write.conn)?;
            if let Some(earlier) = earlier {
                write.notify(Change::SignIn(earlier.into()));
            }
            return Ok(self);
        }
        let mut inherited = Vec::new();
        if let Some(old) = old {
            old.audit_end(write, actor, realm)?;
            ledger.cancel(write, &old.revocation())?;
            inherited = Participant::of(write.conn, &hex::encode(old.id))?;
            old.delete(write.conn)?;
        }
        for oldest in Self::lock_surplus(write.conn, &self.account_id)? {
            oldest.audit_end(write, actor, realm)?;
            // Nobody has asked for this, so without room its tokens run out by themselves.
            ledger.replace(write, &oldest.revocation())?;
            oldest.delete(write.conn)?;
        }
        let fixed = (sign_ins::id.eq(&id), sign_ins::realm.eq(realm), sign_ins::account_id.eq(&self.account_id));
        diesel::insert_into(sign_ins::table).values((fixed, columns)).execute(write.conn)?;
        Participant::inherit(write.conn, &id, &inherited)?;
        Ok(self)
    }

    /// Ends it with all its tokens, for a change by an administrator.
    pub(crate) fn end_regardless_of_limits(&self, store: &mut Writer, realm: &str) -> Result<()> {
        // Its browser may have renewed it since it was read, or have lost it to the limit on sessions.
        let locked = Self::lock(store.conn, realm, &self.id)?;
        let session = locked.as_ref().unwrap_or(self);
        if !session.has_ended {
            session.mark_ended(store.conn)?;
            store.audit(realm, SIGN_OUT, &session.account_id, &session.described())?;
        }
        session.revocation().store_regardless_of_limits(store)
    }

    pub(super) fn audit_end(&self, write: &mut UserWrite, actor: &Actor, realm: &str) -> Result<()> {
        if self.has_ended {
            return Ok(());
        }
        // Not by the account's name: that would need its directory, which may be down.
        write.audit(actor, realm, SIGN_OUT, &self.account_id, &self.described())
    }

    /// The caller sees to its `revocation`. The row stays, for its browser to fetch the participants.
    pub(super) fn mark_ended(&self, conn: &mut Connection) -> Result<()> {
        let document = serde_json::to_string(&Self { has_ended: true, ..self.clone() })?;
        let row = sign_ins::table.find(hex::encode(self.id));
        diesel::update(row).set(sign_ins::document.eq(document)).execute(conn)?;
        Ok(())
    }

    /// With its participants.
    pub(super) fn delete(self, conn: &mut Connection) -> Result<()> {
        diesel::delete(sign_ins::table.find(hex::encode(self.id))).execute(conn)?;
        Ok(())
    }

    fn described(&self) -> String {
        format!("sign-in {}", hex::encode(self.id))
    }
}

const SIGN_OUT: &str = "sign-out";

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
