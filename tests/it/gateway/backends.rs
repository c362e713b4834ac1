//! Failover, time-outs, mutual TLS, WebSocket, and bodies far larger than memory.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslVerifyMode};

use super::*;
use crate::main_job::backend::Rig;
use crate::main_job::keypair::KeyPair;

/// A backend that does `work` with each connection.
fn backend(work: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || listener.incoming().for_each(|stream| work(stream.unwrap())));
    url
}

fn read_head(stream: &mut impl BufRead) -> String {
    stream.lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

#[test]
fn another_endpoint_is_tried_only_when_that_is_safe() {
    let gate = Gate::new("");
    let behind = |first: &str| {
        gate.api(
            json!({"endpoint": first, "endpointProperties": {"failover.endpoints": echo(), "timeouts.read": "2000"}}),
        )
    };
    let closed = format!("http://{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    assert_eq!(behind(&closed).send("POST", "/", &[], "whole").passed()["body"], "whole");
    let hangs_up = backend(|stream| drop(read_head(&mut BufReader::new(stream))));
    behind(&hangs_up).get("/", &[]).passed();
    behind(&hangs_up).send("PUT", "/", &[], "streamed").error(502, "valid response");
    let api = behind(&hangs_up);
    api.send("POST", "/", &[], "").error(502, "valid response");
    api.send("POST", "/", &[], "").passed();

    let silent = backend(|mut stream| drop(stream.read_to_end(&mut Vec::new())));
    let policy = policies(&[("timeout-policy", json!({"timeoutRead": "500", "timeoutConnect": "5000"}))]);
    let api = gate.api(json!({"endpoint": silent, "apiPolicies": policy}));
    api.get("/", &[]).error(504, "did not answer in time");
    let caller = TcpStream::connect(gate.server.gateway.trim_start_matches("http://")).unwrap();
    write!(&caller, "POST /apiman-gateway/o/{}/1/ HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nx", api.id).unwrap();
    assert!(read_head(&mut BufReader::new(caller)).starts_with("HTTP/1.1 408"));
}

#[test]
fn our_certificate_is_shown_only_to_a_backend_that_is_meant_to_see_it() {
    let home = Home::demo();
    let (ours, its) = (
        KeyPair::new(&home, "ours"),
        KeyPair::with(&home, "backend", "-newkey rsa:2048 -addext subjectAltName=IP:127.0.0.1"),
    );
    home.write("ours.pem", [&ours.key, &ours.certificate].map(|file| std::fs::read(file).unwrap()).concat());
    let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
    tls.set_private_key_file(&its.key, SslFiletype::PEM).and(tls.set_certificate_chain_file(&its.certificate)).unwrap();
    tls.set_ca_file(&ours.certificate).unwrap();
    tls.set_verify(SslVerifyMode::PEER);
    let tls = tls.build();
    let url = backend(move |stream| {
        let mut stream = BufReader::new(tls.accept(stream).unwrap());
        read_head(&mut stream);
        let status = if stream.get_ref().ssl().peer_certificate().is_some() { 204 } else { 403 };
        write!(stream.get_mut(), "HTTP/1.1 {status} -\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").unwrap();
    });
    let gate = Gate::of(home, "[gateway]\nca_file = 'backend.crt'\nclient_certificate = 'ours.pem'");
    let api = |url: &str, kind| json!({"endpoint": url, "endpointProperties": {"authorization.type": kind}});
    assert_eq!(
        ["mtls", "none"].map(|kind| gate.api(api(&url.replace("http", "https"), kind)).get("/", &[]).status),
        [204, 403]
    );
    assert_holds(&gate.try_api(api(&url, "mtls")).0.body, "needs https");
}

#[test]
fn a_websocket_passes_and_nothing_else_is_upgraded_or_smuggled() {
    let rig = Rig::new(Home::new());
    let upgrade = |protocol: &str| format!("Connection: Upgrade\r\nUpgrade: {protocol}\r\nSec-WebSocket-Key: k\r\n");
    let mut caller = rig.call("GET", "/chat", &upgrade("websocket"));
    let (mut backend, head) = rig.accept();
    assert_eq!([head.all("upgrade"), head.all("sec-websocket-key")], [["websocket"], ["k"]]);
    backend.send("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: a\r\n\r\nfirst");
    let head = caller.head();
    assert_eq!(
        (head.status(), head.all("upgrade"), head.all("sec-websocket-accept")),
        ("101", vec!["websocket"], vec!["a"])
    );
    assert_eq!(caller.take(5), "first");
    caller.send("ping");
    assert_eq!(backend.take(4), "ping");
    backend.send("pong");
    drop(backend);
    assert_eq!(caller.rest(), "pong");

    let mut caller = rig.call("GET", "/chat", &upgrade("websocket"));
    caller.send("GET /admin HTTP/1.1\r\nHost: x\r\n\r\n");
    let (mut backend, _) = rig.accept();
    backend.respond("403 Forbidden", "Content-Length: 0\r\n");
    assert_eq!((caller.head().status(), &*backend.rest(), &*caller.rest()), ("403", "", ""));

    let mut caller = rig.call("GET", "/", &upgrade("h2c"));
    let (mut backend, head) = rig.accept();
    assert!(head.all("upgrade").is_empty());
    backend.send("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n");
    assert_eq!(caller.head().status(), "502");
}

#[test]
fn events_arrive_one_by_one_through_the_cache_and_a_rewriting_policy() {
    let (next, wait) = std::sync::mpsc::channel::<()>();
    let url = backend(move |mut stream| {
        read_head(&mut BufReader::new(&stream));
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: http://a/1\n\n").unwrap();
        wait.recv().unwrap_or_default();
    });
    let chain = [
        ("CachingPolicy", json!({"ttl": 60})),
        ("URLRewritingPolicy", json!({"fromRegex": "//a", "toReplacement": "//b", "processBody": true})),
    ];
    let gate = Gate::new("");
    gate.api(json!({"endpoint": url, "apiPolicies": policies(&chain)}));
    let mut caller = TcpStream::connect(gate.server.gateway.trim_start_matches("http://")).unwrap();
    caller.set_read_timeout(Some(std::time::Duration::from_secs(20))).unwrap();
    caller.write_all(b"GET /apiman-gateway/o/api0/1/ HTTP/1.1\r\nHost: x\r\n\r\n").unwrap();
    assert!(BufReader::new(caller).lines().any(|line| line.unwrap() == "data: http://b/1"));
    drop(next);
}

#[test]
fn two_gigabytes_up_and_down_add_less_than_twenty_megabytes() {
    const SIZE: u64 = 2 << 30;
    fn pour(mut stream: &TcpStream) {
        let block = vec![0; 1 << 20];
        (0..SIZE >> 20).for_each(|_| stream.write_all(&block).unwrap());
    }
    fn drain(stream: impl Read) {
        let (mut rest, mut block) = (stream.take(SIZE), vec![0; 1 << 20]);
        while rest.limit() > 0 {
            assert_ne!(rest.read(&mut block).unwrap(), 0);
        }
    }
    let url = backend(|stream| {
        let mut reader = BufReader::new(&stream);
        read_head(&mut reader);
        drain(reader);
        write!(&stream, "HTTP/1.1 200 OK\r\nContent-Length: {SIZE}\r\n\r\n").unwrap();
        pour(&stream);
    });
    let gate = Gate::new("");
    let quota =
        ("TransferQuotaPolicy", json!({"limit": SIZE, "granularity": "Api", "period": "Year", "direction": "both"}));
    let api = gate.api(json!({"endpoint": url, "apiPolicies": policies(&[quota])}));
    let process = std::path::PathBuf::from(format!("/proc/{}", gate.server.process.id()));
    let kilobytes = |name: &str| {
        let status = std::fs::read_to_string(process.join("status")).unwrap();
        status.split_once(name).unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap()
    };
    // This resets the peak, which hashing a password has raised.
    std::fs::write(process.join("clear_refs"), "5").unwrap();
    let before = kilobytes("VmRSS:");

    let caller = TcpStream::connect(gate.server.gateway.trim_start_matches("http://")).unwrap();
    write!(&caller, "PUT /apiman-gateway/o/api0/1/ HTTP/1.1\r\nHost: x\r\nContent-Length: {SIZE}\r\n\r\n").unwrap();
    pour(&caller);
    let mut reader = BufReader::new(&caller);
    assert!(read_head(&mut reader).starts_with("HTTP/1.1 200"));
    drain(reader);
    let added = kilobytes("VmHWM:").saturating_sub(before);
    println!("the peak rose by {added} kB");
    assert!(added < 20_000);
    assert_eq!(api.get("/", &[]).header("x-transferquota-remaining"), format!("-{SIZE}"));
}
