//! A backend finds no other message or token in a body than the one that was checked, and honest bodies pass untouched.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::soap::{message, post, secured};
use super::*;
use crate::main_job::soap::JWT;

const UNCHECKED: &str = "that has not been checked";
const UNREADABLE: &str = "insecureUncheckedBody";
const MTOM: &str = "multipart/related; type=\"application/xop+xml\"; boundary=\"uuid:1\"; start=\"<root>\"";

/// An API with `forwardToken`, and a caller whose token is in `Authorization`.
struct Forwarding {
    gate: Gate,
    api: Api,
    token: String,
}

impl Forwarding {
    fn new() -> Self {
        let gate = Gate::new("");
        Self { api: gate.chain(&[guard(json!({"forwardToken": true}))]), token: gate.token("alice"), gate }
    }

    fn send(&self, method: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        self.api.send(method, "/", &[headers, &[("authorization", &saml(&self.token))]].concat(), body)
    }

    fn post(&self, content_type: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send("POST", &[("content-type", content_type)], body)
    }

    fn forged(&self) -> String {
        message(&secured(&self.token.replace(">alice<", ">admin<")), "<c:add/>")
    }
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn declared(encoding: &str) -> String {
    format!("<?xml version='1.0' encoding='{encoding}'?>")
}

fn parts(all: &[(&str, &str)]) -> String {
    let part = |(headers, content): &(&str, &str)| format!("\r\n--uuid:1\r\n{headers}\r\n\r\n{content}");
    String::from_iter(all.iter().map(part)) + "\r\n--uuid:1--"
}

#[track_caller]
fn assert_refused(reply: &Reply, cause: &str) {
    assert_ne!(reply.status, 200, "{reply:?}");
    assert_holds(&reply.body, cause);
}

#[test]
fn no_declaration_makes_a_backend_read_another_message() {
    let gate = Gate::new("");
    let rules = gate.chain(&[guard(json!({"rules": [{"operation": "{urn:calc}reset", "deny": true}]}))]);
    let forwarding = gate.chain(&[guard(json!({"forwardToken": true}))]);
    let parsing = gate.api(json!({"parsePayload": true}));
    let text = message(&secured(&gate.token("alice")), "+ADw-c:reset/+AD4-<c:add/>");
    let utf7 = declared("UTF-7");
    for prolog in [
        declared("ISO-8859-1") + &utf7,
        declared("UTF-8") + &utf7,
        format!("\u{feff}\u{feff}{utf7}"),
        format!("{}\u{feff}{utf7}", declared("UTF-16")),
        format!("\n{utf7}"),
        "<?xml version='1.0' encoding='UTF-8' encoding='UTF-7'?>".into(),
    ] {
        for api in [&rules, &forwarding, &parsing] {
            assert_ne!(post(api, "", format!("{prolog}{text}")).status, 200, "{prolog}");
        }
    }
    for (content_type, prolog) in [
        ("text/xml; charset=utf-8", utf7.clone()),
        ("text/xml", format!("\u{feff}{utf7}")),
        ("text/xml; charset=utf-7", "\u{feff}".into()),
    ] {
        let send = |api: &Api| api.send("POST", "/", &[("content-type", content_type)], format!("{prolog}{text}"));
        assert_eq!(send(&forwarding).passed()["body"], text);
        send(&parsing).error(400, "is not supported");
    }
    let hidden = ("content-type", "text/xml; note=\"; charset=utf-7\"");
    forwarding.send("POST", "/", &[hidden], &text).error(400, "Content-Type");
    assert_eq!(post(&forwarding, "", format!("<?xml version='1.1'?>{text}")).passed()["body"], text);
    post(&parsing, "", format!("\u{feff}\n{}{text}", declared("utf-16"))).passed();
}

#[test]
fn a_second_token_is_found_whatever_the_method_the_type_and_the_encoding() {
    let site = Forwarding::new();
    let forged = site.forged();
    for content_type in
        ["text/plain", "application/x+xml", "application/soap+xml; action=urn:x/op", "text/xml ; charset=utf-8"]
    {
        assert_refused(&site.post(content_type, &forged), UNCHECKED);
    }
    assert_refused(&site.send("POST", &[], &forged), UNCHECKED);
    assert_refused(&site.send("PUT", &[("content-type", "text/xml")], &forged), UNCHECKED);
    assert_refused(&site.send("POST", &[("content-encoding", "gzip")], gzip(&forged)), UNCHECKED);
    assert_refused(&site.post(MTOM, parts(&[("Content-ID: <root>", &forged)])), UNCHECKED);
    for body in [
        forged.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        forged.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
        utf16(&forged),
        ["\u{feff}".into(), utf16(&forged)].concat(),
        utf16(&format!("\u{feff}{forged}")),
        format!("<!--{}-->{forged}", "x".repeat(300_000)).into_bytes(),
        forged.replacen("http://schemas.xmlsoap.org/soap/envelope/", "urn:other", 1).into_bytes(),
        format!("{}\x1b(B{forged}", declared("ISO-2022-JP")).into_bytes(),
    ] {
        assert_refused(&site.post("text/xml", body), "token");
    }
    let anonymous = site.gate.chain(&[guard(json!({"forwardToken": true, "identityState": ["anonymous"]}))]);
    assert_refused(&anonymous.send("POST", "/", &[("content-type", "text/plain")], &forged), UNCHECKED);
    for header in ["<c:Attribute Name='Role'>admin</c:Attribute>".into(), secured(&site.token.repeat(2))] {
        assert_refused(&site.post("text/xml", message(&header, "")), UNCHECKED);
    }
}

#[test]
fn a_body_that_cannot_be_searched_needs_the_insecure_switch() {
    let mut site = Forwarding::new();
    let forged = site.forged();
    let xml = ("content-type", "text/xml");
    let bodies = [
        (xml, format!("{}<a/>", declared("UTF-7")).into_bytes()),
        (xml, [declared("UTF-16LE").into_bytes(), utf16(&forged)].concat()),
        (xml, b"\x4c\x6f\xa7\x94".to_vec()),
        (xml, forged.replacen("<s:Header>", "<c:Body/><s:Header>", 1).into_bytes()),
        (("content-type", "text/xml; charset=utf-7"), b"+ADw-".to_vec()),
        (("content-encoding", "deflate"), b"\x78\x01\x01\xfe\xfe\x01\x01xxxxxxxx".to_vec()),
        (("content-type", MTOM), parts(&[("Content-ID: <root>\r\nContent-Encoding: gzip", "any")]).into()),
        (("content-encoding", "br"), b"any".to_vec()),
        (("content-encoding", "gzip"), gzip(&(" ".repeat(500_000) + &forged))),
        (("content-type", MTOM), parts(&[("Content-ID: <a>", "a"), ("Content-ID: <root>", &forged)]).into_bytes()),
        (("content-type", MTOM), parts(&[("Content-ID: <root>\r\nContent-Transfer-Encoding: base64", "PA")]).into()),
    ];
    for (header, body) in &bodies {
        assert_refused(&site.send("POST", &[*header], body), UNREADABLE);
    }
    site.api = site.gate.chain(&[guard(json!({"forwardToken": true, "insecureUncheckedBody": true}))]);
    for (header, body) in &bodies {
        site.send("POST", &[*header], body).passed();
    }
    site.gate.refuses("token-policy", guard(json!({"insecureUncheckedBody": true})).1, "it needs forwardToken");
}

#[test]
fn honest_bodies_are_forwarded_as_they_came() {
    let site = Forwarding::new();
    let own_header = message("<c:Ctx><c:Attribute name='lang'>en</c:Attribute></c:Ctx>", "<c:add/>");
    let latin = |text: String| Vec::from_iter(text.chars().map(|c| c as u8));
    let xml = ("content-type", "application/xml");
    for (header, body) in [
        (xml, "<order><Header/><item>Envelope C5</item></order>".into()),
        (xml, "<Envelope xmlns='urn:edi'><Header/><Order/></Envelope>".into()),
        (xml, format!("{}<a/>", declared("IBM850")).into()),
        (xml, latin(format!("{}<a>ü</a>", declared("ISO-8859-1")))),
        (xml, latin(declared("ISO-8859-1") + &message("<c:grüße>ü</c:grüße>", "ü"))),
        (xml, utf16(&format!("\u{feff}{}{own_header}", declared("UTF-16")))),
        (xml, message("", &"x".repeat(9_000_000)).into()),
        (xml, message(&secured(&site.token), "<c:add/>").into()),
        (xml, Vec::new()),
        (("content-encoding", "gzip"), gzip(&message("", &"<c:add/>".repeat(200_000)))),
        (("content-type", MTOM), parts(&[("Content-ID: <root>", &own_header), ("Content-ID: <a>", "\0")]).into()),
        (("content-type", "text/html"), "<!DOCTYPE html><p>Envelope".into()),
        (("content-type", "application/json; charset=Shift_JIS"), "{}".into()),
        (("content-type", "application/grpc"), b"\0\0\0\0<\x08".to_vec()),
    ] {
        let seen = site.send("POST", &[header], &body).passed();
        assert_eq!(seen["bodySha1"], hex::encode(openssl::sha::sha1(&body)), "{seen:.500}");
        assert_eq!(seen["headers"][header.0], header.1);
    }
}

#[test]
fn a_message_streams_from_the_start_of_its_body() {
    let gate = Gate::new("");
    let backend = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", backend.local_addr().unwrap());
    let api = gate.api(json!({"endpoint": endpoint, "apiPolicies": policies(&[guard(json!({"forwardToken": true}))])}));
    let (address, path) = api.url["http://".len()..].split_once('/').unwrap();
    let headers = format!("authorization: {}\r\ncontent-type: text/xml", saml(&gate.token("alice")));
    let mut caller = TcpStream::connect(address).unwrap();
    write!(caller, "POST /{path}/ HTTP/1.1\r\nhost: x\r\n{headers}\r\ncontent-length: 100000\r\n\r\n").unwrap();
    let text = message("", &"<c:add/>".repeat(100));
    caller.write_all(&text.as_bytes()[..800]).unwrap();

    let (reached, outcome) = std::sync::mpsc::channel();
    std::thread::spawn(move || reached.send(backend.accept().unwrap().0.read(&mut [0; 4]).unwrap()));
    assert_eq!(outcome.recv_timeout(Duration::from_secs(20)), Ok(4));
}

#[test]
fn a_binary_token_holds_the_checked_jwt_and_nothing_else() {
    let site = Forwarding::new();
    let jwt = Call::issue().token_type(JWT).send(&site.gate.server).jwt();
    let encoded = BASE64_STANDARD.encode(&jwt);
    let carrying = |value_type: &str, content: &str| {
        let token = format!("<o:BinarySecurityToken ValueType='{value_type}'>{content}</o:BinarySecurityToken>");
        message(&secured(&token), "<c:add/>")
    };
    let bearer = format!("Bearer {jwt}");
    let twice = |text: &str| site.api.send("POST", "/", &[("authorization", &bearer)], text);
    for content in [encoded.clone(), format!("<![CDATA[{encoded}]]>")] {
        post(&site.api, "", carrying(JWT, &content)).passed();
        twice(&carrying(JWT, &content)).passed();
    }
    let commented = carrying(JWT, &format!("<!--ZXlKaGJHY2lPaUp1YjI1bEluMC5lMzAu-->{encoded}"));
    assert_refused(&post(&site.api, "", &commented), "the token and nothing else");
    assert_refused(&twice(&commented), UNCHECKED);
    assert_refused(&site.post("text/xml", carrying("urn:other", &encoded)), UNCHECKED);
}
