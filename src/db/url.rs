//! A PostgreSQL URL as libpq reads it, and the options that Palisade adds to it.
//!
//! It is `postgres://[USER[:PASSWORD]@][HOST[:PORT],...][/NAME][?OPTION=VALUE&...]`, which no general parser of URLs takes.

use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::base::config::is_loopback_host;

/// libpq quotes what it cannot read, password included, so it must not be the first to find a fault.
const UNREADABLE: &str = "is not a valid PostgreSQL URL; percent-encode special characters in the password";

/// In milliseconds. Otherwise a server that has vanished holds a query for a quarter of an hour.
const USER_TIMEOUT: u32 = 15_000;

/// It has no `Debug`, because it may hold a password.
#[derive(Clone)]
pub(crate) struct PostgresUrl {
    text: String,
    user_timeout: u32,
}

struct Parts {
    hosts: Vec<String>,
    options: Vec<(String, String)>,
}

impl PostgresUrl {
    /// Adds time-outs and, unless every host is this machine, insists on TLS with a checked certificate.
    pub(super) fn parse(text: &str, without_tls: bool) -> Result<Self, String> {
        Self::with_environment(text, without_tls, &|name| std::env::var(name).ok())
    }

    /// Has libpq pass over standbys among several hosts, unless the URL says which to take.
    pub(super) fn for_writing(mut self) -> Self {
        let must_choose = |parts: Parts| {
            let has_list =
                ["host", "hostaddr"].iter().any(|name| parts.option(name).is_some_and(|it| it.contains(',')));
            (has_list || parts.hosts.len() > 1) && parts.option("target_session_attrs").is_none()
        };
        if Parts::of(&self.text).is_some_and(must_choose) {
            self.text.push_str("&target_session_attrs=read-write");
        }
        self
    }

    /// What libpq says of a failure. An option that it does not know may be the rest of a password with `&` in it.
    pub(super) fn without_secrets(&self, message: String) -> String {
        let has_secret =
            Parts::of(&self.text).is_none_or(|parts| parts.options.iter().any(|(name, _)| name.ends_with("password")));
        if has_secret && message.contains("URI") { format!("its URL {UNREADABLE}") } else { message }
    }

    /// The value of TCP_USER_TIMEOUT by which the socket of the connection with this number is known.
    pub(super) fn socket_mark(&self, number: u32) -> u32 {
        self.user_timeout.saturating_add(number)
    }

    pub(super) fn for_connection(&self, number: u32) -> String {
        format!("{}&keepalives=1&tcp_user_timeout={}", self.text, self.socket_mark(number))
    }

    fn with_environment(
        text: &str,
        without_tls: bool,
        variable: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Self, String> {
        let parts = Parts::of(text).ok_or(UNREADABLE)?;
        let mut added = Vec::new();
        let mut mode = parts.option("sslmode");
        let needs_tls = !without_tls && !parts.is_local(variable);
        match mode {
            _ if !needs_tls => {}
            None | Some("verify-full") => mode = Some("verify-full"),
            Some("verify-ca") => {}
            Some(_) => {
                return Err(
                    "needs sslmode=verify-full or verify-ca, unless insecure_database_without_tls is set".into()
                );
            }
        }
        // The last option counts, so no `ssl=true` or `requiressl` weakens it.
        added.extend(mode.filter(|_| needs_tls).map(|mode| format!("sslmode={}", encoded(mode))));
        if let Some(file) = parts.system_authorities(mode, variable)? {
            added.push(format!("sslrootcert={}", encoded(&file.to_string_lossy())));
        }
        // For each host. A shorter one leaves time to try the next.
        let defaults = [("connect_timeout", "3"), ("keepalives_idle", "5"), ("application_name", "palisade")];
        for (name, value) in defaults {
            added.push(format!("{name}={}", encoded(parts.option(name).unwrap_or(value))));
        }
        let user_timeout = parts.option("tcp_user_timeout").and_then(|given| given.parse().ok());
        let text = text.trim_end_matches(['?', '&']);
        let joint = if parts.options.is_empty() { '?' } else { '&' };
        Ok(Self {
            text: format!("{text}{joint}{}", added.join("&")),
            user_timeout: user_timeout.filter(|given| *given > 0).unwrap_or(USER_TIMEOUT),
        })
    }
}

impl Parts {
    fn of(text: &str) -> Option<Self> {
        let is_escape = |rest: &str| rest.get(..2).is_some_and(|hex| hex != "00" && hex::decode(hex).is_ok());
        if !text.split('%').skip(1).all(is_escape) || text.contains('\0') {
            return None;
        }
        let (_, rest) = text.split_once("://")?;
        let login = rest.split_once('@').filter(|(login, _)| !login.contains('/'));
        let rest = login.map_or(rest, |(_, rest)| rest);
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, name) = place.split_once('/').unwrap_or((place, ""));
        // Then a `/` in the password has ended it early.
        if login.is_none() && name.contains('@') && hosts.contains(':') {
            return None;
        }
        let mut options = Vec::new();
        for option in query.split_terminator('&') {
            let (name, value) = option.split_once('=').filter(|(_, value)| !value.contains('='))?;
            options.push((decoded(name), decoded(value)));
        }
        Some(Self { hosts: hosts.split(',').map(host_of).collect::<Option<_>>()?, options })
    }

    fn option(&self, name: &str) -> Option<&str> {
        self.options.iter().rfind(|(its, _)| its == name).map(|(_, value)| value.as_str())
    }

    /// Whether libpq will connect only to this machine. A service file could name any.
    fn is_local(&self, variable: &dyn Fn(&str) -> Option<String>) -> bool {
        if self.option("service").is_some() || variable("PGSERVICE").is_some() {
            return false;
        }
        let in_url = Some(self.hosts.join(",")).filter(|hosts| !hosts.is_empty());
        let names = self.option("host").map(str::to_owned).or(in_url).or_else(|| variable("PGHOST"));
        let addresses = self.option("hostaddr").map(str::to_owned).or_else(|| variable("PGHOSTADDR"));
        let is_here = |host: &str| host.is_empty() || host.starts_with(['/', '@']) || is_loopback_host(host);
        match addresses {
            Some(addresses) if addresses.split(',').all(|address| !address.is_empty()) => {
                addresses.split(',').all(is_here)
            }
            addresses => [names, addresses].iter().flatten().flat_map(|all| all.split(',')).all(is_here),
        }
    }

    /// The system's CA file, if that is to be trusted. Before version 16, libpq cannot find it.
    fn system_authorities(
        &self,
        mode: Option<&str>,
        variable: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Option<PathBuf>, String> {
        let named = self.option("sslrootcert").map(str::to_owned).or_else(|| variable("PGSSLROOTCERT"));
        let has_own_file = variable("HOME").is_some_and(|home| Path::new(&home).join(".postgresql/root.crt").exists());
        match named.as_deref() {
            // Anyone can have a certificate from a public authority, so the name must be checked too.
            Some("system") if mode != Some("verify-full") => return Err("sslrootcert=system needs verify-full".into()),
            Some("system") => {}
            None if mode == Some("verify-full") && !has_own_file && self.option("service").is_none() => {}
            _ => return Ok(None),
        }
        let missing = "the system has no file of certificate authorities; name one with sslrootcert=FILE";
        Ok(Some(openssl_probe::probe().cert_file.ok_or(missing)?))
    }
}

/// The host in `HOST`, `HOST:PORT` or `[ADDRESS]:PORT`. Either part may be empty.
fn host_of(text: &str) -> Option<String> {
    let (host, port) = match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']').filter(|(address, _)| !address.is_empty())?,
        None => text.split_at(text.find(':').unwrap_or(text.len())),
    };
    let is_port = |port: &str| port.is_empty() || port.parse::<u16>().is_ok();
    let is_plain = (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)) && !host.contains('@');
    is_plain.then(|| decoded(host))
}

/// libpq does not take `+` for a space.
fn encoded(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');
    utf8_percent_encode(text, ESCAPED).to_string()
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn postgres_url(text: &str, without_tls: bool) -> Result<String, String> {
        PostgresUrl::with_environment(text, without_tls, &|_| None).map(|url| url.for_connection(0))
    }

    #[test]
    fn a_remote_database_needs_checked_tls() {
        assert!(postgres_url("postgres://a:b@db.example/x", false).unwrap().contains("?sslmode=verify-full&"));
        assert!(postgres_url("postgres://localhost/x?host=db.example", false).unwrap().contains("verify-full"));
        assert!(postgres_url("postgres://db.example/x?sslmode=prefer", false).unwrap_err().contains("insecure_"));
        assert!(postgres_url("postgres://db.example/x?sslmode=prefer", true).is_ok());
        assert!(!postgres_url("postgres://127.0.0.1/x", false).unwrap().contains("sslmode"));
    }

    #[test]
    fn a_broken_url_is_not_repeated() {
        assert!(!postgres_url("postgres://a:hunter%zz@localhost/x", false).unwrap_err().contains("hunter"));
    }

    #[test]
    fn no_fault_that_libpq_would_quote_is_let_through() {
        for rest in ["a:hunter/2@h/x", "a:hunter@2@h/x", "a:hunter@[::1/x", "a:12/hunter@h/x", "h/x?password=hun=ter"] {
            assert_eq!(postgres_url(&format!("postgres://{rest}"), false).unwrap_err(), UNREADABLE, "{rest}");
        }
    }

    #[test]
    fn every_host_that_libpq_could_choose_decides_whether_tls_is_needed() {
        let needs_tls =
            |rest: &str| postgres_url(&format!("postgresql://{rest}"), false).unwrap().contains("verify-full");
        let local =
            ["", "/x", "u:p#?:@localhost:1,[::1]:2/x", "%2Frun%2Fpg/x", "/x?host=/run/pg&user=a@b", "h/x?hostaddr=::1"];
        let remote =
            ["localhost:1,h:2/x", "[2001:db8::1]/x", "localhost?hostaddr=10.0.0.1", "?service=a", "h,i?hostaddr=::1,"];
        assert_eq!(local.map(needs_tls), [false; 6]);
        assert_eq!(remote.map(needs_tls), [true; 5]);
        let from_variable = |name: &str| (name == "PGHOST").then(|| "db.example".to_owned());
        assert!(
            PostgresUrl::with_environment("postgres:///x", false, &from_variable).unwrap().text.contains("verify-full")
        );
    }

    #[test]
    fn the_systems_authorities_are_trusted_only_with_a_checked_name_and_no_file_of_ones_own() {
        let files = |options: &str| {
            postgres_url(&format!("postgres://h/x?{options}"), false).map(|it| it.matches("sslrootcert=%2F").count())
        };
        assert_eq!(
            ["", "sslrootcert=system", "sslrootcert=ca.pem", "sslmode=verify-ca"].map(files),
            [1, 1, 0, 0].map(Ok)
        );
        assert!(files("sslmode=verify-ca&sslrootcert=system").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_remote_host_gets_checked_tls_or_an_error_whatever_follows(rest in "[/?&=@:,%2Fa-c\\[\\]é]{0,20}") {
            let url = postgres_url(&format!("postgres://u@db.example,{rest}"), false);
            prop_assert!(url.is_err() || url.unwrap().contains("sslmode=verify-full&"));
        }
    }
}
