//! Every endpoint logs the code of a refusal with the id of its request.

use serde_json::Value;

use crate::support::{ADMIN_PASSWORD, Home, Reply, basic, eventually, send};

const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");
const SOAP: (&str, &str) = ("content-type", "application/soap+xml");

fn logging_home() -> Home {
    let home = Home::demo().with("PALISADE_LOG_FORMAT", "json");
    home.apply("[[users]]\nname = 'kim'\npassword = 'a long passphrase'");
    home
}

fn codes_of(home: &Home, reply: &Reply) -> Vec<String> {
    let lines = Vec::from_iter(home.log().lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    let own = lines.iter().filter(|line| line["span"]["id"] == reply.header("x-request-id"));
    own.filter_map(|line| line["code"].as_str().map(str::to_owned)).collect()
}

fn envelope(verb: &str, rest: &str) -> String {
    let trust = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
    format!(
        "<s:Envelope xmlns:s='http://www.w3.org/2003/05/soap-envelope'><s:Body><RequestSecurityToken xmlns='{trust}'>\
         <RequestType>{trust}/{verb}</RequestType>{rest}</RequestSecurityToken></s:Body></s:Envelope>"
    )
}

#[test]
fn each_endpoint_logs_one_code_for_a_refusal_and_none_for_a_success() {
    let home = logging_home();
    let server = home.serve();
    let kim = basic("kim", "a long passphrase");
    let wrong = basic("kim", "not-her-password");
    let admin = basic("admin", ADMIN_PASSWORD);
    let get = |path: &str, login: &str| send("GET", &format!("{}{path}", server.http), &[("authorization", login)], "");
    let post = |path: &str, media_type, login: &str, body: &str| {
        let url = format!("{}/realms/default/{path}", server.http);
        send("POST", &url, &[media_type, ("authorization", login)], body)
    };
    let issued = post("oauth/token", FORM, &kim, "grant_type=client_credentials&audience=urn:palisade:api");
    let token = issued.json()["access_token"].as_str().unwrap().to_owned();
    let revoked = post("oauth/revoke", FORM, &kim, &format!("token={token}"));
    assert_eq!([&issued, &revoked].map(|reply| codes_of(&home, reply).len()), [0, 0]);

    let assertion = "<ValidateTarget><Assertion xmlns='urn:oasis:names:tc:SAML:2.0:assertion'/></ValidateTarget>";
    let gateway = |path: &str| send("GET", &format!("{}/apiman-gateway/{path}", server.gateway), &[], "");
    let cases = [
        (post("oauth/token", FORM, &wrong, "grant_type=client_credentials"), "sign-in.invalid"),
        (post("oauth/token", FORM, &kim, "grant_type=client_credentials&audience=urn:hidden"), "audience.unknown"),
        (post("oauth/token", FORM, &kim, "grant_type=password"), "request.unsupported"),
        (post("oauth/introspect", FORM, &kim, &format!("token={token}")), "token.cancelled"),
        (post("sts", SOAP, &wrong, &envelope("Issue", "")), "sign-in.invalid"),
        (post("sts", SOAP, &kim, "<hidden"), "request.malformed"),
        (post("sts", SOAP, &kim, &envelope("Validate", assertion)), "token.malformed"),
        (post("sign-in", FORM, "", "username=kim&password=hidden"), "sign-in.page-expired"),
        (get("/realms/default/wsfed?wa=wsignin1.0&wtrealm=urn:hidden", ""), "audience.unknown"),
        (get("/api/v1/realms/default/users", &format!("Bearer {token}")), "token.cancelled"),
        (get("/api/v1/realms/default/users", &kim), "request.forbidden"),
        (get("/api/v1/realms/default/users/hidden", &admin), "request.not-found"),
        (get("/apiman/organizations/hidden", &admin), "request.not-found"),
        (get("/apiman-gateway-api/system/status", &wrong), "sign-in.invalid"),
        (get("/realms/hidden/saml/metadata", ""), "request.not-found"),
        (get("/realms/default/oauth/token", ""), "request.unsupported"),
        (get("/api/v1/realms", "Basic !!"), "request.malformed"),
        (gateway("hidden/api/1"), "gateway.no-api"),
        (gateway("demo/echo/1.0"), "request.no-credentials"),
    ];
    for (index, (reply, code)) in cases.iter().enumerate() {
        assert_eq!(codes_of(&home, reply), [*code], "{index}: {reply:?}");
    }
    assert!(!home.log().contains("hidden") && !home.log().contains("not-her-password"));

    let audited = || {
        let events = get("/api/v1/realms/default/audit-events?succeeded=false&actor=default/kim", &admin).json();
        let text = |event: &Value, field: &str| event[field].as_str().unwrap().to_owned();
        Vec::from_iter(events["items"].as_array().unwrap().iter().map(|it| [text(it, "code"), text(it, "detail")]))
    };
    eventually("the refusals are audited", || audited().len() == 6);
    assert_eq!(audited()[0], ["sign-in.invalid", "invalid"]);
    assert_eq!(audited()[3], ["token.cancelled", "the token has been cancelled"]);
    assert!(home.ok("audit --refused").contains("the token has been cancelled [token.cancelled]"));
}

#[test]
fn the_log_tells_a_throttled_password_from_a_wrong_one_although_the_caller_cannot() {
    let home = logging_home().with("PALISADE_LOG_LEVEL", "debug");
    let users = "{ realm = 'r', staticIdentity = { identities = [{ username = 'u', password = 'right' }] } }";
    home.apply(&format!(
        "[[apis]]\norganization = 'o'\nid = 'a'\nversion = '1'\nendpoint = 'palisade:echo'\npublic = true\n\
         policies = [{{ policy = 'BASICAuthenticationPolicy', config = {users} }}]"
    ));
    let server = home.serve();
    let url = format!("{}/apiman-gateway/o/a/1", server.gateway);
    let guesses = Vec::from_iter((0..12).map(|_| send("GET", &url, &[("authorization", &basic("u", "wrong"))], "")));
    assert_eq!(codes_of(&home, &guesses[0]), ["sign-in.invalid"]);
    let throttled = guesses.iter().find(|reply| codes_of(&home, reply) == ["sign-in.throttled"]).unwrap();
    assert_eq!((throttled.status, &throttled.body), (401, &guesses[0].body));
}

#[test]
fn a_stranger_cannot_fill_the_log_with_refusals() {
    let home = logging_home();
    let server = home.serve();
    let started = std::time::Instant::now();
    for _ in 0..300 {
        assert_eq!(send("GET", &format!("{}/apiman-gateway/no/api/1", server.gateway), &[], "").status, 404);
    }
    let lines = home.log().matches("gateway.no-api").count() as u64;
    assert!((10..=10 * (started.elapsed().as_secs() + 1)).contains(&lines), "{lines}");
}
