//! A person's change of their own password.
//!
//! It is made in their name where the server allows that. A password policy takes a change by the service account for
//! an administrator's reset: it skips the history, and demands another change at the next sign-in.

use std::time::Duration;

use ldap3::exop::PasswordModify;
use ldap3::{Ldap as Connection, LdapError, LdapResult, Mod};
use zeroize::Zeroizing;

use super::bind::{Objection, bind, objection, policy_request};

const INSUFFICIENT_ACCESS: u32 = 50;

#[derive(Clone)]
pub(super) struct OwnPassword {
    pub(super) old: Zeroizing<String>,
    pub(super) new: Zeroizing<String>,
    /// Why the service account may not make the change for a person who cannot bind any more.
    pub(super) obstacle: Option<String>,
}

impl OwnPassword {
    /// None if it is left to the service account: the old password has expired, or people may not write their own.
    pub(super) async fn change_as_owner(
        &self,
        connection: &mut Connection,
        dn: &str,
        timeout: Duration,
    ) -> Result<Option<LdapResult>, LdapError> {
        let bound = bind(connection, dn, &self.old, timeout).await?;
        if bound.rc != 0 {
            let has_expired = objection(&bound) == Some(Objection::MustChange);
            if !has_expired {
                return Ok(Some(bound));
            }
            return Ok(self.obstacle.clone().map(|text| LdapResult { rc: INSUFFICIENT_ACCESS, text, ..bound }));
        }
        let change = PasswordModify { user_id: Some(dn), old_pass: Some(&self.old), new_pass: Some(&self.new) };
        let result = connection.with_timeout(timeout).with_controls(policy_request()).extended(change).await?.1;
        let lacks_only_access = result.rc == INSUFFICIENT_ACCESS && objection(&result) != Some(Objection::Other);
        Ok(Some(result).filter(|_| !lacks_only_access))
    }
}

/// After a reset, 389 DS demands another change until the owner has made one. So they set the same password again.
pub(super) async fn adopt(
    connection: &mut Connection,
    dn: &str,
    password: &str,
    timeout: Duration,
) -> Result<LdapResult, LdapError> {
    let bound = bind(connection, dn, password, timeout).await?;
    if bound.rc != 0 || objection(&bound) != Some(Objection::MustChange) {
        return Ok(bound);
    }
    let change = PasswordModify { user_id: Some(dn), old_pass: Some(password), new_pass: Some(password) };
    Ok(connection.with_timeout(timeout).extended(change).await?.1)
}

/// Takes back the demand for another change. A server without that attribute refuses, which does no harm.
pub(super) fn not_reset() -> Vec<Mod<Vec<u8>>> {
    vec![Mod::Replace(b"pwdReset".to_vec(), [].into())]
}
