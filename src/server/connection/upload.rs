//! The body of a request, which must keep coming at a least rate.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use actix_web::dev::Payload;
use actix_web::error::PayloadError;
use actix_web::web::Bytes;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, Sleep, sleep};

use crate::base::config::Limits;

pub(super) struct Upload(Rc<RefCell<Paced>>);

struct Paced {
    payload: Payload,
    /// None for a WebSocket.
    patience: Option<Duration>,
    bytes_per_second: usize,
    /// How much longer we wait. Waiting uses it up, and bytes earn it back, up to `patience`.
    credit: Duration,
    /// Runs only while we wait for the client, so a slow backend is not held against it.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Upload {
    pub(super) fn new(payload: Payload, limits: &Limits) -> Self {
        let patience = limits.stalled_client.duration();
        let bytes_per_second = limits.slowest_upload.0;
        let paced = Paced { payload, patience: Some(patience), bytes_per_second, credit: patience, timer: None };
        Self(Rc::new(RefCell::new(paced)))
    }

    /// The body for the handler. If the client falls behind, it fails with [`io::ErrorKind::TimedOut`].
    pub(super) fn payload(&self) -> Payload {
        let paced = self.0.clone();
        Payload::Stream { payload: Box::pin(stream::poll_fn(move |cx| paced.borrow_mut().poll_next(cx))) }
    }

    pub(super) fn allow_silence(&self) {
        self.0.borrow_mut().patience = None;
    }
}

impl Paced {
    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, PayloadError>>> {
        let next = self.payload.poll_next_unpin(cx);
        let Some(patience) = self.patience else { return next };
        match &next {
            Poll::Ready(Some(Ok(chunk))) => self.earn(chunk.len(), patience),
            Poll::Ready(_) => {}
            Poll::Pending => {
                let timer = self.timer.get_or_insert_with(|| Box::pin(sleep(self.credit)));
                ready!(timer.as_mut().poll(cx));
                return Poll::Ready(Some(Err(PayloadError::Io(io::ErrorKind::TimedOut.into()))));
            }
        }
        next
    }

    fn earn(&mut self, bytes: usize, patience: Duration) {
        if let Some(timer) = self.timer.take() {
            self.credit = timer.deadline().saturating_duration_since(Instant::now());
        }
        let earned = Duration::from_secs(bytes as u64).checked_div(self.bytes_per_second as u32).unwrap_or(patience);
        self.credit = patience.min(self.credit + earned);
    }
}
