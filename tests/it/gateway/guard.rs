//! The token policy: where it finds a token, how it validates it, its rules, and trading.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;
use crate::main_job::keypair::{KeyPair, openssl};
use crate::main_job::soap::JWT;
use crate::support::eventually;

fn user_of(reply: &Reply) -> String {
    reply.passed()["headers"]["x-palisade-user"].as_str().unwrap_or_default().into()
}

#[test]
fn a_token_is_found_in_each_place_and_encoding_and_does_not_go_on() {
    let gate = Gate::new("");
    let token = gate.token("alice");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(token.as_bytes()).unwrap();
    let (plain, zipped) = (BASE64_STANDARD.encode(&token), BASE64_STANDARD.encode(gzip.finish().unwrap()));
    let places = json!({"samlTokenHttpHeader": "X-One, X-Two", "samlTokenHttpHeaderRegEx": "token=\\[(.*)\\]", "samlTokenHttpHeaderRegExGroup": "1", "cookie": "t"});
    let api = gate.chain(&[guard(places)]);
    for (name, value) in [
        ("x-one", format!("token=[{token}]")),
        ("x-two", format!("token=[{zipped}]")),
        ("authorization", basic("anyone", &plain)),
        ("cookie", format!("a=1; t={}", plain.replace('+', "%2B").replace('=', "%3D"))),
    ] {
        let reply = api.get("/", &[(name, &value)]);
        assert_eq!(user_of(&reply), "alice");
        assert_eq!(reply.json()["headers"][name], if name == "cookie" { json!("a=1") } else { Value::Null });
    }
    let forwarding = gate.chain(&[guard(json!({"samlTokenHttpHeader": "X-One", "cookie": "t", "forwardToken": true}))]);
    let reply = forwarding.get(
        "/",
        &[("x-one", &plain), ("x_one", "forged"), ("authorization", "Bearer\tforged"), ("cookie", "t=forged")],
    );
    assert!(reply.passed()["headers"]["x-one"] == plain && !reply.body.contains("forged"));
    api.get("/", &[("x-one", &plain)]).failed(401, 12005);
    api.get("/", &[("cookie", &format!("t={plain}; t={plain}"))]).failed(401, 12007);
    let only_gzip = gate.chain(&[guard(json!({"tokenEncodingType": "gzip"}))]);
    only_gzip.get("/", &[("authorization", &format!("SAML {zipped}"))]).passed();
    only_gzip.with_token("/", &token).failed(401, 12007);
}

#[test]
fn another_issuers_token_is_validated_by_its_key_its_authority_or_its_sts() {
    let (gate, home) = (Gate::new(""), Home::demo());
    KeyPair::new(&home, "ca");
    openssl(
        &home,
        "req -x509 -nodes -newkey rsa:2048 -keyout sts.key -out sts.crt -subj /CN=sts -days 99 -CA ca.crt -CAkey ca.key",
    );
    home.ok("key import sts.key --cert sts.crt --after 2s");
    let issuer = Gate::of(home, "");
    let pem = |name: &str| std::fs::read_to_string(issuer.home.path().join(name)).unwrap();
    eventually("the imported key signs", || issuer.home.ok("key cert") == pem("sts.crt"));
    gate.home.write("sts.properties", format!("endpointAddress={}\nusername=bob\npassword={PASSWORD}", issuer.sts()));
    let remote = |seconds| json!({"endpointAddress": issuer.sts(), "username": "bob", "password": PASSWORD, "cacheSeconds": seconds});
    let ways = [
        json!({"certificates": [pem("sts.crt")]}),
        json!({"trustStore": pem("ca.crt"), "signer": "sts"}),
        json!({"configFile": "sts.properties", "cache.invalidation": "true"}),
        remote(3600),
        remote(0),
    ];
    let (apis, token) = (ways.map(|way| gate.chain(&[guard(way)])), issuer.token("alice"));
    for api in &apis {
        assert_eq!(api.with_token("/", &token).passed()["headers"]["x-palisade-roles"], "staff");
        for bad in
            [token.replace(">staff<", ">admin<"), gate.token("alice"), Call::new("Issue").send(&issuer.server).token()]
        {
            assert_eq!(api.with_token("/", &bad).status, 401);
        }
    }
    gate.chain(&[guard(json!({"trustStore": pem("ca.crt"), "signer": "other"}))])
        .with_token("/", &token)
        .failed(401, 12008);
    gate.chain(&[guard(json!({"certificates": [pem("sts.crt")], "issuer": "urn:other"}))])
        .with_token("/", &token)
        .failed(401, 12009);
    let (start, end) = token.split_at(token.rfind("</").unwrap());
    let wrapped = format!("{start}<Advice>{}</Advice>{end}", issuer.token("bob"));
    assert_holds(&apis[4].with_token("/", &wrapped).body, "one signature over all of it");
    Call::about("Cancel", &token).send(&issuer.server).cancelled();
    assert_eq!(apis.each_ref().map(|api| api.with_token("/", &token).status)[3..], [200, 401]);

    // Bob's token has no roles, and the account of that name here has one.
    gate.home.apply("[[users]]\nname = 'bob'\nroles = ['local']");
    let looked_up = gate.chain(&[guard(
        json!({"certificates": [pem("sts.crt")], "rolesFromRealm": true, "requireTransportSecurity": true}),
    )]);
    let token = issuer.token("bob");
    let over_tls = |token: &str| looked_up.get("/", &[TLS, ("authorization", &saml(token))]);
    assert_eq!(over_tls(&token).passed()["headers"]["x-palisade-roles"], "local");
    looked_up.with_token("/", &token).failed(401, 12003);
    over_tls(&format!(" {token}")).failed(401, 12004);
    let email = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress";
    let by_key = gate.chain(&[guard(json!({"roleKey": format!("none, {email}")}))]);
    assert_eq!(
        by_key.with_token("/", &gate.token("alice")).passed()["headers"]["x-palisade-roles"],
        "alice@example.com"
    );
}

#[test]
fn a_routes_rule_overrides_its_scopes() {
    let home = Home::demo();
    home.ok(&format!("realm set default --guest-party {ECHO} --guest-claim country=DE,FR"));
    home.ok("role set staff --permission refund");
    home.apply(
        "[[permissions]]\nassignee = 'user:bob'\nresource = { type = 'Shop', id = 'de' }\noperations = ['READ']",
    );
    let gate = Gate::of(home, "trusted_proxies = ['127.0.0.1']");
    let rules = json!([
        {"pathPattern": "/open/.*", "unchecked": true, "identityState": ["anonymous", "guest", "registered"], "rules": [
            {"verb": "POST", "identityState": ["registered"]},
            {"pathPattern": "/open/shop/.*", "claims": [{"claim": "country", "path": "/open/shop/(\\w+)"}]},
            {"pathPattern": "/open/query", "claims": [{"claim": "country", "query": "c"}]},
        ]},
        {"pathPattern": "/either", "anyRole": ["clerk", "staff"]},
        {"pathPattern": "/refund", "unchecked": true, "permissions": [{"operation": "refund"}]},
        {"pathPattern": "/report", "unchecked": true, "permissions": [{"operation": "READ", "type": "Shop", "id": "de"}]},
        {"pathPattern": "/pay", "requireTransportSecurity": true},
    ]);
    let api = gate.chain(&[guard(json!({"requiredRoles": ["staff"], "rules": rules}))]);
    let form = format!("grant_type=urn:palisade:grant-type:guest&audience={ECHO}&claim.country=FR");
    let url = format!("{}/realms/default/oauth/token", gate.server.http);
    let guest = send("POST", &url, &[("content-type", "application/x-www-form-urlencoded")], form).json();
    let callers = [
        None,
        Some(format!("Bearer {}", guest["access_token"].as_str().unwrap())),
        Some(saml(&gate.token("bob"))),
        Some(saml(&gate.token("alice"))),
    ];
    for (method, path, expected) in [
        ("GET", "/other", [401, 403, 403, 200]),
        ("GET", "/open/x", [200, 200, 200, 200]),
        ("POST", "/open/x", [401, 403, 200, 200]),
        ("GET", "/open/shop/FR", [401, 200, 403, 403]),
        ("GET", "/open/shop/DE", [401, 403, 403, 403]),
        ("GET", "/open/query?c=FR", [401, 200, 403, 403]),
        ("GET", "/open/query?c=FR&c=DE", [401, 403, 403, 403]),
        ("GET", "/open/query?C=FR", [401, 403, 403, 403]),
        ("GET", "/open/x?_method=post", [401, 403, 200, 200]),
        ("GET", "/open/query", [401, 403, 403, 403]),
        ("GET", "/either", [401, 403, 403, 200]),
        ("GET", "/refund", [401, 403, 403, 200]),
        ("GET", "/report", [401, 403, 200, 403]),
    ] {
        let status = |caller: &Option<String>| {
            api.send(method, path, caller.as_deref().map(|it| ("authorization", it)).as_slice(), "").status
        };
        assert_eq!(callers.each_ref().map(status), expected, "{method} {path}");
    }
    api.with_token("/open/x", "a.b.c").failed(401, 12007);

    let token = gate.token("alice");
    api.get("/pay", &[TLS, ("authorization", &saml(&token))]).passed();
    api.get("/pay", &[TLS, ("authorization", &saml(&gate.token("bob")))]).failed(403, 10009);
    api.with_token("/pay", &token).failed(401, 12003);
    Call::about("Validate", &token).send(&gate.server).invalid("cancelled");
    api.with_token("/pay", guest["access_token"].as_str().unwrap()).failed(401, 12003);
    api.with_token("/open/x", guest["access_token"].as_str().unwrap()).failed(401, 12004);
}

#[test]
fn a_password_or_a_token_is_traded_for_the_backends_token_in_the_realm_or_at_an_sts() {
    let home = Home::demo();
    home.ok("party add urn:backend");
    home.ok("party add urn:other");
    home.ok(&format!("party grant urn:backend bob --allow exchange --from {ECHO}"));
    let gate = Gate::of(home, "trusted_proxies = ['127.0.0.1']");
    let backend = gate.chain(&[guard(json!({"audience": "urn:backend"}))]);
    let jwt = Call::issue().token_type(JWT).send(&gate.server).jwt();
    for sts in [Value::Null, gate.sts().into()] {
        let issue = |audience| json!({"passwords": true, "audience": audience, "endpointAddress": sts, "username": "bob", "password": PASSWORD});
        let api = gate.chain(&[guard(json!({"requiredRoles": ["staff"], "issue": issue("urn:backend")}))]);
        let sign_in = |user, password| api.get("/", &[("authorization", &basic(user, password))]);
        for reply in [sign_in("alice", PASSWORD), api.with_token("/", &jwt)] {
            let issued = reply.passed()["headers"]["authorization"].as_str().unwrap().to_owned();
            assert!(issued.starts_with("SAML "));
            assert_eq!(user_of(&backend.get("/", &[("authorization", &issued)])), "alice");
        }
        sign_in("alice", "wrong").failed(401, 12004);
        sign_in("bob", PASSWORD).failed(403, 10009);
        assert_eq!(api.get("/", &[]).failed(401, 12005).header("www-authenticate"), "Basic realm=\"default\"");
        let exposed = [
            ("x-forwarded-for", "192.0.2.1"),
            ("x-forwarded-proto", "http"),
            ("authorization", &*basic("alice", PASSWORD)),
        ];
        assert_holds(&api.get("/", &exposed).body, "only over HTTPS");
        gate.chain(&[guard(json!({"issue": issue("urn:other")}))]).with_token("/", &jwt).failed(403, 10009);

        let kind = if sts.is_null() { Value::Null } else { JWT.into() };
        let issue = json!({"format": "jwt", "header": "X-Token", "endpointAddress": sts, "binary.http.cookie": "sso", "binary.http.valueType": kind});
        let api = gate.chain(&[guard(json!({"issue": issue}))]);
        let for_sts = Call::new("Issue").applies_to("urn:palisade:sts").token_type(JWT).send(&gate.server).jwt();
        let seen = &api.get("/", &[("cookie", &format!("sso={for_sts}")), ("x_token", "forged")]).passed()["headers"];
        assert_eq!(json!([seen["cookie"], seen["x_token"]]), json!([null, null]));
        assert_eq!(
            user_of(&gate.chain(&[guard(json!({}))]).with_token("/", seen["x-token"].as_str().unwrap())),
            "alice"
        );
        assert!([401, 403].contains(&api.get("/", &[("cookie", &format!("sso={jwt}"))]).status));
    }
    let alice = [("authorization", &*basic("alice", PASSWORD))];
    gate.chain(&[guard(json!({"issue": {}}))]).get("/", &alice).failed(401, 12005);
    gate.chain(&[guard(json!({"issuer": "urn:partner", "issue": {"passwords": true}}))])
        .get("/", &alice)
        .failed(401, 12009);
    let api = gate.chain(&[guard(json!({"issue": {"passwords": true}}))]);
    let sign_in = || api.get("/", &[("authorization", &basic("alice", PASSWORD))]);
    sign_in().passed();
    gate.home.ok("user disable alice");
    eventually("the account is refused", || sign_in().status == 401);
}

#[test]
fn a_traded_token_is_not_used_again_once_its_party_is_disabled_or_removed() {
    let home = Home::demo();
    home.ok("party add urn:backend");
    let gate = Gate::of(home, "");
    let api = gate.chain(&[guard(json!({"issue": {"passwords": true, "audience": "urn:backend"}}))]);
    let status = || api.get("/", &[("authorization", &basic("alice", PASSWORD))]).status;
    assert_eq!(status(), 200);
    for (event, expected) in [("disable", 403), ("enable", 200), ("remove", 403)] {
        gate.home.ok(&format!("party {event} urn:backend"));
        eventually(event, || status() == expected);
    }
}
