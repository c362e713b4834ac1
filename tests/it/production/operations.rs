//! Metrics, logs, signals, secrets, limits on connections, and the commands for when something is wrong.

use std::io::{Read, Write};
use std::net::TcpStream;

use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode};

use super::*;

fn connect(url: &str) -> TcpStream {
    TcpStream::connect(url.split_once("//").unwrap().1).unwrap()
}

#[test]
fn metrics_are_for_administrators_and_listed_addresses_and_hold_no_name() {
    let home = Home::new();
    home.apply(&site());
    let server = home.serve();
    let url = format!("{}/metrics", server.http);
    assert_eq!(send("GET", &url, &[], "").status, 401);
    assert_eq!(send("GET", &url, &[("authorization", &basic("kim", PASSWORD))], "").status, 403);
    let issued = token(&server);
    call(&server, "guarded", &issued);
    assert_eq!([(); 2].map(|()| cancel(&server.http, &issued)), [Some(200); 2]);
    let text = as_admin(&server, "/metrics").body;
    for line in [
        r#"palisade_request_duration_seconds_count{listener="gateway",status="2xx"} 1"#,
        r#"palisade_events_total{action="token.issue",outcome="done"} 1"#,
        r#"palisade_certificate_expiry_timestamp_seconds{of="tls"}"#,
        r#"palisade_certificate_expiry_timestamp_seconds{of="realms"}"#,
        r#"palisade_events_total{action="token.cancel",outcome="done"} 1"#,
        r#"palisade_database_connections{state="idle"}"#,
        r#"palisade_feed_lag_seconds{feed="users"}"#,
        "palisade_database_writable 1",
        "palisade_audit_events_lost_total 0",
        "palisade_ready 1",
    ] {
        assert_holds(&text, line);
    }
    assert!(!text.contains("kim") && !text.contains("guarded"));
    let open = home.with("PALISADE_METRICS_ALLOWED_FROM", "127.0.0.1");
    let server = open.serve();
    assert_eq!(send("GET", &format!("{}/metrics", server.http), &[], "").status, 200);
}

#[test]
fn json_logs_carry_the_id_that_the_caller_got_and_the_trace_goes_on() {
    const TRACE: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    for (proxies, is_believed) in [("", false), ("127.0.0.1", true)] {
        let home = Home::new().with("PALISADE_LOG_FORMAT", "json").with("PALISADE_LOG_LEVEL", "debug");
        let home = home.with("PALISADE_TRUSTED_PROXIES", proxies);
        home.apply(&site());
        let server = home.serve();
        let url = format!("{}/apiman-gateway/o/limited/1/hidden?key=hidden", server.gateway);
        let reply = send("GET", &url, &[("traceparent", TRACE), ("x-request-id", "from-outside")], "");
        assert_eq!(reply.json()["headers"]["traceparent"], TRACE);
        assert_eq!(reply.header("x-request-id") == "from-outside", is_believed);
        let lines: Vec<Value> = home.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let line = lines.iter().find(|line| line["span"]["id"] == reply.header("x-request-id")).unwrap();
        assert_eq!((&line["span"]["trace"], &line["status"]), (&json!(TRACE[3..35]), &json!(200)));
        assert!(!home.log().contains("hidden"));
    }
}

#[test]
fn sighup_brings_in_a_new_certificate_but_not_a_broken_or_expired_one() {
    let (home, other) = (Home::new(), Home::new());
    let (server, _) = (home.serve(), other.serve());
    let presented = |url: &str| {
        let mut client = SslConnector::builder(SslMethod::tls_client()).unwrap();
        client.set_verify(SslVerifyMode::NONE);
        let stream = client.build().connect("127.0.0.1", connect(url)).unwrap();
        stream.ssl().peer_certificate().unwrap().to_pem().unwrap()
    };
    let old = presented(&server.https);
    let copy = |name: &str| home.write(name, std::fs::read(other.path().join(name)).unwrap());
    let new = std::fs::read(copy("keys/tls.crt")).unwrap();
    server.signal("HUP");
    eventually("it is refused", || home.log().contains("the old TLS certificate stays"));
    assert_eq!(presented(&server.https), old);
    copy("keys/tls.key");
    server.signal("HUP");
    eventually("both listeners have it", || presented(&server.https) == new && presented(&server.gateway_tls) == new);

    for (day, refusals) in [("2020-01-01", 1), ("2090-01-01", 2)] {
        let request = "openssl req -x509 -key keys/tls.key -subj /CN=localhost -days 1 -out keys/tls.crt";
        Ran::of(Command::new("faketime").arg(day).args(request.split(' ')).current_dir(home.path()), "").success();
        server.signal("HUP");
        eventually("it is refused", || home.log().matches("is valid only from").count() == refusals);
        assert_eq!(presented(&server.https), new);
    }
}

#[test]
fn connections_are_capped_and_slow_clients_dropped() {
    let home = Home::new().with("PALISADE_LIMITS_CONNECTIONS", "2").with("PALISADE_LIMITS_SLOW_CLIENT", "1s");
    let server = home.serve();
    let mut slow = [(); 2].map(|()| connect(&server.http));
    slow.iter_mut().for_each(|socket| socket.write_all(b"GET /healthz HT").unwrap());
    assert_eq!(send("GET", &format!("{}/healthz", server.http), &[], "").status, 200);
    // It has had its turn only because one of those had been sent away.
    let is_sent_away = |socket: &mut TcpStream| {
        let mut start = [0; 12];
        socket.set_nonblocking(true).unwrap();
        socket.read_exact(&mut start).is_ok() && start == *b"HTTP/1.1 408"
    };
    assert!(slow.iter_mut().any(is_sent_away));
}

#[test]
fn each_directory_has_metrics_of_its_own() {
    let home = Home::new().with("PALISADE_METRICS_ALLOWED_FROM", "127.0.0.1");
    let server = home.serve();
    home.ok("directory add --preset openldap --url ldap://127.0.0.1:1 --base-dn dc=a --no-check");
    assert_eq!(oauth(&server.http, "token", PASSWORD, "grant_type=client_credentials&audience=a").unwrap().0, 503);
    assert_eq!(metric(&server, r#"directory_failing{realm="default",directory="openldap"}"#), 1.0);
    assert_eq!(metric(&server, r#"directory_calls_total{realm="default",directory="openldap",outcome="failed"}"#), 1.0);
}

#[test]
fn the_backlog_is_a_setting() {
    for (setting, expected) in [(None, "4096"), (Some("77"), "77")] {
        let home = setting.into_iter().fold(Home::new(), |home, it| home.with("PALISADE_LIMITS_BACKLOG", it));
        let server = home.serve();
        let most = std::fs::read_to_string("/proc/sys/net/core/somaxconn").unwrap();
        let expected = expected.parse::<u32>().unwrap().min(most.trim().parse().unwrap());
        for url in [&server.http, &server.gateway_tls] {
            let filter = format!("sport = :{}", url.rsplit(':').next().unwrap());
            let listed = Ran::of(Command::new("ss").args(["-Hltn", "src", "127.0.0.1", "and", &filter]), "").success();
            assert_eq!(listed.split_whitespace().nth(2).unwrap(), expected.to_string());
        }
    }
}

#[test]
fn an_idle_connection_outlasts_a_load_balancers_unless_the_setting_says_otherwise() {
    let homes = [Home::new(), Home::new().with("PALISADE_LIMITS_IDLE_CONNECTION", "6s")];
    let servers = homes.each_ref().map(Home::serve);
    let is_answered = |socket: &mut TcpStream| {
        socket.write_all(b"HEAD /healthz HTTP/1.1\r\nhost: x\r\n\r\n").unwrap();
        socket.read(&mut [0; 4096]).unwrap() > 0
    };
    let [mut kept, mut dropped] = servers.each_ref().map(|server| connect(&server.http));
    assert!(is_answered(&mut kept) && is_answered(&mut dropped));
    dropped.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    assert_eq!(dropped.read(&mut [0]).unwrap(), 0);
    assert!(is_answered(&mut kept));
}

#[test]
fn secrets_come_from_files() {
    let files = Home::new();
    let file = |name: &str, text: &str| files.write(name, format!("\u{feff}{text}\r\n")).display().to_string();
    let home = Home::new().with("PALISADE_ADMIN_PASSWORD_FILE", &file("admin", ADMIN_PASSWORD));
    home.run(&Home::SERVE, "").refused("not both");
    let home = home
        .with("PALISADE_ADMIN_PASSWORD", "")
        .with("PALISADE_MASTER_KEY_FILE", &file("master", MASTER_KEY))
        .with("PALISADE_DATABASE", "")
        .with("PALISADE_DATABASE_FILE", &file("database", "sqlite:named.db"));
    assert_eq!(as_admin(&home.serve(), "/api/v1/realms").status, 200);
    assert_eq!(["named.db", "keys/master.key"].map(|name| home.path().join(name).exists()), [true, false]);
}

#[test]
fn check_names_what_is_wrong_and_makes_nothing() {
    let home = Home::new();
    assert_holds(&home.ok("check"), "the first start will fill it");
    assert_eq!(std::fs::read_dir(home.path()).unwrap().count(), 0);
    assert_eq!(Home::new().with("PALISADE_MASTER_KEY", "zzz").run(&["check"], "").code, 1);
    drop(home.serve());
    assert_holds(&home.ok("check"), "signing key of default");
    home.ok("directory add --preset openldap --url ldap://127.0.0.1:1 --base-dn dc=a --no-check");
    home.write("keys/tls.key", "broken");
    let failed = |home: &Home| {
        let ran = home.run(&["check", "--json"], "");
        let all: Vec<Value> = serde_json::from_str(&ran.out).unwrap();
        (ran.code, json!(Vec::from_iter(all.iter().filter(|it| it["passed"] == false).map(|it| &it["of"]))))
    };
    let home = home.with("PALISADE_REDIS", "redis://127.0.0.1:1");
    assert_eq!(failed(&home), (1, json!(["TLS", "Redis", "directory openldap of default"])));
    let home = home.with("PALISADE_MASTER_KEY", MASTER_KEY);
    assert_eq!(failed(&home), (1, json!(["TLS", "Redis", "master key"])));
    assert_eq!(failed(&home.with("PALISADE_WORKERS", "0")), (1, json!(["settings"])));
}

#[test]
fn a_locked_out_administrator_gets_back_in() {
    let home = Home::new();
    let server = home.serve();
    for lock_out in [&["credential add admin --type totp", "user disable admin"][..], &["user remove admin"]] {
        lock_out.iter().for_each(|line| drop(home.ok(line)));
        eventually("admin is out", || as_admin(&server, "/metrics").status != 200);
        home.run(&["reset-admin"], ADMIN_PASSWORD).success();
        eventually("admin is back", || as_admin(&server, "/metrics").status == 200);
    }
    // The failures before a reset no longer count, so as many are free again.
    let guess =
        || send("GET", &format!("{}/metrics", server.http), &[("authorization", &basic("admin", "no"))], "").status;
    eventually("admin is held back", || guess() == 429);
    home.run(&["reset-admin"], ADMIN_PASSWORD).success();
    eventually("admin is back", || as_admin(&server, "/metrics").status == 200);
    assert_eq!([(); 3].map(|()| guess()), [401; 3]);
}

#[test]
fn the_packaged_settings_are_all_known_and_the_manual_is_written() {
    let home = Home::new();
    let commented = regex::Regex::new(r"(?m)^#(\w)").unwrap();
    home.write("palisade.toml", &*commented.replace_all(include_str!("../../../packaging/palisade.toml"), "$1"));
    assert_holds(&home.ok("completions bash"), "reset-admin");
    // Loading them connects to nothing.
    home.run(&["--database", "sqlite:none.db", "backup", "copy.gz"], "").refused("no Palisade data");
    home.ok("man .");
    assert_holds(&std::fs::read_to_string(home.path().join("palisade-backup.1")).unwrap(), "master key");
}

#[test]
fn check_warns_of_an_api_that_cannot_be_loaded() {
    let home = Home::new();
    home.apply(
        "[[realms]]\nname = 'gone'\n[[apis]]\norganization = 'a'\nid = 'b'\nversion = '1'\n\
         endpoint = 'http://127.0.0.1:1'\npublic = true\n\
         policies = [{ policy = 'token-policy', config = { audience = 'x', realm = 'gone' } }]",
    );
    assert!(!home.ok("check").contains("warning"));
    home.ok("realm remove gone");
    let report = home.ok("check");
    assert!(report.lines().any(|line| line.starts_with("API a/b/1") && line.contains("'gone'")), "{report}");
}
