//! The demo's folder. The demo writes under three names in it, and never removes anything else.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sigledger_host as host;
use sigledger_runtime::values::quoted;

pub(super) const EVIDENCE: &str = "evidence";
pub(super) const VKEY: &str = "ledger.vkey";
/// The subfolder that holds the console's folder, the sensor's folder and scratch files.
pub(super) const WORK: &str = "demo-run";
/// The file that marks [`EVIDENCE`], [`VKEY`] and [`WORK`] as made by a demo. A running demo holds
/// a lock on it.
const MARKER: &str = ".sigledger-demo";

pub(super) struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Locks the folder for this run, and removes the files of the previous run.
    pub(super) fn claim(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).with_context(|| format!("cannot make {}", path.display()))?;
        let marker = path.join(MARKER);
        let present = || {
            let own = [EVIDENCE, VKEY, WORK].map(|name| path.join(name));
            own.into_iter().filter(|path| path.symlink_metadata().is_ok())
        };
        for taken in present() {
            ensure!(
                marker.is_file(),
                "{} is in the way, and no demo made it; choose another --dir",
                taken.display()
            );
        }
        let lock = File::options().append(true).create(true).open(&marker);
        let lock = lock.with_context(|| format!("cannot write in {}", path.display()))?;
        lock.try_lock().with_context(|| format!("is another demo using {}?", path.display()))?;
        for old in present() {
            let removed =
                if old.is_dir() { fs::remove_dir_all(&old) } else { fs::remove_file(&old) };
            removed.with_context(|| format!("cannot remove {}", old.display()))?;
        }
        host::create_private_dir(&path.join(WORK))?;
        Ok(Self { path: path.canonicalize()?, _lock: lock })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}

/// Copies a folder of plain files and folders.
pub(super) fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir(to)?;
    for item in fs::read_dir(from)? {
        let item = item?;
        let to = to.join(item.file_name());
        if item.file_type()?.is_dir() {
            copy(&item.path(), &to)?;
        } else {
            fs::copy(item.path(), to)?;
        }
    }
    Ok(())
}

/// Returns the path of a file in the demo's folder, relative to the subfolder that commands run in.
pub(super) fn in_parent(name: &str) -> String {
    format!("../{name}")
}

/// Returns the path of a file in the demo's folder, quoted for a shell.
pub(super) fn shell_path(dir: &Path, name: &str) -> String {
    quoted(&dir.join(name).to_string_lossy())
}
