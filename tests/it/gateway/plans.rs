//! apiman's own test plans for its gateway.

use crate::support::resttest::Replay;
use crate::support::{ADMIN_PASSWORD, Home, echo, sample, unix_time};

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn every_step_of_the_gateway_plans_of_apiman_passes() {
    let (root, mut results) = (sample("apiman/gateway"), Vec::new());
    let folders = std::fs::read_dir(root.join("test-plans")).unwrap();
    let plans: Vec<_> = folders.flat_map(|folder| std::fs::read_dir(folder.unwrap().path()).unwrap()).collect();
    for plan in plans.iter().map(|plan| plan.as_ref().unwrap().path()) {
        let follows = plan.ends_with("simple-echo-redirect-testPlan.xml");
        let home = Home::new();
        home.write(
            "palisade.toml",
            format!("trusted_proxies = ['127.0.0.1']\n[gateway]\nprefix = ''\nfollow_redirects = {follows}"),
        );
        let server = home.serve_with(&["--only", "gateway"]);
        let variables = [("endpoints.echo", echo()), ("gateway.endpoint", &server.gateway_tls)];
        let mut replay = Replay {
            root: &root,
            base: &|endpoint| {
                if endpoint == "api" { format!("{}/apiman-gateway-api", server.http) } else { server.gateway.clone() }
            },
            password: &|given| if given == "admin" { ADMIN_PASSWORD } else { given }.into(),
            variables: variables.map(|(name, value)| (format!("apiman.test.gateway.{name}"), value.into())).into(),
        };
        // One plan counts calls within a minute of the calendar.
        while plan.ends_with("rate-limiting-testPlan.xml") && unix_time() % 60 > 55 {
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        results.extend(replay.plan(&plan));
    }
    let failed: Vec<_> = results.iter().filter(|(_, outcome)| outcome.is_err()).collect();
    assert!(failed.is_empty(), "{failed:#?}");
    assert_eq!((plans.len(), results.len()), (13, 118));
}
