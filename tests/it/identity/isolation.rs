//! An administrator stays within their realm, and within their rights.

use serde_json::{Value, json};

use super::site::{Site, link, reference, rights_for, text};

const NONE: Value = Value::Null;

#[test]
fn a_realms_administrator_sees_nothing_of_another() {
    let site = Site::new();
    site.admin.create("/realms", json!({"name": "other"}));
    let stranger = site.account("other", "eve", &["administer"]);
    assert_eq!(stranger.names("/realms"), ["other"]);
    assert_eq!(stranger.names("/realms/other/users"), ["eve"]);

    // What is hidden is answered as what does not exist.
    let same_answer = |status, method, path: &str, body: Value, hidden: &str| {
        let ask = |name: &str| {
            let body = serde_json::from_str(&body.to_string().replace('@', name)).unwrap();
            stranger.expect(status, method, &path.replace('@', name), body).to_string().replace(name, "@")
        };
        assert_eq!(ask(hidden), ask("absent"), "{method} {path}");
    };
    for path in ["/realms/@", "/realms/@/users", "/realms/@/users/zoe", "/realms/@/audit-events", "/realms/@/keys"] {
        same_answer(403, "GET", path, NONE, "acme");
    }
    same_answer(200, "POST", "/realms/@/check", json!({"operation": "READ", "resource": {"type": "Country"}}), "acme");
    for list in ["users", "agents", "roles", "groups", "identities/device", "relationships", "permissions", "parties"] {
        let id = text(&site.admin.get(&format!("/realms/acme/{list}"))["items"][0]["id"]);
        for method in ["GET", "DELETE"] {
            same_answer(404, method, &format!("/realms/other/{list}/@"), NONE, &id);
        }
    }
    let (zoe, staff) = (site.admin.id("/realms/acme/users/zoe"), site.admin.id("/realms/acme/roles/staff"));
    same_answer(404, "GET", "/realms/other/accounts/@/credentials", NONE, &zoe);
    same_answer(200, "GET", "/realms/other/relationships?subject=@", NONE, &zoe);
    same_answer(200, "GET", "/realms/other/permissions?assignee=@", NONE, &staff);
    same_answer(404, "POST", "/realms/other/check", json!({"account": {"id": "@"}, "operation": "app_edit"}), &zoe);
    let by_id = json!({"type": "grant", "subject": reference("user:eve"), "object": {"id": "@"}});
    same_answer(404, "POST", "/realms/other/relationships", by_id, &staff);
    same_answer(403, "POST", "/realms/other/relationships", link("grant", "user:eve", "acme/role:@"), "staff");
    same_answer(403, "POST", "/realms/other/permissions", rights_for("acme/user:@", &["view"]), "zoe");

    // Links that the server's administrator made across the border give no names away.
    stranger.create("/realms/other/roles", json!({"name": "guest"}));
    let incoming = site.admin.create("/realms/other/relationships", link("grant", "acme/user:zoe", "role:guest"));
    site.admin.create("/realms/other/permissions", rights_for("acme/user:zoe", &["view"]));
    stranger.create("/realms/other/users", json!({"name": "sam"}));
    site.admin.create("/realms/other/relationships", link("membership", "user:sam", "acme/group:/sales"));
    let (one, sam) = (format!("relationships/{}", text(&incoming["id"])), stranger.id("/realms/other/users/sam"));
    let outgoing = format!("relationships?subject={sam}");
    let of_sam = ["accounts/sam/profile", "accounts/sam/permissions"];
    for path in
        ["relationships", &one, &outgoing, "permissions", "audit-events", "users?role=guest"].iter().chain(&of_sam)
    {
        let seen = stranger.get(&format!("/realms/other/{path}")).to_string();
        assert!(!["acme", "zoe", "staff", "sales"].iter().any(|name| seen.contains(name)), "{path}: {seen}");
    }
}

#[test]
fn nobody_gives_or_takes_over_more_than_they_hold() {
    let site = Site::new();
    let (admin, at) = (&site.admin, |path: &str| format!("/realms/acme/{path}"));
    let helpdesk = site.account("acme", "helpdesk", &["manage-identities", "manage-permissions"]);
    admin.create(&at("roles"), json!({"name": "auditor"}));
    admin.create(&at("roles"), json!({"name": "dormant", "enabled": false}));
    for group in ["/audit", "/audit/junior", "/mine"] {
        admin.create(&at("groups"), json!({"name": group}));
    }
    admin.create(&at("permissions"), rights_for("role:dormant", &["administer"]));
    let granted = admin.create(&at("permissions"), rights_for("role:auditor", &["view-audit"]));
    admin.create(&at("relationships"), link("grant", "group:/audit", "role:auditor"));
    helpdesk.create(&at("relationships"), link("membership", "user:helpdesk", "group:/mine"));
    let mine = format!("groups/{}", text(&admin.get(&at("groups?name=/mine"))["items"][0]["id"]));
    let password = json!({"type": "password", "secret": "a-new-passphrase"});
    let device = text(&admin.get(&at("accounts/carol/credentials"))["items"][0]["id"]);

    for (method, path, body) in [
        ("POST", "permissions", rights_for("user:helpdesk", &["administer"])),
        ("POST", "permissions", rights_for("user:zoe", &["view", "view-audit"])),
        ("DELETE", &format!("permissions/{}", text(&granted["items"][0]["id"])), NONE),
        ("POST", "relationships", link("grant", "user:helpdesk", "role:auditor")),
        ("POST", "relationships", link("grant", "group:/mine", "role:auditor")),
        ("POST", "relationships", link("grant", "user:helpdesk", "role:dormant")),
        ("POST", "relationships", link("grant", "user:helpdesk", "billing/role:clerk")),
        ("POST", "relationships", link("membership", "user:helpdesk", "group:/audit/junior")),
        ("PATCH", &mine, json!({"name": "/audit/mine"})),
        ("PATCH", &mine, json!({"name": "AUDIT/junior/mine"})),
        ("PATCH", "roles/dormant", json!({"enabled": true})),
        ("POST", "accounts/carol/credentials", password.clone()),
        ("DELETE", &format!("accounts/carol/credentials/{device}"), NONE),
        ("PATCH", "users/carol", json!({"enabled": false})),
        ("DELETE", "users/carol", NONE),
    ] {
        helpdesk.expect(403, method, &at(path), body);
    }
    helpdesk.expect(403, "GET", &at("audit-events"), NONE);
    let zoe = admin.id(&at("users/zoe"));
    assert_eq!(admin.get(&at(&format!("permissions?assignee={zoe}")))["items"], json!([]), "half a grant was kept");

    // The same requests pass where no stronger right is involved.
    helpdesk.create(&at("permissions"), rights_for("user:zoe", &["view"]));
    helpdesk.create(&at("accounts/zoe/credentials"), password.clone());
    helpdesk.patch(&at(&mine), json!({"name": "/sales/mine"}));

    let owner = site.account("default", "owner", &["administer"]);
    let server = json!({"assignee": reference("user:owner"), "resource": {"type": "palisade-server"}, "operations": ["administer"]});
    owner.expect(403, "POST", "/realms/default/permissions", server);
    owner.expect(403, "POST", "/realms/default/accounts/admin/credentials", password);
    for change in [json!({"issuer": "urn:example:taken"}), json!({"expires_at": "2090-01-01"})] {
        owner.expect(403, "PATCH", "/realms/default", change);
    }
}

#[test]
fn the_name_admin_gives_nothing() {
    let site = Site::new();
    let named = site.account("acme", "admin", &[]);
    let holder = site.account("default", "holder", &[]);
    site.home.ok("user set holder --role admin --role administer --role palisade-server --group /admin");
    for caller in [named, holder] {
        assert!(caller.is_signed_in());
        caller.expect(403, "GET", "/realms/acme/users", NONE);
        caller.expect(403, "GET", "/realms/default/users", NONE);
    }
}

#[test]
fn nobody_changes_the_keys_of_a_provider_that_can_sign_in_as_someone_with_more_rights() {
    let site = Site::new();
    let owner = site.account("default", "owner", &["administer"]);
    let key = include_str!("../../../fixtures/public-key.pem");
    let provider =
        json!({"name": "idp", "id": "urn:idp", "sso": {"url": "http://127.0.0.1:1/"}, "certificates": [key]});
    owner.create("/realms/default/providers", provider);
    site.home.ok("provider link idp boss admin");
    let change = |patch| owner.call("PATCH", "/realms/default/providers/idp", patch).status;
    assert_eq!((change(json!({"label": "Partner"})), change(json!({"certificates": [key, key]}))), (200, 403));
}
