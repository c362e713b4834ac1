//! OAuth 2.0 for programs: a second door onto the token core. A client is an account.

mod discovery;
mod error;
mod grants;
mod lifecycle;
mod request;

use actix_web::web::{self, ServiceConfig};

/// Adds the routes. The application must hold the `TokenService`.
pub(crate) fn routes(config: &mut ServiceConfig) {
    // RFC 8414 puts the well-known part before the issuer's path, and many clients put it after.
    let metadata = [
        "/.well-known/oauth-authorization-server/realms/{realm}",
        "/realms/{realm}/.well-known/oauth-authorization-server",
    ];
    config
        .service(web::resource("/realms/{realm}/oauth/token").post(grants::token))
        .service(web::resource("/realms/{realm}/oauth/introspect").post(lifecycle::introspect))
        .service(web::resource("/realms/{realm}/oauth/revoke").post(lifecycle::revoke))
        .service(web::resource("/realms/{realm}/oauth/jwks").get(discovery::jwks))
        .service(web::resource(metadata).get(discovery::metadata));
}
