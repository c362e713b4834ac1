//! Problems that users of other token services have reported in public. Those about MEX, `mustUnderstand`, line breaks
//! and stale timestamps are tested with their topics.

use std::process::Command;

use super::keypair::KeyPair;
use super::soap::{Call, SAML_2, SAML_11, TRUST_13, WSP, minutes_from_now, select, times};
use super::{ECHO, assert_holds, demo};
use crate::support::{Home, Ran};

/// wso2/product-is#15592, and auth0/passport-wsfed-saml2#10.
#[test]
fn replies_have_the_namespaces_that_every_client_reads() {
    let (_home, server) = demo();
    let message = Call::issue().message().replace(WSP, "http://www.w3.org/ns/ws-policy");
    let answer = Call::issue().post(
        &server,
        "application/soap+xml",
        message.replace(&format!("'{TRUST_13}'"), &format!("'{TRUST_13}/'")),
    );
    assert_eq!(answer.text("namespace-uri(//t:RequestSecurityTokenResponse/*[local-name()='AppliesTo'])"), WSP);
}

/// wso2/product-is#1415.
#[test]
fn a_party_has_a_token_type_for_requests_that_name_none() {
    let home = Home::demo();
    home.ok(&format!("party set {ECHO} --token-type saml11"));
    let server = home.serve();
    let kinds = [Call::issue(), Call::issue().token_type(SAML_2)].map(|call| call.send(&server).text("//t:TokenType"));
    assert_eq!(kinds, [SAML_11, SAML_2]);
}

/// s-KaiNet/node-sp-auth#12, and AzureAD/microsoft-authentication-library-for-java#580.
#[test]
fn any_password_works_and_a_badly_written_one_gets_a_fault_of_its_own() {
    let (home, server) = demo();
    let password = "fish&chips <für> 2€";
    home.run(&["user", "add", "kim", "--password-stdin"], password).success();
    let call = Call::issue().by("kim", password);
    call.send(&server).token();
    let unescaped = call.post(&server, call.media_type(), call.message().replace("&amp;", "&"));
    unescaped.fault("wst:InvalidRequest", "&amp;");
    let legacy =
        call.post(&server, "application/soap+xml; charset=utf-8", encoding_rs::WINDOWS_1252.encode(&call.message()).0);
    legacy.fault("wst:InvalidRequest", "UTF-8");
    assert!(!unescaped.reason().contains("chips") && !legacy.reason().contains("chips"));
}

/// IdentityModel/Thinktecture.IdentityModel.45#168, and picketlink/picketlink#439.
#[test]
fn the_clock_skew_is_a_setting_and_back_dates_the_token() {
    let home = Home::demo().with("PALISADE_TOKENS_CLOCK_SKEW", "10m");
    let server = home.serve();
    let ahead_by =
        |minutes| Call { security: format!("<u:Timestamp>{}</u:Timestamp>", times(minutes, 20)), ..Call::issue() };
    let start = ahead_by(9).send(&server).text("//saml2:Conditions/@NotBefore");
    assert!((minutes_from_now(-11)..minutes_from_now(-9)).contains(&start), "{start}");
    ahead_by(12).send(&server).fault("wsse:MessageExpired", "clocks may differ by 10m");
}

/// vmware/open-vm-tools#623.
#[test]
fn renewal_leaves_no_trace_in_the_conditions() {
    let (_home, server) = demo();
    let first = Call::issue()
        .with("<t:Renewing Allow='true' OK='true'/><t:Delegatable>true</t:Delegatable>")
        .send(&server)
        .token();
    let renewed = Call::about("Renew", &first).send(&server).token();
    assert_eq!(select(&renewed, "//saml2:Conditions/*"), [ECHO]);
}

/// AzureAD/azure-activedirectory-identitymodel-extensions-for-dotnet#865.
#[test]
fn a_prefix_list_is_accepted_and_never_written() {
    let (home, server) = demo();
    let (ours, other) = (Call::issue().send(&server).token(), KeyPair::new(&home, "other"));
    assert!(!ours.contains("InclusiveNamespaces"));
    let list = "<InclusiveNamespaces xmlns='http://www.w3.org/2001/10/xml-exc-c14n#' PrefixList='xs'/>";
    let template = ours.replace("c14n#\"></ds:Transform>", &format!("c14n#\">{list}</ds:Transform>"));
    let template = template.replace("<Assertion ", "<Assertion xmlns:xs='http://www.w3.org/2001/XMLSchema' ");
    let mut xmlsec1 = Command::new("xmlsec1");
    xmlsec1
        .args(["--sign", "--id-attr:ID", "Assertion", "--privkey-pem"])
        .arg(&other.key)
        .arg(home.write("template.xml", template));
    let signed = Ran::of(&mut xmlsec1, "").success();
    assert_holds(&signed, "PrefixList");
    home.run(&["token", "inspect", "-", "--cert", "other.crt"], &signed).success();
}
