use super::*;

on_every_store!(
    an_identity_is_read_back_as_it_was_written,
    login_names_are_unique_without_regard_to_case_or_normal_form,
    odd_text_stays_text_or_is_refused,
    an_update_with_an_old_version_is_refused,
    roles_flow_down_the_group_tree_by_whole_segments,
    a_group_moves_with_its_subgroups_but_never_below_itself,
    disabled_and_expired_roles_and_groups_give_nothing,
    partitions_are_separate_but_relationships_may_cross_them,
    removing_an_identity_leaves_nothing_for_a_namesake,
    custom_types_are_declared_as_data_and_enforced,
    a_change_and_its_audit_event_commit_together,
);

fn an_identity_is_read_back_as_it_was_written(f: &Fixture) {
    let mut jane = Identity::user("Jane");
    (jane.first_name, jane.last_name) = (Some("Jane".into()), Some("Doe".into()));
    (jane.email, jane.expires_at) = (Some("jane@example.com".into()), f.later("1d"));
    let written = r#"{"a": ["x", "y"], "b": [true], "c": [-3], "d": [1.5], "e": [{"time": "2030-01-01T00:00:00Z"}], "f": [{"base64": "AA=="}]}"#;
    jane.attributes = serde_json::from_str(written).unwrap();
    let stored = f.add(jane.clone());
    assert_eq!(
        (&stored.first_name, &stored.email, &stored.attributes),
        (&jane.first_name, &jane.email, &jane.attributes)
    );
    assert_eq!(f.read(|store| store.identity(&stored.id)).as_ref(), Some(&stored));
    assert_eq!(f.read(|store| store.find("default", "account", "JANE")).as_ref(), Some(&stored));
    assert_eq!(f.read(|store| store.find("default", "agent", "Jane")), None);

    let renamed = f.change(&stored, |jane| (jane.name, jane.email) = ("janet".into(), None));
    assert_eq!((&renamed.id, &renamed.email), (&stored.id, &None));
    assert_eq!(f.read(|store| store.find("default", "user", "janet")), Some(renamed));
    assert_eq!(f.read(|store| store.find("default", "user", "jane")), None);

    jane.attributes.insert("a".into(), vec!["x".into(), AttributeValue::Integer(1)]);
    f.refuses("mixes types", |store| store.create("default", jane));
}

fn login_names_are_unique_without_regard_to_case_or_normal_form(f: &Fixture) {
    let zoe = f.add(Identity::user("Zoë"));
    for same in ["zoë", "ZOE\u{308}", "Ｚoë"] {
        f.refuses("already has that name", |store| store.create("default", Identity::agent(same)));
        assert_eq!(f.read(|store| store.find("default", "user", same)).unwrap().id, zoe.id);
    }
    let other = f.add(Identity::user("Zoe"));
    f.refuses("already has that name", |store| store.update(Identity { name: "ZOË".into(), ..other }));
    f.add(Identity::role("Zoë"));
}

fn odd_text_stays_text_or_is_refused(f: &Fixture) {
    f.add(Identity::user("plain"));
    for name in ["O'Brien (ext), *", "x'; DROP TABLE identities; --", "a=b+c\\d\"<e>#", "名前%_"] {
        let stored = f.add(Identity::user(name));
        assert_eq!(f.read(|store| store.find("default", "user", name)).unwrap().name, stored.name);
    }
    for wildcard in ["*", "%", "plai_", "plain\0", "plain)(uid=*", ""] {
        assert_eq!(f.read(|store| store.find("default", "user", wildcard)), None);
        assert_eq!(f.read(|store| store.identity(wildcard)), None);
    }
    for name in ["", " admin", "admin\n", "ad\0min", "ad\u{200b}min", &"x".repeat(1025)] {
        f.refuses("the name", |store| store.create("default", Identity::user(name)));
    }
    for name in ["dev [Acme]", "@billing/clerk"] {
        f.refuses("would read in tokens", |store| store.create("default", Identity::role(name)));
    }
    let posing = Relationship::grant(&f.add(Identity::user("ann")), &f.add(Identity::role("dev")));
    f.refuses("group role", |store| store.relate(Relationship { qualifier: Some("/sales".into()), ..posing }));
}

fn an_update_with_an_old_version_is_refused(f: &Fixture) {
    let first = f.add(Identity::user("ann"));
    f.change(&first, |ann| ann.email = Some("a@example.com".into()));
    f.refuses("has changed since", |store| store.update(Identity { enabled: false, ..first }));
}

fn roles_flow_down_the_group_tree_by_whole_segments(f: &Fixture) {
    let [sales, europe, lookalike] = ["/sales", "sales/europe", "/sales-eu"].map(|path| f.add(Identity::group(path)));
    let [seller, traveller] = ["seller", "traveller"].map(|name| f.add(Identity::role(name)));
    let [ann, ben, cat] = ["ann", "ben", "cat"].map(|name| f.add(Identity::user(name)));
    for (member, group) in [(&ann, &europe), (&ben, &sales), (&cat, &lookalike)] {
        f.relate(Relationship::membership(member, group));
    }
    let grant = f.relate(Relationship::grant(&sales, &seller));
    f.relate(Relationship::grant(&europe, &traveller));

    let roles = || [&ann, &ben, &cat].map(|user| f.profile(user).role_names());
    assert_eq!(roles(), [vec!["seller", "traveller"], vec!["seller"], vec![]]);
    assert_eq!(Vec::from_iter(f.profile(&ann).groups.into_iter().map(|group| group.name)), ["/sales", "/sales/europe"]);
    assert_eq!(f.relate(Relationship::grant(&sales, &seller)).id, grant.id);
    f.write(|store| store.unrelate(&grant.id));
    assert_eq!(roles(), [vec!["traveller"], vec![], vec![]]);
    f.refuses("must be of type account", |store| store.relate(Relationship::membership(&sales, &europe)));
    f.refuses("does not exist", |store| store.create("default", Identity::group("/none/below")));
}

fn a_group_moves_with_its_subgroups_but_never_below_itself(f: &Fixture) {
    let [a, b, c, top] = ["/a", "/a/b", "/a/b/c", "/top"].map(|path| f.add(Identity::group(path)));
    for cycle in ["/a/b/c/a", "/A/a"] {
        f.refuses("below itself", |store| store.update(Identity { name: cycle.into(), version: 0, ..a.clone() }));
    }
    f.refuses("has groups below it", |store| store.remove(&b.id));
    let (ann, role) = (f.add(Identity::user("ann")), f.add(Identity::role("topper")));
    f.relate(Relationship::membership(&ann, &c));
    f.relate(Relationship::grant(&top, &role));
    f.change(&b, |b| b.name = "/top/moved".into());
    assert_eq!(f.read(|store| store.existing(&c.id)).name, "/top/moved/c");
    assert_eq!(f.profile(&ann).role_names(), ["topper"]);
    f.write(|store| store.remove(&a.id));
}

fn disabled_and_expired_roles_and_groups_give_nothing(f: &Fixture) {
    let (ann, group) = (f.add(Identity::user("ann")), f.add(Identity::group("/staff")));
    let [direct, inherited] = ["direct", "inherited"].map(|name| f.add(Identity::role(name)));
    f.relate(Relationship::membership(&ann, &group));
    f.relate(Relationship::grant(&ann, &direct));
    f.relate(Relationship::grant(&group, &inherited));
    f.change(&direct, |role| role.expires_at = f.later("1h"));
    assert_eq!(f.profile(&ann).role_names(), ["direct", "inherited"]);
    f.wait("1h");
    assert_eq!(f.profile(&ann).role_names(), ["inherited"]);
    f.change(&group, |group| group.enabled = false);
    assert!(f.profile(&ann).role_names().is_empty());
}

fn partitions_are_separate_but_relationships_may_cross_them(f: &Fixture) {
    let acme = f.write(|store| store.create_partition(Partition::realm("acme")));
    let tier = f.write(|store| store.create_partition(Partition::tier("billing")));
    f.refuses("already a partition", |store| store.create_partition(Partition::tier("ACME")));
    f.refuses("another realm has that issuer", |store| {
        store.create_partition(Partition { issuer: acme.issuer.clone(), ..Partition::realm("x") })
    });
    f.refuses("cannot hold", |store| store.create("billing", Identity::user("ann")));
    f.refuses("cannot be removed", |store| store.remove_partition("default"));
    for own in
        [API_AUDIENCE, STS_AUDIENCE, acme.issuer.as_deref().unwrap(), "https://127.0.0.1:8443/realms/acme/sts", ""]
    {
        f.refuses("default audience", |store| {
            store.update_partition(Partition { default_audience: Some(own.into()), ..acme.clone() })
        });
    }

    let (ann, namesake) = (f.add(Identity::user("ann")), f.write(|store| store.create("acme", Identity::user("ann"))));
    let clerk = f.write(|store| store.create("billing", Identity::role("clerk")));
    f.relate(Relationship::grant(&ann, &clerk));
    assert_eq!([&ann, &namesake].map(|user| f.profile(user).role_names()), [vec!["@billing/clerk"], vec![]]);
    f.write(|store| store.update_partition(Partition { enabled: false, ..tier }));
    assert!(f.profile(&ann).role_names().is_empty());
    f.write(|store| store.remove_partition("billing"));
    assert_eq!(f.read(|store| store.identity(&clerk.id)), None);
}

fn removing_an_identity_leaves_nothing_for_a_namesake(f: &Fixture) {
    let (ann, role, group) = (f.user("ann"), f.add(Identity::role("staff")), f.add(Identity::group("/all")));
    f.relate(Relationship::grant(&ann, &role));
    f.relate(Relationship::membership(&ann, &group));
    f.write(|store| store.permit("default", Permission::new(&ann, Resource::class("Report"), "READ")));
    f.write(|store| store.remove(&ann.id));

    let new = f.add(Identity::user("ann"));
    let profile = f.profile(&new);
    assert!(new.id != ann.id && profile.roles.is_empty() && profile.groups.is_empty());
    assert!(f.read(|store| store.permissions("default", &PermissionQuery::default())).items.is_empty());
    assert_eq!(f.status("ann", &[Credential::password(PASSWORD)]), "invalid");
}

fn custom_types_are_declared_as_data_and_enforced(f: &Fixture) {
    f.refuses("identity type 'device' does not exist", |store| {
        store.create("default", Identity::new("device", "phone"))
    });
    let required_attributes = [("serial".to_owned(), AttributeType::Integer)].into();
    f.write(|store| {
        store.declare_type(CustomType { required_attributes, ..CustomType::new(Category::Identity, "device") })
    });
    let (subjects, objects) = (vec!["user".into()], vec!["device".into()]);
    f.write(|store| {
        store.declare_type(CustomType { subjects, objects, ..CustomType::new(Category::Relationship, "owns") })
    });
    f.write(|store| store.declare_type(CustomType::new(Category::Partition, "site")));
    f.refuses("is built in", |store| store.declare_type(CustomType::new(Category::Identity, "User")));

    let mut site = Partition::new("site", "plant");
    site.attributes.insert("city".into(), vec!["Oslo".into()]);
    assert_eq!(f.write(|store| store.create_partition(site.clone())).attributes, site.attributes);
    let mut phone = Identity::new("device", "phone");
    f.refuses("needs the integer attribute 'serial'", |store| store.create("plant", phone.clone()));
    phone.attributes.insert("serial".into(), vec![AttributeValue::Integer(7)]);
    let (phone, ann) = (f.write(|store| store.create("plant", phone)), f.add(Identity::user("ann")));
    f.refuses("must be of type user", |store| store.relate(Relationship::new("owns", &phone, &ann)));
    f.refuses("no credentials", |store| store.set_credential(&phone.id, &Credential::password(PASSWORD)));

    let mut owns = f.relate(Relationship::new("owns", &ann, &phone));
    owns.attributes.insert("since".into(), vec!["May".into()]);
    let owns = f.write(|store| store.update_relationship(owns));
    let query = RelationshipQuery { attribute: Some("since".into()), value: Some("May".into()), ..Default::default() };
    assert_eq!(f.read(|store| store.relationships("plant", &query)).items, [owns]);
    let query = IdentityQuery { relationship: Some("owns".into()), related_from: Some(ann.id), ..Default::default() };
    assert_eq!(f.read(|store| store.list("plant", "device", &query)).items, [phone]);
    f.refuses("is in use", |store| store.remove_type("device"));
    f.refuses("is in use", |store| {
        store.declare_type(CustomType { account: true, ..CustomType::new(Category::Identity, "device") })
    });
}

fn a_change_and_its_audit_event_commit_together(f: &Fixture) {
    let query = AuditQuery { action: Some("user.create".into()), ..Default::default() };
    let created = || {
        Vec::from_iter(
            f.read(|store| store.audit_events("default", &query)).items.into_iter().map(|event| event.target),
        )
    };
    f.refuses("is empty", |store| {
        store.create("default", Identity::user("lost")).and_then(|_| store.create("default", Identity::user("")))
    });
    assert_eq!(f.read(|store| store.find("default", "user", "lost")), None);
    f.add(Identity::user("old"));
    f.wait("89d");
    f.add(Identity::user("new"));
    f.node.purge().unwrap();
    assert_eq!(created(), ["new", "old"]);
    f.wait("2d");
    f.node.purge().unwrap();
    assert_eq!(created(), ["new"]);
}
