//! What depends on where a request comes from, which a test over loopback cannot vary.

use actix_web::test::{TestRequest, call_service, init_service, read_body};
use actix_web::{App, web::Data};

use crate::identity::tests::{Fixture, PASSWORD};
use crate::token::tests::{Core, assert_says};

async fn post(core: &Core, request: TestRequest, header: &str, rst: &str) -> (u16, String) {
    let app = App::new()
        .app_data(Data::from(core.services.clone()))
        .configure(|config| super::routes(config, core.node.settings()));
    let envelope = format!(
        "<s:Envelope xmlns:s='http://www.w3.org/2003/05/soap-envelope'><s:Header>{header}</s:Header><s:Body>\
         <RequestSecurityToken xmlns='http://docs.oasis-open.org/ws-sx/ws-trust/200512'>{rst}</RequestSecurityToken></s:Body></s:Envelope>"
    );
    let basic = ("authorization", format!("Basic {}", crate::base::text::to_base64(format!("alice:{PASSWORD}"))));
    let request = request
        .method(actix_web::http::Method::POST)
        .uri("/realms/default/sts")
        .insert_header(basic)
        .set_payload(envelope);
    let response = call_service(&init_service(app).await, request.to_request()).await;
    (response.status().as_u16(), String::from_utf8(read_body(response).await.into()).unwrap())
}

fn from(address: &str) -> TestRequest {
    TestRequest::default().peer_addr(format!("{address}:1").parse().unwrap())
}

#[actix_web::test]
async fn a_password_over_plain_http_is_taken_only_from_loopback_or_a_trusted_proxy() {
    let core = Core::on(Fixture::with(|settings| settings.trusted_proxies = vec!["192.0.2.0/24".parse().unwrap()]));
    let issue = "<RequestType>http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue</RequestType>";
    for (request, expected) in [
        (from("127.0.0.1"), 200),
        (from("192.0.2.7"), 200),
        (from("203.0.113.9"), 403),
        (from("203.0.113.9").insert_header(("x-forwarded-proto", "https")), 403),
        (from("192.0.2.7").insert_header(("x-forwarded-proto", "http")), 403),
    ] {
        let (status, body) = post(&core, request, "", issue).await;
        assert_eq!((status, body.contains("<Assertion ")), (expected, expected == 200), "{body}");
    }
}

#[actix_web::test]
async fn an_audience_among_the_secondary_parameters_is_checked() {
    let core = Core::new();
    let rst = format!(
        "<RequestType>http://docs.oasis-open.org/ws-sx/ws-trust/200512/Validate</RequestType><ValidateTarget>{}</ValidateTarget>\
         <SecondaryParameters><AppliesTo xmlns='http://www.w3.org/ns/ws-policy'>urn:other</AppliesTo></SecondaryParameters>",
        core.issue()
    );
    assert_says(post(&core, from("127.0.0.1"), "", &rst).await.1, "not for the audience 'urn:other'");
}

#[actix_web::test]
async fn a_target_must_be_one_token_whose_id_is_unique_in_the_message() {
    let core = Core::new();
    let token = core.issue();
    let forged = token.replace(">alice<", ">admin<");
    let validate = |target: &str| {
        format!(
            "<RequestType>http://docs.oasis-open.org/ws-sx/ws-trust/200512/Validate</RequestType><ValidateTarget>{target}</ValidateTarget>"
        )
    };
    for (header, target, cause) in [
        (&*token, token.clone(), "status/valid"),
        (&forged, token.clone(), "more than one element"),
        (&token, forged.clone(), "more than one element"),
        ("", format!("{token}{token}"), "must hold one element"),
    ] {
        assert_says(post(&core, from("127.0.0.1"), header, &validate(&target)).await.1, cause);
    }
}
