//! A contract that moves to another version of its API, and keeps its key.

use super::*;

/// Ann's `orders` is published as version 1, and with `/two` as its backend's path as version 2. Version 3 is a draft.
fn with_versions(home: Home) -> Site {
    let site = Site::new(home).with_offer();
    for (version, path) in [("2", "/two"), ("3", "/three")] {
        let fields =
            json!({"version": version, "clone": true, "cloneVersion": "1", "endpoint": format!("{}{path}", echo())});
        site.ok("ann POST /organizations/Acme/apis/orders/versions", fields);
    }
    site.act("ann", "publishAPI", API);
    site.act("ann", "publishAPI", &API.replace("/1", "/2"));
    site
}

fn moving(user: &str, contract: &Value) -> String {
    format!("{user} PUT {CLIENT}/contracts/{}", contract["id"])
}

/// The backend's path that a key leads to, on the route that names no version.
fn reached(site: &Site, key: &Value) -> Value {
    let url = format!("{}/gateway/Acme/orders/", site.server.gateway);
    send("GET", &url, &[("x-api-key", key.as_str().unwrap())], "").json()["uri"].clone()
}

#[test]
fn a_contract_moves_at_once_and_gets_no_more_than_a_new_one_would() {
    let site = with_versions(Home::new());
    let contract = site.contract("Free");
    let key = &contract["apikey"];
    site.act("bob", "registerClient", CLIENT);
    site.ok("admin POST /roles", json!({"name": "Editor", "permissions": ["clientView", "clientEdit"]}));
    let to_two = json!({"apiVersion": "2"});
    site.refused(&moving("eve", &contract), to_two.clone(), 403, "NotAuthorized");
    site.refused(&moving("ann", &contract), to_two.clone(), 403, "NotAuthorized");
    site.ok("admin POST /organizations/Shop/roles", json!({"userId": "eve", "roleIds": ["Editor"]}));
    site.refused(&moving("eve", &contract), to_two.clone(), 403, "NotAuthorized");
    for (body, status, cause) in [
        (json!({"apiVersion": "3"}), 404, "ApiNotFound"),
        (json!({"apiVersion": "2", "planId": "None"}), 404, "PlanNotFound"),
        (json!({"apiVersion": "2", "planId": "Gold"}), 409, "needs approval"),
        (json!({"apiVersion": "2", "apiId": "other"}), 400, "its own API"),
        (json!({}), 400, "apiVersion"),
    ] {
        site.refused(&moving("bob", &contract), body, status, cause);
    }
    assert_eq!(reached(&site, key), "/");

    // What else has changed in the client is not registered by the way.
    site.add_policy("bob", CLIENT, "IgnoredResourcesPolicy", json!({"pathsToIgnore": [".*"]}));
    for _ in 0..2 {
        let moved = site.ok(&moving("bob", &contract), to_two.clone());
        assert_eq!(json!([moved["id"], moved["apikey"], moved["api"]["version"]]), json!([contract["id"], key, "2"]));
    }
    assert_eq!(reached(&site, key), "/two/");
    assert_eq!(site.orders(key).status, 404);
    assert_eq!(site.get("ann", &format!("{API}/contracts")), json!([]));
    // Its key is still taken.
    let thief = json!({"name": "thief", "initialVersion": "1", "apiKey": key});
    site.refused("ann POST /organizations/Acme/clients", thief, 400, "cannot be used");
}

#[test]
fn a_contract_that_needs_approval_moves_once_it_has_that_for_the_new_version() {
    let site = with_versions(Home::new());
    let approve = |contract: &Value| {
        let verdict = json!({"contractId": contract["id"], "status": "Created", "autoPromote": true});
        site.ok("ann POST /actions/contracts", verdict);
    };
    let contract = site.contract("Gold");
    approve(&contract);
    let mut to_two = terms("Gold");
    to_two["apiVersion"] = "2".into();
    site.refused(&moving("bob", &contract), to_two.clone(), 409, "needs approval");
    let asked = site.ok(&format!("bob POST {CLIENT}/contracts"), to_two.clone());
    site.refused(&moving("bob", &contract), to_two.clone(), 409, "needs approval");
    assert_eq!(reached(&site, &contract["apikey"]), "/");
    approve(&asked);
    site.ok(&moving("bob", &contract), to_two);
    assert_eq!([reached(&site, &contract["apikey"]), reached(&site, &asked["apikey"])], [json!("/two/"), Value::Null]);
    assert_eq!(site.get("bob", &format!("{CLIENT}/contracts")).as_array().unwrap().len(), 1);
}

#[test]
fn a_member_cannot_move_a_privileged_client_to_another_backend() {
    let site = with_versions(with_secret());
    let contract = site.contract("Free");
    site.add_policy("admin", CLIENT, "simple-header-policy", secret_header());
    site.act("admin", "registerClient", CLIENT);
    site.refused(&moving("bob", &contract), json!({"apiVersion": "2"}), 403, "administrator");
    assert_eq!(reached(&site, &contract["apikey"]), "/");
}

#[test]
fn a_declared_contract_keeps_its_key_when_only_the_version_changes() {
    let site = with_versions(Home::new());
    let declare = |version: &str| {
        site.home.apply(&format!(
            "[[organizations]]\nname = 'Own'\n[[organizations.clients]]\nname = 'app'\nversion = '1'\n\
             status = 'Registered'\ncontracts = [{{ api = 'Acme/orders/{version}', plan = 'Gold' }}]"
        ));
        site.get("admin", "/organizations/Own/clients/app/versions/1/contracts")[0]["apikey"].clone()
    };
    let key = declare("1");
    assert_eq!(declare("2"), key);
    eventually("the key leads to the new version", || reached(&site, &key) == "/two/");
}
