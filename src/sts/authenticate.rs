//! Who is calling the STS.

use actix_web::http::StatusCode;

use super::endpoint::{Exchange, Refusal};
use crate::config::Peer;
use crate::guard::Authorization;
use crate::identity::SignIn;
use crate::token::Caller;
use crate::wstrust::{Code, Envelope, Security};

/// Signs the caller in by the UsernameToken or, if there is none, by HTTP Basic.
pub(super) async fn caller(exchange: &Exchange<'_>, envelope: &Envelope<'_, '_>) -> Result<Caller, Refusal> {
    let identities = &exchange.tokens.identities;
    let peer = Peer::of(exchange.http, &identities.settings().trusted_proxies);
    let security = Security::read(envelope, identities.now(), identities.settings().tokens.clock_skew)?;
    // Before the challenge too, which would invite the password.
    if !peer.confidential {
        let fault = Code::InvalidSecurity
            .because("passwords are accepted only over HTTPS, from loopback, or from a trusted proxy");
        return Err(Refusal::with_status(StatusCode::FORBIDDEN, fault));
    }
    let header = Authorization::of(exchange.http.headers());
    let (user, password, status) = match (security.username_token, &header) {
        (Some((user, password)), _) => (user, password, StatusCode::INTERNAL_SERVER_ERROR),
        (None, Ok(Some(Authorization::Basic { user, password }))) => {
            (user.as_str(), password.as_str(), StatusCode::UNAUTHORIZED)
        }
        (None, Ok(_)) => return Err(challenge()),
        (None, Err(problem)) => {
            return Err(Refusal::with_status(StatusCode::UNAUTHORIZED, Code::FailedAuthentication.because(problem)));
        }
    };

    let outcome = identities.sign_in_with_password(exchange.realm.name(), user, password, peer.address).await?;
    let retry_after = if let SignIn::Throttled(wait) = outcome { Some(wait) } else { None };
    let profile = outcome.into_profile().map_err(|reason| Refusal {
        fault: Code::FailedAuthentication.because(reason),
        status: if retry_after.is_some() && status == StatusCode::UNAUTHORIZED {
            StatusCode::TOO_MANY_REQUESTS
        } else {
            status
        },
        retry_after,
    })?;
    Ok(Caller { profile, source: peer.address })
}

pub(super) fn challenge() -> Refusal {
    let fault =
        Code::FailedAuthentication.because("the request has no credentials: send a UsernameToken, or use HTTP Basic");
    Refusal::with_status(StatusCode::UNAUTHORIZED, fault)
}
