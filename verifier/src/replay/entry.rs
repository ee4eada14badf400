//! One entry: what can be checked alone, on any core, and what its refusal means.

use std::sync::Arc;

use sigledger_core::approval::BLOB_MATCHES_DIGEST;
use sigledger_core::content::Content;
use sigledger_core::fleet::CERTIFICATE_MATCHES_BLOB;
use sigledger_core::policy::{PACK_FILE_DIGEST, PACK_FILE_SIGNATURE};
use sigledger_core::rules::{
    self, BLOB_ADDRESS, ENTRY_CANONICAL, ENTRY_FOLLOWS, ENTRY_FORMAT, ENTRY_INDEX, ENTRY_KEY,
    ENTRY_PREV, ENTRY_SIGNATURE, ENTRY_SIZE, Violation,
};
use sigledger_core::tree::Hash;
use sigledger_core::{BlobRef, DecodeError, Entry, Envelope, Vkey};

use crate::source::Evidence;
use crate::{Blobs, Check, Failure, Kind};

/// Why the replay ended at an entry.
pub(crate) enum Stop {
    /// `signed` is whether the ledger key signed the entry.
    Broken {
        index: u64,
        violation: Violation,
        signed: bool,
    },
    Newer(Failure),
}

impl Stop {
    /// `committed` is whether the signed checkpoint covers the entries exactly as they were read.
    pub(crate) fn explain(self, committed: bool) -> (Check, Failure) {
        let (index, violation, signed) = match self {
            Self::Newer(failure) => return (Check::Rules, failure),
            Self::Broken { index, violation, signed } => (index, violation, signed),
        };
        let among = |rules: &[&rules::Rule]| rules.contains(&violation.rule);
        let check = match () {
            () if among(&[ENTRY_SIZE, ENTRY_CANONICAL, ENTRY_FORMAT]) => Check::CanonicalForm,
            () if among(&[ENTRY_KEY, ENTRY_SIGNATURE]) => Check::Signatures,
            () if among(&[ENTRY_INDEX, ENTRY_PREV, ENTRY_FOLLOWS]) => Check::Links,
            () if among(&[BLOB_ADDRESS, CERTIFICATE_MATCHES_BLOB]) => Check::Blobs,
            () if among(&[PACK_FILE_DIGEST, PACK_FILE_SIGNATURE, BLOB_MATCHES_DIGEST]) => {
                Check::Blobs
            }
            () => Check::Rules,
        };
        // Anyone can move a signed entry out of its place, or change a blob.
        let by_signer = committed || signed && !among(&[ENTRY_INDEX, ENTRY_PREV]);
        let by_signer = by_signer && !among(&[BLOB_ADDRESS]);
        let kind = if by_signer { Kind::BrokenRule } else { Kind::Tampering };
        (check, Failure::of_entry(kind, index, &violation))
    }
}

/// How much of an entry is read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reading {
    Whole,
    WithoutBlobs,
    HashOnly,
}

/// A line, with the outcome of every check that needs no state.
pub(super) struct Inspected {
    pub(super) leaf: Hash,
    pub(super) line: Vec<u8>,
    /// Absent once the replay has stopped.
    pub(super) decoded: Option<Result<Decoded, DecodeError>>,
}

pub(super) struct Decoded {
    pub(super) entry: Entry,
    /// The key that its signature holds under. A quick run checks few.
    pub(super) signer: Option<Arc<Vkey>>,
    pub(super) blobs: Result<Fetched, Violation>,
}

/// What became of one entry's blobs.
#[derive(Clone, Default)]
pub(crate) struct Fetched {
    /// How many were there, and held.
    checked: u64,
    /// Those that were not there.
    pub(crate) absent: Vec<BlobRef>,
    /// Those of them that a live console refused to this API key.
    pub(crate) refused: Vec<BlobRef>,
    /// Why the others could not be read.
    pub(crate) unreadable: Vec<Failure>,
}

impl Fetched {
    /// Adds this entry's blobs to `total`, and returns their own count.
    pub(crate) fn add_to(&self, total: &mut Blobs) -> Blobs {
        let own = Blobs { checked: self.checked, withheld: self.absent.len() as u64 };
        total.checked += own.checked;
        total.withheld += own.withheld;
        own
    }
}

impl Inspected {
    pub(super) fn new(
        line: Vec<u8>,
        signer: Option<Arc<Vkey>>,
        reading: Reading,
        evidence: &Evidence,
    ) -> Self {
        let decode = || {
            let entry = Entry::read(&line, signer.as_deref())?;
            let blobs = match reading {
                Reading::Whole => check_blobs(&entry, evidence),
                _ => Ok(Default::default()),
            };
            Ok(Decoded { entry, signer, blobs })
        };
        Self { leaf: Hash::leaf(&line), decoded: (reading != Reading::HashOnly).then(decode), line }
    }
}

/// The key to check the first entry by: the trusted one, unless the entry names an earlier key of the
/// same ledger. Then the rotations must lead from that to the trusted one.
pub(super) fn first_key(line: &[u8], trusted: &Vkey) -> Vkey {
    let named = Envelope::parse(line).ok().filter(|envelope| envelope.key_id() != trusted.id());
    let named = named
        .and_then(|envelope| envelope.body()["data"]["ledger_key"].as_str()?.parse::<Vkey>().ok());
    named.filter(|named| named.name() == trusted.first_origin()).unwrap_or_else(|| trusted.clone())
}

pub(crate) fn check_blobs(entry: &Entry, evidence: &Evidence) -> Result<Fetched, Violation> {
    let mut blobs = Fetched::default();
    for address in entry.event().blobs() {
        // A console records each read of output, and a replay must not add to what it replays.
        if evidence.keyed.is_some() && entry.event().content() == Content::Output {
            blobs.absent.push(address);
            continue;
        }
        match evidence.with_blob(address, |bytes| entry.event().check_blob(address, bytes)) {
            Ok(Some(outcome)) => {
                outcome?;
                blobs.checked += 1;
            }
            Ok(None) => {
                blobs.absent.push(address);
                let is_refused = evidence.keyed.iter().any(|keyed| keyed.was_refused(address));
                blobs.refused.extend(is_refused.then_some(address));
            }
            Err(failure) => blobs.unreadable.push(failure),
        }
    }
    Ok(blobs)
}
