//! Writes an entry as a row of RFC 4180 CSV that is safe to open in a spreadsheet.

use super::record::{Record, cut, one_line, visible_but};

/// The byte order mark tells Excel that the file is UTF-8.
pub(super) const HEADER: &str = "\u{feff}index,at,type,subject,subject_name,actor,actor_name,\
                                 message,reason,data,leaf_hash,origin,\
                                 assurance,signed_by,signing_keys,proposal\r\n";
/// Excel's limit on a cell. Excel counts UTF-16 units, and no text has more of those than it has
/// bytes.
const MAX_CELL_BYTES: usize = 32_767;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

pub(super) fn row(record: &Record<'_>) -> String {
    // JSON can escape a semicolon, so the data needs none of the apostrophes that `cell` adds.
    let data = one_line(record.data).replace(';', "\\u003b");
    let cells = [
        record.index.to_string(),
        record.at.to_string(),
        record.kind.to_owned(),
        record.subject.to_string(),
        cell(record.subject_name.as_ref().map_or("", |name| name.as_str())),
        record.actor.to_string(),
        cell(&record.actor_name),
        cell(&record.message),
        cell(record.reason.unwrap_or_default()),
        quoted(&data),
        record.leaf_hash.to_string(),
        cell(record.origin),
    ];
    [&cells[..], &record.signature_fields().map(|text| cell(&text))].concat().join(",")
}

/// Quotes a text that a user chose. An apostrophe is added wherever a spreadsheet would otherwise
/// read a formula, a number or a date.
fn cell(text: &str) -> String {
    let text = visible_but(text, &['\r', '\n', '\t']);
    let mut safe = String::from(if stays_text(&text) { "" } else { "'" });
    // In locales whose list separator is a semicolon, Excel ignores our quotes and starts a new
    // cell at each semicolon.
    let mut may_start_cell = false;
    for c in text.chars() {
        if may_start_cell && "=+-@\u{ff1d}\u{ff0b}\u{ff0d}\u{ff20}".contains(c) {
            safe.push('\'');
        }
        safe.push(c);
        may_start_cell = ";\r\n\t".contains(c) || (may_start_cell && c == '"');
    }
    quoted(&safe)
}

/// Returns whether a spreadsheet would keep this text as it is.
fn stays_text(text: &str) -> bool {
    let lower = text.trim_end().to_lowercase();
    let (word, rest) = lower.split_at(lower.find(|c: char| !c.is_alphabetic()).unwrap_or(0));
    let date = MONTHS.iter().any(|month| word.starts_with(month))
        && !rest.contains(char::is_alphabetic)
        && rest.contains(char::is_numeric);
    let starts_well = text.chars().next().is_none_or(char::is_alphabetic);
    starts_well && !date && !["true", "false"].contains(&&*lower)
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", cut(text, MAX_CELL_BYTES).replace('"', "\"\""))
}
