//! How a command is addressed: its id as a person pastes it, and its path in the API.

use anyhow::Result;
use sigledger_api::Client;
use sigledger_core::{FormatError, Id, text};

pub(super) const COMMANDS: &str = "/api/v1/commands";

/// Returns the API path of a command, followed by `action`.
pub(super) fn path(command: &Id, action: &str) -> String {
    Client::path(COMMANDS, command.as_str(), action)
}

/// Parses a pasted id, either bare or with the `kind:` prefix that the log shows.
pub(super) fn parse_id(pasted: &str) -> Result<Id, FormatError> {
    let word = text::word(pasted);
    let mut kinds = ["command:", "preapproval:", "sensor:"].into_iter();
    kinds.find_map(|kind| word.strip_prefix(kind)).unwrap_or(&word).parse()
}
