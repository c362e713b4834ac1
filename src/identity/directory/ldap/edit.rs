//! Single writes to a directory, and the journal that makes several of them part of one transaction.
//!
//! LDAP cannot roll back. So a write that can be reversed is made at once, and reversed if the transaction fails.
//! One that cannot, which is a deletion or a new password, waits until all else has succeeded.

use std::collections::HashSet;
use std::sync::Arc;

use ldap3::exop::PasswordModify;
use ldap3::{LdapError, LdapResult, Mod};
use zeroize::Zeroizing;

use super::active_directory::unicode_password;
use super::own_password::{OwnPassword, adopt, not_reset};
use super::servers::{Servers, Use, describe};
use crate::db::{Error, Result};

pub(super) type Values = HashSet<Vec<u8>>;

#[derive(Clone)]
pub(super) enum Edit {
    Add(Vec<(Vec<u8>, Values)>),
    Modify(Vec<Mod<Vec<u8>>>),
    /// The new RDN.
    Rename(String),
    Delete,
    PasswordModify(Zeroizing<String>),
    OwnPassword(OwnPassword),
    /// Makes a password that the service account has set its owner's own, if the server allows that.
    Adopt(Zeroizing<String>),
    UnicodePassword(Zeroizing<String>),
    /// It follows a new password, which stands even if this is refused.
    IfAllowed(Vec<Mod<Vec<u8>>>),
}

type JournalEntry = (Arc<Servers>, String, Edit);

#[derive(Default)]
pub(in crate::identity) struct Journal {
    reversals: Vec<JournalEntry>,
    waiting: Vec<JournalEntry>,
}

impl Journal {
    /// Makes an edit, and returns its result code: zero, or one of `tolerated`, with which nothing was changed.
    /// `reversal` is the DN and the edit that undo it.
    pub(super) fn apply(
        &mut self,
        servers: &Arc<Servers>,
        dn: &str,
        edit: Edit,
        reversal: (&str, Edit),
        tolerated: &[u32],
    ) -> Result<u32> {
        let code = edit.send(servers, dn, tolerated)?;
        self.reversals.extend((code == 0).then(|| (servers.clone(), reversal.0.to_owned(), reversal.1)));
        Ok(code)
    }

    pub(super) fn postpone(&mut self, servers: &Arc<Servers>, dn: &str, edit: Edit) {
        self.waiting.push((servers.clone(), dn.to_owned(), edit));
    }

    /// Makes the edits that cannot be reversed. It is the last step before the commit.
    pub(in crate::identity) fn finish(&mut self) -> Result<()> {
        self.waiting.drain(..).try_for_each(|(servers, dn, edit)| edit.send(&servers, &dn, &[]).map(drop))
    }

    pub(in crate::identity) fn reverse(self) {
        for (servers, dn, edit) in self.reversals.into_iter().rev() {
            if let Err(error) = edit.send(&servers, &dn, &[]) {
                tracing::error!(
                    "a change that failed has left its mark on {}: {error}",
                    crate::base::text::printable(&dn)
                );
            }
        }
    }
}

impl Edit {
    fn send(self, servers: &Arc<Servers>, dn: &str, tolerated: &[u32]) -> Result<u32> {
        let is_optional = matches!(self, Self::IfAllowed(_) | Self::Adopt(_));
        let result = self.clone().run(servers, dn)?;
        let Some(result) = result else { return self.send_as_reset(servers, dn) };
        let refusal = format!("the directory {} refuses to change {dn}: {}", servers.name, describe(&result));
        match result.rc {
            code if code == 0 || is_optional || tolerated.contains(&code) => Ok(code),
            68 => Err(Error::Conflict(refusal)),
            13 => Err(Error::Invalid(format!("{refusal}; use ldaps:// or --start-tls"))),
            // Constraints, syntax, schema and rights: asking again would not help.
            16..=21 | 32 | 34 | 49 | 50 | 53 | 64..=67 | 69 => Err(Error::Invalid(refusal)),
            _ => Err(Error::Unavailable(refusal)),
        }
    }

    /// Has the service account make a change that its owner could not.
    fn send_as_reset(self, servers: &Arc<Servers>, dn: &str) -> Result<u32> {
        let Self::OwnPassword(OwnPassword { new, .. }) = self else { return Ok(0) };
        Self::PasswordModify(new.clone()).send(servers, dn, &[])?;
        Self::IfAllowed(not_reset()).send(servers, dn, &[])?;
        Self::Adopt(new).send(servers, dn, &[])
    }

    fn run(self, servers: &Arc<Servers>, dn: &str) -> Result<Option<LdapResult>> {
        let target = dn.to_owned();
        let timeout = servers.timeout;
        servers.run(Use::Writing, move |connection| self.clone().perform(connection, target.clone(), timeout))
    }

    /// None if a person's own change is left to the service account.
    async fn perform(
        self,
        mut connection: ldap3::Ldap,
        dn: String,
        timeout: std::time::Duration,
    ) -> Result<Option<LdapResult>, LdapError> {
        let connection = connection.with_timeout(timeout);
        let result = match self {
            Self::Add(attributes) => connection.add(&dn, attributes).await?,
            Self::Modify(changes) | Self::IfAllowed(changes) => connection.modify(&dn, changes).await?,
            Self::Rename(rdn) => connection.modifydn(&dn, &rdn, true, None).await?,
            Self::Delete => connection.delete(&dn).await?,
            Self::PasswordModify(password) => {
                let change = PasswordModify { user_id: Some(&dn), old_pass: None, new_pass: Some(&password) };
                connection.extended(change).await?.1
            }
            Self::OwnPassword(own) => return own.change_as_owner(connection, &dn, timeout).await,
            Self::Adopt(password) => adopt(connection, &dn, &password, timeout).await?,
            Self::UnicodePassword(password) => {
                let change = Mod::Replace(b"unicodePwd".to_vec(), [unicode_password(&password)].into());
                connection.modify(&dn, vec![change]).await?
            }
        };
        Ok(Some(result))
    }
}
