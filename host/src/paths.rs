//! Finding and making the folders that hold files.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// Makes a folder that only its owner can enter, with any missing parents. An existing folder is
/// left as it is.
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o700))?;
    File::open(folder_of(path))?.sync_all()
}

/// Returns the folder that holds a path.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Like [`folder_of`], but fails if the folder does not exist. The error names the folder, whereas
/// a failure to create a temporary file there would name that file.
pub(crate) fn existing_folder_of(path: &Path) -> io::Result<&Path> {
    let folder = folder_of(path);
    let missing = format!("there is no folder {}", folder.display());
    folder.try_exists()?.then_some(folder).ok_or(io::Error::new(io::ErrorKind::NotFound, missing))
}
