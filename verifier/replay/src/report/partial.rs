//! What a valid extract or receipt holds, and what it does and does not prove.

use serde::Serialize;
use sigledger_core::ledger::Extract;
use sigledger_core::text::counted;
use sigledger_core::{Id, Subject, Timestamp};

use crate::{Coverage, Scope};

/// A valid extract or receipt: what it contains, and what that proves.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Partial {
    /// The entries that it contains.
    #[serde(flatten)]
    pub scope: Scope,
    /// The sensor's commands. This is `None` unless it is a sensor's extract that was made with
    /// commands.
    pub commands: Option<Commands>,
    /// The ids of the machine's earlier identities, whose entries a sensor's extract also has.
    pub identities: Vec<Id>,
    /// The period for which it has the entries of its scope.
    pub covers: Coverage,
    /// What it proves, in sentences.
    pub proves: Vec<String>,
    /// What it does not prove, in sentences.
    pub does_not_prove: Vec<String>,
}

/// The commands that a sensor's extract holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Commands {
    /// How many commands there are.
    pub count: u64,
    /// How many entries are about those commands.
    pub entries: u64,
    /// Whether the ledger key has signed that there are no other such entries, up to the
    /// checkpoint.
    pub complete: bool,
}

impl Partial {
    /// Returns whether the extract proves that it has the subject's whole history, under a
    /// checkpoint of `size` entries.
    pub fn has_all_about(&self, subject: &Subject, size: u64) -> bool {
        let has_commands = self.commands.is_some_and(|commands| commands.complete);
        self.scope.of == Some(Extract::Subject(subject.clone()))
            && self.scope.is_closed(size)
            && (has_commands || self.scope.sensor().is_none())
    }

    /// Works out what a valid extract or receipt proves. `start` is the time of the ledger's first
    /// entry, `end` is the time of the scope's last entry, and `size` is the checkpoint's size.
    pub(crate) fn new(
        mut scope: Scope,
        commands: Option<Commands>,
        (start, end): (Timestamp, Timestamp),
        size: u64,
    ) -> Self {
        scope.entries += commands.map_or(0, |commands| commands.entries);
        let Scope { first, last, .. } = scope;
        let mut covers = Coverage { from: start, until: end, from_start: scope.of.is_some() };
        let mut record = size - 1;
        let (mut proves, mut unproven) = (Vec::new(), Vec::new());
        match &scope.of {
            None => {
                proves.push(format!("Entry {first} is in the ledger."));
                unproven.push("That no later entry undid it.".to_owned());
            }
            Some(Extract::Subject(subject)) => {
                proves.push(format!(
                    "By the ledger key's word, no entry about {subject} is missing up to entry {last}."
                ));
                if !scope.is_closed(size) {
                    unproven.push(format!(
                        "That no entry about it, such as a revocation, comes after entry {last}. That is \
                         the word of whoever cut this extract; one from the console ends with its own record."
                    ));
                } else {
                    unproven.push(format!("What happened to it after entry {last}, of {end}."));
                }
                match commands {
                    Some(Commands { count, complete: true, .. }) => proves.push(format!(
                        "By the ledger key's word, the sensor had {} up to entry {last}, and no entry \
                         about any of them is missing.",
                        counted(count, "command")
                    )),
                    Some(Commands { count, .. }) => unproven.push(format!(
                        "That the sensor had no more than the {} here, or that none of them went \
                         further. That is the word of whoever cut this extract; in a new one from the \
                         console, the ledger key signs their count.",
                        counted(count, "command")
                    )),
                    None if scope.sensor().is_some() => unproven.push(
                        "Which commands ran on the sensor: this extract leaves them all out. Ask for \
                         a new one."
                            .to_owned(),
                    ),
                    None => {}
                }
                unproven.push("What any other entry says of it.".to_owned());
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
                    unproven.push(format!("What happened after {end}, where the ledger ended."));
                }
                unproven.push(
                    "That no other entry is dated in that period, which a clock correction \
                     elsewhere in the ledger would allow."
                        .to_owned(),
                );
            }
        }
        if scope.recorded {
            proves.push(format!("The console recorded this extract in entry {record}."));
        }
        unproven.extend(
            [
                "That the rules allowed an entry, or that its signers had the say. Nor anyone's state.",
                "That any operator signed an entry, or who did. Operators' signatures are checked \
                 only on the whole ledger.",
                "That the key's holder told the truth about the rest. A full replay would expose a \
                 lie: keep this checkpoint, and give it to one with --since.",
            ]
            .map(str::to_owned),
        );
        Self { scope, commands, identities: Vec::new(), covers, proves, does_not_prove: unproven }
    }

    /// Adds a sensor's earlier identities, which have this many entries.
    pub(crate) fn with_identities(mut self, identities: Vec<Id>, entries: u64) -> Self {
        if !identities.is_empty() {
            let ids: Vec<_> = identities.iter().map(Id::as_str).collect();
            self.does_not_prove.push(format!(
                "That it has all of the machine's earlier identities, or their last entries. It has \
                 {}.",
                ids.join(", ")
            ));
        }
        self.scope.entries += entries;
        Self { identities, ..self }
    }
}
