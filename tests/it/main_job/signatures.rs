//! Our signatures, as checked by the `xmlsec1` program.

use std::process::Command;

use percent_encoding::percent_decode_str;
use serde_json::json;

use super::soap::{Call, SAML_2, SAML_11, select};
use super::{ECHO, PASSWORD, call_echo, demo};
use crate::support::{Home, Ran};

/// Trusts only the key that `palisade key cert` prints, and not the one in the token.
pub(super) fn xmlsec1(home: &Home, token: &str) -> Ran {
    let mut command = Command::new("xmlsec1");
    command.args(["--verify", "--enabled-key-data", "key-name", "--pubkey-cert-pem"]);
    command.arg(home.write("signing.pem", home.ok("key cert")));
    command.args(["--id-attr:ID", "Assertion", "--id-attr:AssertionID", "Assertion"]);
    Ran::of(command.arg(home.write("token.xml", token)), "")
}

#[test]
fn xmlsec1_accepts_both_saml_versions_with_our_certificate_only() {
    let (home, server) = demo();
    let stranger = Home::demo();
    for format in [SAML_2, SAML_11] {
        let token = Call::issue().token_type(format).send(&server).token();
        xmlsec1(&home, &token).success();
        let method = select(&token, "//*[local-name()='SignatureMethod']/@Algorithm");
        assert_eq!(method, ["http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"]);
        assert_ne!(xmlsec1(&home, &token.replace(">staff<", ">admin<")).code, 0);
        assert_ne!(xmlsec1(&stranger, &token).code, 0);
    }
}

#[test]
fn awkward_names_keep_their_signature_and_reach_the_backend_unchanged() {
    let names = ["a&b <c> \"d\" 'e' ]]> &amp;", "tab\tcr\rlf\ncrlf\r\nend", "Zoë Жанна 山田 مريم 𝒳", "a,b+c%2Cd"];
    let home = Home::demo();
    // A JSON string is a TOML string as well.
    let quoted = names.map(|name| json!(name));
    let attributes = quoted.each_ref().map(|name| format!("{name} = 'login'")).join(", ");
    let users =
        quoted.map(|name| format!("[[users]]\nname = {name}\npassword = '{PASSWORD}'\nroles = ['staff', {name}]\n"));
    home.apply(&format!("{}[[parties]]\nid = '{ECHO}'\nattributes = {{ {attributes} }}", users.concat()));
    let server = home.serve();

    for name in names {
        for format in [SAML_2, SAML_11] {
            let token = Call::issue().by(name, PASSWORD).token_type(format).send(&server).token();
            xmlsec1(&home, &token).success();
            assert_eq!(select(&token, "//saml2:NameID | //saml1:NameIdentifier")[0], name);
            let attributes = select(&token, "//saml2:Attribute/@Name | //@AttributeName");
            assert!(names.iter().all(|name| attributes.contains(&name.to_string())), "{attributes:?}");
            Call::about("Validate", &token).send(&server).valid();

            let seen = call_echo(&server, &token).json();
            let decoded = |header: &str| {
                let list = seen["headers"][header].as_str().unwrap_or_else(|| panic!("{seen}"));
                assert!(list.chars().all(|c| (' '..='~').contains(&c)), "{list}");
                list.split(',').map(|item| percent_decode_str(item).decode_utf8().unwrap()).collect::<Vec<_>>()
            };
            assert_eq!(decoded("x-palisade-user"), [name]);
            let mut roles = decoded("x-palisade-roles");
            roles.sort_by_key(|role| role != "staff");
            assert_eq!(roles, ["staff", name]);
        }
    }
}
