//! Whether a caller may have a token on some basis, and what the new token inherits from that basis.

use std::sync::Arc;

use super::claims::Method;
use super::seal::{Extras, SealedActor, SignIn, key_mark};
use super::{Caller, Party, ProofKey, Realm, Source, Subject, TokenError, TokenService, Way};
use crate::base::clock::Timestamp;
use crate::base::text::quoted;
use crate::identity::Profile;
use crate::keys::random;

/// Each ancestor and each actor makes the ID longer, and is checked at every use.
const LONGEST_CHAIN: usize = 8;

/// On what grounds a token is asked for.
pub(crate) enum Basis<'a> {
    /// The caller's own sign-in.
    Caller,
    /// A token that the caller presents.
    Token(Way, &'a str),
    /// A login name that the caller vouches for.
    Name(&'a str),
}

/// A basis that has been looked up.
pub(super) enum Grounds {
    Caller,
    Token(Way, Box<Source>),
    Name(String),
}

/// Whom a new token is about, and what binds it.
pub(super) struct Lineage {
    pub(super) subject: Subject,
    pub(super) sign_in: SignIn,
    pub(super) method: Method,
    /// It cannot outlive this.
    pub(super) ends_by: Option<Timestamp>,
    pub(super) renewable: bool,
    pub(super) delegatable: bool,
    /// The names of the actors, the latest first.
    pub(super) actors: Vec<String>,
    pub(super) extras: Extras,
}

impl TokenService {
    pub(super) async fn grounds(&self, realm: &Realm, basis: &Basis<'_>) -> Result<Grounds, TokenError> {
        Ok(match *basis {
            Basis::Caller => Grounds::Caller,
            Basis::Token(way, presented) => Grounds::Token(way, self.accept(realm, presented).await?.into()),
            Basis::Name(login) => Grounds::Name(login.into()),
        })
    }

    /// Checks the caller's right to a token for `audience`, whose party is `party`.
    pub(super) async fn lineage(
        &self,
        realm: &Realm,
        caller: &Caller,
        grounds: &Grounds,
        (party, audience): (&Party, &str),
    ) -> Result<Lineage, TokenError> {
        let mut lineage = match (grounds, &caller.token) {
            (Grounds::Caller, None) => return self.first_hand(caller.subject.clone(), caller.method),
            (Grounds::Caller, Some(token)) if token.for_sts => return self.descendant(token),
            (Grounds::Caller, Some(token)) => {
                let grant = check_grant(party, caller, Way::Exchange, Some(token))?;
                // The grant is the subject's. The token's party has the token too, and any secret in it.
                if token.proof().and_then(ProofKey::public).is_none() || !token.claims.actors.is_empty() {
                    let advice = "sign in with your own credentials, and convert it";
                    return Err(TokenError::Refused(format!("a party could present this token too; {advice}")));
                }
                return Ok(self.descendant(token)?.granted_by(Some(grant)));
            }
            (Grounds::Token(way, source), _) => {
                let grant = check_exchange(party, audience, caller, *way, source)?;
                self.descendant(source)?.granted_by(grant)
            }
            (Grounds::Name(login), _) => {
                let grant = check_grant(party, caller, Way::Impersonate, None)?;
                let subject = Subject::Account(self.active_account(realm, login).await?);
                Lineage { renewable: false, ..self.first_hand(subject, Method::Other)? }.granted_by(Some(grant))
            }
        };
        if let Some(token) = &caller.token {
            caller.check_for_sts(None)?;
            lineage.bind_to(token)?;
        }
        if !caller.subject.is(&lineage.subject) {
            lineage.add_actor(caller, self.identities.now())?;
        }
        Ok(lineage)
    }

    /// The lineage of a token that comes from no other.
    pub(super) fn first_hand(&self, subject: Subject, method: Method) -> Result<Lineage, TokenError> {
        let now = self.identities.now();
        let renewable_until = now + self.identities.settings().tokens.renewable_for;
        Ok(Lineage {
            sign_in: SignIn { id: random()?, at: now, renewable_until },
            method,
            ends_by: None,
            renewable: subject.account().is_some(),
            delegatable: true,
            actors: Vec::new(),
            extras: Extras { visitor: subject.visitor().cloned(), ..Extras::default() },
            subject,
        })
    }

    fn descendant(&self, source: &Source) -> Result<Lineage, TokenError> {
        let mut lineage = self.first_hand(source.subject.clone(), source.claims.method)?;
        lineage.actors.clone_from(&source.claims.actors);
        match &source.own {
            Some(token) => {
                lineage.sign_in = token.seal.sign_in;
                lineage.delegatable = token.seal.delegatable;
                lineage.extras.actors.clone_from(&token.seal.extras.actors);
            }
            None => {
                lineage.sign_in.at = source.claims.signed_in_at.into_iter().fold(lineage.sign_in.at, Timestamp::min)
            }
        }
        lineage.bind_to(source).map(|()| lineage)
    }

    async fn active_account(&self, realm: &Realm, login: &str) -> Result<Arc<Profile>, TokenError> {
        let (name, wanted) = (realm.name().to_owned(), login.to_owned());
        let account = self.identities.read_later(move |store| store.find_login(&name, &wanted)).await?;
        let profile = match account {
            Some(account) => self.identities.fresh_profile(&account.id).await?,
            None => None,
        };
        let unusable = || TokenError::Refused(format!("{} is no account that can have tokens", quoted(login)));
        profile.filter(|profile| profile.active).ok_or_else(unusable)
    }
}

impl Lineage {
    /// The new token ends if that grant is withdrawn.
    fn granted_by(mut self, grant_mark: Option<String>) -> Self {
        self.extras.grants.extend(grant_mark);
        self
    }

    /// The new token ends when `source` does: by time, by cancellation, or with its key or its grants.
    fn bind_to(&mut self, source: &Source) -> Result<(), TokenError> {
        self.renewable = false;
        self.ends_by = self.ends_by.into_iter().chain([source.claims.expires_at]).min();
        if let Some(token) = &source.own {
            let inherited = token.seal.extras.clone();
            self.extras.sources.extend(inherited.sources);
            self.extras.sources.push(hex::encode(token.handle));
            self.extras.source_keys.extend(inherited.source_keys);
            self.extras.source_keys.insert(key_mark(&token.key_id).into());
            self.extras.grants.extend(inherited.grants);
        }
        self.check_length()
    }

    fn add_actor(&mut self, caller: &Caller, now: Timestamp) -> Result<(), TokenError> {
        let refusal = || TokenError::Refused("only an account of this realm can act for someone else".into());
        let profile = caller.subject.account().ok_or_else(refusal)?;
        self.actors.insert(0, profile.account.name.clone());
        let account_id = profile.account.id.clone();
        self.extras.actors.insert(0, SealedActor { account_id, token_epoch: profile.token_epoch, acted_at: Some(now) });
        self.check_length()
    }

    fn check_length(&self) -> Result<(), TokenError> {
        if self.extras.sources.len().max(self.actors.len()) > LONGEST_CHAIN {
            return Err(TokenError::Refused(format!("a token can descend from at most {LONGEST_CHAIN} others")));
        }
        Ok(())
    }
}

impl Caller {
    /// A token for a party does not make its holder a caller of the STS, but for an operation on that very token.
    pub(super) fn check_for_sts(&self, target: Option<super::seal::Handle>) -> Result<(), TokenError> {
        match &self.token {
            Some(token) if target.is_some() && token.handle() == target => Ok(()),
            Some(token) if !token.for_sts => {
                Err(TokenError::Refused("this needs a password, a certificate, or a token for the STS itself".into()))
            }
            // Otherwise the actor would have the grants and rights of the subject, and not be named.
            Some(token) if !token.claims.actors.is_empty() => {
                Err(TokenError::Refused("a token that has an actor only buys others for its own subject".into()))
            }
            _ => Ok(()),
        }
    }
}

/// Returns the mark of the grant that allows it, if it needs one.
fn check_exchange(
    party: &Party,
    audience: &str,
    caller: &Caller,
    way: Way,
    source: &Source,
) -> Result<Option<String>, TokenError> {
    let is_owner = caller.subject.is(&source.subject);
    if !is_owner && source.own.as_ref().is_some_and(|token| !token.seal.delegatable) {
        return Err(TokenError::Refused("the token was issued with Delegatable false".into()));
    }
    // A party that delegates has seen the proof itself, and has only the token to show. Its grant vouches for that.
    if way == Way::Exchange || source.for_sts {
        source.check_held_by(caller)?;
    }
    // Its owner could have the same token with their own credentials.
    let only_converts = is_owner && caller.token.is_none() && source.claims.check_audience(audience).is_ok();
    if way == Way::Exchange && (source.for_sts || only_converts) {
        return Ok(None);
    }
    check_grant(party, caller, way, Some(source)).map(Some)
}

/// Returns the mark of the grant that allows it.
fn check_grant(party: &Party, caller: &Caller, way: Way, source: Option<&Source>) -> Result<String, TokenError> {
    let source = source.filter(|source| !source.for_sts);
    let id = caller.subject.account().map(|profile| &profile.account.id);
    for grant in party.grants.iter().filter(|grant| Some(&grant.account_id) == id && grant.allow.contains(&way)) {
        let Some(source) = source else { return Ok(grant.mark(party, way, "")) };
        if let Some(from) = grant.from.iter().find(|from| source.claims.check_audience(from).is_ok()) {
            return Ok(grant.mark(party, way, from));
        }
    }
    let from = source.map(|source| format!(" from {}", quoted(source.claims.audience()))).unwrap_or_default();
    let (name, to) = (quoted(caller.subject.name()), quoted(&party.id));
    Err(TokenError::Refused(format!("{name} has no grant of {}{from} to {to}", way.name())))
}
