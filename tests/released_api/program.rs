//! A short program written against the release.

use std::net::Ipv4Addr;

use palisade::identity::{Credential, Error, Identity, IdentityManager, Relationship, SignIn};

#[test]
fn a_program_creates_a_user_who_signs_in_with_her_role() {
    let home = tempfile::tempdir().unwrap();
    let manager = IdentityManager::open(home.path()).unwrap();
    let created = manager.write("setup", |store| {
        let jane = store.create("default", Identity::user("jane"))?;
        let staff = store.create("default", Identity::role("staff"))?;
        store.relate(Relationship::grant(&jane, &staff))?;
        store.set_credential(&jane.id, &Credential::password("a long passphrase"))?;
        Ok::<_, Error>(jane)
    });
    let jane = created.unwrap();

    let sign_in = |password| {
        let credentials = [Credential::password(password)];
        manager.sign_in("default", "jane", &credentials, Ipv4Addr::LOCALHOST.into()).unwrap()
    };
    let SignIn::Valid(profile) = sign_in("a long passphrase") else { panic!("the right password was refused") };
    assert_eq!(profile.account.id, jane.id);
    assert_eq!(profile.role_names(), ["staff"]);
    assert!(matches!(sign_in("another passphrase"), SignIn::Invalid));
}
