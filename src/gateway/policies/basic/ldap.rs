//! The Basic policy's LDAP source.

use serde::Deserialize;
use utoipa::ToSchema;

use super::Setup;
use crate::identity::{LdapLogin, LoginSteps, ServiceSearch};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct LdapIdentity {
    url: String,
    /// Where a user's entry is, with ${username} in it. With a service account, where its entry is.
    dn_pattern: Option<String>,
    #[serde(default)]
    bind_as: BindAs,
    credentials: Option<ServiceAccount>,
    user_search: Option<UserSearch>,
    #[serde(default)]
    extract_roles: bool,
    /// The attribute of a user that lists their groups.
    membership_attribute: Option<String>,
    /// The attribute of a group that is the role's name.
    rolename_attribute: Option<String>,
}

#[derive(Default, Deserialize, ToSchema)]
enum BindAs {
    #[default]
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
    /// A filter, with ${username} in it.
    #[serde(default)]
    expression: String,
}

impl LdapIdentity {
    pub(super) fn build(self, setup: &mut Setup) -> Result<LdapLogin, String> {
        let (has_name, dn_pattern) = (|text: &str| text.contains("${username}"), self.dn_pattern);
        let service = match (self.bind_as, self.credentials.unwrap_or_default(), self.user_search.unwrap_or_default()) {
            (BindAs::UserAccount, ..) if dn_pattern.as_deref().is_some_and(has_name) => None,
            (BindAs::UserAccount, ..) => return Err("dnPattern: it must hold ${username}".into()),
            (_, account, _) if account.username.is_empty() || account.password.is_empty() => {
                return Err("credentials: a service account needs a username and a password".into());
            }
            (_, account, UserSearch { base_dn, expression }) => {
                let filter = if expression.starts_with('(') { expression } else { format!("({expression})") };
                if !has_name(&filter) || ldap3::parse_filter(&filter).is_err() {
                    return Err("userSearch.expression: it must be an LDAP filter that holds ${username}".into());
                }
                Some(ServiceSearch { user: account.username, password: account.password.into(), base_dn, filter })
            }
        };
        let roles = self.extract_roles.then(|| self.membership_attribute.zip(self.rolename_attribute));
        let roles = roles
            .map(|roles| roles.ok_or("extractRoles: it needs membershipAttribute and rolenameAttribute"))
            .transpose()?;
        let authorities = setup.settings.gateway_ca_file().map(std::fs::read_to_string).transpose();
        let authorities = authorities.map_err(|error| format!("url: gateway.ca_file cannot be read: {error}"))?;
        let steps = LoginSteps { dn_pattern: dn_pattern.unwrap_or("${username}".into()), service, roles };
        let login = LdapLogin::new(&self.url, authorities, (setup.settings, setup.refers.is_managed), steps);
        setup.refers.addresses.extend(self.url.split_whitespace().map(Into::into));
        login.map_err(|error| format!("url: {error}"))
    }
}
