//! Running in production: several nodes, failures, backups, and what an operator watches.

mod backup;
mod failures;
mod nodes;
mod operations;
mod refusals;
mod slow_clients;
mod stored_data;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use crate::main_job::assert_holds;
use crate::support::{ADMIN_PASSWORD, Home, Reply, Server, basic, echo, eventually, send};

const PASSWORD: &str = "a long password";
const MASTER_KEY: &str = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=";

/// The user kim, an API that takes her tokens, and two with a limit.
fn site() -> String {
    let api = |id: &str, policy: &str, config: &str| {
        format!(
            "[[apis]]\norganization = 'o'\nid = '{id}'\nversion = '1'\nendpoint = '{}'\npublic = true\n\
             policies = [{{ policy = '{policy}', config = {{ {config} }} }}]\n",
            echo()
        )
    };
    format!("[[users]]\nname = 'kim'\npassword = '{PASSWORD}'\n[[parties]]\nid = 'urn:api'\n")
        + &api("guarded", "token-policy", "audience = 'urn:api'")
        + &api("limited", "RateLimitingPolicy", "limit = 50, granularity = 'Api', period = 'Year'")
        + &api(
            "metered",
            "TransferQuotaPolicy",
            "limit = 100, granularity = 'Api', period = 'Year', direction = 'download'",
        )
}

/// A folder of its own, which shares with other nodes only the database and the master key.
fn node_of(database: &str) -> Home {
    let home = Home::new().with("PALISADE_DATABASE", database).with("PALISADE_MASTER_KEY", MASTER_KEY);
    home.with("PALISADE_PUBLIC_URL", "https://sts.example.com")
}

/// None if no answer came.
fn try_post(url: &str, login: &str, media_type: &str, body: &str) -> Option<(u16, Value)> {
    let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
    let mut reply = agent.post(url).header("authorization", login).content_type(media_type).send(body).ok()?;
    Some((reply.status().as_u16(), serde_json::from_str(&reply.body_mut().read_to_string().ok()?).unwrap_or_default()))
}

fn oauth(base: &str, verb: &str, password: &str, form: &str) -> Option<(u16, Value)> {
    let url = format!("{base}/realms/default/oauth/{verb}");
    try_post(&url, &basic("kim", password), "application/x-www-form-urlencoded", form)
}

fn try_token(base: &str) -> Option<String> {
    let (_, reply) = oauth(base, "token", PASSWORD, "grant_type=client_credentials&audience=urn:api")?;
    reply["access_token"].as_str().map(Into::into)
}

fn token(server: &Server) -> String {
    try_token(&server.http).unwrap()
}

fn call(server: &Server, api: &str, token: &str) -> Reply {
    let url = format!("{}/apiman-gateway/o/{api}/1/", server.gateway);
    send("GET", &url, &[("authorization", &format!("Bearer {token}"))], "")
}

fn as_admin(server: &Server, path: &str) -> Reply {
    send("GET", &format!("{}{path}", server.http), &[("authorization", &basic("admin", ADMIN_PASSWORD))], "")
}

/// What servers have confirmed.
#[derive(Default)]
struct Confirmed {
    users: Mutex<Vec<String>>,
    cancelled: Mutex<Vec<String>>,
    is_over: AtomicBool,
}

impl Confirmed {
    /// Adds users and cancels tokens at these addresses, for as long as `meanwhile` runs.
    fn under_load(bases: &[String], meanwhile: impl FnOnce(&Self)) -> Self {
        let confirmed = Self::default();
        std::thread::scope(|scope| {
            for (writer, base) in bases.iter().chain(bases).enumerate() {
                let confirmed = &confirmed;
                let numbers = (0..).take_while(|_| !confirmed.is_over.load(Ordering::SeqCst));
                scope.spawn(move || numbers.for_each(|number| confirmed.write(base, &format!("u{writer}-{number}"))));
            }
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| meanwhile(&confirmed)));
            confirmed.is_over.store(true, Ordering::SeqCst);
            outcome.unwrap();
        });
        confirmed
    }

    fn write(&self, base: &str, name: &str) {
        let (url, body) = (format!("{base}/api/v1/realms/default/users"), json!({"name": name}).to_string());
        match try_post(&url, &basic("admin", ADMIN_PASSWORD), "application/json", &body) {
            Some((201, _)) => self.users.lock().unwrap().push(name.into()),
            // A server that is gone must not be asked so often that the others get no processor.
            _ => return std::thread::sleep(std::time::Duration::from_millis(50)),
        }
        let Some(token) = try_token(base) else { return };
        if let Some((200, _)) = oauth(base, "revoke", PASSWORD, &format!("token={token}")) {
            self.cancelled.lock().unwrap().push(token);
        }
    }

    fn wait_for_more(&self) {
        let before = self.cancelled.lock().unwrap().len();
        eventually("writes are confirmed", || self.cancelled.lock().unwrap().len() > before + 10);
    }

    #[track_caller]
    fn assert_kept_by(&self, server: &Server) {
        for name in self.users.lock().unwrap().iter() {
            assert_eq!(as_admin(server, &format!("/api/v1/realms/default/users/{name}")).status, 200, "{name}");
        }
        assert_eq!(call(server, "guarded", &token(server)).status, 200);
        for token in self.cancelled.lock().unwrap().iter() {
            assert_eq!(call(server, "guarded", token).status, 401);
        }
    }
}
