//! Reads evidence from a folder.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use sigledger_replay::layout::{CHECKPOINT, ENTRIES};
use sigledger_replay::{Failure, Files, Visit};

pub(super) struct Folder(PathBuf);

impl Folder {
    /// Opens the folder, or its one subfolder that has a checkpoint, since unpacking a zip often
    /// leaves the evidence one level down.
    pub(super) fn open(path: &Path) -> Self {
        let is_evidence = |path: &Path| path.join(CHECKPOINT).exists();
        if is_evidence(path) {
            return Self(path.to_owned());
        }
        let inside = path.read_dir().into_iter().flatten().flatten().map(|item| item.path());
        match &inside.filter(|inner| is_evidence(inner)).collect::<Vec<_>>()[..] {
            [only] if !path.join(ENTRIES).exists() => Self(only.clone()),
            _ => Self(path.to_owned()),
        }
    }
}

impl Files for Folder {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let path = self.0.join(name);
        let unreadable = |error| Failure::unreadable(path.display(), error);
        match path.metadata() {
            Ok(found) if found.is_file() => visit(&mut File::open(&path).map_err(unreadable)?),
            // Only ordinary files are opened, because opening a pipe could block for ever.
            Ok(_) => Err(Failure::unreadable(path.display(), "it is not an ordinary file")),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            Err(error) => Err(unreadable(error)),
        }
    }

    fn is_tiled(&self) -> bool {
        !self.0.join(ENTRIES).exists() && self.0.join("tile").exists()
    }

    fn locate(&self, name: &str) -> String {
        self.0.join(name).display().to_string()
    }
}
