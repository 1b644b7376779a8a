//! The modules of agent-core import in one direction only.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may use only those before it. The first row is the core, and the second its edges.
#[rustfmt::skip]
const ORDER: &[&str] = &[
    "message", "schema", "model", "cost", "tool", "toolset", "context", "run", "agent",
    "private", "net", "process_group", "provider", "mcp", "ui", "sandbox", "files", "testing", "attributes",
];

/// The same for the folders of `run`.
const RUN_ORDER: &[&str] =
    &["state", "outcome", "review", "events", "options", "partial", "machine", "perform", "drive"];

/// Ways through the crate's root that hide which module is meant. "" is a group or a glob.
const DETOURS: &[&str] = &["", "Agent", "prelude", "__private"];

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// What `code`, which is `depth` modules down, names at the crate's root. A group gives "".
fn named_at_root(code: &str, depth: usize) -> Vec<&str> {
    let roots = ["crate::".into(), "agent_core::".into(), "super::".repeat(depth)];
    let mut names = Vec::new();
    for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
        for rest in roots.iter().flat_map(|root: &String| line.split(root.as_str()).skip(1)) {
            names.extend(rest.split(|c: char| !c.is_alphanumeric() && c != '_').next());
        }
    }
    names
}

#[test]
fn each_module_uses_only_those_before_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../agent-core/src");
    let (mut seen, mut wrong) = (0, Vec::new());
    for path in files_in(&root).iter().filter(|path| !path.ends_with("lib.rs")) {
        let file = path.strip_prefix(&root).unwrap();
        let modules = file.with_extension("");
        let modules = Vec::from_iter(modules.iter().filter(|name| *name != "mod"));
        let place = ORDER.iter().position(|name| *name == modules[0]);
        let later = &ORDER[1 + place.unwrap_or_else(|| panic!("{file:?} has no place in ORDER"))..];
        for name in named_at_root(&fs::read_to_string(path).unwrap(), modules.len()) {
            seen += 1;
            if later.contains(&name) || DETOURS.contains(&name) {
                wrong.push(format!("{} uses `crate::{name}`", file.display()));
            }
        }
    }
    assert!(seen > 100, "only {seen} imports were found");
    assert!(wrong.is_empty(), "imports against the order: {wrong:#?}");
}

#[test]
fn each_folder_of_run_names_only_those_before_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../agent-core/src/run");
    let (mut seen, mut wrong) = (0, Vec::new());
    for path in files_in(&root).iter().filter(|path| **path != root.join("mod.rs")) {
        let file = path.strip_prefix(&root).unwrap();
        let place = RUN_ORDER.iter().position(|name| file.starts_with(name));
        let allowed = &RUN_ORDER[..=place.unwrap_or_else(|| panic!("{file:?} is in no folder"))];
        let depth = file.with_extension("").iter().filter(|name| *name != "mod").count();
        let code = fs::read_to_string(path).unwrap().replace("crate::run::", "\0");
        let code = code.replace("crate::", "").replace('\0', "crate::");
        for name in named_at_root(&code, depth) {
            seen += 1;
            if !allowed.contains(&name) {
                wrong.push(format!("{} uses `crate::run::{name}`", file.display()));
            }
        }
    }
    assert!(seen > 50, "only {seen} imports were found");
    assert!(wrong.is_empty(), "imports against the order: {wrong:#?}");
}

#[test]
fn every_way_to_the_root_is_seen() {
    let code = "use crate::run::Step;\nuse super::super::{ui, mcp};\nuse super::Sibling;\n\
                /// [crate::testing]\nlet it = agent_core::Agent::builder(model);";
    assert_eq!(named_at_root(code, 2), ["run", "", "Agent"]);
}
