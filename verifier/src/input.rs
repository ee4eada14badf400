//! Reads the small files that a user names on the command line, however they were saved.

use std::fs::File;
use std::path::Path;

use sigledger_core::witness::Policy;
use sigledger_core::{Vkey, text};
use sigledger_replay::Failure;
use sigledger_replay::input::{find_key, read_bounded};
use sigledger_replay::layout::MAX_TEXT_BYTES;
use sigledger_replay::timestamp::TsaRoots;

/// Reads a vkey, given as it was pasted or as the path of a file that holds it.
pub fn read_key(vkey_or_path: &str) -> Result<Vkey, Failure> {
    let path = Path::new(vkey_or_path);
    match find_key(vkey_or_path) {
        Ok(key) => Ok(key),
        Err(_) if path.exists() => {
            find_key(&read_text(path)?).map_err(|e| Failure::unusable(path.display(), e))
        }
        // The message does not repeat the argument, which may be a secret that was pasted in the
        // wrong place.
        Err(error) => Err(Failure::usage(format_args!(
            "the key is neither a file that exists nor a vkey: {}",
            error.problem()
        ))),
    }
}

/// Reads a tlog-policy file.
pub fn read_witness_policy(path: &Path) -> Result<Policy, Failure> {
    read_text(path)?
        .replace('\u{a0}', " ")
        .parse()
        .map_err(|error| Failure::unusable(path.display(), error))
}

/// Reads the root certificates of timestamp authorities.
pub fn read_tsa_roots(path: &Path) -> Result<TsaRoots, Failure> {
    TsaRoots::parse(&read_bytes(path)?).map_err(|e| Failure::unusable(path.display(), e.problem()))
}

/// Reads a text file of up to 1 MiB, however it was saved.
pub fn read_text(path: &Path) -> Result<String, Failure> {
    text::decode(&read_bytes(path)?).map_err(|e| Failure::unusable(path.display(), e))
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, Failure> {
    let bytes = File::open(path).and_then(|mut file| read_bounded(&mut file, MAX_TEXT_BYTES));
    bytes.map_err(|e| Failure::unusable(path.display(), e))
}
