//! A WS-Trust client for any STS. It runs on tokio.
//!
//! ```no_run
//! use palisade::StsClient;
//! use palisade::client::{Error, TokenRequest};
//!
//! # async fn call(message: &str) -> Result<(), Error> {
//! let sts = StsClient::builder("https://sts.example.com/realms/default/sts").password("alice", "her password").build()?;
//! let token = sts.token(&TokenRequest::to("urn:example:orders")).await?;
//! let message_with_token = token.attach_to(message)?;
//! # Ok(())
//! # }
//! ```

mod binary;
mod builder;
pub(crate) mod properties;
#[cfg(test)]
mod tests;
mod token;
mod transport;

use std::sync::Arc;

use tokio::sync::Mutex;

pub use self::binary::BinaryToken;
pub use self::builder::Builder;
pub use self::token::{Token, TokenFormat, TokenRequest};
use self::transport::Transport;
use crate::base::clock::{Period, Timestamp};
use crate::protocol::wstrust::{Call, Login, Outcome, Verb};

/// Gets, checks, renews and cancels tokens. Clones share connections and cached tokens.
#[derive(Clone)]
pub struct StsClient(Arc<Shared>);

struct Shared {
    settings: Builder,
    transport: Transport,
    cache: moka::sync::Cache<TokenRequest, Arc<Mutex<Cached>>>,
}

/// A token, and the time from which it is replaced.
type Cached = Option<(Token, Timestamp)>;

/// How long a token that could not be replaced is used before the next try.
const PAUSE: Period = Period::from_secs(5);

/// What an STS says of a token.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Status {
    /// It is valid.
    Valid,
    /// It is not, for this reason.
    Invalid(String),
}

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, a file, a token or a message cannot be used.
    #[error("{0}")]
    Input(String),
    /// No endpoint answered.
    #[error("cannot reach the STS: {0}")]
    Unreachable(String),
    /// The STS answered with a SOAP fault.
    #[error("the STS refused ({code}): {reason}")]
    #[non_exhaustive]
    Fault {
        /// Its code, such as `wsse:FailedAuthentication`.
        code: String,
        /// Its text.
        reason: String,
    },
    /// The STS answered with something else.
    #[error("the STS's reply cannot be used: {0}")]
    Reply(String),
}

impl StsClient {
    /// Begins to set up a client for the STS at `url`.
    pub fn builder(url: &str) -> Builder {
        Builder::new(url)
    }

    /// Gets a new bearer token.
    pub async fn issue(&self, request: &TokenRequest) -> Result<Token, Error> {
        self.issue_as(Verb::Issue, request, None).await
    }

    /// The same, signing in with a caller's credentials if they are given. Some STSs want Validate for that.
    pub(crate) async fn issue_as(
        &self,
        verb: Verb,
        request: &TokenRequest,
        login: Option<Login<'_>>,
    ) -> Result<Token, Error> {
        let settings = &self.0.settings;
        let mut call = Call { login, ..self.call(verb, request, None) };
        call.token_type = call.token_type.or(settings.token_type.as_deref());
        call.applies_to = call.applies_to.or(settings.applies_to.as_deref());
        call.issuer = settings.issuer.as_deref();
        self.fetch(&call).await
    }

    /// Asks whether a token is valid and, if one is given, for this audience.
    pub async fn validate(&self, token: &Token, audience: Option<&str>) -> Result<Status, Error> {
        let plain = TokenRequest::default();
        match self.send(&Call { applies_to: audience, ..self.call(Verb::Validate, &plain, Some(token)) }).await? {
            Outcome::Valid => Ok(Status::Valid),
            Outcome::Invalid(reason) => Ok(Status::Invalid(reason)),
            _ => Err(Error::Reply("it holds no status".into())),
        }
    }

    /// Exchanges a token for one in the format that `request` names, by Validate.
    pub async fn convert(&self, token: &Token, request: &TokenRequest) -> Result<Token, Error> {
        let call = self.call(Verb::Validate, request, Some(token));
        call.token_type.ok_or_else(|| Error::Input("a conversion needs a format".into()))?;
        self.fetch(&call).await
    }

    /// Replaces a token by a new one.
    pub async fn renew(&self, token: &Token, request: &TokenRequest) -> Result<Token, Error> {
        self.fetch(&Call { act_as: None, on_behalf_of: None, ..self.call(Verb::Renew, request, Some(token)) }).await
    }

    /// Cancels a token, and forgets it if it was cached.
    pub async fn cancel(&self, token: &Token) -> Result<(), Error> {
        self.send(&self.call(Verb::Cancel, &TokenRequest::default(), Some(token))).await?;
        for (_, entry) in Vec::from_iter(&self.0.cache) {
            entry.lock().await.take_if(|(cached, _)| cached == token);
        }
        Ok(())
    }

    /// The cached token for this request. When four fifths of its life are over it is replaced; and while the STS
    /// does not answer, it is used for as long as it lasts.
    pub async fn token(&self, request: &TokenRequest) -> Result<Token, Error> {
        let entry = self.0.cache.get_with_by_ref(request, Arc::default);
        let clock = &self.0.settings.clock;
        // Held across the call, so that concurrent users cause one request and not several.
        let mut cached = entry.lock().await;
        if let Some((token, _)) = cached.as_ref().filter(|(_, due)| clock.now() < *due) {
            return Ok(token.clone());
        }
        // By Issue, because Renew would cancel the old token under the calls that still carry it.
        let outcome = self.issue(request).await;
        let now = clock.now();
        let left = |token: &Token| token.expires_at().map_or(0, |end| end.since(now).as_secs());
        let (token, use_for) = match (outcome, cached.take().filter(|(old, _)| left(old) > 0)) {
            (Ok(new), _) => (new.clone(), left(&new) * 4 / 5),
            (Err(Error::Unreachable(_) | Error::Reply(_)), Some((old, _))) => {
                (old.clone(), left(&old).min(PAUSE.as_secs()))
            }
            (Err(error), _) => return Err(error),
        };
        *cached = Some((token.clone(), now + Period::from_secs(use_for)));
        Ok(token)
    }

    fn call<'a>(&self, verb: Verb, request: &'a TokenRequest, target: Option<&'a Token>) -> Call<'a> {
        let settings = &self.0.settings;
        Call {
            soap: settings.soap,
            trust: settings.trust,
            verb,
            token_type: request.format.map(TokenFormat::uri),
            issuer: None,
            applies_to: request.applies_to.as_deref(),
            lifetime: request.lifetime.map(Period::from_secs),
            renewing: request.renewing(),
            target: target.map(Token::as_str),
            act_as: request.act_as.as_ref().map(Token::as_str),
            on_behalf_of: request.on_behalf_of.as_ref().map(Token::as_str),
            login: None,
            now: settings.clock.now(),
        }
    }

    async fn fetch(&self, call: &Call<'_>) -> Result<Token, Error> {
        match self.send(call).await? {
            Outcome::Token(text, end) => Ok(Token::received(text, end)),
            Outcome::Invalid(reason) => Err(Error::Input(format!("the STS says that the token is invalid: {reason}"))),
            _ => Err(Error::Reply("it holds no token".into())),
        }
    }

    async fn send(&self, call: &Call<'_>) -> Result<Outcome, Error> {
        match self.0.transport.send(call, &self.0.settings).await? {
            Outcome::Fault { code, reason } => Err(Error::Fault { code, reason }),
            other => Ok(other),
        }
    }
}
