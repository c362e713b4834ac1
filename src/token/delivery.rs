//! Tokens that travel through a browser.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::claims::{BrowserClaims, Method};
use super::lineage::Lineage;
use super::seal::{Handle, Seal, SignIn, key_mark};
use super::service::describe;
use super::{
    Caller, Format, IssueRequest, Issued, NameId, Party, Realm, Rejection, Session, SignedIn, Subject, TokenError,
    TokenService,
};
use crate::base::clock::{Period, Timestamp};
use crate::keys::SigningKey;

/// Long enough for a slow browser. A party's own `lifetime` replaces it.
const TIME_TO_DELIVER: Period = Period::from_secs(300);

/// How a token gets to its party.
pub(crate) struct Delivery<'a> {
    pub(crate) signed_in: &'a SignedIn,
    pub(crate) format: Format,
    pub(crate) address: &'a str,
    pub(crate) request_id: Option<&'a str>,
    /// None for the party's own.
    pub(crate) name_id: Option<NameId>,
    /// The class of the sign-in.
    pub(crate) context: &'a str,
    pub(crate) packing: Packing,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Packing {
    Alone,
    InResponse,
    UnsignedInResponse,
}

/// What is kept of a token whose signature has been checked: enough to ask later whether it still counts.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct HeldToken {
    id: String,
    key: String,
}

impl HeldToken {
    pub(crate) fn new(id: &str, signed_by: &SigningKey) -> Self {
        Self { id: id.into(), key: key_mark(&signed_by.id).into() }
    }
}

/// Whom a token is about, as its party would be told now.
pub(crate) struct Holder {
    pub(crate) name: String,
    pub(crate) roles: Vec<String>,
}

impl Delivery<'_> {
    pub(super) fn claims(&self, realm: &Realm, party: &Party, now: Timestamp, expires_at: Timestamp) -> BrowserClaims {
        let session = &self.signed_in.session;
        BrowserClaims {
            request_id: self.request_id.map(str::to_owned),
            deliver_by: Some(expires_at.min(now + party.lifetime.unwrap_or(TIME_TO_DELIVER))),
            context: Some(self.context.into()),
            session_index: Some(session.index_for(realm, party)),
            session_ends: Some(session.ends_at),
            ..BrowserClaims::default()
        }
    }
}

impl Session {
    /// Different for each party, so that two of them cannot match their visitors by it.
    fn index_for(&self, realm: &Realm, party: &Party) -> String {
        let mac = realm.pairwise_key.mac(&[b"session index", party.id.as_bytes(), &self.id]);
        format!("_{}", hex::encode(mac.get(..20).unwrap_or_default()))
    }
}

impl TokenService {
    /// The token cannot be renewed, and ends with the sign-in.
    pub(crate) fn issue_to_browser(
        &self,
        realm: &Realm,
        party: &Party,
        delivery: &Delivery,
        source: IpAddr,
    ) -> Result<Issued, TokenError> {
        let SignedIn { session, profile, .. } = delivery.signed_in;
        let method = if session.provider.is_some() { Method::Other } else { Method::Password };
        let lineage = Lineage {
            sign_in: SignIn { id: session.id, at: session.authenticated_at, renewable_until: session.ends_at },
            ends_by: Some(session.ends_at),
            renewable: false,
            ..self.first_hand(Subject::Account(profile.clone()), method)?
        };
        let request = IssueRequest {
            format: Some(delivery.format),
            delivery: Some(delivery),
            ..IssueRequest::new(delivery.format)
        };
        let caller = Caller::by_password(profile.clone(), source);
        let built = self.build(realm, (party, &party.id), &request, lineage);
        let issued = built.inspect_err(|error| self.record_refusal(realm, &caller, "token.issue", error))?;
        let detail = format!("{} through a browser, in sign-in {}", describe(&issued.handle), hex::encode(session.id));
        let (now, log) = (self.identities.now(), &realm.partition.id);
        self.identities.record(caller.actor(realm.name()).did(now, log, "token.issue", &party.id, &detail));
        Ok(issued)
    }

    /// The standing of a token that was accepted earlier for `audience`.
    pub(crate) async fn holder_of(
        &self,
        realm: &Realm,
        held: &HeldToken,
        audience: &str,
    ) -> Result<Holder, TokenError> {
        let (seal, handle) = realm.open_id(&held.id)?;
        let now = self.identities.now();
        if now >= seal.expires_at {
            return Err(Rejection::Expired { at: seal.expires_at, now }.into());
        }
        self.holder_by(realm, held, audience, &seal, &handle).await
    }

    /// The same whatever the time, for a connection that may outlast the token.
    pub(crate) async fn check_held(&self, realm: &Realm, held: &HeldToken, audience: &str) -> Result<(), TokenError> {
        let (seal, handle) = realm.open_id(&held.id)?;
        self.holder_by(realm, held, audience, &seal, &handle).await.map(drop)
    }

    async fn holder_by(
        &self,
        realm: &Realm,
        held: &HeldToken,
        audience: &str,
        seal: &Seal,
        handle: &Handle,
    ) -> Result<Holder, TokenError> {
        let now = self.identities.now();
        realm.check_key_is_trusted(&held.key, now)?;
        let subject = self.standing(realm, seal, handle, audience).await?;
        let party = realm.party_for(audience, now)?;
        let name = party.subject(realm, &subject, party.name_id, &seal.sign_in.id)?.0;
        Ok(Holder { name, roles: party.release(&subject, Some(&[]))?.0 })
    }

    /// Cancels such a token, for whoever has kept it.
    pub(crate) async fn cancel_held(&self, realm: &Realm, held: &HeldToken, source: IpAddr) -> Result<(), TokenError> {
        let Some(profile) = self.identities.cached_profile(&realm.open_id(&held.id)?.0.account_id).await? else {
            return Ok(());
        };
        let caller = Caller::by_password(profile, source);
        let mut batch = self.begin(realm, &caller);
        batch.cancel_by_id(&held.id).await?;
        batch.commit().await
    }
}
