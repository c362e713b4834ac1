//! Who is calling the API, and what they may reach.

use std::collections::HashMap;
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::{StatusCode, header};
use actix_web::web::{Bytes, Data};

use super::problem::Problem;
use crate::audit::Actor;
use crate::base::config::{DEFAULT_REALM, Peer};
use crate::base::http::{Authorization, cookies};
use crate::base::text::quoted;
use crate::claims::{Claims, Rejection};
use crate::db::{Error, Result};
use crate::federation::MetadataSource;
use crate::identity::{ADMIN, API_AUDIENCE, Identity, Profile, Reader, Reference, Right, Rights, SignIn, fold};
use crate::token::{Services, TokenError};

/// Names the realm of the account in HTTP Basic.
pub(super) const REALM_HEADER: &str = "Palisade-Realm";

/// Names the realm whose sign-in cookie is meant. No other site can make a browser send it.
const CONSOLE_HEADER: &str = "Palisade-Console";

/// What an operation needs of its caller before it starts. It may need more, once it knows what is touched.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    SignedIn,
    /// This right in the realm of the path.
    Right(Right),
    ServerAdministrator,
}

/// A request whose caller has signed in.
pub(crate) struct Request {
    pub(crate) caller: SignedIn,
    pub(crate) services: Data<Services>,
    pub(super) path: HashMap<String, String>,
    pub(super) query: String,
    pub(super) body: Bytes,
    pub(super) if_match: Option<String>,
}

impl Request {
    pub(crate) fn realm(&self) -> &str {
        self.path.get("realm").map_or("", String::as_str)
    }
}

/// A request inside its transaction, with the rights that the caller has there and then.
pub(crate) struct Call<'r> {
    pub(crate) request: &'r Request,
    pub(crate) profile: Profile,
    pub(crate) rights: Rights,
}

impl<'r> Call<'r> {
    /// The right is checked before the realm is looked up, so a stranger cannot tell which realms exist.
    pub(super) fn admit(store: &mut Reader, request: &'r Request, need: Need) -> Result<Self> {
        let (profile, rights) = request.caller.rights(store)?;
        let call = Self { request, rights, profile };
        match need {
            Need::SignedIn => {}
            Need::Right(right) => call
                .rights
                .require(call.realm(), right)
                .and_then(|()| store.shared_partition(call.realm()).map(drop))?,
            Need::ServerAdministrator => call.require_server_administrator()?,
        }
        Ok(call)
    }

    pub(crate) fn realm(&self) -> &'r str {
        self.parameter("realm")
    }

    pub(crate) fn parameter(&self, name: &str) -> &'r str {
        self.request.path.get(name).map_or("", String::as_str)
    }

    pub(super) fn require_server_administrator(&self) -> Result<()> {
        let refusal = || Error::Forbidden("this needs an administrator of the whole server".into());
        self.rights.is_server_administrator().then_some(()).ok_or_else(refusal)
    }

    /// Refuses to let the caller act on an account, group or role that carries rights which they lack.
    pub(super) fn require_rights_of(&self, store: &mut Reader, identity: &Identity) -> Result<()> {
        self.rights.require_all(&store.rights_behind(identity)?)
    }

    /// The server fetches metadata from its own place in the network, which only its administrators may use freely.
    pub(super) fn confine(&self, old: Option<&MetadataSource>, new: Option<&mut MetadataSource>) {
        if let Some(new) = new.filter(|_| !self.rights.is_server_administrator()) {
            new.confine(old);
        }
    }

    /// Resolves a reference from a request body, if the caller has `right` where it points.
    pub(super) fn reach(&self, store: &mut Reader, reference: &Reference, right: Right) -> Result<Identity> {
        let mut reference = reference.clone();
        reference.default_to(self.realm());
        if reference.id.is_empty() {
            self.rights.require(&reference.partition, right)?;
        }
        let found = store.resolve(&reference)?;
        // An id in a foreign partition is answered as an unknown one is.
        let hidden = || Error::NotFound(format!("the identity {}", quoted(&reference.id)));
        self.rights.has(&found.partition, right).then_some(found).ok_or_else(hidden)
    }

    pub(super) fn sees(&self, partition: &str) -> bool {
        partition == self.realm() || self.rights.has(partition, Right::View)
    }

    /// Leaves only the id and type of an identity in a partition that the caller may not see.
    pub(super) fn redact(&self, reference: &mut Reference) {
        if !self.sees(&reference.partition) {
            (reference.partition, reference.name) = Default::default();
        }
    }
}

/// An account that has signed in.
#[derive(Clone)]
pub(crate) struct SignedIn {
    pub(super) profile: std::sync::Arc<Profile>,
    pub(super) source: std::net::IpAddr,
    by_provider: bool,
}

impl SignedIn {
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
pub(crate) async fn authenticate(http: &HttpRequest, services: &Services) -> Result<SignedIn, Problem> {
    let peer = Peer::of(http, &services.node.settings().trusted_proxies);
    if !peer.confidential {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "this API is served only over HTTPS, to loopback, or to a trusted proxy",
        ));
    }
    if let Some(realm) = http.headers().get(CONSOLE_HEADER) {
        return by_cookie(http, services, realm.to_str().unwrap_or_default(), peer.address).await;
    }
    let profile = match Authorization::of(http.headers()).map_err(unauthorized)? {
        None => return Err(unauthorized(format!("sign in with HTTP Basic, or with a token for {API_AUDIENCE}"))),
        Some(Authorization::Token(presented)) => by_token(services, presented).await?,
        Some(Authorization::Basic { user, password }) => {
            match services
                .authenticator
                .sign_in_with_password(basic_realm(http, &user), &user, &password, peer.address)
                .await
            {
                Ok(SignIn::Throttled(wait)) => {
                    let problem = Problem::new(StatusCode::TOO_MANY_REQUESTS, "too many sign-ins have failed");
                    return Err(problem.with_header(header::RETRY_AFTER, wait.as_secs()));
                }
                outcome => outcome?.into_profile().map_err(unauthorized)?,
            }
        }
    };
    Ok(SignedIn { profile, source: peer.address, by_provider: false })
}

async fn by_token(services: &Services, presented: &str) -> Result<Arc<Profile>, Problem> {
    // The token names its realm, which then checks that it is true.
    let claimed = Claims::unverified(presented, &services.node.settings().limits).map_err(unauthorized)?;
    let unknown = || unauthorized(Rejection::Issuer(quoted(&claimed.issuer)));
    let realm = services.realms.with_issuer(&claimed.issuer).ok_or_else(unknown)?;
    let token = match services.validator.accept_bearer(&realm, presented, Some(API_AUDIENCE)).await {
        Ok(token) => token,
        Err(TokenError::Store(error)) => return Err(error.into()),
        Err(error) => return Err(unauthorized(error)),
    };
    token.subject().account().cloned().ok_or_else(|| unauthorized("the token is not an account's"))
}

/// Its refusal has no challenge, at which the browser would ask for a password itself.
async fn by_cookie(
    http: &HttpRequest,
    services: &Services,
    realm: &str,
    source: std::net::IpAddr,
) -> Result<SignedIn, Problem> {
    // A proxy that answers every CORS preflight would let the header through.
    if http.headers().get("sec-fetch-site").is_some_and(|site| site != "same-origin") {
        return Err(Problem::new(StatusCode::FORBIDDEN, "another site cannot use the console's sign-in"));
    }
    let found = match services.realms.named(realm).zip(cookies::find(http.headers(), &cookies::of_sign_in(realm))) {
        Some((realm, secret)) => services.sessions.active(realm.name(), secret).await?,
        None => None,
    };
    let found = found.ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "this browser is not signed in"))?;
    Ok(SignedIn { by_provider: found.session.provider.is_some(), profile: found.profile, source })
}

/// The choice depends on the request alone. Trying several realms would send a password where it does not belong.
fn basic_realm<'h>(http: &'h HttpRequest, user: &str) -> &'h str {
    let named = http.headers().get(REALM_HEADER).map(|value| value.to_str().unwrap_or_default());
    named.or(http.match_info().get("realm").filter(|_| fold(user) != ADMIN)).unwrap_or(DEFAULT_REALM)
}

fn unauthorized(reason: impl ToString) -> Problem {
    let challenge = "Basic realm=\"Palisade\", charset=\"UTF-8\"";
    Problem::new(StatusCode::UNAUTHORIZED, reason.to_string()).with_header(header::WWW_AUTHENTICATE, challenge)
}
