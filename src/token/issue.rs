//! Issuing a token.

use super::seal::{Handle, Seal, SignIn};
use super::service::describe;
use super::{Caller, Claims, Format, Party, Realm, Renewing, TokenError, TokenService, saml2, saml11};
use crate::clock::Timestamp;
use crate::identity::Profile;
use crate::keys::random;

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
}

pub(crate) struct Issued {
    pub(crate) claims: Claims,
    /// The signed token.
    pub(crate) text: String,
    pub(super) handle: Handle,
}

impl TokenService {
    /// Issues a token about the caller.
    pub(crate) fn issue(&self, realm: &Realm, caller: &Caller, request: &IssueRequest) -> Result<Issued, TokenError> {
        let now = self.identities.now();
        let sign_in =
            SignIn { id: random()?, at: now, renewable_until: now + self.identities.settings().tokens.renewable_for };
        let issued = self.build(realm, &caller.profile, request, sign_in)?;
        self.record(realm, caller, "token.issue", Ok((issued.claims.audience(), describe(&issued.handle))));
        Ok(issued)
    }

    pub(super) fn build(
        &self,
        realm: &Realm,
        profile: &Profile,
        request: &IssueRequest,
        sign_in: SignIn,
    ) -> Result<Issued, TokenError> {
        let now = self.identities.now();
        let audience = request.audience.unwrap_or(realm.default_audience());
        let party = realm.party_for(audience)?;
        let account_ends = [profile.account.expires_at, realm.partition.expires_at].into_iter().flatten();
        let expires_at = account_ends.fold(self.granted_end(&party, request, now)?, Timestamp::min);

        let roles = party.released_roles(profile);
        let seal = Seal {
            account_id: profile.account.id.clone(),
            token_epoch: profile.token_epoch,
            issued_at: now,
            sign_in,
            renewing: request.renewing,
            has_roles: !roles.is_empty(),
        };
        let (id, handle) = seal.close(&realm.id_key)?;
        let (subject, subject_format) = party.subject(realm, profile, &sign_in.id)?;
        let roles = seal.has_roles.then(|| (party.role_attribute.clone(), roles));
        let claims = Claims {
            format: request.format.or(party.token_type).unwrap_or(request.usual_format),
            id,
            issuer: realm.issuer().into(),
            subject,
            subject_format: Some(subject_format.into()),
            audiences: vec![vec![audience.into()]],
            issued_at: now.to_millis(),
            // Back-dated, for parties whose clocks are behind.
            not_before: Some((now - self.identities.settings().tokens.clock_skew).to_millis()),
            expires_at: expires_at.to_millis(),
            signed_in_at: Some(sign_in.at.to_millis()),
            bearer: true,
            recipient: None,
            attributes: roles.into_iter().chain(party.released_attributes(profile)?).collect(),
        };
        let key = realm.keys.current(now)?;
        let text = match claims.format {
            Format::Saml2 => saml2::write(&claims, key),
            Format::Saml11 => saml11::write(&claims, key),
        }?;
        Ok(Issued { claims, text, handle })
    }

    /// The end that was asked for, cut to the most that is allowed.
    fn granted_end(&self, party: &Party, request: &IssueRequest, now: Timestamp) -> Result<Timestamp, TokenError> {
        let limits = &self.identities.settings().tokens;
        let refuse = |problem: String| Err(TokenError::Lifetime(format!("the requested lifetime {problem}")));
        let wanted = match (request.starts_at, request.expires_at) {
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
        Ok(wanted.min(now + party.lifetime.unwrap_or(limits.max_lifetime).min(limits.max_lifetime)))
    }
}
