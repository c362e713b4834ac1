//! PostgreSQL as people run it: with several hosts, with TLS, and behind PgBouncer.

use super::*;
use crate::support::postgres;

#[test]
fn of_several_hosts_the_one_that_takes_writes_is_used() {
    let database = new_database();
    let (primary, name) = database.strip_prefix("postgres://palisade@").unwrap().split_once('/').unwrap();
    let (standby, _shell) = postgres::start();
    let prepare = format!("CREATE DATABASE {name}; ALTER DATABASE {name} SET default_transaction_read_only = on");
    sql(&format!("postgres://palisade@127.0.0.1:{standby}/postgres"), &prepare).success();
    let hosts = format!("127.0.0.1:{},localhost:{standby},{primary}", free_port());
    let home = node_of(&format!("postgresql://palisade@{hosts}/{name}?target_session_attrs=read-write"));
    home.apply(&site());
    assert_serves_users(&home.serve());
    node_of(&format!("postgresql://palisade@{hosts}/{name}")).ok("user add by-default");
    assert_holds(&node_of(&database).ok("user list"), "by-default");
    let ran = node_of(&format!("{database}?password=hun&ter2=x")).run(&["check"], "");
    ran.refused("percent-encode");
    assert!(!ran.out.contains("ter2"));
}

#[test]
fn verify_full_trusts_the_systems_authorities_or_a_named_file() {
    let (port, _shell) = postgres::start();
    let at = |host: &str, options: &str| format!("postgres://palisade@{host}:{port}/postgres?{options}");
    let turn_on_tls = "COPY (SELECT WHERE false) TO PROGRAM 'openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost \
        -keyout server.key -out server.crt'; ALTER SYSTEM SET ssl = on; SELECT pg_reload_conf()";
    sql(&at("127.0.0.1", ""), turn_on_tls).success();
    eventually("it has TLS", || sql(&at("127.0.0.1", "sslmode=require"), "SELECT 1").code == 0);
    let files = Home::new();
    let certificate = sql(&at("127.0.0.1", ""), "SELECT pg_read_file('server.crt')").success();
    let file = files.write("our ca.pem", certificate).display().to_string();

    let checked = at("localhost", "sslmode=verify-full");
    node_of(&checked).run(&["check"], "").refused("certificate verify failed");
    node_of(&checked).with("SSL_CERT_FILE", &file).ok("check");
    node_of(&format!("{checked}&sslrootcert={}", file.replace(' ', "%20"))).apply(&site());
    let by_address = node_of(&at("127.0.0.1", "sslmode=verify-full")).with("SSL_CERT_FILE", &file);
    by_address.run(&["check"], "").refused("does not match host name");
}

#[test]
fn two_nodes_start_and_work_behind_pgbouncer_in_transaction_mode() {
    let database = url::Url::parse(&new_database()).unwrap();
    let port = free_port();
    let files = Home::new();
    std::fs::set_permissions(files.path(), std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    let users = files.write("users.txt", "\"palisade\" \"secret\"\n");
    let settings = format!(
        "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
         unix_socket_dir =\nauth_file = {}\npool_mode = transaction\ndefault_pool_size = 4\n",
        database.port().unwrap(),
        users.display()
    );
    let mut command = Command::new("/usr/sbin/pgbouncer");
    postgres::without_root(command.arg(files.write("pgbouncer.ini", settings)));
    let _pgbouncer = Daemon::start(&mut command, port);

    let pooled = format!("postgres://palisade:secret@127.0.0.1:{port}{}", database.path());
    let (homes, [one, two]) = two_nodes(|| node_of(&pooled));
    let confirmed = Confirmed::under_load(&[one.http.clone(), two.http.clone()], |confirmed| {
        confirmed.wait_for_more();
        assert_serves_users(&one);
    });
    let last = token(&one);
    assert_eq!(cancel(&one.http, &last), Some(200));
    eventually("the other node has heard all", || call(&two, "guarded", &last).status == 401);
    confirmed.assert_kept_by(&two);
    homes[0].ok("backup copy.gz");
    assert!(homes.iter().all(|home| !home.log().contains("ERROR")), "{}{}", homes[0].log(), homes[1].log());
}
