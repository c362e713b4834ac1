//! A running installation and its callers, for the tests of this folder.

use serde_json::{Value, json};

use crate::support::{ADMIN_PASSWORD, Home, Ran, Reply, Server, basic, send};

/// The password of every account but `admin`, here and in the sample.
pub(super) const PASSWORD: &str = "sample-passphrase";
pub(super) const ORGANISATION: &str = include_str!("../../../fixtures/organisation.toml");
pub(super) const API: &str = "urn:palisade:api";

pub(super) struct Site {
    pub(super) server: Server,
    pub(super) home: Home,
    pub(super) admin: Caller,
}

#[derive(Clone)]
pub(super) struct Caller {
    base: String,
    headers: Vec<(&'static str, String)>,
}

impl Site {
    /// With the sample organisation.
    pub(super) fn new() -> Self {
        Self::start(Home::new(), "")
    }

    /// With the sample organisation, and then `more`.
    pub(super) fn start(home: Home, more: &str) -> Self {
        home.apply(ORGANISATION);
        home.apply(more);
        Self::serve(home)
    }

    pub(super) fn serve(home: Home) -> Self {
        let server = home.serve();
        let anonymous = Caller { base: format!("{}/api/v1", server.http), headers: Vec::new() };
        Self { admin: anonymous.with("Authorization", &basic("admin", ADMIN_PASSWORD)), server, home }
    }

    pub(super) fn anonymous(&self) -> Caller {
        Caller { headers: Vec::new(), ..self.admin.clone() }
    }

    pub(super) fn with_password(&self, realm: &str, login: &str, password: &str) -> Caller {
        self.anonymous().with("Authorization", &basic(login, password)).with("Palisade-Realm", realm)
    }

    pub(super) fn with_token(&self, token: &str) -> Caller {
        self.anonymous().with("Authorization", &format!("Bearer {}", token.trim()))
    }

    /// Makes an account that holds these rights over its realm.
    pub(super) fn account(&self, realm: &str, login: &str, rights: &[&str]) -> Caller {
        self.admin.create(&format!("/realms/{realm}/users"), json!({"name": login}));
        let password = json!({"type": "password", "secret": PASSWORD});
        self.admin.create(&format!("/realms/{realm}/accounts/{login}/credentials"), password);
        if !rights.is_empty() {
            self.admin.create(&format!("/realms/{realm}/permissions"), rights_for(&format!("user:{login}"), rights));
        }
        self.with_password(realm, login, PASSWORD)
    }

    /// Runs `palisade token` against a realm's STS. `input` is its standard input.
    pub(super) fn sts(&self, realm: &str, login: &str, password: &str, line: &str, input: &str) -> Ran {
        let url = format!("{}/realms/{realm}/sts", self.server.http);
        let mut command = self.home.command();
        command.arg("token").args(line.split(' ')).args(["--url", &url, "--user", login]);
        Ran::of(command.env("PALISADE_PASSWORD", password), input)
    }

    #[track_caller]
    pub(super) fn token(&self, realm: &str, login: &str, audience: &str) -> String {
        self.sts(realm, login, PASSWORD, &format!("issue --base64 --applies-to {audience}"), "").success()
    }

    /// What a fresh token says. It must be valid.
    #[track_caller]
    pub(super) fn claims(&self, realm: &str, login: &str, audience: &str) -> Value {
        let report = self.home.run(&["token", "inspect", "-", "--json"], &self.token(realm, login, audience));
        parse(&report.success())["claims"].take()
    }
}

impl Caller {
    pub(super) fn with(&self, name: &'static str, value: &str) -> Self {
        let mut caller = self.clone();
        caller.headers.push((name, value.into()));
        caller
    }

    /// A null body is none.
    pub(super) fn call(&self, method: &str, path: &str, body: Value) -> Reply {
        let mut headers: Vec<_> = self.headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let body = if body.is_null() { String::new() } else { body.to_string() };
        headers.extend((!body.is_empty()).then_some(("Content-Type", "application/json")));
        send(method, &format!("{}{path}", self.base), &headers, body)
    }

    /// Asserts the status, and that an error is a problem document. Returns the body.
    #[track_caller]
    pub(super) fn expect(&self, status: u16, method: &str, path: &str, body: Value) -> Value {
        let reply = self.call(method, path, body);
        assert_eq!(reply.status, status, "{method} {path}: {}", reply.body);
        assert!(status < 400 || is_problem(&reply), "{method} {path}: {reply:?}");
        if status == 204 { Value::Null } else { reply.json() }
    }

    #[track_caller]
    pub(super) fn get(&self, path: &str) -> Value {
        self.expect(200, "GET", path, Value::Null)
    }

    #[track_caller]
    pub(super) fn create(&self, path: &str, body: Value) -> Value {
        self.expect(201, "POST", path, body)
    }

    #[track_caller]
    pub(super) fn patch(&self, path: &str, body: Value) -> Value {
        self.expect(200, "PATCH", path, body)
    }

    #[track_caller]
    pub(super) fn delete(&self, path: &str) {
        self.expect(204, "DELETE", path, Value::Null);
    }

    #[track_caller]
    pub(super) fn id(&self, path: &str) -> String {
        text(&self.get(path)["id"])
    }

    #[track_caller]
    pub(super) fn names(&self, path: &str) -> Vec<String> {
        column(&self.get(path)["items"], "name")
    }

    pub(super) fn is_signed_in(&self) -> bool {
        let status = self.call("GET", "/realms/acme/me", Value::Null).status;
        assert!([200, 401].contains(&status), "{status}");
        status == 200
    }
}

pub(super) fn is_problem(reply: &Reply) -> bool {
    reply.header("content-type") == "application/problem+json"
        && reply.json()["status"] == reply.status
        && reply.json()["detail"].as_str().is_some_and(|detail| !detail.is_empty())
}

/// From `TYPE:NAME` or `PARTITION/TYPE:NAME`.
pub(super) fn reference(text: &str) -> Value {
    let (place, name) = text.split_once(':').unwrap();
    let (partition, kind) = place.split_once('/').unwrap_or(("", place));
    json!({"partition": partition, "type": kind, "name": name})
}

pub(super) fn link(kind: &str, subject: &str, object: &str) -> Value {
    json!({"type": kind, "subject": reference(subject), "object": reference(object)})
}

pub(super) fn rights_for(assignee: &str, rights: &[&str]) -> Value {
    json!({"assignee": reference(assignee), "resource": {"type": "palisade"}, "operations": rights})
}

#[track_caller]
pub(super) fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}")).into()
}

/// One field of every item.
#[track_caller]
pub(super) fn column(items: &Value, field: &str) -> Vec<String> {
    items.as_array().unwrap().iter().map(|item| text(&item[field])).collect()
}

#[track_caller]
pub(super) fn parse(output: &str) -> Value {
    serde_json::from_str(output).unwrap_or_else(|_| panic!("not JSON: {output}"))
}

/// Runs a command, given as words without spaces in them.
pub(super) fn run(home: &Home, line: &str, input: &str) -> Ran {
    home.run(&line.split_whitespace().collect::<Vec<_>>(), input)
}

/// The output of a command with `--json`.
#[track_caller]
pub(super) fn shown(home: &Home, line: &str) -> Value {
    parse(&home.ok(&format!("{line} --json")))
}
