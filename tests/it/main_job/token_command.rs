//! `palisade token`.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder};
use serde_json::Value;

use super::soap::{Call, SAML_2, SAML_11, select};
use super::{ECHO, PASSWORD, PICKETLINK, STS, assert_holds, assert_opens_echo_as_alice, call_echo, demo, saml};
use crate::support::{Home, Ran};

/// Runs `palisade token` as alice.
fn token(home: &Home, line: &str, password: &str) -> Ran {
    let words = ["token"].into_iter().chain(line.split_whitespace()).chain(["--user", "alice", "--password-stdin"]);
    home.run(&words.collect::<Vec<_>>(), password)
}

/// The names of the checks that `inspect` reports with this result.
fn checks(ran: &Ran, result: &str) -> Vec<String> {
    let report: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"));
    assert_eq!(report["valid"], ran.code == 0);
    let found = report["checks"].as_array().unwrap().iter().filter(|check| check["result"] == result);
    found.map(|check| check["name"].as_str().unwrap().into()).collect()
}

#[test]
fn a_token_is_issued_validated_renewed_and_cancelled_in_each_dialect() {
    let (server_home, server) = demo();
    // The client needs nothing of the server's but its TLS certificate.
    let home = Home::new();
    home.write("ca.pem", std::fs::read(server_home.path().join("keys/tls.crt")).unwrap());
    for sts in [
        format!("--url {}{STS}", server.http),
        format!("--url {}{PICKETLINK} --basic --soap 1.1", server.http),
        format!("--url {}/adfs/services/trust/2005/usernamemixed --trust 2005 --ca-file ca.pem", server.https),
    ] {
        let run = |line: &str| token(&home, &format!("{line} {sts}"), PASSWORD);
        home.write("first", run(&format!("issue --applies-to {ECHO} --base64")).success());
        assert_eq!(run("validate first").success(), "valid\n");
        run("validate first --applies-to urn:example:other").refused("urn:example:other");
        let second = run("renew first").success();
        assert_opens_echo_as_alice(&server, &second);
        run("validate first").refused("invalid: the token has been cancelled");
        home.write("second", &second);
        assert_eq!(run("cancel second").success(), "cancelled\n");
        assert_eq!(call_echo(&server, &second).status, 401);
    }
}

#[test]
fn issue_finds_the_server_of_its_home_and_passes_on_what_is_asked_for() {
    let (home, server) = demo();
    let home = home.with("PALISADE_LISTEN_TLS", server.https.trim_start_matches("https://"));
    let issued = token(&home, &format!("issue --applies-to {ECHO} --type saml11 --no-renewal"), PASSWORD).success();
    assert_eq!(select(&issued, "//saml1:Audience"), [ECHO]);
    home.write("token", issued);
    token(&home, "renew token", PASSWORD).refused("Allow");
}

#[test]
fn a_failed_call_says_why() {
    let (home, server) = demo();
    let issue = format!("issue --url {}{STS}", server.http);
    token(&home, &issue, "not-hers").refused("the user name or password is wrong");
    token(&home, &format!("{issue} --basic"), "not-hers").refused("the user name or password is wrong");
    token(&home, &format!("{issue} --applies-to urn:example:none"), PASSWORD).refused("urn:example:none");
    token(&home, &format!("issue --url {}/nothing", server.http), PASSWORD).refused("404");
    token(&Home::new(), &format!("issue --url {}{STS}", server.https), PASSWORD).refused("certificate");
}

#[test]
fn inspect_reads_a_token_in_every_usual_wrapping() {
    let (home, server) = demo();
    for format in [SAML_2, SAML_11] {
        let answer = Call::issue().token_type(format).send(&server);
        let xml = answer.token();
        let base64 = BASE64_STANDARD.encode(&xml);
        let form = |name, value| url::form_urlencoded::Serializer::new(String::new()).append_pair(name, value).finish();
        let mut deflate = DeflateEncoder::new(Vec::new(), Compression::default());
        let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
        deflate.write_all(xml.as_bytes()).and(gzip.write_all(xml.as_bytes())).unwrap();
        let deflated = BASE64_STANDARD.encode(deflate.finish().unwrap());
        let wrappings: [(&str, Vec<u8>); 11] = [
            ("XML", xml.clone().into()),
            ("UTF-16", format!("\u{feff}{xml}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()),
            ("SOAP", answer.http.body.clone().into()),
            ("base64", base64.clone().into()),
            ("base64 in lines", base64.as_bytes().chunks(76).collect::<Vec<_>>().join(&b"\r\n"[..])),
            ("base64url", base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(&xml).into()),
            ("gzip", BASE64_STANDARD.encode(gzip.finish().unwrap()).into()),
            ("header", format!("Authorization: {}\n", saml(&xml)).into()),
            ("form", format!("RelayState=x&{}", form("SAMLResponse", &base64)).into()),
            ("WS-Federation", format!("wa=wsignin1.0&{}", form("wresult", &answer.http.body)).into()),
            ("URL", format!("https://app.invalid/acs?{}", form("SAMLResponse", &deflated)).into()),
        ];
        for (name, bytes) in wrappings {
            home.write("token", bytes);
            let ran = home.run(&["token", "inspect", "token"], "");
            assert!(ran.code == 0 && ran.out.contains("alice@example.com"), "{name}: {ran:?}");
        }
    }
}

#[test]
fn inspect_says_which_checks_failed_and_which_were_skipped() {
    let (home, server) = demo();
    let issued = Call::issue().send(&server).token();
    let inspect = |home: &Home, flags: &str, token: &str| {
        home.run(&format!("token inspect - --json {flags}").split_whitespace().collect::<Vec<_>>(), token)
    };
    assert_eq!(checks(&inspect(&home, "", &issued), "skipped"), ["audience", "recipient"]);
    assert!(checks(&inspect(&home, &format!("--audience {ECHO}"), &issued), "failed").is_empty());
    for (flags, token, failed) in [
        ("--audience urn:example:other", &*issued, "audience"),
        ("--recipient https://app.invalid/acs", &issued, "recipient"),
        ("--at 2001-01-01T00:00:00Z", &issued, "time"),
        ("", &issued.replace(">staff<", ">admin<"), "signature"),
        ("", "not a token", "format"),
    ] {
        assert_eq!(checks(&inspect(&home, flags, token), "failed"), [failed]);
    }

    // The certificate inside the token is no reason to trust it.
    let elsewhere = Home::new();
    let untrusted = inspect(&elsewhere, "", &issued);
    assert_eq!(checks(&untrusted, "failed"), ["signature"]);
    assert_holds(&untrusted.out, "no trusted key");
    elsewhere.write("signing.pem", home.ok("key cert"));
    let trusted = inspect(&elsewhere, "--cert signing.pem", &issued);
    assert_eq!((trusted.code, checks(&trusted, "skipped").pop().unwrap()), (0, "revocation".into()));

    Call::about("Cancel", &issued).send(&server).cancelled();
    assert_eq!(checks(&inspect(&home, "", &issued), "failed"), ["revocation"]);
}

#[test]
fn a_properties_file_gives_the_settings_and_a_dead_endpoint_is_passed_over() {
    let (home, server) = demo();
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    home.run(&["user", "add", "masked", "--role", "staff", "--password-stdin"], "testpass").success();
    home.write(
        "sts-client.properties",
        format!(
            "serviceName=PicketLinkSTS\nendpointAddress=http\\://{closed}/sts\nusername=masked\nwspAppliesTo={ECHO}\n\
             password=MASK-j0zEeKjP7IBywzHTUBd0MQ==\nsalt=18273645\niterationCount=56\ntokenType=urn:ietf:params:oauth:token-type:jwt"
        ),
    );
    home.run(&["token", "issue", "--properties", "sts-client.properties"], "").refused("cannot reach the STS");
    let sts = format!("--properties sts-client.properties --url {}{}", server.http, super::PICKETLINK);
    home.write("jwt", home.ok(&format!("token issue {sts}")));
    assert_holds(&home.ok(&format!("token inspect jwt --audience {ECHO}")), "The token is valid.");
    assert_holds(&home.ok(&format!("token convert jwt --type saml11 {sts}")), ">masked</saml:NameIdentifier>");
}
