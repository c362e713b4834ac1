use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::base::config::{Limits, Size};
use crate::keys::SigningKey;

fn refusal(text: &str) -> String {
    parse(text, &Limits::default()).err().expect(text).to_string()
}

#[test]
fn names_are_matched_by_namespace_and_text_is_joined() {
    let text = "<?xml version='1.0'?><p:a xmlns:p='urn:1' xmlns='urn:2' p:x='1&#9;\n2'><b>x &amp;<!-- -->\r\n<![CDATA[<y>]]>&#13;</b><b xmlns=''/></p:a>";
    let root = parse(text, &Limits::default()).unwrap();
    assert!(root.is("urn:1", "a") && root.required("", "b").is_ok());
    assert_eq!((root.attribute("x"), root.attribute_in("urn:1", "x")), (None, Some("1\t 2")));
    assert_eq!(root.required("urn:2", "b").unwrap().text().unwrap(), "x &\n<y>\r");
    assert!(root.text().is_err());
}

#[test]
fn a_dtd_is_refused_whatever_it_holds() {
    for text in [
        "<!DOCTYPE a><a/>",
        "<!doctype a><a/>",
        "<!DOCTYPE a [<!ENTITY e SYSTEM 'file:///none'>]><a>&e;</a>",
        "<a><!DOCTYPE a></a>",
    ] {
        assert!(refusal(text).contains("DTD"), "{text}");
    }
}

#[test]
fn what_is_not_well_formed_is_refused_without_being_quoted() {
    let broken = [
        "",
        "<a>",
        "<a/><a/>",
        "<a/>secret",
        "<a>se&cret</a>",
        "<a>se&cret;</a>",
        "<a>se<cret</a>",
        "<a>&#0;</a>",
        "<a>\u{1}</a>",
        "<a b='&#1;'/>",
        "<a b='1' b='2'/>",
        "<a xmlns:p='u' xmlns:q='u' p:b='1' q:b='2'/>",
        "<p:a/>",
        "<a xmlns:xml='u'/>",
        "<a><?xml version='1.0'?></a>",
        "<?xml version='1.0'?><?xml version='1.0' encoding='UTF-7'?><a/>",
        "<?xml version='1.0'?><?XML version='1.0' encoding='UTF-7'?><a/>",
        "<!-- --><?xml version='1.0'?><a/>",
        "<?xml version='1.0' encoding='UTF-8' encoding='UTF-7'?><a/>",
        "\u{feff}\u{feff}<a/>",
    ];
    for text in broken {
        assert!(refusal(text).contains("not well-formed") && !refusal(text).contains("cret"), "{text}");
    }
}

#[test]
fn each_limit_admits_its_value_and_names_itself_past_it() {
    type Build = fn(usize) -> String;
    let cases: [(usize, &str, Build); 6] = [
        (1 << 16, "message_size", |n| format!("<a>{}</a>", "<b/>".repeat(n - 1))),
        (1 << 20, "message_size", |n| format!("<a>{}</a>", "x".repeat(n - 7))),
        (64, "xml_depth", |n| "<a>".repeat(n) + &"</a>".repeat(n)),
        (256, "xml_attributes", |n| format!("<a {}/>", String::from_iter((0..n).map(|i| format!("a{i}='' "))))),
        (256, "xml_attributes", |n| {
            format!("<a xmlns='u'><a {}/></a>", String::from_iter((1..n).map(|i| format!("xmlns:a{i}='u' "))))
        }),
        (8, "signatures", |n| format!("<a xmlns='{DSIG}'>{}</a>", "<Signature/>".repeat(n))),
    ];
    for (limit, setting, build) in cases {
        assert!(parse(&build(limit), &Limits::default()).is_ok(), "{setting}");
        assert!(refusal(&build(limit + 1)).contains(&format!("(limits.{setting})")), "{setting}");
    }
}

#[test]
fn a_long_namespace_cannot_be_multiplied_by_canonicalisation() {
    let text = format!("<a xmlns:p='urn:{}'>{}</a>", "x".repeat(500), "<p:b/>".repeat(50_000));
    assert!(refusal(&text).contains("namespaces written out"));
    let long = "x".repeat(513);
    for declaration in
        [format!("xmlns='{long}'"), format!("xmlns:p='{long}'"), format!("xmlns:{}='urn:a'", &long[..65])]
    {
        assert!(refusal(&format!("<a {declaration}/>")).contains("a prefix may have 64 bytes"));
    }
}

#[test]
fn an_element_cut_out_keeps_the_declarations_that_it_needs() {
    let text = "<a xmlns='urn:d' xmlns:p='urn:old' xmlns:xs='urn:xs' xmlns:unused='urn:u'><b xmlns:p='urn:&amp;'><p:c t='xs:string'><d/></p:c></b></a>";
    let root = parse(text, &Limits::default()).unwrap();
    let alone = root.children[0].children[0].standalone();
    assert_eq!(alone, "<p:c xmlns:p=\"urn:&amp;\" xmlns:xs=\"urn:xs\" xmlns=\"urn:d\" t='xs:string'><d/></p:c>");
}

#[test]
fn the_encoding_comes_from_the_mark_the_transport_or_the_declaration() {
    let latin = b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>";
    assert!(
        decode(latin, None).unwrap().contains('é') && decode(b"<a>\xe9</a>", Some("latin1")).unwrap().contains('é')
    );
    assert!(decode("<?xml version='1.0' encoding='utf-16'?><a>é</a>".as_bytes(), None).unwrap().contains('é'));
    assert!(decode(latin, Some("utf-8")).unwrap_err().to_string().contains("not valid UTF-8"));
    let refusals: [(&[u8], &str); 4] = [
        ("\u{feff}\u{feff}<a/>".as_bytes(), "second byte-order mark"),
        (b" <?xml version='1.0' encoding='UTF-7'?><a/>", "UTF-7"),
        (b"<\0\0\0a\0\0\0", "UTF-32"),
        (b"<\0a\0\0\0", "NUL"),
    ];
    for (bytes, cause) in refusals {
        assert!(decode(bytes, None).unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[test]
fn text_that_xml_cannot_carry_is_never_signed() {
    let mut w = Writer::new();
    w.leaf("a", &[("ID", "x")], "admin\u{0}");
    assert!(matches!(sign_enveloped(w, "x", 0, &*KEY), Err(SignError::Unwritable)));
}

/// The structural checks come first in the product. This shows that libxmlsec1 would refuse by itself.
#[test]
fn libxmlsec1_is_limited_to_the_listed_algorithms_and_to_the_document() {
    let signed = signed("", "text");
    let passes = |text: &str, algorithms: &[&'static str]| {
        xmlsec::Document::parse(text).unwrap().verify(&[1], &KEY.public.xml, algorithms).is_ok()
    };
    let all = verify::allowed_algorithms(&verify::SIGNATURE_METHODS, false);
    assert!(passes(&signed, &all));
    for needed in [RSA_SHA256, SHA256, ENVELOPED, EXCLUSIVE_C14N] {
        assert!(!passes(&signed, &Vec::from_iter(all.iter().copied().filter(|uri| *uri != needed))), "{needed}");
    }

    // A right signature over a file, which must not be read.
    let file = tempfile::NamedTempFile::new().unwrap();
    let root = parse(&signed, &Limits::default()).unwrap();
    let info = root.children[1].children[0].standalone();
    let reference = &info[info.find("<ds:Reference").unwrap()..info.find("<ds:DigestMethod").unwrap()];
    let outside = info.replace(reference, &format!("<ds:Reference URI=\"file://{}\">", file.path().display()));
    std::fs::write(&file, verify_enveloped(&root, "x", &trust()).unwrap().as_str()).unwrap();
    let value = crate::base::text::to_base64(KEY.sign_digest(&openssl::sha::sha256(outside.as_bytes())).unwrap());
    let text = format!(
        "<a><b/><ds:Signature xmlns:ds='{DSIG}'>{outside}<ds:SignatureValue>{value}</ds:SignatureValue></ds:Signature></a>"
    );
    assert!(!passes(&text, &all));
}

#[test]
fn a_key_of_another_kind_or_a_place_with_no_signature_verifies_nothing() {
    let document = xmlsec::Document::parse(&signed("", "text")).unwrap();
    let algorithms =
        verify::allowed_algorithms(&[verify::SIGNATURE_METHODS.as_slice(), &verify::HMAC_METHODS].concat(), true);
    let (secret, own) = (VerifyingKey::secret(&[7; 32]).unwrap(), &KEY.public.xml);
    let tries: [(&[usize], _); 5] = [(&[1], own), (&[1], &secret), (&[0], own), (&[9], own), (&[9, 9], own)];
    assert_eq!(
        tries.map(|(path, key)| document.verify(path, key, &algorithms).is_ok()),
        [true, false, false, false, false]
    );
}

#[test]
fn a_declaration_ends_with_its_element() {
    let read = |text| parse(text, &Limits::default());
    let root = read("<p:a xmlns:p='1'><p:b xmlns:p='2' xmlns='3'><c/><p:d xmlns:p='4'/><p:e/></p:b><p:f/><g/></p:a>");
    let root = root.unwrap();
    assert_eq!(Vec::from_iter(root.descendants().map(|it| &*it.namespace)), ["1", "2", "3", "4", "2", "1", ""]);
    assert!(read("<a><b xmlns:p='1'/><p:c/></a>").is_err());
    assert!(read("<a xmlns:p='1' xmlns:q='2' p:n='' q:n='' n=''/>").is_ok());
    assert!(read("<a xmlns:p='1' xmlns:q='1' p:n='' p:m='' q:n=''/>").is_err());
}

#[test]
fn signed_info_is_verified_without_the_content() {
    let algorithms =
        verify::allowed_algorithms(&[verify::SIGNATURE_METHODS.as_slice(), &verify::HMAC_METHODS].concat(), false);
    let passes = |text: &str, key: &VerifyingKey| {
        let root = parse(text, &Limits::default()).unwrap();
        verify::Outline::of(&root, &root.children[1]).unwrap().is_signed_by(key, &algorithms)
    };
    let text = signed("", "text");
    assert!(passes(&text, &KEY.public.xml) && passes(&text.replace(">text<", ">other<"), &KEY.public.xml));
    assert!(!passes(&text, &VerifyingKey::secret(&[7; 32]).unwrap()));
    for (from, to) in [("#x", "#y"), ("rsa-sha256", "hmac-sha256"), ("rsa-sha256", "unknown"), ("Value>", "Value>AAAA")]
    {
        assert!(!passes(&text.replacen(from, to, 1), &KEY.public.xml), "{to}");
    }
    let document = xmlsec::Document::parse(&text).unwrap();
    assert!(!document.verify_signed_info(&[0], &KEY.public.xml, &algorithms));
}

#[test]
fn a_comment_or_a_cdata_section_is_passed_over_unless_it_splits_a_text() {
    let text = signed("", "A &amp B");
    let verdict = |from: &str, to: &str| {
        assert!(text.contains(from), "{from}");
        let changed = text.replacen(from, to, 1);
        verify_enveloped(&parse(&changed, &Limits::default()).unwrap(), "x", &trust()).map(drop)
    };
    verdict("<ds:SignedInfo", "<!-- signed by us --><ds:SignedInfo").unwrap();
    verdict("<ds:X509Data>", "<ds:X509Data><!-- expires in 2030 -->").unwrap();
    verdict("A &amp;amp B", "<![CDATA[A &amp B]]>").unwrap();
    for split in ["<![CDATA[A &amp]]> B", "A <![CDATA[&amp B]]>", "A<!-- --> <!-- -->&amp;amp B"] {
        assert!(matches!(verdict("A &amp;amp B", split), Err(SignatureError::SplitText(_))), "{split}");
    }
}

#[test]
fn a_key_with_a_huge_exponent_is_refused() {
    let key = crate::keys::rsa_from_components(&[0xff; 384], &[0x7f; 384]).unwrap();
    assert!(VerifyingKey::new(&key, false).err().unwrap().contains("exponent"));
}

#[test]
fn short_keys_are_refused() {
    let weak = openssl::pkey::PKey::from_rsa(openssl::rsa::Rsa::generate(1024).unwrap()).unwrap();
    assert!(VerifyingKey::new(&weak, false).is_err() && VerifyingKey::new(&weak, true).is_ok());
}

static KEY: std::sync::LazyLock<SigningKey> =
    std::sync::LazyLock::new(|| SigningKey::generate("test", Default::default()).unwrap());

fn trust() -> Trust<'static> {
    Trust { keys: vec![&KEY.public.xml], allow_sha1: false }
}

fn signed(attribute: &str, text: &str) -> String {
    let (mut w, mut position) = (Writer::new(), 0);
    w.element("a", &[("ID", "x")], |w| {
        w.leaf("b", &[("c", attribute)], text);
        position = w.position();
    });
    for_forms(sign_enveloped(w, "x", position, &*KEY).unwrap())
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_survives_writing_signing_and_verifying(attribute in AWKWARD, text in AWKWARD) {
        let (signed, limits) = (signed(&attribute, &text), Limits::default());
        prop_assert!(!signed.contains(['\r', '\n']));
        let verified = verify_enveloped(&parse(&signed, &limits).unwrap(), "x", &trust()).unwrap();
        let root = parse(verified.as_str(), &limits).unwrap();
        prop_assert_eq!((root.children[0].attribute("c").unwrap(), root.children[0].text().unwrap()), (&*attribute, &*text));
    }

    #[test]
    fn a_prefix_is_kept_wherever_it_is_mentioned(before in "[px]{0,70}[ \t\n:>\"']", after in "[ \t\n:][px]{0,70}|") {
        for (word, is_kept) in [("pre", true), ("xpre", false), ("prex", false)] {
            let text = format!("<a xmlns:pre='urn:p'><b>{before}{word}{after}</b></a>");
            let root = parse(&text, &Limits::default()).unwrap();
            prop_assert_eq!(root.children[0].standalone().contains("urn:p"), is_kept);
        }
    }

    #[test]
    fn the_reader_agrees_with_libxml2_on_whatever_both_accept(pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..8)) {
        let text = format!("<a>{}</a>", pieces.concat());
        let ours = parse(&text, &Limits { message_size: Size(4096), ..Limits::default() });
        let strict = libxml::parser::ParserOptions { recover: false, ..Default::default() };
        if let (Ok(ours), Ok(theirs)) = (ours, libxml::parser::Parser::default().parse_string_with_options(&text, strict)) {
            let theirs = theirs.get_root_element().unwrap();
            prop_assert_eq!(ours.children.len(), theirs.get_child_elements().len());
            prop_assert!(ours.text().map_or(true, |text| text == theirs.get_content()));
        }
    }
}

const AWKWARD: &str = "[a &<>\"'\t\r\n\\]é名\u{85}\u{2028}\u{1f600}]{0,12}";
const PIECES: [&str; 20] = [
    "<b/>",
    "<b>",
    "</b>",
    "<b c='>'/>",
    "x",
    "é",
    "\r\n",
    "\r",
    "&amp;",
    "&#13;",
    "&",
    "<",
    ">",
    "<!--",
    "-->",
    "<![CDATA[",
    "]]>",
    "<?p ",
    "?>",
    "'",
];
