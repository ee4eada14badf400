//! Compares two versions of a policy.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::Duration;

use sigledger_api::policy::File;
use sigledger_core::policy::FileName;
use sigledger_core::text;
use similar::TextDiff;

/// The time limit for one file. Beyond it the diff is still correct, but may not be the shortest.
const TIME_LIMIT: Duration = Duration::from_secs(2);

/// The name that the diff gives to a file that is missing from a version.
pub const ABSENT: &str = "/dev/null";

/// A version's number and its files.
type Version<'a> = (u64, &'a [File]);

/// One file that differs.
pub struct Changed {
    /// The file's name in the old version, or [`ABSENT`].
    pub old: String,
    /// The file's name in the new version, or [`ABSENT`].
    pub new: String,
    /// The lines of a unified diff.
    pub hunks: Vec<String>,
}

/// Returns the files that differ between two versions, in the order of their names.
pub fn between(old: Version<'_>, new: Version<'_>) -> Vec<Changed> {
    let names: BTreeSet<_> = old.1.iter().chain(new.1).map(|file| &file.name).collect();
    let compare = |name| {
        let ((old, before), (new, after)) = (side(old, name), side(new, name));
        let hunks = || hunks(before.unwrap_or_default(), after.unwrap_or_default());
        (before != after).then(|| Changed { old, new, hunks: hunks() })
    };
    names.into_iter().filter_map(compare).collect()
}

/// Returns a file's name in the diff, and its bytes if the version has the file.
fn side<'a>((version, files): Version<'a>, name: &FileName) -> (String, Option<&'a [u8]>) {
    match files.iter().find(|file| file.name == *name) {
        Some(file) => (format!("v{version}/{name}"), Some(&file.content)),
        None => (ABSENT.to_owned(), None),
    }
}

/// Returns the lines of a unified diff. Only LF ends a line, so a CR stays visible in its line.
fn hunks(old: &[u8], new: &[u8]) -> Vec<String> {
    let texts = [old, new].map(as_text);
    if texts[0] == texts[1] && old != new {
        return vec!["\\ Only the encoding or the line ends differ".to_owned()];
    }
    let [old, new] = texts.each_ref().map(|text| text.split_inclusive('\n').collect::<Vec<_>>());
    let diff = TextDiff::configure().timeout(TIME_LIMIT).diff_slices(&old, &new);
    let mut lines = Vec::new();
    for hunk in diff.unified_diff().iter_hunks() {
        lines.push(hunk.header().to_string());
        for change in hunk.iter_changes() {
            let ended = change.value().strip_suffix('\n');
            lines.push(format!("{}{}", change.tag(), ended.unwrap_or(change.value())));
            lines.extend(ended.is_none().then(|| "\\ No newline at end of file".to_owned()));
        }
    }
    lines
}

/// Decodes a file for display. UTF-8 is left unchanged, including its byte order mark and line
/// ends.
fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => text.into(),
        _ => text::decode(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_change_of_bytes_goes_unshown() {
        assert_eq!(hunks(b"a\n", b"a\r\n"), ["@@ -1 +1 @@", "-a", "+a\r"]);
        assert_eq!(
            hunks(b"a\n", b"a"),
            ["@@ -1 +1 @@", "-a", "+a", "\\ No newline at end of file"]
        );
        assert_eq!(hunks(b"a\n", b"b\0\n\0"), ["@@ -1 +1 @@", "-a", "+b"]);
        assert!(hunks(b"a\n", b"a\0\n\0")[0].contains("encoding"));
    }
}
