//! The checks of a service provider on a SAML 2.0 response that a browser has brought.

use std::sync::Arc;

use openssl::pkey::{PKey, Private};

use super::verify::{SAML2_PROTOCOL, SignedClaims, xml_trust};
use super::{Rejection, saml2};
use crate::base::clock::Timestamp;
use crate::base::config::Settings;
use crate::base::text::quoted;
use crate::keys::PublicKey;
use crate::xml::{DSIG, Element};

/// What a response must be.
pub(crate) struct ExpectedResponse<'a> {
    pub(crate) issuer: &'a str,
    pub(crate) keys: Vec<&'a PublicKey>,
    pub(crate) audience: &'a str,
    pub(crate) recipient: &'a str,
    /// The request that this browser was sent off with. None for a response that nobody asked for.
    pub(crate) request_id: Option<&'a str>,
    /// For an encrypted assertion.
    pub(crate) own_keys: Vec<&'a PKey<Private>>,
}

impl ExpectedResponse<'_> {
    /// Whom a response says that it is from.
    pub(crate) fn claimed_issuer<'e>(response: &'e Element) -> Option<&'e str> {
        response.descendants().find(|inner| inner.is(saml2::NAMESPACE, "Issuer"))?.value().ok()
    }

    pub(crate) fn keys_of(keys: &[Arc<PublicKey>]) -> Vec<&PublicKey> {
        keys.iter().map(AsRef::as_ref).collect()
    }

    /// All checks but that against replay.
    pub(crate) fn check(
        &self,
        response: &Element,
        now: Timestamp,
        settings: &Settings,
    ) -> Result<SignedClaims, Rejection> {
        if !response.is(SAML2_PROTOCOL, "Response") {
            return Err(Rejection::Malformed(format!("{} is not a SAML 2.0 response", quoted(response.name))));
        }
        let claims =
            SignedClaims::response(response, &xml_trust(&self.keys, settings), &self.own_keys, &settings.limits)?;
        let issuers = [Some(claims.issuer.as_str()), response.optional_value(saml2::NAMESPACE, "Issuer")?];
        if let Some(other) = issuers.into_iter().flatten().find(|issuer| *issuer != self.issuer) {
            return Err(Rejection::Issuer(quoted(other)));
        }
        claims.check_time(now, settings.tokens.clock_skew)?;
        claims.check_audience(self.audience)?;
        claims.check_bearer()?;
        claims.check_recipient(self.recipient)?;
        let problem = if response.attribute("Destination").is_some_and(|address| address != self.recipient) {
            "is in a response for another address"
        } else if claims.browser.request_id.as_deref() != self.request_id
            || response.attribute("InResponseTo").is_some_and(|id| Some(id) != self.request_id)
        {
            "does not answer a request of this browser"
        } else if claims.browser.deliver_by.is_none() || claims.signed_in_at.is_none() && self.request_id.is_none() {
            // Keycloak can leave the statement out. That it answers our request then shows what it is for.
            "is not for signing in: it lacks an AuthnStatement, or a time by which it must be delivered"
        } else {
            return Ok(claims);
        };
        Err(Rejection::Misdelivered(problem.into()))
    }
}

/// Whether it holds cipher text that anyone could have changed unnoticed.
pub(crate) fn is_malleable(response: &Element) -> bool {
    let is_cbc = |inner: &Element| inner.attribute("Algorithm").is_some_and(|uri| uri.ends_with("-cbc"));
    response.all(DSIG, "Signature").next().is_none() && response.descendants().any(is_cbc)
}
