//! What is given to one API, client, organization or account does not pass to the next one of its name.

use super::*;
use crate::support::another_echo;

/// The operator's API `Acme/orders`. Its backend is never one of a member's.
fn operators_api(version: &str, is_public: bool) -> Value {
    let endpoint = format!("{}/operators", another_echo());
    json!({"organizationId": "Acme", "apiId": "orders", "version": version, "endpoint": endpoint, "publicAPI": is_public})
}

/// The operator's client, with a contract with `Acme/orders/1`.
fn operators_client(name: &str, key: &str, policies: Value) -> Value {
    let (organization, id) = name.split_once('/').unwrap();
    let contract = json!({"apiOrgId": "Acme", "apiId": "orders", "apiVersion": "1", "policies": policies});
    json!({"organizationId": organization, "clientId": id, "version": "1", "apiKey": key, "contracts": [contract]})
}

/// Bob's client is registered with a contract, whose key is returned.
fn subscribe(site: &Site) -> Value {
    site.act("ann", "publishAPI", API);
    let key = site.contract("Free")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    assert_eq!(site.orders(&key).status, 200);
    key
}

#[test]
fn a_members_contract_opens_no_api_of_the_operators() {
    for is_retired in [true, false] {
        let site = Site::new(Home::new()).with_offer();
        let key = subscribe(&site);
        if is_retired {
            site.act("ann", "retireAPI", API);
        }
        site.configure("PUT", "/apis", operators_api("1", false));
        assert_eq!(site.orders(&key).status, 404);
        if !is_retired {
            // The manager still takes its API for published, and registers a new contract.
            let gold = site.contract("Gold");
            let approval = json!({"contractId": gold["id"], "status": "Created", "autoPromote": true});
            site.ok("ann POST /actions/contracts", approval);
            assert_eq!([&key, &gold["apikey"]].map(|key| site.orders(key).status), [404, 404]);
        }
    }
}

#[test]
fn the_operators_contract_opens_the_operators_next_api_of_that_name_and_no_members() {
    let site = Site::new(Home::new());
    let key = json!("key");
    site.configure("PUT", "/apis", operators_api("1", true));
    site.configure("PUT", "/clients", operators_client("ops/app", "key", json!([])));
    site.configure("PUT", "/apis", operators_api("1", false));
    assert_eq!(site.orders(&key).status, 200);
    site.configure("DELETE", "/apis/Acme/orders/1", Value::Null);
    site.configure("PUT", "/apis", operators_api("1", false));
    assert_eq!(site.orders(&key).status, 200);

    site.configure("DELETE", "/apis/Acme/orders/1", Value::Null);
    let site = site.with_offer();
    site.act("ann", "publishAPI", API);
    assert_eq!(site.orders(&key).status, 404);
}

#[test]
fn the_operators_contract_that_sends_a_secret_does_not_follow_a_members_backend() {
    let site = Site::new(with_secret()).with_offer();
    site.ok(&format!("ann PUT {API}"), json!({"publicAPI": true}));
    site.act("ann", "publishAPI", API);
    let sends = json!([{"policyImpl": "simple-header-policy", "policyJsonConfig": secret_header().to_string()}]);
    site.configure("PUT", "/clients", operators_client("ops/secret", "secret", sends));
    site.configure("PUT", "/clients", operators_client("ops/plain", "plain", json!([])));
    assert_holds(&site.orders(&json!("secret")).body, SECRET);
    site.ok(&format!("ann PUT {API}"), json!({"endpoint": format!("{}/moved", echo())}));
    site.act("ann", "publishAPI", API);
    assert_eq!(["secret", "plain"].map(|key| site.orders(&json!(key)).status), [404, 200]);
}

#[test]
fn an_api_that_the_operator_took_off_has_its_contracts_when_it_is_published_again() {
    let site = Site::new(Home::new()).with_offer();
    site.ok(&format!("ann PUT {API}"), json!({"publicAPI": true}));
    let key = subscribe(&site);
    site.configure("DELETE", "/apis/Acme/orders/1", Value::Null);
    site.ok(&format!("ann PUT {API}"), json!({"parsePayload": true}));
    site.act("ann", "publishAPI", API);
    assert_eq!(site.orders(&key).status, 200);
}

#[test]
fn a_members_version_does_not_draw_off_the_calls_to_the_operators() {
    let site = Site::new(Home::new().with("PALISADE_GATEWAY_PREFIX", "")).with_offer();
    site.refused("eve POST /organizations", json!({"name": "gateway"}), 409, "AlreadyExists");
    site.configure("PUT", "/apis", operators_api("2", true));
    site.ok(&format!("ann PUT {API}"), json!({"publicAPI": true}));
    site.act("ann", "publishAPI", API);
    // The caller means the header for the operator's backend.
    let reply = send("GET", &format!("{}/Acme/orders/2/x", site.server.gateway), &[("x-api-version", "1")], "");
    assert_eq!(reply.json()["uri"], "/operators/x");
}

#[test]
fn a_members_client_neither_takes_the_operators_key_nor_clings_to_a_contract() {
    let site = Site::new(Home::new()).with_offer();
    site.act("ann", "publishAPI", API);
    site.ok(&format!("bob PUT {CLIENT}/apikey"), json!({"apiKey": "guessed"}));
    let contracts = ["Free", "Gold"].map(|plan| site.contract(plan));
    site.ok("ann POST /actions/contracts", json!({"contractId": contracts[1]["id"], "status": "Created"}));
    site.configure("PUT", "/clients", operators_client("ops/app", "guessed", json!([])));
    site.refused("bob POST /actions", action("registerClient", CLIENT), 500, "keys cannot be used");

    site.configure("DELETE", "/clients/ops/app/1", Value::Null);
    site.act("bob", "registerClient", CLIENT);
    site.configure("PUT", "/clients", operators_client("Shop/app", "other", json!([])));
    site.ok(&format!("ann DELETE {CLIENT}/contracts/{}", contracts[0]["id"]), Value::Null);
    assert_eq!(site.orders(&json!("other")).status, 200);
}

#[test]
fn nobody_reads_or_erases_the_usage_of_another_by_its_name() {
    on_both_databases(|home| {
        let site = Site::new(home).with_offer();
        let total = |user, of: &str| site.get(user, &format!("{of}/metrics/summaryResponseStats"))["total"].clone();
        site.configure("PUT", "/apis", operators_api("1", false));
        site.configure("PUT", "/clients", operators_client("Shop/app", "key", json!([])));
        assert_eq!(site.orders(&json!("key")).status, 200);
        eventually("the call is stored", || total("admin", "/system") == 1);
        assert_eq!([total("ann", API), total("bob", CLIENT)], [0, 0]);

        site.configure("DELETE", "/apis/Acme/orders/1", Value::Null);
        site.configure("DELETE", "/clients/Shop/app/1", Value::Null);
        subscribe(&site);
        eventually("the call is stored", || total("bob", CLIENT) == 1);
        site.act("bob", "unregisterClient", CLIENT);
        site.ok("bob DELETE /organizations/Shop", Value::Null);
        site.ok("eve POST /organizations", json!({"name": "Shop"}));
        site.ok("eve POST /organizations/Shop/clients", json!({"name": "app", "initialVersion": "1"}));
        assert_eq!([total("ann", API), total("eve", CLIENT)], [1, 0]);
        site.act("ann", "retireAPI", API);
        site.ok("ann DELETE /organizations/Acme", Value::Null);
        assert_eq!(total("admin", "/system"), 2);
    });
}

#[test]
fn a_new_organization_or_account_inherits_nothing_from_its_name() {
    let site = Site::new(Home::new()).with_offer();
    site.home.apply("[[roles]]\nname = 'staff'\npermissions = ['clientEdit']");
    site.home.run(&["user", "set", "ann", "--role", "staff [Shop]"], "").success();
    site.ok("bob DELETE /organizations/Shop", Value::Null);
    site.refused("eve POST /organizations", json!({"name": "Shop"}), 409, "AlreadyExists");

    site.home.ok("user remove ann");
    site.home.apply(&format!("[[users]]\nname = 'ann'\npassword = '{PASSWORD}'"));
    site.ok("admin POST /organizations/Acme/roles", json!({"userId": "ann", "roleIds": ["ClientAppDeveloper"]}));
    eventually("the server knows the new ann", || site.call("ann GET /users/ann", Value::Null).status == 200);
    assert!(!site.get("ann", "/users/ann/activity").to_string().contains(echo()));
}

#[test]
fn a_members_contract_opens_no_api_of_a_remote_gateways_operator() {
    let home = Home::new();
    let (site, remote) = Site::with_remote_gateway(home);
    let site = site.with_offer();
    site.act("ann", "publishAPI", API);
    remote.configure("PUT", "/apis", operators_api("1", false));
    let key = site.contract("Free")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    assert_holds(&remote.orders(&key).body, "No contract");
}

#[test]
fn a_member_does_not_use_up_the_quota_of_a_later_api() {
    let site = Site::new(Home::new()).with_offer();
    let quota = json!({"limit": 1, "granularity": "Api", "period": "Year"});
    site.add_policy("ann", API, "QuotaPolicy", quota.clone());
    subscribe(&site);
    let mut api = operators_api("1", true);
    api["apiPolicies"] = json!([{"policyImpl": "QuotaPolicy", "policyJsonConfig": quota.to_string()}]);
    site.configure("PUT", "/apis", api);
    assert_eq!([0; 2].map(|_| site.orders(&Value::Null).status), [200, 429]);
}
