//! Extracts and receipts: some of a ledger's entries, each with the proof that it is in the ledger.

mod check;
mod claimed;
mod commands;
mod cut;
mod pass;
mod write;

use serde::{Deserialize, Serialize};
use sigledger_core::ledger::Extract;
use sigledger_core::{Digest, FormatError, Id, Subject, Timestamp, json};

pub(crate) use check::judge;
pub(crate) use claimed::ClaimedScope;
pub use commands::{COMMANDS, Commands};
pub use cut::{Cut, Wanted, cut, cut_without_personal};
pub use write::{Contents, Holder, Selection, Sink, write_extract};

use crate::Coverage;
use crate::text::counted;

/// The file that marks an extract, and says what it should hold.
pub(crate) const SCOPE: &str = "extract.json";

/// What an extract, or a receipt, says that it holds. The verifier holds the entries to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Scope {
    /// The subject or the period. A receipt has neither.
    pub of: Option<Extract>,
    /// The index of the subject's first entry, or of the first in the period's run.
    pub first: u64,
    /// The index of the last.
    pub last: u64,
    /// How many entries there are, with the key history, the console's record and a sensor's
    /// commands. The file `extract.json` counts only those in `entries.jsonl`.
    pub entries: u64,
    /// Whether it ends with the console's record of it.
    pub recorded: bool,
}

/// Nobody signs this file, so its checksum catches only damage.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ScopeFile {
    scope: Scope,
    checksum: Digest,
}

impl Scope {
    pub(crate) fn of_receipt(index: u64) -> Self {
        Self { of: None, first: index, last: index, entries: 1, recorded: false }
    }

    pub(crate) fn parse(text: &str) -> Result<Self, FormatError> {
        match json::read(text.as_bytes())? {
            ScopeFile { scope, checksum } if scope.of.is_some() && checksum == scope.checksum() => {
                Ok(scope)
            }
            _ => Err(FormatError::new(SCOPE, "its checksum is not that of its scope")),
        }
    }

    fn to_file(&self) -> ScopeFile {
        ScopeFile { scope: self.clone(), checksum: self.checksum() }
    }

    fn checksum(&self) -> Digest {
        Digest::of(json::canonical(&serde_json::json!(self)).as_bytes())
    }

    /// The sensor's id, if it is the extract of a sensor.
    pub(crate) fn sensor(&self) -> Option<Id> {
        match &self.of {
            Some(Extract::Subject(subject)) if subject.kind() == "sensor" => Some(subject.id()),
            _ => None,
        }
    }

    /// Whether a subject's entries reach the end of the checkpoint of `size` entries.
    fn is_closed(&self, size: u64) -> bool {
        self.recorded || self.last + 1 == size
    }

    pub(crate) fn noun(&self) -> &'static str {
        if self.of.is_some() { "extract" } else { "receipt" }
    }
}

/// A valid extract or receipt: what it holds, and what that is worth.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Partial {
    /// What it holds.
    #[serde(flatten)]
    pub scope: Scope,
    /// A sensor's commands, unless the extract is of something else or was made without them.
    pub commands: Option<Commands>,
    /// The time for which it has the entries of its scope.
    pub covers: Coverage,
    /// What it proves, in sentences.
    pub proves: Vec<String>,
    /// What it does not.
    pub does_not_prove: Vec<String>,
}

impl Partial {
    /// Whether it proves that it has a subject's whole history, under a checkpoint of `size` entries.
    pub(crate) fn has_all_about(&self, subject: &Subject, size: u64) -> bool {
        let has_commands = self.commands.is_some_and(|commands| commands.complete);
        self.scope.of == Some(Extract::Subject(subject.clone()))
            && self.scope.is_closed(size)
            && (has_commands || self.scope.sensor().is_none())
    }

    /// `start` is the time of the ledger's first entry, `end` that of the scope's last, and `size`
    /// that of the checkpoint.
    fn new(
        mut scope: Scope,
        commands: Option<Commands>,
        (start, end): (Timestamp, Timestamp),
        size: u64,
    ) -> Self {
        scope.entries += commands.map_or(0, |commands| commands.entries);
        let Scope { first, last, .. } = scope;
        let mut covers = Coverage { from: start, until: end, from_start: scope.of.is_some() };
        let mut record = size - 1;
        let (mut proves, mut doubts) = (Vec::new(), Vec::new());
        match &scope.of {
            None => {
                proves.push(format!("Entry {first} is in the ledger."));
                doubts.push("That no later entry undid it.".to_owned());
            }
            Some(Extract::Subject(subject)) => {
                proves.push(format!(
                    "By the ledger key's word, no entry about {subject} is missing up to entry {last}."
                ));
                if !scope.is_closed(size) {
                    doubts.push(format!(
                        "That no entry about it, such as a revocation, comes after entry {last}. That is \
                         the word of whoever cut this extract; one from the console ends with its own record."
                    ));
                } else {
                    doubts.push(format!("What happened to it after entry {last}, of {end}."));
                }
                match commands {
                    Some(Commands { count, complete: true, .. }) => proves.push(format!(
                        "By the ledger key's word, the sensor had {} up to entry {last}, and no entry \
                         about any of them is missing.",
                        counted(count, "command")
                    )),
                    Some(Commands { count, .. }) => doubts.push(format!(
                        "That the sensor had no more than the {} here, or that none of them went \
                         further. That is the word of whoever cut this extract; in a new one from the \
                         console, the ledger key signs their count.",
                        counted(count, "command")
                    )),
                    None if scope.sensor().is_some() => doubts.push(
                        "Which commands ran on the sensor: this extract leaves them all out. Ask for \
                         a new one."
                            .to_owned(),
                    ),
                    None => {}
                }
                doubts.push("What any other entry says of it.".to_owned());
                record = last;
            }
            Some(Extract::Period { since, until }) => {
                covers.until = end.min(*until);
                if first > 0 {
                    (covers.from, covers.from_start) = (covers.until.min(*since), false);
                }
                proves
                    .push(format!("Entries {first} to {last} have no gap, and enclose {covers}."));
                if end < *until {
                    doubts.push(format!("What happened after {end}, where the ledger ended."));
                }
                doubts.push(
                    "That no other entry is dated in that period, which a clock correction \
                     elsewhere in the ledger would allow."
                        .to_owned(),
                );
            }
        }
        if scope.recorded {
            proves.push(format!("The console recorded this extract in entry {record}."));
        }
        doubts.extend(
            [
                "That the rules allowed an entry, or that its signers had the say. Nor anyone's state.",
                "That the key's holder told the truth about the rest. A full replay would expose a \
                 lie: keep this checkpoint, and give it to one with --since.",
            ]
            .map(str::to_owned),
        );
        Self { scope, commands, covers, proves, does_not_prove: doubts }
    }
}
