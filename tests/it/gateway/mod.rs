//! The gateway in full: keys, policies, the guard and the proxy.

mod as_checked;
mod authentication;
mod backends;
mod basic_sources;
mod body_method;
mod guard;
mod key_sets;
mod keys;
mod limits;
mod login_modules;
mod members;
mod messages;
mod middleware;
mod oversize;
mod php;
mod plans;
mod qualifiers;
mod rearranged;
mod rules;
mod second_token;
mod soap;
mod unsigned;
mod wsdl;

use std::cell::Cell;

use serde_json::{Value, json};

use crate::main_job::soap::Call;
use crate::main_job::{ECHO, PASSWORD, assert_holds, saml};
use crate::support::{ADMIN_PASSWORD, Home, Reply, Server, basic, echo, send};

/// What the proxy in front of the gateway says of a caller who used TLS.
const TLS: (&str, &str) = ("x-forwarded-proto", "https");

/// The demo, behind a trusted proxy that the test plays.
struct Gate {
    server: Server,
    home: Home,
    published: Cell<u32>,
}

/// A published API.
struct Api {
    id: String,
    url: String,
}

impl Gate {
    fn new(settings: &str) -> Self {
        Self::of(Home::demo(), &format!("trusted_proxies = ['127.0.0.1']\n{settings}"))
    }

    fn of(home: Home, settings: &str) -> Self {
        home.write("palisade.toml", settings);
        Self { server: home.serve(), home, published: Cell::new(0) }
    }

    fn admin(&self, method: &str, path: &str, body: &Value) -> Reply {
        let url = format!("{}/apiman-gateway-api{path}", self.server.http);
        let body = if body.is_null() { String::new() } else { body.to_string() };
        send(method, &url, &[("authorization", &basic("admin", ADMIN_PASSWORD))], body)
    }

    /// A public API in front of the echo, with one policy.
    #[track_caller]
    fn with(&self, policy: &str, config: Value) -> Api {
        self.chain(&[(policy, config)])
    }

    #[track_caller]
    fn chain(&self, all: &[(&str, Value)]) -> Api {
        self.api(json!({"apiPolicies": policies(all)}))
    }

    #[track_caller]
    fn api(&self, fields: Value) -> Api {
        let (reply, api) = self.try_api(fields);
        assert_eq!(reply.status, 204, "{reply:?}");
        api
    }

    fn try_api(&self, fields: Value) -> (Reply, Api) {
        let id = format!("api{}", self.published.replace(self.published.get() + 1));
        let mut api =
            json!({"organizationId": "o", "apiId": id, "version": "1", "endpoint": echo(), "publicAPI": true});
        api.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let (id, version) = (api["apiId"].as_str().unwrap(), api["version"].as_str().unwrap());
        (
            self.admin("PUT", "/apis", &api),
            Api { url: format!("{}/apiman-gateway/o/{id}/{version}", self.server.gateway), id: id.into() },
        )
    }

    #[track_caller]
    fn refuses(&self, policy: &str, config: Value, cause: &str) {
        let reply = self.try_api(json!({"apiPolicies": policies(&[(policy, config)])})).0;
        assert_eq!(reply.status, 400, "{reply:?}");
        assert_holds(&reply.body, cause);
    }

    /// Registers a client whose key is its name.
    #[track_caller]
    fn client(&self, name: &str, contracts: &[(&Api, &[(&str, Value)])]) {
        let contract = |(api, all): &(&Api, &[(&str, Value)])| json!({"apiOrgId": "o", "apiId": api.id, "apiVersion": "1", "policies": policies(all)});
        let client = json!({"organizationId": "o", "clientId": name, "version": "1", "apiKey": name, "contracts": Vec::from_iter(contracts.iter().map(contract))});
        assert_eq!(self.admin("PUT", "/clients", &client).status, 204);
    }

    /// An assertion for the demo's audience.
    fn token(&self, user: &str) -> String {
        Call::issue().by(user, PASSWORD).send(&self.server).token()
    }

    fn sts(&self) -> String {
        format!("{}/realms/default/sts", self.server.http)
    }
}

fn policies(all: &[(&str, Value)]) -> Value {
    all.iter().map(|(policy, config)| json!({"policyImpl": policy, "policyJsonConfig": config.to_string()})).collect()
}

/// A token policy for the demo's audience.
fn guard(mut config: Value) -> (&'static str, Value) {
    config.as_object_mut().unwrap().entry("audience").or_insert(ECHO.into());
    ("token-policy", config)
}

impl Api {
    fn get(&self, rest: &str, headers: &[(&str, &str)]) -> Reply {
        self.send("GET", rest, headers, "")
    }

    fn send(&self, method: &str, rest: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        send(method, &format!("{}{rest}", self.url), headers, body)
    }

    fn with_token(&self, rest: &str, token: &str) -> Reply {
        self.get(
            rest,
            &[("authorization", &if token.starts_with('<') { saml(token) } else { format!("Bearer {token}") })],
        )
    }
}

impl Reply {
    /// What the backend got.
    #[track_caller]
    fn passed(&self) -> Value {
        assert_eq!(self.status, 200, "{self:?}");
        self.json()
    }

    #[track_caller]
    fn failed(&self, status: u16, code: u32) -> &Self {
        assert_eq!((self.status, self.header("x-policy-failure-code")), (status, &*code.to_string()), "{self:?}");
        assert_eq!(self.header("response-counter"), "");
        self
    }

    #[track_caller]
    fn error(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "{self:?}");
        assert_holds(self.header("x-gateway-error"), cause);
    }
}
