//! The Basic policy's LDAP source.

use serde::Deserialize;
use utoipa::ToSchema;

use super::Setup;
use crate::identity::{self, Dn, LdapLogin, LoginSteps};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct LdapIdentity {
    url: String,
    /// Where a user's entry is, with ${username} in it. With a service account, where its entry is.
    dn_pattern: Option<String>,
    /// Who makes the search. If it is left out: the service account, where there are credentials and a search.
    bind_as: Option<BindAs>,
    credentials: Option<ServiceAccount>,
    user_search: Option<UserSearch>,
    #[serde(default)]
    extract_roles: bool,
    /// The attribute of a user that lists their groups.
    membership_attribute: Option<String>,
    /// The attribute of a group that is the role's name.
    rolename_attribute: Option<String>,
    /// Passes over shadowExpire, shadowMax and their like, which the directory itself does not enforce.
    #[serde(default)]
    insecure_ignore_shadow: bool,
}

#[derive(Deserialize, ToSchema)]
enum BindAs {
    UserAccount,
    ServiceAccount,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ServiceAccount {
    #[serde(default)]
    username: String,
    #[schema(format = Password)]
    #[serde(default)]
    password: String,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct UserSearch {
    #[serde(default)]
    base_dn: String,
    /// A filter, with ${username} in it. Where the user makes the search, one without is a condition on their entry.
    #[serde(default)]
    expression: String,
}

impl LdapIdentity {
    pub(super) fn build(self, setup: &mut Setup) -> Result<LdapLogin, String> {
        let account = self.credentials.unwrap_or_default();
        let search = self.user_search.unwrap_or_default();
        // apiman's forms leave these behind with empty fields.
        let has_search = !search.expression.trim().is_empty();
        let has_service = match self.bind_as {
            Some(BindAs::ServiceAccount) => true,
            Some(BindAs::UserAccount) => false,
            None => has_name(&search.expression) && !account.username.is_empty(),
        };
        if !has_service && !self.dn_pattern.as_deref().is_some_and(has_name) {
            return Err("dnPattern: it must hold ${username}".into());
        }
        if has_service && (account.username.is_empty() || account.password.is_empty()) {
            return Err("credentials: a service account needs a username and a password".into());
        }
        let service = has_service.then(|| (account.username, account.password.into()));
        let knows_entry = !has_service && self.dn_pattern.as_deref().and_then(Dn::parse).is_some();
        let search = if has_service || has_search { Some(search.build(knows_entry)?) } else { None };
        let roles = self.extract_roles.then(|| self.membership_attribute.zip(self.rolename_attribute));
        let roles = roles
            .map(|roles| roles.ok_or("extractRoles: it needs membershipAttribute and rolenameAttribute"))
            .transpose()?;
        let authorities = setup.settings.gateway_ca_file().map(std::fs::read_to_string).transpose();
        let authorities = authorities.map_err(|error| format!("url: gateway.ca_file cannot be read: {error}"))?;
        let steps = LoginSteps {
            dn_pattern: self.dn_pattern,
            service,
            search,
            roles,
            ignores_shadow: self.insecure_ignore_shadow,
        };
        let login = LdapLogin::new(&self.url, authorities, (setup.settings, setup.refers.is_managed), steps);
        setup.refers.addresses.extend(self.url.split_whitespace().map(Into::into));
        login.map_err(|error| format!("url: {error}"))
    }
}

impl UserSearch {
    /// `knows_entry` says that the user's DN is known without the search.
    fn build(self, knows_entry: bool) -> Result<identity::UserSearch, String> {
        let Self { base_dn, expression } = self;
        let filter = if expression.starts_with('(') { expression } else { format!("({expression})") };
        if !(knows_entry || has_name(&filter)) || ldap3::parse_filter(&filter).is_err() {
            return Err("userSearch.expression: it must be an LDAP filter that holds ${username}".into());
        }
        Ok(identity::UserSearch { base_dn, filter })
    }
}

fn has_name(pattern: &str) -> bool {
    pattern.contains("${username}")
}
