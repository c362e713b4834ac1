//! Export, import and `apply`.

use super::*;
use crate::support::sample;

fn declared() -> String {
    format!(
        r#"
        [[organization_roles]]
        name = "Viewer"
        permissions = ["orgView", "apiView"]

        [[policy_definitions]]
        name = "Mine"
        policyImpl = "class:com.example.Mine"

        [[organizations]]
        name = "Acme"
        members = {{ ann = ["OrganizationOwner"], eve = ["Viewer"] }}

        [[organizations.plans]]
        name = "Free"
        version = "1"
        status = "Locked"
        policies = [{{ policy = "QuotaPolicy", config = {{ limit = 50, granularity = "Client", period = "Year" }} }}]

        [[organizations.apis]]
        name = "orders"
        version = "1"
        status = "Published"
        endpoint = "{}"
        endpointType = "rest"
        plans = [{{ planId = "Free", version = "1" }}]
        definition = '{{"openapi": "3.0.0"}}'

        [[organizations]]
        name = "Shop"

        [[organizations.clients]]
        name = "app"
        version = "1"
        status = "Registered"
        apiKey = "declared-key"
        contracts = [{{ api = "Acme/orders/1", plan = "Free" }}]
        "#,
        echo()
    )
}

#[test]
fn apply_makes_it_all_once_or_makes_nothing() {
    let (site, key) = (Site::new(Home::new()), json!("declared-key"));
    site.home
        .run(&["apply", "-"], &declared().replace("plan = \"Free\"", "plan = \"None\""))
        .refused("Plan does not exist: None");
    site.home.run(&["apply", "-"], &declared().replace("endpointType", "endpointKind")).refused("endpointKind");
    site.home.run(&["apply", "--dry-run", "-"], &declared()).success();
    assert_eq!(site.ok("admin POST /search/organizations", json!({}))["totalSize"], 0);
    assert_holds(&site.home.apply(&declared()), "manager.publish");
    eventually("the gateway has it", || site.orders(&key).status == 200);
    assert_holds(&site.home.apply(&declared()), "nothing to change");
    site.home.run(&["apply", "-"], &declared().replace("\"rest\"", "\"soap\"")).refused("wrong status");
    site.home.apply(&declared().replace("eve = [\"Viewer\"]", "eve = []").replace("\"Registered\"", "\"Retired\""));
    eventually("the key is gone", || site.orders(&key).status == 404);
    assert_eq!(site.get("ann", "/organizations/Acme/members").as_array().unwrap().len(), 1);
}

#[test]
fn what_is_exported_and_imported_into_an_empty_server_is_exported_the_same() {
    on_both_databases(|home| {
        let site = Site::new(home);
        site.home.apply(&declared());
        site.ok("ann PUT /organizations/Acme/apis/orders/tags", json!({"key": "featured", "value": "yes"}));
        site.ok(
            "ann POST /organizations/Acme/apis/orders/versions",
            json!({"version": "2", "clone": true, "cloneVersion": "1"}),
        );
        site.ok("admin PUT /roles/APIDeveloper", json!({"description": "Changed"}));
        site.ok("admin DELETE /policyDefs/jsonp-policy", Value::Null);
        let export = |site: &Site| {
            let mut all = site.get("admin", "/system/export");
            all["Metadata"].take();
            all
        };
        let (first, home) = (export(&site), Home::new());
        let copy = Site { server: home.serve(), home };
        let mut broken = first.clone();
        broken["Orgs"][1]["Clients"][0]["ClientBean"]["id"] = "a/b".into();
        copy.refused("admin POST /system/import", broken, 400, "a/b");
        assert_eq!(export(&copy)["Orgs"], json!([]));
        assert_holds(
            copy.ok("admin POST /system/import", first.clone()).as_str().unwrap(),
            "WARN: the user 'ann' is new",
        );
        assert_eq!(export(&copy), first);
        assert_eq!(copy.orders(&json!("declared-key")).status, 200);
        copy.refused("admin POST /system/import", first.clone(), 409, "already exists");

        // A policy that cannot be carried over closes its API.
        let unknown = first
            .to_string()
            .replace("Acme", "Acme2")
            .replace("Shop", "Shop2")
            .replace("\"definition\":{\"id\":\"QuotaPolicy\"", "\"definition\":{\"id\":\"Mine\"");
        let contract_key = first["Orgs"][1]["Clients"][0]["Versions"][0]["Contracts"][0]["apikey"].as_str().unwrap();
        let report = copy
            .ok("admin POST /system/import", unknown.replace("declared-key", "k2").replace(contract_key, "k3").into());
        assert_holds(report.as_str().unwrap(), "refuses calls that pass Acme2/plans/Free/1");
        assert_eq!(copy.through_gateway("/Acme2/orders/1/", &json!("k2")).status, 500);
    });
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn the_exports_of_apiman_import_and_an_old_key_works() {
    on_both_databases(|home| {
        let endpoint = regex::Regex::new(r#""endpoint" ?: "[^"]*""#).unwrap();
        let reports = ["export-from-1.2.2.Final.json", "public-endpoint.json"].map(|name| {
            let text = std::fs::read_to_string(sample("apiman/exports").join(name)).unwrap();
            home.write(name, &*endpoint.replace_all(&text, format!(r#""endpoint": "{}""#, echo())));
            home.ok(&format!("import apiman {name}"))
        });
        assert!(reports[0].contains("the Java plugin") && !reports.concat().contains("refuses calls"), "{reports:?}");
        assert_holds(&reports[1], "a membership in CypressTestOrg1 is left out");
        let site = Site { server: home.serve(), home };
        let reply = site.through_gateway("/Test/echo/1.0/", &json!("98571b7b-8fc7-4cce-b826-a8264020e211"));
        assert_eq!((reply.status, reply.header("x-ratelimit-limit")), (200, "100"));
        assert_eq!(
            site.through_gateway("/Foo/foo-echo/1.0/", &json!("8844afff-ba78-4910-a3a7-3cd5436e6d49")).status,
            401
        );
        assert_eq!(site.through_gateway("/Test/echo/1.0/", &json!("4e9a4655-d6ee-4591-97fe-e8be5adfe5b0")).status, 404);
        assert_eq!(site.through_gateway("/CypressTestOrg1/CypressTestApi1/1.0/", &Value::Null).status, 200);
    });
}
