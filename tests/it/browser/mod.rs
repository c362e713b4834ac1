//! Sign-in with a browser: real Chromium and others' SAML software, and importing their metadata.

mod metadata;
mod wishes;

use crate::support::{Home, Ran, python_tool};

/// Runs a script of `tests/clients/browser` against a server.
pub(crate) fn run(script: &str, home: Home) {
    let server = home.serve();
    let mut python = python_tool("python");
    python.arg(format!("{}/tests/clients/browser/{script}.py", env!("CARGO_MANIFEST_DIR")));
    python
        .current_dir(home.path())
        .envs(home.variables.clone())
        .env("PALISADE_TEST_PROGRAM", env!("CARGO_BIN_EXE_palisade"));
    python.env("PALISADE_TEST_HTTP", &server.http).env("PALISADE_TEST_HTTPS", &server.https);
    Ran::of(python.env("PALISADE_TEST_GATEWAY", &server.gateway), "").success();
    let log = home.log();
    assert!(!log.contains("ERROR") && !log.contains("demo-password"), "{log}");
}

#[test]
fn one_sign_in_reaches_mellon_pysaml2_and_the_gateway_and_one_logout_ends_them_all() {
    run("single_sign_on", Home::demo());
}

#[test]
fn passport_accepts_a_ws_federation_sign_in_and_hears_of_the_logout() {
    run("ws_federation", Home::demo());
}

#[test]
fn node_saml_signs_in_and_out_once_its_party_may_use_sha1() {
    run("node_saml", Home::demo());
}

#[test]
fn python3_saml_signs_in_and_out_plainly_and_with_all_encrypted() {
    run("python3_saml", Home::demo());
}

#[test]
fn shibboleth_gets_a_remote_user_and_signs_out() {
    run("shibboleth", Home::demo());
}

#[test]
fn simplesamlphp_signs_a_user_in_and_out() {
    run("outside_provider", Home::demo().on_postgres());
}

#[test]
fn every_page_works_by_keyboard_and_on_a_phone() {
    run("pages", Home::demo());
}

#[test]
fn a_members_page_gets_nothing_of_the_application_beside_it() {
    run("members_api", Home::demo());
}
