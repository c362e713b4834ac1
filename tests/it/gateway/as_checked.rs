//! What the gateway has checked, counted or cached is what the backend serves.

use super::*;
use crate::main_job::backend::Rig;

#[test]
fn no_way_of_naming_the_version_gets_round_the_whitelist() {
    let gate = Gate::new("");
    let all = json!({"regex": ".*", "methodGet": true});
    for whitelist in [
        json!([{"regex": "/apiman-gateway/o/\\w+/1/admin.*"}, all]),
        json!([{"regex": "^/gateway/o/\\w+/admin.*"}, all]),
        json!([{"regex": "(?!/apiman-gateway/o/\\w+/1/admin).*", "methodGet": true}]),
        json!([{"regex": "/gateway/o/\\w+/open", "methodGet": true}]),
    ] {
        let api = gate.with("url-whitelist-policy", json!({"removePathPrefix": false, "whitelist": whitelist}));
        gate.client("k", &[(&api, &[])]);
        let short = api.url.strip_suffix("/1").unwrap();
        for (base, header) in [
            (&*api.url, ("accept", "*/*")),
            (short, ("x-api-version", "1")),
            (short, ("accept", "application/apiman.1+json")),
            (&short.replace("apiman-gateway", "gateway"), ("x-api-key", "k")),
        ] {
            let statuses = ["open", "admin"].map(|path| send("GET", &format!("{base}/{path}"), &[header], "").status);
            assert_eq!(statuses, [200, 403], "{whitelist} {header:?}");
        }
    }
}

#[test]
fn the_cache_parts_callers_by_the_headers_that_policies_add() {
    let gate = Gate::new("");
    let cache = ("CachingPolicy", json!({"ttl": 3600}));
    for (from, to) in [("X-Forwarded-For", "X-Client"), ("Referer", "X-Tenant"), ("Referer", "X-Request-Id")] {
        let copy = json!({"headerName": to, "headerValue": from, "valueType": "Header", "applyTo": "Request"});
        let api = gate.chain(&[cache.clone(), ("simple-header-policy", json!({"addHeaders": [copy]}))]);
        let seen = |value| api.get("/", &[(from, value)]).passed();
        let [first, second, again] = ["192.0.2.1", "192.0.2.2", "192.0.2.1"].map(seen);
        assert_eq!(second["headers"][to.to_lowercase()], "192.0.2.2");
        assert_eq!(first, again);
    }
    let api = gate.chain(&[cache, ("unique-header-policy", json!({"headerName": "X-Id"}))]);
    assert_eq!(api.get("/", &[]).passed(), api.get("/", &[]).passed());
    let varying = || api.get("/", &[("reply-vary", "X-Id")]).passed();
    assert_ne!(varying(), varying());
}

#[test]
fn a_connection_that_ntlm_or_negotiate_has_authenticated_is_lent_to_nobody() {
    let rig = Rig::new(Home::new());
    for scheme in ["NTLM", "negotiate"] {
        let mut caller = rig.call("GET", "/", &format!("Authorization: {scheme} first\r\n"));
        let (mut backend, _) = rig.accept();
        backend.send(&format!("HTTP/1.1 401 -\r\nWWW-Authenticate: {scheme} challenge\r\nContent-Length: 0\r\n\r\n"));
        assert_eq!(caller.head().status(), "401");

        // The workers take connections in turn, so one of these is on the same.
        for headers in ["", "", "Authorization: NTLM other\r\n", "Authorization: NTLM other\r\n"] {
            let mut other = rig.call("GET", "/", headers);
            rig.accept().0.respond("204 -", "");
            assert_eq!(other.head().status(), "204");
        }

        caller.request("GET", "/", &format!("Authorization: {scheme} last\r\n"));
        assert_eq!(backend.head().all("authorization"), [format!("{scheme} last")]);
        backend.send("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok");
        assert_eq!(caller.head().status(), "200");
        assert_eq!(caller.take(2), "ok");
        // Even the caller's own connection may be a proxy's, with another person's request next.
        caller.request("GET", "/", "");
        assert_eq!(backend.rest(), "");
        rig.accept().0.respond("204 -", "");
    }
}

#[test]
fn a_redirect_is_not_followed_past_a_rule_or_out_of_the_api() {
    let gate = Gate::new("[gateway]\nfollow_redirects = true");
    let hidden = gate.with("IgnoredResourcesPolicy", json!({"pathsToIgnore": ["/admin"]}));
    assert_eq!(hidden.get("/?redirectTo=admin", &[]).status, 302);
    let below = gate.api(json!({"endpoint": format!("{}/base", echo())}));
    let statuses =
        ["base/x", "basement", "base/..%2Fadmin"].map(|to| below.get(&format!("/?redirectTo={to}"), &[]).status);
    assert_eq!(statuses, [200, 302, 302]);
}

#[test]
fn trace_does_not_show_a_caller_the_backends_password() {
    let gate = Gate::new("");
    let login = json!({"authorization.type": "basic", "basic-auth.username": "u", "basic-auth.password": "secret"});
    gate.api(json!({"endpointProperties": login})).send("TRACE", "/", &[], "").error(405, "TRACE");
    gate.chain(&[]).send("TRACE", "/", &[], "").passed();
}

#[test]
fn a_limit_counts_the_user_that_the_backend_sees() {
    let gate = Gate::new("");
    let limit = json!({"limit": 9, "granularity": "User", "userHeader": "X-User", "period": "Year"});
    let api = gate.with("QuotaPolicy", limit);
    api.get("/", &[("x-user", "ann")]).passed();
    for second in ["x-user", "x_user"] {
        api.get("/", &[("x-user", "new"), (second, "ann")]).error(400, "one value");
    }
}

#[test]
fn a_body_is_parsed_as_the_clients_policies_leave_it() {
    let gate = Gate::new("");
    let api = gate.api(json!({"parsePayload": true}));
    let add = json!({"headerName": "Content-Type", "headerValue": "application/json", "applyTo": "Request", "overwrite": true});
    let own = policies(&[("simple-header-policy", json!({"addHeaders": [add]}))]);
    let contract = json!({"apiOrgId": "o", "apiId": api.id, "apiVersion": "1", "clientPolicies": own});
    let client =
        json!({"organizationId": "o", "clientId": "c", "version": "1", "apiKey": "k", "contracts": [contract]});
    assert_eq!(gate.admin("PUT", "/clients", &client).status, 204);
    api.send("POST", "/", &[("x-api-key", "k"), ("content-type", "text/plain")], "{").error(400, "Failed to parse");
}
