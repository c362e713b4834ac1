use diesel::prelude::*;
use openssl::hash::MessageDigest;

use super::*;
use crate::db::tables::credentials;

on_every_store!(
    a_password_signs_in_until_it_is_replaced,
    expired_and_disabled_are_told_only_to_someone_with_the_secret,
    totp_is_needed_once_enrolled_and_each_code_works_once,
    the_realms_policy_applies_to_new_passwords,
);

pub(super) const PHONE: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
const TABLET: &str = "MFRGGZDFMZTWQ2LKMFRGGZDFMZTWQ2LK";

/// The code of a device, so many steps from now.
pub(super) fn code(f: &Fixture, secret: &str, steps: i64) -> Credential {
    let key = data_encoding::BASE32_NOPAD.decode(secret.as_bytes()).unwrap();
    Credential::new("totp", &credential::totp_code(&key, f.node.now().seconds() / 30 + steps).unwrap())
}

fn with_password(f: &Fixture, login: &str, password: &str) -> &'static str {
    f.status(login, &[Credential::password(password)])
}

fn set(
    f: &Fixture,
    account: &Identity,
    mut credential: Credential,
    change: impl FnOnce(&mut Credential),
) -> CredentialInfo {
    change(&mut credential);
    f.write(|store| store.set_credential(&account.id, &credential))
}

fn stored_values(f: &Fixture) -> Vec<String> {
    f.read(|store| Ok(credentials::table.select(credentials::sealed_secret).load(store.conn)?))
}

fn a_password_signs_in_until_it_is_replaced(f: &Fixture) {
    let ann = f.user("ann");
    assert_eq!(with_password(f, "ANN", PASSWORD), "valid");
    for (login, password) in [("ann", "wrong"), ("ann", ""), ("nobody", PASSWORD), ("", "")] {
        assert_eq!(with_password(f, login, password), "invalid");
    }
    assert_eq!(f.status("ann", &[]), "invalid");
    let epoch = f.profile(&ann).token_epoch;
    set(f, &ann, Credential::password("pässword two"), |_| {});
    assert_eq!([PASSWORD, "pässword two"].map(|password| with_password(f, "ann", password)), ["invalid", "valid"]);
    assert_ne!(f.profile(&ann).token_epoch, epoch);
}

fn expired_and_disabled_are_told_only_to_someone_with_the_secret(f: &Fixture) {
    let (ann, ben) = (f.user("ann"), f.user("ben"));
    f.change(&ann, |ann| ann.enabled = false);
    f.change(&ben, |ben| ben.expires_at = f.later("1h"));
    assert_eq!(with_password(f, "ben", PASSWORD), "valid");
    f.wait("1h");
    assert_eq!(["ann", "ben"].map(|login| with_password(f, login, PASSWORD)), ["disabled", "expired"]);
    assert_eq!(["ann", "ben"].map(|login| with_password(f, login, "wrong")), ["invalid"; 2]);
}

fn totp_is_needed_once_enrolled_and_each_code_works_once(f: &Fixture) {
    let ann = f.user("ann");
    let phone = set(f, &ann, Credential::new("totp", PHONE), |new| new.label = "phone".into());
    set(f, &ann, Credential::new("totp", &TABLET.to_lowercase()), |new| new.label = "tablet".into());
    let with = |password: &str, code: &Credential| f.status("ann", &[Credential::password(password), code.clone()]);
    let now = code(f, PHONE, 0);

    assert_eq!(with_password(f, "ann", PASSWORD), "invalid");
    assert_eq!(f.status("ann", std::slice::from_ref(&now)), "invalid");
    assert_eq!(
        [with("wrong", &now), with(PASSWORD, &code(f, PHONE, 3)), with(PASSWORD, &code(f, PHONE, -2))],
        ["invalid"; 3]
    );
    assert_eq!([with(PASSWORD, &now), with(PASSWORD, &now)], ["valid", "invalid"]);
    assert_eq!(with(PASSWORD, &code(f, TABLET, 0)), "valid");
    assert!(
        stored_values(f)
            .iter()
            .all(|stored| !String::from_utf8_lossy(&crate::base::text::from_base64(stored).unwrap()).contains(PHONE))
    );

    f.write(|store| store.remove_credential(&ann.id, &phone.id));
    f.wait("1m");
    assert_eq!([PHONE, TABLET].map(|device| with(PASSWORD, &code(f, device, 0))), ["invalid", "valid"]);
}

fn the_realms_policy_applies_to_new_passwords(f: &Fixture) {
    let policy = PasswordPolicy {
        min_length: 10,
        min_character_classes: 2,
        forbidden_words: vec!["Acme".into()],
        max_age: None,
    };
    f.write(|store| store.update_partition(Partition { password_policy: Some(policy), ..Partition::realm("default") }));
    let ann = f.add(Identity::user("ann.example"));
    for (password, cause) in [
        ("Short-1", "at least 10"),
        ("onlylowercase", "must mix 2"),
        ("my-ACME-pass", "forbids"),
        ("Ann.Example", "login name"),
    ] {
        f.refuses(cause, |store| store.set_credential(&ann.id, &Credential::password(password)));
    }
}

#[test]
fn a_password_counts_from_its_effective_date_to_its_expiry() {
    for f in [&Fixture::sqlite(), &Fixture::postgres()] {
        let ann = f.user("ann");
        set(f, &ann, Credential::password("the next one"), |new| {
            (new.effective_at, new.expires_at) = (f.later("1h"), f.later("2h"))
        });
        let both = || [PASSWORD, "the next one"].map(|password| with_password(f, "ann", password));
        assert_eq!(both(), ["valid", "invalid"]);
        f.wait("1h");
        assert_eq!(both(), ["invalid", "valid"]);
        f.wait("1h");
        assert_eq!(both(), ["invalid", "expired"]);

        let policy = PasswordPolicy { max_age: Some("30d".parse().unwrap()), ..Default::default() };
        f.write(|store| {
            store.update_partition(Partition { password_policy: Some(policy), ..Partition::realm("default") })
        });
        f.user("ben");
        f.wait("31d");
        assert_eq!(with_password(f, "ben", PASSWORD), "expired");
    }
}

#[test]
fn imported_hashes_are_verified_and_become_argon2id() {
    let f = &Fixture::sqlite();
    let ann = f.add(Identity::user("ann"));
    let wrapped = "{PICKETLINK-SHA}-1234567890123456789$F20zkppHcWlzsuJI23VHGpveuA2JL7O20i3JjBsRdIaaKcHOpNOCEqHExhzoWTTS3ei2inzfFadv\nEzLHGKIYTA==";
    for hash in include_str!("../../../fixtures/password-hashes.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
        .chain([wrapped])
    {
        set(f, &ann, Credential::password_hash(hash), |_| {});
        let imported = stored_values(f);
        assert_eq!((with_password(f, "ann", "abcd1235"), stored_values(f)), ("invalid", imported.clone()), "{hash}");
        assert_eq!(with_password(f, "ann", "abcd1234"), "valid", "{hash}");
        let context = format!("password credential of {}", ann.id);
        assert!(f.node.root_key().open_column(&context, &stored_values(f)[0]).unwrap().starts_with(b"$argon2id$"));
        assert_eq!(with_password(f, "ann", "abcd1234"), "valid");
        assert!(f.manager.has_credential(&ann, &Credential::password_hash(hash)).unwrap());
    }
    let costly = "$argon2id$v=19$m=4000000,t=2,p=1$c2FsdHNhbHQ$AAAAAAAAAAAAAAAAAAAAAA";
    for unusable in [
        "abcd1234",
        "{MD5}AAAA",
        "{SSHA}AAAA",
        "{SHA}",
        "pbkdf2_sha256$1$salt$",
        "pbkdf2_sha256$999999999$salt$AAAAAAAAAAAAAAAAAAAAAA==",
        costly,
    ] {
        f.refuses("password hash", |store| store.set_credential(&ann.id, &Credential::password_hash(unusable)));
    }
}

#[test]
fn a_hash_has_one_wrapping_at_most() {
    let bcrypt = bcrypt::hash("x", 4).unwrap();
    assert!(Credential::from_ldap(&format!("{{CRYPT}}{bcrypt}")).is_ok());
    assert!(Credential::from_ldap(&format!("{{CRYPT}}{}{bcrypt}", "$crypt$".repeat(100_000))).is_err());
}

#[test]
fn a_stored_credential_is_tied_to_its_account() {
    let f = &Fixture::sqlite();
    f.user("ann");
    let ben = f.add(Identity::user("ben"));
    f.write(|store| {
        Ok(diesel::update(credentials::table).set(credentials::account_id.eq(&ben.id)).execute(store.conn)?)
    });
    assert!(f.manager.sign_in("default", "ben", &[Credential::password(PASSWORD)], HERE).is_err());
}

#[test]
fn digest_responses_match_the_examples_of_rfc_7616() {
    let f = &Fixture::sqlite();
    let user = f.add(Identity::user("Mufasa"));
    set(f, &user, Credential::new("digest", "Circle of Life"), |new| new.label = "http-auth@example.org".into());
    let request = |algorithm: &str, response: &str| {
        format!(
            "GET Digest username=\"Mufasa\", realm=\"http-auth@example.org\", uri=\"/dir/index.html\", algorithm={algorithm}, \
             nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", nc=00000001, \
             cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\", qop=auth, response=\"{response}\""
        )
    };
    let status = |presented: &str| f.status("Mufasa", &[Credential::new("digest", presented)]);
    let md5 = request("MD5", "8ca523f5e9506fed4657c9700eebdbec");
    let sha256 = request("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1");
    assert_eq!([status(&md5), status(&sha256)], ["valid"; 2]);
    let ha1 =
        hex::encode(openssl::hash::hash(MessageDigest::md5(), b"Mufasa:http-auth@example.org:Circle of Life").unwrap());
    for wrong in
        [md5.replace("GET", "PUT"), md5.replace("example.org", "example.net"), format!("{md5}, nonce=\"x\""), ha1]
    {
        assert_eq!(status(&wrong), "invalid", "{wrong}");
    }
}

#[test]
fn a_certificate_counts_if_it_is_the_pinned_one_and_within_its_dates() {
    let f = &Fixture::sqlite();
    let ann = f.add(Identity::user("ann"));
    let pem = || {
        Credential::new(
            "x509",
            &crate::keys::to_pem(&crate::keys::SigningKey::generate("ann", f.node.now()).unwrap().certificate).unwrap(),
        )
    };
    let (own, same_subject) = ([pem()], [pem()]);
    set(f, &ann, own[0].clone(), |_| {});
    assert_eq!([f.status("ann", &own), f.status("ann", &same_subject)], ["valid", "invalid"]);
    f.wait("3651d");
    assert_eq!(f.status("ann", &own), "expired");
}

/// Counts its calls, and is a second factor or not.
struct Counting(&'static str, bool, std::sync::Arc<std::sync::atomic::AtomicUsize>);

impl CredentialHandler for Counting {
    fn kind(&self) -> &str {
        self.0
    }

    fn is_second_factor(&self) -> bool {
        self.1
    }

    fn enrol(&self, credential: &Credential, _: &CredentialContext) -> Result<String, String> {
        Ok(credential.secret().into())
    }

    fn verify(&self, presented: &str, stored: Option<&str>, _: &CredentialContext) -> Verdict {
        self.2.fetch_add(1, std::sync::atomic::Ordering::SeqCst);
        if stored.is_none_or(|stored| stored == presented) { Verdict::Right } else { Verdict::Wrong }
    }
}

#[test]
fn an_unknown_account_costs_a_verification_whose_result_is_ignored() {
    let (f, calls) = (&Fixture::sqlite(), std::sync::Arc::default());
    f.manager.register(Counting("pin", false, std::sync::Arc::clone(&calls))).unwrap();
    assert!(f.manager.register(Counting("password", false, std::sync::Arc::default())).is_err());
    assert_eq!(f.status("nobody", &[Credential::new("pin", "1234")]), "invalid");
    assert_eq!(calls.load(std::sync::atomic::Ordering::SeqCst), 1);
}

#[test]
fn a_second_factor_holds_even_where_its_handler_is_not_registered() {
    let f = &Fixture::sqlite();
    f.manager.register(Counting("badge", true, std::sync::Arc::default())).unwrap();
    set(f, &f.user("ann"), Credential::new("badge", "42"), |_| {});
    assert_eq!(f.status("ann", &[Credential::password(PASSWORD), Credential::new("badge", "42")]), "valid");
    assert_eq!(
        f.reopen().sign_in("default", "ann", &[Credential::password(PASSWORD)], HERE).unwrap().status(),
        "invalid"
    );
}
