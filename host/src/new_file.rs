//! Files that get their name only when they are complete and on disk.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat};
use tempfile::TempPath;

use crate::NewFolder;
use crate::inputs::check_not_input;
use crate::paths::{existing_folder_of, folder_of};

/// Replaces a file so that a crash leaves either the old one or the new one. At no time are its
/// permissions wider than `mode`.
pub fn write_durably(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    NewFile::with_bytes(path, bytes, mode)?.replace()
}

/// A file that is being written. It has no name yet, so it leaves nothing however the process ends.
///
/// Some file systems, such as NFS, cannot make a file with no name. There it has a temporary one.
pub struct NewFile {
    file: File,
    target: PathBuf,
    temporary_name: Option<TempPath>,
    /// The folder that holds the temporary name, which is removed however the process ends.
    _folder: Option<NewFolder>,
}

impl NewFile {
    /// Starts the file that is to become `target`. The user's umask narrows `mode`.
    pub fn create(target: &Path, mode: u32) -> io::Result<Self> {
        Self::unnamed(target, mode)?.map_or_else(|| Self::in_new_folder(target, mode), Ok)
    }

    /// Starts a file with these bytes and exactly this mode. It is finished at once, so a temporary
    /// name is not worth a [`NewFolder`].
    pub fn with_bytes(target: &Path, bytes: &[u8], mode: u32) -> io::Result<Self> {
        let named = || Self::named(target, mode, folder_of(target));
        let new = Self::unnamed(target, mode)?.map_or_else(named, Ok)?;
        new.file.set_permissions(Permissions::from_mode(mode))?;
        io::Write::write_all(&mut &new.file, bytes).map(|()| new)
    }

    /// The open file, for reading and writing.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// A path by which this process can open the file again before it is finished.
    pub fn path(&self) -> PathBuf {
        self.temporary_name.as_deref().map_or_else(|| descriptor_path(&self.file), Path::to_owned)
    }

    /// Gives the file its name, durably. It fails with `AlreadyExists` if the name is taken.
    pub fn finish(self) -> io::Result<()> {
        self.take_name(false)
    }

    /// Gives the file its name, durably. A file that had the name is replaced in one step.
    pub fn replace(self) -> io::Result<()> {
        self.take_name(true)
    }

    fn take_name(mut self, may_replace: bool) -> io::Result<()> {
        let (path, folder) = (self.path(), folder_of(&self.target));
        let link = |name: &Path| -> io::Result<()> {
            Ok(linkat(CWD, &path, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
        };
        self.file.sync_all()?;
        match self.temporary_name.take() {
            Some(name) if may_replace => name.persist(&self.target)?,
            Some(name) => name.persist_noclobber(&self.target)?,
            None => {
                match link(&self.target) {
                    // Only a rename replaces a file, so for an instant it needs another name.
                    Err(error) if may_replace && error.kind() == ErrorKind::AlreadyExists => {
                        tempfile::Builder::new().make_in(folder, link)?.persist(&self.target)?;
                    }
                    linked => linked?,
                }
                // Linking changed the file's link count, which must be synced too.
                self.file.sync_all()?;
            }
        }
        File::open(folder)?.sync_all()
    }

    /// Opens a file that has no name. Returns `None` if the file system cannot do that, or if there
    /// is no `/proc` through which to name it later.
    fn unnamed(target: &Path, mode: u32) -> io::Result<Option<Self>> {
        check_not_input(target)?;
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let opened = rustix::fs::open(existing_folder_of(target)?, flags, Mode::from(mode));
        let file = opened.ok().map(File::from).filter(|file| descriptor_path(file).exists());
        let target = target.to_owned();
        Ok(file.map(|file| Self { file, target, temporary_name: None, _folder: None }))
    }

    fn in_new_folder(target: &Path, mode: u32) -> io::Result<Self> {
        let folder = NewFolder::create(target, 0o700)?;
        let named = Self::named(target, mode, &folder.path())?;
        Ok(Self { _folder: Some(folder), ..named })
    }

    fn named(target: &Path, mode: u32, folder: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        let (file, name) =
            builder.permissions(Permissions::from_mode(mode)).tempfile_in(folder)?.into_parts();
        Ok(Self { file, target: target.to_owned(), temporary_name: Some(name), _folder: None })
    }
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::Write;

    use super::*;

    #[test]
    fn with_or_without_a_temporary_name_a_file_appears_whole_and_replaces_only_on_request() {
        for start in [NewFile::create, NewFile::in_new_folder] {
            let folder = tempfile::tempdir().unwrap();
            let target = folder.path().join("out");
            let written = |text: &str| {
                let new = start(&target, 0o600).unwrap();
                new.file().write_all(text.as_bytes()).unwrap();
                assert_eq!(fs::read_to_string(new.path()).unwrap(), text);
                new
            };
            drop(written("abandoned"));
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
            written("first").finish().unwrap();
            assert_eq!(written("second").finish().unwrap_err().kind(), ErrorKind::AlreadyExists);
            assert_eq!(fs::read_to_string(&target).unwrap(), "first");
            written("third").replace().unwrap();
            assert_eq!(fs::read_to_string(&target).unwrap(), "third");
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        }
    }

    #[test]
    fn a_durable_write_replaces_the_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        write_durably(&path, b"old", 0o644).unwrap();
        write_durably(&path, b"new", 0o600).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
