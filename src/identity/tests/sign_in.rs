use super::*;

/// Signs in as the STS and the REST API do.
async fn at_endpoint(f: &Fixture, login: &str, password: &str, source: &str) -> &'static str {
    f.authenticator().sign_in_with_password("default", login, password, source.parse().unwrap()).await.unwrap().status()
}

/// A failure that costs no hash.
fn guess(f: &Fixture, login: &str, source: &str) -> &'static str {
    f.manager.sign_in("default", login, &[], source.parse().unwrap()).unwrap().status()
}

/// Fails from one source until it is told to wait, and returns how often it could.
fn guess_until_throttled(f: &Fixture, login: impl Fn(usize) -> String, source: impl Fn(usize) -> String) -> usize {
    (0..500).take_while(|&count| guess(f, &login(count), &source(count)) == "invalid").count()
}

fn full_checks(f: &Fixture) -> usize {
    f.manager.flush().unwrap();
    f.read(|store| store.audit_events("default", &AuditQuery { action: Some("sign-in".into()), ..Default::default() }))
        .items
        .len()
}

#[actix_web::test]
async fn a_verified_password_is_remembered_for_a_minute_and_only_that_one() {
    let f = &Fixture::sqlite();
    f.user("ann");
    f.user("ben");
    for _ in 0..3 {
        assert_eq!(at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, "valid");
    }
    assert_eq!(full_checks(f), 1);
    assert_eq!(at_endpoint(f, "ann", "wrong", "192.0.2.1").await, "invalid");
    assert_eq!((at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, full_checks(f)), ("valid", 2));
    f.wait("1m");
    assert_eq!((at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, full_checks(f)), ("valid", 3));
}

#[actix_web::test]
async fn any_change_to_the_account_empties_the_memory() {
    let f = &Fixture::sqlite();
    type Change = fn(&mut Writer, Identity) -> Result<(), Error>;
    let changes: [(Change, &str); 5] = [
        (|store, user| store.set_credential(&user.id, &Credential::password("another one")).map(drop), "invalid"),
        (
            |store, user| store.set_credential(&user.id, &Credential::new("totp", credentials::PHONE)).map(drop),
            "invalid",
        ),
        (|store, user| store.update(Identity { enabled: false, version: 0, ..user }).map(drop), "disabled"),
        (|store, user| store.update(Identity { name: "renamed".into(), version: 0, ..user }).map(drop), "invalid"),
        (|store, user| store.remove(&user.id), "invalid"),
    ];
    for (index, (change, expected)) in changes.into_iter().enumerate() {
        let user = f.user(&format!("user{index}"));
        assert_eq!(at_endpoint(f, &user.name, PASSWORD, "192.0.2.1").await, "valid");
        f.reopen().write("another process", |store| change(store, user.clone())).unwrap();
        f.node.catch_up().unwrap();
        assert_eq!(at_endpoint(f, &user.name, PASSWORD, "192.0.2.1").await, expected, "{index}");
    }
}

#[actix_web::test]
async fn the_memory_ends_with_the_password() {
    let f = &Fixture::sqlite();
    let (ann, mut password) = (f.add(Identity::user("ann")), Credential::password(PASSWORD));
    password.expires_at = f.later("30s");
    f.write(|store| store.set_credential(&ann.id, &password));
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, "valid");
    f.wait("30s");
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, "expired");
}

#[actix_web::test]
async fn an_endpoint_with_one_field_needs_the_code_appended_and_remembers_nothing() {
    let f = &Fixture::sqlite();
    let ann = f.user("ann");
    f.write(|store| store.set_credential(&ann.id, &Credential::new("totp", credentials::PHONE)));
    let both = format!("{PASSWORD}{}", credentials::code(f, credentials::PHONE, 0).secret());
    for (secret, expected) in [(PASSWORD, "invalid"), ("é12345", "invalid"), (&both, "valid"), (&both, "invalid")] {
        assert_eq!(at_endpoint(f, "ann", secret, "192.0.2.1").await, expected);
    }
}

#[actix_web::test]
async fn a_guesser_is_slowed_whether_or_not_the_account_exists() {
    let f = &Fixture::sqlite();
    f.user("ann");
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, "valid");
    for login in ["nobody", "ann"] {
        // Spellings of the name share a count, and so do the addresses of one IPv6 network.
        let spelling = |count: usize| if count.is_multiple_of(2) { login.into() } else { login.to_uppercase() };
        assert!((10..15).contains(&guess_until_throttled(f, spelling, |count| format!("2001:db8::{count}"))));
    }
    for _ in 0..8 {
        f.wait("5m");
        assert_eq!(guess(f, "ann", "2001:db8::1"), "invalid");
    }
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "192.0.2.2").await, "valid");
    // Not even the remembered password is compared while the guesser has to wait.
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "2001:db8::1").await, "throttled");
    f.wait("15m");
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "2001:db8::1").await, "valid");
}

#[actix_web::test]
async fn many_sources_are_slowed_but_cannot_keep_the_owner_out() {
    let f = &Fixture::sqlite();
    f.user("ann");
    assert!((30..35).contains(&guess_until_throttled(
        f,
        |_| "ann".into(),
        |count| format!("198.51.100.{}", count % 20)
    )));
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "203.0.113.1").await, "valid");
    assert_eq!(at_endpoint(f, "ann", "a typing error", "203.0.113.1").await, "invalid");
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "203.0.113.1").await, "valid");
}

#[test]
fn showing_a_certificate_does_not_make_up_for_wrong_guesses() {
    let f = &Fixture::sqlite();
    let public = [Credential::new(
        "x509",
        &crate::keys::to_pem(&crate::keys::SigningKey::generate("ann", f.node.now()).unwrap().certificate).unwrap(),
    )];
    let ann = f.user("ann");
    f.write(|store| store.set_credential(&ann.id, &public[0]));
    assert!((0..30).any(|_| [f.status("ann", &[]), f.status("ann", &public)].contains(&"throttled")));
}

#[test]
fn one_source_that_tries_many_accounts_is_slowed() {
    let f = &Fixture::sqlite();
    assert!((100..105).contains(&guess_until_throttled(f, |count| format!("user{count}"), |_| "192.0.2.1".into())));
    assert_eq!(guess(f, "user0", "192.0.2.2"), "invalid");
    assert_eq!(f.manager.sign_in("other", "user0", &[], "192.0.2.1".parse().unwrap()).unwrap().status(), "invalid");
}

#[actix_web::test]
async fn guesses_made_at_once_are_counted_one_by_one() {
    let f = &Fixture::sqlite();
    let outcomes = futures_util::future::join_all((0..40).map(|_| at_endpoint(f, "ann", "", "192.0.2.1"))).await;
    assert!((10..15).contains(&outcomes.iter().filter(|status| **status == "invalid").count()));
}

#[actix_web::test]
async fn a_mistyped_login_is_kept_out_of_the_audit_log() {
    let f = &Fixture::sqlite();
    assert_eq!((at_endpoint(f, PASSWORD, "ann", "192.0.2.1").await, full_checks(f)), ("invalid", 1));
    let event = f.read(|store| store.audit_events("default", &AuditQuery::default())).items.remove(0);
    assert_eq!((&*event.target, &*event.source, event.succeeded), ("(unknown account)", "192.0.2.1", false));
}

#[actix_web::test]
async fn nothing_is_remembered_for_longer_than_a_directorys_change_may_take() {
    let f = &Fixture::with(|settings| settings.limits.directory_delay = "12s".parse().unwrap());
    let ann = f.user("ann");
    assert_eq!(at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, "valid");
    assert!(f.profile(&ann).valid_until < f.later("12s").unwrap());
    f.wait("12s");
    assert_eq!((at_endpoint(f, "ann", PASSWORD, "192.0.2.1").await, full_checks(f)), ("valid", 2));
}
