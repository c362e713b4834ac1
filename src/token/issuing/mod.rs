//! Making a token, once it is settled whom it is about.

mod browser;
mod guest;
mod lineage;
mod preview;
mod request;
mod writer;

use std::sync::Arc;

pub(crate) use browser::{BrowserDelivery, Packing};
pub(super) use lineage::Lineage;
pub(crate) use request::IssueRequest;

use self::writer::TokenWriter;
use super::error::TokenError;
use super::release::Release;
use super::seal::{Renewing, Seal, key_mark};
use super::subject::Subject;
use crate::base::clock::Timestamp;
use crate::base::refusal::RefusalCode;
use crate::base::text::to_base64;
use crate::claims::{BrowserClaims, Claims, Format, ProofKey};
use crate::federation::{Party, Realm};
use crate::identity::{API_AUDIENCE, Profile};
use crate::node::Node;
use crate::revoked::Handle;

/// Makes and signs the tokens of all realms. It stores nothing: what is needed later is sealed into a token's ID.
pub(crate) struct TokenIssuer {
    node: Node,
}

/// Whom a token is for.
#[derive(Clone, Copy)]
pub(super) struct Addressee<'a> {
    pub(super) realm: &'a Realm,
    /// The party whose rules apply. It has the audience as its ID, or a pattern that matches it.
    pub(super) party: &'a Party,
    pub(super) audience: &'a str,
}

pub(crate) struct IssuedToken {
    pub(crate) claims: Claims,
    /// The signed token, encrypted if its party wants that.
    pub(crate) text: String,
    pub(super) handle: Handle,
}

impl TokenIssuer {
    pub(super) fn new(node: &Node) -> Self {
        Self { node: node.clone() }
    }

    /// The one place where a token is made.
    pub(super) fn issue(
        &self,
        to: Addressee,
        request: &IssueRequest,
        mut lineage: Lineage,
    ) -> Result<IssuedToken, TokenError> {
        let Addressee { realm, party, audience } = to;
        let settings = self.node.settings();
        let now = self.node.now();
        let signing_key = realm.signing_key(party, now)?;
        lineage.extras.source_keys.remove(key_mark(&signing_key.id));
        check_subject(to, &lineage, now)?;
        let format = request.format.or(party.token_type).unwrap_or(request.usual_format);
        let expires_at = self.end_of_life(to, request, &lineage, format, now)?;

        let release = Release { realm, party, subject: &lineage.subject };
        let released = release.claims(request.claims)?;
        let name = match request.delivery.and_then(|delivery| delivery.name.other.as_ref()) {
            Some((kind, format)) => release.name(kind, format, &lineage.sign_in.id)?,
            None => release.own_name(&lineage.sign_in.id)?,
        };
        let has_roles = !released.roles.is_empty();

        if let Some(ProofKey::Secret(key)) = request.proof {
            lineage.extras.key = Some(to_base64(key));
        }
        let seal = Seal {
            account_id: lineage.subject.account().map(|profile| profile.account.id.clone()).unwrap_or_default(),
            token_epoch: match &lineage.subject {
                Subject::Account(profile) => profile.token_epoch,
                Subject::Visitor(visitor) => realm.epoch_of(visitor),
            },
            expires_at,
            sign_in: lineage.sign_in,
            renewing: if lineage.renewable { request.renewing } else { Renewing::NEVER },
            has_roles,
            narrowed: request.claims.is_some(),
            delegatable: lineage.delegatable && request.delegatable,
            is_for_party: !realm.is_sts(audience),
            extras: lineage.extras,
        };
        let (id, handle) = seal.close(&realm.id_key)?;

        let mut claims = Claims {
            format,
            id,
            issuer: realm.issuer().into(),
            subject: name.value,
            subject_format: (format != Format::Jwt).then_some(name.format),
            audiences: vec![vec![audience.into()]],
            issued_at: format.rounded(now),
            // Back-dated, for parties whose clocks are behind.
            not_before: Some(format.rounded(now - settings.tokens.clock_skew)),
            expires_at,
            signed_in_at: Some(format.rounded(seal.sign_in.at)),
            method: lineage.method,
            bearer: request.proof.is_none(),
            proof: request.proof.cloned(),
            wrapped_key: None,
            recipient: None,
            browser: BrowserClaims::labelled(&party.attribute_labels),
            actors: lineage.actors,
            attributes: released.into_attributes(party),
        };
        if let Some(delivery) = request.delivery {
            delivery.address(&mut claims, to, now);
        }

        let writer = TokenWriter { party, key: signing_key, limits: &settings.limits };
        if request.delivery.is_some_and(|delivery| delivery.name.is_encrypted || party.encrypts_names()) {
            claims.browser.encrypted_name = Some(writer.encrypted_name(&claims)?);
        }
        let packing = request.delivery.map_or(Packing::Alone, |delivery| delivery.packing);
        let text = match format {
            Format::Jwt => writer.jwt(&claims, has_roles)?,
            Format::Saml2 | Format::Saml11 => writer.assertion(&claims, packing, !seal.is_for_party)?,
        };
        Ok(IssuedToken { text, claims, handle })
    }

    /// What a token would say, and its text. That has no signature, and an ID that no realm opens.
    pub(crate) fn preview(
        &self,
        realm: &Realm,
        party: &Party,
        profile: Arc<Profile>,
        format: Format,
    ) -> Result<(Claims, String), TokenError> {
        preview::of(&self.node, realm, party, profile, format)
    }

    /// A token outlives neither its account, its realm, nor what it descends from.
    fn end_of_life(
        &self,
        to: Addressee,
        request: &IssueRequest,
        lineage: &Lineage,
        format: Format,
        now: Timestamp,
    ) -> Result<Timestamp, TokenError> {
        let granted = request.granted_end(to.party, &self.node.settings().tokens, now)?;
        let of_account = lineage.subject.account().and_then(|profile| profile.account.expires_at);
        let bounds = [of_account, to.realm.partition.expires_at, lineage.ends_by];
        let end = format.rounded(bounds.into_iter().flatten().fold(granted, Timestamp::min));
        if end <= now {
            return Err(TokenError::Lifetime("the token would have expired already".into()));
        }
        Ok(end)
    }
}

/// An account's profile says itself whether its realm is active.
fn check_subject(to: Addressee, lineage: &Lineage, now: Timestamp) -> Result<(), TokenError> {
    let is_account = lineage.subject.account().is_some();
    if !is_account && !to.realm.partition.is_active(now) {
        return Err(TokenError::refused(RefusalCode::IssueRealmDisabled, "the realm is disabled"));
    }
    if to.audience == API_AUDIENCE && (!is_account || !lineage.actors.is_empty()) {
        let reason = "a token for Palisade's API is only for an account itself";
        return Err(TokenError::Scope(RefusalCode::AudienceAccountsOnly, reason.into()));
    }
    Ok(())
}
