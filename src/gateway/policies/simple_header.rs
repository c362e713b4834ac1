//! `simple-header-policy`: adds headers, and then removes some.

use std::borrow::Cow;

use actix_web::http::header::{COOKIE, HeaderMap, HeaderValue};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::base::text::quoted;
use crate::gateway::api::Standing;
use crate::gateway::chain::variable;
use crate::gateway::{Call, Policy, Refusal, Response};
use crate::guard::fields::{Header, Pattern};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    #[serde(default)]
    add_headers: Vec<AddHeader>,
    #[serde(default)]
    strip_headers: Vec<StripHeader>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct AddHeader {
    header_name: Header,
    /// The value, or the name under which it is found.
    #[serde(default)]
    header_value: String,
    #[serde(default)]
    value_type: ValueType,
    apply_to: ApplyTo,
    /// If it is off, a header that is there stays as it is.
    #[serde(default)]
    overwrite: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct StripHeader {
    strip_type: StripType,
    #[serde(default)]
    with: Matcher,
    /// It must match the whole name or value, in any case.
    pattern: String,
    #[serde(default)]
    apply_to: ApplyTo,
}

#[derive(Default, PartialEq, Deserialize, ToSchema)]
enum ValueType {
    #[default]
    String,
    Env,
    #[serde(rename = "System Properties")]
    Properties,
    Header,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
enum ApplyTo {
    Request,
    Response,
    #[default]
    Both,
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
enum StripType {
    Key,
    Value,
}

#[derive(Default, Deserialize, ToSchema)]
enum Matcher {
    #[default]
    String,
    Regex,
}

struct SimpleHeader {
    /// With no value, it is copied from another header of the request.
    add: Vec<(AddHeader, Option<HeaderValue>)>,
    strip: Vec<(StripType, ApplyTo, Pattern)>,
}

impl Configuration for Config {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        setup.refers.is_privileged |=
            self.add_headers.iter().any(|add| [ValueType::Env, ValueType::Properties].contains(&add.value_type));
        let for_backend = self.add_headers.iter().filter(|add| add.apply_to != ApplyTo::Response);
        setup.refers.headers.extend(for_backend.map(|add| add.header_name.clone()));
        let add = self.add_headers.into_iter().map(|add| {
            let name = &add.header_value;
            let gateway = &setup.settings.gateway;
            let text = match add.value_type {
                ValueType::Header => return Ok((add, None)),
                ValueType::String => Some(name.clone()),
                ValueType::Env => variable(name, gateway),
                ValueType::Properties => gateway.properties.get(name).cloned(),
            };
            if text.is_none() {
                tracing::warn!(
                    "a header will be empty: {} is not in gateway.environment or gateway.properties",
                    quoted(name)
                );
            }
            let value = HeaderValue::from_str(&text.unwrap_or_default());
            let mut value = value
                .map_err(|_| format!("addHeaders: the value of {} cannot be in a header", add.header_name.spelled))?;
            value.set_sensitive(add.value_type != ValueType::String);
            Ok((add, Some(value)))
        });
        let strip = self.strip_headers.into_iter().map(|strip| {
            let source = if matches!(strip.with, Matcher::Regex) {
                strip.pattern
            } else {
                fancy_regex::escape(&strip.pattern).into()
            };
            let pattern = Pattern::try_from(format!("(?i){source}"))
                .map_err(|problem| format!("stripHeaders.pattern: {problem}"))?;
            Ok((strip.strip_type, strip.apply_to, pattern))
        });
        Ok(SimpleHeader { add: add.collect::<Result<_, String>>()?, strip: strip.collect::<Result<_, String>>()? })
    }
}

impl Policy for SimpleHeader {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        self.apply(ApplyTo::Request, &mut call.headers, None);
        Ok(())
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        let mut sent = Cow::Borrowed(call.request.headers());
        // A browser also sends the cookies of the other APIs.
        if call.route.api.standing == Standing::Member && sent.contains_key(COOKIE) {
            sent.to_mut().remove(COOKIE);
        }
        self.apply(ApplyTo::Response, &mut response.headers, Some(&sent));
        Ok(())
    }
}

impl SimpleHeader {
    /// A response is given copies only of what the caller sent, never of what a policy has added for the backend.
    fn apply(&self, side: ApplyTo, headers: &mut HeaderMap, sent: Option<&HeaderMap>) {
        let applies = |to: ApplyTo| to == side || to == ApplyTo::Both;
        for (add, value) in self.add.iter().filter(|(add, _)| applies(add.apply_to)) {
            let copy = || {
                sent.unwrap_or(headers)
                    .get(&add.header_value)
                    .filter(|it| !crate::base::http::cookies::is_in(it))
                    .cloned()
            };
            let value = value.clone().or_else(copy).unwrap_or(HeaderValue::from_static(""));
            if add.overwrite {
                add.header_name.remove_from(headers);
            }
            if !headers.contains_key(&add.header_name.name) {
                headers.insert(add.header_name.name.clone(), value);
            }
        }
        for (part, _, pattern) in self.strip.iter().filter(|(_, to, _)| applies(*to)) {
            let is_kept = |text: &str| pattern.matches(text).is_ok_and(|matches| !matches);
            headers.retain(|name, value| match part {
                StripType::Key => {
                    is_kept(name.as_str()) && is_kept(&name.as_str().replace(|c: char| !c.is_ascii_alphanumeric(), "-"))
                }
                StripType::Value => is_kept(&String::from_utf8_lossy(value.as_bytes())),
            });
        }
    }
}
