//! Two processes on one PostgreSQL.

use super::*;

#[test]
fn nodes_that_start_together_share_one_key_their_cancellations_and_their_throttling() {
    let database = new_database();
    let (homes, [one, two]) = two_nodes(|| node_of(&database));
    assert_eq!(as_admin(&two, "/api/v1/realms/default/keys").json()["items"].as_array().unwrap().len(), 1);
    assert!(!homes[0].path().join("keys/master.key").exists());
    let issued = token(&one);
    assert_eq!(call(&two, "guarded", &issued).status, 200);
    oauth(&one.http, "revoke", PASSWORD, &format!("token={issued}")).unwrap();
    eventually("the other node refuses it", || call(&two, "guarded", &issued).status == 401);

    let guess = |server: &Server| {
        let url = format!("{}/api/v1/realms/default/me", server.http);
        send("GET", &url, &[("authorization", &basic("nobody", "a guess"))], "").status
    };
    eventually("the first node holds the guesser back", || guess(&one) == 429);
    // On its own count, the second would allow ten.
    assert!((0..8).any(|_| guess(&two) == 429));
    let started_later = homes[0].serve();
    assert!((0..8).any(|_| guess(&started_later) == 429));
}

#[test]
fn nothing_confirmed_is_lost_when_a_node_is_killed() {
    let database = new_database();
    let (homes, [one, two]) = two_nodes(|| node_of(&database));
    let confirmed = Confirmed::under_load(&[one.http.clone(), two.http.clone()], |confirmed| {
        confirmed.wait_for_more();
        drop(one);
        confirmed.wait_for_more();
    });
    confirmed.assert_kept_by(&two);
    // From its first request on.
    confirmed.assert_kept_by(&homes[0].serve());
}

#[test]
fn a_server_on_sqlite_keeps_its_throttle_counts_over_a_restart() {
    let home = Home::new();
    let mut server = home.serve();
    let guess = |server: &Server| oauth(&server.http, "token", "a guess", "grant_type=client_credentials").unwrap().0;
    eventually("the guesser is held back", || guess(&server) == 429);
    server.signal("TERM");
    assert!(server.process.wait().unwrap().success());
    let server = home.serve();
    assert!((0..8).any(|_| guess(&server) == 429));
}

/// These are the statements with which release 0.1.0 follows the feed and begins a write.
#[test]
fn a_node_of_the_first_release_can_neither_follow_nor_write_once_the_database_is_migrated() {
    let database = new_database();
    node_of(&database).apply(&site());
    for statement in ["SELECT seq, pruned FROM feed_head", "UPDATE feed_head SET seq = seq + 1"] {
        assert_holds(&sql(&database, statement).err, "column \"seq\"");
    }
}
