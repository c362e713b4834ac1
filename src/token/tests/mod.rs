//! Tests of the token core, and the fixture that the doors' tests build on.

mod forgery;
mod lifecycle;

use std::ops::Deref;
use std::sync::Arc;

use super::*;
use crate::identity::tests::{Fixture, HERE};
use crate::identity::{Assignment, Identity};

pub(crate) const SERVICE: &str = "urn:example:service";

/// A realm with the party [`SERVICE`], and the accounts alice, who is staff, and bob.
pub(crate) struct Core {
    fixture: Fixture,
    pub(crate) tokens: Arc<TokenService>,
    pub(crate) alice: Identity,
    pub(crate) bob: Identity,
}

impl Core {
    pub(crate) fn new() -> Self {
        Self::on(Fixture::sqlite())
    }

    pub(crate) fn on(fixture: Fixture) -> Self {
        let (alice, bob) = (fixture.user("alice"), fixture.add(Identity::user("bob")));
        fixture.write(|store| {
            store.assign(&alice, Assignment::Role, "staff").and(Party::new(SERVICE).save(store, "default"))
        });
        Self { tokens: Arc::new(TokenService::new(fixture.manager.clone()).unwrap()), fixture, alice, bob }
    }

    fn realm(&self) -> Arc<Realm> {
        self.tokens.realm("default").unwrap()
    }

    fn caller(&self, account: &Identity) -> Caller {
        Caller { profile: self.profile(account).into(), source: HERE }
    }

    fn try_issue(&self, account: &Identity, change: impl FnOnce(&mut IssueRequest)) -> Result<Issued, TokenError> {
        let (audience, usual_format, renewing) = (Some(SERVICE), Format::Saml2, Renewing::default());
        let mut request =
            IssueRequest { audience, format: None, usual_format, starts_at: None, expires_at: None, renewing };
        change(&mut request);
        self.tokens.issue(&self.realm(), &self.caller(account), &request)
    }

    /// A token for alice.
    pub(crate) fn issue(&self) -> String {
        self.token_for(&self.alice)
    }

    pub(crate) fn token_for(&self, account: &Identity) -> String {
        self.try_issue(account, |_| {}).unwrap().text
    }

    /// `valid`, or the reason why not.
    pub(crate) async fn verdict(&self, token: &str) -> String {
        self.tokens
            .validate(&self.realm(), token, Some(SERVICE))
            .await
            .map_or_else(|error| error.to_string(), |_| "valid".into())
    }

    async fn renew(&self, account: &Identity, token: &str) -> Result<Issued, TokenError> {
        let request = RenewRequest { audience: None, starts_at: None, expires_at: None, renewing: None };
        self.tokens.renew(&self.realm(), &self.caller(account), token, &request).await
    }

    async fn cancel(&self, account: &Identity, token: &str) -> Result<(), TokenError> {
        self.tokens.cancel(&self.realm(), &self.caller(account), token).await
    }
}

impl Deref for Core {
    type Target = Fixture;

    fn deref(&self) -> &Fixture {
        &self.fixture
    }
}

#[track_caller]
pub(crate) fn assert_says(message: impl ToString, cause: &str) {
    assert!(message.to_string().contains(cause), "expected {cause:?}: {}", message.to_string());
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, TokenError>, cause: &str) {
    assert_says(outcome.err().expect("it was accepted"), cause);
}
