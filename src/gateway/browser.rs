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
use crate::base::config::Settings;
use crate::base::http::{Authorization, cookies, tls_certificate};
use crate::base::refusal::RefusalCode;

/// A page still works, but in an origin of its own.
const SANDBOX: &str = "sandbox allow-downloads allow-forms allow-modals allow-popups allow-scripts";

/// A browser applies these to the whole origin.
const FOR_THE_ORIGIN: [&str; 7] =
    ["accept-ch", "alt-svc", "clear-site-data", "nel", "report-to", "service-worker-allowed", "use-as-dictionary"];

/// Runs before any policy.
pub(super) fn confine_request(call: &mut Call) -> Result<(), Refusal> {
    if is_refused_link(&call.request, &call.route, call.settings()) {
        let advice = "This client has policies of its own, so a call from a browser, or with cookies or other \
                      credentials that a browser adds, must have its key only in X-API-Key.";
        return Err(Refusal::error(StatusCode::FORBIDDEN, advice).coded(RefusalCode::RequestCrossSite));
    }
    if call.headers.contains_key(header::COOKIE) {
        let suffix = cookie_suffix(&call.route);
        if call.route.api.standing == Standing::Member {
            keep_own_cookies(&mut call.headers, &suffix, is_browser(&call.request));
        } else {
            drop_members_cookies(&mut call.headers, &suffix);
        }
    }
    Ok(())
}

/// Whether a link would give a client's policies what only the visitor can get. It holds for a preflight too.
pub(super) fn is_refused_link(request: &HttpRequest, route: &Route, settings: &Settings) -> bool {
    is_clients_link(route, settings) && has_ambient_credentials(request, route, settings)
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
    // Whatever the type: the headers of a 304 replace those of the page that the browser has kept.
    sent.append(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(SANDBOX));
    if is_browser(request) {
        sent.remove(header::STRICT_TRANSPORT_SECURITY);
        replace_challenges(sent, &route.api.name);
        confine_cookies(sent, &cookie_suffix(route), cookie_scope(request, route, settings));
    }
}

/// Whether a link could have chosen policies that can read or change the call.
fn is_clients_link(route: &Route, settings: &Settings) -> bool {
    let mut acting = route.client_steps().iter().filter(|step| !step.conduct.only_refuses);
    route.keyed.as_ref().is_some_and(|keyed| keyed.is_in_query)
        && acting.any(|step| step.author.as_deref().is_some_and(|author| !settings.manager.trusts(author)))
}

/// What a browser shows without the page's knowing it.
///
/// That includes its place in the network, by which a policy, the backend or a firewall may admit it. An organization
/// learns nothing by that from its own confined API.
fn has_ambient_credentials(request: &HttpRequest, route: &Route, settings: &Settings) -> bool {
    let sent = request.headers();
    let has_login = sent.contains_key(header::AUTHORIZATION)
        && !matches!(Authorization::of(sent), Ok(Some(Authorization::Token(_))));
    let is_own_api = route.api.standing == Standing::Member
        && route.client_steps().iter().all(|step| step.author.as_deref() == route.api.organization());
    sent.contains_key(header::COOKIE)
        || has_login
        || tls_certificate(request, settings).is_some()
        || is_browser(request) && !is_own_api
}

/// A page on another origin can change the last of these, but only in a request that has the second.
fn is_browser(request: &HttpRequest) -> bool {
    let sent = request.headers();
    sent.contains_key("sec-fetch-site")
        || sent.contains_key(header::ORIGIN)
        || sent.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
}

/// A browser keeps the cookies of a member's API under names that end with this. No id holds a `~`.
fn cookie_suffix(route: &Route) -> String {
    format!("~{}", route.api.name.split('/').next().unwrap_or_default())
}

/// The request's path as far as it names the organization.
fn cookie_scope<'r>(request: &'r HttpRequest, route: &Route, settings: &Settings) -> &'r str {
    let base = request.uri().path().get(..route.base).unwrap_or_default();
    let [with_version, _] = route.bases(&settings.gateway.prefix);
    let levels_below = if base == with_version { 2 } else { 1 };
    base.rsplitn(levels_below + 1, '/').last().unwrap_or(base)
}

/// An API that is not confined may lie under the same path as one that is.
fn drop_members_cookies(sent: &mut HeaderMap, suffix: &str) {
    let is_members = |cookie: &[u8]| split_name(cookie).0.ends_with(suffix.as_bytes());
    if cookies::all(sent).any(is_members) {
        cookies::retain(sent, |cookie| !is_members(cookie));
    }
}

/// Gives the organization's cookies their names back. A browser's other cookies are not meant for it.
fn keep_own_cookies(sent: &mut HeaderMap, suffix: &str, is_browser: bool) {
    let restore = |cookie: &[u8]| {
        let (name, rest) = split_name(cookie);
        match name.strip_suffix(suffix.as_bytes()) {
            Some([b'~', name @ ..]) if is_for_the_host(name) => Some([name, rest].concat()),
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

fn confine_cookies(sent: &mut HeaderMap, suffix: &str, scope: &str) {
    for cookie in sent.remove(header::SET_COOKIE) {
        if let Some(confined) = confined_cookie(cookie.as_bytes(), suffix, scope) {
            sent.append(header::SET_COOKIE, confined);
        }
    }
}

/// Under the organization's name and path, and for this host alone.
fn confined_cookie(cookie: &[u8], suffix: &str, scope: &str) -> Option<HeaderValue> {
    let mut parts = cookie.split(|byte| *byte == b';');
    let (name, value) = split_name(parts.next()?);
    // A browser may read an unusual name otherwise, and so lose the suffix.
    if name.is_empty() || !name.iter().all(|byte| byte.is_ascii_graphic() && !b",[".contains(byte)) {
        return None;
    }
    let mark = if is_for_the_host(name) { "~" } else { "" };
    let mut confined = [mark.as_bytes(), name, suffix.as_bytes(), value].concat();
    // With no Path, a cookie is for the request's directory, which is within the scope.
    for attribute in parts {
        let (name, value) = split_name(attribute);
        if name.eq_ignore_ascii_case(b"path") && !is_within(value, scope) {
            confined.extend(format!("; Path={scope}").bytes());
        } else if !name.eq_ignore_ascii_case(b"domain") {
            confined.push(b';');
            confined.extend(attribute);
        }
    }
    HeaderValue::from_bytes(&confined).ok()
}

/// A browser takes a cookie of such a name only with `Path=/`.
fn is_for_the_host(name: &[u8]) -> bool {
    name.get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"__Host-"))
}

/// `path` begins with its `=`.
fn is_within(path: &[u8], scope: &str) -> bool {
    let below = path.strip_prefix(b"=").and_then(|path| path.strip_prefix(scope.as_bytes())).unwrap_or_default();
    let may_climb = below.contains(&b'%') || below.windows(2).any(|pair| pair == b"..");
    below.starts_with(b"/") && below.iter().all(u8::is_ascii_graphic) && !may_climb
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
