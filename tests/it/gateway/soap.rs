//! SOAP services behind the token policy.

use std::process::Command;

use super::*;
use crate::main_job::keypair::{KeyPair, Signing};
use crate::main_job::soap::{JWT, SOAP_11, WSSE, select};
use crate::support::{Ran, python_tool};

pub(super) fn message(header: &str, body: &str) -> String {
    format!(
        "<s:Envelope xmlns:s='{SOAP_11}' xmlns:c='urn:calc'><s:Header>{header}</s:Header><s:Body>{body}</s:Body></s:Envelope>"
    )
}

pub(super) fn secured(token: &str) -> String {
    format!("<o:Security xmlns:o='{WSSE}' s:mustUnderstand='1'>{token}</o:Security>")
}

pub(super) fn post(api: &Api, action: &str, message: impl AsRef<[u8]>) -> Reply {
    api.send("POST", "/", &[("content-type", "text/xml"), ("soapaction", action)], message)
}

#[track_caller]
fn assert_fault(reply: &Reply, status: u16, code: &str, reason: &str) {
    assert_eq!((reply.status, &*select(&reply.body, "//faultcode").concat()), (status, code), "{reply:?}");
    assert_holds(&reply.body, reason);
}

fn calculator() -> (&'static str, Value) {
    let rules = json!([
        {"operation": "{urn:calc}add", "unchecked": true},
        {"operation": "{urn:calc}reset", "action": "urn:start-over", "anyRole": ["staff"]},
        {"operation": "{urn:calc}shutdown", "deny": true},
        {"verb": "GET", "unchecked": true, "identityState": ["anonymous"]},
    ]);
    guard(json!({"rules": rules}))
}

#[test]
fn zeep_calls_a_service_whose_operations_need_different_roles() {
    let gate = Gate::new("");
    let mut service = python_tool("python");
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let api =
        gate.api(json!({"endpoint": format!("http://127.0.0.1:{port}"), "apiPolicies": policies(&[calculator()])}));
    let tokens = json!({"alice": gate.token("alice"), "bob": gate.token("bob")});
    let printed =
        Ran::of(service.args(["zeep_service.py", &port.to_string(), &api.url]), &tokens.to_string()).success();
    let expected = json!({
        "alice": ["5 for alice", "done for alice"],
        "bob": ["5 for bob", "wsse:FailedAuthentication: one of these roles is needed: staff"],
    });
    assert_eq!(serde_json::from_str::<Value>(&printed).unwrap(), expected);
}

#[test]
fn the_operation_is_the_bodys_and_nothing_may_suggest_another() {
    let gate = Gate::new("");
    let (api, bob) = (gate.chain(&[calculator()]), secured(&gate.token("bob")));
    let seen = post(&api, "\"http://example.org/Calc/addRequest\"", message(&bob, "<c:add/>")).passed();
    assert_eq!(seen["body"], message("", "<c:add/>"));
    assert_fault(&post(&api, "", message("", "<c:add/>")), 401, "wsse:InvalidSecurity", "a token is needed");
    let forged = message(&bob.replace(">bob<", ">alice<"), "<c:add/>");
    assert_fault(&post(&api, "", forged), 500, "wsse:FailedCheck", "changed after signing");
    let addressed = format!("{bob}<a:Action xmlns:a='http://www.w3.org/2005/08/addressing'>urn:start-over</a:Action>");
    for (action, message, code, reason) in [
        ("urn:start-over", message(&bob, "<c:add/>"), "wst:InvalidRequest", "not that of the operation"),
        ("", message(&addressed, "<c:add/>"), "wst:InvalidRequest", "not that of the operation"),
        ("urn:start-over", message(&bob, "<c:start-over/>"), "wst:InvalidRequest", "not that of the operation"),
        ("urn:shutdown", message(&bob, "<c:shutdownRequest/>"), "wst:InvalidRequest", "not that of the operation"),
        ("urn:start-over", String::new(), "wst:InvalidRequest", ""),
        ("", message(&bob, "<reset/>"), "wst:InvalidRequest", "no operation"),
        ("", message(&bob, "<c:Reset/>"), "wst:InvalidRequest", "no operation"),
        ("", message(&bob, "<c:add/><c:reset/>"), "wsse:FailedAuthentication", "staff"),
        ("", message(&bob, "<c:add/></s:Body><s:Body><c:reset/>"), "wst:InvalidRequest", "Body"),
        ("", message(&bob, "<c:shutdown/>"), "wsse:FailedAuthentication", "nobody may"),
        ("", "{\"reset\": true}".into(), "wst:InvalidRequest", ""),
    ] {
        assert_fault(&post(&api, action, message), 500, code, reason);
    }
    for media_type in
        ["multipart/related; boundary=b", "text/xml; charset=utf-7; x", "application/soap+xml; action=urn:a/reset"]
    {
        api.send("POST", "/", &[("content-type", media_type)], message(&bob, "<c:add/>")).error(400, "Content-Type");
    }
    let utf16 = format!("\u{feff}<?xml version='1.0' encoding='UTF-16'?>{}", message(&bob, "<c:add>é</c:add>"));
    let seen = post(&api, "", Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes))).passed();
    assert_eq!(
        [&seen["body"], &seen["headers"]["content-type"]],
        [&message("", "<c:add>é</c:add>"), "text/xml; charset=utf-8"]
    );
}

#[test]
fn a_rest_clients_jwt_becomes_the_only_token_in_the_message() {
    let home = Home::demo();
    home.ok("party add urn:calc");
    home.ok(&format!("party grant urn:calc bob --allow exchange --from {ECHO}"));
    let gate = Gate::of(home, "");
    let issue =
        json!({"wspAppliesTo": "urn:calc", "into": "soap", "passwords": true, "username": "bob", "password": PASSWORD});
    let (api, service) =
        (gate.chain(&[guard(json!({"issue": issue}))]), gate.chain(&[guard(json!({"audience": "urn:calc"}))]));
    let jwt = format!("Bearer {}", Call::issue().token_type(JWT).send(&gate.server).jwt());
    let login =
        format!("<o:UsernameToken><o:Username>alice</o:Username><o:Password>{PASSWORD}</o:Password></o:UsernameToken>");
    for reply in [
        api.send(
            "POST",
            "/",
            &[("authorization", &jwt), ("content-type", "text/xml")],
            message(&secured("<smuggled/>"), "<c:add/>"),
        ),
        post(&api, "", message(&secured(&login), "<c:add/>")),
    ] {
        let sent = reply.passed()["body"].as_str().unwrap().to_owned();
        assert!(!sent.contains("smuggled") && !sent.contains(PASSWORD));
        assert_eq!(post(&service, "", sent).passed()["headers"]["x-palisade-user"], "alice");
    }
    let aside = secured(&login) + &secured("").replace("s:mustUnderstand", "s:actor");
    assert_fault(&post(&api, "", message(&aside, "<c:add/>")), 500, "wst:InvalidRequest", "another actor");
}

#[test]
fn a_holder_of_key_token_needs_a_signed_body_or_its_tls_certificate() {
    let gate = Gate::of(Home::demo(), "[gateway]\nask_for_certificates = true");
    let (home, api) = (&gate.home, gate.chain(&[guard(json!({}))]));
    let (hers, other, call) =
        (KeyPair::new(home, "hers"), KeyPair::new(home, "other"), Call::issue().key_type("PublicKey"));
    let token = call.post(&gate.server, call.media_type(), hers.signing().message(home, &call)).token();
    let request = Call { headers: "<a:To u:Id='to'>urn:any</a:To>".into(), ..Call::issue().without_password() };
    let deliver = |message: &str| api.send("POST", "/", &[("content-type", request.media_type())], message);
    let signed = hers.signing().holding(&token).message(home, &request);
    assert_eq!(deliver(&signed).passed()["headers"]["x-palisade-user"], "alice");
    let stranger = other.signing();
    for (message, reason) in [
        (signed, "used before"),
        (Call { security: token.clone(), ..request.clone() }.message(), "no proof"),
        (Signing { token: format!("{token}{}", stranger.token), ..stranger }.message(home, &request), "no proof"),
        (
            Signing { parts: &["time", "to"], ..hers.signing().holding(&token) }.message(home, &request),
            "must cover the Body",
        ),
    ] {
        assert_holds(&deliver(&message).failed(500, 12004).body, reason);
    }

    for (pair, status) in [(&hers, "200"), (&other, "401")] {
        let mut curl = Command::new("curl");
        curl.args([
            "--disable",
            "--silent",
            "--noproxy",
            "*",
            "--output",
            "/dev/null",
            "--write-out",
            "%{http_code}",
            "--header",
        ]);
        curl.arg(format!("Authorization: {}", saml(&token)))
            .arg("--cert")
            .arg(&pair.certificate)
            .arg("--key")
            .arg(&pair.key);
        curl.arg("--cacert")
            .arg(home.path().join("keys/tls.crt"))
            .arg(api.url.replace(&gate.server.gateway, &gate.server.gateway_tls));
        assert_eq!(Ran::of(&mut curl, "").success(), status);
    }
}
