//! The identity REST API, at `/api/v1`.

mod accounts;
pub(crate) mod gateway;
mod identities;
mod issuers;
mod parties;
mod permissions;
mod providers;
mod realms;
mod relationships;

use std::sync::{Arc, OnceLock};

use actix_web::HttpResponse;
use actix_web::web::{self, Bytes, ServiceConfig};

use crate::rest::{OperationTable, Operations, openapi};

/// The operations, built once and shared by all workers.
#[derive(Clone)]
pub(crate) struct Api {
    table: OperationTable,
    /// Made when it is first asked for, which on most servers is never.
    document: Arc<OnceLock<Bytes>>,
}

impl Api {
    pub(crate) fn new() -> Self {
        let mut operations = Operations::default();
        realms::declare(&mut operations);
        identities::declare(&mut operations);
        accounts::declare(&mut operations);
        relationships::declare(&mut operations);
        permissions::declare(&mut operations);
        parties::declare(&mut operations);
        issuers::declare(&mut operations);
        providers::declare(&mut operations);
        Self { table: OperationTable::new(operations), document: Arc::default() }
    }

    /// Adds the routes. The application must hold the `Services`.
    pub(crate) fn routes(&self, config: &mut ServiceConfig) {
        let api = self.clone();
        let serve_document = move || {
            let document = api.document.get_or_init(|| format!("{:#}\n", openapi::document(&api.table)).into());
            std::future::ready(HttpResponse::Ok().content_type("application/json").body(document.clone()))
        };
        config.service(self.table.scope("/api/v1").route("/openapi.json", web::get().to(serve_document)));
    }
}
