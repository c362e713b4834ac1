//! An installation in a temporary folder, its commands and its server.

mod echo;
mod home;
mod http;
#[path = "../../servers/postgres.rs"]
pub(crate) mod postgres;
#[path = "../../shared/rearrange.rs"]
pub(crate) mod rearrange;
mod relay;
pub(crate) mod resttest;
mod server;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub(crate) use echo::{another_echo, echo};
pub(crate) use home::{ADMIN_PASSWORD, Home, Ran};
pub(crate) use http::{Reply, basic, send};
pub(crate) use relay::Relay;
pub(crate) use server::Server;

/// A file of the public samples. Tests that use them are ignored unless `scripts/test` finds the folder.
pub(crate) fn sample(path: &str) -> PathBuf {
    Path::new(&std::env::var_os("PALISADE_TEST_SAMPLES").expect("PALISADE_TEST_SAMPLES is not set")).join(path)
}

/// A program of the Python environment that `scripts/test` makes, with `tests/clients` as its folder.
pub(crate) fn python_tool(name: &str) -> Command {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let program = target.join("venv/bin").join(name);
    assert!(program.exists(), "{name} is not installed; scripts/test installs it");
    let mut command = Command::new(program);
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients")).env("NO_PROXY", "*");
    // Either would override the certificate that a client is told to trust.
    command.env_remove("REQUESTS_CA_BUNDLE").env_remove("CURL_CA_BUNDLE");
    command
}

/// Waits for another process to catch up. The bound is generous: speed is for the benchmark to show.
#[track_caller]
pub(crate) fn eventually(what: &str, holds: impl FnMut() -> bool) {
    within(10, what, holds);
}

#[track_caller]
pub(crate) fn within(seconds: u64, what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came true that {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

#[allow(clippy::disallowed_methods, reason = "the server under test has its own clock")]
pub(crate) fn unix_time() -> u64 {
    std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap().as_secs()
}

/// The code that an app shows now. The server takes it for at least 30 seconds more.
pub(crate) fn totp(secret: &[u8]) -> String {
    totp_at(secret, unix_time())
}

pub(crate) fn totp_at(secret: &[u8], time: u64) -> String {
    let key = openssl::pkey::PKey::hmac(secret).unwrap();
    let mut signer = openssl::sign::Signer::new(openssl::hash::MessageDigest::sha1(), &key).unwrap();
    let mac = signer.sign_oneshot_to_vec(&(time / 30).to_be_bytes()).unwrap();
    let word = u32::from_be_bytes(mac[usize::from(mac[19] & 15)..][..4].try_into().unwrap());
    format!("{:06}", (word & 0x7fff_ffff) % 1_000_000)
}
