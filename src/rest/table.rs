//! Operations by their paths, as routes.

use std::collections::BTreeMap;
use std::sync::Arc;

use actix_web::http::{StatusCode, header};
use actix_web::{Scope, web};

use super::operation::{Operation, Operations};
use super::problem::Problem;

#[derive(Clone)]
pub(crate) struct OperationTable(pub(super) Arc<BTreeMap<String, Vec<Arc<Operation>>>>);

impl OperationTable {
    pub(crate) fn new(operations: Operations) -> Self {
        let mut by_path = BTreeMap::<_, Vec<_>>::new();
        for operation in operations.all {
            by_path.entry(operation.path.clone()).or_default().push(operation.into());
        }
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
