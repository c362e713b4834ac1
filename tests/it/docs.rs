//! What the docs say of the source is true.

use std::path::Path;

use regex::Regex;

use crate::layout::sources;

#[test]
fn every_test_that_the_security_page_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = ["src", "tests/it"].into_iter().flat_map(|folder| sources(&root.join(folder)));
    let code = String::from_iter(files.map(|file| std::fs::read_to_string(file).unwrap()));
    let names = Regex::new(r"`([a-z0-9_]{25,})`").unwrap();
    let named = Vec::from_iter(names.captures_iter(include_str!("../../docs/security.md")));
    assert!(!named.is_empty());
    named.iter().for_each(|name| assert!(code.contains(&format!("fn {}(", &name[1])), "there is no test {}", &name[1]));
}

#[test]
fn every_file_and_function_that_the_architecture_page_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = include_str!("../../docs/architecture.md");
    let files = Regex::new(r"`([a-z_/0-9]+\.rs)`(?:, `(?:\w+::)?(\w+)`)?").unwrap();
    assert!(files.captures_iter(page).count() > 30);
    for named in files.captures_iter(page) {
        let file =
            [root.join("src"), root.into()].map(|folder| folder.join(&named[1])).into_iter().find(|it| it.exists());
        let code = std::fs::read_to_string(file.unwrap_or_else(|| panic!("there is no {}", &named[1]))).unwrap();
        let Some(function) = named.get(2).map(|name| name.as_str()) else { continue };
        let defined = Regex::new(&format!(r"\b(fn|struct|enum|trait|const|static) {function}\b")).unwrap();
        assert!(defined.is_match(&code), "{} has no {function}", &named[1]);
    }
}
