//! Binding as a person, and what the server's password policy says of that.

use std::time::Duration;

use ldap3::asn1::{PL, StructureTag, parse_tag};
use ldap3::controls::{Control, RawControl};
use ldap3::{Ldap as Connection, LdapError, LdapResult};

use super::servers::{INVALID_CREDENTIALS, answered};

/// The request and the response of draft-behera-ldap-password-policy.
const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
/// Netscape's older control, which 389 DS and OpenDJ send unasked.
const PASSWORD_EXPIRED: &str = "2.16.840.1.113730.3.4.4";
/// 389 DS says this only once it has verified the password.
const EXPIRED_AT_389: &str = "password expired!";

/// What a password policy has against a bind or a change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Objection {
    /// The password has expired or been reset. The bind may still succeed, so that it can be changed.
    MustChange,
    /// A lock, another rule, or a control that cannot be read.
    Other,
}

pub(super) async fn bind(
    connection: &mut Connection,
    dn: &str,
    password: &str,
    timeout: Duration,
) -> Result<LdapResult, LdapError> {
    answered(connection.with_timeout(timeout).with_controls(policy_request()).simple_bind(dn, password).await?)
}

/// Whether a bind that has failed did so only because the password, which is right, has expired.
///
/// Some servers, such as older OpenDJ, say "expired" before they look at the password. Believing them would let
/// anyone choose the new one. So the server must answer otherwise for `decoy`, which is nobody's password.
pub(super) async fn is_right_but_expired(
    connection: &mut Connection,
    dn: &str,
    [password, decoy]: [&str; 2],
    failed: &LdapResult,
    timeout: Duration,
) -> Result<bool, LdapError> {
    let says_expired =
        |result: &LdapResult| result.rc == INVALID_CREDENTIALS && objection(result) == Some(Objection::MustChange);
    if !says_expired(failed) {
        return Ok(false);
    }
    // It would count each further bind towards a lockout.
    if failed.text == EXPIRED_AT_389 {
        return Ok(true);
    }
    let for_decoy = bind(connection, dn, decoy, timeout).await?;
    if for_decoy.rc != INVALID_CREDENTIALS || objection(&for_decoy).is_some() {
        return Ok(false);
    }
    // The other answer may have come from a lockout that began meanwhile. This also clears the decoy's failure.
    Ok(says_expired(&bind(connection, dn, password, timeout).await?))
}

/// It is not critical, so a server with no policy ignores it.
pub(super) fn policy_request() -> RawControl {
    RawControl { ctype: PASSWORD_POLICY.into(), crit: false, val: None }
}

pub(super) fn objection(result: &LdapResult) -> Option<Objection> {
    let find = |id: &str| result.ctrls.iter().map(|Control(_, raw)| raw).find(|raw| raw.ctype == id);
    let of_policy = find(PASSWORD_POLICY).and_then(|control| read_policy(control.val.as_deref()?));
    of_policy.or(find(PASSWORD_EXPIRED).map(|_| Objection::MustChange))
}

/// `SEQUENCE { warning [0] CHOICE { timeBeforeExpiration [0], graceAuthNsRemaining [1] }, error [1] ENUMERATED }`,
/// of which both parts are optional.
fn read_policy(value: &[u8]) -> Option<Objection> {
    // The parser recurses, and no real value is a quarter as long.
    let parsed = Some(value).filter(|value| value.len() <= 64).and_then(|value| parse_tag(value).ok());
    let Some((_, StructureTag { payload: PL::C(parts), .. })) = parsed else { return Some(Objection::Other) };
    // The error comes last, and says more than a warning.
    parts.iter().rev().find_map(|part| match (part.id, &part.payload) {
        (0, PL::C(warning)) => warning.iter().any(|choice| choice.id == 1).then_some(Objection::MustChange),
        // passwordExpired and changeAfterReset.
        (1, PL::P(error)) if matches!(error[..], [0 | 2]) => Some(Objection::MustChange),
        _ => Some(Objection::Other),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_empty_response_or_a_warning_of_a_coming_expiry_is_no_objection() {
        for (value, expected) in [
            ("3000", None),
            ("3005a003800105", None),
            ("3005a003810100", Some(Objection::MustChange)),
            ("3003810100", Some(Objection::MustChange)),
            ("3008a003800105810102", Some(Objection::MustChange)),
            ("3003810101", Some(Objection::Other)),
            ("3008a003810100810101", Some(Objection::Other)),
            ("30038101", Some(Objection::Other)),
            ("", Some(Objection::Other)),
        ] {
            assert_eq!(read_policy(&hex::decode(value).unwrap()), expected, "{value}");
        }
    }
}
