//! Keeping an organization from what a stranger's browser holds for the gateway's other APIs.
//!
//! All APIs share an origin. Anyone can send a browser to a member's API, or to any API with a client's key in the
//! link, and the browser adds its cookies and passwords and believes the response.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderMap, HeaderValue};

use super::api::Standing;
use super::route::Route;
use super::{Call, Refusal, headers};
use crate::config::Settings;
use crate::http::{Authorization, cookies, tls_certificate};

/// A page still works, but in an origin of its own.
const SANDBOX: &str = "sandbox allow-downloads allow-forms allow-modals allow-popups allow-scripts";

/// A browser applies these to the whole origin.
const FOR_THE_ORIGIN: [&str; 7] =
    ["accept-ch", "alt-svc", "clear-site-data", "nel", "report-to", "service-worker-allowed", "use-as-dictionary"];

/// Runs before any policy.
pub(super) fn confine_request(call: &mut Call) -> Result<(), Refusal> {
    if is_clients_link(&call.route, call.settings()) && has_ambient_credentials(call) {
        let advice = "This client has policies of its own, so a call with cookies or other credentials that a browser \
                      adds must have its key in X-API-Key.";
        return Err(Refusal::error(StatusCode::FORBIDDEN, advice));
    }
    if let Some(suffix) = cookie_suffix(&call.route).filter(|_| call.headers.contains_key(header::COOKIE)) {
        keep_own_cookies(&mut call.headers, &suffix, is_browser(&call.request));
    }
    Ok(())
}

/// Runs after every policy.
pub(super) fn confine_response(sent: &mut HeaderMap, request: &HttpRequest, route: &Route, settings: &Settings) {
    let is_link = is_clients_link(route, settings);
    if !is_link && route.api.standing != Standing::Member {
        return;
    }
    if is_link {
        sent.remove(header::SET_COOKIE);
        sent.remove(header::ACCESS_CONTROL_ALLOW_CREDENTIALS);
    }
    sent.retain(|name, _| !FOR_THE_ORIGIN.contains(&name.as_str()));
    if !is_json(sent) {
        sent.append(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(SANDBOX));
    }
    if is_browser(request) {
        sent.remove(header::STRICT_TRANSPORT_SECURITY);
        replace_challenges(sent, &route.api.name);
        cookie_suffix(route).iter().for_each(|suffix| rename_cookies(sent, suffix));
    }
}

/// Whether a link could have chosen policies that can read or change the call.
fn is_clients_link(route: &Route, settings: &Settings) -> bool {
    let mut acting = route.client_steps().iter().filter(|step| !step.conduct.only_refuses);
    route.keyed.as_ref().is_some_and(|keyed| keyed.is_in_query)
        && acting.any(|step| step.author.as_deref().is_some_and(|author| !settings.manager.trusts(author)))
}

/// What a browser shows without the page's knowing it. That includes its place in the network.
fn has_ambient_credentials(call: &Call) -> bool {
    let sent = call.request.headers();
    let has_login = sent.contains_key(header::AUTHORIZATION)
        && !matches!(Authorization::of(sent), Ok(Some(Authorization::Token(_))));
    let admits_by_address = || call.route.owners_steps().any(|step| step.conduct.admits_by_address);
    sent.contains_key(header::COOKIE)
        || has_login
        || tls_certificate(&call.request, call.settings()).is_some()
        || is_browser(&call.request) && admits_by_address()
}

/// A page on another origin can change the last of these, but only in a request that has the second.
fn is_browser(request: &HttpRequest) -> bool {
    let sent = request.headers();
    sent.contains_key("sec-fetch-site")
        || sent.contains_key(header::ORIGIN)
        || sent.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
}

/// A browser keeps the cookies of a member's API under names that end with this. No id holds a `~`.
fn cookie_suffix(route: &Route) -> Option<String> {
    let organization = route.api.organization().filter(|_| route.api.standing == Standing::Member)?;
    Some(format!("~{organization}"))
}

/// Gives the organization's cookies their names back. A browser's other cookies are not meant for it.
fn keep_own_cookies(sent: &mut HeaderMap, suffix: &str, is_browser: bool) {
    let restore = |cookie: &[u8]| {
        let (name, rest) = split_name(cookie);
        match name.strip_suffix(suffix.as_bytes()) {
            Some(name) => Some([name, rest].concat()),
            None if is_browser => None,
            None => Some(cookie.to_vec()),
        }
    };
    let kept: Vec<Vec<u8>> = cookies::all(sent).filter_map(restore).collect();
    sent.remove(header::COOKIE);
    if !kept.is_empty() {
        headers::set(sent, "cookie", kept.join(&b"; "[..]));
    }
}

fn rename_cookies(sent: &mut HeaderMap, suffix: &str) {
    for cookie in sent.remove(header::SET_COOKIE) {
        let (name, rest) = split_name(cookie.as_bytes());
        // A browser may read an unusual name otherwise, and so lose the suffix.
        let is_plain = !name.is_empty() && name.iter().all(|byte| byte.is_ascii_graphic() && !b",;[".contains(byte));
        if let Some(renamed) =
            HeaderValue::from_bytes(&[name, suffix.as_bytes(), rest].concat()).ok().filter(|_| is_plain)
        {
            sent.append(header::SET_COOKIE, renamed);
        }
    }
}

/// The name, and the rest from its `=` on.
fn split_name(cookie: &[u8]) -> (&[u8], &[u8]) {
    let (name, rest) = cookie.split_at(cookie.iter().position(|byte| *byte == b'=').unwrap_or(0));
    (name.trim_ascii(), rest)
}

/// A browser answers a challenge by itself, with the password that it has for that realm or with the desktop's login.
fn replace_challenges(sent: &mut HeaderMap, api: &str) {
    let mut asks_for_basic = false;
    for challenge in sent.remove(header::WWW_AUTHENTICATE) {
        let text = String::from_utf8_lossy(challenge.as_bytes()).to_lowercase();
        asks_for_basic |= text.contains("basic");
        if !["basic", "digest", "negotiate", "ntlm"].iter().any(|scheme| text.contains(scheme)) {
            sent.append(header::WWW_AUTHENTICATE, challenge);
        }
    }
    if let Some(challenge) = HeaderValue::from_str(&format!("Basic realm=\"{api}\"")).ok().filter(|_| asks_for_basic) {
        sent.append(header::WWW_AUTHENTICATE, challenge);
    }
}

/// Of a list of types, a browser takes the last.
fn is_json(sent: &HeaderMap) -> bool {
    let is_plain = |value: &HeaderValue| {
        let media_type = value.as_bytes();
        media_type.split(|byte| *byte == b';').next() == Some(b"application/json") && !media_type.contains(&b',')
    };
    sent.contains_key(header::CONTENT_TYPE) && sent.get_all(header::CONTENT_TYPE).all(is_plain)
}
