//! Those who took part in a sign-in, and must hear of its end.

use std::collections::BTreeMap;
use std::sync::PoisonError;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::SignedIn;
use crate::db::tables::participants;
use crate::db::{self, Connection, Result};
use crate::keys::sha256;
use crate::token::seal::Handle;
use crate::token::{Claims, Realm, TokenService};
use crate::xml::{Element, XmlError};

const MOST_INHERITED: usize = 100;

/// A party that was given a token, or the provider that vouched for the person.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Participant {
    pub(crate) peer: Peer,
    pub(crate) name: PersonName,
    pub(crate) session_index: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Peer {
    /// A party, by its ID.
    Saml2(String),
    /// The same. This version has no logout.
    Saml11(String),
    WsFed {
        party: String,
        address: String,
    },
    /// An outside provider, by our name for it.
    Provider(String),
}

/// A NameID with all its attributes. AD FS refuses a logout in which any has changed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PersonName {
    pub(crate) value: String,
    pub(crate) format: Option<String>,
    pub(crate) qualifiers: BTreeMap<String, String>,
}

impl PersonName {
    pub(crate) fn read(name_id: &Element) -> Result<Self, XmlError> {
        let qualifiers = ["NameQualifier", "SPNameQualifier", "SPProvidedID"].into_iter();
        Ok(Self {
            value: name_id.text()?.into(),
            format: name_id.attribute("Format").map(str::to_owned),
            qualifiers: qualifiers.filter_map(|name| Some((name.into(), name_id.attribute(name)?.into()))).collect(),
        })
    }
}

impl Participant {
    pub(crate) fn new(peer: Peer, claims: &Claims) -> Self {
        let Claims { subject, subject_format, browser, .. } = claims;
        let name = PersonName {
            value: subject.clone(),
            format: subject_format.clone(),
            qualifiers: browser.qualifiers.clone(),
        };
        Self { peer, name, session_index: browser.session_index.clone() }
    }

    pub(super) fn of(conn: &mut Connection, sign_in_id: &str) -> Result<Vec<Self>> {
        let rows = participants::table.filter(participants::sign_in_id.eq(sign_in_id)).order(participants::id);
        db::documents(rows.select(participants::document).load::<String>(conn)?)
    }

    /// The sign-ins in which a peer took part. It reads them all, so it is for rare occasions.
    pub(in crate::token) fn sign_ins_with(conn: &mut Connection, realm: &str, peer: &Peer) -> Result<Vec<Handle>> {
        let rows = participants::table.filter(participants::peer_digest.eq(digest(&(realm, peer))?));
        Ok(rows.select(participants::sign_in_id).load::<String>(conn)?.iter().filter_map(|id| handle(id)).collect())
    }

    pub(super) fn remove(conn: &mut Connection, sign_in_id: &str, realm: &str, peer: &Peer) -> Result<()> {
        let rows = participants::table.filter(participants::sign_in_id.eq(sign_in_id));
        Ok(diesel::delete(rows.filter(participants::peer_digest.eq(digest(&(realm, peer))?)))
            .execute(conn)
            .map(drop)?)
    }

    /// Those of the browser's last sign-in are told at its next logout. They have no digests, so they cannot ask for one.
    pub(super) fn inherit(conn: &mut Connection, sign_in_id: &str, earlier: &[Self]) -> Result<()> {
        for (number, participant) in earlier.iter().take(MOST_INHERITED).enumerate() {
            let key = (participants::sign_in_id.eq(sign_in_id), participants::id.eq(format!("earlier {number}")));
            let digests = (participants::peer_digest.eq(""), participants::name_digest.eq(""));
            let document = participants::document.eq(serde_json::to_string(participant)?);
            diesel::insert_into(participants::table).values((key, digests, document)).execute(conn)?;
        }
        Ok(())
    }

    /// A peer has one row for each kind of name that it was given, which bounds their number.
    fn store(&self, conn: &mut Connection, realm: &str, sign_in_id: &str) -> Result<()> {
        let id = digest(&(&self.peer, &self.name.format))?;
        let document = participants::document.eq(serde_json::to_string(self)?);
        let name_digest = participants::name_digest.eq(digest(&(realm, &self.peer, &self.name.value))?);
        let peer_digest = participants::peer_digest.eq(digest(&(realm, &self.peer))?);
        let row = (
            participants::sign_in_id.eq(sign_in_id),
            participants::id.eq(&id),
            peer_digest,
            name_digest.clone(),
            document.clone(),
        );
        let upsert = diesel::insert_into(participants::table)
            .values(row)
            .on_conflict((participants::sign_in_id, participants::id));
        let upsert = upsert.do_update().set((name_digest, document));
        match conn {
            Connection::Postgres(conn) => upsert.execute(conn),
            Connection::Sqlite(conn) => upsert.execute(conn),
        }?;
        Ok(())
    }
}

impl TokenService {
    /// Notes a participant. A token must not be given out before this has succeeded.
    pub(crate) async fn join(&self, realm: &Realm, signed_in: &SignedIn, participant: Participant) -> Result<()> {
        let joined = || signed_in.entry.joined.lock().unwrap_or_else(PoisonError::into_inner);
        let mark = sha256(&serde_json::to_vec(&participant)?);
        if joined().contains(&mark) {
            return Ok(());
        }
        let (realm, id) = (realm.name().to_owned(), hex::encode(signed_in.session.id));
        self.identities
            .change_later(move |manager| manager.transaction(|conn| participant.store(conn, &realm, &id)))
            .await?;
        joined().insert(mark);
        Ok(())
    }

    /// The sign-ins in which a peer knows the person by this name, and by one of these indexes if any are given.
    pub(crate) async fn sessions_known_to(
        &self,
        realm: &Realm,
        peer: &Peer,
        name: &str,
        indexes: &[String],
    ) -> Result<Vec<Handle>> {
        let rows = participants::table.filter(participants::name_digest.eq(digest(&(realm.name(), peer, name))?));
        let rows = rows.select((participants::sign_in_id, participants::document));
        let mut ids = Vec::new();
        for (id, document) in
            self.identities.read_later(move |store| Ok(rows.load::<(String, String)>(store.conn)?)).await?
        {
            let index = serde_json::from_str::<Participant>(&document)?.session_index;
            if indexes.is_empty() || index.is_none_or(|index| indexes.contains(&index)) {
                ids.extend(handle(&id));
            }
        }
        Ok(ids)
    }
}

fn digest(parts: &impl Serialize) -> Result<String> {
    Ok(hex::encode(sha256(&serde_json::to_vec(parts)?)))
}

fn handle(id: &str) -> Option<Handle> {
    hex::decode(id).ok()?.try_into().ok()
}
