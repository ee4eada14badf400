//! Writes the files of an extract. The console and the verifier both use this code.

use std::collections::HashSet;
use std::io::{self, Write};
use std::ops::RangeInclusive;

use sigledger_core::ledger::Extract;
use sigledger_core::witness::Witnessed;
use sigledger_core::{BlobRef, Checkpoint, Entry, Envelope, State, Subject};
use sigledger_replay::layout::{
    CHECKPOINT, COMMAND_COUNT, COMMANDS, ENTRIES, IDENTITIES, SCOPE, blob_name, proof_name,
    witnessed_name,
};
use sigledger_replay::timestamp::{Stamp, StampFiles};
use sigledger_replay::{CommandCount, Scope};

use crate::subjects::subject_of;

/// A ledger that an extract is taken from.
pub trait ExtractSource {
    /// Calls `each` with the line of each of these entries, in order. Every call of this method
    /// comes before any call of [`Self::proof`] or [`Self::blob`].
    fn lines(
        &mut self,
        indexes: &[u64],
        each: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()>;

    /// Returns the `.tlog-proof` of one of those entries, under the extract's checkpoint.
    fn proof(&self, index: u64) -> io::Result<String>;

    /// Returns a blob, or `None` if the ledger does not have it.
    fn blob(&self, address: BlobRef) -> io::Result<Option<Vec<u8>>>;
}

/// A folder or a zip that is written one file after another.
pub trait Sink {
    /// Ends the current file, and starts the next.
    fn file(&mut self, name: &str) -> io::Result<&mut dyn Write>;
}

/// Which blobs an export includes, among those that contain personal data or may contain it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// The export has every blob, including the released output of commands.
    WithOutput,
    /// The export has every blob except the output of commands.
    WithoutOutput,
    /// The export has no output of commands, no name or e-mail address of an operator, no name of a
    /// passkey, and no address of a sensor.
    WithoutPersonal,
}

impl Contents {
    /// Chooses the contents from two flags. Output may contain anything, so `without_personal`
    /// leaves it out too.
    pub fn new(with_output: bool, without_personal: bool) -> Self {
        match (with_output, without_personal) {
            (_, true) => Self::WithoutPersonal,
            (true, false) => Self::WithOutput,
            (false, false) => Self::WithoutOutput,
        }
    }

    /// Returns the blobs to leave out, among all that a ledger with this state has ever named.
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
            let approvers = state.approvals().named_approvers();
            let people = operators.chain(approvers.map(|(id, _)| format!("approver:{id}")));
            let subjects = people.chain(sensors).filter_map(|subject| subject.parse().ok());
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
    /// The entries about a sensor's earlier identities and their commands, in order.
    identities: Vec<u64>,
}

impl Selection {
    /// Selects the entries of an extract from a ledger of `size` entries.
    ///
    /// `run` is either all the entries about a subject, or a [`Self::period`]. `keys` is its
    /// [`Self::context`]. If `recorded` is set, the ledger's last entry is the console's record of
    /// this extract, and is included.
    pub fn new(
        of: Extract,
        run: impl IntoIterator<Item = u64>,
        keys: &[u64],
        size: u64,
        recorded: bool,
    ) -> Self {
        let mut indexes: Vec<_> = run.into_iter().collect();
        let ends = [indexes.first(), indexes.last()].map(|end| end.copied().unwrap_or(0));
        indexes.extend(keys.iter().filter(|index| **index < size));
        indexes.extend(size.checked_sub(1).filter(|_| recorded));
        indexes.sort_unstable();
        indexes.dedup();
        let scope = Scope::of_extract(of, ends, indexes.len() as u64, recorded);
        Self { scope, indexes, commands: Vec::new(), identities: Vec::new() }
    }

    /// Returns the other entries that an extract of `entries` needs: the history of the keys, the
    /// erasures of the scripts that those entries name, and the entry that turned signing on. That
    /// one makes a verifier which knows nothing of signing say so, and not call the extract valid.
    pub fn context(state: &State, entries: &[u64]) -> Vec<u64> {
        let mut entries = entries.to_vec();
        entries.sort_unstable();
        let signing = Vec::from_iter(state.signing().enabled());
        [state.key_entries(), state.approvals().script_erasures_for(&entries), signing].concat()
    }

    /// Returns the earlier identities that belong in the extract of a subject, from a ledger of
    /// `size` entries. Only a sensor has any.
    pub fn identities(state: &State, subject: &Subject, size: u64) -> Vec<Subject> {
        let is_sensor = subject.kind() == "sensor";
        let ids = is_sensor.then(|| state.fleet().earlier_identities(&subject.id(), size));
        ids.into_iter().flatten().filter_map(|id| subject_of("sensor", id)).collect()
    }

    /// Adds to a sensor's extract the entries about its commands, and those about its
    /// [`Self::identities`] and their commands.
    pub fn with_related(self, mut commands: Vec<u64>, mut identities: Vec<u64>) -> Self {
        commands.sort_unstable();
        identities.sort_unstable();
        Self { commands, identities, ..self }
    }

    /// Returns the extract's scope, whose count of entries includes the related ones.
    pub fn scope(&self) -> Scope {
        let mut scope = self.scope.clone();
        scope.entries += (self.commands.len() + self.identities.len()) as u64;
        scope
    }

    /// Returns the run of entries for a period. `first` is the first entry that is dated at or
    /// after the period's start, and `last` is the last entry that is dated before its end.
    ///
    /// The run adds one entry on each side. It has every entry of the period, however often the
    /// clock was set back.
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
    ledger: &mut dyn ExtractSource,
    sink: &mut dyn Sink,
) -> io::Result<()> {
    serde_json::to_writer_pretty(sink.file(SCOPE)?, &selection.scope.to_file())?;
    sink.checkpoint(checkpoint, witnessed)?;
    let mut files = vec![(ENTRIES, &selection.indexes)];
    if selection.scope.sensor().is_some() {
        let identity_entries = Some(selection.identities.len() as u64).filter(|count| *count > 0);
        let declared = CommandCount { entries: selection.commands.len() as u64, identity_entries };
        serde_json::to_writer_pretty(sink.file(COMMAND_COUNT)?, &declared)?;
        files.push((COMMANDS, &selection.commands));
        files.extend(identity_entries.map(|_| (IDENTITIES, &selection.identities)));
    }
    let mut blobs = HashSet::new();
    for (name, indexes) in files {
        let file = sink.file(name)?;
        ledger.lines(indexes, &mut |line| {
            let envelope = Envelope::parse(line).map_err(io::Error::other)?;
            let entry = Entry::decode(envelope).map_err(io::Error::other)?;
            blobs.extend(entry.event().blobs().into_iter().filter(|blob| !withheld.contains(blob)));
            file.write_all(&[line, b"\n"].concat())
        })?;
    }
    for index in selection.indexes.iter().chain(&selection.commands).chain(&selection.identities) {
        sink.file(&proof_name(*index))?.write_all(ledger.proof(*index)?.as_bytes())?;
    }
    blobs.into_iter().try_for_each(|address| sink.blob(address, ledger.blob(address)?))
}

/// Writes the files that an extract and a whole bundle have in common.
impl dyn Sink + '_ {
    /// Writes the checkpoint, and the cosigned ones that come with it.
    pub fn checkpoint(
        &mut self,
        checkpoint: &Checkpoint,
        witnessed: &[Witnessed],
    ) -> io::Result<()> {
        write!(self.file(CHECKPOINT)?, "{checkpoint}")?;
        if !witnessed.is_empty() {
            let name = witnessed_name(checkpoint.claimed_head().size);
            serde_json::to_writer(self.file(&name)?, witnessed)?;
        }
        Ok(())
    }

    /// Writes the files of timestamps. Call this only once.
    pub fn timestamps(
        &mut self,
        all: impl IntoIterator<Item = io::Result<Stamp>>,
    ) -> io::Result<()> {
        let write = |name: &str, text: String| self.file(name)?.write_all(text.as_bytes());
        StampFiles::default().add(all, write).map(drop)
    }

    /// Writes a blob, or nothing if `bytes` is `None`.
    pub fn blob(&mut self, address: BlobRef, bytes: Option<Vec<u8>>) -> io::Result<()> {
        let Some(bytes) = bytes else { return Ok(()) };
        self.file(&blob_name(address))?.write_all(&bytes)
    }
}
