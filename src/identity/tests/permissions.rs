use super::*;

on_every_store!(
    a_permission_reaches_members_and_role_holders_and_says_how,
    the_class_an_instance_and_every_instance_are_kept_apart,
    a_resource_type_limits_what_can_be_granted,
    a_qualified_role_gives_qualified_permissions_only,
    rights_over_palisade_come_from_grants_not_names,
);

fn decide(f: &Fixture, account: &Identity, resource: &Resource, operation: &str) -> Decision {
    let profile = f.profile(account);
    f.read(|store| store.check(&profile, "default", resource, operation))
}

fn permit(f: &Fixture, assignee: &Identity, resource: &Resource, operation: &str) -> Permission {
    f.write(|store| store.permit("default", Permission::new(assignee, resource.clone(), operation)))
}

fn a_permission_reaches_members_and_role_holders_and_says_how(f: &Fixture) {
    let [ann, ben] = ["ann", "ben"].map(|name| f.add(Identity::user(name)));
    let [sales, europe] = ["/sales", "/sales/europe"].map(|path| f.add(Identity::group(path)));
    let (editor, report) = (f.add(Identity::role("editor")), Resource::instance("Report", "7"));
    f.relate(Relationship::membership(&ann, &europe));
    let grant = f.relate(Relationship::grant(&sales, &editor));
    let (read, edit) = (permit(f, &sales, &report, "READ"), permit(f, &editor, &report, "EDIT"));

    assert_eq!(decide(f, &ann, &report, "READ").permission, Some(read));
    let decision = decide(f, &ann, &report, "EDIT");
    assert_eq!((decision.permission.as_ref(), decision.role.unwrap().relationship), (Some(&edit), grant.id));
    assert!(!decide(f, &ben, &report, "READ").allowed && !decide(f, &ann, &report, "DELETE").allowed);
    let profile = f.profile(&ann);
    let held = f.read(|store| store.held_permissions(&profile));
    assert_eq!(Vec::from_iter(held.iter().map(ToString::to_string)), ["EDIT on Report 7", "READ on Report 7"]);

    f.write(|store| store.revoke("default", &edit.id));
    assert!(!decide(f, &ann, &report, "EDIT").allowed);
    f.change(&ann, |ann| ann.enabled = false);
    assert!(!decide(f, &ann, &report, "READ").allowed);
}

fn the_class_an_instance_and_every_instance_are_kept_apart(f: &Fixture) {
    let ann = f.add(Identity::user("ann"));
    let resources = [
        Resource::class("Doc"),
        Resource::instance("Doc", "*"),
        Resource::every_instance("Doc"),
        Resource::instance("Doc", "1"),
    ];
    for (resource, operation) in resources.iter().zip(["A", "B", "C"]) {
        permit(f, &ann, resource, operation);
    }
    let allowed = |operation| resources.each_ref().map(|resource| decide(f, &ann, resource, operation).allowed);
    assert_eq!(
        ["A", "B", "C"].map(allowed),
        [[true, false, false, false], [false, true, false, false], [false, true, true, true]]
    );
    f.write(|store| store.create_partition(Partition::tier("other")));
    let profile = f.profile(&ann);
    assert!(!f.read(|store| store.check(&profile, "other", &resources[0], "A")).allowed);
}

fn a_resource_type_limits_what_can_be_granted(f: &Fixture) {
    let operation =
        |name, mask, class_operation| Operation { mask: Some(mask), class_operation, ..Operation::new(name) };
    let country = ResourceType::new(
        "Country",
        vec![operation("CREATE", 1, true), operation("READ", 2, false), operation("UPDATE", 4, false)],
    );
    let declare = |store: &mut Writer, declared: ResourceType| store.declare_resource_type("default", declared);
    f.write(|store| declare(store, country.clone()));
    assert_eq!(country.operations_in(6).unwrap(), ["READ", "UPDATE"]);
    assert!(country.operations_in(10).is_err());

    let (ann, norway) = (f.add(Identity::user("ann")), Resource::instance("Country", "no"));
    let try_to = |resource: &Resource, name: &str, cause| {
        f.refuses(cause, |store| store.permit("default", Permission::new(&ann, resource.clone(), name)))
    };
    try_to(&norway, "INVADE", "has no operation 'INVADE'; it has CREATE, READ, UPDATE");
    try_to(&norway, "CREATE", "granted on the class");
    try_to(&Resource::class("Country"), "READ", "granted on instances");
    permit(f, &ann, &norway, "READ");
    f.refuses("would have to be revoked", |store| {
        declare(store, ResourceType::new("Country", vec![Operation::new("UPDATE")]))
    });
    f.refuses("powers of two", |store| declare(store, ResourceType::new("Odd", vec![operation("A", 3, false)])));
    f.refuses("is built in", |store| declare(store, ResourceType::new("palisade", vec![Operation::new("A")])));
}

fn a_qualified_role_gives_qualified_permissions_only(f: &Fixture) {
    let developer = f.add(Identity { permissions: vec!["app_edit".into()], ..Identity::role("Application Developer") });
    let [ann, ben, cat] = ["ann", "ben", "cat"].map(|name| f.add(Identity::user(name)));
    f.relate(Relationship { qualifier: Some("Acme".into()), ..Relationship::grant(&ann, &developer) });
    f.relate(Relationship::group_role(&ben, &developer, &f.add(Identity::group("/sales"))));
    f.relate(Relationship::grant(&cat, &developer));
    permit(f, &developer, &Resource::class("Server"), "STOP");

    let asked = [Some("Acme"), Some("Acme2"), None, Some("/sales/eu"), Some("/sales-eu")];
    let allowed = |user| asked.map(|qualifier| f.profile(user).check_named("default", "app_edit", qualifier).allowed);
    assert_eq!(allowed(&ann), [true, false, false, false, false]);
    assert_eq!(allowed(&ben), [false, false, false, true, false]);
    assert_eq!(allowed(&cat), [true; 5]);
    assert!(!f.profile(&cat).check_named("other", "app_edit", None).allowed);
    assert_eq!(
        [&ann, &ben, &cat].map(|user| decide(f, user, &Resource::class("Server"), "STOP").allowed),
        [false, false, true]
    );
    assert_eq!(
        [&ann, &ben].map(|user| f.profile(user).role_names()),
        [["Application Developer [Acme]"], ["Application Developer [/sales]"]]
    );
    let profile = f.profile(&ann);
    assert_eq!(f.read(|store| store.held_permissions(&profile))[0].to_string(), "app_edit[Acme]");
}

fn rights_over_palisade_come_from_grants_not_names(f: &Fixture) {
    let (ann, role) = (
        f.add(Identity::user("admin")),
        f.add(Identity { permissions: vec!["administer".into()], ..Identity::role("administer") }),
    );
    f.relate(Relationship::grant(&ann, &role));
    let rights = || f.read(|store| store.profile(&ann.id).and_then(|profile| store.rights(&profile)));
    assert!(rights().is_empty());

    permit(f, &role, &Resource::class("palisade"), "manage-parties");
    assert!(
        rights().has("default", Right::View)
            && !rights().has("default", Right::ManageIdentities)
            && !rights().has("other", Right::View)
    );
    f.change(&role, |role| role.enabled = false);
    assert!(!rights().has("default", Right::ManageParties));
    assert!(f.read(|store| store.rights_behind(&ann)).has("default", Right::ManageParties));
    f.write(|store| store.create_partition(Partition::tier("other")));
    f.refuses("resource of the realm default", |store| {
        store.permit("other", Permission::new(&ann, Rights::over_server().0, "administer"))
    });
}
