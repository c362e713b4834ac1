//! The guard as actix-web middleware.

use std::future::{Ready, ready};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use actix_web::body::EitherBody;
use actix_web::dev::{Payload, Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::error::{ErrorUnauthorized, PayloadError};
use actix_web::http::{StatusCode, header};
use actix_web::{FromRequest, HttpMessage, HttpRequest, HttpResponse};
use futures_util::TryStreamExt;
use futures_util::future::LocalBoxFuture;

use super::{Check, Context, Denial, Denied, GuardedRequest, Paths, Principal, References, picketlink, read_config};
use crate::base::clock::Clock;
use crate::base::config::{Peer, Settings};
use crate::base::http::Body;
use crate::db::{Error, Result};
use crate::identity::IdentityManager;
use crate::token::Services;

/// Middleware that admits only callers whom its configuration allows. That is the JSON of the gateway's
/// `token-policy`, and its rules see the whole path.
#[derive(Clone)]
pub struct Guard(Arc<Shared>);

struct Shared {
    check: Check,
    settings: Settings,
    services: Option<Services>,
}

/// A service behind a [`Guard`].
pub struct Guarded<S> {
    guard: Guard,
    service: Rc<S>,
}

impl Guard {
    /// A guard that validates by `certificates`, by a `trustStore` or at an STS. It needs no database.
    pub fn new(config: &str) -> Result<Self> {
        Self::build(config, Settings::default(), None)
    }

    /// A guard that can also use the realms of an installation, and takes its settings. It follows changes there,
    /// such as a cancellation, on a thread of its own.
    pub fn with_identities(config: &str, identities: &IdentityManager) -> Result<Self> {
        let node = identities.node();
        let guard = Self::build(config, node.settings().clone(), Some(Services::new(node, identities)?))?;
        let shared = Arc::downgrade(&guard.0);
        std::thread::Builder::new().name("guard".into()).spawn(move || follow(&shared))?;
        Ok(guard)
    }

    /// Give this to `HttpServer::on_connect`, so that a client's TLS certificate proves a holder-of-key token.
    pub fn on_connect(connection: &dyn std::any::Any, data: &mut actix_web::dev::Extensions) {
        crate::base::http::remember_certificate(connection, data);
    }

    fn build(config: &str, settings: Settings, services: Option<Services>) -> Result<Self> {
        let mut config: serde_json::Value =
            serde_json::from_str(config).map_err(|error| Error::Invalid(format!("it is not JSON: {error}")))?;
        for note in config.as_object().map(picketlink::notes).unwrap_or_default() {
            tracing::warn!("the guard: {note}");
        }
        picketlink::translate(&mut config, &settings).map_err(Error::Invalid)?;
        let mut refers = References::default();
        let check = read_config(config).and_then(|config| Check::new(config, &settings, &mut refers));
        let check = check.map_err(Error::Invalid)?;
        for realm in &refers.realms {
            let advice =
                || Error::Invalid("this configuration uses a realm, so it needs Guard::with_identities".into());
            services.as_ref().ok_or_else(advice)?.identities.read(|store| store.realm(realm))?;
        }
        Ok(Self(Arc::new(Shared { check, settings, services })))
    }

    async fn admit(&self, request: &mut ServiceRequest) -> Result<(), HttpResponse> {
        let Shared { check, settings, services } = &*self.0;
        let now = services.as_ref().map_or_else(|| Clock::default().now(), |services| services.node.now());
        let payload = request.take_payload();
        let http = request.request();
        let peer = Peer::of(http, &settings.trusted_proxies);
        let refuse = |denied| refusal(denied, &check.challenge(peer), now);
        let paths =
            Paths::of(http.uri().path(), http).map_err(|problem| refuse(Denied(Denial::bad_request(problem), None)))?;
        // A request with no body may be an upgrade, whose payload is the connection itself.
        let has_body = !matches!(Body::of(http, Payload::None), Body::None);
        let (mut body, untouched) =
            if has_body { (Body::of(http, payload), None) } else { (Body::None, Some(payload)) };
        let mut headers = http.headers().clone();
        let guarded = GuardedRequest {
            http,
            peer,
            paths: &paths,
            query: http.query_string(),
            headers: &mut headers,
            body: &mut body,
        };
        let context = Context { services: services.as_ref(), settings, now, organization: None };
        let principal = check.admit(guarded, &context).await.map_err(refuse)?;
        if let Body::Whole(bytes) = &body {
            headers.remove(header::TRANSFER_ENCODING);
            headers.insert(header::CONTENT_LENGTH, bytes.len().into());
        }
        *request.headers_mut() = headers;
        let chunks = body.into_chunks().map_err(PayloadError::Io);
        request.set_payload(untouched.unwrap_or(Payload::Stream { payload: Box::pin(chunks) }));
        if let Some(principal) = principal {
            request.extensions_mut().insert(principal);
        }
        Ok(())
    }
}

fn follow(shared: &Weak<Shared>) {
    let parts = |shared: Arc<Shared>| shared.services.as_ref().map(|it| (it.node.clone(), it.identities.clone()));
    while let Some((node, identities)) = shared.upgrade().and_then(parts) {
        // If this goes on failing, validation fails closed by itself.
        if let Err(error) = node.catch_up().and_then(|()| identities.flush()) {
            tracing::debug!("the guard cannot reach its database: {error}");
        }
        std::thread::sleep(Duration::from_millis(200));
    }
}

fn refusal(Denied(denial, soap): Denied, challenge: &str, now: crate::base::clock::Timestamp) -> HttpResponse {
    denial.code().log();
    let status = denial.status();
    let reason = denial.reason();
    let fault = soap.map(|reply| denial.for_soap(&reason, &reply, now));
    let mut response = HttpResponse::build(fault.as_ref().map_or(status, |fault| fault.status));
    if status == StatusCode::UNAUTHORIZED {
        response.insert_header((header::WWW_AUTHENTICATE, challenge));
    }
    match fault {
        Some(fault) => response.content_type(fault.content_type).body(fault.text),
        None => {
            let problem =
                serde_json::json!({"title": status.canonical_reason(), "status": status.as_u16(), "detail": reason});
            response.content_type("application/problem+json").json(problem)
        }
    }
}

impl<S, B> Transform<S, ServiceRequest> for Guard
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = actix_web::Error> + 'static,
{
    type Response = ServiceResponse<EitherBody<B>>;
    type Error = actix_web::Error;
    type Transform = Guarded<S>;
    type InitError = ();
    type Future = Ready<Result<Guarded<S>, ()>>;

    fn new_transform(&self, service: S) -> Self::Future {
        ready(Ok(Guarded { guard: self.clone(), service: Rc::new(service) }))
    }
}

impl<S, B> Service<ServiceRequest> for Guarded<S>
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = actix_web::Error> + 'static,
{
    type Response = ServiceResponse<EitherBody<B>>;
    type Error = actix_web::Error;
    type Future = LocalBoxFuture<'static, Result<Self::Response, Self::Error>>;

    forward_ready!(service);

    fn call(&self, mut request: ServiceRequest) -> Self::Future {
        let guard = self.guard.clone();
        let service = self.service.clone();
        Box::pin(async move {
            match guard.admit(&mut request).await {
                Ok(()) => Ok(service.call(request).await?.map_into_left_body()),
                Err(refusal) => Ok(request.into_response(refusal).map_into_right_body()),
            }
        })
    }
}

impl FromRequest for Principal {
    type Error = actix_web::Error;
    type Future = Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(request.extensions().get::<Self>().cloned().ok_or_else(|| ErrorUnauthorized(Denial::NoToken.to_string())))
    }
}
