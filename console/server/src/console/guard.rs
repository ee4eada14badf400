//! The rollback guard: the newest checkpoint, kept where restoring the store does not bring an older one.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use sigledger_api::alert::Finding;
use sigledger_api::host;
use sigledger_api::sensor::ROLLED_BACK;
use sigledger_core::ledger::first_origin;
use sigledger_core::{Checkpoint, Digest, Id, Subject};
use sigledger_store::{Error, Store};

use super::http::Answer;
use super::{Console, lock};

const EXTENSION: &str = "checkpoint";
/// The ending of a checkpoint that came from outside, and that the store did not extend.
const SHOWN: &str = "shown.checkpoint";
/// The ending of the last `console.stopped`, which no mirror of a running console can have.
const STOP: &str = "entry";
/// The shortest time between two writes, and so how far the guard may lag.
const PAUSE: Duration = Duration::from_secs(1);

/// Folders with one file for each origin, so that a new ledger never replaces an old one's.
#[derive(Default)]
pub(super) struct Guard {
    folders: Vec<PathBuf>,
    /// What they held when they were opened.
    found: Vec<(PathBuf, Checkpoint)>,
    /// The size that all of them have. It is held during a write, so that none goes back.
    kept: Mutex<u64>,
    failure: Mutex<Option<String>>,
}

impl Guard {
    /// Opens `DIR/guard`, and `outside` or else `DIR.guard`, which alone may be absent.
    pub(super) fn open(dir: &Path, outside: Option<&Path>) -> Result<Self> {
        let beside = dir.canonicalize()?.with_added_extension("guard");
        let mut guard = Self::default();
        for folder in [&dir.join("guard"), outside.unwrap_or(&beside)] {
            match list(folder) {
                Ok(files) => {
                    guard.found.extend(files.into_iter().map(read).collect::<Result<Vec<_>>>()?);
                    guard.folders.push(folder.to_owned());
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

    /// Keeps any other console or restore off the data folder, until this process ends. The store's own
    /// lock goes with it if it is deleted, and a console that lives on would write into its successor.
    pub(super) fn claim(&self, dir: &Path) -> Result<()> {
        let name = Id::from(Digest::of(dir.canonicalize()?.as_os_str().as_encoded_bytes()));
        let path = self.folders.last().map(|folder| folder.join(format!("running-{name}.lock")));
        // A guard that cannot be written is an alert, and stops nothing.
        let Some(Ok(file)) = path.map(File::create) else { return Ok(()) };
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::InUse).with_context(|| format!("cannot use {}", dir.display()));
        }
        std::mem::forget(file);
        Ok(())
    }

    /// The checkpoints that were found, of every origin.
    pub(super) fn signed(&self) -> Vec<Checkpoint> {
        self.found.iter().map(|(_, checkpoint)| checkpoint.clone()).collect()
    }

    /// The newest checkpoint that was found for any origin of a ledger, and its file.
    pub(super) fn newest_of(&self, origin: &str) -> Option<&(PathBuf, Checkpoint)> {
        self.found_of(origin).max_by_key(|(_, found)| found.claimed_head().size)
    }

    /// The line of the last `console.stopped` of an origin, as each folder has it.
    pub(super) fn stops(&self, origin: &str) -> impl Iterator<Item = Vec<u8>> {
        self.files(origin, STOP).into_iter().filter_map(|file| fs::read(file).ok())
    }

    /// Keeps a checkpoint from outside, so that every later start is held against it too.
    pub(super) fn keep_shown(&mut self, shown: Checkpoint) -> Result<()> {
        let is_known = |(_, found): &(_, Checkpoint)| {
            (found.claimed_origin(), found.claimed_head())
                == (shown.claimed_origin(), shown.claimed_head())
        };
        if !self.found.iter().any(is_known) {
            let file = self.write_shown(&shown)?;
            self.found.push((file, shown));
        }
        Ok(())
    }

    /// Sets aside the checkpoints of a ledger's other origins, now that it goes on under this one.
    pub(super) fn abandon_all_but(&self, origin: &str) -> io::Result<()> {
        let mut others =
            self.found_of(origin).filter(|(_, found)| found.claimed_origin() != origin);
        others.try_for_each(|(file, _)| fs::rename(file, file.with_added_extension("abandoned")))
    }

    /// For a command on the host, after its commit. That stands, so a failure is only a warning.
    pub(super) fn keep_stored(&self, store: &dyn Store) {
        let keep = || {
            let kept = store.kept_checkpoint()?.unwrap_or_default();
            self.write(&Checkpoint::parse(str::from_utf8(&kept)?)?)
        };
        if let Err(error) = keep() {
            tracing::warn!("the rollback guard is behind: {error:#}");
        }
    }

    fn write(&self, checkpoint: &Checkpoint) -> Result<()> {
        let (mut kept, size) = (lock(&self.kept), checkpoint.claimed_head().size);
        if size <= *kept {
            return Ok(());
        }
        let text = checkpoint.to_string();
        self.put(checkpoint.claimed_origin(), EXTENSION, &text).map(|()| *kept = size)
    }

    /// Each has a file of its own, so that none takes the place of another.
    fn write_shown(&self, shown: &Checkpoint) -> Result<PathBuf> {
        let (origin, head) = (shown.claimed_origin(), shown.claimed_head());
        let ending = format!("{}-{}.{SHOWN}", head.size, hex::encode(&head.root.0[..4]));
        self.put(origin, &ending, &shown.to_string())?;
        Ok(self.files(origin, &ending).pop().unwrap_or_default())
    }

    fn put(&self, origin: &str, ending: &str, text: &str) -> Result<()> {
        let write = |file: PathBuf| {
            host::write_durably(&file, text.as_bytes(), 0o644)
                .with_context(|| format!("cannot write {}", file.display()))
        };
        // Each is tried, whatever became of the other.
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

/// Holds the ledger against a checkpoint that a sensor or a witness has. If that stops it, the guard
/// keeps the checkpoint, and a restart does not undo the stop. It blocks.
pub(super) fn hold_against(console: &Console, shown: &str, by: &str) -> Answer<()> {
    let Ok(shown) = Checkpoint::parse(shown) else { return Ok(()) };
    let was_signing = console.ledger.check_not_rolled_back().is_ok();
    if was_signing && console.ledger.hold_against(&shown)? {
        tracing::error!("{by} has shown a checkpoint that this ledger does not extend");
        if let Err(error) = console.config.guard.write_shown(&shown) {
            tracing::error!("a restart will forget it: {error:#}");
        }
        console.ledger.check_not_rolled_back().inspect_err(|error| report(console, error))?;
    }
    Ok(())
}

/// Keeps the entry with which the console has stopped.
pub(super) fn keep_stop(console: &Console, line: &str) {
    let Ok(view) = console.ledger.view() else { return };
    if let Err(error) = console.config.guard.put(view.state().ledger_key().name(), STOP, line) {
        tracing::warn!("{error:#}");
    }
}

/// Brings the guard up to the newest checkpoint. It blocks.
pub(super) fn keep(console: &Console) {
    let Ok(view) = console.ledger.view() else { return };
    // If the store has lost this very checkpoint, the guard is what must remember it.
    let is_lost = matches!(console.ledger.check_not_rolled_back(),
        Err(Error::RolledBack { signed, .. }) if signed == view.checkpoint().head());
    if console.is_signing() || is_lost {
        let failure = console.config.guard.write(&view.checkpoint().clone().into()).err();
        *lock(&console.config.guard.failure) = failure.map(|error| format!("{error:#}"));
    }
}

/// Does so for as long as the runtime runs.
pub(super) async fn follow(console: Arc<Console>) {
    let mut changes = console.ledger.changes();
    loop {
        let keeper = Arc::clone(&console);
        let _ = tokio::task::spawn_blocking(move || keep(&keeper)).await;
        tokio::time::sleep(PAUSE).await;
        let is_current = lock(&console.config.guard.failure).is_none();
        if is_current && changes.changed().await.is_err() {
            return;
        }
    }
}

pub(super) fn findings(console: &Console) -> impl Iterator<Item = Finding> {
    let finding =
        |code: &str, detail| Finding { code: code.into(), subject: Subject::ledger(), detail };
    let rolled_back = console.ledger.check_not_rolled_back().err();
    let rolled_back = rolled_back
        .map(|error| finding(ROLLED_BACK, format!("The console has found that {error}.")));
    let failing = lock(&console.config.guard.failure).as_ref().map(|why| {
        let detail = format!("The rollback guard is behind, and would miss a restore: {why}.");
        finding("guard_failing", detail)
    });
    rolled_back.into_iter().chain(failing)
}

/// Says so in the log, with where the evidence is.
pub(super) fn report(console: &Console, error: &Error) {
    let folders = &console.config.guard.folders;
    tracing::error!(guard = ?folders, "{error}");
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
