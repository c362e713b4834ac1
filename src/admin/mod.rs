//! The identity REST API, at `/api/v1`.
//!
//! Each operation is declared once, with its types and the right that it needs. The route, the check and the
//! OpenAPI document all come from that declaration, so none can be forgotten.

mod accounts;
mod call;
mod collection;
pub(crate) mod gateway;
mod identities;
mod issuers;
mod openapi;
mod operation;
mod parties;
mod payload;
mod permissions;
mod problem;
mod providers;
mod realms;
mod relationships;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use actix_web::web::{self, Bytes, ServiceConfig};
use actix_web::{HttpResponse, Scope, http::StatusCode, http::header};

pub(crate) use self::call::{Call, Need, Request, SignedIn, authenticate};
use self::operation::Operation;
pub(crate) use self::operation::{Operations, route};
pub(crate) use self::payload::{Json, Query};
use self::problem::Problem;

/// The operations, built once and shared by all workers.
#[derive(Clone)]
pub(crate) struct Api {
    table: Table,
    /// Made when it is first asked for, which on most servers is never.
    document: Arc<OnceLock<Bytes>>,
}

/// Operations by their paths.
#[derive(Clone)]
pub(crate) struct Table(Arc<BTreeMap<String, Vec<Arc<Operation>>>>);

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
        Self { table: Table::new(operations), document: Arc::default() }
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

impl Table {
    pub(crate) fn new(operations: Operations) -> Self {
        let mut by_path = BTreeMap::<_, Vec<_>>::new();
        operations
            .all
            .into_iter()
            .for_each(|operation| by_path.entry(operation.path.clone()).or_default().push(operation.into()));
        Self(by_path.into())
    }

    pub(crate) fn scope(&self, base: &str) -> Scope {
        let mut scope = web::scope(base);
        for (path, operations) in self.0.iter() {
            let allowed = operations.iter().map(|operation| operation.method.as_str()).collect::<Vec<_>>().join(", ");
            let other_method = move || {
                let problem = Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("this path takes {allowed}"));
                std::future::ready(problem.with_header(header::ALLOW, &allowed).into_response())
            };
            let resource = operations.iter().cloned().fold(web::resource(path), |resource, operation| {
                let method = web::method(operation.method.clone());
                resource.route(
                    method.to(move |request, payload, services| operation.clone().serve(request, payload, services)),
                )
            });
            scope = scope.service(resource.default_service(web::to(other_method)));
        }
        let unknown = async || {
            Problem::new(StatusCode::NOT_FOUND, "there is no such path; see /api/v1/openapi.json").into_response()
        };
        scope.default_service(web::to(unknown))
    }
}
