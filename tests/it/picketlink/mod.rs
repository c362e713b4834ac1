//! `palisade import picketlink`, on key stores that `keytool` makes.

mod client;
mod configuration;
mod database;
mod users;

use std::collections::HashMap;
use std::process::Command;
use std::sync::LazyLock;

use openssl::x509::X509;
use serde_json::Value;

use crate::main_job::assert_holds;
use crate::support::{Home, Ran, eventually};

const ORDERS: &str = "http://127.0.0.1/orders";
const PASSWORD: &str = "ann's old secret";
const QUICK_JVM: [&str; 2] = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];

const CONFIG: &str = r#"<?xml version="1.0"?>
<!DOCTYPE PicketLink>
<PicketLink xmlns="urn:picketlink:identity-federation:config:2.1">
  <PicketLinkIDP/>
  <PicketLinkSTS STSName="Old STS" TokenTimeout="${timeout::600}" ClockSkew="0">
    <KeyProvider ClassName="org.picketlink.identity.federation.core.impl.KeyStoreKeyManager">
      <Auth Key="KeyStoreURL" Value="/sts.jks"/>
      <Auth Key="KeyStorePass" Value="MASK-j0zEeKjP7IBywzHTUBd0MQ=="/>
      <Auth Key="SigningKeyAlias" Value="STS"/>
      <Auth Key="SigningKeyPass" Value="keypass"/>
      <Auth Key="salt" Value="18273645"/>
      <Auth Key="iterationCount" Value="56"/>
      <ValidatingAlias Key="http://127.0.0.1/orders" Value="service1"/>
    </KeyProvider>
    <TokenProviders>
      <TokenProvider ProviderClass="org.picketlink.identity.federation.core.wstrust.plugins.saml.SAML20TokenProvider">
        <Property Key="AttributeProvider" Value="org.picketlink.SAML20TokenRoleAttributeProvider"/>
      </TokenProvider>
    </TokenProviders>
    <ServiceProviders>
      <ServiceProvider Endpoint="http://127.0.0.1/orders"/>
      <ServiceProvider EndpointRegEx="urn:shop:.*" TruststoreAlias="gone" TokenType="urn:example:special"/>
      <ServiceProvider EndpointRegEx="urn:(?!shop).*"/>
    </ServiceProviders>
  </PicketLinkSTS>
</PicketLink>"#;

/// Made once, since each call starts a JVM. In both stores another key comes before that of the STS.
static KEY_FILES: LazyLock<HashMap<&str, Vec<u8>>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let keytool = |line: &str| {
        let mut keytool = Command::new("keytool");
        // Unoptimised, the usual 10,000 rounds take seconds to read.
        let rounds = ["keyPbe", "certPbe", "mac"].map(|part| format!("-J-Dkeystore.pkcs12.{part}IterationCount=100"));
        keytool
            .args(rounds)
            .args(QUICK_JVM.map(|flag| format!("-J{flag}")))
            .args(line.split(' '))
            .current_dir(folder.path());
        Ran::of(keytool.args(["-storepass", "testpass", "-noprompt"]), "").success()
    };
    for alias in ["service1", "sts"] {
        keytool(&format!("-genkeypair -keystore sts.p12 -alias {alias} -dname CN={alias} -keyalg RSA -keysize 2048"));
    }
    let listed = keytool("-list -rfc -keystore sts.p12").replace('\r', "");
    for alias in ["service1", "sts"] {
        let entry = listed.split_once(&format!(": {alias}\n")).unwrap().1;
        let certificate = X509::from_pem(entry.as_bytes()).unwrap().to_pem().unwrap();
        std::fs::write(folder.path().join(format!("{alias}.pem")), certificate).unwrap();
    }
    keytool("-importcert -keystore sts.p12 -alias service2 -file service1.pem");
    keytool("-importkeystore -srckeystore sts.p12 -srcstorepass testpass -destkeystore sts.jks -deststoretype JKS");
    keytool("-keypasswd -keystore sts.jks -alias sts -keypass testpass -new keypass");
    let names = ["sts.jks", "sts.p12", "sts.pem", "service1.pem"];
    names.into_iter().map(|name| (name, std::fs::read(folder.path().join(name)).unwrap())).collect()
});

/// A new installation, with the files of an old STS in its folder.
fn old_sts() -> Home {
    let home = Home::new();
    KEY_FILES.iter().for_each(|(name, bytes)| drop(home.write(name, bytes)));
    home.write("picketlink.xml", CONFIG);
    home.write("users.properties", format!("ann={PASSWORD}\n"));
    home.write("roles.properties", "ann=STSClient\n");
    home
}

fn pem(name: &str) -> String {
    String::from_utf8_lossy(&KEY_FILES[name]).into()
}

/// Whatever comes of it, no password is shown.
#[track_caller]
fn import(home: &Home, flags: &str) -> Ran {
    let ran = home.run(&Vec::from_iter(["import", "picketlink"].into_iter().chain(flags.split(' '))), "");
    for secret in ["testpass", "keypass", "j0zEeKjP7IB", "old secret", "hunter2"] {
        assert!(!ran.out.contains(secret) && !ran.err.contains(secret), "{ran:?}");
    }
    ran
}

#[track_caller]
fn show(home: &Home, line: &str) -> Value {
    serde_json::from_str(&home.ok(&format!("{line} --json"))).unwrap()
}

fn check(home: &Home, login: &str, password: &str) -> String {
    home.run(&["credential", "check", login], password).out.trim().into()
}

#[track_caller]
fn assert_reports(report: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert_holds(report, part));
}

#[track_caller]
fn wait_for_the_old_key(home: &Home) {
    eventually("the imported key signs", || home.ok("key cert") == pem("sts.pem"));
}

fn as_windows_saves(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Runs a program of `tests/clients` from its source.
fn java(source: &str) -> Command {
    let mut java = Command::new("java");
    java.args(QUICK_JVM).args(["-cp", "/usr/share/java/jaxws-rt.jar:/usr/share/java/jaxws-api.jar"]);
    java.arg(format!("{}/tests/clients/{source}", env!("CARGO_MANIFEST_DIR")));
    java
}
