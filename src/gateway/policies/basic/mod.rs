//! `BASICAuthenticationPolicy`: checks HTTP Basic credentials.

mod ldap;
mod outside;
mod sql;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use actix_web::http::header::AUTHORIZATION;
use serde::Deserialize;
use utoipa::ToSchema;
use zeroize::Zeroizing;

pub(crate) use self::outside::Outside;
use super::{Configuration, Setup};
use crate::authn::StandaloneThrottle;
use crate::base::config::default_realm;
use crate::base::http::Authorization;
use crate::base::refusal::RefusalCode;
use crate::db::Result;
use crate::gateway::watch::Admission;
use crate::gateway::{Call, Gateway, Policy, Refusal, headers};
use crate::guard::fields::{Header, yes};
use crate::identity::LdapLogin;
use crate::keys::{same, sha256};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    /// The name in the challenge.
    realm: Option<String>,
    /// Gives the backend the user's name in this header.
    forward_identity_http_header: Option<Header>,
    #[serde(default)]
    require_transport_security: bool,
    /// If it is off, a call with no Basic credentials passes.
    #[serde(default = "yes")]
    #[schema(default = true)]
    require_basic_auth: bool,
    realm_identity: Option<RealmIdentity>,
    static_identity: Option<StaticIdentity>,
    ldap_identity: Option<ldap::LdapIdentity>,
    jdbc_identity: Option<sql::JdbcIdentity>,
}

/// The accounts and roles of a Palisade realm.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct RealmIdentity {
    #[serde(default = "default_realm")]
    realm: String,
}

/// A fixed list, for trying things out.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct StaticIdentity {
    identities: Vec<StaticUser>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct StaticUser {
    username: String,
    #[schema(format = Password)]
    password: String,
    /// The password is given as its SHA-256, in hex.
    #[serde(default)]
    is_hash: bool,
}

struct Basic {
    challenge: String,
    identity_header: Option<Header>,
    needs_tls: bool,
    is_required: bool,
    source: Source,
}

enum Source {
    Realm(String),
    Own(Arc<Users>, Arc<StandaloneThrottle>),
}

/// Users who belong to no realm.
enum Users {
    /// Digests of a name and a password.
    Static(Vec<([u8; 32], Vec<u8>)>),
    Ldap(Arc<LdapLogin>),
    Sql(Arc<sql::SqlLogin>),
}

impl Configuration for Config {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        let own =
            |users| StandaloneThrottle::new().map(|it| Source::Own(Arc::new(users), it)).map_err(|it| it.to_string());
        let source = match (self.realm_identity, self.static_identity, self.ldap_identity, self.jdbc_identity) {
            (Some(RealmIdentity { realm }), None, None, None) => {
                setup.refers.realms.push(realm.clone());
                Source::Realm(realm)
            }
            (None, Some(list), None, None) => {
                own(Users::Static(list.identities.iter().map(StaticUser::digests).collect::<Result<_, _>>()?))?
            }
            (None, None, Some(ldap), None) => {
                own(Users::Ldap(ldap.build(setup).map_err(|it| format!("ldapIdentity.{it}"))?.into()))?
            }
            (None, None, None, Some(sql)) => {
                own(Users::Sql(sql.build(setup).map_err(|it| format!("jdbcIdentity.{it}"))?.into()))?
            }
            _ => {
                return Err(
                    "it needs exactly one of realmIdentity, staticIdentity, ldapIdentity and jdbcIdentity".into()
                );
            }
        };
        let realm = self.realm.as_deref().unwrap_or("Apiman");
        if !realm.bytes().all(|byte| (b' '..=b'~').contains(&byte) && !b"\"\\".contains(&byte)) {
            return Err("realm: it must be ASCII, with no quote or backslash".into());
        }
        Ok(Basic {
            challenge: format!("Basic realm=\"{realm}\""),
            identity_header: self.forward_identity_http_header,
            needs_tls: self.require_transport_security,
            is_required: self.require_basic_auth,
            source,
        })
    }
}

impl Policy for Basic {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let refuse = |number, code| Refusal::authentication(number, "BASIC authentication failed.").coded(code);
        let challenge = |number, code| refuse(number, code).with_header("WWW-Authenticate", &self.challenge);
        self.identity_header.iter().for_each(|header| header.remove_from(&mut call.headers));
        let is_exposed = !call.peer.confidential && !call.settings().gateway.insecure_passwords_without_tls;
        // These come with no challenge, which would invite the password.
        let (user, password) = match Authorization::of(&call.headers) {
            _ if self.needs_tls && !call.peer.tls => return Err(refuse(10011, RefusalCode::RequestNeedsTls)),
            Ok(Some(Authorization::Token(_)) | None) if !self.is_required => return Ok(()),
            _ if is_exposed => return Err(refuse(10011, RefusalCode::RequestNeedsTls)),
            Ok(Some(Authorization::Basic { user, password })) => (user, password),
            Ok(_) => return Err(challenge(10004, RefusalCode::RequestNoCredentials)),
            Err(_) => return Err(challenge(10003, RefusalCode::RequestMalformed)),
        };
        let (user, roles) = self.source.check(user, &password, call).await?.map_err(|code| challenge(10003, code))?;
        call.headers.remove(AUTHORIZATION);
        if let Some(header) = &self.identity_header {
            call.headers.insert(header.name.clone(), headers::text_value(&user));
        }
        call.set_user(&user, roles);
        Ok(())
    }
}

impl Source {
    /// The user's name and roles, if the password is right.
    async fn check(
        &self,
        user: String,
        password: &str,
        call: &mut Call,
    ) -> Result<Result<(String, Vec<String>), RefusalCode>> {
        match self {
            Self::Realm(realm) => {
                let checked_at = call.now();
                let authenticator = &call.gateway.services.authenticator;
                let outcome = authenticator.sign_in_with_password(realm, &user, password, call.peer.address).await?;
                let profile = match outcome.into_profile() {
                    Ok(profile) => profile,
                    Err(refusal) => return Ok(Err(refusal.code)),
                };
                let user = (profile.account.name.clone(), profile.role_names());
                call.admissions.push(Admission::Password(profile, checked_at));
                Ok(Ok(user))
            }
            Self::Own(users, throttle) => {
                let asked_by = (call.gateway.clone(), call.organization().map(str::to_owned));
                let check = users.clone().roles_of(user.clone(), password.to_owned().into(), asked_by);
                // The caller must not learn whether the password was looked at, but the log should.
                let was_checked = Rc::new(Cell::new(false));
                let noted = was_checked.clone();
                let check = async move {
                    noted.set(true);
                    check.await
                };
                let roles = throttle.around(&user, password, call.peer.address, call.now(), check).await?;
                let code = if was_checked.get() { RefusalCode::SignInInvalid } else { RefusalCode::SignInThrottled };
                Ok(roles.map(|roles| (user, roles)).ok_or(code))
            }
        }
    }
}

impl Users {
    /// None if the name or the password is wrong.
    async fn roles_of(
        self: Arc<Self>,
        user: String,
        password: Zeroizing<String>,
        (gateway, organization): (Arc<Gateway>, Option<String>),
    ) -> Result<Option<Vec<String>>> {
        let (outside, organization) = (gateway.outside(organization.is_some()), organization.as_deref());
        match &*self {
            Self::Static(all) => {
                let user = sha256(user.as_bytes());
                let password = sha256(password.as_bytes());
                let is_listed =
                    all.iter().fold(false, |found, it| found | (same(&it.0, &user) & same(&it.1, &password)));
                Ok(is_listed.then(Vec::new))
            }
            Self::Ldap(ldap) => {
                let ldap = ldap.clone();
                let now = gateway.services.node.now();
                outside.run(organization, move || ldap.check(&user, &password, now)).await?
            }
            Self::Sql(sql) => {
                let sql = sql.clone();
                outside.run(organization, move || sql.check(&user, &password)).await?
            }
        }
    }
}

impl StaticUser {
    fn digests(&self) -> Result<([u8; 32], Vec<u8>), String> {
        let hashed = || hex::decode(&self.password).ok().filter(|digest| digest.len() == 32);
        let password = if self.is_hash { hashed() } else { Some(sha256(self.password.as_bytes()).into()) };
        Ok((
            sha256(self.username.as_bytes()),
            password.ok_or("staticIdentity: with isHash, a password is a SHA-256 in hex")?,
        ))
    }
}
