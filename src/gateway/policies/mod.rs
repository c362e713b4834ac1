//! Policies, a file each.

mod addresses;
mod api_key;
mod authorization;
mod basic;
mod bearer;
mod caching;
mod catalogue;
mod circuit_breaker;
mod conduct;
mod cors;
mod header_rules;
mod hours;
mod http_security;
mod ignored;
mod jsonp;
mod jwt;
mod key_set;
mod keycloak;
mod limit;
mod log;
mod saml_sign_in;
mod simple_header;
mod timeout;
mod token;
mod transformation;
mod unique_header;
mod url_rewriting;
mod url_whitelist;

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use serde::de::DeserializeOwned;
use serde_json::Value;

pub(super) use self::basic::Outside;
pub(crate) use self::catalogue::{BUILT_IN, Kind};
pub(super) use self::conduct::Conduct;
pub(super) use self::cors::Cors;
pub(crate) use self::limit::Probe;
use super::Policy;
use super::chain::Owner;
use super::policy::AnyPolicy;
use crate::base::config::Settings;
use crate::db::Error;
use crate::guard::fields::retain_fields;
use crate::guard::{References, picketlink, read_config};

type Built = Result<Arc<dyn AnyPolicy>, String>;
type Build = fn(Value) -> Built;

static REGISTERED: RwLock<BTreeMap<String, Build>> = RwLock::new(BTreeMap::new());

/// Adds a kind of policy to this program. It is made by deserializing its configuration, and an error from that
/// refuses the configuration. Call this before `palisade::run`.
pub fn register<P: Policy + DeserializeOwned>(id: &str) -> Result<(), Error> {
    crate::identity::check_id("policy id", id)?;
    let mut registered = REGISTERED.write().unwrap_or_else(PoisonError::into_inner);
    if built_in(id).is_some() || registered.contains_key(id) {
        return Err(Error::Conflict(format!("there is already a policy {id}")));
    }
    registered.insert(id.into(), |config| Ok(Arc::new(read_config::<P>(config)?)));
    Ok(())
}

/// What a policy is built with.
pub(crate) struct Setup<'a> {
    pub(super) settings: &'a Settings,
    api: &'a str,
    owner: Owner<'a>,
    /// The same for the same policy in the same place, also after a restart.
    pub(super) identity: String,
    pub(super) refers: References,
}

/// The configuration of a built-in policy.
trait Configuration: DeserializeOwned {
    /// Rewrites what cannot be read as it is.
    fn translate(_config: &mut Value, _settings: &Settings) -> Result<(), String> {
        Ok(())
    }

    /// The error begins with the field at fault. Nothing is connected to.
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<Self>, String>;
}

/// A policy that is nothing but its configuration.
trait Plain: Policy + DeserializeOwned {}

impl<P: Plain> Configuration for P {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<P>, String> {
        Ok(self)
    }
}

impl<'a> Setup<'a> {
    pub(super) fn new(settings: &'a Settings, api: &'a str, owner: Owner<'a>, identity: String) -> Self {
        Self { settings, api, owner, identity, refers: References::default() }
    }
}

/// `name` is an id or a `policyImpl`.
pub(super) fn build(name: &str, mut config: Value, setup: &mut Setup) -> Built {
    if let Some(kind) = built_in(name) {
        if kind.class.starts_with("io.apiman.") {
            drop_blanks(&mut config);
        }
        return (kind.build)(config, setup);
    }
    let registered = REGISTERED.read().unwrap_or_else(PoisonError::into_inner).get(name).copied();
    registered.ok_or("there is no such policy, and Java classes cannot be loaded")?(config)
}

/// Whether this program can run a policy.
pub(crate) fn is_known(name: &str) -> bool {
    built_in(name).is_some() || REGISTERED.read().unwrap_or_else(PoisonError::into_inner).contains_key(name)
}

/// What a configuration sets that has no effect here.
pub(super) fn notes(name: &str, config: &serde_json::Map<String, Value>) -> Vec<String> {
    if id_of(name) == "token-policy" { picketlink::notes(config) } else { Vec::new() }
}

pub(super) fn id_of(name: &str) -> &str {
    built_in(name).map_or(name, |kind| kind.id)
}

/// A plugin's `policyImpl` begins with its Maven coordinates, whose version does not matter.
fn built_in(name: &str) -> Option<&'static Kind> {
    let class = name.strip_prefix("class:").or(name.strip_prefix("plugin:").and_then(|it| it.rsplit('/').next()));
    let id = if name == "TimeRestrictedAccess" { "TimeRestrictedAccessPolicy" } else { name };
    BUILT_IN.iter().find(|kind| kind.id == id || kind.class == class.unwrap_or(name))
}

/// apiman's forms send fields that were left empty, and AngularJS adds one of its own.
fn drop_blanks(config: &mut Value) {
    retain_fields(config, &|name, value| value != "" && name != "$$hashKey");
}
