//! The source has the shape that docs/architecture.md gives it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use regex::Regex;

/// The modules that every token passes through.
const CORE: [&str; 9] = ["protocol", "token", "federation", "session", "revoked", "claims", "authn", "node", "base"];

pub(crate) fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => vec![path.to_owned()],
        Err(_) => Vec::new(),
    }
}

/// Each file of the program by its path in `src`, without its comments and its tests.
fn program() -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut all = Vec::new();
    for file in sources(&root) {
        let name = file.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
        if name.contains("tests") || ["lib.rs", "main.rs"].contains(&&*name) {
            continue;
        }
        let text = std::fs::read_to_string(&file).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        all.push((name, Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join("\n")));
    }
    all
}

fn module_of(name: &str) -> &str {
    name.split(['/', '.']).next().unwrap()
}

/// How many `super::` lead from a file to the folder that its name is relative to.
fn depth_of(name: &str) -> usize {
    name.trim_end_matches("/mod.rs").split('/').count()
}

/// The names in the first column of the table that has this heading.
fn listed_under(heading: &str) -> Vec<&'static str> {
    let lines = include_str!("../../docs/architecture.md").lines();
    let rows = lines.skip_while(|line| !line.starts_with(heading)).skip(2).take_while(|line| line.starts_with('|'));
    rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)).collect()
}

#[test]
fn a_module_uses_only_those_that_come_after_it() {
    let order = listed_under("| Modules |");
    let place = |module: &str| order.iter().position(|listed| *listed == module);
    let from_root = Regex::new(r"\bcrate::(\w*)").unwrap();
    for (name, code) in program() {
        let own = place(module_of(&name)).unwrap_or_else(|| panic!("{name} is not in the table"));
        // A group or a re-export has no place, so each path must name its module.
        for found in from_root.captures_iter(&code) {
            assert!(place(&found[1]) >= Some(own), "{name} uses {}", &found[0]);
        }
        let depth = depth_of(&name);
        assert!(!code.contains(&"super::".repeat(depth)), "{name} reaches the root by super");
    }
}

#[test]
fn a_part_of_token_uses_only_those_that_come_after_it() {
    let order = listed_under("| In `token` |");
    let place = |part: &str| order.iter().position(|listed| *listed == part);
    for (name, code) in program() {
        let Some(name) = name.strip_prefix("token/").filter(|name| *name != "mod.rs") else { continue };
        let own = place(module_of(name)).unwrap_or_else(|| panic!("token/{name} is not in the table"));
        let from_token =
            Regex::new(&format!(r"\b(?:crate::token::|{})(\w*)", "super::".repeat(depth_of(name)))).unwrap();
        for found in from_token.captures_iter(&code) {
            assert!(place(&found[1]) >= Some(own), "token/{name} uses {}", &found[0]);
        }
    }
    let entries = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/token")).unwrap();
    assert!(entries.count() <= 16);
}

#[test]
fn no_type_of_the_core_is_spread_over_more_than_three_files() {
    let defined = Regex::new(r"(?m)^(?:pub\S* |pub\(in \S+ )?(?:struct|enum) (\w+)").unwrap();
    let implemented = Regex::new(r"(?m)^impl(?:<.*?>)? (?:.* for )?(\w+)").unwrap();
    let program = program();
    let mut types = BTreeSet::new();
    for (name, code) in &program {
        types.extend(defined.captures_iter(code).map(|found| (module_of(name), found.get(1).unwrap().as_str())));
    }
    let mut files = BTreeMap::<_, BTreeSet<&str>>::new();
    for (name, code) in &program {
        for found in implemented.captures_iter(code) {
            let implemented = found.get(1).unwrap().as_str();
            // A type of that name in the file's own module is the one that is meant.
            let own = types.get(&(module_of(name), implemented));
            let meant = own.or_else(|| types.iter().find(|(module, its)| *its == implemented && CORE.contains(module)));
            files.entry(meant.filter(|(module, _)| CORE.contains(module))).or_default().insert(name);
        }
    }
    files.remove(&None);
    assert_eq!(files[&Some(&("token", "TokenValidator"))].len(), 3);
    files.retain(|_, files| files.len() > 3);
    assert!(files.is_empty(), "{files:?}");
}

#[test]
fn claims_and_protocol_do_no_input_or_output() {
    let io = Regex::new(r"\b(async|tokio|diesel|Node|Clock|Connection|IdentityManager|Services|fetch|fs|std::net)\b")
        .unwrap();
    for (name, code) in program().iter().filter(|(name, _)| ["claims", "protocol"].contains(&module_of(name))) {
        assert_eq!(io.find(code).map(|found| found.as_str()), None, "{name}");
    }
}

#[test]
fn only_the_librarys_entry_points_get_the_node_from_the_identity_manager() {
    let users = program().into_iter().filter(|(_, code)| code.contains(".node()")).map(|(name, _)| name);
    assert_eq!(BTreeSet::from_iter(users), ["authn/authenticator.rs", "guard/middleware.rs"].map(String::from).into());
}
