//! What users do waits neither for administrators, nor for other nodes, nor for each other.

use std::io::{Read, Write};
use std::time::Duration;

use super::*;
use crate::main_job::requests::batch_by;
use crate::main_job::soap::Call;

#[test]
fn cancellations_that_arrive_together_share_round_trips_and_take_no_turn() {
    let (home, relay, _) = relayed_node();
    let server = home.serve();
    let tokens = Vec::from_iter((0..64).map(|_| token(&server)));
    relay.delay(Duration::from_millis(400));
    relay.take_count("");
    std::thread::scope(|scope| {
        for token in &tokens {
            scope.spawn(|| assert_eq!(cancel(&server.http, token), Some(200)));
        }
    });
    let statements = relay.take_count("revocations");
    assert!((1..=24).contains(&statements), "64 cancellations took {statements} statements");
    relay.delay(Duration::ZERO);
    drop(server);
    let server = home.serve();
    assert!(tokens.iter().all(|token| call(&server, "guarded", token).status == 401));
    assert_eq!(home.ok("audit --action token.cancel").matches("token.cancel").count(), 64);
}

#[test]
fn a_batch_stores_its_revocations_with_one_statement() {
    let (home, relay, _) = relayed_node();
    let server = home.serve();
    let call = |call: Call| call.by("kim", PASSWORD);
    let tokens =
        [(); 5].map(|()| call(Call::new("Issue").applies_to("urn:api").key_type("Bearer")).send(&server).token());
    let cancels = Vec::from_iter(tokens.iter().chain(&tokens[..1]).map(|token| call(Call::about("Cancel", token))));
    relay.take_count("");
    batch_by(&cancels[0], &server, &cancels);
    assert_eq!(relay.take_count("INSERT INTO \"revocations\""), 1);
    assert_eq!(home.ok("audit --action token.cancel").matches("token.cancel").count(), 5);
}

#[test]
fn a_node_that_freezes_in_the_middle_of_a_write_holds_up_nobody() {
    let (home, relay, database) = relayed_node();
    let other = node_of(&database);
    let [frozen, healthy] = [&home, &other].map(Home::serve);
    let issued = token(&healthy);
    assert_eq!(call(&frozen, "guarded", &issued).status, 200);
    std::thread::scope(|scope| {
        relay.hold_at("INSERT INTO \"identities\"");
        let unfinished = scope.spawn(|| add_user(&frozen.http, "unfinished"));
        relay.wait_until_held();
        frozen.signal("STOP");
        relay.release();
        assert_eq!(cancel(&healthy.http, &issued), Some(200));
        assert_serves_users(&healthy);
        // PostgreSQL ends the frozen transaction sooner than this gives up.
        assert_eq!(add_user(&healthy.http, "later"), Some(201));

        // This request is there before the node wakes.
        let mut early = std::net::TcpStream::connect(&frozen.gateway["http://".len()..]).unwrap();
        write!(early, "GET /apiman-gateway/o/guarded/1/ HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {issued}\r\n\r\n")
            .unwrap();
        relay.delay(Duration::from_millis(30));
        frozen.signal("CONT");
        let mut status = [0; 12];
        early.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 401");
        assert_eq!(unfinished.join().unwrap(), Some(503));
    });
    assert_eq!(as_admin(&healthy, "/api/v1/realms/default/users/unfinished").status, 404);
    relay.delay(Duration::ZERO);
    assert_serves_users(&frozen);
}

#[test]
fn a_node_that_freezes_while_it_ends_a_session_keeps_that_session_only_for_a_moment() {
    let (home, relay, database) = relayed_node();
    let other = node_of(&database);
    let [frozen, healthy] = [&home, &other].map(Home::serve);
    let cookies = sign_in(&healthy.http).unwrap();
    std::thread::scope(|scope| {
        relay.hold_at("DELETE FROM \"sign_ins\" WHERE (\"sign_ins\".\"id\"");
        let unfinished = scope.spawn(|| sign_out(&frozen.http, &cookies));
        relay.wait_until_held();
        frozen.signal("STOP");
        relay.release();
        let signed_out = sign_out(&healthy.http, &cookies);
        frozen.signal("CONT");
        assert_eq!((signed_out, unfinished.join().unwrap()), (Some(()), None));
    });
    assert!(!is_signed_in(&healthy, &cookies));
}

#[test]
fn users_do_not_wait_for_an_import_which_is_all_or_nothing() {
    let (importer, relay, database) = relayed_node();
    let home = node_of(&database);
    let server = home.serve();
    let file = String::from_iter((0..1000).map(|number| format!("new{number}\n")));
    let has = |name: &str| as_admin(&server, &format!("/api/v1/realms/default/users/{name}")).status == 200;
    std::thread::scope(|scope| {
        relay.hold_at("new10");
        let import = scope.spawn(|| importer.run(&["import", "csv", "-"], &format!("login\n{file}")));
        relay.wait_until_held();
        // Administrators who wait for their turn use up nothing that users need.
        let waiting = Vec::from_iter((0..30).map(|_| scope.spawn(|| add_user(&server.http, "impatient"))));
        assert_serves_users(&server);
        assert!(waiting.into_iter().all(|write| write.join().unwrap() == Some(503)));
        assert_eq!((has("new0"), readiness(&server).status), (false, 200));
        relay.release();
        import.join().unwrap().success();
    });
    assert!(has("new0") && has("new999") && !has("impatient"));
}

#[test]
fn audit_events_survive_a_kill_while_sqlite_has_another_writer() {
    let home = Home::new().with("PALISADE_METRICS_ALLOWED_FROM", "127.0.0.1");
    home.apply(&site());
    let server = home.serve();
    // It holds the lock as a long import does, but for as long as the test needs.
    let mut writer = Command::new("sqlite3");
    let writer = writer.arg(home.path().join("data/palisade.db")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut writer = Daemon(writer.spawn().unwrap());
    writeln!(writer.0.stdin.as_mut().unwrap(), ".timeout 10000\nBEGIN IMMEDIATE;\nSELECT 1;").unwrap();
    writer.0.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();

    let tokens = Vec::from_iter((0..300).map(|_| token(&server)));
    eventually("none is only in memory", || metric(&server, "audit_queue") == 0.0);
    assert_eq!(cancel(&server.http, &tokens[0]), Some(503));
    assert_eq!(readiness(&server).status, 200);
    drop(server);
    drop(writer);
    for _ in 0..2 {
        assert_eq!(home.ok("audit --action token.issue --limit 1000").matches("token.issue").count(), 300);
    }
}

#[test]
fn the_managers_searches_take_a_fixed_number_of_queries_and_miss_no_user() {
    let (home, relay, database) = relayed_node();
    let users = String::from_iter((0..1100).map(|number| format!("user{number:04},Last{number}\n")));
    node_of(&database).run(&["import", "csv", "-"], &format!("login,last_name\n{users}")).success();
    let post = |server: &Server, path: &str, body: Value| {
        let url = format!("{}/apiman/{path}", server.http);
        try_post(&url, &basic("admin", ADMIN_PASSWORD), "application/json", &body.to_string()).unwrap()
    };
    let search = |server: &Server, what: &str, name: &str, value: &str| {
        post(
            server,
            &format!("search/{what}"),
            json!({"filters": [{"name": name, "value": value, "operator": "like"}]}),
        )
    };
    let server = home.serve();
    assert_eq!(search(&server, "users", "fullName", "*last1099").1["beans"][0]["username"], "user1099");

    post(&server, "organizations", json!({"name": "Acme"}));
    let queries = [0..1, 1..30].map(|numbers| {
        numbers.for_each(|n| drop(post(&server, "organizations/Acme/apis", json!({"name": format!("api{n}")}))));
        relay.take_count("");
        assert_eq!(search(&server, "apis", "name", "api0").1["totalSize"], 1);
        relay.take_count("manager_objects")
    });
    assert!(queries[0] > 0 && queries[0] == queries[1], "{queries:?}");

    let home = home.with("PALISADE_LIMITS_SEARCHED_ACCOUNTS", "1000");
    let server = home.serve();
    assert_holds(&search(&server, "users", "fullName", "*last1099").1.to_string(), "limits.searched_accounts");
    assert_eq!(search(&server, "users", "username", "user109*").1["totalSize"], 10);
}
