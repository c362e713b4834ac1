//! One call on its way through the policies.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Bytes, Payload};

use super::api::PayloadFormat;
use super::backend::Timeouts;
use super::cache::Caching;
use super::counters::Account;
use super::route::Route;
use super::watch::Admission;
use super::{Gateway, Refusal, headers};
use crate::base::clock::Timestamp;
use crate::base::config::{Limits, Peer, Settings};
use crate::base::http::{Body, media_type};
use crate::guard::fields::Header;
use crate::guard::{Paths, query};
use crate::protocol::wstrust::Envelope;
use crate::xml::unambiguous_xml_text;

/// A request, as the backend will get it.
pub struct Call {
    pub(super) gateway: Arc<Gateway>,
    /// As it came.
    pub(super) request: HttpRequest,
    pub(super) peer: Peer,
    pub(super) route: Route,
    /// The author of the policy that is running.
    pub(super) author: Option<Arc<str>>,
    pub(super) paths: Paths,
    pub(super) headers: HeaderMap,
    /// While a member's policy runs: the reserved headers, as they will be afterwards whatever it does.
    pub(super) protected: Option<HeaderMap>,
    /// The ids that policies have made up for this call, which say nothing of the caller.
    pub(super) request_ids: Vec<HeaderValue>,
    pub(super) body: Body,
    /// The connection itself, if the caller asks for a WebSocket.
    pub(super) socket: Option<Body>,
    pub(super) identity: Option<Identity>,
    pub(super) admissions: Vec<Admission>,
    pub(super) timeouts: Timeouts,
    pub(super) caching: Option<Caching>,
    /// The transfer quotas that the request has passed, and whether each counts the response.
    pub(super) transfers: Vec<(Account, bool)>,
    /// For the caller, whatever the outcome. Of two with one name, the first counts.
    pub(super) reply_headers: Vec<(HeaderName, HeaderValue)>,
}

/// Who a policy has found the caller to be.
#[derive(Debug)]
pub(super) struct Identity {
    pub(super) name: String,
    /// None if the policy knows nothing of roles.
    pub(super) roles: Option<Vec<String>>,
}

impl Call {
    /// The request's method.
    pub fn method(&self) -> &Method {
        self.request.method()
    }

    /// The path below the API, decoded, in each way that a backend may read it. A rule must hold for all of them.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.paths.readings().filter(|reading| !reading.only_if_named).map(|reading| reading.path)
    }

    /// The query as it was sent, without the API key.
    pub fn query(&self) -> &str {
        self.route.query.as_deref().unwrap_or_default()
    }

    /// The caller's address, as far as trusted proxies tell it.
    pub fn address(&self) -> IpAddr {
        self.peer.address
    }

    /// The caller's name, if an earlier policy has authenticated them.
    pub fn user(&self) -> Option<&str> {
        self.identity.as_ref().map(|identity| identity.name.as_str())
    }

    /// The roles that an earlier policy has found.
    pub fn roles(&self) -> &[String] {
        self.identity.as_ref().and_then(|identity| identity.roles.as_deref()).unwrap_or_default()
    }

    /// Says who is calling, for the policies that follow.
    pub fn set_user(&mut self, name: &str, roles: Vec<String>) {
        self.identity = Some(Identity { name: name.into(), roles: Some(roles) });
    }

    /// The headers for the backend.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// The same, to change. Those that frame the body are set by the gateway.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        &mut self.headers
    }

    /// The whole body, which may be as large as `limits.buffered_body`. The backend still gets it.
    pub async fn read_body(&mut self) -> Result<Bytes, Refusal> {
        Ok(self.body.read(&self.headers, &self.gateway.settings().limits).await?)
    }

    /// Replaces the body.
    pub fn set_body(&mut self, body: impl Into<Bytes>) {
        self.body = Body::Whole(body.into());
    }

    pub(super) fn new(
        gateway: Arc<Gateway>,
        request: HttpRequest,
        payload: Payload,
        route: Route,
    ) -> Result<Self, Refusal> {
        // A client would send it to the backend with no path.
        if request.method() == Method::CONNECT {
            return Err(Refusal::error(StatusCode::METHOD_NOT_ALLOWED, "CONNECT is not passed on."));
        }
        let peer = Peer::of(&request, &gateway.settings().trusted_proxies);
        let paths = Paths::of(&route.rest, &request).map_err(bad_request)?;
        let mut headers = headers::for_backend(&request, peer, &gateway.settings().trusted_proxies);
        route.take_own_headers(&mut headers);
        let (body, socket) = if headers::asks_for_websocket(&request) {
            (Body::None, Some(Body::stream(None, payload.into_inner())))
        } else {
            (Body::of(&request, payload.into_inner()), None)
        };
        let timeouts = route.api.timeouts();
        let (identity, caching, transfers, reply_headers) = Default::default();
        Ok(Self {
            gateway,
            request,
            peer,
            route,
            author: None,
            paths,
            headers,
            protected: None,
            request_ids: Vec::new(),
            body,
            socket,
            identity,
            admissions: Vec::new(),
            timeouts,
            caching,
            transfers,
            reply_headers,
        })
    }

    /// In whose name the running policy acts. None for the operator's policy on the operator's API.
    pub(super) fn organization(&self) -> Option<&str> {
        self.author.as_deref().or(self.route.api.organization())
    }

    pub(super) fn settings(&self) -> &Settings {
        self.gateway.settings()
    }

    pub(super) fn now(&self) -> Timestamp {
        self.gateway.services.node.now()
    }

    /// After the policies that the client's own developers have chosen, whose word counts no more than the caller's.
    pub(super) fn distrust_changes(&mut self) {
        self.identity = None;
        self.timeouts = self.route.api.timeouts();
        self.caching.iter_mut().for_each(|caching| caching.is_clients = true);
        headers::restore(&mut self.headers, &self.request, self.peer, &self.gateway.settings().trusted_proxies);
    }

    /// Tells the backend and the policies that follow who is calling.
    pub(super) fn identify(&mut self, caller: &headers::Caller) {
        match (&mut self.protected, &self.author) {
            (Some(protected), Some(organization)) if !caller.is_as_a_realm_says => {
                headers::identify(protected, headers::CLAIMED, caller);
                headers::set(protected, "x-palisade-claimed-by", &**organization);
            }
            (Some(protected), _) => headers::identify(protected, headers::IDENTITY, caller),
            (None, _) => headers::identify(&mut self.headers, headers::IDENTITY, caller),
        }
        self.set_user(caller.name, caller.roles.to_vec());
    }

    pub(super) fn set_path(&mut self, rest: String) -> Result<(), Refusal> {
        self.paths.set_path(&rest).map_err(bad_request)?;
        self.route.rest = rest;
        Ok(())
    }

    /// Removes from the query all that a backend may read as this parameter, and returns its first value.
    pub(super) fn take_parameter(&mut self, name: &str) -> Option<String> {
        let value_of = |field: &str| {
            let (_, value) = query::parameters(field).find(|(key, _)| query::is_read_as(key, name))?;
            Some(value.into_owned())
        };
        super::route::take_fields(&mut self.route.query, value_of)
    }

    /// The value of a header. If it is repeated, in any spelling, a backend could read another, so all must agree.
    pub(super) fn only_value(&self, header: &Header) -> Result<Option<Cow<'_, str>>, Refusal> {
        let value = self.headers.get(&header.name);
        if self.headers.iter().any(|(name, other)| header.is_read_as(name) && Some(other) != value) {
            return Err(bad_request(&format!("The header {} must have one value and spelling.", header.spelled)));
        }
        Ok(value.map(|value| String::from_utf8_lossy(value.as_bytes())))
    }

    /// For a policy that will change the response's body.
    pub(super) fn ask_for_plain_response(&mut self) {
        headers::set(&mut self.headers, "accept-encoding", "identity");
        self.headers.remove(header::RANGE);
    }

    /// Refuses a body that is not what the API or its media type says.
    pub(super) async fn parse_body(&mut self, format: PayloadFormat) -> Result<(), Refusal> {
        let (bytes, limits) = self.read_payload().await?;
        let is = |name: &str| media_type(&self.headers).is_some_and(|it| it.suffix().unwrap_or(it.subtype()) == name);
        let check_xml = || {
            let text = unambiguous_xml_text(&self.headers, &bytes).map_err(|error| error.to_string())?;
            let root = crate::xml::parse(&text, &limits).map_err(|error| error.to_string())?;
            if format == PayloadFormat::Soap {
                Envelope::read(&root).map(drop).map_err(|fault| fault.reason)
            } else {
                Ok(())
            }
        };
        let outcome = match format {
            _ if bytes.is_empty() => Ok(()),
            _ if format == PayloadFormat::Soap || is("xml") => check_xml(),
            _ if is("json") => {
                serde_json::from_slice::<serde::de::IgnoredAny>(&bytes).map(drop).map_err(|error| error.to_string())
            }
            _ => Ok(()),
        };
        let message = |problem| format!("Failed to parse inbound request payload. {problem}");
        outcome.map_err(|problem| Refusal::error(StatusCode::BAD_REQUEST, &message(problem)))
    }

    /// The body, within the API's own limit if it has one, and the limits for parsing it.
    async fn read_payload(&mut self) -> Result<(Bytes, Limits), Refusal> {
        let general = self.settings().limits;
        let Some(most) = self.route.api.max_payload else { return Ok((self.read_body().await?, general.for_bodies())) };
        let limits = Limits { buffered_body: most, ..general }.for_bodies();
        match self.body.read(&self.headers, &limits).await {
            // A client's policy may have read it already, within the general limit.
            Ok(bytes) if bytes.len() <= most.0 => Ok((bytes, limits)),
            Err(error) if error.status != StatusCode::PAYLOAD_TOO_LARGE => Err(error.into()),
            _ => {
                let message = format!("Max request payload size exceeded. It is {most} (maxPayloadBufferSize).");
                Err(Refusal::error(StatusCode::PAYLOAD_TOO_LARGE, &message))
            }
        }
    }
}

fn bad_request(problem: &str) -> Refusal {
    Refusal::error(StatusCode::BAD_REQUEST, problem)
}
