//! The STS's configuration and its key store.

use serde_json::{Value, json};

use super::{
    CONFIG, KEY_FILES, ORDERS, as_windows_saves, assert_reports, import, old_sts, pem, show, wait_for_the_old_key,
};
use crate::main_job::keypair::{KeyPair, openssl};
use crate::support::{Home, sample};

fn parties(home: &Home) -> Vec<Value> {
    let listed = show(home, "party list");
    listed.get("items").unwrap_or(&listed).as_array().unwrap().clone()
}

#[test]
fn name_key_and_services_come_over_from_either_store_however_the_file_was_saved() {
    let homes = [old_sts(), old_sts().on_postgres()];
    homes[1].write("picketlink.xml", as_windows_saves(CONFIG));
    let reports = [import(&homes[0], "picketlink.xml"), import(&homes[1], "picketlink.xml --keystore sts.p12")];
    let [report, other] = reports.map(|ran| ran.success());
    assert_eq!(report, other);
    let left_out = [
        "the element PicketLinkIDP",
        "the token type 'urn:example:special'",
        "pattern 'urn:(?!shop).*'",
        "no alias 'gone'",
        "entry 'service2'",
        "ClockSkew of 0 ms",
    ];
    assert_reports(&report, &left_out);
    for home in &homes {
        wait_for_the_old_key(home);
        assert_eq!(show(home, "realm show default")["issuer"], "Old STS");
        let party = show(home, &format!("party show {ORDERS}"));
        assert_eq!([&party["lifetime"], &party["role_attribute"]], ["10m", "role"]);
        assert_eq!(party["certificate"], pem("service1.pem"));
        import(home, "picketlink.xml").refused("exists already");
    }
}

#[test]
fn a_dry_run_and_a_late_error_change_nothing() {
    let home = old_sts();
    let all = "picketlink.xml --users users.properties --roles roles.properties";
    let rehearsed = import(&home, &format!("{all} --dry-run")).success();
    assert!(!home.path().join("data").exists());
    home.ok(&format!("party add {ORDERS}"));
    let state = || ["user list", "role list", "key list", "realm show default", "party list"].map(|it| home.ok(it));
    let before = state();
    import(&home, all).refused("exists already");
    assert_eq!(state(), before);
    home.ok(&format!("party remove {ORDERS}"));
    let before = state();
    assert_eq!(import(&home, &format!("{all} --dry-run")).success(), rehearsed);
    assert_eq!(state(), before);
    assert_eq!(import(&home, all).success(), rehearsed);
}

#[test]
fn encryption_system_properties_and_another_realm_are_followed() {
    let home = old_sts();
    home.write("picketlink.xml", CONFIG.replace("ClockSkew=\"0\"", "EncryptToken=\"${encrypt}\""));
    home.write("system.properties", "encrypt=true\ntimeout=999999");
    home.ok("realm add acme");
    let flags = "picketlink.xml --system-properties system.properties --skip-signing-key --realm acme --json";
    let report: Value = serde_json::from_str(&import(&home, flags).success()).unwrap();
    assert_reports(&report["left_out"].to_string(), &["TokenTimeout beyond 12h", "the signing key"]);
    assert_reports(&report["notes"].to_string(), &["'urn:shop:.*' is disabled"]);
    let party = show(&home, &format!("party show {ORDERS} --realm acme"));
    assert_eq!([&party["lifetime"], &party["encryption"]], ["12h", "aes128-cbc"]);
    assert!(!home.ok("key list --realm acme").contains("next") && parties(&home).is_empty());
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let home = old_sts();
    for (from, to, cause) in [
        ("<!DOCTYPE PicketLink>", "<!DOCTYPE PicketLink [<!ENTITY a 'b'>]>", "has a DTD"),
        ("<!DOCTYPE PicketLink>", "<!DOCTYPE PicketLink SYSTEM 'a.dtd'>", "has a DTD"),
        ("PicketLinkSTS", "PicketLinkSP", "one PicketLinkSTS element"),
        ("${timeout::600}", "${timeout}", "system property 'timeout'"),
        ("${timeout::600}", "soon", "no whole number"),
        ("18273645", "18273646", "does not go with this salt"),
        ("MASK-j0zEeKjP7IBywzHTUBd0MQ==", "hunter2", "password is wrong"),
        ("keypass", "hunter2", "another key password"),
        ("keypass", "a${hunter2}", "SigningKeyPass needs a system property;"),
        ("keypass", "${VAULT::a::b::1}", "JBoss vault"),
        ("keypass", "hunter2&", "line 10"),
        ("\"STS\"", "\"service2\"", "no private key"),
        ("/sts.jks", "http://127.0.0.1:9/sts.jks", "is no file"),
        ("/sts.jks", "missing.jks", "--keystore"),
        ("/sts.jks", "sts.pem", "neither a JKS nor"),
    ] {
        home.write("bad.xml", CONFIG.replace(from, to));
        import(&home, "bad.xml").refused(cause);
    }
    for name in ["sts.jks", "sts.p12"] {
        home.write("cut", &KEY_FILES[name][..900]);
        import(&home, "picketlink.xml --keystore cut").refused("damaged");
    }
    KeyPair::with(&home, "weak", "-newkey rsa:1024");
    openssl(
        &home,
        "pkcs12 -export -legacy -inkey weak.key -in weak.crt -name sts -passout pass:testpass -out weak.p12",
    );
    import(&home, "picketlink.xml --keystore weak.p12").refused("2048 to 4096 bits");
    import(&home, "picketlink.xml --revoked-ids users.properties").refused("line 1 is not one ID");
    assert!(parties(&home).is_empty());
}

#[test]
#[ignore = "needs the public samples, in the folder PALISADE_TEST_SAMPLES"]
fn picketlinks_own_configurations_are_imported() {
    let cases = [
        ("eap-quickstart-picketlink.xml", "PicketLinkSTS", 1),
        ("picketlink-sts-maskedpasswd.xml", "Test STS", 2),
        ("picketlink-sts.xml", "Test STS", 4),
    ];
    let homes = cases.map(|(file, issuer, services)| {
        let (home, text) = (old_sts(), std::fs::read_to_string(sample(&format!("wstrust/config/{file}"))).unwrap());
        home.write(file, text.replace("services.testcorp.org", "127.0.0.1"));
        std::fs::create_dir(home.path().join("keystore")).unwrap();
        for place in ["sts_keystore.jks", "keystore/sts_keystore.jks"] {
            home.write(place, &KEY_FILES["sts.jks"]);
        }
        let report = import(&home, file).success();
        assert_eq!(report.contains("SpecialTokenProvider"), services > 1, "{report}");
        assert_eq!(show(&home, "realm show default")["issuer"], issuer);
        let all = parties(&home);
        assert!(all.iter().all(|party| party["lifetime"] == "2h" && party["roles"] == json!({})), "{all:?}");
        assert_eq!(all.iter().filter(|party| party["certificate"] == pem("service1.pem")).count(), services);
        assert_eq!(all.len(), services + 1);
        home
    });
    homes.iter().for_each(wait_for_the_old_key);
}
