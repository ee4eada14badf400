//! The interface through which the caller hands in evidence.

use std::io::Read;

use sigledger_core::BlobRef;

use crate::Failure;
use crate::input::read_bounded;

/// A function that reads one file while [`Files::visit`] holds it open.
pub type Visit<'a> = dyn FnMut(&mut dyn Read) -> Result<(), Failure> + 'a;

/// The named files of one piece of evidence, wherever they are kept. [`layout`](crate::layout) has
/// the names. Nothing in the files is trusted.
pub trait Files: Send + Sync {
    /// Calls `visit` with the contents of the named file. If there is no such file, it does nothing
    /// and succeeds. `visit` may itself ask for other files.
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure>;

    /// Returns whether the entries are in `tile/entries` rather than in `entries.jsonl`.
    fn is_tiled(&self) -> bool;

    /// Returns the full path or URL of a file, for messages.
    fn locate(&self, name: &str) -> String {
        name.to_owned()
    }

    /// Returns the index of the one entry, if the files stand for a single receipt.
    fn receipt_index(&self) -> Option<u64> {
        None
    }

    /// Returns whether reading a command's output would add an entry to the ledger, as it does on a
    /// live console that is read with an API key. A replay then does not ask for any output.
    fn records_output_reads(&self) -> bool {
        false
    }

    /// Returns whether a blob that was asked for is absent because the reader's role is too low.
    fn was_refused(&self, _blob: BlobRef) -> bool {
        false
    }
}

impl dyn Files + '_ {
    /// Reads a whole file of at most `limit` bytes, or returns `None` if it is not there.
    pub(super) fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Failure> {
        let mut bytes = None;
        self.visit(name, &mut |file| {
            let read = read_bounded(file, limit);
            bytes = Some(read.map_err(|error| Failure::unreadable(self.locate(name), error))?);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Makes the failure for a file that all evidence must have, and that is not there.
    pub(super) fn missing(&self, name: &str) -> Failure {
        let cause = "it is not there. Evidence is a checkpoint with entries.jsonl or tile/entries";
        Failure::unreadable(self.locate(name), cause)
    }
}
