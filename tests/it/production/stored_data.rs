//! What the first release stored, in `fixtures/format-1`, opens whole.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, PoisonError};

use base64::prelude::{BASE64_STANDARD, Engine};
use openssl::hash::{MessageDigest, hash};

use super::*;
use crate::support::{totp_at, unix_time};

const FORM: &str = "application/x-www-form-urlencoded";
const OPERATORS_BACKEND: &str = "127.0.17.1:8917";
const MEMBERS_BACKEND: &str = "127.0.17.2:8918";

static RECORD: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_slice(&std::fs::read(fixture("record.json")).unwrap()).unwrap());

#[test]
fn the_first_releases_database_opens_whole() {
    let then = Then::new("sqlite:palisade.db");
    then.home.write("palisade.db", std::fs::read(fixture("palisade.db")).unwrap());
    then.serve().check_all();
}

#[test]
fn the_first_releases_backup_restores_whole_into_sqlite() {
    Then::new("sqlite:palisade.db").restore().serve().check_all();
}

#[test]
fn the_first_releases_backup_restores_whole_into_postgres() {
    Then::new(&new_database()).restore().serve().check_all();
}

/// An installation whose clock has been set back to when the data was stored.
struct Then {
    home: Home,
    seconds_behind: u64,
}

struct Opened {
    server: Server,
    then: Then,
}

impl Then {
    fn new(database: &str) -> Self {
        let seconds_behind = unix_time().saturating_sub(RECORD["made at"].as_u64().unwrap());
        let library = Ran::of(Command::new("faketime").args(["-m", "now", "printenv", "LD_PRELOAD"]), "").success();
        let home = Home::new()
            .with("PALISADE_DATABASE", database)
            .with("PALISADE_MASTER_KEY_FILE", fixture("test-only-master.key").to_str().unwrap())
            .with("PALISADE_PUBLIC_URL", "https://sts.example.com")
            .with("PALISADE_GATEWAY_PUBLIC_URL", "https://api.example.com")
            .with("LD_PRELOAD", library.trim())
            .with("FAKETIME", &format!("-{seconds_behind}"))
            .with("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        let people = std::fs::read_to_string(fixture("people.sql")).unwrap();
        Ran::of(Command::new("sqlite3").arg(home.path().join("people.db")), &people).success();
        Self { home, seconds_behind }
    }

    fn restore(self) -> Self {
        self.home.run(&["restore", fixture("backup.gz").to_str().unwrap()], "").success();
        self
    }

    fn serve(self) -> Opened {
        Opened { server: self.home.serve(), then: self }
    }
}

impl Opened {
    fn check_all(&self) {
        self.check_objects();
        self.check_used_request();
        self.check_credentials();
        self.check_sessions();
        self.check_api_keys();
        self.check_tokens();
    }

    fn check_objects(&self) {
        for (path, shown) in RECORD["paths"].as_object().unwrap() {
            assert_includes(&self.as_admin("GET", path, ""), shown, path);
        }
        let links = serde_json::from_str(&self.then.home.ok("provider links outside --json")).unwrap();
        assert_includes(&links, &RECORD["links"], "links");
    }

    fn check_used_request(&self) {
        let url = format!("{}/realms/default/sts", self.server.http);
        let reply = send("POST", &url, &[("content-type", "application/soap+xml")], text("/used request"));
        assert_holds(&reply.body, "used before");
    }

    fn check_credentials(&self) {
        let status = |realm: &str, login: &str, credentials: Value| {
            let path = format!("/api/v1/realms/{realm}/credential-checks");
            let body = json!({"login": login, "credentials": credentials});
            self.as_admin("POST", &path, &body.to_string())["status"].clone()
        };
        let password = json!({"type": "password", "secret": text("/password")});
        let imported = json!({"type": "password", "secret": "abcd1234"});
        let code = totp_at(b"12345678901234567890", unix_time() - self.then.seconds_behind);
        for (realm, login, credentials) in [
            ("default", "zoe", json!([password])),
            ("default", "reports", json!([password])),
            ("default", "imported", json!([imported])),
            ("default", "carol", json!([password, {"type": "totp", "secret": code}])),
            ("default", "carol", json!([password, {"type": "recovery-codes", "secret": "eeee-ffff-gggg-hhhh"}])),
            ("default", "dave", json!([{"type": "digest", "secret": digest_answer()}])),
            ("default", "dave", json!([{"type": "x509", "secret": text("/certificate")}])),
            ("acme", "erin", json!([password])),
            ("shop", "sam", json!([imported])),
        ] {
            assert_eq!(status(realm, login, credentials.clone()), "valid", "{login}: {credentials}");
        }
        assert_eq!(status("default", "gone", json!([password])), "disabled");
        assert_ne!(status("default", "carol", json!([password])), "valid");
    }

    fn check_sessions(&self) {
        let visit = |path: &str, cookies: &str| {
            send("GET", &format!("{}{path}", self.server.http), &[("cookie", text(cookies))], "")
        };
        let wiki = "/idp?SAML_VERSION=2.0&TARGET=urn:example:wiki";
        let page = visit(wiki, "/cookies/signed in").body;
        let field = page.split_once(r#"name="SAMLResponse" value=""#).unwrap_or_else(|| panic!("{page}")).1;
        let response = BASE64_STANDARD.decode(field.split('"').next().unwrap()).unwrap();
        assert_holds(&String::from_utf8(response).unwrap(), text("/name at the wiki"));
        assert!(!visit(wiki, "/cookies/signing out").body.contains("SAMLResponse"));
        // The wiki never answered that browser's logout.
        assert_holds(&visit("/realms/default/sign-out/continue", "/cookies/signing out").body, "Team wiki");
    }

    fn check_api_keys(&self) {
        for key in ["/keys/contract", "/keys/client"] {
            let request = self.call_through(MEMBERS_BACKEND, "Acme/files", ("x-api-key", text(key)));
            assert_holds(&request, "get /files/");
        }
        let key = ("x-api-key", text("/keys/remote"));
        assert_holds(&self.call_through(OPERATORS_BACKEND, "remote/stock", key), "get /stock/");
        // Its quota is two, and one call was stored.
        assert_eq!(self.call("remote/stock", key).status, 429);
    }

    fn check_tokens(&self) {
        for (name, live) in RECORD["tokens"]["live"].as_object().unwrap() {
            let token = live["token"].as_str().unwrap();
            assert_includes(&self.oauth("introspect", token), &live["claims"], name);
            let request =
                self.call_through(OPERATORS_BACKEND, "operator/orders", ("authorization", &format!("Bearer {token}")));
            let subject = live["claims"]["sub"].as_str().unwrap().to_lowercase();
            assert_holds(&request, &format!("x-palisade-user: {subject}"));
        }
        for (name, token) in RECORD["tokens"]["ended"].as_object().unwrap() {
            assert_eq!(self.oauth("introspect", token.as_str().unwrap())["active"], false, "{name}");
        }

        let renew =
            format!("token renew old.token --user zoe --password-stdin --url {}/realms/default/sts", self.server.http);
        self.then.home.write("old.token", text("/tokens/live/saml2/token"));
        self.then.home.run(&Vec::from_iter(renew.split(' ')), text("/password")).success();
        self.oauth("revoke", text("/tokens/source of the exchanged"));
        for name in ["saml2", "exchanged", "delegated"] {
            let token = text(&format!("/tokens/live/{name}/token"));
            assert_eq!(self.oauth("introspect", token)["active"], false, "{name}");
        }
    }

    fn as_admin(&self, method: &str, path: &str, body: &str) -> Value {
        let login = basic("admin", text("/password"));
        let headers = [("authorization", &*login), ("content-type", "application/json")];
        let reply = send(method, &format!("{}{path}", self.server.http), &headers, body);
        assert_eq!(reply.status, 200, "{path}: {}", reply.body);
        reply.json()
    }

    fn oauth(&self, verb: &str, token: &str) -> Value {
        let url = format!("{}/realms/default/oauth/{verb}", self.server.http);
        let login = basic(if verb == "revoke" { "zoe" } else { "reports" }, text("/password"));
        let form = url::form_urlencoded::Serializer::new(String::new()).append_pair("token", token).finish();
        let (status, reply) = try_post(&url, &login, FORM, &form).unwrap();
        assert_eq!(status, 200, "{reply}");
        reply
    }

    fn call(&self, api: &str, header: (&str, &str)) -> Reply {
        send("GET", &format!("{}/apiman-gateway/{api}/1/", self.server.gateway), &[header], "")
    }

    /// Returns the head of the request that the backend got, in lower case.
    fn call_through(&self, backend: &str, api: &str, header: (&str, &str)) -> String {
        // The backend's address is stored, so all tests take turns on it, also those of another process.
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let mut listener = None;
        eventually("the backend's address is free", || {
            listener = TcpListener::bind(backend).ok();
            listener.is_some()
        });
        let backend = std::thread::spawn(move || {
            let (mut connection, _) = listener.unwrap().accept().unwrap();
            let lines = BufReader::new(&connection).lines().map(Result::unwrap);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
            connection.write_all(b"HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n").unwrap();
            head.to_lowercase()
        });
        let reply = self.call(api, header);
        assert_eq!(reply.status, 204, "{api}: {}", reply.body);
        backend.join().unwrap()
    }
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1").join(name)
}

fn text(pointer: &str) -> &'static str {
    RECORD.pointer(pointer).and_then(Value::as_str).unwrap()
}

fn digest_answer() -> String {
    let md5 = |text: &str| hex::encode(hash(MessageDigest::md5(), text.as_bytes()).unwrap());
    let secret = md5(&format!("dave:files:{}", text("/password")));
    let response = md5(&format!("{secret}:n:{}", md5("GET:/")));
    format!(r#"GET Digest username="dave", realm="files", nonce="n", uri="/", response="{response}""#)
}

/// A later release may add fields to an object. It may not drop or change one, nor add to a list.
#[track_caller]
fn assert_includes(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            for (key, value) in then {
                let found = now.get(key).unwrap_or_else(|| panic!("{place}.{key} is gone"));
                assert_includes(found, value, &format!("{place}.{key}"));
            }
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            for (index, (found, value)) in now.iter().zip(then).enumerate() {
                assert_includes(found, value, &format!("{place}[{index}]"));
            }
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}
