//! What `party add --metadata` takes from a service provider's wishes, and what it says of the rest.

use std::process::Command;

use base64::prelude::*;
use serde_json::{Value, json};

use crate::support::{ADMIN_PASSWORD, Home, Ran, Server, basic, eventually, sample, send};

const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";
const BINDINGS: &str = "urn:oasis:names:tc:SAML:2.0:bindings";

fn describe(id: &str, attributes: &str, parts: &str) -> String {
    format!(
        "<EntityDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' entityID='{id}'><SPSSODescriptor {attributes}>\
         {parts}<AssertionConsumerService Binding='{BINDINGS}:HTTP-POST' Location='http://127.0.0.1:1/acs'/>\
         </SPSSODescriptor></EntityDescriptor>"
    )
}

fn certificate(home: &Home, bits: u16) -> String {
    let request = format!("req -x509 -newkey rsa:{bits} -nodes -subj /CN=sp -keyout sp.key");
    Ran::of(Command::new("openssl").args(request.split(' ')).current_dir(home.path()), "").success()
}

fn key(pem: &str, attributes: &str, methods: &[&str]) -> String {
    let base64: String = pem.lines().filter(|line| !line.starts_with("-----")).collect();
    let methods: String = methods.iter().map(|name| format!("<EncryptionMethod Algorithm='urn:x#{name}'/>")).collect();
    format!(
        "<KeyDescriptor {attributes}><X509Certificate xmlns='http://www.w3.org/2000/09/xmldsig#'>{base64}\
         </X509Certificate>{methods}</KeyDescriptor>"
    )
}

/// Returns the notes.
fn import(home: &Home, line: &str, metadata: &str) -> String {
    let ran = home.run(&Vec::from_iter(line.split(' ').chain(["--metadata", "-"])), metadata);
    assert_eq!(ran.code, 0, "{ran:?}");
    ran.err
}

fn party(home: &Home, id: &str) -> Value {
    serde_json::from_str(&home.run(&["party", "show", "--json", "--", id], "").success()).unwrap()
}

#[test]
fn a_new_party_gets_the_best_cipher_that_it_lists_or_a_note() {
    let home = Home::new();
    let pem = certificate(&home, 2048);
    for (id, attributes, methods, cipher, note) in [
        ("urn:a", "use='encryption'", &["aes128-cbc", "aes128-gcm", "rsa-oaep-mgf1p"][..], json!("aes128-gcm"), ""),
        ("urn:b", "", &[], json!("aes256-cbc"), "it names no cipher"),
        ("urn:c", "use='Encryption'", &["tripledes-cbc"], Value::Null, "its encryption key is not used"),
        ("urn:d", "", &["aes256-cbc", "rsa-1_5"], Value::Null, "its encryption key is not used"),
        ("urn:e", "use='signing'", &[], Value::Null, ""),
    ] {
        let notes = import(&home, "party add", &describe(id, "", &key(&pem, attributes, methods)));
        assert!(notes.contains(note) && notes.contains(id) != note.is_empty(), "{notes}");
        assert_eq!(party(&home, id)["encryption"], cipher);
    }
    for (id, flag) in [("urn:f", "--no-encryption"), ("urn:g", "--token-type=jwt")] {
        let notes = import(&home, &format!("party add {flag}"), &describe(id, "", &key(&pem, "", &[])));
        assert!(notes.contains("its assertions go in the clear"), "{notes}");
    }
    let notes = import(&home, "party add", &describe("urn:h", "", &key("AAAA", "use='encryption'", &[])));
    assert!(notes.contains("its encryption key is left out"), "{notes}");
}

#[test]
fn a_stored_party_keeps_its_name_and_its_clear_assertions() {
    let home = Home::new();
    let formats =
        format!("<NameIDFormat>urn:odd</NameIDFormat><NameIDFormat> {} </NameIDFormat>", EMAIL.replace("1.1", "2.0"));
    let parts = key(&certificate(&home, 2048), "", &["aes256-gcm"]) + &formats;
    let notes = import(&home, "party add", &describe("urn:new", "AuthnRequestsSigned='True'", &parts));
    assert!(notes.contains("--name-id SOURCE --name-id-format urn:odd"), "{notes}");
    let new = party(&home, "urn:new");
    assert_eq!(json!([new["name_id"], new["encryption"]]), json!(["email", "aes256-gcm"]));
    assert_eq!(
        json!([new["sso"]["require_signed_requests"], new["sso"]["require_signed_logout"]]),
        json!([true, false])
    );
    home.ok("party set urn:new --require-signed-requests");
    assert_eq!(party(&home, "urn:new")["sso"]["require_signed_logout"], Value::Null);

    home.ok("party add urn:old");
    let notes = import(&home, "party set", &describe("urn:old", "", &parts));
    assert!(notes.contains("palisade party set urn:old --encryption aes256-gcm"), "{notes}");
    let old = party(&home, "urn:old");
    assert_eq!(json!([old["name_id"], old["encryption"]]), json!(["login", null]));
}

#[test]
fn what_is_left_out_is_named_and_the_printed_commands_release_the_attributes() {
    let home = Home::new();
    let odd = "it's $(echo x) `echo y`; z";
    let parts = format!(
        "<Extensions><DiscoveryResponse xmlns='urn:x'/></Extensions><ManageNameIDService/>\
         <SingleLogoutService Binding='{BINDINGS}:SOAP' Location='http://127.0.0.1:1/soap'/>\
         <AssertionConsumerService Binding='{BINDINGS}:HTTP-Artifact' Location='http://127.0.0.1:1/artifact'/>\
         <AssertionConsumerService Binding='{BINDINGS}:HTTP-Post' Location='http://127.0.0.1:1/first' index='' isDefault='True'/>\
         <AttributeConsumingService><RequestedAttribute Name='urn:oid:0.9.2342.19200300.100.1.3' FriendlyName='mail' \
         NameFormat='urn:format' isRequired='true'/><RequestedAttribute Name=\"{odd}\"/><RequestedAttribute Name='Role'/>\
         </AttributeConsumingService>"
    );
    let metadata = describe("-a b", "", &parts);
    let notes = import(&home, "party add", &metadata);
    for part in
        ["DiscoveryResponse", "ManageNameIDService", "by 'SOAP'", "by 'HTTP-Artifact'", "requires the attribute"]
    {
        assert!(notes.contains(part), "{part}: {notes}");
    }
    let before = party(&home, "-a b");
    assert_eq!(before["sso"]["acs"][0], json!({"url": "http://127.0.0.1:1/first"}));
    assert_eq!(before["attributes"], json!({}));

    for (_, command) in notes.lines().filter_map(|note| note.split_once("To release it: palisade ")) {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("\"$0\" {command}"), env!("CARGO_BIN_EXE_palisade")]).current_dir(home.path());
        Ran::of(&mut shell, "").success();
    }
    let after = party(&home, "-a b");
    let mail = "urn:oid:0.9.2342.19200300.100.1.3";
    assert_eq!(after["attributes"], json!({mail: "email", odd: format!("attribute:{odd}")}));
    assert_eq!(after["attribute_labels"], json!({mail: {"name_format": "urn:format", "friendly_name": "mail"}}));
    assert!(!import(&home, "party set", &metadata).contains("To release it"));
}

#[test]
fn a_setting_that_could_have_no_effect_is_refused() {
    let home = Home::new();
    for (line, cause) in [
        ("party add urn:a --name-id mail", "name_id must be persistent, transient or"),
        ("party add urn:a --name-id-format lasting", "is not a URI"),
        ("party add urn:a --attribute-friendly-name mail=Mail", "is not released"),
        ("party add urn:a --attribute a=scoped:scoped:login", "is none of"),
        ("party add urn:a --name-id-encryption", "needs the party's certificate"),
        ("realm set default --scope .*", "must be a domain"),
    ] {
        home.run(&Vec::from_iter(line.split(' ')), "").refused(cause);
    }
}

#[test]
fn a_short_key_is_read_only_for_a_party_that_may_use_sha1() {
    let home = Home::new();
    let pem = certificate(&home, 1024);
    let metadata = describe("urn:a", "", &key(&pem, "use='signing'", &[]));
    assert!(import(&home, "party add", &metadata).contains("a signing certificate is left out"));
    home.ok("party set urn:a --insecure-allow-sha1");
    import(&home, "party set urn:a", &metadata);
    assert_eq!(party(&home, "urn:a")["sso"]["certificates"].as_array().unwrap().len(), 1);
    home.run(&["party", "set", "urn:a", "--insecure-allow-sha1=false"], "").refused("2048");
}

#[test]
fn a_link_that_asks_for_a_redirect_and_gets_a_post_is_logged_once() {
    let home = Home::new();
    home.ok("party add urn:post --acs http://127.0.0.1:1/post");
    home.ok("party add urn:redirect --acs http://127.0.0.1:1/redirect --redirect-binding");
    let server = home.serve();
    for party in ["urn:redirect", "urn:post", "urn:post"] {
        send("GET", &format!("{}/idp?SAML_VERSION=2.0&SAML_BINDING=REDIRECT&TARGET={party}", server.http), &[], "");
    }
    eventually("it is logged", || home.log().contains("'urn:post' of the realm default asks for the REDIRECT"));
    assert_eq!(home.log().matches("--redirect-binding").count(), 1);
}

/// Posts a request, signs alice in, and returns the response.
fn answer(server: &Server, request: &[u8]) -> String {
    let post = |path: &str, cookie: &str, fields: &[(&str, &str)]| {
        let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let headers = [("content-type", "application/x-www-form-urlencoded"), ("cookie", cookie)];
        send("POST", &format!("{}/realms/default/{path}", server.http), &headers, body)
    };
    let field = |page: &str, name: &str| {
        page.split_once(&format!("name=\"{name}\" value=\"")).unwrap().1.split('"').next().unwrap().to_owned()
    };
    let form = post("saml/sso", "", &[("SAMLRequest", &BASE64_STANDARD.encode(request))]);
    let cookie = form.header("set-cookie").split(';').next().unwrap();
    let [csrf, state] = ["csrf", "state"].map(|name| field(&form.body, name));
    let page = post(
        "sign-in",
        cookie,
        &[("csrf", &csrf), ("state", &state), ("username", "alice"), ("password", "demo-password")],
    );
    String::from_utf8(BASE64_STANDARD.decode(field(&page.body, "SAMLResponse")).unwrap()).unwrap()
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn the_saml_cases_give_their_right_results() {
    let case = |name: &str| std::fs::read_to_string(sample(&format!("../cases/saml_{name}.xml"))).unwrap();
    let home = Home::demo();
    import(&home, "party add", &case("metadata_nameid"));
    home.ok("user set alice --attribute immutableId=a1b2");
    let server = home.serve();
    let response = answer(&server, case("empty_context").as_bytes());
    assert!(response.contains(&format!("Format=\"{EMAIL}\">alice@example.com<")), "{response}");
    home.ok("party set urn:app --name-id attribute:immutableId");
    eventually("the attribute is the name", || {
        answer(&server, case("nameid_attribute").as_bytes()).contains("nameid-format:persistent\">a1b2<")
    });
}

#[test]
fn the_console_follows_the_same_wishes() {
    let home = Home::new();
    let parts = key(&certificate(&home, 2048), "", &["aes256-gcm"]) + &format!("<NameIDFormat>{EMAIL}</NameIDFormat>");
    let parts = parts + "<AttributeConsumingService><RequestedAttribute Name='sn'/></AttributeConsumingService>";
    let server = home.serve();
    let headers = [("authorization", &*basic("admin", ADMIN_PASSWORD)), ("content-type", "application/json")];
    let body = json!({"file": BASE64_STANDARD.encode(describe("urn:a", "", &parts))});
    let url = format!("{}/console/api/realms/default/party-imports", server.http);
    let reply = send("POST", &url, &headers, body.to_string());
    assert_eq!(reply.json()["added"], json!(["urn:a"]));
    assert!(reply.body.contains("--attribute sn=last_name"), "{reply:?}");
    let added = party(&home, "urn:a");
    assert_eq!(json!([added["name_id"], added["encryption"]]), json!(["email", "aes256-gcm"]));
}
