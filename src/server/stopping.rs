//! SIGINT and SIGTERM. They are heard on a thread of their own, which ends the process in time whatever else hangs.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use crate::db::Result;
use crate::node::Node;

pub(super) const FOR_OPEN_REQUESTS: Duration = Duration::from_secs(8);

/// Docker kills a process after ten seconds.
const IN_ALL: Duration = Duration::from_millis(9500);

pub(super) struct Stopping {
    pub(super) asked: oneshot::Receiver<()>,
    /// Set once it is open, so that the log can say what is lost with it.
    pub(super) node: Arc<OnceLock<Node>>,
}

impl Stopping {
    pub(super) fn listen() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let entered = runtime.enter();
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        drop(entered);
        let (sender, asked) = oneshot::channel();
        let node = Arc::<OnceLock<Node>>::default();
        let opened = node.clone();
        std::thread::Builder::new().name("stopping".into()).spawn(move || {
            runtime.block_on(async {
                tokio::select! {
                    _ = interrupt.recv() => {}
                    _ = terminate.recv() => {}
                }
            });
            sender.send(()).unwrap_or_default();
            std::thread::sleep(IN_ALL);
            tracing::error!("stopping now, although the database or a directory has not answered");
            if let Some(node) = opened.get() {
                node.recorder().log_what_is_lost();
            }
            std::process::exit(1);
        })?;
        Ok(Self { asked, node })
    }
}
