//! The HTTP server behind a pair of listeners.
//!
//! It is put together from actix's parts, because `HttpServer` can neither limit the streams of an HTTP/2 connection
//! nor close a connection whose client has stopped.

use std::fmt::Debug;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use actix_http::error::DispatchError;
use actix_http::{HttpService, KeepAlive, Protocol};
use actix_server::{GracefulShutdownSignal, Server};
use actix_service::{IntoServiceFactory, Service, ServiceFactory, ServiceFactoryExt, apply_fn_factory, map_config};
use actix_tls::accept::openssl::{Acceptor, TlsStream};
use actix_web::App;
use actix_web::dev::{AppConfig, Extensions};
use actix_web::middleware::from_fn;
use actix_web::rt::net::TcpStream;
use actix_web::web::ServiceConfig;
use openssl::ssl::{AlpnError, SslAcceptor, select_next_proto};
use tokio::io::{AsyncRead, AsyncWrite};

use super::connection::{self, Connection, Watched};
use super::observe::Observer;
use crate::base::config::{Limits, Settings};
use crate::base::http::request_certificates;
use crate::db::{Error, Result};
use crate::keys::ServerCertificate;

/// How long a refused upload is read and dropped, so that its sender gets to see the refusal.
const LINGER: Duration = Duration::from_secs(1);

/// Twice the most of `limits.request_head`, so that a head past that is still refused by name.
const LARGEST_HTTP2_HEAD: u32 = 256 << 10;

/// The kernel would take megabytes for a client that does not read, and hide the progress of one that reads slowly.
#[cfg(target_os = "linux")]
const MOST_UNSENT: u32 = 128 << 10;

/// A plain listener and a TLS listener that serve the same application.
pub(super) struct Listeners {
    pub(super) plain: TcpListener,
    pub(super) tls: TcpListener,
}

/// What each worker builds its services from.
#[derive(Clone)]
struct Site<R> {
    routes: R,
    observer: Arc<Observer>,
    limits: Limits,
    shutdown: GracefulShutdownSignal,
}

/// A connection that is ready for HTTP.
struct Accepted<T> {
    stream: T,
    protocol: Protocol,
    peer: Option<SocketAddr>,
}

impl Listeners {
    pub(super) fn run(
        self,
        settings: &Settings,
        tls: SslAcceptor,
        observer: Arc<Observer>,
        routes: impl Fn(&mut ServiceConfig) + Clone + Send + 'static,
    ) -> Result<Server> {
        let limits = settings.limits;
        let per_worker = limits.connections.div_ceil(settings.workers);
        // By default a worker accepts nothing more, on either listener, while 256 handshakes are unfinished.
        actix_tls::accept::max_concurrent_tls_connect(per_worker);
        let server = Server::build()
            .workers(settings.workers)
            .max_concurrent_connections(per_worker)
            .disable_signals()
            .shutdown_timeout(super::stopping::FOR_OPEN_REQUESTS.as_secs());
        let site = Site { routes, observer, limits, shutdown: server.graceful_shutdown_signal() };

        let plain_site = site.clone();
        let address = self.plain.local_addr()?;
        let server = server.listen("http", self.plain, move || {
            let accept = actix_service::fn_service(async |stream| Ok(Accepted::plain(stream)));
            accept.and_then(plain_site.http(address, false, |_, _| {}))
        })?;

        let address = self.tls.local_addr()?;
        let server = server.listen("https", self.tls, move || {
            let mut acceptor = Acceptor::new(tls.clone());
            acceptor.set_handshake_timeout(limits.slow_client.duration());
            let accept = acceptor.map(Accepted::secure).map_err(drop);
            accept.and_then(site.http(address, true, |tls, data| crate::base::http::remember_certificate(tls, data)))
        })?;
        Ok(server.run())
    }
}

impl<R: Fn(&mut ServiceConfig) + 'static> Site<R> {
    fn http<T: AsyncRead + AsyncWrite + Unpin + 'static>(
        &self,
        address: SocketAddr,
        is_secure: bool,
        on_connect: fn(&T, &mut Extensions),
    ) -> impl ServiceFactory<Accepted<T>, Config = (), Response = (), Error = (), InitError = ()> + use<T, R> {
        let observer = self.observer.clone();
        let app = App::new()
            .configure(&self.routes)
            .wrap(from_fn(move |request, next| observer.clone().watch(request, next)))
            .wrap(from_fn(connection::exchange))
            .into_factory()
            .map_err(|error| error.error_response());
        // actix has no other way to tell an application that its listener has TLS.
        let app = map_config(app, move |()| AppConfig::__priv_test_new(is_secure, address.to_string(), address));

        let limits = self.limits;
        let shutdown = self.shutdown.clone();
        // With a timeout, actix pings an HTTP/2 client and drops it if the ping has queued behind data for that long.
        // Without one, `time_to_leave` ends an idle connection.
        let keep_alive = if is_secure { KeepAlive::Os } else { limits.idle_connection.duration().into() };
        let http = HttpService::build()
            .local_addr(address)
            .keep_alive(keep_alive)
            .client_request_timeout(limits.slow_client.duration())
            .client_disconnect_timeout(LINGER)
            .h2_max_concurrent_streams(limits.streams)
            .h2_max_header_list_size(LARGEST_HTTP2_HEAD)
            .graceful_shutdown_signal(move || time_to_leave(shutdown.clone()))
            .on_connect_ext(move |watched: &Watched<T>, data| {
                data.insert(watched.connection.clone());
                on_connect(&watched.stream, data);
            })
            .finish(app);
        apply_fn_factory(http, move |accepted: Accepted<T>, http| {
            let connection = Connection::new(&limits);
            let watched = Watched { stream: accepted.stream, connection: connection.clone() };
            let served = http.call((watched, accepted.protocol, accepted.peer));
            async move { connection.supervise(served).await.unwrap_or(Ok(())) }
        })
        .map_err(ignore::<DispatchError>)
    }
}

/// When this ends, actix finishes the open requests and closes the connection. An HTTP/2 client gets a GOAWAY.
async fn time_to_leave(shutdown: GracefulShutdownSignal) {
    tokio::select! {
        () = shutdown.notified() => {}
        () = connection::long_idle() => {}
    }
}

fn ignore<E: Debug>(error: E) {
    tracing::trace!("a connection ended with {error:?}");
}

impl Accepted<TcpStream> {
    fn plain(stream: TcpStream) -> Self {
        Self { peer: prepare(&stream), protocol: Protocol::Http1, stream }
    }
}

impl Accepted<TlsStream<TcpStream>> {
    fn secure(stream: TlsStream<TcpStream>) -> Self {
        let protocol = match stream.ssl().selected_alpn_protocol() {
            Some(b"h2") => Protocol::Http2,
            _ => Protocol::Http1,
        };
        Self { peer: prepare(stream.get_ref()), protocol, stream }
    }
}

/// Sets a socket's options, and returns the client's address. Either fails only if the client has gone.
fn prepare(socket: &TcpStream) -> Option<SocketAddr> {
    socket.set_nodelay(true).unwrap_or_else(ignore);
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(socket).set_tcp_notsent_lowat(MOST_UNSENT).unwrap_or_else(ignore);
    socket.peer_addr().ok()
}

pub(super) fn acceptor(certificate: &ServerCertificate, asks_for_certificates: bool) -> Result<SslAcceptor> {
    let mut tls = certificate.acceptor()?;
    if asks_for_certificates {
        request_certificates(&mut tls)?;
    }
    tls.set_alpn_select_callback(|_, offered| {
        select_next_proto(b"\x02h2\x08http/1.1", offered).ok_or(AlpnError::NOACK)
    });
    Ok(tls.build())
}

/// Notes in `address` the port that the system has chosen.
pub(super) fn bind(key: &str, address: &mut SocketAddr, backlog: i32) -> Result<TcpListener> {
    let advice = format!("choose another address with --{}", key.replace('_', "-"));
    let listener = TcpListener::bind(*address)
        .map_err(|error| Error::Invalid(format!("cannot listen on {address}: {error}; {advice}")))?;
    socket2::SockRef::from(&listener).listen(backlog)?;
    *address = listener.local_addr()?;
    Ok(listener)
}
