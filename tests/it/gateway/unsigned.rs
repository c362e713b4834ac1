//! What is not signed never reaches a backend as a part of a valid token.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};

use super::soap::{message, post, secured};
use super::*;
use crate::main_job::keypair::{DSIG, KeyPair};
use crate::main_job::soap::{SAML_2, SAML_11, WSSE, select};

const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
const FORGED: &str = "<NameID>admin</NameID>";

/// Copies of a token whose signature is still right.
fn with_unsigned_parts(token: &str) -> Vec<String> {
    let after = |tag: &str, added: &str| {
        assert_holds(token, tag);
        token.replacen(tag, &format!("{tag}{added}"), 1)
    };
    let attribute = "<ds:Attribute Name='Role'><ds:AttributeValue>admin</ds:AttributeValue></ds:Attribute>";
    let (start, end) = token.split_at(token.find('>').unwrap() + 1);
    vec![
        after("<ds:X509Data>", "<ds:NameID>admin</ds:NameID>"),
        after("<ds:X509Data>", attribute),
        after("<ds:X509Data>", &format!("<NameID xmlns='{DSIG}'>admin</NameID>")),
        after("<ds:X509Certificate>", "<ds:NameID>admin</ds:NameID>"),
        after("<ds:KeyInfo>", &format!("<Username xmlns='{WSSE}'>admin</Username>")),
        after("<ds:KeyInfo>", "<ds:KeyName>&lt;NameID>admin&lt;/NameID></ds:KeyName>"),
        after("<ds:KeyInfo>", "admin"),
        after("<ds:KeyInfo>", &format!("<?note {FORGED}?>")),
        after("<ds:KeyInfo", " NotOnOrAfter='2999-01-01T00:00:00Z'"),
        after("<ds:SignatureValue", " Name='Role'"),
        after("<ds:SignedInfo>", &format!("<!--{FORGED}-->")),
        after("</ds:KeyInfo>", "<ds:KeyInfo/>"),
        after("Conditions", " xmlns:NotOnOrAfter='urn:2999'"),
        after("Conditions", " xmlns:n=' NotOnOrAfter=\"2999\"'"),
        after("Subject>", "<!--admin-->"),
        format!("{start}<!--{FORGED}-->{end}"),
        format!("<!--{FORGED}-->{token}"),
        format!("<?xml-stylesheet href='a.xsl'?>{token}"),
        format!("<?xml version='1.0' {FORGED}?>{token}"),
        format!("<?xml version='1.1'?>{token}"),
        format!("<?xml version='1.0' encoding='Shift_JIS'?>{token}"),
        format!("{token}<!--{FORGED}-->"),
    ]
}

fn forwarding(gate: &Gate, mut config: Value) -> Api {
    config["forwardToken"] = true.into();
    gate.chain(&[guard(config)])
}

#[test]
fn a_token_with_unsigned_content_is_refused_however_it_is_validated() {
    let gate = Gate::new("");
    let certificate = select(&gate.token("alice"), "//*[local-name()='X509Certificate']").concat();
    let pem = format!("-----BEGIN CERTIFICATE-----\n{certificate}\n-----END CERTIFICATE-----\n");
    let apis = [
        json!({}),
        json!({"certificates": [pem]}),
        json!({"endpointAddress": gate.sts(), "username": "bob", "password": PASSWORD}),
    ]
    .map(|config| forwarding(&gate, config));
    for format in [SAML_2, SAML_11] {
        let token = Call::issue().token_type(format).send(&gate.server).token();
        let harmless = [
            format!("<?xml version=\"1.0\" encoding=\"UTF-8\" standalone=\"no\"?>\r\n{token}\n"),
            token.replace("<ds:X509Data>", "\n <ds:KeyName>O'Neil</ds:KeyName>\n <ds:X509Data xmlns:unused='urn:u'>"),
            token.replace("<ds:X509Certificate>", "<ds:X509Certificate>-----BEGIN CERTIFICATE-----\n"),
            token.replace("<ds:KeyInfo>", &format!("<ds:KeyInfo xmlns:i='{XSI}' i:type='ds:KeyInfoType'>")),
        ];
        for api in &apis {
            harmless.iter().for_each(|token| drop(api.with_token("/", token).passed()));
            let forgeries = with_unsigned_parts(&token);
            let admitted = Vec::from_iter(forgeries.iter().filter(|forged| api.with_token("/", forged).status != 401));
            assert!(admitted.is_empty(), "{} of {} are admitted: {}", admitted.len(), forgeries.len(), admitted[0]);
        }
        let forged = &with_unsigned_parts(&token)[0];
        Call::about("Validate", forged).send(&gate.server).invalid("'NameID', which is not allowed");
    }
}

#[test]
fn unsigned_content_is_passed_over_only_where_nobody_else_reads_the_token() {
    let gate = Gate::new("");
    let token = gate.token("alice");
    let by_key = json!({"certificates": [gate.home.ok("key cert")]});
    let lenient = [json!({}), by_key.clone()].map(|config| gate.chain(&[guard(config)]));
    let at_sts = json!({"issue": {"endpointAddress": gate.sts(), "username": "bob", "password": PASSWORD}});
    let strict = [forwarding(&gate, json!({})), forwarding(&gate, by_key), gate.chain(&[guard(at_sts)])];
    let introspect = |token: &str| {
        let login = basic("bob", PASSWORD);
        let headers = [("authorization", &*login), ("content-type", "application/x-www-form-urlencoded")];
        let url = format!("{}/realms/default/oauth/introspect", gate.server.http);
        send("POST", &url, &headers, format!("token={}", BASE64_URL_SAFE_NO_PAD.encode(token))).json()["active"].take()
    };
    assert_eq!(introspect(&token), true);
    for odd in [
        format!("<!-- saved today -->{token}"),
        token.replace("<Subject>", "<!-- who --><Subject>"),
        token.replace(">alice<", "><![CDATA[alice]]><"),
        token.replace("<ds:KeyInfo>", "<ds:KeyInfo><ds:RetrievalMethod URI='#key'/>"),
        token.replace("<ds:X509Data>", "<ds:X509Data><ds:NameID>admin</ds:NameID>"),
    ] {
        // First, so that the verified token is in every cache.
        for api in &lenient {
            assert_eq!(api.with_token("/", &odd).passed()["headers"]["x-palisade-user"], "alice");
        }
        for api in &strict {
            api.with_token("/", &odd).failed(401, 12008);
        }
        assert_eq!(introspect(&odd), false);
        let encoded = BASE64_STANDARD.encode(&odd);
        Call::about("Validate", &encoded).send(&gate.server).invalid("signature");
        let converted = Call::about("Validate", &encoded).token_type(SAML_2).send(&gate.server);
        assert_holds(&converted.http.body, "signature");
        assert!(!converted.http.body.contains("RequestedSecurityToken"));
    }
}

#[test]
fn a_batch_does_not_multiply_what_a_small_token_may_grow_to() {
    let gate = Gate::new("[limits]\ncompression = 10");
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    let token = gate.token("alice");
    encoder.write_all(format!("{token}{}", " ".repeat(60_000)).as_bytes()).unwrap();
    let packed = BASE64_STANDARD.encode(encoder.finish().unwrap());
    let single = Call::about("Validate", &packed);
    single.send(&gate.server).valid();

    let text = single.message();
    let start = text[..text.find("RequestSecurityToken").unwrap()].rfind('<').unwrap();
    let end = text.rfind("RequestSecurityToken>").unwrap() + "RequestSecurityToken>".len();
    let request = text[start..end].replace("/Validate<", "/BatchValidate<");
    let trust = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
    let requests = request.replace(&packed, &token) + &request;
    let batch = format!("<RequestSecurityTokenCollection xmlns='{trust}'>{requests}</RequestSecurityTokenCollection>");
    let message = format!("{}{batch}{}", &text[..start], &text[end..]).replace("/RST/Validate", "/RST/BatchValidate");
    let answer = single.post(&gate.server, single.media_type(), message).http.body;
    assert_holds(&answer, "/status/valid<");
    assert_holds(&answer, "compressed more than 10 times (limits.compression)");
}

#[test]
fn nothing_hides_beside_a_compressed_token() {
    let gate = Gate::new("");
    let api = forwarding(&gate, json!({}));
    let token = gate.token("alice");
    let gzip = |name: &str, text: &str| {
        let mut encoder = flate2::GzBuilder::new().filename(name).write(Vec::new(), Default::default());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let call = |bytes: Vec<u8>| api.get("/", &[("authorization", &format!("SAML {}", BASE64_STANDARD.encode(bytes)))]);
    call(gzip("token.xml", &token)).passed();
    call(gzip(FORGED, &token)).failed(401, 12007);
    call([gzip("", &token), gzip("", FORGED)].concat()).failed(401, 12007);
}

#[test]
fn a_holder_of_key_token_shows_no_strangers_key() {
    let home = Home::demo();
    let holder = KeyPair::of(&home, "alice");
    let thief = KeyPair::new(&home, "thief");
    let gate = Gate::of(home, "");
    let token = holder.signing().send(&gate.home, &gate.server, Call::issue().key_type("PublicKey")).token();
    Call::about("Validate", &token).send(&gate.server).valid();
    let offered = format!("<ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate>", thief.base64());
    let forged = token.replacen("<ds:X509Data>", &offered, 1);
    Call::about("Validate", &forged).send(&gate.server).invalid("not made by the key that it names");
}

#[test]
fn a_forwarded_message_has_no_other_token_in_its_header() {
    let gate = Gate::new("");
    let api = forwarding(&gate, json!({}));
    let token = gate.token("alice");
    let security = secured(&token);
    let forged = token.replace(">alice<", ">admin<");
    let with_header_token = |message: &str| {
        api.send("POST", "/", &[("content-type", "text/xml"), ("authorization", &saml(&token))], message)
    };
    let honest = message(&format!("<c:Subject>Order</c:Subject>{security}"), "<c:add><c:Attribute/></c:add>");
    assert_eq!(post(&api, "", &honest).passed()["body"], honest);
    with_header_token(&message(&secured("<o:UsernameToken/>"), "<c:add/>")).passed();
    with_header_token("<!DOCTYPE order><order/>").passed();

    let beside = |header: &str| post(&api, "", message(&format!("{header}{security}"), "<c:add/>"));
    let in_security = format!("<Signature xmlns='{DSIG}'>{FORGED}</Signature>{token}");
    for refused in [
        beside(&format!("<c:note>{forged}</c:note>")),
        beside(&secured(&forged).replace("s:mustUnderstand='1'", "s:actor='urn:backend'")),
        beside(&format!("<Audience xmlns='{SAML}'>urn:other</Audience>")),
        beside("<c:NameID>admin</c:NameID>"),
        beside(&format!("<!--{FORGED}-->")),
        post(&api, "", message(&secured(&in_security), "<c:add/>")),
        with_header_token(&message(&secured(&forged), "<c:add/>")),
    ] {
        assert_holds(&refused.body, "that has not been checked");
    }
    let body_first = message("", FORGED)
        .replace("<s:Header></s:Header>", "")
        .replace("</s:Body>", &format!("</s:Body><s:Header>{security}</s:Header>"));
    assert_holds(&post(&api, "", body_first).body, "before the Body");
    assert_holds(&with_header_token(&format!("<!DOCTYPE e>{}", message(&secured(&forged), ""))).body, "DTD");
}
