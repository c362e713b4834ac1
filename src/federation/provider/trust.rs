//! What rests on a provider's word, and ends when the realm stops taking it.

use diesel::prelude::*;

use super::{Link, Provider};
use crate::base::clock::Timestamp;
use crate::db::{Connection, Error, Result};
use crate::federation::{MetadataSource, Registration};
use crate::identity::Writer;
use crate::keys::sha256;
use crate::node::UserWrite;
use crate::session::Session;

impl Provider {
    /// Names one of its certificates, whom a signature with it speaks of, and whether that may be by SHA-1.
    pub(crate) fn trust_mark(&self, certificate: &str) -> String {
        self.mark(certificate, self.insecure_allow_sha1)
    }

    fn mark(&self, certificate: &str, allows_sha1: bool) -> String {
        let weakness = if allows_sha1 { "sha1 " } else { "" };
        let trust = format!("{weakness}{:?} {:?} {certificate}", self.id, self.subject_attribute);
        hex::encode(sha256(trust.as_bytes()).get(..16).unwrap_or_default())
    }

    /// Refuses to start a session that its provider would not vouch for as that is stored. This node may not yet have
    /// heard of a change that has just ended the provider's sessions.
    pub(crate) fn check_still_vouches(write: &mut UserWrite, realm: &str, session: &Session) -> Result<()> {
        let Some((name, _)) = &session.provider else { return Ok(()) };
        // So a change to the provider comes before this, or finds the session.
        lock(write.conn, "pg_advisory_xact_lock_shared", realm, name)?;
        match <Self as Registration>::find(write.conn, realm, name)? {
            Some(provider) if provider.vouches_for(session, write.now) => Ok(()),
            _ => Err(Error::Stale("the provider".into())),
        }
    }

    /// Whether it could start this session as it is set up now.
    fn vouches_for(&self, session: &Session, now: Timestamp) -> bool {
        let (Some((name, context)), Some(mark)) = (&session.provider, &session.trust_mark) else { return false };
        let has_mark = |pem: &String| self.trust_mark(pem) == *mark || self.mark(pem, false) == *mark;
        *name == self.name
            && (self.authn_context.is_none() || self.authn_context == *context)
            && self.certificates.iter().any(has_mark)
            && !MetadataSource::has_expired(self.metadata.as_ref(), now)
    }

    pub(super) fn end_what_only_old_vouched_for(&self, store: &mut Writer, realm: &str, old: &Self) -> Result<()> {
        // The names in its links would now mean other people.
        if self.id != old.id || self.subject_attribute != old.subject_attribute {
            return old.forget_people(store, realm);
        }
        let now = store.now;
        let trusts_less = old.certificates.iter().any(|certificate| !self.certificates.contains(certificate))
            || (old.insecure_allow_sha1 && !self.insecure_allow_sha1)
            || (self.authn_context.is_some() && self.authn_context != old.authn_context)
            || MetadataSource::has_expired(self.metadata.as_ref(), now);
        if trusts_less {
            self.end_sessions(store, realm, |session| !self.vouches_for(session, now))?;
        }
        // No later sign-in would take a role whose mapping has gone. One that is still mapped comes back at the next.
        let is_kept = |its: &String, ours: &String| {
            self.role_attribute == old.role_attribute && self.roles.get(its) == Some(ours)
        };
        let unmapped: Vec<&String> =
            old.roles.iter().filter(|(its, ours)| !is_kept(its, ours)).map(|(_, ours)| ours).collect();
        self.take_roles_from_all(store, realm, &unmapped)
    }

    pub(super) fn forget_people(&self, store: &mut Writer, realm: &str) -> Result<()> {
        self.end_sessions(store, realm, |_| true)?;
        self.take_roles_from_all(store, realm, &Vec::from_iter(self.roles.values()))?;
        Link::remove_all(store.conn, realm, &self.name)
    }

    fn end_sessions(&self, store: &mut Writer, realm: &str, is_meant: impl Fn(&Session) -> bool) -> Result<()> {
        // Waits for the sign-ins that have read the provider as it was, and holds back those that have not.
        lock(store.conn, "pg_advisory_xact_lock", realm, &self.name)?;
        for session in Session::through(store.conn, realm, &self.name)?.into_iter().filter(is_meant) {
            session.end_regardless_of_limits(store, realm)?;
        }
        Ok(())
    }

    fn take_roles_from_all(&self, store: &mut Writer, realm: &str, roles: &[&String]) -> Result<()> {
        if roles.is_empty() {
            return Ok(());
        }
        let links = Link::all(store.conn, realm, &self.name)?;
        links.iter().try_for_each(|link| take_roles(store, &link.account_id, roles))
    }
}

/// Until the commit. A lock on the provider's row would let a stream of sign-ins overtake its removal.
fn lock(conn: &mut Connection, function: &str, realm: &str, provider: &str) -> Result<()> {
    if let Connection::Postgres(conn) = conn {
        let query = diesel::sql_query(format!("SELECT {function}(7061697, hashtext($1))"));
        query.bind::<diesel::sql_types::Text, _>(format!("{realm}/{provider}")).execute(conn)?;
    }
    Ok(())
}

pub(super) fn take_roles(store: &mut Writer, account_id: &str, roles: &[&String]) -> Result<()> {
    let Some(account) = store.identity(account_id)? else { return Ok(()) };
    roles.iter().try_for_each(|role| store.withdraw_followed_role(&account, role))
}
