//! The audit log of a running server.

use serde_json::{Value, json};

use super::site::{API, PASSWORD, Site, column, shown, text};
use crate::support::eventually;

#[test]
fn changes_sign_ins_and_token_operations_are_logged_without_secrets() {
    let site = Site::new();
    let events = |filter: &str| site.admin.get(&format!("/realms/acme/audit-events?{filter}"))["items"].take();

    // A change and its event commit together, so there is nothing to wait for.
    let dan = site.admin.create("/realms/acme/users", json!({"name": "dan"}));
    site.admin.expect(409, "POST", "/realms/acme/users", json!({"name": "dan"}));
    site.admin.patch("/realms/acme/users/dan", json!({"enabled": false}));
    site.admin.create("/realms/acme/accounts/dan/credentials", json!({"type": "password", "secret": PASSWORD}));
    site.admin.delete("/realms/acme/users/dan");
    let changes = events("target=dan");
    assert_eq!(column(&changes, "action"), ["user.remove", "credential.set", "user.update", "user.create"]);
    assert_eq!(column(&changes, "actor"), ["default/admin"; 4]);
    assert_eq!(column(&changes, "source"), ["127.0.0.1"; 4]);
    assert_eq!(changes[3]["at"], dan["created_at"]);
    assert!(text(&changes[2]["detail"]).contains("enabled"));
    assert_eq!(events("target=dan&until=2001-01-01"), json!([]));
    assert_eq!(shown(&site.home, "audit --realm acme --target dan"), changes);

    let token = site.token("acme", "zoe", API);
    site.sts("acme", "zoe", PASSWORD, "validate -", &token).success();
    let renewed = site.sts("acme", "zoe", PASSWORD, "renew - --base64", &token).success();
    site.sts("acme", "zoe", PASSWORD, "cancel -", &renewed).success();
    // People type their password where the login belongs.
    for (login, password) in [("zoe", "a-wrong-secret"), (PASSWORD, "zoe")] {
        site.with_password("acme", login, password).expect(401, "GET", "/realms/acme/me", Value::Null);
    }
    for action in ["sign-in", "token.issue", "token.validate", "token.renew", "token.cancel"] {
        let filter = format!("action={action}&actor=acme/zoe&source=127.0.0.1&succeeded=true");
        eventually(&format!("{action} is logged"), || events(&filter) != json!([]));
    }
    let refused = || column(&events("action=sign-in&succeeded=false"), "target");
    eventually("both failures are logged", || refused() == ["(unknown account)", "zoe"]);

    let logs = events("limit=1000").to_string() + &site.home.log();
    for secret in [PASSWORD, "a-wrong-secret", "GEZDGNBV", "$argon2", &token[..60], "Assertion"] {
        assert!(!logs.contains(secret), "{secret}");
    }
}
