//! Who can make an organization, and what its owner can do to other people.

use super::*;

fn token_of(site: &Site, user: &str) -> String {
    let url = format!("{}/realms/default/sts", site.server.http);
    let issue = ["token", "issue", "--url", &url, "--user", user, "--password-stdin", "--applies-to", "urn:app"];
    site.home.run(&issue, PASSWORD).success()
}

/// Ann has given Eve a role in Acme.
fn with_invitation() -> Site {
    let home = Home::new();
    home.ok("party add urn:app");
    let site = Site::new(home);
    site.ok("admin PUT /users/eve", json!({"email": "eve@example.org"}));
    site.ok("ann POST /organizations", json!({"name": "Acme"}));
    site.ok("ann POST /organizations/Acme/roles", json!({"userId": "eve", "roleIds": ["APIDeveloper"]}));
    site
}

fn address_of_eve(site: &Site, asker: &str) -> Value {
    site.get(asker, "/organizations/Acme/members")[1]["email"].clone()
}

#[test]
fn a_membership_is_in_no_token_and_shows_no_address_until_it_is_accepted() {
    let site = with_invitation();
    site.ok("ann POST /organizations/Acme/roles", json!({"userId": "eve", "roleIds": ["ClientAppDeveloper"]}));
    site.get("eve", "/organizations/Acme/apis");
    assert!(!token_of(&site, "eve").contains("Acme"));
    assert_eq!([address_of_eve(&site, "ann"), address_of_eve(&site, "admin")], [Value::Null, "eve@example.org".into()]);
    assert_eq!(site.get("eve", "/users/currentuser/invitations")[0]["id"], "Acme");
    for user in ["ann", "bob", "admin"] {
        site.refused(&format!("{user} POST /organizations/Acme/members/eve/accept"), Value::Null, 403, "denied");
    }

    site.ok("eve POST /organizations/Acme/members/eve/accept", Value::Null);
    site.ok("ann POST /organizations/Acme/roles", json!({"userId": "eve", "roleIds": ["OrganizationOwner"]}));
    let token = token_of(&site, "eve");
    for role in ["APIDeveloper [Acme]", "ClientAppDeveloper [Acme]", "OrganizationOwner [Acme]"] {
        assert_holds(&token, role);
    }
    assert_eq!(address_of_eve(&site, "ann"), "eve@example.org");
    assert_eq!(site.get("eve", "/users/currentuser/invitations"), json!([]));
}

#[test]
fn anyone_can_leave_an_organization_but_not_remove_another() {
    let site = with_invitation();
    site.refused("eve DELETE /organizations/Acme/members/ann", Value::Null, 403, "Access denied.");
    site.ok("eve DELETE /organizations/Acme/members/eve", Value::Null);
    site.refused("eve GET /organizations/Acme", Value::Null, 403, "Access denied.");
    for organization in ["Acme", "None"] {
        site.refused(&format!("eve DELETE /organizations/{organization}/members/eve"), Value::Null, 403, "denied");
    }

    site.ok("admin POST /organizations/Acme/roles", json!({"userId": "eve", "roleIds": ["APIDeveloper"]}));
    assert_holds(&token_of(&site, "eve"), "APIDeveloper [Acme]");
    site.ok("eve DELETE /organizations/Acme/roles/APIDeveloper/eve", Value::Null);
    assert!(!token_of(&site, "eve").contains("Acme"));
}

#[test]
fn an_invitation_is_still_one_after_export_and_import() {
    let export = with_invitation().get("admin", "/system/export");
    let copy = Site::new(Home::new());
    copy.ok("admin POST /system/import", export);
    assert_eq!(address_of_eve(&copy, "ann"), Value::Null);
    copy.ok("admin POST /organizations/Acme/roles", json!({"userId": "eve", "roleIds": ["APIDeveloper"]}));
    assert_eq!(address_of_eve(&copy, "ann"), "eve@example.org");
}

#[test]
fn an_open_manager_in_a_realm_with_a_provider_is_warned_of_and_the_package_closes_it() {
    const ADVICE: &str = "manager.only_administrators_create_organizations";
    let site = Site::new(Home::new());
    let in_console = |server: &Server, login: String| {
        send("GET", &format!("{}/console/api/me", server.http), &[("authorization", &login)], "").body
    };
    let warnings = |home: &Home| {
        home.write("server.log", "");
        let server = home.serve();
        assert!(!in_console(&server, basic("ann", PASSWORD)).contains(ADVICE));
        [home.log(), home.ok("check"), in_console(&server, basic("admin", ADMIN_PASSWORD))]
            .map(|it| it.contains(ADVICE))
    };
    assert_eq!(warnings(&site.home), [false; 3]);
    let other = Home::new();
    let provider = other.serve();
    site.home.ok(&format!("provider add other --metadata {}/realms/default/saml/metadata", provider.http));
    assert_eq!(warnings(&site.home), [true; 3]);
    site.home.write("palisade.toml", "[manager]\nallowed_hosts = ['127.0.0.1']");
    assert_eq!(warnings(&site.home), [false; 3]);

    site.home.write("palisade.toml", include_str!("../../../packaging/palisade.toml"));
    assert_eq!(warnings(&site.home), [false; 3]);
    let site = Site { server: site.home.serve(), home: site.home };
    site.refused("ann POST /organizations", json!({"name": "Acme"}), 403, "Access denied.");
}
