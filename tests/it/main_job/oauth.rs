//! The OAuth endpoints, beside WS-Trust.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::json;

use super::keypair::KeyPair;
use super::soap::Call;
use super::{ECHO, PASSWORD, assert_holds, assert_opens_echo_as_alice, demo};
use crate::support::{Home, Ran, Reply, Server, basic, eventually, send};

const EXCHANGE: (&str, &str) = ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange");
const CREDENTIALS: (&str, &str) = ("grant_type", "client_credentials");
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
const SAML: &str = "urn:ietf:params:oauth:token-type:saml2";

/// An empty `client` sends no credentials.
pub(super) fn post(server: &Server, endpoint: &str, client: &str, fields: &[(&str, &str)]) -> Reply {
    let (form, credentials) =
        (url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish(), basic(client, PASSWORD));
    let headers = [("content-type", "application/x-www-form-urlencoded"), ("authorization", &credentials)];
    send(
        "POST",
        &format!("{}/realms/default/oauth/{endpoint}", server.http),
        &headers[..1 + usize::from(!client.is_empty())],
        form,
    )
}

#[track_caller]
pub(super) fn token(reply: &Reply) -> String {
    assert_eq!((reply.status, reply.header("cache-control")), (200, "no-store"), "{reply:?}");
    reply.json()["access_token"].as_str().unwrap().into()
}

#[track_caller]
pub(super) fn assert_error(reply: &Reply, status: u16, code: &str, cause: &str) {
    assert_eq!((reply.status, &reply.json()["error"]), (status, &json!(code)), "{reply:?}");
    assert_holds(reply.json()["error_description"].as_str().unwrap(), cause);
}

#[test]
fn revoking_at_one_endpoint_holds_at_the_other() {
    let (_home, server) = demo();
    let introspect = |token: &str| post(&server, "introspect", "bob", &[("token", token)]).json();
    let jwt = || token(&post(&server, "token", "alice", &[CREDENTIALS, ("audience", ECHO)]));
    let assertion = || BASE64_URL_SAFE_NO_PAD.encode(Call::issue().send(&server).token());
    for (by_oauth, by_soap) in [(jwt(), jwt()), (assertion(), assertion())] {
        let status = introspect(&by_oauth);
        assert_eq!(
            json!([status["active"], status["sub"], status["aud"], status["Role"]]),
            json!([true, "alice", ECHO, ["staff"]])
        );
        assert_error(&post(&server, "revoke", "bob", &[("token", &by_oauth)]), 400, "unauthorized_client", "owner");
        Call::about("Validate", &by_oauth).send(&server).valid();
        assert_eq!(post(&server, "revoke", "alice", &[("token", &by_oauth)]).status, 200);
        Call::about("Validate", &by_oauth).send(&server).invalid("cancelled");

        Call::about("Cancel", &by_soap).send(&server).cancelled();
        assert_eq!(introspect(&by_soap), json!({"active": false}));
    }
    let reply = post(&server, "token", "alice", &[CREDENTIALS]);
    post(&server, "revoke", "alice", &[("token", reply.json()["token_id"].as_str().unwrap())]);
    assert_eq!(introspect(&token(&reply))["active"], false);
    assert_eq!(post(&server, "revoke", "alice", &[("token", "a.b.c")]).status, 200);
    assert_eq!(
        post(&server, "introspect", "bob", &[("token", &jwt()), ("audience", "urn:other")]).json()["active"],
        false
    );
}

#[test]
fn a_jwt_is_exchanged_for_an_assertion_only_with_a_grant_between_the_audiences() {
    let (home, server) = demo();
    let hers = token(&post(&server, "token", "", &[CREDENTIALS, ("client_id", "alice"), ("client_secret", PASSWORD)]));
    let exchange = |kind| {
        let fields = [
            EXCHANGE,
            ("subject_token", &hers),
            ("subject_token_type", kind),
            ("requested_token_type", SAML),
            ("resource", ECHO),
        ];
        post(&server, "token", "bob", &fields)
    };
    assert_error(&exchange(JWT), 400, "unauthorized_client", "has no grant of exchange");
    home.ok(&format!("party grant {ECHO} bob --allow exchange --from urn:palisade:default:unspecified"));
    eventually("the grant holds", || exchange(JWT).status == 200);
    let reply = exchange(JWT);
    assert_eq!([&reply.json()["issued_token_type"], &reply.json()["token_type"]], [SAML, "N_A"]);
    assert_opens_echo_as_alice(
        &server,
        &String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(token(&reply)).unwrap()).unwrap(),
    );
    assert_error(&exchange(SAML), 400, "invalid_request", "not of the type");
}

#[test]
fn bad_requests_get_the_codes_of_the_rfcs() {
    let (_home, server) = demo();
    let for_echo = BASE64_URL_SAFE_NO_PAD.encode(Call::issue().send(&server).token());
    let bearer = ("grant_type", "urn:ietf:params:oauth:grant-type:saml2-bearer");
    for (endpoint, client, fields, status, code, cause) in [
        ("token", "", &[CREDENTIALS, ("client_id", "alice")][..], 401, "invalid_client", "has not signed in"),
        ("introspect", "", &[("token", &for_echo)], 401, "invalid_client", "has not signed in"),
        ("revoke", "nobody", &[("token", &for_echo)], 401, "invalid_client", "is wrong"),
        (
            "token",
            "",
            &[CREDENTIALS, ("client_id", "alice"), ("client_secret", "x")],
            401,
            "invalid_client",
            "is wrong",
        ),
        ("token", "alice", &[CREDENTIALS, CREDENTIALS], 400, "invalid_request", "twice"),
        ("token", "alice", &[("grant_type", "pass\"wörd")], 400, "unsupported_grant_type", "pass"),
        ("token", "alice", &[CREDENTIALS, ("audience", "urn:unknown")], 400, "invalid_target", "not a registered"),
        ("token", "alice", &[CREDENTIALS, ("scope", "admin")], 400, "invalid_scope", "roles"),
        ("token", "", &[bearer, ("assertion", &for_echo), ("audience", ECHO)], 400, "invalid_grant", "has no grant"),
        ("token", "", &[bearer, ("assertion", "AAAA")], 400, "invalid_grant", "malformed"),
        ("token", "", &[("grant_type", "urn:palisade:grant-type:guest")], 400, "unauthorized_client", "guests"),
    ] {
        assert_error(&post(&server, endpoint, client, fields), status, code, cause);
    }
}

#[test]
fn a_client_signs_in_with_its_own_tls_certificate_and_a_guest_with_nothing() {
    let home = Home::demo().with("PALISADE_TLS_CLIENT_CERTIFICATES", "true");
    KeyPair::of(&home, "alice");
    home.ok(&format!("realm set default --guest-party {ECHO} --guest-claim country=DE"));
    let server = home.serve();
    let by_certificate = |client: &str| {
        let mut curl = std::process::Command::new("curl");
        curl.current_dir(home.path())
            .args("-s --noproxy * --cacert keys/tls.crt --cert alice.crt --key alice.key -d".split(' '));
        curl.args([
            format!("grant_type=client_credentials&client_id={client}"),
            format!("{}/realms/default/oauth/token", server.https),
        ]);
        Ran::of(&mut curl, "").success()
    };
    assert_holds(&by_certificate("alice"), "access_token");
    assert_holds(&by_certificate("bob"), "invalid_client");

    let guest = post(
        &server,
        "token",
        "",
        &[("grant_type", "urn:palisade:grant-type:guest"), ("audience", ECHO), ("claim.country", "DE")],
    );
    let status = post(&server, "introspect", "bob", &[("token", &token(&guest))]).json();
    assert_eq!([&status["state"], &status["country"]], ["guest", "DE"]);
}
