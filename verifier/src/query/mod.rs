//! Questions about a ledger. None is answered unless the evidence holds.

mod explain;
mod facts;
mod find;
mod history;
mod moment;
mod rows;
mod select;
mod snapshot;

use std::io;

use sigledger_core::tile::TILE_WIDTH;
use sigledger_core::tree::{Edge, Hash, Head};

pub use explain::{Explanation, explain};
pub use facts::{Facts, Then};
pub(crate) use find::Finder;
pub use history::{History, history};
pub use moment::{At, Moment};
pub use rows::Rows;
pub(crate) use select::Selector;
pub use snapshot::{Snapshot, state};

use crate::source::Evidence;
use crate::{Failure, Kind, Options, Report, Seen, Source};

/// Why there is no answer: the report of evidence that does not hold, or of a question that has none.
pub type Refused = Box<Report>;

impl From<Failure> for Refused {
    fn from(failure: Failure) -> Self {
        Box::new(failure.into())
    }
}

/// The evidence that a question is put to.
#[non_exhaustive]
pub struct Inquiry<'a> {
    /// Where it is.
    pub source: &'a Source,
    /// What to trust.
    pub options: &'a Options,
    /// Is told how many entries are done, out of how many.
    pub progress: &'a mut dyn FnMut(u64, u64),
}

impl<'a> Inquiry<'a> {
    /// See the fields.
    pub fn new(
        source: &'a Source,
        options: &'a Options,
        progress: &'a mut dyn FnMut(u64, u64),
    ) -> Self {
        Self { source, options, progress }
    }

    /// A valid report. `whole` says what is being done, if an extract is not enough for it.
    pub(crate) fn replay(
        self,
        whole: Option<&str>,
        observe: impl FnMut(Seen<'_>),
    ) -> Result<Report, Refused> {
        let report = crate::replay(self.source, self.options, self.progress, observe);
        match (&report.failure, &report.extract, whole) {
            (_, Some(partial), Some(task)) if report.is_sound() => Err(usage(format_args!(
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

/// Shows `each` every line again, with the tree up to it. Unless this succeeds, they were not the
/// lines that have held. A [`Failure`] comes inside the error.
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

pub(crate) fn usage(message: impl std::fmt::Display) -> Failure {
    Failure::new(Kind::Usage, message)
}
