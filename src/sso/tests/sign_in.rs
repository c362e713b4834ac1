use super::*;
use crate::identity::tests::Fixture;
use crate::identity::{Credential, totp_code};

const SECRET: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

impl Site {
    pub(super) fn give_device(&self) {
        self.write(|store| store.set_credential(&self.alice.id, &Credential::new("totp", SECRET)));
    }

    /// One that has not been used.
    pub(super) fn code(&self) -> String {
        self.wait("30s");
        totp_code(b"12345678901234567890", self.node.now().seconds() / 30).unwrap()
    }
}

#[actix_web::test]
async fn a_failure_reads_the_same_whether_or_not_the_account_exists() {
    let site = Site::new();
    let mut browser = site.browser();
    let form = browser.get("/idp").await;
    let policy = form.headers.get("content-security-policy").unwrap().to_str().unwrap();
    assert!(
        policy.starts_with("default-src 'none'")
            && policy.contains("frame-ancestors 'none'")
            && !policy.contains("script")
    );
    let mut pages = Vec::new();
    for login in ["alice", "nobody"] {
        let page = browser.submit(&form, "sign-in", &[("username", login), ("password", "wrong")]).await;
        pages.push((page.status, page.html.replace(login, "")));
    }
    assert!(pages[0] == pages[1] && pages[0].0 == 403);
    browser.address = "203.0.113.9".into();
    browser.sign_in(&form).await.refuses("only over HTTPS");
}

#[actix_web::test]
async fn a_form_counts_only_in_the_browser_that_was_given_it() {
    let site = Site::new();
    let (mut own, mut other) = (site.browser(), site.browser());
    let (form, others) = (own.get("/idp").await, other.get("/idp").await);
    other.sign_in(&form).await.refuses("expired");
    for (csrf, state) in [(&form, &others), (&others, &form)] {
        let (csrf, state) = (csrf.field("csrf").unwrap(), state.field("state").unwrap());
        let fields = [("csrf", &*csrf), ("state", &state), ("username", "alice"), ("password", PASSWORD)];
        own.post("/realms/default/sign-in", &fields).await.refuses("expired");
    }
    own.sign_in(&form).await;
    for route in ["sign-out", "account/password", "account/end-sign-in", "account/two-step/change"] {
        own.submit(&others, route, &[("password", PASSWORD)]).await.refuses("expired");
    }
    assert!(own.is_signed_in().await);
}

#[actix_web::test]
async fn each_authentication_gives_a_new_secret_that_counts_in_one_realm() {
    let site = Site::new();
    let mut browser = site.signed_in().await;
    let mut copy = Browser { cookies: browser.cookies.clone(), ..site.browser() };
    assert!(copy.is_signed_in().await);
    let form = browser.get("/realms/default/sign-in").await;
    browser.sign_in(&form).await;
    assert!(browser.is_signed_in().await && !copy.is_signed_in().await);

    site.write(|store| store.create_partition(crate::identity::Partition::realm("other")));
    let secret = browser.cookies["__Host-palisade-sign-in-default"].clone();
    browser.cookies.insert("__Host-palisade-sign-in-other".into(), secret);
    browser.get("/realms/other/").await.says("User name");
}

#[actix_web::test]
async fn a_sign_in_ends_when_it_is_idle_or_old_or_its_account_changes() {
    for fixture in [Fixture::sqlite(), Fixture::postgres()] {
        let site = Site::on(Core::on(fixture));
        let (mut busy, mut idle) = (site.signed_in().await, site.signed_in().await);
        for hours in 1..=10 {
            site.wait("1h");
            assert_eq!(busy.is_signed_in().await, hours < 10);
            assert!(hours != 2 || !idle.is_signed_in().await);
        }
        let mut browser = site.signed_in().await;
        site.write(|store| store.end_tokens(&site.alice.id));
        assert!(!browser.is_signed_in().await);
        site.wait("11h");
        site.services.purge().unwrap();
        assert!(site.read(|store| crate::session::Session::of_account(store.conn, &site.alice.id)).is_empty());
    }
}

#[actix_web::test]
async fn an_account_with_a_device_is_asked_for_its_code() {
    let site = Site::new();
    site.give_device();
    let mut browser = site.browser();
    let two_factors = "http://schemas.microsoft.com/claims/multipleauthn";
    let form = browser.get(&format!("/adfs/ls/?wa=wsignin1.0&wtrealm=urn:wiki&wauth={two_factors}")).await;
    let prompt = browser.sign_in(&form).await;
    assert!(!browser.is_signed_in().await);
    let new = [("new-password", "another one"), ("again", "another one")];
    browser.submit(&prompt, "sign-in/password", &new).await.refuses("expired");
    browser.submit(&form, "sign-in/code", &[("code", &site.code())]).await.refuses("expired");
    browser.submit(&prompt, "sign-in/code", &[("code", "")]).await.says("That code is wrong");
    let code = site.code();
    let answer = browser.submit(&prompt, "sign-in/code", &[("code", &code)]).await;
    assert_says(answer.field("wresult").unwrap(), &format!("AuthenticationMethod=\"{two_factors}\""));
    browser.submit(&prompt, "sign-in/code", &[("code", &code)]).await.says("has been used");

    site.write(|store| store.set_credential(&site.alice.id, &Credential::password(PASSWORD)));
    browser.submit(&prompt, "sign-in/code", &[("code", &site.code())]).await.says("That code is wrong");
    let prompt = browser.sign_in(&form).await;
    site.wait("10m");
    browser.submit(&prompt, "sign-in/code", &[("code", &site.code())]).await.refuses("expired");
}

#[actix_web::test]
async fn neither_the_password_nor_many_addresses_buy_more_guesses_at_the_code() {
    for changes_address in [false, true] {
        let site = Site::new();
        site.give_device();
        let mut browser = site.browser();
        let form = browser.get("/idp").await;
        let mut guesses = 0;
        loop {
            browser.address = format!("127.0.0.{}", if changes_address { guesses + 1 } else { 1 });
            let prompt = browser.sign_in(&form).await;
            if prompt.status == 429 {
                break;
            }
            browser.submit(&prompt, "sign-in/code", &[("code", "00000x")]).await;
            guesses += 1;
            assert!(guesses <= 25);
        }
    }
}

#[actix_web::test]
async fn an_expired_password_is_replaced_after_the_code() {
    let site = Site::new();
    let mut password = Credential::password(PASSWORD);
    password.expires_at = site.later("1m");
    site.write(|store| store.set_credential(&site.alice.id, &password));
    site.give_device();
    site.wait("2m");
    let mut browser = site.browser();
    let form = browser.ask("", "").await;
    let prompt = browser.sign_in(&form).await;
    let change = browser.submit(&prompt, "sign-in/code", &[("code", &site.code())]).await;
    change.says("has expired");
    assert!(!browser.is_signed_in().await);
    let mut choose = async |new, again| {
        browser.submit(&change, "sign-in/password", &[("new-password", new), ("again", again)]).await
    };
    choose("a long new one", "a typing error").await.says("not the same");
    choose("short", "short").await.says("at least 8 characters");
    choose(PASSWORD, PASSWORD).await.says("must not be the old one");
    assert_eq!(site.verdict(&choose("a long new one", "a long new one").await.message()).await, "valid");
    choose("yet another", "yet another").await.refuses("expired");

    site.change(&site.alice, |alice| alice.expires_at = site.later("1s"));
    site.wait("2s");
    let ended = browser.submit(&form, "sign-in", &[("username", "alice"), ("password", "a long new one")]).await;
    assert_eq!(ended.status, 403);
}
