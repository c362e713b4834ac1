//! The paths and reply shapes that clients of PicketLink and AD FS need, and the metadata that leads to them.

use super::soap::{Call, Credentials, RSTR, RSTRC, SAML_2, SAML_2_LONG, SAML_11, SAML_11_LONG};
use super::soap::{SOAP_11, TRUST_13, TRUST_2005, select};
use super::{PICKETLINK, STS, assert_holds, assert_opens_echo_as_alice, demo};
use crate::support::{Home, send};

fn as_picketlink(call: Call) -> Call {
    Call { path: PICKETLINK, soap: SOAP_11, credentials: Credentials::Basic, context: Some("context"), ..call }
}

#[test]
fn picketlink_gets_a_collection_with_its_context_for_every_verb() {
    let (_home, server) = demo();
    let exchange = |call| {
        let answer = as_picketlink(call).send(&server);
        assert_eq!(answer.text(&format!("/s:Envelope/s:Body/t:{RSTRC}/t:{RSTR}/@Context")), "context", "{answer:?}");
        assert_eq!(answer.text("count(//s:Header)"), "0");
        answer
    };
    let status_type = format!("{TRUST_13}/RSTR/Status");
    for token_type in [SAML_2_LONG, SAML_11_LONG] {
        let issued = exchange(Call::issue().token_type(token_type));
        // Its client takes the first child node for the token, so white space there would break it.
        assert_eq!(issued.text("local-name(//t:RequestedSecurityToken/node()[1])"), "Assertion");
        exchange(Call::about("Validate", &issued.token()).token_type(&status_type)).valid();
        // It sends the status type when it renews, too.
        let renewed = exchange(Call::about("Renew", &issued.token()).token_type(&status_type));
        assert_eq!(renewed.text("//t:TokenType"), token_type);
        assert_opens_echo_as_alice(&server, &renewed.token());
        exchange(Call::about("Cancel", &renewed.token())).cancelled();
        exchange(Call::about("Validate", &renewed.token()).token_type(&status_type)).invalid("cancelled");
    }
    // With `isBatch` it sends a single request of this type.
    assert_opens_echo_as_alice(&server, &exchange(Call { verb: "BatchIssue", ..Call::issue() }).token());
}

#[test]
fn picketlink_is_challenged_for_its_password_at_each_of_its_paths() {
    let (_home, server) = demo();
    for path in [PICKETLINK, "/picketlink-sts", "/jboss-picketlink-sts/PicketLinkSTS"] {
        let call = Call { path, context: None, ..as_picketlink(Call::issue()) };
        let anonymous = Call { credentials: Credentials::None, ..call.clone() };
        for answer in [anonymous.send(&server), anonymous.post(&server, "text/xml", "")] {
            assert_eq!(answer.http.status, 401);
            assert_holds(answer.http.header("www-authenticate"), "Basic realm=\"PicketLinkSTSRealm\"");
        }
        // Its parser fails on a reply that has no Context.
        assert_eq!(call.send(&server).text(&format!("count(//t:{RSTR}/@Context)")), "1");
    }
}

#[test]
fn the_ad_fs_paths_answer_as_ad_fs_does() {
    let (_home, server) = demo();
    for (path, trust, shape) in [
        ("/adfs/services/trust/13/usernamemixed", TRUST_13, RSTRC),
        ("/adfs/services/trust/2005/usernamemixed", TRUST_2005, RSTR),
    ] {
        let answer = Call { path, trust, ..Call::issue() }.addressed("urn:example:1").send(&server);
        assert_eq!((&*answer.shape(), &*answer.text("//t:TokenType")), (shape, SAML_11));
        for required in [
            "//a:Action[@s:mustUnderstand='1']",
            "//o:Security[@s:mustUnderstand='1']/u:Timestamp[@u:Id='_0'][u:Created][u:Expires]",
            "//t:RequestedAttachedReference//o:KeyIdentifier[. = //saml1:Assertion/@AssertionID]",
            "//t:RequestedUnattachedReference//o:KeyIdentifier[. = //saml1:Assertion/@AssertionID]",
            // node-sp-auth finds the Body by its prefix, and the times in the assertion's first child.
            "/*/*[name()='s:Body']",
            "//saml1:Assertion/*[1][@NotBefore][@NotOnOrAfter]",
        ] {
            assert_eq!(answer.text(&format!("count({required})")), "1", "{required}: {answer:?}");
        }
        // WCF refuses a bearer token that comes with either.
        assert_eq!(answer.text("count(//t:RequestedProofToken | //t:Entropy)"), "0");
        assert_opens_echo_as_alice(&server, &answer.token());
    }
    let unknown = Call { path: "/adfs/services/trust/13/nosuchbinding", ..Call::issue() }.send(&server);
    unknown.fault("wst:InvalidRequest", "/adfs/services/trust/mex");
}

#[test]
fn a_configured_endpoint_has_the_habits_of_its_style() {
    let styles = [
        ("/old/standard", RSTRC, RSTR, SAML_2),
        ("/old/picketlink", RSTRC, RSTRC, SAML_2_LONG),
        ("/old/adfs", RSTRC, RSTR, SAML_11),
        ("/old/bare", RSTR, RSTR, SAML_2),
    ];
    let home = Home::demo();
    let entry = |path: &str| format!("[[sts.endpoints]]\npath = '{path}'\nstyle = '{}'\n", &path["/old/".len()..]);
    home.write("palisade.toml", styles.map(|(path, ..)| entry(path)).concat());
    let server = home.serve();
    for (path, of_issue, of_validate, token_type) in styles {
        let issued = Call { path, ..Call::issue() }.send(&server);
        let validated = Call { path, ..Call::about("Validate", &issued.token()) }.send(&server);
        validated.valid();
        let found = [issued.shape(), validated.shape(), issued.text("//t:TokenType")];
        assert_eq!(found, [of_issue, of_validate, token_type], "{path}");
    }
}

#[test]
fn mex_names_the_same_https_ports_by_get_and_by_post() {
    let (_home, server) = demo();
    let transfer = "http://schemas.xmlsoap.org/ws/2004/09/transfer/Get";
    for (path, port) in [
        ("/realms/default/sts/mex", STS),
        ("/sts/mex", STS),
        ("/adfs/services/trust/mex", "/adfs/services/trust/13/usernamemixed"),
        ("/adfs/services/trust/mex", "/adfs/services/trust/2005/usernamemixed"),
    ] {
        let ports = "wsdl:definitions/wsdl:service/wsdl:port/a:EndpointReference/a:Address";
        // A caller must not be able to choose where passwords are sent.
        let document = send("GET", &format!("{}{path}", server.http), &[("host", "chosen.invalid")], "").body;
        let by_get = select(&document, &format!("/{ports}"));
        assert!(by_get.contains(&format!("{}{port}", server.https)), "{by_get:?}");

        let headers = format!("<a:Action s:mustUnderstand='1'>{transfer}</a:Action>");
        let call = Call { path, headers, credentials: Credentials::None, ..Call::issue() };
        let answer = call.post(&server, call.media_type(), call.envelope(""));
        assert_eq!(answer.text("/s:Envelope/s:Header/a:Action"), format!("{transfer}Response"));
        assert_eq!(select(&answer.http.body, &format!("//s:Body/mex:Metadata/mex:MetadataSection/{ports}")), by_get);
    }
}
