//! From an existing OpenLDAP to a token, and what `directory check` says of the usual mistakes.

use serde_json::{Value, json};

use super::slapd::{BASE, MANAGER, SECRET, Slapd};
use super::{ECHO, SAMPLE, issue, json, names, run, seen_by_backend};
use crate::support::{ADMIN_PASSWORD, Home, Ran, basic, eventually, python_tool, send};

const PASSWORD: &str = "correct horse";

fn add(home: &Home, flags: &str, password: &str) -> Ran {
    run(home, &format!("directory add --bind-dn {MANAGER} --password-stdin {flags}"), &[], password)
}

fn usual(slapd: &Slapd) -> String {
    format!("--preset openldap --url {} --base-dn {BASE}", slapd.url())
}

#[test]
fn msal_gets_a_token_for_a_directory_user_whose_nested_groups_open_the_gateway() {
    for home in [Home::demo(), Home::demo().on_postgres()] {
        let (slapd, server) = (Slapd::start(SAMPLE, ""), home.serve());
        add(&home, &usual(&slapd), SECRET).success();
        let mut msal = python_tool("python");
        msal.args(["msal_issue.py", &format!("{}/adfs/services/trust/mex", server.https)])
            .arg(home.path().join("keys/tls.crt"));
        let replies = Ran::of(msal.args(["ann", ECHO]), PASSWORD).success();
        assert_eq!(replies.lines().count(), 2);
        for reply in replies.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
            assert_eq!(
                seen_by_backend(&server, reply["token"].as_str().unwrap()),
                ["ann", "engineering,shell,staff,web"]
            );
        }
        let token = issue(&home, &server, "O'Brien (ext), *", PASSWORD).success();
        assert_eq!(seen_by_backend(&server, &token)[0], "O'Brien (ext)%2C *");

        slapd.modify(&format!("dn: uid=ann,ou=people,{BASE}\nchangetype: delete\n"));
        run(&home, "credential check ann", &[], PASSWORD).refused("invalid");

        // Disabling here works on a read-only directory too.
        run(&home, "user disable", &["O'Brien (ext), *"], "").success();
        eventually("the account is disabled", || {
            issue(&home, &server, "O'Brien (ext), *", PASSWORD).err.contains("disabled")
        });
        assert!(!home.ok("directory list --json").contains(SECRET) && !home.log().contains(SECRET));
    }
}

#[test]
fn the_rest_api_works_on_a_writable_directory_and_a_group_can_be_given_rights() {
    let (home, slapd) = (Home::new(), Slapd::start(SAMPLE, ""));
    add(
        &home,
        &format!("{} --writable --set users.base_dn=ou=people --set groups.base_dn=ou=groups", usual(&slapd)),
        SECRET,
    )
    .success();
    let server = home.serve();
    let call = |who: (&str, &str), method, path: &str, body: Value| {
        let headers = [("authorization", &*basic(who.0, who.1)), ("content-type", "application/json")];
        send(
            method,
            &format!("{}/api/v1/realms/default/{path}", server.http),
            &headers,
            if body.is_null() { String::new() } else { body.to_string() },
        )
    };
    let (admin, ann) = (("admin", ADMIN_PASSWORD), ("ann", PASSWORD));
    assert_eq!(call(ann, "GET", "users", Value::Null).status, 403);
    home.ok("permission grant group:engineering manage-identities --on palisade");
    assert_eq!(
        names(&call(ann, "GET", "users", Value::Null).json()["items"]),
        ["admin", "ann", "O'Brien (ext), *", "zoe"]
    );

    let new = call(ann, "POST", "users", json!({"name": "new", "email": "new@example.com"})).json();
    assert_eq!(new["directory"], "openldap");
    assert_eq!(
        call(ann, "POST", "accounts/new/credentials", json!({"type": "password", "secret": "a new password"})).status,
        201
    );
    let membership =
        json!({"type": "membership", "subject": {"id": new["id"]}, "object": {"type": "group", "name": "shell"}});
    let membership = call(admin, "POST", "relationships", membership).json();
    assert_eq!(call(("new", "a new password"), "GET", "me", Value::Null).json()["groups"][0]["name"], "/shell");
    assert!(slapd.dump().contains("memberUid: new\n"));
    assert_eq!(
        call(admin, "DELETE", &format!("relationships/{}", membership["id"].as_str().unwrap()), Value::Null).status,
        204
    );
    assert_eq!(call(admin, "DELETE", "users/new", Value::Null).status, 204);
    assert!(!slapd.dump().contains(": new\n") && !slapd.dump().contains("uid=admin"));
}

#[test]
fn a_directory_that_is_down_gives_a_server_fault_and_leaves_local_accounts_working() {
    let (home, mut slapd) = (Home::demo(), Slapd::start(SAMPLE, ""));
    add(&home, &usual(&slapd), SECRET).success();
    slapd.stop();
    let server = home.serve();
    issue(&home, &server, "ann", PASSWORD).refused("(wst:RequestFailed): the server cannot reach its data");
    assert_eq!(seen_by_backend(&server, &issue(&home, &server, "alice", "demo-password").success())[0], "alice");
    assert!(home.log().contains("nothing listens there"));
    slapd.resume();
    eventually("the directory is used again", || issue(&home, &server, "ann", PASSWORD).code == 0);
}

#[test]
fn tls_needs_a_certificate_that_is_trusted_and_for_that_host() {
    let (home, slapd) = (Home::new(), Slapd::start(SAMPLE, "security tls=1"));
    let ([plain, secure], ca) =
        (slapd.ports, format!("--ca-file {}", slapd.folder.path().join("server.crt").display()));
    let try_with = |url: String, flags: &str| {
        add(&home, &format!("--preset openldap --base-dn {BASE} --url {url} {flags}"), SECRET)
    };
    for (url, flags, cause) in [
        (format!("ldaps://127.0.0.1:{secure}"), "", "not trusted"),
        (format!("ldap://127.0.0.1:{plain}"), "--start-tls", "not trusted"),
        (format!("ldaps://localhost:{secure}"), &ca, "for another name"),
        (format!("ldaps://127.0.0.1:{plain}"), &ca, "is this the port for ldap://?"),
        (format!("ldap://127.0.0.1:{secure}"), "", "is this the port for ldaps://?"),
        (format!("ldap://127.0.0.1:{plain}"), "", "only over TLS"),
    ] {
        try_with(url, flags).refused(cause);
    }
    try_with(format!("ldaps://127.0.0.1:{secure}"), &ca).success();
    assert!(home.ok("directory check ann").contains("with TLS"));
    home.ok(&format!("directory set --url ldap://127.0.0.1:{plain} --start-tls"));
    assert!(run(&home, "directory check ann --password-stdin", &[], PASSWORD).success().contains("with StartTLS"));
}

#[test]
fn check_shows_each_query_and_names_the_usual_mistakes() {
    let (home, slapd) = (Home::new(), Slapd::start(SAMPLE, ""));
    let usual = usual(&slapd);
    add(&home, &usual, "wrong").refused("or its password is wrong");
    add(&home, &usual.replace(BASE, "dc=example,dc=org"), SECRET).refused("The server holds: dc=example,dc=com");
    add(&home, &usual.replace("openldap", "active-directory"), SECRET).refused("use the preset openldap");
    for (flags, cause) in [
        ("--set users.base_dn=ou=groups", "no user is visible below ou=groups"),
        ("--set users.attributes.name=sAMAccountName", "have no sAMAccountName"),
        ("--set id_attribute=objectGUID", "has no objectGUID"),
        ("--set users.filter=mail=*", "in parentheses"),
        ("--set user.base_dn=x", "unknown field `user`"),
    ] {
        add(&home, &format!("{usual} {flags}"), SECRET).refused(cause);
    }
    assert_eq!(json(&home, "directory list", &[]), json!([]));

    add(&home, &format!("{usual} --set users.filter=(mail=*)"), SECRET).success();
    let report = home.ok("directory check ann");
    for part in [
        "bound as cn=manager",
        "(uid=ann)",
        "\"uid=ann,ou=people,dc=example,dc=com\"",
        "roles: engineering, shell, staff, web",
    ] {
        assert!(report.contains(part), "{report}");
    }
    run(&home, "directory check ann@example.com", &[], "").refused("signs in by its uid, which is 'ann'");
    run(&home, "directory check zoe", &[], "").refused("does not match");
    run(&home, "directory check nobody", &[], "").refused("does not exist");
    run(&home, "directory check ann --password-stdin", &[], "wrong").refused("the password is wrong");
    home.ok("directory remove");
    run(&home, "user show ann", &[], "").refused("does not exist");
}

#[test]
fn apply_attaches_a_directory_and_adds_to_its_people_but_never_changes_it() {
    let (home, slapd) = (Home::new(), Slapd::start(SAMPLE, ""));
    let before = slapd.dump();
    let file = format!(
        "[[directories]]\nname = 'corp'\npreset = 'openldap'\nurl = '{}'\nbase_dn = '{BASE}'\nbind_dn = '{MANAGER}'\n\
         password = '{SECRET}'\nwritable = true\n\
         [[users]]\nname = 'ann'\nroles = ['auditor']\ngroups = []\n[[agents]]\nname = 'cron'\n[[users]]\nname = 'local'\n",
        slapd.url()
    );
    home.apply(&file);
    assert_eq!(home.apply(&file).trim(), "nothing to change");
    assert_eq!(json(&home, "user show ann", &[])["roles"], json!(["auditor", "engineering", "shell", "staff", "web"]));
    run(&home, "apply -", &[], "[[users]]\nname = 'ann'\nemail = 'other@example.com'")
        .refused("which an import never does");
    assert_eq!(slapd.dump(), before);
}

#[test]
fn tables_are_attached_from_the_command_line() {
    use diesel::connection::{Connection, SimpleConnection};
    let home = Home::demo();
    let queries = [
        "--password-query",
        "SELECT name AS login, pass AS password FROM people WHERE name = $1",
        "--role-query",
        "SELECT 'staff' WHERE $1 <> ''",
    ];
    let add = || run(&home, "directory add --preset sql --url sqlite:app.db --hash md5", &queries, "");
    add().refused("its SQLite file does not exist");
    let mut tables = diesel::SqliteConnection::establish(home.path().join("app.db").to_str().unwrap()).unwrap();
    add().refused("no such table: people");
    tables
        .batch_execute(
            "CREATE TABLE people (name, pass); INSERT INTO people VALUES ('kim', '5f4dcc3b5aa765d61d8327deb882cf99')",
        )
        .unwrap();
    add().success();
    let server = home.serve();
    assert_eq!(seen_by_backend(&server, &issue(&home, &server, "kim", "password").success()), ["kim", "staff"]);
    assert!(home.ok("directory check kim").contains("roles: staff"));
}
