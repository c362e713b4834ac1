//! The gateway's own answers, in apiman's formats. They become responses here, and nowhere else.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderName, HeaderValue, SET_COOKIE};
use serde_json::json;

use super::headers;
use crate::base::http::BodyError;
use crate::base::refusal::RefusalCode;
use crate::db;
use crate::guard::SoapAnswer;
use crate::guard::fields::TooComplex;
use crate::xml::Writer;

/// Ends a call. The caller gets it in apiman's format.
pub struct Refusal(Box<Parts>);

struct Parts {
    status: StatusCode,
    message: String,
    /// For the log.
    code: RefusalCode,
    /// The type and code of a policy's failure. None for an error of the gateway or the backend.
    failure: Option<(&'static str, u32)>,
    headers: Vec<(String, String)>,
    /// Takes the place of apiman's body.
    fault: Option<SoapAnswer>,
    /// A policy's own answer, which goes out as it is.
    answer: Option<HttpResponse>,
}

impl Refusal {
    /// A policy does not know who is calling: 401. The caller is told the code and the message.
    pub fn authentication(code: u32, message: &str) -> Self {
        Self::failure("Authentication", StatusCode::UNAUTHORIZED, code, message)
    }

    /// A policy knows who is calling, and says no: 403.
    pub fn authorization(code: u32, message: &str) -> Self {
        Self::failure("Authorization", StatusCode::FORBIDDEN, code, message)
    }

    /// A policy refuses for another reason.
    pub fn other(status: StatusCode, code: u32, message: &str) -> Self {
        Self::failure(if status == StatusCode::NOT_FOUND { "NotFound" } else { "Other" }, status, code, message)
    }

    /// Adds a header. One that HTTP does not allow is left out.
    #[must_use]
    pub fn with_header(mut self, name: &str, value: impl ToString) -> Self {
        self.0.headers.push((name.into(), value.to_string()));
        self
    }

    pub(super) fn error(status: StatusCode, message: &str) -> Self {
        let code = match status {
            StatusCode::INTERNAL_SERVER_ERROR => RefusalCode::GatewayMisconfigured,
            other => RefusalCode::of_status(other),
        };
        let message = message.into();
        Self(Box::new(Parts { status, message, code, failure: None, headers: Vec::new(), fault: None, answer: None }))
    }

    /// With a more exact reason for the log than its status gives. Every policy of ours names one.
    pub(super) fn coded(mut self, code: RefusalCode) -> Self {
        self.0.code = code;
        self
    }

    /// None for a policy's own answer.
    pub(super) fn code(&self) -> Option<RefusalCode> {
        self.0.answer.is_none().then_some(self.0.code)
    }

    pub(super) fn answer(response: HttpResponse) -> Self {
        let mut refusal = Self::error(StatusCode::OK, "");
        refusal.0.answer = Some(response);
        refusal
    }

    pub(super) fn with_status(mut self, status: StatusCode) -> Self {
        self.0.status = status;
        self
    }

    pub(super) fn with_fault(mut self, fault: Option<SoapAnswer>) -> Self {
        self.0.fault = fault;
        self
    }

    /// The cookies of a policy's own answer. They are the only ones that may be Palisade's.
    pub(super) fn take_own_cookies(&mut self) -> Vec<HeaderValue> {
        self.0.answer.iter_mut().flat_map(|answer| answer.headers_mut().remove(SET_COOKIE)).collect()
    }

    pub(super) fn into_response(self, as_xml: bool) -> HttpResponse {
        self.0.into_response(as_xml)
    }

    /// Whether a policy has refused, or else the gateway or the backend has failed. None for a policy's own answer.
    pub(super) fn is_by_policy(&self) -> Option<bool> {
        self.0.answer.is_none().then_some(self.0.failure.is_some())
    }

    pub(super) fn into_message(self) -> String {
        self.0.message
    }

    fn failure(kind: &'static str, status: StatusCode, code: u32, message: &str) -> Self {
        let mut refusal = Self::error(status, message);
        refusal.0.failure = Some((kind, code));
        refusal.coded(RefusalCode::PolicyCustom)
    }
}

impl Parts {
    fn into_response(mut self, as_xml: bool) -> HttpResponse {
        if let Some(answer) = self.answer {
            return answer;
        }
        let (status, content_type, body) = match self.fault.take() {
            Some(fault) => (fault.status, fault.content_type, fault.text),
            None if as_xml => (self.status, "application/xml", self.xml()),
            None => (self.status, "application/json", self.json()),
        };
        let mut response = HttpResponse::build(status).content_type(content_type).body(body);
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
        for (name, value) in &self.headers {
            if let (Ok(name), Ok(value)) = (name.parse::<HeaderName>(), HeaderValue::from_str(value)) {
                response.headers_mut().append(name, value);
            }
        }
        response
    }

    fn json(&self) -> String {
        let status = self.status.as_u16();
        let message = &self.message;
        let headers: serde_json::Map<_, _> =
            self.headers.iter().map(|(name, value)| (name.clone(), json!(value))).collect();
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
                            [("key", name), ("value", value)].iter().for_each(|(tag, text)| w.leaf(tag, &[], text))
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

/// A store has failed: 503. The cause goes to the log.
impl From<db::Error> for Refusal {
    fn from(error: db::Error) -> Self {
        Self::error(StatusCode::SERVICE_UNAVAILABLE, &error.for_caller())
            .with_header("retry-after", 1)
            .coded(error.code())
    }
}

impl From<BodyError> for Refusal {
    fn from(error: BodyError) -> Self {
        Self::error(error.status, &format!("The request cannot be read: {}.", error.reason))
    }
}

impl From<TooComplex> for Refusal {
    fn from(_: TooComplex) -> Self {
        Self::error(StatusCode::BAD_REQUEST, "The request is too complex to be compared with this API's rules.")
    }
}

impl std::fmt::Debug for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Refusal({}: {})", self.0.status, self.0.message)
    }
}
