//! Handing a request's body to a connection, as fast as the backend takes it.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix_web::web::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::Frame;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use crate::base::http::{Body, Chunks};

pub(super) type Outgoing = UnsyncBoxBody<Bytes, io::Error>;

/// A body that can be offered to one backend after another, until one has begun to take it.
pub(super) enum Upload {
    None,
    Whole(Bytes),
    Stream(Option<u64>, Rc<Flow>),
}

pub(super) struct Flow {
    untouched: RefCell<Option<Chunks>>,
    moved_at: Cell<Instant>,
    waits_for_caller: Cell<bool>,
}

impl Upload {
    pub(super) fn new(body: Body) -> Self {
        match body {
            Body::None => Self::None,
            Body::Whole(bytes) => Self::Whole(bytes),
            Body::Stream(length, chunks) => Self::Stream(
                length,
                Rc::new(Flow {
                    untouched: RefCell::new(Some(chunks)),
                    moved_at: Instant::now().into(),
                    waits_for_caller: false.into(),
                }),
            ),
        }
    }

    pub(super) fn can_be_sent(&self) -> bool {
        !matches!(self, Self::Stream(_, flow) if flow.untouched.borrow().is_none())
    }

    pub(super) fn waits_for_caller(&self) -> bool {
        matches!(self, Self::Stream(_, flow) if flow.waits_for_caller.get())
    }

    /// Adds the body, and the one header that frames it.
    pub(super) fn attach(
        &self,
        request: hyper::http::request::Builder,
    ) -> hyper::http::Result<hyper::Request<Outgoing>> {
        match self {
            Self::None => request.body(Outgoing::default()),
            Self::Whole(bytes) => {
                let body = Full::new(bytes.clone()).map_err(|never| match never {}).boxed_unsync();
                request.header("content-length", bytes.len()).body(body)
            }
            Self::Stream(Some(length), flow) => request.header("content-length", *length).body(pump(flow.clone())),
            Self::Stream(None, flow) => request.header("transfer-encoding", "chunked").body(pump(flow.clone())),
        }
    }

    /// Ends when nothing has moved for this long.
    pub(super) async fn stalled(&self, patience: Duration) {
        let began = Instant::now();
        let due = || if let Self::Stream(_, flow) = self { flow.moved_at.get().max(began) } else { began } + patience;
        while Instant::now() < due() {
            sleep_until(due()).await;
        }
    }
}

/// The body goes over a chunk at a time, which gives back-pressure, and only once it is asked for.
fn pump(flow: Rc<Flow>) -> Outgoing {
    let (sender, mut receiver) = mpsc::channel(1);
    let (ask, asked) = oneshot::channel();
    actix_web::rt::spawn(async move {
        if asked.await.is_err() {
            return;
        }
        let Some(mut chunks) = flow.untouched.take() else {
            return drop(sender.send(Err(io::ErrorKind::UnexpectedEof.into())).await);
        };
        loop {
            flow.waits_for_caller.set(true);
            let chunk = tokio::select! { chunk = chunks.next() => chunk, () = sender.closed() => None };
            flow.waits_for_caller.set(false);
            let Some(chunk) = chunk else { return };
            if sender.send(chunk.map(Frame::data)).await.is_ok() {
                flow.moved_at.set(Instant::now());
            }
        }
    });
    let mut ask = Some(ask);
    let chunks = stream::poll_fn(move |context| {
        ask.take().and_then(|ask| ask.send(()).ok());
        receiver.poll_recv(context)
    });
    StreamBody::new(chunks).boxed_unsync()
}
