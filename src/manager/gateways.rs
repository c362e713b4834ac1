//! The gateways that APIs can be published to: the built-in one, and others through their configuration API.

use hyper::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::effects::Outbound;
use super::error::{ManagerError, Result};
use super::model::{Stamps, Version};
use super::place::id_from;
use super::store::Stored;
use super::{ManagerCaller, activity};
use crate::base::config::{Settings, is_base_url, is_loopback_host};
use crate::gateway::substitute;
use crate::identity::{Reader, Writer};

const BUILT_IN: &str = "palisade:built-in";

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Gateway {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) description: Option<String>,
    #[serde(rename = "type")]
    kind: Protocol,
    /// The JSON of an [`Access`].
    pub(super) configuration: String,
    #[serde(flatten)]
    stamps: Stamps,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Protocol {
    #[default]
    Rest,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Access {
    endpoint: String,
    username: String,
    password: String,
}

impl Gateway {
    pub(super) fn named(store: &mut Reader, id: &str) -> Result<Self> {
        Self::find(store, id)?.ok_or_else(|| ManagerError::missing(11002, "Gateway", "Gateway", id))
    }

    /// From an `apply` file, which has the parts of the configuration beside the name.
    pub(super) fn declared(fields: &Value) -> Self {
        let named = Self::deserialize(fields).unwrap_or_default();
        let access = Access::deserialize(fields).unwrap_or_default();
        Self { configuration: json!(access).to_string(), ..named }
    }

    pub(super) fn is_built_in(&self) -> bool {
        self.access().endpoint == BUILT_IN
    }

    /// One of ours takes fields that apiman's does not know.
    pub(super) fn is_palisade(&self, caller: &ManagerCaller, settings: &Settings) -> Result<bool> {
        let is_ours =
            |status: Value| status.get("name").and_then(Value::as_str).is_some_and(|it| it.starts_with("Palisade"));
        Ok(self.is_built_in() || is_ours(self.ask(caller, "/system/status", settings)?))
    }

    /// A request to its configuration API.
    pub(super) fn request(&self, method: Method, path: &str, body: Option<&Value>, settings: &Settings) -> Outbound {
        let access = self.access();
        let fill = |text: &str| substitute(text, &settings.gateway);
        Outbound {
            whom: format!("The gateway {}", self.id),
            method,
            url: fill(&access.endpoint).trim_end_matches('/').to_owned() + path,
            login: Some(format!("{}:{}", fill(&access.username), fill(&access.password))),
            body: body.map(Value::to_string).unwrap_or_default(),
            is_by_administrator: true,
        }
    }

    pub(super) fn ask(&self, caller: &ManagerCaller, path: &str, settings: &Settings) -> Result<Value> {
        let reply = caller.effects.get(self.request(Method::GET, path, None, settings))?;
        let reply = reply.and_then(|bytes| serde_json::from_slice(&bytes).map_err(|_| "its answer is not JSON".into()));
        reply.map_err(|problem| {
            ManagerError::action(format!("The gateway {} failed, so nothing was changed here: {problem}.", self.id))
        })
    }

    /// Where clients call an API on it or, if `api` is empty, what all its APIs' addresses begin with.
    pub(super) fn address(&self, caller: &ManagerCaller, api: &str, settings: &Settings) -> Result<String> {
        if self.is_built_in() {
            return Ok(format!("{}/{api}", settings.gateway_url()).trim_end_matches('/').into());
        }
        let path = if api.is_empty() { "/system/endpoint".into() } else { format!("/apis/{api}/endpoint") };
        let answer = self.ask(caller, &path, settings)?;
        Ok(answer.get("endpoint").and_then(Value::as_str).unwrap_or_default().into())
    }

    /// Its password is for administrators.
    pub(super) fn view(&self, caller: &ManagerCaller) -> Value {
        let summary = json!({"id": self.id, "name": self.name, "description": self.description, "type": self.kind});
        if caller.is_administrator { json!(self) } else { summary }
    }

    /// Checks the configuration, and writes it as apiman does.
    pub(super) fn normalise(&mut self, settings: &Settings) -> Result<()> {
        let url = self.request(Method::GET, "", None, settings).url;
        let is_safe = url.starts_with("https:")
            || settings.gateway.insecure_passwords_without_tls
            || url::Url::parse(&url).is_ok_and(|url| url.host_str().is_some_and(is_loopback_host));
        if !(self.is_built_in() || is_base_url(&url) && is_safe) {
            return Err(ManagerError::invalid(format!(
                "configuration: it must be JSON whose endpoint is an https URL, or {BUILT_IN}"
            )));
        }
        self.configuration = json!(self.access()).to_string();
        Ok(())
    }

    fn access(&self) -> Access {
        serde_json::from_str(&self.configuration).unwrap_or_default()
    }
}

pub(super) fn add_built_in(store: &mut Writer) -> Result<()> {
    let id = "TheGateway".into();
    let name = "The Gateway".into();
    let description = Some("The gateway of this installation.".into());
    let configuration = json!(Access { endpoint: BUILT_IN.into(), ..Access::default() }).to_string();
    Gateway { id, name, description, kind: Protocol::Rest, configuration, stamps: Stamps::new("palisade", store.now) }
        .save(store)
}

pub(super) fn create(store: &mut Writer, caller: &ManagerCaller, mut new: Gateway) -> Result<Gateway> {
    caller.require_administrator()?;
    new.id = id_from(&new.name)?;
    new.stamps = caller.stamps(store);
    if Gateway::find(store, &new.id)?.is_some() {
        return Err(ManagerError::exists(11001, "Gateway", "Gateway", &new.name));
    }
    new.normalise(store.node.settings())?;
    if new.is_built_in() && Gateway::within(store, "")?.iter().any(Gateway::is_built_in) {
        return Err(ManagerError::exists(11001, "Gateway", "Gateway", BUILT_IN));
    }
    new.save(store).and_then(|()| activity::audit(store, "CreateGateway", &new.id)).map(|()| new)
}

pub(super) fn update(store: &mut Writer, caller: &ManagerCaller, id: &str, new: Gateway) -> Result<()> {
    caller.require_administrator()?;
    let old = Gateway::named(store, id)?;
    let configuration = if new.configuration.is_empty() { old.configuration.clone() } else { new.configuration };
    let mut changed =
        Gateway { description: new.description.or(old.description.clone()), configuration, ..old.clone() };
    changed.normalise(store.node.settings())?;
    if changed.is_built_in() != old.is_built_in() {
        return Err(ManagerError::invalid("configuration: the built-in gateway cannot become another, nor another it"));
    }
    if changed == old {
        return Ok(());
    }
    changed.stamps.touch(&caller.name, store.now);
    changed.save(store).and_then(|()| activity::audit(store, "UpdateGateway", id))
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, id: &str) -> Result<()> {
    caller.require_administrator()?;
    let gateway = Gateway::named(store, id)?;
    if Version::within(store, "")?.iter().any(|version| version.live.gateways.contains(&gateway.id)) {
        return Err(ManagerError::still_active("The gateway has published APIs or registered clients."));
    }
    gateway.remove(store).and_then(|()| activity::audit(store, "DeleteGateway", id))
}

/// Tries a configuration that is not stored.
pub(super) fn test(store: &Reader, caller: &ManagerCaller, mut gateway: Gateway) -> Result<Value> {
    caller.require_administrator()?;
    let settings = store.node.settings();
    gateway.normalise(settings)?;
    let status = || caller.effects.get(gateway.request(Method::GET, "/system/status", None, settings));
    Ok(match if gateway.is_built_in() { Ok("It is built in.".into()) } else { status()? } {
        Ok(status) => json!({"success": true, "detail": String::from_utf8_lossy(&status)}),
        Err(problem) => json!({"success": false, "detail": problem}),
    })
}

impl Stored for Gateway {
    const KIND: &'static str = "gateway";

    fn name(&self) -> String {
        self.id.clone()
    }
}
