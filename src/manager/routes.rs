//! From a method and a path to an operation.

use serde::Deserialize;
use serde_json::{Value, json};

use super::activity::{self, About};
use super::caller::Level;
use super::downloads::registry;
use super::error::{ManagerError, Result};
use super::gateways::{self, Gateway};
use super::model::{Contract, DefinitionType};
use super::organizations::{self, Naming};
use super::place::{Kind, Place};
use super::policy_types::{self, PolicyType};
use super::request::{ManagerRequest, Reply};
use super::roles::{self, Role};
use super::store::{self as stored, Stored};
use super::{
    ManagerCaller, actions, contracts, definitions, entities, export, import, invitations, members, metrics, policies,
    publishing, quotas, search, users, versions, views,
};
use crate::gateway::usage::Of;
use crate::identity::{Reader, Writer};

/// A path below an organization's plans, APIs or clients.
enum Target<'p> {
    Folder(&'p str, Kind),
    Entity(Place, &'p [&'p str]),
    Version(Place, &'p [&'p str]),
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Fields {
    #[serde(alias = "serviceOrgId")]
    api_org_id: String,
    #[serde(alias = "serviceId")]
    api_id: String,
    #[serde(alias = "serviceVersion")]
    api_version: String,
    plan_id: String,
    api_key: Option<String>,
    version: String,
    initial_version: Option<String>,
    definition_id: String,
    configuration: Option<String>,
    policies: Vec<Numbered>,
    definition_url: String,
    definition_type: DefinitionType,
    user_id: String,
    role_ids: Vec<String>,
}

#[derive(Clone, Deserialize)]
struct Numbered {
    id: i64,
}

pub(super) fn no_route() -> ManagerError {
    ManagerError::new(404, 404, "NotFound", "There is no such path, or it takes another method.")
}

impl ManagerRequest {
    pub(super) fn only_reads(&self) -> bool {
        matches!((&*self.method, &*self.segments()), ("GET", _) | ("POST", ["search", _]) | ("PUT", ["gateways"]))
    }

    pub(super) fn read(&self, store: &mut Reader, caller: &ManagerCaller) -> Result<Reply> {
        let path = self.segments();
        let value = match (&*self.method, path.as_slice()) {
            ("POST", [_, what]) => search::run(store, caller, what, self.body()?)?,
            ("PUT", _) => gateways::test(store, caller, self.body()?)?,
            (_, ["system", "status"]) => {
                let name = "API Manager REST API";
                let version = env!("CARGO_PKG_VERSION");
                json!({"id": "apiman-manager-api", "name": name, "description": "Palisade's API manager.", "version": version, "up": true})
            }
            (_, ["system", "export"]) if self.is_download() => {
                caller.require_administrator().map(|()| self.download(store, "exportJson", ""))?
            }
            (_, ["system", "export"]) => export::export(store, caller)?,
            (_, ["system", "metrics", name]) => caller
                .require_administrator()
                .and_then(|()| metrics::show(store, Of::All, name, &|it| self.parameter(it)))?,
            (_, ["downloads", id]) => return self.serve_download(store, caller, id),
            (_, ["users", "currentuser", part] | ["currentuser", part]) => {
                users::show(store, caller, None, part, self.page())?
            }
            (_, ["users", name, part @ ..]) => users::show(store, caller, Some(name), &part.join("/"), self.page())?,
            (_, ["roles"]) => json!(Role::all(store)?),
            (_, ["roles", id]) => json!(Role::find(store, id)?.0),
            (_, ["gateways"]) => Gateway::within(store, "")?.iter().map(|gateway| gateway.view(caller)).collect(),
            (_, ["gateways", id]) => Gateway::named(store, id)?.view(caller),
            (_, ["gateways", id, "endpoint"]) => {
                json!({"endpoint": Gateway::named(store, id)?.address(caller, "", store.node.settings())?})
            }
            (_, ["policyDefs"]) => json!(PolicyType::all(store)?),
            (_, ["policyDefs", id]) => json!(PolicyType::available(store, id)?),
            (_, ["policyDefs", id, "schema"]) => (PolicyType::kind_named(id).ok_or_else(no_route)?.schema)(),
            (_, ["plugins"]) => json!([]),
            (_, ["plugins", ..]) => return Err(no_plugins()),
            (_, ["organizations", id]) => json!(organizations::show(store, caller, id)?),
            (_, ["organizations", id, "members"]) => members::list(store, caller, id)?,
            (_, ["organizations", id, "activity"]) => {
                activity::list(store, caller, About::Organization(id), self.page())?
            }
            (_, path) => match Target::of(path)? {
                Target::Folder(organization, kind) => entities::list(store, caller, organization, kind)?,
                Target::Entity(place, []) => {
                    entities::show(store, caller, &place).and_then(|it| views::entity(store, &it))?
                }
                Target::Entity(place, ["versions"]) => versions::list(store, caller, &place)?,
                Target::Entity(place, ["activity"]) | Target::Version(place, ["activity"]) => {
                    activity::list(store, caller, About::Entity(&place), self.page())?
                }
                Target::Version(place, rest) => return self.read_version(store, caller, &place, rest),
                Target::Entity(..) => return Err(no_route()),
            },
        };
        Ok(Reply::Json(value))
    }

    fn read_version(&self, store: &mut Reader, caller: &ManagerCaller, place: &Place, rest: &[&str]) -> Result<Reply> {
        // What is not shown to those who have only discovered an API.
        let inside =
            |store: &mut Reader| caller.require_at(place, Level::View).and_then(|()| stored::version(store, place));
        Ok(Reply::Json(match (place.kind, rest) {
            (_, []) => versions::show(store, caller, place).and_then(|it| views::version(store, caller, &it))?,
            (_, ["policies"]) => inside(store).and_then(|it| views::policies(store, &it.policies))?,
            (_, ["policies", id]) => {
                inside(store).and_then(|it| views::policy(store, caller, &it, policies::find(&it, id)?))?
            }
            (Kind::Api | Kind::Client, ["metrics", name]) => {
                let own = inside(store)?.place.at_gateway();
                metrics::show(
                    store,
                    if place.kind == Kind::Api { Of::Api(&own) } else { Of::Client(&own) },
                    name,
                    &|it| self.parameter(it),
                )?
            }
            (Kind::Api, ["status"]) => versions::readiness(&inside(store)?),
            (Kind::Api, ["plans"]) => {
                versions::show(store, caller, place).and_then(|it| views::plans(store, caller, &it))?
            }
            (Kind::Api, ["plans", id, "policyChain"]) => {
                let api = inside(store)?;
                let offered = api.offer.plans.iter().find(|plan| plan.plan_id == *id);
                let offered = offered.ok_or_else(|| ManagerError::missing(5007, "ApiPlan", "API plan", id))?;
                let plan = stored::version(store, &Place::new(&place.organization, Kind::Plan, id, &offered.version))?;
                json!({"policies": views::policies(store, plan.policies.iter().chain(&api.policies))?})
            }
            (Kind::Api, ["endpoint"]) => {
                let api = versions::show(store, caller, place)?;
                json!({"managedEndpoint": publishing::address_of(store, caller, &api)?})
            }
            (Kind::Api, ["definition"]) => {
                let (media_type, text) = definitions::show(store, caller, place)?;
                return Ok(Reply::Text { media_type, text, file_name: None });
            }
            (Kind::Api, ["contracts"]) => {
                let all = inside(store).and_then(|_| Contract::with_target(store, &place.name()))?;
                views::contracts(store, caller, &all)?
            }
            (Kind::Client, ["contracts"]) => {
                let all = inside(store).and_then(|_| stored::contracts(store, place))?;
                views::contracts(store, caller, &all)?
            }
            (Kind::Client, ["contracts", id]) => {
                contracts::show(store, caller, place, id).and_then(|it| views::contract(store, caller, &it))?
            }
            (Kind::Client, ["apikey"]) => {
                json!({"apiKey": caller.require_at(place, Level::Edit).and_then(|()| stored::version(store, place))?.key})
            }
            (Kind::Client, ["apiregistry", format @ ("json" | "xml")]) => {
                let reply = registry(store, caller, place, *format == "xml")?;
                let kind = if *format == "xml" { "apiRegistryXml" } else { "apiRegistryJson" };
                return Ok(if self.is_download() {
                    Reply::Json(self.download(store, kind, &place.at_gateway()))
                } else {
                    reply
                });
            }
            _ => return Err(no_route()),
        }))
    }

    pub(super) fn write(&self, store: &mut Writer, caller: &ManagerCaller) -> Result<Reply> {
        match (&*self.method, self.segments().as_slice()) {
            // No quota stands in the way of taking access away.
            ("DELETE", _) | ("PUT", ["organizations", _, _, _, "versions", _, "apikey"]) => self.change(store, caller),
            (_, ["organizations", id, ..]) => quotas::enforce(store, caller, id, |store| self.change(store, caller)),
            _ => self.change(store, caller),
        }
    }

    fn change(&self, store: &mut Writer, caller: &ManagerCaller) -> Result<Reply> {
        let path = self.segments();
        let done = |()| Value::Null;
        let value = match (&*self.method, path.as_slice()) {
            ("POST", ["actions"]) => self.body::<actions::Action>()?.run(store, caller).map(done),
            ("POST", ["actions", "contracts"]) => contracts::decide(store, caller, &self.body()?).map(done),
            ("POST", ["system", "import"]) => {
                let report = import::run(store, caller, &self.body)?;
                let lines = report
                    .imported
                    .iter()
                    .map(|it| ("INFO: Importing", it))
                    .chain(report.warnings.iter().map(|it| ("WARN:", it)));
                let text: String =
                    lines.map(|(level, line)| format!("{level} {}\n", crate::base::text::printable(line))).collect();
                let text = text + "INFO: Data import completed successfully!\n";
                return Ok(Reply::Text { media_type: "text/plain;charset=utf-8", text, file_name: None });
            }
            ("PUT", ["users", name]) => users::update(store, caller, name, &self.body()?).map(done),
            ("POST", ["roles"]) => roles::create(store, caller, self.body()?).map(|it| json!(it)),
            ("PUT", ["roles", id]) => roles::update(store, caller, id, self.body()?).map(done),
            ("DELETE", ["roles", id]) => roles::remove(store, caller, id).map(done),
            ("POST", ["gateways"]) => gateways::create(store, caller, self.body()?).map(|it| json!(it)),
            ("PUT", ["gateways", id]) => gateways::update(store, caller, id, self.body()?).map(done),
            ("DELETE", ["gateways", id]) => gateways::remove(store, caller, id).map(done),
            ("POST", ["policyDefs"]) => policy_types::create(store, caller, self.body()?).map(|it| json!(it)),
            ("PUT", ["policyDefs", id]) => policy_types::update(store, caller, id, self.body()?).map(done),
            ("DELETE", ["policyDefs", id]) => policy_types::remove(store, caller, id).map(done),
            (_, ["plugins", ..]) => Err(no_plugins()),
            ("POST", ["organizations"]) => organizations::create(store, caller, self.body()?).map(|it| json!(it)),
            ("PUT", ["organizations", id]) => {
                organizations::update(store, caller, id, self.body::<Naming>()?.description).map(done)
            }
            ("DELETE", ["organizations", id]) => organizations::remove(store, caller, id).map(done),
            ("POST", ["organizations", id, "roles"]) => self
                .body()
                .and_then(|it: Fields| members::grant(store, caller, id, &it.user_id, &it.role_ids))
                .map(done),
            ("DELETE", ["organizations", id, "roles", role, user]) => {
                members::revoke(store, caller, id, user, Some(role)).map(done)
            }
            ("POST", ["organizations", id, "members", user, "accept"]) => {
                invitations::accept(store, caller, id, user).map(done)
            }
            ("DELETE", ["organizations", id, "members", user]) => {
                members::revoke(store, caller, id, user, None).map(done)
            }
            (method, path) => match (method, Target::of(path)?) {
                ("POST", Target::Folder(organization, kind)) => {
                    let entity = entities::create(store, caller, organization, kind, self.body()?)?;
                    let first = self.body::<Fields>()?.initial_version.filter(|version| !version.is_empty());
                    first
                        .map(|version| versions::create(store, caller, &entity.place.at(&version), &self.body()?))
                        .transpose()?;
                    views::entity(store, &entity)
                }
                ("PUT", Target::Entity(place, [])) => {
                    entities::update(store, caller, &place, self.body::<Naming>()?.description).map(done)
                }
                ("DELETE", Target::Entity(place, [])) => entities::remove(store, caller, &place).map(done),
                ("PUT", Target::Entity(place, ["tags"])) if place.kind == Kind::Api => {
                    entities::tag(store, caller, &place, self.body()?).map(done)
                }
                ("POST", Target::Entity(place, ["versions"])) => {
                    let version =
                        versions::create(store, caller, &place.at(&self.body::<Fields>()?.version), &self.body()?)?;
                    views::version(store, caller, &version)
                }
                (_, Target::Version(place, rest)) => self.write_version(store, caller, &place, rest),
                _ => Err(no_route()),
            },
        };
        value.map(Reply::Json)
    }

    fn write_version(&self, store: &mut Writer, caller: &ManagerCaller, place: &Place, rest: &[&str]) -> Result<Value> {
        let fields = || self.body::<Fields>();
        let done = |()| Value::Null;
        match (&*self.method, place.kind, rest) {
            ("PUT", Kind::Api, []) => {
                versions::update(store, caller, place, &self.body()?).and_then(|it| views::version(store, caller, &it))
            }
            ("POST", _, ["policies"]) => {
                let Fields { definition_id, configuration, .. } = fields()?;
                let policy = policies::add(store, caller, place, &definition_id, configuration.unwrap_or("{}".into()))?;
                stored::version(store, place).and_then(|version| views::policy(store, caller, &version, &policy))
            }
            ("PUT", _, ["policies", id]) => {
                policies::update(store, caller, place, id, fields()?.configuration).map(done)
            }
            ("DELETE", _, ["policies", id]) => policies::remove(store, caller, place, id).map(done),
            ("POST", _, ["reorderPolicies"]) => {
                policies::reorder(store, caller, place, &Vec::from_iter(fields()?.policies.iter().map(|it| it.id)))
                    .map(done)
            }
            ("PUT", Kind::Api, ["definition"]) => {
                definitions::set(store, caller, place, &self.media_type, &self.body).map(done)
            }
            ("POST", Kind::Api, ["definition"]) => fields()
                .and_then(|it| definitions::set_from_url(store, caller, place, &it.definition_url, it.definition_type))
                .map(done),
            ("DELETE", Kind::Api, ["definition"]) => definitions::remove(store, caller, place).map(done),
            ("POST", Kind::Client, ["contracts"]) => {
                let Fields { api_org_id, api_id, api_version, plan_id, .. } = fields()?;
                let contract = contracts::create(
                    store,
                    caller,
                    place,
                    &Place::new(&api_org_id, Kind::Api, &api_id, &api_version),
                    &plan_id,
                    None,
                )?;
                views::contract(store, caller, &contract)
            }
            ("PUT", Kind::Client, ["contracts", id]) => {
                let contract = contracts::move_to(store, caller, place, id, &self.body()?)?;
                views::contract(store, caller, &contract)
            }
            ("DELETE", Kind::Client, ["contracts"]) => contracts::remove_all(store, caller, place).map(done),
            ("DELETE", Kind::Client, ["contracts", id]) => contracts::remove(store, caller, place, id).map(done),
            ("PUT", Kind::Client, ["apikey"]) => {
                let key = fields()?.api_key.filter(|key| !key.is_empty());
                Ok(json!({"apiKey": contracts::set_key(store, caller, place, key.as_deref())?}))
            }
            _ => Err(no_route()),
        }
    }
}

impl<'p> Target<'p> {
    fn of(path: &'p [&'p str]) -> Result<Self> {
        let ["organizations", organization, plural, rest @ ..] = path else { return Err(no_route()) };
        // A name is a path in the store, so none of its parts may look like two.
        let kind = Kind::of(plural)
            .filter(|_| path.iter().all(|part| !part.is_empty() && !part.contains('/')))
            .ok_or_else(no_route)?;
        Ok(match rest {
            [] => Self::Folder(organization, kind),
            [id, "versions", version, rest @ ..] => Self::Version(Place::new(organization, kind, id, version), rest),
            [id, rest @ ..] => Self::Entity(Place::new(organization, kind, id, ""), rest),
        })
    }
}

fn no_plugins() -> ManagerError {
    let message = "Java plugins are not supported. The policies of apiman's own plugins are built in: see /policyDefs.";
    ManagerError::new(404, 12002, "PluginNotFound", message)
}
