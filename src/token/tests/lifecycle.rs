use diesel::prelude::*;

use super::*;
use crate::identity::{API_AUDIENCE, Credential, Error, Partition, Permission, Resource, Writer};

fn renewing(core: &Core, allow: bool, after_expiry: bool) -> String {
    core.try_issue(&core.alice, |request| request.renewing = Renewing { allow, after_expiry }).unwrap().text
}

#[actix_web::test]
async fn time_and_audience_are_checked_on_every_use() {
    let core = Core::new();
    let token = core.issue();
    core.wait("59m");
    assert_eq!(core.verdict(&token).await, "valid");
    assert_refused(
        core.services.validator.accept_bearer(&core.realm(), &token, Some("urn:example:servic")).await,
        "not for the audience",
    );
    core.wait("100s");
    assert_says(core.verdict(&token).await, "the token expired at");
}

#[test]
fn a_lifetime_is_cut_to_the_servers_the_partys_and_the_accounts_limit() {
    let core = Core::new();
    let granted = |asked: &str| {
        let claims = core.try_issue(&core.alice, |request| request.expires_at = core.later(asked)).unwrap().claims;
        (claims.expires_at.since(claims.issued_at).as_secs() + 30) / 60
    };
    assert_eq!([granted("10m"), granted("30d")], [10, 720]);
    core.write(|store| Party { lifetime: "2h".parse().ok(), ..Party::new(SERVICE) }.save(store, "default"));
    assert_eq!(granted("30d"), 120);
    core.change(&core.alice, |alice| alice.expires_at = core.later("5m"));
    assert_eq!(granted("30d"), 5);
    assert_refused(core.try_issue(&core.alice, |request| request.starts_at = core.later("10m")), "not postdated");
    assert_refused(core.try_issue(&core.alice, |request| request.expires_at = Some(Default::default())), "ended");
}

#[test]
fn an_audience_must_be_a_party_by_its_id_or_its_whole_pattern() {
    let core = Core::new();
    let add = |id: &str, pattern: &str| {
        core.manager
            .write("test", |store| Party { pattern: Some(pattern.into()), ..Party::new(id) }.save(store, "default"))
    };
    let issue = |audience: &'static str| core.try_issue(&core.alice, |request| request.audience = Some(audience));
    add("shops", r"https://shop\.example/[a-z]+|urn:shop").unwrap();
    assert_eq!(issue("https://shop.example/eu").unwrap().claims.audience(), "https://shop.example/eu");
    for near in
        ["https://shop.example/eu/x", "xhttps://shop.example/eu", "xurn:shop", "urn:shop\n", "urn:example:Service"]
    {
        assert_refused(issue(near), "not a registered relying party");
    }
    assert!(add("loose", "a)|(b").is_err() && add(API_AUDIENCE, "a").is_err());

    core.write(|store| {
        store.create_partition(Partition { issuer: Some("urn:own".into()), ..Partition::realm("acme") })
    });
    core.refuses("address of Palisade itself", |store| {
        Party::new("https://127.0.0.1:8443/realms/acme/sts").save(store, "acme")
    });

    add("all", ".*").unwrap();
    assert_refused(issue("urn:shop"), "several relying parties");
    assert_refused(issue("https://127.0.0.1:8443/api/v1"), "not a registered");
    core.write(|store| Party { enabled: false, ..Party::new(SERVICE) }.save(store, "default"));
    assert_refused(issue(SERVICE), "disabled");
}

#[actix_web::test]
async fn an_attribute_is_never_taken_for_the_roles() {
    let core = Core::new();
    let attributes = [("Role".to_owned(), "text:staff".to_owned())].into();
    core.write(|store| {
        Party { role_attribute: "groups".into(), attributes, ..Party::new(SERVICE) }.save(store, "default")
    });
    for (account, roles) in [(&core.alice, vec!["staff"]), (&core.bob, vec![])] {
        let token = core.try_issue(account, |_| {}).unwrap().text;
        assert_eq!(core.services.validator.accept_bearer(&core.realm(), &token, None).await.unwrap().roles(), roles);
    }
}

#[actix_web::test]
async fn what_ends_an_accounts_tokens_ends_them_for_good() {
    let core = Core::new();
    type Change = fn(&mut Writer, Identity) -> Result<(), Error>;
    let changes: [Change; 5] = [
        |store, user| {
            store
                .update(Identity { enabled: false, version: 0, ..user.clone() })
                .and(store.update(Identity { version: 0, ..user }))
                .map(drop)
        },
        |store, user| store.set_credential(&user.id, &Credential::password("another one")).map(drop),
        |store, user| store.update(Identity { name: "renamed".into(), version: 0, ..user }).map(drop),
        |store, user| store.remove(&user.id).and(store.create("default", user)).map(drop),
        |store, user| store.end_tokens(&user.id),
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let user = core.add(Identity::user(&format!("user{index}")));
        let (caller, token) = (core.caller(&user), core.try_issue(&user, |_| {}).unwrap().text);
        assert_eq!(core.verdict(&token).await, "valid");
        core.write(|store| change(store, user));
        assert_says(core.verdict(&token).await, "disabled or removed");
        let again = RenewRequest::default();
        assert_refused(renew(&core.services, &core.realm(), &caller, &token, &again).await, "disabled or removed");
    }
}

#[actix_web::test]
async fn a_scheduled_password_ends_the_older_tokens_when_it_takes_effect() {
    let (core, mut next) = (Core::new(), Credential::password("the next one"));
    next.effective_at = core.later("20s");
    core.write(|store| store.set_credential(&core.alice.id, &next));
    let old = core.issue();
    assert_eq!(core.verdict(&old).await, "valid");
    core.wait("20s");
    assert_says(core.verdict(&old).await, "credentials have changed");
    assert_eq!(core.verdict(&core.issue()).await, "valid");
}

#[actix_web::test]
async fn disabling_a_realm_stops_its_tokens() {
    let core = Core::new();
    let user = core.write(|store| {
        store.create_partition(Partition::realm("acme")).and(store.create("acme", Identity::user("ann")))
    });
    let request = IssueRequest::new(Format::Saml2);
    let realm = core.services.realms.named("acme").unwrap();
    let token = issue_now(&core.services, &realm, &core.caller(&user), &request).unwrap().text;
    assert_eq!(
        core.services.validator.accept_bearer(&realm, &token, None).await.unwrap().claims().audience(),
        "urn:palisade:acme:unspecified"
    );
    core.write(|store| store.update_partition(Partition { enabled: false, ..Partition::realm("acme") }));
    assert_refused(core.services.validator.accept_bearer(&realm, &token, None).await, "disabled");
}

#[actix_web::test]
async fn renewal_is_for_the_owner_reads_roles_afresh_and_cancels_the_old_token() {
    let core = Core::new();
    let old = core.issue();
    assert_refused(core.renew(&core.bob, &old).await, "only the token's owner");
    let elsewhere = RenewRequest { audience: Some(API_AUDIENCE), ..RenewRequest::default() };
    assert_refused(
        renew(&core.services, &core.realm(), &core.caller(&core.alice), &old, &elsewhere).await,
        "not for the audience",
    );
    assert_eq!(core.verdict(&old).await, "valid");

    // By another process, whose change this one has not heard of yet.
    core.reopen()
        .write("test", |store| store.assign_exactly(&core.alice, Assignment::Role, &["retired".into()]))
        .unwrap();
    let new = core.renew(&core.alice, &old).await.unwrap();
    assert_eq!(new.claims.attributes, [("Role".to_owned(), vec!["retired".to_owned()])]);
    assert_eq!([core.verdict(&new.text).await, core.verdict(&old).await], ["valid", "the token has been cancelled"]);
    assert_refused(core.renew(&core.alice, &old).await, "cancelled");
}

#[actix_web::test]
async fn renewal_follows_allow_and_ok_until_the_limit_after_sign_in() {
    let core = Core::new();
    assert_refused(core.renew(&core.alice, &renewing(&core, false, true)).await, "Allow");
    let (usual, mut lasting) = (renewing(&core, true, false), renewing(&core, true, true));
    for _ in 0..2 {
        core.wait("11h");
        lasting = core.renew(&core.alice, &lasting).await.unwrap().text;
    }
    assert_refused(core.renew(&core.alice, &usual).await, "OK");
    core.wait("2h");
    assert_refused(core.renew(&core.alice, &lasting).await, "1d after its sign-in");
}

#[actix_web::test]
async fn of_two_nodes_that_renew_one_token_one_wins() {
    for core in [Core::new(), Core::on(Fixture::postgres())] {
        let (token, other) = (core.issue(), services_on(&core.reopen()));
        core.renew(&core.alice, &token).await.unwrap();
        let again = RenewRequest::default();
        assert_refused(renew(&other, &core.realm(), &core.caller(&core.alice), &token, &again).await, "cancelled");
    }
}

#[actix_web::test]
async fn cancelling_is_for_the_owner_or_an_administrator_and_reaches_other_nodes() {
    let core = Core::new();
    let (token, other) = (core.issue(), services_on(&core.reopen()));
    assert!(other.validator.accept_bearer(&core.realm(), &token, None).await.is_ok());
    assert_refused(core.cancel(&core.bob, &token).await, "owner or an administrator");
    core.write(|store| {
        store.permit("default", Permission::new(&core.bob, Resource::class("palisade"), "cancel-tokens"))
    });
    core.cancel(&core.bob, &token).await.unwrap();
    core.cancel(&core.alice, &token).await.unwrap();
    other.node.catch_up().unwrap();
    assert_refused(other.validator.accept_bearer(&core.realm(), &token, None).await, "cancelled");
    assert_says(
        core.verdict(&crate::base::text::to_base64(token.replace("<Subject>", "<Subject >"))).await,
        "cancelled",
    );
}

#[actix_web::test]
async fn a_revocation_is_kept_exactly_as_long_as_the_token_could_be_used_or_renewed() {
    let core = Core::new();
    let (usual, lasting) = (renewing(&core, true, false), renewing(&core, true, true));
    core.cancel(&core.alice, &usual).await.and(core.cancel(&core.alice, &lasting).await).unwrap();
    let kept_after = |period| {
        core.wait(period);
        core.services.purge().unwrap();
        core.read(|store| Ok(crate::db::tables::revocations::table.count().get_result::<i64>(store.conn)?))
    };
    assert_eq!([kept_after("1h"), kept_after("22h")], [2, 1]);
    assert_refused(core.renew(&core.alice, &lasting).await, "cancelled");
    assert_eq!(kept_after("2h"), 0);
    assert_refused(core.renew(&core.alice, &lasting).await, "renewal ended");
}

#[actix_web::test]
async fn a_node_that_has_lost_its_database_stops_calling_tokens_valid() {
    let core = Core::new();
    let token = core.issue();
    assert_eq!(core.verdict(&token).await, "valid");
    core.clock.advance("31s");
    assert_says(core.verdict(&token).await, "has not been reachable");
    core.node.catch_up().unwrap();
    assert_eq!(core.verdict(&token).await, "valid");
}

#[actix_web::test]
async fn an_organizations_ban_holds_only_for_itself_and_the_operators_for_all() {
    let core = Core::new();
    let banned_for =
        |digest| [None, Some("acme"), Some("shop")].map(|who| core.services.revoker.is_banned(digest, who));
    for (digest, by) in [(&[1; 32], Some("acme")), (&[2; 32], None)] {
        core.services.revoker.ban(digest, "kim", by, core.later("1h").unwrap()).await.unwrap();
        assert_eq!(banned_for(digest), [by.is_none(), true, by.is_none()]);
    }
}
