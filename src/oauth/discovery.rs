//! The realm's public keys (RFC 7517) and its metadata (RFC 8414).

use actix_web::http::header::CACHE_CONTROL;
use actix_web::web::Data;
use actix_web::{HttpRequest, HttpResponse};
use serde_json::{Value, json};

use super::error::OAuthError;
use super::grants::{CLIENT_CREDENTIALS, GUEST, SAML_BEARER, TOKEN_EXCHANGE};
use super::request::realm;
use crate::keys::{SigningKey, to_jwk};
use crate::token::Services;
use crate::xml::Signer;

pub(super) async fn jwks(http: HttpRequest, services: Data<Services>) -> Result<HttpResponse, OAuthError> {
    let describe = |key: &SigningKey| {
        let mut jwk = to_jwk(&key.certificate.public_key().ok()?)?;
        let uses = json!({"use": "sig", "alg": key.algorithm(), "kid": key.id, "x5c": [key.certificate_base64()]});
        json_patch::merge(&mut jwk, &uses);
        Some(jwk)
    };
    let keys: Vec<Value> = realm(&http, &services)?.keys.trusted(services.node.now()).filter_map(describe).collect();
    Ok(HttpResponse::Ok().insert_header((CACHE_CONTROL, "max-age=60")).json(json!({"keys": keys})))
}

pub(super) async fn metadata(http: HttpRequest, services: Data<Services>) -> Result<HttpResponse, OAuthError> {
    let realm = realm(&http, &services)?;
    let settings = services.node.settings();
    let url = |name| format!("{}/realms/{}/oauth/{name}", settings.public_url(), realm.name());
    let guests = realm.guests(services.node.now()).map(|_| GUEST);
    let grants: Vec<&str> = [CLIENT_CREDENTIALS, TOKEN_EXCHANGE, SAML_BEARER].into_iter().chain(guests).collect();
    let by_certificate = settings.tls.client_certificates.then_some("self_signed_tls_client_auth");
    let methods: Vec<&str> = ["client_secret_basic", "client_secret_post"].into_iter().chain(by_certificate).collect();
    Ok(HttpResponse::Ok().json(json!({
        "issuer": realm.issuer(),
        "token_endpoint": url("token"),
        "introspection_endpoint": url("introspect"),
        "revocation_endpoint": url("revoke"),
        "jwks_uri": url("jwks"),
        "response_types_supported": [],
        "grant_types_supported": grants,
        "token_endpoint_auth_methods_supported": methods,
        "introspection_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_methods_supported": methods,
    })))
}
