//! The four verbs, as calls into the token core.

use std::borrow::Cow;

use super::endpoint::Exchange;
use crate::config::StsStyle;
use crate::token::{Caller, Format, IssueRequest, Rejection, RenewRequest, TokenError};
use crate::wstrust::{Answer, Code, Envelope, Fault, Request, Verb};
use crate::xml::{self, Element};

pub(super) async fn perform(
    exchange: &Exchange<'_>,
    caller: &Caller,
    envelope: &Envelope<'_, '_>,
    request: &Request<'_, '_>,
) -> Result<Answer, Fault> {
    if request.verb == Verb::Validate && request.token_type.is_some() {
        return Err(Code::BadRequest.because("Validate answers with a status only; it does not convert the token"));
    }
    let outcome = attempt(exchange, caller, envelope, request).await;
    outcome.or_else(|error| {
        let action = format!("token.{}", request.verb.name().to_lowercase());
        exchange.tokens.record(&exchange.realm, caller, &action, Err(error.to_string()));
        match error {
            TokenError::Rejected(rejection) if request.verb == Verb::Validate => {
                Ok(Answer::Invalid(rejection.to_string()))
            }
            other => Err(other.into()),
        }
    })
}

async fn attempt(
    exchange: &Exchange<'_>,
    caller: &Caller,
    envelope: &Envelope<'_, '_>,
    request: &Request<'_, '_>,
) -> Result<Answer, TokenError> {
    let Exchange { tokens, realm, .. } = exchange;
    let Request { applies_to: audience, starts_at, expires_at, renewing, .. } = *request;
    let target = request.target.map(|holder| target_token(envelope, holder)).transpose()?.unwrap_or_default();
    Ok(match request.verb {
        Verb::Issue => {
            let usual_format = if exchange.style == StsStyle::Adfs { Format::Saml11 } else { Format::Saml2 };
            let (format, renewing) = (request.token_type.map(|asked| asked.format), renewing.unwrap_or_default());
            let wanted = IssueRequest { audience, format, usual_format, starts_at, expires_at, renewing };
            Answer::Token(tokens.issue(realm, caller, &wanted)?.into())
        }
        Verb::Validate => {
            let valid = tokens.validate(realm, &target, audience).await?;
            tokens.record(realm, caller, "token.validate", Ok(valid.for_audit()));
            Answer::Valid
        }
        Verb::Renew => {
            let wanted = RenewRequest { audience, starts_at, expires_at, renewing };
            Answer::Token(tokens.renew(realm, caller, &target, &wanted).await?.into())
        }
        Verb::Cancel => tokens.cancel(realm, caller, &target).await.map(|()| Answer::Cancelled)?,
    })
}

/// The one token in a target. Its IDs must be unique in the whole message, but for exact copies of it.
fn target_token<'a>(envelope: &Envelope, holder: &Element<'a>) -> Result<Cow<'a, str>, Rejection> {
    let token = holder.only_child()?;
    xml::check_unique_ids(envelope.root, |first, second| first == second)?;
    Ok(token.standalone())
}
