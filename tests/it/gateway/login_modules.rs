//! The options of PicketLink's login modules, pasted into a token policy.

use std::io::{Read, Write};
use std::net::TcpListener;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;
use crate::main_job::soap::JWT;

/// What it stands for, with the salt 18273645 and 56 rounds.
const MASKED: (&str, &str) = ("MASK-j0zEeKjP7IBywzHTUBd0MQ==", "testpass");

fn with(mut options: Value, more: Value) -> Value {
    options.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    options
}

/// The request that a guard with these options sends to an STS, which refuses it, when it is called with `headers`.
fn sent_to_sts(gate: &Gate, options: impl Fn(String) -> Value, headers: &[(&str, &str)]) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let api = gate.chain(&[guard(options(format!("http://{}/sts", listener.local_addr().unwrap())))]);
    let (sender, received) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let mut request = Vec::new();
        while !request.ends_with(b"Envelope>") {
            let mut byte = [0];
            stream.read_exact(&mut byte).unwrap();
            request.extend(byte);
        }
        sender.send(String::from_utf8(request).unwrap()).unwrap();
        let fault =
            super::soap::message("", "<s:Fault><faultcode>s:Client</faultcode><faultstring>no</faultstring></s:Fault>");
        write!(stream, "HTTP/1.1 500 No\r\ncontent-length: {}\r\n\r\n{fault}", fault.len()).unwrap();
    });
    api.get("/", headers).failed(401, 12004);
    received.try_recv().unwrap()
}

#[test]
fn a_validating_module_needs_only_the_keys_that_its_trust_store_had() {
    let gate = Gate::new("");
    let token = gate.token("alice");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(token.as_bytes()).unwrap();
    let encoded = [BASE64_STANDARD.encode(&token), BASE64_STANDARD.encode(gzip.finish().unwrap())];
    let module = json!({
        "audience": ECHO, "password-stacking": "useFirstPass", "cache.invalidation": "false",
        "jboss.security.security_domain": "shop", "localValidationSecurityDomain": "java:jaas/signers",
        "tokenEncodingType": "base64", "samlTokenHttpHeader": "Auth", "samlTokenHttpHeaderRegEx": ".*\"(.*)\".*",
        "samlTokenHttpHeaderRegExGroup": "1",
    });
    let file = format!("endpointAddress=[{}]\nusername=bob\npassword={PASSWORD}", gate.sts());
    gate.home.write("sts.properties", file);
    for incomplete in [
        json!({}),
        json!({"certificates": []}),
        json!({"localValidation": "true"}),
        json!({"localValidation": "true", "configFile": "sts.properties"}),
    ] {
        gate.refuses("token-policy", with(module.clone(), incomplete), "In its place give certificates");
    }
    for complete in [
        json!({"localValidation": "true", "configFile": "/sts.properties", "certificates": [gate.home.ok("key cert")]}),
        json!({"configFile": "${jboss.server.config.dir}/sts.properties"}),
    ] {
        let api = gate.with("token-policy", with(module.clone(), complete));
        for text in &encoded {
            let seen = api.get("/", &[("auth", &format!("SAML_assertion=\"{text}\""))]).passed();
            assert_eq!(seen["headers"]["x-palisade-user"], "alice");
        }
    }
    assert_holds(&gate.home.log(), "password-stacking has no effect");
    for (options, cause) in [
        (json!({"configFile": "/etc/sts.properties"}), "no folder"),
        (json!({"configFile": "${jboss.home}/../sts.properties"}), "no folder"),
        (json!({"endpointAddress": gate.sts(), "securityDomainForFactory": "tls"}), "set gateway.ca_file"),
        (json!({"wspAppliesTo": "urn:a"}), "go into the object issue"),
        (json!({"serviceName": "STS"}), "need endpointAddress"),
        (json!({"issue": {"handlerChain": "binary, com.example.Check"}}), "issue.handlerChain"),
        (json!({"issue": {"binary.http.cleanToken": "true"}}), "where the token is"),
        (json!({"issue": {"binary.http.header": "a", "binary.http.encodingType": "b"}}), "issue.endpointAddress"),
        (json!({"issue": {"endpointAddress": gate.sts(), "requestType": "urn:Cancel"}}), "issue.requestType"),
    ] {
        gate.refuses("token-policy", guard(options).1, cause);
    }
}

#[test]
fn a_masked_password_is_read_when_it_is_saved_and_sent_as_picketlinks_client_sends_it() {
    let gate = Gate::new("");
    let login = |sts| json!({"endpointAddress": sts, "username": "admin", "password": MASKED.0, "salt": "18273645", "iterationCount": "56"});
    let token = saml(&gate.token("alice"));
    let caller = [("authorization", token.as_str())];
    assert_holds(&sent_to_sts(&gate, login, &caller), &format!(">{}</o:Password>", MASKED.1));
    let names = json!({"serviceName": "PicketLinkSTS", "portName": "PicketLinkSTSPort", "salt": 18273645});
    let request = sent_to_sts(&gate, |sts| with(login(sts), names.clone()), &caller);
    assert_holds(&request, &basic("admin", MASKED.1));
    assert_holds(&request, "content-type: text/xml");
    let binding = with(names, json!({"soapBinding": "http://www.w3.org/2003/05/soap/bindings/HTTP/"}));
    assert_holds(&sent_to_sts(&gate, |sts| with(login(sts), binding.clone()), &caller), "application/soap+xml");
    for (change, cause) in [
        (json!({"salt": null}), "password: a MASK- password needs a salt"),
        (json!({"iterationCount": 57}), "does not go with this salt"),
        (json!({"iterationCount": "1000000"}), "at most 10000"),
    ] {
        let options = with(login(gate.sts()), change);
        gate.refuses("token-policy", guard(json!({"issue": options})).1, cause);
        gate.refuses("token-policy", guard(options).1, cause);
    }
}

#[test]
fn an_issuing_module_shows_the_callers_token_as_its_handler_would_and_never_its_own_password() {
    let gate = Gate::new("");
    let module = |sts| {
        json!({
            "endpointAddress": sts, "serviceName": "PicketLinkSTS", "portName": "PicketLinkSTSPort", "handlerChain": "binary",
            "username": "bob", "password": PASSWORD, "useOptionsCredentials": "true", "overrideDispatch": "true",
            "inject.callerprincipal": "true", "groupPrincipalName": "Membership", "wspAppliesTo": ECHO,
            "binary.http.header": "X-Part-1, X-Part-2",
        })
    };
    let sent = |more: Value| {
        let headers = [("x-part-1", "Scheme a<"), ("x-part-2", "b")];
        sent_to_sts(&gate, |sts| json!({"issue": with(module(sts), more.clone())}), &headers)
    };
    let plain = sent(json!({}));
    assert_holds(&plain, "#Base64Binary\">Scheme a&lt;b</o:BinarySecurityToken>");
    assert!(!plain.contains(PASSWORD) && !plain.contains("authorization"));
    let labelled = json!({
        "binary.http.cleanToken": "true", "binary.http.encodingType": "urn:raw", "binary.http.valueType": "sso:Ticket",
        "binary.http.valueType.prefix": "sso", "binary.http.valueType.namespace": "urn:sso",
        "requestType": "http://docs.oasis-open.org/ws-sx/ws-trust/200512/Validate",
    });
    let request = sent(labelled.clone());
    assert_holds(&request, r#" xmlns:sso="urn:sso" ValueType="sso:Ticket" EncodingType="urn:raw">a&lt;b<"#);
    assert_holds(&request, "/Validate</t:RequestType>");
    for prefix in ["o", "xmlns", "a b=\"\""] {
        let issue = with(with(module(gate.sts()), labelled.clone()), json!({"binary.http.valueType.prefix": prefix}));
        gate.refuses("token-policy", guard(json!({"issue": issue})).1, "cannot be declared");
    }

    let api = gate.chain(&[guard(json!({"issue": with(module(gate.sts()), json!({"binary.http.valueType": JWT}))}))]);
    let jwt = Call::new("Issue").applies_to("urn:palisade:sts").token_type(JWT).send(&gate.server).jwt();
    let (first, second) = jwt.split_at(100);
    let seen = &api.get("/", &[("x-part-1", first), ("x-part-2", second)]).passed()["headers"];
    assert_eq!(json!([seen["x-palisade-user"], seen["x-part-1"], seen["x-part-2"]]), json!(["alice", null, null]));
    api.get("/", &[("x-part-1", first)]).failed(401, 12004);
    api.get("/", &[("x-part-1", "")]).failed(401, 12005);
}
