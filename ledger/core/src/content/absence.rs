//! Blobs that an entry names and that were not found, and whether each absence is allowed.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use super::Content;
use crate::{BlobRef, Entry};

/// Why a blob is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// The blob must be present, and nothing explains why it is not.
    Missing,
    /// A later entry erased the blob.
    Erased,
    /// The blob is [private](Content::is_private), so it may be left out without an erasure.
    Private,
    /// The blob holds a provider's settings, which a live console shows only to admins, and the
    /// console refused it to the API key that was used.
    Restricted,
}

/// A blob that an entry names and that was not found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Absence {
    /// The index of the entry that names the blob.
    pub index: u64,
    /// The blob.
    pub blob: BlobRef,
    /// What the blob holds.
    pub content: Content,
    /// The index of the last entry that erased the blob, if that comes after `index`.
    pub erased_in: Option<u64>,
    is_refused: bool,
}

/// Collects the absent blobs during a replay. An erasure comes after the entry whose blob it
/// erases, so an absence can be judged only once every entry has been seen.
#[derive(Clone, Debug, Default)]
pub struct Absences {
    absent: Vec<(u64, BlobRef, Content)>,
    /// The index of the last erasure of each blob.
    erased: BTreeMap<BlobRef, u64>,
    refused: BTreeSet<BlobRef>,
}

impl Absence {
    /// Why the blob is absent.
    pub fn cause(&self) -> Cause {
        match self.erased_in {
            Some(_) => Cause::Erased,
            None if self.content.is_private() => Cause::Private,
            None if self.is_refused && self.content == Content::ProviderSettings => {
                Cause::Restricted
            }
            None => Cause::Missing,
        }
    }
}

impl Absences {
    /// Records the next entry, with those of its blobs that were not found.
    pub fn see(&mut self, entry: &Entry, absent: &[BlobRef]) {
        let (index, event) = (entry.body().index, entry.event());
        self.absent.extend(absent.iter().map(|blob| (index, *blob, event.content())));
        self.erased.extend(event.erases().map(|blob| (blob, index)));
    }

    /// Notes that a live console refused these blobs, because of the role of the API key.
    pub fn note_refused(&mut self, blobs: &[BlobRef]) {
        self.refused.extend(blobs);
    }

    /// Every absence, in the order of the entries. A blob has one for each entry that names it.
    pub fn iter(&self) -> impl Iterator<Item = Absence> {
        self.absent.iter().map(|&(index, blob, content)| {
            // A script can be submitted again after its erasure, and must then be there again.
            let erased_in = self.erased.get(&blob).copied().filter(|erasure| *erasure > index);
            Absence { index, blob, content, erased_in, is_refused: self.refused.contains(&blob) }
        })
    }

    /// The absences that nothing explains.
    pub fn missing(&self) -> impl Iterator<Item = Absence> {
        self.iter().filter(|absence| absence.cause() == Cause::Missing)
    }
}

/// Names the blob, such as `the script of entry 21 (blake3:4f2a...)`.
impl fmt::Display for Absence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} of entry {} ({})", self.content, self.index, self.blob)
    }
}
