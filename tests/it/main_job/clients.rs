//! Independent clients: MSAL for Python, and zeep. Their drivers are in `tests/clients`.

use serde_json::Value;

use super::soap::{SAML_2, SAML_11, TRUST_13, TRUST_2005};
use super::{ECHO, PASSWORD, PICKETLINK, STS, assert_holds, assert_opens_echo_as_alice, call_echo, demo};
use crate::support::{Home, Ran, python_tool};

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
