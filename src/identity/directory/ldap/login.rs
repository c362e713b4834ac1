//! Checking a password at a directory that belongs to no realm, as apiman's Basic policy does.

use std::sync::Arc;

use ldap3::{Ldap, LdapError, Scope, dn_escape, ldap_escape};
use zeroize::Zeroizing;

use super::Record;
use super::search::to_records;
use super::servers::{Servers, Use, answered};
use crate::config::{Reach, Settings};
use crate::db::Result;
use crate::identity::directory::Trace;

const USERNAME: &str = "${username}";
const MOST_GROUPS: usize = 1000;

/// How a user's entry and roles are found. Patterns hold `${username}`.
pub(crate) struct LoginSteps {
    pub(crate) dn_pattern: String,
    /// Binds as this account first, and searches for the user.
    pub(crate) service: Option<ServiceSearch>,
    /// The attribute that lists a user's groups, and the one that names a group.
    pub(crate) roles: Option<(String, String)>,
}

pub(crate) struct ServiceSearch {
    pub(crate) user: String,
    pub(crate) password: Zeroizing<String>,
    pub(crate) base_dn: String,
    pub(crate) filter: String,
}

/// The connections are its own, and each use begins with a bind.
pub(crate) struct LdapLogin {
    servers: Arc<Servers>,
    steps: Arc<LoginSteps>,
}

impl LdapLogin {
    /// `is_managed` says that an organization has named the servers.
    pub(crate) fn new(
        url: &str,
        ca_certificates: Option<String>,
        (settings, is_managed): (&Settings, bool),
        steps: LoginSteps,
    ) -> Result<Self> {
        let own = serde_json::json!({
            "preset": "openldap", "url": url, "base_dn": "",
            "ca_certificates": ca_certificates, "insecure_without_tls": settings.gateway.insecure_passwords_without_tls,
        });
        let mut servers = Servers::new("of a Basic policy", &serde_json::from_value(own)?, Trace::default())?;
        if is_managed {
            servers.reach = servers.urls.iter().map(|url| (url.clone(), Reach::of(url, settings))).collect();
        }
        Ok(Self { servers: servers.into(), steps: steps.into() })
    }

    /// The user's roles, or None if the name or the password is wrong. It blocks.
    pub(crate) fn check(&self, user: &str, password: &str) -> Result<Option<Vec<String>>> {
        // With no password, a bind is anonymous and succeeds.
        if user.is_empty() || password.is_empty() {
            return Ok(None);
        }
        let (steps, timeout) = (self.steps.clone(), self.servers.timeout);
        let login = Arc::new((user.to_owned(), Zeroizing::new(password.to_owned())));
        self.servers.run(Use::Binding, move |connection| {
            let (steps, login) = (steps.clone(), login.clone());
            async move { tokio::time::timeout(3 * timeout, steps.run(connection, &login.0, &login.1)).await? }
        })
    }
}

impl LoginSteps {
    async fn run(&self, mut ldap: Ldap, user: &str, password: &str) -> Result<Option<Vec<String>>, LdapError> {
        let dn_of = |user: &str| self.dn_pattern.replace(USERNAME, &dn_escape(user));
        let dn = match &self.service {
            None => dn_of(user),
            Some(service) => {
                ldap.simple_bind(&dn_of(&service.user), &service.password).await?.success()?;
                let base = service.base_dn.replace(USERNAME, &dn_escape(user));
                let filter = service.filter.replace(USERNAME, &ldap_escape(user));
                let found = ldap.search(&base, Scope::Subtree, &filter, ["1.1"]).await?;
                match (answered(found.1)?.rc, to_records(found.0).as_slice()) {
                    (0, [only]) => only.dn.clone(),
                    _ => return Ok(None),
                }
            }
        };
        if answered(ldap.simple_bind(&dn, password).await?)?.rc != 0 {
            return Ok(None);
        }
        let Some((membership, name)) = &self.roles else { return Ok(Some(Vec::new())) };
        let mut roles = Vec::new();
        for group in read(&mut ldap, &dn, membership).await?.texts(membership).take(MOST_GROUPS) {
            let group = read(&mut ldap, group, name).await?;
            roles.extend(
                group.bytes(name).map(|name| String::from_utf8(name.into()).unwrap_or_else(|_| hex::encode(name))),
            );
        }
        Ok(Some(roles))
    }
}

/// An entry that is gone, or hidden, has no values.
async fn read(ldap: &mut Ldap, dn: &str, attribute: &str) -> Result<Record, LdapError> {
    let found = ldap.search(dn, Scope::Base, "(objectClass=*)", [attribute]).await?;
    answered(found.1).map(|_| to_records(found.0).pop().unwrap_or_default())
}
