//! Palisade with one more policy. It has all the usual commands:
//!
//! ```toml
//! [[apis.policies]]
//! policy = "minimum-version"
//! config = { least = 7 }
//! ```

use std::process::ExitCode;

use actix_web::http::StatusCode;
use actix_web::http::header::HeaderName;
use palisade::gateway::{Call, Policy, Refusal, Response};

/// Turns away applications that are too old.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct MinimumVersion {
    least: u32,
}

impl Policy for MinimumVersion {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let version = call.headers().get("x-app-version").and_then(|value| value.to_str().ok()?.parse::<u32>().ok());
        match version {
            Some(version) if version >= self.least => Ok(()),
            _ => Err(Refusal::other(StatusCode::UPGRADE_REQUIRED, 30001, "Please update the application.")),
        }
    }

    async fn on_response(&self, _: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        response.headers_mut().insert(HeaderName::from_static("x-minimum-version"), self.least.into());
        Ok(())
    }
}

fn main() -> Result<ExitCode, palisade::identity::Error> {
    palisade::gateway::register::<MinimumVersion>("minimum-version")?;
    Ok(palisade::run())
}
