//! Signed messages, rearranged and brought to each endpoint of a running server.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};

use super::*;
use crate::main_job::keypair::KeyPair;
use crate::main_job::soap::{Answer, Credentials, SOAP_12, WSSE, select};
use crate::support::rearrange::{Tally, rearrangements};

const FORGERY: (&str, &str) = ("alice", "admin");
const STS: &str = "urn:palisade:sts";

/// Gets a token as text and in some encoding, and tells whom it has taken the caller for.
type Endpoint<'d> = &'d dyn Fn(&str, &[u8]) -> Option<Value>;

fn try_endpoints(token: &str, endpoints: &[(&str, Endpoint)]) {
    for (name, endpoint) in endpoints {
        let mut tally = Tally::new(name, endpoint(token, token.as_bytes()));
        for change in rearrangements(40) {
            let sent = change.of(token, FORGERY);
            tally.note(&sent, endpoint(&sent, &change.encode(&sent)));
        }
        tally.finish();
    }
}

fn identity_in(reply: Reply) -> Option<Value> {
    let headers = Some(reply).filter(|reply| reply.status == 200)?.json()["headers"].take();
    Some(json!([headers["x-palisade-user"], headers["x-palisade-roles"]]))
}

fn claims_in(answer: &Answer) -> Option<Value> {
    let has_token = answer.http.body.contains("RequestedSecurityToken>");
    has_token.then(|| {
        json!(select(
            &answer.token(),
            "//*[local-name()='NameID' or local-name()='Audience' or local-name()='AttributeValue']"
        ))
    })
}

fn in_header(bytes: &[u8]) -> String {
    format!("SAML {}", BASE64_STANDARD.encode(bytes))
}

fn form(fields: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

#[test]
fn a_token_is_refused_or_says_what_was_signed_at_each_endpoint_of_the_gateway() {
    let gate = Gate::new("");
    let remote = json!({"endpointAddress": gate.sts(), "username": "bob", "password": PASSWORD});
    let [own, by_key, by_sts] =
        [json!({}), json!({"certificates": [gate.home.ok("key cert")]}), remote].map(|way| gate.chain(&[guard(way)]));
    let by_header = |api: &Api, bytes: &[u8]| identity_in(api.get("/", &[("authorization", &in_header(bytes))]));
    let in_message = |text: &str, _: &[u8]| {
        let header = format!("<s:Header><o:Security xmlns:o='{WSSE}'>{text}</o:Security></s:Header>");
        let message = format!("<s:Envelope xmlns:s='{SOAP_12}'>{header}<s:Body><order/></s:Body></s:Envelope>");
        identity_in(own.send("POST", "/", &[("content-type", "application/soap+xml")], message))
    };
    try_endpoints(
        &gate.token("alice"),
        &[
            ("the realm", &|_, bytes| by_header(&own, bytes)),
            ("a certificate", &|_, bytes| by_header(&by_key, bytes)),
            ("a remote STS", &|_, bytes| by_header(&by_sts, bytes)),
            ("a SOAP header", &in_message),
        ],
    );
}

#[test]
fn a_token_is_refused_or_says_what_was_signed_at_the_sts_oauth_and_rest() {
    let home = Home::demo();
    home.ok(&format!("party grant {ECHO} bob --allow act-as --from {ECHO}"));
    let gate = Gate::of(home, "");
    let (server, token_for) =
        (&gate.server, |audience| Call::new("Issue").applies_to(audience).send(&gate.server).token());
    let oauth = |endpoint: &str, login: &[(&str, &str)], fields: &[(&str, &str)]| {
        let headers = [login, &[("content-type", "application/x-www-form-urlencoded")]].concat();
        send("POST", &format!("{}/realms/default/oauth/{endpoint}", server.http), &headers, form(fields)).json()
    };
    let introspect = |token: &str| {
        let status = oauth("introspect", &[("authorization", &basic("bob", PASSWORD))], &[("token", token)]);
        (status["active"] == true).then(|| json!([status["sub"], status["aud"], status["Role"]]))
    };
    let act_as = |text: &str| format!("<ActAs xmlns='http://docs.oasis-open.org/ws-sx/ws-trust/200802'>{text}</ActAs>");
    // A bare status does not say whom it is about, so it must at least not vouch for a forgery.
    let validate = |text: &str, _: &[u8]| {
        let is_valid = Call::about("Validate", text).send(server).http.body.contains("/status/valid<");
        is_valid.then(|| json!(text.contains(FORGERY.1)))
    };
    try_endpoints(
        &token_for(ECHO),
        &[
            ("Validate", &validate),
            ("a conversion", &|text, _| {
                claims_in(&Call::about("Validate", text).token_type(crate::main_job::soap::SAML_2).send(server))
            }),
            ("ActAs", &|text, _| claims_in(&Call::issue().by("bob", PASSWORD).with(&act_as(text)).send(server))),
            ("introspection", &|_, bytes| introspect(&BASE64_URL_SAFE_NO_PAD.encode(bytes))),
        ],
    );
    let as_grant = |_: &str, bytes: &[u8]| {
        let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:saml2-bearer");
        introspect(
            oauth("token", &[], &[grant, ("assertion", &BASE64_URL_SAFE_NO_PAD.encode(bytes))])["access_token"]
                .as_str()?,
        )
    };
    let sign_in = |text: &str, _: &[u8]| {
        claims_in(&Call { security: text.into(), ..Call::issue().without_password() }.send(server))
    };
    try_endpoints(&token_for(STS), &[("a Security header", &sign_in), ("the bearer grant", &as_grant)]);
    let me = |_: &str, bytes: &[u8]| {
        let reply = send(
            "GET",
            &format!("{}/api/v1/realms/default/me", server.http),
            &[("authorization", &in_header(bytes))],
            "",
        );
        (reply.status == 200).then(|| reply.json())
    };
    try_endpoints(&token_for("urn:palisade:api"), &[("REST", &me)]);
}

#[test]
fn a_signed_request_is_refused_or_gets_exactly_what_it_was_signed_for() {
    let gate = Gate::new("");
    let (call, alice) = (Call { credentials: Credentials::None, ..Call::issue() }, KeyPair::of(&gate.home, "alice"));
    // Each has an ID of its own, since it counts only once.
    let signed = |number: usize| {
        let message =
            alice.signing().message(&gate.home, &call.clone().with(&format!("<n xmlns='urn:n'>{number}</n>")));
        message.split_once("?>").unwrap().1.trim().to_owned()
    };
    let believed = |bytes: &[u8]| claims_in(&call.post(&gate.server, call.media_type(), bytes));
    let mut tally = Tally::new("a signed request", believed(signed(0).as_bytes()));
    for (number, change) in (1..).zip(rearrangements(40)) {
        let sent = change.of(&signed(number), (ECHO, "urn:palisade:api"));
        tally.note(&sent, believed(&change.encode(&sent)));
    }
    tally.finish();
}

#[test]
fn a_response_is_refused_or_signs_in_exactly_its_subject_at_a_web_application() {
    let gate = Gate::new("");
    let (idp, app) = (&gate.server.http, format!("{}/apiman-gateway/demo/web/1.0/", gate.server.gateway));
    let cookies = |reply: &Reply| {
        let all =
            reply.headers.get_all("set-cookie").into_iter().map(|it| it.to_str().unwrap().split(';').next().unwrap());
        all.collect::<Vec<_>>().join("; ")
    };
    let field = |page: &Reply, name: &str| {
        page.body.split(&format!("name=\"{name}\" value=\"")).nth(1).unwrap().split('"').next().unwrap().to_owned()
    };
    let page = send("GET", &format!("{idp}/idp"), &[TLS], "");
    let fields = [
        ("csrf", &*field(&page, "csrf")),
        ("state", &field(&page, "state")),
        ("username", "alice"),
        ("password", PASSWORD),
    ];
    let signed_in =
        send("POST", &format!("{idp}/realms/default/sign-in"), &[TLS, ("cookie", &cookies(&page))], form(&fields));
    let ask = || {
        let away = send("GET", &app, &[TLS], "");
        let url = away.header("location").replace(&gate.server.https, idp);
        let page = send("GET", &url, &[TLS, ("cookie", &cookies(&signed_in))], "");
        (cookies(&away), String::from_utf8(BASE64_STANDARD.decode(field(&page, "SAMLResponse")).unwrap()).unwrap())
    };
    let believed = |cookie: &str, bytes: &[u8]| {
        let body = form(&[("SAMLResponse", &BASE64_STANDARD.encode(bytes))]);
        let back = send("POST", &format!("{app}.palisade/acs"), &[TLS, ("cookie", cookie)], body);
        identity_in(send("GET", &app, &[TLS, ("cookie", &cookies(&back))], ""))
    };
    let (cookie, response) = ask();
    let mut tally = Tally::new("a web application", believed(&cookie, response.as_bytes()));
    for change in rearrangements(40) {
        let (cookie, response) = ask();
        let sent = change.of(&response, FORGERY);
        tally.note(&sent, believed(&cookie, &change.encode(&sent)));
    }
    tally.finish();
}
