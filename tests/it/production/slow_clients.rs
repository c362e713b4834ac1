//! A client that stops sending or reading loses its connection. One that is merely slow does not.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use openssl::ssl::{SslConnector, SslMethod, SslStream, SslVerifyMode};

use super::*;

/// Far past every deadline that is set here.
const GIVE_UP: Duration = Duration::from_secs(20);
const PAUSE: Duration = Duration::from_millis(100);
const LARGE: usize = 64 << 20;
const API: &str = "/apiman-gateway/o/open/1/";

const HEADERS: u8 = 1;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const GOAWAY: u8 = 7;
const ACK: u8 = 1;

/// A gateway with short deadlines, and an open API in front of `backend`.
fn impatient(backend: &str) -> Home {
    let home = Home::new().with("PALISADE_LIMITS_SLOW_CLIENT", "1s").with("PALISADE_LIMITS_STALLED_CLIENT", "2s");
    let home = home.with("PALISADE_LIMITS_IDLE_CONNECTION", "5s");
    home.apply(&format!(
        "[[apis]]\norganization = 'o'\nid = 'open'\nversion = '1'\nendpoint = '{backend}'\npublic = true"
    ));
    home
}

/// A backend that answers with `size` bytes, and tells whether all were taken.
fn large_download(size: usize) -> (String, std::sync::mpsc::Receiver<bool>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (report, outcome) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        assert!(socket.read(&mut [0; 4096]).unwrap() > 0);
        write!(socket, "HTTP/1.1 200 OK\r\ncontent-length: {size}\r\n\r\n").unwrap();
        report.send(socket.write_all(&vec![b'x'; size]).is_ok()).ok();
    });
    (url, outcome)
}

fn connect(url: &str) -> TcpStream {
    let socket = TcpStream::connect(url.split_once("//").unwrap().1).unwrap();
    socket.set_read_timeout(Some(GIVE_UP)).unwrap();
    socket.set_write_timeout(Some(GIVE_UP)).unwrap();
    socket
}

#[track_caller]
fn read_until_closed(socket: &mut TcpStream) -> String {
    let mut received = Vec::new();
    if let Err(error) = socket.read_to_end(&mut received) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the connection stays open");
    }
    String::from_utf8(received).unwrap()
}

#[test]
fn a_chunked_body_that_stops_loses_its_connection_on_both_listeners() {
    let home = impatient(echo());
    let server = home.serve();
    let stopped = [
        (&server.http, "/nowhere", "404"),
        (&server.gateway, "/apiman-gateway/o/none/1/", "404"),
        (&server.http, "/realms/default/oauth/token", "408"),
        (&server.gateway, API, "408"),
    ]
    .map(|(url, path, status)| {
        let mut socket = connect(url);
        let headers = "host: x\r\ncontent-type: application/x-www-form-urlencoded\r\ntransfer-encoding: chunked";
        write!(socket, "POST {path} HTTP/1.1\r\n{headers}\r\n\r\n1\r\nx\r\n").unwrap();
        (socket, status)
    });
    for (mut socket, status) in stopped {
        assert_holds(&read_until_closed(&mut socket), &format!("HTTP/1.1 {status}"));
    }
}

#[test]
fn an_upload_may_be_slow_but_not_trickle() {
    let home = impatient(echo());
    let server = home.serve();
    let upload = |piece: usize| {
        let mut socket = connect(&server.gateway);
        let length = 40 * piece;
        write!(socket, "POST {API} HTTP/1.1\r\nhost: x\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n")
            .unwrap();
        for _ in 0..40 {
            std::thread::sleep(PAUSE);
            socket.write_all(&vec![b'x'; piece]).ok();
        }
        read_until_closed(&mut socket)
    };
    std::thread::scope(|scope| {
        scope.spawn(|| assert_holds(&upload(1000), "HTTP/1.1 200"));
        assert!(!upload(1).contains("HTTP/1.1 200"));
    });
}

#[test]
fn a_client_that_stops_reading_is_dropped_and_frees_the_backend() {
    let (backend, all_taken) = large_download(LARGE);
    let home = impatient(&backend);
    let server = home.serve();
    let mut socket = connect(&server.gateway);
    write!(socket, "GET {API} HTTP/1.1\r\nhost: x\r\n\r\n").unwrap();
    assert_eq!(all_taken.recv_timeout(GIVE_UP), Ok(false));
    assert!(read_until_closed(&mut socket).len() < LARGE);
}

#[test]
fn a_client_that_reads_slowly_gets_all() {
    let size = 4 << 20;
    let home = impatient(&large_download(size).0);
    let server = home.serve();
    let mut socket = connect(&server.gateway);
    write!(socket, "GET {API} HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n").unwrap();
    let mut piece = vec![0; 64 << 10];
    for _ in 0..40 {
        std::thread::sleep(PAUSE);
        socket.read_exact(&mut piece).unwrap();
    }
    assert!(40 * piece.len() + read_until_closed(&mut socket).len() > size);
}

#[test]
fn answers_to_pipelined_requests_do_not_pile_up_unread() {
    let home = Home::new().with("PALISADE_LOG_LEVEL", "debug");
    let server = home.serve();
    let mut socket = connect(&server.http);
    let batch = "GET /nowhere HTTP/1.1\r\nhost: x\r\n\r\n".repeat(1000);
    let refused = (0..500).find_map(|_| socket.write_all(batch.as_bytes()).err()).expect("all were taken");
    assert!([ErrorKind::ConnectionReset, ErrorKind::BrokenPipe].contains(&refused.kind()), "{refused}");
    // Each request gets a line. The sockets' buffers take the first few thousand answers.
    let answered = home.log().lines().count();
    assert!(answered < 20_000, "{answered} requests were answered");
    crate::support::eventually("the log names the limit", || home.log().contains("limits.streams"));
}

#[test]
fn unfinished_tls_handshakes_keep_nobody_out() {
    let home = Home::new().with("PALISADE_LIMITS_SLOW_CLIENT", "10m");
    let server = home.serve();
    let _silent = Vec::from_iter((0..540).map(|_| connect(&server.https)));
    // It comes after those in the same queue.
    assert_eq!(Http2::connect(&server.https, &[]).next().unwrap().kind, SETTINGS);
}

#[test]
fn an_http2_client_that_only_answers_pings_is_asked_to_leave_and_then_dropped() {
    let home = impatient(echo());
    let server = home.serve();
    let mut client = Http2::connect(&server.https, &[]);
    client.get(1, "/healthz");
    // It does not answer the ping that comes with the GOAWAY.
    let kinds = Vec::from_iter(std::iter::from_fn(|| client.next()).map(|frame| frame.kind).take(12));
    assert!(kinds.contains(&HEADERS) && kinds.contains(&GOAWAY) && kinds.len() < 12, "{kinds:?}");
}

#[test]
fn an_http2_client_that_reads_steadily_gets_all_though_no_ping_is_answered_in_time() {
    let size = 8 << 20;
    let home = impatient(&large_download(size).0);
    let server = home.serve();
    let wide_window = [0, 4, 1, 0, 0, 0];
    let mut client = Http2::connect(&server.gateway_tls, &wide_window);
    client.answers_pings = false;
    let window_update = 8;
    client.send(window_update, 0, 0, &wide_window[2..]);
    client.get(1, API);
    let mut received = 0;
    while received < size {
        let frame = client.next().unwrap_or_else(|| panic!("it was cut off after {received} bytes"));
        received += if frame.kind == 0 { frame.payload.len() } else { 0 };
        // About 13 seconds in all.
        std::thread::sleep(Duration::from_nanos(1500 * frame.payload.len() as u64));
    }
}

#[test]
fn an_idle_http1_connection_over_tls_is_used_again_and_then_closed() {
    let home = impatient(echo());
    let server = home.serve();
    let mut tls = SslConnector::builder(SslMethod::tls_client()).unwrap();
    tls.set_verify(SslVerifyMode::NONE);
    let mut socket = tls.build().connect("localhost", connect(&server.https)).unwrap();
    for _ in 0..2 {
        socket.write_all(b"GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n").unwrap();
        std::thread::sleep(PAUSE);
    }
    let mut received = String::new();
    if let Err(error) = socket.read_to_string(&mut received) {
        assert_ne!(error.kind(), ErrorKind::WouldBlock, "the connection stays open");
    }
    assert_eq!(received.matches("HTTP/1.1 200").count(), 2);
}

#[test]
fn an_http2_client_that_opens_no_window_is_dropped() {
    let (backend, all_taken) = large_download(LARGE);
    let home = impatient(&backend);
    let server = home.serve();
    let initial_window_of_zero = [0, 4, 0, 0, 0, 0];
    let mut client = Http2::connect(&server.gateway_tls, &initial_window_of_zero);
    client.get(1, API);
    std::thread::spawn(move || while client.next().is_some() {});
    assert_eq!(all_taken.recv_timeout(GIVE_UP), Ok(false));
}

#[test]
fn an_http2_connection_has_a_limited_number_of_requests_even_if_it_resets_them() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let home = impatient(&format!("http://{}", silent.local_addr().unwrap())).with("PALISADE_LIMITS_STREAMS", "3");
    let server = home.serve();
    let mut client = Http2::connect(&server.gateway_tls, &[]);
    let most_streams = [0, 3, 0, 0, 0, 3];
    assert!(client.next().unwrap().payload.chunks(6).any(|setting| setting == most_streams));

    let (reset, cancel) = (3, [0, 0, 0, 8]);
    let _at_backend = [1, 3, 5].map(|stream| {
        client.get(stream, API);
        let reached = silent.accept().unwrap();
        client.send(reset, 0, stream, &cancel);
        reached
    });
    client.get(7, API);
    let body = std::iter::from_fn(|| client.next()).find(|frame| frame.kind == 0).unwrap().payload;
    assert_holds(&String::from_utf8(body).unwrap(), "limits.streams");
}

/// Just enough of a client to misbehave with.
struct Http2 {
    socket: SslStream<TcpStream>,
    answers_pings: bool,
}

struct Frame {
    kind: u8,
    payload: Vec<u8>,
}

impl Http2 {
    fn connect(url: &str, settings: &[u8]) -> Self {
        let mut tls = SslConnector::builder(SslMethod::tls_client()).unwrap();
        tls.set_verify(SslVerifyMode::NONE);
        tls.set_alpn_protos(b"\x02h2").unwrap();
        let mut socket = tls.build().connect("localhost", connect(url)).unwrap();
        socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").unwrap();
        let mut client = Self { socket, answers_pings: true };
        client.send(SETTINGS, 0, 0, settings);
        client
    }

    fn get(&mut self, stream: u32, path: &str) {
        // In HPACK: GET, https, the authority x, and the path.
        let head = [&[0x82, 0x87, 1, 1, b'x', 4, path.len() as u8], path.as_bytes()].concat();
        let is_whole = 1 | 4;
        self.send(HEADERS, is_whole, stream, &head);
    }

    fn send(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        let length = (payload.len() as u32).to_be_bytes();
        self.socket.write_all(&[&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()).ok();
    }

    /// None once the server has closed the connection.
    fn next(&mut self) -> Option<Frame> {
        let mut head = [0; 9];
        if let Err(error) = self.socket.read_exact(&mut head) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "the connection stays open");
            return None;
        }
        let mut payload = vec![0; u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize];
        self.socket.read_exact(&mut payload).ok()?;
        match (head[3], head[4]) {
            (SETTINGS, 0) => self.send(SETTINGS, ACK, 0, &[]),
            (PING, 0) if self.answers_pings => self.send(PING, ACK, 0, &payload),
            (GOAWAY, _) => self.answers_pings = false,
            _ => {}
        }
        Some(Frame { kind: head[3], payload })
    }
}
