//! The Basic policy's SQL source. It reaches only the databases that the operator has named.

use openssl::hash::{MessageDigest, hash};
use serde::Deserialize;
use utoipa::ToSchema;
use zeroize::Zeroizing;

use super::Setup;
use crate::base::text::quoted;
use crate::db::{Error, Outside, Result};
use crate::identity::can_be_password;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct JdbcIdentity {
    /// Which of the next two fields names the database.
    #[serde(default, rename = "type")]
    kind: JdbcKind,
    /// A name in the setting gateway.databases.
    datasource_path: Option<String>,
    /// Likewise a name in that setting.
    jdbc_url: Option<String>,
    /// For a PostgreSQL database whose URL in that setting has no user.
    username: Option<String>,
    #[schema(format = Password)]
    password: Option<String>,
    /// Takes the name and the hashed password, and returns a row if they are right.
    query: String,
    #[serde(default)]
    hash_algorithm: HashAlgorithm,
    #[serde(default)]
    extract_roles: bool,
    /// Takes the name, and returns a role in each row.
    role_query: Option<String>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum JdbcKind {
    #[default]
    Datasource,
    Url,
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
enum HashAlgorithm {
    #[default]
    #[serde(rename = "None")]
    None,
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

pub(super) struct SqlLogin {
    database: Outside,
    query: String,
    hash: HashAlgorithm,
    role_query: Option<String>,
}

impl JdbcIdentity {
    pub(super) fn build(self, setup: &mut Setup) -> Result<SqlLogin, String> {
        setup.refers.is_privileged = true;
        let (field, name) = match self.kind {
            JdbcKind::Datasource => ("datasourcePath", self.datasource_path.unwrap_or_default()),
            JdbcKind::Url => ("jdbcUrl", self.jdbc_url.unwrap_or_default()),
        };
        // A JDBC URL may hold a password after its path.
        let unknown = || {
            format!(
                "{field}: {} is not named in the setting gateway.databases",
                quoted(name.split(['?', ';']).next().unwrap_or_default())
            )
        };
        let mut url = Zeroizing::new(setup.settings.gateway.databases.get(&name).ok_or_else(unknown)?.clone());
        if let (Some(user), Ok(mut parsed)) = (&self.username, url::Url::parse(&url))
            && parsed.username().is_empty()
            && parsed
                .set_username(&crate::base::text::url_encoded(user))
                .and(parsed.set_password(self.password.as_deref().map(crate::base::text::url_encoded).as_deref()))
                .is_ok()
        {
            *url = parsed.into();
        }
        if !Outside::takes(&self.query, 2) {
            return Err("query: it must take the name and the password, as two ?".into());
        }
        let role_query = self.extract_roles.then(|| self.role_query.filter(|query| Outside::takes(query, 1)));
        Ok(SqlLogin {
            database: Outside::new(&url, setup.settings).map_err(|problem| format!("{field}: its URL {problem}"))?,
            role_query: role_query
                .map(|query| query.ok_or("roleQuery: it must take the name, as one ?"))
                .transpose()?,
            query: self.query,
            hash: self.hash_algorithm,
        })
    }
}

impl SqlLogin {
    /// The user's roles, or None if the name or the password is wrong. It blocks.
    pub(super) fn check(&self, user: &str, password: &str) -> Result<Option<Vec<String>>> {
        if !can_be_password(password) {
            return Ok(None);
        }
        let digest = match self.hash {
            HashAlgorithm::None => None,
            HashAlgorithm::Md5 => Some(MessageDigest::md5()),
            HashAlgorithm::Sha1 => Some(MessageDigest::sha1()),
            HashAlgorithm::Sha256 => Some(MessageDigest::sha256()),
            HashAlgorithm::Sha384 => Some(MessageDigest::sha384()),
            HashAlgorithm::Sha512 => Some(MessageDigest::sha512()),
        };
        let hashed = digest
            .map(|digest| hash(digest, password.as_bytes()).map(|it| Zeroizing::new(hex::encode(it))))
            .transpose()?;
        let rows = |query, values: &[&str]| {
            // The message of a failed query may quote its values.
            let hide = |problem: String| {
                problem.replace(values.last().filter(|_| values.len() > 1).unwrap_or(&"\0"), "(hidden)")
            };
            self.database
                .rows(query, values)
                .map_err(|problem| Error::Unavailable(format!("the query of a Basic policy failed: {}", hide(problem))))
        };
        if rows(&self.query, &[user, hashed.as_deref().map_or(password, String::as_str)])?.is_empty() {
            return Ok(None);
        }
        let roles = self.role_query.as_ref().map(|query| rows(query, &[user])).transpose()?.unwrap_or_default();
        Ok(Some(roles.into_iter().filter_map(|row| row.into_iter().next()?.1).collect()))
    }
}
