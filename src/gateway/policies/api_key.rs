//! `apikey-policy`: gives the backend the caller's API key.

use actix_web::http::header::HeaderValue;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::Header;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct ApiKey {
    /// The header in which the backend gets it.
    request_header: Header,
}

impl Configuration for ApiKey {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        // A client's key also opens other organizations' APIs.
        setup.refers.is_privileged = true;
        Ok(self)
    }
}

impl Policy for ApiKey {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        self.request_header.remove_from(&mut call.headers);
        if let Some(mut key) = call.route.keyed.as_ref().and_then(|keyed| HeaderValue::from_str(&keyed.key).ok()) {
            key.set_sensitive(true);
            call.headers.insert(self.request_header.name.clone(), key);
        }
        Ok(())
    }
}
