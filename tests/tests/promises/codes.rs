//! The error codes that the user docs list, each of which the console must still be able to give.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use sigledger_tests::files_under;

/// The crates that can refuse a request. The CLI only reads the code of a refusal.
const SERVER_CRATES: [&str; 3] = ["console/api", "console/runtime", "console/server"];

/// Folders and files in those crates that also only read the code of a refusal.
const READERS: [&str; 2] = ["pages", "tests"];

/// Returns one line for each documented code, and asserts that the console's source has them all.
pub(crate) fn documented() -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let pages = files_under(&root.join("docs"));
    let pages = pages.iter().filter(|page| page.extension().is_some_and(|ending| ending == "md"));
    let codes = BTreeSet::from_iter(pages.flat_map(|page| codes_in_tables(page)));

    let folders = SERVER_CRATES.map(|name| root.join(name).join("src"));
    let source = String::from_iter(folders.iter().map(|src| refusing_code(src)));
    let gone = Vec::from_iter(codes.iter().filter(|code| !source.contains(&format!("\"{code}\""))));
    assert!(gone.is_empty(), "the console no longer has the codes {gone:?}");
    codes.iter().flat_map(|code| [code, "\n"]).collect()
}

/// Returns the codes in a page's tables. A row has them after an HTTP status of 400 or more. The
/// license guide starts a row with each of its own codes.
fn codes_in_tables(page: &Path) -> Vec<String> {
    let is_license_guide = page.ends_with("license.md");
    let text = read(page);
    let cells = text.lines().filter_map(|row| {
        let mut cells = row.strip_prefix("| ")?.split('|').map(str::trim);
        let first = cells.next()?;
        if first.parse().is_ok_and(|status: u16| (400..600).contains(&status)) {
            cells.next()
        } else {
            Some(first).filter(|cell| is_license_guide && cell.starts_with("`license_"))
        }
    });
    // A name that ends in `*` stands for codes that are listed elsewhere.
    let is_code =
        |word: &&str| word.chars().all(|letter| matches!(letter, 'a'..='z' | '0'..='9' | '_'));
    let quoted = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    quoted.filter(is_code).map(str::to_owned).collect()
}

/// Returns the Rust code under `path`, without the [`READERS`] and without unit tests. A code that
/// is left only in those is gone from the console.
fn refusing_code(path: &Path) -> String {
    if READERS.iter().any(|name| path.file_stem().is_some_and(|stem| stem == *name)) {
        String::new()
    } else if path.is_dir() {
        fs::read_dir(path).unwrap().map(|item| refusing_code(&item.unwrap().path())).collect()
    } else if path.extension().is_some_and(|ending| ending == "rs") {
        read(path).split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned()
    } else {
        String::new()
    }
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}
