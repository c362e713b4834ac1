//! The one way out of the gateway, for a backend's responses and for our own refusals.

use std::sync::Arc;

use actix_web::http::header::{HeaderName, HeaderValue, SET_COOKIE};
use actix_web::http::{ConnectionType, StatusCode};
use actix_web::{HttpRequest, HttpResponse};

use super::policies::Cors;
use super::route::Route;
use super::{Refusal, Response, browser, headers};
use crate::base::config::Settings;
use crate::base::http::cookies;

/// What is known of a call when it ends.
pub(super) struct Exit<'a> {
    pub(super) request: &'a HttpRequest,
    pub(super) settings: &'a Settings,
    /// None if no policy has run.
    pub(super) route: Option<&'a Route>,
    pub(super) speaks_xml: bool,
    /// Without their headers, a script cannot read why it was refused.
    pub(super) cors: Vec<Arc<Cors>>,
    /// From policies, whatever the outcome. Of two with one name, the first counts.
    pub(super) reply_headers: Vec<(HeaderName, HeaderValue)>,
}

impl Exit<'_> {
    pub(super) fn leave(self, outcome: Result<Response, Refusal>) -> HttpResponse {
        let mut own_cookies = Vec::new();
        let mut response = match outcome {
            Ok(response) => self.answer(response),
            Err(mut refusal) => {
                own_cookies = refusal.take_own_cookies();
                self.refuse(refusal)
            }
        };

        let sent = response.headers_mut();
        headers::drop_framing(sent);
        sent.retain(|name, value| name != SET_COOKIE || !cookies::is_own(value.as_bytes()));
        if let Some(route) = self.route {
            browser::confine_response(sent, self.request, route, self.settings);
        }
        for cookie in own_cookies {
            sent.append(SET_COOKIE, cookie);
        }

        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            headers::set(response.headers_mut(), "upgrade", "websocket");
            response.head_mut().set_connection_type(ConnectionType::Upgrade);
        } else if self.request.head().upgrade() {
            // After a request to upgrade, the server reads all that follows as its body.
            response.head_mut().set_connection_type(ConnectionType::Close);
        }
        response
    }

    fn answer(&self, mut response: Response) -> HttpResponse {
        for (name, value) in self.reply_headers.iter().rev() {
            response.headers.insert(name.clone(), value.clone());
        }
        response.into_http()
    }

    fn refuse(&self, refusal: Refusal) -> HttpResponse {
        if let Some(code) = refusal.code() {
            code.log();
        }
        let mut response = refusal.into_response(self.speaks_xml);
        for cors in &self.cors {
            cors.add_headers(self.request, response.headers_mut());
        }
        for (name, value) in &self.reply_headers {
            if !response.headers().contains_key(name) {
                response.headers_mut().insert(name.clone(), value.clone());
            }
        }
        response
    }
}
