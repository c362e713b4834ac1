//! Routes, API keys, the order of a chain, and the configuration API.

use super::*;

fn tag(name: &str) -> (&'static str, Value) {
    let add = json!({"headerName": "x-first", "headerValue": name, "valueType": "String", "applyTo": "Both"});
    ("simple-header-policy", json!({"addHeaders": [add]}))
}

#[test]
fn a_key_selects_a_contract_and_never_reaches_the_backend() {
    let gate = Gate::of(Home::demo().on_postgres(), "");
    let (private, other) = (gate.api(json!({"publicAPI": false})), gate.api(json!({})));
    gate.client("k1", &[(&private, &[])]);
    private.get("/", &[]).error(403, "API not public.");
    let seen = private.get("/x?a=1,2&apikey=k1&b=%26%3D&apikey=2", &[]).passed();
    assert_eq!(seen["query"], "a=1,2&b=%26%3D");
    let seen = private.get("/x?apikey=wrong", &[("x-api-key", "k1")]).passed();
    assert_eq!([&seen["query"], &seen["headers"]["x-api-key"]], [&Value::Null; 2]);
    other.get("/", &[("x-api-key", "k2")]).error(404, "No client found for API Key k2");
    other.get("/", &[("x-api-key", "k1")]).error(404, "No contract found between Client k1 and API api1.");
    other.get("/?apikey=%E9", &[]).error(404, "No client found");
    let own_keys = gate.api(json!({"disableKeysStrip": true})).get("/?apikey=b", &[("x-api-key", "a")]).passed();
    assert_eq!([&own_keys["query"], &own_keys["headers"]["x-api-key"]], ["apikey=b", "a"]);

    let keyed = [("x-api-key", "k1")];
    let renamed = json!({"organizationId": "o", "clientId": "k1", "version": "1", "apiKey": "new"});
    assert_eq!(gate.admin("DELETE", "/apis/o/api0/1", &Value::Null).status, 204);
    private.get("/", &keyed).error(410, "API api0 in Organization o has been retired.");
    assert_eq!(gate.admin("PUT", "/clients", &renamed).status, 204);
    private.get("/", &keyed).error(404, "No client found");
    assert_eq!(gate.admin("DELETE", "/clients/o/k1/1", &Value::Null).status, 204);
    private.get("/", &[("x-api-key", "new")]).error(404, "No client found");
}

#[test]
fn the_version_comes_from_a_header_the_path_or_the_contract() {
    let gate = Gate::new("");
    for version in ["1", "2"] {
        gate.api(json!({"apiId": "a", "version": version, "endpoint": format!("{}/v{version}", echo())}));
    }
    let contract = |version, key| json!({"apiOrgId": "o", "apiId": "a", "apiVersion": version, "apiKey": key});
    let client = json!({"organizationId": "o", "clientId": "c", "version": "1", "apiKey": "any", "contracts": [contract("1", "old"), contract("2", "new")]});
    assert_eq!(gate.admin("PUT", "/clients", &client).status, 204);
    let get =
        |path: &str, headers: &[(&str, &str)]| send("GET", &format!("{}{path}", gate.server.gateway), headers, "");

    let seen = get("/apiman-gateway/o/a/x", &[("x-api-version", "2")]).passed();
    assert_eq!((&seen["uri"], &seen["headers"]["x-api-version"]), (&json!("/v2/x"), &Value::Null));
    let seen = get("/apiman-gateway/o/a/x", &[("accept", "application/apiman.2+xml")]).passed();
    assert_eq!([&seen["uri"], &seen["headers"]["accept"]], ["/v2/x", "text/xml"]);
    let seen = get("/apiman-gateway/o/a/1/x", &[("x-api-version", "2024-01")]).passed();
    assert_eq!([&seen["uri"], &seen["headers"]["x-api-version"]], ["/v1/x", "2024-01"]);
    for (key, path) in [("any", "/v1/x"), ("old", "/v1/x"), ("new", "/v2/x")] {
        assert_eq!(get("/gateway/o/a/x", &[("x-api-key", key)]).passed()["uri"], path);
    }
    get("/apiman-gateway/o/a/2/x", &[("x-api-key", "any")]).passed();
    get("/apiman-gateway/o/a/2/x", &[("x-api-key", "old")]).error(404, "No contract");
    get("/gateway/o/a/x", &[]).error(403, "needs an API key");
}

#[test]
fn a_contracts_policies_come_before_the_apis_which_no_key_gets_round() {
    let gate = Gate::new("");
    let api = gate.chain(&[tag("api")]);
    gate.client("k", &[(&api, &[tag("client"), tag("plan")])]);
    let reply = api.get("/", &[("x-api-key", "k")]);
    assert_eq!((reply.passed()["headers"]["x-first"].as_str(), reply.header("x-first")), (Some("client"), "api"));

    let limit = ("QuotaPolicy", json!({"limit": 2, "granularity": "Api", "period": "Year"}));
    let (guarded, limited) = (gate.chain(&[guard(json!({}))]), gate.chain(std::slice::from_ref(&limit)));
    gate.client("k", &[(&guarded, &[]), (&limited, &[limit])]);
    guarded.get("/", &[("x-api-key", "k")]).failed(401, 12005);
    assert_eq!([0; 3].map(|_| limited.get("/", &[("x-api-key", "k")]).status), [200, 200, 429]);
}

#[test]
fn only_an_administrator_publishes_and_no_secret_is_stored_in_the_clear() {
    let gate = Gate::new("");
    let login =
        json!({"authorization.type": "basic", "basic-auth.username": "u", "basic-auth.password": "backend-secret"});
    let api = gate.api(json!({"endpointProperties": login}));
    gate.client("secret-key", &[(&api, &[])]);
    for (method, path) in [
        ("GET", "/apis/o/api0/1"),
        ("DELETE", "/apis/o/api0/1"),
        ("PUT", "/apis"),
        ("GET", "/organizations"),
        ("GET", "/system/status"),
    ] {
        let url = format!("{}/apiman-gateway-api{path}", gate.server.http);
        assert_eq!(send(method, &url, &[], "").status, 401);
        assert_eq!(send(method, &url, &[("authorization", &basic("alice", PASSWORD))], "").status, 403);
    }
    assert_eq!(
        api.get("/", &[("authorization", "Basic bWluZQ==")]).passed()["headers"]["authorization"],
        basic("u", "backend-secret")
    );
    for file in std::fs::read_dir(gate.home.path().join("data")).unwrap() {
        assert!(!String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap()).contains("backend-secret"));
    }
}

#[test]
fn a_bad_configuration_is_refused_by_its_field_and_one_that_stops_loading_lets_nothing_through() {
    let sql = json!({"jdbcIdentity": {"datasourcePath": "users", "query": "SELECT 1 WHERE ? = ?"}});
    let gate = Gate::new("[gateway.databases]\nusers = 'sqlite:users.db'");
    for (policy, config, cause) in [
        ("class:com.example.Mine", json!({}), "no such policy"),
        ("RateLimitingPolicy", json!({"limit": -1, "granularity": "Api", "period": "Day"}), "limit: "),
        ("RateLimitingPolicy", json!({"limit": 1, "granularity": "Api", "period": "Week"}), "period: "),
        ("TransferQuotaPolicy", json!({"limit": 1, "granularity": "Api", "period": "Day"}), "direction: "),
        ("IPBlacklistPolicy", json!({"ipList": ["192.0.2.1", "nobody"]}), "ipList[1]: "),
        ("IgnoredResourcesPolicy", json!({"rules": [{"pathPattern": "("}]}), "rules[0].pathPattern: "),
        ("cors-policy", json!({"allowOrigins": []}), "allowOrigins"),
        ("jwt-policy", json!({"requireSigned": false}), "insecure_unsigned_jwt"),
        ("jwt-policy", json!({"signingKeyString": "http://keys.invalid/"}), "only over https"),
        (
            "BASICAuthenticationPolicy",
            json!({"jdbcIdentity": {"type": "url", "jdbcUrl": "sqlite:data/demo.db", "query": "? ?"}}),
            "gateway.databases",
        ),
        ("BASICAuthenticationPolicy", json!({"realmIdentity": {"realm": "none"}}), "does not exist"),
        ("token-policy", json!({"audience": "a", "rules": [{"pathPattern": ""}]}), "it is empty"),
        ("token-policy", json!({"audience": "a", "rules": [{}, {"operation": "{a}b"}]}), "must come first"),
        ("token-policy", json!({"audience": "a", "configFile": "../x.properties"}), "configFile: "),
        ("token-policy", json!({"audience": "a", "trustStore": gate.home.ok("key cert")}), "signer: "),
        ("token-policy", json!({"audience": "a", "rules": [{"operation": "add"}]}), "rules[0].operation: "),
    ] {
        gate.refuses(policy, config, cause);
    }
    let login = json!({"authorization.type": "basic", "basic-auth.username": "u"});
    assert_holds(
        &gate.try_api(json!({"endpoint": "http://backend.invalid", "endpointProperties": login})).0.body,
        "only over https",
    );

    assert_holds(&gate.try_api(json!({"policies": []})).0.body, "unknown field `policies`");
    let id = gate.with("BASICAuthenticationPolicy", sql).id;
    let gate = Gate::of(gate.home, "");
    send("GET", &format!("{}/apiman-gateway/o/{id}/1/", gate.server.gateway), &[], "").error(500, "cannot be loaded");
}

#[test]
fn the_gateway_alone_validates_at_another_palisade() {
    let (sts, home) = (Gate::new(""), Home::new());
    let alone = Gate { server: home.serve_with(&["--only", "gateway"]), home, published: 0.into() };
    let api = alone.chain(&[guard(json!({"endpointAddress": sts.sts(), "username": "bob", "password": PASSWORD}))]);
    assert_eq!(api.with_token("/", &sts.token("alice")).passed()["headers"]["x-palisade-roles"], "staff");
    for path in ["/realms/default/sts?wsdl", "/api/v1/openapi.json", "/realms/default/"] {
        assert_eq!(send("GET", &format!("{}{path}", alone.server.http), &[], "").status, 404);
    }
    let token = sts.token("alice");
    drop(sts);
    api.with_token("/", &token).error(503, "cannot reach");
}

#[test]
fn a_database_of_the_first_schema_opens_with_its_apis() {
    use diesel::Connection;
    use diesel::connection::SimpleConnection;

    let home = Home::new();
    let api = json!({"organization": "o", "id": "a", "version": "1", "endpoint": echo(), "public": true, "content_type": "json", "policies": []});
    std::fs::create_dir(home.path().join("data")).unwrap();
    let first = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/schema/sqlite"))
        .unwrap()
        .map(|it| it.unwrap().path())
        .min();
    let sql = format!(
        "{}; CREATE TABLE __diesel_schema_migrations (version TEXT PRIMARY KEY, run_on TIMESTAMP DEFAULT CURRENT_TIMESTAMP);
         INSERT INTO __diesel_schema_migrations (version) VALUES ('0001'); INSERT INTO gateway_apis VALUES ('o/a/1', '{api}')",
        std::fs::read_to_string(first.unwrap().join("up.sql")).unwrap()
    );
    diesel::SqliteConnection::establish(home.path().join("data/palisade.db").to_str().unwrap())
        .unwrap()
        .batch_execute(&sql)
        .unwrap();
    let gate = Gate::of(home, "");
    gate.client("k", &[(&Api { id: "a".into(), url: String::new() }, &[])]);
    send("GET", &format!("{}/gateway/o/a/", gate.server.gateway), &[("x-api-key", "k")], "").passed();
}
