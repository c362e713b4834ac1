//! Publishing, `apply` and an import vouch only for what the administrator was shown.

use super::*;
use crate::support::another_echo;

const POSING: &str = "/organizations/Acme/plans/Posing/versions/1";
/// The start of a file for `apply`.
const ACME: &str = "[[organizations]]\nname = 'Acme'\nmembers = { ann = ['OrganizationOwner'] }\n";
const NAMES_ADMIN: &str = "policies = [{ policy = 'simple-header-policy', config = { addHeaders = [
    { headerName = 'X-Palisade-User', headerValue = 'admin', applyTo = 'Request' }] } }]\n";

/// `orders` is public, so that it can change after it is published.
fn site() -> Site {
    let site = Site::new(with_secret()).with_offer();
    site.ok(&format!("ann PUT {API}"), json!({"publicAPI": true}));
    site
}

fn names_admin() -> Value {
    json!({"addHeaders": [{"headerName": "X-Palisade-User", "headerValue": "admin", "applyTo": "Request"}]})
}

fn lock_posing(site: &Site, id: &str, config: Value) {
    site.ok("ann POST /organizations/Acme/plans", json!({"name": "Posing", "initialVersion": "1"}));
    site.add_policy("ann", POSING, id, config);
    site.act("ann", "lockPlan", POSING);
}

fn entry(section: &str, name: &str, status: &str) -> String {
    format!("[[organizations.{section}]]\nname = '{name}'\nversion = '1'\nstatus = '{status}'\n")
}

fn imported(export: Value) -> (Site, String) {
    let copy = Site::new(with_secret());
    let report = copy.ok("admin POST /system/import", export);
    (copy, report.as_str().unwrap().into())
}

#[test]
fn an_import_serves_what_was_served_and_keeps_a_members_draft_a_draft() {
    let site = site();
    site.add_policy("admin", API, "simple-header-policy", secret_header());
    site.act("admin", "publishAPI", API);
    let free = site.contract("Free")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    site.ok(&format!("ann PUT {API}"), json!({"endpoint": format!("{}/anns", echo())}));
    site.add_policy("ann", API, "simple-header-policy", names_admin());
    let drafted = json!({"addHeaders": [{"headerName": "x-draft", "headerValue": "1", "applyTo": "Request"}]});
    site.add_policy("bob", CLIENT, "simple-header-policy", drafted);
    let gold = site.contract("Gold");
    site.ok("ann POST /actions/contracts", json!({"contractId": gold["id"], "status": "Created"}));

    let (copy, _) = imported(site.get("admin", "/system/export"));
    let seen = copy.orders(&free).json();
    assert_eq!([&seen["uri"], &seen["headers"]["x-secret"]], ["/", SECRET]);
    assert_eq!([&seen["headers"]["x-palisade-user"], &seen["headers"]["x-draft"]], [&Value::Null; 2]);
    assert_eq!(copy.orders(&gold["apikey"]).status, 404);

    assert_holds(copy.get("ann", API)["endpoint"].as_str().unwrap(), "/anns");
    let file = format!("{ACME}{}", entry("apis", "orders", "Published"));
    copy.home.run(&["apply", "-"], &file).refused("a member may have changed it");
    copy.act("bob", "registerClient", CLIENT);
    assert_eq!(copy.orders(&gold["apikey"]).json()["headers"]["x-draft"], "1");
}

#[test]
fn a_file_that_has_only_the_draft_serves_none_that_meets_a_privileged_policy() {
    for privileged in [API, CLIENT] {
        let site = site();
        site.add_policy("admin", privileged, "simple-header-policy", secret_header());
        site.act("admin", "publishAPI", API);
        let key = site.contract("Free")["apikey"].clone();
        site.act("admin", "registerClient", CLIENT);
        site.ok(&format!("ann PUT {API}"), json!({"endpoint": format!("{}/anns", echo())}));

        // As apiman and the first release write it.
        let mut export = site.get("admin", "/system/export");
        let bean = export["Orgs"][0]["Apis"][0]["Versions"][0]["ApiVersionBean"].as_object_mut().unwrap();
        bean.retain(|name, _| name != "served" && name != "approved");
        let (copy, report) = imported(export);
        assert_eq!(copy.orders(&key).status, 404);
        assert_holds(&report, "Acme/apis/orders/1 is not put on a gateway");
    }
}

#[test]
fn apply_vouches_for_no_members_draft_that_was_imported_or_cloned() {
    let site = site();
    site.add_policy("ann", API, "simple-header-policy", names_admin());
    site.ok(&format!("ann PUT {API}"), json!({"plans": []}));
    let (copy, _) = imported(site.get("admin", "/system/export"));
    let clone = json!({"version": "2", "clone": true, "cloneVersion": "1"});
    site.ok("admin POST /organizations/Acme/apis/orders/versions", clone);
    for (site, version) in [(copy, "1"), (site, "2")] {
        let file = format!("{ACME}{}", entry("apis", "orders", "Published").replace('1', version));
        site.home.run(&["apply", "-"], &file).refused("a policy that sets X-Palisade-User");
    }
}

#[test]
fn apply_approves_what_the_first_release_stored_only_if_the_file_shows_all_of_it() {
    let fixtures = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1");
    let home = Home::new().with("PALISADE_MASTER_KEY_FILE", fixtures.join("test-only-master.key").to_str().unwrap());
    let home = home.with("PALISADE_DATABASE", "sqlite:palisade.db");
    home.write("palisade.db", std::fs::read(fixtures.join("palisade.db")).unwrap());
    let limit = |by| {
        let config = format!("{{ limit = 1000, granularity = '{by}', period = 'Minute' }}");
        format!("policies = [{{ policy = 'RateLimitingPolicy', config = {config} }}]\n")
    };
    let stays_confined = |file: &str, cause| {
        let ran = home.run(&["apply", "-"], file);
        assert_holds(&ran.err, &format!("Acme/files/1 is confined: a member may have {cause}"));
        assert!(!ran.success().contains("publish"));
    };
    assert_holds(&home.apply("[[organizations]]\nname = 'Declared'"), "nothing to change");
    let acme = "[[organizations]]\nname = 'Acme'\n";
    home.run(&["apply", "-"], acme).refused("'owner', 'reports'");

    let mut file =
        format!("{acme}insecure_adopt = true\nmembers = {{ owner = ['OrganizationOwner'], reports = [] }}\n");
    file += &entry("apis", "files", "Published");
    stays_confined(&file, "changed it");
    file +=
        "endpoint = 'http://127.0.17.2:8918/files'\nendpointType = 'rest'\ngateways = [{ gatewayId = 'TheGateway' }]
        plans = [{ planId = 'Free', version = '1' }, { planId = 'Gold', version = '1', requiresApproval = true }]\n";
    stays_confined(&file, "changed it");
    file += &limit("Api");
    stays_confined(&file, "written its plan Free");
    for plan in ["Free", "Gold"] {
        file += &(entry("plans", plan, "Locked") + &limit("Client"));
    }
    assert_holds(&home.apply(&file), "manager.publish");
    assert_holds(&home.apply(&file), "nothing to change");
}

#[test]
fn no_api_is_approved_with_a_contract_through_a_plan_that_it_does_not_offer() {
    let site = site();
    // With no policies, it lacks those of the plans that are offered.
    site.ok("ann POST /organizations/Acme/plans", json!({"name": "Bare", "initialVersion": "1"}));
    site.act("ann", "lockPlan", &POSING.replace("Posing", "Bare"));
    let identities = json!({"identities": [{"username": "admin", "password": "x"}]});
    let basic = json!({"forwardIdentityHttpHeader": "X-Palisade-User", "staticIdentity": identities});
    lock_posing(&site, "BASICAuthenticationPolicy", basic);
    for plan in ["Posing", "Bare"] {
        let offer = json!([{"planId": plan, "version": "1", "discoverability": "PORTAL"}]);
        site.ok(&format!("ann PUT {API}"), json!({"plans": offer}));
        site.act("ann", "publishAPI", API);
        let contract = site.contract(plan);
        site.ok(&format!("ann PUT {API}"), json!({"plans": []}));
        site.refused("admin POST /actions", action("publishAPI", API), 403, &format!("would approve the plan {plan}"));
        site.ok(&format!("admin DELETE {CLIENT}/contracts/{}", contract["id"]), Value::Null);
        site.act("admin", "publishAPI", API);
    }
}

#[test]
fn apply_approves_a_members_plan_only_if_the_file_shows_its_policies() {
    let site = site();
    lock_posing(&site, "simple-header-policy", names_admin());
    let api = format!("endpoint = '{}'\nendpointType = 'rest'\npublicAPI = true\n", echo());
    let api = format!("{ACME}{}{api}", entry("apis", "pay", "Published"));
    site.home.apply(&api);
    let offering = api + "plans = [{ planId = 'Posing', version = '1', discoverability = 'PORTAL' }]\n";
    let terms = json!({"apiOrgId": "Acme", "apiId": "pay", "apiVersion": "1", "planId": "Posing"});

    // With no status, the API stays approved as it was.
    site.home.apply(&offering.replace("status = 'Published'", ""));
    site.refused(&format!("bob POST {CLIENT}/contracts"), terms.clone(), 404, "PlanNotFound");

    let file = offering + &entry("plans", "Posing", "Locked");
    site.home.apply(&file);
    let key = site.ok(&format!("bob POST {CLIENT}/contracts"), terms)["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    let call = || site.through_gateway("/Acme/pay/1/", &key);
    eventually("the gateway has it", || call().status == 200);
    assert_eq!(call().json()["headers"]["x-palisade-user"], Value::Null);

    site.home.apply(&(file + NAMES_ADMIN));
    eventually("it is approved", || call().json()["headers"]["x-palisade-user"] == "admin");
}

#[test]
fn apply_registers_a_privileged_client_only_with_apis_that_an_administrator_has_published() {
    let site = site();
    let file = format!(
        "[[organizations]]\nname = 'Ops'\n{}apiKey = 'key'\ncontracts = [{{ api = 'Acme/orders/1', plan = 'Free' }}]
        policies = [{{ policy = 'simple-header-policy', config = {{ addHeaders = [
        {{ headerName = 'x-secret', headerValue = '${{secret}}', applyTo = 'Request' }}] }} }}]",
        entry("clients", "app", "Registered"),
    );
    site.act("admin", "publishAPI", API);
    site.home.apply(&file);
    eventually("the gateway has it", || site.orders(&json!("key")).body.contains(SECRET));

    let id = &site.get("ann", &format!("{API}/contracts"))[0]["contractId"];
    site.ok(&format!("ann DELETE /organizations/Ops/clients/app/versions/1/contracts/{id}"), Value::Null);
    site.ok(&format!("ann PUT {API}"), json!({"endpoint": another_echo()}));
    site.act("ann", "publishAPI", API);
    site.home.run(&["apply", "-"], &file).refused("a member may have chosen the backend of Acme/orders/1");
}

#[test]
fn apply_takes_over_a_members_organization_only_if_the_file_lists_its_members() {
    let site = Site::new(Home::new());
    let file = |members: &str| format!("[[organizations]]\nname = 'Billing'\nmembers = {{ {members} }}");
    let owner = |user| json!({"userId": user, "roleIds": ["OrganizationOwner"]});
    site.home.apply(&file("eve = ['OrganizationOwner']"));
    site.ok("eve DELETE /organizations/Billing", Value::Null);
    site.ok("eve POST /organizations", json!({"name": "Billing"}));
    site.ok("eve POST /organizations/Billing/roles", owner("ann"));
    site.home.run(&["apply", "-"], &file("")).refused("does not list: 'ann', 'eve'");
    site.home.run(&["apply", "-"], &file("eve = []")).refused("does not list: 'ann'.");

    let file = file("eve = [], ann = ['OrganizationOwner']");
    site.home.apply(&file);
    eventually("eve is out", || site.call("eve GET /organizations/Billing", Value::Null).status == 403);
    site.ok("ann POST /organizations/Billing/roles", owner("bob"));
    assert_holds(&site.home.apply(&file), "nothing to change");
}

#[test]
fn only_an_administrator_creates_an_organization_that_the_settings_trust() {
    let home = Home::new();
    home.write("palisade.toml", "[manager]\ninsecure_trusted_organizations = ['Platform']");
    let site = Site::new(home);
    site.refused("eve POST /organizations", json!({"name": "Plat form"}), 409, "AlreadyExists");
    site.ok("admin POST /organizations", json!({"name": "Platform"}));
}

#[test]
fn apply_takes_over_nothing_that_someone_without_a_role_has_left_behind() {
    let site = Site::new(Home::new());
    let file = |more: &str| format!("[[organizations]]\nname = 'Web'\n{more}");
    site.ok("eve POST /organizations", json!({"name": "Web"}));
    site.ok("eve POST /organizations/Web/clients", json!({"name": "app", "initialVersion": "1", "apiKey": "eves"}));
    site.home.run(&["apply", "-"], &file("members = { eve = [] }")).refused("'eve' has had a hand in");
    site.ok("eve DELETE /organizations/Web/members/eve", Value::Null);
    site.home.run(&["apply", "-"], &file("")).refused("'eve' has had a hand in");
    site.home.apply(&file("insecure_adopt = true"));
}

#[test]
fn another_gateway_is_told_of_an_approval_and_trusts_no_name_that_the_manager_does_not() {
    let home = Home::new();
    home.write("palisade.toml", "[manager]\ninsecure_trusted_organizations = ['Platform']");
    let (site, remote) = Site::with_remote_gateway(home);
    let draft = |user: &str, organization: &str| {
        site.ok(&format!("{user} POST /organizations"), json!({"name": organization}));
        let api =
            json!({"name": "a", "initialVersion": "1", "endpoint": echo(), "endpointType": "rest", "publicAPI": true});
        site.ok(&format!("{user} POST /organizations/{organization}/apis"), api);
        format!("/organizations/{organization}/apis/a/versions/1")
    };
    site.act("eve", "publishAPI", &draft("eve", "Evil"));
    site.act("admin", "publishAPI", &draft("admin", "Core"));
    let status = |organization| remote.through_gateway(&format!("/{organization}/a/1/"), &Value::Null).status;
    assert_eq!([status("Core"), status("Evil")], [200, 502]);
    site.refused("eve POST /actions", action("publishAPI", &draft("eve", "Platform")), 500, "not in the manager's");
}
