//! The error codes that `docs/reference/http.md` and `docs/guides/operator/license.md` list, and the console's source still has.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// One line for each.
pub(crate) fn documented() -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let guide = read(&root.join("docs/reference/http.md"));
    let source = ["console/server/src/console", "console/api/src"]
        .map(|it| refusing_code(&root.join(it)))
        .concat();
    let rows = guide.lines().filter(|row| row.starts_with("| 4") || row.starts_with("| 5"));
    let license = read(&root.join("docs/guides/operator/license.md"));
    let refusals = license.lines().filter(|row| row.starts_with("| `license_"));
    let cells = rows.map(|row| row.split('|').nth(2));
    let cells = cells.chain(refusals.map(|row| row.split('|').nth(1)));
    let codes = cells.flat_map(|cell| cell.unwrap().split('`').skip(1).step_by(2));
    let codes = BTreeSet::from_iter(codes.filter(|code| !code.ends_with('*')));
    let gone = Vec::from_iter(codes.iter().filter(|code| !source.contains(&format!("\"{code}\""))));
    assert!(gone.is_empty(), "the console no longer has the codes {gone:?}");
    codes.iter().flat_map(|code| [code, "\n"]).collect()
}

/// The Rust code under `path` that can refuse a request. Pages and tests only look at a refusal's
/// code, so a code that is left in them alone is gone.
fn refusing_code(path: &Path) -> String {
    if path.ends_with("pages") || path.ends_with("tests") || path.ends_with("tests.rs") {
        String::new()
    } else if path.is_dir() {
        fs::read_dir(path).unwrap().map(|item| refusing_code(&item.unwrap().path())).collect()
    } else {
        read(path).split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned()
    }
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}
