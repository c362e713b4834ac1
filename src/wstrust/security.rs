//! The WS-Security header.

use super::soap::{MESSAGE_LIFE, describe};
use super::uri::{PASSWORD_TEXT, WSSE, WSU};
use super::{Code, Envelope, Fault};
use crate::clock::{Period, Timestamp};
use crate::xml::{Element, XmlError};

/// What the header offers, once its times have been checked.
#[derive(Default)]
pub(crate) struct Security<'e> {
    /// A user name and a password.
    pub(crate) username_token: Option<(&'e str, &'e str)>,
}

impl<'e> Security<'e> {
    pub(crate) fn read(envelope: &Envelope<'e, '_>, now: Timestamp, skew: Period) -> Result<Self, Fault> {
        let Some(header) = envelope.security()? else { return Ok(Self::default()) };
        let is_known = |part: &&Element| part.is(WSU, "Timestamp") || part.is(WSSE, "UsernameToken");
        // Passing over a signature or a token would let the caller believe that it had been checked.
        if let Some(part) = header.children.iter().find(|part| !is_known(part)) {
            return Err(Code::UnsupportedSecurityToken
                .because(format!("{} is not supported in the Security header", describe(part))));
        }
        if let Some(timestamp) = header.optional(WSU, "Timestamp").map_err(invalid)? {
            check_times(timestamp, now, skew)?;
        }
        let token = header.optional(WSSE, "UsernameToken").map_err(invalid)?;
        Ok(Self { username_token: token.map(|token| read_username_token(token, now, skew)).transpose()? })
    }
}

fn read_username_token<'e>(token: &'e Element, now: Timestamp, skew: Period) -> Result<(&'e str, &'e str), Fault> {
    check_times(token, now, skew)?;
    let password = token.required(WSSE, "Password").map_err(invalid)?;
    if password
        .attribute("Type")
        .or(password.attribute_in(WSSE, "Type"))
        .is_some_and(|kind| kind.trim() != PASSWORD_TEXT)
    {
        return Err(Code::UnsupportedSecurityToken.because(
            "PasswordDigest needs the password itself on the server, which stores only hashes; send PasswordText over TLS",
        ));
    }
    Ok((token.required(WSSE, "Username").and_then(Element::value).map_err(invalid)?, password.text().map_err(invalid)?))
}

fn check_times(element: &Element, now: Timestamp, skew: Period) -> Result<(), Fault> {
    let (created, expires) = read_times(element).map_err(invalid)?;
    let clock = || format!("the server's time is {now}, and clocks may differ by {skew}");
    match (created, expires.or(created.map(|created| created + MESSAGE_LIFE))) {
        (Some(created), Some(end)) if end < created => {
            Err(Code::InvalidSecurity.because("the message expires before it was created"))
        }
        (Some(created), _) if created > now + skew => Err(Code::MessageExpired.because(format!(
            "the message was created {} in the future: {}",
            created.since(now),
            clock()
        ))),
        (_, Some(end)) if end + skew <= now => {
            Err(Code::MessageExpired.because(format!("the message expired {} ago: {}", now.since(end), clock())))
        }
        _ => Ok(()),
    }
}

/// Reads `Created` and `Expires`.
pub(super) fn read_times(element: &Element) -> Result<(Option<Timestamp>, Option<Timestamp>), XmlError> {
    let time = |name| {
        let parsed = element.optional_value(WSU, name)?.map(str::parse).transpose();
        parsed.map_err(|problem| XmlError::Shape(format!("{name} in {}: {problem}", element.name)))
    };
    Ok((time("Created")?, time("Expires")?))
}

fn invalid(error: XmlError) -> Fault {
    Code::InvalidSecurity.because(error.to_string())
}
