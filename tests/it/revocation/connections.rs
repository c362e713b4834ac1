//! WebSockets and event streams, which outlast the request that opened them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use serde_json::{Value, json};

use super::browser::Browser;
use super::site::{APP, GATEWAY_URL, PASSWORD, Place, Site, token_in};
use crate::support::basic;

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\n";

/// The two ends of a call that the gateway has admitted.
struct Open {
    caller: TcpStream,
    backend: TcpStream,
}

#[test]
fn an_open_connection_is_cut_when_the_credential_that_admitted_it_ends() {
    let site = Site::new(Place::DefaultRealm);
    let backend = TcpListener::bind("127.0.0.1:0").unwrap();
    let publish = |id: &str, policies: Value| {
        let api = json!({
            "organizationId": "site", "apiId": id, "version": "1", "publicAPI": id != "keyed", "apiPolicies": policies,
            "endpoint": format!("http://{}", backend.local_addr().unwrap()),
        });
        site.as_admin("PUT", "/apiman-gateway-api/apis", api);
    };
    let policy = |id: &str, config: Value| json!([{"policyImpl": id, "policyJsonConfig": config.to_string()}]);
    publish("token", policy("token-policy", json!({"audience": APP})));
    publish("basic", policy("BASICAuthenticationPolicy", json!({"requireBasicAuth": true, "realmIdentity": {}})));
    publish("keyed", json!([]));
    let contract = json!({"apiOrgId": "site", "apiId": "keyed", "apiVersion": "1", "plan": "p", "policies": []});
    let client =
        json!({"organizationId": "site", "clientId": "c", "version": "1", "apiKey": "k", "contracts": [contract]});
    site.as_admin("PUT", "/apiman-gateway-api/clients", client);
    let browser = Browser::default();
    browser.sign_in(&site, &format!("{GATEWAY_URL}/apiman-gateway/site/wiki/1/"), "alice");
    publish("wiki", policy("saml-sign-in", json!({"audience": APP})));

    let bearer = |login| format!("Authorization: Bearer {}\r\n", token_in(&site.ask_for_token(login, APP)));
    let open = |api: &str, headers: &str| Open::new(&site, &backend, api, headers);
    let mut bobs = open("token", &(bearer("bob") + UPGRADE));
    let mut keyed = open("keyed", &format!("X-API-Key: k\r\n{UPGRADE}"));
    let hers = [
        open("token", &(bearer("alice") + UPGRADE)),
        open("token", &bearer("alice")),
        open("basic", &format!("Authorization: {}\r\n{UPGRADE}", basic("alice", PASSWORD))),
        open("wiki", &format!("Cookie: {}\r\n{UPGRADE}", browser.cookie_header())),
    ];
    site.rest("DELETE", "/accounts/alice/tokens", Value::Null);
    hers.into_iter().for_each(Open::assert_is_cut);
    keyed.assert_carries();
    site.as_admin("DELETE", "/apiman-gateway-api/clients/site/c/1", Value::Null);
    keyed.assert_is_cut();
    bobs.assert_carries();
}

impl Open {
    fn new(site: &Site, listener: &TcpListener, api: &str, headers: &str) -> Self {
        let mut caller = TcpStream::connect(site.server.gateway.trim_start_matches("http://")).unwrap();
        write!(caller, "GET /apiman-gateway/site/{api}/1/ HTTP/1.1\r\nHost: api.invalid\r\n{headers}\r\n").unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut accepted = None;
        crate::support::eventually(&format!("the call to {api} is admitted"), || {
            accepted = listener.accept().ok();
            accepted.is_some()
        });
        let (mut backend, _) = accepted.unwrap();
        for end in [&caller, &backend] {
            end.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        }
        skip_head(&backend);
        let answer = match headers.contains(UPGRADE) {
            true => format!("101 Switching Protocols\r\n{UPGRADE}"),
            false => "200 OK\r\nContent-Type: text/event-stream\r\n".into(),
        };
        write!(backend, "HTTP/1.1 {answer}\r\n").unwrap();
        skip_head(&caller);
        Self { caller, backend }
    }

    fn assert_carries(&mut self) {
        let mut word = [0; 4];
        self.caller.write_all(b"ping").unwrap();
        self.backend.read_exact(&mut word).unwrap();
        assert_eq!(&word, b"ping");
    }

    /// On both sides, and with no last chunk that would make a response look complete.
    fn assert_is_cut(self) {
        for mut end in [self.caller, self.backend] {
            let outcome = end.read(&mut [0]).map_err(|error| error.kind());
            assert!(matches!(outcome, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{outcome:?}");
        }
    }
}

fn skip_head(stream: &TcpStream) {
    BufReader::new(stream).lines().map(Result::unwrap).find(String::is_empty).unwrap();
}
