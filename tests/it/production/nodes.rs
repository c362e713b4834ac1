//! Two processes on one PostgreSQL and one Redis.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use super::*;
use crate::support::postgres::new_database;

struct Redis(Child);

impl Redis {
    fn start(port: u16) -> Self {
        let arguments = ["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()];
        let started = Command::new("redis-server").args(arguments).stdout(Stdio::null()).spawn();
        let redis = Self(started.expect("redis-server is not installed; scripts/test installs it"));
        eventually("Redis listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        redis
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

/// They start at the same moment, on an empty database.
fn two_nodes(flags: &[&str]) -> ([Home; 2], [Server; 2]) {
    let database = new_database();
    let homes = [node_of(&database), node_of(&database)];
    let servers = std::thread::scope(|scope| {
        homes.each_ref().map(|home| scope.spawn(|| home.serve_with(flags))).map(|started| started.join().unwrap())
    });
    homes[0].apply(&site());
    for server in &servers {
        eventually("each node has the site", || call(server, "guarded", "").status == 401);
    }
    (homes, servers)
}

#[test]
fn nodes_that_start_together_share_one_key_their_cancellations_and_their_throttling() {
    let (homes, [one, two]) = two_nodes(&[]);
    assert_eq!(as_admin(&two, "/api/v1/realms/default/keys").json()["items"].as_array().unwrap().len(), 1);
    assert!(!homes[0].path().join("keys/master.key").exists());
    let issued = token(&one);
    assert_eq!(call(&two, "guarded", &issued).status, 200);
    oauth(&one.http, "revoke", PASSWORD, &format!("token={issued}")).unwrap();
    eventually("the other node refuses it", || call(&two, "guarded", &issued).status == 401);

    let guess = |server: &Server| {
        let url = format!("{}/api/v1/realms/default/me", server.http);
        send("GET", &url, &[("authorization", &basic("nobody", "a guess"))], "").status
    };
    eventually("the first node holds the guesser back", || guess(&one) == 429);
    // On its own count, the second would allow ten.
    assert!((0..8).any(|_| guess(&two) == 429));
}

#[test]
fn a_shared_limit_admits_exactly_its_number_and_goes_on_while_redis_is_away() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let redis = Redis::start(port);
    let (homes, servers) = two_nodes(&["--redis", &format!("redis://127.0.0.1:{port}")]);
    let admitted = |each: usize| {
        let some = |server| (0..each).filter(|_| call(server, "limited", "").status == 200).count();
        std::thread::scope(|scope| {
            let threads: Vec<_> = servers.iter().cycle().take(8).map(|it| scope.spawn(move || some(it))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).sum::<usize>()
        })
    };
    assert_eq!(admitted(20), 50);
    assert_eq!(call(&servers[0], "metered", "").status, 200);
    let remaining = |server| call(server, "metered", "").header("x-transferquota-remaining").parse::<i64>().unwrap();
    eventually("the first node has counted the bytes", || remaining(&servers[0]) < 0);
    assert_eq!(call(&servers[1], "metered", "").status, 429);

    drop(redis);
    assert_eq!(admitted(2), 0);
    assert_holds(&homes[1].log(), "counts its limits alone");
    assert_holds(&as_admin(&servers[1], "/metrics").body, "palisade_redis_failing 1");
    homes[0].apply(&site().replace("limit = 50", "limit = 3"));
    for server in &servers {
        eventually("the node has the new limit", || call(server, "limited", "").status == 200);
        assert_eq!([(); 3].map(|()| call(server, "limited", "").status), [200, 200, 429]);
    }

    let _empty = Redis::start(port);
    eventually("it is used again", || {
        admitted(1) == 0 && homes.iter().all(|it| it.log().contains("Redis works again"))
    });
}

#[test]
fn nothing_confirmed_is_lost_when_a_node_is_killed() {
    let (homes, [one, two]) = two_nodes(&[]);
    let confirmed = Confirmed::under_load(&[one.http.clone(), two.http.clone()], |confirmed| {
        confirmed.wait_for_more();
        drop(one);
        confirmed.wait_for_more();
    });
    confirmed.assert_kept_by(&two);
    // From its first request on.
    confirmed.assert_kept_by(&homes[0].serve());
}
