//! The live ledger, held at one checkpoint however it grows meanwhile.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sigledger_core::Checkpoint;

use crate::source::Evidence;
use crate::{Failure, Kind, Source};

/// The most that is kept of what a replay has read ahead.
const MAX_KEPT_BYTES: usize = 64 << 20;

pub(super) struct Remote {
    pub(super) evidence: Evidence,
    pub(super) checkpoint: Checkpoint,
    kept: Mutex<Kept>,
}

/// Blobs wait here for the mirror, and bundles in case an entry of theirs is refused: a server need
/// not show that one twice.
#[derive(Default)]
struct Kept {
    files: HashMap<String, Vec<u8>>,
    bytes: usize,
}

impl Remote {
    pub(super) fn open(source: &Source) -> Result<Arc<Self>, Failure> {
        let evidence = source.open()?;
        // What is no checkpoint at all is a proxy's word, not the ledger's.
        let checkpoint = evidence.checkpoint().map_err(|failure| match failure.kind {
            Kind::Tampering => Failure::unreadable("the checkpoint", "the answer is not one"),
            _ => failure,
        })?;
        Ok(Arc::new(Self { evidence, checkpoint, kept: Mutex::default() }))
    }

    pub(super) fn source(self: &Arc<Self>) -> Source {
        let remote = Arc::clone(self);
        Source::relayed(&self.evidence, move |name| remote.lend(name))
    }

    /// A file as the replay read it, if that is still known.
    pub(super) fn take(&self, name: &str) -> Option<Vec<u8>> {
        let mut kept = self.kept();
        kept.files.remove(name).inspect(|file| kept.bytes -= file.len())
    }

    /// Like [`Self::take`], or else asks again.
    pub(super) fn take_or_read(&self, name: &str) -> Result<Option<Vec<u8>>, Failure> {
        self.take(name).map_or_else(|| self.evidence.file(name), |file| Ok(Some(file)))
    }

    fn lend(&self, name: &str) -> Result<Option<Vec<u8>>, String> {
        if name == "checkpoint" {
            return Ok(Some(self.checkpoint.to_string().into_bytes()));
        }
        let is_bundle = name.starts_with("tile/entries/");
        let cause = |failure: Failure| match failure.message.split_once(&format!("{name}: ")) {
            Some((_, cause)) => cause.to_owned(),
            None => failure.to_string(),
        };
        let Some(file) = self.evidence.file(name).map_err(cause)? else {
            // A cache or a replica may be behind. Only a partial bundle has a stand-in.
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
