//! An application's own tables as a store, on both databases.

use diesel::connection::SimpleConnection;
use diesel::r2d2::ManageConnection;

use super::*;
use crate::db::Location;

const BY_NAME: &str = "SELECT id, name AS login, pass AS password, salt, active AS enabled, mail AS email, desk \
    FROM people WHERE lower(name) = lower(?);";

struct Application {
    fixture: Fixture,
    url: String,
}

impl Application {
    fn on_each_database(test: impl Fn(&Self)) {
        for url in ["sqlite:application.db".into(), postgres::new_database()] {
            let application = Self { fixture: Fixture::sqlite(), url };
            let sha256 = hex::encode(crate::keys::sha256(PASSWORD.as_bytes()));
            application.run(&format!(
                "CREATE TABLE people (id INTEGER, name TEXT, pass TEXT, salt TEXT, active BOOLEAN, mail TEXT, desk INTEGER);
                 CREATE TABLE duties (name TEXT, duty TEXT);
                 INSERT INTO people VALUES (1, 'Ann', '{sha256}', NULL, true, 'ann@example.com', 7), (2, 'O''Brien', '{sha256}', NULL, NULL, NULL, NULL);
                 INSERT INTO duties VALUES ('Ann', 'clerk'), ('Ann', 'admin'), ('Ann', NULL)"
            ));
            application.attach(json!({"hash": "sha256"}));
            test(&application);
        }
    }

    fn run(&self, sql: &str) {
        Location::parse(&self.url, self.fixture.home.path(), false)
            .unwrap()
            .connect()
            .unwrap()
            .batch_execute(sql)
            .unwrap();
    }

    fn attach(&self, settings: Value) {
        let mut all = json!({"preset": "sql", "url": self.url, "password_query": BY_NAME, "role_query": "SELECT duty FROM duties WHERE name = $1"});
        json_patch::merge(&mut all, &settings);
        self.fixture.write(|store| {
            store.save_directory("default", &DirectoryConfig::new("app", serde_json::from_value(all).unwrap())?)
        });
    }

    fn sign_in(&self, login: &str, password: &str) -> Result<SignIn, Error> {
        self.fixture.manager.sign_in("default", login, &[Credential::password(password)], HERE)
    }

    fn status(&self, login: &str) -> &'static str {
        self.sign_in(login, PASSWORD).unwrap().status()
    }
}

#[test]
fn a_row_signs_in_with_its_roles_and_the_login_is_only_ever_a_parameter() {
    Application::on_each_database(|application| {
        let f = &application.fixture;
        f.write(|store| {
            let local = store.create("default", Identity::role("admin"))?;
            store.permit("default", Permission::new(&local, Resource::class("palisade"), "administer"))
        });
        let ann = application.sign_in("ANN", PASSWORD).unwrap().into_profile().unwrap();
        assert_eq!((&*ann.account.name, ann.account.email.as_deref()), ("Ann", Some("ann@example.com")));
        assert_eq!(ann.account.attributes, [("desk".to_owned(), vec!["7".into()])].into());
        assert!(ann.role_names() == ["admin", "clerk"] && f.read(|store| store.rights(&ann)).is_empty());
        assert_eq!(application.status("O'Brien"), "disabled");
        for login in ["x' OR '1'='1", "Ann'; DROP TABLE people; --", "%", "Ann\0"] {
            assert_eq!(application.status(login), "invalid");
        }
        assert_eq!(
            ["wrong", ""].map(|password| application.sign_in("Ann", password).unwrap().status()),
            ["invalid"; 2]
        );
        f.refuses("read-only", |store| store.set_credential(&ann.account.id, &Credential::password("another one")));
    });
}

#[test]
fn a_second_factor_holds_for_every_spelling_and_not_for_a_namesake() {
    Application::on_each_database(|application| {
        let ann = application.sign_in("Ann", PASSWORD).unwrap().into_profile().unwrap();
        application
            .fixture
            .write(|store| store.set_credential(&ann.account.id, &Credential::new("totp", credentials::PHONE)));
        assert_eq!(["Ann", "aNN"].map(|login| application.status(login)), ["invalid"; 2]);
        application.run("UPDATE people SET id = 3 WHERE id = 1");
        assert_eq!(application.status("Ann"), "valid");
        assert!(application.fixture.manager.load_profile(&ann.account.id).unwrap().is_none());
    });
}

#[test]
fn each_hash_scheme_is_verified_and_a_hash_is_no_password() {
    use openssl::hash::{MessageDigest, hash};
    Application::on_each_database(|application| {
        let of = |digest, text: &str| hash(digest, text.as_bytes()).unwrap();
        for (settings, stored) in [
            (json!({"hash": "md5"}), hex::encode_upper(of(MessageDigest::md5(), PASSWORD))),
            (json!({"hash": "sha1"}), crate::base::text::to_base64(of(MessageDigest::sha1(), PASSWORD))),
            (
                json!({"hash": "sha384", "salt": "before"}),
                hex::encode(of(MessageDigest::sha384(), &format!("NaCl{PASSWORD}"))),
            ),
            (
                json!({"hash": "sha512", "salt": "after"}),
                hex::encode(of(MessageDigest::sha512(), &format!("{PASSWORD}NaCl"))),
            ),
            (json!({"hash": "auto"}), bcrypt::hash(PASSWORD, 4).unwrap()),
        ] {
            application.attach(settings);
            application.run(&format!("UPDATE people SET pass = '{stored}', salt = 'NaCl'"));
            assert_eq!(
                [application.status("Ann"), application.sign_in("Ann", &stored).unwrap().status()],
                ["valid", "invalid"]
            );
        }
        application.run(&format!("UPDATE people SET pass = '{PASSWORD}'"));
        assert_eq!(application.status("Ann"), "invalid");
        application.attach(json!({"hash": "insecure_plain"}));
        assert_eq!(
            [application.status("Ann"), application.sign_in("Ann", "wrong").unwrap().status()],
            ["valid", "invalid"]
        );
    });
}

#[test]
fn a_query_cannot_write_and_its_failure_is_no_wrong_password() {
    Application::on_each_database(|application| {
        for query in [
            "DELETE FROM people WHERE name = $1 RETURNING name AS login, pass AS password",
            "SELECT * FROM missing WHERE name = $1",
            "SELECT pass FROM people WHERE name = $1",
        ] {
            application.attach(json!({"hash": "sha256", "password_query": query}));
            assert!(matches!(application.sign_in("Ann", PASSWORD), Err(Error::Unavailable(_))), "{query}");
        }
        application.attach(json!({"hash": "sha256"}));
        assert_eq!(application.status("Ann"), "valid");
    });
}

#[test]
fn what_palisade_keeps_follows_a_row_through_a_change_of_login() {
    Application::on_each_database(|application| {
        let f = &application.fixture;
        let ann = application.sign_in("Ann", PASSWORD).unwrap().into_profile().unwrap().account.clone();
        assert!(f.reopen().load_profile(&ann.id).unwrap().is_some(), "another process finds her by id");
        application.run("UPDATE people SET name = 'Anna' WHERE id = 1");
        assert_eq!(application.status("Anna"), "valid");
        assert_eq!(f.reopen().load_profile(&ann.id).unwrap().unwrap().account.name, "Anna");

        f.write(|store| store.set_credential(&ann.id, &Credential::new("totp", credentials::PHONE)));
        application.run("UPDATE people SET name = 'Annie' WHERE id = 1");
        assert_eq!(application.status("Annie"), "invalid");
    });
}

#[test]
fn disabling_an_account_that_its_store_has_locked_outlasts_the_lock() {
    Application::on_each_database(|application| {
        application.fixture.write(|store| {
            store.find("default", "user", "O'Brien").and_then(|found| store.keep_disabled(&found.unwrap().id))
        });
        application.run("UPDATE people SET active = true");
        assert_eq!(application.status("O'Brien"), "disabled");
    });
}

#[test]
fn a_row_that_was_seen_disabled_has_a_new_epoch_when_it_is_enabled_again() {
    Application::on_each_database(|application| {
        let epoch = || application.sign_in("ann", PASSWORD).unwrap().into_profile().unwrap().token_epoch;
        for (bar, undo) in [("active = false", "active = true"), ("pass = '!' || pass", "pass = substr(pass, 2)")] {
            let before = epoch();
            application.run(&format!("UPDATE people SET {bar} WHERE id = 1"));
            assert_ne!(application.status("ann"), "valid");
            application.run(&format!("UPDATE people SET {undo} WHERE id = 1"));
            assert_ne!(epoch(), before, "{bar}");
        }
    });
}

#[test]
fn an_address_is_free_only_if_the_tables_can_say_so() {
    Application::on_each_database(|application| {
        let f = &application.fixture;
        let kim = f.write(|store| store.create("default", Identity::user("kim")));
        let rival = |address| f.read(|store| store.rival_for_address(&kim, address)).unwrap_or_default();
        assert!(rival("kim@example.com").contains("has no email_query"));
        application.attach(json!({"hash": "sha256", "email_query": "SELECT name FROM people WHERE lower(mail) = $1"}));
        assert_eq!(rival("Ann@example.com"), "another account has that address");
        assert_eq!(rival("kim@example.com"), "");

        let without = "SELECT name AS login, pass AS password FROM people WHERE name = $1";
        application.attach(json!({"hash": "sha256", "password_query": without}));
        assert_eq!(rival("ann@example.com"), "");
        f.write(|store| {
            let ann = store.find_login("default", "Ann")?.unwrap();
            store.update(Identity { email: Some("ann@example.com".into()), ..ann })
        });
        assert_eq!(rival("ann@example.com"), "another account has that address");
    });
}

#[test]
fn a_password_or_login_that_is_changed_back_brings_no_token_back() {
    Application::on_each_database(|application| {
        let f = &application.fixture;
        let id = application.sign_in("ann", PASSWORD).unwrap().into_profile().unwrap().account.id.clone();
        let epoch = || f.manager.load_profile(&id).unwrap().map(|profile| profile.token_epoch);
        for (change, undo) in [("pass = 'x' || pass", "pass = substr(pass, 2)"), ("name = 'Anna'", "name = 'Ann'")] {
            let before = epoch();
            application.run(&format!("UPDATE people SET {change} WHERE id = 1"));
            assert_ne!(epoch(), before);
            application.run(&format!("UPDATE people SET {undo} WHERE id = 1"));
            assert!(epoch().is_some() && epoch() != before, "{change}");
        }
    });
}

#[test]
fn what_is_seen_waits_for_no_write_and_outlasts_a_refused_one_and_a_restore() {
    Application::on_each_database(|application| {
        let f = &application.fixture;
        let id = f.read(|store| store.find_login("default", "Ann")).unwrap().id;
        let epoch = |manager: &IdentityManager| manager.load_profile(&id).unwrap().unwrap().token_epoch;
        // This thread holds the turn to write, so the read would wait for ever if it needed that.
        let first = f.write(|_| Ok(epoch(&f.manager)));
        let lock_and_unlock = || {
            f.wait("5m");
            application.run("UPDATE people SET active = false");
            let refused = f.manager.write("test", |store| store.identity(&id).and(Err::<(), _>(Error::Busy)));
            assert!(refused.is_err());
            application.run("UPDATE people SET active = true");
            f.manager.flush().unwrap();
            epoch(&f.manager)
        };
        let second = lock_and_unlock();
        assert_ne!(second, first);

        for _ in 0..2 {
            f.manager.flush().unwrap();
        }
        f.write(|store| Ok(store.conn.batch_execute("UPDATE directory_sightings SET changes = 0")?));
        assert_eq!(epoch(&f.manager), first);
        assert_ne!(lock_and_unlock(), second);
    });
}
