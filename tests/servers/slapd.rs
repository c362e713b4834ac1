//! A real OpenLDAP server on loopback, with LDAPS and StartTLS. It stops when dropped.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

pub(crate) const BASE: &str = "dc=example,dc=com";
pub(crate) const MANAGER: &str = "cn=manager,dc=example,dc=com";
pub(crate) const SECRET: &str = "manager-secret";

pub(crate) struct Slapd {
    pub(crate) folder: tempfile::TempDir,
    /// For `ldap://` and `ldaps://`.
    pub(crate) ports: [u16; 2],
    process: Option<Child>,
}

impl Slapd {
    /// Starts with the units people, agents, groups and roles, then the entries of `ldif`.
    /// `settings` are more lines for the database's part of the configuration.
    pub(crate) fn start(ldif: &str, settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().display();
        make_certificate(folder.path());
        let schemas = ["core", "cosine", "inetorgperson", "nis"]
            .map(|name| format!("include /etc/ldap/schema/{name}.schema\n"))
            .concat();
        // bind_anon_dn makes a bind with a DN and an empty password succeed, as Active Directory does.
        let config = format!(
            "{schemas}modulepath /usr/lib/ldap\nmoduleload back_mdb\nmoduleload memberof\nmoduleload ppolicy\nallow bind_anon_dn\n\
             TLSCertificateFile {path}/server.crt\nTLSCertificateKeyFile {path}/server.key\n\
             database mdb\nsuffix {BASE}\nrootdn {MANAGER}\nrootpw {SECRET}\ndirectory {path}\nmaxsize 200000000\ndbnosync\n\
             index objectClass,uid,cn,member,entryUUID eq\n{settings}\n"
        );
        std::fs::write(folder.path().join("slapd.conf"), config).unwrap();
        let units = ["people", "agents", "groups", "roles"]
            .map(|unit| format!("dn: ou={unit},{BASE}\nobjectClass: organizationalUnit\nou: {unit}\n\n"));
        let top = format!("dn: {BASE}\nobjectClass: domain\ndc: example\n\n{}{ldif}", units.concat());
        feed(Command::new("/usr/sbin/slapadd").args(["-q", "-f"]).arg(folder.path().join("slapd.conf")), &top);

        let mut server = Self { folder, ports: [unused_port(), unused_port()], process: None };
        server.resume();
        server
    }

    pub(crate) fn url(&self) -> String {
        format!("ldap://127.0.0.1:{}", self.ports[0])
    }

    pub(crate) fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    pub(crate) fn resume(&mut self) {
        let urls = format!("{} ldaps://127.0.0.1:{}", self.url(), self.ports[1]);
        let mut slapd = Command::new("/usr/sbin/slapd");
        let slapd = slapd.args(["-d", "0", "-h", &urls, "-f"]).arg(self.folder.path().join("slapd.conf"));
        wait_for_port(self.process.insert(slapd.spawn().expect("slapd; scripts/test installs it")), self.ports[0]);
    }

    /// Makes changes as an administrator would, behind Palisade's back. An entry without a `changetype` is added.
    pub(crate) fn modify(&self, ldif: &str) {
        feed(Command::new("ldapmodify").args(["-a", "-x", "-H", &self.url(), "-D", MANAGER, "-w", SECRET]), ldif);
    }

    /// Everything in the directory, as LDIF with unfolded lines.
    pub(crate) fn dump(&self) -> String {
        feed(
            Command::new("ldapsearch").args([
                "-x",
                "-o",
                "ldif-wrap=no",
                "-H",
                &self.url(),
                "-D",
                MANAGER,
                "-w",
                SECRET,
                "-b",
                BASE,
            ]),
            "",
        )
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Writes `server.key`, and `server.crt` for 127.0.0.1, which is its own CA.
pub(crate) fn make_certificate(folder: &Path) -> PathBuf {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=directory \
        -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.crt";
    feed(Command::new("openssl").current_dir(folder).args(request.split_whitespace()), "");
    folder.join("server.crt")
}

/// A port below those that the system hands out, so that no other socket takes it before the server listens.
pub(crate) fn unused_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    loop {
        let place = std::process::id() % 20 * 500 + TRIED.fetch_add(1, Ordering::Relaxed);
        let port = u16::try_from(20_000 + place % 10_000).unwrap();
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

pub(crate) fn wait_for_port(server: &mut Child, port: u16) {
    while TcpStream::connect(("127.0.0.1", port)).is_err() {
        assert!(server.try_wait().unwrap().is_none(), "the server ended before it listened");
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
}

/// Runs a program that must succeed, and returns its output.
#[track_caller]
pub(crate) fn feed(command: &mut Command, input: &str) -> String {
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child =
        spawned.unwrap_or_else(|error| panic!("{:?}: {error}; scripts/test installs it", command.get_program()));
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
