//! `palisade import ldif`.

use serde_json::json;

use super::slapd::Slapd;
use super::{SAMPLE, json, names, run};
use crate::support::{Home, sample};

#[track_caller]
fn assert_holds_the_sample(home: &Home) {
    for (login, roles) in [
        ("ann", json!(["engineering", "shell", "staff", "web"])),
        ("O'Brien (ext), *", json!(["engineering", "staff", "web"])),
        ("zoe", json!(["shell"])),
    ] {
        assert_eq!(json(home, "user show", &[login])["roles"], roles);
        assert_eq!(run(home, "credential check", &[login], "correct horse").success().trim(), "valid");
    }
    assert_eq!(json(home, "user show zoe", &[])["last_name"], "Müller");
}

#[test]
fn people_keep_their_passwords_and_nested_groups_however_the_file_was_saved() {
    let windows: Vec<u8> =
        format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (home, file) in [
        (Home::new(), SAMPLE.into()),
        (Home::new().on_postgres(), windows),
        (Home::new(), Slapd::start(SAMPLE, "").dump().into()),
    ] {
        home.write("export.ldif", file);
        let report = home.ok("import ldif export.ldif --attribute departmentNumber");
        assert!(
            report.contains("accounts added: 3") && report.contains("not among the imported entries: 1"),
            "{report}"
        );
        assert_holds_the_sample(&home);
        assert_eq!(json(&home, "user show ann", &[])["attributes"], json!({"departmentNumber": ["7", "9"]}));
        run(&home, "import ldif export.ldif", &[], "").refused("exists already");
        assert!(home.ok("import ldif export.ldif --update").contains("already there: 3"));
    }
}

#[test]
fn what_cannot_be_carried_over_is_reported_and_a_locked_account_stays_locked() {
    let home = Home::new();
    let secret = home.write("secret", "file-password");
    let person = |uid: &str, more: &str| format!("dn: uid={uid},dc=a\nobjectClass: account\nuid: {uid}\n{more}\n\n");
    let file = [
        person("des", "userPassword: {CRYPT}abJnggxhB/yWI"),
        person("sasl", "userPassword: {SASL}sasl@EXAMPLE.COM"),
        person("url", &format!("userPassword:< file://{}", secret.display())),
        person("star", "userPassword: *"),
        person("space", "userPassword: padded "),
        person("bare", "userPassword: $6$salt$damaged"),
        "dn: cn=news,dc=a\nobjectClass: group\ncn: news\ngroupType: 8\nmember: uid=star,dc=a\n\n".into(),
        person("locked", "userPassword: short\npwdAccountLockedTime: 000001010000Z\nroomNumber: 4"),
    ];
    let report = run(&home, "import ldif -", &[], &file.concat()).success();
    for part in [
        "line 1, 'des': the password ({CRYPT}",
        "'sasl': the password ({SASL}",
        "whose value is a URL",
        "mark of a locked account",
        "ends with white space",
        "damaged hash",
        "the distribution group 'news'",
        "the attributes roomnumber",
    ] {
        assert!(report.contains(part) && !report.contains("abJng"), "{report}");
    }
    for (login, password, status) in [
        ("sasl", "{SASL}sasl@EXAMPLE.COM", "invalid"),
        ("url", "file-password", "invalid"),
        ("star", "*", "invalid"),
        ("bare", "$6$salt$damaged", "invalid"),
        ("locked", "short", "disabled"),
    ] {
        run(&home, "credential check", &[login], password).refused(status);
    }
}

#[test]
fn a_group_in_the_file_does_not_get_the_rights_of_a_role_with_its_name() {
    let home = Home::new();
    home.ok("role add shell");
    home.ok("permission grant role:shell administer --on palisade");
    run(&home, "import ldif -", &[], SAMPLE).refused("'shell' has rights over Palisade");
    assert_eq!([json(&home, "user list", &[]), json(&home, "group list", &[])], [json!([]), json!([])]);
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn a_file_with_several_trees_is_imported_one_part_at_a_time() {
    let (home, file) = (Home::new(), sample("saml/dex-directory.ldif"));
    let import = |flags: &str| run(&home, &format!("import ldif {flags}"), &[file.to_str().unwrap()], "");
    import("").refused("is also on line");
    import("--base-dn ou=TestGroupQuery,dc=example,dc=org").success();
    assert_eq!(names(&json(&home, "user list", &[])), ["jane", "john"]);
    assert_eq!(json(&home, "user show jane", &[])["roles"], json!(["admins", "developers"]));
    run(&home, "credential check jane", &[], "foo").success();
}
