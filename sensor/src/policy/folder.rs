//! The policy folder, which other programs read. `current` in it is a link to one complete pack.
//!
//! The name of a pack's folder contains the digest of its files. The name alone therefore shows
//! whether the folder holds only what the sensor wrote, and so may be deleted.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use sigledger_api::policy::{File, read_folder};
use sigledger_core::{Digest, Id};
use sigledger_host as host;
use tracing::warn;

const CURRENT: &str = "current";
const ASIDE: &str = "aside";
const PACK: &str = "pack-";
/// The name prefix of anything that is partly written or partly deleted.
const UNFINISHED: &str = ".unfinished-";

pub(crate) struct PolicyFolder(PathBuf);

/// A value that changes whenever the contents of `current` do. It costs one `stat` for each file.
#[derive(PartialEq)]
pub(crate) struct Stamp(Option<Vec<(OsString, Option<Changed>)>>);

/// A file's inode number, its size, and its change time (`ctime`), which a user cannot set back.
type Changed = (u64, u64, i64, i64);

/// What `current` holds.
pub(crate) struct Contents {
    pub(crate) files: Vec<File>,
    /// The first file that is neither a YAML file nor the signature of one.
    pub(crate) stray: Option<OsString>,
}

impl PolicyFolder {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let path = path::absolute(path);
        path.map(Self).context("cannot use that policy folder (see --policy-dir)")
    }

    pub(crate) fn current(&self) -> PathBuf {
        self.0.join(CURRENT)
    }

    pub(crate) fn stamp(&self) -> Stamp {
        let stamp = |name| {
            let found = fs::metadata(self.current().join(&name)).ok();
            (name, found.map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec())))
        };
        Stamp(names(&self.current()).ok().map(|names| names.into_iter().map(stamp).collect()))
    }

    pub(crate) fn read(&self) -> Result<Contents> {
        contents(&self.current())
    }

    /// Whether `current` holds nothing that a person made or changed.
    pub(crate) fn is_untouched(&self) -> bool {
        match fs::canonicalize(self.current()) {
            Ok(folder) => is_untouched(&folder),
            Err(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
        }
    }

    /// Makes these files current, in one atomic step. If a person had changed the previous files,
    /// this returns their folder, which stays until [`Self::clean_up`].
    pub(crate) fn install(&self, files: &[File]) -> Result<Option<PathBuf>> {
        let install = || -> Result<_> {
            if !self.0.is_dir() {
                create_public_dir(&self.0)?;
                sync(host::folder_of(&self.0))?;
            }
            let (draft, name) =
                (self.0.join(random_name(UNFINISHED)?), random_name(&prefix(files)?)?);
            create_public_dir(&draft)?;
            for File { name, content, sig } in files {
                host::write_durably(&draft.join(name.as_str()), content, 0o644)?;
                let sig = sig.with_context(|| format!("{name} is unsigned"))?;
                let path = draft.join(format!("{name}.sig"));
                host::write_durably(&path, format!("{sig}\n").as_bytes(), 0o644)?;
            }
            fs::rename(draft, self.0.join(&name))?;
            sync(&self.0)?;
            let touched = if self.is_untouched() { None } else { Some(self.current_target()?) };
            self.point_to(Path::new(&name)).map(|()| touched)
        };
        // The message leaves out random file names, so that a repeated fault is reported only once.
        install().map_err(|error| {
            let cause = error.downcast_ref::<io::Error>().map(|error| error.kind().to_string());
            let cause = cause.unwrap_or_else(|| error.to_string());
            anyhow!("cannot write to the policy folder {}: {cause}", self.0.display())
        })
    }

    pub(crate) fn point_to(&self, folder: &Path) -> Result<()> {
        let link = self.0.join(random_name(UNFINISHED)?);
        symlink(folder, &link)?;
        fs::rename(link, self.current())?;
        Ok(sync(&self.0)?)
    }

    /// Deletes the folders that are no longer current. Those that a person changed are moved aside
    /// instead.
    pub(crate) fn clean_up(&self) -> Result<()> {
        let current = fs::canonicalize(self.current()).ok();
        for name in names(&self.0)? {
            let (path, name) = (self.0.join(&name), name.to_string_lossy());
            if name.starts_with(UNFINISHED) {
                fs::remove_dir_all(path)?;
            } else if !name.starts_with(PACK) || fs::canonicalize(&path).ok() == current {
                continue;
            } else if is_untouched(&path) {
                let to_delete = self.0.join(random_name(UNFINISHED)?);
                fs::rename(path, &to_delete).and_then(|()| fs::remove_dir_all(to_delete))?;
            } else {
                host::create_private_dir(&self.0.join(ASIDE))?;
                let time = host::now().to_string().replace(':', "");
                let kept = self.0.join(ASIDE).join(random_name(&format!("{time}-"))?);
                fs::rename(path, &kept)?;
                warn!("policy files that were made or changed by hand are now in {kept:?}");
            }
        }
        Ok(())
    }

    /// Returns the folder that `current` refers to. If a person made `current` a real folder, it is
    /// renamed first, because a link cannot replace a folder.
    fn current_target(&self) -> Result<PathBuf> {
        if let Ok(target) = fs::read_link(self.current()) {
            return Ok(target);
        }
        let name = random_name(PACK)?;
        fs::rename(self.current(), self.0.join(&name))?;
        Ok(name.into())
    }
}

fn contents(folder: &Path) -> Result<Contents> {
    let names = names(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    // Opening a named pipe would block forever.
    let is_special = |name: &&OsString| {
        name.as_encoded_bytes().ends_with(b".sig") && !folder.join(name).is_file()
    };
    if let Some(name) = names.iter().find(is_special) {
        bail!("{}: it is not a file", name.display());
    }
    let files = read_folder(folder)?;
    let stray = names.into_iter().find(|name| {
        let name = name.to_string_lossy();
        !files.iter().any(|file| file.name.as_str() == name.strip_suffix(".sig").unwrap_or(&name))
    });
    Ok(Contents { files, stray })
}

fn is_untouched(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    contents(folder).is_ok_and(|Contents { files, stray }| {
        stray.is_none() && prefix(&files).is_ok_and(|prefix| name.starts_with(&prefix))
    })
}

/// The name prefix of a folder that holds exactly these files.
fn prefix(files: &[File]) -> Result<String> {
    let mut listed: Vec<_> = files.iter().map(|file| (file.digest(), file.sig)).collect();
    listed.sort_by(|a, b| a.0.name.cmp(&b.0.name));
    Ok(format!("{PACK}{}-", Id::from(Digest::of(&serde_json::to_vec(&listed)?))))
}

fn random_name(prefix: &str) -> io::Result<String> {
    Ok(format!("{prefix}{:08x}", u32::from_be_bytes(host::random()?)))
}

fn names(folder: &Path) -> io::Result<Vec<OsString>> {
    let names = fs::read_dir(folder)?.map(|item| Ok(item?.file_name()));
    let mut names = names.collect::<io::Result<Vec<_>>>()?;
    names.sort();
    Ok(names)
}

fn create_public_dir(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o755))
}

fn sync(folder: &Path) -> io::Result<()> {
    fs::File::open(folder)?.sync_all()
}
