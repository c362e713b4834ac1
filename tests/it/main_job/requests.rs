//! JWTs over WS-Trust, claims, batches, delegation and guests.

use super::soap::{Answer, Call, JWT, SAML_2, TRUST_13, TRUST_2005, select};
use super::{ECHO, PASSWORD, assert_holds, assert_opens_echo_as_alice, call_echo, call_echo_with, demo};
use crate::support::{Home, Server, eventually};

const IDENTITY: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity";

fn batch(server: &Server, calls: &[Call]) -> Answer {
    batch_by(&Call::issue(), server, calls)
}

pub(crate) fn batch_by(caller: &Call, server: &Server, calls: &[Call]) -> Answer {
    let request = |call: &Call| {
        let Call { verb, parameters, .. } = call;
        format!(
            "<t:RequestSecurityToken><t:RequestType>{TRUST_13}/Batch{verb}</t:RequestType>{parameters}</t:RequestSecurityToken>"
        )
    };
    let all: String = calls.iter().map(request).collect();
    let body =
        format!("<t:RequestSecurityTokenCollection xmlns:t='{TRUST_13}'>{all}</t:RequestSecurityTokenCollection>");
    caller.post(server, "application/soap+xml", caller.envelope(&body))
}

#[test]
fn a_jwt_goes_through_all_four_verbs_and_converts_both_ways() {
    let (_home, server) = demo();
    for trust in [TRUST_13, TRUST_2005] {
        let about = |verb, token: &str| Call { trust, ..Call::about(verb, token) };
        let issued = Call { trust, ..Call::issue() }.token_type(JWT).send(&server);
        let reply = call_echo_with(&server, &format!("Bearer {}", issued.jwt())).json();
        assert_eq!([&reply["headers"]["x-palisade-user"], &reply["headers"]["x-palisade-roles"]], ["alice", "staff"]);
        about("Validate", &issued.token()).send(&server).valid();
        let renewed = about("Renew", &issued.token()).send(&server);
        about("Validate", &issued.jwt()).send(&server).invalid("cancelled");

        let assertion = about("Validate", &renewed.token()).token_type(SAML_2).send(&server);
        assertion.valid();
        assert_opens_echo_as_alice(&server, &assertion.token());
        let back = about("Validate", &assertion.token()).token_type(JWT).send(&server).jwt();
        about("Validate", &back)
            .by("bob", PASSWORD)
            .token_type(SAML_2)
            .send(&server)
            .fault("wst:RequestFailed", "no grant");
        about("Cancel", &renewed.token()).send(&server).cancelled();
        about("Validate", &back).token_type(SAML_2).send(&server).invalid("was exchanged from has been cancelled");
    }
}

#[test]
fn claims_narrow_what_a_party_is_told_and_never_add_to_it() {
    let home = Home::demo();
    home.ok(&format!(
        "party set {ECHO} --attribute who=login --attribute site=text:north --attribute none=attribute:x"
    ));
    let server = home.serve();
    let ask = |claims: &str| {
        Call::issue()
            .with(&format!("<t:Claims Dialect='{IDENTITY}' xmlns='{IDENTITY}'>{claims}</t:Claims>"))
            .send(&server)
    };
    let token = ask("<ClaimType Uri='who'/><ClaimType Uri='Role'/><ClaimType Uri='email' Optional='true'/>").token();
    for token in [Call::about("Renew", &token).send(&server).token(), token] {
        assert_eq!(select(&token, "//saml2:Attribute/@Name"), ["Role", "who"]);
    }
    for claim in [
        "<ClaimType Uri='email'/>",
        "<ClaimType Uri='none'/>",
        "<ClaimValue Uri='Role'><Value>admin</Value></ClaimValue>",
    ] {
        ask(claim).fault("wst:RequestFailed", "the required claim");
    }
    Call::issue().with("<t:Claims Dialect='urn:other'/>").send(&server).fault("wst:BadRequest", "dialect");
}

#[test]
fn a_batch_takes_effect_whole_or_not_at_all() {
    let (home, server) = demo();
    let issued = batch(&server, &[Call::issue(), Call::issue().token_type(JWT)]);
    assert_eq!(select(&issued.http.body, "//t:TokenType"), [SAML_2, JWT]);
    let failed = batch(&server, &[Call::issue(), Call::new("Issue").applies_to("urn:unknown")]);
    failed.fault("wst:InvalidScope", "request 2 of the batch");
    batch(&server, &vec![Call::issue(); 101]).fault("wst:InvalidRequest", "limits.batch");
    batch(&server, &[Call::issue(), Call::about("Cancel", "<a/>")]).fault("wst:InvalidRequest", "same RequestType");
    let events = || home.ok("audit --action token.issue").lines().skip(1).map(str::to_owned).collect::<Vec<_>>();
    eventually("the refusal is audited", || events().iter().any(|event| event.contains("urn:unknown")));
    assert_eq!(events().len(), 3);

    let [one, two, his] = ["alice", "alice", "bob"].map(|user| Call::issue().by(user, PASSWORD).send(&server).token());
    let all =
        |verb, tokens: &[&String]| batch(&server, &Vec::from_iter(tokens.iter().map(|token| Call::about(verb, token))));
    let statuses = || select(&all("Validate", &[&one, &two]).http.body, "//t:Code").join(" ").replace(TRUST_13, "");
    all("Cancel", &[&one, &his]).fault("wst:RequestFailed", "request 2 of the batch");
    all("Renew", &[&one, &two, &one]).fault("wst:UnableToRenew", "cancelled");
    assert_eq!(statuses(), "/status/valid /status/valid");
    assert_eq!(all("Renew", &[&one]).text("count(//saml2:Assertion)"), "1");
    assert_eq!(statuses(), "/status/invalid /status/valid");
    batch(&server, &[&two, &one].map(|token| Call::about("Validate", token).token_type(JWT)))
        .fault("wst:InvalidSecurityToken", "request 2");
    assert_eq!(all("Cancel", &[&one, &two]).text("count(//t:RequestedTokenCancelled)"), "2");
    assert_eq!(statuses(), "/status/invalid /status/invalid");
}

#[test]
fn the_actor_is_in_the_token_and_in_the_audit_log() {
    let home = Home::demo();
    home.ok("party add urn:example:front");
    home.ok(&format!("party grant {ECHO} bob --allow act-as,on-behalf-of,impersonate --from urn:example:front"));
    let server = home.serve();
    let hers = Call::new("Issue").applies_to("urn:example:front").send(&server).token();
    let name = format!("<UsernameToken xmlns='{}'><Username>alice</Username></UsernameToken>", super::soap::WSSE);
    let ways = [
        format!("<ActAs xmlns='http://docs.oasis-open.org/ws-sx/ws-trust/200802'>{hers}</ActAs>"),
        format!("<t:OnBehalfOf>{hers}</t:OnBehalfOf>"),
        format!("<t:OnBehalfOf>{name}</t:OnBehalfOf>"),
    ];
    let ask = |way: &str| Call::issue().by("bob", PASSWORD).with(way).send(&server);
    for (way, audited) in ways.iter().zip(["act-as", "on-behalf-of", "impersonate"]) {
        let token = ask(way).token();
        assert_opens_echo_as_alice(&server, &token);
        assert_eq!(select(&token, "//saml2:Attribute[@Name='ActAs']"), ["bob"]);
        assert_eq!(call_echo(&server, &token).json()["headers"]["x-palisade-actors"], "bob");
        let is_it =
            |line: &str| line.contains("default/bob") && line.contains(&format!("about alice by {audited}, actor bob"));
        eventually("it is audited", || home.ok("audit --action token.issue").lines().any(is_it));
    }
    ask(&format!("<t:SecondaryParameters>{}</t:SecondaryParameters>", ways[1])).fault("wst:BadRequest", "OnBehalfOf");
    home.ok(&format!("party revoke {ECHO} bob"));
    eventually("the grant is gone", || ways.iter().all(|way| ask(way).reason().contains("has no grant")));
}

#[test]
fn a_guest_gets_a_token_at_the_path_for_guests_only() {
    let (home, server) = demo();
    let claims =
        format!("<t:Claims xmlns='{IDENTITY}'><ClaimValue Uri='country'><Value>FR</Value></ClaimValue></t:Claims>");
    let call = Call { path: "/realms/default/sts/guest", ..Call::issue().with(&claims).without_password() };
    call.send(&server).fault("wst:RequestFailed", "no tokens to guests");
    home.ok(&format!("realm set default --guest-party {ECHO} --guest-claim country=DE,FR"));
    eventually("guests are taken", || call.send(&server).http.status == 200);
    let token = call.send(&server).token();
    assert_eq!(select(&token, "//saml2:AttributeValue"), ["FR", "guest"]);
    assert_holds(&call_echo(&server, &token).body, "the role 'staff' is needed");
    Call::issue().without_password().send(&server).fault("wsse:FailedAuthentication", "no credentials");
    Call { path: call.path, ..Call::about("Cancel", &token) }.send(&server).fault("wst:BadRequest", "a guest can only");
}
