//! Starting and stopping the server, and what it prints.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use openssl::x509::X509;

use super::soap::{Call, Credentials, select};
use super::{PASSWORD, assert_holds, assert_opens_echo_as_alice, call_echo, demo, saml};
use crate::support::{ADMIN_PASSWORD, Home, Ran, Server, eventually, send};

/// The message of a start that must fail with exit code 1. A server that starts after all is stopped.
#[track_caller]
fn failed_start(command: &mut Command) -> String {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    if BufReader::new(child.stdout.take().unwrap()).lines().any(|line| line.unwrap() == "Ready.") {
        child.kill().unwrap();
    }
    let output = child.wait_with_output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{message}");
    message
}

/// The commands that the banner suggests.
fn suggestions(server: &Server) -> &str {
    server.banner.split_once("Try next, in another terminal:\n").unwrap().1.trim()
}

fn shell(home: &Home, script: &str, input: &str) -> Ran {
    let mut shell = Command::new("sh");
    shell.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).current_dir(home.path());
    Ran::of(shell.args(["-ec", script]), input)
}

#[test]
fn the_first_start_makes_private_files_and_the_second_keeps_them() {
    let home = Home::new();
    let server = home.serve();
    for file in ["keys/master.key", "keys/tls.key", "data/palisade.db", "data/palisade.db-wal"] {
        assert_eq!(fs::metadata(home.path().join(file)).unwrap().permissions().mode() & 0o777, 0o600, "{file}");
    }
    let signing = home.ok("key cert");
    assert_eq!(X509::from_pem(signing.as_bytes()).unwrap().public_key().unwrap().rsa().unwrap().size(), 2048 / 8);
    let keys =
        || ["master.key", "tls.key", "tls.crt"].map(|file| fs::read(home.path().join("keys").join(file)).unwrap());
    let first = keys();
    drop(server);
    let _server = home.serve();
    assert!(keys() == first && home.ok("key cert") == signing);
}

#[test]
fn a_made_up_admin_password_is_printed_once_and_works() {
    let mut home = Home::new();
    home.variables.clear();
    let first = home.serve().banner.clone();
    let password = first.lines().find_map(|line| line.split_once("not shown again: ")).unwrap().1;
    let server = home.serve();
    assert!(!server.banner.contains("not shown again"), "{}", server.banner);
    assert!(!home.log().contains(password));
    assert_eq!(select(&Call::new("Issue").by("admin", password).send(&server).token(), "//saml2:NameID"), ["admin"]);
}

#[test]
fn a_missing_or_wrong_master_key_stops_the_start_and_nothing_is_made_anew() {
    let (home, server) = demo();
    let token = Call::issue().send(&server).token();
    drop(server);
    let file = home.path().join("keys/master.key");
    let right = fs::read(&file).unwrap();
    for (content, complaint) in [(BASE64_STANDARD.encode([7; 32]), "is not the key"), (String::new(), "is damaged")] {
        fs::write(&file, &content).unwrap();
        assert_holds(&failed_start(home.command().args(Home::SERVE)), &format!("master.key {complaint}"));
        assert_eq!(fs::read_to_string(&file).unwrap(), content);
    }
    fs::write(&file, right).unwrap();
    fs::rename(&file, home.path().join("backup")).unwrap();
    assert_holds(&failed_start(home.command().args(Home::SERVE)), "master.key is missing");
    assert!(!file.exists());

    fs::rename(home.path().join("backup"), &file).unwrap();
    assert_opens_echo_as_alice(&home.serve(), &token);
}

#[test]
fn a_bad_setting_stops_the_start_with_the_file_the_key_and_what_is_allowed() {
    let home = Home::new();
    for (settings, key, allowed) in [
        ("log_level = 'loud'", "log_level", "`error`, `warn`, `info`, `debug`"),
        ("[tokens]\nlifetime = '13h'", "tokens.lifetime", "from 1s to 12h"),
        ("[limits]\nxml_dept = 20", "xml_dept", "`xml_depth`"),
        ("[[sts.endpoints]]\npath = '/a'\nstyle = 'cxf'", "sts.endpoints[0].style", "`picketlink`"),
    ] {
        home.write("palisade.toml", settings);
        let message = failed_start(home.command().args(Home::SERVE));
        ["palisade.toml", key, allowed].iter().for_each(|part| assert_holds(&message, part));
    }
    assert!(!home.path().join("data").exists() && !home.path().join("keys").exists());
}

#[test]
fn a_taken_port_stops_the_start_and_names_the_flag_to_change() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("--listen={}", taken.local_addr().unwrap());
    let arguments = Home::SERVE.map(|word| if word.starts_with("--listen=") { &*listen } else { word });
    let home = Home::new();
    assert_holds(&failed_start(home.command().args(arguments)), "with --listen");
}

#[test]
fn the_demo_refuses_to_listen_beyond_loopback() {
    let home = Home::demo();
    for flag in ["--listen=", "--listen-tls=", "--gateway-listen=", "--gateway-listen-tls="] {
        // No machine has this address, so nothing would be opened even without the check.
        let outside = format!("{flag}192.0.2.1:0");
        let arguments = Home::SERVE.map(|word| if word.starts_with(flag) { &*outside } else { word });
        assert_holds(&failed_start(home.command().args(arguments)), "must be a loopback address with --demo");
    }
}

#[test]
fn the_demo_keeps_its_data_apart_from_real_data() {
    let home = Home::new();
    home.run(&["user", "add", "carol", "--password-stdin"], PASSWORD).success();
    let demo_users = home.ok("--demo user list");
    assert!(demo_users.contains("alice") && !demo_users.contains("carol"), "{demo_users}");
    assert_ne!(home.ok("--demo key cert"), home.ok("key cert"));
    let server = home.serve();
    Call::new("Issue").send(&server).fault("wsse:FailedAuthentication", "");
    assert_eq!(call_echo(&server, "").status, 404);
}

#[test]
fn the_commands_in_the_banner_of_the_demo_work() {
    let (home, server) = demo();
    let printed = shell(&home, suggestions(&server), "").success();
    assert_holds(&printed, "\"x-palisade-user\": \"alice\"");
    assert_holds(&printed, "The token is valid.");
}

#[test]
fn the_commands_in_the_banner_of_a_real_server_work() {
    let home = Home::new();
    let server = home.serve();
    let script = suggestions(&server).replace("\\\n", "");
    let (set_up, issue) = script.rsplit_once('\n').unwrap();
    set_up.lines().for_each(|command| drop(shell(&home, command, PASSWORD).success()));
    eventually("the server knows the account and the party", || shell(&home, issue, PASSWORD).code == 0);
    assert_eq!(select(&shell(&home, issue, PASSWORD).success(), "//saml2:NameID"), ["alice"]);
}

#[test]
fn the_server_is_healthy_until_a_signal_stops_it_with_exit_code_0() {
    let home = Home::new();
    for signal in ["TERM", "INT"] {
        let mut server = home.serve();
        for (method, path) in [("GET", "/healthz"), ("GET", "/readyz"), ("HEAD", "/readyz")] {
            assert_eq!(send(method, &format!("{}{path}", server.http), &[], "").status, 200);
        }
        shell(&home, &format!("kill -{signal} {}", server.process.id()), "").success();
        assert_eq!(server.process.wait().unwrap().code(), Some(0), "{signal}");
    }
}

#[test]
fn the_exit_code_tells_done_from_refused_from_wrong_usage() {
    let home = Home::demo();
    for (line, code) in [
        ("--help", 0),
        ("user show alice", 0),
        ("user show nobody", 1),
        ("token inspect no-such-file", 1),
        ("user show", 2),
        ("frobnicate", 2),
        ("token issue --user alice --soap 1.3", 2),
    ] {
        let ran = home.run(&line.split(' ').collect::<Vec<_>>(), "");
        assert_eq!((ran.code, ran.err.is_empty()), (code, code == 0), "{line}: {ran:?}");
    }
}

#[test]
fn the_debug_log_holds_no_password_and_no_token() {
    let home = Home::demo().with("PALISADE_LOG_LEVEL", "debug");
    let server = home.serve();
    let token = Call::issue().send(&server).token();
    for credentials in [Credentials::UsernameToken, Credentials::Basic] {
        // People type their password in the place of their name, too.
        for (user, password) in [("alice", "mistyped-secret"), (PASSWORD, "alice")] {
            let refused = Call { credentials, ..Call::issue() }.by(user, password).send(&server);
            refused.fault("wsse:FailedAuthentication", "");
        }
    }
    let broken = Call::issue().message().replace("</o:Password>", "&</o:Password>");
    Call::issue().post(&server, "application/soap+xml", broken).fault("wst:InvalidRequest", "");
    assert_opens_echo_as_alice(&server, &token);
    Call::about("Cancel", &token).by("admin", ADMIN_PASSWORD).send(&server).cancelled();
    assert_eq!(call_echo(&server, &token).status, 401);

    let log = home.log() + &server.banner.replace(suggestions(&server), "");
    assert_holds(&log, "DEBUG");
    let signature = &select(&token, "//*[local-name()='SignatureValue']")[0][..40];
    let (header, basic) = (&saml(&token)[5..45], BASE64_STANDARD.encode("alice:mistyped-secret"));
    for secret in [PASSWORD, ADMIN_PASSWORD, "mistyped-secret", &basic, signature, header] {
        assert!(!log.contains(secret), "{secret} is in: {log}");
    }
}
