//! One worker's connections to the backends.
//!
//! HTTP is hyper's. hyper-util's pool is not used, since its locks and its parsing of URLs are paid on every call.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{AUTHORIZATION, HOST, HeaderValue, WWW_AUTHENTICATE};
use hyper::{Request, Response, StatusCode, Uri};
use hyper_openssl::client::legacy::HttpsLayer;
use hyper_util::client::legacy::connect::{Connection as _, HttpConnector, HttpInfo};
use tokio::time::Instant;
use tower_layer::Layer;
use tower_service::Service;

use super::headers::is_for_the_connection;
use super::upload::Outgoing;
use crate::base::config::{Destination, OPERATOR_BACKENDS, RESERVED, Reach, Settings};
use crate::base::fetch::Resolver;
use crate::base::http::tls_connector;
use crate::db::{Error, Result};
use crate::keys::Bundle;

/// For one origin, and for all handshakes.
const MOST_IDLE: usize = 512;
const IDLE_FOR: Duration = Duration::from_secs(15);

/// TLS to backends, without our certificate and with it.
#[derive(Clone)]
pub(super) struct Tls {
    plain: Arc<HttpsLayer>,
    mutual: Option<Arc<HttpsLayer>>,
}

/// A server, and how it is connected to. Calls share a connection only if they agree in all of this.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Origin {
    /// The scheme and the authority.
    pub(super) url: String,
    pub(super) host: HeaderValue,
    pub(super) destination: Destination,
    /// Whether we show our certificate.
    pub(super) mutual_tls: bool,
    /// None if the operator has named it, who may name any address.
    pub(super) reach: Option<Reach>,
}

pub(super) struct Pool {
    tls: Tls,
    idle: Rc<Idle>,
    is_swept: Cell<bool>,
}

/// A caller's own connection: its socket, and the address that a proxy gives for it.
pub(super) type Line = (Option<SocketAddr>, IpAddr);

#[derive(Default)]
struct Idle {
    /// For any caller. The one that was used last comes last.
    shared: RefCell<HashMap<Arc<Origin>, Vec<Connection>>>,
    /// In the middle of an NTLM or Negotiate handshake, so not yet anybody's at the backend.
    handshakes: RefCell<HashMap<(Arc<Origin>, Line), Connection>>,
}

struct Connection {
    sender: SendRequest<Outgoing>,
    /// Where it really goes.
    peer: Destination,
    used_at: Instant,
}

pub(super) enum SendError {
    Connect(Box<dyn std::error::Error>),
    /// The backend is the operator's, and the API a member's.
    Reserved,
    /// The backend may have acted on the request.
    Exchange(hyper::Error),
}

impl Tls {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let connector = || tls_connector(settings.gateway_ca_file().as_deref()).map_err(crate::db::Error::Invalid);
        let mutual = settings.gateway.client_certificate.as_ref().map(|file| {
            let mut connector = connector()?;
            let presented = Bundle::present_file(&settings.home.join(file), "", &mut connector);
            presented.map_err(|problem| Error::Invalid(format!("gateway.client_certificate: {problem}")))?;
            Ok::<_, Error>(Arc::new(HttpsLayer::with_connector(connector)?))
        });
        Ok(Self { plain: Arc::new(HttpsLayer::with_connector(connector()?)?), mutual: mutual.transpose()? })
    }
}

impl Pool {
    pub(super) fn new(tls: Tls) -> Self {
        Self { tls, idle: Rc::default(), is_swept: false.into() }
    }

    pub(super) async fn send(
        &self,
        origin: &Arc<Origin>,
        line: Line,
        connect_timeout: Duration,
        mut request: Request<Outgoing>,
    ) -> Result<Response<Incoming>, SendError> {
        request.headers_mut().entry(HOST).or_insert_with(|| origin.host.clone());
        let mut logins = request.headers().get_all(AUTHORIZATION).into_iter();
        let signs_in = logins.any(|login| is_for_the_connection(login.as_bytes()));
        if origin.is_a_members() {
            Box::pin(OPERATOR_BACKENDS.refresh(Instant::now().into_std())).await;
        }
        origin.check(&origin.destination)?;
        loop {
            let handshake = if signs_in { self.idle.take_handshake(origin, line) } else { None };
            let (mut connection, is_new) = match handshake.or_else(|| self.idle.take(origin)) {
                Some(connection) => (connection, false),
                // On the heap, so that the calls that need no connection do not carry its state around.
                None => (Box::pin(self.connect(origin, connect_timeout)).await.map_err(SendError::of)?, true),
            };
            // The operator may have declared an API there since the connection was made.
            origin.check(&connection.peer)?;
            match connection.sender.try_send_request(request).await {
                Ok(response) => {
                    // Once it is authenticated, the backend would serve every request on it as this caller.
                    if !signs_in || continues_handshake(&response) {
                        self.keep(origin, signs_in.then_some(line), connection);
                    }
                    return Ok(response);
                }
                // The request comes back if an idle connection was closed before a byte of it was written.
                Err(mut error) => match error.take_message().filter(|_| !is_new) {
                    Some(unsent) => request = unsent,
                    None => return Err(SendError::Exchange(error.into_error())),
                },
            }
        }
    }

    async fn connect(&self, origin: &Origin, timeout: Duration) -> Result<Connection, Box<dyn std::error::Error>> {
        let mut tcp = HttpConnector::new_with_resolver(Resolver(origin.reach));
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(timeout));
        let tls = self.tls.mutual.as_ref().filter(|_| origin.mutual_tls).unwrap_or(&self.tls.plain);
        let stream = tls
            .layer(tcp)
            .call(origin.url.parse::<Uri>()?)
            .await
            .map_err(|error| error as Box<dyn std::error::Error>)?;
        let mut extras = hyper::http::Extensions::new();
        stream.connected().get_extras(&mut extras);
        let peer = extras.get::<HttpInfo>().ok_or("the connection has no address")?.remote_addr();
        // Case means nothing in a name, but old backends look for this one.
        let (mut sender, driver) = http1::Builder::new().title_case_headers(true).handshake(stream).await?;
        actix_web::rt::spawn(driver.with_upgrades());
        if !self.is_swept.replace(true) {
            actix_web::rt::spawn(sweep(Rc::downgrade(&self.idle)));
        }
        sender.ready().await?;
        Ok(Connection { sender, peer: Destination::of_address(peer.ip(), peer.port()), used_at: Instant::now() })
    }

    /// hyper calls a connection ready only once both messages have ended, and nothing forbids another.
    fn keep(&self, origin: &Arc<Origin>, only_for: Option<Line>, mut connection: Connection) {
        if connection.sender.is_ready() {
            return self.idle.put(origin, only_for, connection);
        }
        let idle = self.idle.clone();
        let origin = origin.clone();
        actix_web::rt::spawn(async move {
            if connection.sender.ready().await.is_ok() {
                idle.put(&origin, only_for, connection);
            }
        });
    }
}

impl Origin {
    fn is_a_members(&self) -> bool {
        self.reach.is_some_and(Reach::refuses_operator_backends)
    }

    fn check(&self, destination: &Destination) -> Result<(), SendError> {
        if self.is_a_members() && OPERATOR_BACKENDS.has(destination) { Err(SendError::Reserved) } else { Ok(()) }
    }
}

impl SendError {
    /// The resolver's refusal comes wrapped in the connector's errors.
    fn of(error: Box<dyn std::error::Error>) -> Self {
        let mut causes = std::iter::successors(Some(&*error), |cause| cause.source());
        if causes.any(|cause| cause.to_string() == RESERVED) { Self::Reserved } else { Self::Connect(error) }
    }
}

impl Connection {
    fn is_usable(&self) -> bool {
        self.sender.is_ready() && self.used_at.elapsed() < IDLE_FOR
    }
}

impl Idle {
    fn take(&self, origin: &Arc<Origin>) -> Option<Connection> {
        let mut all = self.shared.borrow_mut();
        let idle = all.get_mut(origin)?;
        std::iter::from_fn(|| idle.pop()).find(|connection| connection.sender.is_ready())
    }

    fn take_handshake(&self, origin: &Arc<Origin>, line: Line) -> Option<Connection> {
        self.handshakes.borrow_mut().remove(&(origin.clone(), line)).filter(Connection::is_usable)
    }

    fn put(&self, origin: &Arc<Origin>, only_for: Option<Line>, mut connection: Connection) {
        connection.used_at = Instant::now();
        if let Some(line) = only_for {
            let mut handshakes = self.handshakes.borrow_mut();
            if handshakes.len() < MOST_IDLE {
                handshakes.insert((origin.clone(), line), connection);
            }
            return;
        }
        let mut all = self.shared.borrow_mut();
        let idle = all.entry(origin.clone()).or_default();
        if idle.len() < MOST_IDLE {
            idle.push(connection);
        }
    }
}

/// A challenge with a token asks for the next message. A bare one may come from an authenticated connection.
fn continues_handshake(response: &Response<Incoming>) -> bool {
    let mut challenges = response.headers().get_all(WWW_AUTHENTICATE).into_iter().map(HeaderValue::as_bytes);
    let has_token = |challenge: &[u8]| challenge.trim_ascii().contains(&b' ') && !challenge.contains(&b',');
    response.status() == StatusCode::UNAUTHORIZED
        && challenges.any(|challenge| is_for_the_connection(challenge) && has_token(challenge))
}

async fn sweep(idle: Weak<Idle>) {
    loop {
        tokio::time::sleep(IDLE_FOR / 10).await;
        let Some(idle) = idle.upgrade() else { return };
        idle.handshakes.borrow_mut().retain(|_, connection| connection.is_usable());
        idle.shared.borrow_mut().retain(|_, connections| {
            connections.retain(Connection::is_usable);
            !connections.is_empty()
        });
    }
}
