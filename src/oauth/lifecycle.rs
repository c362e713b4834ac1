//! Introspection (RFC 7662) and revocation (RFC 7009), for JWTs and for assertions in base64.

use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;

use super::error::OAuthError;
use super::request::{Form, private};
use crate::claims::{Claims, Rejection, bare_token, decode_xml};
use crate::token::{Batch, Services, TokenError};

pub(super) async fn introspect(
    http: HttpRequest,
    payload: Payload,
    services: Data<Services>,
) -> Result<HttpResponse, OAuthError> {
    let form = Form::read(&http, payload, &services).await?;
    let client = form.client().await?;
    let token = &form.token("token")?;
    let mut batch = Batch::new(&services, &form.realm, &client);
    let outcome = async {
        let valid = batch.validate(token, form.get("audience")).await?;
        batch.commit().await?;
        valid.to_json()
    };
    let outcome = outcome.await;
    match outcome {
        Ok(mut claims) => {
            // Last, so that no attribute can stand in for it.
            claims.insert("active".into(), true.into());
            Ok(private(&claims))
        }
        Err(TokenError::Store(error)) => Err(error.into()),
        Err(error) => {
            batch.record_refusal("token.validate", &error);
            error.code().log();
            Ok(private(&json!({"active": false})))
        }
    }
}

pub(super) async fn revoke(
    http: HttpRequest,
    payload: Payload,
    services: Data<Services>,
) -> Result<HttpResponse, OAuthError> {
    let form = Form::read(&http, payload, &services).await?;
    let client = form.client().await?;
    let token = &form.token("token")?;
    let id = id_of(token, &form)?;
    let mut batch = Batch::new(&services, &form.realm, &client);
    let outcome = async {
        match batch.cancel(token).await {
            // Only we can make an ID, so it names the token even if the rest was damaged on its way here.
            Err(TokenError::Rejected(_)) => batch.cancel_by_id(&id).await?,
            outcome => outcome?,
        }
        batch.commit().await
    };
    let outcome = outcome.await;
    match outcome.inspect_err(|error| batch.record_refusal("token.cancel", error)) {
        // The RFC answers a token that is not valid like one that has been revoked.
        Err(TokenError::Rejected(rejection)) => {
            rejection.code().log();
            Ok(private(&json!({})))
        }
        Ok(()) => Ok(private(&json!({}))),
        Err(error) => Err(OAuthError::of(error, "invalid_request")),
    }
}

/// The ID of the token that is meant, or the text itself. If a token could stay valid, the answer must not be that it
/// is gone.
fn id_of(token: &str, form: &Form) -> Result<String, OAuthError> {
    let limits = &form.services.node.settings().limits;
    let cannot = |reason: &str| Err(OAuthError::new("unsupported_token_type", reason));
    match bare_token(token.as_bytes(), limits).and_then(|bare| Claims::unverified(&bare, limits)) {
        Ok(claims) if claims.issuer != form.realm.issuer() => cannot("only its issuer can revoke this token"),
        Ok(claims) => Ok(claims.id),
        Err(Rejection::Encrypted) => cannot("the token is encrypted; send the token_id that came with it"),
        Err(rejection) if begins_like_a_token(token) || decode_xml(token, limits).is_ok() => {
            Err(OAuthError::request(format!("nothing is revoked, since {rejection}")))
        }
        Err(_) => Ok(token.trim().into()),
    }
}

/// As a JWT does, or in base64 a JWT, an assertion, an XML declaration or gzip.
fn begins_like_a_token(text: &str) -> bool {
    ["eyJ", "ZXlK", "PHNhbW", "PEFzc2", "PD94", "H4sI"].iter().any(|start| text.trim_start().starts_with(start))
}
