//! A database that goes silent, turns read-only, hangs or fills its disk: the node tells, and recovers by itself.

use std::time::{Duration, Instant};

use super::*;

#[test]
fn connections_that_go_silent_are_replaced() {
    let (home, relay, _) = relayed_node();
    let server = home.serve();
    // So that the pool has several.
    std::thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(|| sign_in(&server.http).unwrap()))));
    let issued = token(&server);
    relay.silence_open_connections();
    assert_eq!(cancel(&server.http, &issued), Some(503));
    within(10, "it writes again", || cancel(&server.http, &issued) == Some(200));
    assert_serves_users(&server);
    assert_holds(&home.log(), "has not answered");
    assert!(metric(&server, "database_connections_lost_total") > 0.0);
}

#[test]
fn one_connection_that_goes_silent_does_not_stop_the_feed() {
    let (home, relay, database) = relayed_node();
    let server = home.serve();
    let issued = token(&server);
    assert_eq!(call(&server, "guarded", &issued).status, 200);
    relay.hold_at("FROM \"feed\" WHERE (\"feed\".\"seq\" >");
    node_of(&database).ok("user disable kim");
    relay.wait_until_held();
    eventually("it hears of the change", || call(&server, "guarded", &issued).status == 401);
}

#[test]
fn after_a_failover_to_a_read_only_server_it_tells_and_reconnects() {
    let (home, relay, database) = relayed_node();
    let server = home.serve();
    let issued = token(&server);
    // It holds for new sessions, and for those until they end.
    let name = database.rsplit('/').next().unwrap();
    let set_read_only = |value: &str| {
        let statement = format!("ALTER DATABASE {name} SET default_transaction_read_only = {value}");
        sql(&database.replace(name, "postgres"), &statement).success();
    };
    set_read_only("on");
    relay.cut();
    relay.mend();
    eventually("it tells", || readiness(&server).body.contains("read-only"));
    assert_eq!((readiness(&server).status, metric(&server, "database_writable")), (503, 0.0));
    assert_eq!(cancel(&server.http, &issued), Some(503));
    assert_eq!(call(&server, "guarded", &issued).status, 200);
    home.run(&["check"], "").refused("read-only");
    set_read_only("off");
    eventually("it is ready", || readiness(&server).status == 200);
    assert_serves_users(&server);
}

#[test]
fn sigterm_ends_a_server_whose_database_hangs_and_the_log_counts_what_is_lost() {
    let (home, relay, _) = relayed_node();
    let mut server = home.serve();
    let issued = token(&server);
    eventually("the audit log is stored", || metric(&server, "audit_queue") == 0.0);
    relay.silence_all();
    (0..3).for_each(|_| drop(token(&server)));
    let base = server.http.clone();
    std::thread::spawn(move || cancel(&base, &issued));
    server.signal("TERM");
    let asked = Instant::now();
    within(15, "it has ended", || server.process.try_wait().unwrap().is_some());
    assert!(asked.elapsed() < Duration::from_secs(12));
    assert!(regex::Regex::new("[34] audit events are lost").unwrap().is_match(&home.log()), "{}", home.log());
}

/// A file system of a few megabytes.
struct SmallDisk(std::path::PathBuf);

impl Drop for SmallDisk {
    fn drop(&mut self) {
        drop(Command::new("umount").arg("--lazy").arg(&self.0).status());
    }
}

#[test]
#[ignore = "needs root, to mount a file system"]
fn as_root_a_full_disk_shows_in_readiness_metrics_check_and_the_log() {
    let home = Home::new().with("PALISADE_METRICS_ALLOWED_FROM", "127.0.0.1");
    let disk = SmallDisk(home.path().join("data"));
    std::fs::create_dir(&disk.0).unwrap();
    Ran::of(Command::new("mount").args(["-t", "tmpfs", "-o", "size=8m", "tmpfs"]).arg(&disk.0), "").success();
    home.apply(&site());
    let mut server = home.serve();
    let filler = disk.0.join("filler");
    let fill = || assert!(std::fs::write(&filler, vec![1; 8 << 20]).is_err());
    let issued = token(&server);

    fill();
    eventually("it tells", || readiness(&server).body.contains("disk of the database is full"));
    assert_eq!(["ready", "database_writable", "database_free_bytes"].map(|name| metric(&server, name)), [0.0; 3]);
    home.run(&["check"], "").refused("disk of the database is full");
    assert_eq!(call(&server, "guarded", &issued).status, 200);
    std::fs::remove_file(&filler).unwrap();
    eventually("it is ready", || readiness(&server).status == 200);
    assert_serves_users(&server);

    eventually("the audit log is stored", || metric(&server, "audit_queue") == 0.0);
    fill();
    // SQLite may still have room within its files.
    within(30, "audit events wait", || !token(&server).is_empty() && home.log().contains("events wait in memory"));
    let waiting = metric(&server, "audit_queue");
    server.signal("TERM");
    assert!(!server.process.wait().unwrap().success());
    assert_holds(&home.log(), &format!("{waiting} audit events are lost"));
}
