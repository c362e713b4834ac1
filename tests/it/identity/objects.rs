//! Reading, changing and finding objects over REST.

use serde_json::{Value, json};

use super::site::{Caller, Site, column, is_problem, link, text};
use crate::support::{ADMIN_PASSWORD, Home, basic, send};

const NONE: Value = Value::Null;
const ZOE: &str = "/realms/acme/users/zoe";

#[test]
fn objects_are_changed_and_found_on_sqlite() {
    change_and_find(Home::new());
}

#[test]
fn objects_are_changed_and_found_on_postgres() {
    change_and_find(Home::new().on_postgres());
}

fn change_and_find(home: Home) {
    let site = Site::start(home, "");
    filters_narrow_a_list(&site.admin);
    a_cursor_visits_each_item_once(&site.admin);
    a_patch_changes_only_what_it_names(&site.admin);
    a_stale_tag_changes_nothing(&site.admin);
    one_of_many_concurrent_updates_wins(&site.admin);
    custom_types_are_enforced(&site.admin);
}

fn filters_narrow_a_list(admin: &Caller) {
    let owns = format!("relationship=owns&related_to={}", admin.id("/realms/acme/identities/device/laptop-7"));
    for filter in [
        "name=ZOE",
        "name_prefix=z",
        "last_name=M%C3%9CLLER",
        "email=zoe@example.com",
        "expires_before=2091-01-01",
        "attribute=languages&value=fr",
        "attribute=floor&value=3",
        "role=staff",
        "group=/sales",
        &owns,
    ] {
        assert_eq!(admin.names(&format!("/realms/acme/users?{filter}")), ["zoe"], "{filter}");
    }
    for filter in ["enabled=false", "name_prefix=%25", "name=carol&role=staff", "name=%00"] {
        assert_eq!(admin.names(&format!("/realms/acme/users?{filter}")), [""; 0], "{filter}");
    }
    for filter in ["limit=0", "limit=1001", "cursor=nonsense", "sort=height", "colour=red"] {
        admin.expect(400, "GET", &format!("/realms/acme/users?{filter}"), NONE);
    }
}

fn a_cursor_visits_each_item_once(admin: &Caller) {
    let names: Vec<String> = (0..7).map(|number| format!("p{number}")).collect();
    for name in &names {
        // One last name for all, so that every page ends in a tie.
        admin.create("/realms/acme/users", json!({"name": name, "last_name": "Same"}));
    }
    let walk = |order: &str| {
        let list = format!("/realms/acme/users?name_prefix=p&limit=3&{order}");
        let next = |page: &Value| Some(admin.get(&format!("{list}&cursor={}", page["next"].as_str()?)));
        let pages: Vec<Value> = std::iter::successors(Some(admin.get(&list)), next).take(10).collect();
        assert_eq!(pages.len(), 3);
        pages.iter().flat_map(|page| column(&page["items"], "name")).collect::<Vec<_>>()
    };
    assert_eq!(walk("sort=name"), names);
    assert!(walk("descending=true").iter().eq(names.iter().rev()));
    for order in ["sort=last_name", "sort=email&descending=true", "sort=created_at"] {
        let mut seen = walk(order);
        seen.sort();
        assert_eq!(seen, names, "{order}");
    }
}

fn a_patch_changes_only_what_it_names(admin: &Caller) {
    let changed = admin.patch(ZOE, json!({"email": null, "attributes": {"floor": null, "desk": [1.5]}}));
    assert_eq!((&changed["first_name"], &changed["email"]), (&json!("Zoë"), &NONE));
    assert_eq!(changed["attributes"], json!({"desk": [1.5], "languages": ["de", "fr"]}));
    assert_eq!(admin.get(ZOE), changed);
    admin.expect(400, "PATCH", ZOE, json!({"enabeld": false}));
    admin.expect(409, "PATCH", ZOE, json!({"name": "CAROL"}));
    admin.create("/realms/acme/users", json!({"name": "Ren\u{e9}"}));
    admin.expect(409, "POST", "/realms/acme/agents", json!({"name": "rene\u{301}"}));
}

fn a_stale_tag_changes_nothing(admin: &Caller) {
    let relationship = text(&admin.get("/realms/acme/relationships")["items"][0]["id"]);
    let note = json!({"attributes": {"note": ["login"]}});
    for (path, change) in [
        (ZOE, note.clone()),
        ("/realms/acme", note.clone()),
        (&format!("/realms/acme/relationships/{relationship}"), note),
        ("/realms/acme/parties/urn:example:orders", json!({"enabled": false})),
        ("/types/owns", json!({"subjects": ["user", "agent"]})),
    ] {
        let read = admin.call("GET", path, NONE);
        let editor = admin.with("If-Match", read.header("etag"));
        let changed = editor.call("PATCH", path, change);
        assert_eq!(changed.status, 200, "{changed:?}");
        editor.expect(412, "PUT", path, read.json());
        editor.expect(412, "PATCH", path, json!({}));
        editor.expect(412, "DELETE", path, NONE);
        // The version in the body guards a client that sends no tag.
        admin.expect(412, "PUT", path, read.json());
        assert_eq!(admin.call("GET", path, NONE).header("etag"), changed.header("etag"));
    }
}

fn one_of_many_concurrent_updates_wins(admin: &Caller) {
    let editor = &admin.with("If-Match", admin.call("GET", ZOE, NONE).header("etag"));
    let replies = std::thread::scope(|scope| {
        let edit = |name| scope.spawn(move || editor.call("PATCH", ZOE, json!({"first_name": name})));
        ["A", "B", "C", "D", "E", "F", "G", "H"].map(edit).map(|thread| thread.join().unwrap())
    });
    let (won, lost): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 200);
    assert!(won.len() == 1 && lost.iter().all(|reply| reply.status == 412), "{replies:?}");
    assert_eq!(admin.get(ZOE), won[0].json());
}

fn custom_types_are_enforced(admin: &Caller) {
    let devices = "/realms/acme/identities/device";
    admin.expect(400, "POST", devices, json!({"name": "phone"}));
    admin.expect(400, "POST", devices, json!({"name": "phone", "attributes": {"serial": [7]}}));
    admin.expect(400, "POST", "/realms/acme/relationships", link("owns", "user:zoe", "user:carol"));
    admin.expect(409, "DELETE", "/types/device", NONE);
    admin.expect(400, "POST", "/realms/billing/users", json!({"name": "in-a-tier"}));
    admin.create("/types", json!({"name": "tenant", "category": "partition", "realm": true}));
    admin.create("/realms", json!({"name": "north", "type": "tenant"}));
    admin.create("/realms/north/users", json!({"name": "zoe"}));
    admin.delete(&format!("{devices}/laptop-7"));
    assert_eq!(admin.get("/realms/acme/relationships?type=owns")["items"], json!([]));
}

#[test]
fn malformed_requests_get_problem_documents() {
    let (site, authorization) = (Site::new(), basic("admin", ADMIN_PASSWORD));
    for (status, method, path, media_type, body) in [
        (404, "GET", "nowhere", "application/json", ""),
        (405, "DELETE", "realms", "application/json", ""),
        (415, "POST", "realms", "text/plain", r#"{"name": "x"}"#),
        (400, "POST", "realms", "application/json", "{"),
        (400, "POST", "realms", "application/json", "[]"),
    ] {
        let headers = [("Authorization", &*authorization), ("Content-Type", media_type)];
        let reply = send(method, &format!("{}/api/v1/{path}", site.server.http), &headers, body);
        assert!(reply.status == status && is_problem(&reply), "{method} {path}: {reply:?}");
    }
}

#[test]
fn a_name_in_a_path_is_decoded_exactly_once() {
    let site = Site::new();
    let admin = &site.admin;
    for (name, encoded) in [("a/b", "a%2Fb"), ("a%2Fb", "a%252Fb"), ("a+b c", "a+b%20c"), ("Zoë?", "Zo%C3%AB%3F")] {
        admin.create("/realms/acme/roles", json!({"name": name}));
        assert_eq!(admin.get(&format!("/realms/acme/roles/{encoded}"))["name"], name);
    }
    assert_eq!(admin.get("/realms/acme/groups/%2Fsales%2Feu")["name"], "/sales/eu");
}
