//! A request to the manager, and its reply.

use actix_web::web::Bytes;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::error::{ManagerError, Result};
use crate::guard::read_config;

pub(super) struct ManagerRequest {
    pub(super) method: String,
    /// The segments after `/apiman`, decoded.
    pub(super) path: Vec<String>,
    pub(super) query: String,
    pub(super) media_type: String,
    pub(super) body: Bytes,
}

pub(super) enum Reply {
    /// Null is no content.
    Json(Value),
    Text {
        media_type: &'static str,
        text: String,
        file_name: Option<&'static str>,
    },
}

impl ManagerRequest {
    pub(super) fn segments(&self) -> Vec<&str> {
        self.path.iter().map(String::as_str).collect()
    }

    pub(super) fn body<T: DeserializeOwned>(&self) -> Result<T> {
        let text = crate::base::text::decode(&self.body, None).map_err(ManagerError::invalid)?;
        crate::base::input::check_json_density(text.as_bytes())
            .map_err(|problem| ManagerError::invalid(format!("The body is refused: {problem}.")))?;
        let value = serde_json::from_str::<serde_json::Map<_, _>>(if text.trim().is_empty() { "{}" } else { &text });
        let value = value.map_err(|error| {
            ManagerError::invalid(format!(
                "The body is not a JSON object (line {}, column {}).",
                error.line(),
                error.column()
            ))
        })?;
        read_config(value.into()).map_err(ManagerError::invalid)
    }

    pub(super) fn parameter(&self, name: &str) -> Option<String> {
        crate::base::text::parameter(&self.query, name)
    }

    pub(super) fn is_download(&self) -> bool {
        self.parameter("download").is_some_and(|it| it == "true")
    }

    /// How many to skip, and how many to take.
    pub(super) fn page(&self) -> (i64, i64) {
        let number =
            |name| self.parameter(name).and_then(|text| text.parse::<u32>().ok()).filter(|it| *it > 0).map(i64::from);
        let count = number("count").unwrap_or(20).min(1000);
        ((number("page").unwrap_or(1) - 1) * count, count)
    }
}
