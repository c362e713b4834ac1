//! `/healthz`: the process answers. `/readyz`: it also has current data.

use actix_web::HttpResponse;
use actix_web::web::{self, Data, ServiceConfig};

use crate::token::Services;

pub(super) fn routes(config: &mut ServiceConfig) {
    let alive = async || HttpResponse::Ok().body("ok\n");
    config.service(web::resource("/healthz").get(alive).head(alive));
    config.service(web::resource("/readyz").get(ready).head(ready));
}

async fn ready(services: Data<Services>) -> HttpResponse {
    match services.node.check_fresh() {
        Ok(()) => HttpResponse::Ok().body("ready\n"),
        Err(error) => HttpResponse::ServiceUnavailable().body(format!("{error}\n")),
    }
}
