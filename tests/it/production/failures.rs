//! A database that crashes, a process that is killed, a disk that is full, and more work than there is room for.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use super::*;
use crate::support::postgres;

#[test]
fn without_its_database_a_node_validates_for_a_while_fails_closed_and_recovers() {
    let (port, mut shell) = postgres::start();
    let mut stop_or_start = || {
        writeln!(shell.stdin.as_mut().unwrap()).unwrap();
        shell.stdout.as_mut().unwrap().read_exact(&mut [0; 6]).unwrap();
    };
    let database = format!("postgres://palisade@127.0.0.1:{port}/postgres");
    let homes = ["2s", "1h"].map(|outage| node_of(&database).with("PALISADE_LIMITS_DATABASE_OUTAGE", outage));
    homes[0].apply(&site());
    let [strict, patient] = homes.each_ref().map(Home::serve);
    let (kept, mut again) = (token(&strict), String::new());
    let ready = |server: &Server| send("GET", &format!("{}/readyz", server.http), &[], "");
    let confirmed = Confirmed::under_load(&[strict.http.clone(), patient.http.clone()], |confirmed| {
        confirmed.wait_for_more();
        assert_eq!(call(&patient, "guarded", &kept).status, 200);
        stop_or_start();
        eventually("the strict node fails closed", || call(&strict, "guarded", &kept).status == 503);
        assert_eq!((ready(&strict).status, ready(&strict).header("retry-after")), (503, "1"));
        assert_eq!(call(&patient, "guarded", &kept).status, 200);
        stop_or_start();
        confirmed.wait_for_more();
        eventually("it recovers", || try_token(&strict.http).map(|token| again = token).is_some());
    });
    oauth(&patient.http, "revoke", PASSWORD, &format!("token={again}")).unwrap();
    eventually("it follows the feed again", || call(&strict, "guarded", &again).status == 401);
    confirmed.assert_kept_by(&strict);
    confirmed.assert_kept_by(&patient);
    drop(shell.stdin.take());
    shell.wait().unwrap();
}

#[test]
fn nothing_confirmed_is_lost_when_sqlite_is_killed_during_writes() {
    let home = Home::new();
    home.apply(&site());
    let server = home.serve();
    let confirmed = Confirmed::under_load(std::slice::from_ref(&server.http.clone()), |confirmed| {
        confirmed.wait_for_more();
        drop(server);
    });
    confirmed.assert_kept_by(&home.serve());
}

/// A limit on the size of files makes writes fail as a full disk does, and needs no root.
#[test]
fn with_no_room_to_write_nothing_is_confirmed_and_the_server_goes_on() {
    let home = Home::new();
    home.apply(&site());
    let script =
        home.write("run", format!("#!/bin/sh\ntrap '' XFSZ\nexec '{}' \"$@\"", env!("CARGO_BIN_EXE_palisade")));
    std::fs::set_permissions(&script, PermissionsExt::from_mode(0o700)).unwrap();
    let home = home.with_program(script);
    let server = home.serve();
    let allow = |size: &str| {
        let arguments = [format!("--pid={}", server.process.id()), format!("--fsize={size}:")];
        assert!(Command::new("prlimit").args(arguments).status().unwrap().success());
    };
    let (confirmed, kept) = (Confirmed::default(), token(&server));
    confirmed.write(&server.http, "before");
    allow("4096");
    confirmed.write(&server.http, "during");
    assert_eq!(oauth(&server.http, "revoke", PASSWORD, &format!("token={kept}")).unwrap().0, 503);
    assert_eq!(call(&server, "guarded", &kept).status, 200);
    allow("unlimited");
    confirmed.write(&server.http, "after");
    assert_eq!(*confirmed.users.lock().unwrap(), ["before", "after"]);
    drop(server);
    let server = home.serve();
    confirmed.assert_kept_by(&server);
    assert_eq!(as_admin(&server, "/api/v1/realms/default/users/during").status, 404);
}

#[test]
fn a_flood_of_sign_ins_is_turned_away_and_does_not_stall_the_gateway() {
    let home = Home::new();
    home.apply(&site());
    let server = home.serve();
    let kept = token(&server);
    let mut flood = Vec::from_iter((0..400).map(|_| TcpStream::connect(&server.http["http://".len()..]).unwrap()));
    for (number, socket) in flood.iter_mut().enumerate() {
        let login = basic(&format!("user{number}"), "a guess");
        write!(socket, "GET /api/v1/realms HTTP/1.1\r\nhost: a\r\nconnection: close\r\nauthorization: {login}\r\n\r\n")
            .unwrap();
    }
    assert_eq!(call(&server, "guarded", &kept).status, 200);
    let is_waiting = |socket: &TcpStream| socket.set_nonblocking(true).is_ok() && socket.peek(&mut [0]).is_err();
    assert!(flood.iter().any(is_waiting), "the gateway has waited for all sign-ins");
    let is_turned_away = |socket: &TcpStream| {
        let mut head = [0; 1000];
        let head = socket.peek(&mut head).map(|size| String::from_utf8_lossy(&head[..size]).into_owned());
        head.is_ok_and(|head| head.starts_with("HTTP/1.1 503") && head.contains("retry-after: 1"))
    };
    eventually("some are turned away", || flood.iter().any(|socket| !is_waiting(socket) && is_turned_away(socket)));
}
