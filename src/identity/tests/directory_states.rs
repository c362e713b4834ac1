//! What follows when a directory bars an account or wants its password changed.

use super::slapd::{BASE, Slapd};
use super::*;
use crate::authn::{SignInProgress, SignInStep};
use crate::token::tests::Core;

const NEW: &str = "a long new one";

fn person(uid: &str, more: &str) -> String {
    format!(
        "dn: uid={uid},{BASE}\nuid: {uid}\ncn: x\nsn: x\nuserPassword: {PASSWORD}\nobjectClass: inetOrgPerson\n{more}\n"
    )
}

fn with_policy(people: &[String], access: &str, settings: Value) -> Fixture {
    let policy = format!(
        "dn: cn=policy,{BASE}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: policy\npwdAttribute: userPassword\n\
         pwdMustChange: TRUE\npwdMaxAge: 86400\npwdLockout: TRUE\npwdLockoutDuration: 60\npwdCheckQuality: 1\n\
         pwdMinLength: 12\n\n"
    );
    let configuration = format!("{access}\noverlay ppolicy\nppolicy_default cn=policy,{BASE}");
    Fixture::on_slapd(Slapd::start(&(policy + &people.concat()), &configuration), settings)
}

#[actix_web::test]
async fn a_password_that_must_be_changed_is_changed_once() {
    let people = [
        person("reset", "pwdReset: TRUE\n"),
        person("old", "pwdChangedTime: 20010101000000Z\n"),
        person("aged", "objectClass: shadowAccount\nshadowLastChange: 0\n"),
    ];
    for may_write_own in [true, false] {
        let access = if may_write_own { "access to * by self write by * read" } else { "" };
        let f = &with_policy(&people, access, json!({"writable": true}));
        for login in ["reset", "old", "aged"] {
            let step = f.authenticator().first_step("default", login, PASSWORD, HERE).await.unwrap();
            let SignInStep::NeedsNewPassword(progress) = step else { panic!("{login} need not change it") };
            // As it comes back from the page.
            let progress: SignInProgress = serde_json::from_value(json!(progress)).unwrap();
            if may_write_own && login == "reset" {
                let refusal = f.authenticator().change_own_password(&progress, "too short", HERE).await.unwrap_err();
                assert!(matches!(refusal, Error::Invalid(cause) if cause.contains("quality")));
            }
            f.authenticator().change_own_password(&progress, NEW, HERE).await.unwrap();
            let step = f.authenticator().first_step("default", login, NEW, HERE).await.unwrap();
            let SignInStep::SignedIn(_, progress) = step else { panic!("{login} must change it again") };
            assert!(!json!(progress).to_string().contains(NEW));
        }
    }
}

#[test]
fn the_sign_in_that_ends_a_lapsed_lockout_succeeds() {
    let f = &with_policy(&[person("ann", "pwdAccountLockedTime: 20010101000000Z\n")], "", json!({}));
    assert_eq!(f.status("ann", &[Credential::password(PASSWORD)]), "valid");
}

#[actix_web::test]
async fn an_entry_that_was_barred_or_hidden_for_a_while_does_not_get_its_tokens_back() {
    let core = Core::on(with_policy(&[person("ann", "")], "", json!({"users": {"filter": "(!(title=left))"}})));
    let ann = core.read(|store| store.find("default", "user", "ann")).unwrap();
    for (attribute, value) in
        [("title", "left"), ("pwdEndTime", "20010101000000Z"), ("pwdStartTime", "20990101000000Z")]
    {
        let token = core.token_for(&ann);
        assert_eq!(core.verdict(&token).await, "valid");
        for values in [format!("{attribute}: {value}\n"), String::new()] {
            let change = format!("dn: uid=ann,{BASE}\nchangetype: modify\nreplace: {attribute}\n{values}");
            Fixture::slapd(&core).modify(&change);
            core.wait("1m");
            assert_ne!(core.verdict(&token).await, "valid", "{attribute}");
        }
    }
}

#[actix_web::test]
async fn a_second_lock_ends_the_tokens_even_if_only_another_process_sees_it() {
    let core = Core::on(with_policy(&[person("ann", "")], "", json!({})));
    let ann = core.read(|store| store.find("default", "user", "ann")).unwrap();
    core.manager.flush().unwrap();
    let lock_for_a_while = || {
        let change = format!("dn: uid=ann,{BASE}\nchangetype: modify\nreplace: pwdAccountLockedTime\n");
        Fixture::slapd(&core).modify(&format!("{change}pwdAccountLockedTime: 000001010000Z\n"));
        assert!(!core.reopen().load_profile(&ann.id).unwrap().unwrap().active);
        Fixture::slapd(&core).modify(&change);
        core.wait("1m");
    };
    lock_for_a_while();
    // No background work stores what this process sees.
    let token = core.token_for(&ann);
    assert_eq!(core.verdict(&token).await, "valid");
    lock_for_a_while();
    assert_ne!(core.verdict(&token).await, "valid");
}
