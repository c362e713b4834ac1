//! Reading a body into memory, within a limit for it and one for all bodies together.

use std::io;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use futures_util::{Stream, StreamExt};

use super::body::BodyError;
use crate::base::config::Limits;

/// Bodies up to this size are not counted, so that large ones cannot keep ordinary requests out.
const SMALL: usize = 64 << 10;

/// The bytes of all large bodies.
static HELD: AtomicUsize = AtomicUsize::new(0);

/// Its bytes count until it is dropped.
struct Counted {
    bytes: Vec<u8>,
    counted: usize,
    total: &'static AtomicUsize,
}

/// Reads up to `message_size`. `what` is what errors call the body.
pub(super) async fn gather(
    chunks: impl Stream<Item = io::Result<Bytes>>,
    what: &str,
    limits: &Limits,
    patience: Duration,
) -> Result<Bytes, BodyError> {
    let refuse = |status, reason| BodyError { status, reason };
    let read = async {
        let mut chunks = pin!(chunks);
        let mut whole = Counted { bytes: Vec::new(), counted: 0, total: &HELD };
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|error| cut_short(&error, what))?;
            if whole.bytes.len() + chunk.len() > limits.message_size.0 {
                return Err(refuse(StatusCode::PAYLOAD_TOO_LARGE, limits.too_large(what)));
            }
            if !whole.add(&chunk, limits.buffered_total.0) {
                let reason = "too many large bodies are being read just now (limits.buffered_total)";
                return Err(refuse(StatusCode::SERVICE_UNAVAILABLE, reason.into()));
            }
        }
        Ok(Bytes::from_owner(whole))
    };
    let late = |_| refuse(StatusCode::REQUEST_TIMEOUT, format!("{what} did not arrive within {patience:?}"));
    tokio::time::timeout(patience, read).await.map_err(late)?
}

pub(super) fn cut_short(error: &io::Error, what: &str) -> BodyError {
    let (status, problem) = match error.kind() {
        io::ErrorKind::TimedOut => (StatusCode::REQUEST_TIMEOUT, "did not arrive in time"),
        _ => (StatusCode::BAD_REQUEST, "was cut short"),
    };
    BodyError { status, reason: format!("{what} {problem}") }
}

impl Counted {
    /// False if that passes the limit. One body alone never does, so that its own limit decides.
    fn add(&mut self, chunk: &[u8], limit: usize) -> bool {
        self.bytes.extend_from_slice(chunk);
        if self.bytes.len() <= SMALL {
            return true;
        }
        let more = self.bytes.len() - self.counted;
        self.counted += more;
        self.total.fetch_add(more, Ordering::Relaxed) + more <= limit.max(self.counted)
    }
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        if self.counted > 0 {
            self.total.fetch_sub(self.counted, Ordering::Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_bodies_share_a_limit_for_as_long_as_they_are_held() {
        static TOTAL: AtomicUsize = AtomicUsize::new(0);
        let read = |size| {
            let mut body = Counted { bytes: Vec::new(), counted: 0, total: &TOTAL };
            body.add(&vec![0; size], 3 * SMALL).then(|| Bytes::from_owner(body))
        };
        let alone = read(4 * SMALL).unwrap();
        assert!(read(SMALL).is_some() && read(SMALL + 1).is_none());
        drop(alone);
        assert!(read(SMALL + 1).and_then(|_first| read(2 * SMALL - 1)).is_some());
    }
}
