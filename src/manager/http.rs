//! The manager over HTTP: signing in, the transaction, and apiman's replies.

use std::sync::LazyLock;

use actix_web::http::{Method, StatusCode, header};
use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::error::{ManagerError, Result};
use super::request::{ManagerRequest, Reply};
use super::{Effects, ManagerCaller, SET_UP};
use crate::base::config::Limits;
use crate::base::http::read_body;
use crate::base::refusal::RefusalCode;
use crate::db::{self, WorkQueue};
use crate::identity::Reader;
use crate::rest::{ApiCaller, authenticate};
use crate::token::Services;

const BASE: &str = "/apiman";

/// Its work may wait for another server, so it does not share the threads of the token service.
static QUEUE: LazyLock<WorkQueue> = LazyLock::new(|| WorkQueue::new(6, 256).with_deadline());

/// Fields as apiman 1.1 named them, by how their present names begin.
const OLD_NAMES: [(&str, &str); 3] = [("publicAPI", "publicService"), ("api", "service"), ("client", "application")];

/// The application must hold the `Services`.
pub(crate) fn routes(config: &mut ServiceConfig) {
    config.service(web::scope(BASE).default_service(web::to(serve)));
}

async fn serve(http: HttpRequest, payload: Payload, services: Data<Services>) -> HttpResponse {
    let signed_in = match authenticate(&http, &services).await {
        Ok(signed_in) => signed_in,
        Err(problem) => {
            let (head, message) = problem.into_parts();
            return refusal(head, &ManagerError::forbidden(message));
        }
    };
    let reply = answer(&http, payload, signed_in, &services).await;
    let mut response = HttpResponse::Ok();
    // A definition is an organization's own document, and is served from the origin of the console.
    response.insert_header((header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"));
    response
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .insert_header((header::CACHE_CONTROL, "no-store"));
    match reply {
        Ok(Reply::Json(Value::Null)) => response.status(StatusCode::NO_CONTENT).finish(),
        Ok(Reply::Json(mut value)) => {
            if http.path().split('/').any(|part| ["services", "applications"].contains(&part)) {
                add_old_names(&mut value);
            }
            response.json(value)
        }
        Ok(Reply::Text { media_type, text, file_name }) => {
            file_name.map(|name| {
                response.insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename={name}")))
            });
            response.content_type(media_type).body(text)
        }
        Err(mut failure) => {
            if failure.status == 503 {
                failure.message = db::Error::Unavailable(failure.message).for_caller();
            }
            let status = StatusCode::from_u16(failure.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
            // That is apiman's answer to a step of the life cycle that is refused.
            let by_status =
                if failure.status == 500 { RefusalCode::RequestConflict } else { RefusalCode::of_status(status) };
            failure.refusal.unwrap_or(by_status).log();
            response.status(status);
            refusal(response, &failure)
        }
    }
}

async fn answer(
    http: &HttpRequest,
    payload: Payload,
    signed_in: ApiCaller,
    services: &Data<Services>,
) -> Result<Reply> {
    // A browser that has kept Basic credentials sends them with another site's form too.
    let site = http.headers().get("sec-fetch-site");
    if http.method() != Method::GET && site.is_some_and(|site| site != "same-origin") {
        let refusal = Some(RefusalCode::RequestCrossSite);
        return Err(ManagerError { refusal, ..ManagerError::forbidden("Another site cannot make changes here.") });
    }
    let path = http.uri().path().strip_prefix(BASE).unwrap_or_default().trim_matches('/');
    let mut limits: Limits = services.node.settings().limits;
    if path.ends_with("/definition") {
        limits = limits.for_bodies();
    } else if path == "system/import" {
        let signed_in = signed_in.clone();
        services
            .identities
            .read_later(move |store| signed_in.rights(store))
            .await?
            .1
            .is_server_administrator()
            .then_some(())
            .ok_or_else(ManagerError::denied)?;
        limits = limits.for_imports();
    }
    let body = read_body(http, payload, &limits).await;
    let request = ManagerRequest {
        body: body
            .map_err(|error| ManagerError::new(error.status.as_u16(), 14004, "InvalidParameter", error.reason))?,
        method: http.method().as_str().into(),
        path: path.split('/').map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned()).collect(),
        query: http.query_string().into(),
        media_type: actix_web::HttpMessage::content_type(http).to_lowercase(),
    };
    let services = services.clone();
    QUEUE.run(move || run(&services, &signed_in, &request)).await?
}

fn run(services: &Services, signed_in: &ApiCaller, request: &ManagerRequest) -> Result<Reply> {
    let manager = &services.identities;
    if manager.read(|store| db::meta(store.conn, SET_UP))?.is_none() {
        manager.write("palisade", super::set_up)?;
    }
    Effects::run(services.node.settings(), false, |effects| {
        let caller = |store: &mut Reader| {
            let (profile, rights) = signed_in.rights(store)?;
            ManagerCaller::of(&profile, rights.is_server_administrator(), effects)
        };
        if request.only_reads() {
            return manager.read(|store| caller(store).and_then(|caller| request.read(store, &caller)));
        }
        manager.write_as(&signed_in.actor(), |store| {
            let reply = caller(store).and_then(|caller| request.write(store, &caller))?;
            Ok(effects.settle().map(|()| reply)?)
        })
    })
}

fn refusal(mut head: HttpResponseBuilder, failure: &ManagerError) -> HttpResponse {
    let ManagerError { code, name, message, .. } = failure;
    let body = json!({"type": format!("{name}Exception"), "errorCode": code, "message": message, "moreInfoUrl": null, "stacktrace": ""});
    head.insert_header(("x-apiman-error", "true")).json(body)
}

fn add_old_names(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(add_old_names),
        Value::Object(fields) => {
            fields.values_mut().for_each(add_old_names);
            let old_name =
                |name: &str| OLD_NAMES.iter().find_map(|(new, old)| Some(format!("{old}{}", name.strip_prefix(new)?)));
            let renamed = fields.iter().filter(|(name, _)| !name.eq_ignore_ascii_case("apikey"));
            let copies: Vec<_> = renamed.filter_map(|(name, value)| Some((old_name(name)?, value.clone()))).collect();
            let shorter = copies.iter().filter_map(|(name, it)| {
                Some((format!("app{}", name.strip_prefix("application").filter(|rest| !rest.is_empty())?), it.clone()))
            });
            fields.extend(shorter.collect::<Vec<_>>().into_iter().chain(copies));
        }
        _ => {}
    }
}
