//! Every operation of the served document against every kind of caller.

use serde_json::{Value, json};

use super::site::{API, Caller, PASSWORD, Site, is_problem, link, reference, text};

const RIGHTS: [&str; 8] = [
    "view",
    "manage-identities",
    "manage-permissions",
    "manage-parties",
    "manage-realm",
    "view-audit",
    "check",
    "cancel-tokens",
];

/// What a caller is meant to be able to do in the realm acme.
#[derive(Clone, Copy)]
enum Standing {
    Unknown,
    SignedIn,
    Holds(&'static str),
    RealmAdministrator,
    ServerAdministrator,
}

impl Standing {
    /// The status of the refusal, if there is to be one.
    fn refusal(self, need: &str) -> Option<u16> {
        let allowed = match self {
            Self::Unknown => return Some(401),
            Self::SignedIn => false,
            Self::Holds(right) => right == need || (need == "view" && right.starts_with("manage-")),
            Self::RealmAdministrator => need != "server-administrator",
            Self::ServerAdministrator => true,
        };
        (!allowed && need != "signed-in").then_some(403)
    }
}

/// Written apart from the product's declarations, so that a wrong one is caught.
fn need(method: &str, path: &str) -> &'static str {
    let segments: Vec<&str> = path.split('/').skip(1).collect();
    let reading_or = |right| if method == "GET" { "view" } else { right };
    match (method, &segments[..]) {
        ("GET", ["realms"] | ["types", ..]) => "signed-in",
        (_, ["realms"] | ["types", ..]) | ("DELETE", ["realms", _]) => "server-administrator",
        (_, ["realms", _] | [_, _, "issuers", ..]) => reading_or("manage-realm"),
        (_, [_, _, "me"] | [_, _, "me", "permissions"] | [_, _, "check" | "checks"]) => "signed-in",
        (_, [_, _, "users" | "agents" | "roles" | "groups" | "identities" | "relationships", ..])
        | (_, [_, _, "accounts", _, "credentials", ..]) => reading_or("manage-identities"),
        (_, [_, _, "permissions" | "resource-types", ..]) => reading_or("manage-permissions"),
        (_, [_, _, "providers", ..]) => reading_or("administer"),
        (_, [_, _, "parties", ..]) => reading_or("manage-parties"),
        ("GET", [_, _, "keys"] | [_, _, "accounts", _, "profile" | "permissions"]) => "view",
        ("GET", [_, _, "audit-events"]) => "view-audit",
        ("POST", [_, _, "credential-checks"]) => "check",
        ("DELETE", [_, _, "accounts", _, "tokens"]) => "cancel-tokens",
        _ => panic!("say here who may {method} {path}"),
    }
}

/// A body that can be posted to this path, for an object named `name`.
fn new_object(path: &str, name: &str) -> Value {
    let check = json!({"operation": "app_edit"});
    match path.rsplit('/').next().unwrap() {
        "realms" => json!({"name": name, "type": "tier"}),
        "types" => json!({"name": name, "category": "identity"}),
        "users" | "agents" | "roles" | "groups" => json!({"name": name}),
        "device" => json!({"name": name, "attributes": {"serial": [name]}}),
        "parties" => json!({"id": format!("urn:example:{name}")}),
        "issuers" => {
            json!({"name": name, "id": format!("urn:example:{name}"), "keys": [include_str!("../../../fixtures/public-key.pem")]})
        }
        "providers" => json!({
            "name": name, "id": format!("urn:example:{name}"), "sso": {"url": "http://127.0.0.1:1/sso"},
            "certificates": [include_str!("../../../fixtures/public-key.pem")],
        }),
        "resource-types" => json!({"name": name, "operations": [{"name": "READ"}]}),
        "credentials" => json!({"type": "totp", "label": name}),
        "permissions" => json!({"assignee": reference("user:zoe"), "resource": {"type": name}, "operations": ["USE"]}),
        "relationships" => {
            let mut grant = link("grant", "user:zoe", "role:staff");
            grant["qualifier"] = name.into();
            grant
        }
        "check" => check,
        "checks" => json!({"checks": [check]}),
        "credential-checks" => json!({"login": "zoe", "credentials": [{"type": "password", "secret": PASSWORD}]}),
        _ => panic!("say here what can be posted to {path}"),
    }
}

/// The path and body of a request that would succeed. It makes the object that the request is about.
fn prepare(admin: &Caller, method: &str, template: &str, name: &str) -> (String, Value) {
    let mut path =
        template.replace("{realm}", "acme").replace("{type}", "device").replace("accounts/{id}", "accounts/carl");
    if let Some((collection, key)) = path.clone().rsplit_once("/{") {
        let created = admin.create(collection, new_object(collection, name));
        let item = created.get("items").map_or(&created, |items| &items[0]);
        path = format!("{collection}/{}", text(&item[if key == "name}" { "name" } else { "id" }]));
    }
    let body = match method {
        "POST" => new_object(&path, name),
        "PUT" => admin.get(&path),
        "PATCH" => json!({}),
        _ => Value::Null,
    };
    (path, body)
}

fn callers(site: &Site) -> Vec<(&'static str, Caller, Standing)> {
    site.admin.create("/realms", json!({"name": "other"}));
    let owner = site.account("acme", "owner", &["administer"]);
    let disabled = site.account("acme", "former", &["administer"]);
    site.admin.patch("/realms/acme/users/former", json!({"enabled": false}));
    site.admin.create("/realms/acme/parties", json!({"id": "urn:example:wiki"}));
    let token = |audience| site.token("acme", "owner", audience);
    let cancelled = token(API);
    assert!(site.with_token(&cancelled).is_signed_in());
    site.sts("acme", "owner", PASSWORD, "cancel -", &cancelled).success();

    let mut all = vec![
        ("anonymous", site.anonymous(), Standing::Unknown),
        ("a disabled account", disabled, Standing::Unknown),
        ("a token for another audience", site.with_token(&token("urn:example:wiki")), Standing::Unknown),
        ("a cancelled token", site.with_token(&cancelled), Standing::Unknown),
        ("an account with no rights", site.account("acme", "plain", &[]), Standing::SignedIn),
        ("a token with no rights", site.with_token(&site.token("acme", "plain", API)), Standing::SignedIn),
        ("another realm's administrator", site.account("other", "owner", &["administer"]), Standing::SignedIn),
    ];
    all.extend(RIGHTS.map(|right| (right, site.account("acme", right, &[right]), Standing::Holds(right))));
    all.extend([
        ("the realm's administrator", owner, Standing::RealmAdministrator),
        ("the administrator's token", site.with_token(&token(API)), Standing::RealmAdministrator),
        ("the server's administrator", site.admin.clone(), Standing::ServerAdministrator),
    ]);
    all
}

#[test]
fn every_operation_admits_exactly_the_callers_it_should() {
    let site = Site::new();
    site.admin.create("/realms/acme/users", json!({"name": "carl"}));
    let callers = callers(&site);
    let document = site.anonymous().get("/openapi.json");
    let mut operations = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let (method, path) = (method.to_uppercase(), path.strip_prefix("/api/v1").unwrap());
            assert_eq!(operation["x-needs"], need(&method, path), "{method} {path}");
            operations.push((method, path));
        }
    }
    assert!(operations.len() > 70);
    // The realm itself goes last.
    operations.sort_by_key(|(method, path)| method == "DELETE" && *path == "/realms/{realm}");

    let mut wrong = Vec::new();
    for (index, (method, template)) in operations.iter().enumerate() {
        // Ten failures would get one login throttled.
        let guessed = format!("guessed-{}", index / 8);
        if index % 8 == 0 {
            site.account("acme", &guessed, &["administer"]);
        }
        let guess = ("a wrong password", site.with_password("acme", &guessed, "a-guess"), Standing::Unknown);
        // A refused request is used again, so the next allowed caller shows that it was sound and did nothing.
        let mut unused = None;
        for (number, (who, caller, standing)) in [&guess].into_iter().chain(&callers).enumerate() {
            let (path, body) =
                unused.take().unwrap_or_else(|| prepare(&site.admin, method, template, &format!("n{index}-{number}")));
            let reply = caller.call(method, &path, body.clone());
            let refusal = standing.refusal(need(method, template));
            let as_expected = refusal.map_or(reply.status / 100 == 2, |it| reply.status == it && is_problem(&reply));
            if !as_expected || (reply.status == 401 && reply.header("www-authenticate").is_empty()) {
                wrong.push(format!("{method} {template} by {who}: {} {}", reply.status, reply.body));
            }
            if refusal.is_some() || method == "GET" {
                unused = Some((path, body));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
