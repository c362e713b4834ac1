//! A plain HTTP client that is not the one inside the product.

use base64::Engine;
use ureq::http::{HeaderMap, Request};

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: String,
}

pub(crate) fn send(method: &str, url: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
    let agent = config.output_buffer_size(128 << 10).build().new_agent();
    let request = headers
        .iter()
        .fold(Request::builder().method(method).uri(url), |request, (name, value)| request.header(*name, *value));
    let response = match body.as_ref() {
        [] if !["POST", "PUT", "PATCH"].contains(&method) => agent.run(request.body(()).unwrap()),
        bytes => agent.run(request.body(bytes).unwrap()),
    };
    let (head, mut body) = response.unwrap_or_else(|error| panic!("{method} {url}: {error}")).into_parts();
    Reply { status: head.status.as_u16(), headers: head.headers, body: body.read_to_string().unwrap() }
}

/// The value of an `Authorization` header.
pub(crate) fn basic(user: &str, password: &str) -> String {
    format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(format!("{user}:{password}")))
}

impl Reply {
    /// Empty if it is missing.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}
