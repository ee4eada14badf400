//! Reads evidence from a zip. Nothing is unpacked to disk, and every read has a limit.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use sigledger_replay::layout::{CHECKPOINT, ENTRIES};
use sigledger_replay::{Failure, Files, Visit};
use zip::ZipArchive;

pub(super) struct Archive {
    path: PathBuf,
    zip: ZipArchive<SharedFile>,
    /// The number of each file in the zip, by its path below the folder that holds the checkpoint.
    files: HashMap<String, usize>,
}

impl Archive {
    pub(super) fn open(path: &Path) -> Result<Self, Failure> {
        let refuse = |cause: &dyn std::fmt::Display| Failure::unreadable(path.display(), cause);
        if !path.metadata().map_err(|error| refuse(&error))?.is_file() {
            return Err(refuse(&"it is neither a folder nor an ordinary file"));
        }
        let file = File::open(path).map_err(|error| refuse(&error))?;
        let zip = ZipArchive::new(SharedFile { file: Arc::new(Mutex::new(file)), position: 0 });
        let zip = zip.map_err(|error| {
            refuse(&format_args!("expected a folder or a whole zip of the evidence, or a receipt with its proof ({error})"))
        })?;

        let names: Vec<_> = zip.file_names_raw().map(plain_name).collect();
        let mut roots = names.iter().filter_map(|name| {
            let root = name.strip_suffix(CHECKPOINT)?;
            (root.is_empty() || root.ends_with('/') && !root.contains("__MACOSX/")).then_some(root)
        });
        let root = roots.next().unwrap_or_default();
        if roots.next().is_some() {
            return Err(refuse(&"it holds more than one checkpoint; unpack it and name a folder"));
        }
        // Two files with one name are refused, because another program could show the one that was
        // not verified.
        let mut ambiguous = zip.has_duplicate_names();
        let mut files = HashMap::new();
        for (number, name) in names.iter().enumerate().filter(|(_, name)| !name.ends_with('/')) {
            if let Some(name) = name.strip_prefix(root) {
                ambiguous |= files.insert(name.to_owned(), number).is_some();
            }
        }
        if ambiguous {
            return Err(refuse(&"it holds two files of one name"));
        }
        Ok(Self { path: path.to_owned(), zip, files })
    }
}

impl Files for Archive {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let Some(number) = self.files.get(name) else { return Ok(()) };
        let mut zip = self.zip.clone();
        visit(&mut zip.by_index(*number).map_err(|e| Failure::unreadable(self.locate(name), e))?)
    }

    fn is_tiled(&self) -> bool {
        !self.files.contains_key(ENTRIES) && self.files.keys().any(|name| name.starts_with("tile/"))
    }

    fn locate(&self, name: &str) -> String {
        format!("{name} in {}", self.path.display())
    }
}

/// Normalises the name of a file in a zip. Some Windows programs write backslashes.
fn plain_name(raw: &[u8]) -> String {
    String::from_utf8_lossy(raw).replace('\\', "/").trim_start_matches("./").to_owned()
}

/// One open file that gives each clone its own position, so that blobs can be read while the
/// entries are streamed.
#[derive(Clone)]
struct SharedFile {
    file: Arc<Mutex<File>>,
    position: u64,
}

impl SharedFile {
    fn at_position<T>(&mut self, act: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.position))?;
        act(&mut file)
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.at_position(|file| file.read(buffer))?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for SharedFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = self.at_position(|file| file.seek(to))?;
        Ok(self.position)
    }
}
