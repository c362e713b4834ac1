//! What the clients and services of the old STS see after the move.

use super::{ORDERS, PASSWORD, as_windows_saves, import, java, old_sts, pem, wait_for_the_old_key};
use crate::main_job::soap::{Call, SAML_2, SAML_11, select};
use crate::main_job::{assert_holds, saml};
use crate::support::{Home, Ran, echo, send};

const EVERYTHING: &str = "picketlink.xml --users users.properties --roles roles.properties";

#[test]
fn a_jax_ws_client_uses_all_four_verbs_with_its_old_password_and_certificate() {
    let home = old_sts();
    let server = home.serve();
    import(&home, EVERYTHING).success();
    wait_for_the_old_key(&home);
    let mut client = java("PicketLinkClient.java");
    client.args([&format!("{}/picketlink-sts/PicketLinkSTS", server.http), "ann", ORDERS]);
    let printed = Ran::of(client.arg(home.path().join("sts.pem")), PASSWORD).success();
    let steps = |format| {
        format!("issued {format} signed true\nvalid true\nrenewed signed true valid true\ncancelled true valid false\n")
    };
    assert_eq!(printed, [SAML_2, SAML_2, SAML_11].map(steps).concat().repeat(2) + "refused 401 true\n");

    let token = Call::new("Issue").by("ann", PASSWORD).applies_to("urn:shop:7").send(&server).token();
    assert_eq!(select(&token, "//saml2:Issuer | //saml2:Attribute[@Name='role']/*"), ["Old STS", "STSClient"]);
}

#[test]
fn a_revoked_token_of_the_old_sts_passes_no_guard_and_buys_no_other() {
    // Another installation stands for the old STS, with the same name and key.
    let (old, home) = (old_sts(), old_sts());
    import(&old, EVERYTHING).success();
    wait_for_the_old_key(&old);
    let old_server = old.serve();
    let issue = |audience| Call::new("Issue").by("ann", PASSWORD).applies_to(audience).send(&old_server).token();
    let [good, revoked, good_for_sts, revoked_for_sts] = [ORDERS, ORDERS, "urn:shop:sts", "urn:shop:sts"].map(issue);
    let ids = [&revoked, &revoked_for_sts, &revoked].map(|token| select(token, "/*/@ID").concat());
    home.write("revoked.ids", as_windows_saves(&(ids.join("\n") + "\n\n")));
    assert_holds(&import(&home, &format!("{EVERYTHING} --revoked-ids revoked.ids")).success(), "revoked IDs: 2");
    trust_the_old_sts(&home);

    let server = home.serve();
    let call = |token: &str| {
        send("GET", &format!("{}/apiman-gateway/o/a/1", server.gateway), &[("authorization", &saml(token))], "").status
    };
    assert_eq!((call(&good), call(&revoked)), (200, 401));
    let exchange = |token: &str| {
        let call = Call { path: "/realms/other/sts", security: token.into(), ..Call::new("Issue").without_password() };
        call.send(&server)
    };
    assert_holds(&exchange(&good_for_sts).token(), "outside:old:ann");
    assert_holds(&exchange(&revoked_for_sts).reason(), "cancelled");
    Call::about("Validate", &good).by("ann", PASSWORD).send(&server).invalid("");
}

fn trust_the_old_sts(home: &Home) {
    let (certificate, backend) = (pem("sts.pem"), echo());
    home.apply(&format!(
        "[[realms]]\nname = 'other'\n\
         [[issuers]]\nrealm = 'other'\nname = 'old'\nid = 'Old STS'\naudience = 'urn:shop:sts'\n\
         keys = [{certificate:?}]\n\
         [[apis]]\norganization = 'o'\nid = 'a'\nversion = '1'\nendpoint = '{backend}'\npublic = true\n\
         [[apis.policies]]\npolicy = 'token-policy'\n\
         config = {{ audience = '{ORDERS}', certificates = [{certificate:?}] }}"
    ));
}
