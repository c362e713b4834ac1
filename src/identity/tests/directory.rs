//! What only a directory can do: change behind our back, nest in circles, and go away.

use super::slapd::{BASE, Slapd};
use super::*;

const SAMPLE: &str = include_str!("../../../fixtures/directory.ldif");
const ANN: &str = "uid=ann,ou=people,dc=example,dc=com";
const O_BRIEN: &str = "O'Brien (ext), *";

fn sample(settings: Value) -> Fixture {
    Fixture::on_slapd(Slapd::start(SAMPLE, "overlay ppolicy"), settings)
}

fn account(f: &Fixture, login: &str) -> Identity {
    f.read(|store| store.find("default", "user", login)).unwrap()
}

fn roles(f: &Fixture, login: &str) -> Vec<String> {
    f.profile(&account(f, login)).role_names()
}

fn sign_in(f: &Fixture, login: &str) -> &'static str {
    f.status(login, &[Credential::password(PASSWORD)])
}

fn members(f: &Fixture, query: Value) -> Vec<String> {
    let query: IdentityQuery = serde_json::from_value(query).unwrap();
    let all = f.read(|store| {
        Page::collect_all(|cursor| store.list("default", "user", &IdentityQuery { cursor, ..query.clone() }))
    });
    all.into_iter().map(|found| found.name).collect()
}

fn person(uid: &str, unit: &str) -> String {
    format!(
        "dn: uid={uid},ou={unit},{BASE}\nobjectClass: inetOrgPerson\nuid: {uid}\ncn: x\nsn: x\nuserPassword: {PASSWORD}\n\n"
    )
}

#[test]
fn people_sign_in_by_search_or_by_pattern_and_no_login_is_a_filter() {
    for settings in [json!({}), json!({"dn_pattern": "uid=${username},ou=people,dc=example,dc=com"})] {
        let f = &sample(settings);
        assert_eq!(["ann", "ANN", O_BRIEN].map(|login| sign_in(f, login)), ["valid"; 3]);
        for login in
            ["*", "an*", "O'Brien*", "ann)(uid=*", "ann,ou=people", "ann ", "O'Brien  (ext), *", "\\61nn", "nobody"]
        {
            assert_eq!(sign_in(f, login), "invalid", "{login}");
        }
        // The server would take the empty one for an anonymous bind, and say yes.
        assert_eq!(
            ["wrong", "", "\0"].map(|password| f.status("ann", &[Credential::password(password)])),
            ["invalid"; 3]
        );
    }
}

#[test]
fn groups_of_every_style_become_roles_through_nesting_and_cycles() {
    let f = &sample(json!({}));
    assert_eq!(roles(f, "ann"), ["engineering", "shell", "staff", "web"]);
    assert_eq!(roles(f, O_BRIEN), ["engineering", "staff", "web"]);
    assert_eq!(
        [members(f, json!({"group": "engineering"})), members(f, json!({"role": "shell"}))],
        [["ann", O_BRIEN], ["ann", "zoe"]]
    );
    f.attach(json!({"group_depth": 2}));
    assert_eq!(roles(f, "ann"), ["engineering", "shell", "web"]);
    f.attach(json!({"groups_as_roles": false}));
    assert!(roles(f, "ann").is_empty());
}

#[test]
fn groups_can_be_found_by_member_of() {
    let f = &Fixture::on_slapd(
        Slapd::start("", "overlay memberof"),
        json!({"member_of_attribute": "memberOf", "groups": {"member_attributes": []}}),
    );
    let group = |name: &str, member: &str| {
        format!("dn: cn={name},ou=groups,{BASE}\nobjectClass: groupOfNames\ncn: {name}\nmember: {member}\n\n")
    };
    f.slapd().modify(
        &[person("ann", "people"), group("inner", ANN), group("outer", &format!("cn=inner,ou=groups,{BASE}"))].concat(),
    );
    assert_eq!(
        (roles(f, "ann"), members(f, json!({"group": "/outer"}))),
        (vec!["inner".into(), "outer".into()], vec!["ann".to_owned()])
    );
}

#[test]
fn a_group_of_five_thousand_is_read_whole_and_a_cut_answer_is_an_error() {
    let people = String::from_iter((0..5000).map(|n| person(&format!("user{n}"), "people")));
    let listed = String::from_iter((0..5000).map(|n| format!("member: uid=user{n},ou=people,{BASE}\n")));
    let ldif = format!("{people}dn: cn=all,ou=groups,{BASE}\nobjectClass: groupOfNames\ncn: all\n{listed}");
    // Anonymous searches get 1,000 entries, or all of them in pages. One user may not even page.
    let limits =
        format!("limits dn.exact=uid=user1,ou=people,{BASE} size=100\nlimits * size=1000 size.prtotal=unlimited");
    let f = &Fixture::on_slapd(Slapd::start(&ldif, &limits), json!({"bind_dn": null, "password": null}));
    assert_eq!(members(f, json!({"group": "/all", "limit": 1000})).len(), 5000);
    assert_eq!(
        members(f, json!({"limit": 1, "sort": "name", "descending": true, "name_prefix": "user4999"})),
        ["user4999"]
    );
    let last = f.read(|store| store.list("default", "user", &IdentityQuery { descending: true, ..Default::default() }));
    assert_eq!(last.items[0].name, "user999");
    f.attach(json!({"bind_dn": format!("uid=user1,ou=people,{BASE}"), "password": PASSWORD}));
    f.refuses("only part of the answer", |store| store.list("default", "user", &IdentityQuery::default()));
}

#[test]
fn a_referral_is_not_followed() {
    let elsewhere = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    elsewhere.set_nonblocking(true).unwrap();
    let referral = format!(
        "\ndn: ou=far,{BASE}\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://{}/ou=far,{BASE}\n\n\
         dn: cn=mixed,ou=groups,{BASE}\nobjectClass: groupOfNames\ncn: mixed\nmember: uid=x,ou=far,{BASE}\nmember: {ANN}\n",
        elsewhere.local_addr().unwrap()
    );
    let f = &Fixture::on_slapd(Slapd::start(&(SAMPLE.to_owned() + &referral), ""), json!({}));
    assert_eq!((sign_in(f, "ann"), members(f, json!({"group": "mixed"}))), ("valid", vec!["ann".to_owned()]));
    assert!(elsewhere.accept().is_err());
}

#[test]
fn a_group_gives_rights_only_through_a_grant_to_that_very_group() {
    let f = &sample(json!({}));
    let rights = || f.read(|store| store.profile(&account(f, "ann").id).and_then(|profile| store.rights(&profile)));
    let administer = |assignee: &Identity| {
        f.write(|store| store.permit("default", Permission::new(assignee, Resource::class("palisade"), "administer")))
    };
    administer(&f.add(Identity::role("shell")));
    assert!(roles(f, "ann").contains(&"shell".into()) && rights().is_empty());

    administer(&f.read(|store| store.find("default", "group", "shell")).unwrap());
    assert!(rights().has("default", Right::Administer));
    let group = format!("dn: cn=shell,ou=groups,{BASE}\n");
    f.slapd().modify(&format!(
        "{group}changetype: delete\n\n{group}objectClass: posixGroup\ncn: shell\ngidNumber: 1\nmemberUid: ann\n"
    ));
    assert!(rights().is_empty());
}

#[test]
fn what_is_kept_here_follows_a_rename_and_not_the_name() {
    let f = &sample(json!({}));
    let mut ann = f.change(&account(f, "ann"), |ann| {
        drop(ann.attributes.insert("badge".into(), vec![AttributeValue::Integer(7)]))
    });
    f.write(|store| {
        store
            .assign(&ann, Assignment::Role, "local")
            .and(store.set_credential(&ann.id, &Credential::new("totp", credentials::PHONE)))
    });
    assert_eq!(sign_in(f, "ann"), "invalid");
    let epoch = f.profile(&ann).token_epoch;

    f.slapd().modify(&format!(
        "dn: {ANN}\nchangetype: modrdn\nnewrdn: uid=anna\ndeleteoldrdn: 1\n\n{}",
        person("ann", "people")
    ));
    let (renamed, namesake) = (account(f, "anna"), account(f, "ann"));
    assert_eq!((&renamed.id, &renamed.attributes), (&ann.id, &std::mem::take(&mut ann.attributes)));
    assert!(roles(f, "anna").contains(&"local".into()) && f.profile(&renamed).token_epoch != epoch);
    assert_eq!(
        f.status("anna", &[Credential::password(PASSWORD), credentials::code(f, credentials::PHONE, 0)]),
        "valid"
    );
    assert!(namesake.id != ann.id && namesake.attributes.is_empty() && !roles(f, "ann").contains(&"local".into()));
    assert_eq!(f.read(|store| store.identity(&ann.id.to_uppercase())), None);

    // Once the entry is gone, what was attached to it can still be seen and removed.
    f.slapd().modify(&format!("dn: uid=anna,ou=people,{BASE}\nchangetype: delete\n"));
    let grants = || f.read(|store| store.relationships("default", &RelationshipQuery::default())).items.len();
    assert_eq!(grants(), 1);
    f.write(|store| store.remove(&ann.id));
    assert_eq!(grants(), 0);
}

#[test]
fn an_entry_cannot_take_the_name_of_a_local_account_or_of_another_entry() {
    let f = &Fixture { slapd: Some(Slapd::start(SAMPLE, "")), ..Fixture::sqlite() };
    f.add(Identity::user("zoe"));
    f.attach(json!({}));
    f.slapd().modify(&format!(
        "dn: uid=zoe,ou=people,{BASE}\nchangetype: modify\nadd: uid\nuid: alias\n\n{}",
        person("ann", "agents")
    ));
    assert_eq!(["zoe", "alias", "ann"].map(|login| sign_in(f, login)), ["invalid"; 3]);
    f.refuses("already has that name", |store| store.create("default", Identity::agent(O_BRIEN)));
}

#[actix_web::test]
async fn a_change_in_the_directory_ends_tokens_within_a_minute() {
    let core = crate::token::tests::Core::on(sample(json!({})));
    let change = |login: &str, attribute: &str, value: &str| {
        format!("dn: uid={login},ou=people,{BASE}\nchangetype: modify\nreplace: {attribute}\n{attribute}: {value}\n")
    };
    for (login, ldif) in [
        ("locked", change("locked", "pwdAccountLockedTime", "000001010000Z")),
        (
            "expired",
            change(
                "expired",
                "objectClass",
                "inetOrgPerson\nobjectClass: shadowAccount\n-\nadd: shadowExpire\nshadowExpire: 1",
            ),
        ),
        ("reset", change("reset", "userPassword", "another one")),
        ("deleted", format!("dn: uid=deleted,ou=people,{BASE}\nchangetype: delete\n")),
    ] {
        let slapd = Fixture::slapd(&core);
        slapd.modify(&person(login, "people"));
        let token = core.token_for(&account(&core, login));
        assert_eq!(core.verdict(&token).await, "valid");
        slapd.modify(&ldif);
        core.wait("1m");
        assert!(core.verdict(&token).await.contains("disabled or removed"), "{login}");
    }
    assert_eq!(sign_in(&core, "expired"), "expired");
}

#[test]
fn stopping_one_of_two_servers_fails_nothing_and_stopping_both_is_no_wrong_password() {
    let (mut first, f) = (Slapd::start(SAMPLE, ""), &mut sample(json!({})));
    f.attach(json!({"url": [first.url(), f.slapd().url()]}));
    assert_eq!(sign_in(f, "ann"), "valid");
    first.stop();
    assert_eq!([(); 3].map(|()| sign_in(f, "ann")), ["valid"; 3]);

    let ann = account(f, "ann");
    f.write(|store| store.assign(&ann, Assignment::Role, "local"));
    f.slapd.as_mut().unwrap().stop();
    for login in ["ann", "nobody"].repeat(8) {
        assert!(matches!(
            f.manager.sign_in("default", login, &[Credential::password(PASSWORD)], HERE),
            Err(Error::Unavailable(_))
        ));
    }
    assert!(matches!(f.manager.load_profile(&ann.id), Err(Error::Unavailable(_))));
    f.refuses("cannot be used", |store| store.remove(&ann.id));

    f.slapd.as_mut().unwrap().resume();
    let restarted = f.reopen().sign_in("default", "ann", &[Credential::password(PASSWORD)], HERE).unwrap();
    assert!(restarted.into_profile().unwrap().role_names().contains(&"local".into()));
}

#[test]
fn a_server_that_never_answers_is_passed_over() {
    let (silent, f) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), &sample(json!({})));
    f.attach(json!({"url": [format!("ldap://{}", silent.local_addr().unwrap()), f.slapd().url()], "timeout": "2s"}));
    assert_eq!(sign_in(f, "ann"), "valid");
}

#[test]
fn a_missing_base_is_a_fault_and_not_an_empty_directory() {
    let f = &sample(json!({"users": {"base_dn": "ou=typo"}}));
    assert!(
        matches!(f.manager.sign_in("default", "ann", &[], HERE), Err(Error::Unavailable(cause)) if cause.contains("does not exist"))
    );
}

#[test]
fn mapped_fields_go_to_the_directory_unless_they_are_read_only() {
    let users = json!({"base_dn": "ou=people", "attributes": {"department": "departmentNumber", "firstName": "cn"}, "read_only": ["email"]});
    let f = &sample(json!({"users": users}));
    let ann = account(f, "ann");
    assert_eq!(
        (ann.first_name.as_deref(), &ann.attributes["department"]),
        (Some("Ann Archer"), &vec!["7".into(), "9".into()])
    );
    f.refuses("is read-only", |store| store.update(Identity { last_name: None, ..ann.clone() }));
    f.refuses("is read-only", |store| store.set_credential(&ann.id, &Credential::password("another one")));
    f.refuses("is read-only", |store| store.remove(&ann.id));

    f.attach(json!({"users": users, "groups": {"base_dn": "ou=groups"}, "writable": true}));
    f.refuses("'email' is read-only", |store| store.update(Identity { email: None, ..ann.clone() }));
    f.change(&ann, |ann| {
        (ann.name, ann.attributes) = ("anna".into(), [("department".to_owned(), vec!["12".into()])].into())
    });
    let dump = f.slapd().dump();
    assert!(
        dump.contains("departmentNumber: 12\n") && dump.contains("memberUid: anna\n") && !dump.contains("uid=ann,"),
        "{dump}"
    );
    assert_eq!(roles(f, "anna"), ["engineering", "shell", "staff", "web"]);

    // The group web still lists someone who left.
    assert!(roles(f, &f.add(Identity::user("left-long-ago")).name).is_empty());
}

#[test]
fn a_transaction_that_fails_leaves_the_directory_as_it_was() {
    let f = &sample(json!({"writable": true}));
    let sorted = || {
        let mut lines = Vec::from_iter(f.slapd().dump().lines().map(str::to_owned));
        lines.sort();
        lines
    };
    let (before, ann, zoe) = (sorted(), account(f, "ann"), account(f, "zoe"));
    f.refuses("is empty", |store| {
        let new = store.create("default", Identity::user("new"))?;
        store.assign(&new, Assignment::Group, "web")?;
        store.set_credential(&ann.id, &Credential::password("another one"))?;
        store.update(Identity { name: "anna".into(), email: None, version: 0, ..ann.clone() })?;
        store.remove(&zoe.id)?;
        store.create("default", Identity::user(""))
    });
    assert_eq!((sorted(), sign_in(f, "ann")), (before, "valid"));
}

#[test]
fn an_entry_has_behind_it_the_rights_of_other_realms_and_of_the_service_account() {
    let f = &sample(json!({"writable": true}));
    let behind_ann =
        || f.read(|store| store.find("default", "user", "ann").and_then(|ann| store.rights_behind(&ann.unwrap())));
    assert!(behind_ann().is_empty());
    f.write(|store| {
        store.create_partition(Partition::realm("acme"))?;
        let same = store.directory_config("default", "ldap")?;
        store.save_directory("acme", &same)?;
        let ann = store.find("acme", "user", "ann")?.unwrap();
        store.permit("acme", Permission::new(&ann, Resource::class("palisade"), "administer"))
    });
    assert!(behind_ann().has("acme", Right::Administer) && !behind_ann().is_server_administrator());
    f.write(|store| {
        let mut theirs = store.directory_config("acme", "ldap")?;
        theirs.settings.extend([("bind_dn".into(), ANN.to_uppercase().into()), ("password".into(), PASSWORD.into())]);
        store.save_directory("acme", &theirs)
    });
    assert!(behind_ann().is_server_administrator());
}

#[test]
fn a_second_group_of_one_name_is_refused_whatever_its_path() {
    let f = &Fixture::openldap();
    f.add(Identity::group("/engineering"));
    f.add(Identity::group("/a"));
    f.refuses("already has that name", |store| store.create("default", Identity::group("/a/engineering")));
}

#[test]
fn a_wrong_password_costs_a_hash_whoever_it_is_for() {
    use crate::identity::credential::password::HASHES_MADE;
    let f = &Fixture::openldap();
    f.user("ann");
    for login in ["ann", "nobody"] {
        let before = HASHES_MADE.get();
        assert_eq!((f.status(login, &[Credential::password("wrong")]), HASHES_MADE.get() - before), ("invalid", 1));
    }
}
