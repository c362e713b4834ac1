//! Running in production: several nodes, failures, backups, and what an operator watches.

mod backup;
mod chaos;
mod failover;
mod failures;
mod nodes;
mod operations;
mod outages;
mod postgres_setups;
mod redis;
mod refusals;
mod slow_clients;
mod stored_data;
mod waiting;

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use crate::main_job::assert_holds;
use crate::support::postgres::new_database;
use crate::support::{ADMIN_PASSWORD, Home, Ran, Relay, Reply, Server, basic, echo, eventually, send, within};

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
    home.with("PALISADE_PUBLIC_URL", "https://sts.example.com").with("PALISADE_METRICS_ALLOWED_FROM", "127.0.0.1")
}

/// It gives up, so that a server that waits for ever fails a test.
fn agent() -> ureq::Agent {
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
    config.timeout_global(Some(std::time::Duration::from_secs(30))).build().new_agent()
}

/// None if no answer came.
fn try_post(url: &str, login: &str, media_type: &str, body: &str) -> Option<(u16, Value)> {
    let mut reply = agent().post(url).header("authorization", login).content_type(media_type).send(body).ok()?;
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

fn cancel(base: &str, token: &str) -> Option<u16> {
    Some(oauth(base, "revoke", PASSWORD, &format!("token={token}"))?.0)
}

fn add_user(base: &str, name: &str) -> Option<u16> {
    let url = format!("{base}/api/v1/realms/default/users");
    Some(try_post(&url, &basic("admin", ADMIN_PASSWORD), "application/json", &json!({"name": name}).to_string())?.0)
}

fn readiness(server: &Server) -> Reply {
    send("GET", &format!("{}/readyz", server.http), &[], "")
}

#[track_caller]
fn metric(server: &Server, name: &str) -> f64 {
    let text = send("GET", &format!("{}/metrics", server.http), &[], "").body;
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("palisade_{name} ")));
    value.unwrap_or_else(|| panic!("there is no {name} in {text}")).parse().unwrap()
}

/// Submits the form of a page as a browser would, and returns the cookies that it then has.
fn submit(base: &str, page: &str, cookies: &str, fields: &str) -> Option<String> {
    let with_new = |old: &str, reply: &ureq::http::Response<ureq::Body>| {
        let new =
            reply.headers().get_all("set-cookie").iter().map(|it| it.to_str().unwrap().split(';').next().unwrap());
        Vec::from_iter(new.chain([old])).join("; ")
    };
    let url = format!("{base}/realms/default/{page}");
    let mut shown = agent().get(&url).header("cookie", cookies).call().ok()?;
    let cookies = with_new(cookies, &shown);
    let html = shown.body_mut().read_to_string().ok()?;
    let hidden = regex::Regex::new(r#"type="hidden" name="(\w+)" value="([^"]*)""#).unwrap();
    let form = String::from_iter(hidden.captures_iter(&html).map(|it| format!("{}={}&", &it[1], &it[2]))) + fields;
    let request = agent().post(&url).header("cookie", &cookies).content_type("application/x-www-form-urlencoded");
    let reply = request.send(form).ok().filter(|reply| reply.status().as_u16() < 400)?;
    Some(with_new(&cookies, &reply))
}

/// Kim's cookies.
fn sign_in(base: &str) -> Option<String> {
    submit(base, "sign-in", "", &format!("username=kim&password={}", PASSWORD.replace(' ', "+")))
}

fn sign_out(base: &str, cookies: &str) -> Option<()> {
    submit(base, "sign-out", cookies, "").map(drop)
}

fn is_signed_in(server: &Server, cookies: &str) -> bool {
    send("GET", &format!("{}/realms/default/", server.http), &[("cookie", cookies)], "")
        .body
        .contains("Your applications")
}

/// Does once all that users write.
#[track_caller]
fn assert_serves_users(server: &Server) {
    let issued = token(server);
    assert_eq!(cancel(&server.http, &issued), Some(200));
    assert_eq!(call(server, "guarded", &issued).status, 401);
    let cookies = sign_in(&server.http).unwrap();
    assert!(is_signed_in(server, &cookies));
    sign_out(&server.http, &cookies).unwrap();
    assert!(!is_signed_in(server, &cookies));
}

fn sql(database: &str, statement: &str) -> Ran {
    Ran::of(Command::new("psql").args(["--no-psqlrc", "-qAt", "-v", "ON_ERROR_STOP=1", database]), statement)
}

/// Below the range from which the system gives out ports, so that no connection takes it meanwhile.
fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(0);
    let next = || 11_000 + (std::process::id() % 40) as u16 * 100 + NEXT.fetch_add(1, Ordering::SeqCst);
    std::iter::repeat_with(next).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// Another program that listens. It is killed when dropped.
struct Daemon(Child);

impl Daemon {
    fn start(command: &mut Command, port: u16) -> Self {
        let started = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let daemon = Self(started.unwrap_or_else(|_| panic!("{command:?} is missing; scripts/test installs it")));
        eventually("it listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

/// They start at the same moment, on an empty database.
fn two_nodes(node: impl Fn() -> Home) -> ([Home; 2], [Server; 2]) {
    let homes = [node(), node()];
    let servers = std::thread::scope(|scope| {
        homes.each_ref().map(|home| scope.spawn(|| home.serve())).map(|started| started.join().unwrap())
    });
    homes[0].apply(&site());
    for server in &servers {
        eventually("each node has the site", || call(server, "guarded", "").status == 401);
    }
    (homes, servers)
}

/// A node that reaches its database through a relay, and the URL that goes around that.
fn relayed_node() -> (Home, Relay, String) {
    let database = new_database();
    node_of(&database).apply(&site());
    let relay = Relay::to(&database);
    (node_of(&relay.url), relay, database)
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
        match add_user(base, name) {
            Some(201) => self.users.lock().unwrap().push(name.into()),
            // A server that is gone must not be asked so often that the others get no processor.
            _ => return std::thread::sleep(std::time::Duration::from_millis(50)),
        }
        let Some(token) = try_token(base) else { return };
        if cancel(base, &token) == Some(200) {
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
