use actix_web::{App, HttpServer, web::Data};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::identity::tests::PASSWORD;
use crate::token::tests::{Core, SERVICE, assert_says};
use crate::xml;

const ADDRESS: &str = "endpointAddress=https://localhost/sts\nusername=admin\n";

fn password_in(file: impl AsRef<[u8]>) -> Result<String, String> {
    properties::read(file.as_ref()).map(|builder| builder.login.unwrap().1.to_string())
}

#[test]
fn masked_passwords_are_read_as_picketlink_wrote_them() {
    for (masked, plain) in [("MASK-j0zEeKjP7IBywzHTUBd0MQ==", "testpass"), ("MASK-ir6cKDE6OoQ\\=", "keypass")] {
        let file = format!("{ADDRESS}password={masked}\nsalt=18273645\niterationCount=56");
        assert_eq!(password_in(&file).unwrap(), plain);
        assert_says(password_in(file.replace("=56", "=57")).unwrap_err(), "does not go with this salt");
        assert_says(password_in(file.replace("salt=", "#")).unwrap_err(), "needs a salt");
    }
}

#[test]
fn properties_are_read_as_java_reads_them_however_they_were_saved() {
    let file = format!("# a comment \\\n\n! another\n{ADDRESS}  Password : p\\u00e4ss\\\n    é\\\\\nisBatch true");
    let utf16: Vec<u8> =
        format!("\u{feff}{}", file.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [file.as_bytes(), &utf16, &encoding_rs::mem::encode_latin1_lossy(&file)] {
        assert_eq!(password_in(bytes).unwrap(), "pässé\\");
    }
    let error = password_in(format!("{ADDRESS}hunter2")).unwrap_err();
    assert!(error.contains("line 3 sets none of") && !error.contains("hunter2"), "{error}");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_properties_are_read_or_refused_with_a_reason(rest in r"(password|salt|MASK-|[\\u=: \n\r#é0d8]){0,24}") {
        prop_assert!(properties::read([ADDRESS, &rest].concat().as_bytes()).err().is_none_or(|reason| !reason.is_empty()));
    }
}

#[test]
fn a_token_goes_into_the_security_header_of_any_message() {
    let core = Core::new();
    let (text, wsse) =
        (core.issue(), "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd");
    let cookie = BinaryToken::from_cookie("a=1; sso=\"<secret>\"", "sso", "urn:example:sso").unwrap();
    for header in
        ["", "<Header/>", "<Header a='>'><x/></Header>", &format!("<Header><w:Security xmlns:w='{wsse}'/></Header>")]
    {
        let message = format!(
            "<?xml version='1.0'?>\n<Envelope xmlns='http://schemas.xmlsoap.org/soap/envelope/'>{header}<Body>é</Body></Envelope>"
        );
        let changed = cookie.attach_to(&Token::parse(&text).unwrap().attach_to(&message).unwrap()).unwrap();
        let root = xml::parse(&changed, &Default::default()).unwrap();
        let security = root.required(&root.namespace, "Header").unwrap().required(wsse, "Security").unwrap();
        assert_eq!(security.children[0].text().unwrap(), crate::base::text::to_base64("<secret>"));
        assert!(
            changed.contains(&text) && changed.ends_with("<Body>é</Body></Envelope>") && security.children.len() == 2
        );
    }
    assert!(BinaryToken::from_cookie("sso=1; sso=2", "sso", "").or(BinaryToken::from_header(" ", "")).is_none());
    assert_says(cookie.attach_to("<a/>").unwrap_err(), "must be a SOAP");
}

#[actix_web::test]
async fn the_cached_token_is_replaced_before_it_ends_and_outlasts_an_outage() {
    let core = Core::new();
    let services = Data::from(core.services.clone());
    let app = move || {
        App::new().app_data(services.clone()).configure(|config| crate::sts::routes(config, services.node.settings()))
    };
    let server = HttpServer::new(app).workers(1).disable_signals().bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/realms/default/sts", server.addrs()[0]);
    let server = server.run();
    let (handle, running) = (server.handle(), actix_web::rt::spawn(server));
    let builder = Builder {
        clock: core.clock.clone(),
        ..StsClient::builder(&url.replace("/realms", "/wrong")).failover(&url).password("alice", PASSWORD)
    };
    let (client, request) = (builder.build().unwrap(), TokenRequest::to(SERVICE));
    let token = async || {
        tokio::spawn({
            let (client, request) = (client.clone(), request.clone());
            async move { client.token(&request).await }
        })
        .await
        .unwrap()
    };

    let first = token().await.unwrap();
    core.wait("47m");
    assert_eq!(token().await.unwrap(), first);
    core.wait("2m");
    let second = token().await.unwrap();
    assert!(second != first && core.verdict(first.as_str()).await == "valid");
    client.cancel(&second).await.unwrap();
    let third = token().await.unwrap();
    assert_eq!(core.verdict(third.as_str()).await, "valid");

    handle.stop(false).await;
    running.await.unwrap().unwrap();
    core.wait("49m");
    assert_eq!(token().await.unwrap(), third);
    core.wait("12m");
    assert!(matches!(token().await, Err(Error::Unreachable(_))));
}

#[test]
fn credentials_go_neither_in_the_clear_nor_in_a_url() {
    for (url, cause) in [("http://sts.example/", "only over https"), ("https://u:secret@localhost/", "may not hold")] {
        assert_says(StsClient::builder(url).build().err().unwrap(), cause);
    }
}

#[test]
fn a_properties_file_that_mixes_two_encodings_is_refused() {
    assert_eq!(*properties::pairs(b"a=zo\xeb").unwrap()[0].2, "zoë");
    assert!(properties::pairs(b"a=zo\xc3\xab\n# caf\xe9").unwrap_err().starts_with("line 2 is not valid UTF-8"));
}

#[actix_web::test]
async fn a_name_that_an_organization_has_given_does_not_lead_to_our_own_listener() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let settings = crate::base::config::Settings { listen: listener.local_addr().unwrap(), ..Default::default() };
    let url = format!("http://localhost:{}/", settings.listen.port());
    let mut builder = StsClient::builder(&url).timeout(std::time::Duration::from_secs(1));
    builder.reach = Some(crate::base::config::Reach::of(&url, &settings));
    assert!(builder.build().unwrap().issue(&TokenRequest::default()).await.is_err());
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_builder_speaks_the_versions_that_it_is_told() {
    let Builder { soap, trust, .. } = StsClient::builder("https://sts.invalid/").soap_11().trust_2005();
    assert!(soap == crate::protocol::wstrust::Soap::V11 && trust == crate::protocol::wstrust::Trust::Feb2005);
}
