//! An installation in which every kind of credential can be had.
//!
//! The realm `partner` stands for another organization, as a trusted issuer and as an identity provider.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{ADMIN_PASSWORD, Home, Ran, Reply, Server, another_echo, basic, echo, send};

pub(super) const PASSWORD: &str = "a long password";
pub(super) const PUBLIC_URL: &str = "https://sts.invalid";
pub(super) const GATEWAY_URL: &str = "https://api.invalid";
pub(super) const ISSUER: &str = "urn:example:site";
pub(super) const FRONT: &str = "urn:example:front";
pub(super) const APP: &str = "urn:example:app";
pub(super) const CLIENT_KEY: &str = "the-clients-key";

/// The accounts that events happen to. Alice holds most credentials, and Ann is halfway through signing in.
pub(super) const PEOPLE: [&str; 2] = ["alice", "ann"];

/// Where those accounts are kept.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    DefaultRealm,
    /// The default realm cannot be disabled.
    OtherRealm,
    Directory,
}

pub(super) struct Site {
    pub(super) server: Server,
    pub(super) home: Home,
    pub(super) place: Place,
    pub(super) realm: &'static str,
}

impl Site {
    pub(super) fn new(place: Place) -> Self {
        let realm = if place == Place::OtherRealm { "acme" } else { "default" };
        let home = Home::new()
            .with("PALISADE_PUBLIC_URL", PUBLIC_URL)
            .with("PALISADE_GATEWAY_PUBLIC_URL", GATEWAY_URL)
            .with("PALISADE_LIMITS_DIRECTORY_DELAY", "5s");
        home.apply(&accounts(&home, place, realm));
        home.apply(&objects(realm, &home.ok("key cert --realm partner")));
        home.ok(&format!("provider link partner kim alice --realm {realm}"));
        Self { server: home.serve(), home, place, realm }
    }

    /// The public URL of one of the realm's routes.
    pub(super) fn url(&self, route: &str) -> String {
        format!("{PUBLIC_URL}/realms/{}/{route}", self.realm)
    }

    /// Calls the REST API as the administrator, below the realm. It must succeed.
    #[track_caller]
    pub(super) fn rest(&self, method: &str, path: &str, body: Value) -> Value {
        self.as_admin(method, &format!("/api/v1/realms/{}{path}", self.realm), body)
    }

    #[track_caller]
    pub(super) fn as_admin(&self, method: &str, path: &str, body: Value) -> Value {
        let reply = self.call("admin", method, path, body);
        assert_eq!(reply.status / 100, 2, "{method} {path}: {}", reply.body);
        serde_json::from_str(&reply.body).unwrap_or_default()
    }

    pub(super) fn call(&self, login: &str, method: &str, path: &str, body: Value) -> Reply {
        let login = basic(login, if login == "admin" { ADMIN_PASSWORD } else { PASSWORD });
        let headers = [("authorization", &*login), ("content-type", "application/json")];
        let body = if body.is_null() { String::new() } else { body.to_string() };
        send(method, &format!("{}{path}", self.server.http), &headers, body)
    }

    /// An empty `client` sends no credentials.
    pub(super) fn oauth(&self, endpoint: &str, client: &str, fields: &[(&str, &str)]) -> Reply {
        let form = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.oauth_in(self.realm, endpoint, client, &form)
    }

    pub(super) fn oauth_in(&self, realm: &str, endpoint: &str, client: &str, form: &str) -> Reply {
        let login = basic(client, PASSWORD);
        let mut headers = vec![("content-type", "application/x-www-form-urlencoded")];
        headers.extend((!client.is_empty()).then_some(("authorization", &*login)));
        send("POST", &format!("{}/realms/{realm}/oauth/{endpoint}", self.server.http), &headers, form)
    }

    pub(super) fn ask_for_token(&self, login: &str, audience: &str) -> Reply {
        self.oauth("token", login, &[("grant_type", "client_credentials"), ("audience", audience)])
    }

    pub(super) fn exchange(&self, client: &str, jwt: &str, audience: &str) -> Reply {
        let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange");
        let kind = ("subject_token_type", "urn:ietf:params:oauth:token-type:jwt");
        self.oauth("token", client, &[grant, kind, ("subject_token", jwt), ("audience", audience)])
    }

    pub(super) fn is_active(&self, token: &str) -> bool {
        self.oauth("introspect", "service", &[("token", token)]).json()["active"] == true
    }

    /// Runs `palisade token` against the realm's STS.
    pub(super) fn sts(&self, login: &str, line: &str, input: &str) -> Ran {
        let url = format!("{}/realms/{}/sts", self.server.http, self.realm);
        let mut command = self.home.command();
        command.arg("token").args(line.split(' ')).args(["--url", &url, "--user", login]);
        Ran::of(command.env("PALISADE_PASSWORD", PASSWORD), input)
    }

    pub(super) fn through_gateway(&self, api: &str, header: (&str, &str)) -> Reply {
        send("GET", &format!("{}/apiman-gateway/{api}/1/", self.server.gateway), &[header], "")
    }

    /// One of the realm's objects, fit to be created again.
    pub(super) fn copy_of(&self, path: &str) -> Value {
        let mut object = self.rest("GET", path, Value::Null);
        object["version"] = json!(0);
        object
    }
}

#[track_caller]
pub(super) fn token_in(reply: &Reply) -> String {
    reply.json()["access_token"].as_str().unwrap_or_else(|| panic!("no token in {reply:?}")).into()
}

pub(super) fn change_directory(home: &Home, statements: &str) {
    Ran::of(Command::new("sqlite3").args(["-cmd", ".timeout 5000"]).arg(home.path().join("people.db")), statements)
        .success();
}

fn accounts(home: &Home, place: Place, realm: &str) -> String {
    let user =
        |realm: &str, name: &str| format!("[[users]]\nrealm = '{realm}'\nname = '{name}'\npassword = '{PASSWORD}'\n");
    let mut file = String::from("[[realms]]\nname = 'partner'\n");
    if place == Place::OtherRealm {
        file += "[[realms]]\nname = 'acme'\n";
    }
    file += &[user("partner", "kim"), user(realm, "bob"), user(realm, "service")].concat();
    if place != Place::Directory {
        return file + &PEOPLE.map(|name| user(realm, name)).concat();
    }
    let rows = format!("(1, 'alice', '{PASSWORD}', 1), (2, 'ann', '{PASSWORD}', 1)");
    change_directory(
        home,
        &format!("CREATE TABLE people (id, login, password, enabled); INSERT INTO people VALUES {rows};"),
    );
    file + "[[directories]]\nname = 'people'\npreset = 'sql'\nurl = 'sqlite:people.db'\nhash = 'insecure_plain'\n\
            password_query = 'SELECT * FROM people WHERE login = $1'\n"
}

fn objects(realm: &str, partners_certificate: &str) -> String {
    let backend = echo();
    let members_backend = another_echo();
    let api = |id: &str, policy: &str, audience: &str| {
        format!(
            "[[apis]]\norganization = 'site'\nid = '{id}'\nversion = '1'\nendpoint = '{backend}'\npublic = true\n\
             policies = [{{ policy = '{policy}', config = {{ realm = '{realm}', audience = '{audience}' }} }}]\n"
        )
    };
    let apis = [api("front", "token-policy", FRONT), api("app", "token-policy", APP), api("wiki", "saml-sign-in", APP)];
    // Members are accounts of the default realm.
    let members = if realm == "default" { "alice = ['OrganizationOwner']" } else { "" };
    format!(
        r#"
        [[realms]]
        name = "{realm}"
        issuer = "{ISSUER}"
        guests = {{ parties = ["{APP}"] }}

        [[parties]]
        realm = "{realm}"
        id = "{FRONT}"

        [[parties]]
        realm = "{realm}"
        id = "{APP}"
        sso.acs = [{{ url = "{GATEWAY_URL}/apiman-gateway/site/wiki/1/.palisade/acs" }}]
        grants = [
            {{ account = "service", allow = ["exchange"], from = ["{FRONT}"] }},
            {{ account = "alice", allow = ["exchange"], from = ["{FRONT}"] }},
        ]

        [[parties]]
        realm = "partner"
        id = "{ISSUER}"
        sso.acs = [{{ url = "{PUBLIC_URL}/realms/{realm}/saml/acs" }}]

        [[issuers]]
        realm = "{realm}"
        name = "partner"
        id = "{PUBLIC_URL}/realms/partner"
        keys = ['''{partners_certificate}''']
        roles = {{ employee = "buyer" }}

        [[providers]]
        realm = "{realm}"
        name = "partner"
        id = "{PUBLIC_URL}/realms/partner"
        sso.url = "{PUBLIC_URL}/realms/partner/saml/sso"
        certificates = ['''{partners_certificate}''']

        [[organizations]]
        name = "Shop"
        members = {{ {members} }}
        plans = [{{ name = "Free", version = "1", status = "Locked" }}]

        [[organizations.apis]]
        name = "orders"
        version = "1"
        status = "Published"
        endpoint = "{members_backend}"
        endpointType = "rest"
        plans = [{{ planId = "Free", version = "1" }}]

        [[organizations.clients]]
        name = "app"
        version = "1"
        status = "Registered"
        apiKey = "{CLIENT_KEY}"
        contracts = [{{ api = "Shop/orders/1", plan = "Free" }}]

        {}"#,
        apis.concat()
    )
}
