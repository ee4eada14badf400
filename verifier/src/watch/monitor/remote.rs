//! The live ledger as one poll sees it: pinned to one checkpoint, however it grows in the meantime.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sigledger_core::{BlobRef, Checkpoint};
use sigledger_replay::{Evidence, EvidenceSource, Failure, Files, Kind, Visit};
use sigledger_verify::Source;

/// The most bytes that are kept of the files which a replay has read.
const MAX_KEPT_BYTES: usize = 64 << 20;

/// The live ledger, with the checkpoint that it served when the poll began.
pub(super) struct Remote {
    pub(super) source: Source,
    pub(super) evidence: Evidence,
    pub(super) checkpoint: Checkpoint,
    kept: Mutex<Kept>,
}

/// Files that the replay has read. Blobs are kept for the mirror. Bundles are kept as evidence in
/// case an entry is refused, since the server might not serve that entry again.
#[derive(Default)]
struct Kept {
    files: HashMap<String, Vec<u8>>,
    bytes: usize,
}

impl Remote {
    pub(super) fn open(source: &Source) -> Result<Arc<Self>, Failure> {
        let evidence = source.open()?;
        // A response that is not a checkpoint at all probably comes from a proxy, so it is not held
        // against the ledger.
        let checkpoint = evidence.checkpoint().map_err(|failure| match failure.kind {
            Kind::Tampering => Failure::unreadable("the checkpoint", "the answer is not one"),
            _ => failure,
        })?;
        Ok(Arc::new(Self { source: source.clone(), evidence, checkpoint, kept: Mutex::default() }))
    }

    /// Returns the ledger as a source for a replay.
    pub(super) fn pinned(self: &Arc<Self>) -> impl EvidenceSource + use<> {
        Pinned(Arc::clone(self))
    }

    /// Removes and returns the kept copy of a file, if there is one.
    pub(super) fn take(&self, name: &str) -> Option<Vec<u8>> {
        let mut kept = self.kept();
        kept.files.remove(name).inspect(|file| kept.bytes -= file.len())
    }

    /// Removes and returns the kept copy of a file, or else requests the file again.
    pub(super) fn take_or_read(&self, name: &str) -> Result<Option<Vec<u8>>, Failure> {
        self.take(name).map_or_else(|| self.evidence.file(name), |file| Ok(Some(file)))
    }

    /// Reads a file for the replay, and keeps a copy of it if the mirror may need it.
    fn read_and_keep(&self, name: &str) -> Result<Option<Vec<u8>>, String> {
        if name == "checkpoint" {
            return Ok(Some(self.checkpoint.to_string().into_bytes()));
        }
        // The replay has no use for timestamps, which are copied after it.
        if name.starts_with("timestamps/") {
            return Ok(None);
        }
        let is_bundle = name.starts_with("tile/entries/");
        let cause = |failure: Failure| match failure.message.split_once(&format!("{name}: ")) {
            Some((_, cause)) => cause.to_owned(),
            None => failure.to_string(),
        };
        let Some(file) = self.evidence.file(name).map_err(cause)? else {
            // A cache or a replica may be behind, so a missing full bundle is only unreadable, and
            // not a truncation. A missing partial bundle is no error, because the full one is tried
            // next.
            let is_needed = is_bundle && !name.contains(".p/");
            return if is_needed { Err("it is not there".into()) } else { Ok(None) };
        };
        let mut kept = self.kept();
        if (is_bundle || name.starts_with("blobs/"))
            && kept.bytes + file.len() <= MAX_KEPT_BYTES
            && !kept.files.contains_key(name)
        {
            kept.bytes += file.len();
            kept.files.insert(name.to_owned(), file.clone());
        }
        Ok(Some(file))
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The ledger as a replay reads it: always with the checkpoint that the poll began with.
#[derive(Clone)]
struct Pinned(Arc<Remote>);

impl EvidenceSource for Pinned {
    fn open(&self) -> Result<Evidence, Failure> {
        Ok(Evidence::new(Box::new(self.clone())).with_threads(self.0.evidence.threads()))
    }
}

impl Files for Pinned {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let file = self.0.read_and_keep(name).map_err(|cause| Failure::unreadable(name, cause))?;
        file.map_or(Ok(()), |file| visit(&mut file.as_slice()))
    }

    fn is_tiled(&self) -> bool {
        true
    }

    fn records_output_reads(&self) -> bool {
        self.0.evidence.files().records_output_reads()
    }

    fn was_refused(&self, blob: BlobRef) -> bool {
        self.0.evidence.files().was_refused(blob)
    }
}
