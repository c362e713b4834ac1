//! Metadata from files and URLs.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::support::{Home, eventually, sample, send};

fn json(home: &Home, line: &str) -> Value {
    serde_json::from_str(&home.ok(&format!("{line} --json"))).unwrap()
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn every_metadata_sample_imports_at_a_time_when_it_was_valid() {
    let home = Home::new();
    for file in std::fs::read_dir(sample("saml")).unwrap().map(Result::unwrap) {
        home.write(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
    }
    home.ok("party add --metadata gitlab-sp-metadata.xml");
    home.run(&["party", "add", "--metadata", "salesforce-google-sp-metadata.xml"], "").refused("expired at 2022-06-13");
    let both = home.run(&["party", "add", "--metadata", "salesforce-google-sp-metadata.xml", "--at", "2020-01-01"], "");
    assert!(both.err.contains("it is not X.509") && both.err.contains("has no address"), "{both:?}");
    both.success();
    home.run(&["party", "add", "--metadata", "keycloak-idp-metadata.xml"], "").refused("palisade provider add");
    for name in ["testshib", "adfs4"] {
        home.ok(&format!("party add --metadata {name}-metadata.xml"));
    }
    for name in ["testshib", "adfs4", "entra-idp", "keycloak-idp"] {
        home.ok(&format!("provider add {name} --metadata {name}-metadata.xml"));
        assert!(!json(&home, &format!("provider show {name}"))["certificates"].as_array().unwrap().is_empty());
    }
    assert_eq!(json(&home, "party list").as_array().unwrap().len(), 5);
    assert_eq!(json(&home, "party show https://saml.salesforce.com")["sso"]["require_signed_requests"], true);
    let shibboleth = json(&home, "party show https://sp.testshib.org/shibboleth-sp");
    assert_eq!(shibboleth["sso"]["acs"][0]["url"], "https://sp.testshib.org/Shibboleth.sso/SAML2/POST");
    assert_eq!(shibboleth["sso"]["name"], "TestShib Test SP");
    let adfs = json(&home, "party show http://fs.msidlab11.com/adfs/services/trust");
    assert_eq!(adfs["sso"]["wsfed"][0], "https://fs.msidlab11.com/adfs/ls/");
    assert!(adfs["certificate"].is_string());

    for name in ["adfs4", "entra-idp"] {
        let text = std::fs::read_to_string(home.path().join(format!("{name}-metadata.xml"))).unwrap();
        home.write("signer.pem", text.split("X509Certificate>").nth(1).unwrap().split('<').next().unwrap());
        let set =
            |text: &str| home.run(&["provider", "set", name, "--metadata", "-", "--metadata-cert", "signer.pem"], text);
        set(&text).success();
        set(&text.replace("Location=\"https://", "Location=\"https://x")).refused("changed after signing");
    }
}

#[test]
fn our_own_metadata_is_signed_and_another_server_can_use_it() {
    let (first, second) = (Home::new(), Home::new());
    let server = first.serve();
    second.write("first.pem", first.ok("key cert"));
    for (name, path) in
        [("saml", "realms/default/saml/metadata"), ("adfs", "FederationMetadata/2007-06/FederationMetadata.xml")]
    {
        let url = format!("{}/{path}", server.http);
        second.ok(&format!("provider add {name} --metadata {url} --metadata-cert first.pem"));
        second.run(&["provider", "set", name, "--metadata", &url], "").refused("give --metadata-cert again");
        second.ok(&format!("provider remove {name}"));
        second.write("own.pem", second.ok("key cert"));
        second
            .run(&["party", "add", "--metadata", &url, "--metadata-cert", "own.pem"], "")
            .refused("not made by a trusted key");
    }
    let missing = format!("{}/realms/none/saml/metadata", server.http);
    second.run(&["party", "add", "--metadata", &missing], "").refused("HTTP 404");
}

/// Serves whatever the text is at the time.
fn publish(text: Arc<Mutex<String>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/metadata", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            drop(write!(stream, "HTTP/1.0 200 OK\r\n\r\n{}", text.lock().unwrap()));
        }
    });
    url
}

#[test]
fn metadata_from_a_url_is_followed_and_a_withdrawn_party_gets_no_more_tokens() {
    let describe = |id: &str, address: &str| {
        format!(
            "<EntityDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' entityID='{id}'><SPSSODescriptor>\
             <AssertionConsumerService Binding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST' Location='{address}'/>\
             </SPSSODescriptor></EntityDescriptor>"
        )
    };
    let (old, new) = ("http://127.0.0.1:1/old", "http://127.0.0.1:1/new");
    let text = Arc::new(Mutex::new(describe("urn:example:sp", old)));
    let (home, url) = (Home::new().with("PALISADE_SSO_METADATA_REFRESH", "1s"), publish(text.clone()));
    let file = format!("[[parties]]\nid = 'urn:example:sp'\nsso.metadata.url = '{url}'");
    home.apply(&file);
    let server = home.serve();
    let ask = |target: &str| send("GET", &format!("{}/idp?TARGET={target}", server.http), &[], "");
    eventually("the metadata is read", || ask(old).status == 200);
    assert_eq!(home.apply(&file).trim(), "nothing to change");

    *text.lock().unwrap() = "<html>out of order</html>".into();
    eventually("the failure is logged", || home.log().contains("it is not SAML metadata"));
    assert_eq!(ask(old).status, 200);
    *text.lock().unwrap() = describe("urn:example:sp", new);
    eventually("the address has moved", || (ask(old).status, ask(new).status) == (400, 200));
    *text.lock().unwrap() = describe("urn:example:other", new);
    eventually("the party is withdrawn", || ask(new).body.contains("metadata that has expired"));
}
