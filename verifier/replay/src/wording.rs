//! Counts in words, for messages.

/// Writes a number of entries, such as `1 entry` or `3 entries`.
pub fn entries(count: u64) -> String {
    if count == 1 { "1 entry".to_owned() } else { format!("{count} entries") }
}
