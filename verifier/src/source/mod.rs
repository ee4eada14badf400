//! Where evidence is kept (a folder, a zip, a server, a bucket), and how it is laid out there (a bundle, or
//! tiles).

mod archive;
mod bucket;
mod folder;
mod http;
mod lines;
mod receipt;
mod tiles;
mod wide;

use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use sigledger_core::approval::SALT_BYTES;
use sigledger_core::tile::{TILE_WIDTH, TileId, TilePath};
use sigledger_core::witness::Witnessed;
use sigledger_core::{BlobRef, Checkpoint, Proof, Subject, json, text};

use crate::extract::{SCOPE, Scope};
use crate::input::{MAX_TEXT_BYTES, parse_checkpoint, parse_proof, read_bounded};
use crate::{Failure, Kind};
pub(crate) use http::{cause as root_cause, client as http_client};

pub(crate) const CHECKPOINT: &str = "checkpoint";
pub(crate) const ENTRIES: &str = "entries.jsonl";
/// The largest blob is a command's output at its cap, after its salt.
const MAX_BLOB_BYTES: u64 = (64 << 20) + SALT_BYTES as u64;
/// Each core may hold a blob of this size. Larger ones take turns.
const SMALL_BLOB_BYTES: u64 = 2 << 20;
/// A batch ends when it has this many entries or this many bytes.
const BATCH_LIMITS: (usize, usize) = (512, 256 << 10);

/// Where the evidence is. It has no `Debug` form, because it may hold an API key.
#[derive(Clone)]
pub struct Source(Place);

#[derive(Clone)]
enum Place {
    Path(PathBuf),
    /// With what is known of the console that the tiles come from, if they come from one.
    Lent(Lent, Option<Arc<http::Keyed>>),
    Url {
        url: String,
        api_key: Option<String>,
        ca_pem: Option<String>,
    },
}

/// Tiles that a program holds itself.
#[derive(Clone)]
struct Lent(Arc<ReadFile>);

type ReadFile = dyn Fn(&str) -> Result<Option<Vec<u8>>, String> + Send + Sync;

impl Files for Lent {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let bytes = self.0(name).map_err(|cause| Failure::unreadable(name, cause))?;
        bytes.map_or(Ok(()), |bytes| visit(&mut bytes.as_slice()))
    }

    fn is_tiled(&self) -> bool {
        true
    }

    fn locate(&self, name: &str) -> String {
        name.to_owned()
    }
}

impl Source {
    /// Files in the tlog-tiles layout, which `read` gives by name, or says are not there.
    pub fn tiles(
        read: impl Fn(&str) -> Result<Option<Vec<u8>>, String> + Send + Sync + 'static,
    ) -> Self {
        Self(Place::Lent(Lent(Arc::new(read)), None))
    }

    /// Like [`Self::tiles`], for a `read` that gets its files from `origin`.
    pub(crate) fn relayed(
        origin: &Evidence,
        read: impl Fn(&str) -> Result<Option<Vec<u8>>, String> + Send + Sync + 'static,
    ) -> Self {
        Self(Place::Lent(Lent(Arc::new(read)), origin.keyed.clone()))
    }

    /// A folder or a zip, which holds an evidence bundle, an extract or tlog-tiles; or a receipt.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self(Place::Path(path.into()))
    }

    /// A console, with or without `/log`, or any server of tlog-tiles. The API key is never sent
    /// in the clear beyond loopback. With `ca_pem`, those CAs are trusted instead of the system's.
    /// For `s3://`, the `AWS_*` variables stand in for both.
    pub fn url(url: &str, api_key: Option<&str>, ca_pem: Option<&str>) -> Self {
        let api_key = api_key.map(text::word).filter(|key| !key.is_empty());
        Self(Place::Url { url: url.to_owned(), api_key, ca_pem: ca_pem.map(str::to_owned) })
    }

    /// Opens it for its blobs: the function gives each one that is there, and has its hash.
    pub fn blobs(&self) -> Result<impl Fn(BlobRef) -> Option<Vec<u8>> + use<>, Failure> {
        let evidence = self.open()?;
        Ok(move |address| {
            let blob = evidence.with_blob(address, <[u8]>::to_vec).ok()??;
            (BlobRef::of(&blob) == address).then_some(blob)
        })
    }

    pub(crate) fn open(&self) -> Result<Evidence, Failure> {
        let (mut receipt, mut keyed) = (None, None);
        let files: Box<dyn Files> = match &self.0 {
            Place::Path(path) if path.is_dir() => Box::new(folder::Folder::open(path)),
            Place::Path(path) => match receipt::Single::open(path)? {
                Some(single) => {
                    receipt = Some(single.index());
                    Box::new(single)
                }
                None => Box::new(archive::Archive::open(path)?),
            },
            Place::Lent(lent, origin) => {
                keyed = origin.clone();
                Box::new(lent.clone())
            }
            Place::Url { url, .. } if url.trim().starts_with("s3://") => {
                Box::new(bucket::open(url)?)
            }
            Place::Url { url, api_key, ca_pem } => {
                let server = http::Server::open(url, api_key.as_deref(), ca_pem.as_deref())?;
                keyed = server.keyed.clone();
                Box::new(server)
            }
        };
        Ok(Evidence { tiled: files.is_tiled(), files, receipt, keyed, large_blob: Mutex::new(()) })
    }
}

pub(crate) fn proof_name(index: u64) -> String {
    format!("proofs/{index}.tlog-proof")
}

/// Reads one file that is being held open for it.
type Visit<'a> = dyn FnMut(&mut dyn Read) -> Result<(), Failure> + 'a;

/// The zip of an extract, or the reason why the source will not give one.
pub(crate) type Extracted = Result<Vec<u8>, String>;

/// Named files, wherever they are kept.
trait Files: Send + Sync {
    /// Lets `visit` read a file, or does nothing if there is none of that name.
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure>;

    /// Whether the entries are in `tile/entries` rather than in `entries.jsonl`.
    fn is_tiled(&self) -> bool;

    /// A file's full name, for messages.
    fn locate(&self, name: &str) -> String;

    /// See [`Evidence::extract`].
    fn extract(&self, _: &Subject, _: u64) -> Result<Extracted, Failure> {
        Ok(Err("the source is not a console".into()))
    }

    fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Failure> {
        let mut bytes = None;
        self.visit(name, &mut |file| {
            let read = read_bounded(file, limit);
            bytes = Some(read.map_err(|error| Failure::unreadable(self.locate(name), error))?);
            Ok(())
        })?;
        Ok(bytes)
    }

    fn missing(&self, name: &str) -> Failure {
        let cause = "it is not there. Evidence is a checkpoint with entries.jsonl or tile/entries";
        Failure::unreadable(self.locate(name), cause)
    }
}

/// An open source.
pub(crate) struct Evidence {
    files: Box<dyn Files>,
    tiled: bool,
    /// The index of its entry, if it is a single receipt.
    receipt: Option<u64>,
    /// Present if it is a console that is read with an API key.
    pub(crate) keyed: Option<Arc<http::Keyed>>,
    large_blob: Mutex<()>,
}

impl Evidence {
    pub(crate) fn checkpoint(&self) -> Result<Checkpoint, Failure> {
        let bytes = self.files.read(CHECKPOINT, MAX_TEXT_BYTES)?;
        let bytes = bytes.ok_or_else(|| self.files.missing(CHECKPOINT))?;
        text::decode(&bytes).and_then(|text| parse_checkpoint(&text)).map_err(|error| {
            let failure = Failure::new(Kind::Tampering, "The checkpoint is damaged.");
            failure.rule("checkpoint-format", "a signed checkpoint", error)
        })
    }

    /// What it says that it holds, unless it is meant to be a whole ledger.
    pub(crate) fn scope(&self) -> Result<Option<Scope>, Failure> {
        if self.tiled || self.receipt.is_some() {
            return Ok(self.receipt.map(Scope::of_receipt));
        }
        let Some(bytes) = self.files.read(SCOPE, MAX_TEXT_BYTES)? else { return Ok(None) };
        text::decode(&bytes).and_then(|text| Scope::parse(&text)).map(Some).map_err(|error| {
            let failure = Failure::new(Kind::Tampering, format!("{SCOPE} is damaged."));
            failure.rule("extract-format", "an extract's scope", error)
        })
    }

    /// The proof of an entry in an extract or a receipt.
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

    /// The cosigned checkpoints that come with the one of this size.
    pub(crate) fn witnessed(&self, size: u64) -> Result<Vec<Witnessed>, Failure> {
        let name = format!("witnessed/{size}");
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

    /// Hands over these entries in order, until `send` returns false. Entries that were read
    /// before an error are handed over too.
    pub(crate) fn entries(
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

    /// Hands over the lines of another file of at most `size` entries, if it is there.
    pub(crate) fn lines(&self, name: &str, size: u64, push: &mut Push<'_>) -> Result<(), Failure> {
        lines::read(&*self.files, name, size, push).map(drop)
    }

    /// What `check` makes of a blob, or `None` if it is withheld.
    pub(crate) fn with_blob<T>(
        &self,
        address: BlobRef,
        check: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, Failure> {
        let (name, mut start) = (format!("blobs/{}", address.hex()), None);
        self.files.visit(&name, &mut |file| {
            let read = file.take(SMALL_BLOB_BYTES + 1).read_to_end(start.insert(Vec::new()));
            read.map(drop).map_err(|error| Failure::unreadable(self.files.locate(&name), error))
        })?;
        if start.take_if(|start| start.len() as u64 > SMALL_BLOB_BYTES).is_none() {
            return Ok(start.as_deref().map(check));
        }
        // It is opened again in its turn, so that no server is kept waiting in the middle of an answer.
        let _turn = self.large_blob.lock().unwrap_or_else(PoisonError::into_inner);
        let bytes = self.files.read(&name, MAX_BLOB_BYTES)?;
        Ok(bytes.as_deref().map(check))
    }

    /// Has a console record an extract of `subject` that includes the entry `index`, and downloads
    /// it, unchecked. This adds an entry to the ledger, so a replay never calls it.
    pub(crate) fn extract(&self, subject: &Subject, index: u64) -> Result<Extracted, Failure> {
        self.files.extract(subject, index)
    }

    /// Any one file, unchecked, if it is there.
    pub(crate) fn file(&self, name: &str) -> Result<Option<Vec<u8>>, Failure> {
        self.files.read(name, MAX_BLOB_BYTES)
    }

    /// A stored tile of at least `width` hashes, if there is one.
    pub(crate) fn hash_tile(&self, id: TileId, width: usize) -> Result<tiles::Stored, Failure> {
        if !self.tiled {
            return Ok(None);
        }
        tiles::read(&*self.files, TilePath { level: Some(id.level), index: id.index, width })
    }
}

/// Entries that follow one another.
#[derive(Default)]
pub(crate) struct Batch {
    /// The index of the first.
    pub(crate) first: u64,
    pub(crate) lines: Vec<Vec<u8>>,
}

/// Takes the next entry, and returns whether more are wanted.
type Push<'a> = dyn FnMut(&[u8]) -> bool + 'a;

struct Batcher<'a> {
    batch: Batch,
    bytes: usize,
    send: &'a mut dyn FnMut(Batch) -> bool,
}

impl Batcher<'_> {
    fn push(&mut self, line: &[u8]) -> bool {
        self.batch.lines.push(line.to_vec());
        self.bytes += line.len();
        (self.batch.lines.len() < BATCH_LIMITS.0 && self.bytes < BATCH_LIMITS.1) || self.flush()
    }

    fn flush(&mut self) -> bool {
        let first = self.batch.first + self.batch.lines.len() as u64;
        self.bytes = 0;
        (self.send)(std::mem::replace(&mut self.batch, Batch { first, lines: Vec::new() }))
    }
}
