//! Serving a realm's metadata.

use actix_web::http::header::CACHE_CONTROL;
use actix_web::web::Data;
use actix_web::{HttpRequest, HttpResponse};

use super::visit::realm_of;
use crate::protocol::saml::Description;
use crate::token::Services;

pub(super) async fn saml(http: HttpRequest, services: Data<Services>) -> HttpResponse {
    describe(&http, &services, false)
}

/// With the role of a WS-Federation STS too, which some readers of SAML metadata refuse.
pub(super) async fn federation(http: HttpRequest, services: Data<Services>) -> HttpResponse {
    describe(&http, &services, true)
}

fn describe(http: &HttpRequest, services: &Services, with_federation: bool) -> HttpResponse {
    let Some(realm) = realm_of(http, services) else {
        return HttpResponse::NotFound().body("there is no such realm\n");
    };
    let public_url = services.node.settings().public_url();
    let base = format!("{public_url}/realms/{}", realm.name());
    let [passive, active] = match http.match_info().get("realm") {
        Some(_) => ["wsfed", "sts"].map(|path| format!("{base}/{path}")),
        None => ["ls/", "services/trust/2005/usernamemixed"].map(|path| format!("{public_url}/adfs/{path}")),
    };
    let federation = with_federation.then_some([&*passive, &*active]);
    let description = Description { realm: &realm, base: &base, federation, now: services.node.now() };
    match services.node.check_fresh().and_then(|()| description.signed()) {
        // Browsers show this type, where they would download application/samlmetadata+xml.
        Ok(xml) => {
            HttpResponse::Ok().content_type("application/xml").insert_header((CACHE_CONTROL, "max-age=60")).body(xml)
        }
        Err(error) => HttpResponse::ServiceUnavailable().body(error.for_caller()),
    }
}
