//! The commands that manage identities.

use serde_json::{Value, json};

use super::site::{ORGANISATION, PASSWORD, column, parse, run, shown};
use crate::support::Home;

fn listed(home: &Home, line: &str, field: &str) -> Vec<String> {
    column(&shown(home, line), field)
}

#[test]
fn every_kind_of_identity_is_added_changed_and_removed() {
    let home = Home::new();
    home.ok("type add identity device");
    for (command, slash) in [("user", ""), ("agent", ""), ("role", ""), ("group", "/"), ("identity device", "")] {
        let (old, new) = (format!("{slash}old"), format!("{slash}new"));
        let added = shown(&home, &format!("{command} add {old} --attribute n:integer=1 --attribute n:integer=2"));
        assert_eq!(column(&added, "target"), [&*old]);
        run(&home, &format!("{command} add {}", old.to_uppercase()), "").refused("already");
        home.ok(&format!("{command} set {old} --rename {new} --expires 2090-01-31"));
        home.ok(&format!("{command} disable {new}"));
        let record = shown(&home, &format!("{command} show {new}"));
        assert_eq!(
            json!([record["enabled"], record["expires_at"], record["attributes"]]),
            json!([false, "2090-01-31T00:00:00.000Z", {"n": [1, 2]}])
        );
        home.ok(&format!("{command} enable {new}"));
        assert_eq!(listed(&home, &format!("{command} list --enabled true --attribute n=2"), "name"), [&*new]);
        home.ok(&format!("{command} remove {new}"));
        run(&home, &format!("{command} show {new}"), "").refused(&new);
    }
}

#[test]
fn roles_groups_and_relationships_show_in_an_account() {
    let home = Home::new();
    home.ok("user add ann --role staff --group /sales/eu");
    home.ok("group set /sales --role seller");
    home.ok("realm add billing --type tier");
    home.ok("role add clerk --realm billing");
    home.ok("relationship add grant user:ann billing/role:clerk --qualifier North --attribute why=cover");
    assert_eq!(shown(&home, "user show ann")["roles"], json!(["@billing/clerk [North]", "seller", "staff"]));
    assert_eq!(listed(&home, "user list --role seller --group /sales", "name"), ["ann"]);
    assert_eq!(listed(&home, "relationship list --subject user:ann --attribute why=cover", "qualifier"), ["North"]);
    run(&home, "group set /sales --rename /sales/eu/below", "").refused("itself");

    home.ok("relationship remove grant user:ann billing/role:clerk --qualifier North");
    home.ok("user set ann --remove-role staff --remove-group /sales/eu");
    assert_eq!(shown(&home, "user show ann")["roles"], json!([]));
    assert_eq!(listed(&home, "user end-tokens ann", "action"), ["token.end-all"]);
    assert_eq!(listed(&home, "audit --target ann --limit 1", "source"), ["local"]);
}

#[test]
fn credentials_follow_the_realms_policy() {
    let home = Home::new();
    home.ok("realm set default --password-min-length 12 --password-forbid acme");
    run(&home, "user add ann --password-stdin", "eleven-long\n").refused("12");
    run(&home, "user add ann --password-stdin", "i-work-at-ACME\n").refused("password");
    run(&home, "user add ann --password-stdin", &format!("{PASSWORD}\r\n")).success();
    assert_eq!(parse(&run(&home, "credential check ann --json", PASSWORD).success()), json!({"status": "valid"}));
    run(&home, "credential check ann", "a-guess").refused("invalid");

    assert!(home.ok("credential add ann --type totp --label phone").contains("otpauth://totp/default:ann?"));
    run(&home, "credential check ann", PASSWORD).refused("invalid");
    assert_eq!(listed(&home, "credential list ann", "type"), ["password", "totp"]);
    home.ok(&format!("credential remove ann {}", listed(&home, "credential list ann", "id")[1]));
    home.ok("user disable ann");
    run(&home, "credential check ann", PASSWORD).refused("disabled");
}

#[test]
fn a_permission_check_explains_itself_and_sets_the_exit_code() {
    let home = Home::new();
    home.ok("user add ann --role staff --role dev");
    home.ok("role set dev --permission app_edit");
    home.ok("resource-type add Country --class-operation CREATE=1 --operation READ=2 --operation UPDATE=4");
    assert!(home.ok("resource-type list").contains("CREATE=1 (class), READ=2, UPDATE=4"));
    home.ok("permission grant role:staff --mask 6 --on Country --id de");
    run(&home, "permission grant role:staff SHRED --on Country --id de", "").refused("no operation 'SHRED'");
    let allowed = home.ok("permission check ann READ --on Country --id de");
    assert!(allowed.starts_with("allowed: default/role:staff has READ on Country de"), "{allowed}");
    assert_eq!(shown(&home, "permission check ann app_edit --qualifier Acme")["role"]["role"]["name"], "dev");

    home.ok("permission revoke role:staff READ --on Country --id de");
    run(&home, "permission check ann READ --on Country --id de", "").refused("denied");
    assert_eq!(listed(&home, "permission list --assignee role:staff", "operation"), ["UPDATE"]);
    assert_eq!(listed(&home, "permission show ann", "operation"), ["UPDATE", "app_edit"]);
    home.ok("resource-type remove Country");
    assert_eq!(shown(&home, "resource-type list"), json!([]));
}

#[test]
fn realms_parties_keys_and_types_are_managed() {
    let home = Home::new();
    home.apply(ORGANISATION);
    assert_eq!(listed(&home, "realm list", "name"), ["acme", "billing", "default"]);
    assert_eq!(shown(&home, "realm show acme")["issuer"], "urn:example:acme");
    assert_eq!(
        listed(&home, "key list --realm acme", "certificate")[0].trim(),
        home.ok("key cert --realm acme").trim()
    );

    home.ok("party add urn:wiki --role staff=editor --attribute mail=email");
    run(&home, "party add urn:wiki", "").refused("exists");
    run(&home, "party set urn:wiki --attribute pw=password", "").refused("none of");
    home.ok("party set urn:wiki --name-id email --remove-attribute mail");
    home.ok("party disable urn:wiki");
    let party = shown(&home, "party show urn:wiki");
    assert_eq!(
        json!([party["enabled"], party["name_id"], party["roles"], party["attributes"]]),
        json!([false, "email", {"staff": "editor"}, {}])
    );
    home.ok("party remove urn:wiki");
    assert_eq!(shown(&home, "party list"), json!([]));

    run(&home, "type remove owns", "").refused("owns");
    home.ok("realm add spare");
    home.ok("user add ann --realm spare");
    home.ok("realm remove spare");
    home.ok("realm add spare");
    assert_eq!(shown(&home, "user list --realm spare"), json!([]));
    home.ok("identity device remove laptop-7 --realm acme");
    home.ok("type remove owns");
    assert_eq!(listed(&home, "type list", "name"), ["device"]);
}

#[test]
fn wrong_usage_exits_with_2_and_a_refusal_with_1() {
    let home = Home::new();
    home.ok("user add ann");
    for line in ["user", "user add", "user add bo --colour red", "user add bo --expires soon", "import pdf x"] {
        assert_eq!(run(&home, line, "").code, 2, "{line}");
    }
    for line in ["user show bo", "user list --realm absent", "realm remove default", "apply absent.toml"] {
        let ran = run(&home, &format!("{line} --json"), "");
        assert!(ran.code == 1 && ran.out.is_empty() && ran.err.starts_with("palisade: "), "{line}: {ran:?}");
    }
}

#[test]
fn control_characters_do_not_reach_the_terminal() {
    let home = Home::new();
    // Whether such text is stored or refused, it is shown escaped.
    let value = "a\u{9b}2J\u{202e}b\rc";
    let mut all = vec![home.run(&["user", "add", "ann", "--attribute", &format!("note={value}")], "")];
    assert_eq!(shown(&home, "user show ann")["attributes"]["note"][0], Value::from(value));
    for name in ["evil\u{1b}[2J", "evil\u{9b}2J", "evil\rgood"] {
        for words in [&["user", "add"][..], &["user", "show"], &["party", "add"], &["realm", "add"], &["apply"]] {
            all.push(home.run(&[words, &[name]].concat(), ""));
        }
        all.push(run(&home, "import csv -", &format!("login,\"{name}\"\nbo,x\n")));
    }
    all.extend(["user show ann", "user list", "party list", "audit"].map(|line| run(&home, line, "")));
    for ran in all {
        let harmful = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
        assert!(!ran.out.contains(harmful) && !ran.err.contains(harmful), "{ran:?}");
    }
}
