//! The JWT policy with a JWK set whose server hangs.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use super::*;
use crate::main_job::soap::JWT;
use crate::support::{Ran, eventually};

/// A policy whose set is served by the test, on a gateway whose clock the test sets.
struct Rig {
    gate: Gate,
    api: Api,
    set_server: TcpListener,
    token: String,
}

impl Rig {
    /// With the set fetched once.
    fn new() -> Self {
        let mut faketime = std::process::Command::new("faketime");
        let library = Ran::of(faketime.args(["-m", "now", "printenv", "LD_PRELOAD"]), "").success();
        let home = Home::demo();
        let clock = home.write("clock", "+0");
        let home = home
            .with("LD_PRELOAD", library.trim())
            .with("FAKETIME_TIMESTAMP_FILE", clock.to_str().unwrap())
            .with("FAKETIME_NO_CACHE", "1")
            .with("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        // A jump of the clock must not pass for an outage of the database.
        let settings = "trusted_proxies = ['127.0.0.1']\ngateway.connect_timeout = '5m'\nlimits.database_outage = '1h'";
        let gate = Gate::of(home, settings);
        let set_server = TcpListener::bind("127.0.0.1:0").unwrap();
        set_server.set_nonblocking(true).unwrap();
        let url = format!("http://{}/", set_server.local_addr().unwrap());
        let api = gate.with("jwt-policy", json!({"signingKeyString": url}));
        let token = Call::issue().token_type(JWT).send(&gate.server).jwt();
        let rig = Self { gate, api, set_server, token };

        let first = rig.call(&rig.token);
        answer(rig.fetch(), &set_of(&rig.gate));
        assert_eq!(status(first), "200");
        rig
    }

    fn set_clock_ahead(&self, seconds: u32) {
        let next = self.gate.home.write("next-clock", format!("+{seconds}"));
        std::fs::rename(next, self.gate.home.path().join("clock")).unwrap();
    }

    /// Does not wait for the answer.
    fn call(&self, token: &str) -> TcpStream {
        let (host, path) = self.api.url.trim_start_matches("http://").split_once('/').unwrap();
        let mut socket = TcpStream::connect(host).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        let headers = format!("host: x\r\nx-forwarded-proto: https\r\nauthorization: Bearer {token}");
        write!(socket, "GET /{path}/ HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        socket
    }

    /// The gateway's next request for the set.
    fn fetch(&self) -> TcpStream {
        let mut accepted = None;
        eventually("the set is asked for", || {
            accepted = self.set_server.accept().ok();
            accepted.is_some()
        });
        accepted.unwrap().0
    }
}

fn set_of(issuer: &Gate) -> String {
    send("GET", &format!("{}/realms/default/oauth/jwks", issuer.server.http), &[], "").body
}

fn answer(mut fetch: TcpStream, set: &str) {
    assert!(fetch.read(&mut [0; 4096]).unwrap() > 0);
    write!(fetch, "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{set}", set.len()).unwrap();
}

#[track_caller]
fn status(mut call: TcpStream) -> String {
    let mut start = [0; 12];
    call.read_exact(&mut start).expect("the call waits");
    String::from_utf8_lossy(&start[9..]).into()
}

#[test]
fn a_hanging_key_server_holds_up_only_tokens_of_an_unknown_key() {
    let rig = Rig::new();
    let other = Gate::new("");
    let unknown = Call::issue().token_type(JWT).send(&other.server).jwt();
    rig.set_clock_ahead(20);
    let waiting = [rig.call(&unknown), rig.call(&unknown)];
    let hanging = rig.fetch();
    assert_eq!(status(rig.call(&rig.token)), "200");

    answer(hanging, &set_of(&other));
    assert_eq!(waiting.map(status), ["200", "200"]);
    assert_eq!(status(rig.call(&rig.token)), "401");
    assert!(rig.set_server.accept().is_err(), "the set was fetched again");
}

#[test]
fn an_old_key_set_is_replaced_in_the_background() {
    let rig = Rig::new();
    rig.set_clock_ahead(400);
    assert_eq!(status(rig.call(&rig.token)), "200");
    answer(rig.fetch(), &set_of(&Gate::new("")));
    eventually("the removed key is refused", || status(rig.call(&rig.token)) == "401");
}
