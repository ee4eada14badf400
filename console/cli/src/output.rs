//! Printing, for all the commands. Results go to standard output and remarks to standard error.
//! Control characters are escaped, because most of the text comes from other people.

use std::error::Error;
use std::fmt::{self, Display};
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use comfy_table::{Table, presets};
use serde::Serialize;
use sigledger_api::{ClientError, Problem};
use sigledger_core::{Timestamp, text};

use crate::signing::Waiting;

/// The exit code of a command whose action has been left as a proposal.
pub(crate) const WAITING: u8 = 3;

/// The error for a standard output whose reader has stopped reading, as `head` does.
#[derive(Debug)]
pub(crate) struct Closed;

/// A refusal that is to be printed as its JSON problem document.
#[derive(Debug)]
struct Document(Problem);

/// Prints why a command failed, and returns the exit code.
pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    if error.is::<Closed>() {
        return ExitCode::SUCCESS;
    }
    if error.is::<Waiting>() {
        // The proposal has been reported. A command may have added what is left to do.
        error.chain().take_while(|cause| !cause.is::<Waiting>()).for_each(remark);
        return ExitCode::from(WAITING);
    }
    match error.downcast_ref::<Document>() {
        Some(document) => remark(document),
        None => format!("error: {error:#}").lines().for_each(remark),
    }
    ExitCode::FAILURE
}

/// Turns a refusal into its problem document, and prefixes the `detail` with what the command was
/// doing. Other errors are returned unchanged.
pub(super) fn as_problem(error: anyhow::Error) -> anyhow::Error {
    let Some(ClientError::Refused(problem)) = error.downcast_ref() else { return error };
    let context = error.chain().take_while(|cause| !cause.is::<ClientError>());
    let detail = context.map(|cause| format!("{cause}: ")).collect::<String>() + &problem.detail;
    Document(Problem { detail, ..problem.clone() }).into()
}

/// Writes text or bytes exactly as they are.
pub(super) fn raw(bytes: impl AsRef<[u8]>) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Closed.into()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

/// Prints one line.
pub(crate) fn line(line: impl Display) -> Result<()> {
    raw(format!("{}\n", text::visible(&line.to_string())))
}

/// Prints one line on standard error. A failure is ignored, since there is nowhere left to report
/// it.
pub(crate) fn remark(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", text::visible(&line.to_string()));
}

/// Prints one line of JSON.
pub(super) fn json(value: &impl Serialize) -> Result<()> {
    raw(to_json(value)? + "\n")
}

/// Returns JSON on one line, with a `\u` escape for every character that a terminal would act on.
pub(super) fn to_json(value: &impl Serialize) -> Result<String> {
    let mut safe = String::new();
    for c in serde_json::to_string(value)?.chars() {
        if text::visible(c.encode_utf8(&mut [0; 4])).len() == c.len_utf8() {
            safe.push(c);
        } else {
            safe.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    Ok(safe)
}

/// Prints aligned columns under a header.
pub(super) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result<()> {
    columns([header.map(str::to_owned)].into_iter().chain(rows))
}

/// Prints labelled values, one a line, and leaves out those that are absent.
pub(super) fn fields<L: Display>(
    fields: impl IntoIterator<Item = (L, Option<String>)>,
) -> Result<()> {
    columns(fields.into_iter().filter_map(|(label, value)| Some([label.to_string(), value?])))
}

/// Formats an optional value for a table, with `-` if it is absent.
pub(crate) fn cell(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

/// Joins values with commas. Returns `None` if there are none.
pub(super) fn joined(values: impl IntoIterator<Item = impl Display>) -> Option<String> {
    values.into_iter().map(|value| value.to_string()).reduce(|all, next| all + ", " + &next)
}

/// Cuts a text after `max_chars` characters, and marks the cut with `...`.
pub(super) fn shortened(mut text: String, max_chars: usize) -> String {
    if let Some((end, _)) = text.char_indices().nth(max_chars) {
        text.replace_range(end.., "...");
    }
    text
}

/// Formats `name (id)`, or only the id if there is no name.
pub(super) fn named(name: Option<impl Display>, id: impl Display) -> String {
    name.map_or_else(|| id.to_string(), |name| format!("{name} ({id})"))
}

/// Formats a time to the second, in UTC.
pub(super) fn time(moment: Timestamp) -> String {
    format!("{:.19}Z", moment.to_string())
}

fn columns<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> Result<()> {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.add_rows(rows.map(|row| row.map(|cell| text::visible(&cell).into_owned())));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    raw(table.trim_fmt() + "\n")
}

impl Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output was closed")
    }
}

impl Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&to_json(&self.0).map_err(|_| fmt::Error)?)
    }
}

impl Error for Closed {}
impl Error for Document {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_hides_nothing_from_a_terminal_and_reads_back_the_same() {
        let text = "caf\u{e9}\x1b[2J\u{9b}\u{202e}\x7f\n";
        let json = to_json(&text).unwrap();
        assert_eq!(json, "\"caf\u{e9}\\u001b[2J\\u009b\\u202e\\u007f\\n\"");
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }
}
