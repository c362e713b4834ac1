//! `/healthz`: the process answers. `/readyz`: it also has current data, and can store more.

use actix_web::HttpResponse;
use actix_web::web::{self, Data, ServiceConfig};

use crate::token::Services;

pub(super) fn routes(config: &mut ServiceConfig) {
    let alive = async || HttpResponse::Ok().body("ok\n");
    config.service(web::resource("/healthz").get(alive).head(alive));
    config.service(web::resource("/readyz").get(ready).head(ready));
}

async fn ready(services: Data<Services>) -> HttpResponse {
    // Anyone may ask, so the database's own words stay in the log.
    let fresh = services.node.check_fresh().map_err(|error| error.to_string());
    match fresh.and_then(|()| services.node.write_problem().map_or(Ok(()), |problem| Err(problem.into()))) {
        Ok(()) => HttpResponse::Ok().body("ready\n"),
        Err(cause) => HttpResponse::ServiceUnavailable().body(format!("{cause}\n")),
    }
}
