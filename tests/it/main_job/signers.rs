//! Certificates that a request only names, signers who may use SHA-1, and parallel calls with one signature.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::keypair::{KeyPair, Signing};
use super::soap::{Call, select, times};
use super::{ECHO, ECHO_PATH, STS, assert_holds, assert_opens_echo_as_alice, demo};
use crate::support::{Home, eventually, send};

const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";

fn naming(pair: &KeyPair, issuer: &str, serial: &str) -> Signing {
    let name =
        format!("<d:X509IssuerName>{issuer}</d:X509IssuerName><d:X509SerialNumber>{serial}</d:X509SerialNumber>");
    let reference = format!("<d:X509Data><d:X509IssuerSerial>{name}</d:X509IssuerSerial></d:X509Data>");
    Signing { token: String::new(), reference, ..pair.signing() }
}

/// Moves the signed Body into the Header, and puts a changed one in its place.
fn with_another_body(message: &str) -> String {
    let body = &message[message.find("<s:Body").unwrap()..message.find("</s:Envelope>").unwrap()];
    let changed = body.replace("\"body\"", "\"new\"").replace(ECHO, "urn:palisade:api");
    message.replace(body, &changed).replace("<s:Header>", &format!("<s:Header><aside>{body}</aside>"))
}

#[test]
fn a_named_certificate_is_found_among_namesakes_and_a_failure_does_not_tell_whether_it_is_pinned() {
    for home in [Home::demo(), Home::demo().on_postgres()] {
        let flags = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -set_serial 1 -days 900";
        for name in ["alice1", "alice2", "alice3", "alice4"] {
            KeyPair::with(&home, name, flags);
            home.ok(&format!("credential add bob --type x509 --label {name} --cert {name}.crt"));
        }
        let alice = KeyPair::with(&home, "alice", "-newkey rsa:2048 -set_serial 1");
        let stranger = KeyPair::new(&home, "stranger");
        home.ok("credential add alice --type x509 --cert alice.crt");
        home.ok("realm add other");
        home.ok("--realm other user add kim");
        KeyPair::with(&home, "kim", "-newkey rsa:2048 -set_serial 7");
        home.ok("--realm other credential add kim --type x509 --cert kim.crt");
        let kim = KeyPair { key: home.path().join("kim.key"), certificate: home.path().join("kim.crt") };
        let server = home.serve();
        let send = |signing: Signing| signing.send(&home, &server, Call::issue());
        assert_opens_echo_as_alice(&server, &send(naming(&alice, "CN=Alice", "1")).token());

        let failures =
            [naming(&stranger, "CN=alice", "1"), naming(&stranger, "CN=alice", "2"), naming(&kim, "CN=kim", "7")];
        let failures = failures.map(send);
        failures.iter().for_each(|failure| failure.fault("wsse:SecurityTokenUnavailable", "pinned"));
        assert_eq!(failures[0].reason(), failures[1].reason());

        // Anyone can make a certificate for another's key.
        let mallory = KeyPair::with(&home, "copy", "-key stranger.key -set_serial 9");
        home.ok("credential add alice --type x509 --label second --cert stranger.crt");
        home.ok("credential add bob --type x509 --label copy --cert copy.crt");
        let by_name = naming(&KeyPair { key: stranger.key.clone(), ..mallory }, "CN=copy", "9");
        send(by_name).fault("wsse:SecurityTokenUnavailable", "pinned");

        let credentials: serde_json::Value = home.ok("credential list alice --json").parse().unwrap();
        let pin = credentials.as_array().unwrap().iter().find(|it| it["type"] == "x509" && it["label"] == "").unwrap();
        home.ok(&format!("credential remove alice {}", pin["id"].as_str().unwrap()));
        send(naming(&alice, "CN=alice", "1")).fault("wsse:SecurityTokenUnavailable", "pinned");
    }
}

#[test]
fn sha1_and_short_keys_count_only_for_the_certificate_or_the_party_that_allows_them() {
    let home = Home::demo();
    let bob = KeyPair::of(&home, "bob");
    let alice = KeyPair::with(&home, "alice", "-newkey rsa:1024");
    home.ok("credential add alice --type x509 --cert alice.crt");
    home.ok("party add urn:example:old --insecure-allow-sha1");
    let server = home.serve();
    let minutes = std::cell::Cell::new(0);
    let weakly = |pair: &KeyPair, call: Call| {
        minutes.set(minutes.get() + 1);
        Signing { method: RSA_SHA1, timestamp: times(0, minutes.get()), ..pair.signing() }.send(&home, &server, call)
    };
    alice.signing().send(&home, &server, Call::issue()).fault("wst:InvalidSecurityToken", "1024 bits");
    home.ok("credential add alice --type x509 --cert alice.crt --insecure-allow-sha1");
    assert_opens_echo_as_alice(&server, &weakly(&alice, Call::issue()).token());

    home.ok("credential add bob --type x509 --label later --cert bob.crt --insecure-allow-sha1 --effective 2099-01-01T00:00:00Z");
    weakly(&bob, Call::issue()).fault("wsse:FailedCheck", "insecure_allow_sha1");
    weakly(&bob, Call::new("Issue").applies_to("urn:example:old")).token();
    // Cancel takes no notice of AppliesTo.
    let other = Call::issue().by("bob", super::PASSWORD).send(&server).token();
    weakly(&bob, Call::about("Cancel", &other).applies_to("urn:example:old")).fault("wsse:FailedCheck", "SHA-1");
    let password = ["credential", "add", "bob", "--type", "password", "--secret-stdin", "--insecure-allow-sha1"];
    home.run(&password, "a long new password").refused("only for an x509");
}

#[test]
fn sha1_counts_for_the_one_issuer_that_allows_it_and_withdrawing_that_ends_what_was_exchanged() {
    let home = Home::demo();
    let signer = KeyPair::new(&home, "signer");
    home.ok("issuer add old --id urn:old --cert signer.crt --audience urn:palisade:sts --insecure-allow-sha1");
    home.ok("issuer add new --id urn:new --cert signer.crt");
    let server = home.serve();
    let theirs = Call::new("Issue").applies_to("urn:palisade:sts").send(&server).token();
    let sign_in = |issuer: &str| {
        let old_issuer = &select(&theirs, "/*/saml2:Issuer")[0];
        let template = regex::Regex::new("<ds:KeyInfo.*</ds:KeyInfo>").unwrap().replace(&theirs, "");
        let template = template.replace(&format!(">{old_issuer}<"), &format!(">{issuer}<"));
        let template = template.replace("http://www.w3.org/2001/04/xmldsig-more#rsa-sha256", RSA_SHA1);
        let mut xmlsec1 = std::process::Command::new("xmlsec1");
        xmlsec1.args(["--sign", "--id-attr:ID", "Assertion", "--privkey-pem"]).arg(&signer.key);
        let signed = crate::support::Ran::of(xmlsec1.arg(home.write("token.xml", template)), "").success();
        let security = signed.split_once("?>").unwrap().1.trim().to_owned();
        Call { security, ..Call::issue().without_password() }.send(&server)
    };
    sign_in("urn:new").fault("wsse:FailedAuthentication", "insecure_allow_sha1");
    let ours = sign_in("urn:old").token();
    Call::about("Validate", &ours).send(&server).valid();
    home.ok("issuer set old --insecure-allow-sha1=false");
    eventually("it is revoked", || Call::about("Validate", &ours).send(&server).http.body.contains("status/invalid"));
    sign_in("urn:old").fault("wsse:FailedAuthentication", "insecure_allow_sha1");
}

#[test]
fn a_signature_that_covers_the_body_has_no_twins_and_a_twin_passes_once() {
    let (home, server) = demo();
    let alice = KeyPair::of(&home, "alice");
    let to = format!("<a:To u:Id='to'>{}{STS}</a:To>", server.http);
    let call = Call { headers: to, ..Call::issue().without_password() }.addressed("urn:first");
    let post = |message: &str| call.post(&server, call.media_type(), message);

    let whole = alice.signing().message(&home, &call);
    post(&whole).token();
    post(&whole.replace("urn:first", "urn:second")).fault("wsse:InvalidSecurity", "used before");

    let both = Signing { parts: &["time", "to", "body"], ..alice.signing() }.message(&home, &call);
    post(&with_another_body(&both)).fault("wsse:InvalidSecurity", "another Body");

    let as_wcf = Signing { parts: &["time", "to"], ..alice.signing() }.message(&home, &call);
    let twins = ["urn:first", "urn:second"].map(|id| as_wcf.replace("urn:first", id));
    std::thread::scope(|scope| twins.iter().for_each(|twin| drop(scope.spawn(|| post(twin).token()))));
    twins.iter().for_each(|twin| post(twin).fault("wsse:InvalidSecurity", "used before"));

    let another = Signing { parts: &["time", "to"], timestamp: times(0, 4), ..alice.signing() }.message(&home, &call);
    post(&another).token();
    let for_the_api = another.replace("urn:first", "urn:second").replace(ECHO, "urn:palisade:api");
    post(&for_the_api).fault("wsse:InvalidSecurity", "used before");
}

#[test]
fn at_the_gateway_a_secret_signs_the_body_or_over_tls_the_timestamp_alone() {
    let home = Home::demo();
    KeyPair::new(&home, "party");
    home.ok(&format!("party set {ECHO} --cert party.crt"));
    let server = home.serve();
    let answer = Call::issue().key_type("SymmetricKey").send(&server);
    let key = BASE64_STANDARD.decode(answer.text("//t:RequestedProofToken/t:BinarySecret")).unwrap();
    let call = Call { headers: "<a:To u:Id='to'>urn:sts</a:To>".into(), ..Call::issue().without_password() }
        .addressed("urn:first");
    let signed = |parts, minutes, method| {
        Signing { parts, method, timestamp: times(0, minutes), ..Signing::secret(&home, &key) }
            .holding(&answer.token())
            .message(&home, &call)
    };
    let plain = |message: &str| {
        send("POST", &format!("{}{ECHO_PATH}", server.gateway), &[("content-type", call.media_type())], message)
    };
    let over_tls = |message: &str| {
        let mut curl = std::process::Command::new("curl");
        curl.args(["--disable", "--silent", "--noproxy", "*", "--data-binary", "@-", "--header"]);
        curl.arg(format!("content-type: {}", call.media_type())).arg("--cacert").arg(home.path().join("keys/tls.crt"));
        crate::support::Ran::of(curl.arg(format!("{}{ECHO_PATH}", server.gateway_tls)), message).success()
    };
    let sha256 = Signing::secret(&home, &key).method;
    assert_holds(&over_tls(&signed(&["time"], 1, sha256)), "x-palisade-user");
    let exposed = signed(&["time"], 2, sha256);
    assert_holds(&plain(&exposed).body, "without TLS, the signature must cover the Body");
    assert_holds(&over_tls(&exposed.replace("urn:first", "urn:second")), "used before");
    assert_holds(&over_tls(&signed(&["time", "to"], 3, sha256)), "must cover the Body");
    let whole = signed(&["time", "body"], 4, sha256);
    assert_holds(&over_tls(&with_another_body(&whole)), "another Body");
    assert_eq!(plain(&whole).status, 200);
    let sha1 = "http://www.w3.org/2000/09/xmldsig#hmac-sha1";
    assert_holds(&plain(&signed(&["time", "body"], 5, sha1)).body, "insecure_allow_sha1");
}
