//! A party or a provider, as logout sees it.

use crate::db::Result;
use crate::federation::{Endpoint, MetadataSource};
use crate::keys::SigningKey;
use crate::session::SessionPeer;
use crate::sso::visit::Visit;

pub(super) struct Counterpart<'v> {
    pub(super) id: String,
    pub(super) certificates: Vec<String>,
    pub(super) allow_sha1: bool,
    pub(super) signs_requests: bool,
    pub(super) signs_answers: bool,
    pub(super) endpoint: Option<Endpoint>,
    /// Our key for it.
    pub(super) key: Result<&'v SigningKey>,
}

impl<'v> Counterpart<'v> {
    /// None if it has gone, or does not speak SAML 2.0. A party that is disabled can still be left.
    pub(super) fn of(visit: &'v Visit, peer: &SessionPeer) -> Option<Self> {
        let realm = &visit.realm;
        let now = visit.now();
        match peer {
            SessionPeer::Saml2(id) => {
                let party = realm.party(id)?;
                let sso = party.sso.clone().filter(|sso| !MetadataSource::has_expired(sso.metadata.as_ref(), now))?;
                Some(Self {
                    id: id.clone(),
                    signs_requests: sso.signs_logout(),
                    signs_answers: sso.signs_logout(),
                    certificates: sso.certificates,
                    allow_sha1: party.insecure_allow_sha1,
                    endpoint: sso.slo,
                    key: realm.signing_key(&party, now),
                })
            }
            SessionPeer::Provider(name) => {
                let provider =
                    realm.provider(name).filter(|it| !MetadataSource::has_expired(it.metadata.as_ref(), now))?;
                Some(Self {
                    id: provider.id.clone(),
                    certificates: provider.certificates.clone(),
                    allow_sha1: provider.insecure_allow_sha1,
                    signs_requests: true,
                    // Its answer decides only what a page says.
                    signs_answers: false,
                    endpoint: provider.slo.clone(),
                    key: realm.keys.current(now),
                })
            }
            SessionPeer::Saml11(_) | SessionPeer::WsFed { .. } => None,
        }
    }
}

/// What pages call it.
pub(super) fn label(visit: &Visit, peer: &SessionPeer) -> String {
    match peer {
        SessionPeer::Saml2(id) | SessionPeer::Saml11(id) | SessionPeer::WsFed { party: id, .. } => {
            visit.realm.party(id).map_or_else(|| id.clone(), |party| party.label().into())
        }
        SessionPeer::Provider(name) => {
            visit.realm.provider(name).map_or(name.as_str(), |provider| provider.label()).into()
        }
    }
}
