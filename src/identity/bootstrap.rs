//! What a new installation starts with.

use diesel::prelude::*;

use super::{ACCOUNT, Credential, Identity, IdentityManager, Partition, Permission, Rights};
use crate::base::config::DEFAULT_REALM;
use crate::db::tables::provider_links;
use crate::db::{self, Result};

/// The login name of the first administrator.
pub(crate) const ADMIN: &str = "admin";

const ADMIN_STEP: &str = "admin";

pub(super) fn ensure_default_realm(manager: &IdentityManager) -> Result<()> {
    if manager.read(|store| store.find_partition(DEFAULT_REALM))?.is_some() {
        return Ok(());
    }
    manager.write("palisade", |store| match store.find_partition(DEFAULT_REALM)? {
        Some(_) => Ok(()),
        None => store.create_partition(Partition::realm(DEFAULT_REALM)).map(drop),
    })
}

impl IdentityManager {
    /// Makes the account `admin`, at the first call in the life of a database. Returns whether it did.
    ///
    /// An account that already has the name is left alone: a name gives no rights.
    pub(crate) fn ensure_admin(&self, password: &str) -> Result<bool> {
        self.once(ADMIN_STEP, |store| {
            // The way back in must not depend on a directory.
            store.seen.ignore(DEFAULT_REALM);
            if store.find(DEFAULT_REALM, ACCOUNT, ADMIN)?.is_some() {
                tracing::warn!("an account named admin exists, so none was made; see palisade permission grant --help");
                return Ok(false);
            }
            let admin = store.create(DEFAULT_REALM, Identity::user(ADMIN))?;
            store.set_credential(&admin.id, &Credential::password(password))?;
            let (resource, operation) = Rights::over_server();
            store.permit(DEFAULT_REALM, Permission::new(&admin, resource, operation))?;
            Ok(true)
        })
    }

    /// Makes `admin` an administrator who can sign in with `password`, whatever has become of the account.
    pub(crate) fn reset_admin(&self, actor: &str, password: &str) -> Result<()> {
        self.write(actor, |store| {
            store.seen.ignore(DEFAULT_REALM);
            let realm = Partition::clone(&*store.realm(DEFAULT_REALM)?);
            store.update_partition(Partition { enabled: true, expires_at: None, ..realm })?;
            let admin = match store.find(DEFAULT_REALM, ACCOUNT, ADMIN)? {
                Some(old) => store.update(Identity { enabled: true, expires_at: None, ..old })?,
                None => store.create(DEFAULT_REALM, Identity::user(ADMIN))?,
            };
            // Removing a device also removes its recovery codes, so the list is read anew.
            while let Some(old) = store.credentials(&admin.id)?.into_iter().next() {
                store.remove_credential(&admin.id, &old.id)?;
            }
            let links = provider_links::table.filter(provider_links::account_id.eq(&admin.id));
            diesel::delete(links).execute(store.conn)?;
            store.set_credential(&admin.id, &Credential::password(password))?;
            let (resource, operation) = Rights::over_server();
            store.permit(DEFAULT_REALM, Permission::new(&admin, resource, operation))?;
            store.forgive_failed_sign_ins(DEFAULT_REALM, ADMIN)?;
            store.end_tokens(&admin.id)
        })
    }

    /// Runs a set-up step unless this database has had it, in which case the result is false.
    pub(crate) fn once(&self, step: &str, work: impl FnOnce(&mut super::Writer) -> Result<bool>) -> Result<bool> {
        let mark = mark_of(step);
        if self.read(|store| db::meta(store.conn, &mark))?.is_some() {
            return Ok(false);
        }
        self.write("palisade", |store| {
            if db::meta(store.conn, &mark)?.is_some() {
                return Ok(false);
            }
            db::set_meta(store.conn, &mark, "")?;
            work(store)
        })
    }
}

impl super::Reader<'_> {
    /// Whether the server has yet to start for the first time, and make its administrator.
    pub(crate) fn awaits_admin(&mut self) -> Result<bool> {
        Ok(db::meta(self.conn, &mark_of(ADMIN_STEP))?.is_none())
    }
}

fn mark_of(step: &str) -> String {
    format!("done: {step}")
}
