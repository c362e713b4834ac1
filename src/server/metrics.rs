//! `/metrics`, for Prometheus. No label holds anything that a caller or a realm has chosen.

use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::{counter::Counter, family::Family};
use prometheus_client::registry::Registry;

use super::observe::Durations;
use crate::base::config::Peer;
use crate::db::{Error, Result};
use crate::gateway::Gateway;
use crate::keys::{ServerCertificate, expiry};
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
        for (action, counts) in services.node.recorded() {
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
        let flag = |is_so: bool| ConstGauge::new(i64::from(is_so));
        let mut registry = Registry::with_prefix("palisade");
        registry.register("request_duration_seconds", "Until the head of the answer", self.durations.clone());
        registry.register("events", "Sign-ins, and what is done with tokens", events);
        registry.register("certificate_expiry_timestamp_seconds", "When the first certificate expires", ends);
        registry.register("ready", "The database has answered lately", flag(services.node.check_fresh().is_ok()));
        if let Some(is_alone) = gateway.counts_alone() {
            registry.register("redis_failing", "Limits are counted on this node alone", flag(is_alone));
        }
        let mut text = String::new();
        encode(&mut text, &registry).map_err(|error| Error::Unavailable(error.to_string()))?;
        Ok(text)
    }
}
