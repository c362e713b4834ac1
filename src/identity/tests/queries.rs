use super::*;

on_every_store!(
    identities_are_found_by_field_and_attribute,
    identities_are_found_by_role_and_group,
    cursors_visit_each_identity_once
);

fn names(f: &Fixture, query: serde_json::Value) -> Vec<String> {
    let query: IdentityQuery = serde_json::from_value(query).unwrap();
    let all = f.read(|store| {
        Page::collect_all(|cursor| store.list("default", "user", &IdentityQuery { cursor, ..query.clone() }))
    });
    all.into_iter().map(|found| found.name).collect()
}

fn identities_are_found_by_field_and_attribute(f: &Fixture) {
    let ann = f.add(Identity {
        last_name: Some("Doe".into()),
        email: Some("Ann@example.com".into()),
        ..Identity::user("ann")
    });
    f.add(Identity { enabled: false, expires_at: f.later("1d"), ..Identity::user("anton") });
    f.add(Identity { first_name: Some("Ben".into()), ..Identity::user("ben") });
    f.change(&ann, |ann| {
        ann.attributes = serde_json::from_value(json!({"desk": ["north", "south"], "level": [3]})).unwrap()
    });

    assert_eq!(names(f, json!({"name_prefix": "AN"})), ["ann", "anton"]);
    assert_eq!(names(f, json!({"name_prefix": "an", "enabled": true})), ["ann"]);
    assert_eq!(names(f, json!({"email": "ann@EXAMPLE.com", "last_name": "doe"})), ["ann"]);
    assert_eq!(names(f, json!({"first_name": "ben"})), ["ben"]);
    assert_eq!(names(f, json!({"expires_before": f.later("2d")})), ["anton"]);
    assert_eq!(names(f, json!({"created_before": f.later("1h"), "name": "BEN"})), ["ben"]);
    assert!(
        names(f, json!({"created_since": f.later("1h")})).is_empty()
            && names(f, json!({"name_prefix": "%"})).is_empty()
    );
    assert_eq!(names(f, json!({"attribute": "desk", "value": "south"})), ["ann"]);
    assert_eq!(names(f, json!({"attribute": "level", "value": "3"})), ["ann"]);
    f.change(&ann, |ann| drop(ann.attributes.remove("desk")));
    assert!(names(f, json!({"attribute": "desk", "value": "south"})).is_empty());
}

fn identities_are_found_by_role_and_group(f: &Fixture) {
    let [sales, europe, lookalike] = ["/sales", "/sales/europe", "/sales-eu"].map(|path| f.add(Identity::group(path)));
    let [ann, ben, cat, dan] = ["ann", "ben", "cat", "dan"].map(|name| f.add(Identity::user(name)));
    let seller = f.add(Identity::role("seller"));
    f.relate(Relationship::membership(&ann, &europe));
    f.relate(Relationship::membership(&ben, &lookalike));
    f.relate(Relationship::grant(&sales, &seller));
    f.relate(Relationship::grant(&cat, &seller));
    f.relate(Relationship { qualifier: Some("Acme".into()), ..Relationship::grant(&dan, &seller) });

    assert_eq!(names(f, json!({"group": "/sales"})), ["ann"]);
    assert_eq!(names(f, json!({"role": "seller"})), ["ann", "cat"]);
    assert_eq!(names(f, json!({"relationship": "grant", "related_to": seller.id})), ["cat", "dan"]);
    let query = RelationshipQuery { object: Some(seller.id), limit: Some(1), ..Default::default() };
    let grants = f.read(|store| {
        Page::collect_all(|cursor| store.relationships("default", &RelationshipQuery { cursor, ..query.clone() }))
    });
    let mut holders = Vec::from_iter(grants.into_iter().map(|grant| grant.subject.name));
    holders.sort();
    assert_eq!(holders, ["/sales", "cat", "dan"]);
}

fn cursors_visit_each_identity_once(f: &Fixture) {
    let logins = ["a-b", "a.c", "Ab", "b", "Zed", "éa", "ü"];
    for (index, login) in logins.iter().enumerate().rev() {
        f.add(Identity { last_name: Some(["Same", "Other"][index % 2].into()), ..Identity::user(login) });
    }
    let by_name = ["a-b", "a.c", "Ab", "b", "éa", "ü", "Zed"];
    assert_eq!(names(f, json!({"limit": 2})), by_name);
    assert!(names(f, json!({"limit": 3, "descending": true})).iter().eq(by_name.iter().rev()));
    for sort in ["last_name", "email", "created_at"] {
        let whole = names(f, json!({"sort": sort}));
        assert_eq!((whole.len(), names(f, json!({"sort": sort, "limit": 2}))), (logins.len(), whole));
    }
    let mut others = names(f, json!({"sort": "last_name"}))[..3].to_vec();
    others.sort();
    assert_eq!(others, ["a.c", "b", "éa"]);
    f.refuses("cursor", |store| {
        store.list("default", "user", &IdentityQuery { cursor: Some("x".into()), ..Default::default() })
    });
}

#[test]
fn a_search_by_a_field_or_an_attribute_starts_from_its_index() {
    use diesel::connection::{Connection as _, InstrumentationEvent};
    use diesel::{QueryableByName, RunQueryDsl};

    #[derive(QueryableByName)]
    struct Plan {
        #[diesel(sql_type = diesel::sql_types::Text)]
        detail: String,
    }

    let f = Fixture::sqlite();
    let text = || Some("x".to_owned());
    let none = IdentityQuery::default;
    let searches = [
        (IdentityQuery { email: text(), ..none() }, "email_key=?"),
        (IdentityQuery { first_name: text(), ..none() }, "first_name_key=?"),
        (IdentityQuery { last_name: text(), ..none() }, "last_name_key=?"),
        (IdentityQuery { name: text(), ..none() }, "name_key=?"),
        (IdentityQuery { attribute: text(), value: text(), ..none() }, "(id=?)"),
    ];
    for (query, wanted) in searches {
        let plan = f.manager.read(|store| {
            let (sender, asked) = std::sync::mpsc::channel();
            store.conn.set_instrumentation(move |event: InstrumentationEvent<'_>| {
                if let InstrumentationEvent::StartQuery { query, .. } = event {
                    sender.send(query.to_string()).unwrap_or_default();
                }
            });
            store.list("default", USER, &query)?;
            let sql = asked.try_iter().find(|sql| sql.contains("FROM `identities`")).unwrap().replace('?', "'1'");
            let sql = sql.replace("|| '1'", "|| ''");
            Ok::<_, Error>(diesel::sql_query(format!("EXPLAIN QUERY PLAN {sql}")).load::<Plan>(store.conn)?)
        });
        let first = plan.unwrap().remove(0).detail;
        assert!(first.contains(wanted), "{first}");
    }
}
