use std::sync::Barrier;

use super::*;

on_every_store!(
    of_writers_who_take_one_name_one_wins,
    no_update_is_lost,
    two_moves_cannot_make_a_cycle_together,
    a_totp_code_is_good_for_one_of_several_nodes,
    another_process_sees_changes_even_after_the_feed_was_pruned,
);

/// Runs `work` on several threads at once, each with its own connections, and counts the successes.
fn race(f: &Fixture, threads: usize, work: impl Fn(&IdentityManager, usize) -> bool + Sync) -> usize {
    let (start, work) = (&Barrier::new(threads), &work);
    std::thread::scope(|scope| {
        let racer = |index| {
            let manager = f.reopen();
            scope.spawn(move || (start.wait(), work(&manager, index)).1)
        };
        Vec::from_iter((0..threads).map(racer)).into_iter().map(|racer| usize::from(racer.join().unwrap())).sum()
    })
}

fn of_writers_who_take_one_name_one_wins(f: &Fixture) {
    let take = |manager: &IdentityManager, index: usize| match manager
        .write("test", |store| store.create("default", Identity::user(["ann", "ANN"][index % 2])))
    {
        Err(Error::Conflict(_)) => false,
        other => other.map(|_| true).unwrap(),
    };
    assert_eq!(race(f, 6, take), 1);
}

fn no_update_is_lost(f: &Fixture) {
    let counter = f.add(Identity::user("counter"));
    let append = |manager: &IdentityManager, index: usize| {
        let add_one = |store: &mut Writer| {
            let mut current = store.existing(&counter.id)?;
            current.attributes.entry("seen".into()).or_default().push(AttributeValue::Integer(index as i64));
            store.update(current)
        };
        (0..5).all(|_| manager.write("test", add_one).is_ok())
    };
    assert_eq!(race(f, 4, append), 4);
    assert_eq!(f.read(|store| store.existing(&counter.id)).attributes["seen"].len(), 20);
}

fn two_moves_cannot_make_a_cycle_together(f: &Fixture) {
    let groups = ["/a", "/b"].map(|path| f.add(Identity::group(path)));
    let move_below_the_other = |manager: &IdentityManager, index: usize| {
        let moved = Identity { name: ["/b/a", "/a/b"][index].into(), version: 0, ..groups[index].clone() };
        manager.write("test", |store| store.update(moved)).is_ok()
    };
    assert_eq!(race(f, 2, move_below_the_other), 1);
}

fn a_totp_code_is_good_for_one_of_several_nodes(f: &Fixture) {
    let ann = f.user("ann");
    f.write(|store| store.set_credential(&ann.id, &Credential::new("totp", credentials::PHONE)));
    let both = [Credential::password(PASSWORD), credentials::code(f, credentials::PHONE, 0)];
    assert_eq!(
        race(f, 4, |manager, _| matches!(manager.sign_in("default", "ann", &both, HERE).unwrap(), SignIn::Valid(_))),
        1
    );
}

fn another_process_sees_changes_even_after_the_feed_was_pruned(f: &Fixture) {
    let (ann, role, other) = (f.add(Identity::user("ann")), f.add(Identity::role("staff")), f.reopen());
    let roles = || {
        other.node().catch_up().unwrap();
        actix_web::rt::System::new().block_on(other.cached_profile(&ann.id)).unwrap().unwrap().role_names()
    };
    assert!(roles().is_empty());
    f.relate(Relationship::grant(&ann, &role));
    assert_eq!(roles(), ["staff"]);
    f.change(&role, |role| role.name = "crew".into());
    crate::db::Feed::new(f.node.database().clone(), f.clock.clone()).prune(f.later("1h").unwrap()).unwrap();
    assert_eq!(roles(), ["crew"]);
}
