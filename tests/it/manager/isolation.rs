//! What one organization can see of another, and do to the server.

use super::*;

#[test]
fn a_stranger_can_neither_read_nor_change_anything_and_cannot_tell_what_exists() {
    let site = Site::new(Home::new()).with_offer();
    site.ok("eve POST /organizations", json!({"name": "Evil"}));
    let body = json!({"name": "x", "version": "2", "description": "x", "userId": "eve", "roleIds": ["OrganizationOwner"], "key": "k"});
    let of_organization = [
        "GET ",
        "PUT ",
        "DELETE ",
        "GET /members",
        "GET /activity",
        "POST /roles",
        "POST /members/ann/accept",
        "DELETE /members/ann",
        "DELETE /roles/OrganizationOwner/ann",
    ];
    let of_entity = ["GET ", "PUT ", "DELETE ", "GET /versions", "POST /versions", "GET /activity"];
    let of_version = [
        "GET ",
        "GET /activity",
        "GET /policies",
        "POST /policies",
        "GET /policies/1",
        "PUT /policies/1",
        "DELETE /policies/1",
        "POST /reorderPolicies",
    ];
    let of_api = [
        "PUT ",
        "GET /status",
        "GET /plans",
        "GET /plans/Free/policyChain",
        "GET /endpoint",
        "GET /definition",
        "PUT /definition",
        "POST /definition",
        "DELETE /definition",
        "GET /contracts",
        "GET /metrics/usage",
    ];
    let of_client = [
        "GET /apikey",
        "PUT /apikey",
        "GET /contracts",
        "POST /contracts",
        "DELETE /contracts",
        "GET /contracts/1",
        "DELETE /contracts/1",
        "GET /apiregistry/json",
        "GET /metrics/apiUsage",
    ];
    let mut places = vec![
        ("/organizations/Acme".to_owned(), &of_organization[..]),
        (API.into(), &of_api),
        (CLIENT.into(), &of_client),
    ];
    for version in [API, CLIENT, "/organizations/Acme/plans/Free/versions/1"] {
        let entity = version.strip_suffix("/versions/1").unwrap();
        places.extend([
            (entity.rsplit_once('/').unwrap().0.into(), &["GET ", "POST "][..]),
            (entity.into(), &of_entity),
            (version.into(), &of_version),
        ]);
    }
    let for_administrators = [
        "GET /system/export",
        "POST /system/import",
        "GET /system/metrics/usage",
        "POST /roles",
        "PUT /roles/APIDeveloper",
        "DELETE /roles/APIDeveloper",
        "POST /gateways",
        "PUT /gateways",
        "PUT /gateways/TheGateway",
        "DELETE /gateways/TheGateway",
        "POST /policyDefs",
        "PUT /policyDefs/QuotaPolicy",
        "DELETE /policyDefs/QuotaPolicy",
        "GET /users/ann",
        "PUT /users/eve",
        "GET /users/ann/permissions",
    ];
    places.push((String::new(), &for_administrators));
    for (place, calls) in places {
        for (method, rest) in calls.iter().map(|call| call.split_once(' ').unwrap()) {
            for place in [place.clone(), place.replace("Acme", "None").replace("Shop", "None")] {
                let body = if ["GET", "DELETE"].contains(&method) { Value::Null } else { body.clone() };
                site.refused(&format!("eve {method} {place}{rest}"), body, 403, "Access denied.");
            }
        }
    }
    for (step, version) in [
        ("publishAPI", API),
        ("retireAPI", API),
        ("registerClient", CLIENT),
        ("unregisterClient", CLIENT),
        ("lockPlan", API),
    ] {
        site.refused("eve POST /actions", action(step, version), 403, "Access denied.");
    }
    let download = site.get("admin", "/system/export?download=true");
    site.refused(
        &format!("eve GET /downloads/{}", download["id"].as_str().unwrap()),
        Value::Null,
        403,
        "Access denied.",
    );
    let found = |what: &str| site.ok(&format!("eve POST /search/{what}"), json!({}))["totalSize"].clone();
    assert_eq!(["organizations", "apis", "clients"].map(found), [1, 0, 0]);
    site.act("ann", "publishAPI", API);
    assert_eq!(["organizations", "apis", "clients"].map(found), [2, 1, 0]);
    assert!(!site.get("eve", API).to_string().contains(echo()));

    let headers = [("authorization", &*basic("ann", PASSWORD)), ("sec-fetch-site", "cross-site")];
    assert_eq!(
        send("POST", &format!("{}/apiman/organizations", site.server.http), &headers, r#"{"name": "x"}"#).status,
        403
    );
}

#[test]
fn passwords_and_keys_are_for_those_who_may_edit_them_and_are_stored_encrypted() {
    let site = Site::new(Home::new()).with_offer();
    let login = json!({"authorization.type": "basic", "basic-auth.username": "u", "basic-auth.password": "s3cret"});
    site.ok(&format!("ann PUT {API}"), json!({"endpointProperties": login}));
    let users = json!({"staticIdentity": {"identities": [{"username": "u", "password": "s3cret"}]}});
    let id = site.add_policy("ann", API, "BASICAuthenticationPolicy", users)["id"].clone();
    site.act("ann", "publishAPI", API);
    site.ok(&format!("bob PUT {CLIENT}/apikey"), json!({"apiKey": "s3cret-key"}));
    let contract = site.contract("Free");
    site.act("bob", "registerClient", CLIENT);
    site.ok(
        "admin POST /roles",
        json!({"name": "Viewer", "permissions": ["orgView", "apiView", "clientView", "planView"]}),
    );
    for (owner, organization) in [("ann", "Acme"), ("bob", "Shop")] {
        site.ok(
            &format!("{owner} POST /organizations/{organization}/roles"),
            json!({"userId": "eve", "roleIds": ["Viewer"]}),
        );
    }
    let secrets = ["s3cret", contract["apikey"].as_str().unwrap()];
    let of_api = [API.into(), format!("{API}/policies/{id}"), format!("{API}/activity"), format!("{API}/contracts")];
    let of_client = [
        CLIENT.into(),
        format!("{CLIENT}/contracts"),
        format!("{CLIENT}/contracts/{}", contract["id"]),
        CLIENT.replace("/1", ""),
    ];
    for path in of_api.iter().chain(&of_client) {
        assert!(secrets.iter().all(|secret| !site.get("eve", path).to_string().contains(secret)), "{path}");
    }
    assert_holds(&site.get("ann", API).to_string(), "s3cret");
    assert!(
        !site.get("ann", &of_client[2]).to_string().contains("s3cret-key")
            && contract["api"]["endpointProperties"].is_null()
    );
    for file in std::fs::read_dir(site.home.path().join("data")).unwrap() {
        let bytes = std::fs::read(file.unwrap().path()).unwrap();
        assert!(secrets.iter().all(|secret| !String::from_utf8_lossy(&bytes).contains(secret)));
    }
    assert_holds(&site.home.ok("user show eve"), "Viewer [Acme]");
}

#[test]
fn an_organization_reaches_neither_the_server_nor_what_is_the_operators() {
    let home = Home::new().with("LISTED", "s3cret");
    home.write("palisade.toml", "[gateway]\nenvironment = ['LISTED']\ndatabases = { users = 'sqlite:u.db' }\n[manager]\nallowed_hosts = ['127.0.0.0/8']");
    home.apply(&format!("[[roles]]\nname = 'staff'\npermissions = ['apiEdit']\n[[apis]]\norganization = 'ops'\nid = 'a'\nversion = '1'\nendpoint = '{}'", echo()));
    let site = Site::new(home).with_offer();
    let (change, add) = (format!("ann PUT {API}"), format!("ann POST {API}/policies"));
    for (url, cause) in [(&*site.server.http, "own listeners"), ("https://unlisted.invalid", "allowed_hosts")] {
        site.refused(&change, json!({"endpoint": url}), 400, cause);
        site.refused(&change, json!({"endpointProperties": {"failover.endpoints": url}}), 400, cause);
        site.refused(&add, policy("jwt-policy", json!({"signingKeyString": url})), 400, cause);
        site.refused(&add, policy("token-policy", json!({"audience": "a", "endpointAddress": url})), 400, cause);
        site.refused(
            &format!("ann POST {API}/definition"),
            json!({"definitionUrl": url, "definitionType": "WSDL"}),
            400,
            cause,
        );
    }
    let ldap = json!({"ldapIdentity": {"url": "ldap://unlisted.invalid", "dnPattern": "cn=${username}"}});
    site.refused(&add, policy("BASICAuthenticationPolicy", ldap), 400, "allowed_hosts");
    let ldap =
        json!({"ldapIdentity": {"url": "ldap://127.0.0.1:1/ ldap://unlisted.invalid", "dnPattern": "cn=${username}"}});
    site.refused(&add, policy("BASICAuthenticationPolicy", ldap), 400, "allowed_hosts");
    let header = |value, kind| json!({"addHeaders": [{"headerName": "x", "headerValue": value, "valueType": kind, "applyTo": "Both"}]});
    for body in [
        policy("simple-header-policy", header("${LISTED}", "String")),
        policy("simple-header-policy", header("LISTED", "Env")),
        policy("simple-header-policy", header("${KNOWN_TO_ANOTHER_GATEWAY}", "String")),
        policy("apikey-policy", json!({"requestHeader": "x-key"})),
        policy("token-policy", json!({"audience": "a", "issue": {"audience": "b"}})),
        policy("token-policy", json!({"audience": "a", "endpointAddress": echo(), "rolesFromRealm": true})),
        policy("BASICAuthenticationPolicy", json!({"jdbcIdentity": {"datasourcePath": "users", "query": "? ?"}})),
    ] {
        site.refused(&add, body.clone(), 403, "Only an administrator");
        site.ok(&add.replace("ann", "admin"), body);
    }
    site.refused(&change, json!({"endpoint": format!("{}/${{LISTED}}", echo())}), 403, "Only an administrator");
    // What cannot be built must not tell the variable either, by its error or by failing.
    let listing = policy("IPWhitelistPolicy", json!({"ipList": ["${LISTED}"]}));
    site.refused(&add, listing.clone(), 403, "Only an administrator");
    site.refused(&add.replace("ann", "admin"), listing, 400, "'${LISTED}' is not");
    site.refused(&add, policy("IPWhitelistPolicy", json!({"ipList": ["s3cret"]})), 400, "'s3cret' is not");
    let guess = json!({"authorization.type": "basic", "basic-auth.requireSSL": "s3cret"});
    site.refused(&change, json!({"endpointProperties": guess}), 400, "'s3cret' is not");
    let properties = json!({"authorization.type": "basic", "basic-auth.requireSSL": "${LISTED}"});
    site.refused(&change, json!({"endpointProperties": properties}), 403, "Only an administrator");
    site.refused("ann POST /actions", action("publishAPI", API), 403, "Only an administrator");
    let keeping = json!({"name": "k", "initialVersion": "1", "endpoint": echo(), "disableKeysStrip": true});
    site.refused("ann POST /organizations/Acme/apis", keeping, 403, "Only an administrator");
    site.refused("ann POST /organizations", json!({"name": "ops"}), 409, "AlreadyExists");
    site.refused(
        "ann POST /organizations/Acme/roles",
        json!({"userId": "ann", "roleIds": ["staff"]}),
        404,
        "RoleNotFound",
    );
    site.home.ok("user set eve --role OrganizationOwner");
    site.refused(&format!("eve GET {API}"), Value::Null, 403, "Access denied.");

    site.ok("ann POST /organizations/Acme/clients", json!({"name": "own", "initialVersion": "1"}));
    let bobs = site.get("bob", &format!("{CLIENT}/apikey"));
    site.refused("ann PUT /organizations/Acme/clients/own/versions/1/apikey", bobs, 400, "cannot be used");
}

#[test]
fn a_clients_own_policies_cannot_speak_for_the_gateway() {
    let site = Site::new(Home::new()).with_offer();
    site.add_policy("ann", API, "QuotaPolicy", json!({"limit": 9, "granularity": "User", "period": "Year"}));
    site.ok(
        "ann POST /organizations/Acme/apis/orders/versions",
        json!({"version": "2", "clone": true, "cloneVersion": "1"}),
    );
    let second = API.replace("/1", "/2");
    let copy = site.get("ann", &format!("{second}/policies"))[0]["id"].clone();
    site.ok(&format!("ann DELETE {second}/policies/{copy}"), Value::Null);
    [API, &second].iter().for_each(|api| site.act("ann", "publishAPI", api));

    let add = |name| json!({"headerName": name, "headerValue": "forged", "applyTo": "Request", "overwrite": true});
    let headers = ["X-Palisade-User", "X-Forwarded-For", "Host", "X-HTTP-Method-Override", "X-Own"].map(add);
    let login = json!({"headerName": "Authorization", "headerValue": basic("root", "pw"), "applyTo": "Request"});
    site.add_policy("bob", CLIENT, "simple-header-policy", json!({"addHeaders": ([&headers[..], &[login]].concat())}));
    site.add_policy(
        "bob",
        CLIENT,
        "BASICAuthenticationPolicy",
        json!({"staticIdentity": {"identities": [{"username": "root", "password": "pw"}]}}),
    );
    let key = site.contract("Free")["client"]["apikey"].clone();
    site.ok(
        &format!("bob POST {CLIENT}/contracts"),
        json!({"apiOrgId": "Acme", "apiId": "orders", "apiVersion": "2", "planId": "Free"}),
    );
    site.act("bob", "registerClient", CLIENT);
    assert_eq!(site.orders(&key).header("x-policy-failure-code"), "10006");
    let reply = site.through_gateway("/Acme/orders/2/", &key);
    assert_eq!((reply.body.matches("forged").count(), &reply.json()["headers"]["x-own"]), (1, &json!("forged")));
}

#[test]
fn one_request_of_a_member_cannot_ask_for_unbounded_work() {
    let site = Site::new(Home::new()).with_offer();
    let (add, paths) = (format!("ann POST {API}/policies"), |count| {
        policy("IgnoredResourcesPolicy", json!({"pathsToIgnore": vec!["/a"; count]}))
    });
    site.refused(&add, paths(501), 400, "so many regular expressions");
    (0..2).for_each(|_| drop(site.ok(&add, paths(251))));
    site.refused("ann POST /actions", action("publishAPI", API), 400, "so many regular expressions");
    site.refused(
        &format!("ann PUT {API}"),
        json!({"gateways": vec![json!({"gatewayId": "TheGateway"}); 2]}),
        422,
        "listed once",
    );
    site.refused("ann PUT /organizations/Acme", json!({"description": "x".repeat(16_385)}), 400, "16 KiB");
    let filters = vec![json!({"name": "name", "operator": "neq", "value": "x"}); 21];
    site.refused("ann POST /search/organizations", json!({"filters": filters}), 400, "20 filters");
}
