//! Rate limits, quotas, the cache and the circuit breaker.

use super::*;
use crate::support::eventually;

/// By the year, so that no window ends during a test.
fn limit(policy: &'static str, limit: u32, granularity: &str) -> (&'static str, Value) {
    (policy, json!({"limit": limit, "granularity": granularity, "period": "Year"}))
}

#[test]
fn a_limit_admits_exactly_its_number_from_many_callers_at_once() {
    let gate = Gate::new("");
    let api = gate.chain(&[limit("RateLimitingPolicy", 50, "Api")]);
    let calls = || (0..20).filter(|_| api.get("/", &[]).status == 200).count();
    let passed: usize =
        std::thread::scope(|scope| [0; 8].map(|_| scope.spawn(calls)).map(|it| it.join().unwrap()).iter().sum());
    assert_eq!(passed, 50);
    let refused = api.get("/", &[]);
    assert_eq!(refused.failed(429, 10005).json()["headers"]["X-RateLimit-Limit"], "50");
    assert_eq!(refused.header("x-ratelimit-remaining"), "-1");
}

#[test]
fn each_limit_and_each_granularity_has_its_own_count() {
    let gate = Gate::new("");
    let both = gate.chain(&[
        limit("QuotaPolicy", 4, "Api"),
        limit("RateLimitingPolicy", 2, "Api"),
        limit("RateLimitingPolicy", 2, "Api"),
    ]);
    let first = both.get("/", &[]);
    assert_eq!([first.header("x-quota-remaining"), first.header("x-ratelimit-remaining")], ["3", "1"]);
    let codes = [0; 4].map(|_| both.get("/", &[]).header("x-policy-failure-code").to_owned());
    assert_eq!(codes, ["", "10005", "10005", "10012"]);

    // One client calls two APIs, and then another client the first.
    for (granularity, expected) in
        [("Api", [200, 200, 429]), ("Client", [200, 429, 200]), ("Contract", [200, 200, 200])]
    {
        let (a, b, chain) = (gate.api(json!({})), gate.api(json!({})), [limit("QuotaPolicy", 1, granularity)]);
        ["k1", "k2"].iter().for_each(|key| gate.client(key, &[(&a, &chain), (&b, &chain)]));
        assert_eq!(
            [(&a, "k1"), (&b, "k1"), (&a, "k2")].map(|(api, key)| api.get("/", &[("x-api-key", key)]).status),
            expected
        );
        a.get("/", &[("x-api-key", "k1")]).failed(429, 10012);
    }
    let capped = gate.chain(&[limit("QuotaPolicy", 1, "Api")]);
    let contract = json!({"apiOrgId": "o", "apiId": capped.id, "apiVersion": "1", "plan": "gold"});
    gate.admin(
        "PUT",
        "/clients",
        &json!({"organizationId": "o", "clientId": "g", "version": "1", "apiKey": "g", "contracts": [contract]}),
    );
    assert_eq!(["/?apikey=g", "/"].map(|path| capped.get(path, &[]).status), [200, 429]);
    gate.chain(&[limit("QuotaPolicy", 1, "Client")]).get("/", &[]).failed(500, 10008);

    let by_address = gate.chain(&[limit("QuotaPolicy", 1, "Ip")]);
    let addresses = ["192.0.2.1", "192.0.2.2", "192.0.2.1", "2001:db8::1", "2001:db8::2"];
    assert_eq!(addresses.map(|it| by_address.get("/", &[("x-forwarded-for", it)]).status), [200, 200, 429, 200, 429]);
    let by_header = gate.with("QuotaPolicy", json!({"limit": 1, "granularity": "User", "period": "Year", "userHeader": "X-Who", "headerRemaining": "X-Left"}));
    assert_eq!(
        ["a", "b", "A"].map(|user| by_header.get("/", &[("x-who", user)]).header("x-left").to_owned()),
        ["0", "0", "-1"]
    );
    by_header.get("/", &[]).failed(500, 10006);
    let by_token = gate.chain(&[guard(json!({})), limit("QuotaPolicy", 1, "User")]);
    assert_eq!(
        ["alice", "bob", "alice"].map(|user| by_token.with_token("/", &gate.token(user)).status),
        [200, 200, 429]
    );
}

#[test]
fn bytes_are_counted_in_their_direction_and_the_transfer_that_crosses_the_limit_completes() {
    let gate = Gate::new("");
    for (direction, remaining) in
        [("upload", ["6", "2", "-2", "-2"]), ("download", ["10", "5", "0", "0"]), ("both", ["6", "-3", "-8", "-8"])]
    {
        let api = gate.with(
            "TransferQuotaPolicy",
            json!({"limit": 10, "granularity": "Api", "period": "Year", "direction": direction}),
        );
        let replies = [0; 4].map(|_| api.send("POST", "/", &[("reply-body", "12345")], "1234"));
        assert_eq!(replies.each_ref().map(|reply| reply.header("x-transferquota-remaining")), remaining);
        assert_eq!(replies[1].body, "12345");
        replies[3].failed(429, 10013);
    }
}

#[test]
fn a_quota_survives_publishing_again_and_a_restart() {
    for home in [Home::demo(), Home::demo().on_postgres()] {
        let mut gate = Gate::of(home, "");
        let fields = |content_type| json!({"apiId": "a", "endpointContentType": content_type, "apiPolicies": policies(&[limit("QuotaPolicy", 2, "Api")])});
        gate.api(fields("json")).get("/", &[]).passed();
        gate.api(fields("xml")).get("/", &[]).passed();
        crate::support::Ran::of(std::process::Command::new("kill").arg(gate.server.process.id().to_string()), "")
            .success();
        eventually("the server has stopped", || gate.server.process.try_wait().unwrap().is_some());
        Gate::of(gate.home, "").api(fields("json")).get("/", &[]).failed(429, 10012);
    }
}

#[test]
fn the_cache_never_gives_one_caller_the_answer_of_another() {
    let gate = Gate::new("");
    let cache = ("CachingPolicy", json!({"ttl": 3600, "statusCodes": ["200"]}));
    let (api, other) = (gate.with(cache.0, cache.1.clone()), gate.with(cache.0, cache.1.clone()));
    ["k1", "k2"].iter().for_each(|key| gate.client(key, &[(&api, &[]), (&other, &[])]));
    let answer = |api: &Api, method, rest, headers: &[(&str, &str)]| {
        api.send(method, rest, headers, "").header("response-counter").to_owned()
    };
    let calls: [(_, _, _, &[_]); 11] = [
        (&api, "GET", "/", &[]),
        (&api, "HEAD", "/", &[]),
        (&api, "GET", "/x", &[]),
        (&api, "GET", "/?a", &[]),
        (&api, "GET", "/", &[("authorization", "Basic YTpi")]),
        (&api, "GET", "/", &[("cookie", "session=1")]),
        (&api, "GET", "/", &[("x-own-scheme", "ann"), ("connection", "x-own-scheme")]),
        (&api, "GET", "/", &[("x-own-scheme", "ann")]),
        (&api, "GET", "/", &[("x-api-key", "k1")]),
        (&api, "GET", "/", &[("x-api-key", "k2")]),
        (&other, "GET", "/", &[("x-api-key", "k1")]),
    ];
    let all = || calls.map(|(api, method, rest, headers)| answer(api, method, rest, headers));
    let first = all();
    assert_eq!(all(), first);
    assert_eq!(std::collections::HashSet::from(first).len(), calls.len());
    assert_eq!(api.get("/", &[]).passed()["uri"], "/");
    for header in [
        ("reply-set-cookie", "a=b"),
        ("reply-cache-control", "max-age=1, private"),
        ("reply-vary", "User-Agent"),
        ("x-echo-errorcode", "404"),
    ] {
        assert_ne!(answer(&api, "GET", "/", &[header]), answer(&api, "GET", "/", &[header]));
    }
    assert_ne!(answer(&api, "POST", "/", &[]), answer(&api, "POST", "/", &[]));

    // The cache comes first in this chain, and the token is still checked at every call.
    let (guarded, token) = (gate.chain(&[cache, guard(json!({}))]), gate.token("alice"));
    assert_eq!(guarded.with_token("/", &token).passed(), guarded.with_token("/", &token).passed());
    Call::about("Cancel", &token).send(&gate.server).cancelled();
    guarded.with_token("/", &token).failed(401, 12004);

    let entry = json!({"httpMethod": "*", "pathPattern": "/search", "statusCode": "2.."});
    let chosen = gate.with("CachingResourcesPolicy", json!({"ttl": 1, "cachingResourcesSettingsEntries": [entry]}));
    let post = |rest, body| chosen.send("POST", rest, &[], body);
    assert_ne!(post("/other", "a").passed(), post("/other", "a").passed());
    eventually("an answer comes from the cache", || {
        post("/search", "a").header("cache-control") == "private, max-age=1"
    });
    assert_eq!(post("/search", "b").passed()["body"], "b");
    let kept = post("/search", "a").passed();
    eventually("it has expired", || post("/search", "a").passed() != kept);
}

#[test]
fn faults_of_the_backend_open_the_circuit() {
    let gate = Gate::new("");
    let api = gate.with(
        "circuit-breaker-policy",
        json!({"errorCodes": ["5**"], "limit": 2, "window": 3600, "reset": 3600, "failureCode": 529}),
    );
    assert_eq!(
        ["404", "500", "200", "503"].map(|code| api.get("/", &[("x-echo-errorcode", code)]).status),
        [404, 500, 200, 503]
    );
    api.get("/", &[]).failed(529, 20001);
}

#[test]
fn the_query_can_be_left_out_of_the_caches_key_but_for_what_names_the_caller() {
    let gate = Gate::new("");
    let cache = |in_key: Value| ("CachingPolicy", json!({"ttl": 3600, "includeQueryInKey": in_key}));
    let is_shared =
        |api: &Api, first: &str, second: &str| api.get(first, &[]).passed() == api.get(second, &[]).passed();
    for (in_key, expected) in [(json!(false), true), (json!("false"), true), (json!(true), false), (Value::Null, false)]
    {
        let api = gate.chain(&[cache(in_key)]);
        assert_eq!([is_shared(&api, "/?a=1", "/?a=2&b"), is_shared(&api, "/?a=1", "/")], [expected; 2]);
    }
    let api = gate.chain(&[cache(false.into()), ("jsonp-policy", json!({"callbackParamName": "taken"}))]);
    for name in ["access_token", "a=1;Access.Token", "ApiKey"] {
        assert!(!is_shared(&api, &format!("/?{name}=ann"), &format!("/?{name}=bob")), "{name}");
    }
    assert!(!is_shared(&api, "/", "/?_method=DELETE"));
    let counter = |rest| api.get(rest, &[]).header("response-counter").to_owned();
    assert_ne!(counter("/?taken=ann"), counter("/?taken=bob"));
}

#[test]
fn the_query_stays_in_the_key_of_an_api_that_the_first_release_stored() {
    let home = crate::support::Home::new();
    home.ok("user add kim");
    let cache = json!([{"policy": "CachingPolicy", "config": {"ttl": 3600, "includeQueryInKey": false}}]);
    let api = json!({"organization": "o", "id": "a", "version": "1", "endpoint": crate::support::echo(), "public": true, "policies": cache});
    let mut sqlite = std::process::Command::new("sqlite3");
    let insert = format!("INSERT INTO gateway_apis VALUES ('o/a/1', '{api}')");
    crate::support::Ran::of(sqlite.arg(home.path().join("data/palisade.db")), &insert).success();
    let server = home.serve();
    let get = |query: &str| {
        crate::support::send("GET", &format!("{}/apiman-gateway/o/a/1/{query}", server.gateway), &[], "").json()
    };
    assert_eq!(get("?session=ann"), get("?session=ann"));
    assert_ne!(get("?session=ann"), get(""));
}
