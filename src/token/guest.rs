//! Tokens for callers who have no account.

use super::claims::Method;
use super::subject::{GUEST, Visitor};
use super::{IssueRequest, Issued, Realm, Subject, TokenError, TokenService};
use crate::base::text::quoted;
use crate::identity::GuestPolicy;
use crate::keys::random_id;

impl TokenService {
    /// Anyone can ask, so it is not audited: that would let anyone fill the log.
    pub(crate) fn issue_to_guest(&self, realm: &Realm, request: &IssueRequest) -> Result<Issued, TokenError> {
        let refuse = |problem: String| Err(TokenError::Refused(problem));
        self.identities.check_fresh()?;
        let Some(policy) = realm.guests(self.identities.now()) else {
            return refuse(format!("the realm {} gives no tokens to guests", realm.name()));
        };
        let audience = request.audience.unwrap_or(realm.default_audience());
        // One answer for a party that does not exist and one that takes no guests.
        let party =
            realm.party_for(audience, self.identities.now()).ok().filter(|party| policy.parties.contains(&party.id));
        let Some(party) = party.filter(|_| !realm.is_sts(audience)) else {
            return Err(TokenError::Scope(format!("the audience {} takes no guests", quoted(audience))));
        };

        let mut attributes = std::collections::BTreeMap::from([(GuestPolicy::STATE.into(), vec!["guest".into()])]);
        for claim in request.claims.into_iter().flatten().filter(|claim| claim.name != GuestPolicy::STATE) {
            let allowed = policy.claims.get(&claim.name).filter(|_| !party.is_reserved(&claim.name));
            match claim.value.as_ref().filter(|value| allowed.is_some_and(|allowed| allowed.contains(value))) {
                Some(value) if attributes.insert(claim.name.clone(), vec![value.clone()]).is_none() => {}
                None if claim.optional => {}
                _ => return refuse(format!("a guest cannot have the claim {} with that value", quoted(&claim.name))),
            }
        }
        let guest = Visitor { name: format!("{GUEST}{}", random_id()?), issuer: None, roles: Vec::new(), attributes };
        let lineage = self.first_hand(Subject::Visitor(guest), Method::Other)?;
        self.build(realm, (&party, audience), &IssueRequest { claims: None, proof: None, ..*request }, lineage)
    }
}
