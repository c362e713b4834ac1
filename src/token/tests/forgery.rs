//! Tokens that must be refused although much about them is right.

use std::io::Write;

use openssl::hash::{MessageDigest, hash};

use super::rearrange::{Tally, rearrangements};
use super::*;
use crate::base::text::to_base64;
use crate::keys::SigningKey;
use crate::xml::{self, Trust, VerifyingKey};

/// The text from `start` to the end of `end`.
fn span<'t>(text: &'t str, start: &str, end: &str) -> &'t str {
    let from = text.find(start).unwrap();
    &text[from..from + text[from..].find(end).unwrap() + end.len()]
}

fn signature(token: &str) -> &str {
    span(token, "<ds:Signature ", "</ds:Signature>")
}

fn unsigned(token: &str) -> String {
    token.replace(signature(token), "")
}

/// Signs a changed SAML 2.0 token again.
fn signed_again(token: &str, id: &str, key: &SigningKey) -> String {
    let (mut w, plain) = (xml::Writer::new(), unsigned(token));
    w.raw(&plain);
    xml::sign_enveloped(w, id, plain.find("<Subject>").unwrap(), key).unwrap()
}

#[actix_web::test]
async fn a_changed_unsigned_or_foreign_signed_assertion_is_refused() {
    let (core, stranger) = (Core::new(), SigningKey::generate("default", Default::default()).unwrap());
    for format in [Format::Saml2, Format::Saml11] {
        let IssuedToken { text, claims, .. } =
            core.try_issue(&core.alice, |request| request.format = Some(format)).unwrap();
        assert_eq!(
            plain(core.services.validator.accept_bearer(&core.realm(), &text, None).await.unwrap().claims()),
            plain(&claims)
        );
        assert_says(core.verdict(&text.replace(">staff<", ">admin<")).await, "changed after signing");
        assert_says(core.verdict(&unsigned(&text)).await, "not signed");
        // The stranger's certificate is in the token, and has the same subject as ours.
        let foreign = if format == Format::Saml2 {
            saml2::write(&claims, None, Some(&stranger))
        } else {
            saml11::write(&claims, None, Some(&stranger))
        }
        .unwrap();
        assert_says(core.verdict(&foreign).await, "not made by a trusted key");
        assert_refused(core.cancel(&core.alice, &foreign).await, "not made by a trusted key");
        assert_refused(core.renew(&core.alice, &foreign).await, "not made by a trusted key");
        assert_eq!(core.verdict(&text).await, "valid");
    }
}

#[actix_web::test]
async fn a_signed_assertion_that_is_moved_or_wrapped_is_refused() {
    let core = Core::new();
    let IssuedToken { text, claims, .. } = core.try_issue(&core.alice, |_| {}).unwrap();
    let (same_id, bare) = (text.replace(">alice<", ">admin<"), unsigned(&text));
    let new_id = same_id.replace(&format!("ID=\"{}", claims.id), "ID=\"_evil");
    let advice = |outer: &str, inner: &str| {
        outer.replace("<AuthnStatement", &format!("<Advice>{inner}</Advice><AuthnStatement"))
    };
    let in_signature = |outer: &str, inner: &str| outer.replace("</ds:KeyInfo>", inner);
    for (forged, cause) in [
        (advice(&unsigned(&new_id), &text), "not signed"),
        (advice(&new_id, &bare), "not to the element that holds it"),
        (advice(&same_id, &bare), "more than one element"),
        (
            in_signature(&new_id, &format!("</ds:KeyInfo><ds:Object>{bare}</ds:Object>")),
            "'Object', which is not allowed",
        ),
        (in_signature(&text, &format!("{}</ds:KeyInfo>", unsigned(&new_id))), "'Assertion', which is not allowed"),
        (text.replace("<ds:KeyInfo>", &format!("<ds:KeyInfo xml:id=\"{}\">", claims.id)), "more than one element"),
        (text.replace("<Subject>", &format!("{}<Subject>", signature(&text))), "more than one Signature"),
        (bare.replace("<Subject>", &format!("<Subject>{}", signature(&text))), "not signed"),
        (format!("<Wrapper>{text}</Wrapper>"), "not a SAML"),
        (format!("{text}{same_id}"), "second root"),
    ] {
        assert_says(core.verdict(&forged).await, cause);
    }
}

#[actix_web::test]
async fn a_comment_cannot_cut_a_name_short() {
    let core = Core::new();
    let token = core.try_issue(&core.add(Identity::user("admin.evil.example")), |_| {}).unwrap().text;
    for cut in ["admin<!---->.evil.example", "admin<![CDATA[.evil.example]]>"] {
        assert_says(core.verdict(&token.replace("admin.evil.example", cut)).await, "NameID is split");
    }
}

#[actix_web::test]
async fn references_and_transforms_that_leave_the_assertion_are_refused() {
    let core = Core::new();
    let token = core.issue();
    let (uri, canonical) =
        (span(&token, "URI=\"", "\">"), "<ds:Transform Algorithm=\"http://www.w3.org/2001/10/xml-exc-c14n#\">");
    for outside in ["", "file:///none", "http://127.0.0.1:9/", "#xpointer(/)"] {
        assert_says(
            core.verdict(&token.replace(uri, &format!("URI=\"{outside}\">"))).await,
            "not to the element that holds it",
        );
    }
    for algorithm in ["http://www.w3.org/TR/1999/REC-xslt-19991116", "http://www.w3.org/TR/1999/REC-xpath-19991116"] {
        assert_says(
            core.verdict(&token.replace(canonical, &format!("<ds:Transform Algorithm=\"{algorithm}\">"))).await,
            algorithm,
        );
    }
    let reference = span(&token, "<ds:Reference", "</ds:Reference>");
    for (forged, cause) in [
        (token.replace(reference, &reference.repeat(2)), "more than one Reference"),
        (
            token.replace("</ds:Transforms>", &format!("{canonical}</ds:Transform></ds:Transforms>")),
            "which is not allowed",
        ),
        (token.replace("#rsa-sha256", "#hmac-sha256"), "hmac-sha256"),
        (token.replace(&uri[6..uri.len() - 2], "xpointer(//*)"), "not to the element that holds it"),
        (format!("<!DOCTYPE Assertion>{token}"), "DTD"),
    ] {
        assert_says(core.verdict(&forged).await, cause);
    }
}

#[actix_web::test]
async fn content_that_is_costly_to_canonicalise_is_refused_before_that_is_done() {
    let core = Core::new();
    let repeated = |count, piece: fn(usize) -> String| String::from_iter((0..count).map(piece));
    let padded = |declarations: &str, content: &str| {
        core.issue().replace("<Subject>", &format!("<x {declarations}>{content}</x><Subject>"))
    };
    let many = repeated(250, |n| format!("xmlns:n{n}='urn:u' "));
    assert_says(core.verdict(&padded(&many, &"<a/>".repeat(10))).await, "changed after signing");

    let inclusive = padded(&many, &"<a/>".repeat(50))
        .replace("http://www.w3.org/2001/10/xml-exc-c14n#", "http://www.w3.org/TR/2001/REC-xml-c14n-20010315");
    let open = format!("<b {}>", repeated(250, |n| format!("n20:a{n}='' "))).repeat(55);
    let leaves = format!("<a {}/>", repeated(20, |n| format!("n{n}:a{n}='' "))).repeat(1000);
    let few = repeated(21, |n| format!("xmlns:n{n}='urn:{n}' "));
    let alike = repeated(2, |n| format!("xmlns:n{n}='urn:{}{n}' ", "u".repeat(500)));
    let to_sort = format!("<a {}/>", repeated(250, |n| format!("n{}:a{n}='' ", n % 2)));
    for costly in [
        padded(&many, &"<a/>".repeat(20_000)),
        inclusive,
        padded(&few, &format!("{open}{leaves}{}", "</b>".repeat(55))),
        padded(&alike, &to_sort.repeat(20)),
    ] {
        assert_says(core.verdict(&costly).await, "too many elements, namespaces");
    }
}

#[actix_web::test]
async fn a_large_token_is_digested_only_after_its_signed_info_has_been_verified() {
    let core = Core::new();
    let IssuedToken { text, claims, .. } = core.try_issue(&core.alice, |_| {}).unwrap();
    let enlarged = |token: &str| token.replace(">staff<", &format!(">{}<", "s".repeat(100_000)));
    let realm = core.realm();
    let ours = realm.keys.current(core.node.now()).unwrap();
    assert_eq!(core.verdict(&signed_again(&enlarged(&text), &claims.id, ours)).await, "valid");
    assert_says(core.verdict(&enlarged(&text)).await, "changed after signing");

    // Its digest is wrong too, which is not found out.
    let stranger = SigningKey::generate("default", Default::default()).unwrap();
    assert_says(
        core.verdict(&enlarged(&signed_again(&text, &claims.id, &stranger))).await,
        "not made by a trusted key",
    );
}

#[test]
fn sha1_needs_the_insecure_setting() {
    let core = Core::new();
    let (token, limits) = (core.issue(), core.node.settings().limits);
    let key = openssl::pkey::PKey::from_rsa(openssl::rsa::Rsa::generate(2048).unwrap()).unwrap();
    let (info, public) = (span(&token, "<ds:SignedInfo", "</ds:SignedInfo>"), VerifyingKey::new(&key, false).unwrap());
    let digest = to_base64(hash(MessageDigest::sha1(), unsigned(&token).as_bytes()).unwrap());
    let sha1_digest = info
        .replace("2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1")
        .replace(span(info, "<ds:DigestValue>", "</"), &format!("<ds:DigestValue>{digest}</"));
    let sha1_signature = info.replace("2001/04/xmldsig-more#rsa-sha256", "2000/09/xmldsig#rsa-sha1");
    for (weak, digest) in [(sha1_digest, MessageDigest::sha256()), (sha1_signature, MessageDigest::sha1())] {
        let canonical = weak.replacen("<ds:SignedInfo", &format!("<ds:SignedInfo xmlns:ds=\"{}\"", xml::DSIG), 1);
        let mut signer = openssl::sign::Signer::new(digest, &key).unwrap();
        let value = to_base64(signer.sign_oneshot_to_vec(canonical.as_bytes()).unwrap());
        let old = token
            .replace(info, &weak)
            .replace(span(&token, "<ds:SignatureValue>", "</"), &format!("<ds:SignatureValue>{value}</"));
        let check = |allow_sha1| {
            SignedClaims::assertion(
                &xml::parse(&old, &limits).unwrap(),
                &Trust { keys: vec![&public], allow_sha1 },
                &limits,
            )
        };
        assert_says(check(false).err().unwrap(), "insecure_allow_sha1");
        assert_eq!(check(true).unwrap().subject, "alice");
    }
}

#[actix_web::test]
async fn our_own_signature_is_not_enough() {
    let core = Core::new();
    let (IssuedToken { text, claims, .. }, realm) = (core.try_issue(&core.alice, |_| {}).unwrap(), core.realm());
    let (key, now) = (realm.keys.current(core.node.now()).unwrap(), core.node.now());
    let changed = |from: &str, to: &str| signed_again(&text.replace(from, to), &claims.id, key);
    let restriction = span(&text, "<AudienceRestriction>", "</AudienceRestriction>");
    for (token, cause) in [
        (changed(realm.issuer(), "urn:other"), "not trusted here"),
        (changed("cm:bearer", "cm:holder-of-key"), "not a bearer token"),
        (changed(restriction, ""), "for no audience"),
        (
            changed(restriction, &format!("{restriction}{}", restriction.replace(SERVICE, "urn:x"))),
            "not for the audience",
        ),
        (changed(restriction, &format!("{restriction}<OneTimeUse></OneTimeUse>")), "'OneTimeUse' is not supported"),
        (
            changed(&claims.not_before.unwrap().to_string(), &(now + "1h".parse().unwrap()).to_string()),
            "not valid until",
        ),
        (signed_again(&text.replace(&claims.id, "_made-up"), "_made-up", key), "ID was not made by this realm"),
    ] {
        assert_says(core.verdict(&token).await, cause);
    }
}

#[actix_web::test]
async fn a_token_that_one_realm_has_verified_is_nothing_to_another() {
    let core = Core::new();
    let token = core.issue();
    assert_eq!(core.verdict(&token).await, "valid");
    // The other realm even takes over the issuer name.
    let partition = |name, issuer: &str| crate::identity::Partition {
        issuer: Some(issuer.into()),
        ..crate::identity::Partition::realm(name)
    };
    let issuer = core.realm().issuer().to_owned();
    core.write(|store| {
        store.update_partition(partition("default", "urn:new")).and(store.create_partition(partition("other", &issuer)))
    });
    assert_refused(
        core.services.validator.accept_bearer(&core.services.realms.named("other").unwrap(), &token, None).await,
        "not made by a trusted key",
    );
    assert_says(core.verdict(&token).await, "not trusted here");
}

#[actix_web::test]
async fn a_compressed_token_is_read_up_to_the_limit() {
    let core = Core::new();
    let gzip = |text: String| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        encoder.write_all(text.as_bytes()).unwrap();
        to_base64(encoder.finish().unwrap())
    };
    assert_eq!(core.verdict(&gzip(core.issue())).await, "valid");
    let of_size = |size: usize| {
        let token = core.issue();
        // White space that does not repeat soon, so that it does not shrink too well.
        let bits = String::from_iter((0..100_000).map(|number| format!("{number:b}")));
        gzip(token.clone() + &bits[..size - token.len()].replace('0', " ").replace('1', "\t"))
    };
    assert_eq!(core.verdict(&of_size(1 << 20)).await, "valid");
    assert_says(core.verdict(&of_size((1 << 20) + 1)).await, "decompressed, it passes the limit of 1 MiB");
    assert_says(core.verdict(&gzip(core.issue() + &" ".repeat(1_000_000))).await, "compressed more than 30 times");
}

#[actix_web::test]
async fn a_compressed_token_may_have_hundreds_of_groups() {
    let core = Core::new();
    let (IssuedToken { text, claims, .. }, realm) = (core.try_issue(&core.alice, |_| {}).unwrap(), core.realm());
    let group = |n: u32| format!("CN=team-{:x},OU=Groups,DC=example,DC=com</AttributeValue><AttributeValue>", n * 7919);
    let text = text.replace(">staff<", &format!(">{}staff<", String::from_iter((0..1000).map(group))));
    let token = signed_again(&text, &claims.id, realm.keys.current(core.node.now()).unwrap());
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(token.as_bytes()).unwrap();
    assert!(token.len() > 64 << 10);
    assert_eq!(core.verdict(&to_base64(encoder.finish().unwrap())).await, "valid");
}

#[test]
fn a_rearranged_token_is_refused_or_yields_exactly_the_signed_claims() {
    let core = Core::new();
    let realm = core.realm();
    let believed = |bytes: &[u8]| {
        core.services.validator.check_signature(&realm, &to_base64(bytes)).ok().map(|token| plain(token.claims()))
    };
    for format in [Format::Saml2, Format::Saml11] {
        let text = core.try_issue(&core.alice, |request| request.format = Some(format)).unwrap().text;
        let mut tally = Tally::new("the core", believed(text.as_bytes()));
        for change in rearrangements(700) {
            let sent = change.of(&text, ("alice", "admin"));
            tally.note(&sent, believed(&change.encode(&sent)));
        }
        tally.finish();
    }
}
