//! Blobs that a store should hold and does not.
//!
//! A missing blob is damage, unless a restore was told to continue without it. A note then lists
//! the blobs that were given up, and the scrub ignores exactly those. A verifier never sees the
//! note, and still reports them.

use std::collections::BTreeSet;

use sigledger_core::content::Absences;
use sigledger_core::{BlobRef, Entry};

use crate::history::load::unreadable;
use crate::storage::{ENTRIES_PER_READ, read_entries};
use crate::{Batch, Error, Store, Table};

const NOTE: &str = "content-given-up";

/// Records that the blobs which are missing now, and no others, have been given up.
pub(crate) fn give_up(batch: &mut Batch, absences: &Absences) {
    let blobs: BTreeSet<_> = absences.missing().map(|absence| absence.blob.0).collect();
    if blobs.is_empty() {
        batch.delete(Table::Notes, NOTE);
    } else {
        batch.put(Table::Notes, NOTE, Vec::from_iter(blobs.into_iter().flatten()));
    }
}

/// Fails if content is missing that has not been given up. `absences` has seen the first `size`
/// entries of the store.
pub(crate) fn check(store: &dyn Store, absences: &mut Absences, size: u64) -> Result<(), Error> {
    let note = store.get(Table::Notes, NOTE.as_bytes())?.unwrap_or_default();
    let given_up: BTreeSet<_> = note.as_chunks().0.iter().copied().map(BlobRef).collect();
    let first_missing =
        |absences: &Absences| absences.missing().find(|absence| !given_up.contains(&absence.blob));
    // A blob may have been erased while the first entries were read. The next pass checks the
    // signatures of these later ones.
    let (mut start, end) = (size, store.head()?.size);
    while start < end && first_missing(absences).is_some() {
        for line in read_entries(store, start..end.min(start + ENTRIES_PER_READ))? {
            absences.see(&Entry::read(&line, None).map_err(|error| unreadable(start, error))?, &[]);
            start += 1;
        }
    }
    first_missing(absences).map_or(Ok(()), |absence| {
        Err(Error::damaged(absence, "it is missing, and no entry erased it"))
    })
}
