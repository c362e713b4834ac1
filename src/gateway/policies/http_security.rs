//! `http-security-policy`: adds headers that make a browser careful.

use actix_web::http::header::{HeaderName, HeaderValue};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::gateway::{Call, Policy, Refusal, Response};
use crate::guard::fields::lenient;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    #[serde(default)]
    frame_options: FrameOptions,
    #[serde(default)]
    xss_protection: XssProtection,
    /// Sends X-Content-Type-Options: nosniff.
    #[serde(default)]
    content_type_options: bool,
    #[serde(default)]
    hsts: Hsts,
    #[serde(default)]
    content_security_policy: Csp,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
enum FrameOptions {
    #[default]
    Disabled,
    Deny,
    SameOrigin,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
enum XssProtection {
    #[default]
    Disabled,
    Off,
    On,
    Block,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Hsts {
    #[serde(default)]
    enabled: bool,
    #[serde(default)]
    include_subdomains: bool,
    /// In seconds.
    #[serde(default, deserialize_with = "lenient")]
    max_age: u64,
    #[serde(default)]
    preload: bool,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Csp {
    #[serde(default)]
    mode: CspMode,
    #[serde(default)]
    csp: String,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum CspMode {
    #[default]
    Disabled,
    Enabled,
    ReportOnly,
}

struct HttpSecurity(Vec<(HeaderName, HeaderValue)>);

impl Configuration for Config {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        let Hsts { enabled, include_subdomains, max_age, preload } = self.hsts;
        let flags = [(include_subdomains, "; includeSubDomains"), (preload, "; preload")]
            .map(|(on, flag)| if on { flag } else { "" });
        let hsts = format!("max-age={max_age}{}", flags.concat());
        let Csp { mode, csp } = self.content_security_policy;
        let frames = match self.frame_options {
            FrameOptions::Disabled => None,
            FrameOptions::Deny => Some("DENY"),
            FrameOptions::SameOrigin => Some("SAMEORIGIN"),
        };
        let filter = match self.xss_protection {
            XssProtection::Disabled => None,
            XssProtection::Off => Some("0"),
            XssProtection::On => Some("1"),
            XssProtection::Block => Some("1; mode=block"),
        };
        let csp = csp.split_whitespace().collect::<Vec<_>>().join(" ");
        let all = [
            ("strict-transport-security", enabled.then_some(&*hsts)),
            ("x-frame-options", frames),
            ("x-xss-protection", filter),
            ("x-content-type-options", self.content_type_options.then_some("nosniff")),
            ("content-security-policy", matches!(mode, CspMode::Enabled).then_some(&csp)),
            ("content-security-policy-report-only", matches!(mode, CspMode::ReportOnly).then_some(&csp)),
        ];
        let headers = all
            .into_iter()
            .filter_map(|(name, value)| Some(value?.parse().map(|value| (HeaderName::from_static(name), value))));
        headers
            .collect::<Result<_, _>>()
            .map(HttpSecurity)
            .map_err(|_| "contentSecurityPolicy.csp: a header cannot hold it".into())
    }
}

impl Policy for HttpSecurity {
    async fn on_response(&self, _: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        self.0.iter().for_each(|(name, value)| drop(response.headers.insert(name.clone(), value.clone())));
        Ok(())
    }
}
