//! The gateway's own answers, in apiman's formats. They become responses here, and nowhere else.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde_json::json;

use super::headers;
use crate::db;
use crate::xml::Writer;

pub(super) struct Refusal {
    status: StatusCode,
    message: String,
    /// The type and code of a policy's failure. None for an error of the gateway or the backend.
    failure: Option<(&'static str, u32)>,
    headers: Vec<(&'static str, String)>,
    /// A policy's own answer, which goes out as it is.
    answer: Option<Box<HttpResponse>>,
}

impl Refusal {
    pub(super) fn error(status: StatusCode, message: &str) -> Self {
        Self { status, message: message.into(), failure: None, headers: Vec::new(), answer: None }
    }

    pub(super) fn answer(response: HttpResponse) -> Self {
        Self { answer: Some(response.into()), ..Self::error(StatusCode::OK, "") }
    }

    /// A policy does not know who is calling.
    pub(super) fn authentication(code: u32, message: &str) -> Self {
        Self { failure: Some(("Authentication", code)), ..Self::error(StatusCode::UNAUTHORIZED, message) }
    }

    /// A policy knows who is calling, and says no.
    pub(super) fn authorization(code: u32, message: &str) -> Self {
        Self { failure: Some(("Authorization", code)), ..Self::error(StatusCode::FORBIDDEN, message) }
    }

    /// `name` is in lower case.
    pub(super) fn with_header(mut self, name: &'static str, value: String) -> Self {
        self.headers.push((name, value));
        self
    }

    pub(super) fn into_response(self, as_xml: bool) -> HttpResponse {
        if let Some(answer) = self.answer {
            return *answer;
        }
        let (content_type, body) =
            if as_xml { ("application/xml", self.xml()) } else { ("application/json", self.json()) };
        let mut response = HttpResponse::build(self.status).content_type(content_type).body(body);
        let mut set = |name, value: &str| headers::set(response.headers_mut(), name, value);
        let message = self.message.replace(|c| !(' '..='~').contains(&c), "?");
        match self.failure {
            Some((kind, code)) => {
                set("x-policy-failure-type", kind);
                set("x-policy-failure-code", &code.to_string());
                set("x-policy-failure-message", &message);
            }
            None => set("x-gateway-error", &message),
        }
        self.headers.iter().for_each(|(name, value)| set(name, value));
        response
    }

    fn json(&self) -> String {
        let (status, message) = (self.status.as_u16(), &self.message);
        let headers: serde_json::Map<_, _> =
            self.headers.iter().map(|(name, value)| ((*name).into(), json!(value))).collect();
        let body = match self.failure {
            Some((kind, code)) => {
                json!({"type": kind, "failureCode": code, "responseCode": status, "message": message, "headers": headers})
            }
            None => json!({"responseCode": status, "message": message}),
        };
        body.to_string()
    }

    fn xml(&self) -> String {
        let mut w = Writer::new();
        match self.failure {
            Some((kind, code)) => w.element("policyFailure", &[], |w| {
                w.leaf("failureCode", &[], &code.to_string());
                w.element("headers", &[], |w| {
                    for (name, value) in &self.headers {
                        w.element("entry", &[], |w| {
                            [("key", *name), ("value", value)].iter().for_each(|(tag, text)| w.leaf(tag, &[], text))
                        });
                    }
                });
                w.leaf("message", &[], &self.message);
                w.leaf("responseCode", &[], self.status.as_str());
                w.leaf("type", &[], kind);
            }),
            None => w.element("engineErrorResponse", &[], |w| {
                w.leaf("responseCode", &[], self.status.as_str());
                w.leaf("message", &[], &self.message);
            }),
        }
        w.finish()
    }
}

impl From<db::Error> for Refusal {
    fn from(error: db::Error) -> Self {
        Self::error(StatusCode::SERVICE_UNAVAILABLE, &error.for_caller()).with_header("retry-after", "1".into())
    }
}
