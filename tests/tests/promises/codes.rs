//! The error codes that `docs/api.md` and `docs/license.md` list, and the console's source still has.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// One line for each.
pub(crate) fn documented() -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let (guide, source) = (read(&root.join("docs/api.md")), read(&root.join("console")));
    let rows = guide.lines().filter(|row| row.starts_with("| 4") || row.starts_with("| 5"));
    let license = read(&root.join("docs/license.md"));
    let refusals = license.lines().filter(|row| row.starts_with("| `license_"));
    let cells = rows.map(|row| row.split('|').nth(2));
    let cells = cells.chain(refusals.map(|row| row.split('|').nth(1)));
    let codes = cells.flat_map(|cell| cell.unwrap().split('`').skip(1).step_by(2));
    let codes = BTreeSet::from_iter(codes.filter(|code| !code.ends_with('*')));
    let gone = Vec::from_iter(codes.iter().filter(|code| !source.contains(&format!("\"{code}\""))));
    assert!(gone.is_empty(), "the console no longer has the codes {gone:?}");
    codes.iter().flat_map(|code| [code, "\n"]).collect()
}

/// A file, or all that a folder holds.
fn read(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(items) => items.map(|item| read(&item.unwrap().path())).collect(),
        Err(_) => String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned(),
    }
}
