//! What the policies and the backend of an organization can do to a call.

use super::*;
use crate::main_job::keypair::KeyPair;
use crate::support::{another_echo, unix_time};

const BROWSER: (&str, &str) = ("sec-fetch-site", "cross-site");
const FORGED: &str = "forged";

impl Gate {
    /// A public API that a member has published.
    fn of_member(&self, all: &[(&str, Value)]) -> Api {
        self.api(json!({"apiPolicies": policies(all), "endpoint": another_echo(), "managed": true}))
    }

    /// Another organization's client, with the key `k`.
    fn stranger(&self, api: &Api, own: &[(&str, Value)], of_plan: &[(&str, Value)]) {
        self.client_of("other", api, own, of_plan);
    }

    /// What the backend of an API with no policy gets of these headers.
    fn passes_on(&self, names: &[&str]) -> Vec<Value> {
        let sent = Vec::from_iter(names.iter().map(|name| (*name, "sent")));
        let seen = self.chain(&[]).get("/", &sent).passed();
        names.iter().map(|name| seen["headers"][name].clone()).collect()
    }

    fn client_of(&self, organization: &str, api: &Api, own: &[(&str, Value)], of_plan: &[(&str, Value)]) {
        let contract = json!({"apiOrgId": "o", "apiId": api.id, "apiVersion": "1", "clientPolicies": policies(own), "policies": policies(of_plan)});
        let client = json!({"organizationId": organization, "clientId": "c", "version": "1", "apiKey": "k", "managed": true, "contracts": [contract]});
        assert_eq!(self.admin("PUT", "/clients", &client).status, 204);
    }
}

fn adding(name: &str, value: &str, kind: &str, side: &str) -> (&'static str, Value) {
    let add = json!({"headerName": name, "headerValue": value, "valueType": kind, "applyTo": side, "overwrite": true});
    ("simple-header-policy", json!({"addHeaders": [add]}))
}

/// The identity and forwarding headers that the backend got.
fn reserved(reply: &Reply) -> Value {
    let seen = reply.passed();
    let words = ["palisade", "forwarded", "real", "host", "original"];
    let all = seen["headers"].as_object().unwrap().iter();
    let kept = all.filter(|(name, _)| words.iter().any(|word| name.contains(word)));
    json!(std::collections::BTreeMap::from_iter(kept))
}

#[test]
fn no_policy_of_a_member_sets_an_identity_or_forwarding_header() {
    let gate = Gate::new("");
    let pair = KeyPair::new(&gate.home, "member");
    let claims = json!({"iss": "own", "sub": FORGED, "exp": unix_time() + 3600});
    let jwt = format!("Bearer {}", authentication::signed(&pair, &claims, json!({})));
    let login = basic(FORGED, "x");
    let expected = reserved(&gate.of_member(&[]).get("/", &[TLS]));
    let check = |policy: (&str, Value), authorization: &str| {
        let api = gate.of_member(std::slice::from_ref(&policy));
        assert_eq!(reserved(&api.get("/", &[TLS, ("authorization", authorization)])), expected, "{policy:?}");
    };
    for name in ["X-Palisade-User", "x_palisade.roles", "X-Forwarded-For", "Forwarded", "X-Real-IP", "Host"] {
        check(adding(name, FORGED, "String", "Request"), "none");
        check(("unique-header-policy", json!({"headerName": name, "overwriteHeaderValue": true})), "none");
    }
    for name in ["X-Palisade-User", "X-Forwarded-For"] {
        let users = json!({"identities": [{"username": FORGED, "password": "x"}]});
        let basic = json!({"staticIdentity": users, "forwardIdentityHttpHeader": name});
        check(("BASICAuthenticationPolicy", basic), &login);
        let forward = json!([{"header": name, "field": "sub"}]);
        check(("jwt-policy", json!({"signingKeyString": pair.base64(), "forwardAuthInfo": forward})), &jwt);
        let keycloak = json!({"realm": "own", "realmCertificateString": pair.base64(), "forwardAuthInfo": forward});
        check(("keycloak-oauth-policy", keycloak), &jwt);
    }
    let rewrite = json!({"fromRegex": "127.0.0.1", "toReplacement": FORGED, "processRequestHeaders": true});
    check(("URLRewritingPolicy", rewrite), "none");
    let strip = json!([{"stripType": "Key", "pattern": "X-Forwarded-For"}]);
    check(("simple-header-policy", json!({"stripHeaders": strip})), "none");

    let api = gate.of_member(&[]);
    gate.stranger(&api, &[], &[adding("X-Palisade-User", FORGED, "String", "Request")]);
    assert_eq!(reserved(&api.get("/", &[TLS, ("x-api-key", "k")])), expected);
    let operators = gate.chain(&[adding("Host", "inner", "String", "Request")]);
    assert_eq!(operators.get("/", &[]).passed()["headers"]["host"], "inner");
}

#[test]
fn a_members_token_policy_names_a_caller_as_ours_only_on_a_realms_word() {
    let gate = Gate::new("");
    let token = gate.token("alice");
    let identity = |api: Api| {
        let seen = api.with_token("/", &token).passed();
        let names = ["user", "roles", "claimed-user", "claimed-by"];
        json!(names.map(|name| &seen["headers"][format!("x-palisade-{name}")]))
    };
    let overwrite = adding("X-Palisade-Roles", "admin", "String", "Request");
    assert_eq!(identity(gate.of_member(&[guard(json!({})), overwrite])), json!(["alice", "staff", null, null]));
    for own_choice in [json!({"certificates": [gate.home.ok("key cert")]}), json!({"roleKey": "email"})] {
        assert_eq!(identity(gate.of_member(&[guard(own_choice)])), json!([null, null, "alice", "o"]));
    }
}

#[test]
fn a_refusal_sets_none_of_our_cookies_and_frames_itself() {
    let gate = Gate::new("");
    let mirror = |name| ("unique-header-policy", json!({"headerName": name, "responseHeader": true}));
    let mirrors = [mirror("Set-Cookie"), adding("Upgrade", "h2c", "String", "Request"), mirror("Upgrade")];
    for (last, status) in [(None, 200), (Some(guard(json!({}))), 401)] {
        let api = gate.chain(&[&mirrors[..], last.as_slice()].concat());
        let reply = api.get("/", &[("set-cookie", "__Host-palisade-sign-in-default=x; Path=/; Secure")]);
        assert_eq!((reply.status, reply.header("set-cookie"), reply.header("upgrade")), (status, "", ""));
        assert_eq!(api.get("/", &[("set-cookie", "a=b")]).header("set-cookie"), "a=b");
    }
}

#[test]
fn a_link_with_a_clients_key_gives_that_client_nothing_of_the_visitors() {
    // So that the API itself is not confined.
    let gate = Gate::new("[manager]\ninsecure_trusted_organizations = ['o']");
    let api = gate.of_member(&[]);
    let cors = json!({"allowOrigin": ["*"], "allowMethods": ["*"], "allowCredentials": true});
    let page = adding("Content-Type", "text/html", "String", "Response");
    let cookie = adding("Set-Cookie", "session=theirs", "String", "Response");
    gate.stranger(&api, &[("cors-policy", cors), adding("X-Copy", "Cookie", "Header", "Response"), page, cookie], &[]);
    let login = basic("ann", "secret");
    for ambient in [("cookie", "session=secret"), ("authorization", &login), ("authorization", "Negotiate AA==")] {
        let reply = api.get("/?apikey=k", &[ambient]);
        reply.error(403, "X-API-Key");
        assert_eq!(reply.header("x-copy"), "");
    }
    assert_eq!(api.get("/", &[("x-api-key", "k"), ("cookie", "a=own")]).header("x-copy"), "a=own");

    // With no credentials a program may use the link, but its answer would get no further in a browser.
    let reply = api.get("/?apikey=k", &[("authorization", "Bearer own")]);
    assert_eq!((reply.status, reply.header("set-cookie")), (200, ""));
    assert!(reply.header("content-security-policy").starts_with("sandbox"));

    let limit =
        |header| ("QuotaPolicy", json!({"limit": 9, "granularity": "Client", "period": "Year", "headerLimit": header}));
    let oracle = json!({"entries": [{"headerName": "Cookie", "allowIfNoRulesMatch": true}]});
    for (own, status) in
        [(limit("X-Limit"), 200), (limit("X-Frame-Options"), 403), (("header-allow-deny-policy", oracle), 403)]
    {
        gate.stranger(&api, &[own], &[]);
        assert_eq!(api.get("/?apikey=k", &[("cookie", "a=b")]).status, status);
    }
}

#[test]
fn a_clients_cors_policy_opens_to_a_page_nothing_that_the_visitors_address_admits() {
    let gate = Gate::new("");
    let cors = [("cors-policy", json!({"allowOrigin": ["*"], "allowMethods": ["*"], "allowCredentials": true}))];
    let (origin, key) = (("origin", "https://other.example"), ("x-api-key", "k"));
    let preflight =
        |api: &Api| api.send("OPTIONS", "/?apikey=k", &[origin, ("access-control-request-method", "PUT")], "");
    // With no whitelist at the gateway, the backend may still have one.
    for of_api in [&[("IPWhitelistPolicy", json!({"ipList": ["127.0.0.1"]}))][..], &[]] {
        let api = gate.of_member(of_api);
        gate.stranger(&api, &cors, &[]);
        api.get("/?apikey=k", &[origin, key]).error(403, "X-API-Key");
        api.get("/?apikey=another", &[origin, key]).error(403, "X-API-Key");
        api.get("/?apikey=k", &[origin]).error(403, "X-API-Key");
        preflight(&api).error(403, "X-API-Key");
        api.get("/?apikey=k", &[]).passed();
        api.get("/", &[origin, key]).passed();
    }

    assert_eq!(gate.admin("DELETE", "/clients/other/c/1", &Value::Null).status, 204);
    let own = gate.of_member(&[]);
    gate.client_of("o", &own, &cors, &[]);
    own.get("/?apikey=k", &[origin]).passed();
    let answer = preflight(&own);
    let allowed = ["origin", "credentials"].map(|what| answer.header(&format!("access-control-allow-{what}")));
    assert_eq!(allowed, [origin.1, ""]);
}

#[test]
fn a_clients_cache_gives_no_address_the_answer_of_another() {
    let gate = Gate::new("");
    let api = gate.of_member(&[]);
    let resources = json!([{"httpMethod": "GET", "pathPattern": "*", "statusCode": "*"}]);
    for cache in [
        ("CachingPolicy", json!({"ttl": 3600})),
        ("CachingResourcesPolicy", json!({"ttl": 3600, "cachingResourcesSettingsEntries": resources})),
    ] {
        gate.stranger(&api, &[cache], &[]);
        let seen = |address| api.get("/?apikey=k", &[BROWSER, ("x-forwarded-for", address)]).passed();
        let [insider, outsider, again] = ["10.0.0.1", "192.0.2.1", "10.0.0.1"].map(seen);
        assert_eq!(outsider["headers"]["x-forwarded-for"], "192.0.2.1");
        assert_eq!(insider, again);
    }
}

#[test]
fn a_members_cookies_stay_under_its_organizations_path_and_reach_no_other_api() {
    let gate = Gate::new("");
    let api = gate.of_member(&[]);
    let stored = |url: &str, header, cookie| {
        send("GET", url, &[BROWSER, header, ("reply-set-cookie", cookie)], "").header("set-cookie").to_owned()
    };
    for (sent, expected) in [
        ("a=b; Path=/; Domain=example.com; HttpOnly", "a~o=b; Path=/apiman-gateway/o; HttpOnly"),
        ("a=b;\tdOMAIN =example.com;pATH = /", "a~o=b; Path=/apiman-gateway/o"),
        ("a=b; Path=/apiman-gateway/ops", "a~o=b; Path=/apiman-gateway/o"),
        ("a=b; Path=/apiman-gateway/o/../..", "a~o=b; Path=/apiman-gateway/o"),
        ("a=b; Path=/apiman-gateway/o/x; Path=/", "a~o=b; Path=/apiman-gateway/o/x; Path=/apiman-gateway/o"),
        ("__Host-a=b; Secure; Path=/", "~__Host-a~o=b; Secure; Path=/apiman-gateway/o"),
    ] {
        assert_eq!(stored(&api.url, BROWSER, sent), expected);
    }
    gate.stranger(&api, &[], &[]);
    let short = api.url.strip_suffix("/1").unwrap();
    assert_eq!(stored(short, ("x-api-version", "1"), "a=b; Path=/"), "a~o=b; Path=/apiman-gateway/o");
    let versionless = short.replace("apiman-gateway", "gateway");
    assert_eq!(stored(&versionless, ("x-api-key", "k"), "a=b; Path=/"), "a~o=b; Path=/gateway/o");

    let cookies = ("cookie", "a~o=b sid=attacker; ~__Host-c~o=d; pool~1=e");
    let seen = |api: &Api| api.get("/", &[BROWSER, cookies]).passed()["headers"]["cookie"].clone();
    assert_eq!([seen(&api), seen(&gate.chain(&[]))], ["a=b sid=attacker; __Host-c=d", "pool~1=e"]);
}

#[test]
fn only_a_trusted_proxy_tells_the_backend_of_another_address_path_or_method() {
    let names =
        ["true-client-ip", "x-client-ip", "client-ip", "cf-connecting-ip", "x-original-uri", "x-original-method"];
    let direct = Gate::of(Home::demo(), "").passes_on(&names);
    assert_eq!(direct, names.map(|_| Value::Null));

    let gate = Gate::new("");
    assert_eq!(gate.passes_on(&names), names.map(|_| "sent"));
    assert_eq!(gate.passes_on(&["true_client_ip"]), [Value::Null]);
    let forge = [adding("True-Client-IP", FORGED, "String", "Request")];
    let api = gate.of_member(&forge);
    gate.stranger(&api, &forge, &[]);
    let reply = api.get("/", &[("x-api-key", "k"), ("true-client-ip", "sent")]);
    assert_eq!(reply.passed()["headers"]["true-client-ip"], "sent");
}

#[test]
fn a_members_api_shares_no_cookie_password_or_script_with_the_others_in_a_browser() {
    let gate = Gate::new("");
    let api = gate.of_member(&[]);
    let cookies = ("cookie", "wiki=secret; own~o=1; theirs~other=2");
    assert_eq!(api.get("/", &[BROWSER, cookies]).passed()["headers"]["cookie"], "own=1");
    assert_eq!(api.get("/", &[("cookie", "plain=1")]).passed()["headers"]["cookie"], "plain=1");
    let answer =
        |name: &str, value| api.get("/", &[BROWSER, (&format!("reply-{name}"), value)]).header(name).to_owned();
    assert_eq!(answer("set-cookie", "wiki=fixed; Path=/"), "wiki~o=fixed; Path=/apiman-gateway/o");
    assert_eq!([answer("set-cookie", "=wiki=fixed"), answer("set-cookie", "wiki; a=b")], ["", ""]);
    assert_eq!(answer("www-authenticate", "Basic realm=\"Apiman\""), "Basic realm=\"o/api0/1\"");
    assert_eq!(["Negotiate", "Bearer"].map(|scheme| answer("www-authenticate", scheme)), ["", "Bearer"]);
    assert_eq!([answer("clear-site-data", "\"*\""), answer("nel", "{}")], ["", ""]);

    assert_eq!(answer("strict-transport-security", "max-age=0"), "");
    let copying = gate.of_member(&[adding("X-Copy", "Cookie", "Header", "Response")]);
    assert_eq!(copying.get("/", &[BROWSER, cookies]).header("x-copy"), "");

    let is_sandboxed = |api: &Api, media_type| {
        let reply = api.get("/", &[("reply-content-type", media_type)]);
        reply.header("content-security-policy").starts_with("sandbox")
    };
    let types = ["text/html", "image/svg+xml", "application/json;a=b, text/html", "application/json"];
    assert_eq!(types.map(|media_type| is_sandboxed(&api, media_type)), [true; 4]);
    let revalidated = api.get("/", &[("x-echo-errorcode", "304")]);
    assert_eq!((revalidated.status, revalidated.header("content-type")), (304, "application/json"));
    assert!(revalidated.header("content-security-policy").starts_with("sandbox"));
    let operators = gate.chain(&[]);
    assert!(!is_sandboxed(&operators, "text/html"));
    assert_eq!(operators.get("/", &[BROWSER, cookies]).passed()["headers"]["cookie"], "wiki=secret; theirs~other=2");
}

#[test]
fn a_trusted_organizations_api_is_as_free_as_the_operators() {
    let gate = Gate::new("[manager]\ninsecure_trusted_organizations = ['o']");
    gate.chain(&[]);
    let chain = policies(&[adding("X-Forwarded-Prefix", "/shop", "String", "Request")]);
    let api = gate.api(json!({"apiPolicies": chain, "managed": true}));
    let seen = &api.get("/", &[BROWSER, ("cookie", "a=b")]).passed()["headers"];
    assert_eq!([&seen["x-forwarded-prefix"], &seen["cookie"]], ["/shop", "a=b"]);
}
