//! `timeout-policy`: sets how long the backend may take.

use std::time::Duration;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::gateway::backend::milliseconds;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::lenient_option;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    /// In milliseconds.
    #[serde(default, deserialize_with = "lenient_option")]
    timeout_connect: Option<u64>,
    /// For how many milliseconds nothing may move.
    #[serde(default, deserialize_with = "lenient_option")]
    timeout_read: Option<u64>,
}

struct Timeout {
    connect: Option<Duration>,
    read: Option<Duration>,
}

impl Configuration for Config {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        let read = |field, given: Option<u64>| {
            given.map(milliseconds).transpose().map_err(|problem| format!("{field}: {problem}"))
        };
        Ok(Timeout {
            connect: read("timeoutConnect", self.timeout_connect)?,
            read: read("timeoutRead", self.timeout_read)?,
        })
    }
}

impl Policy for Timeout {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        call.timeouts.connect = self.connect.unwrap_or(call.timeouts.connect);
        call.timeouts.read = self.read.unwrap_or(call.timeouts.read);
        Ok(())
    }
}
