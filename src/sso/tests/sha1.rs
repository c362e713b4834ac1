//! SHA-1 for one party or one provider.

use openssl::hash::MessageDigest;

use super::*;

const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";

fn sign(text: &str, digest: MessageDigest) -> String {
    let mut signer = openssl::sign::Signer::new(digest, PEER.for_decryption().unwrap()).unwrap();
    to_base64(signer.sign_oneshot_to_vec(text.as_bytes()).unwrap())
}

fn redirected_by(xml: &str, algorithm: &str, digest: MessageDigest) -> String {
    let url = format!("{}&SigAlg={}", redirected(xml, None, None), url_encoded(algorithm));
    format!("{url}&Signature={}", url_encoded(&sign(between(&url, "?", "#"), digest)))
}

fn signed_by_sha1(xml: &str) -> String {
    let weak = signed(xml, &PEER).replace(xml::RSA_SHA256, RSA_SHA1);
    let info = between(&weak, "<ds:SignedInfo", "</ds:SignedInfo>").split_once('>').unwrap().1;
    let canonical = format!("<ds:SignedInfo xmlns:ds=\"{}\">{info}</ds:SignedInfo>", xml::DSIG);
    weak.replace(between(&weak, "<ds:SignatureValue>", "<"), &sign(&canonical, MessageDigest::sha1()))
}

/// The two parties have one certificate.
#[actix_web::test]
async fn a_party_that_may_use_sha1_does_not_let_another() {
    let site = Site::new();
    site.change_party(WIKI, |party| party.insecure_allow_sha1 = true);
    let mut browser = site.signed_in().await;
    for party in [WIKI, SHOP, WIKI] {
        let request = site.message("AuthnRequest", party, "", "");
        let by_redirect = browser.get(&redirected_by(&request, RSA_SHA1, MessageDigest::sha1())).await;
        for page in [by_redirect, browser.bring(&signed_by_sha1(&request)).await] {
            match party {
                WIKI => assert_says(page.message(), "status:Success"),
                _ => page.refuses("SHA-1"),
            }
        }
    }
    let request = site.message("AuthnRequest", SHOP, "", "");
    let misspelt = RSA_SHA1.replace("sha1", "sha256");
    assert_says(
        browser.get(&redirected_by(&request, &misspelt, MessageDigest::sha256())).await.message(),
        "status:Success",
    );
    browser.get(&redirected_by(&request, &misspelt, MessageDigest::sha1())).await.refuses("not made by a trusted key");
}

#[actix_web::test]
async fn the_sessions_that_began_while_a_provider_could_use_sha1_end_with_that() {
    let site = service_provider::site();
    let weakly = async |browser: &mut Browser<'_>| {
        let id = browser.leave().await;
        browser.come_back(&site.response(&id, &signed_by_sha1(&site.assertion(&id)))).await
    };
    let mut earlier = site.browser();
    let mut later = site.browser();
    earlier.visit_provider(|assertion| assertion).await;
    weakly(&mut later).await.refuses("SHA-1");
    site.change_provider(|provider| provider.insecure_allow_sha1 = true);
    weakly(&mut later).await;
    assert!(later.is_signed_in().await);
    site.change_provider(|provider| provider.insecure_allow_sha1 = false);
    assert!(earlier.is_signed_in().await && !later.is_signed_in().await);
    weakly(&mut later).await.refuses("SHA-1");
}
