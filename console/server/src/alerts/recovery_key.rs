//! The alert for a recovery key that was left in the data folder, where every copy of the folder
//! includes it.

use std::fs;
use std::path::{Path, PathBuf};

use sigledger_api::alert::Finding;
use sigledger_core::{PublicKey, State, Subject};
use sigledger_host as host;
use sigledger_runtime::key_files::private_keys_in;

pub(crate) const EXPOSED: &str = "recovery_key_exposed";
/// The largest file that is examined, since the search runs every second. A saved key, or the saved
/// output of `init`, is far smaller.
const MAX_FILE_BYTES: u64 = 16 << 10;
const MAX_ITEMS_PER_FOLDER: usize = 256;

/// Searches the data folder and its subfolders for a recovery key, under any file name. A retired
/// key counts too, because it can still recover a copy of the ledger that ends before its rotation.
pub(crate) fn finding(vkey_file: &Path, state: &State) -> Option<Finding> {
    let keys = state.recovery_keys();
    let known: Vec<PublicKey> =
        keys.entries().map(|index| keys.at(index)).chain([keys.current()]).collect();
    let holds_key = |file: &PathBuf| {
        file.metadata().is_ok_and(|found| found.is_file() && found.len() <= MAX_FILE_BYTES)
            && private_keys_in(file).iter().any(|key| known.contains(key))
    };
    let top = items(host::folder_of(vkey_file));
    let is_store = |path: &&PathBuf| path.file_stem() == Some("store".as_ref());
    let below = top.iter().filter(|path| !is_store(path)).flat_map(|folder| items(folder));
    let file = top.iter().cloned().chain(below).find(holds_key)?;
    let detail = format!(
        "{} holds this ledger's recovery key, so whoever has a copy of the data folder can endorse \
         a policy key or take the ledger over. Move the file off this machine. If the folder has \
         been copied or backed up with it, also run `sigledger key rotate-recovery`.",
        file.display()
    );
    Some(Finding { code: EXPOSED.into(), subject: Subject::ledger(), detail })
}

/// Returns the paths in a folder, sorted. The result is empty for a file.
fn items(folder: &Path) -> Vec<PathBuf> {
    let items = fs::read_dir(folder).into_iter().flatten().flatten().take(MAX_ITEMS_PER_FOLDER);
    let mut paths: Vec<_> = items.map(|item| item.path()).collect();
    paths.sort();
    paths
}
