//! A kind of credential of your own: an access key, of which only a digest is stored.
//!
//! Run it with `cargo run --example credential_handler`.

use std::net::Ipv4Addr;

use openssl::{memcmp, sha::sha256};
use palisade::identity::{
    Credential, CredentialContext, CredentialHandler, Error, Identity, IdentityManager, SignIn, Verdict,
};

struct AccessKey;

impl CredentialHandler for AccessKey {
    fn kind(&self) -> &str {
        "access-key"
    }

    fn enrol(&self, credential: &Credential, _: &CredentialContext) -> Result<String, String> {
        // A fast digest is safe only for a secret that is too long to guess.
        if credential.secret().len() < 32 {
            return Err("an access key has at least 32 characters".into());
        }
        Ok(digest(credential.secret()))
    }

    fn verify(&self, presented: &str, stored: Option<&str>, _: &CredentialContext) -> Verdict {
        let presented = digest(presented);
        let same =
            |stored: &str| stored.len() == presented.len() && memcmp::eq(stored.as_bytes(), presented.as_bytes());
        if stored.is_some_and(same) { Verdict::Right } else { Verdict::Wrong }
    }
}

fn digest(key: &str) -> String {
    hex::encode(sha256(key.as_bytes()))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    let manager = IdentityManager::open(home.path())?;
    manager.register(AccessKey)?;

    let key = Credential::new("access-key", "0f8fad5bd9cb469fa16570867728950e");
    let guess = Credential::new("access-key", "short");
    let robot = manager.write("example", |store| {
        let robot = store.create("default", Identity::agent("robot"))?;
        store.set_credential(&robot.id, &key)?;
        Ok::<_, Error>(robot)
    })?;
    assert!(manager.write("example", |store| store.set_credential(&robot.id, &guess)).is_err());

    let sign_in = |credential| manager.sign_in("default", "robot", &[credential], Ipv4Addr::LOCALHOST.into());
    assert!(matches!(sign_in(key)?, SignIn::Valid(profile) if profile.account.id == robot.id));
    assert!(matches!(sign_in(guess)?, SignIn::Invalid));
    println!("The robot signs in with its access key, and with no other.");
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
