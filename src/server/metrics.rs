//! `/metrics`, for Prometheus. No label holds anything that a caller has chosen.

use std::sync::atomic::AtomicU64;

use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::{
    counter::{ConstCounter, Counter},
    family::Family,
};
use prometheus_client::registry::Registry;

use super::observe::Durations;
use crate::base::config::Peer;
use crate::db::{Error, Result, health};
use crate::gateway::Gateway;
use crate::identity::IdentityManager;
use crate::keys::{ServerCertificate, expiry};
use crate::node::Node;
use crate::rest::authenticate;
use crate::token::Services;

pub(super) struct Metrics {
    pub(super) durations: Durations,
    pub(super) certificate: ServerCertificate,
}

pub(super) fn routes(config: &mut ServiceConfig) {
    config.service(web::resource("/metrics").get(serve));
}

async fn serve(
    http: HttpRequest,
    metrics: Data<Metrics>,
    services: Data<Services>,
    gateway: Data<Gateway>,
) -> HttpResponse {
    let settings = services.node.settings();
    let address = Peer::of(&http, &settings.trusted_proxies).address;
    if !settings.metrics.allowed_from.iter().any(|network| network.contains(&address)) {
        let caller = match authenticate(&http, &services).await {
            Ok(caller) => caller,
            Err(problem) => {
                let (mut head, message) = problem.into_parts();
                return head.body(message + "\n");
            }
        };
        let rights = services.identities.read_later(move |store| caller.rights(store)).await;
        if !rights.is_ok_and(|(_, rights)| rights.is_server_administrator()) {
            return HttpResponse::Forbidden()
                .body("this needs an administrator, or an address in metrics.allowed_from\n");
        }
    }
    match web::block(move || metrics.text(&services, &gateway)).await {
        Ok(Ok(text)) => {
            HttpResponse::Ok().content_type("application/openmetrics-text; version=1.0.0; charset=utf-8").body(text)
        }
        _ => HttpResponse::ServiceUnavailable().finish(),
    }
}

impl Metrics {
    fn text(&self, services: &Services, gateway: &Gateway) -> Result<String> {
        let events = Family::<[(&str, String); 2], Counter>::default();
        for (action, counts) in services.node.recorder().totals() {
            for (outcome, count) in ["done", "refused"].into_iter().zip(counts) {
                events.get_or_create(&[("action", action.clone()), ("outcome", outcome.into())]).inc_by(count);
            }
        }
        let ends = Family::<[(&str, &str); 1], Gauge>::default();
        let of_realms = services.realms.certificates().into_iter().map(|(_, certificate)| certificate).collect();
        for (owner, all) in [("tls", self.certificate.chain()), ("realms", of_realms)] {
            let first = all.iter().filter_map(|certificate| expiry(certificate).ok()).min();
            first.map(|end| ends.get_or_create(&[("of", owner)]).set(end.seconds()));
        }
        let mut registry = Registry::with_prefix("palisade");
        registry.register("request_duration_seconds", "Until the head of the answer", self.durations.clone());
        registry.register("events", "Sign-ins, and what is done with tokens", events);
        registry.register("certificate_expiry_timestamp_seconds", "When the first certificate expires", ends);
        register_storage(&mut registry, &services.node);
        register_directories(&mut registry, &services.identities);
        if let Some(is_alone) = gateway.counts_alone() {
            registry.register("redis_failing", "Limits are counted on this node alone", flag(is_alone));
        }
        let mut text = String::new();
        encode(&mut text, &registry).map_err(|error| Error::Unavailable(error.to_string()))?;
        Ok(text)
    }
}

fn register_storage(registry: &mut Registry, node: &Node) {
    let is_writable = node.write_problem().is_none();
    registry.register("ready", "As /readyz says", flag(node.check_fresh().is_ok() && is_writable));
    registry.register("database_writable", "Writes succeed", flag(is_writable));
    if let Some(free) = health::free_space(node.database().location()) {
        registry.register("database_free_bytes", "On the disk of the SQLite file", ConstGauge::new(free));
    }

    let pool = node.database().usage();
    let connections = Family::<[(&str, &str); 1], Gauge>::default();
    for (state, count) in [("busy", pool.busy), ("idle", pool.idle)] {
        connections.get_or_create(&[("state", state)]).set(count.into());
    }
    registry.register("database_connections", "In the pool", connections);
    registry.register("database_connections_max", "The size of the pool", ConstGauge::new(pool.most));
    registry.register("database_connections_lost", "Found broken or silent", ConstCounter::new(pool.lost));

    let lag = Family::<[(&str, &str); 1], Gauge<f64, AtomicU64>>::default();
    for (feed, read_at) in [("administration", node.feed().read_at()), ("users", node.user_feed().read_at())] {
        lag.get_or_create(&[("feed", feed)]).set((node.now().micros() - read_at.micros()) as f64 / 1e6);
    }
    registry.register("feed_lag_seconds", "This node has all changes that are older", lag);

    let recorder = node.recorder();
    registry.register(
        "audit_queue",
        "Audit events that are only in memory",
        ConstGauge::new(recorder.waiting() as u64),
    );
    registry.register("audit_events_lost", "Dropped from a full queue", ConstCounter::new(recorder.lost() as u64));
}

fn register_directories(registry: &mut Registry, identities: &IdentityManager) {
    type Labels = Vec<(&'static str, String)>;
    let calls = Family::<Labels, Counter>::default();
    let seconds = Family::<Labels, Counter<f64, AtomicU64>>::default();
    let failing = Family::<Labels, Gauge>::default();
    for directory in identities.directory_uses() {
        // Both are ids, which have no character that would need an escape.
        let labels = vec![("realm", directory.realm), ("directory", directory.name)];
        for (outcome, count) in [("answered", directory.answered), ("failed", directory.failed)] {
            calls.get_or_create(&[labels.clone(), vec![("outcome", outcome.into())]].concat()).inc_by(count);
        }
        seconds.get_or_create(&labels).inc_by(directory.seconds);
        failing.get_or_create(&labels).set(directory.is_failing.into());
    }
    registry.register("directory_calls", "Searches and password checks", calls);
    registry.register("directory_call_seconds", "The time that they have taken", seconds);
    registry.register("directory_failing", "The last one has failed", failing);
}

fn flag(is_so: bool) -> ConstGauge {
    ConstGauge::new(i64::from(is_so))
}
