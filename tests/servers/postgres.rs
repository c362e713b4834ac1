//! A real PostgreSQL on loopback, shared by the tests of one process. It stops when that process ends.

use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The shell waits on its standard input, which closes when the tests end, however they end. A line there makes the
/// server crash, and the next starts it again.
const SCRIPT: &str = r#"
    set -e
    data=$(mktemp -d)
    trap '"$1/pg_ctl" stop -D "$data" -m immediate >/dev/null 2>&1 || true; rm -rf "$data"' EXIT
    if [ -n "$3" ]; then
        "$1/pg_basebackup" -D "$data" -h 127.0.0.1 -p "$3" -U palisade -R -c fast --no-sync
    else
        "$1/initdb" -D "$data" -U palisade -A trust -E UTF8 --no-sync >/dev/null
    fi
    while "$1/pg_ctl" start -D "$data" -w -l "$data/log" -o "-h 127.0.0.1 -p $2 -k $data -N 300 -F" >/dev/null; do
        echo ready
        read -r _ && "$1/pg_ctl" stop -D "$data" -m immediate >/dev/null && echo ended && read -r _ || break
    done
"#;

/// The URL of a new, empty database.
pub(crate) fn new_database() -> String {
    static SERVER: OnceLock<(u16, Child)> = OnceLock::new();
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let server = format!("postgres://palisade@127.0.0.1:{}", SERVER.get_or_init(start).0);
    let name = format!("test{}", COUNT.fetch_add(1, Ordering::SeqCst));
    let mut create = Command::new(programs().join("createdb"));
    assert!(create.arg(format!("--maintenance-db={server}/postgres")).arg(&name).status().unwrap().success());
    format!("{server}/{name}")
}

/// A server of one's own: its port, and the shell that runs it.
pub(crate) fn start() -> (u16, Child) {
    start_as_standby_of("")
}

/// With no port of a primary, it is one itself.
pub(crate) fn start_as_standby_of(primary: &str) -> (u16, Child) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut shell = Command::new("sh");
    shell
        .args(["-c", SCRIPT, "sh"])
        .arg(programs())
        .args([&port.to_string(), primary])
        .current_dir("/")
        .env_remove("TMPDIR");
    without_root(&mut shell);
    let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0; 6]).expect("PostgreSQL did not start");
    (port, child)
}

/// PostgreSQL and PgBouncer refuse to run as root.
pub(crate) fn without_root(command: &mut Command) {
    if tempfile::tempfile().unwrap().metadata().unwrap().uid() == 0 {
        command.uid(65534).gid(65534);
    }
}

/// Debian keeps the server's programs off the PATH.
fn programs() -> PathBuf {
    let debian = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .map(|version| version.unwrap().path().join("bin"));
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = debian.chain(std::env::split_paths(&path)).find(|folder| folder.join("initdb").exists());
    found.expect("PostgreSQL's initdb is not installed; scripts/test installs it")
}
