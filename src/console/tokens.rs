//! Looking into tokens, and changing the keys that sign them.

use std::sync::LazyLock;

use actix_web::http::Method;
use clap::ValueEnum;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::base::clock::Period;
use crate::base::text::{from_base64, quoted};
use crate::claims::{Format, bare_token, is_jwt};
use crate::db::{Error, Result, WorkQueue};
use crate::federation::{Party, Registration};
use crate::identity::{ACCOUNT, IdentityManager, Reader, Right};
use crate::keys::{KeyKind, PublicKey, SigningKey};
use crate::rest::{AdmittedCall, ApiRequest, Json, Need, Operations, route};
use crate::token::{InspectionCriteria, TokenError, inspect};

/// A key can take seconds, for which no write should wait.
static MAKING_KEYS: LazyLock<WorkQueue> = LazyLock::new(|| WorkQueue::new(1, 4));

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
struct Inspection {
    token: String,
    audience: Option<String>,
    recipient: Option<String>,
    /// As PEM. It is trusted instead of the realms' keys.
    certificate: Option<String>,
}

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
struct Preview {
    party: String,
    login: String,
    format: Format,
}

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
struct Rotation {
    #[serde(rename = "type")]
    kind: String,
    after: Period,
}

pub(super) fn declare(operations: &mut Operations) {
    let post = |path, summary, right| route(Method::POST, path, summary, Need::Right(right));
    operations.other(post("/realms/{realm}/inspections", "Inspect a token", Right::View), inspection);
    operations.read(post("/realms/{realm}/token-previews", "Preview a token", Right::ManageParties), preview);
    operations.other(post("/realms/{realm}/keys", "Make the next signing key", Right::ManageRealm), rotate);
    let remove = route(Method::DELETE, "/realms/{realm}/keys/{id}", "Remove a key", Need::Right(Right::ManageRealm));
    operations.write(remove, |call, store, ()| store.remove_key(call.realm(), call.parameter("id")));
}

async fn inspection(_: &IdentityManager, request: &ApiRequest, Json(given): Json<Inspection>) -> Result<Json<Value>> {
    let settings = request.services.node.settings();
    let key = given.certificate.map(|pem| PublicKey::from_pem(&pem, settings.insecure_allow_sha1)).transpose();
    let key = key.map_err(|problem| Error::Invalid(format!("certificate: {problem}")))?;
    let audience = given.audience.as_deref();
    let recipient = given.recipient.as_deref();
    let expected = InspectionCriteria {
        keys: key.as_slice(),
        own: Some(&request.services),
        audience,
        recipient,
        at: request.services.node.now(),
    };
    let report = inspect(given.token.as_bytes(), &expected, settings).await?;
    let text = bare_token(given.token.as_bytes(), &settings.limits).ok().map(readable);
    Ok(Json(json!({"valid": report.valid, "checks": report.checks, "claims": report.claims, "text": text})))
}

/// A JWT's header and payload as JSON.
fn readable(token: String) -> String {
    if !is_jwt(&token) {
        return token;
    }
    let part = |text| Some(format!("{:#}\n", crate::base::input::json::<Value>(from_base64(text)?).ok()?));
    token.split('.').take(2).filter_map(part).collect()
}

fn preview(call: &AdmittedCall, store: &mut Reader, Json(given): Json<Preview>) -> Result<Json<Value>> {
    let services = &call.request.services;
    let party = Party::existing(store, call.realm(), &given.party)?;
    let realm = services.realms.named(call.realm()).ok_or(Error::Busy)?;
    let account = store.find(call.realm(), ACCOUNT, &given.login)?;
    let account =
        account.ok_or_else(|| Error::Invalid(format!("login: there is no account {}", quoted(&given.login))))?;
    match services.issuer.preview(&realm, &party, store.profile(&account.id)?.into(), given.format) {
        Ok((claims, text)) => Ok(Json(json!({"claims": claims, "text": text}))),
        Err(TokenError::Store(error)) => Err(error),
        Err(refusal) => Err(Error::Invalid(refusal.to_string())),
    }
}

async fn rotate(manager: &IdentityManager, request: &ApiRequest, Json(given): Json<Rotation>) -> Result<()> {
    let kind = KeyKind::from_str(&given.kind, true)
        .map_err(|_| Error::Invalid("type: there is no such kind of key".into()))?;
    let realm = request.realm().to_owned();
    let actor = request.caller.actor();
    let name = realm.clone();
    let now = request.services.node.now();
    let key = MAKING_KEYS.run(move || SigningKey::generate_as(kind, &name, now)).await??;
    manager.change_later(move |it| it.write_as(&actor, |store| store.rotate_key(&realm, &key, given.after))).await
}
