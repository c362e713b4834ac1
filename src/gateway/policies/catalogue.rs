//! The policies that are built in.

use std::sync::Arc;

use serde_json::{Value, json};
use utoipa::ToSchema;

use super::*;

/// A kind of policy.
pub(crate) struct Kind {
    pub(crate) id: &'static str,
    pub(crate) name: &'static str,
    pub(crate) description: &'static str,
    /// The part of its `policyImpl` that names it.
    pub(super) class: &'static str,
    /// The JSON schema of its configuration.
    pub(crate) schema: fn() -> Value,
    pub(super) build: fn(Value, &mut Setup) -> Built,
}

impl Kind {
    /// As apiman names it, so that its gateways find it too.
    pub(crate) fn policy_impl(&self) -> String {
        match self.class {
            class if class.starts_with("io.apiman.plugins.") => {
                let artifact = self.id.replace("log-headers", "log");
                format!("plugin:io.apiman.plugins:apiman-plugins-{artifact}:3.1.3.Final:war/{class}")
            }
            class if class.starts_with("io.apiman.") => format!("class:{class}"),
            own => own.into(),
        }
    }
}

const fn kind<C: Configuration + ToSchema>([id, name, class, description]: [&'static str; 4]) -> Kind {
    let build: fn(Value, &mut Setup) -> Built = |mut config, setup| {
        C::translate(&mut config, setup.settings)?;
        Ok(Arc::new(read_config::<C>(config)?.build(setup)?))
    };
    Kind { id, name, description, class, schema: schema::<C>, build }
}

fn schema<C: ToSchema>() -> Value {
    let mut parts = Vec::new();
    C::schemas(&mut parts);
    json!({"allOf": [C::schema()], "components": {"schemas": BTreeMap::from_iter(parts)}})
}

pub(crate) static BUILT_IN: [Kind; 29] = [
    kind::<token::Config>([
        "token-policy",
        "Token",
        "palisade:token",
        "Admits callers with a valid SAML token or JWT, by rules for each path or SOAP operation.",
    ]),
    kind::<saml_sign_in::Config>([
        "saml-sign-in",
        "SAML sign-in",
        "palisade:saml-sign-in",
        "Puts a realm's sign-in in front of a web application.",
    ]),
    kind::<basic::Config>([
        "BASICAuthenticationPolicy",
        "BASIC authentication",
        "io.apiman.gateway.engine.policies.BasicAuthenticationPolicy",
        "Checks HTTP Basic credentials against a realm, LDAP, SQL or a list.",
    ]),
    kind::<authorization::ByPath>([
        "AuthorizationPolicy",
        "Authorization",
        "io.apiman.gateway.engine.policies.AuthorizationPolicy",
        "Requires roles by path and method.",
    ]),
    kind::<authorization::ByAction>([
        "soap-authorization-policy",
        "SOAP authorization",
        "io.apiman.plugins.soap_authorization_policy.SoapAuthorizationPolicy",
        "Requires roles by SOAPAction.",
    ]),
    kind::<addresses::Whitelist>([
        "IPWhitelistPolicy",
        "IP whitelist",
        "io.apiman.gateway.engine.policies.IPWhitelistPolicy",
        "Admits only the listed addresses.",
    ]),
    kind::<addresses::Blacklist>([
        "IPBlacklistPolicy",
        "IP blacklist",
        "io.apiman.gateway.engine.policies.IPBlacklistPolicy",
        "Refuses the listed addresses.",
    ]),
    kind::<ignored::IgnoredResources>([
        "IgnoredResourcesPolicy",
        "Ignored resources",
        "io.apiman.gateway.engine.policies.IgnoredResourcesPolicy",
        "Answers 404 for some paths.",
    ]),
    kind::<hours::TimeRestriction>([
        "TimeRestrictedAccessPolicy",
        "Time-restricted access",
        "io.apiman.gateway.engine.policies.TimeRestrictedAccessPolicy",
        "Opens some paths only at some times.",
    ]),
    kind::<url_whitelist::UrlWhitelist>([
        "url-whitelist-policy",
        "URL whitelist",
        "io.apiman.plugins.urlwhitelist.UrlWhitelistPolicy",
        "Admits only the listed paths and methods.",
    ]),
    kind::<header_rules::HeaderRules>([
        "header-allow-deny-policy",
        "Header allow and deny",
        "io.apiman.plugins.headerallowdeny.HeaderAllowDenyPolicy",
        "Admits or refuses calls by the values of their headers.",
    ]),
    kind::<keycloak::Config>([
        "keycloak-oauth-policy",
        "Keycloak OAuth",
        "io.apiman.plugins.keycloak_oauth_policy.KeycloakOauthPolicy",
        "Admits callers with a Keycloak realm's access token.",
    ]),
    kind::<jwt::Config>([
        "jwt-policy",
        "JWT",
        "io.apiman.plugins.jwt.JWTPolicy",
        "Admits callers with a JWT that a given key has signed.",
    ]),
    kind::<limit::Rate>([
        "RateLimitingPolicy",
        "Rate limit",
        "io.apiman.gateway.engine.policies.RateLimitingPolicy",
        "Limits the number of calls in a short period.",
    ]),
    kind::<limit::Quota>([
        "QuotaPolicy",
        "Quota",
        "io.apiman.gateway.engine.policies.QuotaPolicy",
        "Limits the number of calls in a long period.",
    ]),
    kind::<limit::Transfer>([
        "TransferQuotaPolicy",
        "Transfer quota",
        "io.apiman.gateway.engine.policies.TransferQuotaPolicy",
        "Limits the bytes that are transferred in a period.",
    ]),
    kind::<cors::Cors>([
        "cors-policy",
        "CORS",
        "io.apiman.plugins.cors_policy.CorsPolicy",
        "Lets scripts on other origins call the API.",
    ]),
    kind::<http_security::Config>([
        "http-security-policy",
        "HTTP security",
        "io.apiman.plugins.httpsecuritypolicy.HttpSecurityPolicy",
        "Adds HSTS, CSP and the like to responses.",
    ]),
    kind::<simple_header::Config>([
        "simple-header-policy",
        "Simple header",
        "io.apiman.plugins.simpleheaderpolicy.SimpleHeaderPolicy",
        "Adds and removes headers.",
    ]),
    kind::<unique_header::UniqueHeader>([
        "unique-header-policy",
        "Unique header",
        "io.apiman.plugins.uniqueheader.UniqueHeaderPolicy",
        "Gives each request an id.",
    ]),
    kind::<api_key::ApiKey>([
        "apikey-policy",
        "API key",
        "io.apiman.plugins.apikey_policy.ApiKeyPolicy",
        "Gives the backend the caller's key.",
    ]),
    kind::<url_rewriting::Config>([
        "URLRewritingPolicy",
        "URL rewriting",
        "io.apiman.gateway.engine.policies.URLRewritingPolicy",
        "Rewrites URLs in requests and responses.",
    ]),
    kind::<transformation::Transformation>([
        "transformation-policy",
        "Transformation",
        "io.apiman.plugins.transformation_policy.TransformationPolicy",
        "Converts bodies between JSON and XML.",
    ]),
    kind::<jsonp::Jsonp>([
        "jsonp-policy",
        "JSONP",
        "io.apiman.plugins.jsonp_policy.JsonpPolicy",
        "Wraps a response in a callback.",
    ]),
    kind::<caching::ByStatus>([
        "CachingPolicy",
        "Caching",
        "io.apiman.gateway.engine.policies.CachingPolicy",
        "Answers repeated GET and HEAD requests from memory.",
    ]),
    kind::<caching::ByResource>([
        "CachingResourcesPolicy",
        "Caching by resource",
        "io.apiman.gateway.engine.policies.CachingResourcesPolicy",
        "The same, for chosen paths, methods and statuses.",
    ]),
    kind::<circuit_breaker::Config>([
        "circuit-breaker-policy",
        "Circuit breaker",
        "io.apiman.plugins.circuit_breaker.CircuitBreakerPolicy",
        "Gives a failing backend a rest.",
    ]),
    kind::<timeout::Config>([
        "timeout-policy",
        "Timeout",
        "io.apiman.plugins.timeoutpolicy.TimeoutPolicy",
        "Sets how long the backend may take.",
    ]),
    kind::<log::Log>([
        "log-headers-policy",
        "Log",
        "io.apiman.plugins.log_policy.LogHeadersPolicy",
        "Logs headers, with credentials hidden.",
    ]),
];
