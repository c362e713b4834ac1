//! Sign-ins of browsers. They are rows in the database, and those in use are in memory too.

mod participant;
mod store;

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use moka::sync::Cache;
use serde::{Deserialize, Serialize};

pub(crate) use self::participant::{Participant, Peer, PersonName};
use super::ledger::{Ledger, Owner, Revocation};
use super::seal::Handle;
use super::{Realm, TokenService};
use crate::audit::Actor;
use crate::base::clock::{Period, Timestamp};
use crate::base::text::to_base64_url;
use crate::db::{Change, Connection, Follower, Result};
use crate::identity::{IdentityManager, Profile, Writer};
use crate::keys::{random, sha256};

/// A use is written down only this often, so the idle limit may come that much early.
const USE_NOTED_EVERY: Period = Period::from_secs(30);

/// One browser's sign-in to one realm.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Session {
    /// Sealed into its tokens. It is no secret.
    #[serde(with = "hex")]
    pub(crate) id: Handle,
    pub(crate) account_id: String,
    token_epoch: i64,
    pub(crate) authenticated_at: Timestamp,
    /// When the person signed in at the provider, which may be long before.
    pub(crate) vouched_at: Option<Timestamp>,
    pub(crate) ends_at: Timestamp,
    /// The latest end that it has had, so that of all its tokens.
    revocable_until: Timestamp,
    has_ended: bool,
    pub(crate) with_code: bool,
    /// The name of the outside provider that vouched for it, and the class of sign-in that it reported.
    pub(crate) provider: Option<(String, Option<String>)>,
    /// The provider's `trust_mark` for the certificate that it signed with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trust_mark: Option<String>,
    pub(crate) address: IpAddr,
    pub(crate) user_agent: String,
    #[serde(skip)]
    pub(crate) used_at: Timestamp,
}

/// A sign-in that counts now.
pub(crate) struct SignedIn {
    pub(crate) session: Session,
    pub(crate) profile: Arc<Profile>,
    entry: Arc<Entry>,
}

/// The participants of sign-ins that have been ended.
#[derive(Default)]
pub(crate) struct Ended {
    pub(crate) to_tell: Vec<Participant>,
    pub(crate) untold: Vec<Peer>,
}

struct Entry {
    session: Session,
    used_at: AtomicI64,
    /// The participants that this process has stored already.
    joined: Mutex<HashSet<[u8; 32]>>,
}

/// By the digest of the browser's secret.
pub(super) struct Sessions(Cache<String, Arc<Entry>>);

impl Session {
    /// One by password, that has not been stored.
    pub(crate) fn new(manager: &IdentityManager, profile: &Profile, address: IpAddr, user_agent: &str) -> Result<Self> {
        let now = manager.now();
        Ok(Self {
            id: random()?,
            account_id: profile.account.id.clone(),
            token_epoch: profile.token_epoch,
            // Rounded as it is stored. A password's start is rounded down too.
            authenticated_at: now.to_millis(),
            ends_at: (now + manager.settings().sso.lifetime).to_millis(),
            revocable_until: Timestamp::default(),
            vouched_at: None,
            has_ended: false,
            with_code: false,
            provider: None,
            trust_mark: None,
            address,
            user_agent: user_agent.chars().take(300).collect(),
            used_at: now,
        })
    }

    /// When the person last proved who they are.
    pub(crate) fn proved_at(&self) -> Timestamp {
        self.vouched_at.unwrap_or(self.authenticated_at)
    }

    /// Whether it counts, as far as time and its account go.
    pub(crate) fn is_alive(&self, manager: &IdentityManager, profile: &Profile) -> bool {
        manager.now() < self.ends_at.min(self.used_at + manager.settings().sso.idle_timeout)
            && !self.has_ended
            && profile.honours_sign_in(self.token_epoch, self.authenticated_at)
    }

    /// What ends all its tokens.
    pub(super) fn revocation(&self) -> Revocation {
        let owner = Owner::Account { id: self.account_id.clone(), token_epoch: self.token_epoch };
        Revocation { handle: self.id, keep_until: self.revocable_until, owner }
    }
}

impl TokenService {
    /// Stores a sign-in, and returns the browser's new secret. The sign-in of its `earlier` secret goes on in the new
    /// one if it is of the same account, and otherwise ends and leaves it its participants.
    pub(crate) async fn start_session(
        &self,
        realm: &Realm,
        (session, profile): (Session, Arc<Profile>),
        earlier: Option<&str>,
    ) -> Result<(SignedIn, String)> {
        let secret = to_base64_url(random::<32>()?);
        let (name, key, earlier) = (realm.name().to_owned(), digest(&secret), earlier.map(digest));
        let actor = Actor::account(&name, &profile.account.name, session.address);
        let job = move |store: &mut Writer, ledger: &mut Ledger| {
            session.store(store, ledger, &name, &key, earlier.as_deref())
        };
        let session = self.write_revoking(actor, job).await?;
        Ok((SignedIn { entry: Entry::new(session.clone()), session, profile }, secret))
    }

    /// The sign-in that a browser's secret stands for, if it still counts. This is a use of it.
    pub(crate) async fn signed_in(&self, realm: &Realm, secret: &str) -> Result<Option<SignedIn>> {
        let (manager, key) = (&self.identities, digest(secret));
        manager.check_fresh()?;
        let used_lately = |entry: &Arc<Entry>| manager.now() < entry.used_at() + USE_NOTED_EVERY;
        let entry = match self.sessions.0.get(&key).filter(used_lately) {
            Some(entry) => entry,
            None => match self.stored_session(realm, secret).await? {
                Some(session) => self
                    .sessions
                    .0
                    .entry_by_ref(&key)
                    .or_insert_with(|| Entry::new(session.clone()))
                    .into_value()
                    .refreshed(&session),
                None => return Ok(None),
            },
        };
        let session = Session { used_at: entry.used_at(), ..entry.session.clone() };
        let profile = manager.cached_profile(&session.account_id).await?;
        let counts =
            |profile: &Arc<Profile>| profile.account.partition == realm.name() && session.is_alive(manager, profile);
        let Some(profile) = profile.filter(counts).filter(|_| !self.revocations.contains(&session.id)) else {
            return Ok(None);
        };
        if !used_lately(&entry) {
            let (id, now) = (session.id, manager.now());
            manager.change_later(move |manager| manager.transaction(|conn| store::note_use(conn, &id, now))).await?;
            entry.used_at.store(now.micros(), Ordering::Release);
        }
        Ok(Some(SignedIn { session, profile, entry }))
    }

    /// The same, even if it no longer counts: its participants may still hold sessions of their own.
    pub(crate) async fn stored_session(&self, realm: &Realm, secret: &str) -> Result<Option<Session>> {
        let (realm, key) = (realm.name().to_owned(), digest(secret));
        self.identities.read_later(move |store| Session::with_secret(store.conn, &realm, &key)).await
    }

    /// Ends sign-ins with all their tokens. `asker` has asked for it, and needs no telling.
    ///
    /// The participants of the one that is `fetched` are handed over. Those of the others stay for their own browsers:
    /// whoever is sent round them learns the person's names there, and can keep the word from them.
    pub(crate) async fn end_sessions(
        &self,
        realm: &Realm,
        (ids, fetched): (Vec<Handle>, Option<Handle>),
        asker: Option<Peer>,
        source: IpAddr,
    ) -> Result<Ended> {
        if ids.is_empty() {
            return Ok(Ended::default());
        }
        let realm = realm.name().to_owned();
        let actor = Actor::account(&realm, "(browser)", source);
        let end_all = move |store: &mut Writer, ledger: &mut Ledger| {
            let mut ended = Ended::default();
            for id in ids {
                let Some(session) = Session::with_id(store.conn, &realm, &id)? else { continue };
                session.mark_ended(store, &realm)?;
                ledger.cancel(store, &session.revocation())?;
                let key = hex::encode(id);
                asker.iter().try_for_each(|asker| Participant::remove(store.conn, &key, &realm, asker))?;
                match fetched == Some(id) {
                    true => ended.to_tell = session.delete(store)?,
                    false => ended.untold.extend(Participant::of(store.conn, &key)?.into_iter().map(|it| it.peer)),
                }
            }
            Ok(ended)
        };
        self.write_revoking(actor, end_all).await
    }

    pub(super) fn purge_sessions(&self, before: Timestamp) -> Result<()> {
        self.identities.transaction(|conn| store::purge(conn, before))
    }
}

impl Entry {
    fn new(session: Session) -> Arc<Self> {
        Arc::new(Self { used_at: session.used_at.micros().into(), session, joined: Mutex::default() })
    }

    fn used_at(&self) -> Timestamp {
        Timestamp::from_micros(self.used_at.load(Ordering::Acquire))
    }

    /// Another node may have seen the browser since.
    fn refreshed(self: Arc<Self>, stored: &Session) -> Arc<Self> {
        self.used_at.fetch_max(stored.used_at.micros(), Ordering::AcqRel);
        self
    }
}

impl Default for Sessions {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(20_000).time_to_idle(Duration::from_secs(600)).build())
    }
}

impl Follower for Sessions {
    fn follow(&self, _: &mut Connection, change: &Change) -> Result<()> {
        match change {
            Change::SignIn(digest) => self.0.invalidate(digest),
            Change::Everything => self.0.invalidate_all(),
            _ => {}
        }
        Ok(())
    }
}

fn digest(secret: &str) -> String {
    hex::encode(sha256(secret.as_bytes()))
}
