//! Who is calling a management API.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::{StatusCode, header};

use super::problem::Problem;
use crate::audit::Actor;
use crate::base::config::{DEFAULT_REALM, Peer};
use crate::base::http::{Authorization, cookies};
use crate::base::refusal::RefusalCode;
use crate::base::text::quoted;
use crate::claims::{Claims, Rejection};
use crate::db::{Error, Result};
use crate::identity::{ADMIN, API_AUDIENCE, Profile, Reader, Rights, SignIn, fold};
use crate::token::{Services, TokenError};

/// Names the realm of the account in HTTP Basic.
pub(super) const REALM_HEADER: &str = "Palisade-Realm";

/// Names the realm whose sign-in cookie is meant. No other site can make a browser send it.
const CONSOLE_HEADER: &str = "Palisade-Console";

/// An account that has signed in.
#[derive(Clone)]
pub(crate) struct ApiCaller {
    pub(crate) profile: Arc<Profile>,
    pub(crate) source: IpAddr,
    by_provider: bool,
}

impl ApiCaller {
    /// The account and its rights as they are in this transaction.
    pub(crate) fn rights(&self, store: &mut Reader) -> Result<(Profile, Rights)> {
        let profile = store.profile(&self.profile.account.id)?;
        if !profile.active || profile.token_epoch != self.profile.token_epoch {
            return Err(Error::Forbidden("the account has just been disabled, or its credentials have changed".into()));
        }
        let rights = store.rights(&profile)?;
        // A realm's administrator chooses its providers' keys, and so could be anyone who signs in there.
        let rights = if self.by_provider { rights.within(&profile.account.partition) } else { rights };
        Ok((profile, rights))
    }

    pub(crate) fn actor(&self) -> Actor {
        Actor::account(&self.profile.account.partition, &self.profile.account.name, self.source)
    }
}

/// Signs the caller in, by HTTP Basic, by a token for the API, or by the console's cookie.
pub(crate) async fn authenticate(http: &HttpRequest, services: &Services) -> Result<ApiCaller, Problem> {
    let peer = Peer::of(http, &services.node.settings().trusted_proxies);
    if !peer.confidential {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "this API is served only over HTTPS, to loopback, or to a trusted proxy",
        )
        .coded(RefusalCode::RequestNeedsTls));
    }
    if let Some(realm) = http.headers().get(CONSOLE_HEADER) {
        return by_cookie(http, services, realm.to_str().unwrap_or_default(), peer.address).await;
    }
    let unreadable = |problem| unauthorized(problem).coded(RefusalCode::RequestMalformed);
    let profile = match Authorization::of(http.headers()).map_err(unreadable)? {
        None => return Err(unauthorized(format!("sign in with HTTP Basic, or with a token for {API_AUDIENCE}"))),
        Some(Authorization::Token(presented)) => by_token(services, presented).await?,
        Some(Authorization::Basic { user, password }) => {
            match services
                .authenticator
                .sign_in_with_password(basic_realm(http, &user), &user, &password, peer.address)
                .await
            {
                Ok(SignIn::Throttled(wait)) => {
                    let problem = Problem::new(StatusCode::TOO_MANY_REQUESTS, "too many sign-ins have failed")
                        .coded(RefusalCode::SignInThrottled);
                    return Err(problem.with_header(header::RETRY_AFTER, wait.as_secs()));
                }
                outcome => {
                    outcome?.into_profile().map_err(|refusal| unauthorized(refusal.reason).coded(refusal.code))?
                }
            }
        }
    };
    Ok(ApiCaller { profile, source: peer.address, by_provider: false })
}

async fn by_token(services: &Services, presented: &str) -> Result<Arc<Profile>, Problem> {
    // The token names its realm, which then checks that it is true.
    let claimed = Claims::unverified(presented, &services.node.settings().limits).map_err(invalid_token)?;
    let unknown = || invalid_token(Rejection::Issuer(quoted(&claimed.issuer)));
    let realm = services.realms.with_issuer(&claimed.issuer).ok_or_else(unknown)?;
    let token = match services.validator.accept_bearer(&realm, presented, Some(API_AUDIENCE)).await {
        Ok(token) => token,
        Err(error) => return Err(invalid_token(error)),
    };
    token
        .subject()
        .account()
        .cloned()
        .ok_or_else(|| unauthorized("the token is not an account's").coded(RefusalCode::AudienceAccountsOnly))
}

/// Its refusal has no challenge, at which the browser would ask for a password itself.
async fn by_cookie(http: &HttpRequest, services: &Services, realm: &str, source: IpAddr) -> Result<ApiCaller, Problem> {
    // A proxy that answers every CORS preflight would let the header through.
    if http.headers().get("sec-fetch-site").is_some_and(|site| site != "same-origin") {
        return Err(Problem::new(StatusCode::FORBIDDEN, "another site cannot use the console's sign-in")
            .coded(RefusalCode::RequestCrossSite));
    }
    let found = match services.realms.named(realm).zip(cookies::find(http.headers(), &cookies::of_sign_in(realm))) {
        Some((realm, secret)) => services.sessions.active(realm.name(), secret).await?,
        None => None,
    };
    let found = found.ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "this browser is not signed in"))?;
    Ok(ApiCaller { by_provider: found.session.provider.is_some(), profile: found.profile, source })
}

/// The choice depends on the request alone. Trying several realms would send a password where it does not belong.
fn basic_realm<'h>(http: &'h HttpRequest, user: &str) -> &'h str {
    let named = http.headers().get(REALM_HEADER).map(|value| value.to_str().unwrap_or_default());
    named.or(http.match_info().get("realm").filter(|_| fold(user) != ADMIN)).unwrap_or(DEFAULT_REALM)
}

fn invalid_token(error: impl Into<TokenError>) -> Problem {
    match error.into() {
        TokenError::Store(error) => error.into(),
        error => unauthorized(&error).coded(error.code()),
    }
}

fn unauthorized(reason: impl ToString) -> Problem {
    let challenge = "Basic realm=\"Palisade\", charset=\"UTF-8\"";
    Problem::new(StatusCode::UNAUTHORIZED, reason.to_string()).with_header(header::WWW_AUTHENTICATE, challenge)
}
