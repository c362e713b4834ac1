//! What all pages share: the frame, the security headers, and the pages that only lead on or report an error.

use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use askama::Template;

use super::error::PageError;
use super::visit::Visit;
use crate::base::config::{DEFAULT_REALM, Settings};
use crate::base::text::to_base64;
use crate::federation::Realm;
use crate::keys::sha256;
use crate::protocol::saml::Onward;

const POLICY: &str = "default-src 'none'; style-src 'self'; base-uri 'none'; frame-ancestors 'none'";

/// The only script on any page.
const SUBMIT: &str = "document.forms[0].submit()";

/// It has no `form-action`, which browsers would also apply to wherever the application redirects next.
static ONWARD_POLICY: LazyLock<String> =
    LazyLock::new(|| format!("{POLICY}; img-src 'self'; script-src 'sha256-{}'", to_base64(sha256(SUBMIT.as_bytes()))));

/// What the layout needs.
pub(super) struct Frame {
    /// The path below which the realm's routes are.
    pub(super) base: String,
    pub(super) title: String,
    pub(super) has_logo: bool,
    /// Changes with the realm, so that browsers can keep its style and logo.
    pub(super) version: i64,
    pub(super) csrf: String,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage<'a> {
    frame: Frame,
    problem: &'a PageError,
}

#[derive(Template)]
#[template(path = "onward.html")]
struct OnwardPage<'a> {
    frame: Frame,
    heading: &'a str,
    url: &'a str,
    /// None for a plain move.
    fields: Option<&'a [(&'static str, String)]>,
}

impl Frame {
    pub(super) fn new(realm: Option<&Realm>, settings: &Settings) -> Self {
        let public_url = settings.public_url();
        let name = realm.map_or(DEFAULT_REALM, Realm::name);
        let prefix = public_url.match_indices('/').nth(2).and_then(|(at, _)| public_url.get(at..)).unwrap_or_default();
        let appearance = realm.and_then(|realm| realm.partition.appearance.as_ref());
        let title = appearance.and_then(|appearance| appearance.title.as_deref());
        Self {
            base: format!("{prefix}/realms/{name}"),
            title: title.unwrap_or(if name == DEFAULT_REALM { "Palisade" } else { name }).into(),
            has_logo: appearance.is_some_and(|appearance| appearance.logo.is_some()),
            version: realm.map_or(0, |realm| realm.partition.version),
            csrf: String::new(),
        }
    }
}

pub(super) fn render(status: StatusCode, page: &impl Template) -> HttpResponse {
    render_with(status, page, &format!("{POLICY}; img-src 'self'; form-action 'self'"))
}

/// A page that also loads images from these origins.
pub(super) fn render_calling(page: &impl Template, origins: &[String]) -> HttpResponse {
    render_with(StatusCode::OK, page, &format!("{POLICY}; img-src 'self' {}; form-action 'self'", origins.join(" ")))
}

pub(super) fn error(frame: Frame, problem: &PageError) -> HttpResponse {
    render(problem.status, &ErrorPage { frame, problem })
}

/// Sends the browser to another site.
pub(super) fn onward(visit: &Visit, heading: &str, onward: &Onward) -> HttpResponse {
    let (url, fields) = match onward {
        Onward::Post { url, fields } => (url, Some(fields.as_slice())),
        // After one of our own forms, its page's `form-action` would stop a redirect.
        Onward::Redirect(url) if visit.fields.get("csrf").is_some() => (url, None),
        Onward::Redirect(url) => return HttpResponse::Found().insert_header((header::LOCATION, url.as_str())).finish(),
    };
    let frame = Frame::new(Some(&visit.realm), visit.settings());
    render_with(StatusCode::OK, &OnwardPage { frame, heading, url, fields }, &ONWARD_POLICY)
}

pub(super) fn protect(response: &mut HttpResponse) {
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // Not `no-referrer`: that makes the Origin of a posted response null, which some applications refuse.
        (header::REFERRER_POLICY, "origin"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
}

fn render_with(status: StatusCode, page: &impl Template, policy: &str) -> HttpResponse {
    let Ok(html) = page.render() else { return HttpResponse::InternalServerError().finish() };
    let mut response = HttpResponse::build(status);
    response
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, policy))
        .body(html)
}

/// An error's text as a sentence.
pub(super) fn sentence(text: impl ToString) -> String {
    let text = text.to_string();
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}
