//! A failure is answered no sooner than a fixed time, so that its speed tells nothing.
//!
//! That hides how long an imported hash or a directory took, and how far the decryption of an assertion got.

use std::time::{Duration, Instant};

const SHORTEST_FAILURE: Duration = Duration::from_millis(if cfg!(test) { 0 } else { 250 });

/// Started before a check, and waited for if that fails.
#[derive(Clone, Copy)]
pub(crate) struct FailureFloor {
    started: Instant,
}

impl FailureFloor {
    pub(crate) fn start() -> Self {
        Self { started: Instant::now() }
    }

    pub(crate) async fn wait(self) {
        let remaining = self.remaining();
        if !remaining.is_zero() {
            tokio::time::sleep(remaining).await;
        }
    }

    pub(super) fn block(self) {
        std::thread::sleep(self.remaining());
    }

    fn remaining(self) -> Duration {
        SHORTEST_FAILURE.saturating_sub(self.started.elapsed())
    }
}
