//! Labels, which group sensors.

use std::collections::BTreeSet;

use super::LABELS_WITHIN_LIMIT;
use crate::rules::Violation;

const MAX_LABELS: usize = 32;

checked_text! {
    /// A word that groups sensors, such as `web` or `site=oslo`.
    Label, "label", "1 to 128 of the characters A-Z a-z 0-9 . _ - = /",
    |text| (1..=128).contains(&text.len())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-=/".contains(&b))
}

pub(super) fn check_count(labels: &BTreeSet<Label>) -> Result<(), Violation> {
    if labels.len() > MAX_LABELS {
        return Err(
            LABELS_WITHIN_LIMIT.broken(format!("at most {MAX_LABELS} labels"), labels.len())
        );
    }
    Ok(())
}

pub(super) fn mentions(labels: &BTreeSet<Label>) -> impl Iterator<Item = String> {
    labels.iter().map(|label| format!("label:{label}"))
}
