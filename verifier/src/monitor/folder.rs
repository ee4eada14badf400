//! The monitor's files, which change all at once or not at all.
//!
//! A change is gathered in `incoming`, and has happened once its checkpoint is there. It is then
//! moved into place, by the same code whether or not there was a crash in between.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use sigledger_core::BlobRef;
use sigledger_host as host;

use crate::{Failure, Kind};

pub(super) const MIRROR: &str = "mirror";
pub(super) const CHECKPOINT: &str = "mirror/checkpoint";
pub(super) const WITNESSED: &str = "mirror/witnessed";
/// Lists the blobs that the last change erased, until they have been deleted from the mirror.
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

    /// Replaces one file that depends on no other.
    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> Result<(), Failure> {
        host::write_durably(&self.path(name), bytes, 0o644).map_err(|e| self.unusable(name, e))
    }

    /// Adds a file to the change that is being gathered.
    pub(super) fn stage(&self, name: &str, bytes: &[u8]) -> Result<(), Failure> {
        let path = self.path(INCOMING).join(name);
        let written = host::create_private_dir(&self.path(INCOMING))
            .and_then(|()| fs::create_dir_all(host::folder_of(&path)))
            .and_then(|()| fs::write(&path, bytes));
        written.map_err(|error| self.unusable(INCOMING, error))
    }

    /// Makes the change, with this as the mirror's checkpoint.
    pub(super) fn commit(&self, checkpoint: &str) -> Result<(), Failure> {
        let incoming = self.path(INCOMING);
        let commit = || {
            // The monitor's own folder may have been made by someone else, and be open to all.
            host::create_private_dir(&self.path(MIRROR))?;
            fs::create_dir_all(incoming.join(MIRROR))?;
            host::sync_tree(&incoming)?;
            sync(&self.0)?;
            host::write_durably(&incoming.join(CHECKPOINT), checkpoint.as_bytes(), 0o644)
        };
        commit().map_err(|error| self.unusable(INCOMING, error))?;
        self.settle()
    }

    /// Makes a change that is one new folder.
    pub(super) fn commit_folder(&self, name: &str) -> Result<(), Failure> {
        let staged = self.path(INCOMING).join(name);
        let moved = host::sync_tree(&staged).and_then(|()| fs::rename(&staged, self.path(name)));
        moved.and_then(|()| sync(&self.0)).map_err(|error| self.unusable(name, error))?;
        self.settle()
    }

    /// Finishes a change that has happened, and drops one that has not.
    pub(super) fn settle(&self) -> Result<(), Failure> {
        let incoming = self.path(INCOMING);
        let settle = || {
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
        settle().map_err(|error| self.unusable(MIRROR, error))
    }

    /// It comes after the checkpoint, so that the mirror never lacks a blob with no entry to say why.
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
        Failure::new(Kind::Usage, format_args!("cannot use {}: {cause}", self.path(name).display()))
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

/// A partial tile goes once the full one is there. Until then, a reader with an older checkpoint
/// needs it.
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
