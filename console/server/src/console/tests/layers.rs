//! Checks the structure of this crate by reading its source: imports point one way, and routes and
//! pages stay thin callers of their domain's services.

use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

/// Every top-level module. Each may import only those before it.
const ORDER: [&str; 15] = [
    "license", "access", "signing", "sso", "fleet", "policy", "commands", "witness", "log",
    "settings", "alerts", "mirror", "overview", "console", "setup",
];
/// The modules that put a console together from the domains.
const ASSEMBLY: [&str; 2] = ["console", "setup"];

/// A source file, without its comments and unit tests.
struct Source {
    /// The file's path below `src`, without the extension.
    path: Vec<String>,
    code: String,
}

impl Source {
    fn is_in(&self, module: &str) -> bool {
        self.path.iter().any(|part| part == module)
    }

    fn is_in_domain(&self) -> bool {
        !ASSEMBLY.contains(&self.path[0].as_str())
    }
}

#[test]
fn a_module_imports_only_the_modules_before_it() {
    let import = Regex::new(r"crate::(\{[^}]*\}|\w+)").unwrap();
    let rank = |module: &str| ORDER.iter().position(|known| *known == module);
    let mut faults = Vec::new();
    for source in sources() {
        let own = rank(&source.path[0]).expect("a new top-level module needs a place in ORDER");
        for found in import.captures_iter(&source.code) {
            let modules = found[1].split(|c: char| !c.is_alphanumeric() && c != '_');
            let later = modules.filter(|module| rank(module).is_some_and(|rank| rank > own));
            faults.extend(later.map(|module| format!("{} -> {module}", source.path.join("/"))));
        }
    }
    assert_eq!(faults, [""; 0]);
}

#[test]
fn only_services_build_entries() {
    let is_caller = |source: &Source| source.is_in("routes") || source.is_in("pages");
    let pattern =
        r"\b(Draft|Proposal)::|\.(append|append_all|append_many|append_each|decide|decide_each)\(";
    assert_eq!(files_that_match(is_caller, pattern), [""; 0]);
}

#[test]
fn no_page_calls_a_route_or_makes_up_its_arguments() {
    let pattern = r"\broutes::|\b(Body|Params|Created)[<(]";
    assert_eq!(files_that_match(|source| source.is_in("pages"), pattern), [""; 0]);
}

#[test]
fn no_service_takes_a_request_apart() {
    let is_service = |source: &Source| !source.is_in("routes") && !source.is_in("pages");
    let pattern = r"utoipa::path|\b(Body|Params|Segment|Created)[<(]|: Shared\b|\b(routes|pages)::";
    assert_eq!(files_that_match(is_service, pattern), [""; 0]);
}

/// The files of the domains that `is_checked` picks, and whose code has a match for the pattern.
fn files_that_match(is_checked: impl Fn(&Source) -> bool, pattern: &str) -> Vec<String> {
    let pattern = Regex::new(pattern).unwrap();
    let mut checked = sources();
    checked.retain(|source| source.is_in_domain() && is_checked(source));
    assert!(!checked.is_empty());
    let matching = checked.iter().filter(|source| pattern.is_match(&source.code));
    matching.map(|source| source.path.join("/")).collect()
}

fn sources() -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    // A domain's `mod.rs` passes its list of routes on, which is no call.
    let is_code = |line: &&str| {
        !line.trim_start().starts_with("//") && !line.starts_with("pub(crate) use self::routes::")
    };
    let read = |file: PathBuf| {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let text = fs::read_to_string(&file).unwrap();
        let lines = text.split("\nmod tests {").next().unwrap().lines();
        Source {
            path: path.iter().map(|part| part.to_string_lossy().into_owned()).collect(),
            code: lines.filter(is_code).collect(),
        }
    };
    let sources = rust_files(&root).into_iter().map(read);
    sources.filter(|source| !source.is_in("tests") && source.path != ["lib"]).collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|file| file.extension().is_some_and(|extension| extension == "rs")).collect()
}
