//! Calls to other servers, which never happen inside a transaction: that would hold up every other write.
//!
//! An operation that needs one is rolled back, the call is made, and the operation runs again. So a remote gateway is
//! told only of what has passed every check, and if it refuses, nothing has changed here.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use hyper::body::Bytes;
use hyper::{Method, Request};

use super::error::{ManagerError, Result};
use crate::base::config::Settings;
use crate::base::fetch::{self, Fetch};
use crate::base::text::{printable, to_base64};
use crate::db;
use crate::keys::SecretKey;

/// What one operation has asked of other servers.
pub(crate) struct Effects {
    /// Makes the same new keys in each run.
    seed: SecretKey,
    keys_made: Cell<u64>,
    wanted: RefCell<Option<Outbound>>,
    replies: RefCell<HashMap<String, Result<Bytes, String>>>,
    /// Each change, with the one that would undo it.
    outbox: RefCell<Vec<(Outbound, Option<Outbound>)>>,
    may_commit: Cell<bool>,
    is_waiting: Cell<bool>,
}

/// An organization's server can be as slow as it likes, so it gets only a few of the manager's threads.
static FETCHES: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(2);

#[derive(Clone)]
pub(super) struct Outbound {
    /// Names the other side in an error.
    pub(super) whom: String,
    pub(super) method: Method,
    pub(super) url: String,
    /// None for a document at an organization's URL.
    pub(super) login: Option<String>,
    pub(super) body: String,
    pub(super) is_by_administrator: bool,
}

impl Effects {
    /// Runs `transaction` as often as it takes. That must end with [`Self::settle`]. A dry run changes no other server.
    pub(crate) fn around<T>(
        settings: &Settings,
        dry_run: bool,
        transaction: impl Fn(&Self) -> db::Result<T>,
    ) -> db::Result<T> {
        Self::run(settings, dry_run, |effects| Ok(transaction(effects)))?
    }

    /// Fails if other servers must be told first.
    pub(crate) fn settle(&self) -> db::Result<()> {
        let is_waiting = self.wanted.borrow().is_some() || !self.may_commit.get() && !self.outbox.borrow().is_empty();
        self.is_waiting.set(is_waiting);
        if is_waiting { Err(db::Error::Busy) } else { Ok(()) }
    }

    pub(super) fn run<T>(settings: &Settings, dry_run: bool, transaction: impl Fn(&Self) -> Result<T>) -> Result<T> {
        let (keys_made, wanted, replies, outbox, is_waiting) = Default::default();
        let seed = SecretKey::random().map_err(db::Error::from)?;
        let effects = Self { seed, keys_made, wanted, replies, outbox, may_commit: dry_run.into(), is_waiting };
        loop {
            effects.keys_made.set(0);
            let outcome = transaction(&effects);
            match (effects.wanted.take(), effects.outbox.take(), effects.is_waiting.take()) {
                (Some(wanted), ..) => {
                    drop(effects.replies.borrow_mut().insert(wanted.url.clone(), wanted.send(settings)))
                }
                (None, changes, true) => deliver(&changes, settings).map(|()| effects.may_commit.set(true))?,
                (None, _, false) => return outcome,
            }
        }
    }

    /// The inner error says why the other side gave nothing.
    pub(super) fn get(&self, request: Outbound) -> Result<Result<Bytes, String>> {
        let known = self.replies.borrow().get(&request.url).cloned();
        known.ok_or_else(|| {
            self.wanted.borrow_mut().get_or_insert(request);
            db::Error::Busy.into()
        })
    }

    pub(super) fn change(&self, request: Outbound, undo: Option<Outbound>) {
        self.outbox.borrow_mut().push((request, undo));
    }

    pub(super) fn new_key(&self) -> String {
        let bytes = self.seed.mac(&[&self.keys_made.replace(self.keys_made.get() + 1).to_be_bytes()]);
        uuid::Builder::from_random_bytes(bytes.first_chunk().copied().unwrap_or_default()).into_uuid().to_string()
    }
}

fn deliver(changes: &[(Outbound, Option<Outbound>)], settings: &Settings) -> Result<()> {
    for (done, (change, _)) in changes.iter().enumerate() {
        let Err(problem) = change.send(settings) else { continue };
        let earlier = changes.iter().take(done).rev();
        let kept = earlier.filter(|(_, undo)| undo.as_ref().is_none_or(|undo| undo.send(settings).is_err()));
        let kept: String =
            kept.map(|(change, _)| format!(" {} has taken the change, and keeps it.", change.whom)).collect();
        return Err(ManagerError::action(format!(
            "{} failed, so nothing was changed here: {problem}.{kept}",
            change.whom
        )));
    }
    Ok(())
}

impl Outbound {
    fn send(&self, settings: &Settings) -> Result<Bytes, String> {
        let ca_file = settings.gateway_ca_file();
        let patience = settings.gateway.connect_timeout.duration();
        let limited_by = self.login.is_none().then_some(settings);
        let client = Fetch {
            ca_file: ca_file.as_deref(),
            limits: settings.limits.for_bodies(),
            patience,
            limited_by,
            is_approved: self.is_by_administrator,
        };
        let Some(login) = &self.login else {
            let _turn = FETCHES.try_acquire().map_err(|_| "other documents are being fetched; try again")?;
            return fetch::now(client.get(&self.url));
        };
        let head =
            Request::builder().method(&self.method).header("authorization", format!("Basic {}", to_base64(login)));
        let head = head.header("content-type", "application/json").header("accept", "application/json");
        let reply = fetch::now(client.send(&self.url, head, self.body.clone().into()))?;
        // What is to be removed may be gone already.
        if reply.status().is_success() || self.method == Method::DELETE && reply.status() == 404 {
            return Ok(reply.into_body());
        }
        let said: serde_json::Value = crate::base::input::json(reply.body()).unwrap_or_default();
        let said =
            said.get("message").and_then(|it| it.as_str()).map(|message| format!(": {:.300}", printable(message)));
        Err(format!("HTTP {}{}", reply.status(), said.unwrap_or_default()))
    }
}
