//! Declaring an operation, and serving it.

use std::collections::HashMap;
use std::sync::Arc;

use actix_web::http::{Method, StatusCode, header};
use actix_web::web::{Data, Payload};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use futures_util::future::LocalBoxFuture;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::call::{AdmittedCall, ApiRequest, Need};
use super::caller::authenticate;
use super::openapi::{self, Schemas};
use super::payload::{Input, Output, etag};
use super::problem::Problem;
use crate::base::http::read_body;
use crate::db::Result;
use crate::identity::{IdentityManager, Reader, Writer};
use crate::token::Services;

type Handler = dyn Fn(IdentityManager, ApiRequest) -> LocalBoxFuture<'static, Result<Option<Vec<u8>>>> + Send + Sync;

pub(super) struct Operation {
    pub(super) method: Method,
    /// Below `/api/v1`.
    pub(super) path: String,
    pub(super) summary: String,
    pub(super) need: Need,
    pub(super) status: StatusCode,
    /// Gives its part of the OpenAPI document.
    pub(super) describe: fn(&Self, &mut Schemas) -> Value,
    takes_body: bool,
    handler: Box<Handler>,
}

/// What is said of an operation beside its types.
pub(crate) struct Route<'a> {
    method: Method,
    path: &'a str,
    summary: &'a str,
    need: Need,
}

#[derive(Default)]
pub(crate) struct Operations {
    pub(super) all: Vec<Operation>,
}

pub(crate) fn route<'a>(method: Method, path: &'a str, summary: &'a str, need: Need) -> Route<'a> {
    Route { method, path, summary, need }
}

impl Operations {
    /// An operation that changes nothing.
    pub(crate) fn read<I: Input, O: Output>(
        &mut self,
        route: Route,
        work: impl Fn(&AdmittedCall, &mut Reader, I) -> Result<O> + Copy + Send + Sync + 'static,
    ) {
        let need = route.need;
        self.add::<I, O>(route, move |manager, request| {
            let job = move |store: &mut Reader| {
                work(&AdmittedCall::admit(store, &request, need)?, store, I::read(&request)?)?.body()
            };
            Box::pin(async move { manager.search_later(job).await })
        });
    }

    /// An operation that runs in one write transaction.
    pub(crate) fn write<I: Input, O: Output>(
        &mut self,
        route: Route,
        work: impl Fn(&AdmittedCall, &mut Writer, I) -> Result<O> + Copy + Send + Sync + 'static,
    ) {
        let need = route.need;
        self.add::<I, O>(route, move |manager, request| {
            let job = move |manager: &IdentityManager| {
                // Also checked first, so that someone without the right never holds the write lock.
                manager.read(|store| AdmittedCall::admit(store, &request, need).map(drop))?;
                let input = I::read(&request)?;
                manager.write_as(&request.caller.actor(), |store| {
                    work(&AdmittedCall::admit(store, &request, need)?, store, input)?.body()
                })
            };
            Box::pin(async move { manager.change_later(job).await })
        });
    }

    /// An operation that is not one transaction. `work` runs once the caller has been admitted.
    pub(crate) fn other<I: Input, O: Output>(
        &mut self,
        route: Route,
        work: impl AsyncFn(&IdentityManager, &ApiRequest, I) -> Result<O> + Copy + Send + Sync + 'static,
    ) {
        let need = route.need;
        self.add::<I, O>(route, move |manager, request| {
            Box::pin(async move {
                let request = manager
                    .read_later(move |store| AdmittedCall::admit(store, &request, need).map(drop).map(|()| request))
                    .await?;
                work(&manager, &request, I::read(&request)?).await?.body()
            })
        });
    }

    fn add<I: Input, O: Output>(
        &mut self,
        route: Route,
        handler: impl Fn(IdentityManager, ApiRequest) -> LocalBoxFuture<'static, Result<Option<Vec<u8>>>>
        + Send
        + Sync
        + 'static,
    ) {
        self.all.push(Operation {
            method: route.method,
            path: route.path.into(),
            summary: route.summary.into(),
            need: route.need,
            status: O::STATUS,
            describe: |operation, schemas| {
                let mut description = openapi::operation(operation, O::schema(schemas));
                I::describe(&mut description, schemas);
                description
            },
            takes_body: I::IS_BODY,
            handler: Box::new(handler),
        });
    }
}

impl Operation {
    pub(super) async fn serve(
        self: Arc<Self>,
        http: HttpRequest,
        payload: Payload,
        services: Data<Services>,
    ) -> HttpResponse {
        let mut response = match self.run(&http, payload, &services).await {
            Ok(Some(body)) => HttpResponse::build(self.status)
                .content_type("application/json")
                .insert_header((header::ETAG, etag(&body)))
                .body(body),
            Ok(None) => HttpResponse::new(self.status),
            Err(problem) => problem.into_response(),
        };
        response.headers_mut().insert(header::CACHE_CONTROL, header::HeaderValue::from_static("no-store"));
        response
    }

    async fn run(
        &self,
        http: &HttpRequest,
        payload: Payload,
        services: &Data<Services>,
    ) -> Result<Option<Vec<u8>>, Problem> {
        let body = read_body(http, payload, &services.node.settings().limits).await;
        let caller = authenticate(http, services).await?;
        let body = body.map_err(|error| Problem::new(error.status, error.reason))?;
        // A page on another site can make a browser post a form with its saved Basic password, but not with these types.
        let is_json = ["application/json", "application/merge-patch+json"]
            .iter()
            .any(|json| http.content_type().eq_ignore_ascii_case(json));
        if self.takes_body && !is_json {
            return Err(Problem::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "send the body with Content-Type: application/json",
            ));
        }
        // The router has left %25, %2F and %2B as they were.
        let decoded = |(name, value): (&str, &str)| {
            percent_decode_str(value).decode_utf8().map(|value| (name.to_owned(), value.into_owned()))
        };
        let path = http
            .match_info()
            .iter()
            .map(decoded)
            .collect::<Result<HashMap<_, _>, _>>()
            .map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the path is not UTF-8"))?;
        let if_match =
            http.headers().get(header::IF_MATCH).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
        let request =
            ApiRequest { caller, services: services.clone(), path, query: http.query_string().into(), body, if_match };
        Ok((self.handler)(services.identities.clone(), request).await?)
    }
}
