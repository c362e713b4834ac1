//! The policies that decide by path, method, address, time or header.

use super::*;

const DISGUISES: [&str; 8] =
    ["/admin/x", "//admin/x", "/./admin/x", "/admin;v=1/x", "/%61dmin/x", "/admin%2Fx", "/admin%5Cx", "/admin/%0A"];

#[test]
fn no_spelling_of_a_path_gets_round_a_rule() {
    let gate = Gate::new("");
    let (pattern, alice) = ("/admin/.*", [("authorization", &*basic("alice", PASSWORD))]);
    let never = json!({"pathPattern": pattern, "timeStart": "01:00:00", "timeEnd": "01:00:00"});
    let roles = json!({"rules": [{"pathPattern": pattern, "verb": "*", "role": "admin"}], "requestUnmatched": true});
    let listed = json!({"whitelist": [{"regex": pattern}, {"regex": ".*", "methodGet": true}]});
    for (api, status, code) in [
        (gate.with("IgnoredResourcesPolicy", json!({"rules": [{"verb": "GET", "pathPattern": pattern}]})), 404, 10007),
        (
            gate.with(
                "TimeRestrictedAccessPolicy",
                json!({"rules": [never, {"pathPattern": "/", "dayStart": 1, "dayEnd": 7}]}),
            ),
            500,
            10014,
        ),
        (gate.with("url-whitelist-policy", listed), 403, 403),
        (
            gate.chain(&[("BASICAuthenticationPolicy", json!({"realmIdentity": {}})), ("AuthorizationPolicy", roles)]),
            403,
            10009,
        ),
        (
            gate.chain(&[guard(
                json!({"identityState": ["anonymous"], "rules": [{"pathPattern": pattern, "deny": true}]}),
            )]),
            403,
            10009,
        ),
    ] {
        DISGUISES.iter().for_each(|path| _ = api.get(path, &alice).failed(status, code));
        api.send("HEAD", "/admin/x", &alice, "").failed(status, code);
        // The root of the API is its `/`.
        ["", "/", "/administrators/x"].iter().for_each(|path| _ = api.get(path, &alice).passed());
    }
    let no_delete = gate.with("IgnoredResourcesPolicy", json!({"rules": [{"verb": "DELETE", "pathPattern": ".*"}]}));
    no_delete.send("POST", "/", &[("x_http_method_override", "delete")], "").failed(404, 10007);
    let seen = &no_delete.send("POST", "/", &[("x-http-method", "PATCH"), ("x-original-url", "/admin")], "").passed()["headers"];
    assert_eq!(json!([seen["x-http-method"], seen["x-original-url"]]), json!(["PATCH", null]));
    let hidden = gate.with("IgnoredResourcesPolicy", json!({"pathsToIgnore": ["/secret", "/"]}));
    assert_eq!(["/secret/", "", "/secret/x"].map(|path| hidden.get(path, &[]).status), [404, 404, 200]);
    let whole =
        json!({"removePathPrefix": false, "whitelist": [{"regex": "/apiman-gateway/o/\\w+/1/a", "methodPatch": true}]});
    let whole = gate.with("url-whitelist-policy", whole);
    assert_eq!(
        [("PATCH", "/a"), ("GET", "/a"), ("PATCH", "/b")]
            .map(|(method, path)| whole.send(method, path, &[], "").status),
        [200, 403, 403]
    );
}

#[test]
fn roles_are_required_for_any_method_or_action_by_all_rules_or_one() {
    let gate = Gate::new("");
    let (realm, alice) = (("BASICAuthenticationPolicy", json!({"realmIdentity": {}})), basic("alice", PASSWORD));
    let rules = json!([{"pathPattern": "/.*", "verb": "patch", "role": "staff"}, {"pathPattern": "/b", "verb": "*", "role": "admin"}]);
    for (multi_match, expected) in [(json!("all"), [200, 403, 403]), (json!(false), [200, 200, 403])] {
        let api =
            gate.chain(&[realm.clone(), ("AuthorizationPolicy", json!({"rules": rules, "multiMatch": multi_match}))]);
        let calls = [("PATCH", "/a"), ("PATCH", "/b"), ("GET", "/a")];
        assert_eq!(
            calls.map(|(method, path)| api.send(method, path, &[("authorization", &alice)], "").status),
            expected
        );
    }
    gate.with("AuthorizationPolicy", json!({"requestUnmatched": "pass"})).get("/", &[]).failed(500, 10010);

    let actions = json!({"rules": [{"action": "hello", "role": "staff"}, {"action": "reset", "role": "admin"}]});
    let api = gate.chain(&[realm, ("soap-authorization-policy", actions)]);
    let call = |headers: &[(&str, &str)]| api.send("POST", "/", &[headers, &[("authorization", &alice)]].concat(), "");
    call(&[("soapaction", "\"Hello\"")]).passed();
    call(&[("soapaction", "reset")]).failed(403, 10009);
    call(&[("soapaction", "hello"), ("content-type", "application/soap+xml; action=\"reset\"")]).failed(403, 10009);
    call(&[]).failed(500, 13003);
}

#[test]
fn an_address_in_a_header_is_believed_only_from_a_trusted_proxy() {
    let list = json!({"ipList": ["192.0.2.*"], "responseCode": 403, "httpHeader": "X-Forwarded-For"});
    for (gate, is_trusted) in [(Gate::new(""), true), (Gate::of(Home::demo(), ""), false)] {
        let (white, black) =
            (gate.with("IPWhitelistPolicy", list.clone()), gate.with("IPBlacklistPolicy", list.clone()));
        for (header, is_listed) in
            [("192.0.2.7", is_trusted), ("198.51.100.1, 192.0.2.7", is_trusted), ("192.0.2.7, 198.51.100.1", false)]
        {
            let (passes, fails, code) = if is_listed { (&white, &black, 10002) } else { (&black, &white, 10001) };
            passes.get("/", &[("x-forwarded-for", header)]).passed();
            fails.get("/", &[("x-forwarded-for", header)]).failed(403, code);
        }
    }
}

#[test]
fn every_value_of_a_header_must_be_allowed() {
    let gate = Gate::new("");
    let rules = json!([{"headerValueRegex": "bad.*", "allowRequest": false}, {"headerValueRegex": "\\w+", "allowRequest": true}]);
    let host = json!({"headerName": "Host", "allowIfNoRulesMatch": true});
    let api =
        gate.with("header-allow-deny-policy", json!({"entries": [{"headerName": "X-App", "rules": rules}, host]}));
    api.get("/", &[("x-app", "good")]).passed();
    for headers in [&[][..], &[("x-app", "badly")], &[("x-app", "?")], &[("x-app", "good"), ("x_app", "bad")]] {
        api.get("/", headers).failed(403, 403);
    }
}

#[test]
fn a_preflight_needs_no_key_and_a_refusal_can_be_read_by_the_script() {
    let gate = Gate::new("");
    let cors = json!({"allowOrigin": ["https://app.example"], "allowMethods": ["POST"], "allowHeaders": ["X-API-Key"], "allowCredentials": true, "exposeHeaders": ["X-Left"]});
    let limit = json!({"limit": 2, "granularity": "Api", "period": "Year"});
    let chain = [("RateLimitingPolicy", limit), guard(json!({})), ("cors-policy", cors)];
    let api = gate.api(json!({"publicAPI": false, "apiPolicies": policies(&chain)}));
    gate.client("k", &[(&api, &[])]);
    let ours = ("origin", "https://app.example");
    let ask = |origin, method, header| {
        api.send(
            "OPTIONS",
            "/",
            &[origin, ("access-control-request-method", method), ("access-control-request-headers", header)],
            "",
        )
    };
    let allowed = ask(ours, "POST", "x-api-key");
    let names = ["origin", "methods", "headers", "credentials"]
        .map(|name| allowed.header(&format!("access-control-allow-{name}")));
    assert_eq!((allowed.status, names), (200, [ours.1, "POST", "X-API-Key", "true"]));
    for refused in
        [ask(("origin", "https://evil.example"), "POST", ""), ask(ours, "DELETE", ""), ask(ours, "POST", "x-other")]
    {
        refused.failed(400, 400);
    }
    let (token, key) = (saml(&gate.token("alice")), ("x-api-key", "k"));
    let calls = [&[ours][..], &[ours, key], &[ours, key, ("authorization", &token)], &[ours, key]];
    for (reply, status) in calls.map(|headers| api.get("/", headers)).iter().zip([403, 401, 200, 429]) {
        let headers =
            ["access-control-allow-origin", "access-control-expose-headers", "vary"].map(|name| reply.header(name));
        assert_eq!((reply.status, headers), (status, [ours.1, "X-Left", "Origin"]));
    }

    let foreign = [("origin", "https://evil.example"), ("reply-access-control-allow-origin", "*")];
    gate.with("cors-policy", json!({})).get("/", &foreign).failed(400, 400);
    let lenient = gate.with("cors-policy", json!({"errorOnCorsFailure": false})).get("/", &foreign);
    assert_eq!((lenient.status, lenient.header("access-control-allow-origin")), (200, ""));
    gate.with("cors-policy", json!({})).get("/", &[("origin", &gate.server.gateway)]).passed();
}
