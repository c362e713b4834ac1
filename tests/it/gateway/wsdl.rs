//! A guarded service whose description anyone may fetch.

use super::soap::message;
use super::*;

#[test]
fn only_a_request_that_can_be_nothing_but_one_for_the_description_needs_no_token() {
    let gate = Gate::new("[gateway]\nfollow_redirects = true");
    let api = gate.chain(&[guard(json!({"publicWsdl": true, "requiredRoles": ["admin"]}))]);
    for rest in ["?wsdl", "/?WSDL", "/?wsdl=", "/?singleWsdl", "/?wsdl=wsdl0", "/?xsd=1", "/?xsd=types/order-2.xsd"] {
        api.get(rest, &[]).passed();
    }
    assert_eq!(api.send("HEAD", "/?wsdl", &[], "").status, 200);
    for rest in [
        "/",
        "/?",
        "/?xsd",
        "/?wsdl2",
        "/?%77sdl",
        "/?wsdl&method=reset",
        "/?op=reset&wsdl",
        "/?wsdl;op=reset",
        "/?wsdl=1&op=reset",
        "/?wsdl=1%26op",
        "/?xsd=../secret.xsd",
        "/?xsd=%2e%2e/a.xsd",
        "/?xsd=/etc/a.xsd",
        "/?xsd=conf/users.xml",
        "/?xsd=http://localhost/a.xsd",
        "/reset?wsdl",
        "/;reset?wsdl",
        "//?wsdl",
        "/%3Fwsdl",
    ] {
        assert_eq!(api.get(rest, &[]).status, 401, "{rest}");
    }
    let call = message("", "<c:reset/>");
    for (method, headers, body) in [
        ("POST", &[][..], ""),
        ("DELETE", &[], ""),
        ("POST", &[("content-type", "text/xml")], &*call),
        ("POST", &[("x-http-method-override", "GET")], ""),
        ("GET", &[], &call),
        ("GET", &[("content-type", "application/soap+xml; action=reset")], ""),
        ("GET", &[("soapaction", "reset")], ""),
        ("GET", &[("x-http-method-override", "POST")], ""),
        ("GET", &[("connection", "upgrade"), ("upgrade", "h2c")], ""),
    ] {
        assert_eq!(api.send(method, "/?wsdl", headers, body).status, 401, "{method} {headers:?}");
    }
    // It is nobody's request, so a token that has not been checked does not go on with it.
    let forwarding = gate.chain(&[guard(json!({"publicWsdl": "true", "forwardToken": true}))]);
    let seen = &forwarding.with_token("/?wsdl", "a.b.c").passed()["headers"];
    assert_eq!(json!([seen["authorization"], seen["x-palisade-user"]]), json!([null, null]));
    for off in [json!({}), json!({"publicWsdl": "false"})] {
        gate.chain(&[guard(off)]).get("/?wsdl", &[]).failed(401, 12005);
    }
    // The backend's redirect is to a path that needs a token.
    let redirect = [("x-echo-errorcode", "302"), ("reply-location", "/reset")];
    let reply = api.get("/?wsdl", &redirect);
    assert_eq!(json!([reply.status, reply.json()["uri"]]), json!([302, "/"]));
}

#[test]
fn a_description_is_still_held_to_tls_and_to_a_path_that_is_denied() {
    let gate = Gate::new("");
    let rules = json!([
        {"operation": "{urn:calc}add"},
        {"pathPattern": "/services/Internal", "deny": true},
        {"pathPattern": "/services/Pay", "requireTransportSecurity": true},
        {"deny": true},
    ]);
    let api = gate.chain(&[guard(json!({"publicWsdl": "/services/\\w+", "rules": rules}))]);
    for (rest, status) in [
        ("/services/Calc?wsdl", 200),
        ("/services/%43alc?wsdl", 200),
        ("/?wsdl", 403),
        ("/services/Calc/reset?wsdl", 403),
        ("/services/Calc%2Freset?wsdl", 403),
        ("/services/Calc/..;/Internal?wsdl", 400),
        ("/services/Internal?wsdl", 403),
        ("/services/Pay?wsdl", 401),
    ] {
        assert_eq!(api.get(rest, &[]).status, status, "{rest}");
    }
    api.get("/services/Pay?wsdl", &[TLS]).passed();
}
