//! Checking a password at a directory that belongs to no realm, as apiman's Basic policy does.

use std::sync::Arc;
use std::time::Duration;

use ldap3::{Ldap, LdapError, Scope, dn_escape, ldap_escape};
use zeroize::Zeroizing;

use super::bind::{bind, objection};
use super::search::to_records;
use super::servers::{Servers, Use, answered};
use super::wire::ReplyLimit;
use super::{Dn, Record, state};
use crate::base::clock::Timestamp;
use crate::base::config::{Reach, Settings};
use crate::db::Result;
use crate::identity::check_name;
use crate::identity::directory::{LONGEST_TEXT, Trace, can_be_password};

const USERNAME: &str = "${username}";
const MOST_GROUPS: usize = 1000;

/// How a user's entry and roles are found. Patterns hold `${username}`.
pub(crate) struct LoginSteps {
    /// The DN of the user or, where there is one, of the service account.
    pub(crate) dn_pattern: Option<String>,
    /// The name and password with which the search is made. Without them the user binds first, and makes it.
    pub(crate) service: Option<(String, Zeroizing<String>)>,
    /// It must find the user, and nobody else.
    pub(crate) search: Option<UserSearch>,
    /// The attribute that lists a user's groups, and the one that names a group.
    pub(crate) roles: Option<(String, String)>,
    pub(crate) ignores_shadow: bool,
}

pub(crate) struct UserSearch {
    pub(crate) base_dn: String,
    /// Without the name in it, it is a condition on the entry as which the user has bound.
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
        servers.reply_limit = ReplyLimit(settings.limits.message_size, "limits.message_size");
        if is_managed {
            servers.reach = servers.urls.iter().map(|url| (url.clone(), Reach::of(url, settings))).collect();
        }
        Ok(Self { servers: servers.into(), steps: steps.into() })
    }

    /// The user's roles, or None if the name or the password is wrong, or may not be used now. It blocks.
    pub(crate) fn check(&self, user: &str, password: &str, now: Timestamp) -> Result<Option<Vec<String>>> {
        if check_name("name", user).is_err() || !can_be_password(password) {
            return Ok(None);
        }
        let steps = self.steps.clone();
        let timeout = self.servers.timeout;
        let login = Arc::new((user.to_owned(), Zeroizing::new(password.to_owned())));
        self.servers.run(Use::Binding, move |connection| {
            let steps = steps.clone();
            let login = login.clone();
            async move {
                let (user, password) = &*login;
                tokio::time::timeout(3 * timeout, steps.run(connection, user, password, now, timeout)).await?
            }
        })
    }
}

impl LoginSteps {
    async fn run(
        &self,
        mut ldap: Ldap,
        user: &str,
        password: &str,
        now: Timestamp,
        timeout: Duration,
    ) -> Result<Option<Vec<String>>, LdapError> {
        let as_service = self.service.as_ref().zip(self.search.as_ref());
        let mut entry = None;
        if let Some((service, search)) = as_service {
            let Some(found) = self.find_as(service, search, &mut ldap, user).await? else { return Ok(None) };
            entry = Some(found);
        }
        let dn = entry.as_ref().map_or_else(|| self.dn_of(user), |entry| entry.dn.clone());
        if !binds(&mut ldap, &dn, password, timeout).await? {
            return Ok(None);
        }
        let is_admitted = match as_service {
            None => self.admits(self.read_own(&mut ldap, &dn, user).await?, now),
            Some(_) if self.admits(entry, now) => true,
            // The bind may have cleared a lockout that had run out. The user may not be able to read the marks.
            Some((service, search)) => {
                let again = self.find_as(service, search, &mut ldap, user).await?.filter(|found| found.dn == dn);
                self.admits(again, now) && binds(&mut ldap, &dn, password, timeout).await?
            }
        };
        if !is_admitted {
            return Ok(None);
        }
        let Some((membership, name)) = &self.roles else { return Ok(Some(Vec::new())) };
        let mut roles = Vec::new();
        for group in read(&mut ldap, &dn, &[membership]).await?.texts(membership).take(MOST_GROUPS) {
            let group = read(&mut ldap, group, &[name]).await?;
            let role = group.bytes(name).filter(|role| role.len() <= LONGEST_TEXT);
            roles.extend(role.map(|role| String::from_utf8(role.into()).unwrap_or_else(|_| hex::encode(role))));
        }
        Ok(Some(roles))
    }

    async fn find_as(
        &self,
        (name, password): &(String, Zeroizing<String>),
        search: &UserSearch,
        ldap: &mut Ldap,
        user: &str,
    ) -> Result<Option<Record>, LdapError> {
        ldap.simple_bind(&self.service_dn(name), password).await?.success()?;
        search.find(ldap, user).await
    }

    /// The entry as which the user has bound, unless the search rules it out.
    async fn read_own(&self, ldap: &mut Ldap, dn: &str, user: &str) -> Result<Option<Record>, LdapError> {
        match &self.search {
            None => read(ldap, dn, &state::ATTRIBUTES).await.map(Some),
            Some(search) if !search.filter.contains(USERNAME) => search.test(ldap, dn, user).await,
            Some(search) => {
                // Active Directory also binds by a name that is no DN.
                let is_own = |found: &Record| Dn::parse(dn).is_none_or(|dn| Some(dn) == Dn::parse(&found.dn));
                Ok(search.find(ldap, user).await?.filter(is_own))
            }
        }
    }

    fn admits(&self, entry: Option<Record>, now: Timestamp) -> bool {
        let Some(mut entry) = entry else { return false };
        if self.ignores_shadow {
            entry.ignore_shadow();
        }
        entry.admits_password(now)
    }

    fn dn_of(&self, name: &str) -> String {
        self.dn_pattern.as_deref().unwrap_or(USERNAME).replace(USERNAME, &dn_escape(name))
    }

    /// A name that is whole already, such as a DN, is not put into the pattern.
    fn service_dn(&self, name: &str) -> String {
        let is_whole = self
            .dn_pattern
            .as_deref()
            .is_none_or(|pattern| pattern == USERNAME || (pattern.contains(USERNAME) && Dn::parse(name).is_some()));
        if is_whole { name.into() } else { self.dn_of(name) }
    }
}

impl UserSearch {
    async fn find(&self, ldap: &mut Ldap, user: &str) -> Result<Option<Record>, LdapError> {
        only(ldap, &self.base(user), Scope::Subtree, &self.filter.replace(USERNAME, &ldap_escape(user))).await
    }

    /// The entry at `dn`, if it lies below the base and matches.
    async fn test(&self, ldap: &mut Ldap, dn: &str, user: &str) -> Result<Option<Record>, LdapError> {
        let is_within = Dn::parse(dn).zip(Dn::parse(&self.base(user))).is_some_and(|(dn, base)| dn.is_within(&base));
        if is_within || self.base_dn.is_empty() { only(ldap, dn, Scope::Base, &self.filter).await } else { Ok(None) }
    }

    fn base(&self, user: &str) -> String {
        self.base_dn.replace(USERNAME, &dn_escape(user))
    }
}

async fn binds(ldap: &mut Ldap, dn: &str, password: &str, timeout: Duration) -> Result<bool, LdapError> {
    bind(ldap, dn, password, timeout).await.map(|result| result.rc == 0 && objection(&result).is_none())
}

/// None unless exactly one entry matches.
async fn only(ldap: &mut Ldap, base: &str, scope: Scope, filter: &str) -> Result<Option<Record>, LdapError> {
    let found = ldap.search(base, scope, filter, state::ATTRIBUTES).await?;
    let is_whole = answered(found.1)?.rc == 0;
    let mut records = to_records(found.0);
    Ok(records.pop().filter(|_| is_whole && records.is_empty()))
}

/// An entry that is gone, or hidden, has no values.
async fn read(ldap: &mut Ldap, dn: &str, attributes: &[&str]) -> Result<Record, LdapError> {
    let found = ldap.search(dn, Scope::Base, "(objectClass=*)", attributes).await?;
    answered(found.1).map(|_| to_records(found.0).pop().unwrap_or_default())
}
