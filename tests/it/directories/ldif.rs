//! `palisade import ldif`.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use super::slapd::Slapd;
use super::{SAMPLE, json, names, run, status};
use crate::support::{Home, Ran, sample};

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

#[test]
fn the_hashes_that_389_writes_are_verified() {
    let home = Home::new();
    let schemes = ["PBKDF2_SHA256", "PBKDF2-SHA512", "PBKDF2", "CRYPT-SHA512"];
    let hashes =
        schemes.map(|scheme| Ran::of(Command::new("pwdhash").args(["-s", scheme, "its password"]), "").success());
    let packed = BASE64_STANDARD.decode(hashes[0].trim().trim_start_matches("{PBKDF2_SHA256}")).unwrap();
    let unfit = [packed[..100].to_vec(), [&[0, 16, 0, 0], &packed[4..]].concat()];
    let unfit = unfit.map(|packed| format!("{{PBKDF2_SHA256}}{}", BASE64_STANDARD.encode(packed)));
    let person = |(uid, hash): (&str, &String)| {
        format!("dn: uid={uid},dc=a\nobjectClass: account\nuid: {uid}\nuserPassword: {}\n\n", hash.trim())
    };
    let people = schemes.into_iter().chain(["short", "costly"]).zip(hashes.iter().chain(&unfit));
    let report = run(&home, "import ldif -", &[], &String::from_iter(people.map(person))).success();
    assert_eq!(report.matches("the password hash is damaged").count(), 2, "{report}");
    for login in schemes {
        assert_eq!([status(&home, login, "another"), status(&home, login, "its password")], ["invalid", "valid"]);
    }
}

#[test]
fn a_primary_group_counts_and_what_only_member_of_says_is_reported() {
    let home = Home::new();
    let sid = |domain: u8, id: u8| BASE64_STANDARD.encode([1, 2, 0, 0, 0, 0, 0, 5, domain, 0, 0, 0, id, 2, 0, 0]);
    let entry = |rdn: &str, class: &str, more: &str| {
        format!("dn: {rdn},dc=a\nobjectClass: {class}\n{}\n{more}\n\n", rdn.replace('=', ": "))
    };
    let file = [
        entry("uid=ann", "posixAccount", "gidNumber: 77\nmemberOf: CN=Outer, dc=a\nmemberOf: cn=gone,dc=a"),
        entry("uid=bo", "account", "gidNumber: 77\nmemberOf: cn=gone,dc=a\nmemberOf: cn=outer,dc=a"),
        entry("uid=cy", "user", &format!("primaryGroupID: 513\nobjectSid:: {}", sid(21, 90))),
        entry("cn=primary", "posixGroup", "gidNumber: 77"),
        entry("cn=unused", "posixGroup", "gidNumber: 7"),
        entry("cn=outer", "groupOfNames", "member: cn=primary,dc=a"),
        entry("cn=unique", "groupOfUniqueNames", "uniqueMember: uid=bo,dc=a#'0101'B"),
        entry("cn=users", "group", &format!("objectSid:: {}", sid(21, 1))),
        entry("cn=of-another-domain", "group", &format!("objectSid:: {}", sid(22, 1))),
    ];
    let report = run(&home, "import ldif -", &[], &file.concat()).success();
    let roles = ["ann", "bo", "cy"].map(|login| json(&home, "user show", &[login])["roles"].clone());
    assert_eq!(roles, [json!(["outer", "primary"]), json!(["unique"]), json!(["users"])]);
    let claimed = Vec::from_iter(report.lines().filter(|line| line.contains("memberOf")));
    assert!(claimed.len() == 2 && !report.contains("not among the imported"), "{report}");
    assert!(claimed[0].contains("'cn=gone,dc=a'") && claimed[0].ends_with("people: 2"), "{report}");
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn each_export_among_the_cases_gives_its_result() {
    const PASSWORD: &str = "a-long-password-for-field";
    let import = |home: &Home, name: &str, flags: &str| {
        let file = sample(&format!("../cases/{name}.ldif"));
        run(home, &format!("import ldif {flags}"), &[file.to_str().unwrap()], "").success()
    };
    let home = Home::new();
    import(&home, "ldif_389_state", "");
    let statuses = ["plain", "newer", "locked", "deleted"].map(|login| status(&home, login, PASSWORD));
    assert_eq!(statuses, ["valid", "valid", "disabled", "invalid"]);
    import(&home, "ldif_389_hash", "");
    assert_eq!(status(&home, "ann", PASSWORD), "valid");

    let home = Home::new();
    import(&home, "ldap_primary_group", "");
    assert_eq!(json(&home, "user show ann", &[])["roles"], json!(["listed", "primary"]));

    let home = Home::new();
    // The first start makes the administrator.
    drop(home.serve());
    for flags in ["", "--update"] {
        assert!(import(&home, "ldif_admin", flags).contains("administrator, who is untouched"));
        assert_eq!(["ann", "admin"].map(|login| status(&home, login, PASSWORD)), ["valid", "invalid"]);
        assert_eq!(status(&home, "admin", crate::support::ADMIN_PASSWORD), "valid");
    }
}
