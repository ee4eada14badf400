//! Folders that get their name only when they are complete and on disk.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::paths::{existing_folder_of, folder_of};

/// The start of a hidden folder's name. The hidden folder holds [`LOCK`] and [`CONTENTS`].
const PREFIX: &str = ".sigledger-unfinished-";
/// The file that is locked for as long as the folder is being filled.
const LOCK: &str = "lock";
/// The folder that is being filled. It is made once the lock is held.
const CONTENTS: &str = "contents";

/// A folder that is being filled, inside a hidden one beside its target.
///
/// A folder always has a name, so a small process stands by to remove the hidden one when this process
/// ends, even by SIGKILL. If that process is lost too, as in a power cut, the next `NewFolder` in the
/// same place removes what was left.
pub struct NewFolder {
    target: PathBuf,
    // The fields are dropped in this order. NFS does not remove a file that is still open.
    _lock: File,
    hidden: TempDir,
    _remover: Option<Remover>,
}

impl NewFolder {
    /// Starts the folder that is to become `target`. The user's umask narrows `mode`.
    pub fn create(target: &Path, mode: u32) -> io::Result<Self> {
        let parent = existing_folder_of(target)?;
        remove_abandoned(parent);
        let hidden = tempfile::Builder::new().prefix(PREFIX).tempdir_in(parent)?;
        let remover = Remover::start(hidden.path()).ok();
        let lock = File::create_new(hidden.path().join(LOCK))?;
        // On a file system with no locks, no other process can take the lock either.
        let _ = lock.lock();
        DirBuilder::new().mode(mode).create(hidden.path().join(CONTENTS))?;
        Ok(Self { target: target.to_owned(), _lock: lock, hidden, _remover: remover })
    }

    /// Where to put the files.
    pub fn path(&self) -> PathBuf {
        self.hidden.path().join(CONTENTS)
    }

    /// Gives the folder its name, durably. It can replace nothing but an empty folder.
    pub fn finish(self) -> io::Result<()> {
        sync_tree(&self.path())?;
        fs::rename(self.path(), &self.target)?;
        File::open(folder_of(&self.target))?.sync_all()
    }
}

/// A shell that removes a folder once its standard input closes, which happens when this process ends.
struct Remover(Child);

impl Remover {
    fn start(folder: &Path) -> io::Result<Self> {
        const SCRIPT: &str = r#"trap '' HUP INT TERM; read -r line; command -p rm -rf -- "$1""#;
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", SCRIPT, "sigledger-cleanup"]).arg(folder).env_clear();
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        // Ctrl-C goes to a whole process group, so the shell has a group of its own.
        shell.process_group(0).spawn().map(Self)
    }
}

impl Drop for Remover {
    fn drop(&mut self) {
        // Waiting closes its standard input first.
        let _ = self.0.wait();
    }
}

/// Removes the hidden folders that no process is filling any more, as far as this user may.
fn remove_abandoned(parent: &Path) {
    let items = fs::read_dir(parent).into_iter().flatten().flatten();
    let hidden = items.filter(|item| item.file_name().to_string_lossy().starts_with(PREFIX));
    for path in hidden.map(|item| item.path()).filter(|path| path.join(CONTENTS).is_dir()) {
        let lock = File::options().read(true).write(true).open(path.join(LOCK));
        if lock.is_ok_and(|lock| lock.try_lock().is_ok()) {
            let _ = fs::remove_dir_all(path);
        }
    }
}

/// Makes a file durable, or a folder with everything in it.
pub fn sync_tree(path: &Path) -> io::Result<()> {
    if path.symlink_metadata()?.is_dir() {
        fs::read_dir(path)?.try_for_each(|item| sync_tree(&item?.path()))?;
    }
    File::open(path)?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_folder_removes_an_abandoned_one_and_spares_one_that_is_being_filled() {
        let parent = tempfile::tempdir().unwrap();
        let busy = NewFolder::create(&parent.path().join("busy"), 0o700).unwrap();
        fs::write(busy.path().join("file"), "kept").unwrap();
        let abandoned = parent.path().join(format!("{PREFIX}abcdef"));
        fs::create_dir_all(abandoned.join(CONTENTS)).unwrap();
        fs::write(abandoned.join(LOCK), "").unwrap();

        drop(NewFolder::create(&parent.path().join("other"), 0o700).unwrap());
        busy.finish().unwrap();
        assert_eq!(fs::read_to_string(parent.path().join("busy/file")).unwrap(), "kept");
        assert_eq!(fs::read_dir(&parent).unwrap().count(), 1);
    }
}
