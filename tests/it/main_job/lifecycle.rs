//! Validate, Renew and Cancel, and what else ends a token.

use std::sync::Barrier;

use super::soap::{Call, select};
use super::{ECHO, PASSWORD, assert_holds, assert_opens_echo_as_alice, call_echo, demo};
use crate::support::{ADMIN_PASSWORD, Home, Server, eventually};

#[test]
fn validate_answers_a_bad_token_with_a_status_and_a_reason() {
    let (_home, server) = demo();
    let token = Call::issue().send(&server).token();
    let validate = |token: &str| Call::about("Validate", token).by("bob", PASSWORD);
    validate(&token).applies_to(ECHO).send(&server).valid();
    validate(&token).applies_to("urn:example:other").send(&server).invalid("urn:example:other");
    validate(&token.replace(">staff<", ">admin<")).send(&server).invalid("changed after signing");
    validate("<ticket/>").send(&server).invalid("not a SAML");
}

#[test]
fn only_the_owner_may_renew_and_the_old_token_ends() {
    let (_home, server) = demo();
    let old = Call::issue().send(&server).token();
    for (user, password) in [("bob", PASSWORD), ("admin", ADMIN_PASSWORD)] {
        Call::about("Renew", &old).by(user, password).send(&server).fault("wst:RequestFailed", "owner");
    }
    assert_opens_echo_as_alice(&server, &old);
    assert_opens_echo_as_alice(&server, &Call::about("Renew", &old).send(&server).token());
    assert_eq!(call_echo(&server, &old).status, 401);
    Call::about("Renew", &old).send(&server).fault("wst:UnableToRenew", "cancelled");

    let fixed = Call::issue().with("<t:Renewing Allow='false'/>").send(&server).token();
    Call::about("Renew", &fixed).send(&server).fault("wst:UnableToRenew", "Allow");
}

#[test]
fn a_renewed_token_has_the_roles_of_today() {
    let (home, server) = demo();
    let old = Call::issue().by("bob", PASSWORD).send(&server).token();
    assert_eq!(call_echo(&server, &old).status, 403);
    home.ok("user set bob --role staff");
    let new = Call::about("Renew", &old).by("bob", PASSWORD).send(&server).token();
    assert_eq!(select(&new, "//saml2:Attribute[@Name='Role']/*"), ["staff"]);
    assert_eq!(call_echo(&server, &new).status, 200);
}

#[test]
fn only_the_owner_or_an_administrator_may_cancel() {
    let (_home, server) = demo();
    for (user, password) in [("alice", PASSWORD), ("admin", ADMIN_PASSWORD)] {
        let [token, another] = [(); 2].map(|()| Call::issue().send(&server).token());
        Call::about("Cancel", &token).by("bob", PASSWORD).send(&server).fault("wst:RequestFailed", "owner");
        let changed = Call::about("Cancel", &token.replace(">staff<", ">admin<")).by(user, password);
        changed.send(&server).fault("wst:InvalidSecurityToken", "changed after signing");
        assert_opens_echo_as_alice(&server, &token);

        let cancel = Call::about("Cancel", &token).by(user, password);
        cancel.send(&server).cancelled();
        assert_eq!(call_echo(&server, &token).status, 401);
        assert_opens_echo_as_alice(&server, &another);
        // A client that lost the reply may ask again.
        cancel.send(&server).cancelled();
    }
}

#[test]
fn a_cancellation_survives_a_kill_right_after_the_reply() {
    cancel_kill_and_restart(&Home::demo());
}

#[test]
fn of_many_concurrent_renewals_one_wins() {
    let (home, server) = demo();
    race_to_renew(&[server, home.serve()]);
}

#[test]
fn the_main_job_works_on_postgresql() {
    let home = Home::demo().on_postgres();
    cancel_kill_and_restart(&home);
    race_to_renew(&[home.serve(), home.serve()]);
    assert!(!home.path().join("data/demo.db").exists());
}

#[test]
fn disabling_or_removing_an_account_or_changing_its_password_ends_its_tokens() {
    let (home, server) = demo();
    let bystander = Call::issue().send(&server).token();
    for (user, change) in [("carol", "disable"), ("dave", "remove"), ("erin", "set --password-stdin")] {
        home.run(&["user", "add", user, "--role", "staff", "--password-stdin"], PASSWORD).success();
        let issue = || Call::issue().by(user, PASSWORD).send(&server);
        eventually("the new account can sign in", || issue().http.status == 200);
        let token = issue().token();
        assert_eq!(call_echo(&server, &token).status, 200);

        let arguments: Vec<_> = ["user"].into_iter().chain(change.split(' ')).chain([user]).collect();
        home.run(&arguments, "a-brand-new-secret").success();
        eventually("the token is refused", || call_echo(&server, &token).status == 401);
        Call::about("Validate", &token).send(&server).invalid("account");
        // The password was verified a moment ago, which must count for nothing now.
        issue().fault("wsse:FailedAuthentication", "");

        // Undoing the change brings back the account, and not its tokens.
        home.apply(&format!("[[users]]\nname = '{user}'\nenabled = true\npassword = '{PASSWORD}'\nroles = ['staff']"));
        eventually("the account is back", || issue().http.status == 200);
        assert_eq!(call_echo(&server, &token).status, 401, "{change}");
    }
    assert_opens_echo_as_alice(&server, &bystander);
}

fn cancel_kill_and_restart(home: &Home) {
    let server = home.serve();
    let [kept, cancelled] = [(); 2].map(|()| Call::issue().send(&server).token());
    assert_opens_echo_as_alice(&server, &cancelled);
    assert_eq!(call_echo(&server, &Call::issue().by("bob", PASSWORD).send(&server).token()).status, 403);
    let answer = Call::about("Cancel", &cancelled).send(&server);
    drop(server);
    answer.cancelled();

    let server = home.serve();
    let refusal = call_echo(&server, &cancelled);
    assert_eq!(refusal.status, 401);
    assert_holds(&refusal.body, "cancelled");
    assert_opens_echo_as_alice(&server, &kept);
}

/// The servers share a database, so a lock inside one process would not be enough.
fn race_to_renew(servers: &[Server; 2]) {
    // Signing in at both first keeps the hashing of the password from spreading out the race.
    let [token, _] = servers.each_ref().map(|server| Call::issue().send(server).token());
    let (renew, start) = (&Call::about("Renew", &token), &Barrier::new(12));
    let answers = std::thread::scope(|scope| {
        let racers: [_; 12] = std::array::from_fn(|index| {
            scope.spawn(move || {
                start.wait();
                renew.send(&servers[index % 2])
            })
        });
        racers.map(|racer| racer.join().unwrap())
    });
    let (won, lost): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.http.status == 200);
    assert_eq!(won.len(), 1);
    lost.iter().for_each(|answer| answer.fault("wst:UnableToRenew", "cancelled"));
    servers.iter().for_each(|server| assert_opens_echo_as_alice(server, &won[0].token()));
}
