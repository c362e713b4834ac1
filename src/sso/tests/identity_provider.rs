use proptest::prelude::*;

use super::*;
use crate::claims::NameId;
use crate::federation::{KeptKey, Registration, Sign};
use crate::identity::Identity;
use crate::keys::{KeyKind, sha256};
use crate::protocol::saml::{Fields, Received};
use crate::xml::{Encryption, Signer};

fn policy(format: NameId) -> String {
    format!("<p:NameIDPolicy Format='{}'/>", format.uri())
}

#[actix_web::test]
async fn a_request_is_answered_after_the_sign_in_with_its_id_and_state() {
    let site = Site::new();
    let (mut browser, request) = (site.browser(), site.message("AuthnRequest", WIKI, "", ""));
    let state = "\"><script>é & more";
    let form = browser.get(&redirected(&request, Some(state), None)).await;
    let answer = browser.sign_in(&form).await;
    assert_eq!((answer.goes_to(), answer.field("RelayState").unwrap()), ("https://wiki.invalid/acs", state.into()));
    assert!(!answer.html.contains("<script>é"));
    let response = answer.message();
    assert_eq!(response.matches(&format!("InResponseTo=\"{}\"", between(&request, " ID=\"", "\""))).count(), 2);
    assert_says(&response, "Recipient=\"https://wiki.invalid/acs\"");
    assert_eq!(site.verdict(&response).await, "valid");
    site.wait("5m");
    assert_says(site.verdict(&response).await, "expired");
}

#[actix_web::test]
async fn a_response_goes_only_to_a_registered_address() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    for attribute in ["AssertionConsumerServiceIndex='7' ", "AssertionConsumerServiceURL='https://wiki.invalid/other' "]
    {
        assert_eq!(browser.ask(attribute, "").await.goes_to(), "https://wiki.invalid/other");
    }
    browser.ask("AssertionConsumerServiceIndex='1' ", "").await.refuses("no address with the index 1");
    for url in [
        "https://shop.invalid/acs",
        "https://wiki.invalid/acs/../x",
        "https://wiki.invalid/acs?x",
        "https://wiki.invalid/acs.evil.invalid",
    ] {
        browser
            .ask(&format!("AssertionConsumerServiceURL='{url}' IsPassive='true' "), "")
            .await
            .refuses("is not registered for");
        browser
            .get(&format!("/adfs/ls/?wa=wsignin1.0&wtrealm={WIKI}&wreply={url}"))
            .await
            .refuses("is not registered for");
    }
    browser.get("/idp?TARGET=https://wiki.invalid/").await.refuses("is not registered");
    browser.get("/idp?TARGET=urn:example:service").await.refuses("No address is registered");
    browser.bring(&site.message("AuthnRequest", "urn:wik", "", "")).await.refuses("is not registered");

    let mut late = site.browser();
    let form = late.ask("AssertionConsumerServiceIndex='7' ", "").await;
    site.change_sso(WIKI, |sso| sso.acs.truncate(1));
    late.sign_in(&form).await.refuses("is not registered for");
    site.change_party(WIKI, |party| party.enabled = false);
    browser.ask("", "").await.refuses("is disabled");
    for url in ["javascript:alert(1)", "https://a.invalid\\@b.invalid/", "https://user@a.invalid/", "//a.invalid/"] {
        let party = Party { sso: Some(Sso { wsfed: vec![url.into()], ..Sso::default() }), ..Party::new("urn:new") };
        site.refuses("must be an http or https URL", |store| party.save(store, "default"));
    }
}

#[actix_web::test]
async fn a_signature_is_checked_if_it_is_there_and_can_be_required() {
    let site = Site::new();
    let (mut browser, request) = (site.signed_in().await, site.message("AuthnRequest", WIKI, "", ""));
    browser.bring(&signed(&request, &STRANGER)).await.refuses("not made by a trusted key");
    site.change_sso(WIKI, |sso| sso.require_signed_requests = true);
    browser.bring(&request).await.refuses("must be signed");
    browser.get(&format!("/adfs/ls/?wa=wsignin1.0&wtrealm={WIKI}")).await.refuses("No address is registered");
    assert_says(browser.bring(&signed(&request, &PEER)).await.message(), "status:Success");
    browser
        .bring(&signed(&request, &PEER).replace("Version=", "ForceAuthn='0' Version="))
        .await
        .refuses("changed after signing");

    let url = redirected(&request, Some("one"), Some(&PEER));
    assert_says(browser.get(&url).await.message(), "status:Success");
    browser.get(&url.replace("=one", "=two")).await.refuses("not made by a trusted key");
    browser.get(&url.replace("&RelayState=one", "")).await.refuses("not made by a trusted key");
    browser.get(&format!("{url}&Relay%53tate=two")).await.refuses("given twice");
    browser
        .get(&url.replace("2001%2F04%2Fxmldsig-more%23rsa-sha256", "2000%2F09%2Fxmldsig%23rsa-sha1"))
        .await
        .refuses("SHA-1");
    browser.get(&redirected(&request, None, Some(&STRANGER))).await.refuses("not made by a trusted key");

    let elsewhere = redirected(&request.replace(ORIGIN, "https://other.invalid"), None, Some(&PEER));
    browser
        .send(TestRequest::get().uri(&elsewhere).insert_header(("host", "other.invalid")))
        .await
        .refuses("for another address");
    browser
        .get(&redirected(&request.replace("Destination", "Consent"), None, Some(&PEER)))
        .await
        .refuses("must have a Destination");
    site.change_sso(WIKI, |sso| sso.certificates.clear());
    browser.get(&url).await.refuses("no certificate is registered");
}

/// As reported to pysaml2 about Entra.
#[actix_web::test]
async fn a_redirect_is_verified_over_the_query_as_it_was_sent() {
    let site = Site::new();
    let curve = SigningKey::generate_as(KeyKind::P256, "peer", site.node.now()).unwrap();
    site.change_sso(WIKI, |sso| sso.certificates.push(to_pem(&curve.certificate).unwrap()));
    let (mut browser, request) = (site.signed_in().await, site.message("AuthnRequest", WIKI, "", ""));
    for key in [&*PEER, &curve] {
        let usual = redirected(&request, Some("/a b"), Some(key));
        let lower = between(&usual, "?", "&Signature").replace("%2F", "%2f").replace('+', "%20");
        let signature = url_encoded(&to_base64(key.sign_digest(&sha256(lower.as_bytes())).unwrap()));
        assert_says(browser.get(&format!("{SSO}?Signature={signature}&{lower}")).await.message(), "status:Success");
    }
}

#[actix_web::test]
async fn force_passive_context_and_subject_have_their_effects() {
    let site = Site::new();
    assert_says(site.browser().ask("IsPassive='true' ", "").await.message(), "status:NoPassive");
    let mut browser = site.signed_in().await;
    let first = browser.ask("IsPassive='1' ", "").await.message();
    assert_says(browser.ask("IsPassive='true' ForceAuthn='true' ", "").await.message(), "status:NoPassive");
    site.wait("1m");
    let form = browser.ask("ForceAuthn='true' ", "").await;
    let second = browser.sign_in(&form).await.message();
    assert!(between(&second, "AuthnInstant=\"", "\"") > between(&first, "AuthnInstant=\"", "\""));
    assert_eq!(between(&second, "SessionIndex=\"", "\""), between(&first, "SessionIndex=\"", "\""));
    assert_ne!(between(&browser.open(SHOP).await, "SessionIndex=\"", "\""), between(&first, "SessionIndex=\"", "\""));

    let context = |class| {
        format!(
            "<p:RequestedAuthnContext><AuthnContextClassRef xmlns='{SAML2_ASSERTION}'>{class}</AuthnContextClassRef></p:RequestedAuthnContext>"
        )
    };
    assert_says(
        browser.ask("", &context("urn:oasis:names:tc:SAML:2.0:ac:classes:Password")).await.message(),
        "classes:Password<",
    );
    assert_says(browser.ask("", &context("urn:smartcard")).await.message(), "status:NoAuthnContext");
    let form = browser.ask("", &context("https://refeds.org/profile/mfa")).await;
    assert_says(browser.sign_in(&form).await.message(), "status:NoAuthnContext");
    let bob = format!("<Subject xmlns='{SAML2_ASSERTION}'><NameID>bob</NameID></Subject>");
    assert_says(browser.ask("", &bob).await.message(), "status:UnknownPrincipal");
    assert_says(browser.ask("ProtocolBinding='urn:artifact' ", "").await.message(), "status:UnsupportedBinding");

    site.change_party(WIKI, |party| party.allowed_roles = vec!["editor".into()]);
    browser.ask("", "").await.refuses("only for holders of certain roles");
    assert_says(browser.ask("IsPassive='true' ", "").await.message(), "status:RequestDenied");
    assert!(!browser.get("/idp").await.html.contains("wiki"));
}

#[actix_web::test]
async fn a_request_can_choose_a_name_that_tells_no_more_than_the_partys_own() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let mut answer = async |content: &str| browser.ask("", content).await.message();
    assert_says(answer(&policy(NameId::Email)).await, "InvalidNameIDPolicy");
    site.change(&site.alice, |alice| alice.email = Some("a@example.com".into()));
    assert_says(answer(&policy(NameId::Email)).await, "emailAddress\">a@example.com<");
    assert_says(answer(&policy(NameId::Transient)).await, "nameid-format:transient");
    assert_says(answer("<p:NameIDPolicy Format='urn:kerberos'/>").await, "InvalidNameIDPolicy");
    assert_says(answer("<p:NameIDPolicy SPNameQualifier='urn:shop'/>").await, "InvalidNameIDPolicy");
    site.change_party(WIKI, |party| party.name_id = NameId::Persistent);
    assert_says(answer(&policy(NameId::Email)).await, "InvalidNameIDPolicy");
    assert!(!answer(&policy(NameId::Login)).await.contains(">alice<"));
    site.change_party(WIKI, |party| party.name_id = NameId::Login);
    site.add(Identity::user("a@example.com"));
    assert_says(answer(&policy(NameId::Email)).await, "InvalidNameIDPolicy");
    site.change_sso(WIKI, |sso| sso.fixed_name_id = true);
    assert_says(answer(&policy(NameId::Transient)).await, ">alice<");
}

#[actix_web::test]
async fn each_part_is_signed_or_encrypted_as_the_party_wants() {
    let site = Site::new();
    site.change(&site.alice, |alice| drop(alice.attributes.insert("note".into(), vec!["one\r\ntwo <&>".into()])));
    site.change_party(WIKI, |party| drop(party.attributes.insert("note".into(), "attribute:note".into())));
    let (mut browser, realm, now) = (site.signed_in().await, site.realm(), site.node.now());
    for (sign, count) in [(Sign::Both, 2), (Sign::Response, 1), (Sign::Assertion, 1)] {
        for encryption in [None, Some(Encryption::Aes128Gcm), Some(Encryption::Aes256Cbc)] {
            site.change_sso(WIKI, |sso| sso.sign = sign);
            site.change_party(WIKI, |party| {
                (party.certificate, party.encryption) = (to_pem(&PEER.certificate).ok(), encryption)
            });
            let response = browser.open(WIKI).await;
            assert_eq!(response.contains("</saml:Issuer><ds:Signature"), sign != Sign::Assertion);
            assert!(if encryption.is_some() {
                !response.contains("alice")
            } else {
                response.matches("<ds:Signature ").count() == count
            });
            let awaited = crate::claims::ExpectedResponse {
                issuer: realm.issuer(),
                keys: vec![&realm.keys.current(now).unwrap().public],
                audience: WIKI,
                recipient: "https://wiki.invalid/acs",
                request_id: None,
                own_keys: PEER.for_decryption().into_iter().collect(),
            };
            let claims = site
                .services
                .validator
                .accept_response(&xml::parse(&response, &Default::default()).unwrap(), &awaited)
                .await;
            assert_eq!(claims.unwrap().values("note"), ["one\r\ntwo <&>"]);
        }
    }
}

#[actix_web::test]
async fn sign_in_that_starts_here_follows_picketlinks_parameters() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let old = browser.get("/idp?TARGET=https://wiki.invalid/other&SAML_BINDING=REDIRECT").await;
    assert_eq!((old.status, old.goes_to()), (200, "https://wiki.invalid/other"));
    assert_eq!(old.field("TARGET").unwrap(), "https://wiki.invalid/other");
    let (response, realm) = (old.message(), site.realm());
    let root = xml::parse(&response, &Default::default()).unwrap();
    let trust = crate::claims::xml_trust(&[&realm.keys.current(site.node.now()).unwrap().public], site.node.settings());
    assert_says(
        xml::verify_enveloped(&root, root.attribute("ResponseID").unwrap(), &trust).unwrap().as_str(),
        "MinorVersion=\"1\"",
    );

    site.change_sso(WIKI, |sso| sso.redirect_binding = true);
    let redirect = browser.get("/idp/?SAML_VERSION=2.0&TARGET=urn:wiki").await;
    assert!(redirect.status == 302 && redirect.field("Signature").is_some());
    assert_eq!(site.verdict(&redirect.message()).await, "valid");
    assert_eq!(browser.get("/idp?SAML_VERSION=2.0&SAML_BINDING=post&TARGET=urn:wiki").await.status, 200);
    assert_eq!(
        browser.get("/adfs/ls/IdpInitiatedSignOn.aspx?loginToRp=urn:shop").await.goes_to(),
        "https://shop.invalid/acs"
    );
    site.change_sso(WIKI, |sso| sso.idp_initiated = false);
    browser.get("/idp?TARGET=urn:wiki").await.refuses("must start there");
    browser.get("/adfs/ls/?wa=wsignin1.0&wtrealm=urn:wiki").await.refuses("No address is registered");
}

#[actix_web::test]
async fn ws_federation_heeds_wreply_and_wfresh() {
    let site = Site::new();
    site.change_sso(WIKI, |sso| sso.wsfed = vec!["https://wiki.invalid/".into(), "https://wiki.invalid/fed/".into()]);
    let (mut browser, url) = (site.signed_in().await, "/realms/default/wsfed?wa=wsignin1.0&wtrealm=urn:wiki");
    assert_eq!(
        browser.get(&format!("{url}&wreply=https://wiki.invalid/fed")).await.goes_to(),
        "https://wiki.invalid/fed/"
    );
    site.wait("6m");
    assert_says(browser.get(&format!("{url}&wfresh=10")).await.field("wresult").unwrap(), "<saml:Assertion");
    browser.get(&format!("{url}&wfresh=5")).await.says("User name");
}

/// As reported to Keycloak.
#[actix_web::test]
async fn metadata_has_the_next_key_and_each_party_switches_on_its_own_date() {
    let site = Site::new();
    let (mut browser, realm) = (site.signed_in().await, site.realm());
    let (old, new) =
        (realm.keys.current(site.node.now()).unwrap(), SigningKey::generate("new", site.node.now()).unwrap());
    site.write(|store| store.rotate_key("default", &new, "1m".parse().unwrap()));
    site.change_party(SHOP, |party| {
        party.kept_key = Some(KeptKey { id: old.id.clone(), until: site.later("1h").unwrap() })
    });
    let metadata = browser.get("/realms/default/saml/metadata").await.html;
    let listed = between(&metadata, "<IDPSSODescriptor", "</IDPSSODescriptor>");
    assert!(listed.find(old.certificate_base64()).unwrap() < listed.find(new.certificate_base64()).unwrap());
    site.wait("2m");
    assert_eq!(browser.open(WIKI).await.matches(new.certificate_base64()).count(), 2);
    assert_eq!(browser.open(SHOP).await.matches(old.certificate_base64()).count(), 2);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(6), ..ProptestConfig::default() })]

    #[test]
    fn any_state_survives_a_redirect_and_no_query_panics(state in ".{1,80}", junk in "[A-Za-z0-9%&=+]{0,60}") {
        let (settings, url) = (Default::default(), redirected("<aRequest />", Some(&state), None));
        let read = |query: &str| Received::read(&Fields::parse(query.as_bytes())?, Binding::Redirect, &settings);
        prop_assert_eq!(read(between(&url, "?", "#")).unwrap().unwrap().relay_state, Some(state));
        let junk = format!("SAMLRequest={junk}");
        prop_assert!(read(&junk).ok().flatten().is_none_or(|it| it.unverified(&settings).is_err()));
    }
}
