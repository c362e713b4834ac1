use super::*;
use crate::identity::totp_code;

const ACCOUNT: &str = "/realms/default/account";

#[actix_web::test]
async fn changing_the_password_needs_the_old_one_and_ends_other_sign_ins() {
    let site = Site::new();
    let (mut browser, mut other) = (site.signed_in().await, site.signed_in().await);
    let page = browser.get(ACCOUNT).await;
    let fields = |old| [("password", old), ("new-password", "a long new one"), ("again", "a long new one")];
    browser.submit(&page, "account/password", &fields("wrong")).await.says("current password is wrong");
    assert_eq!(browser.submit(&page, "account/password", &fields(PASSWORD)).await.status, 303);
    assert!(browser.is_signed_in().await && !other.is_signed_in().await);
}

#[actix_web::test]
async fn a_person_ends_their_own_sign_ins_and_nobody_elses() {
    let site = Site::new();
    site.user("carl");
    let (mut browser, mut other, mut carl) = (site.signed_in().await, site.signed_in().await, site.browser());
    let (response, page, form) = (other.open(WIKI).await, browser.get(ACCOUNT).await, carl.get("/idp").await);
    let id = page.field("id").unwrap();
    carl.submit(&form, "sign-in", &[("username", "carl"), ("password", PASSWORD)]).await;
    carl.submit(&form, "account/end-sign-in", &[("id", &id)]).await;
    assert!(other.is_signed_in().await);
    browser.submit(&page, "account/end-sign-in", &[("id", &id)]).await;
    assert!(browser.is_signed_in().await && !other.is_signed_in().await);
    assert_says(site.verdict(&response).await, "sign-in has ended");
    assert!(browser.get(ACCOUNT).await.field("id").is_none());
}

#[actix_web::test]
async fn a_device_is_enrolled_with_recovery_codes_that_work_once_and_go_with_it() {
    let site = Site::new();
    let (mut browser, mut other) = (site.signed_in().await, site.signed_in().await);
    let offer = browser.get("/realms/default/account/two-step").await;
    let key = data_encoding::BASE32_NOPAD
        .decode(between(&offer.html, "id=\"key\">", "<").replace(' ', "").as_bytes())
        .unwrap();
    let code = totp_code(&key, site.node.now().seconds() / 30).unwrap();
    let mut enrol = async |password, code| {
        browser.submit(&offer, "account/two-step", &[("password", password), ("code", code)]).await
    };
    enrol("wrong", &code).await.says("password is wrong");
    enrol(PASSWORD, "00000x").await.says("not the code");
    let shown = enrol(PASSWORD, &code).await.html;
    enrol(PASSWORD, &code).await.says("has a second factor already");
    let codes: Vec<&str> = shown.split("<code>").skip(1).map(|rest| &rest[..19]).collect();
    assert_eq!(codes.len(), 10);

    let form = other.get("/idp").await;
    let prompt = other.sign_in(&form).await;
    for (given, status) in [(&*code, 403), (codes[0], 303), (codes[0], 403)] {
        assert_eq!(other.submit(&prompt, "sign-in/code", &[("code", given)]).await.status, status);
    }
    assert_eq!(site.status("alice", &[crate::identity::Credential::new("recovery-codes", codes[1])]), "invalid");

    let page = browser.get(ACCOUNT).await;
    let mut change = async |action, code| {
        browser
            .submit(&page, "account/two-step/change", &[("password", PASSWORD), ("action", action), ("code", code)])
            .await
    };
    change("remove", "").await.says("That code is wrong");
    let renewed = change("codes", codes[1]).await.html;
    change("remove", codes[2]).await.says("That code is wrong");
    assert_eq!(change("remove", between(&renewed, "<code>", "<")).await.status, 303);
    assert_eq!(site.read(|store| store.credentials(&site.alice.id)).len(), 1);
}

#[actix_web::test]
async fn a_second_factor_that_is_scheduled_ends_sessions_when_it_starts() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let mut device = crate::identity::Credential::new("totp", "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ");
    device.effective_at = site.later("1m");
    site.write(|store| store.set_credential(&site.alice.id, &device));
    assert!(browser.is_signed_in().await);
    site.wait("61s");
    assert!(!browser.is_signed_in().await);
}

#[actix_web::test]
async fn signing_out_takes_effect_and_adds_no_revocation_past_the_accounts_share() {
    let site = Site::on(Core::on(crate::identity::tests::Fixture::with(|settings| {
        settings.limits.revocations_per_account = 1;
    })));
    for _ in 0..3 {
        let mut browser = site.signed_in().await;
        let mut copy = Browser { cookies: browser.cookies.clone(), ..site.browser() };
        let response = browser.open(WIKI).await;
        let page = browser.get(ACCOUNT).await;
        browser.submit(&page, "sign-out", &[]).await;
        assert!(!copy.is_signed_in().await);
        assert_ne!(site.verdict(&response).await, "valid");
    }
    use diesel::prelude::*;
    assert_eq!(site.read(|store| Ok(crate::db::tables::revocations::table.count().get_result::<i64>(store.conn)?)), 1);
}
