//! Signing in with a certificate or a token.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::keypair::{KeyPair, Signing, openssl};
use super::soap::{Call, Credentials, JWT, TRUST_2005, select, times};
use super::{ECHO, STS, assert_holds, assert_opens_echo_as_alice, demo};
use crate::support::Home;

fn anonymous() -> Call {
    Call { credentials: Credentials::None, ..Call::issue() }
}

#[test]
fn a_signed_request_counts_once_on_any_node_and_only_for_a_pinned_certificate() {
    let home = Home::demo().on_postgres();
    let (server, other) = (home.serve(), home.serve());
    let (call, alice) = (anonymous(), KeyPair::of(&home, "alice"));
    let message = alice.signing().message(&home, &call);
    let token = call.post(&server, call.media_type(), &message).token();
    assert_opens_echo_as_alice(&server, &token);
    assert_holds(&token, "classes:X509");
    for (node, replay) in
        [(&server, message.clone()), (&other, message.replace("<d:SignatureValue>", "<d:SignatureValue>\n"))]
    {
        call.post(node, call.media_type(), replay).fault("wsse:InvalidSecurity", "used before");
    }

    let namesake = KeyPair::with(&home, "other", "-newkey rsa:2048 -subj /CN=alice");
    namesake.signing().send(&home, &server, anonymous()).fault("wsse:FailedAuthentication", "not that of one account");
    let borrowed = Signing { token: alice.signing().token, ..namesake.signing() };
    borrowed.send(&home, &server, anonymous()).fault("wsse:FailedCheck", "not made by the key that it names");
    Call { security: alice.signing().token, ..anonymous() }
        .send(&server)
        .fault("wsse:FailedAuthentication", "no credentials");
    home.ok("credential add bob --type x509 --cert alice.crt");
    alice.signing().send(&home, &server, anonymous()).fault("wsse:FailedAuthentication", "not that of one account");
}

#[test]
fn a_signature_must_cover_the_time_and_the_body_or_our_address() {
    let (home, server) = demo();
    let alice = KeyPair::of(&home, "alice");
    let path = "/adfs/services/trust/2005/certificatemixed";
    let to = |address: &str| Call {
        path,
        trust: TRUST_2005,
        headers: format!("<a:To u:Id='to'>{address}</a:To>"),
        ..anonymous()
    };
    let send = |parts, call| Signing { parts, ..alice.signing() }.send(&home, &server, call);
    assert_opens_echo_as_alice(&server, &send(&["time", "to"], to(&format!("{}{path}", server.https))).token());
    send(&["time", "to"], to("https://other.example/"))
        .fault("wsse:InvalidSecurity", "signed for 'https://other.example/'");
    send(&["time"], to(&format!("{}{path}", server.https))).fault("wsse:InvalidSecurity", "the Body or the To header");
    let aside = Call { headers: "<aside><a:To u:Id='to'>https://other.example/</a:To></aside>".into(), ..anonymous() };
    send(&["time", "to", "body"], aside).fault("wsse:InvalidSecurity", "signed for");
    send(&["body"], anonymous()).fault("wsse:InvalidSecurity", "must cover the Timestamp");

    let change = |signing: Signing, code, reason| signing.send(&home, &server, anonymous()).fault(code, reason);
    change(Signing { timestamp: times(-13, 600), ..alice.signing() }, "wsse:MessageExpired", "at most 10m");
    change(Signing { timestamp: String::new(), ..alice.signing() }, "wsse:InvalidSecurity", "Timestamp with Created");
    change(
        Signing { method: "http://www.w3.org/2000/09/xmldsig#rsa-sha1", ..alice.signing() },
        "wsse:FailedCheck",
        "SHA-1",
    );

    let (call, message) = (anonymous(), alice.signing().message(&home, &anonymous()));
    let body = &message[message.find("<s:Body").unwrap()..message.find("</s:Envelope>").unwrap()];
    let evil = body.replace(ECHO, "urn:palisade:api");
    let moved =
        |new: &str| message.replace(body, new).replace("<s:Header>", &format!("<s:Header><aside>{body}</aside>"));
    for (changed, code, reason) in [
        (message.replace(body, &evil), "wsse:FailedCheck", "changed after signing"),
        (moved(&evil), "wsse:FailedCheck", "more than one element"),
        (moved(&evil.replace("\"body\"", "\"new\"")), "wsse:InvalidSecurity", "the Body or the To header"),
        (
            message.replacen("<d:Transform Algorithm=\"", "<d:Transform Algorithm=\"urn:xslt", 1),
            "wsse:FailedCheck",
            "not allowed",
        ),
        (message.replace("</d:Signature>", "<d:Object/></d:Signature>"), "wsse:FailedCheck", "the element 'Object'"),
        (message.replace("#body", "file:///etc/hostname"), "wsse:FailedCheck", "a part of this message"),
    ] {
        call.post(&server, call.media_type(), changed).fault(code, reason);
    }
}

#[test]
fn a_nonce_counts_once_and_a_wrong_password_does_not_use_it_up() {
    let (_home, server) = demo();
    let send = |call: Call, nonce: &str| {
        let message = call.message().replace("</o:Password>", &format!("</o:Password><o:Nonce>{nonce}</o:Nonce>"));
        call.post(&server, call.media_type(), message)
    };
    send(Call::issue().by("alice", "wrong"), "AAAA").fault("wsse:FailedAuthentication", "wrong");
    send(Call::issue(), "AAAA").token();
    send(Call::issue(), "AA AA").fault("wsse:InvalidSecurity", "used before");
    send(Call::issue(), "BBBB").token();
}

#[test]
fn an_assertion_or_a_jwt_for_the_sts_signs_in() {
    let (_home, server) = demo();
    let for_sts = Call::new("Issue").applies_to(&format!("{}{STS}", server.https));
    let (assertion, jwt) = (for_sts.send(&server).token(), for_sts.token_type(JWT).send(&server).jwt());
    let binary = |text: &str| format!("<o:BinarySecurityToken ValueType='{JWT}'>{text}</o:BinarySecurityToken>");
    let with = |security: String| Call { security, ..anonymous() }.send(&server);
    for security in [assertion.clone(), binary(&jwt), binary(&BASE64_STANDARD.encode(&jwt))] {
        assert_opens_echo_as_alice(&server, &with(security).token());
    }
    with(Call::issue().send(&server).token()).fault("wst:RequestFailed", "has no grant");
    with(assertion.replace(">alice<", ">admin<")).fault("wsse:FailedAuthentication", "changed after signing");
    Call { security: assertion.clone(), ..Call::issue() }
        .send(&server)
        .fault("wsse:InvalidSecurity", "more than one token");
    Call::about("Cancel", &assertion).send(&server).cancelled();
    with(assertion).fault("wsse:FailedAuthentication", "cancelled");
}

#[test]
fn a_tls_certificate_signs_in_where_that_is_turned_on_and_not_through_a_proxy() {
    let home = Home::demo();
    KeyPair::of(&home, "alice");
    KeyPair::new(&home, "stranger");
    for name in ["alice", "stranger"] {
        openssl(
            &home,
            &format!("pkcs12 -export -inkey {name}.key -in {name}.crt -out {name}.p12 -passout pass:secret"),
        );
    }
    let issue = |settings: &str, name: &str| {
        home.write("palisade.toml", settings);
        let server = home.serve();
        let line = format!(
            "token issue --url {}{STS} --ca-file keys/tls.crt --client-cert {name}.p12 --password-stdin",
            server.https
        );
        home.run(&line.split(' ').collect::<Vec<_>>(), "secret")
    };
    let on = "[tls]\nclient_certificates = true";
    assert_eq!(select(&issue(on, "alice").success(), "//saml2:NameID"), ["alice"]);
    issue(on, "stranger").refused("not that of one account");
    issue("", "alice").refused("no credentials");
    issue(&format!("trusted_proxies = ['127.0.0.1']\n{on}"), "alice").refused("no credentials");
}

#[test]
fn every_port_in_mex_works_with_the_credential_that_it_names() {
    let (home, server) = demo();
    let alice = KeyPair::of(&home, "alice");
    let for_sts = || Call::new("Issue").applies_to("urn:palisade:sts");
    let public = alice.signing().send(&home, &server, for_sts().key_type("PublicKey")).token();
    let symmetric = for_sts().key_type("SymmetricKey").send(&server);
    let secret = BASE64_STANDARD.decode(symmetric.text("//t:RequestedProofToken/t:BinarySecret")).unwrap();

    let mex = crate::support::send("GET", &format!("{}/adfs/services/trust/mex", server.http), &[], "").body;
    let ports = select(&mex, "//wsdl:port/@name").into_iter().zip(select(&mex, "//wsdl:port//a:Address"));
    assert_eq!(ports.len(), 8);
    for (name, address) in ports {
        let path = address.strip_prefix(&server.https).unwrap().to_owned().leak();
        let trust = if name.contains("2005") { TRUST_2005 } else { Call::issue().trust };
        let call = Call { path, trust, headers: format!("<a:To u:Id='to'>{address}</a:To>"), ..Call::issue() };
        let endorsing = Signing { parts: &["time", "to"], ..alice.signing() };
        let answer = match name.trim_end_matches("_soap12").trim_end_matches(char::is_numeric) {
            "Username" => call.send(&server),
            "Certificate" => endorsing.send(&home, &server, call),
            "PublicKey" => endorsing.holding(&public).send(&home, &server, call),
            _ => Signing::secret(&home, &secret).holding(&symmetric.token()).send(&home, &server, call),
        };
        assert_opens_echo_as_alice(&server, &answer.token());
    }
}

#[test]
fn a_stranger_cannot_multiply_the_work_of_checking_a_signature() {
    let (home, server) = demo();
    let stranger = KeyPair::new(&home, "stranger");
    let large = anonymous().with(&format!("<padding>{}</padding>", "x".repeat(20_000)));
    Signing { parts: &["time", "body", "body"], ..stranger.signing() }
        .send(&home, &server, large)
        .fault("wsse:FailedCheck", "overlapping");
    let huge = KeyPair::with(&home, "huge", &format!("-newkey rsa:2048 -set_serial 0x{}", "7".repeat(40_000)));
    let mut call = anonymous();
    call.security = format!("<u:Timestamp>{}</u:Timestamp>{}", times(0, 5), huge.signing().token);
    call.security += &format!(
        "<Signature xmlns='{}'><KeyInfo><o:Reference URI='#cert'/></KeyInfo></Signature>",
        super::keypair::DSIG
    );
    call.send(&server).fault("wsse:SecurityTokenUnavailable", "must hold a certificate");
    let many = anonymous().with(&"<a/>".repeat(20_000));
    stranger.signing().send(&home, &server, many).fault("wsse:FailedCheck", "too many elements");
    Signing { parts: &["time"; 17], ..stranger.signing() }
        .send(&home, &server, anonymous())
        .fault("wsse:FailedCheck", "1 to 16 references");
    for part in
        [stranger.signing().token.repeat(13), format!("<Signature xmlns='{}'/>", super::keypair::DSIG).repeat(3)]
    {
        Call { security: part, ..anonymous() }.send(&server).fault("wsse:InvalidSecurity", "may have 12 parts");
    }
}

#[test]
fn a_certificate_in_the_header_is_found_by_its_serial_number_or_thumbprint() {
    let (home, server) = demo();
    let alice = KeyPair::with(&home, "alice", "-newkey rsa:2048 -set_serial 4711");
    home.ok("credential add alice --type x509 --cert alice.crt");
    let thumbprint = openssl(&home, "x509 -in alice.crt -noout -fingerprint -sha1")
        .split_once('=')
        .unwrap()
        .1
        .trim()
        .replace(':', "");
    for (minutes, reference) in (1..).zip([
        "<d:X509Data><d:X509IssuerSerial><d:X509SerialNumber>4711</d:X509SerialNumber></d:X509IssuerSerial></d:X509Data>".into(),
        format!("<o:KeyIdentifier>{}</o:KeyIdentifier>", BASE64_STANDARD.encode(hex::decode(thumbprint).unwrap())),
    ]) {
        let signing = Signing { reference, timestamp: times(0, minutes), ..alice.signing() };
        assert_opens_echo_as_alice(&server, &signing.send(&home, &server, anonymous()).token());
    }
}
