//! What has ended a token stays so, whatever is done to the account afterwards.

use diesel::prelude::*;

use super::*;
use crate::base::clock::Period;
use crate::db::tables::identities;
use crate::identity::Credential;

#[actix_web::test]
async fn ending_tokens_again_after_a_restore_revives_none() {
    let core = Core::new();
    let end_tokens = || core.write(|store| store.end_tokens(&core.alice.id));
    let row = || identities::table.find(&core.alice.id);
    let backed_up: i64 = core.read(|store| Ok(row().select(identities::token_epoch).first(store.conn)?));
    end_tokens();
    let token = core.token_for(&core.alice);
    end_tokens();
    core.write(|store| Ok(diesel::update(row()).set(identities::token_epoch.eq(backed_up)).execute(store.conn)?));
    end_tokens();
    assert_ne!(core.verdict(&token).await, "valid");
}

#[actix_web::test]
async fn a_backdated_second_device_revives_no_token_that_the_first_has_ended() {
    let core = Core::new();
    let add_device = |label: &str, effective_at| {
        let mut device = Credential::new("totp", "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP");
        device.label = label.into();
        device.effective_at = Some(effective_at);
        core.write(|store| store.set_credential(&core.alice.id, &device));
    };
    let token = core.token_for(&core.alice);
    add_device("phone", core.node.now() + Period::from_secs(30));
    core.wait("1m");
    assert_ne!(core.verdict(&token).await, "valid");
    add_device("tablet", "2001-01-01".parse().unwrap());
    assert_ne!(core.verdict(&token).await, "valid");
}
