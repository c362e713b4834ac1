//! Switches and numbers in quotes, as scripts that fill in a template send them.

use super::*;
use crate::support::sample;

#[test]
fn switches_and_numbers_may_be_in_quotes_wherever_the_manager_reads_one() {
    let site = Site::new(Home::new()).with_offer();
    let plans = json!([{"planId": "Gold", "version": 1, "requiresApproval": "TRUE", "discoverability": "PORTAL"}]);
    let fields = json!({"publicAPI": "true", "parsePayload": "False", "plans": plans, "endpointProperties": {"timeouts.read": 5000}});
    let version = site.ok(&format!("ann PUT {API}"), fields);
    let read = [&version["publicAPI"], &version["parsePayload"], &version["plans"][0]["requiresApproval"]];
    assert_eq!(read, [true, false, true]);
    assert_eq!(version["endpointProperties"]["timeouts.read"], "5000");
    for unclear in [json!("yes"), json!(""), json!(2), json!([true])] {
        site.refused(&format!("ann PUT {API}"), json!({"publicAPI": unclear}), 400, "publicAPI: expected a boolean");
    }

    let first =
        site.add_policy("ann", API, "cors-policy", json!({"allowOrigin": ["*"], "errorOnCorsFailure": "false"}));
    site.ok(&format!("ann POST {API}/reorderPolicies"), json!({"policies": [{"id": first["id"].to_string()}]}));
    let versions = "ann POST /organizations/Acme/apis/orders/versions";
    for (version, clone) in [(2, true), (3, false)] {
        let fields = json!({"version": version, "clone": clone.to_string(), "cloneVersion": 1});
        assert_eq!(site.ok(versions, fields)["publicAPI"], clone);
    }
    site.refused(versions, r#"{"version": 1.10}"#.into(), 400, "version: expected a string");

    site.act("ann", "publishAPI", API);
    let contract = site.contract("Gold");
    let verdict = json!({"contractId": contract["id"].to_string(), "status": "Created", "autoPromote": "true"});
    site.ok("ann POST /actions/contracts", verdict);
    assert_eq!(site.get("bob", CLIENT)["status"], "Registered");
    assert_eq!(site.ok("admin POST /roles", json!({"name": "Guest", "autoGrant": "false"}))["autoGrant"], false);
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn the_case_with_quoted_booleans_is_read_as_apiman_reads_it() {
    let site = Site::new(Home::new());
    site.ok("ann POST /organizations", json!({"name": "Acme"}));
    let body = std::fs::read_to_string(sample("../cases/apiman_quoted_boolean.json")).unwrap();
    site.ok("ann POST /organizations/Acme/apis", body.into());
    let version = site.get("ann", API);
    assert_eq!([&version["publicAPI"], &version["parsePayload"]], [true, false]);
}

#[test]
fn whoever_saves_an_option_of_jboss_is_told_that_it_has_no_effect() {
    let site = Site::new(Home::new()).with_offer();
    let options = json!({"audience": "urn:a", "password-stacking": "useFirstPass", "cache.invalidation": "true"});
    let notes = json!(["password-stacking has no effect: there is no stack of login modules"]);
    assert_eq!(site.add_policy("ann", API, "token-policy", options)["notes"], notes);
    let file = site.home.write(
        "api.toml",
        "[[apis]]\norganization = 'o'\nid = 'a'\nversion = '1'\nendpoint = 'http://127.0.0.1:9'\n\
         policies = [{ policy = 'token-policy', config = { audience = 'urn:a', issue = { handlerChain = 'binary' } } }]",
    );
    let ran = site.home.run(&["apply", file.to_str().unwrap()], "");
    assert_holds(&ran.err, "issue.handlerChain finds no token until binary.http.header");
    ran.success();
}
