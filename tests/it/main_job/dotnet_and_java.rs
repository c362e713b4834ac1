//! WCF, MSAL.NET and WSS4J, with their default settings. Their drivers are in `tests/clients`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};

use super::keypair::{KeyPair, openssl};
use super::soap::{SOAP_12, WSA, WSSE, WSU, select, times};
use super::{ECHO, STS, assert_holds, assert_opens_echo_as_alice};
use crate::support::{Home, Ran};

const DRIVERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients");

/// Answers alice as a WCF service would.
fn soap_service() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let mut reader = BufReader::new(&socket);
            let head = Vec::from_iter(reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
            assert!(head.iter().any(|line| line.eq_ignore_ascii_case("x-palisade-user: alice")));
            let length =
                head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
            let mut request = String::new();
            reader.take(length.unwrap()).read_to_string(&mut request).unwrap();
            let reply = format!(
                "<s:Envelope xmlns:s='{SOAP_12}' xmlns:a='{WSA}' xmlns:u='{WSU}'><s:Header><a:Action>urn:sum</a:Action>\
                 <a:RelatesTo>{}</a:RelatesTo><Security xmlns='{WSSE}'><u:Timestamp>{}</u:Timestamp></Security></s:Header>\
                 <s:Body><sum/></s:Body></s:Envelope>",
                select(&request, "//*[local-name()='MessageID']")[0],
                times(0, 5)
            );
            let head = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-type: application/soap+xml; charset=utf-8";
            write!(&socket, "{head}\r\ncontent-length: {}\r\n\r\n{reply}", reply.len()).unwrap();
        }
    });
    url
}

#[test]
#[ignore = "needs PowerShell, which Debian lacks"]
fn wcf_and_msal_in_powershell_get_tokens_and_prove_a_key_at_the_gateway() {
    let home = Home::demo();
    KeyPair::new(&home, "alice");
    KeyPair::new(&home, "party");
    KeyPair::of(&home, "bob");
    home.ok("credential add alice --type x509 --cert alice.crt --insecure-allow-sha1");
    home.ok("party add urn:example:encrypted --cert party.crt --encryption aes256-cbc --token-type saml2");
    home.ok("party add urn:example:sums --cert party.crt --insecure-allow-sha1");
    home.write("sts.crt", home.ok("key cert"));
    home.apply(&format!(
        "[[apis]]\norganization = 'o'\nid = 'sums'\nversion = '1'\npublic = true\nendpoint = '{}'\n\
         policies = [{{ policy = 'token-policy', config = {{ audience = 'urn:example:sums' }} }}]",
        soap_service()
    ));
    let server = home.serve();
    let mut pwsh = Command::new("pwsh");
    pwsh.args(["-NoProfile", "-NonInteractive", "-File", &format!("{DRIVERS}/dotnet/run.ps1"), &server.https]);
    pwsh.arg(format!("{}/apiman-gateway/o/sums/1/", server.gateway_tls)).arg(home.path());
    pwsh.env("SSL_CERT_FILE", home.path().join("keys/tls.crt")).env("HOME", home.path());
    pwsh.envs([("POWERSHELL_TELEMETRY_OPTOUT", "1"), ("POWERSHELL_UPDATECHECK", "Off"), ("NO_PROXY", "127.0.0.1")]);
    let results: Value = Ran::of(&mut pwsh, "").success().parse().unwrap();

    for token in [&results["password"][0], &results["password"][1], &results["msal"]] {
        assert_opens_echo_as_alice(&server, token.as_str().unwrap());
    }
    assert_holds(results["context"].as_str().unwrap(), "EstablishSecurityContext");
    assert_eq!(results["parallel"], json!(vec!["ok"; 48]));
    assert_holds(results["refused_sha1"][0].as_str().unwrap(), "insecure_allow_sha1");
    assert_eq!(results["decrypted"], true);
    assert_eq!(results["through_guard"], json!(vec!["ok"; 12]));
}

#[test]
fn wss4j_signs_in_however_it_names_its_certificate() {
    let home = Home::demo();
    KeyPair::new(&home, "ca");
    KeyPair::with(&home, "alice", "-newkey rsa:2048 -CA ca.crt -CAkey ca.key");
    openssl(
        &home,
        "pkcs12 -export -in alice.crt -inkey alice.key -certfile ca.crt -name client -passout pass:client -out p12",
    );
    home.ok("credential add alice --type x509 --cert alice.crt --insecure-allow-sha1");
    let server = home.serve();
    let jars =
        ["wss4j", "xmlsec", "commons-logging", "slf4j-api", "slf4j-nop"].map(|it| format!("/usr/share/java/{it}.jar"));
    let mut java = Command::new("java");
    java.args(["-XX:TieredStopAtLevel=1", "-cp", &jars.join(":"), &format!("{DRIVERS}/Wss4jClient.java")]);
    java.arg(format!("{}{STS}", server.http)).arg(home.path().join("p12")).arg(ECHO);
    let ways = ["default", "key-id", "thumbprint", "whole", "reference", "path"];
    assert_eq!(Ran::of(&mut java, "").success(), ways.map(|way| format!("{way} 200\n")).concat());
}
