use super::*;
use crate::identity::tests::Fixture;

impl Site {
    /// From the wiki, about the sign-in of a response, or else about all of alice's.
    pub(super) fn logout_request(&self, response: Option<&str>) -> String {
        let index =
            response.map(|it| format!("<p:SessionIndex>{}</p:SessionIndex>", between(it, "SessionIndex=\"", "\"")));
        self.message(
            "LogoutRequest",
            WIKI,
            "",
            &format!("<NameID xmlns=\"{SAML2_ASSERTION}\">alice</NameID>{}", index.unwrap_or_default()),
        )
    }

    pub(super) fn logout_response(&self, issuer: &str, request: &Page, status: &str) -> String {
        let attribute = format!("InResponseTo='{}' ", between(&request.message(), " ID=\"", "\""));
        let status =
            format!("<p:Status><p:StatusCode Value='urn:oasis:names:tc:SAML:2.0:status:{status}'/></p:Status>");
        self.message("LogoutResponse", issuer, &attribute, &status)
    }
}

#[actix_web::test]
async fn a_partys_logout_goes_round_the_others_and_cancels_the_tokens() {
    for (fixture, status) in [(Fixture::sqlite(), "Success"), (Fixture::postgres(), "Responder")] {
        let site = Site::on(Core::on(fixture));
        let (mut browser, mut other) = (site.signed_in().await, site.signed_in().await);
        let (wiki, shop, kept) = (browser.open(WIKI).await, browser.open(SHOP).await, other.open(WIKI).await);
        let to_shop = browser.get(&redirected(&site.logout_request(Some(&wiki)), Some("state"), None)).await;
        assert_eq!(to_shop.goes_to(), "https://shop.invalid/slo");
        assert_says(to_shop.message(), between(&shop, "SessionIndex=\"", "\""));
        assert_says(site.verdict(&shop).await, "sign-in has ended");
        assert_eq!(site.verdict(&kept).await, "valid");

        let answer = site.logout_response(SHOP, &to_shop, status);
        other.bring(&answer).await.refuses("not waiting");
        browser.bring(&answer.replace("InResponseTo='_", "InResponseTo='x")).await.refuses("not waiting");
        let back = browser.bring(&answer).await;
        assert_eq!((back.goes_to(), back.field("RelayState").unwrap()), ("https://wiki.invalid/slo", "state".into()));
        assert_eq!(back.message().contains("PartialLogout"), status != "Success");
        assert!(!browser.is_signed_in().await && other.is_signed_in().await);
        browser.bring(&answer).await.refuses("not waiting");
    }
}

#[actix_web::test]
async fn a_participant_that_cannot_be_reached_or_does_not_answer_is_named() {
    let site = Site::new();
    site.change_sso(SHOP, |sso| sso.slo = None);
    let mut browser = site.signed_in().await;
    browser.open(WIKI).await;
    browser.open(SHOP).await;
    assert_eq!(browser.get("/idp?GLO=true").await.goes_to(), "https://wiki.invalid/slo");
    browser.get("/realms/default/sign-out").await.says("<li>urn:shop</li><li>urn:wiki</li>");

    let mut browser = site.signed_in().await;
    browser.open(WIKI).await;
    let asked = browser.get("/idp?GLO=true").await;
    browser.bring(&site.logout_response(SHOP, &asked, "Success")).await.says("<li>urn:wiki</li>");
}

#[actix_web::test]
async fn a_stranger_cannot_end_a_sign_in_by_knowing_the_name() {
    let site = Site::new();
    let (mut browser, mut stranger) = (site.signed_in().await, site.browser());
    browser.open(WIKI).await;
    stranger.bring(&site.logout_request(None)).await;
    stranger.bring(&site.logout_request(Some("SessionIndex=\"guess\""))).await;
    stranger.bring(&signed(&site.logout_request(None), &STRANGER)).await.refuses("not made by a trusted key");
    let old = signed(&site.logout_request(None), &PEER);
    site.wait("8m");
    stranger.bring(&old).await.refuses("its time is 8m from ours");
    assert!(browser.is_signed_in().await);

    let request = signed(&site.logout_request(None), &PEER);
    stranger.bring(&request).await;
    assert!(!browser.is_signed_in().await);
    stranger.bring(&request).await.refuses("used before");

    let mut browser = site.signed_in().await;
    assert_says(browser.bring(&site.logout_request(None)).await.message(), "UnknownPrincipal");
    browser.open(WIKI).await;
    browser.bring(&site.logout_request(None)).await;
    assert!(!browser.is_signed_in().await);
}

#[actix_web::test]
async fn only_the_sign_ins_own_browser_is_sent_round_its_participants() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let (wiki, _) = (browser.open(WIKI).await, browser.open(SHOP).await);
    let answer = site.browser().bring(&site.logout_request(Some(&wiki))).await;
    assert_eq!(answer.goes_to(), "https://wiki.invalid/slo");
    assert_says(answer.message(), "PartialLogout");
    assert!(!browser.is_signed_in().await);
    assert_eq!(browser.get("/idp?GLO=true").await.goes_to(), "https://shop.invalid/slo");
}

#[actix_web::test]
async fn participants_outlast_a_local_logout_and_a_change_of_account() {
    let site = Site::new();
    site.user("carl");
    let mut browser = site.signed_in().await;
    let response = browser.open(WIKI).await;
    browser.get("/idp?LLO=true").await.says("<li>urn:wiki</li>");
    assert_says(site.verdict(&response).await, "sign-in has ended");
    let form = browser.get("/idp").await;
    browser.sign_in(&form).await;
    let response = browser.open(WIKI).await;
    assert_eq!(site.verdict(&response).await, "valid");
    browser.submit(&form, "sign-in", &[("username", "carl"), ("password", PASSWORD)]).await;
    assert_says(site.verdict(&response).await, "sign-in has ended");
    assert_says(browser.get("/idp?GLO=true").await.message(), ">alice<");
}

#[actix_web::test]
async fn ws_federation_signs_out_and_returns_only_to_a_registered_address() {
    let site = Site::new();
    for (reply, status) in [("https://wiki.invalid/other", 302), ("https://evil.invalid/", 200)] {
        let mut browser = site.signed_in().await;
        browser.get("/adfs/ls/?wa=wsignin1.0&wtrealm=urn:wiki").await;
        let clean_up = browser.get(&format!("/adfs/ls/?wa=wsignout1.0&wreply={reply}")).await;
        clean_up.says("<img src=\"https://wiki.invalid/acs?wa=wsignoutcleanup1.0\"");
        let end = browser.get("/realms/default/sign-out/continue").await;
        assert!(end.status == status && !end.html.contains("evil"));
    }
}

#[actix_web::test]
async fn rounds_that_are_broken_off_do_not_pile_up() {
    use crate::db::tables::logouts::dsl::{document, logouts};
    use diesel::prelude::*;

    let site = Site::new();
    let stored = || {
        site.read::<serde_json::Value>(|store| {
            Ok(crate::db::document(logouts.select(document).first(store.conn))?.unwrap())
        })
    };
    let mut browser = site.signed_in().await;
    browser.open(WIKI).await;
    browser.open(SHOP).await;
    browser.get("/idp?GLO=true").await;
    let mut round = stored();
    round["waiting"] = vec![round["waiting"][0].clone(); 1500].into();
    site.write(|store| Ok(diesel::update(logouts).set(document.eq(round.to_string())).execute(store.conn)?));

    let form = browser.get("/idp").await;
    browser.sign_in(&form).await;
    browser.get("/idp?GLO=true").await;
    let round = stored();
    assert_eq!((round["waiting"].as_array().unwrap().len(), &round["missed"]), (999, &serde_json::json!([SHOP, WIKI])));
}
