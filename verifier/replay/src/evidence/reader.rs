//! Parses the files of a piece of evidence, in either layout: a bundle, or tiles.

use std::io::Read;
use std::iter;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use sigledger_core::tile::{TILE_WIDTH, TileId, TilePath};
use sigledger_core::witness::Witnessed;
use sigledger_core::{BlobRef, Checkpoint, Proof, json, text};

use super::{Files, Scope, lines, tiles};
use crate::input::{parse_checkpoint, parse_proof};
use crate::layout::{
    CHECKPOINT, MAX_BLOB_BYTES, MAX_TEXT_BYTES, MAX_TIMESTAMPS_BYTES, SCOPE, blob_name, proof_name,
    timestamps_name, witnessed_name,
};
use crate::timestamp::{Stamp, parse_file};
use crate::{Failure, Kind};

/// Each thread may hold a blob of this size in memory. Larger blobs are read one at a time.
const SMALL_BLOB_BYTES: u64 = 2 << 20;
/// A batch ends when it has this many entries.
const BATCH_ENTRIES: usize = 512;
/// A batch also ends when it has this many bytes.
const BATCH_BYTES: usize = 256 << 10;

/// A place where evidence is kept, such as a folder or a server.
pub trait EvidenceSource {
    /// Opens the evidence. A query may call this more than once.
    fn open(&self) -> Result<Evidence, Failure>;
}

/// Evidence that is open for reading. Its methods parse what they read, and verify nothing.
pub struct Evidence {
    files: Box<dyn Files>,
    tiled: bool,
    threads: usize,
    /// This lock is held while a blob larger than [`SMALL_BLOB_BYTES`] is in memory.
    large_blob: Mutex<()>,
}

impl Evidence {
    /// Opens `files` as evidence. A replay of it runs on the caller's thread alone.
    pub fn new(files: Box<dyn Files>) -> Self {
        Self { tiled: files.is_tiled(), files, threads: 0, large_blob: Mutex::new(()) }
    }

    /// Lets a replay start this many threads to check signatures, and one more to read ahead.
    /// With 0 it starts none.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Returns the number that was given to [`Self::with_threads`].
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Returns the files that the evidence is read from.
    pub fn files(&self) -> &dyn Files {
        &*self.files
    }

    /// Reads the checkpoint.
    pub fn checkpoint(&self) -> Result<Checkpoint, Failure> {
        let bytes = self.files.read(CHECKPOINT, MAX_TEXT_BYTES)?;
        let bytes = bytes.ok_or_else(|| self.files.missing(CHECKPOINT))?;
        text::decode(&bytes).and_then(|text| parse_checkpoint(&text)).map_err(|error| {
            let failure = Failure::new(Kind::Tampering, "The checkpoint is damaged.");
            failure.rule("checkpoint-format", "a signed checkpoint", error)
        })
    }

    /// Reads the scope of an extract or a receipt. It returns `None` for evidence that claims to be
    /// a whole ledger.
    pub fn scope(&self) -> Result<Option<Scope>, Failure> {
        let receipt = self.files.receipt_index();
        if self.tiled || receipt.is_some() {
            return Ok(receipt.map(Scope::of_receipt));
        }
        let Some(bytes) = self.files.read(SCOPE, MAX_TEXT_BYTES)? else { return Ok(None) };
        text::decode(&bytes).and_then(|text| Scope::parse(&text)).map(Some).map_err(|error| {
            let failure = Failure::new(Kind::Tampering, format!("{SCOPE} is damaged."));
            failure.rule("extract-format", "an extract's scope", error)
        })
    }

    /// Reads the inclusion proof of an entry in an extract or a receipt.
    pub(crate) fn proof(&self, index: u64) -> Result<Proof, Failure> {
        let name = proof_name(index);
        let refuse = |state, found: &dyn std::fmt::Display| {
            let failure = Failure::new(Kind::Tampering, format!("{name} is {state}."));
            failure.rule("proof-format", "the entry's tlog-proof", found)
        };
        let bytes = self.files.read(&name, MAX_TEXT_BYTES)?;
        let text = text::decode(&bytes.ok_or_else(|| refuse("missing", &"none"))?);
        text.and_then(|text| parse_proof(&text)).map_err(|error| refuse("damaged", &error))
    }

    /// Reads the cosigned checkpoints that come with the checkpoint of this size.
    pub fn witnessed(&self, size: u64) -> Result<Vec<Witnessed>, Failure> {
        let name = witnessed_name(size);
        let Some(bytes) = self.files.read(&name, MAX_TEXT_BYTES)? else { return Ok(Vec::new()) };
        let read = |text: String| match json::parse(text.as_bytes())? {
            serde_json::Value::Array(items) => items.iter().map(json::typed).collect(),
            other => json::typed(&other),
        };
        text::decode(&bytes).and_then(read).map_err(|error| {
            Failure::new(Kind::Tampering, format!("{name} is damaged.")).rule(
                "witness-format",
                "a list of checkpoints",
                error,
            )
        })
    }

    /// Reads the file of timestamps with this number. A file that is absent has none.
    pub fn timestamps(&self, number: u64) -> Result<Vec<Stamp>, Failure> {
        let name = timestamps_name(number);
        parse_file(&name, &self.files.read(&name, MAX_TIMESTAMPS_BYTES)?.unwrap_or_default())
    }

    /// Calls `send` with the wanted entries, in order and in batches, until it returns false. If an
    /// error ends the reading, the entries before it are still sent.
    pub fn entries(
        &self,
        wanted: Range<u64>,
        send: &mut dyn FnMut(Batch) -> bool,
    ) -> Result<(), Failure> {
        let mut batcher =
            Batcher { batch: Batch { first: wanted.start, lines: Vec::new() }, bytes: 0, send };
        let first = if self.tiled { wanted.start - wanted.start % TILE_WIDTH as u64 } else { 0 };
        let mut known = first..wanted.start;
        let push = &mut |line: &[u8]| known.next().is_some() || batcher.push(line);
        let outcome = match self.tiled {
            true => tiles::entries(&*self.files, first..wanted.end, push),
            false => lines::entries(&*self.files, wanted.end, push),
        };
        batcher.flush();
        outcome
    }

    /// Calls `visit` with the lines of the named file, which may hold at most `size` entries. If
    /// there is no such file, it does nothing. An error ends the lines early, and is returned.
    pub(crate) fn with_lines(
        &self,
        name: &str,
        size: u64,
        mut visit: impl FnMut(&mut dyn Iterator<Item = Vec<u8>>),
    ) -> Result<(), Failure> {
        let read = lines::read(&*self.files, name, size, &mut |lines| {
            visit(&mut iter::from_fn(|| lines.next_entry().map(<[u8]>::to_vec)));
        });
        read.map(drop)
    }

    /// Calls `check` with the bytes of a blob and returns its result, or `None` if the blob is
    /// absent.
    pub fn with_blob<T>(
        &self,
        address: BlobRef,
        check: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, Failure> {
        let (name, mut start) = (blob_name(address), None);
        self.files.visit(&name, &mut |file| {
            let read = file.take(SMALL_BLOB_BYTES + 1).read_to_end(start.insert(Vec::new()));
            read.map(drop).map_err(|error| Failure::unreadable(self.files.locate(&name), error))
        })?;
        if start.take_if(|start| start.len() as u64 > SMALL_BLOB_BYTES).is_none() {
            return Ok(start.as_deref().map(check));
        }
        // A large blob is opened again once the lock is free, so that no server is kept waiting in
        // the middle of a response.
        let _turn = self.large_blob.lock().unwrap_or_else(PoisonError::into_inner);
        let bytes = self.files.read(&name, MAX_BLOB_BYTES)?;
        Ok(bytes.as_deref().map(check))
    }

    /// Reads any file by its name, or returns `None` if it is not there.
    pub fn file(&self, name: &str) -> Result<Option<Vec<u8>>, Failure> {
        self.files.read(name, MAX_BLOB_BYTES)
    }

    /// Reads a stored tile of at least `width` hashes, if there is one, with the path at which it
    /// was found.
    pub fn hash_tile(
        &self,
        id: TileId,
        width: usize,
    ) -> Result<Option<(TilePath, Vec<u8>)>, Failure> {
        if !self.tiled {
            return Ok(None);
        }
        tiles::read(&*self.files, TilePath { level: Some(id.level), index: id.index, width })
    }
}

/// A run of consecutive entries.
#[derive(Default)]
pub struct Batch {
    /// The index of the first entry.
    pub first: u64,
    /// The line of each entry.
    pub lines: Vec<Vec<u8>>,
}

/// Gathers lines into batches, and sends each batch when it is full.
struct Batcher<'a> {
    batch: Batch,
    bytes: usize,
    send: &'a mut dyn FnMut(Batch) -> bool,
}

impl Batcher<'_> {
    fn push(&mut self, line: &[u8]) -> bool {
        self.batch.lines.push(line.to_vec());
        self.bytes += line.len();
        (self.batch.lines.len() < BATCH_ENTRIES && self.bytes < BATCH_BYTES) || self.flush()
    }

    fn flush(&mut self) -> bool {
        let first = self.batch.first + self.batch.lines.len() as u64;
        self.bytes = 0;
        (self.send)(std::mem::replace(&mut self.batch, Batch { first, lines: Vec::new() }))
    }
}
