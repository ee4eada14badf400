//! Displays untrusted text so that nothing in it can be hidden.

use sigledger_api::command::Blocked;
use sigledger_core::approval::{ExecutedClaim, Outcome};
use sigledger_core::status::CommandStatus;
use sigledger_core::text;

/// The symbol that is shown for a tab.
pub const TAB: char = '\u{21e5}';
/// Characters that Unicode classes as letters or symbols, but that are drawn as nothing.
const BLANKS: [char; 7] =
    ['\u{115f}', '\u{1160}', '\u{2800}', '\u{3164}', '\u{fffc}', '\u{ffa0}', '\u{1d159}'];

/// Returns the text to show for each character of a line, and whether that text is a `<U+…>`
/// escape. Different lines never give the same text.
pub fn characters(line: &str) -> impl Iterator<Item = (String, bool)> {
    let end = line.trim_end_matches(' ').len();
    line.char_indices().map(move |(at, c)| {
        let poses = c == TAB || line[at..].starts_with("<U+");
        if c == '\t' {
            (TAB.to_string(), false)
        } else if poses || at >= end || is_unseen(c) {
            (format!("<U+{:04X}>", u32::from(c)), true)
        } else {
            (c.to_string(), false)
        }
    })
}

/// Makes output safe to display. It keeps line ends and tabs, and escapes other control characters
/// and invalid UTF-8.
pub fn stream(bytes: &[u8]) -> String {
    let mut shown = String::new();
    for chunk in bytes.utf8_chunks() {
        for piece in chunk.valid().split_inclusive(['\n', '\t']) {
            let body = piece.trim_end_matches(['\n', '\t']);
            shown += &text::visible(body);
            shown += &piece[body.len()..];
        }
        shown.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    shown
}

/// Describes in a few words how a command ended.
pub fn outcome(claim: &ExecutedClaim) -> String {
    let code = claim.exit_code.map_or_else(|| "-".to_owned(), |code| code.to_string());
    match claim.outcome {
        Outcome::Exited => format!("exit code {code}"),
        Outcome::Signaled => format!("ended by a signal, exit code {code}"),
        Outcome::TimedOut => format!("timed out, exit code {code}"),
        Outcome::Unknown => "outcome unknown".to_owned(),
    }
}

/// Says in a sentence or two what a block means for a command that has this status.
pub fn blocked(status: CommandStatus, blocked: Blocked) -> String {
    let cause = blocked.cause();
    match status {
        CommandStatus::CannotRun => format!("This command can no longer run, because {cause}."),
        CommandStatus::Executed => {
            format!("This command ran, but its output can no longer be released, because {cause}.")
        }
        CommandStatus::Dispatched if blocked.is_final() => {
            format!("This command was sent and may have run. Expect no result, because {cause}.")
        }
        CommandStatus::Dispatched => {
            format!("This command was sent and may have run. No result can arrive while {cause}.")
        }
        CommandStatus::AwaitingApproval | CommandStatus::Approved => format!(
            "This command does not run while {cause}. Once approved, it runs if the quarantine ends before it expires."
        ),
        _ => format!("This command ran. Its output stays on the host while {cause}."),
    }
}

/// Returns true for control and format characters, unusual spaces, combining marks, and private or
/// unassigned code points.
fn is_unseen(c: char) -> bool {
    if c.is_ascii() {
        c.is_ascii_control()
    } else {
        c.escape_debug().len() > 1 || BLANKS.contains(&c)
    }
}
