//! A guard's configuration. PicketLink's options keep their names.

use serde::Deserialize;
use utoipa::ToSchema;

use super::fields::{Header, Pattern, lenient, lenient_option};
use super::rules::{ClaimRule, IdentityState, Permission, Rule};
use super::wsdl;
use crate::base::config::{Reach, Settings, default_realm};
use crate::claims::Format;
use crate::client::{Builder, StsClient, properties};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Config {
    /// The token must be for this relying party.
    pub(super) audience: String,
    /// The realm whose tokens count, or in which accounts are looked up.
    #[serde(default = "default_realm")]
    pub(super) realm: String,
    /// The caller needs all of these roles.
    pub(super) required_roles: Option<Vec<String>>,
    /// The caller needs one of these roles.
    pub(super) any_role: Option<Vec<String>>,
    /// The caller's account needs all of these.
    pub(super) permissions: Option<Vec<Permission>>,
    /// Refuses a call without TLS, and cancels its token.
    pub(super) require_transport_security: Option<bool>,
    /// Who may call. Unless it is set: guests and registered callers.
    pub(super) identity_state: Option<Vec<IdentityState>>,
    /// Claims that must equal a part of the request.
    pub(super) claims: Option<Vec<ClaimRule>>,
    /// The first rule that matches a call overrides what is set above.
    #[serde(default)]
    pub(super) rules: Vec<Rule>,
    /// Anyone may fetch ?wsdl at the paths that this regular expression matches, such as /.
    #[serde(default, deserialize_with = "wsdl::paths")]
    pub(super) public_wsdl: Option<Pattern>,
    /// Leaves the token in the request. Whoever gets it can use it elsewhere.
    #[serde(default)]
    pub(super) forward_token: bool,
    /// Does not search the body for a second token, which a backend could take for the checked one.
    #[serde(default)]
    pub(super) insecure_unchecked_body: bool,

    /// More headers to look in, with commas between them.
    pub(super) saml_token_http_header: Option<String>,
    /// Must match the whole value of such a header.
    pub(super) saml_token_http_header_reg_ex: Option<Pattern>,
    /// The group of that expression that is the token.
    #[serde(default, deserialize_with = "lenient")]
    pub(super) saml_token_http_header_reg_ex_group: usize,
    /// A cookie to look in.
    pub(super) cookie: Option<String>,
    /// The only encoding that an assertion may have in a header or a cookie. With base64 it may be gzipped too.
    pub(super) token_encoding_type: Option<Encoding>,

    /// Validates against these certificates or public keys, as PEM.
    #[serde(default)]
    pub(super) certificates: Vec<String>,
    /// Validates by a certificate path to one of these authorities, as PEM.
    pub(super) trust_store: Option<String>,
    /// The common name of the signing certificate, with a trust store.
    pub(super) signer: Option<String>,
    /// Validates at this STS.
    pub(super) endpoint_address: Option<String>,
    /// Signs in at the STS.
    pub(super) username: Option<String>,
    #[schema(format = Password)]
    pub(super) password: Option<String>,
    /// Takes the STS's address and the sign-in from a properties file in Palisade's folder.
    pub(super) config_file: Option<String>,
    /// With it or portName, the STS is called as PicketLink's client does: by HTTP Basic and SOAP 1.1.
    service_name: Option<String>,
    port_name: Option<String>,
    /// The URI of the binding of SOAP 1.1 or 1.2.
    soap_binding: Option<String>,
    /// Chooses between certificates and an STS, if both are given.
    #[serde(default, deserialize_with = "lenient_option")]
    pub(super) local_validation: Option<bool>,
    /// The token must be from this issuer.
    pub(super) issuer: Option<String>,
    /// For how long an STS's answer is used again: 30 seconds unless set.
    #[serde(default, deserialize_with = "lenient_option")]
    pub(super) cache_seconds: Option<u32>,
    /// Also takes another issuer's token that names no audience.
    #[serde(default)]
    pub(super) insecure_no_audience: bool,
    /// The attributes that hold roles, with commas between them.
    pub(super) role_key: Option<String>,
    /// Takes the subject for an account of the realm, whose roles count if the token has none.
    #[serde(default)]
    pub(super) roles_from_realm: bool,

    /// Gets a token for the backend.
    pub(super) issue: Option<IssueConfig>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Encoding {
    None,
    Base64,
    Gzip,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct IssueConfig {
    /// The relying party that the new token is for. Unless it is set, the guard's audience.
    #[serde(alias = "wspAppliesTo")]
    pub(super) audience: Option<String>,
    pub(super) format: Option<Format>,
    /// Also takes callers who show a password, by HTTP Basic or in a UsernameToken.
    #[serde(default)]
    pub(super) passwords: bool,
    /// Where the backend gets the token.
    #[serde(default)]
    pub(super) into: Place,
    /// A header for the token alone, in place of Authorization.
    pub(super) header: Option<Header>,
    /// The STS to ask. Unless it is set, the guard's realm.
    pub(super) endpoint_address: Option<String>,
    /// The account that exchanges callers' tokens.
    pub(super) username: Option<String>,
    #[schema(format = Password)]
    pub(super) password: Option<String>,
    pub(super) config_file: Option<String>,
    /// With it or portName, the STS is called as PicketLink's client does: by HTTP Basic and SOAP 1.1.
    service_name: Option<String>,
    port_name: Option<String>,
    /// The URI of the binding of SOAP 1.1 or 1.2.
    soap_binding: Option<String>,
    pub(super) wsa_issuer: Option<String>,
    /// The URI of Issue or, for an STS that answers that with a token, of Validate.
    pub(super) request_type: Option<String>,
    /// With binary, another system's token goes to the STS as it came, and not as base64.
    pub(super) handler_chain: Option<String>,
    /// A header with another system's token, which the STS takes as a sign-in. Several, with commas, are joined.
    #[serde(rename = "binary.http.header")]
    pub(super) binary_header: Option<String>,
    /// A cookie with such a token.
    #[serde(rename = "binary.http.cookie")]
    pub(super) binary_cookie: Option<String>,
    /// The URI that tells the STS its kind.
    #[serde(rename = "binary.http.valueType")]
    pub(super) binary_value_type: Option<String>,
    /// A prefix in that kind, which is declared for the namespace.
    #[serde(rename = "binary.http.valueType.prefix")]
    pub(super) binary_prefix: Option<String>,
    #[serde(rename = "binary.http.valueType.namespace")]
    pub(super) binary_namespace: Option<String>,
    /// The URI that tells the STS how the token is encoded already.
    #[serde(rename = "binary.http.encodingType")]
    pub(super) binary_encoding: Option<String>,
    /// Takes only the last word, so a scheme such as Bearer is left out.
    #[serde(rename = "binary.http.cleanToken")]
    pub(super) binary_clean_token: Option<bool>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Place {
    #[default]
    Header,
    Soap,
}

/// What a configuration refers to, for whoever saves it to check.
#[derive(Default)]
pub(crate) struct References {
    /// An organization has written the configuration, so some addresses are refused when its URLs are called.
    pub(crate) is_managed: bool,
    /// An administrator has published it, so the operator's backends are not among those.
    pub(crate) is_approved: bool,
    pub(crate) realms: Vec<String>,
    /// URLs that the server will call.
    pub(crate) addresses: Vec<String>,
    /// It uses a file, a database, a certificate or a variable of the operator's, or gives out tokens, roles or keys.
    pub(crate) is_privileged: bool,
    /// The headers that it sets for the backend.
    pub(crate) headers: Vec<Header>,
}

/// The fields that name an STS.
pub(super) struct StsFields<'c> {
    address: Option<&'c str>,
    file: Option<&'c str>,
    pub(super) login: Option<(&'c str, &'c str)>,
    is_picketlink: bool,
    soap_binding: Option<&'c str>,
}

impl Config {
    pub(super) fn sts(&self) -> Result<StsFields<'_>, String> {
        Ok(StsFields {
            address: self.endpoint_address.as_deref(),
            file: self.config_file.as_deref(),
            login: login(&self.username, &self.password)?,
            is_picketlink: self.service_name.is_some() || self.port_name.is_some(),
            soap_binding: self.soap_binding.as_deref(),
        })
    }
}

impl IssueConfig {
    pub(super) fn sts(&self) -> Result<StsFields<'_>, String> {
        Ok(StsFields {
            address: self.endpoint_address.as_deref(),
            file: self.config_file.as_deref(),
            login: login(&self.username, &self.password)?,
            is_picketlink: self.service_name.is_some() || self.port_name.is_some(),
            soap_binding: self.soap_binding.as_deref(),
        })
    }
}

impl StsFields<'_> {
    /// None if they name no STS.
    pub(super) fn builder(&self, settings: &Settings, refers: &mut References) -> Result<Option<Builder>, String> {
        let builder = match (self.address, self.file) {
            (None, None) if self.is_picketlink || self.soap_binding.is_some() => {
                return Err("serviceName: it, portName and soapBinding need endpointAddress".into());
            }
            (None, None) => return Ok(None),
            (Some(address), None) => {
                refers.addresses.push(address.into());
                let mut builder = StsClient::builder(address);
                builder.reach = refers.is_managed.then(|| Reach::of(address, settings).approved_if(refers.is_approved));
                if let Some((reach, url)) = builder.reach.zip(url::Url::parse(address).ok()) {
                    reach.check_literal(&url).map_err(|problem| format!("endpointAddress: {problem}"))?;
                }
                builder
            }
            (None, Some(file)) if file.ends_with(".properties") && !file.contains(['/', '\\']) => {
                refers.is_privileged = true;
                Builder::from_properties(settings.home.join(file)).map_err(|error| format!("configFile: {error}"))?
            }
            (None, Some(_)) => return Err("configFile: it must be a name like sts.properties, with no folder".into()),
            _ => return Err("configFile: it names the STS, so endpointAddress cannot be set too".into()),
        };
        let mut builder =
            self.login.into_iter().fold(builder, |builder, (user, password)| builder.password(user, password));
        builder.basic |= self.is_picketlink;
        // A file has its own soapBinding.
        if self.soap_binding.is_some() || self.is_picketlink && self.file.is_none() {
            builder.soap =
                properties::soap_of(self.soap_binding).map_err(|problem| format!("soapBinding: {problem}"))?;
        }
        let builder = settings.gateway_ca_file().into_iter().fold(builder, Builder::ca_file);
        Ok(Some(builder.timeout(settings.gateway.connect_timeout.duration())))
    }
}

fn login<'c>(user: &'c Option<String>, password: &'c Option<String>) -> Result<Option<(&'c str, &'c str)>, String> {
    match (user, password) {
        (Some(_), None) | (None, Some(_)) => Err("username: it and password go together".into()),
        _ => Ok(user.as_deref().zip(password.as_deref())),
    }
}

pub(super) fn comma_separated(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}
