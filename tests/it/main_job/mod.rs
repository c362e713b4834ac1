//! Getting a token over WS-Trust, and passing the gateway with it.

pub(crate) mod backend;
mod clients;
mod dialects;
mod dotnet_and_java;
mod gateway;
mod issue;
pub(crate) mod keypair;
mod keys;
mod lifecycle;
mod messages;
mod oauth;
mod proof_keys;
mod proxy;
mod reports;
pub(crate) mod requests;
mod samples;
pub(crate) mod sign_in;
mod signatures;
mod signed_requests;
mod signers;
pub(crate) mod soap;
mod spellings;
mod start;
mod token_command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::{Home, Reply, Server, send};

/// Of both demo accounts.
pub(crate) const PASSWORD: &str = "demo-password";
/// The audience of the demo API.
pub(crate) const ECHO: &str = "urn:palisade:demo:echo";
const ECHO_PATH: &str = "/apiman-gateway/demo/echo/1.0/hello";
const STS: &str = "/realms/default/sts";
const PICKETLINK: &str = "/picketlink-sts/PicketLinkSTS";

fn demo() -> (Home, Server) {
    let home = Home::demo();
    let server = home.serve();
    (home, server)
}

/// The value of an `Authorization` header.
pub(crate) fn saml(token: &str) -> String {
    format!("SAML {}", BASE64_STANDARD.encode(token))
}

fn call_echo(server: &Server, token: &str) -> Reply {
    call_echo_with(server, &saml(token))
}

fn call_echo_with(server: &Server, authorization: &str) -> Reply {
    send("GET", &format!("{}{ECHO_PATH}", server.gateway), &[("authorization", authorization)], "")
}

#[track_caller]
fn assert_opens_echo_as_alice(server: &Server, token: &str) {
    let reply = call_echo(server, token);
    assert_eq!(reply.status, 200, "{reply:?}");
    assert_eq!(reply.json()["headers"]["x-palisade-user"], "alice");
}

#[track_caller]
pub(crate) fn assert_holds(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in: {text}");
}
