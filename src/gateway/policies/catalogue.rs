//! The policies that are built in.

use std::sync::Arc;

use serde_json::Value;

use super::*;

/// A kind of policy.
pub(crate) struct Kind {
    pub(crate) id: &'static str,
    /// The part of its `policyImpl` that names it.
    pub(crate) class: &'static str,
    pub(super) build: fn(Value, &mut Setup) -> Built,
}

const fn kind<C: Configuration>(id: &'static str, class: &'static str) -> Kind {
    Kind { id, class, build: |config, setup| Ok(Arc::new(read_config::<C>(config)?.build(setup)?)) }
}

pub(crate) static BUILT_IN: [Kind; 29] = [
    kind::<token::Config>("token-policy", "palisade:token"),
    kind::<saml_sign_in::Config>("saml-sign-in", "palisade:saml-sign-in"),
    kind::<basic::Config>("BASICAuthenticationPolicy", "io.apiman.gateway.engine.policies.BasicAuthenticationPolicy"),
    kind::<authorization::ByPath>("AuthorizationPolicy", "io.apiman.gateway.engine.policies.AuthorizationPolicy"),
    kind::<authorization::ByAction>(
        "soap-authorization-policy",
        "io.apiman.plugins.soap_authorization_policy.SoapAuthorizationPolicy",
    ),
    kind::<addresses::Whitelist>("IPWhitelistPolicy", "io.apiman.gateway.engine.policies.IPWhitelistPolicy"),
    kind::<addresses::Blacklist>("IPBlacklistPolicy", "io.apiman.gateway.engine.policies.IPBlacklistPolicy"),
    kind::<ignored::IgnoredResources>(
        "IgnoredResourcesPolicy",
        "io.apiman.gateway.engine.policies.IgnoredResourcesPolicy",
    ),
    kind::<hours::TimeRestriction>(
        "TimeRestrictedAccessPolicy",
        "io.apiman.gateway.engine.policies.TimeRestrictedAccessPolicy",
    ),
    kind::<url_whitelist::UrlWhitelist>("url-whitelist-policy", "io.apiman.plugins.urlwhitelist.UrlWhitelistPolicy"),
    kind::<header_rules::HeaderRules>(
        "header-allow-deny-policy",
        "io.apiman.plugins.headerallowdeny.HeaderAllowDenyPolicy",
    ),
    kind::<keycloak::Config>("keycloak-oauth-policy", "io.apiman.plugins.keycloak_oauth_policy.KeycloakOauthPolicy"),
    kind::<jwt::Config>("jwt-policy", "io.apiman.plugins.jwt.JWTPolicy"),
    kind::<limit::Rate>("RateLimitingPolicy", "io.apiman.gateway.engine.policies.RateLimitingPolicy"),
    kind::<limit::Quota>("QuotaPolicy", "io.apiman.gateway.engine.policies.QuotaPolicy"),
    kind::<limit::Transfer>("TransferQuotaPolicy", "io.apiman.gateway.engine.policies.TransferQuotaPolicy"),
    kind::<cors::Cors>("cors-policy", "io.apiman.plugins.cors_policy.CorsPolicy"),
    kind::<http_security::Config>("http-security-policy", "io.apiman.plugins.httpsecuritypolicy.HttpSecurityPolicy"),
    kind::<simple_header::Config>("simple-header-policy", "io.apiman.plugins.simpleheaderpolicy.SimpleHeaderPolicy"),
    kind::<unique_header::UniqueHeader>("unique-header-policy", "io.apiman.plugins.uniqueheader.UniqueHeaderPolicy"),
    kind::<api_key::ApiKey>("apikey-policy", "io.apiman.plugins.apikey_policy.ApiKeyPolicy"),
    kind::<url_rewriting::Config>("URLRewritingPolicy", "io.apiman.gateway.engine.policies.URLRewritingPolicy"),
    kind::<transformation::Transformation>(
        "transformation-policy",
        "io.apiman.plugins.transformation_policy.TransformationPolicy",
    ),
    kind::<jsonp::Jsonp>("jsonp-policy", "io.apiman.plugins.jsonp_policy.JsonpPolicy"),
    kind::<caching::ByStatus>("CachingPolicy", "io.apiman.gateway.engine.policies.CachingPolicy"),
    kind::<caching::ByResource>("CachingResourcesPolicy", "io.apiman.gateway.engine.policies.CachingResourcesPolicy"),
    kind::<circuit_breaker::Config>("circuit-breaker-policy", "io.apiman.plugins.circuit_breaker.CircuitBreakerPolicy"),
    kind::<timeout::Config>("timeout-policy", "io.apiman.plugins.timeoutpolicy.TimeoutPolicy"),
    kind::<log::Log>("log-headers-policy", "io.apiman.plugins.log_policy.LogHeadersPolicy"),
];
