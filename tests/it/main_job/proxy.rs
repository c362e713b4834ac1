//! What crosses the gateway, byte for byte, and what happens when the backend fails.

use super::backend::{API, Rig, publish};
use super::demo;
use crate::support::{Home, send};

/// The length of a body's first piece.
const START: usize = 3;

#[test]
fn chunked_bodies_stream_in_both_directions() {
    let rig = Rig::new(Home::new());
    let mut caller = rig.call("POST", "/", "Transfer-Encoding: chunked\r\n");
    caller.send(&format!("{START:x}\r\n{}\r\n", "a".repeat(START)));
    let (mut backend, _) = rig.accept();
    // Each side sends the rest only once the start has arrived, so a gateway that buffered would never get it.
    let first = backend.chunk();
    caller.send("1\r\nb\r\n0\r\n\r\n");
    assert_eq!(first + &backend.chunks(), "a".repeat(START) + "b");

    backend.respond("200 OK", "Transfer-Encoding: chunked\r\n");
    backend.send("1\r\nc\r\n");
    assert_eq!((caller.head().status(), &*caller.chunk()), ("200", "c"));
    backend.send("1\r\nd\r\n0\r\n\r\n");
    assert_eq!([caller.chunk(), caller.chunk()], ["d", ""]);
}

#[test]
fn bodies_of_known_length_stream_in_both_directions_and_keep_their_length() {
    let rig = Rig::new(Home::new());
    let length = (START + 1).to_string();
    let mut caller = rig.call("PUT", "/", &format!("Content-Length: {length}\r\n"));
    caller.send(&"a".repeat(START));
    let (mut backend, request) = rig.accept();
    assert_eq!((request.all("content-length"), &*backend.take(1)), (vec![&*length], "a"));
    caller.send("b");
    assert_eq!(backend.take(START), "a".repeat(START - 1) + "b");

    // This is not gzip, which a gateway that tried to decode it would notice.
    backend.respond("201 Created", "Content-Length: 6\r\nContent-Encoding: gzip\r\n");
    backend.send("one");
    let response = caller.head();
    assert_eq!((response.status(), &*caller.take(3)), ("201", "one"));
    assert_eq!([response.all("content-length"), response.all("content-encoding")], [["6"], ["gzip"]]);
    backend.send("two");
    assert_eq!(caller.take(3), "two");
}

#[test]
fn the_path_and_the_query_arrive_byte_for_byte() {
    let rig = Rig::new(Home::new());
    for rest in ["", "/", "?a", "/x?", "/a%2Fb/%7e%7E;v=1//c/./d..e", "/%FF%00?b=2&a=1&a=%2b+%20&&c=/../,[]", "/100%"] {
        let _caller = rig.call("DELETE", rest, "");
        assert_eq!(rig.accept().1.line, format!("DELETE /base{rest} HTTP/1.1"));
    }
}

#[test]
fn a_path_that_climbs_out_of_the_api_never_reaches_the_backend() {
    let rig = Rig::new(Home::new());
    for rest in ["/..", "/../other", "/a/%2e%2E/%2e%2e/other", "/..%2fother", "/..;x/other", "/%252e%252e/other"] {
        assert_eq!(rig.call("GET", rest, "").head().status(), "400", "{rest}");
    }
    assert!(rig.backend.accept().is_err());
}

#[test]
fn repeated_headers_keep_their_order_and_those_of_the_hop_are_dropped() {
    let rig = Rig::new(Home::new());
    let of_the_hop = "Connection: X-Private\r\nX-Private: 1\r\nKeep-Alive: timeout=5\r\nTrailer: X-Sum\r\n";
    let of_the_caller = "X-Tag: b\r\nX-Tag: a\r\nX-Tag: c\r\nTE: trailers\r\nProxy-Authorization: Basic eDp5\r\n";
    let mut caller = rig.call("GET", "/", &format!("{of_the_hop}{of_the_caller}X-Palisade-User: forged\r\n"));
    let (mut backend, request) = rig.accept();
    assert_eq!(request.all("x-tag"), ["b", "a", "c"]);
    assert_eq!(request.all("host"), [rig.backend.local_addr().unwrap().to_string()]);
    assert_eq!(request.all("x-forwarded-host"), ["api.invalid"]);

    let cookies = "Set-Cookie: b=1\r\nSet-Cookie: a=2\r\nSet-Cookie: c=3\r\n";
    backend.respond("302 Found", &format!("{of_the_hop}{cookies}Location: /next\r\nContent-Length: 0\r\n"));
    let response = caller.head();
    assert_eq!((response.status(), response.all("location")), ("302", vec!["/next"]));
    assert_eq!(response.all("set-cookie"), ["b=1", "a=2", "c=3"]);
    let dropped = ["x-private", "keep-alive", "trailer", "te", "proxy-authorization", "x-palisade-user"];
    for name in dropped.into_iter().chain(["transfer-encoding", "user-agent", "accept-encoding", "content-type"]) {
        assert!(request.all(name).is_empty() && response.all(name).is_empty(), "{name}: {request:?} {response:?}");
    }
}

#[test]
fn responses_without_a_body_get_none_and_leave_the_connection_usable() {
    let rig = Rig::new(Home::new());
    for (method, status, headers) in [
        ("HEAD", "200 OK", "Content-Length: 1234\r\n"),
        ("HEAD", "200 OK", "Transfer-Encoding: chunked\r\n"),
        ("DELETE", "204 No Content", ""),
        ("GET", "304 Not Modified", "Content-Length: 1234\r\n"),
    ] {
        let mut caller = rig.call(method, "/", "");
        let (mut backend, _) = rig.accept();
        backend.respond(status, &format!("ETag: \"1\"\r\n{headers}"));
        let response = caller.head();
        assert_eq!((response.status(), response.all("etag")), (&status[..3], vec!["\"1\""]));
        if method == "HEAD" && headers.contains("1234") {
            assert_eq!(response.all("content-length"), ["1234"]);
        }
        // A stray byte of body would spoil the next status line.
        caller.send("GET /nothing HTTP/1.1\r\nHost: api.invalid\r\n\r\n");
        assert_eq!(caller.head().line, "HTTP/1.1 404 Not Found", "{method} {status} {headers}");
    }
}

#[test]
fn an_http_1_0_response_that_ends_by_closing_the_connection_arrives_whole() {
    let rig = Rig::new(Home::new());
    let mut caller = rig.call("GET", "/", "");
    rig.accept().0.send("HTTP/1.0 200 OK\r\n\r\nall of it");
    assert_eq!((caller.head().status(), &*caller.chunks()), ("200", "all of it"));
}

#[test]
fn a_response_that_is_cut_short_does_not_look_complete() {
    let rig = Rig::new(Home::new());
    for (framing, start) in [("Transfer-Encoding: chunked\r\n", "1\r\na\r\n"), ("Content-Length: 9\r\n", "a")] {
        let mut caller = rig.call("GET", "/", "");
        let (mut backend, _) = rig.accept();
        backend.respond("200 OK", framing);
        backend.send(start);
        assert_eq!((caller.head().status(), &*caller.take(start.len())), ("200", start));
        drop(backend);
        assert_eq!(caller.rest(), "", "{framing}");
    }
}

#[test]
fn a_connection_to_the_backend_is_used_again_until_the_backend_closes_it() {
    let rig = Rig::new(Home::new());
    // One connection stays with one worker, and so with one pool.
    let mut caller = rig.call("GET", "/1", "");
    let (mut backend, _) = rig.accept();
    backend.send("HTTP/1.1 204 No Content\r\n\r\n");
    assert_eq!(caller.head().status(), "204");
    caller.request("GET", "/2", "");
    assert_eq!(backend.head().line, "GET /base/2 HTTP/1.1");
    backend.respond("204 No Content", "");
    assert_eq!(caller.head().status(), "204");
    caller.request("GET", "/3", "");
    assert_eq!(rig.accept().1.line, "GET /base/3 HTTP/1.1");
}

#[test]
fn a_backend_that_is_down_gives_502_without_its_address() {
    // Bound and not listening: connections are refused, and nobody else can take the port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let home = Home::new();
    publish(&home, &format!("http://{}", socket.local_addr().unwrap()));
    let server = home.serve();
    let reply = send("GET", &format!("{}{API}/", server.gateway), &[], "");
    assert_eq!(reply.status, 502);
    assert_eq!(reply.json(), serde_json::json!({"responseCode": 502, "message": "Unable to connect to backend"}));
}

#[test]
fn a_backend_that_does_not_speak_http_gives_502() {
    let rig = Rig::new(Home::new());
    for answer in ["", "220 mail server ready\r\n\r\n"] {
        let mut caller = rig.call("GET", "/", "");
        rig.accept().0.send(answer);
        assert_eq!(caller.head().status(), "502", "{answer}");
    }
}

#[test]
fn a_silent_backend_gives_504_and_is_let_go() {
    let rig = Rig::new(Home::new().with("PALISADE_GATEWAY_READ_TIMEOUT", "1s"));
    let mut caller = rig.call("GET", "/", "");
    let (mut backend, _) = rig.accept();
    assert_eq!(caller.head().status(), "504");
    assert_eq!(backend.rest(), "");
}

#[test]
fn an_https_backend_is_trusted_only_through_the_ca_file() {
    // Another installation's health check serves as the backend.
    let (backend_home, backend) = demo();
    let home = Home::new();
    publish(&home, &backend.https);
    let call = || {
        let server = home.serve();
        send("GET", &format!("{}{API}/healthz", server.gateway), &[], "")
    };
    assert_eq!(call().status, 502);
    home.write("backend.pem", std::fs::read(backend_home.path().join("keys/tls.crt")).unwrap());
    home.write("palisade.toml", "[gateway]\nca_file = 'backend.pem'");
    assert_eq!(call().body, "ok\n");
}

#[test]
fn an_interim_response_is_not_taken_for_the_final_one() {
    let rig = Rig::new(Home::new());
    for interim in ["100 Continue", "103 Early Hints"] {
        let mut caller = rig.call("GET", "/first", "");
        let (mut backend, _) = rig.accept();
        backend.send(&format!("HTTP/1.1 {interim}\r\n\r\n"));
        backend.respond("200 OK", "Content-Length: 4\r\n");
        backend.send("mine");
        assert_eq!((caller.head().status(), &*caller.take(4)), ("200", "mine"));
    }
}

#[test]
fn a_response_that_ends_when_the_connection_closes_arrives_whole() {
    let rig = Rig::new(Home::new());
    let mut caller = rig.call("GET", "/", "");
    rig.accept().0.send("HTTP/1.1 200 OK\r\n\r\nall of it");
    assert_eq!((caller.head().status(), &*caller.chunks()), ("200", "all of it"));
}

#[test]
fn a_backend_can_refuse_an_upload_before_it_has_ended() {
    let rig = Rig::new(Home::new());
    let mut caller = rig.call("PUT", "/", "Content-Length: 1000000\r\n");
    let (mut backend, _) = rig.accept();
    backend.respond("413 Content Too Large", "Content-Length: 0\r\n");
    assert_eq!(caller.head().status(), "413");
}

#[test]
fn an_upload_that_is_cut_short_never_looks_complete() {
    let rig = Rig::new(Home::new());
    let mut caller = rig.call("POST", "/", "Transfer-Encoding: chunked\r\n");
    caller.send("1\r\na\r\n");
    let (mut backend, _) = rig.accept();
    assert_eq!(backend.chunk(), "a");
    drop(caller);
    assert_eq!(backend.rest(), "");
}
