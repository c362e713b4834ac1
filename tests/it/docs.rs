//! What the docs say of the source is true.

use std::path::{Path, PathBuf};

use regex::Regex;

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn a_module_uses_only_those_that_come_after_it() {
    let rows = include_str!("../../docs/architecture.md").lines().filter(|line| line.starts_with("| `"));
    let order = Vec::from_iter(rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)));
    let place = |module: &str| order.iter().position(|listed| *listed == module);
    let (root, from_root) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Regex::new(r"\bcrate::(\w*)").unwrap());
    for file in sources(&root) {
        let name = file.strip_prefix(&root).unwrap().to_str().unwrap();
        if name.contains("tests") || ["lib.rs", "main.rs"].contains(&name) {
            continue;
        }
        let own = place(name.split(['/', '.']).next().unwrap()).unwrap_or_else(|| panic!("{name} is not in the table"));
        let text = std::fs::read_to_string(&file).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        let code = String::from_iter(lines.filter(|line| !line.trim_start().starts_with("//")));
        // A group or a re-export has no place, so each path must name its module.
        for found in from_root.captures_iter(&code) {
            assert!(place(&found[1]) >= Some(own), "{name} uses {}", &found[0]);
        }
        let depth = name.trim_end_matches("/mod.rs").split('/').count();
        assert!(!code.contains(&"super::".repeat(depth)), "{name} reaches the root by super");
    }
}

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
