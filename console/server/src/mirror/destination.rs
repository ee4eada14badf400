//! The place that a mirror is written to: a folder or a bucket. In both, a file is either complete
//! and durable, or absent.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sigledger_host as host;
use sigledger_host::{Bucket, Object, Put};

/// The mode of a mirrored file. Other users get no access. The group's bits let a group or an
/// access list name the readers.
const MODE: u32 = 0o640;
const FOLDER_MODE: u32 = 0o750;
/// The bits of a mode that are for all other users.
const OTHERS: u32 = 0o007;
/// The size limit for reading a file back. It is more than the largest blob.
const MAX_BYTES: u64 = 65 << 20;

pub(crate) enum Destination {
    Folder(PathBuf),
    Bucket(Bucket),
}

impl Destination {
    pub(crate) fn open(place: &str) -> Result<Self> {
        match place.contains("://") {
            true => Ok(Self::Bucket(Bucket::open(place).context("cannot use --mirror")?)),
            false => Ok(Self::Folder(std::path::absolute(place).context("cannot use --mirror")?)),
        }
    }

    pub(crate) fn locate(&self, name: &str) -> String {
        match self {
            Self::Folder(root) => root.join(name).display().to_string(),
            Self::Bucket(bucket) => bucket.locate(name),
        }
    }

    pub(crate) fn read(&self, name: &str) -> Result<Option<Object>> {
        self.doing(
            "read",
            name,
            match self {
                Self::Folder(root) => {
                    unless_absent(fs::read(root.join(name))).map(|bytes| bytes.map(Object::from))
                }
                Self::Bucket(bucket) => bucket.get(name, MAX_BYTES),
            },
        )
    }

    /// Writes a file unless it already exists, and returns whether it wrote the file.
    pub(crate) fn create(&self, name: &str, bytes: Vec<u8>) -> Result<bool> {
        self.doing(
            "write",
            name,
            match self {
                Self::Folder(root) => create_file(&root.join(name), &bytes),
                Self::Bucket(bucket) => bucket.put(name, bytes, Put::IfAbsent),
            },
        )
    }

    pub(crate) fn overwrite(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        self.doing(
            "write",
            name,
            match self {
                Self::Folder(root) => make_folder(host::folder_of(&root.join(name)))
                    .and_then(|()| host::write_durably(&root.join(name), &bytes, MODE)),
                Self::Bucket(bucket) => bucket.put(name, bytes, Put::Anyway).map(drop),
            },
        )
    }

    /// Replaces a file only if it is unchanged since it was `found`, so that a console that was
    /// frozen cannot roll the mirror back.
    pub(crate) fn replace(&self, name: &str, bytes: Vec<u8>, found: Option<&Object>) -> Result<()> {
        let Some(found) = found else {
            ensure!(self.create(name, bytes)?, "another has written {}", self.locate(name));
            return Ok(());
        };
        let replaced = match self {
            Self::Folder(root) => replace_file(&root.join(name), &bytes, &found.bytes),
            Self::Bucket(bucket) => bucket.put(name, bytes, Put::InPlaceOf(found)),
        };
        ensure!(self.doing("write", name, replaced)?, "another has written {}", self.locate(name));
        Ok(())
    }

    pub(crate) fn delete(&self, name: &str) -> Result<()> {
        self.doing(
            "delete",
            name,
            match self {
                Self::Folder(root) => {
                    unless_absent(fs::remove_file(root.join(name))).and_then(|was| {
                        was.map_or(Ok(()), |()| sync(host::folder_of(&root.join(name))))
                    })
                }
                Self::Bucket(bucket) => bucket.delete(name),
            },
        )
    }

    pub(crate) fn delete_folder(&self, name: &str) -> Result<()> {
        self.doing(
            "delete",
            name,
            match self {
                Self::Folder(root) => unless_absent(fs::remove_dir_all(root.join(name))).map(drop),
                Self::Bucket(bucket) => bucket.list(name).and_then(|names| {
                    names.iter().try_for_each(|file| bucket.delete(&format!("{name}/{file}")))
                }),
            },
        )
    }

    /// Removes any access that other users have to a folder and to everything in it.
    pub(crate) fn close_to_others(&self, name: &str) -> Result<()> {
        let Self::Folder(root) = self else { return Ok(()) };
        let folder = root.join(name);
        if folder.metadata().is_ok_and(|found| found.permissions().mode() & OTHERS != 0) {
            self.doing("restrict", name, close_tree(&folder))?;
            tracing::warn!(
                "{} was readable by every user, and now is not; give its readers a group or an \
                 access list",
                folder.display()
            );
        }
        Ok(())
    }

    fn doing<T>(&self, what: &str, name: &str, outcome: io::Result<T>) -> Result<T> {
        outcome.with_context(|| format!("cannot {what} {}", self.locate(name)))
    }
}

fn create_file(path: &Path, bytes: &[u8]) -> io::Result<bool> {
    let folder = host::folder_of(path);
    make_folder(folder)?;
    match host::NewFile::with_bytes(path, bytes, MODE)?.finish() {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => sync(folder).map(|()| false),
        outcome => outcome.map(|()| true),
    }
}

fn replace_file(path: &Path, bytes: &[u8], found: &[u8]) -> io::Result<bool> {
    let lock =
        File::options().create(true).append(true).mode(MODE).open(path.with_file_name(".lock"))?;
    lock.try_lock()?;
    if fs::read(path)? != found {
        return Ok(false);
    }
    host::write_durably(path, bytes, MODE).map(|()| true)
}

fn make_folder(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        path.parent().map_or(Ok(()), make_folder)?;
        // Setting the mode afterwards would drop a set-group-ID bit that the folder has inherited.
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(path)?;
        sync(host::folder_of(path))?;
    }
    Ok(())
}

/// Removes other users' access to a tree. A folder is changed after its contents, so an interrupted
/// run is started again.
fn close_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        for item in fs::read_dir(path)? {
            let item = item?;
            if !item.file_type()?.is_symlink() {
                close_tree(&item.path())?;
            }
        }
    }
    let mode = path.metadata()?.permissions().mode();
    match mode & OTHERS {
        0 => Ok(()),
        _ => fs::set_permissions(path, Permissions::from_mode(mode & !OTHERS)),
    }
}

fn sync(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}
