//! Independent clients: MSAL for Python, zeep, pyVmomi, Authlib and PyJWT. Their drivers are in `tests/clients`.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::Value;

use super::keypair::KeyPair;
use super::soap::{Call, SAML_2, SAML_11, TRUST_13, TRUST_2005, select};
use super::{ECHO, PASSWORD, PICKETLINK, STS, assert_holds, assert_opens_echo_as_alice, call_echo, demo};
use crate::support::{Home, Ran, eventually, python_tool};

/// Runs a driver as alice. It prints a JSON object for each way in which it called the STS.
fn drive(home: &Home, script: &str, url: &str, password: &str) -> Vec<Value> {
    let mut python = python_tool("python");
    python.args([script, url]).arg(home.path().join("keys/tls.crt")).args(["alice", ECHO]);
    Ran::of(&mut python, password).success().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn msal_finds_the_sts_by_mex_and_its_token_opens_the_api() {
    let (home, server) = demo();
    for (mex, token_type, paths) in [
        ("/realms/default/sts/mex", SAML_2, [STS, STS]),
        (
            "/adfs/services/trust/mex",
            SAML_11,
            ["/adfs/services/trust/13/usernamemixed", "/adfs/services/trust/2005/usernamemixed"],
        ),
    ] {
        let results = drive(&home, "msal_issue.py", &format!("{}{mex}", server.https), PASSWORD);
        assert_eq!(results.len(), 2);
        for ((result, trust), path) in results.iter().zip([TRUST_13, TRUST_2005]).zip(paths) {
            assert_eq!(result["action"], format!("{trust}/RST/Issue"));
            assert_eq!(result["address"], format!("{}{path}", server.https));
            assert_eq!(result["type"], token_type, "{result}");
            assert_opens_echo_as_alice(&server, result["token"].as_str().unwrap());
        }
    }
}

#[test]
fn msal_can_read_the_fault_for_a_wrong_password() {
    let (home, server) = demo();
    let results = drive(&home, "msal_issue.py", &format!("{}/adfs/services/trust/mex", server.https), "not-hers");
    assert_eq!(results.len(), 2);
    for result in results {
        let parsed = "{'reason': 'the user name or password is wrong', 'code': 'wsse:FailedAuthentication'}";
        assert_holds(result["error"].as_str().unwrap(), parsed);
    }
}

#[test]
fn zeep_gets_and_cancels_tokens_at_every_port_of_the_wsdl() {
    let (home, server) = demo();
    let native = ["Username13_soap12", "Username13_soap11", "Username2005_soap12", "Username2005_soap11"];
    for (base, path, ports) in [
        (&server.https, STS, &native[..]),
        (&server.http, STS, &native),
        (&server.https, PICKETLINK, &["PicketLinkSTSPort"]),
    ] {
        let results = drive(&home, "zeep_issue.py", &format!("{base}{path}?wsdl"), PASSWORD);
        for port in ports {
            let result = results.iter().find(|result| result["port"] == *port).expect(port);
            assert_opens_echo_as_alice(&server, result["token"].as_str().unwrap());
            assert_holds(&call_echo(&server, result["cancelled"].as_str().unwrap()).body, "has been cancelled");
        }
    }
}

#[test]
fn pyvmomi_gets_bearer_holder_of_key_and_act_as_tokens() {
    let home = Home::demo();
    let bob = KeyPair::of(&home, "bob");
    // It sends no AppliesTo.
    home.ok(&format!("realm set default --default-audience {ECHO}"));
    home.ok(&format!("party grant {ECHO} bob --allow act-as,exchange --from {ECHO}"));
    let (server, mut python) = (home.serve(), python_tool("python"));
    python.args(["pyvmomi_tokens.py", &format!("{}{STS}", server.https)]).arg(home.path().join("keys/tls.crt"));
    let tokens: Value =
        Ran::of(python.arg("alice").args([&bob.certificate, &bob.key]), PASSWORD).success().parse().unwrap();
    assert_opens_echo_as_alice(&server, tokens["bearer"].as_str().unwrap());
    for (name, subject, actors) in [("holder", "bob", &[][..]), ("again", "bob", &[]), ("acting", "alice", &["bob"])] {
        let token = tokens[name].as_str().unwrap();
        Call::about("Validate", token).send(&server).valid();
        assert_eq!(select(token, "//saml2:NameID | //saml2:SubjectConfirmationData"), [subject, &bob.base64()]);
        assert_eq!(select(token, "//saml2:Attribute[@Name='ActAs']"), actors);
    }
    assert_holds(tokens["refusal"].as_str().unwrap(), "the user name or password is wrong");
}

#[test]
fn zeep_signs_in_with_a_signed_request() {
    let (home, server) = demo();
    let (alice, mut python) = (KeyPair::of(&home, "alice"), python_tool("python"));
    python.args(["zeep_signed.py", &format!("{}{STS}?wsdl", server.http)]).args([&alice.certificate, &alice.key]);
    let subject = |line: &str| select(&serde_json::from_str::<String>(line).unwrap(), "//saml2:NameID");
    assert_eq!(Ran::of(&mut python, "").success().lines().flat_map(subject).collect::<Vec<_>>(), ["alice"; 2]);
}

#[test]
fn authlib_exchanges_an_assertion_for_a_jwt_that_pyjwt_verifies() {
    let (home, server) = demo();
    for algorithm in ["RS256", "ES256"] {
        if algorithm == "ES256" {
            home.ok("key rotate --type p256 --after 2s");
            eventually("the new key signs", || Call::issue().send(&server).token().contains("ecdsa"));
        }
        let assertion = Call::new("Issue").applies_to("urn:palisade:sts").send(&server).token();
        let mut python = python_tool("python");
        python.args([
            "authlib_exchange.py",
            &format!("{}/.well-known/oauth-authorization-server/realms/default", server.https),
        ]);
        python.arg(home.path().join("keys/tls.crt")).args(["bob", ECHO, &BASE64_URL_SAFE_NO_PAD.encode(assertion)]);
        let results: Vec<Value> =
            Ran::of(&mut python, PASSWORD).success().lines().map(|line| line.parse().unwrap()).collect();
        assert_eq!(Vec::from_iter(results.iter().map(|result| &result["claims"]["sub"])), ["bob", "alice", "alice"]);
        assert_eq!(results[1]["claims"]["act"]["sub"], "bob");
        for result in results {
            assert!(
                result["alg"] == algorithm
                    && result["status"][0]["active"] == true
                    && result["status"][1]["active"] == false
            );
            Call::about("Validate", result["token"].as_str().unwrap()).send(&server).invalid("cancelled");
        }
    }
}
