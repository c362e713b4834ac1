//! `transformation-policy`: converts bodies between JSON and XML.

use actix_web::http::StatusCode;
use actix_web::http::header::HeaderMap;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::gateway::{Call, Policy, Refusal, Response, headers};
use crate::xml::{self, xml_text};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Transformation {
    client_format: BodyFormat,
    server_format: BodyFormat,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
enum BodyFormat {
    Json,
    Xml,
}

impl Plain for Transformation {}

impl Policy for Transformation {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        if self.client_format == self.server_format {
            return Ok(());
        }
        call.ask_for_plain_response();
        headers::set(&mut call.headers, "accept", self.server_format.media_type());
        let body = call.read_body().await?;
        if !body.is_empty() {
            let refuse = |problem| {
                Refusal::error(StatusCode::BAD_REQUEST, &format!("The request cannot be converted: {problem}."))
            };
            call.set_body(self.client_format.convert(&body, &call.headers, call).map_err(refuse)?);
            headers::set(&mut call.headers, "content-type", self.server_format.media_type());
        }
        Ok(())
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        if self.client_format == self.server_format {
            return Ok(());
        }
        let body = response.read_body(call).await?;
        match self.server_format.convert(&body, &response.headers, call) {
            Ok(converted) => {
                response.set_body(converted);
                headers::set(&mut response.headers, "content-type", self.client_format.media_type());
                Ok(())
            }
            // An error page tells the caller more as it is than a 502 would.
            Err(_) if body.is_empty() || !response.status.is_success() => Ok(()),
            Err(problem) => Err(Response::unusable(&problem)),
        }
    }
}

impl BodyFormat {
    fn media_type(self) -> &'static str {
        if self == Self::Json { "application/json" } else { "application/xml" }
    }

    /// From this format to the other.
    fn convert(self, body: &[u8], headers: &HeaderMap, call: &Call) -> Result<String, String> {
        let text = xml_text(headers, body).map_err(|error| error.to_string())?;
        match self {
            Self::Json => {
                let value =
                    crate::base::input::json(&*text).map_err(|error| format!("it cannot be read as JSON: {error}"))?;
                xml::from_json(&value, call.settings().limits.buffered_body)
            }
            Self::Xml => {
                let root =
                    xml::parse(&text, &call.settings().limits.for_bodies()).map_err(|error| error.to_string())?;
                Ok(xml::to_json(&root).to_string())
            }
        }
    }
}
