//! The OpenAPI document, and requests generated from it.

use serde_json::{Value, json};

use super::site::{Site, text};
use crate::support::{ADMIN_PASSWORD, Home, Ran, python_tool};

#[test]
fn the_committed_document_is_the_one_that_is_served() {
    let served = Site::new().anonymous().call("GET", "/openapi.json", Value::Null);
    assert_eq!(served.status, 200);
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/schema/openapi.json");
    if std::env::var_os("PALISADE_TEST_REFRESH").is_some() {
        std::fs::write(file, &served.body).unwrap();
    }
    assert!(
        std::fs::read_to_string(file).unwrap() == served.body,
        "schema/openapi.json is out of date; run PALISADE_TEST_REFRESH=1 cargo test --test it committed_document"
    );
}

#[test]
fn generated_requests_find_no_fault_on_sqlite() {
    fuzz(Home::new(), "1");
}

#[test]
fn generated_requests_find_no_fault_on_postgres() {
    fuzz(Home::new().on_postgres(), "2");
}

/// For a longer search, set `PALISADE_TEST_FUZZ` to other options, such as `--phases=coverage,fuzzing -n 100`.
fn fuzz(home: Home, seed: &str) {
    let site = Site::start(home, "");
    let first = |list: &str| text(&site.admin.get(&format!("/realms/acme/{list}"))["items"][0]["id"]);
    let key = include_str!("../../../fixtures/public-key.pem");
    site.admin.create("/realms/acme/issuers", json!({"name": "partner", "id": "urn:example:partner", "keys": [key]}));
    let sso = json!({"url": "http://127.0.0.1:1/sso"});
    site.admin.create(
        "/realms/acme/providers",
        json!({"name": "partner", "id": "urn:example:idp", "sso": sso, "certificates": [key]}),
    );
    let ids = json!({
        "issuers": "partner", "providers": "partner",
        "realms": "acme", "types": "owns", "identities": "device", "{type}": first("identities/device"),
        "users": first("users"), "agents": first("agents"), "roles": first("roles"), "groups": first("groups"),
        "accounts": "zoe", "credentials": first("accounts/zoe/credentials"), "resource-types": "Country",
        "relationships": first("relationships"), "permissions": first("permissions"), "parties": first("parties"),
    });
    let options = std::env::var("PALISADE_TEST_FUZZ").unwrap_or("--phases=examples,fuzzing -n 5".into());
    let clients = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients");

    let mut command = python_tool("schemathesis");
    // It leaves its caches in the folder where it runs.
    command.current_dir(site.home.path()).env("PYTHONPATH", clients).env("PALISADE_FUZZ_IDS", ids.to_string());
    command.args(["--config-file", &format!("{clients}/schemathesis.toml"), "run"]);
    command.arg(format!("{}/api/v1/openapi.json", site.server.http)).args(options.split(' '));
    command.args(["--auth", &format!("admin:{ADMIN_PASSWORD}"), "--seed", seed, "--suppress-health-check=all"]);
    println!("{}", Ran::of(&mut command, "").success());

    // Had it locked itself out or missed the realm, every answer would have been a harmless 4xx.
    let changes = site.admin.get("/realms/acme/audit-events?actor=default/admin");
    assert_ne!(changes["items"], json!([]), "no generated request changed anything");
    assert!(!site.home.log().contains("panicked"), "{}", site.home.log());
}
