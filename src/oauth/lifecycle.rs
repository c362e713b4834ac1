//! Introspection (RFC 7662) and revocation (RFC 7009), for JWTs and for assertions in base64.

use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;

use super::error::OAuthError;
use super::request::{Form, private};
use crate::token::{Claims, Rejection, TokenError, TokenService};

pub(super) async fn introspect(
    http: HttpRequest,
    payload: Payload,
    tokens: Data<TokenService>,
) -> Result<HttpResponse, OAuthError> {
    let form = Form::read(&http, payload, &tokens).await?;
    let (client, token) = (form.client().await?, form.require("token")?);
    let mut batch = tokens.begin(&form.realm, &client);
    let outcome = async {
        let valid = batch.validate(token, form.get("audience")).await?;
        batch.commit().await?;
        valid.to_json()
    };
    match outcome.await {
        Ok(mut claims) => {
            // Last, so that no attribute can stand in for it.
            claims.insert("active".into(), true.into());
            Ok(private(&claims))
        }
        Err(TokenError::Store(error)) => Err(error.into()),
        Err(error) => {
            tokens.record_refusal(&form.realm, &client, "token.validate", &error);
            Ok(private(&json!({"active": false})))
        }
    }
}

pub(super) async fn revoke(
    http: HttpRequest,
    payload: Payload,
    tokens: Data<TokenService>,
) -> Result<HttpResponse, OAuthError> {
    let form = Form::read(&http, payload, &tokens).await?;
    let (client, token) = (form.client().await?, form.require("token")?);
    // These would stay valid, so the answer must not be that they are gone.
    let cannot = |reason| Err(OAuthError::new("unsupported_token_type", reason));
    match Claims::unverified(token, &tokens.identities.settings().limits) {
        Err(Rejection::Encrypted) => return cannot("the token is encrypted; send the token_id that came with it"),
        Ok(claims) if claims.issuer != form.realm.issuer() => return cannot("only its issuer can revoke this token"),
        _ => {}
    }
    let mut batch = tokens.begin(&form.realm, &client);
    let outcome = async {
        if token.starts_with('_') {
            batch.cancel_by_id(token).await?
        } else {
            batch.cancel(token).await?
        }
        batch.commit().await
    };
    match outcome.await.inspect_err(|error| tokens.record_refusal(&form.realm, &client, "token.cancel", error)) {
        // The RFC answers a token that is not valid like one that has been revoked.
        Ok(()) | Err(TokenError::Rejected(_)) => Ok(private(&json!({}))),
        Err(error) => Err(OAuthError::of(error, "invalid_request")),
    }
}
