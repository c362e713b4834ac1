//! NameIDs, their encryption, and what attributes are called.

use super::*;
use crate::claims::{AttributeLabel, ENCRYPTED_NAME, NameId, PersonName};
use crate::identity::Identity;
use crate::xml::Encryption;

fn policy(format: &str) -> String {
    format!("<p:NameIDPolicy Format='{format}'/>")
}

fn subject(name: &str) -> String {
    format!("<Subject xmlns=\"{SAML2_ASSERTION}\"><NameID>{name}</NameID></Subject>")
}

fn decrypted(message: &str) -> PersonName {
    let root = xml::parse(message, &Default::default()).unwrap();
    let encrypted = root.descendants().find(|inner| inner.is(SAML2_ASSERTION, "EncryptedID")).unwrap();
    PersonName::decrypt(&encrypted.standalone(), &[PEER.for_decryption().unwrap()], &Default::default()).unwrap()
}

impl Site {
    fn set_badges(&self, values: &[&str]) {
        let values = Vec::from_iter(values.iter().map(|value| (*value).into()));
        self.change(&self.alice, |alice| alice.set_field("badge", values));
    }

    /// The content of an `EncryptedID` for the realm.
    fn encrypted(&self, name: &str) -> String {
        let name = PersonName { value: name.into(), format: Some("urn:x".into()), ..PersonName::default() };
        let realm = self.realm();
        name.encrypt(Encryption::Aes128Cbc, &realm.keys.current(self.node.now()).unwrap().certificate).unwrap()
    }
}

#[actix_web::test]
async fn an_attribute_is_the_name_only_if_it_has_one_plain_value() {
    let site = Site::new();
    site.change_party(WIKI, |party| party.name_id = NameId::Source("attribute:badge".into()));
    let mut browser = site.signed_in().await;
    for (values, cause) in [
        (&[][..], "the account has none"),
        (&["a", "b"], "has 2 values"),
        (&["boss "], "cannot be seen"),
        (&["bo\u{200d}ss"], "cannot be seen"),
        (&["outside:partner:kim"], "are not for accounts"),
    ] {
        site.set_badges(values);
        browser.ask("", "").await.refuses(cause);
    }
    site.set_badges(&["7<&"]);
    assert_says(browser.ask("", "").await.message(), "unspecified\">7&lt;&amp;<");
    assert_eq!(site.verdict(&browser.open(WIKI).await).await, "valid");
}

#[actix_web::test]
async fn value_and_format_are_apart_and_a_request_gets_no_value_that_tells_more() {
    let site = Site::new();
    site.set_badges(&["b7"]);
    site.change(&site.alice, |alice| alice.email = Some("a@example.com".into()));
    site.change_party(WIKI, |party| party.name_id = NameId::Source("attribute:badge".into()));
    let mut browser = site.signed_in().await;
    let mut answer = async |format: &str| browser.ask("", &policy(format)).await.message();
    assert_says(answer(NameId::Persistent.uri()).await, "persistent\">b7<");
    assert_says(answer(NameId::Email.uri()).await, "emailAddress\">b7<");
    assert!(!answer(NameId::Transient.uri()).await.contains(">b7<"));
    assert_says(answer("urn:own").await, "InvalidNameIDPolicy");

    site.change_party(WIKI, |party| party.name_id_format = Some("urn:own".into()));
    assert_says(answer("urn:own").await, "\"urn:own\">b7<");
    assert_says(answer(NameId::Login.uri()).await, "\"urn:own\">b7<");
    assert_says(answer(NameId::Email.uri()).await, "InvalidNameIDPolicy");

    let qualified = browser.ask("", "<p:NameIDPolicy SPNameQualifier='urn:wiki'/>").await.message();
    assert_says(&qualified, "SPNameQualifier=\"urn:wiki\">b7<");
    assert_eq!(site.verdict(&qualified).await, "valid");
    assert_says(browser.get("/idp?GLO=true").await.message(), "SPNameQualifier=\"urn:wiki\">b7<");
}

#[actix_web::test]
async fn a_subject_can_be_the_address_unless_that_would_unmask_the_person_or_is_anothers_login() {
    let site = Site::new();
    site.change(&site.alice, |alice| alice.email = Some("a@example.com".into()));
    let mut browser = site.signed_in().await;
    let mut is_taken = async |name: &str| browser.ask("", &subject(name)).await.message().contains("status:Success");
    for name in ["A@Example.com", " Alice ", ""] {
        assert!(is_taken(name).await, "{name}");
    }
    assert!(!is_taken("b@example.com").await);
    site.change_party(WIKI, |party| party.name_id = NameId::Persistent);
    assert!(!is_taken("a@example.com").await && !is_taken("alice").await);
    site.change_party(WIKI, |party| party.attributes = [("mail".into(), "email".into())].into());
    assert!(is_taken("a@example.com").await);
    site.add(Identity::user("a@example.com"));
    assert!(!is_taken("a@example.com").await);
}

#[actix_web::test]
async fn a_name_is_encrypted_by_setting_or_on_request_and_stays_so_at_logout() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    assert_says(browser.ask("", &policy(ENCRYPTED_NAME)).await.message(), "InvalidNameIDPolicy");
    site.change_party(WIKI, |party| party.certificate = to_pem(&PEER.certificate).ok());
    let response = browser.ask("", &policy(ENCRYPTED_NAME)).await.message();
    let logout = browser.get("/idp?GLO=true").await.message();
    for message in [response, logout] {
        assert!(!message.contains(">alice<") && decrypted(&message).value == "alice");
    }

    site.change_sso(WIKI, |sso| sso.name_id_encryption = Some(Encryption::Aes128Cbc));
    let mut browser = site.signed_in().await;
    assert_eq!(decrypted(&browser.open(WIKI).await).format.unwrap(), NameId::Login.uri());
    browser.get("/idp?TARGET=urn:wiki").await.refuses("only encrypted NameIDs");
    browser.get("/adfs/ls/?wa=wsignin1.0&wtrealm=urn:wiki").await.refuses("only encrypted NameIDs");
}

#[actix_web::test]
async fn an_encrypted_subject_is_read_only_from_a_signed_request() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let request = |name| {
        let subject = format!(
            "<Subject xmlns=\"{SAML2_ASSERTION}\"><EncryptedID>{}</EncryptedID></Subject>",
            site.encrypted(name)
        );
        site.message("AuthnRequest", WIKI, "", &subject)
    };
    assert_says(browser.bring(&signed(&request("alice"), &PEER)).await.message(), "status:Success");
    assert_says(browser.bring(&signed(&request("bob"), &PEER)).await.message(), "UnknownPrincipal");
    assert_says(browser.bring(&request("alice")).await.message(), "UnknownPrincipal");
}

#[actix_web::test]
async fn a_providers_encrypted_name_is_read_and_returned_at_logout() {
    let site = service_provider::site();
    let mut browser = site.browser();
    let hiding = |content: String| {
        move |assertion: String| {
            let plain = format!("<NameID{}</NameID>", between(&assertion, "<NameID", "</NameID>"));
            assertion.replace(&plain, &format!("<EncryptedID>{content}</EncryptedID>"))
        }
    };
    let for_another = PersonName::default().encrypt(Encryption::Aes256Gcm, &STRANGER.certificate).unwrap();
    browser.visit_provider(hiding(for_another)).await.refuses("no usable account");
    browser.visit_provider(hiding(site.encrypted("kim"))).await;
    assert_says(browser.open(WIKI).await, ">kim<");
    site.change_sso(WIKI, |sso| sso.slo = None);
    assert_says(browser.get("/idp?GLO=true").await.message(), "Format=\"urn:x\">kim<");
}

#[actix_web::test]
async fn attributes_have_their_labels_and_the_scope_that_the_metadata_claims() {
    let site = Site::new();
    site.set_badges(&["b7", "b8@example.org"]);
    let label = AttributeLabel { name_format: Some("urn:basic".into()), friendly_name: Some("\"B\"".into()) };
    site.change_party(WIKI, |party| {
        party.attributes = [("urn:b".into(), "scoped:attribute:badge".into())].into();
        party.attribute_labels = [("urn:b".into(), label)].into();
    });
    let mut browser = site.signed_in().await;
    let response = browser.open(WIKI).await;
    assert_eq!(
        between(&response, "<Attribute FriendlyName=", "</Attribute>"),
        "\"&quot;B&quot;\" Name=\"urn:b\" NameFormat=\"urn:basic\"><AttributeValue>b7@127.0.0.1</AttributeValue>"
    );
    assert_eq!(site.verdict(&response).await, "valid");
    browser.get("/realms/default/saml/metadata").await.says("regexp=\"false\">127.0.0.1</shibmd:Scope>");
}
