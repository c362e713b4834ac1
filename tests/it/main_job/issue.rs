//! What Issue puts in a token, and for which audiences.

use jiff::Timestamp;

use super::soap::{Answer, Call, SAML_2, SAML_2_LONG, SAML_11, SAML_11_LONG, select, times};
use super::{ECHO, PASSWORD, assert_opens_echo_as_alice, call_echo, demo};
use crate::support::Home;

#[test]
fn both_spellings_of_a_token_type_are_accepted_and_echoed() {
    let (_home, server) = demo();
    for (asked, format) in [(SAML_2, SAML_2), (SAML_2_LONG, SAML_2), (SAML_11, SAML_11), (SAML_11_LONG, SAML_11)] {
        let answer = Call::issue().token_type(asked).send(&server);
        assert_eq!(answer.text("//t:TokenType"), asked);
        assert_eq!(answer.text("namespace-uri(//t:RequestedSecurityToken/*)"), format);
        let token = answer.token();
        assert_eq!(select(&token, "//saml2:Audience | //saml1:Audience"), [ECHO]);
        assert_eq!(select(&token, "//saml2:AttributeValue | //saml1:AttributeValue"), ["staff", "alice@example.com"]);
        assert_opens_echo_as_alice(&server, &token);
    }
    Call::issue().token_type("urn:example:ticket").send(&server).fault("wst:BadRequest", "urn:example:ticket");
}

#[test]
fn the_audience_must_be_a_party_or_match_the_whole_of_a_pattern() {
    let home = Home::demo();
    home.apply("[[parties]]\nid = 'urn:shop'\npattern = 'urn:shop:[a-z]+|urn:store:[a-z]+'");
    let server = home.serve();
    let issue = |audience| Call::new("Issue").applies_to(audience).send(&server);
    for audience in ["urn:shop", "urn:shop:books", "urn:store:books"] {
        assert_eq!(select(&issue(audience).token(), "//saml2:Audience"), [audience]);
    }
    for audience in ["urn:other", "urn:shop:books:2", "x:urn:store:books", "URN:SHOP", "urn:palisade:demo:echo/"] {
        issue(audience).fault("wst:InvalidScope", audience);
    }
}

#[test]
fn without_applies_to_the_audience_is_the_default_of_the_realm() {
    let home = Home::demo();
    home.apply(&format!(
        "[[realms]]\nname = 'other'\ndefault_audience = '{ECHO}'\n\
         [[users]]\nrealm = 'other'\nname = 'alice'\npassword = '{PASSWORD}'\nroles = ['staff']"
    ));
    let server = home.serve();
    let token = Call::new("Issue").send(&server).token();
    let audiences = select(&token, "//saml2:Audience");
    assert_eq!(audiences.len(), 1);
    assert!(!["", "urn:palisade:sts", "urn:palisade:api"].contains(&&*audiences[0]), "{audiences:?}");
    assert_eq!(call_echo(&server, &token).status, 401);

    let foreign = Call { path: "/realms/other/sts", ..Call::new("Issue") }.send(&server).token();
    assert_eq!(select(&foreign, "//saml2:Audience"), [ECHO]);
    // The name, role and audience all fit, but the demo API trusts only the default realm.
    assert_eq!(call_echo(&server, &foreign).status, 401);
    Call { path: "/realms/none/sts", ..Call::issue() }.send(&server).fault("wst:InvalidRequest", "no realm");
}

#[test]
fn a_requested_lifetime_is_granted_up_to_the_cap() {
    let (_home, server) = demo();
    let asking = |times: &str| Call::issue().with(&format!("<t:Lifetime>{times}</t:Lifetime>")).send(&server);
    let granted_minutes = |answer: Answer| {
        let time = |xpath| answer.text(xpath).parse::<Timestamp>().unwrap();
        assert_eq!(time("//t:Lifetime/u:Expires"), time("//saml2:Conditions/@NotOnOrAfter"));
        time("//t:Lifetime/u:Expires").duration_since(time("//t:Lifetime/u:Created")).as_mins()
    };
    assert_eq!(granted_minutes(Call::issue().send(&server)), 60);
    assert_eq!(granted_minutes(asking(&times(0, 7 * 24 * 60))), 12 * 60);
    let short = times(0, 10);
    assert!(short.ends_with(&format!(">{}</u:Expires>", asking(&short).text("//saml2:Conditions/@NotOnOrAfter"))));
    asking(&times(-20, -10)).fault("wst:InvalidTimeRange", "ended");
    asking(&times(60, 120)).fault("wst:InvalidTimeRange", "not postdated");
}
