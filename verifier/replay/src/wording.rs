//! Counts in words, for messages.

/// Writes a number of entries, such as `1 entry` or `3 entries`.
pub fn entries(count: u64) -> String {
    if count == 1 { "1 entry".to_owned() } else { format!("{count} entries") }
}

/// Writes a count with a noun whose plural ends in `s`, such as `1 day` or `3 days`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
