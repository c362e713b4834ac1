//! A client's settings.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use zeroize::Zeroizing;

use super::transport::Transport;
use super::{Error, Shared, StsClient};
use crate::base::clock::Clock;
use crate::base::config::{Limits, Reach};
use crate::protocol::wstrust::{Soap, Trust};

/// The settings of an [`StsClient`]. It speaks WS-Trust 1.3 over SOAP 1.2 unless told otherwise.
#[must_use]
pub struct Builder {
    pub(crate) endpoints: Vec<String>,
    pub(super) login: Option<(String, Zeroizing<String>)>,
    pub(crate) basic: bool,
    pub(super) certificate: Option<(PathBuf, Zeroizing<String>)>,
    pub(super) ca_file: Option<PathBuf>,
    pub(super) timeout: Duration,
    pub(crate) soap: Soap,
    pub(crate) trust: Trust,
    pub(crate) limits: Limits,
    /// If an organization has named the endpoint.
    pub(crate) reach: Option<Reach>,
    /// What a properties file asks for where a request is silent.
    pub(super) token_type: Option<String>,
    pub(crate) applies_to: Option<String>,
    pub(crate) issuer: Option<String>,
    pub(super) clock: Clock,
}

impl Builder {
    pub(super) fn new(url: &str) -> Self {
        let (login, basic, certificate, ca_file, limits, token_type, applies_to, issuer, clock) = Default::default();
        let endpoints = vec![url.into()];
        let timeout = Duration::from_secs(30);
        let soap = Soap::V12;
        let trust = Trust::V13;
        Self {
            endpoints,
            login,
            basic,
            certificate,
            ca_file,
            timeout,
            soap,
            trust,
            limits,
            reach: None,
            token_type,
            applies_to,
            issuer,
            clock,
        }
    }

    /// Adds an endpoint to try when the others cannot be reached, or answer with an error that is not a refusal.
    pub fn failover(mut self, url: &str) -> Self {
        self.endpoints.push(url.into());
        self
    }

    /// Signs in with a WS-Security UsernameToken.
    pub fn password(self, user: &str, password: &str) -> Self {
        Self { login: Some((user.into(), Zeroizing::new(password.into()))), basic: false, ..self }
    }

    /// Signs in by HTTP Basic and sends no SOAP headers, as PicketLink's client does.
    pub fn basic(self, user: &str, password: &str) -> Self {
        Self { basic: true, ..self.password(user, password) }
    }

    /// Signs in by mutual TLS. The file holds the key and its certificate, as PEM or PKCS#12; `password` may be empty.
    pub fn certificate(self, file: impl AsRef<Path>, password: &str) -> Self {
        Self { certificate: Some((file.as_ref().into(), Zeroizing::new(password.into()))), ..self }
    }

    /// Trusts the certificates in this file for TLS, and not those of the system.
    pub fn ca_file(self, file: impl AsRef<Path>) -> Self {
        Self { ca_file: Some(file.as_ref().into()), ..self }
    }

    /// How long one endpoint may take to answer: 30 seconds unless set.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Speaks SOAP 1.1.
    pub fn soap_11(self) -> Self {
        Self { soap: Soap::V11, ..self }
    }

    /// Speaks the WS-Trust of February 2005.
    pub fn trust_2005(self) -> Self {
        Self { trust: Trust::Feb2005, ..self }
    }

    /// Checks the settings and reads the files. Nothing is sent yet.
    pub fn build(self) -> Result<StsClient, Error> {
        let transport = Transport::new(&self).map_err(Error::Input)?;
        Ok(StsClient(Arc::new(Shared { settings: self, transport, cache: moka::sync::Cache::new(10_000) })))
    }
}
