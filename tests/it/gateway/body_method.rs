//! Rules by method see the `_method` that the backend would find, and nothing that is only data.

use std::io::Write;

use flate2::write::{GzEncoder, ZlibEncoder};

use super::*;

const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");
const JSON: (&str, &str) = ("content-type", "application/json");
const GZIP: (&str, &str) = ("content-encoding", "gzip");
const DELETE: &str = r#"{"a": "∀", "_method": "DELETE"}"#;
const CARD: &str = r#"{"_method": "card"}"#;

fn get_and_post() -> (&'static str, Value) {
    ("url-whitelist-policy", json!({"whitelist": [{"regex": ".*", "methodGet": true, "methodPost": true}]}))
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn a_method_that_a_policy_brings_out_gets_round_no_rule() {
    let gate = Gate::new("[limits]\nbuffered_body = '32KiB'");
    let transform = ("transformation-policy", json!({"clientFormat": "XML", "serverFormat": "JSON"}));
    let add = json!({"headerName": JSON.0, "headerValue": JSON.1, "applyTo": "Request", "overwrite": true});
    let retype = ("simple-header-policy", json!({"addHeaders": [add]}));
    for (policy, media_type, body) in
        [(&transform, "application/xml", "<_method>DELETE</_method>"), (&retype, "text/plain", DELETE)]
    {
        let post = |api: &Api, body: &str| api.send("POST", "/", &[("content-type", media_type)], body);
        let before = gate.chain(&[policy.clone(), get_and_post()]);
        post(&before, body).failed(403, 403);
        let after = gate.chain(&[get_and_post(), policy.clone()]);
        post(&after, body).error(400, "names a method");
        assert_eq!(post(&after, &body.replace("DELETE", "card")).status, 200);
    }
    let large = " ".repeat(40_000) + DELETE;
    let after = gate.chain(&[get_and_post(), retype]);
    after.send("POST", "/", &[("content-type", "text/plain")], large).error(400, "cut short");
}

#[test]
fn a_body_is_decoded_as_a_backend_would_or_else_refused() {
    let gate = Gate::new("[limits]\nbuffered_body = '32KiB'");
    let api = gate.chain(&[get_and_post()]);
    let post = |headers: &[(&str, &str)], body: &[u8]| api.send("POST", "/", headers, body);
    post(&[FORM, GZIP], &gzip("_method=DELETE")).failed(403, 403);
    post(&[FORM, GZIP], &[gzip("a=1&_met"), gzip("hod=DELETE")].concat()).failed(403, 403);
    let mut deflated = ZlibEncoder::new(Vec::new(), Default::default());
    deflated.write_all(DELETE.as_bytes()).unwrap();
    post(&[JSON, ("content-encoding", "deflate")], &deflated.finish().unwrap()).failed(403, 403);
    for order in [u16::to_le_bytes as fn(u16) -> [u8; 2], u16::to_be_bytes] {
        post(&[JSON], &utf16(DELETE, order)).failed(403, 403);
        post(&[JSON, GZIP], &gzip(utf16(&format!("\u{feff}{DELETE}"), order))).failed(403, 403);
        post(&[(JSON.0, "application/json; charset=UTF-16")], &utf16(DELETE, order)).failed(403, 403);
        post(&[JSON], &utf16(&(" ".repeat(20_000) + DELETE), order)).error(400, "cut short");
        post(&[JSON], &utf16(CARD, order)).passed();
    }
    // The second byte of this character is a backslash.
    let shift_jis = b"{\"a\": \"\x95\x5c\", \"_method\": \"DELETE\"}";
    post(&[(JSON.0, "application/json;charset=\"Shift_JIS\"")], shift_jis).failed(403, 403);
    post(&[JSON], br#"{"_method": ["DELETE"]}"#).failed(403, 403);
    post(&[JSON], r#"{"_method": "optionſ"}"#.as_bytes()).failed(403, 403);

    post(&[JSON, ("content-encoding", "br")], b"x").error(415, "neither gzip nor deflate");
    post(&[JSON, GZIP], CARD.as_bytes()).error(415, "not compressed");
    post(&[JSON, GZIP], &gzip(vec![b' '; 9 << 20])).error(413, "limits.message_size");
    post(&[(JSON.0, "application/json; charset=utf-7")], b"{}").error(415, "charset is unknown");
    post(&[(FORM.0, &format!("{}; charset=utf-16", FORM.1))], b"a=1").error(415, "ASCII");
    post(&[JSON], b"{\0\0\0}\0\0\0").error(415, "UTF-32");
    let compressed = gzip(CARD);
    assert_eq!(post(&[JSON, GZIP], &compressed).status, 200);
    post(&[(JSON.0, "application/json; charset=ISO-8859-1")], CARD.as_bytes()).passed();
}

#[test]
fn a_value_that_no_backend_takes_for_a_method_is_data() {
    let gate = Gate::new("");
    let api = gate.chain(&[get_and_post()]);
    for data in [CARD, r#"{"_method": ["card", "cash"]}"#, r#"{"_method": {"kind": "delete"}}"#] {
        assert_eq!(api.send("POST", "/", &[JSON], data).passed()["body"], data);
    }
    api.send("POST", "/", &[FORM], "_Method=card").passed();
    for (method, query, status) in [
        ("GET", "_Method=list", 200),
        ("POST", "_Method=list", 200),
        ("POST", "_Method=a+b&.method=", 200),
        ("GET", ".method=list", 200),
        ("POST", "_Method=delete", 403),
        // Symfony routes by any word.
        ("POST", ".method=approve", 403),
        ("POST", "_method=approve", 403),
    ] {
        assert_eq!(api.send(method, &format!("/?{query}"), &[], "").status, status, "{method} {query}");
    }
    api.send("POST", "/", &[FORM], "_method=approve").failed(403, 403);
    api.send("POST", "/", &[JSON], r#"{"_method": "purge"}"#).failed(403, 403);
    let own_verb = gate.with("IgnoredResourcesPolicy", json!({"rules": [{"verb": "approve", "pathPattern": ".*"}]}));
    own_verb.send("POST", "/", &[JSON], r#"{"_method": "Approve"}"#).failed(404, 10007);
}
