//! The commands in a sensor's extract.
//!
//! They have two files of their own. A verifier that does not know those files then finds nothing
//! in `entries.jsonl` that it would take for tampering, and claims nothing about commands.

use std::collections::HashMap;
use std::sync::mpsc::sync_channel;
use std::thread;

use serde::{Deserialize, Serialize};
use sigledger_core::approval::CommandRequested;
use sigledger_core::rules::ENTRY_FOLLOWS;
use sigledger_core::{Entry, Id, Subject, Timestamp, json, text};

use super::pass::{Fault, misfit, missing};
use crate::source::Evidence;
use crate::text::entries;
use crate::{Check, Failure, Kind};

/// The file with the entries about the sensor's commands, in order.
pub const COMMANDS: &str = "commands.jsonl";
/// The file that says how many those are.
pub(super) const COMMANDS_SCOPE: &str = "commands.json";
/// How many lines of [`COMMANDS`] are read ahead.
const LINES_AHEAD: usize = 64;

/// The commands that a sensor's extract holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Commands {
    /// How many commands there are.
    pub count: u64,
    /// How many entries are about them.
    pub entries: u64,
    /// Whether the ledger key has signed that the ledger has no other, up to the checkpoint.
    pub complete: bool,
}

/// The contents of [`COMMANDS_SCOPE`]. Nobody signs it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Declared {
    pub(super) entries: u64,
}

/// Checks that each entry of [`COMMANDS`] is about a command for the sensor, and counts them.
///
/// Each entry is proved to be in the ledger, and none comes twice. So if there are as many as the
/// ledger key has counted, none is missing.
pub(super) struct Tally {
    pub(super) sensor: Id,
    /// How many entries the extract says it has. One that was made without commands does not say.
    pub(super) declared: Option<u64>,
    /// How many the console's `export.commands_counted` says that the ledger has.
    pub(super) signed: Option<u64>,
    pub(super) entries: u64,
    /// The time of the last entry.
    pub(super) end: Option<Timestamp>,
    /// The index of the last entry about each command.
    last: HashMap<Subject, u64>,
}

impl Tally {
    pub(super) fn open(evidence: &Evidence, sensor: Id) -> Result<Self, Failure> {
        let read = |bytes: Vec<u8>| json::read::<Declared>(text::decode(&bytes)?.as_bytes());
        let declared = evidence.file(COMMANDS_SCOPE)?.map(read).transpose().map_err(|error| {
            let failure = Failure::new(Kind::Tampering, format!("{COMMANDS_SCOPE} is damaged."));
            failure.rule("extract-format", "a count of entries", error)
        })?;
        let declared = declared.map(|declared| declared.entries);
        Ok(Self { sensor, declared, signed: None, entries: 0, end: None, last: HashMap::new() })
    }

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
                return Err(misfit(expected, &body.subject, Some(body.index)));
            }
            _ => {}
        }
        (self.entries, self.end) = (self.entries + 1, Some(body.at));
        Ok(())
    }

    /// Returns nothing for an extract that was made without commands.
    pub(super) fn finish(&self) -> Result<Option<Commands>, Fault> {
        let mut counts = [self.signed, self.declared].into_iter().flatten();
        if let Some(expected) = counts.find(|count| *count != self.entries) {
            let expected = format!("{} about the sensor's commands", entries(expected));
            return Err(misfit(expected, entries(self.entries), None));
        }
        if self.declared.is_none() && (self.entries > 0 || self.signed.is_some()) {
            return Err(misfit(COMMANDS_SCOPE, "that it is missing", None));
        }
        let (count, complete) = (self.last.len() as u64, self.signed.is_some());
        Ok(self.declared.map(|entries| Commands { count, entries, complete }))
    }
}

/// Shows `each` the lines of `entries.jsonl` and, if `with_commands`, those of [`COMMANDS`] among
/// them in the order of the ledger, until it returns false. It is told which lines are of the second.
pub(super) fn read_in_order(
    evidence: &Evidence,
    size: u64,
    with_commands: bool,
    mut each: impl FnMut(&[u8], bool) -> bool,
) -> Result<(), Failure> {
    thread::scope(|threads| {
        let (send, lines) = sync_channel(LINES_AHEAD);
        let reader = threads.spawn(move || {
            let push = &mut |line: &[u8]| send.send((index_of(line), line.to_vec())).is_ok();
            if with_commands { evidence.lines(COMMANDS, size, push) } else { Ok(()) }
        });
        let (mut commands, mut going) = (lines.into_iter().peekable(), true);
        let read = evidence.entries(0..size, &mut |batch| {
            for line in &batch.lines {
                while going
                    && let Some((_, command)) = commands.next_if(|next| next.0 < index_of(line))
                {
                    going = each(&command, true);
                }
                going = going && each(line, false);
            }
            going
        });
        while going && let Some((_, command)) = commands.next().filter(|_| read.is_ok()) {
            going = each(&command, true);
        }
        // This stops the reader, if it has more lines.
        drop(commands);
        let panicked = |_| Err(Failure::unreadable(COMMANDS, "internal error"));
        read.and(reader.join().unwrap_or_else(panicked))
    })
}

/// The index that a line claims. A damaged line gets 0, so that it is checked, and refused, at once.
fn index_of(line: &[u8]) -> u64 {
    let line = serde_json::from_slice::<serde_json::Value>(line).unwrap_or_default();
    line["body"]["index"].as_u64().unwrap_or(0)
}
