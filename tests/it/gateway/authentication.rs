//! The Basic, Keycloak and JWT policies.

use diesel::Connection;
use diesel::connection::SimpleConnection;
use jsonwebtoken::{Algorithm, EncodingKey, Header};

use super::*;
use crate::directories::slapd::{BASE, MANAGER, SECRET, Slapd};
use crate::main_job::keypair::KeyPair;
use crate::main_job::soap::JWT;
use crate::support::{postgres, unix_time};

/// Basic with a source, and then a rule that asks for the role `web` below `/web`.
fn with_source(gate: &Gate, source: &str, config: Value) -> Api {
    let rule = json!({"rules": [{"pathPattern": "/web", "role": "web"}], "requestUnmatched": "pass"});
    gate.chain(&[
        ("BASICAuthenticationPolicy", json!({source: config, "forwardIdentityHttpHeader": "X-Identity"})),
        ("AuthorizationPolicy", rule),
    ])
}

fn sign_in(api: &Api, rest: &str, user: &str, password: &str) -> Reply {
    api.get(rest, &[("authorization", &basic(user, password)), ("x_identity", "forged")])
}

#[test]
fn basic_checks_a_list_or_a_realm_and_takes_no_password_in_the_clear() {
    let gate = Gate::new("");
    let hashed = json!({"username": "b", "password": hex::encode(openssl::sha::sha256(b"2")), "isHash": true});
    let list = json!({"identities": [{"username": "a", "password": "1"}, hashed]});
    let api = with_source(&gate, "staticIdentity", list.clone());
    let seen = &sign_in(&api, "/", "a", "1").passed()["headers"];
    assert_eq!(json!([seen["x-identity"], seen["x_identity"], seen["authorization"]]), json!(["a", null, null]));
    sign_in(&api, "/", "b", "2").passed();
    assert_eq!(sign_in(&api, "/", "a", "2").failed(401, 10003).header("www-authenticate"), "Basic realm=\"Apiman\"");
    api.get("/", &[]).failed(401, 10004);
    let exposed =
        [("x-forwarded-for", "192.0.2.1"), ("x-forwarded-proto", "http"), ("authorization", &*basic("a", "1"))];
    assert_eq!(api.get("/", &exposed).failed(401, 10011).header("www-authenticate"), "");

    let optional = json!({"staticIdentity": list, "requireBasicAuth": false, "requireTransportSecurity": true, "forwardIdentityHttpHeader": "X-Identity"});
    let optional = gate.with("class:io.apiman.gateway.engine.policies.BasicAuthenticationPolicy", optional);
    assert_eq!(optional.get("/", &[TLS, ("x-identity", "forged")]).passed()["headers"]["x-identity"], Value::Null);
    optional.get("/", &[TLS, ("authorization", &basic("a", "2"))]).failed(401, 10003);
    sign_in(&optional, "/", "a", "1").failed(401, 10011);

    let realm = with_source(&gate, "realmIdentity", json!({}));
    assert_eq!(sign_in(&realm, "/", "ALICE", PASSWORD).passed()["headers"]["x-identity"], "alice");
    sign_in(&realm, "/", "alice", "wrong").failed(401, 10003);
}

#[test]
fn basic_binds_to_a_directory_as_the_user_or_after_a_search() {
    let ldif = format!(
        "{}\n\ndn: uid=max,ou=people,{BASE}\nobjectClass: inetOrgPerson\nuid: max\ncn: M\nsn: M\nuserPassword: pw\nseeAlso: cn=web,ou=groups,{BASE}\n",
        include_str!("../../../fixtures/directory.ldif").trim()
    );
    let (mut slapd, gate) = (Slapd::start(&ldif, ""), Gate::new(""));
    let usual =
        json!({"url": slapd.url(), "extractRoles": true, "membershipAttribute": "seeAlso", "rolenameAttribute": "cn"});
    let direct = json!({"dnPattern": format!("uid=${{username}},ou=people,{BASE}")});
    let search = json!({"bindAs": "ServiceAccount", "credentials": {"username": MANAGER.split([',', '=']).nth(1), "password": SECRET}, "dnPattern": format!("cn=${{username}},{BASE}"), "userSearch": {"baseDn": BASE, "expression": "(uid=${username})"}});
    let apis = [direct, search].map(|mut config| {
        config.as_object_mut().unwrap().extend(usual.as_object().unwrap().clone());
        with_source(&gate, "ldapIdentity", config)
    });
    for api in &apis {
        sign_in(api, "/web", "max", "pw").passed();
        sign_in(api, "/", "O'Brien (ext), *", "correct horse").passed();
        sign_in(api, "/web", "ann", "correct horse").failed(403, 10009);
        for (user, password) in [("max", "wrong"), ("max", ""), ("ma*", "pw"), ("nobody", "pw")] {
            sign_in(api, "/", user, password).failed(401, 10003);
        }
    }
    slapd.stop();
    sign_in(&apis[0], "/", "max", "pw").error(503, "cannot reach");
}

#[test]
fn basic_asks_a_database_that_the_operator_has_named() {
    let (url, home) = (postgres::new_database(), Home::demo());
    let sql = format!(
        "CREATE TABLE users (userid TEXT, pass TEXT); INSERT INTO users VALUES ('max', '{}');
         CREATE TABLE roles (userid TEXT, name TEXT); INSERT INTO roles VALUES ('max', 'web')",
        hex::encode(openssl::sha::sha1(b"pw"))
    );
    diesel::PgConnection::establish(&url).unwrap().batch_execute(&sql).unwrap();
    diesel::SqliteConnection::establish(home.path().join("users.db").to_str().unwrap())
        .unwrap()
        .batch_execute(&sql)
        .unwrap();
    let gate = Gate::of(
        home,
        &format!("[gateway.databases]\n'java:/Users' = '{url}'\n'jdbc:h2:mem:UserDB' = 'sqlite:users.db'"),
    );
    for kind in ["datasource", "url"] {
        let config = json!({
            "type": kind, "datasourcePath": "java:/Users", "jdbcUrl": "jdbc:h2:mem:UserDB", "username": "dbuser", "password": "dbpass123#",
            "query": "SELECT * FROM users WHERE userid = ? AND pass = ?", "hashAlgorithm": "SHA1",
            "extractRoles": true, "roleQuery": "SELECT r.name FROM roles r WHERE r.userid = ?",
        });
        let api = with_source(&gate, "jdbcIdentity", config);
        sign_in(&api, "/web", "max", "pw").passed();
        sign_in(&api, "/", "max", "wrong").failed(401, 10003);
        sign_in(&api, "/", "max' --", "pw").failed(401, 10003);
    }
}

pub(super) fn signed(pair: &KeyPair, usual: &Value, changes: Value) -> String {
    let mut claims = usual.clone();
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let key = openssl::pkey::PKey::private_key_from_pem(&std::fs::read(&pair.key).unwrap()).unwrap();
    let key = EncodingKey::from_rsa_der(&key.rsa().unwrap().private_key_to_der().unwrap());
    jsonwebtoken::encode(&Header::new(Algorithm::RS256), &claims, &key).unwrap()
}

fn over_tls(api: &Api, token: &str) -> Reply {
    api.get("/", &[TLS, ("authorization", &format!("Bearer {token}")), ("x-country", "forged")])
}

#[test]
fn a_keycloak_token_gives_roles_and_headers_and_is_spent_once_it_has_come_in_the_clear() {
    let gate = Gate::new("");
    let (pair, stranger) = (KeyPair::new(&gate.home, "realm"), KeyPair::new(&gate.home, "stranger"));
    let usual = json!({
        "iss": "shop", "sub": "1", "typ": "Bearer", "exp": unix_time() + 3600, "address": {"country": "DE"},
        "realm_access": {"roles": ["user"]}, "resource_access": {"app": {"roles": ["clerk"]}}, "gss_delegation_credential": "dGlja2V0",
    });
    let token = |changes| signed(&pair, &usual, changes);
    let config = json!({
        "realm": "shop", "realmCertificateString": pair.base64(), "blacklistUnsafeTokens": true, "stripTokens": true,
        "forwardRoles": {"active": true}, "forwardAuthInfo": [{"headers": "X-Country", "field": "address.country"}],
    });
    let needs = |role| ("AuthorizationPolicy", json!({"rules": [{"pathPattern": ".*", "role": role}]}));
    let api = gate.chain(&[
        ("plugin:io.apiman.plugins:a:1:war/io.apiman.plugins.keycloak_oauth_policy.KeycloakOauthPolicy", config),
        needs("user"),
    ]);
    let good = token(json!({}));
    let seen = &over_tls(&api, &good).passed()["headers"];
    assert_eq!(json!([seen["x-country"], seen["authorization"]]), json!(["DE", null]));
    assert_eq!(over_tls(&api, &token(json!({"address": null}))).passed()["headers"]["x-country"], Value::Null);
    assert_eq!(api.get(&format!("/?access_token={good}&a"), &[TLS]).passed()["query"], "a");
    api.get("/", &[TLS]).failed(401, 11005);
    over_tls(&api, &token(json!({"realm_access": {}}))).failed(403, 10009);
    over_tls(&api, &signed(&stranger, &usual, json!({}))).failed(401, 11004);
    for changes in [
        json!({"iss": "other"}),
        json!({"exp": 1}),
        json!({"typ": "ID"}),
        json!({"nbf": unix_time() + 3000}),
        json!({"cnf": {}}),
    ] {
        over_tls(&api, &token(changes)).failed(401, 11004);
    }
    api.with_token("/", &good).failed(401, 11003);
    over_tls(&api, &good).failed(401, 11002);

    let config = json!({"realm": "shop", "realmCertificateString": pair.base64(), "requireOauth": false, "delegateKerberosTicket": true, "forwardRoles": {"active": true, "applicationName": "app"}});
    let api = gate.chain(&[("keycloak-oauth-policy", config), needs("clerk")]);
    assert_eq!(over_tls(&api, &token(json!({"sub": "2"}))).passed()["headers"]["authorization"], "Negotiate dGlja2V0");
    api.get("/", &[TLS]).failed(500, 10010);
}

#[test]
fn a_jwt_is_checked_against_a_key_or_a_published_set() {
    let gate = Gate::new("[gateway]\ninsecure_unsigned_jwt = true");
    let (pair, usual) = (KeyPair::new(&gate.home, "issuer"), json!({"sub": "ann", "aud": ["a", "b"], "country": "DE"}));
    let token = |changes| signed(&pair, &usual, changes);
    let config = json!({
        "signingKeyString": std::fs::read_to_string(&pair.certificate).unwrap(), "allowedClockSkew": 600,
        "requiredClaims": [{"claimName": "aud", "claimValue": "b"}], "forwardAuthInfo": [{"header": "X-Country", "field": "country"}],
    });
    let api = gate.with("jwt-policy", config);
    assert_eq!(over_tls(&api, &token(json!({"exp": unix_time() - 10}))).passed()["headers"]["x-country"], "DE");
    let both = api.get("/?access_token=unchecked", &[TLS, ("authorization", &format!("Bearer {}", token(json!({}))))]);
    assert_eq!(both.passed()["query"], Value::Null);
    let (ours, unsigned) =
        (Call::issue().token_type(JWT).send(&gate.server).jwt(), "eyJhbGciOiJub25lIn0.eyJhdWQiOiJiIn0.");
    for (token, code) in [
        (&*token(json!({"exp": 1})), 12006),
        ("a.b", 12007),
        (&ours, 12008),
        (&token(json!({"aud": "c"})), 12009),
        (&token(json!({"nbf": unix_time() + 3000})), 12010),
        (unsigned, 12011),
    ] {
        over_tls(&api, token).failed(401, code);
    }
    api.with_token("/", &token(json!({}))).failed(401, 12003);
    api.get("/", &[TLS]).failed(401, 12005);
    over_tls(&gate.with("jwt-policy", json!({"requireSigned": false})), unsigned).passed();

    let set = format!("{}/realms/default/oauth/jwks", gate.server.http);
    let published = gate.with("jwt-policy", json!({"signingKeyString": set}));
    over_tls(&published, &ours).passed();
    over_tls(&published, &token(json!({}))).failed(401, 12008);
    over_tls(&gate.with("jwt-policy", json!({"signingKeyString": set, "kid": "other"})), &ours)
        .error(503, "cannot reach");
}

#[test]
fn a_clients_policy_bans_no_token_in_the_name_of_the_apis_owner() {
    let gate = Gate::new("");
    let (pair, own) = (KeyPair::new(&gate.home, "realm"), KeyPair::new(&gate.home, "client"));
    let trusting = |pair: &KeyPair| {
        let config = json!({"realm": "shop", "realmCertificateString": pair.base64(), "blacklistUnsafeTokens": true});
        policies(&[("keycloak-oauth-policy", config)])
    };
    for managed in [true, false] {
        let api = gate.api(json!({"apiPolicies": trusting(&pair), "managed": managed}));
        let contract = json!({"apiOrgId": "o", "apiId": api.id, "apiVersion": "1", "clientPolicies": trusting(&own)});
        let client = json!({"organizationId": "other", "clientId": "c", "version": "1", "apiKey": "k", "managed": true, "contracts": [contract]});
        assert_eq!(gate.admin("PUT", "/clients", &client).status, 204);
        let claims = json!({"iss": "shop", "sub": api.id, "exp": unix_time() + 3600});
        let copy = format!("Bearer {}", signed(&own, &claims, json!({})));
        api.get("/", &[("x-api-key", "k"), ("authorization", &copy)]).failed(401, 11003);
        api.get("/", &[("x-api-key", "k"), ("authorization", &copy), TLS]).failed(401, 11002);
        over_tls(&api, &signed(&pair, &claims, json!({}))).passed();
    }
}

#[test]
fn an_exposed_token_is_cancelled_at_its_sts_even_if_there_is_no_room_to_ban_it() {
    let (gate, issuer) = (Gate::new("[limits]\nrevocations = 1"), Gate::new(""));
    let remote = json!({"endpointAddress": issuer.sts(), "username": "alice", "password": PASSWORD, "requireTransportSecurity": true});
    let api = gate.chain(&[guard(remote)]);
    for status in [401, 503] {
        let token = issuer.token("alice");
        let header = format!("SAML {}", openssl::base64::encode_block(token.as_bytes()));
        let over_tls = || api.get("/", &[("authorization", &header), TLS]).status;
        assert_eq!([over_tls(), api.with_token("/", &token).status, over_tls()], [200, status, 401]);
    }
}

#[test]
fn guessing_at_a_list_of_users_is_held_back() {
    let gate = Gate::new("");
    let api = gate.with(
        "BASICAuthenticationPolicy",
        json!({"staticIdentity": {"identities": [{"username": "kim", "password": "right"}]}}),
    );
    let status = |password, from| {
        api.get("/", &[("authorization", &basic("kim", password)), ("x-forwarded-for", from), TLS]).status
    };
    crate::support::eventually("the right password is not checked either", || {
        (0..10).all(|_| status("wrong", "192.0.2.1") == 401) && status("right", "192.0.2.1") == 401
    });
    assert_eq!(status("right", "192.0.2.2"), 200);
    for from in ["192.0.2.2", "192.0.2.3"] {
        let started = std::time::Instant::now();
        assert!(status("wrong", from) == 401 && started.elapsed().as_millis() >= 250);
    }
}

#[test]
fn an_organizations_policy_does_not_reach_our_listeners_whoever_has_published_it() {
    let gate = Gate::new("");
    let (by_name, token) = (gate.sts().replace("127.0.0.1", "localhost"), gate.token("alice"));
    let remote = policies(&[guard(json!({"endpointAddress": by_name, "username": "bob", "password": PASSWORD}))]);
    let statuses = [false, true]
        .map(|managed| gate.api(json!({"apiPolicies": remote, "managed": managed})).with_token("/", &token).status);
    assert_eq!(statuses, [200, 500]);
    let ldap =
        json!({"ldapIdentity": {"url": gate.server.http.replace("http", "ldap"), "dnPattern": "cn=${username}"}});
    let api = gate.api(json!({"apiPolicies": policies(&[("BASICAuthenticationPolicy", ldap)]), "managed": true}));
    assert_eq!(api.get("/", &[("authorization", &basic("kim", "x")), TLS]).status, 503);
    assert_holds(&gate.home.log(), "own listeners");
}
