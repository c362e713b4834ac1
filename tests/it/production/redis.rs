//! Limits that two nodes share through Redis: one server, Sentinel, a cluster, TLS, and Valkey.

use super::*;
use crate::main_job::keypair::openssl;

struct Redis {
    _daemon: Daemon,
    _folder: Home,
    port: u16,
}

impl Redis {
    fn start(port: u16, settings: &str) -> Self {
        Self::run("redis-server", port, &format!("port {port}\n{settings}"), &[])
    }

    fn run(program: &str, port: u16, settings: &str, flags: &[&str]) -> Self {
        let folder = Home::new();
        let file = folder.write("redis.conf", format!("bind 127.0.0.1\n{settings}\n"));
        let daemon = Daemon::start(Command::new(program).arg(file).args(flags).current_dir(folder.path()), port);
        Self { _daemon: daemon, _folder: folder, port }
    }

    fn ask(&self, line: &str) -> String {
        Ran::of(Command::new("redis-cli").args(["-p", &self.port.to_string()]), line).success()
    }
}

fn two_nodes_on(redis: &str) -> ([Home; 2], [Server; 2]) {
    let database = new_database();
    two_nodes(|| node_of(&database).with("PALISADE_REDIS", redis))
}

/// Of eight times so many calls at once, half of them at each node.
fn admitted(servers: &[Server; 2], each: usize) -> usize {
    let some = |server| (0..each).filter(|_| call(server, "limited", "").status == 200).count();
    std::thread::scope(|scope| {
        let threads: Vec<_> = servers.iter().cycle().take(8).map(|it| scope.spawn(move || some(it))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum::<usize>()
    })
}

#[test]
fn a_shared_limit_admits_exactly_its_number_and_goes_on_while_redis_is_away() {
    let port = free_port();
    let redis = Redis::start(port, "");
    let (homes, servers) = two_nodes_on(&format!("redis://127.0.0.1:{port}"));
    assert_eq!(admitted(&servers, 20), 50);
    assert_eq!(call(&servers[0], "metered", "").status, 200);
    let remaining = |server| call(server, "metered", "").header("x-transferquota-remaining").parse::<i64>().unwrap();
    eventually("the first node has counted the bytes", || remaining(&servers[0]) < 0);
    assert_eq!(call(&servers[1], "metered", "").status, 429);

    drop(redis);
    assert_eq!(admitted(&servers, 2), 0);
    assert_holds(&homes[1].log(), "counts its limits alone");
    assert_holds(&as_admin(&servers[1], "/metrics").body, "palisade_redis_failing 1");
    homes[0].apply(&site().replace("limit = 50", "limit = 3"));
    for server in &servers {
        eventually("the node has the new limit", || call(server, "limited", "").status == 200);
        assert_eq!([(); 3].map(|()| call(server, "limited", "").status), [200, 200, 429]);
    }

    let _empty = Redis::start(port, "");
    eventually("it is used again", || {
        admitted(&servers, 1) == 0 && homes.iter().all(|it| it.log().contains("Redis works again"))
    });
}

#[test]
fn the_count_follows_sentinel_to_a_new_primary() {
    let primary = Redis::start(free_port(), "requirepass secret");
    let replica = format!("requirepass secret\nmasterauth secret\nreplicaof 127.0.0.1 {}", primary.port);
    let replica = Redis::start(free_port(), &replica);
    eventually("it replicates", || replica.ask("AUTH secret\nINFO replication").contains("master_link_status:up"));
    let port = free_port();
    let watching = format!(
        "port {port}\nrequirepass other\nsentinel monitor counts 127.0.0.1 {} 1\nsentinel auth-pass counts secret\n\
         sentinel down-after-milliseconds counts 1000",
        primary.port
    );
    let _sentinel = Redis::run("redis-server", port, &watching, &["--sentinel"]);
    let gone = free_port();
    let url = format!("redis+sentinel://:secret@127.0.0.1:{gone},127.0.0.1:{port}/counts?sentinel_password=other");
    let (homes, servers) = two_nodes_on(&url);
    assert_holds(&homes[0].ok("check"), "it answers");
    assert_eq!(admitted(&servers, 3), 24);

    drop(primary);
    // This API has a count of its own.
    for server in &servers {
        within(30, "the node uses the new primary", || {
            call(server, "metered", "");
            homes.iter().any(|home| home.log().contains("Redis works again")) && metric(server, "redis_failing") == 0.0
        });
    }
    assert_eq!(admitted(&servers, 10), 26);
}

#[test]
fn a_cluster_is_found_by_one_of_its_addresses_or_by_several() {
    let member = |_| Redis::start(free_port(), &format!("cluster-enabled yes\ncluster-port {}", free_port()));
    let members = [0; 3].map(member);
    let addresses = members.each_ref().map(|member| format!("127.0.0.1:{}", member.port));
    let create = ["--cluster-yes", "--cluster", "create"];
    Ran::of(Command::new("redis-cli").args(create).args(&addresses), "").success();
    eventually("the cluster is up", || members.iter().all(|it| it.ask("CLUSTER INFO").contains("cluster_state:ok")));
    // At least two of them do not hold a given key.
    for address in &addresses {
        Home::new().with("PALISADE_REDIS", &format!("redis://{address}")).ok("check");
    }
    let (_homes, servers) = two_nodes_on(&format!("redis://127.0.0.1:{},{}", free_port(), addresses.join(",")));
    assert_eq!(admitted(&servers, 10), 50);
}

#[test]
fn over_tls_the_certificate_is_checked() {
    let files = Home::new();
    openssl(
        &files,
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout key -out crt",
    );
    let [certificate, key] = ["crt", "key"].map(|name| files.path().join(name).display().to_string());
    let port = free_port();
    // Palisade has no client certificate for Redis, which the manual says.
    let settings =
        format!("port 0\ntls-port {port}\ntls-cert-file {certificate}\ntls-key-file {key}\ntls-auth-clients no");
    let _redis = Redis::run("redis-server", port, &settings, &[]);
    let at = |home: Home, host: &str| home.with("PALISADE_REDIS", &format!("rediss://{host}:{port}"));
    at(Home::new(), "localhost").run(&["check"], "").refused("certificate verify failed");
    at(Home::new().with("SSL_CERT_FILE", &certificate), "127.0.0.1").run(&["check"], "").refused("mismatch");
    let database = new_database();
    let (_homes, servers) = two_nodes(|| at(node_of(&database).with("SSL_CERT_FILE", &certificate), "localhost"));
    assert_eq!(admitted(&servers, 10), 50);
}

#[test]
#[ignore = "needs valkey-server, which Debian 12 lacks"]
fn valkey_serves_as_well() {
    let port = free_port();
    let _valkey = Redis::run("valkey-server", port, &format!("port {port}"), &[]);
    let (_homes, servers) = two_nodes_on(&format!("redis://127.0.0.1:{port}"));
    assert_eq!(admitted(&servers, 10), 50);
}
