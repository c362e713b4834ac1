//! What an administrator's policy reads never reaches a backend that a member has chosen, in whatever order of steps.

use super::*;

const PLAN: &str = "/organizations/Acme/plans/Secret/versions/1";
/// The start of a file for `apply`.
const PUBLISHED: &str = "[[organizations]]\nname = 'Acme'\nmembers = { ann = ['OrganizationOwner'] }
[[organizations.apis]]\nname = 'orders'\nversion = '1'\nstatus = 'Published'\n";

/// `orders` is public, so that it can change after it is published. An administrator has locked the plan Secret.
fn site() -> Site {
    let site = Site::new(with_secret()).with_offer();
    site.ok("admin POST /organizations/Acme/plans", json!({"name": "Secret", "initialVersion": "1"}));
    site.add_policy("admin", PLAN, "simple-header-policy", secret_header());
    site.act("admin", "lockPlan", PLAN);
    site.ok(&format!("ann PUT {API}"), json!({"publicAPI": true}));
    site
}

fn offer(site: &Site, user: &str, plans: &[&str]) {
    let plans = plans.iter().map(|id| json!({"planId": id, "version": "1", "discoverability": "PORTAL"}));
    site.ok(&format!("{user} PUT {API}"), json!({"plans": Vec::from_iter(plans)}));
}

fn move_backend(site: &Site) {
    site.ok(&format!("ann PUT {API}"), json!({"endpoint": format!("{}/anns", echo())}));
}

fn refuses_to_publish(site: &Site, user: &str) {
    site.refused(&format!("{user} POST /actions"), action("publishAPI", API), 403, "Only an administrator");
}

#[test]
fn a_privileged_plan_is_on_offer_only_once_an_administrator_has_published_it() {
    let site = site();
    site.act("ann", "publishAPI", API);
    site.ok("ann POST /organizations/Acme/clients", json!({"name": "own", "initialVersion": "1"}));
    for user in ["ann", "admin"] {
        offer(&site, user, &["Free"]);
        offer(&site, user, &["Secret"]);
        site.refused(&format!("bob POST {CLIENT}/contracts"), terms("Secret"), 404, "PlanNotFound");
        site.refused(
            "ann POST /organizations/Acme/clients/own/versions/1/contracts",
            terms("Secret"),
            403,
            "published",
        );
    }
    refuses_to_publish(&site, "ann");
    site.act("admin", "publishAPI", API);
    let key = site.contract("Secret")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    assert_holds(&site.orders(&key).body, SECRET);

    // Nor does a member's plan come to run beside what an administrator has published.
    offer(&site, "ann", &["Gold"]);
    site.refused(&format!("bob POST {CLIENT}/contracts"), terms("Gold"), 404, "PlanNotFound");
}

#[test]
fn the_backend_does_not_move_under_a_contract_through_a_privileged_plan() {
    for is_registered in [true, false] {
        let site = site();
        offer(&site, "admin", &["Secret"]);
        site.act("admin", "publishAPI", API);
        let contract = site.contract("Secret");
        if is_registered {
            site.act("bob", "registerClient", CLIENT);
        }
        offer(&site, "ann", &["Free"]);
        move_backend(&site);
        refuses_to_publish(&site, "ann");
        site.refused("admin POST /actions", action("publishAPI", API), 403, "would approve the plan Secret");
        if is_registered {
            assert_eq!(site.orders(&contract["apikey"]).json()["uri"], "/");
        }

        site.ok(&format!("ann DELETE {CLIENT}/contracts/{}", contract["id"]), Value::Null);
        site.act("ann", "publishAPI", API);
        offer(&site, "ann", &["Secret"]);
        site.refused(&format!("bob POST {CLIENT}/contracts"), terms("Secret"), 404, "PlanNotFound");
    }
}

#[test]
fn a_contract_does_not_go_live_through_a_privileged_plan_that_is_not_served() {
    let site = site();
    offer(&site, "admin", &["Secret"]);
    site.act("admin", "publishAPI", API);
    site.contract("Secret");
    offer(&site, "admin", &["Free"]);
    site.act("admin", "publishAPI", API);
    site.refused("bob POST /actions", action("registerClient", CLIENT), 403, "End that contract");
}

#[test]
fn the_backend_does_not_move_under_a_privileged_client() {
    let site = site();
    site.act("ann", "publishAPI", API);
    site.contract("Free");
    site.add_policy("admin", CLIENT, "simple-header-policy", secret_header());
    site.act("admin", "registerClient", CLIENT);
    move_backend(&site);
    refuses_to_publish(&site, "ann");
    site.act("bob", "unregisterClient", CLIENT);
    site.act("ann", "publishAPI", API);
    site.refused("bob POST /actions", action("registerClient", CLIENT), 403, "Only an administrator");
}

#[test]
fn a_members_draft_does_not_go_live_by_an_administrators_apply_or_approval() {
    let site = site();
    let file = format!("{PUBLISHED}endpoint = '{}'", echo());
    site.act("admin", "publishAPI", API);
    site.add_policy("admin", CLIENT, "simple-header-policy", secret_header());
    let gold = site.contract("Gold");
    site.ok(
        "admin POST /actions/contracts",
        json!({"contractId": gold["id"], "status": "Created", "autoPromote": true}),
    );
    assert_eq!(site.get("bob", CLIENT)["status"], "Ready");

    site.add_policy("admin", API, "simple-header-policy", secret_header());
    site.home.apply(&file);
    site.ok(
        &format!("ann PUT {API}"),
        json!({"endpointProperties": {"failover.endpoints": format!("{}/anns", echo())}}),
    );
    site.home.run(&["apply", "-"], &file).refused("a member may have changed it");
}

#[test]
fn other_plans_are_on_offer_at_once_only_from_someone_who_may_publish() {
    let site = site();
    site.act("ann", "publishAPI", API);
    site.ok("admin POST /roles", json!({"name": "Editor", "permissions": ["apiView", "apiEdit"]}));
    site.ok("admin POST /organizations/Acme/roles", json!({"userId": "eve", "roleIds": ["Editor"]}));
    offer(&site, "eve", &["Gold"]);
    assert_eq!(site.contract("Gold")["status"], "AwaitingApproval");

    offer(&site, "ann", &[]);
    offer(&site, "eve", &["Free"]);
    site.refused(&format!("bob POST {CLIENT}/contracts"), terms("Free"), 404, "PlanNotFound");
    offer(&site, "ann", &["Free", "Gold"]);
    site.contract("Free");
}

#[test]
fn an_import_gives_no_contract_with_a_namesake_and_leaves_no_plan_in_use_open() {
    let first = site();
    first.act("ann", "publishAPI", API);
    let key = first.contract("Free")["apikey"].clone();
    first.act("bob", "registerClient", CLIENT);
    let export = first.get("admin", "/system/export");

    let other = site();
    other.act("ann", "publishAPI", API);
    other.ok("bob DELETE /organizations/Shop", Value::Null);
    let report = other.ok("admin POST /system/import", json!({"Orgs": [export["Orgs"][1]]}));
    assert_eq!(other.orders(&key).status, 404);
    assert_holds(report.as_str().unwrap(), "waits for approval");

    let empty = Site::new(with_secret());
    let mut unlocked = export.clone();
    unlocked["Orgs"][0]["Plans"][0]["Versions"][0]["PlanVersionBean"]["status"] = "Ready".into();
    let report = empty.ok("admin POST /system/import", unlocked);
    assert_holds(report.as_str().unwrap(), "Acme/plans/Secret/1 has what no member could put to use");
    empty.refused("ann DELETE /organizations/Acme/plans/Free", Value::Null, 409, "InvalidPlanStatus");
}

#[test]
fn a_members_plan_does_not_come_to_name_the_caller_under_an_administrators_approval() {
    let site = site();
    let plan = PLAN.replace("Secret", "Posing");
    let header = json!({"headerName": "X-Palisade-User", "headerValue": "admin", "applyTo": "Request"});
    site.ok("ann POST /organizations/Acme/plans", json!({"name": "Posing", "initialVersion": "1"}));
    site.add_policy("ann", &plan, "simple-header-policy", json!({"addHeaders": [header]}));
    site.act("ann", "lockPlan", &plan);
    site.act("admin", "publishAPI", API);
    offer(&site, "ann", &["Posing"]);
    site.refused(&format!("bob POST {CLIENT}/contracts"), terms("Posing"), 404, "PlanNotFound");

    site.act("ann", "publishAPI", API);
    let key = site.contract("Posing")["apikey"].clone();
    site.act("bob", "registerClient", CLIENT);
    let named = |site: &Site| site.orders(&key).json()["headers"]["x-palisade-user"].clone();
    let imported = |site: &Site| {
        let copy = Site::new(with_secret());
        copy.ok("admin POST /system/import", site.get("admin", "/system/export"));
        copy
    };
    assert_eq!(named(&imported(&site)), Value::Null);
    let endpoint = format!("{}/applied", echo());
    site.home.apply(&format!("{PUBLISHED}endpoint = '{endpoint}'"));
    eventually("the gateway has it", || site.orders(&key).json()["uri"] == "/applied/");
    assert_eq!(named(&site), Value::Null);
    offer(&site, "ann", &["Free"]);
    site.refused("admin POST /actions", action("publishAPI", API), 403, "would approve the plan Posing");

    offer(&site, "ann", &["Posing"]);
    site.act("admin", "publishAPI", API);
    assert_eq!([named(&site), named(&imported(&site))], ["admin", "admin"]);
}

#[test]
fn an_administrator_approves_an_api_that_a_member_has_published_without_changing_it() {
    let site = Site::new(Home::new()).with_offer();
    site.act("ann", "publishAPI", API);
    site.refused("ann POST /actions", action("publishAPI", API), 500, "has not changed");
    site.act("admin", "publishAPI", API);
    let export = site.get("admin", "/system/export");
    assert_eq!(export["Orgs"][0]["Apis"][0]["Versions"][0]["ApiVersionBean"]["approved"], true);
    site.refused("admin POST /actions", action("publishAPI", API), 500, "has not changed");
}
