//! Finding things: searches, and where a gateway is.

use super::*;

fn filter(name: &str, operator: &str, value: &str) -> Value {
    json!({"filters": [{"name": name, "operator": operator, "value": value}], "orderBy": {"name": "id"}})
}

#[test]
fn a_search_takes_apimans_wildcards_escapes_and_fields() {
    let site = Site::new(Home::new());
    site.ok("ann POST /organizations", json!({"name": "Acme"}));
    for (name, description) in [("a_b", Some("100%")), ("axb", Some("1000")), ("Zoo", None), ("007", Some("a*"))] {
        site.ok("ann POST /organizations/Acme/apis", json!({"name": name, "description": description}));
    }
    let found = |what: &str, body: Value| {
        let beans = site.ok(&format!("ann POST /search/{what}"), body)["beans"].clone();
        Vec::from_iter(beans.as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap())).join(" ")
    };
    for (name, operator, value, expected) in [
        ("name", "like", "A_B", "a_b axb"),
        ("name", "like", r"*\_*", "a_b"),
        ("name", "like", "%o%", "Zoo"),
        ("description", "like", r"100\%", "a_b"),
        ("description", "like", r"%\*", "007"),
        ("description", "neq", "1000", "007 a_b"),
        ("name", "eq", "a_b", "a_b"),
        ("id", "eq", "7", ""),
        ("organization.name", "eq", "Acme", "007 Zoo a_b axb"),
        ("numPublished", "gt", "0", ""),
        ("numPublished", "lt", "10", "007 Zoo a_b axb"),
        ("createdOn", "gt", "999999999999", "007 Zoo a_b axb"),
        ("createdOn", "lt", "2020-01-01T00:00:00Z", ""),
    ] {
        assert_eq!(found("apis", filter(name, operator, value)), expected, "{name} {operator} {value}");
    }
    assert_eq!(found("organizations", filter("createdBy", "eq", "ann")), "Acme");
    assert_eq!(found("roles", filter("autoGrant", "bool_eq", "true")), "OrganizationOwner");
    let order = json!({"name": "name", "ascending": "false"});
    assert_eq!(found("apis", json!({"orderBy": order, "paging": {"page": "1", "pageSize": "2"}})), "Zoo axb");
    assert_eq!(found("apis", json!({"orderBy": order, "page": 2, "pageSize": 3})), "007");

    let users = |name, value| json!({"filters": [{"name": name, "operator": "like", "value": value}]});
    assert_eq!(
        site.ok("ann POST /search/users", users("username", "b_%"))["beans"],
        json!([{"username": "bob", "fullName": "bob"}])
    );
    // A filter would spell out an address that only an administrator may read.
    site.home.apply("[[users]]\nname = 'bob'\nemail = 'bob@example.org'");
    assert_eq!(site.ok("admin POST /search/users", users("email", "bob@*"))["totalSize"], 1);
    site.refused("ann POST /search/users", users("email", "bob@*"), 400, "no field");
    site.refused("ann POST /search/users", json!({"orderBy": {"name": "email"}}), 400, "no field");

    for (body, message) in [
        (json!({"paging": {"page": 0, "pageSize": 20}}), "invalid 'page' param"),
        (json!({"paging": {"page": 1, "pageSize": -1}}), "invalid 'pageSize' param"),
        (json!({"paging": {"page": 1}}), "invalid 'pageSize' param"),
        (json!({"paging": {"page": "first"}}), "paging.page"),
        (json!({"orderBy": {"ascending": true}}), "Missing 'name' in 'orderBy'."),
        (json!({"filters": [{"value": "a", "operator": "eq"}]}), "filter name (filter #1)."),
        (filter("id", "eq", " "), "filter value (filter #1)."),
        (json!({"filters": [{"name": "id", "value": "a"}]}), "filter operator (filter #1)."),
        (filter("id", "between", "a"), "filter operator (filter #1)."),
        (filter("numContracts", "gt", "few"), "no value of numContracts"),
        (filter("id", "like", &"_".repeat(128)), "127 characters"),
        // Also when there is nothing to find.
        (filter("colour", "eq", "red"), "no field"),
    ] {
        let reply = site.call("ann POST /search/clients", body);
        let error = reply.json();
        assert_eq!(
            json!([reply.status, error["type"], error["errorCode"]]),
            json!([400, "InvalidSearchCriteriaException", 14001])
        );
        assert_holds(error["message"].as_str().unwrap(), message);
    }
}

#[test]
fn a_gateway_says_where_its_apis_are() {
    let endpoint = |site: &Site| json!({"endpoint": format!("{}/apiman-gateway", site.server.gateway_tls)});
    let local = Site::new(Home::new());
    assert_eq!(local.get("eve", "/gateways/TheGateway/endpoint"), endpoint(&local));
    local.refused("eve GET /gateways/None/endpoint", Value::Null, 404, "GatewayNotFoundException");
    let (site, remote) = Site::with_remote_gateway(Home::new());
    assert_eq!(site.get("eve", "/gateways/Edge/endpoint"), endpoint(&remote));
}
