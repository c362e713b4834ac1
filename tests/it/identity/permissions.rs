//! Granting and checking permissions over REST.

use serde_json::{Value, json};

use super::site::{PASSWORD, Site, column, link, reference, text};

const CHECK: &str = "/realms/acme/check";
const PERMISSIONS: &str = "/realms/acme/permissions";

fn on_country(operation: &str, id: &str) -> Value {
    json!({"operation": operation, "resource": {"type": "Country", "id": id}})
}

#[test]
fn a_check_says_which_grant_decided() {
    let site = Site::new();
    let zoe = site.with_password("acme", "zoe", PASSWORD);
    let decision = zoe.expect(200, "POST", CHECK, on_country("READ", "de"));
    assert_eq!(decision["allowed"], true);
    assert_eq!(decision["role"]["role"]["name"], "staff");
    assert_eq!(decision["role"]["granted_to"]["name"], "/sales");

    let checks = [on_country("READ", "fr"), on_country("READ", "de"), on_country("UPDATE", "de")];
    let answers = zoe.expect(200, "POST", "/realms/acme/checks", json!({"checks": checks}));
    assert_eq!(answers["items"], json!([{"allowed": false}, decision, {"allowed": false}]));
    let too_many = zoe.expect(400, "POST", "/realms/acme/checks", json!({"checks": vec![&checks[0]; 101]}));
    assert!(text(&too_many["detail"]).contains("limits.batch"));

    // Asking about others takes a right, and one batch may ask about several.
    let about = |login: &str| json!({"account": {"name": login}, "operation": "app_edit", "qualifier": "Acme"});
    zoe.expect(403, "POST", CHECK, about("carol"));
    let batch = json!({"checks": [about("zoe"), about("carol")]});
    let answers = site.account("acme", "app", &["check"]).expect(200, "POST", "/realms/acme/checks", batch);
    assert_eq!([&answers["items"][0]["allowed"], &answers["items"][1]["allowed"]], [true, false]);

    site.admin.delete(&format!("{PERMISSIONS}/{}", text(&decision["permission"]["id"])));
    assert_eq!(zoe.expect(200, "POST", CHECK, on_country("READ", "de")), json!({"allowed": false}));
}

#[test]
fn a_qualified_role_gives_qualified_permissions() {
    let site = Site::new();
    let zoe = site.with_password("acme", "zoe", PASSWORD);
    let may_edit = |qualifier: Option<&str>| {
        zoe.expect(200, "POST", CHECK, json!({"operation": "app_edit", "qualifier": qualifier}))["allowed"] == true
    };
    assert_eq!([Some("Acme"), Some("Globex"), None].map(may_edit), [true, false, false]);
    let mine = zoe.get("/realms/acme/me/permissions")["items"].take();
    assert_eq!(column(&mine, "operation"), ["READ", "app_edit", "app_view"]);
    assert_eq!([&mine[1]["qualifier"], &mine[1]["through"]["name"]], ["Acme", "Application Developer"]);
    assert_eq!(site.admin.get("/realms/acme/accounts/zoe/permissions")["items"], mine);

    site.admin.create("/realms/acme/relationships", link("grant", "user:zoe", "role:Application Developer"));
    assert_eq!([Some("Globex"), None].map(may_edit), [true, true]);
    site.admin.patch("/realms/acme/roles/Application%20Developer", json!({"enabled": false}));
    assert!(!may_edit(Some("Acme")));
}

#[test]
fn a_resource_type_limits_what_can_be_granted() {
    let site = Site::new();
    let grant = |status, resource: &Value, key: &str, value: Value| {
        let body = json!({"assignee": reference("group:/sales"), "resource": resource, key: value});
        site.admin.expect(status, "POST", PERMISSIONS, body)
    };
    let (class, every) = (json!({"type": "Country"}), json!({"type": "Country", "every_instance": true}));
    assert_eq!(column(&grant(201, &every, "mask", json!(6))["items"], "operation"), ["READ", "UPDATE"]);
    grant(201, &class, "mask", json!(1));
    grant(400, &every, "mask", json!(8));
    grant(400, &every, "operations", json!(["DELETE"]));
    grant(400, &every, "operations", json!(["CREATE"]));
    grant(400, &class, "operations", json!(["READ"]));

    let checks = json!({"checks": [
        on_country("UPDATE", "any"),
        {"operation": "CREATE", "resource": class},
        {"operation": "UPDATE", "resource": class},
        on_country("CREATE", "any"),
    ]});
    let answers = site.with_password("acme", "zoe", PASSWORD).expect(200, "POST", "/realms/acme/checks", checks);
    assert_eq!([0, 1, 2, 3].map(|index| answers["items"][index]["allowed"] == true), [true, true, false, false]);
    let narrower = json!({"operations": [{"name": "READ"}]});
    site.admin.expect(409, "PATCH", "/realms/acme/resource-types/Country", narrower);
}
