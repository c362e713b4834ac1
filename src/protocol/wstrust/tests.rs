use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::uri::{WSSE, WSU};
use super::*;
use crate::base::clock::{Period, Timestamp};
use crate::base::config::Limits;
use crate::xml;

const ISSUE: &str = "<RequestType>http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue</RequestType>";

/// Reads a message as the STS does, at noon.
fn read(header: &str, rst: &str) -> Result<(), Fault> {
    let text = format!(
        "<s:Envelope xmlns:s='{}' xmlns:o='{WSSE}' xmlns:u='{WSU}' xmlns:a='http://www.w3.org/2005/08/addressing'><s:Header>{header}</s:Header>\
         <s:Body><RequestSecurityToken xmlns='{}'>{rst}</RequestSecurityToken></s:Body></s:Envelope>",
        Soap::V12.namespace(),
        Trust::V13.namespace()
    );
    let root = xml::parse(&text, &Limits::default())?;
    let envelope = Envelope::read(&root)?;
    envelope.check_headers()?;
    Security::read(&envelope, "2030-01-01T12:00:00Z".parse::<Timestamp>().unwrap(), Period::from_secs(120))?;
    TokenRequest::read(envelope.body.only_child()?).map(drop)
}

#[test]
fn a_timestamp_may_be_off_by_the_skew_and_no_more() {
    let check = |created: &str, expires: Option<&str>| {
        let expires = expires.map(|time| format!("<u:Expires>2030-01-01T{time}Z</u:Expires>")).unwrap_or_default();
        let header = format!(
            "<o:Security><u:Timestamp><u:Created>2030-01-01T{created}Z</u:Created>{expires}</u:Timestamp></o:Security>"
        );
        read(&header, ISSUE).err().map(|fault| fault.reason).unwrap_or_default()
    };
    assert_eq!(
        [check("12:02:00", Some("12:07:00")), check("11:50:00", Some("11:58:01")), check("11:54:00", None)],
        ["", "", ""]
    );
    assert!(check("12:02:01", Some("12:07:00")).contains("created 121s in the future"));
    assert!(check("11:50:00", Some("11:58:00")).contains("expired 2m ago"));
    assert!(check("11:00:00", None).contains("expired 55m ago"));
    assert!(check("12:01:00", Some("12:00:00")).contains("before it was created"));
}

#[test]
fn what_could_be_read_in_two_ways_is_refused() {
    let user = "<o:UsernameToken><o:Username>a</o:Username><o:Password>b</o:Password></o:UsernameToken>";
    let applies_to = "<AppliesTo xmlns='http://www.w3.org/ns/ws-policy'>urn:a</AppliesTo>";
    for (header, rst, code) in [
        (format!("<o:Security>{user}{user}</o:Security>"), ISSUE.into(), Code::InvalidSecurity),
        (format!("<o:Security>{user}</o:Security><o:Security/>"), ISSUE.into(), Code::InvalidSecurity),
        (format!("<o:Security>{}</o:Security>", user.replace(">a<", ">a<x/>b<")), ISSUE.into(), Code::InvalidSecurity),
        (
            "<a:ReplyTo><a:Address>urn:elsewhere</a:Address></a:ReplyTo>".into(),
            ISSUE.into(),
            Code::InvalidAddressingHeader,
        ),
        (String::new(), ISSUE.repeat(2), Code::InvalidRequest),
        (String::new(), format!("{ISSUE}{applies_to}{applies_to}"), Code::InvalidRequest),
        (String::new(), format!("{ISSUE}<AppliesTo xmlns=''>urn:a</AppliesTo>"), Code::InvalidRequest),
        (String::new(), format!("{ISSUE}<AuthenticationType>urn:smartcard</AuthenticationType>"), Code::BadRequest),
    ] {
        assert_eq!(read(&header, &rst).unwrap_err().code, code, "{header}{rst}");
    }
    assert!(read("<x s:mustUnderstand='true' s:role='urn:someone-else'/>", ISSUE).is_ok());
}

const NAMES: [&str; 24] = [
    "o:Nonce",
    "o:BinarySecurityToken",
    "Claims",
    "Entropy",
    "BinarySecret",
    "KeySize",
    "UseKey",
    "OnBehalfOf",
    "o:Security",
    "u:Timestamp",
    "u:Created",
    "u:Expires",
    "o:UsernameToken",
    "o:Username",
    "o:Password",
    "a:Action",
    "a:ReplyTo",
    "a:Address",
    "Lifetime",
    "Renewing",
    "TokenType",
    "KeyType",
    "SecondaryParameters",
    "RenewTarget",
];

fn elements() -> impl Strategy<Value = String> {
    let text = prop::sample::select(vec![
        "",
        "é",
        "9999-12-31T23:59:59Z",
        "-009999-01-01T00:00:00Z",
        "true",
        "http://docs.oasis-open.org/ws-sx/ws-trust/200512/SymmetricKey",
    ])
    .prop_map(str::to_owned);
    text.prop_recursive(4, 24, 4, |inner| {
        let element =
            (prop::sample::select(&NAMES[..]), inner).prop_map(|(name, inner)| format!("<{name}>{inner}</{name}>"));
        prop::collection::vec(element, 1..4).prop_map(|all| all.concat())
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_message_is_read_or_gets_a_well_formed_fault(header in elements(), rst in elements()) {
        if let Err(fault) = read(&header, &format!("{ISSUE}{rst}")) {
            let reply = ReplyContext::new("application/soap+xml", false).fault(&fault, Timestamp::default());
            prop_assert!(!fault.reason.is_empty() && xml::parse(&reply, &Limits::default()).is_ok());
        }
    }
}

#[test]
fn p_sha1_gives_the_key_that_openssl_and_python_give() {
    let key = key::p_sha1(&Vec::from_iter(0..32), &Vec::from_iter(32..64), 32).unwrap();
    assert_eq!(hex::encode(key), "df59132c2af6d230e4337732076a14561694be12838cc00203d63c816653d75b");
}
