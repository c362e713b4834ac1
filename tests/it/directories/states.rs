//! The states by which a running directory denies access, and input that must not pass for its outage.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::ds389::{self, Ds389};
use super::slapd::{BASE, MANAGER, SECRET, Slapd};
use super::{issue, json, run, status};
use crate::main_job::sign_in::{cookies, field, post};
use crate::support::{Home, Reply, Server, basic, eventually, send};

pub(crate) const PASSWORD: &str = "correct horse";
const LONG_AGO: &str = "20010101000000Z";
const FAR_AHEAD: &str = "20990101000000Z";

pub(crate) fn person(uid: &str, more: &str) -> String {
    // slapadd wants the classes side by side.
    let entry = format!("dn: uid={uid},{BASE}\nuid: {uid}\ncn: x\nsn: x\nuserPassword: {PASSWORD}\n");
    format!("{entry}objectClass: inetOrgPerson\n{more}\n\n")
}

fn replace(uid: &str, attribute: &str, value: Option<&str>) -> String {
    let value = value.map(|value| format!("{attribute}: {value}\n")).unwrap_or_default();
    format!("dn: uid={uid},{BASE}\nchangetype: modify\nreplace: {attribute}\n{value}\n")
}

/// OpenLDAP with a password policy, and a person in each of its states.
pub(crate) fn with_policy() -> Slapd {
    let policy = |name: &str, more: &str| {
        format!(
            "dn: cn={name},{BASE}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: {name}\npwdAttribute: userPassword\n\
             pwdMustChange: TRUE\npwdMaxAge: 86400\npwdLockout: TRUE\npwdMaxFailure: 3\n{more}\n"
        )
    };
    let entries = [
        policy("default", ""),
        policy("lenient", "pwdGraceAuthNLimit: 100\n"),
        // The demo's API asks for this role.
        format!("dn: cn=staff,{BASE}\nobjectClass: groupOfNames\ncn: staff\nmember: uid=plain,{BASE}\n\n"),
        person("plain", ""),
        person("reset", "pwdReset: TRUE"),
        person("old", &format!("pwdChangedTime: {LONG_AGO}")),
        person("grace", &format!("pwdChangedTime: {LONG_AGO}\npwdPolicySubentry: cn=lenient,{BASE}")),
        person("aged", "objectClass: shadowAccount\nshadowLastChange: 1000\nshadowMax: 90"),
        person("early", &format!("pwdStartTime: {FAR_AHEAD}")),
        person("ended", &format!("pwdEndTime: {LONG_AGO}")),
    ];
    Slapd::start(&entries.concat(), &format!("overlay ppolicy\nppolicy_default cn=default,{BASE}"))
}

fn attach(home: &Home, url: &str, more: &str) {
    let line = format!("directory add --preset openldap --url {url} --base-dn {BASE} --password-stdin {more}");
    run(home, &line, &[], SECRET).success();
}

pub(super) fn is_admitted(server: &Server, token: &str) -> bool {
    use base64::prelude::{BASE64_STANDARD, Engine};
    let authorization = format!("SAML {}", BASE64_STANDARD.encode(token));
    let url = format!("{}/apiman-gateway/demo/echo/1.0/", server.gateway);
    send("GET", &url, &[("authorization", &authorization)], "").status == 200
}

/// The browser's cookies, and the answer to its password.
pub(super) fn sign_in(server: &Server, login: &str, password: &str) -> (String, Reply) {
    let url = format!("{}/realms/default/sign-in", server.http);
    let form = send("GET", &url, &[], "");
    let hidden = [field(&form, "csrf"), field(&form, "state")];
    let fields = [("csrf", &*hidden[0]), ("state", &hidden[1]), ("username", login), ("password", password)];
    let answer = post(&url, &cookies(&form), &fields);
    (cookies(if answer.headers.contains_key("set-cookie") { &answer } else { &form }), answer)
}

pub(super) fn has_session(server: &Server, cookie: &str) -> bool {
    let page = send("GET", &format!("{}/realms/default/account", server.http), &[("cookie", cookie)], "");
    page.status == 200 && page.body.contains("<h1>Your account")
}

#[test]
fn a_password_that_openldap_wants_changed_leads_to_the_page_for_a_new_one() {
    let (home, slapd) = (Home::demo(), with_policy());
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER} --writable"));
    let server = home.serve();
    let new = "a long new passphrase";
    for login in ["reset", "old", "grace"] {
        let (cookie, page) = sign_in(&server, login, PASSWORD);
        assert!(page.body.contains("name=\"new-password\"") && !has_session(&server, &cookie), "{login}: {page:?}");
        let hidden = [field(&page, "csrf"), field(&page, "state")];
        let fields = [("csrf", &*hidden[0]), ("state", &hidden[1]), ("new-password", new), ("again", new)];
        let done = post(&format!("{}/realms/default/sign-in/password", server.http), &cookie, &fields);
        assert!(has_session(&server, &cookies(&done)), "{login}: {done:?}");
        issue(&home, &server, login, new).success();
    }
}

#[test]
fn a_password_that_openldap_wants_changed_gets_no_token() {
    let (home, slapd) = (Home::demo(), with_policy());
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
    let server = home.serve();
    issue(&home, &server, "plain", PASSWORD).success();
    for login in ["reset", "old", "grace", "aged"] {
        issue(&home, &server, login, PASSWORD).refused("has expired");
        // However often it is asked, that locks nobody out.
        assert_eq!([(); 3].map(|()| status(&home, login, PASSWORD)), ["expired"; 3], "{login}");
        assert_eq!(status(&home, login, "wrong"), "invalid", "{login}");
    }
    assert_eq!(json(&home, "user show early", &[])["enabled"], false);
    assert_eq!(json(&home, "user show ended", &[])["expires_at"], "2001-01-01T00:00:00.000Z");
}

#[test]
fn a_read_only_directory_offers_no_form_for_a_new_password() {
    let (home, slapd) = (Home::demo(), with_policy());
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
    let server = home.serve();
    let (cookie, page) = sign_in(&server, "reset", PASSWORD);
    assert!(page.body.contains("cannot be changed here") && !page.body.contains("new-password"), "{page:?}");
    assert!(!has_session(&server, &cookie));
    assert!(sign_in(&server, "reset", "wrong").1.body.contains("name or password is wrong"));

    let (cookie, _) = sign_in(&server, "plain", PASSWORD);
    let account = || send("GET", &format!("{}/realms/default/account", server.http), &[("cookie", &cookie)], "").body;
    assert!(account().contains("Change it there") && !account().contains("new-password"));
    home.ok("directory set --writable");
    eventually("the form is there", || account().contains("new-password"));
}

#[test]
fn shadow_attributes_give_way_to_the_servers_own_date_and_can_be_ignored() {
    let shadow = |uid, more: &str| person(uid, &format!("objectClass: shadowAccount\n{more}"));
    let entries = [
        shadow("unset", "shadowLastChange: 1000\nshadowMax: 0"),
        shadow("changed", &format!("shadowLastChange: 1000\nshadowMax: 90\npwdChangedTime: {FAR_AHEAD}")),
        shadow("aged", &format!("shadowLastChange: 1000\nshadowMax: 90\npwdChangedTime: {LONG_AGO}")),
        shadow("new", "shadowLastChange: 0"),
        shadow("left", "shadowExpire: 1"),
    ];
    let (home, slapd) = (Home::new(), Slapd::start(&entries.concat(), ""));
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
    let statuses = || ["unset", "changed", "aged", "new", "left"].map(|login| status(&home, login, PASSWORD));
    assert_eq!(statuses(), ["valid", "valid", "expired", "expired", "expired"]);
    home.ok("directory set --set insecure_ignore_shadow=true");
    assert_eq!(statuses(), ["valid"; 5]);
}

fn policy(name: &str, rules: &str) -> String {
    let entry = format!("dn: cn={name},{BASE}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: {name}\n");
    format!("{entry}pwdAttribute: userPassword\n{rules}\n\n")
}

#[test]
fn an_account_that_is_idle_or_has_a_locked_hash_is_disabled_without_a_bind() {
    let last_seen = |uid, policy: &str, time: &str| {
        person(uid, &format!("pwdPolicySubentry: cn={policy},{BASE}\npwdLastSuccess: {time}"))
    };
    let entries = [
        policy("strict", "pwdMaxIdle: 86400\npwdLockout: TRUE"),
        policy("off", "pwdMaxIdle: 86400"),
        last_seen("idle", "strict", LONG_AGO),
        last_seen("busy", "strict", FAR_AHEAD),
        last_seen("free", "off", LONG_AGO),
        person("marked", "").replace(PASSWORD, "{CRYPT}!abc"),
        person("second", "").replace(PASSWORD, &format!("{{CRYPT}}!abc\nuserPassword: {PASSWORD}")),
        person("clear", "").replace(PASSWORD, "!abc"),
    ];
    let (home, slapd) = (Home::new(), Slapd::start(&entries.concat(), "lastbind on\noverlay ppolicy"));
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
    for (login, is_enabled) in
        [("idle", false), ("busy", true), ("free", true), ("marked", false), ("second", true), ("clear", true)]
    {
        assert_eq!(json(&home, "user show", &[login])["enabled"], is_enabled, "{login}");
        // The server agrees.
        let verdict = status(&home, login, if login == "clear" { "!abc" } else { PASSWORD });
        assert_eq!(verdict, if is_enabled { "valid" } else { "invalid" }, "{login}");
    }
}

#[test]
fn the_service_account_changes_no_expired_password_that_its_owner_may_not() {
    let old = format!("pwdChangedTime: {LONG_AGO}");
    let entries = [
        policy("default", "pwdMaxAge: 86400\npwdAllowUserChange: FALSE"),
        policy("fixed", "pwdMaxAge: 86400\npwdAllowUserChange: FALSE"),
        policy("free", "pwdMaxAge: 86400"),
        person("usual", &old),
        person("fixed", &format!("{old}\npwdPolicySubentry: cn=fixed,{BASE}")),
        person("free", &format!("{old}\npwdPolicySubentry: cn=free,{BASE}")),
    ];
    let slapd = Slapd::start(&entries.concat(), &format!("overlay ppolicy\nppolicy_default cn=default,{BASE}"));
    let home = Home::demo();
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER} --writable"));
    let server = home.serve();
    let new = "a long new passphrase";
    for (login, expected) in [("usual", "invalid"), ("fixed", "invalid"), ("free", "valid")] {
        let (cookie, page) = sign_in(&server, login, PASSWORD);
        let hidden = [field(&page, "csrf"), field(&page, "state")];
        let fields = [("csrf", &*hidden[0]), ("state", &hidden[1]), ("new-password", new), ("again", new)];
        let done = post(&format!("{}/realms/default/sign-in/password", server.http), &cookie, &fields);
        assert_eq!(status(&home, login, new), expected, "{login}");
        assert_eq!(done.body.contains("only an administrator"), expected == "invalid", "{login}: {done:?}");
    }
}

#[test]
fn the_states_of_389_directory_server_hold_live_and_in_its_export() {
    let (live, imported, server) = (Home::new(), Home::new(), Ds389::start());
    let switch_on = |name| format!("dn: cn=config\nchangetype: modify\nreplace: {name}\n{name}: on\n\n");
    server.modify(&["plain", "reset", "old", "locked", "guessed"].map(|uid| person(uid, "")).concat());
    server.modify(&["passwordExp", "passwordMustChange", "passwordLockout"].map(switch_on).concat());
    server.modify(&replace("reset", "userPassword", Some(PASSWORD)));
    server.modify(&replace("old", "passwordExpirationTime", Some(LONG_AGO)));
    server.modify(&replace("locked", "nsAccountLock", Some("true")));
    attach(&live, &server.url(), &format!("--bind-dn {} --set id_attribute=nsUniqueId", ds389::MANAGER));
    assert_eq!([(); 3].map(|()| status(&live, "guessed", "wrong")), ["invalid"; 3]);

    let logins = ["plain", "reset", "old", "locked", "guessed"];
    assert_eq!(logins.map(|it| status(&live, it, PASSWORD)), ["valid", "expired", "expired", "invalid", "invalid"]);
    assert_eq!(status(&live, "old", "wrong"), "invalid");
    assert_eq!(json(&live, "user show guessed", &[])["enabled"], false);
    run(&imported, "import ldif -", &[], &server.dump()).success();
    let after_import = logins.map(|it| status(&imported, it, PASSWORD));
    assert_eq!(after_import, ["valid", "expired", "expired", "disabled", "disabled"]);
}

/// Passes requests on to slapd, but answers the binds of `plain` itself: each with "the password has expired".
fn expired_whatever_the_password(slapd: &Slapd) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, port) = (format!("ldap://{}", listener.local_addr().unwrap()), slapd.ports[0]);
    let relay = move |mut client: TcpStream| {
        let mut server = TcpStream::connect(("127.0.0.1", port))?;
        let mut answers = (server.try_clone()?, client.try_clone()?);
        std::thread::spawn(move || std::io::copy(&mut answers.0, &mut answers.1));
        let mut buffer = [0; 8192];
        loop {
            let count = client.read(&mut buffer)?;
            let request = &buffer[..count];
            let Some(id_at) = request.windows(2).position(|bytes| bytes == [2, 1]) else {
                return std::io::Result::Ok(());
            };
            if request[id_at + 3] == 0x60 && request.windows(9).any(|bytes| bytes == b"uid=plain") {
                let head = [0x30, 0x32, 2, 1, request[id_at + 2], 0x61, 7, 0x0a, 1, 49, 4, 0, 4, 0];
                let control = b"\xa0\x24\x30\x22\x04\x191.3.6.1.4.1.42.2.27.8.5.1\x04\x05\x30\x03\x81\x01\x00";
                client.write_all(&[&head[..], control].concat())?;
            } else {
                server.write_all(request)?;
            }
        }
    };
    std::thread::spawn(move || {
        listener.incoming().flatten().for_each(|it| drop(std::thread::spawn(move || relay(it))))
    });
    url
}

#[test]
fn a_server_that_calls_any_password_expired_lets_nobody_choose_a_new_one() {
    let (home, slapd) = (Home::new(), with_policy());
    attach(&home, &expired_whatever_the_password(&slapd), &format!("--bind-dn {MANAGER}"));
    assert_eq!([status(&home, "plain", "a guess"), status(&home, "old", PASSWORD)], ["invalid", "expired"]);
}

#[test]
fn an_account_that_was_seen_disabled_does_not_get_its_tokens_back() {
    for home in [Home::demo(), Home::demo().on_postgres()] {
        let slapd = with_policy();
        attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
        let mut server = home.serve();
        for _ in 0..2 {
            let token = issue(&home, &server, "plain", PASSWORD).success();
            let (session, _) = sign_in(&server, "plain", PASSWORD);
            assert!(is_admitted(&server, &token) && has_session(&server, &session));
            slapd.modify(&replace("plain", "pwdAccountLockedTime", Some("000001010000Z")));
            // Another process sees it.
            assert_eq!(json(&home, "user show plain", &[])["enabled"], false);
            slapd.modify(&replace("plain", "pwdAccountLockedTime", None));
            eventually("the token has ended", || !is_admitted(&server, &token));
            assert!(!has_session(&server, &session));
            let newer = issue(&home, &server, "plain", PASSWORD).success();
            server = home.serve();
            assert_eq!([token, newer].map(|token| is_admitted(&server, &token)), [false, true]);
        }
    }
}

#[test]
fn a_directory_that_is_removed_and_added_again_brings_no_token_back() {
    let (home, slapd) = (Home::demo(), with_policy());
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
    let server = home.serve();
    let token = issue(&home, &server, "plain", PASSWORD).success();
    let (session, _) = sign_in(&server, "plain", PASSWORD);
    assert!(is_admitted(&server, &token) && has_session(&server, &session));
    // Removing the directory also removes what was noted of this lock.
    slapd.modify(&replace("plain", "pwdAccountLockedTime", Some("000001010000Z")));
    assert_eq!(json(&home, "user show plain", &[])["enabled"], false);
    let name = json(&home, "directory list", &[])[0]["name"].as_str().unwrap().to_owned();
    home.ok(&format!("directory remove {name}"));
    slapd.modify(&replace("plain", "pwdAccountLockedTime", None));
    attach(&home, &slapd.url(), &format!("--bind-dn {MANAGER}"));
    eventually("the token has ended", || !is_admitted(&server, &token));
    assert!(is_admitted(&server, &issue(&home, &server, "plain", PASSWORD).success()));
    assert!(!is_admitted(&server, &token) && !has_session(&server, &session));
}

#[test]
fn text_that_is_too_long_for_the_directory_is_wrong_and_no_outage() {
    let (home, slapd) = (Home::demo(), with_policy());
    // Anonymous, since slapd takes the least from such a caller.
    home.ok(&format!("directory add --preset openldap --url {} --base-dn {BASE}", slapd.url()));
    let server = home.serve();
    let long = "x".repeat(300_000);
    for (login, password) in [("plain", &*long), (&long, PASSWORD)] {
        let envelope = format!(
            "<s:Envelope xmlns:s='http://www.w3.org/2003/05/soap-envelope'><s:Header><Security \
             xmlns='http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd'><UsernameToken>\
             <Username>{login}</Username><Password>{password}</Password></UsernameToken></Security></s:Header><s:Body>\
             <RequestSecurityToken xmlns='http://docs.oasis-open.org/ws-sx/ws-trust/200512'><RequestType>\
             http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue</RequestType></RequestSecurityToken></s:Body>\
             </s:Envelope>"
        );
        let url = format!("{}/realms/default/sts", server.http);
        let reply = send("POST", &url, &[("content-type", "application/soap+xml")], envelope);
        assert!(reply.body.contains("FailedAuthentication"), "{reply:?}");
    }
    let id = json(&home, "user show plain", &[])["id"].as_str().unwrap().to_owned();
    let long_id = format!("{}.x{}", id.rsplit_once('.').unwrap().0, "00".repeat(150_000));
    let grant = serde_json::json!({"type": "grant", "subject": {"id": long_id}, "object": {"id": id}});
    let admin = basic("admin", crate::support::ADMIN_PASSWORD);
    let headers = [("authorization", &*admin), ("content-type", "application/json")];
    let reply =
        send("POST", &format!("{}/api/v1/realms/default/relationships", server.http), &headers, grant.to_string());
    assert!((400..500).contains(&reply.status), "{reply:?}");
    issue(&home, &server, "plain", PASSWORD).success();
}
