//! The client certificate of a TLS connection.

use std::any::Any;

use actix_tls::accept::openssl::TlsStream;
use actix_web::HttpRequest;
use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use openssl::x509::X509;

use crate::config::Settings;
use crate::keys::ClientCertificate;

/// For `HttpServer::on_connect`.
pub(crate) fn remember_certificate(connection: &dyn Any, data: &mut Extensions) {
    if let Some(certificate) =
        connection.downcast_ref::<TlsStream<TcpStream>>().and_then(|tls| tls.ssl().peer_certificate())
    {
        data.insert(ClientCertificate(certificate));
    }
}

/// None on a connection from a trusted proxy, whose certificate says nothing about the caller.
pub(crate) fn tls_certificate(http: &HttpRequest, settings: &Settings) -> Option<X509> {
    let (certificate, socket) = (http.conn_data::<ClientCertificate>()?, http.peer_addr()?.ip().to_canonical());
    (!settings.trusted_proxies.iter().any(|network| network.contains(&socket))).then(|| certificate.0.clone())
}
