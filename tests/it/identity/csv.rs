//! `palisade import csv`.

mod exports;

use serde_json::{Value, json};

use super::site::{column, parse, run, shown};
use crate::support::Home;

const USERS: &str = include_str!("../../../fixtures/users.csv");

#[test]
fn the_sample_is_imported_and_a_dry_run_is_not() {
    let home = Home::new();
    home.ok("role add staff");
    let counts = |flags: &str| parse(&run(&home, &format!("import csv - --json {flags}"), USERS).success());
    assert_eq!(counts("--dry-run"), json!({"added": 3, "existing": 0}));
    assert_eq!(shown(&home, "user list"), json!([]));
    assert_eq!(counts(""), json!({"added": 3, "existing": 0}));
    let zoe = shown(&home, "user show zoe");
    assert_eq!(
        json!([zoe["last_name"], zoe["roles"], zoe["attributes"], zoe["expires_at"]]),
        json!(["Müller", ["developer [Acme]", "staff"], {"floor": [3]}, "2090-01-31T00:00:00.000Z"])
    );
    assert_eq!(column(&shown(&home, "user list --group /sales"), "last_name"), ["O'Brien, Jr.", "Müller"]);
    assert_eq!(column(&shown(&home, "user list --enabled false"), "name"), ["ines"]);

    let log = shown(&home, "audit");
    run(&home, "import csv -", USERS).refused("--update");
    assert_eq!(counts("--update"), json!({"added": 0, "existing": 3}));
    assert_eq!(shown(&home, "audit"), log);
    run(&home, "credential check zoe", "sample-secret-1").success();

    // An empty cell changes nothing.
    run(&home, "import csv - --update", "login,email,last_name,enabled\nINES,new@example.com,,\n").success();
    let ines = shown(&home, "user show ines");
    assert_eq!(json!([ines["email"], ines["last_name"], ines["enabled"]]), json!(["new@example.com", "García", false]));
}

#[test]
fn every_bad_row_is_reported_and_nothing_is_stored_on_sqlite() {
    report_bad_rows(Home::new());
}

#[test]
fn every_bad_row_is_reported_and_nothing_is_stored_on_postgres() {
    report_bad_rows(Home::new().on_postgres());
}

fn report_bad_rows(home: Home) {
    home.ok("agent add taken");
    let file = "login,enabled,expires,password,roles\ngood,,,,\"a\nb\"\n\nmaybe,perhaps\nGOOD,\ndated,,01/02/2030\n\
        weak,,,s3cr3t\n,yes\ntaken,\nlong,,,,,extra\nfine,\n";
    for flags in ["", "--dry-run"] {
        let ran = run(&home, &format!("import csv - {flags}"), file);
        ran.refused("7 of 9 rows");
        let causes = ["perhaps", "also on line 2", "01/02/2030", "8", "login is empty", "taken", "no heading"];
        for ((message, line), cause) in ran.err.lines().skip(1).zip(5..).zip(causes) {
            assert!(message.contains(&format!("line {line}: ")) && message.contains(cause), "{message}");
        }
        assert!(!ran.err.contains("s3cr3t"));
    }
    assert_eq!([shown(&home, "user list"), shown(&home, "role list")], [json!([]), json!([])]);
}

#[test]
fn a_table_means_the_same_however_it_was_saved() {
    let home = Home::new();
    let plain = "login,first_name,enabled\nzoe,Zoë,false\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let forms: Vec<Vec<u8>> = vec![
        format!("\u{feff}{plain}").into(),
        utf16(&format!("\u{feff}{}", plain.replace(',', "\t"))),
        plain.replace('\n', "\r\n").into(),
        plain.replace('\n', "\r").into(),
        format!("sep=;\n{}", plain.replace(',', ";")).into(),
        format!("Our users,,\n,,\n{plain},,\n\n").into(),
        "User Name , FIRST NAME ,Enabled,\n zoe , Zoë ,FALSE,\n".into(),
        "\"login\",\"first_name\",\"enabled\"\n\"zoe\",\"Zoë\",\"No\"".into(),
    ];
    let import = |bytes: &[u8], flags: &str| -> Value {
        home.write("users.csv", bytes);
        home.ok(&format!("import csv users.csv {flags}"));
        let users = shown(&home, "user list");
        home.ok("user remove zoe");
        users
            .as_array()
            .unwrap()
            .iter()
            .map(|user| json!([user["name"], user["first_name"], user["enabled"]]))
            .collect()
    };
    let expected = json!([["zoe", "Zoë", false]]);
    for form in forms {
        assert_eq!(import(&form, ""), expected, "{:?}", String::from_utf8_lossy(&form));
    }
    // A code page cannot be told from the bytes, nor the meaning of a column from an unknown name.
    assert_eq!(import(b"login,first_name,enabled\nzoe,Zo\xeb,0\n", "--encoding windows-1252"), expected);
    run(&home, "import csv users.csv", "").refused("--encoding");
    assert_eq!(import("login,first_name,enabled,Notes\nzoe,Zoë,0,x\n".as_bytes(), "--ignore-column notes"), expected);
    run(&home, "import csv users.csv", "").refused("--ignore-column");
}

#[test]
fn a_file_that_is_no_table_of_users_is_refused_with_the_cause() {
    let home = Home::new();
    for (file, cause) in [
        ("", "no header row"),
        ("PK\u{3}\u{4}", "save the sheet as CSV"),
        ("login,email\nann,\"open\nbo,b@example.com\n", "line 2: a quotation mark"),
        ("login,username\nann,bo\n", "same as an earlier one"),
    ] {
        run(&home, "import csv -", file).refused(cause);
    }
}

#[test]
fn a_total_or_a_note_below_the_table_does_not_become_an_account() {
    let home = Home::new();
    for (last, cause) in
        [("Total,,3", "line 3: this looks like a row of totals"), ("Exported today", "line 3: this line")]
    {
        run(&home, "import csv -", &format!("login,email,attribute:seats\nann,,3\n{last}\n")).refused(cause);
    }
    run(&home, "import csv -", "login,email\ntotal,total@example.com\n").success();
    assert_eq!(column(&shown(&home, "user list"), "name"), ["total"]);
}

#[test]
fn a_space_after_each_separator_is_no_part_of_the_values() {
    let home = Home::new();
    let file = "login, first_name, last_name, password\nsean, \"Seán\", \"O'Brien, Jr.\", two  spaces\n";
    run(&home, "import csv -", file).success();
    let sean = shown(&home, "user show sean");
    assert_eq!([&sean["first_name"], &sean["last_name"]], ["Seán", "O'Brien, Jr."]);
    run(&home, "credential check sean", "two  spaces").success();
    run(&home, "import csv -", "login,password\nann, padded-or-not\n").refused("white space");
}

#[test]
fn dates_and_numbers_are_read_only_if_they_have_one_meaning() {
    let home = Home::new();
    let import = |date: &str, number: &str| {
        run(&home, "import csv - --update", &format!("login;expires;attribute:n:integer\nann;{date};{number}\n"))
    };
    for date in ["2092/06/05", "5.6.2092", "5 Jun 2092", "05-JUN-2092", "June 5, 2092"] {
        import(date, "1200.0").success();
        let ann = shown(&home, "user show ann");
        assert_eq!(json!([ann["expires_at"], ann["attributes"]["n"]]), json!(["2092-06-05T00:00:00.000Z", [1200]]));
    }
    for date in ["05/06/2092", "05/06/12", "5.6.92", "70295"] {
        import(date, "1").refused(date);
    }
    for number in ["1.000", "1,200", "1.2E+03"] {
        import("", number).refused(number);
    }
}
