//! Module dependencies run one way, in the order of the table in `docs/architecture.md`.

use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn a_module_uses_only_those_on_its_row_or_below() {
    let rows = include_str!("../../docs/architecture.md").lines().filter(|line| line.starts_with("| `"));
    let rows: Vec<&str> = rows.map(|line| line.split('|').nth(1).unwrap()).collect();
    let row_of = |module: &str| rows.iter().position(|row| row.contains(&format!("`{module}`")));
    let (root, used) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("src"),
        regex::Regex::new(r"crate::\{?([a-z]+)(?:, ([a-z]+))*").unwrap(),
    );
    for file in sources(&root) {
        let name = file.strip_prefix(&root).unwrap().to_str().unwrap();
        if name.contains("tests") || ["lib.rs", "main.rs"].contains(&name) {
            continue;
        }
        let own =
            row_of(name.split(['/', '.']).next().unwrap()).unwrap_or_else(|| panic!("{name} is not in the table"));
        for found in used.captures_iter(&std::fs::read_to_string(&file).unwrap()) {
            assert!(
                found.iter().skip(1).flatten().all(|module| row_of(module.as_str()) >= Some(own)),
                "{name} uses {}",
                &found[0]
            );
        }
    }
}
