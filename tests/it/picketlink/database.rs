//! A database in PicketLink's simple schema.

use std::process::Command;
use std::sync::LazyLock;

use serde_json::json;

use super::{PASSWORD, assert_reports, check, import, java, pem, show};
use crate::support::{Home, Ran, postgres, totp};

const FLAGS: &str = "--idm-realm acme --pbkdf2 1000,160,UTF-8 --time-zone Europe/Berlin";

static SQL: LazyLock<String> = LazyLock::new(|| {
    let bcrypt = bcrypt::hash(format!("42{PASSWORD}"), 4).unwrap();
    let certificate = Vec::from_iter(pem("service1.pem").lines().filter(|it| !it.starts_with('-')).map(String::from));
    [
        include_str!("simple_schema.sql").replace('~', "org.picketlink.idm.model.basic."),
        Ran::of(java("PicketLinkRows.java").arg(PASSWORD), "").success(),
        format!("INSERT INTO PasswordCredentialTypeEntity VALUES (99, 'bea', NULL, NULL, '{bcrypt}', '42');"),
        format!("INSERT INTO X509CredentialTypeEntity VALUES (1, 'bot', NULL, NULL, '{}');", certificate.join("\n")),
    ]
    .concat()
});

fn sqlite(home: &Home, sql: &str) -> String {
    Ran::of(Command::new("sqlite3").arg("-bail").arg(home.path().join("idm.db")), sql).success();
    "--idm-database sqlite:idm.db".into()
}

#[test]
fn people_keep_credentials_roles_and_attributes_from_sqlite_and_postgresql() {
    let (homes, url) = ([Home::new(), Home::new()], postgres::new_database());
    Ran::of(Command::new("psql").args(["-qv", "ON_ERROR_STOP=1", &url]).env("PGCLIENTENCODING", "UTF8"), &SQL)
        .success();
    for (home, source) in homes.iter().zip([sqlite(&homes[0], &SQL), format!("--idm-database {url}")]) {
        let reported = [
            "imported accounts: 7",
            "the realm 'other'",
            "not found: DigestCredentialTypeEntity, TokenCredentialTypeEntity",
            "the attribute 'list' of the user 'ann'",
            "the group '/sales/us'",
            "the TOTP secret of 'weak'",
            "'com.example.Employee'",
            "'com.example.Owns': 1",
            "an identity that is not imported: 1",
            "ACL permissions in the database: 2",
            "'ann' counts as disabled from 2099-01-01T00:00:00",
        ];
        assert_reports(&import(home, &format!("{source} {FLAGS}")).success(), &reported);
        let outcomes = ["ann", "bea", "bot", "off", "old", "otp", "weak", "far"].map(|it| check(home, it, PASSWORD));
        assert_eq!(outcomes, ["valid", "valid", "valid", "disabled", "expired", "invalid", "disabled", "invalid"]);
        home.run(&["credential", "check", "otp", "--totp", &totp(b"a secret of the phone")], PASSWORD).success();
        assert_reports(&home.ok("credential list bot"), &["x509"]);
        let ann = show(home, "user show ann");
        assert_eq!(ann["last_name"], "Müller");
        assert_eq!(ann["roles"], json!(["@billing/clerk", "lead [/sales/eu]", "staff"]));
        let attributes = json!({
            "nick": ["Zoë 😀", "Z"], "floor": [3], "badge": [-5_000_000_000_i64], "share": [0.1], "rate": [2.5],
            "remote": [true], "hired": [{"time": "2017-07-14T02:40:00.000Z"}], "photo": [{"base64": "AQID"}],
        });
        assert_eq!(ann["attributes"], attributes);
    }
    import(&homes[1], &format!("--idm-database {}x", url.replace('@', ":hunter2@"))).refused("does not exist");
}

#[test]
fn a_database_that_cannot_be_taken_whole_is_refused_with_the_cause() {
    let home = Home::new();
    import(&home, "--idm-database sqlite:idm.db").refused("does not exist");
    import(&home, &sqlite(&home, "CREATE TABLE people (id text);")).refused("no table PartitionTypeEntity");
    let source = sqlite(&home, &SQL);
    import(&home, &source).refused("which are: 'acme', 'other'");
    import(&home, &format!("{source} --time-zone Nowhere")).refused("'Nowhere' is not known");
    assert_reports(&import(&home, &format!("{source} --idm-realm acme --dry-run")).success(), &["give --pbkdf2"]);

    let all = format!("{source} {FLAGS}");
    home.ok("role add owner --permission orgAdmin");
    home.run(&["group", "add", "/sales", "--role", "owner [Acme]"], "").success();
    import(&home, &all).refused("the user 'ann' would have rights over Palisade");
    home.ok("role remove owner");
    home.ok("permission grant group:/sales view --on palisade");
    import(&home, &all).refused("the group '/sales/eu' would have rights over Palisade");
    sqlite(&home, "UPDATE IdentityTypeEntity SET enabled = NULL WHERE id = 'off';");
    import(&home, &all).refused("enabled of the row 'off'");
    sqlite(&home, "ALTER TABLE IdentityTypeEntity DROP COLUMN expirationDate;");
    import(&home, &all).refused("no column expirationDate");
    assert_eq!(home.run(&["user", "show", "ann"], "").code, 1);
}
