//! SOAP, WS-Addressing and WS-Security on the wire.

use super::soap::{Call, Credentials, SOAP_11, SOAP_12, TRUST_13, TRUST_2005, times};
use super::{ECHO_PATH, PASSWORD, assert_holds, assert_opens_echo_as_alice, demo};
use crate::support::send;

#[test]
fn every_verb_is_answered_in_the_versions_of_its_request() {
    let (_home, server) = demo();
    let actions = [
        (TRUST_13, ["RSTRC/IssueFinal", "RSTR/ValidateFinal", "RSTR/RenewFinal", "RSTR/CancelFinal"]),
        (TRUST_2005, ["RSTR/Issue", "RSTR/Validate", "RSTR/Renew", "RSTR/Cancel"]),
    ];
    for (trust, [issued, validated, renewed, cancelled]) in actions {
        for soap in [SOAP_11, SOAP_12] {
            for credentials in [Credentials::UsernameToken, Credentials::Basic] {
                let exchange = |call: Call, action: &str| {
                    let id = format!("urn:example:{}", call.verb);
                    let call = Call { soap, trust, credentials, ..call }.addressed(&id);
                    let answer = call.send(&server);
                    assert_eq!(answer.http.header("content-type"), format!("{}; charset=utf-8", call.media_type()));
                    assert_eq!(answer.http.header("cache-control"), "no-store");
                    assert_eq!(answer.text("/s:Envelope/s:Header/a:Action"), format!("{trust}/{action}"));
                    assert_eq!(answer.text("/s:Envelope/s:Header/a:RelatesTo"), id);
                    answer
                };
                let first = exchange(Call::issue(), issued).token();
                exchange(Call::about("Validate", &first), validated).valid();
                let second = exchange(Call::about("Renew", &first), renewed).token();
                assert_opens_echo_as_alice(&server, &second);
                exchange(Call::about("Cancel", &second), cancelled).cancelled();
            }
        }
    }
}

#[test]
fn a_fault_is_in_the_versions_of_its_request_and_relates_to_it() {
    let (_home, server) = demo();
    for soap in [SOAP_11, SOAP_12] {
        for trust in [TRUST_13, TRUST_2005] {
            let call = Call { soap, trust, ..Call::new("Issue") }.applies_to("urn:example:none").addressed("urn:m:1");
            let answer = call.send(&server);
            answer.fault("wst:InvalidScope", "urn:example:none");
            assert_eq!((answer.http.status, &*answer.text("//a:RelatesTo")), (500, "urn:m:1"));
        }
    }
}

#[test]
fn only_headers_that_we_cannot_honour_are_refused() {
    let (_home, server) = demo();
    for (soap, role) in [(SOAP_11, "actor"), (SOAP_12, "role")] {
        let with = |headers: &str| Call { soap, headers: headers.into(), ..Call::issue() }.send(&server);
        let custom = |attributes: &str| with(&format!("<x:Ticket xmlns:x='urn:example' {attributes}/>"));
        custom("s:mustUnderstand='1'").fault("soap:MustUnderstand", "Ticket");
        custom("s:mustUnderstand='true'").fault("soap:MustUnderstand", "Ticket");
        for harmless in ["", "s:mustUnderstand='0'", &format!("s:mustUnderstand='1' s:{role}='urn:example:other'")] {
            assert_opens_echo_as_alice(&server, &custom(harmless).token());
        }
        with(&format!("<a:Action>{TRUST_13}/RST/Cancel</a:Action>")).fault("wsa:ActionNotSupported", "RST/Issue");
        with("<a:ReplyTo><a:Address>urn:example:elsewhere</a:Address></a:ReplyTo>")
            .fault("wsa:InvalidAddressingHeader", "anonymous");
    }
}

#[test]
fn a_stale_or_future_timestamp_gets_a_fault_that_says_how_far_off_it_is() {
    let (_home, server) = demo();
    let stamped = |created, expires| {
        let security = format!("<u:Timestamp>{}</u:Timestamp>", times(created, expires));
        Call { security, ..Call::issue() }.send(&server)
    };
    for (answer, pattern) in [(stamped(-65, -60), "expired (.+) ago"), (stamped(60, 65), "created (.+) in the future")]
    {
        answer.fault("wsse:MessageExpired", "the server's time is");
        let reason = answer.reason();
        let distance = &regex::Regex::new(pattern).unwrap().captures(&reason).expect(&reason)[1];
        let seconds = distance.parse::<jiff::SignedDuration>().expect(&reason).as_secs();
        assert!((3300..3900).contains(&seconds), "{reason}");
    }
    stamped(1, 0).fault("wsse:InvalidSecurity", "expires before it was created");
    // A client whose clock is a minute ahead is within the allowance.
    assert_opens_echo_as_alice(&server, &stamped(1, 6).token());
}

#[test]
fn a_wrong_password_and_an_unknown_user_get_the_same_answer() {
    let (_home, server) = demo();
    let time = regex::Regex::new(r"\d{4}-[\d-]+T[\d:.]+Z").unwrap();
    for (credentials, status) in [(Credentials::UsernameToken, 500), (Credentials::Basic, 401)] {
        let [wrong, unknown] = [("alice", "not-her-password"), ("nobody", PASSWORD)].map(|(user, password)| {
            let mut answer = Call { credentials, ..Call::issue() }.by(user, password).send(&server);
            answer.fault("wsse:FailedAuthentication", "user name or password");
            // Only the time of day and the request's own id may differ.
            answer.http.headers.remove("date");
            answer.http.headers.remove("x-request-id");
            let body = time.replace_all(&answer.http.body, "");
            (answer.http.status, body.into_owned(), answer.http.headers.clone())
        });
        assert_eq!(wrong.0, status);
        assert_eq!(wrong, unknown);
    }
}

#[test]
fn requests_may_be_in_utf16_or_latin1_or_begin_with_a_byte_order_mark() {
    let (_home, server) = demo();
    let call = Call { context: Some("grüße"), ..Call::issue() };
    let declared = |encoding: &str| format!("<?xml version='1.0' encoding='{encoding}'?>{}", call.message());
    let utf16 = |order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{}", declared("UTF-16")).encode_utf16().flat_map(order).collect()
    };
    for (charset, bytes) in [
        ("; charset=utf-8", format!("\u{feff}{}", declared("UTF-8")).into_bytes()),
        ("; charset=utf-16", utf16(u16::to_le_bytes)),
        ("", utf16(u16::to_be_bytes)),
        ("; charset=iso-8859-1", declared("ISO-8859-1").chars().map(|c| u8::try_from(c).unwrap()).collect()),
    ] {
        let answer = call.post(&server, &format!("application/soap+xml{charset}"), bytes);
        assert_opens_echo_as_alice(&server, &answer.token());
        assert_eq!(answer.text("//@Context"), "grüße", "{charset}");
    }
}

#[test]
fn what_is_not_a_plain_soap_message_gets_a_fault() {
    let (_home, server) = demo();
    let call = Call::issue();
    let post = |text: String| call.post(&server, call.media_type(), text);
    let with_entity = call.message().replace(">alice<", ">&who;<");
    post(format!("<!DOCTYPE s:Envelope [<!ENTITY who 'alice'>]>{with_entity}")).fault("wst:InvalidRequest", "DTD");
    post(call.message().replace("</s:Body>", "")).fault("wst:InvalidRequest", "not well-formed");
    post(call.message().replace(SOAP_12, "urn:example:soap")).fault("soap:VersionMismatch", "SOAP 1.1 or 1.2");
    post(call.envelope("<hello/>")).fault("wst:InvalidRequest", "RequestSecurityToken");
}

#[test]
fn a_message_past_the_size_limit_is_refused_with_the_name_of_the_limit() {
    let (_home, server) = demo();
    let call = Call::issue();
    let of_size = |size: usize| {
        let message = call.message();
        call.post(&server, call.media_type(), message.clone() + &" ".repeat(size - message.len()))
    };
    assert_opens_echo_as_alice(&server, &of_size(1 << 20).token());
    let refused = of_size((1 << 20) + 1);
    refused.fault("wst:InvalidRequest", "limits.message_size");
    assert_eq!(refused.http.status, 413);
}

#[test]
fn a_request_head_past_the_limit_is_refused_with_the_name_of_the_limit() {
    let (_home, server) = demo();
    for (url, usual) in [(format!("{}/healthz", server.http), 200), (format!("{}{ECHO_PATH}", server.gateway), 401)] {
        let padded = |size: usize| send("GET", &url, &[("x-padding", &"x".repeat(size))], "");
        assert_eq!(padded(63 << 10).status, usual);
        let refused = padded(65 << 10);
        assert_eq!(refused.status, 431);
        assert_holds(&refused.body, "limits.request_head");
    }
}
