//! The states by which an export denies access, and accounts that an import must not take over.

use serde_json::json;

use super::{json, names, run, status};
use crate::support::{ADMIN_PASSWORD, Home};

const PASSWORD: &str = "a sample password";
/// Of the above.
const HASH: &str = "{SHA}G5nWr4fRUT0if4LhTj1LPmL8E88=";

fn person(uid: &str, more: &str) -> String {
    format!("dn: uid={uid},dc=a\nobjectClass: inetOrgPerson\nuid: {uid}\nuserPassword: {HASH}\n{more}\n\n")
}

/// Imports one person for each case, and asserts what their password gets.
#[track_caller]
fn assert_statuses(others: &str, cases: &[(&str, &str)]) {
    let home = Home::new();
    let people = cases.iter().enumerate().map(|(number, (more, _))| person(&format!("u{number}"), more));
    run(&home, "import ldif -", &[], &(String::from_iter(people) + others)).success();
    let found =
        cases.iter().enumerate().map(|(number, (more, _))| (*more, status(&home, &format!("u{number}"), PASSWORD)));
    let wrong = Vec::from_iter(found.zip(cases).filter(|((_, found), (_, expected))| found != expected));
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn each_servers_marks_hold_after_an_import() {
    assert_statuses(
        "",
        &[
            ("nsAccountLock: FALSE\npwdStartTime: 2001010100Z\npwdEndTime: 99991231235959Z\nlockoutTime: 0", "valid"),
            ("pwdReset: TRUE", "expired"),
            ("pwdStartTime: 20990101000000Z", "disabled"),
            ("pwdEndTime: 200101010000Z", "expired"),
            ("pwdAccountLockedTime;pwd-userPassword: 000001010000Z", "disabled"),
            ("shadowLastChange: 0", "expired"),
            ("sambaPwdMustChange: 0", "expired"),
            ("shadowLastChange: 1000\nshadowMax: 99999", "valid"),
            ("sambaAcctFlags: [DU         ]", "disabled"),
            ("nsAccountLock;adcsn-5f00;vucsn-5f00: true", "disabled"),
            ("nsAccountLock;vucsn-5f00;vdcsn-5f01;deleted: true", "valid"),
            ("accountUnlockTime: 19700101000000Z\npasswordRetryCount: 3", "disabled"),
            ("accountUnlockTime: 20010101000000Z\npasswordExpirationTime: 19700101000001Z", "valid"),
            ("passwordExpirationTime: 19700101000000Z", "expired"),
            ("krbPrincipalExpiration: 20010101000000Z", "expired"),
            ("krbPasswordExpiration: 20010101000000Z", "expired"),
            ("ipaUserAuthType: otp", "disabled"),
            ("ds-pwp-account-disabled: true", "disabled"),
            ("ds-pwp-account-expiration-time: 20010101000000.000Z", "expired"),
            ("lockoutTime: 133000000000000000", "disabled"),
            ("pwdLastSet: 0", "expired"),
            ("msDS-UserAccountDisabled: TRUE", "disabled"),
            // What cannot be read denies.
            ("nsAccountLock: yes", "disabled"),
            ("userAccountControl: 0x202", "disabled"),
            ("accountExpires: 1 January 2001", "expired"),
            ("nsAccountLock:< file:///lock", "disabled"),
        ],
    );
}

#[test]
fn the_policies_and_locked_roles_of_an_export_hold() {
    let others = "dn: cn=default,dc=a\nobjectClass: pwdPolicy\ncn: default\npwdMaxAge: 86400\npwdMaxIdle: 86400\n\n\
        dn: cn=inactive,dc=a\nobjectClass: accountPolicy\naccountInactivityLimit: 86400\n\n\
        dn: cn=staff,dc=a\nobjectClass: nsManagedRoleDefinition\n\n\
        dn: cn=free,dc=a\nobjectClass: pwdPolicy\ncn: free\n\n\
        dn: cn=global_policy,dc=a\nobjectClass: krbPwdPolicy\ncn: global_policy\nkrbPwdMaxFailure: 6\n\n\
        dn: cn=nsDisabledRole,dc=a\nobjectClass: nsNestedRoleDefinition\nnsRoleDN: cn=outer,dc=a\n\n\
        dn: cn=outer,dc=a\nobjectClass: nsNestedRoleDefinition\nnsRoleDN: cn=temps,dc=a\n\n";
    assert_statuses(
        &format!("{others}dn: cn=temps,dc=a\nobjectClass: nsManagedRoleDefinition\n\n"),
        &[
            ("pwdChangedTime: 20010101000000Z\npwdLastSuccess: 20990101000000Z", "expired"),
            ("pwdChangedTime: 20010101000000Z", "disabled"),
            ("createTimestamp: 20010101000000Z", "disabled"),
            ("createTimestamp: 20010101000000Z\nlastLoginTime: 20990101000000Z", "valid"),
            ("pwdChangedTime: 20010101000000Z\npwdPolicySubentry: cn=free,dc=a", "valid"),
            ("pwdLastSuccess: 20010101000000Z", "disabled"),
            ("krbLoginFailedCount: 6", "disabled"),
            ("krbLoginFailedCount: 5\nnsRoleDN: cn=staff,dc=a", "valid"),
            ("nsRoleDN: cn=nsManagedDisabledRole,dc=a", "disabled"),
            ("nsRoleDN: CN=Temps, dc=a", "disabled"),
        ],
    );
    let filtered = format!("{others}dn: cn=temps,dc=a\nobjectClass: nsFilteredRoleDefinition\n\n{}", person("a", ""));
    run(&Home::new(), "import ldif -", &[], &filtered).refused("only the server knows who is in it");
    run(&Home::new(), "import ldif -", &[], &(person("a", "") + others)).refused("nsRoleDN names 'cn=temps,dc=a'");
}

#[test]
fn a_policy_or_role_that_is_not_in_the_file_stops_the_import() {
    for attribute in ["pwdPolicySubentry", "acctPolicySubentry", "krbPwdPolicyReference", "nsRoleDN"] {
        let (home, file) = (Home::new(), person("ann", &format!("{attribute}: cn=strict,dc=a")));
        let cause = format!("line 1: {attribute} names 'cn=strict,dc=a', which is not in the file");
        run(&home, "import ldif -", &[], &file).refused(&cause);
        let report = run(&home, "import ldif - --insecure-ignore-missing-policies", &[], &file).success();
        assert!(report.contains("added: 1") && report.contains(&cause), "{report}");
    }
}

#[test]
fn a_state_that_the_file_leaves_in_doubt_is_listed() {
    let home = Home::new();
    let file = [
        person("windows", "lockoutTime: 131000000000000000"),
        person("guessed", "pwdAccountLockedTime: 20010101000000Z\npwdChangedTime: 20010101000000Z"),
        person("barred", "pwdAccountLockedTime: 000001010000Z"),
    ];
    let report = run(&home, "import ldif -", &[], &file.concat()).success()
        + &run(&home, "import csv -", &[], "login,enabled\nsaid,yes\nunsaid,\n").success();
    for line in [
        "'windows': signing in, because of lockoutTime",
        "'guessed': signing in, because of pwdAccountLockedTime",
        "the server's password policy",
        "line 3, 'unsaid': whether it is enabled",
    ] {
        assert!(report.contains(line), "{report}");
    }
    assert!(!report.contains("'barred'") && !report.contains("'said'"), "{report}");
}

#[test]
fn an_update_of_one_part_disables_whom_the_source_has_moved_out_to_delete() {
    let home = Home::new();
    let below = |place: &str, uid, more| person(uid, more).replacen(",dc=a", &format!(",{place},dc=a"), 1);
    let logins = ["stays", "preserved", "recycled", "namesake"];
    let command = "import ldif - --update --base-dn cn=users,dc=a";
    run(&home, command, &[], &logins.map(|uid| below("cn=users", uid, "")).concat()).success();
    let file = [
        below("cn=users", "stays", ""),
        below("cn=deleted users,cn=accounts,cn=provisioning", "preserved", ""),
        below("cn=Deleted Objects", "recycled", "isDeleted: TRUE\nlastKnownParent: cn=users,dc=a"),
        below("cn=Deleted Objects", "namesake", "isDeleted: TRUE\nlastKnownParent: cn=guests,dc=a"),
        below("cn=guests", "namesake", "objectClass: nsTombstone"),
    ];
    run(&home, command, &[], &file.concat()).success();
    assert_eq!(logins.map(|login| status(&home, login, PASSWORD)), ["valid", "disabled", "disabled", "valid"]);
}

#[test]
fn what_is_deleted_or_no_person_becomes_no_account() {
    let home = Home::new();
    let below = |uid: &str, place: &str| person(uid, "").replace(",dc=a", &format!(",{place},dc=a"));
    let file = [
        person("kept", "").replace("objectClass:", "objectClass;vucsn-5f00:"),
        person("kept", "objectClass;vucsn-5f00: nsTombstone"),
        person("conflict", "nsds5ReplConflict: namingConflict uid=conflict,dc=a"),
        person("recycled", "isDeleted: TRUE"),
        person("contact", "objectClass: contact"),
        person("trust", "userAccountControl: 2080"),
        below("staged", "cn=staged users,cn=accounts,cn=provisioning"),
        below("preserved", "cn=deleted users,cn=accounts,cn=provisioning"),
        below("sudo", "cn=sysaccounts,cn=etc"),
        "dn: cn=gone,dc=a\nobjectClass: posixGroup\nobjectClass: nsTombstone\ncn: gone\nmemberUid: kept\n\n".into(),
        "dn: cn=left,dc=a\nobjectClass: posixGroup\ncn: left\nmemberUid;vdcsn-5f00;deleted: kept\n\n".into(),
    ];
    let report = run(&home, "import ldif -", &[], &file.concat()).success();
    assert!(report.contains("deleted, staged or a conflict") && report.contains("operational attributes"), "{report}");
    assert_eq!(names(&json(&home, "user list", &[])), ["kept"]);
    assert_eq!(json(&home, "user show kept", &[])["roles"], json!([]));
}

#[test]
fn an_update_disables_whom_the_source_has_deleted_or_locked() {
    let home = Home::new();
    run(&home, "import ldif -", &[], &["again", "gone", "locked"].map(|uid| person(uid, "")).concat()).success();
    let file = [
        person("again", "objectClass: nsTombstone"),
        person("again", ""),
        person("gone", "objectClass: nsTombstone"),
        person("locked", "").replace(HASH, "{CRYPT}!$6$salt$hash"),
    ];
    run(&home, "import ldif - --update", &[], &file.concat()).success();
    assert_eq!(["again", "gone", "locked"].map(|it| status(&home, it, PASSWORD)), ["valid", "disabled", "disabled"]);
    run(&home, "import csv - --update", &[], "login,Locked Out,enabled\nagain,yes,yes\ngone,no,\n").success();
    assert_eq!(["again", "gone"].map(|it| status(&home, it, PASSWORD)), ["disabled"; 2]);
}

#[test]
fn an_update_dates_the_imported_password_and_brings_no_replaced_one_back() {
    let (home, own) = (Home::new(), "a password of their own");
    let policy = "dn: cn=default,dc=a\nobjectClass: pwdPolicy\npwdMaxAge: 86400\n\n";
    let dated = [person("temporary", "pwdReset: TRUE"), person("aging", "pwdChangedTime: 20990101000000Z")].concat();
    let others = ["used", "unused", "hidden", "changed"];
    let first = format!("{policy}{dated}{}", others.map(|uid| person(uid, "")).concat());
    run(&home, "import ldif -", &[], &first).success();
    // A good sign-in replaces the imported hash with one of ours.
    assert_eq!(["used", "hidden"].map(|login| status(&home, login, PASSWORD)), ["valid"; 2]);
    let replaced = ["temporary", "aging", "changed"];
    for login in replaced {
        run(&home, "user set --password-stdin", &[login], own).success();
    }
    let reset = |uid| person(uid, "pwdReset: TRUE");
    let without_hashes = (reset("hidden") + &reset("changed")).replace(HASH, "{SASL}x");
    let second = format!("{policy}{dated}{}{}{without_hashes}", reset("used"), reset("unused"));
    let report = run(&home, "import ldif - --update", &[], &second).success();
    for login in replaced {
        assert_eq!([PASSWORD, own].map(|password| status(&home, login, password)), ["invalid", "valid"], "{login}");
        assert!(report.contains(&format!("'{login}': the expiry of the password")), "{report}");
    }
    assert_eq!(["used", "unused", "hidden"].map(|login| status(&home, login, PASSWORD)), ["expired"; 3]);
}

#[test]
fn no_import_sets_the_password_of_an_account_with_rights() {
    let home = Home::new();
    drop(home.serve());
    run(&home, "user add boss --password-stdin", &[], ADMIN_PASSWORD).success();
    home.ok("permission grant user:boss manage-identities --on palisade");
    let admin = json(&home, "user show admin", &[]);
    let ldif =
        |other| person("Admin", "mail: a@example.com\nnsAccountLock: true") + &person(other, "mail: b@example.com");
    for (command, file) in [
        ("ldif -", ldif("ann")),
        ("ldif - --update", ldif("boss")),
        ("csv - --update", format!("login,password,roles\nadmin,{PASSWORD},x\nboss,{PASSWORD},x\n")),
    ] {
        let report = run(&home, &format!("import {command}"), &[], &file).success();
        assert!(report.contains("'admin': all of it"), "{report}");
        assert_eq!(report.contains("'boss': the password"), command.ends_with("update"), "{report}");
        assert_eq!(["admin", "boss"].map(|login| status(&home, login, ADMIN_PASSWORD)), ["valid"; 2]);
    }
    assert_eq!(json(&home, "user show admin", &[]), admin);
    assert_eq!(json(&home, "user show boss", &[])["email"], "b@example.com");
    assert_eq!(status(&home, "ann", PASSWORD), "valid");
}

#[test]
fn an_import_before_the_first_start_leaves_the_administrators_name_free() {
    let home = Home::new();
    let report = run(&home, "import ldif -", &[], &(person("admin", "") + &person("ann", ""))).success();
    assert!(report.contains("added: 1; already there: 0") && report.contains("'admin': all of it"), "{report}");
    drop(home.serve());
    assert_eq!([PASSWORD, ADMIN_PASSWORD].map(|password| status(&home, "admin", password)), ["invalid", "valid"]);
}
