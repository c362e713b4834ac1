//! What only accounts have: credentials, tokens, and effective roles.

use std::net::IpAddr;

use actix_web::http::Method;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::clock::Timestamp;
use crate::db::{Error, Page, Result};
use crate::identity::{
    ACCOUNT, Credential, CredentialInfo, Identity, IdentityManager, Profile, Reader, Right, SignIn, Writer,
    totp_enrolment,
};
use crate::rest::{AdmittedCall, ApiRequest, Created, Json, Need, Operations, route};

/// A credential to store.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewCredential {
    /// `password`, `totp`, `digest` or `x509`.
    #[serde(rename = "type")]
    #[schema(examples("password"))]
    kind: String,
    /// The password, the Base32 TOTP secret, or the certificate as PEM. A TOTP secret is made if none is given.
    secret: Option<String>,
    /// The secret is a password's hash from another system.
    #[serde(default)]
    hashed: bool,
    /// The name of a TOTP device or a certificate, or the realm of HTTP Digest.
    #[serde(default)]
    label: String,
    effective_at: Option<Timestamp>,
    expires_at: Option<Timestamp>,
    /// For x509: lets it sign requests with SHA-1, and have an RSA key of 1024 bits.
    #[serde(default)]
    insecure_allow_sha1: bool,
}

#[derive(Serialize, ToSchema)]
struct StoredCredential {
    #[serde(flatten)]
    info: CredentialInfo,
    /// For a TOTP secret that was made here. It is shown this once.
    #[serde(skip_serializing_if = "Option::is_none")]
    otpauth_uri: Option<String>,
}

/// Credentials that an application was given.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CredentialCheck {
    login: String,
    #[schema(max_items = 4)]
    credentials: Vec<PresentedCredential>,
    /// The address of the person signing in, for throttling. The caller's own, if none is given.
    #[schema(value_type = Option<String>)]
    source: Option<IpAddr>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PresentedCredential {
    #[serde(rename = "type")]
    #[schema(examples("password"))]
    kind: String,
    /// The password, the code, the certificate as PEM, or for Digest the method, a space and the header.
    secret: String,
    /// Tries only the stored credential with this label.
    #[serde(default)]
    label: String,
}

#[derive(Serialize, ToSchema)]
struct CredentialStatus {
    /// `valid`, `invalid`, `expired`, `disabled` or `throttled`.
    status: &'static str,
    /// The account's id, if the status is `valid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    account: Option<String>,
}

pub(super) fn declare(operations: &mut Operations) {
    let view = Need::Right(Right::View);
    let manage = Need::Right(Right::ManageIdentities);
    let credentials = "/realms/{realm}/accounts/{id}/credentials";
    operations.read(route(Method::GET, credentials, "List an account's credentials", view), |call, store, ()| {
        let account = account(call, store)?;
        store.credentials(&account.id).map(Page::whole)
    });
    operations.write(route(Method::POST, credentials, "Set a credential", manage), set_credential);
    let one_credential = "/realms/{realm}/accounts/{id}/credentials/{credential}";
    operations.write(route(Method::DELETE, one_credential, "Remove a credential", manage), |call, store, ()| {
        let account = controlled_account(call, store)?;
        store.remove_credential(&account.id, call.parameter("credential"))
    });
    let services = route(
        Method::DELETE,
        "/realms/{realm}/accounts/{id}/tokens",
        "End an account's tokens",
        Need::Right(Right::CancelTokens),
    );
    operations.write(services, |call, store, ()| {
        let account = account(call, store)?;
        store.end_tokens(&account.id)
    });
    operations.read(
        route(Method::GET, "/realms/{realm}/accounts/{id}/profile", "Read an account's effective roles", view),
        profile,
    );
    operations
        .read(route(Method::GET, "/realms/{realm}/me", "Read my account and roles", Need::SignedIn), |call, _, ()| {
            Ok(Json(call.profile.clone()))
        });
    let check = route(
        Method::POST,
        "/realms/{realm}/credential-checks",
        "Check someone's credentials",
        Need::Right(Right::Check),
    );
    operations.other(check, check_credentials);
}

pub(super) fn account(call: &AdmittedCall, store: &mut Reader) -> Result<Identity> {
    store.by_id_or_name(call.realm(), ACCOUNT, call.parameter("id"))
}

/// Whoever sets an account's credentials can act as it.
fn controlled_account(call: &AdmittedCall, store: &mut Reader) -> Result<Identity> {
    let account = account(call, store)?;
    call.require_rights_of(store, &account).map(|()| account)
}

fn set_credential(
    call: &AdmittedCall,
    store: &mut Writer,
    Json(new): Json<NewCredential>,
) -> Result<Created<Json<StoredCredential>>> {
    let account = controlled_account(call, store)?;
    let (mut credential, otpauth_uri) = match (new.kind.as_str(), &new.secret, new.hashed) {
        ("password", Some(hash), true) => (Credential::password_hash(hash), None),
        (_, _, true) => return Err(Error::Invalid("only the secret of a password can be hashed".into())),
        (kind, Some(secret), _) => (Credential::new(kind, secret), None),
        ("totp", None, _) => {
            totp_enrolment(call.realm(), &account.name).map(|(credential, uri)| (credential, Some(uri)))?
        }
        _ => return Err(Error::Invalid("the secret is missing".into())),
    };
    credential.label = new.label;
    credential.effective_at = new.effective_at;
    credential.expires_at = new.expires_at;
    credential.allows_sha1 = new.insecure_allow_sha1;
    Ok(Created(Json(StoredCredential { info: store.set_credential(&account.id, &credential)?, otpauth_uri })))
}

fn profile(call: &AdmittedCall, store: &mut Reader, (): ()) -> Result<Json<Profile>> {
    let account = account(call, store)?;
    let mut profile = store.profile(&account.id)?;
    profile.groups.retain(|group| call.sees(&group.partition));
    profile.roles.retain(|held| call.sees(&held.role.partition));
    profile
        .roles
        .iter_mut()
        .flat_map(|held| held.in_group.iter_mut().chain([&mut held.granted_to]))
        .for_each(|end| call.redact(end));
    Ok(Json(profile))
}

async fn check_credentials(
    _: &IdentityManager,
    request: &ApiRequest,
    Json(check): Json<CredentialCheck>,
) -> Result<Json<CredentialStatus>> {
    let credentials = check.credentials.into_iter().map(|given| {
        let mut credential = Credential::new(&given.kind, &given.secret);
        credential.label = given.label;
        credential
    });
    let source = check.source.unwrap_or(request.caller.source);
    let outcome = request
        .services
        .authenticator
        .check_for(&request.caller.profile, request.realm(), check.login, credentials.collect(), source)
        .await?;
    let account = if let SignIn::Valid(profile) = &outcome { Some(profile.account.id.clone()) } else { None };
    Ok(Json(CredentialStatus { status: outcome.status(), account }))
}
