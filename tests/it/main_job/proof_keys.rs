//! Holder-of-key tokens and encryption, checked by `openssl` and `xmlsec1`.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::keypair::{DSIG, KeyPair, Signing, openssl};
use super::oauth::{assert_error, post};
use super::signatures::xmlsec1;
use super::soap::{Call, JWT, SAML_2, SAML_11, WSSE, select, times};
use super::{ECHO, assert_holds, assert_opens_echo_as_alice, call_echo, demo};
use crate::support::{Home, Ran};

fn with_party_certificate(home: &Home, flags: &str) -> KeyPair {
    let party = KeyPair::new(home, "party");
    home.ok(&format!("party set {ECHO} --cert party.crt {flags}"));
    party
}

/// The key as the party gets it out of the token.
fn unwrapped(home: &Home, token: &str) -> Vec<u8> {
    home.write("wrapped", BASE64_STANDARD.decode(&select(token, "//*[local-name()='CipherValue']")[0]).unwrap());
    openssl(home, "pkeyutl -decrypt -inkey party.key -pkeyopt rsa_padding_mode:oaep -in wrapped -out unwrapped");
    std::fs::read(home.path().join("unwrapped")).unwrap()
}

#[test]
fn the_client_and_the_party_get_the_same_symmetric_key() {
    let home = Home::demo();
    with_party_certificate(&home, "");
    let server = home.serve();
    for format in [SAML_2, SAML_11] {
        let call = Call::issue().token_type(format).key_type("SymmetricKey");
        let given = call.send(&server);
        assert_eq!(
            BASE64_STANDARD.encode(unwrapped(&home, &given.token())),
            given.text("//t:RequestedProofToken/t:BinarySecret")
        );
        assert_eq!([given.text("//t:KeySize"), given.text("count(//t:Entropy)")], ["256", "0"]);

        let computed = call
            .with("<t:KeySize>192</t:KeySize><t:Entropy><t:BinarySecret>AAECAw==</t:BinarySecret></t:Entropy>")
            .send(&server);
        let seed = hex::encode(BASE64_STANDARD.decode(computed.text("//t:Entropy/t:BinarySecret")).unwrap());
        let expected = openssl(
            &home,
            &format!("kdf -keylen 24 -kdfopt digest:SHA1 -kdfopt hexsecret:00010203 -kdfopt hexseed:{seed} TLS1-PRF"),
        );
        assert_eq!(hex::encode_upper(unwrapped(&home, &computed.token())), expected.trim().replace(':', ""));
        assert_holds(&computed.text("//t:RequestedProofToken/t:ComputedKey"), "/CK/PSHA1");
        xmlsec1(&home, &computed.token()).success();
        assert_eq!(post(&server, "introspect", "bob", &[("token", &computed.token())]).json()["active"], false);
        assert_holds(&call_echo(&server, &computed.token()).body, "no proof of its key");
    }
    Call::new("Issue")
        .key_type("SymmetricKey")
        .send(&server)
        .fault("wst:RequestFailed", "no certificate to encrypt for");
    Call::issue()
        .key_type("SymmetricKey")
        .token_type(JWT)
        .send(&server)
        .fault("wst:RequestFailed", "this kind of proof key");
}

#[test]
fn a_holder_of_key_token_is_renewed_only_with_its_key() {
    let home = Home::demo();
    let party = with_party_certificate(&home, "");
    let (server, hers) = (home.serve(), KeyPair::new(&home, "hers"));
    let call = Call::issue().key_type("PublicKey");
    let public = call.post(&server, call.media_type(), hers.signing().message(&home, &call)).token();
    assert_eq!(select(&public, "//saml2:SubjectConfirmationData//*[local-name()='X509Certificate']"), [hers.base64()]);
    xmlsec1(&home, &public).success();
    let symmetric = Call::issue().key_type("SymmetricKey").send(&server).token();
    let key = unwrapped(&home, &symmetric);

    let renew = |token: &str| Call::about("Renew", token);
    Signing::secret(&home, &[0; 32])
        .holding(&symmetric)
        .send(&home, &server, renew(&symmetric))
        .fault("wsse:FailedCheck", "key");
    // The token names the party's certificate too, as that of the key's recipient.
    party
        .signing()
        .holding(&symmetric)
        .send(&home, &server, renew(&symmetric))
        .fault("wsse:FailedCheck", "not allowed");
    party.signing().holding(&public).send(&home, &server, renew(&public)).fault("wsse:FailedCheck", "key");
    let short = Signing::secret(&home, &key).holding(&symmetric).message(&home, &renew(&symmetric).without_password());
    let short = short
        .replace("hmac-sha256\"/>", "hmac-sha256\"><d:HMACOutputLength>8</d:HMACOutputLength></d:SignatureMethod>");
    renew("").post(&server, "text/xml", short).fault("wsse:FailedCheck", "HMACOutputLength");

    for (token, signing) in [(&public, hers.signing()), (&symmetric, Signing::secret(&home, &key))] {
        renew(token).send(&server).fault("wst:InvalidSecurityToken", "no proof of its key");
        Call { security: token.clone(), ..renew(token).without_password() }
            .send(&server)
            .fault("wsse:FailedAuthentication", "no proof");
        let signing = signing.holding(token);
        let renewed = if token == &public {
            signing.send(&home, &server, renew(token)).token()
        } else {
            // The party could have sent this, so the owner must sign in as well.
            signing.send(&home, &server, renew(token)).fault("wst:RequestFailed", "this needs a password");
            let message =
                Signing { token: String::new(), timestamp: times(0, 4), ..signing }.message(&home, &renew(token));
            renew(token).post(&server, "application/soap+xml", message).token()
        };
        assert!(renewed.contains("holder-of-key") && (token == &public || unwrapped(&home, &renewed) == key));
        Call::about("Validate", &renewed).send(&server).valid();
        Call::about("Validate", token).send(&server).invalid("cancelled");
    }
}

#[test]
fn use_key_needs_proof_that_the_caller_holds_that_key() {
    let (home, server) = demo();
    let (hers, other) = (KeyPair::new(&home, "hers"), KeyPair::new(&home, "other"));
    let modulus =
        hex::decode(openssl(&home, "rsa -in hers.key -noout -modulus").trim().trim_start_matches("Modulus=")).unwrap();
    let rsa = format!(
        "<KeyValue><RSAKeyValue><Modulus>{}</Modulus><Exponent>AQAB</Exponent></RSAKeyValue></KeyValue>",
        BASE64_STANDARD.encode(modulus)
    );
    for key in [format!("<X509Data><X509Certificate>{}</X509Certificate></X509Data>", hers.base64()), rsa] {
        let call = Call::issue()
            .key_type("PublicKey")
            .with(&format!("<t:UseKey><KeyInfo xmlns='{DSIG}'>{key}</KeyInfo></t:UseKey>"));
        let signed_by =
            |pair: &KeyPair, call: &Call| call.post(&server, call.media_type(), pair.signing().message(&home, call));
        call.send(&server).fault("wst:RequestFailed", "no proof that the caller holds that key");
        signed_by(&other, &call).fault("wst:RequestFailed", "no proof that the caller holds that key");
        xmlsec1(&home, &signed_by(&hers, &call).token()).success();
        let jwt = signed_by(&hers, &call.token_type(JWT)).jwt();
        assert_holds(&super::call_echo_with(&server, &format!("Bearer {jwt}")).body, "no proof of its key");
    }
}

#[test]
fn xmlsec1_decrypts_and_verifies_a_token_with_each_cipher() {
    let home = Home::demo();
    let party = with_party_certificate(&home, "");
    for (cipher, format) in
        [("aes256-gcm", SAML_2), ("aes128-gcm", SAML_11), ("aes256-cbc", SAML_11), ("aes128-cbc", SAML_2)]
    {
        home.ok(&format!("party set {ECHO} --encryption {cipher}"));
        let server = home.serve();
        let answer = Call::issue().token_type(format).send(&server);
        assert!(answer.token().contains(cipher) && !answer.http.body.contains("alice"), "{answer:?}");
        let mut decrypt = Command::new("xmlsec1");
        decrypt.args(["--decrypt", "--privkey-pem"]).arg(&party.key).arg(home.write("encrypted.xml", answer.token()));
        let clear = Ran::of(&mut decrypt, "").success();
        xmlsec1(&home, &clear).success();
        let token = clear.split_once('\n').unwrap().1.trim().trim_end_matches("</EncryptedAssertion>");
        let token = token.strip_prefix("<EncryptedAssertion").map_or(token, |rest| rest.split_once('>').unwrap().1);
        assert_opens_echo_as_alice(&server, token);
        Call::about("Validate", &answer.token()).send(&server).invalid("only its party can read it");

        assert_error(
            &post(&server, "revoke", "alice", &[("token", &answer.token())]),
            400,
            "unsupported_token_type",
            "token_id",
        );

        let id = answer.text("//t:RequestedAttachedReference//o:KeyIdentifier");
        let reference = format!(
            "<SecurityTokenReference xmlns='{WSSE}'><KeyIdentifier>{id}</KeyIdentifier></SecurityTokenReference>"
        );
        Call::about("Cancel", &reference).by("bob", super::PASSWORD).send(&server).fault("wst:RequestFailed", "owner");
        Call::about("Cancel", &reference).send(&server).cancelled();
        assert_holds(&call_echo(&server, token).body, "cancelled");
    }
}

#[test]
fn another_issuers_holder_of_key_token_signs_in_with_its_key_only() {
    let (home, theirs) = (Home::demo(), Home::demo());
    let (hers, us) = (KeyPair::of(&theirs, "alice"), "urn:example:us");
    theirs.write("ours.crt", home.ok("key cert"));
    theirs.ok(&format!("party add {us} --cert ours.crt"));
    theirs.ok("realm set default --issuer urn:example:partner");
    let keys = theirs.ok("key cert");
    home.apply(&format!(
        "[[issuers]]\nname = 'partner'\nid = 'urn:example:partner'\naudience = '{us}'\nkeys = ['''{keys}''']"
    ));
    let (server, partner) = (home.serve(), theirs.serve());
    for format in [SAML_2, SAML_11] {
        let get = |kind| {
            hers.signing().send(&theirs, &partner, Call::new("Issue").applies_to(us).token_type(format).key_type(kind))
        };
        let (symmetric, public) = (get("SymmetricKey"), get("PublicKey").token());
        let key = BASE64_STANDARD.decode(symmetric.text("//t:RequestedProofToken/t:BinarySecret")).unwrap();
        for (token, signing) in [(symmetric.token(), Signing::secret(&home, &key)), (public, hers.signing())] {
            Call { security: token.clone(), ..Call::issue().without_password() }
                .send(&server)
                .fault("wsse:FailedAuthentication", "no proof");
            let ours = signing.holding(&token).send(&home, &server, Call::issue()).token();
            assert_eq!(select(&ours, "//saml2:NameID"), ["outside:partner:alice"]);
        }
    }
}
