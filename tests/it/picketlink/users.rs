//! `users.properties` and `roles.properties`.

use serde_json::json;

use super::{as_windows_saves, assert_reports, check, import, show};
use crate::support::Home;

const BOTH: &str = "--users users --roles roles";

#[test]
fn people_keep_passwords_and_roles_however_the_files_were_saved() {
    let users = "# people\nann=x\nann=short\nzo\\u00eb\\ m : *p\u{e4}ss\\\n  word\nj.doe={SHA}plain\nhunter2\n";
    let roles = "ann=staff, STSClient\nj.doe.Roles=staff\nann.CallerPrincipal=Ann\nnobody=staff\n";
    let latin1 = |text: &str| text.chars().map(|c| c as u8).collect();
    for save in [|text: &str| text.as_bytes().to_vec(), as_windows_saves, latin1] {
        let home = Home::new();
        home.write("users", save(users));
        home.write("roles", save(roles));
        let parts = ["accounts: 3", "line 7, which has no password", "group 'CallerPrincipal'", "line 4 of the roles"];
        assert_reports(&import(&home, BOTH).success(), &parts);
        for (login, password) in [("ann", "short"), ("zo\u{eb} m", "*p\u{e4}ssword"), ("j.doe", "{SHA}plain")] {
            assert_eq!(check(&home, login, password), "valid");
        }
        assert_eq!(show(&home, "user show ann")["roles"].as_array().unwrap().len(), 2);
        assert_eq!(show(&home, "user show j.doe")["roles"], json!(["staff"]));
    }
}

#[test]
fn a_digest_is_not_taken_for_the_password() {
    let (home, sha) = (Home::new(), hex::encode(openssl::sha::sha256(b"hunter2")));
    for other in [&sha[..56], "{SHA}87u9ZqY9S/F0eUBXjsPQEDUw4h0="] {
        home.write("users", format!("ann={other}"));
        import(&home, "--users users").refused("line 1 reads like a digest");
    }
    home.write("users", format!("ann={sha}\nbob={}", &sha[..32]));
    import(&home, "--users users").refused("line 1 reads like a digest");
    assert_reports(&import(&home, "--users users --passwords sha").success(), &["'bob': MD5"]);
    assert_eq!([check(&home, "ann", &sha), check(&home, "ann", "hunter2")], ["invalid", "valid"]);
    home.write("users", format!("service={sha}"));
    import(&home, "--users users --passwords clear").success();
    assert_eq!(check(&home, "service", &sha), "valid");
}

#[test]
fn no_name_gains_rights_or_takes_over_an_account() {
    let home = Home::new();
    for line in ["user add root", "role add operators", "permission grant role:operators administer --on palisade"] {
        home.ok(line);
    }
    for (users, roles, cause) in [
        ("ann=hunter2", "ann=Operators", "the role 'Operators' would have rights over Palisade"),
        ("ann=hunter2", "ann=owner [Acme]", "would read in tokens"),
        ("ann=hunter2\nROOT=hunter2", "", "'root' exists already"),
        ("ann=hunter2\nAnn=hunter2", "", "would have one name"),
        ("ann=hunter2\nbob=hunter2", "ann=Staff\nbob=staff", "would have one name"),
        ("ann=hunter2", "ann=@billing/clerk", "would read in tokens"),
        ("ann=hunter2", "ann=hunter2", "the same content"),
        ("ann=STSClient", "ann=hunter2", "swapped"),
        ("# nobody", "", "no line like"),
    ] {
        home.write("users", users);
        home.write("roles", roles);
        import(&home, BOTH).refused(cause);
        assert_eq!(home.run(&["user", "show", "ann"], "").code, 1);
    }
    home.write("users", "root=hunter2\nadmin=hunter2");
    home.write("roles", "root=operators\nadmin=JBossAdmin");
    import(&home, &format!("{BOTH} --skip-account root --skip-account rot")).refused("no account 'rot'");
    assert_reports(&import(&home, &format!("{BOTH} --skip-account root")).success(), &["admin has no rights"]);
    assert_eq!(check(&home, "root", "hunter2"), "invalid");
    let (server, credentials) = (home.serve(), crate::support::basic("admin", "hunter2"));
    let url = format!("{}/api/v1/realms/default/users", server.http);
    assert_eq!(crate::support::send("GET", &url, &[("authorization", &credentials)], "").status, 403);
}
