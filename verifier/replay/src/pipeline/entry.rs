//! The checks of one entry that need no state and so can run on any thread, and the failure to
//! report for an entry that is refused.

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

use crate::{Blobs, Check, Evidence, Failure, Kind};

/// The reason why a replay stopped at an entry.
pub(crate) enum Stop {
    /// The entry violates a rule. `signed` says whether the ledger key signed it.
    Broken {
        index: u64,
        violation: Violation,
        signed: bool,
    },
    Newer(Failure),
}

impl Stop {
    /// Returns the failure to report, with the check that it belongs to. `committed` says whether
    /// the signed checkpoint covers the entries exactly as they were read.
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
        // Anyone can move a signed entry or change a blob, so those faults do not prove that the
        // ledger key broke a rule.
        let by_signer = committed || signed && !among(&[ENTRY_INDEX, ENTRY_PREV]);
        let by_signer = by_signer && !among(&[BLOB_ADDRESS]);
        let kind = if by_signer { Kind::BrokenRule } else { Kind::Tampering };
        (check, Failure::of_entry(kind, index, &violation))
    }
}

/// How much of an entry to read and check.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ReadDepth {
    Whole,
    WithoutBlobs,
    HashOnly,
}

/// A line, with the outcome of every check that needs no state.
pub(super) struct Inspected {
    pub(super) leaf: Hash,
    pub(super) line: Vec<u8>,
    /// The parsed entry. This is `None` once the replay has stopped and lines are only hashed.
    pub(super) decoded: Option<Result<Decoded, DecodeError>>,
}

/// An entry that parsed, with the outcome of checking its blobs.
pub(super) struct Decoded {
    pub(super) entry: Entry,
    /// The key under which the entry's signature is valid. This is `None` if a quick replay skipped
    /// the signature.
    pub(super) signer: Option<Arc<Vkey>>,
    pub(super) blobs: Result<BlobResults, Violation>,
}

/// The outcome of reading and checking one entry's blobs.
#[derive(Clone, Default)]
pub(crate) struct BlobResults {
    /// How many blobs were present and correct.
    checked: u64,
    /// The blobs that were absent.
    pub(crate) absent: Vec<BlobRef>,
    /// The absent blobs that a live console refused to give to this API key.
    pub(crate) refused: Vec<BlobRef>,
    /// The error for each blob that could not be read.
    pub(crate) unreadable: Vec<Failure>,
}

impl BlobResults {
    /// Adds this entry's blobs to `total`, and returns the counts for this entry alone.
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
        depth: ReadDepth,
        evidence: &Evidence,
    ) -> Self {
        let decode = || {
            let entry = Entry::read(&line, signer.as_deref())?;
            let blobs = match depth {
                ReadDepth::Whole => check_blobs(&entry, evidence),
                _ => Ok(Default::default()),
            };
            Ok(Decoded { entry, signer, blobs })
        };
        Self { leaf: Hash::leaf(&line), decoded: (depth != ReadDepth::HashOnly).then(decode), line }
    }
}

/// Returns the key under which to check the first entry. That is the trusted key, unless the entry
/// names an earlier key of the same ledger. In that case the rotations must lead from the named key
/// to the trusted one.
pub(super) fn first_key(line: &[u8], trusted: &Vkey) -> Vkey {
    let named = Envelope::parse(line).ok().filter(|envelope| envelope.key_id() != trusted.id());
    let named = named
        .and_then(|envelope| envelope.body()["data"]["ledger_key"].as_str()?.parse::<Vkey>().ok());
    named.filter(|named| named.name() == trusted.first_origin()).unwrap_or_else(|| trusted.clone())
}

/// Reads and checks every blob that an entry names.
pub(crate) fn check_blobs(entry: &Entry, evidence: &Evidence) -> Result<BlobResults, Violation> {
    let mut blobs = BlobResults::default();
    for address in entry.event().blobs() {
        // A console records each read of a command's output, and a replay must not add to the
        // ledger that it replays.
        if evidence.files().records_output_reads() && entry.event().content() == Content::Output {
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
                blobs.refused.extend(evidence.files().was_refused(address).then_some(address));
            }
            Err(failure) => blobs.unreadable.push(failure),
        }
    }
    Ok(blobs)
}
