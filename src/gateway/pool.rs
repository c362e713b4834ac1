//! One worker's connections to the backends.
//!
//! HTTP is hyper's. hyper-util's pool is not used, since its locks and its parsing of URLs are paid on every call.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{HOST, HeaderValue};
use hyper::{Request, Response, Uri};
use hyper_openssl::client::legacy::HttpsLayer;
use hyper_util::client::legacy::connect::HttpConnector;
use tokio::time::Instant;
use tower_layer::Layer;
use tower_service::Service;

use super::upload::Outgoing;
use crate::config::{Reach, Settings};
use crate::db::{Error, Result};
use crate::fetch::Resolver;
use crate::keys::{Bundle, tls_connector};

/// For one origin.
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

#[derive(Default)]
struct Idle(RefCell<HashMap<Arc<Origin>, Connections>>);

/// Each with the time of its last use, the latest last.
type Connections = Vec<(Connection, Instant)>;
type Connection = SendRequest<Outgoing>;

pub(super) enum SendError {
    Connect(Box<dyn std::error::Error>),
    /// The backend may have acted on the request.
    Exchange(hyper::Error),
}

impl Tls {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let connector = || tls_connector(settings.gateway_ca_file().as_deref());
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
        connect_timeout: Duration,
        mut request: Request<Outgoing>,
    ) -> Result<Response<Incoming>, SendError> {
        request.headers_mut().entry(HOST).or_insert_with(|| origin.host.clone());
        loop {
            let (mut connection, is_new) = match self.idle.take(origin) {
                Some(connection) => (connection, false),
                // On the heap, so that the calls that need no connection do not carry its state around.
                None => (Box::pin(self.connect(origin, connect_timeout)).await.map_err(SendError::Connect)?, true),
            };
            match connection.try_send_request(request).await {
                Ok(response) => {
                    self.keep(origin, connection);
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
        // Case means nothing in a name, but old backends look for this one.
        let (mut connection, driver) = http1::Builder::new().title_case_headers(true).handshake(stream).await?;
        actix_web::rt::spawn(driver.with_upgrades());
        if !self.is_swept.replace(true) {
            actix_web::rt::spawn(sweep(Rc::downgrade(&self.idle)));
        }
        connection.ready().await?;
        Ok(connection)
    }

    /// hyper calls a connection ready only once both messages have ended, and nothing forbids another.
    fn keep(&self, origin: &Arc<Origin>, mut connection: Connection) {
        if connection.is_ready() {
            return self.idle.put(origin, connection);
        }
        let (idle, origin) = (self.idle.clone(), origin.clone());
        actix_web::rt::spawn(async move { connection.ready().await.map(|()| idle.put(&origin, connection)) });
    }
}

impl Idle {
    fn take(&self, origin: &Arc<Origin>) -> Option<Connection> {
        let mut all = self.0.borrow_mut();
        let idle = all.get_mut(origin)?;
        std::iter::from_fn(|| idle.pop()).map(|(connection, _)| connection).find(Connection::is_ready)
    }

    fn put(&self, origin: &Arc<Origin>, connection: Connection) {
        let mut all = self.0.borrow_mut();
        let idle = all.entry(origin.clone()).or_default();
        if idle.len() < MOST_IDLE {
            idle.push((connection, Instant::now()));
        }
    }
}

async fn sweep(idle: Weak<Idle>) {
    loop {
        tokio::time::sleep(IDLE_FOR / 10).await;
        let Some(idle) = idle.upgrade() else { return };
        idle.0.borrow_mut().retain(|_, connections| {
            connections.retain(|(connection, used_at)| connection.is_ready() && used_at.elapsed() < IDLE_FOR);
            !connections.is_empty()
        });
    }
}
