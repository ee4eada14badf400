//! Writes files that only the sensor's user can read. Each error names its path.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sigledger_host as host;

pub(crate) const PRIVATE_MODE: u32 = 0o600;

/// Replaces a file in one atomic, synced step.
pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    host::write_durably(path, text.as_bytes(), PRIVATE_MODE)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Creates a private folder, unless it exists.
pub(crate) fn create_folder(path: &Path) -> Result<()> {
    host::create_private_dir(path).with_context(|| format!("cannot make {}", path.display()))
}

/// Removes a file, if it exists.
pub(crate) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {}", path.display())),
    }
}

/// Lists the paths in a folder. A missing folder counts as empty.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        items => items.and_then(|items| items.map(|item| Ok(item?.path())).collect()),
    }
    .with_context(|| format!("cannot read {}", folder.display()))
}
