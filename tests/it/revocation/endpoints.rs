//! Requests that are meant to take something away, or that must not give it.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

use super::site::{APP, FRONT, PASSWORD, PUBLIC_URL, Place, Site, token_in};
use crate::main_job::assert_holds;
use crate::support::{ADMIN_PASSWORD, Reply, basic, send};

#[test]
fn a_token_is_revoked_however_it_was_damaged_on_its_way_or_the_answer_says_that_it_was_not() {
    let site = Site::new(Place::DefaultRealm);
    let issue = || site.sts("alice", &format!("issue --applies-to {APP}"), "").success();
    let encoded = |text: &str| String::from_iter(url::form_urlencoded::byte_serialize(text.as_bytes()));
    type Damage<'a> = &'a dyn Fn(&str) -> String;
    let damages: [Damage; 6] = [
        // What `curl -d` sends.
        &|xml| BASE64_STANDARD.encode(xml),
        &|xml| format!("SAML {}", BASE64_STANDARD.encode(xml)),
        &|xml| xml.replace("</SignatureValue>", "+</SignatureValue>").replace('&', "%26"),
        &|xml| encoded(&format!("SAML {}", BASE64_STANDARD.encode(xml))),
        &|xml| encoded(&encoded(&BASE64_STANDARD.encode(xml))),
        &|xml| encoded(&xml.replace("><", ">\n<")),
    ];
    for (index, damage) in damages.into_iter().enumerate() {
        let xml = issue();
        let sent = format!("token={}", damage(&xml));
        assert_eq!(site.oauth_in("default", "revoke", "bob", &sent).status, 400, "{index}");
        assert!(site.is_active(&xml), "{index}");
        assert_eq!(site.oauth_in("default", "revoke", "alice", &sent).status, 200, "{index}");
        assert!(!site.is_active(&xml), "{index}");
    }

    let xml = issue();
    let unencoded = format!("token={}", BASE64_STANDARD.encode(&xml));
    assert!(unencoded.contains('+'));
    assert_eq!(site.oauth_in("default", "introspect", "bob", &unencoded).json()["active"], true);
    let jwt = token_in(&site.ask_for_token("alice", APP));
    let (half, base64) = (xml.len() / 2, BASE64_STANDARD.encode(&xml));
    for unreadable in
        [&xml[..half], &base64[..half | 1], jwt.rsplit_once('.').unwrap().0, &BASE64_STANDARD.encode(&jwt)]
    {
        let reply = site.oauth("revoke", "alice", &[("token", unreadable)]);
        assert_eq!(reply.status, 400, "{unreadable}");
        assert_holds(&reply.body, "nothing is revoked");
    }
}

#[test]
fn a_grant_is_held_by_the_account_that_it_shows() {
    let site = Site::new(Place::DefaultRealm);
    let path = format!("/parties/{FRONT}");
    let mut party = site.rest("PATCH", &path, json!({"grants": [{"account": "bob", "allow": ["impersonate"]}]}));
    let as_alice = format!(
        "<AppliesTo xmlns='http://schemas.xmlsoap.org/ws/2004/09/policy'>\
         <EndpointReference xmlns='http://www.w3.org/2005/08/addressing'><Address>{FRONT}</Address></EndpointReference>\
         </AppliesTo><OnBehalfOf><s:UsernameToken><s:Username>alice</s:Username></s:UsernameToken></OnBehalfOf>"
    );
    let may = |login| ws_trust(&site, login, "Issue", &as_alice).status == 200;
    assert_eq!([may("bob"), may("ann")], [true, false]);
    party["grants"][0]["account"] = json!("ann");
    let mut party = site.rest("PUT", &path, party);
    assert_eq!([may("bob"), may("ann")], [false, true]);

    party["grants"][0]["account_id"] = site.rest("GET", "/users/bob", Value::Null)["id"].take();
    let refusal = site.call("admin", "PUT", &format!("/api/v1/realms/default{path}"), party);
    assert_eq!(refusal.status, 400);
    assert_holds(&refusal.body, "has the account_id of another account");

    // Neither a new name nor a namesake moves it, also when the party is written back as it was read.
    site.rest("PATCH", "/users/ann", json!({"name": "anna"}));
    site.rest("PATCH", "/users/bob", json!({"name": "ann"}));
    assert_holds(&site.home.ok(&format!("party show {FRONT}")), "anna");
    let mut to_namesake = site.rest("GET", &path, Value::Null);
    to_namesake["grants"][0]["account"] = json!("ann");
    let refusal = site.call("admin", "PUT", &format!("/api/v1/realms/default{path}"), to_namesake);
    assert_holds(&refusal.body, "has the account_id of 'anna'");
    let party = site.rest("PUT", &path, site.rest("GET", &path, Value::Null));
    assert_eq!(party["grants"][0]["account"], "anna");
    assert_eq!([may("ann"), may("anna")], [false, true]);
}

#[test]
fn a_token_that_is_renewed_with_delegatable_false_is_not_delegated() {
    let site = Site::new(Place::DefaultRealm);
    let renew = |jwt: &str, more: &str| {
        let kind = "ValueType='urn:ietf:params:oauth:token-type:jwt'";
        let token = format!("<s:BinarySecurityToken {kind}>{}</s:BinarySecurityToken>", BASE64_STANDARD.encode(jwt));
        let answer = ws_trust(&site, "alice", "Renew", &format!("{more}<RenewTarget>{token}</RenewTarget>")).body;
        let token = answer.split_once("BinarySecurityToken").unwrap_or_else(|| panic!("{answer}")).1;
        String::from_utf8(BASE64_STANDARD.decode(token.split(['>', '<']).nth(1).unwrap()).unwrap()).unwrap()
    };
    let usual = renew(&token_in(&site.ask_for_token("alice", FRONT)), "");
    assert_eq!(site.exchange("service", &usual, APP).status, 200);
    let kept = renew(&usual, "<Delegatable>false</Delegatable>");
    assert_holds(&site.exchange("service", &kept, APP).body, "Delegatable false");
    let again = renew(&kept, "<Delegatable>true</Delegatable>");
    assert_holds(&site.exchange("service", &again, APP).body, "Delegatable false");
}

#[test]
fn a_realm_cannot_take_anothers_name_as_its_issuer() {
    let site = Site::new(Place::DefaultRealm);
    site.home.ok("party add urn:example:shops --pattern urn:shop:.*");
    for (name, whose) in [
        (APP, "the party 'urn:example:app'"),
        ("urn:shop:7", "the party 'urn:example:shops'"),
        ("urn:palisade:api", "Palisade's API"),
        (&format!("{PUBLIC_URL}/realms/partner"), "another realm"),
    ] {
        site.home.run(&["realm", "set", "default", "--issuer", name], "").refused(whose);
    }
    site.home.ok("party add urn:example:web --pattern https?://.*");
    site.home.run(&["realm", "set", "default", "--issuer", "https://shop.invalid/"], "").refused("urn:example:web");
    site.home.ok("realm set default --issuer urn:example:free");
    site.home.run(&["party", "add", "urn:example:free"], "").refused("address of Palisade itself");
}

#[test]
fn a_party_whose_metadata_has_been_withdrawn_gets_no_token_at_any_endpoint() {
    let site = Site::new(Place::DefaultRealm);
    let source = token_in(&site.ask_for_token("alice", FRONT));
    let earlier = token_in(&site.ask_for_token("alice", APP));
    let metadata = json!({"url": "http://127.0.0.1:1/", "valid_until": "2001-01-01"});
    site.rest("PATCH", &format!("/parties/{APP}"), json!({"sso": {"metadata": metadata}}));
    // Nor does a change that leaves the end out bring it back.
    site.rest("PATCH", &format!("/parties/{APP}"), json!({"sso": {"metadata": {"valid_until": null}}}));
    site.sts("alice", &format!("issue --applies-to {APP}"), "").refused("metadata has expired");
    site.sts("alice", "renew -", &earlier).refused("metadata has expired");
    for reply in [site.ask_for_token("alice", APP), site.exchange("service", &source, APP)] {
        assert_holds(&reply.body, "metadata has expired");
    }
    let guest = site.oauth("token", "", &[("grant_type", "urn:palisade:grant-type:guest"), ("audience", APP)]);
    assert_eq!(guest.json()["error"], "invalid_target");
}

#[test]
fn whoever_checks_passwords_for_others_is_throttled_and_locks_nobody_out() {
    let site = Site::new(Place::DefaultRealm);
    let right =
        json!({"assignee": {"type": "user", "name": "bob"}, "resource": {"type": "palisade"}, "operations": ["check"]});
    site.rest("POST", "/permissions", right);
    let guess = |login: &str, source: &str| {
        let body = json!({"login": login, "source": source, "credentials": [{"type": "password", "secret": "guess"}]});
        site.call("bob", "POST", "/api/v1/realms/default/credential-checks", body).json()["status"] == "invalid"
    };
    let from_anywhere = (1..60).take_while(|number| guess("admin", &format!("192.0.2.{number}"))).count();
    assert!(from_anywhere <= 35, "{from_anywhere}");
    let from_hers = (1..60).take_while(|_| guess("alice", "127.0.0.1")).count();
    assert!(from_hers <= 25, "{from_hers}");

    let no_secret = |number| json!({"login": format!("u{number}"), "source": "192.0.2.99", "credentials": []});
    let path = "/api/v1/realms/default/credential-checks";
    std::thread::scope(|threads| {
        for number in 0..110 {
            let site = &site;
            threads.spawn(move || site.call("bob", "POST", path, no_secret(number)));
        }
    });
    assert_eq!(site.call("bob", "POST", path, no_secret(200)).json()["status"], "throttled");
    assert_eq!(site.call("admin", "POST", path, no_secret(200)).json()["status"], "invalid");
    crate::support::eventually("the log names who asked", || {
        site.rest("GET", "/audit-events", Value::Null).to_string().contains("checked for default/bob")
    });

    assert_eq!(site.ask_for_token("alice", FRONT).status, 200);
    let as_admin = [("grant_type", "client_credentials"), ("client_id", "admin"), ("client_secret", ADMIN_PASSWORD)];
    assert_eq!(site.oauth("token", "", &as_admin).status, 200);
}

#[test]
fn a_jwt_whose_signature_is_cut_off_is_still_revoked() {
    let site = Site::new(Place::DefaultRealm);
    let jwt = token_in(&site.ask_for_token("alice", APP));
    let (signed, _) = jwt.rsplit_once('.').unwrap();
    let damaged = format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode("cut"));
    assert_eq!(site.oauth("revoke", "alice", &[("token", &damaged)]).status, 200);
    assert!(!site.is_active(&jwt));
}

/// In `content`, the prefix `s` is that of WS-Security.
fn ws_trust(site: &Site, login: &str, verb: &str, content: &str) -> Reply {
    let trust = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
    let security = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
    let request = format!(
        "<Envelope xmlns='http://www.w3.org/2003/05/soap-envelope'><Body>\
         <RequestSecurityToken xmlns='{trust}' xmlns:s='{security}'><RequestType>{trust}/{verb}</RequestType>{content}\
         </RequestSecurityToken></Body></Envelope>"
    );
    let login = basic(login, PASSWORD);
    let headers = [("authorization", &*login), ("content-type", "application/soap+xml")];
    send("POST", &format!("{}/realms/default/sts", site.server.http), &headers, request)
}
