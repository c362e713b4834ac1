//! The API gateway. A request passes these phases in order, and the first refusal ends it:
//!
//! 1. `route` finds the API.
//! 2. `headers` drops what belongs to the hop, and what only we may say.
//! 3. The API's `policies` run.
//! 4. `proxy` streams the request to the backend, and its response back.

mod api;
mod headers;
mod policies;
mod proxy;
mod refusal;
mod registry;
mod route;

use std::net::SocketAddr;
use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use hyper_openssl::client::legacy::HttpsLayer;

pub(crate) use api::Api;

use self::policies::Exchange;
use self::refusal::Refusal;
use self::registry::{Published, Registry};
use crate::config::Peer;
use crate::db::Result;
use crate::keys::tls_connector;
use crate::token::TokenService;

/// What all workers share.
#[derive(Clone)]
pub(crate) struct Gateway {
    registry: Arc<Registry>,
    tls: Arc<HttpsLayer>,
}

/// What one worker has. Its connections to backends stay on its thread.
struct Worker {
    registry: Arc<Registry>,
    client: proxy::Client,
}

impl Gateway {
    /// `echo` is the address of the demo's backend.
    pub(crate) fn new(tokens: Arc<TokenService>, echo: Option<SocketAddr>) -> Result<Self> {
        let settings = tokens.identities.settings();
        let ca_file = settings.gateway.ca_file.as_ref().map(|file| settings.home.join(file));
        let tls = Arc::new(HttpsLayer::with_connector(tls_connector(ca_file.as_deref())?)?);
        let registry = Arc::new(Registry::new(tokens.clone(), echo));
        tokens.identities.follow(registry.clone())?;
        Ok(Self { registry, tls })
    }

    /// Sets up one worker.
    pub(crate) fn configure(&self, config: &mut ServiceConfig) {
        let client = proxy::Client::new(&self.tls, &self.registry.settings().gateway);
        config.app_data(Data::new(Worker { registry: self.registry.clone(), client })).default_service(web::to(handle));
    }
}

async fn handle(request: HttpRequest, body: Payload, worker: Data<Worker>) -> HttpResponse {
    let (api, rest) = match route::find(&worker.registry, request.uri().path()) {
        Ok(found) => found,
        Err(refusal) => return refusal.into_response(false),
    };
    pass(&worker, &api, rest, &request, body).await.unwrap_or_else(|refusal| refusal.into_response(api.speaks_xml))
}

async fn pass(
    worker: &Worker,
    api: &Published,
    rest: &str,
    request: &HttpRequest,
    body: Payload,
) -> Result<HttpResponse, Refusal> {
    let settings = worker.registry.settings();
    let peer = Peer::of(request, &settings.trusted_proxies);
    let base = request.path().strip_suffix(rest).unwrap_or_default();
    let mut exchange =
        Exchange { request, peer, base, rest, body: Some(body), headers: headers::for_backend(request, peer) };
    for policy in api.chain()? {
        policy.on_request(&mut exchange).await?;
    }
    let url = route::backend_url(&api.endpoint, rest, request.uri().query());
    let body = exchange
        .body
        .ok_or_else(|| Refusal::error(StatusCode::INTERNAL_SERVER_ERROR, "A policy has used the body up."))?;
    worker.client.forward(&url, request, &exchange.headers, body).await
}
