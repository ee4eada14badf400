//! The sheet of text that a person reads before signing.
//!
//! Text from other people is printed behind a margin on every row. It is wrapped here rather than
//! by the terminal, so that it cannot pass for our own words. Two different texts never look the
//! same.

use std::fmt::Display;
use std::mem;

use anyhow::Result;
use sigledger_server::commands::script::shown::{TAB, characters};

use crate::output;

/// The column at which other people's text is wrapped.
const COLUMNS: usize = 80;
const LABEL_COLUMNS: usize = 15;

#[derive(Default)]
pub(super) struct Sheet {
    rows: Vec<String>,
    /// How many hidden or misleading characters are shown as `<U+...>`.
    escaped: usize,
}

impl Sheet {
    /// Adds a line of our own text.
    pub(super) fn say(&mut self, line: impl Display) {
        self.rows.push(line.to_string());
    }

    /// Adds a labelled value whose type allows no space or unusual character, such as an id, a
    /// digest, a time or a number.
    pub(super) fn fact(&mut self, label: &str, value: impl Display) {
        self.say(format!("{label:LABEL_COLUMNS$} {value}"));
    }

    /// Adds labelled free text that someone else wrote, behind the margin.
    pub(super) fn text(&mut self, label: &str, text: impl Display) {
        let mut label = label;
        if label.len() > LABEL_COLUMNS {
            self.say(mem::take(&mut label));
        }
        for line in text.to_string().split('\n') {
            self.quote(&format!("{:LABEL_COLUMNS$}", mem::take(&mut label)), line);
        }
    }

    /// Adds a script with numbered lines, or else the console's reason for not having the script.
    pub(super) fn script(&mut self, script: Result<&str, &String>) {
        self.say("");
        let script = match script {
            Ok(script) => script,
            Err(why_absent) => return self.text("No script", why_absent),
        };
        let lines = script.split_terminator('\n');
        let count = lines.clone().count();
        self.say(format!("Script (lines: {count}, bytes: {}):", script.len()));
        for (number, line) in (1..).zip(lines) {
            self.quote(&format!("{number:6}"), line);
        }
        self.say(format!("End of the script, after line {count}."));
        if script.contains('\t') {
            self.say(format!("{TAB} stands for a tab."));
        }
        if !script.is_ascii() {
            self.say(
                "Note: it is not all ASCII, and letters of other alphabets can look like ours.",
            );
        }
    }

    /// Prints the sheet on standard output. With `json` it goes to standard error, so that standard
    /// output holds only JSON.
    pub(super) fn print(mut self, json: bool) -> Result<()> {
        if self.escaped > 0 {
            let count = self.escaped;
            self.say(format!(
                "WARNING: hidden or misleading characters, shown as <U+...>: {count}."
            ));
        }
        if json {
            self.rows.iter().for_each(output::remark);
            return Ok(());
        }
        self.rows.iter().try_for_each(output::line)
    }

    /// Adds one line of someone else's text. Its first row is marked `|`, and each continuation
    /// `+`.
    fn quote(&mut self, margin: &str, line: &str) {
        let (mut row, mut used) = (format!("{margin} | "), margin.len() + 3);
        for (shown, escaped) in characters(line) {
            self.escaped += usize::from(escaped);
            // No character takes more than two columns.
            let width = if shown.is_ascii() { shown.len() } else { 2 };
            if used + width > COLUMNS {
                let next = format!("{:1$} + ", "", margin.len());
                used = next.len();
                self.rows.push(mem::replace(&mut row, next));
            }
            row += &shown;
            used += width;
        }
        self.rows.push(row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(line: &str) -> Vec<String> {
        let mut sheet = Sheet::default();
        sheet.quote("1", line);
        sheet.rows
    }

    #[test]
    fn every_kind_of_invisible_character_is_shown_by_its_number() {
        let unseen = "\0\r\x1b\x7f\u{85}\u{a0}\u{ad}\u{34f}\u{61c}\u{115f}\u{1680}\u{17b4}\u{180e}\
            \u{2003}\u{200b}\u{200c}\u{200d}\u{2028}\u{202e}\u{202f}\u{2066}\u{2800}\u{3000}\
            \u{3164}\u{e000}\u{fe0f}\u{feff}\u{fff9}\u{1d173}\u{e0001}\u{e0041}\u{e0100}";
        for c in unseen.chars() {
            assert_eq!(rows(&format!("a{c}b")), [format!("1 | a<U+{:04X}>b", u32::from(c))]);
        }
    }

    #[test]
    fn ordinary_text_is_left_as_it_is() {
        let line = "printf '%s\\n' \"caf\u{e9} \u{65e5}\u{672c}\" < in";
        assert_eq!(rows(line), [format!("1 | {line}")]);
    }

    #[test]
    fn text_that_spells_an_escape_differs_from_the_escape() {
        for (one, other) in [("\u{202e}", "<U+202E>"), ("\t", "\u{21e5}"), ("a\\ ", "a\\")] {
            assert_ne!(rows(one)[0].trim_end(), rows(other)[0].trim_end());
        }
    }

    #[test]
    fn a_long_line_is_folded_behind_the_margin_and_loses_nothing() {
        let line = format!("true{}End of the script", " ".repeat(200));
        let rows = rows(&line);
        assert!(rows.iter().all(|row| row.len() <= COLUMNS));
        assert!(rows[1..].iter().all(|row| row.starts_with("  + ")));
        assert_eq!(rows.iter().map(|row| &row[4..]).collect::<String>(), line);
    }
}
