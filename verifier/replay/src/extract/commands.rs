//! Checks the commands in a sensor's extract.
//!
//! The commands have two files of their own. An older verifier that does not know those files
//! therefore finds nothing in `entries.jsonl` that looks like tampering, and claims nothing about
//! commands.

use std::collections::HashMap;
use std::iter;

use sigledger_core::approval::CommandRequested;
use sigledger_core::rules::ENTRY_FOLLOWS;
use sigledger_core::{Entry, Id, Subject, Timestamp, json, text};

use super::fault::{Fault, missing, scope_mismatch};
use crate::layout::{COMMAND_COUNT, COMMANDS};
use crate::wording::entries;
use crate::{Check, CommandCount, Commands, Evidence, Failure, Kind};

/// Checks that each entry of [`COMMANDS`] is about a command for the sensor, and counts them.
///
/// Each entry is proved to be in the ledger, and none comes twice. So if there are as many as the
/// ledger key has counted, none is missing.
pub(super) struct CommandCounter {
    pub(super) sensor: Id,
    /// The number of command entries that the extract claims to have. This is `None` for an extract
    /// that was made without commands.
    pub(super) declared: Option<u64>,
    /// The number of command entries in the ledger, according to the console's signed
    /// `export.commands_counted`.
    pub(super) signed: Option<u64>,
    pub(super) entries: u64,
    /// The time of the last command entry.
    pub(super) end: Option<Timestamp>,
    /// The index of the last entry about each command.
    last: HashMap<Subject, u64>,
}

impl CommandCounter {
    pub(super) fn open(evidence: &Evidence, sensor: Id) -> Result<Self, Failure> {
        let read = |bytes: Vec<u8>| json::read::<CommandCount>(text::decode(&bytes)?.as_bytes());
        let declared = evidence.file(COMMAND_COUNT)?.map(read).transpose().map_err(|error| {
            let failure = Failure::new(Kind::Tampering, format!("{COMMAND_COUNT} is damaged."));
            failure.rule("extract-format", "a count of entries", error)
        })?;
        let declared = declared.map(|declared| declared.entries);
        Ok(Self { sensor, declared, signed: None, entries: 0, end: None, last: HashMap::new() })
    }

    /// Checks and counts the next entry of [`COMMANDS`].
    pub(super) fn see(&mut self, entry: &Entry) -> Result<(), Fault> {
        let body = entry.body();
        let previous = self.last.insert(body.subject.clone(), body.index);
        let request = entry.event().get::<CommandRequested>();
        let is_for_sensor =
            request.is_some_and(|request| request.statements[0].unverified().sensor == self.sensor);
        match (body.follows, previous) {
            (Some(follows), _) if body.subject.kind() == "command" && body.follows > previous => {
                return Err(missing(follows));
            }
            (follows, Some(previous)) if follows < Some(previous) => {
                let violation = ENTRY_FOLLOWS.broken(previous, "an earlier entry, or none");
                let failure = Failure::of_entry(Kind::BrokenRule, body.index, &violation);
                return Err((Check::Links, failure));
            }
            (_, None) if !is_for_sensor || body.subject.kind() != "command" => {
                let expected = format!("an entry about a command for sensor:{}", self.sensor);
                return Err(scope_mismatch(expected, &body.subject, Some(body.index)));
            }
            _ => {}
        }
        (self.entries, self.end) = (self.entries + 1, Some(body.at));
        Ok(())
    }

    /// Checks the counts, and describes the commands. It returns `None` for an extract that was
    /// made without commands.
    pub(super) fn finish(&self) -> Result<Option<Commands>, Fault> {
        let mut counts = [self.signed, self.declared].into_iter().flatten();
        if let Some(expected) = counts.find(|count| *count != self.entries) {
            let expected = format!("{} about the sensor's commands", entries(expected));
            return Err(scope_mismatch(expected, entries(self.entries), None));
        }
        if self.declared.is_none() && (self.entries > 0 || self.signed.is_some()) {
            return Err(scope_mismatch(COMMAND_COUNT, "that it is missing", None));
        }
        let (count, complete) = (self.last.len() as u64, self.signed.is_some());
        Ok(self.declared.map(|entries| Commands { count, entries, complete }))
    }
}

/// Calls `each` with the lines of an extract in the order of the ledger, until it returns false.
///
/// If `with_commands` is set, the lines of [`COMMANDS`] are merged with those of `entries.jsonl`.
/// The second argument of `each` is true for a line of [`COMMANDS`].
pub(super) fn read_in_order(
    evidence: &Evidence,
    size: u64,
    with_commands: bool,
    mut each: impl FnMut(&[u8], bool) -> bool,
) -> Result<(), Failure> {
    let mut merge = |commands: &mut dyn Iterator<Item = Vec<u8>>| {
        let mut commands = commands.map(|line| (index_of(&line), line)).peekable();
        let mut wants_more = true;
        evidence.entries(0..size, &mut |batch| {
            for line in &batch.lines {
                while wants_more
                    && let Some((_, command)) = commands.next_if(|next| next.0 < index_of(line))
                {
                    wants_more = each(&command, true);
                }
                wants_more = wants_more && each(line, false);
            }
            wants_more
        })?;
        while wants_more && let Some((_, command)) = commands.next() {
            wants_more = each(&command, true);
        }
        Ok(())
    };
    let mut merged = None;
    let commands_read = match with_commands {
        true => evidence.with_lines(COMMANDS, size, |commands| merged = Some(merge(commands))),
        false => Ok(()),
    };
    merged.unwrap_or_else(|| merge(&mut iter::empty())).and(commands_read)
}

/// Returns the index that a line claims. A damaged line gets 0, so that it is checked and refused
/// at once.
fn index_of(line: &[u8]) -> u64 {
    let line = serde_json::from_slice::<serde_json::Value>(line).unwrap_or_default();
    line["body"]["index"].as_u64().unwrap_or(0)
}
