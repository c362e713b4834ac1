//! The presets for 389 Directory Server and FreeIPA, on a server with its stock limits and access rules.

use serde_json::json;

use super::ds389::{Ds389, MANAGER};
use super::slapd::{BASE, SECRET};
use super::states::{PASSWORD, has_session, is_admitted, sign_in};
use super::{issue, json, names, run, status};
use crate::main_job::sign_in::{cookies, field, post};
use crate::support::{Home, Ran, eventually};

const READER: &str = "cn=palisade,ou=services,dc=example,dc=com";
const NEW: &str = "a long new passphrase";

fn dn(uid: &str) -> String {
    format!("uid={uid},ou=people,{BASE}")
}

/// As `dsidm user create` makes one.
fn person(uid: &str, more: &str) -> String {
    format!(
        "dn: {}\nobjectClass: nsPerson\nobjectClass: nsAccount\nobjectClass: nsOrgPerson\nobjectClass: posixAccount\n\
         cn: x\ndisplayName: x\nuidNumber: 1\ngidNumber: 500\nhomeDirectory: /\n{more}\n\n",
        dn(uid)
    )
}

fn change(dn: &str, verb: &str, attribute: &str, value: &str) -> String {
    format!("dn: {dn}\nchangetype: modify\n{verb}: {attribute}\n{attribute}: {value}\n\n")
}

fn let_read(attributes: &str) -> String {
    let rule = format!(
        r#"(targetattr="{attributes}")(version 3.0; acl "Palisade"; allow (read, search)(userdn="ldap:///{READER}");)"#
    );
    change(BASE, "add", "aci", &rule)
}

/// With a service account that has no rights of its own, and these people, whose primary group is staff.
fn stock(people: &[&str]) -> Ds389 {
    let server = Ds389::with_stock_entries();
    server.modify(&format!(
        "dn: {READER}\nobjectClass: applicationProcess\nobjectClass: nsAccount\nuserPassword: {SECRET}\n\n\
         dn: cn=staff,ou=groups,{BASE}\nobjectClass: groupOfNames\nobjectClass: posixGroup\ngidNumber: 500\n\n{}",
        String::from_iter(people.iter().map(|uid| person(uid, &format!("userPassword: {PASSWORD}"))))
    ));
    server
}

fn attach(home: &Home, server: &Ds389, preset: &str) -> Ran {
    let flags = format!("--url {} --base-dn {BASE} --bind-dn {READER} --password-stdin", server.url());
    run(home, &format!("directory add --preset {preset} {flags}"), &[], SECRET)
}

#[test]
fn a_password_reset_ends_tokens_by_whatever_the_service_account_can_see() {
    let (home, ds) = (Home::demo(), stock(&["ann"]));
    attach(&home, &ds, "openldap").refused("use the preset 389ds");
    assert!(attach(&home, &ds, "389ds").err.contains("warning: a password reset cannot be seen"));
    let server = home.serve();
    let reset = |password: &str| ds.modify(&change(&dn("ann"), "replace", "userPassword", password));

    // The stock rules show nothing, so it is noticed when the new password signs in, here in another process.
    let token = issue(&home, &server, "ann", PASSWORD).success();
    assert_eq!([status(&home, "ann", "wrong"), status(&home, "ann", PASSWORD)], ["invalid", "valid"]);
    assert!(is_admitted(&server, &token));
    reset(NEW);
    assert_eq!(status(&home, "ann", NEW), "valid");
    eventually("the token has ended", || !is_admitted(&server, &token));

    ds.modify(&change("cn=config", "replace", "passwordTrackUpdateTime", "on"));
    for mark in ["modifyTimestamp", "pwdUpdateTime", "userPassword"] {
        ds.modify(&let_read(mark));
        assert!(!home.ok("directory check").contains("warning"));
        reset(mark);
        assert_eq!(status(&home, "ann", mark), "valid");
        let token = issue(&home, &server, "ann", mark).success();
        eventually("the token holds", || is_admitted(&server, &token));
        // The times are in seconds.
        std::thread::sleep(std::time::Duration::from_secs(1));
        reset(NEW);
        home.ok("user show ann");
        eventually(mark, || !is_admitted(&server, &token));
    }

    // The server replaces this hash during the bind.
    use base64::prelude::{BASE64_STANDARD, Engine};
    reset(&format!("{{SHA}}{}", BASE64_STANDARD.encode(openssl::sha::sha1(PASSWORD.as_bytes()))));
    assert_eq!(status(&home, "ann", PASSWORD), "valid");
}

#[test]
fn a_password_that_must_be_changed_or_has_expired_gets_no_token_until_it_is() {
    let (home, ds) = (Home::demo(), stock(&["reset", "old", "locked"]));
    ds.modify(&["passwordExp", "passwordMustChange"].map(|name| change("cn=config", "replace", name, "on")).concat());
    ds.modify(&change(&dn("reset"), "replace", "userPassword", PASSWORD));
    ds.modify(&change(&dn("old"), "replace", "passwordExpirationTime", "20010101000000Z"));
    ds.modify(&change(&dn("locked"), "replace", "nsAccountLock", "true"));
    attach(&home, &ds, "389ds").success();
    assert_eq!(["reset", "old", "locked"].map(|it| status(&home, it, PASSWORD)), ["expired", "expired", "invalid"]);
    assert_eq!(["reset", "old"].map(|it| status(&home, it, "wrong")), ["invalid"; 2]);
    assert_eq!(json(&home, "user show locked", &[])["enabled"], false);

    home.ok(&format!("directory set --writable --start-tls --ca-file {}", ds.ca_file()));
    let server = home.serve();
    let choose = |login: &str, old: &str, new: &str| {
        let (cookie, page) = sign_in(&server, login, old);
        let hidden = [field(&page, "csrf"), field(&page, "state")];
        let fields = [("csrf", &*hidden[0]), ("state", &hidden[1]), ("new-password", new), ("again", new)];
        post(&format!("{}/realms/default/sign-in/password", server.http), &cookie, &fields)
    };
    assert!(choose("reset", PASSWORD, "{CLEAR}looks like a hash").body.contains("for a hash"));
    let done = choose("reset", PASSWORD, NEW);
    issue(&home, &server, "reset", NEW).success();
    assert!(has_session(&server, &cookies(&done)), "{done:?}");

    // Its owner cannot bind any more, so the service account needs the right to reset it.
    ds.modify(&change(&format!("cn=user_passwd_reset,ou=permissions,{BASE}"), "add", "member", READER));
    let done = choose("old", PASSWORD, NEW);
    assert!(has_session(&server, &cookies(&done)), "{done:?}");
    assert_eq!([PASSWORD, NEW].map(|password| status(&home, "old", password)), ["invalid", "valid"]);
}

#[test]
fn six_thousand_people_are_listed() {
    let (home, ds) = (Home::new(), stock(&["ann"]));
    ds.modify(&String::from_iter((0..6000).map(|number| person(&format!("u{number}"), ""))));
    attach(&home, &ds, "389ds").success();
    // With ann and the server's own demo_user.
    let listing = json(&home, "user list", &[]);
    assert_eq!(names(&listing).iter().filter(|name| **name != "admin").count(), 6002);
    assert_eq!(status(&home, "ann", PASSWORD), "valid");
    run(&home, "directory check nobody", &[], "").refused("does not exist");
}

#[test]
fn a_unique_member_with_a_uid_and_writing_work_on_389() {
    let (home, ds) = (Home::new(), stock(&["ann", "anne"]));
    ds.modify(&format!("dn: cn=ops,{BASE}\nobjectClass: groupOfUniqueNames\nuniqueMember: {}#'01'B\n", dn("ann")));
    let flags = format!("--url {} --base-dn {BASE} --bind-dn {MANAGER} --password-stdin --writable", ds.url());
    run(&home, &format!("directory add --preset 389ds {flags}"), &[], SECRET).success();
    let roles = |login| json(&home, "user show", &[login])["roles"].clone();
    assert_eq!([roles("ann"), roles("anne")], [json!(["ops", "staff"]), json!(["staff"])]);
    home.ok("user set ann --remove-group ops");
    assert_eq!(roles("ann"), json!(["staff"]));

    let add = || run(&home, "user add kim --group /web --password-stdin", &[], NEW);
    add().refused("--start-tls");
    home.ok(&format!("directory set --start-tls --ca-file {}", ds.ca_file()));
    add().success();
    assert_eq!(status(&home, "kim", NEW), "valid");
    assert_eq!(roles("kim"), json!(["web"]));
}

/// FreeIPA's server is not in Debian. This is its tree, with as much of its schema as the preset reads.
#[test]
fn freeipas_tree_gives_each_user_once_and_no_role_for_a_private_group() {
    let (home, ds) = (Home::demo(), stock(&[]));
    let attributes = ["ipaUniqueID", "krbLastPwdChange", "krbPasswordExpiration"];
    for (number, name) in attributes.iter().enumerate() {
        let definition = format!("( 2.999.1.{number} NAME '{name}' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )");
        ds.modify(&change("cn=schema", "add", "attributeTypes", &definition));
    }
    ds.modify(&change("cn=schema", "add", "objectClasses", "( 2.999.2 NAME 'ipaUserGroup' SUP groupOfNames )"));
    let containers = ["cn=accounts", "cn=users,cn=accounts", "cn=groups,cn=accounts", "cn=compat"];
    ds.modify(&containers.map(|name| format!("dn: {name},{BASE}\nobjectClass: nsContainer\n\n")).concat());
    let own = |id: &str| format!("objectClass: extensibleObject\nipaUniqueID: {id}");
    let user = |uid: &str, place: &str, more: &str| {
        let more = format!("{}\nuserPassword: {PASSWORD}\n{more}", own(uid));
        person(uid, &more).replace("ou=people", place)
    };
    let ann = format!("uid=ann,cn=users,cn=accounts,{BASE}");
    let group =
        |name: &str, more: &str| format!("dn: cn={name},cn=groups,cn=accounts,{BASE}\n{more}\n{}\n\n", own(name));
    let entries = [
        user("ann", "cn=users,cn=accounts", "krbLastPwdChange: 20200101000000Z"),
        user("ann", "cn=compat", ""),
        user("new", "cn=users,cn=accounts", "krbPasswordExpiration: 20200101000000Z"),
        group("staff", &format!("member: {ann}\nobjectClass: ipaUserGroup")),
        group("private", "gidNumber: 500\nobjectClass: posixGroup"),
        let_read(&format!("objectClass || uid || cn || member || gidNumber || {}", attributes.join(" || "))),
    ];
    ds.modify(&entries.concat());
    attach(&home, &ds, "freeipa").success();
    assert_eq!(json(&home, "user show ann", &[])["roles"], json!(["staff"]));
    assert_eq!(names(&json(&home, "user list --group staff", &[])).iter().filter(|name| **name == "ann").count(), 1);
    assert_eq!(status(&home, "new", PASSWORD), "expired");

    let server = home.serve();
    let token = issue(&home, &server, "ann", PASSWORD).success();
    assert!(is_admitted(&server, &token));
    ds.modify(&change(&ann, "replace", "krbLastPwdChange", "20210101000000Z"));
    home.ok("user show ann");
    eventually("the token has ended", || !is_admitted(&server, &token));
    home.ok("directory set --writable");
    run(&home, "user add kim", &[], "").refused("FreeIPA's own tools");
}
