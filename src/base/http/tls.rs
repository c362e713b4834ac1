//! TLS: the certificate of a client that connects to us, and our own connections to others.

use std::any::Any;
use std::path::Path;

use actix_tls::accept::openssl::TlsStream;
use actix_web::HttpRequest;
use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use openssl::error::ErrorStack;
use openssl::ssl::{SslAcceptorBuilder, SslConnector, SslConnectorBuilder, SslMethod, SslVerifyMode, SslVersion};
use openssl::x509::X509;
use openssl::x509::store::X509StoreBuilder;

use crate::base::config::Settings;
use crate::base::pem::read_certificate_file;

/// The certificate whose key the client of a TLS connection has proved to hold. Nobody has vouched for it.
struct ClientCertificate(X509);

/// Has a listener ask clients for one. Any is let through, because it counts only if it is pinned to an account.
pub(crate) fn request_certificates(acceptor: &mut SslAcceptorBuilder) -> Result<(), ErrorStack> {
    acceptor.set_verify_callback(SslVerifyMode::PEER, |_, _| true);
    // Without it OpenSSL refuses to resume a session.
    acceptor.set_session_id_context(b"palisade")
}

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
    let certificate = http.conn_data::<ClientCertificate>()?;
    let socket = http.peer_addr()?.ip().to_canonical();
    let is_proxy = settings.trusted_proxies.iter().any(|network| network.contains(&socket));
    (!is_proxy).then(|| certificate.0.clone())
}

/// A client that trusts the certificates in `ca_file` if one is given, and else those of the system.
pub(crate) fn tls_connector(ca_file: Option<&Path>) -> Result<SslConnectorBuilder, String> {
    let authorities = ca_file.map(read_certificate_file).transpose()?;
    connector_trusting(authorities).map_err(|error| format!("OpenSSL failed: {error}"))
}

fn connector_trusting(authorities: Option<Vec<X509>>) -> Result<SslConnectorBuilder, ErrorStack> {
    let mut connector = SslConnector::builder(SslMethod::tls_client())?;
    connector.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    if let Some(authorities) = authorities {
        let mut store = X509StoreBuilder::new()?;
        for authority in authorities {
            store.add_cert(authority)?;
        }
        connector.set_cert_store(store.build());
    }
    Ok(connector)
}
