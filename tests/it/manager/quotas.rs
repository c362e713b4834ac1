//! How much an organization can take of what all share.

use super::*;

fn with_quotas(home: Home, quotas: &str) -> Site {
    home.write("palisade.toml", format!("[manager.quotas]\n{quotas}"));
    Site::new(home).with_offer()
}

#[track_caller]
fn is_past(site: &Site, line: &str, body: Value, quota: &str) {
    site.refused(line, body, 409, &format!("(manager.quotas.{quota})"));
}

#[test]
fn an_account_cannot_create_organizations_without_end() {
    let site = Site::new(Home::new());
    let name = |number: usize| json!({"name": format!("o{number}")});
    for number in 0..25 {
        site.ok("eve POST /organizations", name(number));
    }
    site.ok("eve DELETE /organizations/o0/members/eve", Value::Null);
    is_past(&site, "eve POST /organizations", name(25), "organizations");
    site.ok("eve DELETE /organizations/o1", Value::Null);
    site.ok("eve POST /organizations", name(25));
}

#[test]
fn each_count_has_a_quota_that_its_refusal_names() {
    on_both_databases(|home| {
        let quotas = "entities = 3\nversions = 3\ncontracts = 2\ncontracts_per_client = 1\npolicies = 1\nmembers = 2\ninvitations = 1";
        let site = with_quotas(home, quotas);
        is_past(&site, "ann POST /organizations/Acme/clients", json!({"name": "x"}), "entities");
        assert_eq!(site.get("ann", "/organizations/Acme/clients"), json!([]));
        is_past(&site, "ann POST /organizations/Acme/apis/orders/versions", json!({"version": "2"}), "versions");
        site.add_policy("ann", API, "CachingPolicy", json!({"ttl": 1}));
        is_past(&site, &format!("ann POST {API}/policies"), policy("CachingPolicy", json!({"ttl": 1})), "policies");

        site.act("ann", "publishAPI", API);
        site.contract("Free");
        is_past(&site, &format!("bob POST {CLIENT}/contracts"), terms("Gold"), "contracts_per_client");
        let clone = |version| json!({"version": version, "clone": true, "cloneVersion": "1"});
        site.ok("bob POST /organizations/Shop/clients/app/versions", clone("2"));
        is_past(&site, "bob POST /organizations/Shop/clients/app/versions", clone("3"), "contracts");

        let role = |user| json!({"userId": user, "roleIds": ["APIDeveloper"]});
        site.ok("ann POST /organizations/Acme/roles", role("eve"));
        is_past(&site, "ann POST /organizations/Acme/roles", role("bob"), "members");
        is_past(&site, "bob POST /organizations/Shop/roles", role("eve"), "invitations");

        // An administrator can go past them, and the members can go on working with what is there.
        site.ok("admin POST /organizations/Acme/clients", json!({"name": "x"}));
        site.ok("ann PUT /organizations/Acme/clients/x", json!({"description": "Changed"}));
    });
}

#[test]
fn what_is_stored_and_what_is_served_have_quotas_by_size() {
    let site = with_quotas(Home::new(), "object_size = '32 KiB'\nstorage = '100 KiB'\ngateway_memory = '100 KiB'");
    let text = |kib: usize| "x".repeat(kib << 10);
    is_past(&site, "ann PUT /organizations/Acme/apis/orders/tags", json!({"key": text(40)}), "object_size");
    is_past(&site, &format!("ann PUT {API}"), json!({"extendedDescription": text(40)}), "object_size");
    is_past(&site, &format!("ann PUT {API}/definition"), text(100).into(), "storage");
    site.ok(&format!("ann PUT {API}/definition"), text(40).into());
    let clone = json!({"version": "2", "clone": true, "cloneVersion": "1"});
    is_past(&site, "ann POST /organizations/Acme/apis/orders/versions", clone.clone(), "storage");
    site.ok(&format!("ann DELETE {API}/definition"), Value::Null);

    site.add_policy("ann", API, "IgnoredResourcesPolicy", json!({"pathsToIgnore": vec!["/a"; 4]}));
    site.ok("ann POST /organizations/Acme/apis/orders/versions", clone);
    let second = API.replace("/1", "/2");
    site.act("ann", "publishAPI", &second);
    is_past(&site, "ann POST /actions", action("publishAPI", API), "gateway_memory");
    site.act("ann", "retireAPI", &second);
    site.act("ann", "publishAPI", API);

    // A gateway gets a client's policies once for each contract.
    let header = json!({"headerName": "x-long", "headerValue": text(20), "applyTo": "Request"});
    site.add_policy("bob", CLIENT, "simple-header-policy", json!({"addHeaders": [header]}));
    site.contract("Free");
    site.act("bob", "registerClient", CLIENT);
    let approval = json!({"contractId": site.contract("Gold")["id"], "status": "Created"});
    site.ok("ann POST /actions/contracts", approval);
    is_past(&site, "bob POST /actions", action("registerClient", CLIENT), "object_size");
}

#[test]
fn history_keeps_its_newest_events_and_strangers_push_out_only_their_own() {
    on_both_databases(|home| {
        let site = with_quotas(home, "history = 4");
        site.ok("ann PUT /organizations/Acme", json!({"description": "x".repeat(5000)}));
        site.act("ann", "publishAPI", API);
        for _ in 0..4 {
            site.contract("Free");
            site.ok(&format!("bob DELETE {CLIENT}/contracts"), Value::Null);
        }
        let history = site.get("ann", "/organizations/Acme/activity");
        assert_eq!(history["totalSize"], 8);
        assert_eq!([&history["beans"][0]["what"], &history["beans"][4]["what"]], ["BreakContract", "Publish"]);
        assert!(history.to_string().len() < 5000);
    });
}
