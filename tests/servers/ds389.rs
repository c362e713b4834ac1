//! A real 389 Directory Server on loopback. It stops when dropped.

use std::path::Path;
use std::process::{Child, Command};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::slapd::{BASE, SECRET, feed, unused_port, wait_for_port};

pub(crate) const MANAGER: &str = "cn=manager";

pub(crate) struct Ds389 {
    folder: tempfile::TempDir,
    port: u16,
    process: Child,
}

impl Ds389 {
    /// With the package's own configuration, and an empty suffix.
    pub(crate) fn start() -> Self {
        let server = Self::without_entries();
        server.modify(&format!("dn: {BASE}\nobjectClass: domain\n"));
        server
    }

    /// With the units, groups and access rules that `dscreate` makes when it is asked for sample entries.
    pub(crate) fn with_stock_entries() -> Self {
        let server = Self::without_entries();
        let script = format!(
            "import lib389\nfrom lib389.configurations import get_sample_entries\n\
             server = lib389.DirSrv()\nserver.remote_simple_allocate('{}', '{MANAGER}', '{SECRET}')\nserver.open()\n\
             get_sample_entries(lib389._constants.INSTALL_LATEST_CONFIG)(server, '{BASE}').apply()\n",
            server.url()
        );
        feed(&mut Command::new("/usr/bin/python3"), &script);
        server
    }

    fn without_entries() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_str().unwrap();
        let port = unused_port();
        let fill = |name: &str| match name {
            "schema_dir" => format!("{path}/schema"),
            "db_dir" | "db_home_dir" => format!("{path}/db"),
            "db_lib" => "bdb".into(),
            "fqdn" => "localhost".into(),
            "ds_port" => format!(
                "{port}\nnsslapd-listenhost: 127.0.0.1\nnsslapd-security: on\nnsslapd-securePort: {}\n\
                 nsslapd-securelistenhost: 127.0.0.1",
                unused_port()
            ),
            "ds_user" => feed(Command::new("id").arg("-un"), "").trim().into(),
            "ds_suffix" => BASE.into(),
            "rootdn" => MANAGER.into(),
            "ds_passwd" => format!("{{SHA256}}{}", BASE64_STANDARD.encode(openssl::sha::sha256(SECRET.as_bytes()))),
            "ldapi_enabled" | "ldapi_autobind" => "off".into(),
            "ldapi" => format!("{path}/socket"),
            _ => path.into(),
        };
        let template = std::fs::read_to_string("/usr/share/dirsrv/data/template-dse.ldif");
        let template = template.expect("389-ds-base; scripts/test installs it");
        let parts =
            template.split('%').enumerate().map(|(at, part)| if at % 2 == 1 { fill(part) } else { part.into() });
        std::fs::write(folder.path().join("dse.ldif"), String::from_iter(parts)).unwrap();
        for name in ["schema_dir", "db_dir"] {
            std::fs::create_dir(fill(name)).unwrap();
        }
        for (from, to) in [
            ("config/slapd-collations.conf", "slapd-collations.conf"),
            ("config/certmap.conf", "certmap.conf"),
            ("schema/99user.ldif", "schema/99user.ldif"),
        ] {
            std::fs::copy(format!("/etc/dirsrv/{from}"), folder.path().join(to)).unwrap();
        }
        make_certificate(folder.path());
        // Without a file for its process id it takes /dev/null, and changes the mode of that.
        let mut server = Command::new("/usr/sbin/ns-slapd");
        server.args(["-D", path, "-i", &format!("{path}/pid"), "-d", "0"]);
        let mut process = server.stderr(std::fs::File::create(folder.path().join("stderr")).unwrap()).spawn().unwrap();
        wait_for_port(&mut process, port);
        let server = Self { folder, port, process };
        server.modify(&format!(
            "dn: cn=people,cn=ldbm database,cn=plugins,cn=config\nobjectClass: extensibleObject\n\
             objectClass: nsBackendInstance\nnsslapd-suffix: {BASE}\n\n\
             dn: cn=\"{BASE}\",cn=mapping tree,cn=config\nobjectClass: extensibleObject\nobjectClass: nsMappingTree\n\
             cn: {BASE}\nnsslapd-state: backend\nnsslapd-backend: people\n"
        ));
        server
    }

    pub(crate) fn url(&self) -> String {
        format!("ldap://127.0.0.1:{}", self.port)
    }

    /// For StartTLS.
    pub(crate) fn ca_file(&self) -> String {
        format!("{}/server.crt", self.folder.path().display())
    }

    /// Makes changes as an administrator would. An entry without a `changetype` is added.
    pub(crate) fn modify(&self, ldif: &str) {
        // From a file, since it prints a line for each entry while it reads.
        std::fs::write(self.folder.path().join("changes"), ldif).unwrap();
        feed(self.tool("ldapmodify").args(["-a", "-f", "changes"]), "");
    }

    /// Everything in the directory, with its operational attributes.
    pub(crate) fn dump(&self) -> String {
        feed(self.tool("ldapsearch").args(["-b", BASE, "*", "+"]), "")
    }

    fn tool(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.current_dir(&self.folder).args(["-x", "-H", &self.url(), "-D", MANAGER, "-w", SECRET]);
        command
    }
}

/// The server takes its key only from an NSS database.
fn make_certificate(folder: &Path) {
    std::fs::write(folder.join("noise"), [0; 32]).unwrap();
    for arguments in [
        "-N --empty-password",
        "-S -x -n Server-Cert -s CN=directory -t CT,, -z noise --extSAN ip:127.0.0.1",
        "-L -n Server-Cert -a -o server.crt",
    ] {
        feed(Command::new("certutil").current_dir(folder).args(["-d", "."]).args(arguments.split(' ')), "");
    }
}

impl Drop for Ds389 {
    /// Killed outright, it would leave a semaphore in /dev/shm.
    fn drop(&mut self) {
        drop(Command::new("sh").args(["-c", &format!("kill {}", self.process.id())]).status());
        drop(self.process.wait());
    }
}
