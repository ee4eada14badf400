//! Counts in words, for messages.

/// Writes a number of entries, such as `1 entry` or `3 entries`.
pub fn entries(count: u64) -> String {
    if count == 1 { "1 entry".to_owned() } else { format!("{count} entries") }
}

/// Names the entries from `start` up to `end`, which must be greater.
pub(crate) fn span(start: u64, end: u64) -> String {
    let last = end - 1;
    if start == last { format!("entry {start}") } else { format!("entries {start} to {last}") }
}
