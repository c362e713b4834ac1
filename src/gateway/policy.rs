//! The trait of all policies.

use std::any::Any;

use futures_util::future::LocalBoxFuture;

use super::{Call, Refusal, Response};

/// A step that calls to an API pass. One value serves all calls, on all workers.
#[allow(async_fn_in_trait, reason = "a call stays on its worker's thread, so the futures need not be Send")]
pub trait Policy: Send + Sync + 'static {
    /// Sees the request, and may change what the backend gets. A refusal ends the call.
    async fn on_request(&self, _call: &mut Call) -> Result<(), Refusal> {
        Ok(())
    }

    /// Sees the response before its body has been read. It is not called after a refusal.
    async fn on_response(&self, _call: &mut Call, _response: &mut Response) -> Result<(), Refusal> {
        Ok(())
    }
}

type Outcome<'a> = LocalBoxFuture<'a, Result<(), Refusal>>;

/// [`Policy`] in a form that can be kept in a list.
pub(super) trait AnyPolicy: Any + Send + Sync {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> Outcome<'a>;
    fn on_response<'a>(&'a self, call: &'a mut Call, response: &'a mut Response) -> Outcome<'a>;
}

impl<P: Policy> AnyPolicy for P {
    fn on_request<'a>(&'a self, call: &'a mut Call) -> Outcome<'a> {
        Box::pin(Policy::on_request(self, call))
    }

    fn on_response<'a>(&'a self, call: &'a mut Call, response: &'a mut Response) -> Outcome<'a> {
        Box::pin(Policy::on_response(self, call, response))
    }
}
