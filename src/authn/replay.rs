//! Messages that cannot be replayed. They are kept in the database, so that this holds across nodes and restarts.

use std::net::IpAddr;

use diesel::prelude::*;

use crate::base::clock::{Period, Timestamp};
use crate::db::tables::used_messages;
use crate::db::{Connection, Result};
use crate::keys::sha256;
use crate::node::Node;

/// The digest of a message, and the time at which that is too old to be accepted anyway.
pub(crate) type MessageMark = ([u8; 32], Timestamp);

/// How long after a signature's first use its twins may come.
const TWINS_WITHIN: Period = Period::from_secs(2);

/// What a replay of a signed message would have too.
#[derive(Clone)]
pub(crate) struct SignatureMark {
    /// Of the key, and of what it has signed.
    pub(crate) digest: [u8; 32],
    pub(crate) until: Timestamp,
    /// Set if neither the Body nor this is signed. WCF signs little more than the millisecond, so its parallel calls can
    /// be twins: they have one signature, and differ only in this.
    pub(crate) message_id: Option<String>,
}

/// How a message came. A twin must be like the first use in all of this, and nearly so in its time.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) source: IpAddr,
    /// When all of it had come. A sender can hold back the end of a message.
    pub(crate) at: Timestamp,
    /// A digest of the endpoint, and of the kind of thing that is asked there.
    pub(crate) purpose: [u8; 32],
}

impl SignatureMark {
    /// What all its twins have too.
    fn strict(&self) -> MessageMark {
        (self.digest, self.until)
    }

    /// What no other twin has.
    fn own(&self) -> Option<MessageMark> {
        let id = self.message_id.as_ref()?;
        Some((sha256(&[&self.digest, &b"message"[..], id.as_bytes()].concat()), self.until))
    }

    /// What the first use leaves for its twins, and until when they may come.
    fn for_twins(&self, arrival: Arrival) -> MessageMark {
        let source = arrival.source.to_string();
        (
            sha256(&[&self.digest, &b"twins"[..], &arrival.purpose, source.as_bytes()].concat()),
            arrival.at + TWINS_WITHIN,
        )
    }
}

#[derive(Clone)]
pub(crate) struct ReplayCheck {
    node: Node,
}

impl ReplayCheck {
    pub(crate) fn new(node: &Node) -> Self {
        Self { node: node.clone() }
    }

    /// Notes the marks. False if one of them was noted before.
    pub(crate) async fn first_use(&self, mut marks: Vec<MessageMark>) -> Result<bool> {
        if marks.is_empty() {
            return Ok(true);
        }
        marks.sort_unstable();
        marks.dedup();
        // One statement stores them all, and the primary key decides.
        self.node.statement_later(move |conn| Ok(note(conn, &marks)? == marks.len())).await
    }

    /// The same for a signed message, with its `others`. A twin counts as a first use.
    pub(crate) async fn first_use_of_signed(
        &self,
        signatures: Vec<SignatureMark>,
        mut others: Vec<MessageMark>,
        arrival: Arrival,
    ) -> Result<bool> {
        let (mut with_twins, alone): (Vec<_>, Vec<_>) = signatures.into_iter().partition(|it| it.message_id.is_some());
        others.extend(alone.iter().map(SignatureMark::strict));
        others.extend(with_twins.iter().filter_map(SignatureMark::own));
        if !self.first_use(others).await? {
            return Ok(false);
        }
        if with_twins.is_empty() {
            return Ok(true);
        }
        with_twins.sort_unstable_by_key(|signature| signature.digest);
        let admit_all = move |conn: &mut Connection| {
            with_twins.iter().try_fold(true, |all, signature| Ok(all && admit(conn, signature, arrival)?))
        };
        self.node.transaction_later(admit_all).await
    }

    pub(crate) fn purge(&self, before: Timestamp) -> Result<()> {
        let ended = used_messages::table.filter(used_messages::keep_until.lt(before.micros()));
        self.node.transaction(|conn| Ok(diesel::delete(ended).execute(conn).map(drop)?))
    }
}

/// A twin that comes while the first use is being stored waits for it, on the primary key.
fn admit(conn: &mut Connection, signature: &SignatureMark, arrival: Arrival) -> Result<bool> {
    let for_twins = signature.for_twins(arrival);
    if note(conn, &[signature.strict()])? == 1 {
        return note(conn, &[for_twins]).map(|_| true);
    }
    let row = used_messages::table.find(hex::encode(for_twins.0));
    Ok(row.filter(used_messages::keep_until.gt(arrival.at.micros())).count().get_result::<i64>(conn)? == 1)
}

/// Returns how many are new.
fn note(conn: &mut Connection, marks: &[MessageMark]) -> Result<usize> {
    let rows = Vec::from_iter(marks.iter().map(|(digest, until)| {
        (used_messages::digest.eq(hex::encode(digest)), used_messages::keep_until.eq(until.micros()))
    }));
    let insert = diesel::insert_into(used_messages::table).values(rows).on_conflict_do_nothing();
    Ok(match conn {
        Connection::Postgres(conn) => insert.execute(conn)?,
        Connection::Sqlite(conn) => insert.execute(conn)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::tests::Fixture;

    #[actix_web::test]
    async fn a_twin_passes_once_from_the_first_uses_address_and_only_for_a_moment() {
        for fixture in [Fixture::sqlite(), Fixture::postgres()] {
            let replay = ReplayCheck::new(&fixture.node);
            let start = fixture.node.now();
            let send = async |id: Option<&str>, source: u8, seconds| {
                let until = start + Period::from_secs(600);
                let mark = SignatureMark { digest: [1; 32], until, message_id: id.map(Into::into) };
                let arrival = Arrival {
                    source: [10, 0, 0, source].into(),
                    at: start + Period::from_secs(seconds),
                    purpose: [0; 32],
                };
                replay.first_use_of_signed(vec![mark], Vec::new(), arrival).await.unwrap()
            };
            assert!(send(Some("first"), 1, 0).await);
            assert!(send(Some("twin"), 1, 1).await);
            let replays = [(Some("twin"), 1, 1), (None, 1, 0), (Some("a"), 2, 0), (Some("b"), 2, 0), (Some("c"), 1, 2)];
            for (id, source, seconds) in replays {
                assert!(!send(id, source, seconds).await, "{id:?}");
            }
        }
    }
}
