//! Whom a new token is about, and what binds it. `exchange` settles that, and issuing takes it as it is.

use crate::base::clock::Timestamp;
use crate::claims::AuthnMethod;
use crate::db::Result;
use crate::keys::random;
use crate::node::Node;
use crate::token::seal::{Extras, SealedSignIn};
use crate::token::subject::Subject;

pub(in crate::token) struct Lineage {
    pub(in crate::token) subject: Subject,
    pub(in crate::token) sign_in: SealedSignIn,
    pub(in crate::token) method: AuthnMethod,
    /// It cannot outlive this.
    pub(in crate::token) ends_by: Option<Timestamp>,
    pub(in crate::token) renewable: bool,
    pub(in crate::token) delegatable: bool,
    /// The names of the actors, the latest first.
    pub(in crate::token) actors: Vec<String>,
    pub(in crate::token) extras: Extras,
}

impl Lineage {
    /// Of a token that comes from no other, for a subject who has signed in just now.
    pub(in crate::token) fn first_hand(node: &Node, subject: Subject, method: AuthnMethod) -> Result<Self> {
        let now = node.now();
        let renewable_until = now + node.settings().tokens.renewable_for;
        Ok(Self {
            sign_in: SealedSignIn { id: random()?, at: now, renewable_until },
            method,
            ends_by: None,
            renewable: subject.account().is_some(),
            delegatable: true,
            actors: Vec::new(),
            extras: Extras { visitor: subject.visitor().cloned(), ..Extras::default() },
            subject,
        })
    }
}
