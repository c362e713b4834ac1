//! The rules against what PHP really makes of a request.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use super::*;
use crate::main_job::keypair::KeyPair;

const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data; boundary=b";

/// PHP's own server, which answers with the variables that it has read.
struct Php {
    process: Child,
    url: String,
}

impl Php {
    fn start(home: &Home) -> Self {
        let script =
            "<?php echo json_encode(['get' => $_GET, 'post' => $_POST, 'cookie' => $_COOKIE, 'server' => $_SERVER]);";
        let mut command = Command::new("php");
        command.args(["-q", "-S", "127.0.0.1:0"]).arg(home.write("index.php", script)).stderr(Stdio::piped());
        let mut process = command.spawn().expect("scripts/test installs php");
        let lines = BufReader::new(process.stderr.as_mut().unwrap()).lines();
        let address = |line: String| Some(line.split_once("(http://")?.1.split_once(')')?.0.to_owned());
        let address = lines.map(Result::unwrap).find_map(address).unwrap();
        Self { process, url: format!("http://{address}") }
    }

    fn behind(&self, gate: &Gate, all: &[(&str, Value)]) -> Api {
        gate.api(json!({"endpoint": self.url, "apiPolicies": policies(all)}))
    }

    fn direct(&self) -> Api {
        Api { id: String::new(), url: self.url.clone() }
    }
}

impl Drop for Php {
    fn drop(&mut self) {
        drop(self.process.kill());
        drop(self.process.wait());
    }
}

fn no_delete() -> (&'static str, Value) {
    ("IgnoredResourcesPolicy", json!({"rules": [{"verb": "DELETE", "pathPattern": ".*"}]}))
}

fn part(disposition: &str, value: &str) -> String {
    format!("--b\r\nContent-Disposition: form-data; {disposition}\r\n\r\n{value}\r\n")
}

#[test]
fn no_name_that_php_reads_as_the_method_gets_round_a_rule() {
    let gate = Gate::new("");
    let php = Php::start(&gate.home);
    let api = php.behind(&gate, &[no_delete()]);
    for name in ["_method", ".method", "%2Emethod", "+_method", "%20%20.method", "_method%00x"] {
        let query = format!("/?a=1&{name}=DELETE");
        assert_eq!(php.direct().send("POST", &query, &[], "").passed()["get"]["_method"], "DELETE", "{name}");
        api.send("POST", &query, &[], "").failed(404, 10007);
    }
    api.send("POST", "/?method=DELETE&payment_method=DELETE", &[], "").passed();
}

#[test]
fn a_method_in_a_form_must_pass_the_rules_too() {
    let gate = Gate::new("[limits]\nbuffered_body = '32KiB'");
    let php = Php::start(&gate.home);
    let api = php.behind(&gate, &[no_delete()]);
    let post = |api: &Api, media_type, body: &str| api.send("POST", "/", &[("content-type", media_type)], body);
    let padded = format!("{}_method", "+".repeat(10_000));
    let forms =
        ["_method", ".method", "%5Fmethod", "_method%00x", &padded].map(|name| (FORM, format!("a=1&{name}=DELETE")));
    let names =
        ["name=\"_method\"", "NAME=_method", "name='.method'", "name=\"_me\r\nthod\"", "name=a; name=\" _method\""];
    let parts = names.map(|name| (MULTIPART, part("name=a", "1") + &part(name, "DELETE") + "--b--\r\n"));
    for (media_type, body) in forms.iter().chain(&parts) {
        assert_eq!(post(&php.direct(), media_type, body).passed()["post"]["_method"], "DELETE", "{body:.99}");
        post(&api, media_type, body).failed(404, 10007);
    }
    let in_long_line = format!("X: {}", "x".repeat(2 * 5120 - 3));
    for (media_type, body) in [
        (FORM, "_method%00;x=DELETE".to_owned()),
        (MULTIPART, part("name=\"_me\0x\r\nthod\"", "DELETE") + "--b--\r\n"),
        (MULTIPART, part("\r\n\r\r\n name=_method", "DELETE") + "--b--\r\n"),
        (MULTIPART, part("name=_method\r\nContent-Type: text/plain", "DELETE") + "--b--\r\n"),
        (MULTIPART, part("name=_method", "DELETE").replace("Content", &(in_long_line + "Content")) + "--b--\r\n"),
    ] {
        assert_eq!(post(&php.direct(), media_type, &body).passed()["post"]["_method"], "DELETE", "{body:.99}");
        assert!([400, 404].contains(&post(&api, media_type, &body).status), "{body:.99}");
    }
    post(&api, MULTIPART, &(part("name=\"_methodology\"", "delete") + "--b--\r\n")).passed();
    post(&api, "application/json", r#"{"_method": "delete"}"#).failed(404, 10007);
    assert_eq!(post(&api, FORM, "a=_method&_method=PUT").passed()["post"]["_method"], "PUT");
    post(&api, "application/json", r#"{"a": {"_method": "delete"}, "b": "_method"}"#).passed();

    // A body that is too large to hold still streams, unless it names a method.
    let large = part("name=a", &"x".repeat(40_000));
    assert_eq!(
        post(&api, MULTIPART, &format!("{large}--b--\r\n")).passed()["post"]["a"].as_str().unwrap().len(),
        40_000
    );
    post(&api, MULTIPART, &format!("{large}{}--b--\r\n", part("name=_method", "DELETE"))).error(400, "cut short");
}

#[test]
fn php_finds_no_token_claim_or_media_type_but_the_one_that_was_checked() {
    let gate = Gate::new("");
    let php = Php::start(&gate.home);
    let token = gate.token("alice");
    let own_only = php.behind(&gate, &[guard(json!({"claims": [{"claim": "sub", "query": "user"}]}))]);
    assert_eq!(own_only.with_token("/?user=alice", &token).passed()["get"]["user"], "alice");
    assert_eq!(php.direct().get("/?user=alice&user%00=bob", &[]).passed()["get"]["user"], "bob");
    own_only.with_token("/?user=alice&user%00=bob", &token).failed(403, 10009);

    let by_cookie = php.behind(&gate, &[guard(json!({"cookie": "my_token", "forwardToken": true}))]);
    let headers = [("authorization", &*saml(&token)), ("cookie", "my.token=forged; a=1")];
    assert_eq!(php.direct().get("/", &headers).passed()["cookie"]["my_token"], "forged");
    assert_eq!(by_cookie.get("/", &headers).passed()["cookie"], json!({"a": "1"}));

    let pair = KeyPair::new(&gate.home, "issuer");
    let jwt = authentication::signed(&pair, &json!({"sub": "ann"}), json!({}));
    let by_query = php.behind(&gate, &[("jwt-policy", json!({"signingKeyString": pair.base64()}))]);
    let reply = by_query.get(&format!("/?access_token={jwt}&access.token=forged&a=1"), &[TLS]);
    assert_eq!(reply.passed()["get"], json!({"a": "1"}));

    let headers = [("content_type", "text/forged"), ("proxy", "http://127.0.0.1:1")];
    assert_eq!(php.direct().get("/", &headers).passed()["server"]["CONTENT_TYPE"], "text/forged");
    let seen = &gate.chain(&[]).get("/", &headers).passed()["headers"];
    assert_eq!(json!([seen["content_type"], seen["proxy"]]), json!([null, null]));
}
