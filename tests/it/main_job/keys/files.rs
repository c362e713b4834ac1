//! Keys and certificates in the forms that `openssl` and `keytool` write, and that people paste.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::main_job::keypair::openssl;
use crate::support::{Home, Ran};

const PASSWORD: &str = "secret";
const OLD: &str = "-provider legacy -provider default";

/// With `a.key` and `b.key`, and their certificates from `ca.crt`.
fn home_with_keys() -> Home {
    let home = Home::new();
    let curve = "ec -pkeyopt ec_paramgen_curve:P-256";
    openssl(&home, &format!("req -x509 -nodes -newkey {curve} -keyout ca.key -out ca.crt -subj /CN=ca"));
    for (name, kind) in [("a", "rsa:2048"), ("b", curve)] {
        let files = format!("-keyout {name}.key -out {name}.crt -CA ca.crt -CAkey ca.key");
        openssl(&home, &format!("req -x509 -nodes -newkey {kind} {files} -subj /CN={name}.test"));
    }
    home
}

fn bytes(home: &Home, name: &str) -> Vec<u8> {
    std::fs::read(home.path().join(name)).unwrap()
}

fn text(home: &Home, name: &str) -> String {
    String::from_utf8(bytes(home, name)).unwrap()
}

fn keytool(home: &Home, line: &str) {
    let mut keytool = Command::new("keytool");
    keytool.current_dir(home.path()).args(["-J-XX:TieredStopAtLevel=1", "-noprompt"]).args(line.split_whitespace());
    Ran::of(&mut keytool, "").success();
}

fn import(home: &Home, line: &str, input: &str) -> Ran {
    let flag = if input.is_empty() { "" } else { "--password-stdin" };
    home.run(&Vec::from_iter(format!("key import {line} {flag}").split_whitespace()), input)
}

#[track_caller]
fn assert_imports(home: &Home, line: &str, input: &str, certificate: &str) {
    let ran = import(home, line, input);
    assert_eq!(ran.code, 0, "{line}: {}", ran.err);
    let listed: serde_json::Value = serde_json::from_str(&home.ok("key list --json")).unwrap();
    assert_eq!(listed[0]["certificate"].as_str().unwrap(), text(home, certificate), "{line}");
    home.ok(&format!("key remove {}", listed[0]["id"].as_str().unwrap()));
}

#[test]
fn a_key_and_its_certificate_are_read_however_they_were_saved() {
    let home = home_with_keys();
    for line in [
        "rsa -in a.key -traditional -outform DER -out pkcs1.der",
        "pkcs8 -topk8 -nocrypt -in a.key -outform DER -out pkcs8.der",
        "ec -in b.key -outform DER -out sec1.der",
        "x509 -in a.crt -outform DER -out a.cer",
        "crl2pkcs7 -nocrl -certfile ca.crt -certfile a.crt -out pem.p7b",
        "crl2pkcs7 -nocrl -certfile ca.crt -certfile a.crt -outform DER -out der.p7b",
        "pkcs12 -export -inkey a.key -in a.crt -certfile ca.crt -passout pass:secret -out a.pfx",
        "pkcs12 -export -inkey a.key -in a.crt -passout pass: -out open.pfx",
        "pkcs12 -in a.pfx -passin pass:secret -nodes -out bags.pem",
        "rsa -in a.key -traditional -aes256 -passout pass:secret -out locked.key",
    ] {
        openssl(&home, line);
    }
    let all = ["ca.crt", "a.key", "a.crt"].map(|name| text(&home, name)).concat();
    let pfx = BASE64_STANDARD.encode(bytes(&home, "a.pfx"));
    home.write("spaces.pem", all.replace('\n', " "));
    home.write("joined.pem", all.replace("-\n-", "--"));
    home.write("string.json", serde_json::to_string(&all).unwrap());
    home.write("one-line.key", text(&home, "locked.key").replace('\n', ""));
    home.write("pfx.txt", Vec::from_iter(format!("\u{feff}{pfx}\r\n").encode_utf16().flat_map(u16::to_le_bytes)));
    home.write("certutil.txt", format!("-----BEGIN CERTIFICATE-----\r\n{pfx}\r\n-----END CERTIFICATE-----\r\n"));
    home.write("windows.p7b", text(&home, "pem.p7b").replace("PKCS7", "CERTIFICATE"));
    for line in [
        "pkcs1.der --cert a.cer",
        "pkcs8.der --cert der.p7b",
        "a.key --cert pem.p7b",
        "one-line.key --cert windows.p7b",
        "bags.pem",
        "spaces.pem",
        "joined.pem",
        "string.json",
        "pfx.txt",
        "certutil.txt",
        "open.pfx",
    ] {
        assert_imports(&home, line, PASSWORD, "a.crt");
    }
    assert_imports(&home, "sec1.der --cert b.crt", "", "b.crt");

    // Where one certificate is wanted, it is the leaf and not the root before it.
    home.ok("party add urn:a --cert der.p7b");
    let party: serde_json::Value = serde_json::from_str(&home.ok("party show urn:a --json")).unwrap();
    assert_eq!(party["certificate"], text(&home, "a.crt"));

    home.write("palisade.toml", "workers = '1'\n[tls]\ncertificate = 'der.p7b'\nkey = 'pkcs1.der'");
    let server = home.serve();
    let hello = openssl(&home, &format!("s_client -connect {}", server.https.trim_start_matches("https://")));
    assert!(hello.contains("0 s:CN = a.test") || hello.contains("0 s:CN=a.test"), "{hello}");
}

#[test]
fn every_old_protection_opens_with_the_right_password_and_no_other() {
    let home = home_with_keys();
    let pkcs8 = "pkcs8 -topk8 -in a.key";
    let pkcs12 = "pkcs12 -export -inkey a.key -in a.crt";
    for line in [
        format!("{pkcs8} -v1 PBE-MD5-DES"),
        format!("{pkcs8} -v1 PBE-SHA1-RC4-128"),
        format!("{pkcs8} -v1 PBE-SHA1-RC2-40 -outform DER"),
        format!("{pkcs8} -v2 des3"),
        "rsa -in a.key -traditional -des".into(),
        format!("{pkcs12} -legacy"),
        format!("{pkcs12} -keypbe PBE-SHA1-RC4-128 -certpbe PBE-SHA1-RC2-128 -macalg md5"),
        format!("{pkcs12} -keypbe PBE-MD5-DES -certpbe NONE -macalg md4"),
    ] {
        openssl(&home, &format!("{line} {OLD} -passout pass:secret -out old"));
        assert_imports(&home, "old --cert a.crt", PASSWORD, "a.crt");
        import(&home, "old --cert a.crt", "another").refused("password is missing or wrong");
    }
    openssl(&home, &format!("{pkcs12} -nomac -passout pass:secret -out unchecked.pfx"));
    assert_imports(&home, "unchecked.pfx", PASSWORD, "a.crt");
    // As a tool that took each byte of the password for a character.
    openssl(&home, &format!("{pkcs12} -legacy -passout pass:Ã¼ber -out widened.pfx"));
    assert_imports(&home, "widened.pfx", "über", "a.crt");
}

#[test]
fn an_error_names_the_file_at_fault_and_not_a_password_that_is_right() {
    let home = home_with_keys();
    openssl(&home, "pkcs12 -export -inkey a.key -in a.crt -passout pass:secret -out a.pfx");
    openssl(&home, "pkcs12 -export -nokeys -in a.crt -passout pass:secret -out trust.pfx");
    openssl(&home, "pkcs8 -topk8 -in a.key -passout pass:secret -out locked.key");
    openssl(&home, "rsa -in a.key -traditional -aes128 -passout pass:secret -out old.key");
    openssl(&home, "req -new -key a.key -subj /CN=a -out a.csr");
    openssl(&home, "pkey -in a.key -pubout -out a.pub");
    let locked = text(&home, "locked.key");
    home.write("cut.pfx", &bytes(&home, "a.pfx")[..900]);
    home.write("cut.key", &locked[..900]);
    home.write("gap.key", locked.replace(&format!("{}\n", locked.lines().nth(5).unwrap()), ""));
    home.write("odd.key", text(&home, "old.key").replace("AES-128", "AES-129"));
    home.write("cut.crt", text(&home, "a.key") + &text(&home, "a.crt")[..300]);
    for (line, cause) in [
        ("cut.pfx", "cut.pfx: it is damaged or cut short"),
        ("trust.pfx", "trust.pfx: the PKCS#12 file holds no private key"),
        ("cut.key --cert a.crt", "cut.key: its block ENCRYPTED PRIVATE KEY is cut short"),
        ("gap.key --cert a.crt", "gap.key: its block ENCRYPTED PRIVATE KEY is damaged"),
        ("odd.key --cert a.crt", "odd.key: it is protected with a cipher"),
        ("cut.crt", "cut.crt: its block CERTIFICATE is cut short"),
        ("locked.key --cert a.csr", "a.csr: there is no X.509 certificate in it, only a request"),
        ("locked.key --cert b.crt", "b.crt: no certificate for this private key"),
        ("a.pfx --cert b.crt", "b.crt: no certificate for this private key"),
        ("locked.key", "locked.key: no certificate for this private key"),
        ("a.crt --cert a.key", "a.key: there is no X.509 certificate in it, only a private key"),
        ("a.pub --cert a.crt", "a.pub: there is no private key in it, only a public key"),
    ] {
        let ran = import(&home, line, PASSWORD);
        ran.refused(cause);
        assert!(!ran.err.contains("password"), "{}", ran.err);
    }
}

#[test]
fn a_store_with_two_keys_asks_which() {
    let home = home_with_keys();
    let passwords = "-srcstorepass secret -deststorepass secret";
    for name in ["a", "b"] {
        let export = format!("pkcs12 -export -inkey {name}.key -in {name}.crt -certfile ca.crt -name {name}");
        openssl(&home, &format!("{export} -passout pass:secret -out {name}.p12"));
        keytool(&home, &format!("-importkeystore -srckeystore {name}.p12 -destkeystore two.p12 {passwords}"));
    }
    let convert = format!("-importkeystore -srckeystore two.p12 {passwords}");
    let rc4 = "-J-Dkeystore.pkcs12.keyProtectionAlgorithm=PBEWithSHA1AndRC4_128";
    keytool(&home, &format!("{convert} -destkeystore java8.p12 -J-Dkeystore.pkcs12.legacy"));
    keytool(&home, &format!("{convert} -destkeystore rc4.p12 {rc4}"));
    keytool(&home, &format!("{convert} -destkeystore two.jks -deststoretype JKS"));
    for store in ["two.p12", "java8.p12", "rc4.p12", "two.jks"] {
        let asked = import(&home, store, PASSWORD);
        ["--alias", "'a' (for 'a.test')", "'b' (for 'b.test')"].into_iter().for_each(|part| asked.refused(part));
        assert_imports(&home, &format!("{store} --alias B"), PASSWORD, "b.crt");
        assert_imports(&home, &format!("{store} --cert a.crt"), PASSWORD, "a.crt");
    }
    import(&home, "a.p12 --alias b", PASSWORD).refused("no key in it has the alias 'b'");

    home.write("two.pem", ["a.key", "a.crt", "b.key", "b.crt"].map(|name| text(&home, name)).concat());
    import(&home, "two.pem", "").refused("'1' (for 'a.test'), '2' (for 'b.test')");
    assert_imports(&home, "two.pem --alias 2", "", "b.crt");

    keytool(&home, "-keypasswd -keystore two.jks -storepass secret -alias a -keypass secret -new its-own");
    import(&home, "two.jks --alias a", PASSWORD).refused("another key password");
    assert_imports(&home, "two.jks --alias a --key-password-stdin", "secret\nits-own\n", "a.crt");
}
