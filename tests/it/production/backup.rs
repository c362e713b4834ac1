//! `backup` and `restore`.

use super::*;

#[test]
fn a_backup_taken_under_load_moves_from_sqlite_to_postgres_and_back() {
    let first = node_of("sqlite:first.db");
    first.apply(&(site() + "[[organizations]]\nname = 'Acme'\n[[users]]\nname = 'Zoë \"\\'\nenabled = false"));
    let server = first.serve();
    let (kept, mut before) = (token(&server), Confirmed::default());
    Confirmed::under_load(std::slice::from_ref(&server.http), |confirmed| {
        confirmed.wait_for_more();
        before.users = confirmed.users.lock().unwrap().clone().into();
        before.cancelled = confirmed.cancelled.lock().unwrap().clone().into();
        first.ok("backup copy.gz");
    });
    first.run(&["backup", "copy.gz"], "").refused("exists already");

    let mut file = first.path().join("copy.gz");
    let homes = [node_of(&new_database()), node_of("sqlite:last.db")];
    for home in &homes {
        home.run(&["restore", file.to_str().unwrap()], "").success();
        home.run(&["restore", file.to_str().unwrap()], "").refused("has Palisade data already");
        let server = home.serve();
        before.assert_kept_by(&server);
        assert_eq!(call(&server, "guarded", &kept).status, 200);
        assert_eq!(as_admin(&server, "/apiman/organizations/Acme").status, 200);
        assert_eq!(
            as_admin(&server, "/api/v1/realms/default/users?enabled=false").json()["items"][0]["name"],
            "Zoë \"\\"
        );
        home.ok(&format!("role add new{}", server.process.id()));
        home.ok("backup copy.gz");
        file = home.path().join("copy.gz");
    }
}

#[test]
fn a_damaged_backup_or_another_master_key_restores_nothing() {
    let source = node_of("sqlite:a.db");
    source.apply(&site());
    source.ok("backup copy.gz");
    let whole = std::fs::read(source.path().join("copy.gz")).unwrap();
    let mut wrong_sum = whole.clone();
    wrong_sum[whole.len() - 6] ^= 1;
    for database in [new_database(), format!("sqlite:{}/b.db", source.path().display())] {
        let home = node_of(&database);
        for bytes in [&whole[..whole.len() / 2], &wrong_sum, b"text", b""] {
            home.write("copy.gz", bytes);
            home.run(&["restore", "copy.gz"], "").refused("not a whole backup");
        }
        let file = home.write("copy.gz", &whole);
        let other = node_of(&database).with("PALISADE_MASTER_KEY", &MASTER_KEY.replace('M', "N"));
        other.run(&["restore", file.to_str().unwrap()], "").refused("is not the key");
        home.ok("restore copy.gz");
    }
}
