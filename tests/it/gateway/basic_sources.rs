//! That the Basic policy checks at a directory or a database what its configuration says.

use diesel::Connection;
use diesel::connection::SimpleConnection;

use super::*;
use crate::directories::replies::{answer, element, listen, nested, success};
use crate::directories::slapd::{BASE, MANAGER, SECRET, Slapd};
use crate::directories::states::{self, person, with_policy};

fn with_ldap(gate: &Gate, slapd: &Slapd, mut config: Value) -> Api {
    config["url"] = slapd.url().into();
    gate.with("BASICAuthenticationPolicy", json!({"ldapIdentity": config}))
}

fn status(api: &Api, user: &str, password: &str) -> u16 {
    api.get("/", &[("authorization", &basic(user, password))]).status
}

#[test]
fn basic_admits_no_password_that_the_directory_wants_changed() {
    let (gate, slapd) = (Gate::new(""), with_policy());
    slapd.modify(&person("left", "objectClass: shadowAccount\nshadowExpire: 1"));
    let api = with_ldap(&gate, &slapd, json!({"dnPattern": format!("uid=${{username}},{BASE}")}));
    let statuses = ["plain", "reset", "grace", "left"].map(|user| status(&api, user, states::PASSWORD));
    assert_eq!(statuses, [200, 401, 401, 401]);
}

#[test]
fn a_user_search_holds_whoever_binds_and_a_service_account_can_be_a_dn() {
    let (gate, slapd) = (Gate::new(""), Slapd::start(&(person("in", "title: staff") + &person("out", "")), ""));
    let pattern = format!("uid=${{username}},{BASE}");
    let credentials = json!({"username": MANAGER, "password": SECRET});
    for mut config in [
        json!({"dnPattern": pattern}),
        json!({"dnPattern": pattern, "bindAs": "UserAccount"}),
        json!({"credentials": credentials}),
        json!({"credentials": credentials, "bindAs": "ServiceAccount", "dnPattern": pattern}),
    ] {
        config["userSearch"] = json!({"baseDn": BASE, "expression": "(&(uid=${username})(title=staff))"});
        let api = with_ldap(&gate, &slapd, config.clone());
        assert_eq!(["in", "out"].map(|user| status(&api, user, states::PASSWORD)), [200, 401], "{config}");
    }
}

#[test]
fn a_user_search_without_the_name_is_a_condition_and_one_without_a_filter_is_nothing() {
    let (gate, slapd) = (Gate::new(""), Slapd::start(&(person("in", "title: staff") + &person("out", "")), ""));
    for (search, expected) in [
        (json!({"baseDn": BASE}), [200, 200]),
        (json!({"baseDn": BASE, "expression": "(title=staff)"}), [200, 401]),
        (json!({"expression": "title=staff"}), [200, 401]),
        (json!({"baseDn": format!("ou=people,{BASE}"), "expression": "(title=staff)"}), [401, 401]),
    ] {
        let pattern = format!("uid=${{username}},{BASE}");
        let api =
            with_ldap(&gate, &slapd, json!({"dnPattern": pattern, "bindAs": "UserAccount", "userSearch": search}));
        assert_eq!(["in", "out"].map(|user| status(&api, user, states::PASSWORD)), expected, "{search}");
    }
    // It would find somebody else, whose password would then do for any name.
    let by_service = json!({
        "url": slapd.url(), "bindAs": "ServiceAccount", "credentials": {"username": MANAGER, "password": SECRET},
        "dnPattern": format!("uid=${{username}},{BASE}"), "userSearch": {"baseDn": BASE, "expression": "(title=staff)"},
    });
    gate.refuses("BASICAuthenticationPolicy", json!({"ldapIdentity": by_service}), "holds ${username}");
}

#[test]
fn a_lockout_that_has_run_out_is_no_bar_and_shadow_attributes_can_be_ignored() {
    let policy = format!(
        "dn: cn=default,{BASE}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: default\npwdAttribute: userPassword\n\
         pwdLockout: TRUE\npwdLockoutDuration: 60\n\n"
    );
    let entries = [
        policy,
        person("lapsed", "pwdAccountLockedTime: 20010101000000Z"),
        person("locked", "pwdAccountLockedTime: 000001010000Z"),
        person("left", "objectClass: shadowAccount\nshadowExpire: 1"),
    ];
    let hidden = "access to attrs=shadowExpire by * none\naccess to * by * read";
    let settings = format!("{hidden}\noverlay ppolicy\nppolicy_default cn=default,{BASE}");
    let (gate, slapd) = (Gate::new(""), Slapd::start(&entries.concat(), &settings));
    for (ignores, expected) in [(false, [200, 401, 401]), (true, [200, 401, 200])] {
        let config = json!({
            "credentials": {"username": MANAGER, "password": SECRET}, "insecureIgnoreShadow": ignores,
            "userSearch": {"baseDn": BASE, "expression": "(uid=${username})"},
        });
        let api = with_ldap(&gate, &slapd, config);
        assert_eq!(["lapsed", "locked", "left"].map(|user| status(&api, user, states::PASSWORD)), expected);
    }
}

#[test]
fn a_request_on_which_the_directory_hangs_up_fails_no_other() {
    let gate = Gate::new("");
    let slapd = Slapd::start(&person("plain", ""), "sockbuf_max_incoming 600");
    let api = with_ldap(&gate, &slapd, json!({"dnPattern": format!("uid=${{username}},{BASE}")}));
    assert_eq!(status(&api, "other", &"x".repeat(30_000)), 401);
    assert_eq!(status(&api, &"x".repeat(30_000), "password"), 401);
    assert_eq!(status(&api, "another", &"x".repeat(1000)), 503);
    assert_eq!(status(&api, "plain", states::PASSWORD), 200);
}

#[test]
fn no_reply_of_a_directory_stops_the_gateway() {
    let gate = Gate::new("");
    // Each is the answer to the search that follows a good bind, and is made from the id of that request.
    let replies: [fn(u8) -> Vec<u8>; 4] = [
        |_| nested(),
        |_| b"\x30\x84\x7f\xff\xff\xff".into(),
        |id| entry(id, &[]).repeat(100_000),
        |id| entry(id, &b"\x04\0".repeat(100_000)),
    ];
    fn entry(id: u8, values: &[u8]) -> Vec<u8> {
        let attribute = element(0x30, &[element(4, b"cn"), element(0x31, values)].concat());
        let entry = element(0x64, &[element(4, b"uid=ann"), element(0x30, &attribute)].concat());
        element(0x30, &[&[2, 1, id], &entry[..]].concat())
    }
    let status_after = |reply: fn(u8) -> Vec<u8>| {
        let respond = move |id, operation| match operation {
            0x60 => success(id, 0x61, &[]),
            _ => [reply(id), success(id, 0x65, &[])].concat(),
        };
        let url = format!("ldap://{}", listen(move |client| answer(client, respond)));
        let config = json!({"ldapIdentity": {"url": url, "dnPattern": "uid=${username}"}});
        status(&gate.with("BASICAuthenticationPolicy", config), "ann", "password")
    };
    assert_eq!(replies.map(status_after), [503; 4]);
    assert_eq!(status_after(|id| entry(id, &[])), 200);
}

#[test]
fn a_query_on_sqlite_takes_its_values_by_their_numbers() {
    let home = Home::demo();
    let mut tables = diesel::SqliteConnection::establish(home.path().join("users.db").to_str().unwrap()).unwrap();
    tables.batch_execute("CREATE TABLE users (name, pass); INSERT INTO users VALUES ('max', 'root')").unwrap();
    let gate = Gate::of(home, "[gateway.databases]\nusers = 'sqlite:users.db'");
    let config = |query: &str| json!({"jdbcIdentity": {"datasourcePath": "users", "query": query}});
    let api = gate.with("BASICAuthenticationPolicy", config("SELECT 'ok?' FROM users WHERE pass = $2 AND name = $1"));
    assert_eq!([status(&api, "max", "root"), status(&api, "root", "max")], [200, 401]);
    let cast = config("SELECT 1 FROM users WHERE name = $1::text AND pass = $2::varchar(50)");
    assert_eq!(status(&gate.with("BASICAuthenticationPolicy", cast), "max", "root"), 200);
    let without_password = config("SELECT 1 FROM users WHERE name = $1 -- AND pass = $2");
    gate.refuses("BASICAuthenticationPolicy", without_password, "it must take the name and the password");
}
