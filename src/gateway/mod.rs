//! The API gateway, and the [`Policy`] trait with which a program adds a policy of its own.
//!
//! A request passes these phases in order, and the first refusal ends it:
//!
//! 1. `route` finds the API and, by its key, the client's contract.
//! 2. `headers` drops what belongs to the hop, and what only we may say.
//! 3. The policies see the request: the client's, the plan's, and then the API's.
//! 4. `proxy` streams it to the backend, unless the `cache` has the answer.
//! 5. The policies see the response, in the reverse order.
//!
//! Whichever phase ends it, the answer goes out through `exit`.

mod api;
mod backend;
mod browser;
mod cache;
mod call;
mod chain;
mod client;
mod counters;
mod decoding;
mod exit;
mod form_method;
mod headers;
mod policies;
mod policy;
mod pool;
mod proxy;
mod publication;
mod redis_servers;
mod refusal;
mod registry;
mod response;
mod route;
mod shared_counts;
mod upload;
pub(crate) mod usage;
mod watch;
pub(crate) mod wire;

use std::net::SocketAddr;
use std::sync::Arc;

use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};

pub(crate) use self::api::{Api, check_owner};
pub use self::call::Call;
pub(crate) use self::chain::substitute;
pub(crate) use self::client::{Client, check_key, key_digest};
pub use self::policies::register;
pub(crate) use self::policies::{BUILT_IN, Kind as PolicyKind, is_known};
pub use self::policy::Policy;
pub use self::refusal::Refusal;
pub use self::response::Response;
pub(crate) use self::shared_counts::SharedCounts;

use self::api::Standing;
use self::cache::Cache;
use self::counters::Counters;
use self::exit::Exit;
use self::policies::{Cors, Outside};
use self::pool::Pool;
use self::registry::Registry;
use self::route::Route;
use crate::base::config::Settings;
use crate::db::Result;
use crate::token::Services;

/// What all workers share.
pub(crate) struct Gateway {
    services: Arc<Services>,
    registry: Arc<Registry>,
    counters: Counters,
    cache: Cache,
    tls: pool::Tls,
    outside: [Outside; 2],
}

/// What one worker has. Its connections to backends stay on its thread.
struct Worker {
    gateway: Arc<Gateway>,
    pool: Pool,
}

impl Gateway {
    /// `echo` is the address of the demo's backend.
    pub(crate) fn new(services: Arc<Services>, echo: Option<SocketAddr>) -> Result<Arc<Self>> {
        let node = &services.node;
        let settings = node.settings();
        let registry = Arc::new(Registry::new(node.clone(), echo));
        node.follow(registry.clone())?;
        let counters = Counters::load(node)?;
        let cache = Cache::new(settings);
        let tls = pool::Tls::new(settings)?;
        Ok(Arc::new(Self { services, registry, counters, cache, tls, outside: [Outside::new(), Outside::new()] }))
    }

    /// Sets up one worker.
    pub(crate) fn configure(self: &Arc<Self>, config: &mut ServiceConfig) {
        let worker = Worker { gateway: self.clone(), pool: Pool::new(self.tls.clone()) };
        config.app_data(Data::new(worker)).default_service(web::to(handle));
    }

    /// Stores what has been counted since the last time.
    pub(crate) fn flush(&self) -> Result<()> {
        self.counters.flush(&self.services.node).and(self.registry.usage.flush(&self.services.node))
    }

    /// Whether limits are counted without Redis just now, if there is one.
    pub(crate) fn counts_alone(&self) -> Option<bool> {
        self.counters.is_alone()
    }

    fn outside(&self, for_organizations: bool) -> &Outside {
        let [of_operator, of_organizations] = &self.outside;
        if for_organizations { of_organizations } else { of_operator }
    }

    fn settings(&self) -> &Settings {
        self.services.node.settings()
    }
}

async fn handle(request: HttpRequest, payload: Payload, worker: Data<Worker>) -> HttpResponse {
    let (api, route) = Route::find(&worker.gateway, &request);
    // A browser sends no key and no token with a preflight, so it is answered before either is asked for.
    let chain = || {
        route
            .iter()
            .flat_map(|it| it.client_steps().iter().chain(it.contract_steps()))
            .chain(api.iter().flat_map(|api| api.chain.steps()))
    };
    let cors: Vec<Arc<Cors>> = chain().filter_map(|step| step.as_a()).collect();
    let keyed = route.as_ref().ok().and_then(|route| route.keyed.as_ref());
    let tally = keyed.map(|keyed| &keyed.terms.tally).or(api.as_ref().map(|api| &api.tally)).cloned();
    let speaks_xml = api.is_some_and(|api| api.speaks_xml);
    let settings = worker.gateway.settings();
    let is_refused = || route.as_ref().is_ok_and(|route| browser::is_refused_link(&request, route, settings));
    let preflight = cors.first().and_then(|cors| cors.preflight(&request)).filter(|_| !is_refused());
    let mut exit = Exit { request: &request, settings, route: None, speaks_xml, cors, reply_headers: Vec::new() };
    if let Some(answer) = preflight {
        let exit = Exit { route: route.as_ref().ok(), cors: Vec::new(), ..exit };
        return exit.leave(Err(answer.map_or_else(|refusal| refusal, Refusal::answer)));
    }
    let mut call = match route.and_then(|route| Call::new(worker.gateway.clone(), request.clone(), payload, route)) {
        Ok(call) => call,
        Err(refusal) => {
            tally.iter().for_each(|tally| tally.count(Some(&refusal)));
            return exit.leave(Err(refusal));
        }
    };
    let outcome = pass(&mut call, &worker.pool).await;
    tally.iter().for_each(|tally| tally.count(outcome.as_ref().err()));
    exit.reply_headers = call.reply_headers;
    exit.route = Some(&call.route);
    exit.leave(outcome)
}

async fn pass(call: &mut Call, pool: &Pool) -> Result<Response, Refusal> {
    let route = call.route.clone();
    let steps = route.steps()?;
    browser::confine_request(call)?;
    if !route.client_steps().is_empty() {
        for step in route.client_steps() {
            call.author.clone_from(&step.author);
            step.policy.on_request(call).await?;
        }
        call.distrust_changes();
    }

    // Only now, since the client's policies may have changed the body or its type.
    if let Some(format) = route.api.must_parse {
        Box::pin(call.parse_body(format)).await?;
    }
    let mut scanned = None;
    for step in route.owners_steps() {
        if step.conduct.admits_by_method && scanned.is_none() {
            scanned = Some(Box::pin(form_method::find(call)).await?);
        }
        call.author.clone_from(&step.author);
        if step.author.is_some() && route.api.standing != Standing::Approved {
            call.protected = Some(headers::reserved(&call.headers));
        }
        step.policy.on_request(call).await?;
        if let Some(protected) = call.protected.take() {
            headers::replace_reserved(&mut call.headers, protected);
        }
    }

    if let Some(scanned) = scanned {
        Box::pin(form_method::confirm(call, scanned)).await?;
    }

    // Both directions, since a caller who stops reading could otherwise go on sending.
    call.socket = call.socket.take().map(|socket| watch::while_admitted(socket, call));
    let mut response = match call.caching.take() {
        Some(caching) => Box::pin(call.gateway.clone().cache.answer(call, &caching, pool)).await?,
        None => proxy::forward(pool, call).await?,
    };
    for step in steps.rev() {
        call.author.clone_from(&step.author);
        step.policy.on_response(call, &mut response).await?;
    }
    response.body = watch::while_admitted(response.body, call);
    Ok(response)
}
