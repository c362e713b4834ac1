//! What real service providers send in place of the standard's forms, and what they need in answers.

use super::*;

const CLASSES: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes";

fn context(content: &str) -> String {
    format!("<p:RequestedAuthnContext xmlns='{SAML2_ASSERTION}' Comparison='Exact'>{content}</p:RequestedAuthnContext>")
}

#[actix_web::test]
async fn a_harmless_oddity_is_taken() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    for attributes in [
        "ForceAuthn='False' IsPassive='TRUE' ",
        "ForceAuthn='' AssertionConsumerServiceIndex='' AttributeConsumingServiceIndex=' ' ",
        "ProtocolBinding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Post' ",
    ] {
        assert_says(browser.ask(attributes, "").await.message(), "status:Success");
    }
    for content in [
        context(""),
        context(" <AuthnContextClassRef/> "),
        context(&format!("<p:AuthnContextClassRef>{CLASSES}:passwordprotectedtransport</p:AuthnContextClassRef>")),
        "<p:NameIDPolicy Format='urn:oasis:names:tc:SAML:1.1:nameid-format:persistent'/>".into(),
        "<p:NameIDPolicy Format='urn:mace:shibboleth:1.0:nameIdentifier'/>".into(),
    ] {
        assert_says(browser.ask("", &content).await.message(), "status:Success");
    }
    let request = site.message("AuthnRequest", WIKI, "", "").replace(SAML2_ASSERTION, SAML2_PROTOCOL);
    assert_says(browser.bring(&request).await.message(), "status:Success");
}

#[actix_web::test]
async fn a_demand_is_not_lost_by_its_spelling() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    browser.ask("ForceAuthn='True' ", "").await.says("User name");
    browser.ask("ForceAuthn='yes' ", "").await.refuses("must be true or false");
    browser.ask("", "<p:Issuer>urn:shop</p:Issuer>").await.refuses("more than one Issuer");
    for content in [
        "<p:AuthnContextClassRef>https://refeds.org/profile/mfa</p:AuthnContextClassRef>",
        "<AuthnContextClassRef/><AuthnContextDeclRef>urn:card</AuthnContextDeclRef>",
        "<Unknown/>",
        "urn:card",
    ] {
        let answer = browser.ask("IsPassive='true' ", &context(content)).await.message();
        assert!(!answer.contains("status:Success") && answer.contains("<samlp:StatusMessage>The "), "{answer}");
    }
}

#[actix_web::test]
async fn logout_needs_a_signature_by_its_own_setting_or_else_as_requests_do() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let request = site.logout_request(Some(&browser.open(WIKI).await));
    site.change_sso(WIKI, |sso| sso.require_signed_logout = Some(true));
    browser.bring(&request).await.refuses("must be signed");
    site.change_sso(WIKI, |sso| sso.require_signed_requests = true);
    site.change_sso(WIKI, |sso| sso.require_signed_logout = None);
    browser.bring(&request).await.refuses("must be signed");
    site.change_sso(WIKI, |sso| sso.require_signed_logout = Some(false));
    browser.ask("", "").await.refuses("must be signed");
    assert_says(browser.bring(&request).await.message(), "status:Success");
}

#[test]
fn a_redirect_is_encoded_as_python_and_ruby_would() {
    assert!(redirected("<aRequest />", Some("~a* b+é"), None).ends_with("&RelayState=~a%2A+b%2B%C3%A9"));
}

#[actix_web::test]
async fn a_signature_holds_for_another_encoding_of_the_same_values_only() {
    use crate::xml::Signer;

    let site = Site::new();
    let mut browser = site.signed_in().await;
    let sent = redirected(&site.message("AuthnRequest", WIKI, "", ""), Some("~ *"), Some(&PEER));
    let sent = between(&sent, "?", "&Signature");
    for (signed_as, is_same) in [("%7E+*", true), ("~%20*", true), ("~%2B*", false), ("~+%252A", false)] {
        let digest = crate::keys::sha256(sent.replace("~+%2A", signed_as).as_bytes());
        let signature = url_encoded(&to_base64(PEER.sign_digest(&digest).unwrap()));
        let page = browser.get(&format!("{SSO}?{sent}&Signature={signature}")).await;
        assert_eq!(page.status == 200, is_same, "{signed_as}");
    }
}
