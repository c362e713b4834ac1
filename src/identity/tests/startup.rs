use diesel::connection::SimpleConnection;

use super::*;

fn refusal(settings: Settings) -> String {
    open(settings, Clock::default()).err().unwrap().to_string()
}

#[test]
fn nodes_that_start_together_migrate_once_and_make_one_key() {
    for database in [None, Some(postgres::new_database())] {
        let home = tempfile::tempdir().unwrap();
        let settings = Settings { home: home.path().into(), database, ..Settings::default() };
        let start = || open(settings.clone(), Clock::default()).unwrap();
        let nodes = std::thread::scope(|scope| [(); 3].map(|()| scope.spawn(start)).map(|node| node.join().unwrap()));
        let keys = nodes[0]
            .read(|store| crate::keys::KeyRing::load(store.conn, nodes[1].node().root_key(), "default"))
            .unwrap();
        assert_eq!(keys.trusted(nodes[0].node().now()).count(), 1);
    }
}

#[test]
fn a_database_from_a_newer_release_is_refused() {
    let f = Fixture::sqlite();
    f.write(|store| {
        Ok(store.conn.batch_execute("INSERT INTO __diesel_schema_migrations (version) VALUES ('9999')")?)
    });
    assert!(refusal(f.node.settings().clone()).contains("made by a newer Palisade"));
}

#[test]
fn demo_data_never_goes_into_a_real_database_and_never_replaces_its_key() {
    let f = Fixture::sqlite();
    let demo = Settings { demo: true, ..f.node.settings().clone() };
    assert!(
        refusal(Settings { database: Some("sqlite:data/palisade.db".into()), ..demo.clone() })
            .contains("holds real data")
    );
    std::fs::remove_file(f.home.path().join("keys/master.key")).unwrap();
    assert!(refusal(demo).contains("master.key is missing"));
}

#[test]
fn an_account_that_is_merely_named_admin_is_not_made_the_administrator() {
    let f = Fixture::sqlite();
    let namesake = f.add(Identity::user("admin"));
    assert!(!f.manager.ensure_admin(PASSWORD).unwrap() && f.read(|store| store.rights_behind(&namesake)).is_empty());
}
