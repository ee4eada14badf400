//! The files of the rollback guard.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use sigledger_core::ledger::first_origin;
use sigledger_core::{Checkpoint, Digest, Id};
use sigledger_host as host;
use sigledger_store::{Error, Ledger, Store, Table};

use crate::sync::lock;

const EXTENSION: &str = "checkpoint";
/// The file suffix for a checkpoint that came from outside, and that the store did not extend.
const SHOWN: &str = "shown.checkpoint";
/// The file suffix for the last `console.stopped` entry, which no mirror of a running console can
/// have.
pub(crate) const STOP: &str = "entry";
/// The note in which a store records that it has had an outer guard folder. It holds the ledger's
/// first origin.
const NOTE: &str = "outer-guard";

/// The rollback guard: folders that hold the newest checkpoint. Each origin has its own file, so a
/// new ledger never replaces the checkpoint of an old one.
#[derive(Clone, Default)]
pub struct Guard {
    pub(super) folders: Vec<PathBuf>,
    /// The guard folder that is not copied along with the data folder, if there is one.
    outer: Option<PathBuf>,
    /// The checkpoints that the folders held when the guard was opened, each with its file.
    found: Vec<(PathBuf, Checkpoint)>,
    /// Whether the operator has vouched for the store, with `--checkpoint` or `--no-guard`.
    is_vouched_for: bool,
    progress: Arc<Progress>,
}

/// What has been written so far. The clones of a guard share it.
#[derive(Default)]
struct Progress {
    /// The checkpoint size that all the folders have reached. The lock is held during a write, so
    /// that no folder goes back to an older checkpoint.
    kept: Mutex<u64>,
    /// Why the last write failed.
    failure: Mutex<Option<Error>>,
    /// Whether the store's note is up to date.
    is_noted: AtomicBool,
}

impl Guard {
    /// Opens the inner folder `DIR/guard`, and the outer folder, which is `outside` or else
    /// `DIR.guard`. Only `DIR.guard` may be absent.
    pub fn open(dir: &Path, outside: Option<&Path>) -> Result<Self> {
        let dir = &dir.canonicalize()?;
        let beside = dir.with_added_extension("guard");
        let mut guard = Self::default();
        for folder in [&dir.join("guard"), outside.unwrap_or(&beside)] {
            match list(folder) {
                Ok(files) => {
                    guard.found.extend(files.into_iter().map(read).collect::<Result<Vec<_>>>()?);
                    guard.folders.push(folder.to_owned());
                    guard.outer = is_apart(folder, dir)?.then(|| folder.to_owned());
                }
                Err(error) if outside.is_none() && folder == beside && !beside.exists() => {
                    tracing::warn!(
                        "cannot use {} ({error}), so an old copy of the whole data folder would go \
                     unnoticed; give --guard-dir a folder that is not restored with it",
                        folder.display()
                    )
                }
                Err(error) => Err(error)
                    .with_context(|| format!("cannot use {} as a guard", folder.display()))?,
            }
        }
        Ok(guard)
    }

    /// Keeps any other console or restore from using the data folder until this process ends.
    ///
    /// The store's own lock is not enough. It disappears if the store is deleted, and a console
    /// that is still running would then write into the store that replaces it.
    pub fn claim(&self, dir: &Path) -> Result<()> {
        let name = Id::from(Digest::of(dir.canonicalize()?.as_os_str().as_encoded_bytes()));
        let path = self.folders.last().map(|folder| folder.join(format!("running-{name}.lock")));
        // A console whose guard cannot be written still starts, to serve reads and revocations.
        let Some(Ok(file)) = path.map(File::create) else { return Ok(()) };
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::InUse).with_context(|| format!("cannot use {}", dir.display()));
        }
        std::mem::forget(file);
        Ok(())
    }

    /// The checkpoints that were found, of every origin.
    pub fn signed(&self) -> Vec<Checkpoint> {
        self.found.iter().map(|(_, checkpoint)| checkpoint.clone()).collect()
    }

    /// Returns the newest checkpoint that was found for any origin of a ledger, with its file.
    pub fn newest_of(&self, origin: &str) -> Option<&(PathBuf, Checkpoint)> {
        self.found_of(origin).max_by_key(|(_, found)| found.claimed_head().size)
    }

    /// Whether this host can tell an old copy of the store from the newest. That requires a
    /// checkpoint in the outer folder, because the inner folder is copied with the store. The inner
    /// folder is enough only if there is no outer folder, and the store has never had one.
    pub fn covers(&self, origin: &str, store: &dyn Store) -> Result<bool> {
        let mut files = self.found_of(origin).map(|(file, _)| file);
        Ok(match &self.outer {
            Some(outer) => files.any(|file| file.parent() == Some(outer)),
            None => files.next().is_some() && remembered_origin(store)?.is_none(),
        })
    }

    /// Accepts the operator's word that the store is the newest. If this host has no outer folder,
    /// the store stops requiring one.
    pub fn vouch(&mut self) {
        self.is_vouched_for = true;
    }

    /// Returns the last `console.stopped` entry of an origin, from each folder that has one.
    pub fn stops(&self, origin: &str) -> impl Iterator<Item = Vec<u8>> {
        self.files(origin, STOP).into_iter().filter_map(|file| fs::read(file).ok())
    }

    /// Saves a checkpoint from outside, so that every later start checks the store against it too.
    pub fn keep_shown(&mut self, shown: Checkpoint) -> Result<()> {
        for file in self.write_shown(&shown)? {
            if !self.found.iter().any(|(known, _)| *known == file) {
                self.found.push((file, shown.clone()));
            }
        }
        Ok(())
    }

    /// Sets aside the checkpoints of a ledger's other origins, because the ledger now continues
    /// under `origin`.
    pub fn abandon_all_but(&self, origin: &str) -> io::Result<()> {
        let mut others =
            self.found_of(origin).filter(|(_, found)| found.claimed_origin() != origin);
        others.try_for_each(|(file, _)| fs::rename(file, file.with_added_extension("abandoned")))
    }

    /// Makes a locked ledger write this guard before it acknowledges any entry other than an
    /// outside event.
    pub fn attach(&self, ledger: Ledger) -> Ledger {
        let guard = self.clone();
        ledger.writing_guard(move |checkpoint| guard.write(&checkpoint.clone().into()))
    }

    /// Fails if the last write of the guard failed.
    pub fn check_writable(&self) -> Result<(), Error> {
        lock(&self.progress.failure).clone().map_or(Ok(()), Err)
    }

    /// Writes the store's newest checkpoint. A command on the host calls this after its commit, and
    /// before it reports success.
    pub fn keep_stored(&self, store: &dyn Store) -> Result<()> {
        let kept = store.kept_checkpoint()?.unwrap_or_default();
        let checkpoint = Checkpoint::parse(str::from_utf8(&kept)?)?;
        ensure!(
            checkpoint.claimed_head() == store.head()?,
            "the store did not keep its newest checkpoint"
        );
        self.write(&checkpoint)?;
        Ok(self.note_in(store, checkpoint.claimed_origin())?)
    }

    /// Records in the store whether it has an outer guard folder. The guard must have been written
    /// first.
    pub(crate) fn note_in(&self, store: &dyn Store, origin: &str) -> Result<(), Error> {
        if !self.progress.is_noted.load(SeqCst) && (self.outer.is_some() || self.is_vouched_for) {
            let origin = self.outer.as_ref().map(|_| first_origin(origin).into());
            store.note(&[(NOTE.into(), origin)])?;
            self.progress.is_noted.store(true, SeqCst);
        }
        Ok(())
    }

    pub(crate) fn write(&self, checkpoint: &Checkpoint) -> Result<(), Error> {
        let (mut kept, size) = (lock(&self.progress.kept), checkpoint.claimed_head().size);
        if size <= *kept {
            return Ok(());
        }
        let written = self.put(checkpoint.claimed_origin(), EXTENSION, &checkpoint.to_string());
        let written = written.map_err(|error| Error::GuardFailing(format!("{error:#}")));
        *lock(&self.progress.failure) = written.clone().err();
        written.map(|()| *kept = size)
    }

    /// Writes a checkpoint that came from outside. Each gets a file of its own, so that none
    /// replaces another.
    pub(crate) fn write_shown(&self, shown: &Checkpoint) -> Result<Vec<PathBuf>> {
        let (origin, head) = (shown.claimed_origin(), shown.claimed_head());
        let ending = format!("{}-{}.{SHOWN}", head.size, hex::encode(&head.root.0[..4]));
        self.put(origin, &ending, &shown.to_string())?;
        Ok(self.files(origin, &ending))
    }

    pub(crate) fn put(&self, origin: &str, ending: &str, text: &str) -> Result<()> {
        let write = |file: PathBuf| {
            host::write_durably(&file, text.as_bytes(), 0o644)
                .with_context(|| format!("cannot write {}", file.display()))
        };
        // Every folder is written, even if the write to another has failed.
        self.files(origin, ending).into_iter().map(write).fold(Ok(()), Result::and)
    }

    fn files(&self, origin: &str, ending: &str) -> Vec<PathBuf> {
        let name = Id::from(Digest(blake3::hash(origin.as_bytes()).into()));
        self.folders.iter().map(|folder| folder.join(format!("{name}.{ending}"))).collect()
    }

    fn found_of(&self, origin: &str) -> impl Iterator<Item = &(PathBuf, Checkpoint)> {
        let first = first_origin(origin).to_owned();
        self.found.iter().filter(move |(_, found)| first_origin(found.claimed_origin()) == first)
    }
}

/// The ledger's first origin, if its store has had an outer guard.
pub fn remembered_origin(store: &dyn Store) -> Result<Option<String>> {
    let note = store.get(Table::Notes, NOTE.as_bytes())?;
    Ok(note.map(|origin| String::from_utf8_lossy(&origin).into_owned()))
}

/// Whether a folder is outside the data folder, or on a volume of its own.
fn is_apart(folder: &Path, dir: &Path) -> io::Result<bool> {
    Ok(!folder.canonicalize()?.starts_with(dir)
        || folder.metadata()?.dev() != dir.metadata()?.dev())
}

fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    host::create_private_dir(folder)?;
    let mut files =
        fs::read_dir(folder)?.map(|item| Ok(item?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == EXTENSION));
    Ok(files)
}

fn read(file: PathBuf) -> Result<(PathBuf, Checkpoint)> {
    let read = || anyhow::Ok(Checkpoint::parse(&host::read_text(&file)?.replace("\r\n", "\n"))?);
    let checkpoint = read().with_context(|| {
        format!(
            "cannot read the rollback guard {}; replace it with the newest checkpoint that a \
             witness, a sensor or an auditor has",
            file.display()
        )
    })?;
    Ok((file, checkpoint))
}
