//! The monitor's folder, whose files change atomically.
//!
//! A change is staged in `incoming`, and is committed once its checkpoint is written there. It is
//! then moved into place, by the same code whether or not there was a crash in between.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use sigledger_core::BlobRef;
use sigledger_host as host;
use sigledger_replay::Failure;

pub(super) const MIRROR: &str = "mirror";
pub(super) const CHECKPOINT: &str = "mirror/checkpoint";
pub(super) const WITNESSED: &str = "mirror/witnessed";
/// The file that lists the blobs which the last change erased, until they have been deleted from
/// the mirror.
pub(super) const ERASED: &str = "erased";
const INCOMING: &str = "incoming";

pub(super) struct Folder(pub(super) PathBuf);

impl Folder {
    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub(super) fn read(&self, name: &str) -> Result<Option<Vec<u8>>, Failure> {
        match fs::read(self.path(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(|error| self.unusable(name, error)),
        }
    }

    /// Durably replaces one file that depends on no other.
    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> Result<(), Failure> {
        host::write_durably(&self.path(name), bytes, 0o644).map_err(|e| self.unusable(name, e))
    }

    /// Adds a file to the staged change.
    pub(super) fn stage(&self, name: &str, bytes: &[u8]) -> Result<(), Failure> {
        let path = self.path(INCOMING).join(name);
        let written = host::create_private_dir(&self.path(INCOMING))
            .and_then(|()| fs::create_dir_all(host::folder_of(&path)))
            .and_then(|()| fs::write(&path, bytes));
        written.map_err(|error| self.unusable(INCOMING, error))
    }

    /// Commits the staged change, with `checkpoint` as the mirror's new checkpoint.
    pub(super) fn commit(&self, checkpoint: &str) -> Result<(), Failure> {
        let incoming = self.path(INCOMING);
        let commit = || {
            // The mirror is made private, because the folder around it may have been made by
            // someone else and be open to all.
            host::create_private_dir(&self.path(MIRROR))?;
            fs::create_dir_all(incoming.join(MIRROR))?;
            host::sync_tree(&incoming)?;
            sync(&self.0)?;
            host::write_durably(&incoming.join(CHECKPOINT), checkpoint.as_bytes(), 0o644)
        };
        commit().map_err(|error| self.unusable(INCOMING, error))?;
        self.finish_pending()
    }

    /// Commits a staged change that consists of one new folder.
    pub(super) fn commit_folder(&self, name: &str) -> Result<(), Failure> {
        let staged = self.path(INCOMING).join(name);
        let moved = host::sync_tree(&staged).and_then(|()| fs::rename(&staged, self.path(name)));
        moved.and_then(|()| sync(&self.0)).map_err(|error| self.unusable(name, error))?;
        self.finish_pending()
    }

    /// Moves a committed change into place, and discards one that was not committed.
    pub(super) fn finish_pending(&self) -> Result<(), Failure> {
        let incoming = self.path(INCOMING);
        let finish_pending = || {
            let checkpoint = incoming.join(CHECKPOINT);
            if checkpoint.try_exists()? {
                move_all(&incoming, &self.0, &checkpoint)?;
                tidy(&self.path("mirror/tile"))?;
                fs::rename(&checkpoint, self.path(CHECKPOINT))?;
                sync(&self.path(MIRROR))?;
            }
            self.delete_erased()?;
            if incoming.try_exists()? { fs::remove_dir_all(&incoming) } else { Ok(()) }
        };
        finish_pending().map_err(|error| self.unusable(MIRROR, error))
    }

    /// Deletes the blobs that [`ERASED`] lists. This comes after the checkpoint is in place, so
    /// that the mirror never lacks a blob without an entry that says why.
    fn delete_erased(&self) -> io::Result<()> {
        let (list, blobs) = (self.path(ERASED), self.path("mirror/blobs"));
        if !list.try_exists()? {
            return Ok(());
        }
        let names = fs::read_to_string(&list)?;
        let paths =
            names.lines().filter_map(|hex| Some(blobs.join(BlobRef::from_hex(hex).ok()?.hex())));
        for path in paths.filter(|path| path.exists()) {
            fs::remove_file(path)?;
            sync(&blobs)?;
        }
        fs::remove_file(list)?;
        sync(&self.0)
    }

    pub(super) fn unusable(&self, name: &str, cause: impl std::fmt::Display) -> Failure {
        Failure::unusable(self.path(name).display(), cause)
    }
}

pub(super) fn children(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?.map(|child| Ok(child?.path())).collect()
}

fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

fn move_all(from: &Path, to: &Path, except: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for child in children(from)?.iter().filter(|child| *child != except) {
        let target = to.join(child.file_name().unwrap_or_default());
        if child.is_dir() { move_all(child, &target, except) } else { fs::rename(child, target) }?;
    }
    sync(to)
}

/// Deletes each partial tile whose full tile exists. Until the full tile exists, a reader with an
/// older checkpoint needs the partial one.
fn tidy(tiles: &Path) -> io::Result<()> {
    for child in fs::read_dir(tiles)? {
        let child = child?;
        match child.path() {
            _ if !child.file_type()?.is_dir() => {}
            path if path.extension().is_none() => tidy(&path)?,
            path if path.with_extension("").exists() => fs::remove_dir_all(path)?,
            _ => {}
        }
    }
    Ok(())
}
