//! Showing what a token would say, without making one.

use std::sync::Arc;

use super::IssueRequest;
use crate::base::refusal::RefusalCode;
use crate::claims::{AuthnMethod, BrowserClaims, Claims, Format, jwt, saml2, saml11};
use crate::federation::{Party, Realm};
use crate::identity::Profile;
use crate::node::Node;
use crate::token::error::TokenError;
use crate::token::release::Release;
use crate::token::subject::Subject;

pub(super) fn of(
    node: &Node,
    realm: &Realm,
    party: &Party,
    profile: Arc<Profile>,
    format: Format,
) -> Result<(Claims, String), TokenError> {
    let none = |code, reason: &str| TokenError::refused(code, format!("there would be no token, since {reason}"));
    party.check_served(node.now()).map_err(|error| none(error.code, &format!("this {}", error.problem)))?;
    if !profile.active {
        return Err(none(RefusalCode::IssueAccountUnusable, "the account is disabled"));
    }
    let limits = &node.settings().tokens;
    let now = format.rounded(node.now());
    let release = Release { realm, party, subject: &Subject::Account(profile) };
    let released = release.claims(None)?;
    let name = release.own_name(b"preview")?;
    let has_roles = !released.roles.is_empty();
    let claims = Claims {
        format,
        id: "_preview".into(),
        issuer: realm.issuer().into(),
        subject: name.value,
        subject_format: (format != Format::Jwt).then_some(name.format),
        audiences: vec![vec![party.id.clone()]],
        issued_at: now,
        not_before: Some(now - limits.clock_skew),
        expires_at: IssueRequest::new(format).granted_end(party, limits, now)?,
        signed_in_at: Some(now),
        method: AuthnMethod::Password,
        bearer: true,
        proof: None,
        wrapped_key: None,
        recipient: None,
        browser: BrowserClaims::labelled(&party.attribute_labels),
        actors: Vec::new(),
        attributes: released.into_attributes(party),
    };
    let text = match format {
        Format::Saml2 => saml2::write(&claims, None, None)?,
        Format::Saml11 => saml11::write(&claims, None, None)?,
        Format::Jwt => format!("{:#}", serde_json::Value::Object(jwt::payload(&claims, has_roles)?)),
    };
    Ok((claims, text))
}
