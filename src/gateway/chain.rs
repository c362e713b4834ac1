//! From stored policies to ones that are ready to run.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::api::Standing;
use super::policies::{self, Conduct, Setup};
use super::policy::AnyPolicy;
use crate::base::config::{self, Settings};
use crate::base::text::quoted;
use crate::db::{Error, Result};
use crate::guard::References;
use crate::identity::Reader;
use crate::keys::sha256;

/// A policy as it is declared and stored.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PolicyEntry {
    /// The policy's id or its `policyImpl`.
    pub(crate) policy: String,
    #[serde(default)]
    pub(crate) config: Map<String, Value>,
}

/// None if a policy could not be loaded, such as one that only a newer node knows.
pub(super) struct Chain(Option<Vec<Arc<PolicyStep>>>);

pub(super) struct PolicyStep {
    pub(super) policy: Arc<dyn AnyPolicy>,
    /// Of its kind and its configuration.
    pub(super) digest: [u8; 32],
    /// The organization that has written it, which for a client's policy is not the API's.
    pub(super) author: Option<Arc<str>>,
    pub(super) conduct: Conduct,
}

/// Whose list a policy is in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Owner<'a> {
    Api,
    Contract,
    /// The client of this name has chosen it, so it shares no state with others.
    Client(&'a str),
}

/// The policies in use. Contracts with the same policy on the same API share one, with its connections and its state.
#[derive(Default)]
pub(super) struct Loaded(Mutex<HashMap<String, Weak<PolicyStep>>>);

impl PolicyEntry {
    /// Checks, when it is saved, that it can be loaded and that what it names exists.
    pub(crate) fn check(&self, store: &mut Reader) -> Result<References> {
        let mut check = || {
            let mut setup = Setup::new(store.node.settings(), "", Owner::Api, String::new());
            self.build(&mut setup).map_err(Error::Invalid)?;
            setup.refers.realms.iter().try_for_each(|realm| store.realm(realm).map(drop))?;
            Ok(setup.refers)
        };
        check().map_err(|error: Error| error.within(format_args!("the policy {}", quoted(&self.policy))))
    }

    /// What it sets that has no effect here.
    pub(crate) fn notes(&self) -> Vec<String> {
        policies::notes(&self.policy, &self.config)
    }

    /// Tells the operator of that, when it is saved under this name.
    pub(crate) fn log_notes(&self, owner: &str) {
        self.notes().iter().for_each(|note| tracing::warn!("a policy of {owner}: {note}"));
    }

    fn build(&self, setup: &mut Setup) -> Result<Arc<dyn AnyPolicy>, String> {
        let mut config = Value::Object(self.config.clone());
        let gateway = &setup.settings.gateway;
        let reads_settings = substitute_within(&mut config, gateway);
        setup.refers.is_privileged |= reads_settings;
        let hide = |problem| if reads_settings { without_variables(problem, gateway) } else { problem };
        policies::build(&self.policy, config, setup).map_err(hide)
    }

    /// Whether it names a variable of the operator's. Even the error of building it could tell the value.
    pub(crate) fn reads_settings(&self, settings: &Settings) -> bool {
        substitute_within(&mut Value::Object(self.config.clone()), &settings.gateway)
    }

    fn conduct(&self) -> Conduct {
        Conduct::of(&self.policy, &Value::Object(self.config.clone()))
    }

    fn digest(&self) -> [u8; 32] {
        let mut config = Value::Object(self.config.clone());
        config.sort_all_objects();
        sha256(format!("{} {config}", policies::id_of(&self.policy)).as_bytes())
    }
}

impl Chain {
    pub(super) fn steps(&self) -> &[Arc<PolicyStep>] {
        self.0.as_deref().unwrap_or_default()
    }

    pub(super) fn is_broken(&self) -> bool {
        self.0.is_none()
    }
}

impl PolicyStep {
    pub(super) fn is_like(&self, other: &Self) -> bool {
        self.digest == other.digest
    }

    /// The policy, if it is of this type.
    pub(super) fn as_a<P: Any + Send + Sync>(&self) -> Option<Arc<P>> {
        let is_one = (&*self.policy as &dyn Any).is::<P>();
        is_one.then(|| self.policy.clone() as Arc<dyn Any + Send + Sync>)?.downcast().ok()
    }
}

impl Loaded {
    /// `standing` is that of whoever has written the policies.
    pub(super) fn chain(
        &self,
        entries: &[PolicyEntry],
        api: &str,
        owner: Owner,
        standing: Standing,
        settings: &Settings,
    ) -> Chain {
        let mut loaded = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if loaded.len() == loaded.capacity() {
            loaded.retain(|_, step| step.strong_count() > 0);
            let room = loaded.len();
            loaded.reserve(room);
        }
        let is_managed = standing != Standing::Operator;
        let is_approved = standing == Standing::Approved;
        let author = if let Owner::Client(client) = owner { client } else { api };
        let author = || author.split('/').next().filter(|_| is_managed).map(Arc::from);
        let mut steps: Vec<Arc<PolicyStep>> = Vec::new();
        for entry in entries {
            let digest = entry.digest();
            let twins = steps.iter().filter(|step| step.digest == digest).count();
            let mut setup = Setup::new(settings, api, owner, format!("{owner:?} {twins} {}", hex::encode(digest)));
            setup.refers.is_managed = is_managed;
            setup.refers.is_approved = is_approved;
            let name = format!("{api} {is_managed} {is_approved} {}", setup.identity);
            let known = loaded.get(&name).and_then(Weak::upgrade);
            let step = |policy| Arc::new(PolicyStep { policy, digest, author: author(), conduct: entry.conduct() });
            match known.map_or_else(|| entry.build(&mut setup).map(step), Ok) {
                Ok(step) => {
                    loaded.insert(name, Arc::downgrade(&step));
                    steps.push(step);
                }
                Err(problem) => {
                    let problem = crate::base::text::printable(&problem);
                    tracing::error!("calls to {api} are refused: the policy {}: {problem}", quoted(&entry.policy));
                    return Chain(None);
                }
            }
        }
        Chain(Some(steps))
    }
}

/// Replaces `${name}` and `${name:default}`, from what the operator has listed. An unknown name stays as it is.
pub(crate) fn substitute(text: &str, settings: &config::Gateway) -> String {
    let mut parts = text.split("${");
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |done, part| {
        let replaced = part.split_once('}').and_then(|(inside, after)| {
            let (name, default) =
                inside.split_once(':').map_or((inside, None), |(name, it)| (name, Some(it.to_owned())));
            Some(settings.properties.get(name).cloned().or_else(|| variable(name, settings)).or(default)? + after)
        });
        done + &replaced.unwrap_or_else(|| format!("${{{part}"))
    })
}

/// An error with the names of the operator's variables in place of their values, which may be passwords.
///
/// It is only for a configuration that names a variable. In any other, it would confirm a guess at a value.
pub(super) fn without_variables(problem: String, settings: &config::Gateway) -> String {
    let from_environment =
        settings.environment.iter().filter_map(|name| Some((name.clone(), variable(name, settings)?)));
    let all = settings.properties.clone().into_iter().chain(from_environment);
    // What is shorter is no secret, and would match all over.
    all.filter(|(_, value)| value.len() >= 4)
        .fold(problem, |text, (name, value)| text.replace(&value, &format!("${{{name}}}")))
}

/// An environment variable, if the operator has listed it.
pub(super) fn variable(name: &str, settings: &config::Gateway) -> Option<String> {
    settings.environment.iter().any(|listed| listed == name).then(|| std::env::var(name).ok())?
}

/// Whatever is listed here, since another gateway may know other names. Policies fill in `${username}` and `${1}`.
pub(super) fn reads_settings(text: &str, settings: &config::Gateway) -> bool {
    let mut names = text.split("${").skip(1).filter_map(|part| part.split([':', '}']).next());
    let is_listed =
        |name: &str| settings.properties.contains_key(name) || settings.environment.iter().any(|it| it == name);
    names.any(|name| is_listed(name) || name != "username" && name.parse::<u8>().is_err())
}

/// Returns whether anything came from the settings.
fn substitute_within(value: &mut Value, settings: &config::Gateway) -> bool {
    let within = |any, inner: &mut Value| substitute_within(inner, settings) | any;
    match value {
        Value::String(text) => {
            let replaced = substitute(text, settings);
            reads_settings(&std::mem::replace(text, replaced), settings)
        }
        Value::Array(items) => items.iter_mut().fold(false, within),
        Value::Object(fields) => fields.values_mut().fold(false, within),
        _ => false,
    }
}
