//! Where an API's backend is, and how it is called.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use actix_web::http::Uri;
use actix_web::http::header::HeaderValue;

use super::Api;
use super::api::Standing;
use super::chain::{substitute, without_variables};
use super::pool::Origin;
use crate::base::clock::{Period, Timestamp};
use crate::base::config::{
    Destination, OPERATOR_BACKENDS, Reach, Reservation, Settings, is_base_url, is_loopback_host,
};
use crate::base::text::{parse_bool, quoted, to_base64};

/// The endpoint that stands for the demo's built-in backend.
const ECHO: &str = "palisade:echo";

/// An endpoint that has failed is tried last for this long.
const REST: Period = Period::from_secs(10);

pub(super) const PROPERTIES: [&str; 7] = [
    "authorization.type",
    "basic-auth.username",
    "basic-auth.password",
    "basic-auth.requireSSL",
    "timeouts.connect",
    "timeouts.read",
    "failover.endpoints",
];

pub(super) struct Backend {
    endpoints: Vec<Endpoint>,
    /// Takes the place of the caller's `Authorization`.
    pub(super) basic: Option<HeaderValue>,
    pub(super) mutual_tls: bool,
    pub(super) timeouts: Timeouts,
}

pub(super) struct Endpoint {
    pub(super) origin: Arc<Origin>,
    /// It may be empty.
    path: String,
    rests_until: AtomicI64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Timeouts {
    pub(super) connect: Duration,
    /// How long both directions may stand still. An upload that keeps moving can take any time.
    pub(super) read: Duration,
}

impl Backend {
    pub(super) fn new(api: &Api, settings: &Settings, echo: Option<SocketAddr>) -> Result<Self, String> {
        Self::read(api, settings, echo).map_err(|problem| match api.backend_reads_settings(settings) {
            true => without_variables(problem, &settings.gateway),
            false => problem,
        })
    }

    fn read(api: &Api, settings: &Settings, echo: Option<SocketAddr>) -> Result<Self, String> {
        if let Some(name) = api.endpoint_properties.keys().find(|name| !PROPERTIES.contains(&name.as_str())) {
            return Err(format!("the endpoint property {} is none of {}", quoted(name), PROPERTIES.join(", ")));
        }
        let gateway = &settings.gateway;
        let property =
            |name: &str| Some(substitute(api.endpoint_properties.get(name)?, gateway)).filter(|it| !it.is_empty());
        let urls = all_urls(api, settings, echo);
        if !urls.iter().all(|url| is_base_url(url)) {
            return Err("the endpoint must be an http or https URL with no password or query".into());
        }
        let mut plain = urls.iter().filter(|url| url.starts_with("http:"));
        let mut basic = None;
        let mut mutual_tls = false;
        match property("authorization.type").map(|it| it.to_lowercase()).as_deref() {
            None | Some("none") => {}
            Some("basic") => {
                let needs_tls = property("basic-auth.requireSSL").map_or(Ok(false), |text| parse_bool(&text));
                let needs_tls = needs_tls.map_err(|problem| format!("basic-auth.requireSSL: {problem}"))?;
                let is_local = |url: &str| url.parse::<Uri>().is_ok_and(|uri| uri.host().is_some_and(is_loopback_host));
                if plain.any(|url| needs_tls || !is_local(url) && !gateway.insecure_passwords_without_tls) {
                    return Err("basic-auth: the password goes to this endpoint only over https".into());
                }
                let user = property("basic-auth.username").ok_or("basic-auth.username is missing")?;
                let login = to_base64(format!("{user}:{}", property("basic-auth.password").unwrap_or_default()));
                basic = HeaderValue::from_str(&format!("Basic {login}")).ok();
            }
            Some("mtls" | "mssl") if plain.next().is_none() && gateway.client_certificate.is_some() => {
                mutual_tls = true
            }
            Some("mtls" | "mssl") => {
                return Err("authorization.type: mtls needs https, and the setting gateway.client_certificate".into());
            }
            Some(_) => return Err("authorization.type: it must be none, basic or mtls".into()),
        }
        let timeout = |name: &str, usual: Period| {
            let given =
                property(name).map(|text| text.trim().parse().map_err(|_| NOT_A_TIMEOUT).and_then(milliseconds));
            given.unwrap_or(Ok(usual.duration())).map_err(|problem| format!("{name}: {problem}"))
        };
        let connect = timeout("timeouts.connect", gateway.connect_timeout)?;
        let read = timeout("timeouts.read", gateway.read_timeout)?;
        let endpoint = |url: String| {
            let reach = match api.standing(settings) {
                Standing::Operator => None,
                Standing::Approved => Some(Reach::of(&url, settings).approved_if(true)),
                Standing::Member => Some(Reach::of(&url, settings)),
            };
            reach.map_or(Ok(()), |reach| settings.check_named_url(&url, reach))?;
            Endpoint::new(&url, mutual_tls, reach)
        };
        let endpoints = urls.into_iter().map(endpoint).collect::<Result<_, String>>()?;
        Ok(Self { endpoints, basic, mutual_tls, timeouts: Timeouts { connect, read } })
    }

    /// In the order in which to try them.
    pub(super) fn endpoints(&self, now: Timestamp) -> Vec<&Endpoint> {
        let mut all: Vec<&Endpoint> = self.endpoints.iter().collect();
        all.sort_by_cached_key(|endpoint| endpoint.rests_until.load(Ordering::Relaxed) > now.micros());
        all
    }

    pub(super) fn urls(&self) -> impl Iterator<Item = String> {
        self.endpoints.iter().map(|endpoint| [&*endpoint.origin.url, &endpoint.path].concat())
    }
}

impl Endpoint {
    fn new(url: &str, mutual_tls: bool, reach: Option<Reach>) -> Result<Self, String> {
        let (url, path) = url.split_at(url.match_indices('/').nth(2).map_or(url.len(), |(at, _)| at));
        let (scheme, authority) = url.split_once("://").unwrap_or_default();
        let host = authority.strip_suffix(if scheme == "https" { ":443" } else { ":80" }).unwrap_or(authority);
        let host = host.parse().map_err(|_| "the endpoint has no usable host")?;
        let destination = Destination::of_url(url).ok_or("the endpoint has no usable host")?;
        let origin = Arc::new(Origin { url: url.into(), host, destination, mutual_tls, reach });
        Ok(Self { origin, path: path.into(), rests_until: AtomicI64::new(0) })
    }

    /// The path and query go on byte for byte.
    pub(super) fn target_of(&self, rest: &str, query: Option<&str>) -> String {
        let base = match &*self.path {
            "" if rest.is_empty() => "/",
            whole if rest.is_empty() => whole,
            whole => whole.trim_end_matches('/'),
        };
        [base, rest, query.map_or("", |_| "?"), query.unwrap_or_default()].concat()
    }

    /// Whether a path is below the endpoint's own.
    pub(super) fn contains(&self, path: &str) -> bool {
        path.strip_prefix(self.path.trim_end_matches('/')).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub(super) fn has_failed(&self, now: Timestamp) {
        self.rests_until.store((now + REST).micros(), Ordering::Relaxed);
    }
}

/// Those that a member must be allowed to publish. What the API alone has reserved is free once it is published again.
pub(super) fn urls_to_check(api: &Api, settings: &Settings, echo: Option<SocketAddr>) -> Vec<String> {
    let is_own = |url: &str| Destination::of_url(url).is_some_and(|it| OPERATOR_BACKENDS.is_only_of(&api.name(), &it));
    all_urls(api, settings, echo).into_iter().filter(|url| !is_own(url)).collect()
}

/// The endpoint, and then those for failover.
fn all_urls(api: &Api, settings: &Settings, echo: Option<SocketAddr>) -> Vec<String> {
    let first = match api.endpoint == ECHO && settings.demo {
        true => format!("http://{}", echo.unwrap_or(settings.listen)),
        false => substitute(&api.endpoint, &settings.gateway),
    };
    let others = api.endpoint_properties.get("failover.endpoints").map(|list| substitute(list, &settings.gateway));
    let others = others.iter().flat_map(|list| list.split([',', ' '])).filter(|url| !url.is_empty());
    [first].into_iter().chain(others.map(Into::into)).collect()
}

/// Keeps confined APIs from the backends of one that is the operator's or approved, even if it cannot be loaded. An
/// organization that is only trusted reserves none, or its members could shut others out of their own.
pub(super) fn reserve(api: &Api, settings: &Settings) -> Vec<Reservation> {
    // The demo's backend is there for everybody to try.
    if api.managed && !api.approved || api.endpoint == ECHO {
        return Vec::new();
    }
    let name = api.name();
    all_urls(api, settings, None).iter().filter_map(|url| OPERATOR_BACKENDS.reserve(url, &name, settings)).collect()
}

const NOT_A_TIMEOUT: &str = "it must be from 1 to 86400000 milliseconds";

pub(super) fn milliseconds(count: u64) -> Result<Duration, &'static str> {
    (1..=86_400_000).contains(&count).then(|| Duration::from_millis(count)).ok_or(NOT_A_TIMEOUT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_endpoint_and_the_rest_are_joined_by_one_slash() {
        let target = |url, rest, query| Endpoint::new(url, false, None).unwrap().target_of(rest, query);
        assert_eq!(target("http://b/base/", "/x%2Fy", Some("a=1,2")), "/base/x%2Fy?a=1,2");
        assert_eq!([target("http://b/base/", "", None), target("http://b", "", Some("a"))], ["/base/", "/?a"]);
    }

    #[test]
    fn the_host_header_has_a_port_unless_that_is_the_usual_one() {
        let host = |url| Endpoint::new(url, false, None).unwrap().origin.host.clone();
        assert_eq!(["http://b:80/", "https://b:80", "https://[::1]:443/a"].map(host), ["b", "b:80", "[::1]"]);
    }
}
