//! Older namespaces and misspelt URIs are taken where their meaning is plain, and weaken no check.

use super::soap::{Call, SAML_11, TRUST_13, WSA, WSP, WSSE, WSU, times};
use super::{assert_opens_echo_as_alice, demo};

const DRAFT_SECURITY: &str = "http://schemas.xmlsoap.org/ws/2002/12/secext";
const DRAFT_UTILITY: &str = "http://schemas.xmlsoap.org/ws/2002/07/utility";
const AUTHORIZATION: &str = "http://docs.oasis-open.org/wsfed/authorization/200706";

#[test]
fn each_older_or_misspelt_uri_gets_a_token() {
    let (_home, server) = demo();
    let timestamp = format!("<u:Timestamp>{}</u:Timestamp>", times(0, 5));
    let call = Call { security: timestamp, ..Call::issue().key_type("Bearer").token_type(SAML_11).addressed("urn:1") };
    let bearer = format!("{TRUST_13}/Bearer");
    let issue = format!("{TRUST_13}/Issue<");
    for (right, wrong) in [
        (&*bearer, "http://schemas.xmlsoap.org/ws/2005/02/trust/Bearer"),
        (&bearer, "http://docs.oasis-open.org/ws-sx/wstrust/200512/Bearer"),
        (&bearer, "http://schemas.microsoft.com/idfx/keytype/bearer"),
        (&issue, "http://docs.oasis-open.org/ws-sx/ws-trust/200512/issue<"),
        (&issue, "http://docs.oasis-open.org/ws-sx/ws-trust/200802/Issue<"),
        (&issue, "http://docs.oasis-open.org/ws-sx/ws-trust/200512/RST/Issue<"),
        (TRUST_13, "https://docs.oasis-open.org/ws-sx/ws-trust/200512"),
        (SAML_11, "urn:oasis:names:tc:SAML:1.1:assertion"),
        (SAML_11, "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLv2.0"),
        (WSP, "http://schemas.xmlsoap.org/ws/2002/12/policy"),
        (WSA, "http://schemas.xmlsoap.org/ws/2004/03/addressing"),
        (WSSE, DRAFT_SECURITY),
        (WSU, DRAFT_UTILITY),
        ("<o:Password>", "<o:Password Type='wsse:PasswordText'>"),
    ] {
        assert!(call.message().contains(right), "{right}");
        let answer = call.post(&server, call.media_type(), call.message().replace(right, wrong));
        assert_eq!(answer.http.status, 200, "{wrong}: {answer:?}");
        assert_opens_echo_as_alice(&server, &answer.token());
    }
}

#[test]
fn a_draft_of_ws_security_is_checked_as_the_standard_is() {
    let (_home, server) = demo();
    let as_draft = |call: Call| {
        call.post(&server, call.media_type(), call.message().replace(WSSE, DRAFT_SECURITY).replace(WSU, DRAFT_UTILITY))
    };
    as_draft(Call::issue().by("alice", "wrong")).fault("wsse:FailedAuthentication", "wrong");
    let stale = format!("<u:Timestamp>{}</u:Timestamp>", times(-60, -55));
    as_draft(Call { security: stale, ..Call::issue() }).fault("wsse:MessageExpired", "expired");
    let second = format!("<Security xmlns='{DRAFT_SECURITY}'/>");
    Call { headers: second, ..Call::issue() }.send(&server).fault("wsse:InvalidSecurity", "more than one");
}

#[test]
fn a_claim_with_an_empty_value_asks_for_any_and_is_still_required() {
    let (_home, server) = demo();
    let asking = |name: &str, value: &str| {
        let claim = format!("<ClaimType xmlns='{AUTHORIZATION}' Uri='{name}'><Value>{value}</Value></ClaimType>");
        let dialect = "http://schemas.xmlsoap.org/ws/2005/05/identity";
        Call::issue().with(&format!("<t:Claims Dialect='{dialect}'>{claim}</t:Claims>")).send(&server)
    };
    let statuses = [("Role", ""), ("Role", "staff"), ("Role", "boss"), ("missing", "")];
    assert_eq!(statuses.map(|(name, value)| asking(name, value).http.status), [200, 200, 500, 500]);
}

#[test]
fn a_parameter_in_a_wrong_namespace_is_honoured_or_refused_and_never_passed_over() {
    let (_home, server) = demo();
    let bobs = Call::issue().by("bob", super::PASSWORD).send(&server).token();
    Call::issue().with(&format!("<ActAs>{bobs}</ActAs>")).send(&server).fault("wst:RequestFailed", "grant");
    Call::issue().with("<OnBehalfOf/>").send(&server).fault("wst:BadRequest", "OnBehalfOf");
    let past = format!("<t:Lifetime>{}</t:Lifetime>", times(-60, -55).replace("u:", "t:"));
    Call::issue().with(&past).send(&server).fault("wst:InvalidTimeRange", "");
    let claim =
        format!("<t:Claims><ClaimType xmlns='{AUTHORIZATION}' Uri='Role'><StructuredValue/></ClaimType></t:Claims>");
    Call::issue().with(&claim).send(&server).fault("wst:BadRequest", "StructuredValue");
}

#[test]
fn the_fault_for_a_security_context_names_the_setting_of_wcf() {
    let (_home, server) = demo();
    let headers = format!("<a:Action>{TRUST_13}/RST/SCT</a:Action>");
    let call = Call { headers, ..Call::issue().without_password() };
    call.send(&server).fault("wsa:ActionNotSupported", "EstablishSecurityContext");
}
