//! Showing what a token would say, without making one.

use std::sync::Arc;

use super::claims::Method;
use super::{Claims, Format, IssueRequest, Party, Realm, Subject, TokenError, TokenService, jwt, saml2, saml11};
use crate::identity::Profile;

impl TokenService {
    /// The claims, and their text. That has no signature, and an ID that no realm opens.
    pub(crate) fn preview(
        &self,
        realm: &Realm,
        party: &Party,
        profile: Arc<Profile>,
        format: Format,
    ) -> Result<(Claims, String), TokenError> {
        let none = |reason: &str| TokenError::Refused(format!("there would be no token, since {reason}"));
        party.check_served(self.identities.now()).map_err(|problem| none(&format!("this {problem}")))?;
        if !profile.active {
            return Err(none("the account is disabled"));
        }
        let (now, subject) = (format.rounded(self.identities.now()), Subject::Account(profile));
        let (roles, attributes) = party.release(&subject, None)?;
        let (name, name_format) = party.subject(realm, &subject, party.name_id, b"preview")?;
        let has_roles = !roles.is_empty();
        let claims = Claims {
            format,
            id: "_preview".into(),
            issuer: realm.issuer().into(),
            subject: name,
            subject_format: (format != Format::Jwt).then(|| name_format.into()),
            audiences: vec![vec![party.id.clone()]],
            issued_at: now,
            not_before: Some(now - self.identities.settings().tokens.clock_skew),
            expires_at: self.granted_end(party, &IssueRequest::new(format), now)?,
            signed_in_at: Some(now),
            method: Method::Password,
            bearer: true,
            proof: None,
            wrapped_key: None,
            recipient: None,
            browser: Default::default(),
            actors: Vec::new(),
            attributes: has_roles
                .then(|| (party.role_attribute.clone(), roles))
                .into_iter()
                .chain(attributes)
                .collect(),
        };
        let text = match format {
            Format::Saml2 => saml2::write(&claims, None, None)?,
            Format::Saml11 => saml11::write(&claims, None, None)?,
            Format::Jwt => format!("{:#}", serde_json::Value::Object(jwt::payload(&claims, has_roles)?)),
        };
        Ok((claims, text))
    }
}
