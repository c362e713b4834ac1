//! The options of PicketLink's login modules that a guard has no field for, or spells otherwise.

use serde_json::{Map, Value};

use super::config::comma_separated;
use crate::base::config::Settings;
use crate::client::properties::unmask;

/// Anyone who may save a policy chooses the number, and the server does the work.
const MOST_ROUNDS: u32 = 10_000;

/// These are taken and have no effect, for the reason that is given.
const ONLY_IN_JBOSS: [(&str, &str); 11] = [
    ("password-stacking", "there is no stack of login modules"),
    ("inject.callerprincipal", "the backend always learns who is calling"),
    ("groupPrincipalName", "the backend gets the roles in X-Palisade-Roles"),
    ("jboss.security.security_domain", "there are no security domains"),
    ("cache.invalidation", "a cached answer always ends with its token"),
    ("overrideDispatch", "there is no JAX-WS"),
    ("isBatch", "one token is asked for at a time"),
    ("map.token.key", "there is no shared state of login modules"),
    ("useOptionsCredentials", "username validates and exchanges tokens, and never signs in for a caller"),
    (SIGNERS, "certificates or trustStore says who may sign"),
    (TLS_AUTHORITIES, "gateway.ca_file says who vouches for the STS, and no client certificate is shown to it"),
];

const SIGNERS: &str = "localValidationSecurityDomain";
const TLS_AUTHORITIES: &str = "securityDomainForFactory";

/// Those of the module that issues tokens, but for `binary.http.*`.
const OF_ISSUE: [&str; 4] = ["wspAppliesTo", "wsaIssuer", "handlerChain", "requestType"];

type Options = Map<String, Value>;

/// Leaves only what [`Config`](super::Config) reads.
pub(crate) fn translate(config: &mut Value, settings: &Settings) -> Result<(), String> {
    let Some(options) = config.as_object_mut() else { return Ok(()) };
    options.retain(|_, value| !value.is_null());
    if let Some(name) =
        options.keys().find(|name| OF_ISSUE.contains(&name.as_str()) || name.starts_with("binary.http."))
    {
        return Err(format!("{name:.40}: the options of a module that issues tokens go into the object issue"));
    }
    check_signers(options)?;
    translate_module(options, settings)?;
    let Some(Value::Object(issue)) = options.get_mut("issue") else { return Ok(()) };
    issue.retain(|_, value| !value.is_null());
    translate_module(issue, settings).map_err(|problem| format!("issue.{problem}"))
}

/// What whoever saves a configuration is told about the options that do nothing here. It quotes no value.
pub(crate) fn notes(config: &Options) -> Vec<String> {
    let issue = config.get("issue").and_then(Value::as_object);
    let mut notes = Vec::new();
    for (place, options) in [("", config)].into_iter().chain(issue.map(|issue| ("issue.", issue))) {
        let unused = ONLY_IN_JBOSS.iter().filter(|(name, _)| match text(options, name) {
            Some(value) => *name != "cache.invalidation" || !value.eq_ignore_ascii_case("true"),
            None => false,
        });
        notes.extend(unused.map(|(name, reason)| format!("{place}{name} has no effect: {reason}")));
    }
    let Some(issue) = issue else { return notes };
    let has_source = ["binary.http.header", "binary.http.cookie"].iter().any(|name| text(issue, name).is_some());
    let chain = text(issue, "handlerChain").unwrap_or_default();
    if !has_source && comma_separated(&chain).any(|handler| ["binary", "map"].contains(&handler)) {
        notes.push("issue.handlerChain finds no token until binary.http.header or binary.http.cookie is set".into());
    }
    notes
}

/// Without the keys that it names, the guard would trust a realm that its author has never thought of.
fn check_signers(options: &Options) -> Result<(), String> {
    let has = |name| options.get(name).is_some_and(|value| value.as_array().is_none_or(|list| !list.is_empty()));
    let is_local = text(options, "localValidation").is_some_and(|it| !it.trim().eq_ignore_ascii_case("false"));
    let asks_sts = !is_local && (has("endpointAddress") || has("configFile"));
    if has(SIGNERS) && !asks_sts && !has("certificates") && !has("trustStore") {
        return Err(format!(
            "{SIGNERS}: a trust store of JBoss cannot be read. In its place give certificates, a list with the STS's \
             certificate as PEM (keytool -exportcert -rfc), or trustStore and signer"
        ));
    }
    Ok(())
}

fn translate_module(options: &mut Options, settings: &Settings) -> Result<(), String> {
    // Otherwise every authority of the system would count, in place of the few that were chosen.
    if options.contains_key(TLS_AUTHORITIES) && settings.gateway_ca_file().is_none() {
        return Err(format!(
            "{TLS_AUTHORITIES}: a trust store of JBoss cannot be read. In its place set gateway.ca_file to a file with \
             its certificates as PEM (keytool -list -rfc)"
        ));
    }
    if let Some(masked) = text(options, "password").as_ref().and_then(|password| password.strip_prefix("MASK-")) {
        let rounds = text(options, "iterationCount");
        if rounds.as_ref().and_then(|rounds| rounds.trim().parse::<u32>().ok()) > Some(MOST_ROUNDS) {
            return Err(format!("iterationCount: it can be at most {MOST_ROUNDS}"));
        }
        let plain = unmask(masked, text(options, "salt").as_deref(), rounds.as_deref().map(str::trim));
        options.insert("password".into(), plain.map_err(|problem| format!("password: {problem}"))?.as_str().into());
    }
    if let Some(Value::String(file)) = options.get_mut("configFile") {
        *file = without_jboss_folder(file).to_owned();
    }
    let is_done =
        |name: &str| ["salt", "iterationCount"].contains(&name) || ONLY_IN_JBOSS.iter().any(|it| it.0 == name);
    options.retain(|name, _| !is_done(name));
    Ok(())
}

/// Palisade's folder stands for the class path's root, and for each of JBoss's own folders.
fn without_jboss_folder(file: &str) -> &str {
    let after_variable = file.strip_prefix("${jboss.").and_then(|rest| rest.split_once('}'));
    let file = after_variable.map_or(file, |(_, rest)| rest);
    file.strip_prefix("/conf/").filter(|_| after_variable.is_some()).or(file.strip_prefix('/')).unwrap_or(file)
}

/// A module's option is always text, but JSON may have it without quotes.
fn text(options: &Options, name: &str) -> Option<String> {
    match options.get(name)? {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}
