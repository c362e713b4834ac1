//! Credentials at the endpoints of a running server.

use serde_json::{Value, json};

use super::site::{API, PASSWORD, Site, column, text};
use crate::support::totp;

const CREDENTIALS: &str = "/realms/acme/accounts/zoe/credentials";

#[test]
fn no_endpoint_lets_an_account_skip_its_totp_code_or_use_one_twice() {
    let site = Site::new();
    let sts = |line, password: &str| site.sts("acme", "zoe", password, line, "").code == 0;
    type Endpoint<'a> = (&'a str, &'a dyn Fn(&str) -> bool);
    let endpoints: [Endpoint; 3] = [
        ("rest", &|password| site.with_password("acme", "zoe", password).is_signed_in()),
        ("username-token", &|password| sts("issue --applies-to urn:example:orders", password)),
        ("sts-basic", &|password| sts("issue --applies-to urn:example:orders --basic", password)),
    ];
    // The server now remembers the password, which must not outlast the enrolment.
    assert!(endpoints.iter().all(|(_, admits)| admits(PASSWORD)));
    for (endpoint, admits) in endpoints {
        // A device for each endpoint, so that there is no waiting for the next code.
        let uri = text(&site.admin.create(CREDENTIALS, json!({"type": "totp", "label": endpoint}))["otpauth_uri"]);
        let secret = uri.split(['=', '&']).nth(1).unwrap();
        assert!(!site.admin.get(CREDENTIALS).to_string().contains(secret));
        let code = totp(&data_encoding::BASE32_NOPAD.decode(secret.as_bytes()).unwrap());
        let both = format!("{PASSWORD}{code}");
        assert_eq!([PASSWORD, &code, &both, &both].map(admits), [false, false, true, false], "{endpoint}");
    }
}

#[test]
fn a_status_is_told_only_to_someone_with_the_right_secret() {
    let site = Site::new();
    let status = |login: &str, secret: &str| {
        let body = json!({"login": login, "credentials": [{"type": "password", "secret": secret}]});
        text(&site.admin.expect(200, "POST", "/realms/acme/credential-checks", body)["status"])
    };
    let statuses = || [status("ZOE", PASSWORD), status("zoe", "a-guess")];
    assert_eq!(statuses(), ["valid", "invalid"]);
    assert_eq!(status("nobody", PASSWORD), "invalid");

    let refused = site.admin.expect(400, "POST", CREDENTIALS, json!({"type": "password", "secret": "eleven-long"}));
    assert!(text(&refused["detail"]).contains("12"), "{refused}");
    let later = json!({"type": "password", "secret": "a-later-passphrase", "effective_at": "2089-01-01"});
    site.admin.create(CREDENTIALS, later);
    assert_eq!([status("zoe", PASSWORD), status("zoe", "a-later-passphrase")], ["valid", "invalid"]);

    site.admin.create(CREDENTIALS, json!({"type": "password", "secret": PASSWORD, "expires_at": "2001-01-01"}));
    assert_eq!(statuses(), ["expired", "invalid"]);
    let hash = bcrypt::hash(PASSWORD, 4).unwrap();
    site.admin.create(CREDENTIALS, json!({"type": "password", "secret": hash, "hashed": true}));
    assert_eq!(statuses(), ["valid", "invalid"]);
    site.admin.patch("/realms/acme/users/zoe", json!({"enabled": false}));
    assert_eq!(statuses(), ["disabled", "invalid"]);

    let ids = column(&site.admin.get(CREDENTIALS)["items"], "id");
    ids.iter().for_each(|id| site.admin.delete(&format!("{CREDENTIALS}/{id}")));
    assert_eq!(statuses(), ["invalid", "invalid"]);
}

#[test]
fn guessing_is_throttled_with_a_time_to_retry() {
    let site = Site::new();
    let guess = || site.with_password("acme", "zoe", "a-guess").call("GET", "/realms/acme/me", Value::Null);
    let refusal = std::iter::repeat_with(guess).take(20).find(|reply| reply.status != 401).unwrap();
    assert_eq!(refusal.status, 429);
    assert!(refusal.header("retry-after").parse::<u32>().is_ok());
    assert!(site.with_password("acme", "nightly-report", PASSWORD).is_signed_in());
}

#[test]
fn disabling_removing_or_resetting_an_account_ends_its_tokens() {
    let site = Site::new();
    for (login, method, path, body) in [
        ("disabled", "PATCH", "users/disabled", json!({"enabled": false})),
        ("removed", "DELETE", "users/removed", Value::Null),
        ("reset", "POST", "accounts/reset/credentials", json!({"type": "password", "secret": "another-passphrase"})),
        ("ended", "DELETE", "accounts/ended/tokens", Value::Null),
    ] {
        site.account("acme", login, &[]);
        let holder = site.with_token(&site.token("acme", login, API));
        assert!(holder.is_signed_in());
        assert_eq!(site.admin.call(method, &format!("/realms/acme/{path}"), body).status / 100, 2);
        // Bringing the account back must not bring its tokens back.
        match login {
            "disabled" => drop(site.admin.patch("/realms/acme/users/disabled", json!({"enabled": true}))),
            "removed" => drop(site.account("acme", login, &[])),
            _ => {}
        }
        assert!(!holder.is_signed_in(), "{login}");
    }
}
