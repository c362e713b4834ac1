//! Whom the gateway lets in, what it tells the backend about them, and how it refuses.

use std::process::Command;

use serde_json::{Value, json};

use super::soap::{Call, select};
use super::{ECHO, ECHO_PATH, PASSWORD, assert_holds, call_echo, demo, saml};
use crate::support::{Home, Ran, basic, eventually, send};

/// Another API in front of the demo's backend, at `/apiman-gateway/demo/{id}/1.0`.
fn echo_api(id: &str, settings: &str, config: &str) -> String {
    format!(
        "[[apis]]\norganization = 'demo'\nid = '{id}'\nversion = '1.0'\nendpoint = 'palisade:echo'\n{settings}\n\
         [[apis.policies]]\npolicy = 'token-policy'\nconfig = {{ audience = '{ECHO}'{config} }}\n"
    )
}

#[test]
fn refusals_are_in_the_json_format_of_apiman() {
    let (_home, server) = demo();
    let token = |call: Call| call.send(&server).token();
    let changed = token(Call::issue().by("bob", PASSWORD)).replace(">bob<", ">alice<");
    for (authorization, status, kind, code) in [
        (None, 401, "Authentication", 12005),
        (Some(basic("alice", PASSWORD)), 401, "Authentication", 12005),
        (Some("SAML ???".into()), 401, "Authentication", 12007),
        (Some(saml(&changed)), 401, "Authentication", 12008),
        (Some(saml(&token(Call::new("Issue")))), 401, "Authentication", 12009),
        (Some(saml(&token(Call::issue().by("bob", PASSWORD)))), 403, "Authorization", 10009),
    ] {
        let header = authorization.as_deref().map(|value| ("authorization", value));
        let reply = send("GET", &format!("{}{ECHO_PATH}", server.gateway), header.as_slice(), "");
        let body = reply.json();
        assert_eq!((reply.status, reply.header("content-type")), (status, "application/json"));
        assert_eq!(json!([body["type"], body["failureCode"], body["responseCode"]]), json!([kind, code, status]));
        assert_eq!(reply.header("x-policy-failure-type"), kind);
        assert_eq!(reply.header("x-policy-failure-code"), code.to_string());
        assert_eq!(reply.header("x-policy-failure-message"), body["message"]);
        assert_eq!(reply.header("www-authenticate").starts_with("SAML "), status == 401);
    }
}

#[test]
fn an_xml_api_is_refused_in_the_xml_format_of_apiman() {
    let home = Home::demo();
    home.apply(&echo_api("xml", "public = true\ncontent_type = 'xml'", ", requiredRoles = ['staff', 'R&D']"));
    let server = home.serve();
    let url = format!("{}/apiman-gateway/demo/xml/1.0/", server.gateway);
    let fields = "/policyFailure/*[self::failureCode or self::responseCode or self::type]";
    let anonymous = send("GET", &url, &[], "");
    assert_eq!((anonymous.status, anonymous.header("content-type")), (401, "application/xml"));
    assert_eq!(select(&anonymous.body, fields), ["12005", "401", "Authentication"]);
    // Alice has one of the two roles.
    let alice = send("GET", &url, &[("authorization", &saml(&Call::issue().send(&server).token()))], "");
    assert_eq!(select(&alice.body, fields), ["10009", "403", "Authorization"]);
    assert_holds(&select(&alice.body, "/policyFailure/message")[0], "R&D");
}

#[test]
fn a_caller_can_neither_set_nor_remove_the_identity_headers() {
    let (_home, server) = demo();
    let authorization = saml(&Call::issue().send(&server).token());
    let headers = [
        ("authorization", &*authorization),
        ("X-Palisade-User", "forged"),
        ("X-Palisade-Roles", "forged"),
        ("X_Palisade_User", "forged"),
        ("x-palisade_roles", "forged"),
        ("x.palisade.user", "forged"),
        ("x-forwarded-for", "forged"),
        ("x_forwarded_for", "forged"),
        ("x-real-ip", "forged"),
        ("forwarded", "for=forged"),
        ("connection", "x-palisade-user, x-palisade-roles, x-forwarded-for"),
    ];
    let reply = send("GET", &format!("{}{ECHO_PATH}", server.gateway), &headers, "");
    let seen = &reply.json()["headers"];
    let told = [&seen["x-palisade-user"], &seen["x-palisade-roles"], &seen["x-forwarded-for"]];
    assert_eq!(told, ["alice", "staff", "127.0.0.1"]);
    assert!(!reply.body.contains("forged"), "{seen}");
}

#[test]
fn the_backend_gets_the_token_only_with_forward_token() {
    let home = Home::demo();
    home.apply(&echo_api("relay", "public = true", ", forwardToken = true"));
    let server = home.serve();
    let token = Call::issue().send(&server).token();
    let usual = call_echo(&server, &token);
    assert_eq!((usual.status, &usual.json()["headers"]["authorization"]), (200, &Value::Null));
    let url = format!("{}/apiman-gateway/demo/relay/1.0/", server.gateway);
    assert_eq!(
        send("GET", &url, &[("authorization", &saml(&token))], "").json()["headers"]["authorization"],
        saml(&token)
    );
}

#[test]
fn a_running_gateway_follows_an_api_as_it_is_applied_made_public_and_removed() {
    let (home, server) = demo();
    let authorization = saml(&Call::issue().send(&server).token());
    let url = format!("{}/apiman-gateway/demo/new/1.0/", server.gateway);
    let call = || send("GET", &url, &[("authorization", &authorization)], "");
    assert_eq!(call().json(), json!({"responseCode": 404, "message": "API not found."}));
    home.apply(&echo_api("new", "", ""));
    eventually("the API is known", || call().status != 404);
    assert_eq!(call().json(), json!({"responseCode": 403, "message": "API not public."}));
    home.apply(&echo_api("new", "public = true", ""));
    eventually("the API is public", || call().status == 200);
    home.apply("[[apis]]\norganization = 'demo'\nid = 'new'\nversion = '1.0'\nremove = true");
    eventually("the API is gone", || call().status == 404);
}

#[test]
fn a_token_with_hundreds_of_roles_fits_in_the_request_head() {
    let home = Home::demo();
    let roles: Vec<_> = (0..400).map(|number| format!("department-{number}")).chain(["staff".into()]).collect();
    home.apply(&format!("[[users]]\nname = 'alice'\nroles = {}", json!(roles)));
    let server = home.serve();
    let seen = call_echo(&server, &Call::issue().send(&server).token()).json();
    assert_eq!(seen["headers"]["x-palisade-roles"].as_str().unwrap().split(',').count(), roles.len());
}

#[test]
fn the_prefix_may_be_empty() {
    let home = Home::demo();
    home.write("palisade.toml", "[gateway]\nprefix = ''");
    let server = home.serve();
    let token = Call::issue().send(&server).token();
    let reply = send("GET", &format!("{}/demo/echo/1.0/a", server.gateway), &[("authorization", &saml(&token))], "");
    assert_eq!(reply.json()["path"], "/a");
    assert_eq!(call_echo(&server, &token).status, 404);
}

#[test]
fn curl_reaches_the_api_over_https_in_both_versions_of_http() {
    let (home, server) = demo();
    let authorization = format!("Authorization: {}", saml(&Call::issue().send(&server).token()));
    for version in ["--http1.1", "--http2"] {
        let mut curl = Command::new("curl");
        curl.args(["--disable", "--silent", "--show-error", "--noproxy", "*", version, "--header", &authorization]);
        curl.args(["--data", "a=1", "--cacert"]).arg(home.path().join("keys/tls.crt"));
        let printed = Ran::of(curl.arg(format!("{}{ECHO_PATH}", server.gateway_tls)), "").success();
        let seen: Value = serde_json::from_str(&printed).unwrap();
        let found = [&seen["body"], &seen["headers"]["x-palisade-user"], &seen["headers"]["x-forwarded-proto"]];
        assert_eq!(found, ["a=1", "alice", "https"], "{version}");
    }
}
