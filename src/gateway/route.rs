//! From a request's path and key to an API and a contract.

use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::http::header::{ACCEPT, HeaderMap};
use percent_encoding::percent_decode_str;

use super::chain::PolicyStep;
use super::registry::{Published, Registered, Terms};
use super::{Gateway, Refusal, headers};
use crate::base::refusal::RefusalCode;

/// Where the key's contract picks the version.
pub(super) const VERSIONLESS: &str = "/gateway";
const KEY_HEADER: &str = "x-api-key";
const VERSION_HEADER: &str = "x-api-version";
const VERSION_TYPE: &str = "application/apiman.";

#[derive(Clone)]
pub(super) struct Route {
    pub(super) api: Arc<Published>,
    pub(super) keyed: Option<Keyed>,
    /// The length of the part of the path that names the API.
    pub(super) base: usize,
    /// What follows that, byte for byte.
    pub(super) rest: String,
    pub(super) query: Option<String>,
    version_in: Option<Place>,
}

/// What an API key stands for in one call.
#[derive(Clone)]
pub(super) struct Keyed {
    pub(super) key: String,
    /// The query has a key, this one or another. So a link may have chosen the policies, or those of the preflight.
    pub(super) is_in_query: bool,
    pub(super) client: Arc<Registered>,
    pub(super) terms: Arc<Terms>,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Header,
    Accept,
    Path,
}

/// What a request names.
#[derive(Clone, Copy)]
struct Target<'r> {
    /// `organization/api`
    api: &'r str,
    version: Option<(&'r str, Place)>,
    rest: &'r str,
}

impl Route {
    /// Also gives the API that was called if the call is refused, for its format and its CORS policy.
    pub(super) fn find(gateway: &Gateway, request: &HttpRequest) -> (Option<Arc<Published>>, Result<Self, Refusal>) {
        if let Err(error) = gateway.services.node.check_fresh() {
            return (None, Err(error.into()));
        }
        let mut targets = targets(&gateway.settings().gateway.prefix, request);
        let published = |target: Target| gateway.registry.api(target.api, target.version.map(|(version, _)| version));
        // An organization must not draw off the operator's calls with a name that gives them a second reading.
        let readings = targets.clone().filter_map(|target| Some((target, published(target)?)));
        let found = readings.min_by_key(|(_, api)| api.organization().is_some());
        let target = found.as_ref().map(|(target, _)| *target).or_else(|| targets.next());
        let api = found.map(|(_, api)| api);
        let route = target.ok_or_else(not_found).and_then(|target| Self::to(gateway, request, target, api.clone()));
        (route.as_ref().map(|route| route.api.clone()).ok().or(api), route)
    }

    pub(super) fn client_steps(&self) -> &[Arc<PolicyStep>] {
        self.keyed.as_ref().map_or(&[], |keyed| keyed.terms.client_chain.steps())
    }

    /// The plan's policies.
    pub(super) fn contract_steps(&self) -> &[Arc<PolicyStep>] {
        let steps = self.keyed.as_ref().map_or(&[][..], |keyed| keyed.terms.chain.steps());
        // apiman's manager copies the API's policies to the end of each contract. They run once.
        let own = self.api.chain.steps();
        let split = steps.len().checked_sub(own.len()).map(|at| steps.split_at(at));
        split
            .filter(|(_, end)| end.iter().zip(own).all(|(its, own)| its.is_like(own)))
            .map_or(steps, |(start, _)| start)
    }

    /// The plan's policies and the API's, which a client cannot choose.
    pub(super) fn owners_steps(&self) -> impl Iterator<Item = &Arc<PolicyStep>> {
        self.contract_steps().iter().chain(self.api.chain.steps())
    }

    /// The path of the API with its version, and without. They are the same however the request has named it.
    pub(super) fn bases(&self, prefix: &str) -> [String; 2] {
        let name = &self.api.name;
        let (without_version, _) = name.rsplit_once('/').unwrap_or_default();
        [format!("{prefix}/{name}"), format!("{VERSIONLESS}/{without_version}")]
    }

    pub(super) fn steps(&self) -> Result<impl DoubleEndedIterator<Item = &Arc<PolicyStep>> + Clone, Refusal> {
        if self.api.chain.is_broken()
            || self
                .keyed
                .as_ref()
                .is_some_and(|keyed| keyed.terms.chain.is_broken() || keyed.terms.client_chain.is_broken())
        {
            return Err(Refusal::error(StatusCode::INTERNAL_SERVER_ERROR, "A policy of this API cannot be loaded."));
        }
        Ok(self.client_steps().iter().chain(self.contract_steps()).chain(self.api.chain.steps()))
    }

    /// Removes the headers that were meant for the gateway.
    pub(super) fn take_own_headers(&self, headers: &mut HeaderMap) {
        if !self.api.keeps_keys {
            headers.remove(KEY_HEADER);
        }
        match self.version_in {
            Some(Place::Header) => drop(headers.remove(VERSION_HEADER)),
            Some(Place::Accept) => {
                let wants_xml =
                    headers.get(ACCEPT).is_some_and(|value| value.as_bytes().windows(4).any(|it| it == b"+xml"));
                headers::set(headers, "accept", if wants_xml { "text/xml" } else { "application/json" });
            }
            _ => {}
        }
    }

    /// The route of a key, or of none, for a look at its limits.
    pub(super) fn for_probe(gateway: &Gateway, api: &str, version: &str, key: Option<&str>) -> Result<Self, Refusal> {
        let target = Target { api, version: Some((version, Place::Path)), rest: "" };
        let (api, keyed) = resolve(gateway, target, gateway.registry.api(api, Some(version)), key.map(str::to_owned))?;
        Ok(Self { api, keyed, base: 0, rest: String::new(), query: None, version_in: None })
    }

    fn to(
        gateway: &Gateway,
        request: &HttpRequest,
        target: Target,
        api: Option<Arc<Published>>,
    ) -> Result<Self, Refusal> {
        let mut query = request.uri().query().map(str::to_owned);
        let mut in_header = None;
        let mut in_query = None;
        if !api.as_ref().is_some_and(|api| api.keeps_keys) {
            in_query = take_parameter(&mut query, "apikey").filter(|key| !key.is_empty());
            let sent = request.headers().get(KEY_HEADER).map(|key| String::from_utf8_lossy(key.as_bytes()));
            in_header = sent.map(|key| key.trim().to_owned()).filter(|key| !key.is_empty());
        }
        let is_in_query = in_query.is_some();
        let (api, keyed) = resolve(gateway, target, api, in_header.or(in_query))?;
        let keyed = keyed.map(|keyed| Keyed { is_in_query, ..keyed });
        let base = request.uri().path().len() - target.rest.len();
        let version_in = target.version.map(|(_, place)| place);
        Ok(Self { api, keyed, base, rest: target.rest.into(), query, version_in })
    }
}

fn resolve(
    gateway: &Gateway,
    target: Target,
    api: Option<Arc<Published>>,
    key: Option<String>,
) -> Result<(Arc<Published>, Option<Keyed>), Refusal> {
    let refuse = |status, message: &str| Refusal::error(status, message);
    let Some(key) = key else {
        return match api.ok_or_else(not_found)? {
            api if !api.public => {
                Err(refuse(StatusCode::FORBIDDEN, "API not public.").coded(RefusalCode::GatewayKeyNeeded))
            }
            _ if target.version.is_none() => {
                Err(refuse(StatusCode::FORBIDDEN, "This route needs an API key.").coded(RefusalCode::GatewayKeyNeeded))
            }
            api => Ok((api, None)),
        };
    };
    let unknown = || {
        refuse(StatusCode::NOT_FOUND, &format!("No client found for API Key {key:.200}"))
            .coded(RefusalCode::GatewayKeyUnknown)
    };
    let (client, only) = gateway.registry.client(&key).ok_or_else(unknown)?;
    let (organization, id) = target.api.split_once('/').unwrap_or_default();
    let retired = || {
        refuse(StatusCode::GONE, &format!("API {id:.200} in Organization {organization:.200} has been retired."))
            .coded(RefusalCode::GatewayNoApi)
    };
    let api = api.ok_or_else(retired)?;
    let is_for_target =
        |terms: &&Arc<Terms>| terms.api == target.api && target.version.is_none_or(|(it, _)| it == terms.version);
    let mut contracts = only.as_ref().map_or(client.contracts.as_slice(), std::slice::from_ref).iter();
    let no_contract = || {
        refuse(StatusCode::NOT_FOUND, &format!("No contract found between Client {} and API {id}.", client.id))
            .coded(RefusalCode::GatewayNoContract)
    };
    let terms = contracts.find(is_for_target).ok_or_else(no_contract)?.clone();
    let api = if target.version.is_some() {
        api
    } else {
        gateway.registry.api(target.api, Some(&terms.version)).ok_or_else(retired)?
    };
    if !terms.opens(&api) {
        return Err(no_contract());
    }
    Ok((api, Some(Keyed { key, is_in_query: false, client, terms })))
}

/// What the request may mean, in order. A version header that names no version here may be meant for the backend.
fn targets<'r>(prefix: &str, request: &'r HttpRequest) -> impl Iterator<Item = Target<'r>> + Clone + use<'r> {
    let below = |prefix: &str| {
        let path = request.uri().path().strip_prefix(prefix)?.strip_prefix('/')?;
        let (api, rest) = path.split_at(path.match_indices('/').nth(1).map_or(path.len(), |(at, _)| at));
        api.contains('/').then_some(Target { api, version: None, rest })
    };
    let in_accept =
        || Some((text_of(request, "accept")?.strip_prefix(VERSION_TYPE)?.split('+').next()?, Place::Accept));
    let named = text_of(request, VERSION_HEADER).map(|version| (version, Place::Header)).or_else(in_accept);
    let by_header = below(prefix).filter(|_| named.is_some()).map(|target| Target { version: named, ..target });
    let by_path = below(prefix).and_then(|target| {
        let rest = target.rest.strip_prefix('/')?;
        let (version, rest) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Some(Target { version: Some((version, Place::Path)), rest, ..target })
    });
    // With an empty prefix, an organization may be named like the route that has no version.
    let versionless = below(VERSIONLESS);
    [by_header, by_path, versionless].into_iter().flatten()
}

fn text_of<'r>(request: &'r HttpRequest, header: &str) -> Option<&'r str> {
    Some(request.headers().get(header)?.to_str().ok()?.trim()).filter(|text| !text.is_empty())
}

/// Removes every parameter of that name, and leaves the others byte for byte.
pub(super) fn take_parameter(query: &mut Option<String>, name: &str) -> Option<String> {
    let value_of = |field: &str| {
        let (key, value) = field.split_once('=').unwrap_or((field, ""));
        percent_decode_str(key).eq(name.bytes()).then(|| percent_decode_str(value).decode_utf8_lossy().into_owned())
    };
    take_fields(query, value_of)
}

/// Removes every field for which `value_of` gives a value, and returns the first of those.
pub(super) fn take_fields(query: &mut Option<String>, value_of: impl Fn(&str) -> Option<String>) -> Option<String> {
    let first = query.as_ref()?.split('&').find_map(&value_of)?;
    let others: Vec<&str> = query.as_ref()?.split('&').filter(|field| value_of(field).is_none()).collect();
    *query = (!others.is_empty()).then(|| others.join("&"));
    Some(first)
}

fn not_found() -> Refusal {
    Refusal::error(StatusCode::NOT_FOUND, "API not found.").coded(RefusalCode::GatewayNoApi)
}
