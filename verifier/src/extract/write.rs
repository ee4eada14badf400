//! Writing an extract, for the console and for the verifier alike.

use std::collections::HashSet;
use std::io::{self, Write};
use std::ops::RangeInclusive;

use sigledger_core::ledger::Extract;
use sigledger_core::witness::Witnessed;
use sigledger_core::{BlobRef, Checkpoint, Entry, Envelope, State};

use super::commands::{COMMANDS, COMMANDS_SCOPE, Declared};
use super::{SCOPE, Scope};
use crate::source::{CHECKPOINT, ENTRIES, proof_name};

/// A ledger that an extract is taken from.
pub trait Holder {
    /// Shows `each` the lines of these entries, in order. All calls come before the other two.
    fn lines(
        &mut self,
        indexes: &[u64],
        each: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()>;

    /// The `.tlog-proof` of one of them, under the extract's checkpoint.
    fn proof(&self, index: u64) -> io::Result<String>;

    /// A blob, unless it is withheld.
    fn blob(&self, address: BlobRef) -> io::Result<Option<Vec<u8>>>;
}

/// A folder or a zip, which takes one file after another.
pub trait Sink {
    /// Starts the next file.
    fn file(&mut self, name: &str) -> io::Result<&mut dyn Write>;
}

/// Which of the blobs that are about people, or may be, an export holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// All, with the released output of commands.
    WithOutput,
    /// All but that output.
    WithoutOutput,
    /// None: no output, no name or e-mail address of an operator, no name of a passkey, and no
    /// address of a sensor.
    WithoutPersonal,
}

impl Contents {
    /// Output may hold anything, so `without_personal` leaves it out too.
    pub fn new(with_output: bool, without_personal: bool) -> Self {
        match (with_output, without_personal) {
            (_, true) => Self::WithoutPersonal,
            (true, false) => Self::WithOutput,
            (false, false) => Self::WithoutOutput,
        }
    }

    /// The blobs to leave out, of all that a ledger with this state has ever named.
    pub fn withheld(self, state: &State) -> HashSet<BlobRef> {
        let mut withheld = HashSet::new();
        if self != Self::WithOutput {
            let commands = state.approvals().commands();
            let delivered = commands.filter_map(|(_, command)| command.delivered.as_ref());
            withheld.extend(delivered.flat_map(|output| [output.stdout, output.stderr]));
        }
        if self == Self::WithoutPersonal {
            let operators = state.access().operators().map(|(id, _)| format!("operator:{id}"));
            let sensors = state.fleet().sensors().map(|(id, _)| format!("sensor:{id}"));
            let subjects = operators.chain(sensors).filter_map(|subject| subject.parse().ok());
            withheld.extend(subjects.flat_map(|subject| state.personal_blobs(&subject)));
        }
        withheld
    }
}

/// The entries of an extract.
#[derive(Clone, Debug)]
pub struct Selection {
    scope: Scope,
    indexes: Vec<u64>,
    /// The entries about a sensor's commands, in order.
    commands: Vec<u64>,
}

impl Selection {
    /// Adds the indexes of the key history to `run`, which is all of a subject's entries or a [`Self::period`], in
    /// a ledger of `size` entries. If `recorded`, its last entry is the console's record of this extract.
    pub fn new(
        of: Extract,
        run: impl IntoIterator<Item = u64>,
        keys: &[u64],
        size: u64,
        recorded: bool,
    ) -> Self {
        let mut indexes: Vec<_> = run.into_iter().collect();
        let [first, last] = [indexes.first(), indexes.last()].map(|it| it.copied().unwrap_or(0));
        indexes.extend(keys.iter().filter(|index| **index < size));
        indexes.extend(size.checked_sub(1).filter(|_| recorded));
        indexes.sort_unstable();
        indexes.dedup();
        let scope = Scope { of: Some(of), first, last, entries: indexes.len() as u64, recorded };
        Self { scope, indexes, commands: Vec::new() }
    }

    /// The other entries that an extract of `entries` needs: the history of the keys, and the
    /// erasures of the scripts that those entries name.
    pub fn context(state: &State, entries: &[u64]) -> Vec<u64> {
        let mut entries = entries.to_vec();
        entries.sort_unstable();
        [state.key_entries(), state.approvals().script_erasures_for(&entries)].concat()
    }

    /// Adds all the entries about the commands of the sensor whose extract it is.
    pub fn with_commands(self, mut commands: Vec<u64>) -> Self {
        commands.sort_unstable();
        Self { commands, ..self }
    }

    /// What the extract holds, with a sensor's commands among its entries.
    pub fn scope(&self) -> Scope {
        Scope { entries: self.scope.entries + self.commands.len() as u64, ..self.scope.clone() }
    }

    /// A period's run: from the entry before the first that is dated at or after its start, to the
    /// entry after the last that is dated before its end. That holds every entry of the period,
    /// however often the clock was set back.
    pub fn period(first: Option<u64>, last: Option<u64>, size: u64) -> RangeInclusive<u64> {
        let end = size.saturating_sub(1);
        first.map_or(end, |first| first.saturating_sub(1).min(end))
            ..=last.map_or(0, |last| end.min(last + 1))
    }
}

/// Writes an extract's files, with every blob that its entries name and that is not `withheld`.
pub fn write_extract(
    selection: &Selection,
    checkpoint: &Checkpoint,
    witnessed: &[Witnessed],
    withheld: &HashSet<BlobRef>,
    holder: &mut dyn Holder,
    sink: &mut dyn Sink,
) -> io::Result<()> {
    serde_json::to_writer_pretty(sink.file(SCOPE)?, &selection.scope.to_file())?;
    sink.checkpoint(checkpoint, witnessed)?;
    let mut files = vec![(ENTRIES, &selection.indexes)];
    if selection.scope.sensor().is_some() {
        let declared = Declared { entries: selection.commands.len() as u64 };
        serde_json::to_writer_pretty(sink.file(COMMANDS_SCOPE)?, &declared)?;
        files.push((COMMANDS, &selection.commands));
    }
    let mut blobs = HashSet::new();
    for (name, indexes) in files {
        let file = sink.file(name)?;
        holder.lines(indexes, &mut |line| {
            let envelope = Envelope::parse(line).map_err(io::Error::other)?;
            let entry = Entry::decode(envelope).map_err(io::Error::other)?;
            blobs.extend(entry.event().blobs().into_iter().filter(|blob| !withheld.contains(blob)));
            file.write_all(&[line, b"\n"].concat())
        })?;
    }
    for index in selection.indexes.iter().chain(&selection.commands) {
        sink.file(&proof_name(*index))?.write_all(holder.proof(*index)?.as_bytes())?;
    }
    blobs.into_iter().try_for_each(|address| sink.blob(address, holder.blob(address)?))
}

/// The files that a whole bundle has too.
impl dyn Sink + '_ {
    /// Writes the checkpoint, and the cosigned ones that come with it.
    pub fn checkpoint(
        &mut self,
        checkpoint: &Checkpoint,
        witnessed: &[Witnessed],
    ) -> io::Result<()> {
        write!(self.file(CHECKPOINT)?, "{checkpoint}")?;
        if !witnessed.is_empty() {
            let name = format!("witnessed/{}", checkpoint.claimed_head().size);
            serde_json::to_writer(self.file(&name)?, witnessed)?;
        }
        Ok(())
    }

    /// Writes a blob, unless it is withheld.
    pub fn blob(&mut self, address: BlobRef, bytes: Option<Vec<u8>>) -> io::Result<()> {
        let Some(bytes) = bytes else { return Ok(()) };
        self.file(&format!("blobs/{}", address.hex()))?.write_all(&bytes)
    }
}
