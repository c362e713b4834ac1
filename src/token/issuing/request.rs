//! What a token is asked to be.

use super::BrowserDelivery;
use crate::base::clock::Timestamp;
use crate::base::config::Tokens;
use crate::claims::{Format, ProofKey, RequestedClaim};
use crate::federation::Party;
use crate::token::error::TokenError;
use crate::token::seal::Renewing;

/// What a caller asks for.
#[derive(Clone, Copy)]
pub(crate) struct IssueRequest<'a> {
    pub(crate) audience: Option<&'a str>,
    pub(crate) format: Option<Format>,
    /// The format if neither the request nor the party names one.
    pub(crate) usual_format: Format,
    pub(crate) starts_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) renewing: Renewing,
    pub(crate) delegatable: bool,
    /// None for a bearer token.
    pub(crate) proof: Option<&'a ProofKey>,
    /// None for all that the party is told.
    pub(crate) claims: Option<&'a [RequestedClaim]>,
    pub(crate) delivery: Option<&'a BrowserDelivery<'a>>,
}

impl IssueRequest<'_> {
    /// A bearer token with every default.
    pub(crate) fn new(usual_format: Format) -> Self {
        Self {
            audience: None,
            format: None,
            usual_format,
            starts_at: None,
            expires_at: None,
            renewing: Renewing::default(),
            delegatable: true,
            proof: None,
            claims: None,
            delivery: None,
        }
    }

    /// The end that was asked for, cut to the most that is allowed.
    pub(super) fn granted_end(&self, party: &Party, limits: &Tokens, now: Timestamp) -> Result<Timestamp, TokenError> {
        let refuse = |problem: String| Err(TokenError::Lifetime(format!("the requested lifetime {problem}")));
        let wanted = match (self.starts_at, self.expires_at) {
            (Some(start), _) if start > now + limits.clock_skew => {
                return refuse(format!(
                    "starts {} after the server's time, {now}; tokens are not postdated",
                    start.since(now)
                ));
            }
            (Some(start), Some(end)) if end <= start => return refuse("ends before it starts".into()),
            (_, Some(end)) if end <= now => {
                return refuse(format!("ended {} before the server's time, {now}", now.since(end)));
            }
            (_, Some(end)) => end,
            (_, None) => now + party.lifetime.unwrap_or(limits.lifetime),
        };
        let longest = party.lifetime.unwrap_or(limits.max_lifetime).min(limits.max_lifetime);
        Ok(wanted.min(now + longest))
    }
}
