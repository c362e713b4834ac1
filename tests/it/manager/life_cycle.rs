//! From an empty server to calls with a key, and back.

use std::process::Command;

use super::*;
use crate::support::Ran;

#[test]
fn each_step_reaches_the_gateway_and_calls_are_counted() {
    on_both_databases(|home| {
        let site = Site::new(home).with_offer();
        site.refused(&format!("bob POST {CLIENT}/contracts"), terms("Free"), 404, "ApiNotFound");
        site.act("ann", "publishAPI", API);
        assert_eq!(site.orders(&Value::Null).status, 403);
        site.refused(&format!("ann PUT {API}"), json!({"publicAPI": true}), 409, "InvalidApiStatus");
        site.refused(
            &format!("ann POST {API}/policies"),
            policy("CachingPolicy", json!({"ttl": 1})),
            409,
            "InvalidApiStatus",
        );
        site.refused(
            "ann POST /organizations/Acme/plans/Free/versions/1/reorderPolicies",
            json!({}),
            409,
            "InvalidPlanStatus",
        );

        let (free, key) = (site.contract("Free"), site.get("bob", &format!("{CLIENT}/apikey"))["apiKey"].clone());
        assert_eq!(site.orders(&key).status, 404);
        site.act("bob", "registerClient", CLIENT);
        assert_eq!([&key, &free["apikey"], &key].map(|key| site.orders(key).status), [200, 200, 429]);
        site.refused(&format!("bob PUT {CLIENT}/apikey"), json!({}), 409, "InvalidClientStatus");

        // The same API through a second plan, which its owner must approve.
        let gold = site.contract("Gold");
        site.refused("bob POST /actions", action("registerClient", CLIENT), 409, "InvalidContractStatus");
        let approval = json!({"contractId": gold["id"], "status": "Created", "autoPromote": true});
        site.refused("bob POST /actions/contracts", approval.clone(), 404, "ContractNotFound");
        assert_eq!(site.orders(&gold["apikey"]).status, 404);
        site.ok("ann POST /actions/contracts", approval);
        assert_eq!(site.orders(&gold["apikey"]).header("x-quota-remaining"), "99");

        let metric = |user, of: &str, name: &str| site.get(user, &format!("{of}/metrics/{name}"));
        let all = json!({"total": 7, "failures": 1, "errors": 3});
        eventually("the calls are stored", || metric("ann", API, "summaryResponseStats") == all);
        assert_eq!(metric("ann", API, "planUsage")["data"], json!({"Free": 3, "Gold": 1}));
        assert_eq!(
            metric("ann", API, "clientResponseStats")["data"],
            json!({"app": {"total": 4, "failures": 1, "errors": 0}})
        );
        assert_eq!(metric("bob", CLIENT, "apiUsage")["data"], json!({"orders": 4}));
        for interval in ["hour", "day", "week", "month"] {
            let points = metric("ann", API, &format!("usage?interval={interval}"));
            assert_eq!(
                points["data"].as_array().unwrap().iter().map(|point| point["count"].as_i64().unwrap()).sum::<i64>(),
                7
            );
        }
        site.refused(&format!("ann GET {API}/metrics/usage?interval=minute"), Value::Null, 400, "5000 points");
        assert_eq!(metric("ann", API, "summaryResponseStats?from=2020-01-01&to=2020-02-01T00:00:00Z")["total"], 0);

        site.ok(&format!("ann DELETE {CLIENT}/contracts/{}", free["id"]), Value::Null);
        assert_eq!([&free["apikey"], &key].map(|key| site.orders(key).status), [404, 200]);
        site.act("ann", "retireAPI", API);
        assert_eq!(site.orders(&key).status, 410);

        // A new API of the same name inherits neither the contract nor the counts.
        site.ok("ann DELETE /organizations/Acme/apis/orders", Value::Null);
        let again = json!({"name": "orders", "initialVersion": "1", "endpoint": echo(), "endpointType": "rest", "plans": [{"planId": "Gold", "version": "1"}]});
        site.ok("ann POST /organizations/Acme/apis", again);
        site.act("ann", "publishAPI", API);
        assert_eq!((site.orders(&key).status, &metric("ann", API, "planUsage")["data"]), (404, &json!({})));
        site.act("bob", "unregisterClient", CLIENT);
        site.ok("bob DELETE /organizations/Shop", Value::Null);
        assert_eq!(site.get("bob", "/users/currentuser/info")["permissions"], json!([]));
    });
}

#[test]
fn replacing_a_clients_key_ends_the_keys_of_its_contracts() {
    let site = Site::new(Home::new()).with_offer();
    site.act("ann", "publishAPI", API);
    let old = site.contract("Free");
    site.act("bob", "registerClient", CLIENT);
    site.act("bob", "unregisterClient", CLIENT);
    let key = site.ok(&format!("bob PUT {CLIENT}/apikey"), json!({}))["apiKey"].clone();
    site.act("bob", "registerClient", CLIENT);
    let new = site.get("bob", &format!("{CLIENT}/contracts/{}", old["id"]));
    let keys = [&old["client"]["apikey"], &old["apikey"], &key, &new["apikey"]];
    assert_eq!(keys.map(|key| site.orders(key).status), [404, 404, 200, 200]);
}

#[test]
fn no_call_is_dropped_while_a_public_api_is_published_again() {
    let site = Site::new(Home::new()).with_offer();
    site.ok(&format!("ann PUT {API}"), json!({"publicAPI": true}));
    site.act("ann", "publishAPI", API);
    std::thread::scope(|scope| {
        let publisher = scope.spawn(|| {
            for round in 0..10 {
                site.ok(&format!("ann PUT {API}"), json!({"endpoint": format!("{}/{round}", echo())}));
                site.act("ann", "publishAPI", API);
                assert_eq!(site.orders(&Value::Null).json()["uri"], format!("/{round}/"));
            }
        });
        while !publisher.is_finished() {
            assert_eq!(site.orders(&Value::Null).status, 200);
        }
    });
}

#[test]
fn a_remote_gateway_is_published_to_and_its_failure_changes_nothing() {
    let (site, remote_home) = (Site::new(Home::new()), Home::new());
    let remote = remote_home.serve_with(&["--only", "gateway"]);
    let access = |password| {
        json!({"endpoint": format!("{}/apiman-gateway-api", remote.http), "username": "admin", "password": password})
            .to_string()
    };
    site.ok("admin DELETE /gateways/TheGateway", Value::Null);
    site.ok("admin POST /gateways", json!({"name": "Edge", "configuration": access("wrong")}));
    assert_eq!(site.ok("admin PUT /gateways", json!({"configuration": access("wrong")}))["success"], false);
    assert!(!site.get("ann", "/gateways").to_string().contains("wrong"));
    site.refused(
        "admin POST /gateways",
        json!({"name": "Clear", "configuration": r#"{"endpoint": "http://edge.invalid"}"#}),
        400,
        "https",
    );
    let site = site.with_offer();
    site.refused(
        "ann POST /actions",
        action("publishAPI", API),
        500,
        "The gateway Edge failed, so nothing was changed here: HTTP 401",
    );
    assert_eq!(site.get("ann", API)["status"], "Ready");

    site.ok("admin PUT /gateways/Edge", json!({"configuration": access(ADMIN_PASSWORD)}));
    site.act("ann", "publishAPI", API);
    let key = site.contract("Free")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    let call = || {
        send("GET", &format!("{}/gateway/Acme/orders/", remote.gateway), &[("x-api-key", key.as_str().unwrap())], "")
            .status
    };
    assert_eq!((call(), site.orders(&key).status), (200, 404));
    assert_eq!(
        site.get("bob", &format!("{API}/endpoint"))["managedEndpoint"],
        format!("{}/apiman-gateway/Acme/orders/1", remote.gateway_tls)
    );
    // There too, an organization gets neither the operator's names nor the administration listener.
    remote_home
        .apply(&format!("[[apis]]\norganization = 'Acme'\nid = 'taken'\nversion = '1'\nendpoint = '{}'", echo()));
    for (name, endpoint, cause) in [("taken", echo(), "not a manager's"), ("inward", &remote.http, "own listeners")] {
        let api = json!({"name": name, "initialVersion": "1", "endpoint": endpoint, "endpointType": "rest", "publicAPI": true});
        site.ok("ann POST /organizations/Acme/apis", api);
        site.refused("ann POST /actions", action("publishAPI", &API.replace("orders", name)), 500, cause);
    }
    let replaced = API.replace("orders", "replaced");
    let api = json!({"name": "replaced", "initialVersion": "1", "endpoint": echo(), "endpointType": "rest", "publicAPI": true});
    site.ok("ann POST /organizations/Acme/apis", api);
    site.act("ann", "publishAPI", &replaced);
    let operators = format!("[[apis]]\norganization = 'Acme'\nid = 'replaced'\nversion = '1'\nendpoint = '{}'", echo());
    remote_home.apply(&operators);
    site.act("ann", "retireAPI", &replaced);
    assert_holds(&remote_home.apply(&operators), "nothing to change");
    site.refused("admin DELETE /gateways/Edge", Value::Null, 409, "StillActive");
    site.act("bob", "unregisterClient", CLIENT);
    assert_eq!(call(), 404);
    drop(remote);
    site.refused("ann POST /actions", action("retireAPI", API), 500, "nothing was changed");
    assert_eq!(site.get("ann", API)["status"], "Published");
}

#[test]
fn a_published_definition_names_the_gateway_and_cannot_run_as_a_page() {
    let site = Site::new(Home::new()).with_offer();
    site.act("ann", "publishAPI", API);
    let (path, address) =
        (format!("{API}/definition"), format!("{}/apiman-gateway/Acme/orders/1", site.server.gateway_tls));
    site.ok(&format!("ann PUT {path}"), json!({"openapi": "3.0.0", "servers": [{"url": "http://inner"}]}));
    assert_eq!(site.get("bob", &path)["servers"], json!([{"url": address}]));
    site.ok(&format!("ann PUT {path}"), json!({"swagger": "2.0", "host": "inner"}));
    assert_eq!(site.get("bob", &path)["basePath"], "/apiman-gateway/Acme/orders/1");
    site.ok(
        &format!("ann PUT {path}"),
        "<definitions xmlns:s='urn:s'><s:address location='http://inner'/></definitions>".into(),
    );
    let reply = site.call(&format!("bob GET {path}"), Value::Null);
    assert!(reply.body.contains(&address) && reply.header("content-security-policy").starts_with("sandbox"));
    site.refused(&format!("ann PUT {path}"), "<open>".into(), 400, "cannot be read");
    site.ok(
        &format!("ann POST {path}"),
        json!({"definitionUrl": format!("{}/spec", echo()), "definitionType": "SwaggerJSON"}),
    );
    assert_eq!(site.get("ann", &path)["uri"], "/spec");
}

#[test]
fn curl_does_with_the_old_names_what_scripts_for_apiman_1_1_did() {
    on_both_databases(|home| {
        let server = home.serve();
        let curl = |url: String, flags: &[&str]| {
            let mut curl = Command::new("curl");
            curl.args(["--disable", "--silent", "--noproxy", "*"]).args(flags).arg(url);
            serde_json::from_str(&Ran::of(&mut curl, "").success()).unwrap_or(Value::Null)
        };
        let login = format!("admin:{ADMIN_PASSWORD}");
        let post = |path: &str, body: Value| {
            curl(format!("{}/apiman{path}", server.http), &["--user", &login, "--data", &body.to_string()])
        };
        assert_eq!(curl(format!("{}/apiman/system/status", server.http), &[])["type"], "NotAuthorizedException");
        assert_eq!(curl(format!("{}/apiman/system/status", server.http), &["--user", &login])["up"], true);
        assert_eq!(
            post("/organizations", json!({"name": "New York a new org", "description": "Rangers"}))["id"],
            "NewYorkaneworg"
        );
        assert_holds(post("/plugins", json!({"artifactId": "any"}))["message"].as_str().unwrap(), "not supported");

        let base = "/organizations/NewYorkaneworg";
        let (plan, service, application) = (
            format!("{base}/plans/gold/versions/1"),
            format!("{base}/services/echo/versions/1"),
            format!("{base}/applications/app/versions/1"),
        );
        post(&format!("{base}/plans"), json!({"name": "gold", "initialVersion": "1"}));
        post(
            &format!("{plan}/policies"),
            policy("QuotaPolicy", json!({"limit": 9, "granularity": "Application", "period": "Year"})),
        );
        post(
            &format!("{plan}/policies"),
            policy("RateLimitingPolicy", json!({"limit": 2, "granularity": "Service", "period": "Year"})),
        );
        post("/actions", action("lockPlan", &plan));
        let offer = json!({"name": "echo", "initialVersion": "1", "endpoint": echo(), "endpointType": "rest", "publicService": false, "plans": [{"planId": "gold", "version": "1"}]});
        post(&format!("{base}/services"), offer);
        let users = json!({"realm": "myRealm", "staticIdentity": {"identities": [{"username": "user1", "password": "password1"}]}});
        post(&format!("{service}/policies"), policy("BASICAuthenticationPolicy", users));
        post("/actions", action("publishService", &service));
        post(&format!("{base}/applications"), json!({"name": "app", "initialVersion": "1"}));
        let contract = post(
            &format!("{application}/contracts"),
            json!({"serviceOrgId": "NewYorkaneworg", "serviceId": "echo", "serviceVersion": "1", "planId": "gold"}),
        );
        assert_eq!(contract["service"]["service"]["id"], "echo");
        post("/actions", action("registerApplication", &application));
        let url = format!(
            "{}/apiman-gateway/NewYorkaneworg/echo/1?apikey={}",
            server.gateway,
            contract["apikey"].as_str().unwrap()
        );
        assert_eq!(curl(url.clone(), &[])["failureCode"], 10004);
        assert_eq!(curl(url.clone(), &["--user", "user1:password1"])["uri"], "/");
        assert_eq!(curl(url, &["--user", "user1:password1"])["failureCode"], 10005);
    });
}

#[test]
fn ending_all_contracts_of_a_client_holds_at_once() {
    let site = Site::new(Home::new()).with_offer();
    site.act("ann", "publishAPI", API);
    let key = site.contract("Free")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    site.ok(&format!("bob DELETE {CLIENT}/contracts"), Value::Null);
    assert_eq!(site.orders(&key).status, 404);
}
