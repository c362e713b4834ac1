//! apiman's gateway configuration API, at `/apiman-gateway-api`. It is for administrators of the whole server.

use std::collections::{BTreeSet, HashMap};

use actix_web::http::{StatusCode, header};
use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::base::http::read_body;
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::gateway::wire::{ApiBean, ClientBean, Probe};
use crate::gateway::{Api, Client, Gateway, check_owner};
use crate::guard::read_config;
use crate::identity::{IdentityManager, Reader, Writer};
use crate::rest::{AdmittedCall, ApiRequest, Need, Problem, authenticate};
use crate::token::Services;

const BASE: &str = "/apiman-gateway-api";

/// A problem, and apiman's name for it.
struct GatewayApiError(&'static str, Problem);

/// One request, on a thread that may block.
struct Job<'a> {
    manager: &'a IdentityManager,
    request: &'a ApiRequest,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Api,
    Client,
}

/// The application must hold the `Services` and the `Gateway`.
pub(crate) fn routes(config: &mut ServiceConfig) {
    config.service(web::scope(BASE).default_service(web::to(serve)));
}

async fn serve(http: HttpRequest, payload: Payload, services: Data<Services>, gateway: Data<Gateway>) -> HttpResponse {
    let outcome = async {
        let caller = authenticate(&http, &services).await?;
        let body = read_body(&http, payload, &services.node.settings().limits).await;
        let body = body.map_err(|error| Problem::new(error.status, error.reason))?;
        let request = ApiRequest {
            caller,
            services: services.clone(),
            path: HashMap::new(),
            query: http.query_string().into(),
            body,
            if_match: None,
        };
        let method = http.method().clone();
        let path = http.path().strip_prefix(BASE).unwrap_or_default().to_owned();
        // A form on another site can make a browser POST, but no POST here changes anything.
        let job = move |manager: &IdentityManager| {
            Ok(Job { manager, request: &request }.run(method.as_str(), &path, &gateway))
        };
        services.identities.change_later(job).await?
    };
    match outcome.await {
        Ok(Value::Null) => HttpResponse::NoContent().finish(),
        Ok(value) => HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(value),
        Err(GatewayApiError(kind, problem)) => {
            let (mut response, message) = problem.into_parts();
            response.insert_header(("x-api-gateway-error", "true")).json(json!({"errorType": kind, "message": message}))
        }
    }
}

impl Job<'_> {
    fn run(&self, method: &str, path: &str, gateway: &Gateway) -> Result<Value, GatewayApiError> {
        self.read(|_| Ok(()))?;
        let parts: Vec<&str> = path.trim_matches('/').split('/').collect();
        let kind = |name: &str| match name {
            "apis" | "services" => Some(Kind::Api),
            "clients" | "applications" => Some(Kind::Client),
            _ => None,
        };
        let base = self.request.services.node.settings().gateway_url();
        let (kind, names, rest) = match (method, parts.as_slice()) {
            ("GET", ["system", "status"]) => {
                let name = "Palisade gateway configuration API";
                let version = env!("CARGO_PKG_VERSION");
                return Ok(
                    json!({"id": "apiman-gateway-api", "name": name, "description": name, "version": version, "up": true}),
                );
            }
            ("GET", ["system", "endpoint"]) => return Ok(json!({"endpoint": base})),
            ("GET", ["organizations"]) => return self.list(&[Kind::Api, Kind::Client], ""),
            (_, ["organizations", organization, plural, id, "versions", version, rest @ ..]) => {
                (kind(plural), vec![*organization, id, version], rest)
            }
            (_, ["organizations", organization, plural, id, "versions"]) => {
                (kind(plural), vec![*organization, id], &[][..])
            }
            (_, ["organizations", organization, plural]) => (kind(plural), vec![*organization], &[][..]),
            (_, [plural, organization, id, version, rest @ ..]) => {
                (kind(plural), vec![*organization, id, version], rest)
            }
            (_, [plural]) => (kind(plural), Vec::new(), &[][..]),
            _ => (None, Vec::new(), &[][..]),
        };
        let name = names.join("/");
        match (method, kind, names.len(), rest) {
            ("PUT", Some(Kind::Api), 0, []) => {
                let mut api = Api::try_from(self.body::<ApiBean>()?)?;
                api.approved = api.managed && self.parameter("approved").is_some_and(|it| it == "true");
                self.check_trust(&api.organization)?;
                self.write(|store| {
                    check_owner(api.managed, Api::find(store, &api.name())?.map(|old| old.managed))?;
                    Ok(api.publish(store)?)
                })
            }
            ("PUT", Some(Kind::Client), 0, []) => {
                let mut client = Client::try_from(self.body::<ClientBean>()?)?;
                client.is_by_operator = self.parameter("managed").is_none();
                self.check_trust(&client.organization)?;
                self.write(|store| {
                    for api in client.contracts.iter().map(|contract| contract.api_name()) {
                        Api::find(store, &api)?.ok_or_else(|| Kind::Api.missing(&api))?;
                    }
                    check_owner(client.managed, Client::find(store, &client.name())?.map(|old| old.managed))?;
                    Ok(client.register(store)?)
                })
            }
            ("DELETE", Some(kind), 3, []) => self.write(|store| {
                let is_managed = match kind {
                    Kind::Api => Api::find(store, &name)?.map(|old| old.managed),
                    Kind::Client => Client::find(store, &name)?.map(|old| old.managed),
                };
                check_owner(self.parameter("managed").is_some(), is_managed).map_err(|_| kind.missing(&name))?;
                let was_there =
                    if kind == Kind::Api { Api::retire(store, &name) } else { Client::unregister(store, &name) };
                was_there?.then_some(()).ok_or_else(|| kind.missing(&name))
            }),
            ("GET", Some(kind), 1 | 2, []) => self.list(&[kind], &format!("{name}/")),
            ("GET", Some(kind), 3, []) => {
                let found = self.read(|store| match kind {
                    Kind::Api => Ok(Api::find(store, &name)?.map(|api| json!(ApiBean::from(api)))),
                    Kind::Client => Ok(Client::find(store, &name)?.map(|client| json!(ClientBean::from(client)))),
                });
                found?.ok_or_else(|| kind.missing(&name))
            }
            ("GET", Some(Kind::Api), 3, ["endpoint"]) => Ok(json!({"endpoint": format!("{base}/{name}")})),
            ("POST", Some(Kind::Api), 3, ["policies", index]) => {
                let mut probe: Probe = if self.request.body.is_empty() { Probe::default() } else { self.body()? };
                probe.api_key = self.parameter("apiKey").or(probe.api_key);
                let state = probe.run(gateway, &name, index.parse().unwrap_or(usize::MAX));
                state.map_err(|message| {
                    GatewayApiError("NotFoundException", Problem::new(StatusCode::NOT_FOUND, message))
                })
            }
            _ => Err(Problem::new(StatusCode::NOT_FOUND, "there is no such path, or it takes another method").into()),
        }
    }

    /// The next part of each name that begins with `prefix`.
    fn list(&self, kinds: &[Kind], prefix: &str) -> Result<Value, GatewayApiError> {
        let names = |store: &mut Reader, kind| if kind == Kind::Api { Api::names(store) } else { Client::names(store) };
        let all: Vec<Vec<String>> = self.read(|store| kinds.iter().map(|kind| names(store, *kind)).collect())?;
        let parts: BTreeSet<&str> =
            all.iter().flatten().filter_map(|name| name.strip_prefix(prefix)?.split('/').next()).collect();
        let number =
            |name| self.parameter(name).and_then(|text| text.parse::<usize>().ok()).filter(|number| *number > 0);
        let page = number("page").unwrap_or(1);
        let size = number("pageSize").unwrap_or(usize::MAX);
        Ok(parts.into_iter().skip((page - 1).saturating_mul(size)).take(size).collect())
    }

    /// A manager keeps for its administrators only the names that it trusts itself. Anyone could have taken another.
    fn check_trust(&self, organization: &str) -> Result<(), Error> {
        let is_untrusted_there = self.parameter("trusted").is_some_and(|it| it == "false");
        if is_untrusted_there && self.request.services.node.settings().manager.trusts(organization) {
            let problem = "is in this gateway's manager.insecure_trusted_organizations, and not in the manager's";
            return Err(Error::Conflict(format!("{} {problem}", quoted(organization))));
        }
        Ok(())
    }

    fn parameter(&self, name: &str) -> Option<String> {
        crate::base::text::parameter(&self.request.query, name)
    }

    fn body<T: DeserializeOwned>(&self) -> Result<T> {
        let text =
            crate::base::text::decode(&self.request.body, None).map_err(|error| Error::Invalid(error.to_string()))?;
        let value = crate::base::input::json(&*text)
            .map_err(|error| Error::Invalid(format!("the body is not JSON: {error}")))?;
        read_config(value).map_err(Error::Invalid)
    }

    fn read<T>(&self, work: impl FnOnce(&mut Reader) -> Result<T>) -> Result<T> {
        self.manager
            .read(|store| AdmittedCall::admit(store, self.request, Need::ServerAdministrator).and_then(|_| work(store)))
    }

    fn write(&self, work: impl FnOnce(&mut Writer) -> Result<(), GatewayApiError>) -> Result<Value, GatewayApiError> {
        self.manager.write_as(&self.request.caller.actor(), |store| {
            AdmittedCall::admit(store, self.request, Need::ServerAdministrator)?;
            work(store).map(|()| Value::Null)
        })
    }
}

impl Kind {
    fn missing(self, name: &str) -> GatewayApiError {
        let (exception, noun) =
            if self == Self::Api { ("ApiNotFoundException", "API") } else { ("ClientNotFoundException", "Client") };
        let mut parts = name.split('/');
        let organization = parts.next().unwrap_or_default();
        let id = parts.next().unwrap_or_default();
        GatewayApiError(
            exception,
            Problem::new(StatusCode::NOT_FOUND, format!("{noun} {id} not found in Organization {organization}.")),
        )
    }
}

impl From<Problem> for GatewayApiError {
    fn from(problem: Problem) -> Self {
        let kind = match problem.status() {
            400 => "ConfigurationParseException",
            401 | 403 => "NotAuthorizedException",
            404 => "NotFoundException",
            _ => "RegistryException",
        };
        Self(kind, problem)
    }
}

impl From<Error> for GatewayApiError {
    fn from(error: Error) -> Self {
        Problem::from(error).into()
    }
}
