//! The policies that change or log a request or a response.

use super::*;

#[test]
fn headers_are_added_and_removed_and_only_listed_variables_are_read() {
    let home = Home::demo().with("LISTED", "yes").with("UNLISTED", "secret");
    let gate = Gate::of(home, "[gateway]\nenvironment = ['LISTED']\nproperties = { 'java.version' = '17' }");
    let add = |name, value, kind, overwrite| json!({"headerName": name, "headerValue": value, "valueType": kind, "applyTo": "Request", "overwrite": overwrite});
    let added = [
        add("a", "LISTED", "Env", true),
        add("b", "UNLISTED", "Env", true),
        add("c", "java.version", "System Properties", false),
        add("d", "${LISTED} ${UNLISTED} ${UNLISTED:none}", "String", false),
        add("e", "x-source", "Header", false),
        add("f", "ours", "String", false),
        add("content-length", "5", "String", true),
    ];
    let strip = json!([{"stripType": "Key", "with": "String", "pattern": "X.Source"}, {"stripType": "Key", "with": "String", "pattern": "Response-Counter"}, {"stripType": "Value", "with": "Regex", "pattern": "^password=.*$"}]);
    let api = gate.with("simple-header-policy", json!({"addHeaders": added, "stripHeaders": strip}));
    let reply = api.get("/", &[("a", "theirs"), ("f", "theirs"), ("x-source", "copied"), ("g", "PASSWORD=1")]);
    let seen = &reply.passed()["headers"];
    let values = ["a", "b", "c", "d", "e", "f", "x-source", "g", "content-length"]
        .map(|name| seen[name].as_str().unwrap_or("-"));
    assert_eq!(values, ["yes", "", "17", "yes ${UNLISTED} none", "copied", "theirs", "copied", "-", "-"]);
    assert_eq!(reply.header("response-counter"), "");

    let hsts = json!({"enabled": true, "maxAge": 9, "includeSubdomains": true});
    let config = json!({"hsts": hsts, "frameOptions": "SAMEORIGIN", "xssProtection": "BLOCK", "contentTypeOptions": true, "contentSecurityPolicy": {"mode": "REPORT_ONLY", "csp": "default-src 'none'"}});
    let reply = gate.with("http-security-policy", config).get("/", &[("reply-x-frame-options", "ALLOWALL")]);
    let names = [
        "strict-transport-security",
        "x-frame-options",
        "x-xss-protection",
        "x-content-type-options",
        "content-security-policy-report-only",
        "content-security-policy",
    ];
    assert_eq!(
        names.map(|name| reply.header(name)),
        ["max-age=9; includeSubDomains", "SAMEORIGIN", "1; mode=block", "nosniff", "default-src 'none'", ""]
    );

    let api = gate.chain(&[
        ("unique-header-policy", json!({"headerName": "X-Id", "responseHeader": true})),
        ("apikey-policy", json!({"requestHeader": "X-Key"})),
    ]);
    gate.client("k", &[(&api, &[])]);
    let (new, kept) = (api.get("/", &[("x-key", "forged")]), api.get("/", &[("x-id", "mine"), ("x-api-key", "k")]));
    assert_eq!((new.header("x-id").len(), &new.passed()["headers"]["x-key"]), (36, &Value::Null));
    assert_eq!(new.passed()["headers"]["x-id"], new.header("x-id"));
    assert_eq!((kept.header("x-id"), kept.passed()["headers"]["x-key"].as_str()), ("mine", Some("k")));
}

#[test]
fn urls_are_rewritten_also_in_a_compressed_body_and_a_request_with_no_body_stays_so() {
    let gate = Gate::new("");
    let api = gate.with("URLRewritingPolicy", json!({"fromRegex": "http://inner/(\\w+)", "toReplacement": "https://outer.example/$1", "processBody": true, "processHeaders": true}));
    let (body, location) =
        (("reply-body", "<a href=\"http://inner/x\">inner/x</a>"), ("reply-location", "http://inner/y"));
    for reply in [api.get("/", &[body, location]), api.get("/", &[body, location, ("reply-gzip", "yes")])] {
        assert_eq!(
            [&reply.body, reply.header("location")],
            ["<a href=\"https://outer.example/x\">inner/x</a>", "https://outer.example/y"]
        );
        assert_eq!(
            ["content-length", "content-encoding", "transfer-encoding"].map(|name| reply.header(name)),
            ["", "", "chunked"]
        );
    }
    let seen = &api.get("/", &[("accept-encoding", "br")]).passed()["headers"];
    assert_eq!(
        json!([seen["accept-encoding"], seen["content-length"], seen["transfer-encoding"]]),
        json!(["identity", null, null])
    );

    let rewrite = (
        "URLRewritingPolicy",
        json!({"fromRegex": "/old/?", "toReplacement": "", "processRequestUrl": true, "processRequestHeaders": true}),
    );
    let api = gate.chain(&[rewrite, ("IgnoredResourcesPolicy", json!({"pathsToIgnore": ["/admin"]}))]);
    let seen = api.get("/old/@other.invalid", &[("x-link", "a/old/b")]).passed();
    assert_eq!([&seen["uri"], &seen["headers"]["x-link"]], ["/@other.invalid", "ab"]);
    api.get("/old/admin", &[]).failed(404, 10007);
    api.get("/./old/./x", &[]).error(400, ".. segment");
}

#[test]
fn bodies_are_converted_or_wrapped_within_the_limit() {
    let gate = Gate::new("[limits]\nbuffered_body = '4KiB'");
    let to_xml = gate.with("transformation-policy", json!({"clientFormat": "XML", "serverFormat": "JSON"}));
    let reply =
        to_xml.send("POST", "/", &[("content-type", "text/xml")], "<order id='7'><line>a</line><line>b</line></order>");
    assert_holds(&reply.body, r#"<body>{"order":{"id":7,"line":["a","b"]}}</body>"#.replace('"', "&quot;").as_str());
    assert_holds(&reply.body, "<content-type>application/json</content-type>");
    assert_eq!(
        (reply.header("content-type"), reply.header("content-length")),
        ("application/xml", &*reply.body.len().to_string())
    );
    to_xml
        .send("POST", "/", &[], "<!DOCTYPE a [<!ENTITY e SYSTEM 'file:///etc/hostname'>]><a>&e;</a>")
        .error(400, "cannot be converted");
    to_xml.send("POST", "/", &[], format!("<a>{}</a>", "x".repeat(5000))).error(413, "limits.buffered_body");
    to_xml
        .get("/", &[("reply-body", &format!("\"{}\"", "x".repeat(5000))), ("reply-gzip", "yes")])
        .error(502, "limits.buffered_body");
    let to_json = gate.with("transformation-policy", json!({"clientFormat": "JSON", "serverFormat": "XML"}));
    assert_eq!(to_json.get("/", &[("reply-body", "<a>1</a>"), ("reply-gzip", "yes")]).passed(), json!({"a": 1}));
    to_json.get("/", &[("reply-body", "no")]).error(502, "cannot be used");

    let jsonp = gate.with("jsonp-policy", json!({"callbackParamName": "cb"}));
    let reply = jsonp.get("/?cb=app.done&a=1", &[]);
    let inside: Value =
        serde_json::from_str(reply.body.strip_prefix("app.done(").unwrap().strip_suffix(')').unwrap()).unwrap();
    assert_eq!((reply.header("content-type"), inside["query"].as_str()), ("application/javascript", Some("a=1")));
    assert_eq!(jsonp.get("/?cb=f", &[("reply-body", "alert(1)")]).body, "alert(1)");
    jsonp.get("/?cb=alert(1)//", &[]).error(400, "name of a function");
    jsonp.get("/", &[]).passed();

    let parsing = gate.api(json!({"parsePayload": true}));
    let post = |api: &Api, body| api.send("POST", "/", &[("content-type", "application/json")], body);
    post(&parsing, "{}").passed();
    post(&parsing, "{").error(400, "Failed to parse");
    post(&gate.api(json!({"parsePayload": true, "endpointType": "soap"})), "<a/>").error(400, "Envelope");
}

#[test]
fn the_log_has_no_credential() {
    let gate = Gate::new("");
    let api = gate.with("log-headers-policy", json!({"direction": "both", "logStatusCode": true}));
    let headers = [
        ("authorization", "Bearer s3cret"),
        ("cookie", "a=s3cret"),
        ("x-own", "s3cret"),
        ("reply-set-cookie", "b=s3cret"),
        ("accept", "text/x-seen"),
    ];
    api.get("/path;jsessionid=s3cret?access_token=s3cret", &headers).passed();
    let log = gate.home.log();
    ["o/api0/1: GET \"/path\"", "accept=\"text/x-seen\"", "authorization=(hidden)", "status=200"]
        .iter()
        .for_each(|part| assert_holds(&log, part));
    assert!(!log.contains("s3cret"));
}

#[test]
fn an_api_has_its_own_limit_for_a_body_that_is_parsed() {
    let gate = Gate::new("[limits]\nbuffered_body = '4KiB'");
    let limited = |size: Value| gate.api(json!({"parsePayload": "true", "maxPayloadBufferSize": size}));
    let post = |api: &Api, size: usize| {
        let body = format!("<a>{}</a>", "x".repeat(size - 7));
        api.send(
            "POST",
            "/",
            &[("content-type", "text/xml"), ("x-api-key", if api.id == "api0" { "k" } else { "" })],
            body,
        )
    };
    let small = limited("100".into());
    // The client's policy has read the body before the API's limit is looked at.
    let reads_body = json!({"identityState": ["anonymous"], "audience": ECHO});
    let contract = json!({"apiOrgId": "o", "apiId": small.id, "apiVersion": "1", "clientPolicies": policies(&[guard(reads_body)])});
    let client =
        json!({"organizationId": "o", "clientId": "c", "version": "1", "apiKey": "k", "contracts": [contract]});
    assert_eq!(gate.admin("PUT", "/clients", &client).status, 204);
    for (api, most) in [(small, 100), (limited(100.into()), 100), (limited(9000.into()), 9000)] {
        post(&api, most).passed();
        post(&api, most + 1).error(413, "Max request payload size exceeded.");
        assert_eq!(
            gate.admin("GET", &format!("/apis/o/{}/1", api.id), &Value::Null).json()["maxPayloadBufferSize"],
            most
        );
    }
    for unset in [0, -1] {
        post(&limited(unset.into()), 5000).error(413, "limits.buffered_body");
    }
    assert_holds(&gate.try_api(json!({"maxPayloadBufferSize": 1_u64 << 40})).0.body, "to 1 GiB");
}
