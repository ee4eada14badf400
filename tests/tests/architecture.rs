//! The diagram in docs/architecture.md shows how the crates really depend on one another.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// For each crate's folder, the folders of the crates that it points to.
type Graph = BTreeMap<String, BTreeSet<String>>;

#[test]
fn the_diagram_has_every_dependency_between_the_crates_and_no_other() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut drawn = Graph::new();
    for line in fs::read_to_string(root.join("docs/architecture.md")).unwrap().lines() {
        if let Some((from, to)) = line.trim().split_once(" --> ") {
            drawn.entry(from.to_owned()).or_default().insert(to.to_owned());
        }
    }
    let real = dependencies(&root);
    assert!(drawn.keys().all(|folder| real.contains_key(folder)), "{drawn:?}");
    for folder in real.keys() {
        assert_eq!(reachable(&drawn, folder), reachable(&real, folder), "from {folder}");
    }
}

/// Reads the manifest of every crate that is not a test's.
fn dependencies(root: &Path) -> Graph {
    let manifest = |folder: &str| -> toml::Table {
        fs::read_to_string(root.join(folder).join("Cargo.toml")).unwrap().parse().unwrap()
    };
    let workspace = &manifest(".")["workspace"];
    let folder_of = |name: &String| workspace["dependencies"].get(name)?.get("path")?.as_str();
    let members = workspace["members"].as_array().unwrap().iter().filter_map(toml::Value::as_str);
    let used_by = |folder: &str| {
        let manifest = manifest(folder);
        let names = manifest["dependencies"].as_table().unwrap().keys();
        (folder.to_owned(), names.filter_map(folder_of).map(str::to_owned).collect())
    };
    members.filter(|folder| !folder.starts_with("tests")).map(used_by).collect()
}

fn reachable(graph: &Graph, from: &str) -> BTreeSet<String> {
    let next = graph.get(from).into_iter().flatten();
    next.flat_map(|to| reachable(graph, to).into_iter().chain([to.clone()])).collect()
}
