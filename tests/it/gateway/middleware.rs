//! The guard in a Rust service, and a policy of one's own.

use actix_web::{App, test, web};
use palisade::guard::{Guard, Principal};
use palisade::identity::IdentityManager;

use super::*;
use crate::main_job::soap::{SOAP_11, WSSE};

async fn call(guard: &Guard, request: test::TestRequest) -> (u16, String) {
    let handler = async |caller: Option<Principal>, body: String| {
        format!("{:?} {body}", caller.map(|it| (it.name().to_owned(), it.roles().to_vec())))
    };
    let app = test::init_service(App::new().wrap(guard.clone()).default_service(web::to(handler))).await;
    let response = test::call_service(&app, request.to_request()).await;
    (response.status().as_u16(), String::from_utf8(test::read_body(response).await.into()).unwrap())
}

#[actix_web::test]
async fn a_service_checks_tokens_by_a_certificate_or_with_an_installations_realms() {
    let home = Home::new();
    home.apply(&format!(
        "[[users]]\nname = 'alice'\npassword = '{PASSWORD}'\nroles = ['staff']\n[[parties]]\nid = '{ECHO}'"
    ));
    let gate = Gate::of(home, "");
    let rules = json!([{"pathPattern": "/open", "identityState": ["anonymous"]}, {"pathPattern": "/admin/.*", "requiredRoles": ["admin"]}]);
    let in_realm = guard(json!({"rules": rules})).1.to_string();
    assert_holds(&Guard::new(&in_realm).err().unwrap().to_string(), "with_identities");
    let guards = [
        Guard::new(&guard(json!({"rules": rules, "certificates": [gate.home.ok("key cert")]})).1.to_string()).unwrap(),
        Guard::with_identities(&in_realm, &IdentityManager::open(gate.home.path()).unwrap()).unwrap(),
    ];
    let token = gate.token("alice");
    let with_token =
        |path| test::TestRequest::post().uri(path).insert_header(("authorization", saml(&token))).set_payload("hello");
    let envelope = |header: &str| format!("<Envelope xmlns='{SOAP_11}'><Header>{header}</Header><Body/></Envelope>");
    for guard in &guards {
        assert_eq!(call(guard, with_token("/")).await, (200, "Some((\"alice\", [\"staff\"])) hello".into()));
        assert_eq!(call(guard, test::TestRequest::get().uri("/open")).await, (200, "None ".into()));
        assert_eq!(call(guard, test::TestRequest::get()).await.0, 401);
        assert_eq!(call(guard, with_token("/%61dmin/x")).await.0, 403);
        let soap = envelope(&format!("<o:Security xmlns:o='{WSSE}'>{token}</o:Security>"));
        let soap = test::TestRequest::post().insert_header(("content-type", "text/xml")).set_payload(soap);
        assert_eq!(call(guard, soap).await.1, format!("Some((\"alice\", [\"staff\"])) {}", envelope("")));
    }
    Call::about("Cancel", &token).send(&gate.server).cancelled();
    for _ in 0..200 {
        if call(&guards[1], with_token("/")).await.0 == 401 {
            return;
        }
        actix_web::rt::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    panic!("the cancellation never reached the guard");
}

#[std::prelude::v1::test]
fn a_program_with_a_policy_of_its_own_checks_and_runs_it() {
    let program = std::path::Path::new(env!("CARGO_BIN_EXE_palisade")).with_file_name("examples/custom_policy");
    assert!(program.exists(), "the examples are not built; run scripts/test, or cargo build --examples");
    let gate = Gate::of(Home::new().with_program(program), "");
    gate.refuses("minimum-version", json!({"least": "x"}), "least: ");
    let api = gate.with("minimum-version", json!({"least": 7}));
    api.get("/", &[("x-app-version", "6")]).failed(426, 30001);
    assert_eq!(api.get("/", &[("x-app-version", "7")]).header("x-minimum-version"), "7");
}
