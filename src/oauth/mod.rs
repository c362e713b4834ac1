//! OAuth 2.0 for programs: more endpoints onto the token core. A client is an account.

mod discovery;
mod error;
mod grants;
mod lifecycle;
mod request;

use actix_web::web::{self, ServiceConfig};

/// Adds the routes. The application must hold the `Services`.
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

#[cfg(test)]
mod tests {
    use actix_web::test::{TestRequest, call_service, init_service};
    use actix_web::{App, web::Data};

    use crate::identity::tests::PASSWORD;
    use crate::token::tests::Core;

    #[actix_web::test]
    async fn a_secret_over_plain_http_is_taken_only_from_loopback() {
        let core = Core::new();
        let app = init_service(App::new().app_data(Data::from(core.services.clone())).configure(super::routes)).await;
        for (peer, status) in [("127.0.0.1:1", 200), ("203.0.113.9:1", 403)] {
            let form = [("grant_type", "client_credentials"), ("client_id", "alice"), ("client_secret", PASSWORD)];
            let request = TestRequest::post().uri("/realms/default/oauth/token").peer_addr(peer.parse().unwrap());
            assert_eq!(call_service(&app, request.set_form(form).to_request()).await.status(), status);
        }
    }
}
