//! A WS-Trust client for any STS.

use std::path::Path;
use std::time::Duration;

use actix_web::HttpMessage;
use zeroize::Zeroizing;

use super::reply::write_applies_to;
use super::soap::write_timestamp;
use super::uri::{ADDRESSING, PASSWORD_TEXT, WSSE, WSU};
use super::{Envelope, Soap, TokenType, Trust, Verb};
use crate::clock::{Clock, Period};
use crate::config::{Limits, is_loopback_host};
use crate::keys::{random_id, tls_connector};
use crate::text::{printable, quoted};
use crate::token::{Format, Renewing};
use crate::xml::{self, Element, Writer, XmlError};

pub(crate) struct StsClient {
    url: String,
    http: awc::Client,
    user: String,
    password: Zeroizing<String>,
    pub(crate) soap: Soap,
    pub(crate) trust: Trust,
    /// Sends the password by HTTP Basic and no SOAP headers, as PicketLink's client does.
    pub(crate) basic: bool,
    pub(crate) limits: Limits,
}

/// What to ask for. What is left out is up to the STS.
#[derive(Default)]
pub(crate) struct TokenRequest {
    pub(crate) applies_to: Option<String>,
    pub(crate) format: Option<Format>,
    pub(crate) lifetime: Option<Period>,
    pub(crate) renewing: Option<Renewing>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ClientError {
    #[error("{0}")]
    Setup(String),
    #[error("cannot reach the STS: {0}")]
    Unreachable(String),
    #[error("the STS refused ({code}): {reason}")]
    Fault { code: String, reason: String },
    #[error("the STS's reply cannot be used: {0}")]
    Reply(String),
}

impl StsClient {
    pub(crate) fn new(url: &str, ca_file: Option<&Path>, user: &str, password: &str) -> Result<Self, ClientError> {
        let parsed = url::Url::parse(url)
            .map_err(|error| ClientError::Setup(format!("{} is not a URL: {error}", quoted(url))))?;
        if parsed.scheme() != "https" && !parsed.host_str().is_some_and(is_loopback_host) {
            return Err(ClientError::Setup("a password goes to another machine only over https".into()));
        }
        let tls = tls_connector(ca_file).map_err(|error| ClientError::Setup(error.to_string()))?.build();
        let http = awc::Client::builder().connector(awc::Connector::new().openssl(tls)).disable_redirects();
        let (http, password) = (http.timeout(Duration::from_secs(60)).finish(), Zeroizing::new(password.into()));
        let (soap, trust, limits) = (Soap::V12, Trust::V13, Limits::default());
        Ok(Self { url: url.into(), http, user: user.into(), password, soap, trust, basic: false, limits })
    }

    /// Returns the token's XML.
    pub(crate) async fn issue(&self, request: &TokenRequest) -> Result<String, ClientError> {
        self.call(Verb::Issue, request, None, read_token).await
    }

    /// The inner error is the STS's reason for calling the token invalid.
    pub(crate) async fn validate(
        &self,
        token: &str,
        request: &TokenRequest,
    ) -> Result<Result<(), String>, ClientError> {
        let read =
            |response: &Element| {
                let status = response.required(&response.namespace, "Status")?;
                if Trust::ending(status.required(&response.namespace, "Code")?.value()?) == Some("status/valid") {
                    return Ok(Ok(()));
                }
                Ok(Err(printable(status.optional_value(&response.namespace, "Reason")?.unwrap_or("no reason given"))
                    .into()))
            };
        self.call(Verb::Validate, request, Some(token), read).await
    }

    pub(crate) async fn renew(&self, token: &str, request: &TokenRequest) -> Result<String, ClientError> {
        self.call(Verb::Renew, request, Some(token), read_token).await
    }

    pub(crate) async fn cancel(&self, token: &str) -> Result<(), ClientError> {
        let read = |response: &Element| response.required(&response.namespace, "RequestedTokenCancelled").map(drop);
        self.call(Verb::Cancel, &TokenRequest::default(), Some(token), read).await
    }

    async fn call<T>(
        &self,
        verb: Verb,
        request: &TokenRequest,
        target: Option<&str>,
        read: impl FnOnce(&Element) -> Result<T, XmlError>,
    ) -> Result<T, ClientError> {
        let action = self.trust.request_action(verb);
        let id = random_id().map_err(|error| ClientError::Setup(error.to_string()))?;
        let header = (!self.basic).then_some(|w: &mut Writer| self.write_header(w, &action, &id));
        let message = self.soap.envelope(header, |w| self.write_request(w, verb, request, target));
        let mut post = match self.soap {
            Soap::V11 => self.http.post(&self.url).content_type(self.soap.content_type()),
            Soap::V12 => {
                self.http.post(&self.url).content_type(format!("{}; action=\"{action}\"", self.soap.content_type()))
            }
        };
        post = post.insert_header(("SOAPAction", format!("\"{action}\"")));
        if self.basic {
            post = post.basic_auth(&self.user, &*self.password);
        }
        let mut reply = post
            .send_body(message)
            .await
            .map_err(|error| ClientError::Unreachable(format!("{}: {error}", self.url)))?;
        let status = reply.status();
        let unusable = |problem: &dyn std::fmt::Display| ClientError::Reply(format!("HTTP {status}: {problem}"));
        let charset =
            reply.mime_type().ok().flatten().and_then(|mime| mime.get_param("charset").map(|name| name.to_string()));
        let bytes = reply.body().limit(self.limits.message_size.0).await.map_err(|error| unusable(&error))?;

        let text = xml::decode(&bytes, charset.as_deref()).map_err(|error| unusable(&error))?;
        let root = xml::parse(&text, &self.limits).map_err(|error| unusable(&error))?;
        let content = Envelope::read(&root)
            .map_err(|fault| unusable(&fault.reason))?
            .body
            .only_child()
            .map_err(|e| unusable(&e))?;
        match content.name {
            "Fault" => Err(read_fault(content)),
            "RequestSecurityTokenResponseCollection" => {
                content.only_child().and_then(read).map_err(|error| unusable(&error))
            }
            _ => read(content).map_err(|error| unusable(&error)),
        }
    }

    fn write_header(&self, w: &mut Writer, action: &str, id: &str) {
        let mandatory = [("xmlns:a", ADDRESSING), ("s:mustUnderstand", "1")];
        w.leaf("a:Action", &mandatory, action);
        w.leaf("a:MessageID", &[("xmlns:a", ADDRESSING)], &format!("urn:palisade:message:{id}"));
        w.leaf("a:To", &mandatory, &self.url);
        w.element("o:Security", &[("xmlns:o", WSSE), ("s:mustUnderstand", "1")], |w| {
            write_timestamp(w, Clock::default().now());
            w.element("o:UsernameToken", &[], |w| {
                w.leaf("o:Username", &[], &self.user);
                w.leaf("o:Password", &[("Type", PASSWORD_TEXT)], &self.password);
            });
        });
    }

    fn write_request(&self, w: &mut Writer, verb: Verb, request: &TokenRequest, target: Option<&str>) {
        w.element("t:RequestSecurityToken", &[("xmlns:t", self.trust.namespace()), ("Context", "palisade")], |w| {
            w.leaf("t:RequestType", &[], &self.trust.uri(verb.name()));
            match request.format {
                Some(format) => w.leaf("t:TokenType", &[], TokenType { format, long: true }.uri()),
                None if verb == Verb::Validate => w.leaf("t:TokenType", &[], &self.trust.uri("RSTR/Status")),
                None => {}
            }
            if let Some(lifetime) = request.lifetime {
                let now = Clock::default().now();
                w.element("t:Lifetime", &[("xmlns:u", WSU)], |w| {
                    w.leaf("u:Created", &[], &now.to_string());
                    w.leaf("u:Expires", &[], &(now + lifetime).to_string());
                });
            }
            request.applies_to.iter().for_each(|address| write_applies_to(w, address));
            if let Some(Renewing { allow, after_expiry }) = request.renewing {
                w.leaf("t:Renewing", &[("Allow", &allow.to_string()), ("OK", &after_expiry.to_string())], "");
            }
            match target {
                Some(token) => w.element(&format!("t:{}Target", verb.name()), &[], |w| w.raw(token)),
                None => w.leaf("t:KeyType", &[], self.trust.bearer_key_type()),
            }
        });
    }
}

fn read_token(response: &Element) -> Result<String, XmlError> {
    Ok(response.required(&response.namespace, "RequestedSecurityToken")?.only_child()?.standalone().into_owned())
}

fn read_fault(fault: &Element) -> ClientError {
    let last = |names: [&str; 2]| {
        let found = fault.descendants().filter(|inner| names.contains(&inner.name)).last();
        printable(found.and_then(|found| found.value().ok()).unwrap_or_default()).into_owned()
    };
    ClientError::Fault { code: last(["faultcode", "Value"]), reason: last(["faultstring", "Text"]) }
}
