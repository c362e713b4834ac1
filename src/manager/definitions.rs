//! The documents that describe APIs: OpenAPI, WSDL and the like.

use hyper::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::activity::{About, record};
use super::caller::Level;
use super::effects::Outbound;
use super::error::{ManagerError, Result};
use super::model::DefinitionType;
use super::place::Place;
use super::store::{self as stored, Stored};
use super::{ManagerCaller, publishing, versions};
use crate::identity::{Reader, Writer};
use crate::xml;

#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Definition {
    pub(super) place: Place,
    pub(super) text: String,
}

/// Its media type and text. That of a published API names the gateway in place of the backend.
pub(super) fn show(store: &mut Reader, caller: &ManagerCaller, place: &Place) -> Result<(&'static str, String)> {
    let version = versions::show(store, caller, place)?;
    let missing =
        || ManagerError::missing(5005, "ApiDefinition", "API definition", format!("{}/{}", place.id, place.version));
    let text = Definition::find(store, &place.name())?.ok_or_else(missing)?.text;
    let address = version.is_active().then(|| publishing::address_of(store, caller, &version)).transpose()?;
    Ok(match version.offer.definition_type {
        DefinitionType::Json => ("application/json", address.and_then(|it| openapi_at(&text, &it)).unwrap_or(text)),
        DefinitionType::Wsdl | DefinitionType::Wadl => {
            ("text/xml;charset=utf-8", address.and_then(|it| wsdl_at(&text, &it)).unwrap_or(text))
        }
        _ => ("application/x-yaml", text),
    })
}

/// The kind follows from the media type or, if that says nothing, from the document.
pub(super) fn set(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    media_type: &str,
    bytes: &[u8],
) -> Result<()> {
    caller.require_at(place, Level::Edit)?;
    let text = text_of(bytes)?;
    let kind = match text.trim_start().chars().next() {
        _ if media_type.contains("raml") || text.starts_with("#%RAML") => DefinitionType::Raml,
        Some('<') if media_type.contains("wadl") => DefinitionType::Wadl,
        Some('<') => DefinitionType::Wsdl,
        first if first == Some('{') || media_type.contains("json") => DefinitionType::Json,
        _ => DefinitionType::Yaml,
    };
    replace(store, caller, place, kind, None, Some(text))
}

/// An `External` one is only linked to.
pub(super) fn set_from_url(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    url: &str,
    kind: DefinitionType,
) -> Result<()> {
    caller.require_at(place, Level::Edit)?;
    stored::version(store, place)?;
    if !url::Url::parse(url).is_ok_and(|url| ["http", "https"].contains(&url.scheme()) && url.username().is_empty()) {
        return Err(ManagerError::invalid("definitionUrl: it must be an http or https URL with no password"));
    }
    let request = Outbound {
        whom: String::new(),
        method: Method::GET,
        url: url.into(),
        login: None,
        body: String::new(),
        is_by_administrator: caller.is_administrator,
    };
    let fetched = ![DefinitionType::External, DefinitionType::None].contains(&kind);
    let bytes = fetched.then(|| caller.effects.get(request)).transpose()?.transpose();
    let bytes = bytes.map_err(|problem| ManagerError::invalid(format!("definitionUrl: {problem}")))?;
    replace(store, caller, place, kind, Some(url), bytes.map(|bytes| text_of(&bytes)).transpose()?)
}

pub(super) fn remove(store: &mut Writer, caller: &ManagerCaller, place: &Place) -> Result<()> {
    caller.require_at(place, Level::Edit)?;
    replace(store, caller, place, DefinitionType::None, None, None)
}

pub(super) fn copy(store: &mut Writer, from: &Place, to: &Place) -> Result<()> {
    Definition::find(store, &from.name())?.map_or(Ok(()), |found| Definition { place: to.clone(), ..found }.save(store))
}

/// It is kept as UTF-8, so a declaration of another encoding goes.
pub(super) fn text_of(bytes: &[u8]) -> Result<String> {
    let text = xml::decode(bytes, None).map_err(ManagerError::invalid)?;
    let declared = text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>"));
    let other = declared.filter(|(inside, _)| inside.contains("encoding") && !inside.to_lowercase().contains("utf-8"));
    Ok(other.map_or(&*text, |(_, rest)| rest.trim_start()).to_owned())
}

/// It describes the API and is not among its terms, so a published version can get a new one.
fn replace(
    store: &mut Writer,
    caller: &ManagerCaller,
    place: &Place,
    kind: DefinitionType,
    url: Option<&str>,
    text: Option<String>,
) -> Result<()> {
    let mut version = stored::version(store, place)?;
    let problem = text.as_ref().and_then(|text| match kind {
        _ if text.trim().is_empty() => Some("it is empty".into()),
        DefinitionType::Json => crate::base::input::json::<Value>(text).err().map(|error| error.to_string()),
        DefinitionType::Wsdl | DefinitionType::Wadl => {
            xml::parse(text, &store.node.settings().limits.for_bodies()).err().map(|error| error.to_string())
        }
        _ => None,
    });
    problem
        .map_or(Ok(()), |problem| Err(ManagerError::invalid(format!("The definition cannot be read: {problem}"))))?;
    let old = Definition::find(store, &place.name())?;
    let new = text.map(|text| Definition { place: place.clone(), text });
    let url = url.map(str::to_owned).or(version.offer.definition_url.clone().filter(|_| new.is_some()));
    if (&old, version.offer.definition_type, &version.offer.definition_url) == (&new, kind, &url) {
        return Ok(());
    }
    old.iter().try_for_each(|old| old.remove(store))?;
    new.iter().try_for_each(|new| new.save(store))?;
    version.offer.definition_type = kind;
    version.offer.definition_url = url;
    versions::modify(store, caller, &mut version)?;
    record(
        store,
        caller,
        About::Entity(place),
        if kind == DefinitionType::None { "DeleteDefinition" } else { "UpdateDefinition" },
        None,
    )
}

fn openapi_at(text: &str, address: &str) -> Option<String> {
    let document = crate::base::input::json::<Value>(text).ok()?;
    let (scheme, rest) = address.split_once("://")?;
    let (host, path) = rest.split_at(rest.find('/')?);
    let fields = match document.get("openapi") {
        Some(_) => json!({"servers": [{"url": address}]}),
        None => document.get("swagger").map(|_| json!({"host": host, "basePath": path, "schemes": [scheme]}))?,
    };
    Some(super::views::merged(document, fields).to_string())
}

fn wsdl_at(text: &str, address: &str) -> Option<String> {
    let location = regex::Regex::new(r#"(<[\w.-]+:address\s+location\s*=\s*)("[^"]*"|'[^']*')"#).ok()?;
    let replace =
        |found: &regex::Captures| format!("{}\"{}\"", found.get(1).map_or("", |it| it.as_str()), xml::escape(address));
    Some(location.replace_all(text, replace).into_owned())
}

impl Stored for Definition {
    const KIND: &'static str = "definition";

    fn name(&self) -> String {
        self.place.name()
    }
}
