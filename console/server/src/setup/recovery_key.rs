//! Saving the recovery key of a new ledger, either in a file outside the data folder or by showing
//! it once. Whoever has this key can endorse a policy key and take over the ledger.

use std::os::fd::AsFd;
use std::path::Path;
use std::{env, io};

use anyhow::{Context, Result, ensure};
use rustix::fs::{fstat, stat};
use sigledger_core::SecretKey;
use sigledger_host as host;
use zeroize::Zeroizing;

/// Checks that the key will be neither lost nor left where it can be copied with the data. With no
/// `file`, the key goes to standard output. The data folder `dir` must exist.
pub(crate) fn check_destination(file: Option<&Path>, dir: &Path) -> Result<()> {
    let Some(file) = file else { return check_output() };
    let (dir, shown) = (dir.canonicalize()?, file.display());
    // For a symbolic link, both its own folder and its target are checked.
    let places = [host::folder_of(file), file].map(Path::canonicalize);
    ensure!(
        !places.iter().flatten().any(|place| place.starts_with(&dir)),
        "{shown} is in the data folder, so every copy of that folder would hold the recovery key; \
         give --recovery-key-file a path outside it, or leave it out to have the key shown once"
    );
    Ok(())
}

/// The key that `file` holds already, or else a new one, which is written to `file` if that is given.
pub(crate) fn read_or_make(file: Option<&Path>) -> Result<SecretKey> {
    let new = SecretKey::from_seed(&Zeroizing::new(host::random()?));
    let Some(file) = file else { return Ok(new) };
    let use_file = || {
        if file == Path::new("-") || file.try_exists()? {
            return Ok(SecretKey::from_pem(&host::read_text(file)?)?);
        }
        host::write_durably(file, new.to_pem()?.as_bytes(), 0o600)?;
        anyhow::Ok(new)
    };
    use_file().with_context(|| format!("cannot use {} for the recovery key", file.display()))
}

/// Refuses a standard output that nobody reads, or that is systemd's journal.
fn check_output() -> Result<()> {
    let output = fstat(io::stdout().as_fd())?;
    let place = (output.st_dev, output.st_ino);
    let is_discarded = stat("/dev/null").is_ok_and(|null| (null.st_dev, null.st_ino) == place);
    let is_journal =
        env::var("JOURNAL_STREAM").is_ok_and(|stream| stream == format!("{}:{}", place.0, place.1));
    ensure!(
        !is_discarded && !is_journal,
        "the recovery key is shown only once, and standard output goes to {}; give \
         --recovery-key-file a path outside the data folder",
        if is_journal { "the journal" } else { "/dev/null" }
    );
    Ok(())
}
