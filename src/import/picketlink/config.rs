//! Reading `picketlink-sts.xml`, or the STS's part of `picketlink.xml`. Elements are matched by local name.

use std::borrow::Cow;
use std::collections::BTreeMap;

use quick_xml::events::Event;
use zeroize::Zeroizing;

use super::{Property, Report};
use crate::base::config::Limits;
use crate::base::text::quoted;
use crate::claims::Format;
use crate::client::properties::unmask;
use crate::xml::{self, Element};

const AUTH_KEYS: [&str; 6] =
    ["KeyStoreURL", "KeyStorePass", "SigningKeyAlias", "SigningKeyPass", "salt", "iterationCount"];

#[derive(Default)]
pub(super) struct Config {
    pub(super) name: String,
    pub(super) timeout_seconds: u64,
    pub(super) skew_millis: Option<u64>,
    pub(super) encrypts: bool,
    pub(super) keys: Option<Keys>,
    pub(super) services: Vec<Service>,
    /// None if its SAML 2.0 tokens held no roles.
    pub(super) role_attribute: Option<String>,
    pub(super) saml11_role_attribute: Option<String>,
    /// Where it kept revoked IDs, if not in memory.
    pub(super) registry: Option<String>,
}

pub(super) struct Keys {
    /// An error counts only if no other file is given.
    pub(super) location: Result<String, String>,
    pub(super) store_password: Zeroizing<String>,
    pub(super) signing_alias: Option<String>,
    pub(super) key_password: Option<Zeroizing<String>>,
}

#[derive(Default)]
pub(super) struct Service {
    pub(super) address: String,
    pub(super) is_pattern: bool,
    pub(super) format: Option<Format>,
    pub(super) alias: Option<String>,
}

struct Reader<'a> {
    properties: &'a [Property],
    report: &'a mut Report,
    config: Config,
    /// From a service's address to the alias of its certificate.
    aliases: BTreeMap<String, String>,
}

pub(super) fn parse(
    bytes: &[u8],
    properties: &[Property],
    limits: &Limits,
    report: &mut Report,
) -> Result<Config, String> {
    let text = xml::decode(bytes, None).map_err(|error| error.to_string())?;
    let text = without_bare_doctype(&text);
    let root = xml::parse(&text, &limits.for_imports()).map_err(|error| error.to_string())?;
    let mut found = root.descendants().filter(|element| element.name == "PicketLinkSTS");
    let (Some(sts), None) = (found.next(), found.next()) else {
        return Err("it must have one PicketLinkSTS element; leave the file out to import only people".into());
    };
    let mut reader = Reader { properties, report, config: Config::default(), aliases: BTreeMap::new() };
    if root.name != sts.name {
        root.children.iter().filter(|other| other.name != sts.name).for_each(|other| reader.pass_over(other));
    }
    reader.sts(sts)?;
    Ok(reader.finish())
}

/// A DOCTYPE that is only a name declares nothing. Any other stays, and is refused.
fn without_bare_doctype(text: &str) -> Cow<'_, str> {
    let mut reader = quick_xml::Reader::from_str(text);
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event() {
            Ok(Event::DocType(_)) => {
                let doctype = text.get(start..reader.buffer_position() as usize).unwrap_or_default();
                if doctype.contains(['[', '"', '\'']) {
                    return text.into();
                }
                // Its line ends stay, so that errors name the right line.
                let before = text.get(..start);
                let after = text.get(start + doctype.len()..);
                let lines = "\n".repeat(doctype.matches('\n').count());
                return [before.unwrap_or_default(), &lines, after.unwrap_or_default()].concat().into();
            }
            Ok(Event::Decl(_) | Event::Comment(_) | Event::Text(_) | Event::PI(_)) => {}
            _ => return text.into(),
        }
    }
}

impl Reader<'_> {
    fn sts(&mut self, sts: &Element) -> Result<(), String> {
        self.config.name = self.attribute(sts, "STSName")?.unwrap_or_else(|| "PicketLinkSTS".into());
        self.config.timeout_seconds = self.number(sts, "TokenTimeout")?.unwrap_or(3600);
        self.config.skew_millis = self.number(sts, "ClockSkew")?;
        self.config.encrypts = self.flag(sts, "EncryptToken")? == Some(true);
        if self.config.timeout_seconds == 0 {
            return Err("TokenTimeout must be at least one second".into());
        }
        if self.flag(sts, "SignToken")? == Some(false) {
            self.leave_out("SignToken=\"false\": tokens are always signed".into());
        }
        if sts.attribute("CanonicalizationMethod").is_some() {
            self.leave_out("CanonicalizationMethod: signatures use exclusive C14N without comments".into());
        }
        for child in &sts.children {
            match child.name {
                "KeyProvider" => self.key_provider(child)?,
                "TokenProviders" => child.children.iter().try_for_each(|one| self.token_provider(one))?,
                "ServiceProviders" => child.children.iter().try_for_each(|one| self.service(one))?,
                "RequestHandler" if child.value().is_ok_and(|class| is_stock(class, ".StandardRequestHandler")) => {}
                _ => self.pass_over(child),
            }
        }
        Ok(())
    }

    fn key_provider(&mut self, provider: &Element) -> Result<(), String> {
        let mut auth = BTreeMap::new();
        let mut signing_alias = None;
        if let Some(class) = self.attribute(provider, "ClassName")?.filter(|it| !is_stock(it, ".KeyStoreKeyManager")) {
            self.leave_out(format!("the key provider's class {}", quoted(&class)));
        }
        for child in &provider.children {
            match child.name {
                "Auth" => match self.required(child, "Key")? {
                    key if AUTH_KEYS.contains(&&*key) => drop(auth.insert(key, child.attribute("Value"))),
                    key => self.leave_out(format!("the key provider's setting {}", quoted(&key))),
                },
                "ValidatingAlias" => {
                    self.aliases.insert(self.required(child, "Key")?, self.required(child, "Value")?);
                }
                "SigningAlias" => signing_alias = Some(self.expand(child.value().unwrap_or_default(), child.name)?),
                _ => self.pass_over(child),
            }
        }
        let get = |key: &str| auth.get(key).copied().flatten().map(|value| self.expand(value, key)).transpose();
        let password = |key: &str| -> Result<_, String> {
            let Some(value) = get(key)?.map(Zeroizing::new) else { return Ok(None) };
            let Some(masked) = value.strip_prefix("MASK-") else { return Ok(Some(value)) };
            let plain = unmask(masked, get("salt")?.as_deref(), get("iterationCount")?.as_deref());
            plain.map(Some).map_err(|problem| format!("{key}: {problem}"))
        };
        self.config.keys = Some(Keys {
            location: get("KeyStoreURL").and_then(|url| url.ok_or_else(|| "there is no KeyStoreURL".into())),
            store_password: password("KeyStorePass")?.ok_or("the KeyProvider has no KeyStorePass")?,
            signing_alias: get("SigningKeyAlias")?.or(signing_alias),
            key_password: password("SigningKeyPass")?,
        });
        Ok(())
    }

    fn token_provider(&mut self, provider: &Element) -> Result<(), String> {
        let class = self.required(provider, "ProviderClass")?;
        if ![".SAML20TokenProvider", ".SAML11TokenProvider"].iter().any(|stock| is_stock(&class, stock)) {
            self.leave_out(format!("the token provider {}, with its properties", quoted(&class)));
            return Ok(());
        }
        let mut has_roles = false;
        let mut role_attribute = None;
        for property in &provider.children {
            let key = self.required(property, "Key")?;
            let value = || self.required(property, "Value");
            match &*key {
                "AttributeProvider" if is_stock(&value()?, "TokenRoleAttributeProvider") => has_roles = true,
                "RevocationRegistry" => self.config.registry = Some(value()?),
                "RevocationRegistryFile" => {}
                _ if key.ends_with(".tokenRoleAttributeName") => role_attribute = Some(value()?),
                _ => self.leave_out(format!("the property {} of {}", quoted(&key), quoted(&class))),
            }
        }
        if has_roles {
            let is_saml11 = class.ends_with(".SAML11TokenProvider");
            let kept = if is_saml11 { &mut self.config.saml11_role_attribute } else { &mut self.config.role_attribute };
            *kept = role_attribute.or(Some("role".into()));
        }
        Ok(())
    }

    fn service(&mut self, element: &Element) -> Result<(), String> {
        let (address, is_pattern) =
            match (self.attribute(element, "Endpoint")?, self.attribute(element, "EndpointRegEx")?) {
                (Some(address), None) => (address, false),
                (None, Some(pattern)) => (pattern, true),
                _ => return Err(format!("a {} must have either Endpoint or EndpointRegEx", element.name)),
            };
        let token_type = self.attribute(element, "TokenType")?;
        let format = token_type.as_deref().and_then(format_of);
        if let Some(other) = token_type.filter(|_| format.is_none()) {
            self.leave_out(format!("the token type {} of {}, which gets SAML 2.0", quoted(&other), quoted(&address)));
        }
        let is_same = |other: &Service| other.address == address && other.is_pattern == is_pattern;
        if let Some(earlier) = self.config.services.iter().position(is_same) {
            self.config.services.remove(earlier);
            self.leave_out(format!("an earlier ServiceProvider for {}", quoted(&address)));
        }
        let alias = self.attribute(element, "TruststoreAlias")?;
        self.config.services.push(Service { address, is_pattern, format, alias });
        Ok(())
    }

    /// An address that has only a ValidatingAlias is a service too.
    fn finish(mut self) -> Config {
        for (address, alias) in self.aliases {
            match self.config.services.iter_mut().find(|service| service.address == address) {
                Some(service) => service.alias = service.alias.take().or(Some(alias)),
                None => self.config.services.push(Service { address, alias: Some(alias), ..Service::default() }),
            }
        }
        self.config
    }

    fn pass_over(&mut self, element: &Element) {
        self.leave_out(format!("the element {}", element.name));
    }

    fn leave_out(&mut self, what: String) {
        self.report.left_out.push(what);
    }

    fn attribute(&self, element: &Element, name: &str) -> Result<Option<String>, String> {
        let value = element.attribute(name).map(|value| self.expand(value, name)).transpose()?;
        Ok(value.filter(|value| !value.is_empty()))
    }

    fn required(&self, element: &Element, name: &str) -> Result<String, String> {
        self.attribute(element, name)?.ok_or_else(|| format!("a {} has no {name}", element.name))
    }

    fn number(&self, element: &Element, name: &str) -> Result<Option<u64>, String> {
        let parse = |text: String| text.parse().map_err(|_| format!("{name} {} is no whole number", quoted(&text)));
        self.attribute(element, name)?.map(parse).transpose()
    }

    fn flag(&self, element: &Element, name: &str) -> Result<Option<bool>, String> {
        let parse = |text: String| text.to_lowercase().parse().map_err(|_| format!("{name} must be true or false"));
        self.attribute(element, name)?.map(parse).transpose()
    }

    /// Fills in `${NAME}` and `${NAME::DEFAULT}`.
    fn expand(&self, value: &str, place: &str) -> Result<String, String> {
        let mut expanded = String::new();
        let mut rest = value.trim();
        while let Some((before, (inside, after))) =
            rest.split_once("${").and_then(|(before, open)| Some((before, open.split_once('}')?)))
        {
            let (name, default) = inside.split_once("::").map_or((inside, None), |(name, it)| (name, Some(it)));
            if name == "VAULT" {
                return Err(format!("{place} is in a JBoss vault; put its value in a copy of the file"));
            }
            let given = self.properties.iter().find(|property| property.key == name);
            let found = given.map(|property| property.value.as_str()).or(default).ok_or_else(|| {
                // What reads as a name may be a part of the password.
                let name = if place.ends_with("Pass") { String::new() } else { format!(" {}", quoted(name)) };
                format!("{place} needs a system property{name}; give it with --system-properties")
            })?;
            expanded.extend([before, found]);
            rest = after;
        }
        Ok(expanded + rest)
    }
}

fn format_of(token_type: &str) -> Option<Format> {
    match token_type.trim_start_matches("http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1") {
        "#SAMLV2.0" | "urn:oasis:names:tc:SAML:2.0:assertion" => Some(Format::Saml2),
        "#SAMLV1.1" | "urn:oasis:names:tc:SAML:1.0:assertion" => Some(Format::Saml11),
        _ => None,
    }
}

/// One of PicketLink's own classes, whose packages differ between its versions.
fn is_stock(class: &str, name: &str) -> bool {
    class.trim().starts_with("org.picketlink.") && class.trim().ends_with(name)
}
