//! Making a token, once it is settled whom it is about.

use super::delivery::{Delivery, Packing};
use super::lineage::Lineage;
use super::release::AskedClaim;
use super::seal::{Extras, Handle, Seal, key_mark};
use super::writer::TokenWriter;
use super::{Claims, Format, Party, ProofKey, Realm, Renewing, Subject, TokenError, TokenService};
use crate::base::clock::Timestamp;
use crate::base::text::to_base64;
use crate::identity::API_AUDIENCE;
use crate::xml::{SignError, Signer, Writer, sign_enveloped};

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
    pub(crate) claims: Option<&'a [AskedClaim]>,
    pub(crate) delivery: Option<&'a Delivery<'a>>,
}

pub(crate) struct Issued {
    pub(crate) claims: Claims,
    /// The signed token, encrypted if its party wants that.
    pub(crate) text: String,
    pub(super) handle: Handle,
}

impl IssueRequest<'_> {
    /// A bearer token with every default.
    pub(crate) fn new(usual_format: Format) -> Self {
        let (audience, format, starts_at, expires_at, renewing, proof, claims, delivery) = Default::default();
        Self {
            audience,
            format,
            usual_format,
            starts_at,
            expires_at,
            renewing,
            delegatable: true,
            proof,
            claims,
            delivery,
        }
    }
}

impl TokenService {
    pub(super) fn build(
        &self,
        realm: &Realm,
        (party, audience): (&Party, &str),
        request: &IssueRequest,
        mut lineage: Lineage,
    ) -> Result<Issued, TokenError> {
        let now = self.identities.now();
        let signing_key = realm.signing_key(party, now)?;
        lineage.extras.source_keys.remove(key_mark(&signing_key.id));
        let (subject, sign_in) = (&lineage.subject, &lineage.sign_in);
        let profile = subject.account();
        if profile.is_none() && !realm.partition.is_active(now) {
            return Err(TokenError::Refused("the realm is disabled".into()));
        }
        if audience == API_AUDIENCE && (profile.is_none() || !lineage.actors.is_empty()) {
            return Err(TokenError::Scope("a token for Palisade's API is only for an account itself".into()));
        }
        let format = request.format.or(party.token_type).unwrap_or(request.usual_format);
        let ends =
            [profile.and_then(|profile| profile.account.expires_at), realm.partition.expires_at, lineage.ends_by];
        let expires_at =
            format.rounded(ends.into_iter().flatten().fold(self.granted_end(party, request, now)?, Timestamp::min));
        if expires_at <= now {
            return Err(TokenError::Lifetime("the token would have expired already".into()));
        }

        let (roles, attributes) = party.release(subject, request.claims)?;
        let key =
            request.proof.and_then(|proof| if let ProofKey::Secret(key) = proof { Some(to_base64(key)) } else { None });
        let seal = Seal {
            account_id: profile.map(|profile| profile.account.id.clone()).unwrap_or_default(),
            token_epoch: match subject {
                Subject::Account(profile) => profile.token_epoch,
                Subject::Visitor(visitor) => realm.epoch_of(visitor),
            },
            expires_at,
            sign_in: *sign_in,
            renewing: if lineage.renewable { request.renewing } else { Renewing::NEVER },
            has_roles: !roles.is_empty(),
            narrowed: request.claims.is_some(),
            delegatable: lineage.delegatable && request.delegatable,
            is_for_party: !realm.is_sts(audience),
            extras: Extras { key, ..lineage.extras },
        };
        let (id, handle) = seal.close(&realm.id_key)?;
        let name_id = request.delivery.and_then(|delivery| delivery.name_id).unwrap_or(party.name_id);
        let (name, name_format) = party.subject(realm, subject, name_id, &sign_in.id)?;
        let roles = seal.has_roles.then(|| (party.role_attribute.clone(), roles));
        let claims = Claims {
            format,
            id,
            issuer: realm.issuer().into(),
            subject: name,
            subject_format: (format != Format::Jwt).then(|| name_format.into()),
            audiences: vec![vec![audience.into()]],
            issued_at: format.rounded(now),
            // Back-dated, for parties whose clocks are behind.
            not_before: Some(format.rounded(now - self.identities.settings().tokens.clock_skew)),
            expires_at,
            signed_in_at: Some(
                format.rounded(request.delivery.map_or(sign_in.at, |it| it.signed_in.session.proved_at())),
            ),
            method: lineage.method,
            bearer: request.proof.is_none(),
            proof: request.proof.cloned(),
            wrapped_key: None,
            recipient: request.delivery.map(|delivery| delivery.address.into()),
            browser: request
                .delivery
                .map(|delivery| delivery.claims(realm, party, now, expires_at))
                .unwrap_or_default(),
            actors: lineage.actors,
            attributes: roles.into_iter().chain(attributes).collect(),
        };
        let packing = request.delivery.map_or(Packing::Alone, |delivery| delivery.packing);
        let writer = TokenWriter { party, key: signing_key, limits: &self.identities.settings().limits };
        let text = match format {
            Format::Jwt => writer.jwt(&claims, seal.has_roles)?,
            _ => writer.assertion(&claims, packing, realm.is_sts(audience))?,
        };
        Ok(Issued { text, claims, handle })
    }

    /// The end that was asked for, cut to the most that is allowed.
    pub(super) fn granted_end(
        &self,
        party: &Party,
        request: &IssueRequest,
        now: Timestamp,
    ) -> Result<Timestamp, TokenError> {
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

pub(super) fn finish(
    w: Writer,
    id: &str,
    signature_at: usize,
    signer: Option<&dyn Signer>,
) -> Result<String, SignError> {
    match signer {
        Some(signer) => sign_enveloped(w, id, signature_at, signer),
        None => w.finish_exactly(),
    }
}
