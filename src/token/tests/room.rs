//! The room for revocations, and the size of a token.

use super::*;
use crate::base::config::Size;
use crate::identity::AttributeValue;

fn with_room(all: usize, per_account: usize) -> Core {
    Core::on(Fixture::with(|settings| {
        settings.limits.revocations = all;
        settings.limits.revocations_per_account = per_account;
    }))
}

#[actix_web::test]
async fn one_account_cannot_use_up_the_room_for_revocations() {
    for (all, per_account, share) in [(20, 1000, 4), (1000, 3, 3)] {
        let core = with_room(all, per_account);
        let (kept, his, his_other) = (core.issue(), core.token_for(&core.bob), core.token_for(&core.bob));
        for _ in 0..share {
            core.cancel(&core.alice, &core.issue()).await.unwrap();
        }
        assert_eq!(core.verdict(&kept).await, "valid");
        assert_refused(core.renew(&core.alice, &kept).await, "limits.revocations_per_account");

        // Her cancellations still take effect, at the price of her other tokens.
        for _ in 0..25 {
            let token = core.issue();
            core.cancel(&core.alice, &token).await.unwrap();
            assert_ne!(core.verdict(&token).await, "valid");
        }
        assert_ne!(core.verdict(&kept).await, "valid");
        assert_eq!(core.services.revoker.count(), share);

        core.cancel(&core.bob, &his).await.unwrap();
        assert_says(core.verdict(&his).await, "has been cancelled");
        assert_eq!(core.verdict(&his_other).await, "valid");
    }
}

#[actix_web::test]
async fn a_share_is_known_after_a_restart_and_is_freed_when_its_tokens_have_ended() {
    let mut core = with_room(1000, 1);
    core.cancel(&core.alice, &core.issue()).await.unwrap();
    core.services = services_on(&core.reopen()).into();
    assert_refused(core.renew(&core.alice, &core.issue()).await, "too many tokens are cancelled");
    core.wait("2h");
    core.services.node.catch_up().unwrap();
    core.services.purge().unwrap();
    assert!(core.renew(&core.alice, &core.issue()).await.is_ok());
}

#[actix_web::test]
async fn an_actor_uses_up_its_own_share_and_not_the_subjects() {
    let core = with_room(1000, 2);
    let grant = Grant {
        account: "bob".into(),
        account_id: String::new(),
        allow: vec![ExchangeKind::Impersonate],
        from: vec![],
    };
    core.change_party(SERVICE, |party| party.grants.push(grant));
    let hers = core.issue();
    for _ in 0..4 {
        let token = core.get(&core.caller(&core.bob), RequestedSubject::Named("alice"), SERVICE).await.unwrap().text;
        core.cancel(&core.bob, &token).await.unwrap();
        assert_ne!(core.verdict(&token).await, "valid");
    }
    assert!(core.renew(&core.alice, &hers).await.is_ok());
}

#[actix_web::test]
async fn an_organizations_bans_leave_room_for_another_and_for_accounts() {
    let core = with_room(80, 1000);
    let ban =
        async |number, by| core.services.revoker.ban(&[number; 32], "kim", Some(by), core.later("1h").unwrap()).await;
    for number in 0..4 {
        ban(number, "acme").await.unwrap();
    }
    assert_says(ban(4, "acme").await.unwrap_err(), "limits.revocations");
    ban(0, "acme").await.unwrap();
    ban(4, "shop").await.unwrap();
    assert!(core.renew(&core.alice, &core.issue()).await.is_ok());
}

#[actix_web::test]
async fn every_token_that_is_issued_is_small_enough_to_be_validated() {
    let core = Core::on(Fixture::with(|settings| settings.limits.message_size = Size(16 << 10)));
    core.change_party(SERVICE, |party| party.attributes = [("n".into(), "attribute:notes".into())].into());
    for format in [Format::Saml2, Format::Saml11, Format::Jwt] {
        let mut refused = 0;
        for count in (1..40).step_by(3) {
            let values = (0..count).map(|number| AttributeValue::from(&*format!("{number:0500}"))).collect();
            core.change(&core.alice, |alice| alice.attributes = [("notes".into(), values)].into());
            match core.try_issue(&core.alice, |request| request.format = Some(format)) {
                Ok(IssuedToken { text, .. }) => {
                    assert!(crate::base::text::to_base64(&text).len() < 15 << 10);
                    assert_eq!(core.verdict(&text).await, "valid");
                }
                Err(error) => {
                    assert_says(error, "too large to validate within 16 KiB (limits.message_size)");
                    refused += 1;
                }
            }
        }
        assert!((1..13).contains(&refused), "{refused}");
    }
}
