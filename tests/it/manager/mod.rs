//! The API manager, from its REST API to calls at the gateway.

mod files;
mod isolation;
mod life_cycle;
mod members;
mod moves;
mod namesakes;
mod operators_backends;
mod plans;
mod privileges;
mod quotas;
mod quoted;
mod search;
mod vouching;

use serde_json::{Value, json};

use crate::main_job::assert_holds;
use crate::support::{ADMIN_PASSWORD, Home, Reply, Server, basic, echo, eventually, send};

const PASSWORD: &str = "a long password";
const SECRET: &str = "the-operators-secret";
const API: &str = "/organizations/Acme/apis/orders/versions/1";
const CLIENT: &str = "/organizations/Shop/clients/app/versions/1";

/// A server with the users ann, bob and eve.
struct Site {
    server: Server,
    home: Home,
}

impl Site {
    fn new(home: Home) -> Self {
        home.apply(
            &["ann", "bob", "eve"]
                .map(|name| format!("[[users]]\nname = '{name}'\npassword = '{PASSWORD}'\n"))
                .concat(),
        );
        Self { server: home.serve(), home }
    }

    /// A manager whose only gateway is another server, and that server, which runs in `home`.
    fn with_remote_gateway(home: Home) -> (Self, Self) {
        let remote = Self { server: home.serve_with(&["--only", "gateway"]), home };
        let site = Self::new(Home::new());
        let endpoint = format!("{}/apiman-gateway-api", remote.server.http);
        let access = json!({"endpoint": endpoint, "username": "admin", "password": ADMIN_PASSWORD});
        site.ok("admin DELETE /gateways/TheGateway", Value::Null);
        site.ok("admin POST /gateways", json!({"name": "Edge", "configuration": access.to_string()}));
        (site, remote)
    }

    /// `line` is a user, a method and a path.
    fn call(&self, line: &str, body: Value) -> Reply {
        let [user, method, path] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let login = basic(user, if user == "admin" { ADMIN_PASSWORD } else { PASSWORD });
        let body = if body.is_null() { String::new() } else { body.as_str().map_or(body.to_string(), Into::into) };
        send(method, &format!("{}/apiman{path}", self.server.http), &[("authorization", &login)], body)
    }

    #[track_caller]
    fn ok(&self, line: &str, body: Value) -> Value {
        let reply = self.call(line, body);
        assert!([200, 204].contains(&reply.status), "{line}: {reply:?}");
        serde_json::from_str(&reply.body).unwrap_or_else(|_| reply.body.into())
    }

    #[track_caller]
    fn get(&self, user: &str, path: &str) -> Value {
        self.ok(&format!("{user} GET {path}"), Value::Null)
    }

    #[track_caller]
    fn refused(&self, line: &str, body: Value, status: u16, cause: &str) {
        let reply = self.call(line, body);
        assert_eq!((reply.status, reply.header("x-apiman-error")), (status, "true"), "{line}: {reply:?}");
        assert_holds(&reply.body, cause);
    }

    #[track_caller]
    fn act(&self, user: &str, step: &str, version: &str) {
        self.ok(&format!("{user} POST /actions"), action(step, version));
    }

    #[track_caller]
    fn add_policy(&self, user: &str, version: &str, id: &str, config: Value) -> Value {
        self.ok(&format!("{user} POST {version}/policies"), policy(id, config))
    }

    /// Ann's API `orders`, with the plans Free and Gold, of which the second needs approval. It is not published yet.
    /// Bob has the client `app`.
    fn with_offer(self) -> Self {
        self.ok("ann POST /organizations", json!({"name": "Acme"}));
        for (plan, limit) in [("Free", 2), ("Gold", 100)] {
            let version = format!("/organizations/Acme/plans/{plan}/versions/1");
            self.ok("ann POST /organizations/Acme/plans", json!({"name": plan, "initialVersion": "1"}));
            self.add_policy(
                "ann",
                &version,
                "QuotaPolicy",
                json!({"limit": limit, "granularity": "Client", "period": "Year"}),
            );
            self.act("ann", "lockPlan", &version);
        }
        let plan =
            |id| json!({"planId": id, "version": "1", "discoverability": "PORTAL", "requiresApproval": id == "Gold"});
        let api = json!({"name": "orders", "initialVersion": "1", "endpoint": echo(), "endpointType": "rest", "plans": [plan("Free"), plan("Gold")]});
        self.ok("ann POST /organizations/Acme/apis", api);
        self.ok("bob POST /organizations", json!({"name": "Shop"}));
        self.ok("bob POST /organizations/Shop/clients", json!({"name": "app", "initialVersion": "1"}));
        self
    }

    #[track_caller]
    fn contract(&self, plan: &str) -> Value {
        self.ok(&format!("bob POST {CLIENT}/contracts"), terms(plan))
    }

    /// Calls the gateway's configuration API as the operator.
    #[track_caller]
    fn configure(&self, method: &str, path: &str, body: Value) {
        let url = format!("{}/apiman-gateway-api{path}", self.server.http);
        let reply = send(method, &url, &[("authorization", &basic("admin", ADMIN_PASSWORD))], body.to_string());
        assert_eq!(reply.status, 204, "{reply:?}");
    }

    fn through_gateway(&self, path: &str, key: &Value) -> Reply {
        let key = key.as_str().map(|key| ("x-api-key", key));
        send("GET", &format!("{}/apiman-gateway{path}", self.server.gateway), key.as_slice(), "")
    }

    fn orders(&self, key: &Value) -> Reply {
        self.through_gateway("/Acme/orders/1/", key)
    }
}

fn action(step: &str, version: &str) -> Value {
    let parts: Vec<&str> = version.split('/').collect();
    json!({"type": step, "organizationId": parts[2], "entityId": parts[4], "entityVersion": parts[6]})
}

fn policy(id: &str, config: Value) -> Value {
    json!({"definitionId": id, "configuration": config.to_string()})
}

fn terms(plan: &str) -> Value {
    json!({"apiOrgId": "Acme", "apiId": "orders", "apiVersion": "1", "planId": plan})
}

fn on_both_databases(test: fn(Home)) {
    test(Home::new());
    test(Home::new().on_postgres());
}

/// An installation whose policies can read [`SECRET`] as `${secret}`.
fn with_secret() -> Home {
    let home = Home::new();
    home.write("palisade.toml", format!("[gateway.properties]\nsecret = '{SECRET}'"));
    home
}

/// For `simple-header-policy`.
fn secret_header() -> Value {
    json!({"addHeaders": [{"headerName": "x-secret", "headerValue": "${secret}", "applyTo": "Request"}]})
}
