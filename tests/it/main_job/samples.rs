//! Public samples: other clients' requests, the standards' schemas, and other issuers' signed tokens.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use self::Outcome::{Fault, Invalid, Token};
use super::keypair::KeyPair;
use super::soap::{
    Call, Credentials, SAML_2, SAML_11, SOAP_11, TRUST_13, WSA, WSP, WSSE, WSU, minutes_from_now, select,
};
use super::{ECHO, PASSWORD, PICKETLINK, STS, assert_holds, demo};
use crate::support::{Home, Ran, sample};

enum Outcome {
    /// About this subject.
    Token(&'static str),
    /// The invalid status, with this in its reason.
    Invalid(&'static str),
    /// The code, and a part of the reason.
    Fault(&'static str, &'static str),
}

/// What alice gets for each request. The assertions in them were signed by another STS, and re-indented since.
const REQUESTS: [(&str, Outcome); 12] = [
    ("adal-envelope-template.xml", Token("alice")),
    ("wst-batch-issue.xml", Fault("wst:BadRequest", "request 2 of the batch: the TokenType")),
    ("wst-cancel-saml.xml", Fault("wst:InvalidSecurityToken", "signature")),
    ("wst-issue-appliesto.xml", Token("alice")),
    ("wst-issue-onbehalfof.xml", Fault("wst:RequestFailed", "no grant of impersonate")),
    ("wst-issue-public-certificate.xml", Fault("wst:RequestFailed", "no proof that the caller holds")),
    ("wst-issue-symmetric-key.xml", Fault("wst:BadRequest", "128 to 512 bits")),
    ("wst-issue.xml", Token("alice")),
    ("wst-renew-saml.xml", Fault("wst:InvalidSecurityToken", "signature")),
    ("wst-rst-wsp15.xml", Fault("wst:RequestFailed", "no proof that the caller holds")),
    ("wst-secondaryparameters.xml", Fault("wst:RequestFailed", "no proof that the caller holds")),
    ("wst-validate-saml.xml", Invalid("signature")),
];

/// The audiences in the requests. They are names, which nothing contacts.
const PARTIES: &str = "
    [[parties]]
    id = 'http://services.testcorp.org/provider2'
    [[parties]]
    id = 'http://localhost:8080/jaxws-samples-wsse-policy-trust/SecurityService'";

/// Each token, the file with its certificate, a time at which it was valid, and its subject.
const SIGNED: [[&str; 4]; 6] = [
    ["adfs-response.xml", "adfs-cert.pem", "2017-09-21T23:28:00Z", "paul@"],
    ["entra-response.xml", "entra-idp-metadata.xml", "2023-11-17T18:40:00Z", "ulysse.carion_"],
    ["okta-response.xml", "okta-cert.pem", "2016-07-25T23:21:00Z", "russellhaering"],
    ["keycloak-response.xml", "keycloak-idp-metadata.xml", "2024-05-20T21:11:00Z", "ulysse.carion@"],
    ["shibboleth-assertion.xml", "shibboleth-cert.pem", "2015-12-01T01:57:00Z", "_41bd2959"],
    ["oam-response.xml", "oam-cert.pem", "2016-12-12T16:55:00Z", "pkieu"],
];

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn every_sample_request_gets_a_right_answer_or_a_precise_fault() {
    let present = fs::read_dir(sample("wstrust/rst")).unwrap().map(|file| file.unwrap().file_name());
    assert_eq!(present.collect::<BTreeSet<_>>(), REQUESTS.iter().map(|(file, _)| file.into()).collect());
    let home = Home::demo();
    home.apply(PARTIES);
    let server = home.serve();
    let picketlink = Call { path: PICKETLINK, soap: SOAP_11, credentials: Credentials::Basic, ..Call::issue() };

    for (file, outcome) in REQUESTS {
        println!("{file}");
        let text = fs::read_to_string(sample("wstrust/rst").join(file)).unwrap();
        let answers = if text.starts_with("<s:Envelope") {
            let call = Call::issue();
            vec![call.post(&server, call.media_type(), fill_template(&text, &format!("{}{STS}", server.http)))]
        } else {
            [&Call::issue(), &picketlink].map(|call| call.post(&server, call.media_type(), call.envelope(&text))).into()
        };
        for answer in answers {
            match outcome {
                Token(subject) => {
                    assert_eq!(select(&answer.token(), "//saml2:NameID"), [subject]);
                    Call::about("Validate", &answer.token()).send(&server).valid();
                }
                Invalid(reason) => answer.invalid(reason),
                Fault(code, reason) => answer.fault(code, reason),
            }
            if let ([context], 200) = (&*select(&text, "/*/@Context"), answer.http.status) {
                assert_eq!(answer.text("//@Context"), *context);
            }
        }
    }
}

fn fill_template(template: &str, endpoint: &str) -> String {
    let values = [
        ("%MESSAGE_ID%", "urn:example:1"),
        ("%WSTRUST_ENDPOINT%", endpoint),
        ("%CREATED%", &minutes_from_now(0)),
        ("%EXPIRES%", &minutes_from_now(10)),
        ("%USERNAME%", "alice"),
        ("%PASSWORD%", PASSWORD),
        ("%APPLIES_TO%", ECHO),
    ];
    values.iter().fold(template.into(), |text, (name, value)| text.replace(name, value))
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn replies_and_assertions_are_valid_against_the_schemas() {
    let (home, server) = demo();
    let (schema, catalogue) = write_schema_and_catalogue(&home);
    let xmllint = |xml: &str| {
        let mut command = Command::new("xmllint");
        command.env("XML_CATALOG_FILES", &catalogue).args(["--nonet", "--noout", "--schema"]).arg(&schema);
        Ran::of(command.arg("-"), xml)
    };
    for path in [STS, PICKETLINK, "/adfs/services/trust/13/usernamemixed"] {
        // Bob has no role, so his tokens have fewer parts.
        for (format, user) in [(SAML_2, "alice"), (SAML_11, "alice"), (SAML_2, "bob"), (SAML_11, "bob")] {
            let exchange = |call| {
                let answer = Call { path, context: Some("urn:example:1"), ..call }.by(user, PASSWORD).send(&server);
                // SOAP's own schema is not among the samples, so the envelope is left out.
                let content = answer.http.body.split_once("<s:Body>").unwrap().1.split_once("</s:Body>").unwrap().0;
                xmllint(content).success();
                answer
            };
            let first = exchange(Call::issue().token_type(format)).token();
            xmllint(&first).success();
            exchange(Call::about("Validate", &first)).valid();
            let second = exchange(Call::about("Renew", &first)).token();
            exchange(Call::about("Validate", &first)).invalid("cancelled");
            exchange(Call::about("Cancel", &second)).cancelled();
        }
    }
    let pair = KeyPair::of(&home, "alice");
    for flags in ["--cert alice.crt", "--encryption"] {
        home.ok(&format!("party set {ECHO} {flags}"));
        let server = home.serve();
        for (format, key) in
            [(SAML_2, "SymmetricKey"), (SAML_11, "SymmetricKey"), (SAML_2, "PublicKey"), (SAML_11, "PublicKey")]
        {
            xmllint(&pair.signing().send(&home, &server, Call::issue().token_type(format).key_type(key)).token())
                .success();
        }
    }
    home.ok(&format!("party set {ECHO} --no-encryption"));
    let server = home.serve();
    // Shows that the schemas are in force.
    let broken = Call::issue().send(&server).token().replace("IssueInstant", "Issued");
    assert_holds(&xmllint(&broken).err, "'IssueInstant' is required");
}

/// One schema that imports all the others, and a catalogue that maps the URLs in them to the local files.
fn write_schema_and_catalogue(home: &Home) -> (PathBuf, PathBuf) {
    let folder = url::Url::from_directory_path(sample("wstrust/xsd").canonicalize().unwrap()).unwrap();
    // They import xml.xsd, but use nothing from it.
    let empty =
        "<schema xmlns='http://www.w3.org/2001/XMLSchema' targetNamespace='http://www.w3.org/XML/1998/namespace'/>";
    home.write("xml.xsd", empty);
    let mut entries = String::from("<system systemId='http://www.w3.org/2001/xml.xsd' uri='xml.xsd'/>");
    let mut imports = String::new();
    for (namespace, file) in [
        ("http://www.w3.org/2000/09/xmldsig#", "xmldsig-core-schema.xsd"),
        ("http://www.w3.org/2001/04/xmlenc#", "xenc-schema.xsd"),
        (WSU, "oasis-200401-wss-wssecurity-utility-1.0.xsd"),
        (WSSE, "oasis-200401-wss-wssecurity-secext-1.0.xsd"),
        (WSA, "ws-addr.xsd"),
        (WSP, "ws-policy.xsd"),
        (TRUST_13, "ws-trust-1.3.xsd"),
        (SAML_2, "saml-schema-assertion-2.0.xsd"),
        (SAML_11, "oasis-sstc-saml-schema-assertion-1.1.xsd"),
    ] {
        imports += &format!("<import namespace='{namespace}' schemaLocation=\"{folder}{file}\"/>");
        let text = fs::read_to_string(sample("wstrust/xsd").join(file)).unwrap();
        for location in select(&text, "//@schemaLocation") {
            let name = location.rsplit('/').next().unwrap();
            if name != "xml.xsd" {
                entries += &format!("<system systemId='{location}' uri=\"{folder}{name}\"/>");
            }
        }
    }
    let catalogue = format!("<catalog xmlns='urn:oasis:names:tc:entity:xmlns:xml:catalog'>{entries}</catalog>");
    let schema = format!("<schema xmlns='http://www.w3.org/2001/XMLSchema'>{imports}</schema>");
    (home.write("all.xsd", schema), home.write("catalogue.xml", catalogue))
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn inspect_accepts_the_tokens_of_other_issuers_until_one_character_is_changed() {
    for [file, trusted, time, subject] in SIGNED {
        println!("{file}");
        let read = |name| fs::read_to_string(sample("saml").join(name)).unwrap();
        let (token, mut certificate) = (read(file), read(trusted));
        if trusted.ends_with(".xml") {
            certificate =
                select(&certificate, "//*[local-name()='IDPSSODescriptor']//*[local-name()='X509Certificate']")
                    .remove(0);
        }
        let inspect = |home: &Home, token: &str, time: &str| {
            home.write("trusted.pem", &certificate);
            home.run(&["token", "inspect", "-", "--cert", "trusted.pem", "--at", time], token)
        };
        let mut home = Home::new();
        if file == "oam-response.xml" {
            // It has an RSA-1024 key as well as SHA-1, and the key is noticed first.
            inspect(&home, &token, time).refused("1024 bits");
            home = home.with("PALISADE_INSECURE_ALLOW_SHA1", "true");
        }
        assert_holds(&inspect(&home, &token, time).success(), subject);
        let changed = token.replacen(&format!(">{subject}"), &format!(">X{}", &subject[1..]), 1);
        inspect(&home, &changed, time).refused("changed after signing");
        inspect(&home, &token, "2030-01-01T00:00:00Z").refused("expired");
    }
}
