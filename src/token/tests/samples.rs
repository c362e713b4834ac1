//! The responses of real identity providers, through the checks of the service provider.

use super::*;
use crate::base::config::Settings;
use crate::keys::PublicKey;

fn sample(name: &str) -> String {
    std::fs::read_to_string(format!("{}/saml/{name}", std::env::var("PALISADE_TEST_SAMPLES").unwrap())).unwrap()
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn real_responses_are_accepted_at_their_times_until_one_character_is_changed() {
    // The folder's notes give, for each, the certificate, the time, and what it should be checked against.
    let notes = sample("SOURCES.txt");
    for (file, subject) in [
        ("adfs-response.xml", "paul@"),
        ("entra-response.xml", "ulysse.carion_"),
        ("okta-response.xml", "russellhaering"),
        ("keycloak-response.xml", "ulysse.carion@"),
        ("shibboleth-assertion.xml", "_41bd2959"),
        ("oam-response.xml", "pkieu"),
    ] {
        println!("{file}");
        let entry = notes.split_once(&format!("\n{file}")).unwrap().1;
        let line = |label: &str| entry.split_once(label).unwrap().1.lines().next().unwrap().trim();
        let word = |label| line(label).trim_start_matches("in ").split(' ').next().unwrap();
        let recipient = line("\n  recipient").replace("audience + ", word("\n  audience"));
        let mut response = sample(file);
        if file.contains("assertion") {
            let (assertion, status) =
                (&response[response.find("<saml2:Assertion").unwrap()..], "urn:oasis:names:tc:SAML:2.0:status:Success");
            response = format!(
                "<p:Response xmlns:p='{SAML2_PROTOCOL}'><p:Status><p:StatusCode Value='{status}'/></p:Status>{assertion}</p:Response>"
            );
        }
        let mut certificates = vec![sample(word("\n  cert "))];
        if word("\n  cert ").ends_with(".xml") {
            certificates = Entity::all_in(certificates[0].as_bytes(), &[], &Settings::default())
                .unwrap()
                .remove(0)
                .issuing_certificates;
        }
        let check = |response: &str, insecure_allow_sha1| {
            let load = |pem: &String| PublicKey::from_pem(pem, insecure_allow_sha1).ok();
            let keys: Vec<_> = certificates.iter().filter_map(load).collect();
            let awaited = ExpectedResponse {
                issuer: word("\n  issuer"),
                keys: keys.iter().collect(),
                audience: word("\n  audience"),
                recipient: &recipient,
                request_id: Some(word("\n  request")).filter(|id| *id != "none"),
                own_keys: Vec::new(),
            };
            let settings = Settings { insecure_allow_sha1, ..Settings::default() };
            awaited.check(
                &crate::xml::parse(response, &settings.limits).unwrap(),
                word("valid at").parse().unwrap(),
                &settings,
            )
        };
        let is_legacy = file.starts_with("oam");
        assert_eq!(check(&response, false).is_err(), is_legacy);
        assert!(check(&response, is_legacy).unwrap().subject.starts_with(subject));
        let changed = response.replacen(&format!(">{subject}"), &format!(">X{}", &subject[1..]), 1);
        assert_says(check(&changed, is_legacy).err().unwrap(), "changed after signing");
    }
}
