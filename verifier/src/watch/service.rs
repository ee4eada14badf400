//! What the monitor and the witness have in common: a locked folder, and a log.

use std::fmt::Display;
use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::Path;

use sigledger_core::text::visible;
use sigledger_host as host;
use sigledger_replay::Failure;

/// Makes the folder, and locks every other process out of it until the returned file is dropped.
pub(crate) fn lock(dir: &Path) -> Result<File, Failure> {
    let file = host::create_private_dir(dir).and_then(|()| File::create(dir.join("lock")));
    let file = file.map_err(|error| Failure::unusable(dir.display(), error))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Failure::unusable(
            dir.display(),
            "another process is using it; stop that, or give another --dir",
        )),
        Err(error) => Err(Failure::unusable(dir.display(), error)),
    }
}

/// Writes a line to standard error, with the time. A failed write is ignored.
pub(crate) fn log(message: impl Display) {
    let _ = writeln!(io::stderr(), "{} {}", host::now(), visible(&message.to_string()));
}
