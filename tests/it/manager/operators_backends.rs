//! An organization does not call a backend of the operator's APIs, unless an administrator allows it.

use super::*;
use crate::support::another_echo;

fn declare(site: &Site, id: &str, endpoint: &str) {
    let api = json!({"organizationId": "ops", "apiId": id, "version": "1", "endpoint": endpoint, "publicAPI": true});
    site.configure("PUT", "/apis", api);
}

/// Ann's public API, not yet published.
fn draft(site: &Site, id: &str, endpoint: &str) -> String {
    let api =
        json!({"name": id, "initialVersion": "1", "endpoint": endpoint, "endpointType": "rest", "publicAPI": true});
    site.ok("ann POST /organizations/Acme/apis", api);
    format!("/organizations/Acme/apis/{id}/versions/1")
}

fn with_acme(settings: &str) -> Site {
    let home = Home::new();
    home.write("palisade.toml", settings);
    let site = Site::new(home);
    site.ok("ann POST /organizations", json!({"name": "Acme"}));
    site
}

fn call(site: &Site, id: &str) -> Reply {
    site.through_gateway(&format!("/Acme/{id}/1/"), &Value::Null)
}

#[test]
fn a_members_api_reaches_no_backend_of_the_operators_by_any_name_whichever_came_first() {
    let site = with_acme("");
    let named = |host: &str| echo().replace("127.0.0.1", host);
    let hosts = ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"];
    let statuses = || [0, 1, 2, 3].map(|index| [(); 2].map(|()| call(&site, &format!("a{index}")).status));
    for (index, host) in hosts.iter().enumerate() {
        site.act("ann", "publishAPI", &draft(&site, &format!("a{index}"), &named(host)));
    }
    // Each worker has connections by now, which must not be used either.
    assert_eq!(statuses(), [[200; 2]; 4]);
    for host in ["127.0.0.1", "localhost"] {
        declare(&site, "guarded", &format!("{}/orders", named(host)));
        assert_eq!(statuses(), [[502; 2]; 4], "{host}");
        assert_holds(call(&site, "a1").header("x-gateway-error"), "one of the operator's");
    }
    assert_eq!(site.through_gateway("/ops/guarded/1/", &Value::Null).status, 200);

    let late = draft(&site, "late", echo());
    site.refused("ann POST /actions", action("publishAPI", &late), 403, "a backend of the operator's");
    let failover = json!({"endpoint": another_echo(), "endpointProperties": {"failover.endpoints": echo()}});
    site.ok(&format!("ann PUT {late}"), failover);
    site.refused("ann POST /actions", action("publishAPI", &late), 403, "a backend of the operator's");

    site.configure("DELETE", "/apis/ops/guarded/1", Value::Null);
    assert_eq!(statuses(), [[200; 2]; 4]);
}

#[test]
fn nor_does_a_definition_a_key_set_or_an_sts_that_a_member_names() {
    let site = with_acme("");
    let backend = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", backend.local_addr().unwrap());
    declare(&site, "guarded", &url);
    declare(&site, "other", echo());
    let api = draft(&site, "own", another_echo());
    for url in [echo(), &echo().replace("127.0.0.1", "localhost")] {
        let definition = json!({"definitionUrl": url, "definitionType": "SwaggerJSON"});
        site.refused(&format!("ann POST {api}/definition"), definition, 400, "a backend of the operator's");
    }
    let sts = json!({"audience": "a", "endpointAddress": url, "issue": {"endpointAddress": url, "passwords": true}});
    for (id, policy, config, authorization) in [
        (
            "keys",
            "jwt-policy",
            json!({"signingKeyString": url, "requireTransportSecurity": false}),
            "Bearer e30.e30.AA",
        ),
        ("sts", "token-policy", sts, "Basic YTpi"),
    ] {
        let api = draft(&site, id, another_echo());
        site.add_policy("ann", &api, policy, config);
        site.act("ann", "publishAPI", &api);
        let address = format!("{}/apiman-gateway/Acme/{id}/1/", site.server.gateway);
        assert_eq!(send("GET", &address, &[("authorization", authorization)], "").status, 503, "{id}");
    }
    backend.set_nonblocking(true).unwrap();
    assert!(backend.accept().is_err());
}

#[test]
fn an_administrator_allows_it_by_publishing_the_api_or_by_a_setting() {
    let site = with_acme(&format!("[manager]\ninsecure_shared_backends = ['{}']", another_echo()));
    declare(&site, "guarded", echo());
    declare(&site, "shared", another_echo());
    site.act("ann", "publishAPI", &draft(&site, "shared", another_echo()));
    assert_eq!(call(&site, "shared").status, 200);

    let api = draft(&site, "allowed", echo());
    let add = json!({"headerName": "X_Forwarded_Prefix", "headerValue": "/shop", "applyTo": "Request"});
    site.add_policy("ann", &api, "simple-header-policy", json!({"addHeaders": [add]}));
    site.act("admin", "publishAPI", &api);
    assert_eq!(call(&site, "allowed").json()["headers"]["x_forwarded_prefix"], "/shop");

    // What was allowed is that publication, and not what a member makes of it.
    site.ok(&format!("ann PUT {api}"), json!({"endpoint": format!("{}/admin", echo())}));
    site.refused("ann POST /actions", action("publishAPI", &api), 403, "a backend of the operator's");
    site.ok(&format!("ann PUT {api}"), json!({"endpoint": another_echo()}));
    site.refused("ann POST /actions", action("publishAPI", &api), 403, "a policy that sets X_Forwarded_Prefix");
    let forward = json!([{"header": "X-Palisade-User", "field": "sub"}]);
    let issue = json!({"endpointAddress": another_echo(), "header": "X-Palisade-User"});
    for (id, config) in [
        ("jwt-policy", json!({"signingKeyString": another_echo(), "forwardAuthInfo": forward})),
        ("keycloak-oauth-policy", json!({"realm": another_echo(), "forwardAuthInfo": forward})),
        ("token-policy", json!({"audience": "a", "issue": issue})),
        ("unique-header-policy", json!({"headerName": "X-Palisade-User"})),
    ] {
        let api = draft(&site, id, another_echo());
        site.add_policy("ann", &api, id, config);
        site.refused("ann POST /actions", action("publishAPI", &api), 403, "a policy that sets X-Palisade-User");
    }
}

#[test]
fn nor_does_the_metadata_that_a_realms_administrator_names() {
    let site = with_acme("[sso]\nmetadata_refresh = '1s'");
    let backend = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    backend.set_nonblocking(true).unwrap();
    let url = format!("http://{}/reset", backend.local_addr().unwrap());
    declare(&site, "guarded", &url);
    site.home
        .apply(&format!("[[realms]]\nname = 'acme'\n[[users]]\nrealm = 'acme'\nname = 'tom'\npassword = '{PASSWORD}'"));
    let rest = |login: &str, method: &str, path: &str, body: Value| {
        let login = basic(login, if login == "admin" { ADMIN_PASSWORD } else { PASSWORD });
        let kind = if method == "PATCH" { "application/merge-patch+json" } else { "application/json" };
        let address = format!("{}/api/v1/realms/acme{path}", site.server.http);
        let reply = send(method, &address, &[("authorization", &login), ("content-type", kind)], body.to_string());
        assert!(reply.status < 300, "{reply:?}");
        reply.json()
    };
    let assignee = json!({"type": "user", "name": "tom"});
    let right = json!({"assignee": assignee, "resource": {"type": "palisade"}, "operations": ["administer"]});
    rest("admin", "POST", "/permissions", right);

    let provider = json!({"name": "partner", "id": "urn:partner", "metadata": {"url": url}});
    assert_eq!(rest("tom", "POST", "/providers", provider)["metadata"]["confined"], true);
    rest("tom", "POST", "/parties", json!({"id": "app", "sso": {"metadata": {"url": url}}}));
    let free = json!({"sso": {"metadata": {"confined": false}}});
    assert_eq!(rest("tom", "PATCH", "/parties/app", free.clone())["sso"]["metadata"]["confined"], true);
    eventually("the URL is refused", || site.home.log().contains("a backend of the operator's"));
    assert!(backend.accept().is_err());

    rest("admin", "PATCH", "/parties/app", free);
    eventually("the URL is fetched", || backend.accept().is_ok());
    let moved = json!({"sso": {"metadata": {"url": format!("{url}/more")}}});
    assert_eq!(rest("tom", "PATCH", "/parties/app", moved)["sso"]["metadata"]["confined"], true);
}

#[test]
fn an_api_that_an_administrator_has_published_reserves_its_backend_and_no_members_does() {
    let site = with_acme("[manager]\ninsecure_trusted_organizations = ['Trusted']");
    site.act("ann", "publishAPI", &draft(&site, "first", echo()));
    site.home.apply("[[organizations]]\nname = 'Trusted'\nmembers = { bob = ['OrganizationOwner'] }");
    let api =
        json!({"name": "pay", "initialVersion": "1", "endpoint": echo(), "endpointType": "rest", "publicAPI": true});
    eventually("bob is its owner", || site.call("bob POST /organizations/Trusted/apis", api.clone()).status == 200);
    let pay = "/organizations/Trusted/apis/pay/versions/1";
    site.act("bob", "publishAPI", pay);
    assert_eq!(call(&site, "first").status, 200);

    site.act("admin", "publishAPI", pay);
    assert_eq!(call(&site, "first").status, 502);
    let late = draft(&site, "late", echo());
    site.refused("ann POST /actions", action("publishAPI", &late), 403, "a backend of the operator's");
    site.act("bob", "retireAPI", pay);
    assert_eq!(call(&site, "first").status, 200);

    // It holds against its own organization too, until a member publishes that very API again.
    site.act("admin", "publishAPI", &late);
    assert_eq!(call(&site, "first").status, 502);
    site.ok(&format!("ann PUT {late}"), json!({"parsePayload": true}));
    site.act("ann", "publishAPI", &late);
    assert_eq!(["first", "late"].map(|id| call(&site, id).status), [200, 200]);
}

#[test]
fn an_approval_holds_only_for_the_draft_that_was_read() {
    let site = with_acme("");
    let api = draft(&site, "own", another_echo());
    site.act("ann", "publishAPI", &api);
    let approval = || {
        let version = site.get("admin", &api);
        assert_eq!(version["canBeApproved"], true);
        let mut approval = action("publishAPI", &api);
        approval["modifiedOn"] = version["modifiedOn"].clone();
        approval
    };
    let stale = approval();
    site.add_policy("ann", &api, "unique-header-policy", json!({"headerName": "X-Palisade-User"}));
    site.refused("admin POST /actions", stale, 409, "has changed since you read it");
    site.ok("admin POST /actions", approval());
    assert_eq!(site.get("admin", &api)["canBeApproved"], Value::Null);
}

#[test]
fn an_approved_api_may_have_its_definition_its_keys_and_its_sts_at_its_own_backend() {
    let site = with_acme("");
    let backend = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    backend.set_nonblocking(true).unwrap();
    let url = format!("http://{}", backend.local_addr().unwrap());
    let sts = json!({"audience": "a", "endpointAddress": url, "issue": {"endpointAddress": url, "passwords": true}});
    let keys = json!({"signingKeyString": url, "requireTransportSecurity": false});
    for (id, policy, config, login) in
        [("keys", "jwt-policy", keys, "Bearer e30.e30.AA"), ("sts", "token-policy", sts, "Basic YTpi")]
    {
        let api = draft(&site, id, &url);
        site.add_policy("admin", &api, policy, config);
        site.act("admin", "publishAPI", &api);
        let address = format!("{}/apiman-gateway/Acme/{id}/1/", site.server.gateway);
        std::thread::scope(|threads| {
            threads.spawn(|| send("GET", &address, &[("authorization", login)], ""));
            eventually(&format!("{id} is asked for"), || backend.accept().is_ok());
        });
    }
    let api = draft(&site, "described", echo());
    site.act("admin", "publishAPI", &api);
    let definition = json!({"definitionUrl": echo(), "definitionType": "SwaggerJSON"});
    site.refused(&format!("ann POST {api}/definition"), definition.clone(), 400, "a backend of the operator's");
    site.ok(&format!("admin POST {api}/definition"), definition);
}
