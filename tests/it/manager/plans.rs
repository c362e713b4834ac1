//! apiman's own test plans for its manager.

use super::*;
use crate::support::resttest::Replay;
use crate::support::sample;

/// The steps that differ on purpose. docs/manager.md gives the reasons.
const DIFFERENT: [&str; 14] = [
    "apis/definitions/016_get-version-2.0-swagger-definition",
    "apis/plans/012_update-version-1.0-plans-500",
    "apis/status/003_get-foo-status",
    "apis/status/005_get-foo-status-2",
    "apis/status/007_get-foo-status-3",
    "approvals/contracts/005_create-contract2",
    "contracts/auditing/001_client_activity",
    "contracts/contracts/010_get-apiregistry_json_download",
    "contracts/contracts/012_get-apiregistry_xml_download",
    "contracts/multi-contract/003_create-contract-2",
    "delete/import/000_import-data",
    "idm/users/004_update-user2",
    "members/auditing/001_activity",
    "policychain/021_reorder-plan-policies",
];

fn replay(new_home: fn() -> Home) {
    let (root, mut results) = (sample("apiman/manager"), Vec::new());
    let users = [
        ("admin2", "Admin", "2"),
        ("user1", "User", "1"),
        ("user2", "User", "2"),
        ("bwayne", "B", "W"),
        ("fmercury", "F", "M"),
    ];
    let user = |(name, first, last)| {
        format!(
            "[[users]]\nname = '{name}'\npassword = '{PASSWORD}'\nfirst_name = '{first}'\nlast_name = '{last}'\nemail = '{name}@example.org'\n"
        )
    };
    let second_administrator = "[[permissions]]\nassignee = 'user:admin2'\nresource = { type = 'palisade-server' }\noperations = ['administer']";
    let plans: Vec<_> = std::fs::read_dir(root.join("test-plans")).unwrap().map(|plan| plan.unwrap().path()).collect();
    for plan in &plans {
        let home = new_home();
        home.apply(&(users.map(user).concat() + second_administrator));
        let site = Site { server: home.serve(), home };
        // The plans make their own roles and gateway. One of them imports the name of admin.
        for path in
            ["/roles/OrganizationOwner", "/roles/APIDeveloper", "/roles/ClientAppDeveloper", "/gateways/TheGateway"]
        {
            site.ok(&format!("admin DELETE {path}"), Value::Null);
        }
        if !plan.ends_with("delete-testPlan.xml") {
            site.ok("admin PUT /users/admin", json!({"fullName": "Admin", "email": "admin@example.org"}));
        }
        let gateway = format!("{}/any-gateway", echo());
        let variables = [
            ("gateway.endpoint", &*gateway),
            ("gateway.username", "u"),
            ("gateway.password", "p"),
            ("api-definition-url", echo()),
        ];
        let mut replay = Replay {
            root: &root,
            base: &|_| format!("{}/apiman", site.server.http),
            password: &|given| if given == "admin" { ADMIN_PASSWORD } else { PASSWORD }.into(),
            variables: variables.map(|(name, value)| (format!("apiman.test.{name}"), value.into())).into(),
        };
        results.extend(replay.plan(plan));
    }
    let failed: Vec<_> = results
        .iter()
        .filter_map(|(step, outcome)| Some((step.trim_start_matches("test-plan-data/"), outcome.as_ref().err()?)))
        .collect();
    let mut steps: Vec<&str> = failed.iter().map(|(step, _)| step.trim_end_matches(".resttest")).collect();
    steps.sort_unstable();
    assert_eq!(steps, DIFFERENT, "{failed:#?}");
    assert_eq!((plans.len(), results.len()), (12, 469));
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn the_manager_plans_of_apiman_pass_on_sqlite() {
    replay(Home::new);
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn the_manager_plans_of_apiman_pass_on_postgres() {
    replay(|| Home::new().on_postgres());
}
