//! What a provider may call its people, and what ends when it is trusted less.

use diesel::RunQueryDsl;
use diesel::connection::SimpleConnection;

use super::service_provider::site;
use super::*;
use crate::federation::{Link, MetadataSource, Provider, Registration};
use crate::identity::Identity;

#[actix_web::test]
async fn a_provider_cannot_name_its_person_after_another_accounts_address() {
    let site = site();
    site.change(&site.alice, |alice| alice.email = Some("alice@example.org".into()));
    let visit = async |name: &str| site.browser().visit_provider(|it| it.replace(">kim<", &format!(">{name}<"))).await;
    for name in ["alice@example.org", "Alice@Example.org", "alice\u{ff20}example.org"] {
        visit(name).await.refuses("no usable account");
        assert_says(site.last_refusal(), "another account has that address");
        assert!(site.read(|store| store.find_login("default", name)).is_none());
    }

    for name in ["alice@example.org\u{200e}", "al\u{34f}ice", "al\tice", "outside:partner:kim"] {
        visit(name).await.refuses("no usable account");
    }
    site.add(Identity::user("karl"));
    site.change_provider(|provider| provider.link_by_login = true);
    visit("\u{212a}arl").await.refuses("no usable account");
    assert_eq!(visit("KARL").await.status, 303);
}

#[actix_web::test]
async fn a_person_is_signed_out_and_refused_once_another_account_gets_their_address() {
    for (login, by_mail) in [("new@example.org", false), ("new@example.org", true), ("kim", true)] {
        let site = site();
        site.change_provider(|provider| provider.attributes.retain(|_, _| by_mail));
        let person = |assertion: String| {
            assertion.replace(">kim<", &format!(">{login}<")).replace("kim@example.org", "new@example.org")
        };
        let mut browser = site.browser();
        assert_eq!(browser.visit_provider(person).await.status, 303);
        let account = site.read(|store| store.find_login("default", login)).unwrap();
        assert_eq!(account.email.as_deref(), by_mail.then_some("new@example.org"));
        site.add(Identity { email: Some("new@example.org".into()), ..Identity::user("newcomer") });
        assert!(!browser.is_signed_in().await, "{login}");
        site.browser().visit_provider(person).await.refuses("no usable account");
    }
}

#[actix_web::test]
async fn saving_a_provider_does_not_undo_its_withdrawal() {
    let site = site();
    let url = "http://127.0.0.1:1/".to_owned();
    let listed = MetadataSource { url, certificates: Vec::new(), valid_until: None, confined: false };
    let withdrawn = MetadataSource { valid_until: Some(site.node.now().to_millis()), ..listed.clone() };
    for source in [withdrawn.clone(), listed] {
        site.change_provider(|provider| provider.metadata = Some(source.clone()));
        assert_eq!(site.realm().providers[0].metadata, Some(withdrawn.clone()));
    }
}

#[actix_web::test]
async fn a_session_is_not_continued_under_another_key_of_the_provider() {
    let site = site();
    let mut browser = site.browser();
    browser.visit_provider(|it| it).await;
    let response = browser.open(WIKI).await;
    let id = browser.leave().await;
    site.change_provider(|provider| {
        // The same key in another spelling stands for a second one.
        let again = format!("{}\n", provider.certificates[1]);
        provider.certificates.insert(0, again);
    });
    browser.come_back(&site.response(&id, &signed(&site.assertion(&id), &PEER))).await;
    site.change_provider(|provider| provider.certificates.truncate(1));
    assert!(browser.is_signed_in().await);
    assert_ne!(site.verdict(&response).await, "valid");
}

#[actix_web::test]
async fn resetting_the_administrator_removes_its_links() {
    let site = site();
    site.manager.reset_admin("test", "a long new password").unwrap();
    site.write(|store| {
        let admin = store.find_login("default", "admin")?.unwrap();
        Link::add(store, "default", "partner", "kim", &admin)
    });
    site.manager.reset_admin("test", "a long new password").unwrap();
    assert!(site.read(|store| Link::all(store.conn, "default", "partner")).is_empty());
}

#[actix_web::test]
async fn a_session_ends_when_its_provider_could_not_start_it_any_more() {
    type Change<'a> = &'a dyn Fn(&mut Provider);
    let site = site();
    let first = Provider { version: 0, ..site.read(|store| Provider::existing(store, "default", "partner")) };
    let url = "http://127.0.0.1:1/".to_owned();
    let withdrawn = MetadataSource {
        url,
        certificates: Vec::new(),
        valid_until: Some(site.node.now().to_millis()),
        confined: false,
    };
    let changes: [(Change, bool); 5] = [
        (&|provider| provider.label = Some("Partner".into()), false),
        (&|provider| drop(provider.certificates.remove(0)), false),
        (&|provider| drop(provider.certificates.remove(1)), true),
        (&|provider| provider.authn_context = Some("urn:example:two-factors".into()), true),
        (&|provider| provider.metadata = Some(withdrawn.clone()), true),
    ];
    for (index, (change, ends)) in changes.into_iter().enumerate() {
        let mut browser = site.browser();
        browser.visit_provider(|it| it).await;
        let response = browser.open(WIKI).await;
        site.change_provider(change);
        site.write(|store| first.clone().save_as_read(store, "default"));
        assert_eq!(browser.is_signed_in().await, !ends, "{index}");
        assert_eq!(site.verdict(&response).await == "valid", !ends, "{index}");
    }
}

#[actix_web::test]
async fn a_node_that_has_not_heard_of_a_removed_certificate_starts_no_session_on_it() {
    let site = site();
    let elsewhere = services_on(&site.reopen());
    let mut browser = site.browser();
    let id = browser.leave().await;
    let mut provider = site.read(|store| Provider::existing(store, "default", "partner"));
    provider.certificates.pop();
    elsewhere.identities.write("another node", |store| provider.save(store, "default")).unwrap();
    assert_eq!(site.realm().providers[0].certificates.len(), 2);
    let page = browser.come_back(&site.response(&id, &signed(&site.assertion(&id), &PEER))).await;
    assert!(page.status >= 400 && !browser.is_signed_in().await, "{}", page.html);
}

#[actix_web::test]
async fn a_role_goes_with_the_mapping_link_or_provider_that_gave_it() {
    let site = site();
    let sign_in = async || assert_eq!(site.browser().visit_provider(|it| it).await.status, 303);
    sign_in().await;
    site.change_provider(|provider| drop(provider.roles.remove("a")));
    assert_eq!(site.kim().role_names(), ["seller"]);
    site.write(|store| Link::remove(store, "default", "partner", "kim"));
    assert!(site.kim().role_names().is_empty());

    let kim = site.kim().account;
    site.write(|store| Link::add(store, "default", "partner", "kim", &kim));
    sign_in().await;
    assert_eq!(site.kim().role_names(), ["seller"]);
    site.write(|store| Provider::remove(store, "default", "partner"));
    assert!(site.kim().role_names().is_empty());
}

/// With a connection on which the test can hold locks.
fn site_on_postgres() -> (Site, crate::db::Connection) {
    let provider = site().read(|store| Provider::existing(store, "default", "partner"));
    let site = Site::on(Core::on(crate::identity::tests::Fixture::postgres()));
    site.write(|store| Provider { version: 0, ..provider }.add(store, "default"));
    let conn = diesel::r2d2::ManageConnection::connect(site.node.database().location()).unwrap();
    (site, conn)
}

#[actix_web::test]
async fn a_person_of_whom_nothing_has_changed_signs_in_while_an_administrator_writes() {
    let (site, mut conn) = site_on_postgres();
    assert_eq!(site.browser().visit_provider(|assertion| assertion).await.status, 303);
    site.node.database().start_serving();
    conn.batch_execute("BEGIN; UPDATE feed_head SET pruned = pruned").unwrap();
    let mut browser = site.browser();
    assert_eq!(browser.visit_provider(|assertion| assertion).await.status, 303);
    assert!(browser.is_signed_in().await);
}

#[actix_web::test]
async fn a_session_that_is_being_stored_while_its_providers_certificate_is_removed_ends_too() {
    let (site, mut conn) = site_on_postgres();
    conn.batch_execute("BEGIN; LOCK TABLE sign_ins IN SHARE MODE").unwrap();
    let mut provider = site.read(|store| Provider::existing(store, "default", "partner"));
    provider.certificates.pop();
    let manager = site.manager.clone();
    let administrator = std::thread::spawn(move || {
        let mut are_waiting = |count: i64| {
            let ours = "database = (SELECT oid FROM pg_database WHERE datname = current_database())";
            let query = format!("(SELECT count(*) FROM pg_locks WHERE NOT granted AND {ours})");
            diesel::select(diesel::dsl::sql::<diesel::sql_types::BigInt>(&query)).get_result(&mut conn) == Ok(count)
        };
        while !are_waiting(1) {}
        let removal =
            std::thread::spawn(move || manager.write("test", |store| provider.save(store, "default")).unwrap());
        while !are_waiting(2) && !removal.is_finished() {}
        conn.batch_execute("COMMIT").unwrap();
        removal.join().unwrap();
    });
    let mut browser = site.browser();
    browser.visit_provider(|assertion| assertion).await;
    administrator.join().unwrap();
    assert!(!browser.is_signed_in().await);
}

#[actix_web::test]
async fn a_node_that_has_not_heard_of_a_removed_mapping_does_not_give_its_role() {
    let site = site();
    let elsewhere = services_on(&site.reopen());
    let mut provider = site.read(|store| Provider::existing(store, "default", "partner"));
    provider.roles.clear();
    elsewhere.identities.write("another node", |store| provider.save(store, "default")).unwrap();
    site.browser().visit_provider(|assertion| assertion).await.refuses("no usable account");
}
