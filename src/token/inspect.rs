//! Saying check by check why a token is valid or not.

use serde::Serialize;

use super::error::TokenError;
use super::seal::OpenedId;
use super::services::Services;
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Settings;
use crate::base::text::quoted;
use crate::claims::{Claims, Rejection, SAML2_PROTOCOL, SignedClaims, assertion_in, bare_token, is_jwt, xml_trust};
use crate::db;
use crate::federation::Realm;
use crate::keys::PublicKey;
use crate::xml;

/// What a token is checked against.
pub(crate) struct InspectionCriteria<'a> {
    /// The keys to trust. If there are none, the realms of `own` are trusted.
    pub(crate) keys: &'a [PublicKey],
    pub(crate) own: Option<&'a Services>,
    pub(crate) audience: Option<&'a str>,
    pub(crate) recipient: Option<&'a str>,
    pub(crate) at: Timestamp,
}

#[derive(Serialize)]
pub(crate) struct InspectionReport {
    pub(crate) valid: bool,
    /// Unless the signature check passed, this is only what the token says of itself.
    pub(crate) claims: Option<Claims>,
    pub(crate) checks: Vec<InspectionCheck>,
}

#[derive(Serialize)]
pub(crate) struct InspectionCheck {
    pub(crate) name: &'static str,
    /// `passed`, `failed` or `skipped`.
    pub(crate) result: &'static str,
    pub(crate) detail: String,
}

/// Inspects a JWT, an assertion or a SAML 2.0 response, in any usual wrapping.
pub(crate) async fn inspect(
    file: &[u8],
    expected: &InspectionCriteria<'_>,
    settings: &Settings,
) -> db::Result<InspectionReport> {
    let mut report = InspectionReport { valid: true, claims: None, checks: Vec::new() };
    let (token, claims) = match read(file, settings) {
        Ok(read) => read,
        Err(rejection) => {
            report.add("format", Err(rejection), "");
            return Ok(report);
        }
    };
    report.add("format", Ok::<(), Rejection>(()), "it is a well-formed token");

    let own = expected.own.filter(|_| expected.keys.is_empty());
    let own = own.and_then(|services| Some((services, services.realms.with_issuer(&claims.issuer)?)));
    let keys = own.iter().flat_map(|(services, realm)| realm.keys.trusted(services.node.now()));
    let verified = verify(&token, &keys.map(|key| &key.public).chain(expected.keys).collect::<Vec<_>>(), settings);
    let claims = verified.as_ref().map_or(claims, |verified| Claims::clone(verified));
    let signed = verified.is_ok();
    report.add("signature", verified.map(drop), "a trusted key signed it");

    // As at every endpoint, our own tokens get no allowance for clocks.
    let skew = if own.is_some() { Period::from_secs(0) } else { settings.tokens.clock_skew };
    report.add("time", claims.check_time(expected.at, skew), &format!("it is valid at {}", expected.at));
    match expected.audience {
        Some(audience) => {
            report.add("audience", claims.check_audience(audience), &format!("it is for {}", quoted(audience)))
        }
        None => report.skip("audience", "no audience was given"),
    }
    match expected.recipient {
        Some(recipient) => report.add("recipient", claims.check_recipient(recipient), "it is addressed there"),
        None => report.skip("recipient", "no recipient was given"),
    }
    report.add("confirmation", claims.check_bearer(), "it is a bearer token");
    match own.filter(|_| signed) {
        Some((services, realm)) => match check_not_revoked(services, &realm, &claims).await {
            Err(TokenError::Store(error)) => return Err(error),
            outcome => report.add("revocation", outcome, "it is not cancelled, and its account is enabled"),
        },
        None => report.skip("revocation", "only its issuer knows whether it was cancelled"),
    }
    report.claims = Some(claims);
    Ok(report)
}

fn read(file: &[u8], settings: &Settings) -> Result<(String, Claims), Rejection> {
    let token = bare_token(file, &settings.limits)?;
    if is_jwt(&token) {
        return Claims::unverified(&token, &settings.limits).map(|claims| (token, claims));
    }
    let root = xml::parse(&token, &settings.limits)?;
    let claims = Claims::read(if root.is(SAML2_PROTOCOL, "Response") { assertion_in(&root)? } else { &root })?;
    drop(root);
    Ok((token, claims))
}

fn verify(token: &str, keys: &[&PublicKey], settings: &Settings) -> Result<SignedClaims, Rejection> {
    if is_jwt(token) {
        return SignedClaims::token(token, keys, settings);
    }
    let root = xml::parse(token, &settings.limits)?;
    match root.is(SAML2_PROTOCOL, "Response") {
        true => SignedClaims::response(&root, &xml_trust(keys, settings), &[], &settings.limits),
        false => SignedClaims::assertion(&root, &xml_trust(keys, settings), &settings.limits),
    }
}

async fn check_not_revoked(services: &Services, realm: &Realm, claims: &Claims) -> Result<(), TokenError> {
    let id = OpenedId::open(realm, &claims.id)?;
    services.revoker.check_not_revoked(realm, &id, claims.audience()).await?;
    Ok(())
}

impl InspectionReport {
    fn add(&mut self, name: &'static str, outcome: Result<(), impl ToString>, if_passed: &str) {
        self.valid &= outcome.is_ok();
        self.checks.push(match outcome {
            Ok(()) => InspectionCheck { name, result: "passed", detail: if_passed.into() },
            Err(reason) => InspectionCheck { name, result: "failed", detail: reason.to_string() },
        });
    }

    fn skip(&mut self, name: &'static str, why: &str) {
        self.checks.push(InspectionCheck { name, result: "skipped", detail: why.into() });
    }
}
