use super::*;
use crate::base::text::from_base64;
use crate::federation::{Link, Provider, Registration};
use crate::identity::{ACCOUNT, Assignment, AuditQuery, Identity, Permission, Reference, Rights};
use crate::xml::Encryption;

const IDP: &str = "urn:partner";
const ACS: &str = "/realms/default/saml/acs";
const NAME_ID: &str = "<NameID Format=\"urn:x\" NameQualifier=\"q&amp;\" SPProvidedID=\"p\">kim</NameID>";

pub(super) fn site() -> Site {
    let site = Site::new();
    let endpoint = |path| {
        Some(Endpoint { url: format!("https://idp.invalid/{path}"), binding: Binding::Redirect, response_url: None })
    };
    let provider = Provider {
        name: "partner".into(),
        id: IDP.into(),
        sso: endpoint("sso"),
        slo: endpoint("slo"),
        // As reported to Keycloak: not only the first key counts.
        certificates: vec![include_str!("../../../fixtures/public-key.pem").into(), to_pem(&PEER.certificate).unwrap()],
        automatic: true,
        create_accounts: true,
        roles: [("a", "buyer"), ("b", "seller")].map(|(its, ours)| (its.into(), ours.into())).into(),
        attributes: [("mail".into(), "email".into())].into(),
        ..Provider::default()
    };
    site.write(|store| provider.add(store, "default"));
    site
}

impl Site {
    pub(super) fn change_provider(&self, change: impl FnOnce(&mut Provider)) {
        let mut provider = self.read(|store| Provider::existing(store, "default", "partner"));
        change(&mut provider);
        self.write(|store| provider.save(store, "default"));
    }

    /// Canonical, and not yet signed. It repeats an attribute, as Keycloak does.
    pub(super) fn assertion(&self, request_id: &str) -> String {
        let (id, now, end) = (crate::protocol::saml::new_id().unwrap(), self.node.now(), self.later("5m").unwrap());
        let attribute =
            |name, value| format!("<Attribute Name=\"{name}\"><AttributeValue>{value}</AttributeValue></Attribute>");
        let attributes =
            [attribute("Role", "a"), attribute("Role", "b"), attribute("mail", "kim@example.org")].concat();
        format!(
            "<Assertion xmlns=\"{SAML2_ASSERTION}\" ID=\"{id}\" IssueInstant=\"{now}\" Version=\"2.0\"><Issuer>{IDP}</Issuer>\
             <Subject>{NAME_ID}<SubjectConfirmation Method=\"urn:oasis:names:tc:SAML:2.0:cm:bearer\"><SubjectConfirmationData \
             InResponseTo=\"{request_id}\" NotOnOrAfter=\"{end}\" Recipient=\"{ORIGIN}{ACS}\"></SubjectConfirmationData>\
             </SubjectConfirmation></Subject><Conditions NotBefore=\"{now}\" NotOnOrAfter=\"{end}\"><AudienceRestriction>\
             <Audience>{ORIGIN}/realms/default</Audience></AudienceRestriction></Conditions>\
             <AuthnStatement AuthnInstant=\"{now}\" SessionIndex=\"s1\"></AuthnStatement>\
             <AttributeStatement>{attributes}</AttributeStatement></Assertion>"
        )
    }

    pub(super) fn response(&self, request_id: &str, assertion: &str) -> String {
        let status =
            "<p:Status><p:StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:Success\"></p:StatusCode></p:Status>";
        let response = self.message("Response", IDP, "", &[status, assertion].concat());
        response.replacen(SSO, ACS, 1).replacen(
            " IssueInstant",
            &format!(" InResponseTo=\"{request_id}\" IssueInstant"),
            1,
        )
    }

    pub(super) fn kim(&self) -> crate::identity::Profile {
        self.profile(&self.read(|store| store.resolve(&Reference::named("default", ACCOUNT, "kim"))))
    }

    pub(super) fn last_refusal(&self) -> String {
        self.manager.flush().unwrap();
        let events = self.read(|store| store.audit_events("default", &AuditQuery::default())).items;
        events.into_iter().find(|event| !event.succeeded).unwrap().detail
    }

    fn give_server_rights(&self, identity: &Identity) {
        let (resource, operation) = Rights::over_server();
        self.write(|store| store.permit("default", Permission::new(Reference::from(identity), resource, operation)));
    }
}

impl Browser<'_> {
    pub(super) async fn leave(&mut self) -> String {
        between(&self.get("/realms/default/sign-in/with/partner").await.message(), " ID=\"", "\"").into()
    }

    pub(super) async fn come_back(&mut self, response: &str) -> Page {
        self.post(ACS, &[("SAMLResponse", &to_base64(response))]).await
    }

    /// A round trip, with the assertion changed before it is signed.
    pub(super) async fn visit_provider(&mut self, change: impl FnOnce(String) -> String) -> Page {
        let id = self.leave().await;
        self.come_back(&self.site.response(&id, &signed(&change(self.site.assertion(&id)), &PEER))).await
    }
}

#[actix_web::test]
async fn a_provider_signs_a_person_in_to_an_application_and_keeps_the_account_current() {
    let site = site();
    let mut browser = site.browser();
    let away = browser.ask("", "").await;
    let request = away.message();
    // As reported about Entra: asking for a password locks out those who have a passkey.
    assert!(
        away.goes_to() == "https://idp.invalid/sso"
            && away.field("Signature").is_some()
            && !request.contains("AuthnContext")
    );
    let id = between(&request, " ID=\"", "\"");
    let answer = browser.come_back(&signed(&site.response(id, &site.assertion(id)), &PEER)).await;
    assert_says(answer.message(), ">kim</NameID>");
    // As reported about Keycloak: repeated attributes are merged, and go out as one.
    assert_says(
        answer.message(),
        "<Attribute Name=\"Role\"><AttributeValue>buyer</AttributeValue><AttributeValue>seller<",
    );
    assert_eq!(site.kim().account.email.unwrap(), "kim@example.org");

    site.change(&site.alice, |alice| alice.email = Some("alice@example.org".into()));
    browser.visit_provider(|it| it.replace(">b<", ">c<").replace("kim@", "Alice@")).await;
    assert_eq!(
        (site.kim().role_names(), site.kim().account.email.unwrap()),
        (vec!["buyer".into()], "kim@example.org".into())
    );
    site.change(&site.kim().account, |kim| kim.enabled = false);
    browser.visit_provider(|it| it).await.refuses("no usable account");
}

#[actix_web::test]
async fn each_check_of_a_response_refuses_what_it_should() {
    let site = site();
    let mut browser = site.browser();
    for (from, to, cause) in [
        (IDP, "urn:other", "issued by 'urn:other'"),
        ("default</Audience>", "other</Audience>", "not for the audience"),
        ("saml/acs", "saml/else", "is addressed to"),
        ("InResponseTo=\"_", "InResponseTo=\"x", "does not answer a request"),
        ("cm:bearer", "cm:holder-of-key", "not a bearer token"),
        ("\"s1\"", "\"s1\" SessionNotOnOrAfter=\"2020-01-01T00:00:00Z\"", "has ended"),
        ("</Conditions>", "<ProxyRestriction Count=\"0\"></ProxyRestriction></Conditions>", "is not supported"),
    ] {
        browser.visit_provider(|it| it.replace(from, to)).await.refuses(cause);
    }
    type Change<'a> = &'a dyn Fn(String) -> String;
    let sign = |it: String| signed(&it, &PEER);
    let cases: [(Change, Change, &str); 7] = [
        (&|it| it, &|it| it, "is not signed"),
        (&|it| signed(&it, &STRANGER), &|it| it, "not made by a trusted key"),
        (&|it| signed(&it, &STRANGER), &sign, "not made by a trusted key"),
        (&sign, &|it| signed(&it, &STRANGER), "not made by a trusted key"),
        (&|it| site.assertion("_other") + &sign(it), &|it| it, "more than one assertion"),
        (&sign, &|it| it.replacen("saml/acs", "saml/else", 1), "for another address"),
        (&sign, &|it| it.replace("status:Success", "status:Responder"), "has the status"),
    ];
    for (inner, outer, cause) in cases {
        let id = browser.leave().await;
        browser.come_back(&outer(site.response(&id, &inner(site.assertion(&id))))).await.refuses(cause);
    }
    assert!(!browser.is_signed_in().await);
    let once = browser.visit_provider(|it| it.replace("</Conditions>", "<OneTimeUse></OneTimeUse></Conditions>")).await;
    assert_eq!(once.status, 303);
}

/// As reported to ruby-saml about AD FS.
#[actix_web::test]
async fn clocks_may_differ_by_the_allowed_skew_and_a_larger_difference_is_reported() {
    let site = site();
    let mut browser = site.browser();
    let starting = |it: String, after| {
        it.replace(
            &format!("NotBefore=\"{}", between(&it, "NotBefore=\"", "\"")),
            &format!("NotBefore=\"{}", site.later(after).unwrap()),
        )
    };
    assert_eq!(browser.visit_provider(|it| starting(it, "100s")).await.status, 303);
    browser.visit_provider(|it| starting(it, "200s")).await.refuses("s from now");
    assert_eq!(browser.visit_provider(|it| (site.wait("6m"), it).1).await.status, 303);
    browser.visit_provider(|it| (site.wait("450s"), it).1).await.refuses("s ago");
}

#[actix_web::test]
async fn a_response_counts_once_and_only_in_the_browser_that_asked() {
    let site = site();
    let (mut browser, mut other) = (site.browser(), site.browser());
    let (id, others) = (browser.leave().await, other.leave().await);
    let assertion = signed(&site.assertion(&id), &PEER);
    let (response, mut copy) =
        (site.response(&id, &assertion), Browser { cookies: browser.cookies.clone(), ..site.browser() });
    other.come_back(&response).await.refuses("expired");
    other.come_back(&site.response(&others, &assertion)).await.refuses("does not answer a request");
    assert_eq!(browser.come_back(&response).await.status, 303);
    copy.come_back(&response).await.refuses("used before");

    let unasked = |assertion: &str| site.response("", assertion).replace(" InResponseTo=\"\"", "");
    let free = unasked(&signed(&site.assertion("").replace(" InResponseTo=\"\"", ""), &PEER));
    other.come_back(&free).await.refuses("must start here");
    site.change_provider(|provider| provider.insecure_allow_unsolicited = true);
    other.come_back(&unasked(&signed(&site.assertion("_asked"), &PEER))).await.refuses("does not answer a request");
    let no_sign_in = site.assertion("").replace(" InResponseTo=\"\"", "").replace("AuthnStatement", "Advice");
    other.come_back(&unasked(&signed(&no_sign_in, &PEER))).await.refuses("lacks an AuthnStatement");
    assert_eq!(other.come_back(&free).await.status, 303);
    other.come_back(&free).await.refuses("used before");

    for _ in 0..40 {
        other.leave().await;
    }
    assert!(other.cookies.values().map(String::len).sum::<usize>() < 4500);
}

/// As reported to nginx-saml and xml-crypto.
#[actix_web::test]
async fn inclusive_prefixes_of_ancestors_and_line_ends_do_not_break_a_signature() {
    let site = site();
    let mut browser = site.browser();
    let id = browser.leave().await;
    let assertion = site.assertion(&id).replace("<Subject>", "\n<Subject>").replace(">a<", ">a&#xD;<");
    // What a signer digests if it lists xs, which only the response declares.
    let digested = assertion.replacen(" ID=", " xmlns:xs=\"urn:xs\" ID=", 1);
    let usual = signed(&digested, &PEER);
    let list = "<ds:Transform Algorithm=\"http://www.w3.org/2001/10/xml-exc-c14n#\">";
    let listing = format!(
        "{list}<c:InclusiveNamespaces xmlns:c=\"http://www.w3.org/2001/10/xml-exc-c14n#\" PrefixList=\"xs\"></c:InclusiveNamespaces>"
    );
    let info = between(&usual, "<ds:SignedInfo>", "</ds:SignedInfo>").replace(list, &listing);
    let digest =
        crate::keys::sha256(format!("<ds:SignedInfo xmlns:ds=\"{}\">{info}</ds:SignedInfo>", xml::DSIG).as_bytes());
    let value = to_base64(xml::Signer::sign_digest(&*PEER, &digest).unwrap());
    let sent = usual.replace(list, &listing).replace(between(&usual, "<ds:SignatureValue>", "<"), &value);
    let sent = sent.replace(" xmlns:xs=\"urn:xs\"", "").replace('\n', "\r\n");
    let response = site.response(&id, &sent).replacen(" Destination", " xmlns:xs='urn:xs' Destination", 1);
    assert_eq!(browser.come_back(&response).await.status, 303);
    assert_eq!(site.kim().role_names(), ["seller"]);
}

#[actix_web::test]
async fn an_encrypted_assertion_is_read_and_every_failure_looks_the_same() {
    let site = site();
    let (mut browser, realm) = (site.browser(), site.realm());
    let ours = &realm.keys.current(site.node.now()).unwrap().certificate;
    let mut send =
        async |cipher: Encryption, key: &openssl::x509::X509, plain: &dyn Fn(String) -> String, flip: Option<usize>| {
            let id = browser.leave().await;
            let mut data = cipher.encrypt(&plain(site.assertion(&id)), key).unwrap();
            if let Some(from_end) = flip {
                let text = data.rsplit("<e:CipherValue>").next().unwrap().split('<').next().unwrap().to_owned();
                let mut bytes = from_base64(&text).unwrap();
                *bytes.iter_mut().rev().nth(from_end).unwrap() ^= 0x40;
                data = data.replace(&text, &to_base64(bytes));
            }
            let encrypted = format!("<EncryptedAssertion xmlns='{SAML2_ASSERTION}'>{data}</EncryptedAssertion>");
            browser.come_back(&site.response(&id, &encrypted)).await
        };
    let (sign, mut failures) = (|it: String| signed(&it, &PEER), Vec::new());
    for cipher in [Encryption::Aes128Cbc, Encryption::Aes256Gcm] {
        assert_eq!(send(cipher, ours, &sign, None).await.status, 303);
        // The default namespace comes from outside the cipher text.
        assert_eq!(
            send(cipher, ours, &|it| sign(it).replacen(&format!(" xmlns=\"{SAML2_ASSERTION}\""), "", 1), None)
                .await
                .status,
            303
        );
        failures.push(send(cipher, &STRANGER.certificate, &sign, None).await);
        failures.push(send(cipher, ours, &sign, Some(16)).await);
        failures.push(send(cipher, ours, &sign, Some(400)).await);
        failures.push(send(cipher, ours, &|it| it, None).await);
        failures.push(send(cipher, ours, &|_| "<broken".into(), None).await);
    }
    failures.push(send(Encryption::Aes128Cbc, ours, &|it| sign(it.replace("default</Aud", "other</Aud")), None).await);
    failures[0].refuses("cannot be decrypted");
    assert!(failures.iter().all(|page| (page.status, &page.html) == (failures[0].status, &failures[0].html)));
}

#[actix_web::test]
async fn a_name_alone_takes_over_no_account_and_no_role_gives_rights() {
    let site = site();
    let mut browser = site.browser();
    let mut arrive_as = async |name: &str| browser.visit_provider(|it| it.replace(">kim<", &format!(">{name}<"))).await;
    let taken = arrive_as("alice").await;
    assert_says(site.last_refusal(), "an account has that name");
    site.change_provider(|provider| (provider.link_by_login, provider.create_accounts) = (true, false));
    assert_eq!(arrive_as("nobody").await.html, taken.html);
    site.give_device();
    site.give_server_rights(&site.bob);
    for name in ["alice", "bob"] {
        arrive_as(name).await.refuses("no usable account");
        assert_says(site.last_refusal(), "second factor or rights");
    }
    let kim = site.add(Identity::user("kim"));
    arrive_as("\u{ff4b}im").await.refuses("no usable account");
    site.give_server_rights(&site.add(Identity::role("buyer")));
    assert_eq!(arrive_as("kim").await.status, 303);
    assert_eq!(site.kim().role_names(), ["seller"]);
    arrive_as("KIM").await.refuses("no usable account");

    site.write(|store| {
        Link::add(store, "default", "partner", "b-17", &site.bob).and(store.assign(&kim, Assignment::Role, "buyer"))
    });
    assert_eq!(arrive_as("b-17").await.status, 303);
    browser.visit_provider(|it| it.replace(">a<", ">c<")).await;
    assert_eq!(site.kim().role_names(), ["seller"]);
    site.change_provider(|provider| provider.id = "urn:successor".into());
    assert!(!browser.is_signed_in().await && site.read(|store| Link::all(store.conn, "default", "partner")).is_empty());
}

#[actix_web::test]
async fn a_person_needs_a_lasting_name() {
    let site = site();
    let mut browser = site.browser();
    browser
        .visit_provider(|it| it.replace("urn:x", crate::claims::NameId::Transient.uri()))
        .await
        .refuses("no usable account");
    browser.visit_provider(|it| it.replace(NAME_ID, "")).await.refuses("no usable account");
    site.change_provider(|provider| provider.subject_attribute = Some("mail".into()));
    assert_eq!(browser.visit_provider(|it| it.replace(NAME_ID, "")).await.status, 303);
    browser.get("/idp").await.says("kim@example.org");
}

#[actix_web::test]
async fn what_a_request_asked_of_the_provider_is_checked_in_the_answer() {
    let site = site();
    let mut browser = site.browser();
    let request = browser.ask("ForceAuthn='true' ", "").await.message();
    assert_says(&request, "ForceAuthn=\"true\"");
    let id = between(&request, " ID=\"", "\"");
    let old = site.assertion(id).replace("AuthnInstant=\"20", "AuthnInstant=\"19");
    browser.come_back(&site.response(id, &signed(&old, &PEER))).await.refuses("asks for a new sign-in");
    site.change_provider(|provider| provider.authn_context = Some("urn:a&b".into()));
    assert_says(browser.get("/idp").await.message(), ">urn:a&amp;b<");
    browser.visit_provider(|it| it).await.refuses("in another way");
}

/// As reported to php-saml about AD FS.
#[actix_web::test]
async fn logout_returns_the_providers_name_unchanged_and_its_own_must_be_signed() {
    let site = site();
    let mut browser = site.browser();
    browser.visit_provider(|it| it).await;
    let asked = browser.get("/idp?GLO=true").await;
    let expected =
        "Format=\"urn:x\" NameQualifier=\"q&amp;\" SPProvidedID=\"p\">kim</saml:NameID><samlp:SessionIndex>s1<";
    assert_says(asked.message(), &format!("<saml:NameID xmlns:saml=\"{SAML2_ASSERTION}\" {expected}"));
    browser.bring(&site.logout_response(IDP, &asked, "Success")).await.says("close the browser too");

    browser.visit_provider(|it| it).await;
    let ours = site.realm().keys.current(site.node.now()).unwrap().certificate.clone();
    let name = Encryption::Aes128Gcm.encrypt(NAME_ID, &ours).unwrap();
    let request =
        site.message("LogoutRequest", IDP, "", &format!("<EncryptedID xmlns='{SAML2_ASSERTION}'>{name}</EncryptedID>"));
    browser.bring(&request).await.refuses("must be signed");
    assert_eq!(browser.get(&redirected(&request, None, Some(&PEER))).await.goes_to(), "https://idp.invalid/slo");
    assert!(!browser.is_signed_in().await);
}
