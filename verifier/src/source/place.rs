//! Chooses the kind of source, and opens it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use sigledger_core::{BlobRef, Subject, text};
use sigledger_replay::{Evidence, EvidenceSource, Failure, Files, Visit};

use super::archive::Archive;
use super::bucket::BucketFiles;
use super::folder::Folder;
use super::receipt::ReceiptFiles;
use super::server::Server;

/// Where the evidence is. It is replayed on all cores.
///
/// This type does not implement `Debug`, because it may hold an API key.
#[derive(Clone)]
pub struct Source(Place);

#[derive(Clone)]
enum Place {
    Path(PathBuf),
    Callback(Callback),
    Bucket(String),
    Server { url: String, api_key: Option<String>, ca_pem: Option<String> },
}

impl Source {
    /// Names a receipt's file, or a folder or a zip that holds a bundle, an extract or tlog-tiles.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self(Place::Path(path.into()))
    }

    /// Names a console (with or without `/log`), any server of tlog-tiles, or an `s3://` bucket.
    ///
    /// The API key is sent over plain HTTP only to this machine. If `ca_pem` is given, its CAs are
    /// trusted instead of the system's. A bucket ignores both, and uses the `AWS_*` variables.
    pub fn url(url: &str, api_key: Option<&str>, ca_pem: Option<&str>) -> Self {
        if url.trim().starts_with("s3://") {
            return Self(Place::Bucket(url.to_owned()));
        }
        let api_key = api_key.map(text::word).filter(|key| !key.is_empty());
        Self(Place::Server { url: url.to_owned(), api_key, ca_pem: ca_pem.map(str::to_owned) })
    }

    /// Reads a ledger in the tlog-tiles layout through a function. `read` returns the file with the
    /// given name, or `None` if there is no such file.
    pub fn tiles(
        read: impl Fn(&str) -> Result<Option<Vec<u8>>, String> + Send + Sync + 'static,
    ) -> Self {
        Self(Place::Callback(Callback(Arc::new(read))))
    }

    /// Opens the source, and returns a function that reads its blobs. That function returns `None`
    /// for a blob that is absent, unreadable, or not the one that the address names.
    pub fn blobs(&self) -> Result<impl Fn(BlobRef) -> Option<Vec<u8>> + use<>, Failure> {
        let evidence = self.open()?;
        Ok(move |address| {
            let blob = evidence.with_blob(address, <[u8]>::to_vec).ok()??;
            (BlobRef::of(&blob) == address).then_some(blob)
        })
    }

    /// Asks a console to record an extract of `subject` that includes the entry at `index`, and
    /// downloads its zip without checking it. This adds an entry to the ledger.
    ///
    /// The inner error is a refusal that trying again will not change.
    pub fn request_extract(
        &self,
        subject: &Subject,
        index: u64,
    ) -> Result<Result<Vec<u8>, String>, Failure> {
        let Place::Server { url, api_key, ca_pem } = &self.0 else {
            return Ok(Err("the source is not a console".into()));
        };
        Server::open(url, api_key.as_deref(), ca_pem.as_deref())?.request_extract(subject, index)
    }
}

impl EvidenceSource for Source {
    fn open(&self) -> Result<Evidence, Failure> {
        let files: Box<dyn Files> = match &self.0 {
            Place::Path(path) => open_path(path)?,
            Place::Callback(callback) => Box::new(callback.clone()),
            Place::Bucket(url) => Box::new(BucketFiles::open(url)?),
            Place::Server { url, api_key, ca_pem } => {
                Box::new(Server::open(url, api_key.as_deref(), ca_pem.as_deref())?)
            }
        };
        let cores = thread::available_parallelism().map_or(1, usize::from);
        Ok(Evidence::new(files).with_threads(cores))
    }
}

fn open_path(path: &Path) -> Result<Box<dyn Files>, Failure> {
    if path.is_dir() {
        return Ok(Box::new(Folder::open(path)));
    }
    Ok(match ReceiptFiles::open(path)? {
        Some(receipt) => Box::new(receipt),
        None => Box::new(Archive::open(path)?),
    })
}

/// The function that was given to [`Source::tiles`].
#[derive(Clone)]
struct Callback(Arc<ReadFile>);

type ReadFile = dyn Fn(&str) -> Result<Option<Vec<u8>>, String> + Send + Sync;

impl Files for Callback {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let bytes = self.0(name).map_err(|cause| Failure::unreadable(name, cause))?;
        bytes.map_or(Ok(()), |bytes| visit(&mut bytes.as_slice()))
    }

    fn is_tiled(&self) -> bool {
        true
    }
}
