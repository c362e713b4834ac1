//! What the store holds flows into tokens.

use serde_json::{Value, json};

use super::site::{API, PASSWORD, Site, link, run, text};
use crate::support::{Home, eventually};

const ORDERS: &str = "urn:example:orders";

fn attribute(claims: &Value, name: &str) -> Value {
    let found = claims["attributes"].as_array().unwrap().iter().find(|pair| pair[0] == name);
    found.map_or(Value::Null, |pair| pair[1].clone())
}

#[test]
fn roles_reach_the_next_token_on_sqlite() {
    roles_reach_the_next_token(Home::new());
}

#[test]
fn roles_reach_the_next_token_on_postgres() {
    roles_reach_the_next_token(Home::new().on_postgres());
}

fn roles_reach_the_next_token(home: Home) {
    let site = Site::start(home, "");
    let roles = |login| attribute(&site.claims("acme", login, ORDERS), "Role");
    let relate = |body| site.admin.create("/realms/acme/relationships", body);
    assert_eq!(roles("zoe"), json!(["Application Developer [Acme]", "staff"]));
    assert_eq!(roles("nightly-report"), json!(["@billing/clerk"]));

    site.account("acme", "kim", &[]);
    for group in ["/eng", "/eng/web", "/eng/web/ui", "/engineering"] {
        site.admin.create("/realms/acme/groups", json!({"name": group}));
    }
    site.admin.create("/realms/acme/roles", json!({"name": "coder"}));
    relate(link("membership", "user:kim", "group:/eng/web/ui"));
    relate(link("grant", "group:/engineering", "role:staff"));
    assert_eq!(roles("kim"), Value::Null);
    let grant = relate(link("grant", "group:/eng", "role:coder"));
    assert_eq!(roles("kim"), json!(["coder"]));
    relate(link("grant", "group:/eng/web", "billing/role:clerk"));
    assert_eq!(roles("kim"), json!(["@billing/clerk", "coder"]));
    site.admin.delete(&format!("/realms/acme/relationships/{}", text(&grant["id"])));
    site.admin.patch("/realms/billing", json!({"enabled": false}));
    assert_eq!(roles("kim"), Value::Null);

    // A command is another process, whose changes arrive through the database.
    site.home.ok("group set /eng --realm acme --role lead");
    site.home.ok("relationship add group-role user:kim role:coder --context group:/sales --realm acme");
    eventually("the server sees the grants", || roles("kim") == json!(["coder [/sales]", "lead"]));
}

#[test]
fn each_party_is_told_only_what_is_released_to_it() {
    let parties = r#"
        [[parties]]
        realm = "acme"
        id = "urn:example:mail"
        name_id = "email"
        role_attribute = "memberOf"
        roles = { staff = "employee" }
        attributes = { given = "first_name", speaks = "attribute:languages", tenant = "text:acme" }
    "#;
    let site = Site::start(Home::new(), parties);
    for (id, name_id) in [("urn:other", "persistent"), ("urn:once", "transient"), ("urn:plain", "login")] {
        site.admin.create("/realms/acme/parties", json!({"id": id, "name_id": name_id}));
    }
    let mail = site.claims("acme", "zoe", "urn:example:mail");
    assert_eq!(mail["subject"], "zoe@example.com");
    assert_eq!(mail["attributes"].as_array().unwrap().len(), 4, "{mail}");
    assert_eq!(
        json!(["memberOf", "given", "speaks", "tenant"].map(|name| attribute(&mail, name))),
        json!([["employee"], ["Zoë"], ["de", "fr"], ["acme"]])
    );
    site.sts("acme", "nightly-report", PASSWORD, "issue --applies-to urn:example:mail", "").refused("e-mail");
    let plain = site.claims("acme", "ZOE", "urn:plain");
    assert!(plain["subject"] == "zoe" && plain["attributes"].as_array().unwrap().len() == 1, "{plain}");

    let subject = |login, party| text(&site.claims("acme", login, party)["subject"]);
    assert_ne!(subject("zoe", "urn:once"), subject("zoe", "urn:once"));
    let claims = site.claims("acme", "zoe", ORDERS);
    assert_eq!(claims["subject_format"], "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent");
    let persistent = text(&claims["subject"]);
    assert_ne!(persistent, subject("zoe", "urn:other"));
    // It follows the account, not the name.
    site.admin.patch("/realms/acme/users/zoe", json!({"name": "zoey"}));
    site.account("acme", "zoe", &[]);
    assert_ne!(persistent, subject("zoe", ORDERS));
    let Site { server, home, .. } = site;
    drop(server);
    assert_eq!(Site::serve(home).claims("acme", "zoey", ORDERS)["subject"], persistent);
}

#[test]
fn realms_have_their_own_keys_parties_and_issuers() {
    let site = Site::new();
    site.account("default", "zoe", &[]);
    assert_eq!(site.claims("acme", "zoe", API)["issuer"], "urn:example:acme");
    assert!(text(&site.claims("default", "zoe", API)["issuer"]).ends_with("/realms/default"));
    site.sts("default", "zoe", PASSWORD, "issue --applies-to urn:example:orders", "").refused(ORDERS);
    site.sts("default", "nightly-report", PASSWORD, "issue --applies-to urn:palisade:api", "").refused("wrong");

    let token = site.token("acme", "zoe", ORDERS);
    for (realm, code) in [("acme", 0), ("default", 1)] {
        site.home.write("cert.pem", site.home.ok(&format!("key cert --realm {realm}")));
        assert_eq!(run(&site.home, "token inspect - --cert cert.pem", &token).code, code, "{realm}");
        assert_eq!(site.sts(realm, "zoe", PASSWORD, "validate -", &token).code, code, "{realm}");
    }
}
