//! `palisade apply`.

use serde_json::{Value, json};

use super::site::{API, ORGANISATION, PASSWORD, Site, column, parse, run, shown};
use crate::support::Home;

const UNCHANGED: &str = "nothing to change\n";

#[test]
fn every_section_is_applied_once_on_sqlite() {
    apply_twice(Home::new());
}

#[test]
fn every_section_is_applied_once_on_postgres() {
    apply_twice(Home::new().on_postgres());
}

fn apply_twice(home: Home) {
    let rehearsed = run(&home, "apply - --dry-run", ORGANISATION).success();
    let changes = home.apply(ORGANISATION);
    // A link to another partition is logged by id, which differs from run to run.
    let actions = |log: &str| Vec::from_iter(log.lines().map(|line| line.split(" id ").next().unwrap().to_owned()));
    assert_eq!(actions(&rehearsed), actions(&changes));
    for change in [
        "type.declare device",
        "realm.create acme",
        "role.create clerk",
        "group.create /sales/eu",
        "user.create zoe",
        "agent.create nightly-report",
        "device.create laptop-7",
        "owns.create zoe",
        "resource-type.declare Country",
        "permission.grant staff",
        "urn:example:orders",
        "api.publish acme/orders/1.0",
    ] {
        assert!(changes.contains(change), "{change}: {changes}");
    }
    let site = Site::serve(home);
    let holder = site.with_token(&site.token("acme", "zoe", API));
    assert_eq!(site.home.apply(ORGANISATION), UNCHANGED);
    // A write makes the server catch up with the command.
    site.admin.create("/realms/acme/roles", json!({"name": "unlisted"}));
    assert!(holder.is_signed_in());

    // Applying the file again must not let a locked-out person back in.
    site.admin.patch("/realms/acme/users/zoe", json!({"enabled": false}));
    assert_eq!(site.home.apply(ORGANISATION), UNCHANGED);
}

#[test]
fn a_listed_object_is_made_to_match_and_a_dry_run_only_says_so() {
    let home = Home::new();
    home.apply("[[users]]\nname = 'ann'\nemail = 'ann@example.com'\nroles = ['a', 'b']\ngroups = ['/g']");
    let (before, file) = (shown(&home, "user show ann"), "[[users]]\nname = 'ann'\nroles = ['b', 'c']");
    let planned = parse(&run(&home, "apply - --dry-run --json", file).success());
    assert!(column(&planned, "action").contains(&"grant.remove".into()));
    assert_eq!(shown(&home, "user show ann"), before);
    home.apply(file);
    let ann = shown(&home, "user show ann");
    assert_eq!(json!([ann["email"], ann["roles"], ann["groups"]]), json!([null, ["b", "c"], ["/g"]]));
}

#[test]
fn every_section_can_remove_what_it_made() {
    let home = Home::new();
    home.apply(ORGANISATION);
    let is_section = |line: &str| line.starts_with("[[") && !line.contains('.');
    let removal: String = ORGANISATION
        .lines()
        .flat_map(|line| [line, if is_section(line) { "\nremove = true\n" } else { "\n" }])
        .collect();
    let changes = home.apply(&removal);
    for change in ["api.retire", "party.remove", "permission.revoke", "owns.remove", "user.remove", "type.remove"] {
        assert!(changes.contains(change), "{change}: {changes}");
    }
    assert_eq!(column(&shown(&home, "realm list"), "name"), ["default"]);
    assert_eq!(home.apply(&removal), UNCHANGED);
}

#[test]
fn a_permission_given_by_mask_can_be_removed_twice_with_its_type() {
    let home = Home::new();
    let file = |remove: bool| {
        format!(
            "[[roles]]\nname = 'staff'\n\
             [[resource_types]]\nremove = {remove}\nname = 'Map'\noperations = [{{name = 'READ', mask = 1}}]\n\
             [[permissions]]\nremove = {remove}\nassignee = 'role:staff'\nresource = {{type = 'Map', id = 'a'}}\nmask = 1"
        )
    };
    home.apply(&file(false));
    assert!(home.apply(&file(true)).contains("permission.revoke"));
    assert_eq!(home.apply(&file(true)), UNCHANGED);
}

#[test]
fn an_error_names_its_line_hides_the_password_and_undoes_everything() {
    let home = Home::new();
    home.ok("role add staff");
    let log = shown(&home, "audit");
    for (entry, line, cause) in [
        ("name = 'bo'\nemial = 'x'", 4, "emial"),
        ("name = 'ANN'", 4, "earlier entry"),
        ("name = 'bo'\nrealm = 'absent'", 4, "absent"),
        ("name = 'bo'\nexpires_at = '01/02/2030'", 4, "2030-01-31"),
        ("name = 'bo'\npassword = '77777'", 4, "8"),
        ("name = 'bo'\npassword = 7777777777", 4, "password"),
        ("name = 'bo'\npasword = '7777777777'", 4, "pasword"),
        ("name = 'bo'\npassword_hash = '7777777777'", 4, "hash"),
        ("name = 'bo'\ncredentials = ['7777777777']", 4, "credentials"),
        ("name = 'bo'\ncredentials = [{type = 'totp', secret = 7777777777}]", 4, "secret"),
        ("name = 'bo'\npassword = '7777777777", 6, ""),
        ("name = 'bo'\npassword = 777777777777777777777777", 6, "password"),
    ] {
        home.write("site.toml", format!("[[users]]\nname = 'ann'\n\n[[users]]\n{entry}\n"));
        let ran = run(&home, "apply site.toml", "");
        ran.refused(&format!("site.toml, line {line}"));
        ran.refused(cause);
        assert!(!ran.err.contains("77777"), "{ran:?}");
    }
    assert_eq!((shown(&home, "user list"), shown(&home, "audit")), (json!([]), log));
}

#[test]
fn a_file_saved_on_windows_means_the_same() {
    let home = Home::new();
    let text = format!("\u{feff}[[users]]\r\nname = 'zoë'\r\npassword = '{PASSWORD}'\r\n");
    home.write("site.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert!(home.ok("apply site.toml").contains("user.create zoë"));
    assert_eq!(home.apply(&text), UNCHANGED);
}

#[test]
fn toml_dates_are_times_with_or_without_quotes() {
    let home = Home::new();
    let file = "[[users]]\nname = 'ann'\nexpires_at = 2090-01-31T12:00:00+02:00\n\
        attributes = { hired = { time = 2020-02-03 } }\n\
        credentials = [{ type = 'password', secret = 'long-enough', expires_at = 2089-01-01 }]";
    home.apply(file);
    let ann = shown(&home, "user show ann");
    assert_eq!(ann["expires_at"], Value::from("2090-01-31T10:00:00.000Z"));
    assert_eq!(ann["attributes"], json!({"hired": [{"time": "2020-02-03T00:00:00.000Z"}]}));
    assert_eq!(column(&shown(&home, "credential list ann"), "expires_at"), ["2089-01-01T00:00:00.000Z"]);
    assert_eq!(home.apply(file), UNCHANGED);
}
