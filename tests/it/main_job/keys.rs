//! Rotating and importing signing keys, and trusting other issuers' keys.

mod files;

use std::sync::atomic::{AtomicBool, Ordering};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::keypair::{KeyPair, openssl};
use super::oauth::{assert_error, post, token};
use super::signatures::xmlsec1;
use super::soap::{Call, JWT};
use super::{ECHO, assert_holds, assert_opens_echo_as_alice, call_echo_with, demo};
use crate::support::{Home, Reply, Server, eventually, sample, send};

fn jwks(server: &Server) -> Reply {
    send("GET", &format!("{}/realms/default/oauth/jwks", server.http), &[], "")
}

#[test]
fn a_rotation_under_load_fails_no_request_on_either_node() {
    let home = Home::demo().on_postgres();
    let nodes = [home.serve(), home.serve()];
    let (first, done) = (Call::issue().send(&nodes[0]).token(), AtomicBool::new(false));
    let load = |from: usize| {
        let mut since_the_change = 0;
        while since_the_change < 20 && !done.load(Ordering::Relaxed) {
            let (token, jwt) =
                (Call::issue().send(&nodes[from]).token(), Call::issue().token_type(JWT).send(&nodes[from]).jwt());
            assert_opens_echo_as_alice(&nodes[1 - from], &token);
            assert_eq!(call_echo_with(&nodes[1 - from], &format!("Bearer {jwt}")).status, 200);
            since_the_change += usize::from(token.contains("ecdsa-sha256"));
        }
        since_the_change
    };
    std::thread::scope(|scope| {
        let threads = [0, 1, 0, 1].map(|from| scope.spawn(move || load(from)));
        let rotated = home.run(&["key", "rotate", "--type", "p256", "--after", "3s"], "");
        done.store(rotated.code != 0, Ordering::Relaxed);
        assert_eq!(threads.map(|thread| thread.join().unwrap()), [20; 4], "{rotated:?}");
    });
    assert_opens_echo_as_alice(&nodes[1], &first);
    xmlsec1(&home, &Call::issue().send(&nodes[0]).token()).success();
    assert_eq!(
        jwks(&nodes[0]).json()["keys"].as_array().unwrap().iter().map(|key| &key["alg"]).collect::<Vec<_>>(),
        ["ES256", "RS256"]
    );
}

#[test]
fn a_key_is_imported_from_pem_or_pkcs12_and_published_before_it_signs() {
    let (home, server) = demo();
    let (pair, current) = (KeyPair::with(&home, "new", "-newkey rsa:3072 -days 9"), home.ok("key cert"));
    let [key, certificate] = [&pair.key, &pair.certificate].map(|file| std::fs::read_to_string(file).unwrap());
    home.write("both.pem", format!("\u{feff}{current}{certificate}{key}").replace('\n', "\r\n"));
    openssl(&home, "pkcs12 -export -inkey new.key -in new.crt -out new.p12 -passout pass:secret");
    openssl(&home, "pkcs12 -export -legacy -inkey new.key -in new.crt -out old.p12 -passout pass:secret");
    openssl(&home, "rsa -in new.key -aes128 -traditional -out locked.key -passout pass:secret");
    let import = |line: &str| home.run(&format!("key import {line}").split(' ').collect::<Vec<_>>(), "secret");
    for line in [
        "both.pem",
        "new.p12 --password-stdin",
        "old.p12 --password-stdin",
        "locked.key --cert new.crt --password-stdin",
    ] {
        import(line).success();
        assert_eq!([home.ok("key cert --next"), home.ok("key cert")], [&*certificate, &current]);
        eventually("it is published", || jwks(&server).body.contains(&pair.base64()));
        let listed: serde_json::Value = serde_json::from_str(&home.ok("key list --json")).unwrap();
        home.ok(&format!("key remove {}", listed[0]["id"].as_str().unwrap()));
    }
    KeyPair::with(&home, "weak", "-newkey rsa:1024");
    for (line, cause) in [
        ("new.p12", "password is missing or wrong"),
        ("locked.key --cert new.crt", "password is missing or wrong"),
        ("new.key --cert weak.crt", "no certificate for this private key"),
        ("weak.key --cert weak.crt", "2048 to 4096 bits"),
        ("new.crt", "no private key"),
        ("both.pem --after 10d", "the certificate is valid from"),
    ] {
        import(line).refused(cause);
    }
    home.ok(&format!("party set {ECHO} --cert new.crt"));
    let _again = home.serve();
    eventually("the log warns", || {
        home.log().contains("the certificate of the party 'urn:palisade:demo:echo' in the realm default expires at")
    });
}

#[test]
fn another_issuer_is_trusted_by_certificate_jwks_or_authority() {
    let (home, server) = demo();
    let theirs = Home::demo();
    KeyPair::new(&theirs, "ca");
    KeyPair::with(&theirs, "signer", "-newkey rsa:2048 -days 9 -CA ca.crt -CAkey ca.key");
    KeyPair::with(&home, "other-ca", "-newkey rsa:2048 -subj /CN=ca");
    theirs.ok("key import signer.key --cert signer.crt --after 2s");
    theirs.ok("realm set default --issuer urn:example:partner");
    let audience = format!("{}/realms/default/oauth/token", server.https);
    theirs.ok(&format!("party add {audience}"));
    let partner = theirs.serve();
    eventually("the key signs", || theirs.ok("key list").contains("previous"));
    let assertion = BASE64_URL_SAFE_NO_PAD.encode(Call::new("Issue").applies_to(&audience).send(&partner).token());
    home.write("jwks.json", jwks(&partner).body);

    let fields = [
        ("grant_type", "urn:ietf:params:oauth:grant-type:saml2-bearer"),
        ("assertion", &assertion),
        ("audience", ECHO),
    ];
    let (ask, there) = (|| post(&server, "token", "", &fields), theirs.path().display());
    for (flags, works) in [
        (format!("--cert {there}/signer.crt"), true),
        ("--jwks jwks.json".into(), true),
        (format!("--ca {there}/ca.crt --signer signer"), true),
        (format!("--ca {there}/ca.crt --signer another"), false),
        ("--ca other-ca.crt --signer signer".into(), false),
    ] {
        home.ok(&format!("issuer add partner --id urn:example:partner --role staff=staff {flags}"));
        eventually("the issuer is known", || !ask().body.contains("not trusted here"));
        if works {
            let reply = call_echo_with(&server, &format!("Bearer {}", token(&ask())));
            assert_eq!(reply.json()["headers"]["x-palisade-user"], "outside:partner:alice");
        } else {
            assert_error(&ask(), 400, "invalid_grant", "no trusted key");
        }
        home.ok("issuer remove partner");
        eventually("the issuer is gone", || ask().body.contains("not trusted here"));
    }
    home.run(&["issuer", "add", "any", "--id", "urn:x", "--ca", "other-ca.crt"], "")
        .refused("both authorities and signer");
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn an_issuer_is_read_from_the_metadata_of_other_servers() {
    let home = Home::new();
    let add =
        |name: &str, file: &str| home.run(&["issuer", "add", name, "--metadata", sample(file).to_str().unwrap()], "");
    for (name, file, id) in [
        ("adfs", "saml/adfs4-metadata.xml", "/adfs/services/trust"),
        ("entra", "saml/entra-idp-metadata.xml", "https://sts.windows.net/"),
        ("keycloak", "saml/keycloak-idp-metadata.xml", "/realms/"),
        ("shibboleth", "saml/testshib-metadata.xml", "/idp/shibboleth"),
    ] {
        add(name, file).success();
        assert_holds(&home.ok(&format!("issuer show {name}")), id);
    }
    add("gitlab", "saml/gitlab-sp-metadata.xml").refused("no issuer with a signing certificate");
}
