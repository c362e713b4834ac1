//! A running server, on ports that the system chooses.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use super::Home;

/// It is killed, as by `kill -9`, when dropped. Its log is `server.log` in its home.
pub(crate) struct Server {
    pub(crate) process: Child,
    /// All that it printed until it was ready.
    pub(crate) banner: String,
    pub(crate) http: String,
    pub(crate) https: String,
    pub(crate) gateway: String,
    pub(crate) gateway_tls: String,
}

impl Home {
    pub(crate) const SERVE: [&str; 7] = [
        "serve",
        "--listen=127.0.0.1:0",
        "--listen-tls=127.0.0.1:0",
        "--gateway-listen=127.0.0.1:0",
        "--gateway-listen-tls=127.0.0.1:0",
        "--workers",
        "2",
    ];

    pub(crate) fn serve(&self) -> Server {
        self.serve_with(&[])
    }

    pub(crate) fn serve_with(&self, flags: &[&str]) -> Server {
        let log = std::fs::File::options().create(true).append(true).open(self.path().join("server.log")).unwrap();
        let mut process =
            self.command().args(Self::SERVE).args(flags).stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let lines = BufReader::new(process.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let banner = lines.take_while(|line| line != "Ready.").collect::<Vec<_>>().join("\n");
        let addresses = |label: &str| {
            let line = banner.lines().find_map(|line| line.trim().strip_prefix(label));
            let line = line.unwrap_or_else(|| panic!("the server did not start: {}", self.log()));
            line.trim().split_once("  ").map(|(plain, tls)| (plain.to_owned(), tls.to_owned())).unwrap()
        };
        let ((http, https), (gateway, gateway_tls)) = (addresses("identity "), addresses("gateway "));
        Server { process, banner, http, https, gateway, gateway_tls }
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.path().join("server.log")).unwrap()
    }
}

impl Server {
    pub(crate) fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.process.kill());
        drop(self.process.wait());
    }
}
