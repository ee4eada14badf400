//! What every query starts from: the evidence, and a replay that shows it to be valid.

use std::io;

use sigledger_core::tile::TILE_WIDTH;
use sigledger_core::tree::{Edge, Hash, Head};
use sigledger_replay::{Evidence, EvidenceSource, Failure, Options, ReplayedEntry, Report, replay};

/// The error of a query. It is a report whose failure says why the evidence is not valid, or why
/// the question has no answer.
pub type Refused = Box<Report>;

/// The evidence that a query is run on, and how to check it.
#[non_exhaustive]
pub struct Inquiry<'a> {
    /// Where the evidence is.
    pub source: &'a dyn EvidenceSource,
    /// The key to trust, and the demands to make of the evidence.
    pub options: &'a Options,
    /// A function that is told how many entries are done, and out of how many.
    pub progress: &'a mut dyn FnMut(u64, u64),
}

impl<'a> Inquiry<'a> {
    /// Makes an inquiry from its fields.
    pub fn new(
        source: &'a dyn EvidenceSource,
        options: &'a Options,
        progress: &'a mut dyn FnMut(u64, u64),
    ) -> Self {
        Self { source, options, progress }
    }

    /// Replays the evidence, and returns its report if it is valid. If the query needs a whole
    /// ledger, `whole` names the task for the message that refuses an extract.
    pub(crate) fn replay(
        self,
        whole: Option<&str>,
        observe: impl FnMut(ReplayedEntry<'_>),
    ) -> Result<Report, Refused> {
        let report = replay(self.source, self.options, self.progress, observe);
        match (&report.failure, &report.extract, whole) {
            (_, Some(partial), Some(task)) if report.is_sound() => Err(Failure::usage(format_args!(
                "This {} holds, but it takes the whole ledger to {task}. Ask for a full bundle, or \
                 use `history --partial`.",
                partial.scope.noun()
            ))
            .into()),
            (None, ..) => Ok(report),
            _ => Err(Box::new(report)),
        }
    }
}

/// Reads the entries a second time, and calls `each` with the index and the line of each, and the
/// tree that ends with it.
///
/// Only success proves that these were the lines that the replay accepted. If the evidence is at
/// fault, the error wraps a [`Failure`].
pub(crate) fn reread(
    evidence: &Evidence,
    head: Head,
    mut each: impl FnMut(u64, &[u8], &Edge) -> io::Result<()>,
) -> io::Result<Edge> {
    let (mut edge, mut outcome) = (Edge::default(), Ok(()));
    let read = evidence.entries(0..head.size, &mut |batch| {
        outcome = (batch.first..).zip(&batch.lines).try_for_each(|(index, line)| {
            if index.is_multiple_of(TILE_WIDTH as u64) {
                edge.take_full_tiles();
            }
            edge.append(Hash::leaf(line));
            each(index, line, &edge)
        });
        outcome.is_ok()
    });
    outcome.and(read.map_err(io::Error::other))?;
    if edge.head() != head {
        let changed = Failure::unreadable("the entries", "they changed while they were being read");
        return Err(io::Error::other(changed));
    }
    Ok(edge)
}
