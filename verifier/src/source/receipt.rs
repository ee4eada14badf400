//! Reads a single receipt, which is either the API's JSON, or an entry's file with its
//! `.tlog-proof` beside it.

use std::fs::File;
use std::path::{Path, PathBuf};

use sigledger_core::{Receipt, json, text};
use sigledger_replay::input::{parse_proof, read_bounded};
use sigledger_replay::layout::{CHECKPOINT, ENTRIES, MAX_TEXT_BYTES, proof_name};
use sigledger_replay::{Failure, Files, Kind, Visit};

const PROOF: &str = "tlog-proof";

/// A receipt, presented as the files of an extract that has one entry.
pub(super) struct ReceiptFiles {
    path: PathBuf,
    receipt: Receipt,
    checkpoint: String,
}

impl ReceiptFiles {
    /// Opens a receipt. It returns `None` if the file looks like neither a receipt, nor an entry or
    /// a proof of one.
    pub(super) fn open(path: &Path) -> Result<Option<Self>, Failure> {
        let Some(text) = read(path) else { return Ok(None) };
        let beside = |names: &[PathBuf]| names.iter().find_map(|name| read(name));
        let (index, entry, proof) = if text.starts_with("c2sp.org/tlog-proof") {
            let entry = path.with_extension("entry");
            let absent = || Failure::unreadable(entry.display(), "a proof needs its entry, there");
            let found = beside(&[entry.clone(), path.with_extension("")]).ok_or_else(absent)?;
            (None, found, text)
        } else if text.starts_with(r#"{"body":"#) {
            let names = [path.with_extension(PROOF), path.with_added_extension(PROOF)];
            let Some(proof) = beside(&names) else { return Ok(None) };
            (None, text, proof)
        } else if text.starts_with('{') {
            // The console's commands print some receipts inside a larger answer.
            let receipt = json::parse(text.as_bytes())
                .and_then(|all| json::typed::<Receipt>(all.get("receipt").unwrap_or(&all)));
            let Receipt { index, entry, proof } = receipt.map_err(|error| {
                Failure::unreadable(path.display(), format_args!("it is not a receipt: {error}"))
            })?;
            (Some(index), entry, proof)
        } else {
            return Ok(None);
        };
        let parsed = parse_proof(&proof).map_err(|error| {
            let failure = Failure::new(Kind::Tampering, "The receipt's proof is damaged.");
            failure.rule("proof-format", "a tlog-proof", error)
        })?;
        let receipt = Receipt { index: index.unwrap_or(parsed.index), entry, proof };
        Ok(Some(Self { path: path.to_owned(), receipt, checkpoint: parsed.checkpoint.to_string() }))
    }
}

impl Files for ReceiptFiles {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let text = match name {
            CHECKPOINT => &self.checkpoint,
            ENTRIES => &self.receipt.entry,
            name if name == proof_name(self.receipt.index) => &self.receipt.proof,
            _ => return Ok(()),
        };
        visit(&mut text.as_bytes())
    }

    fn is_tiled(&self) -> bool {
        false
    }

    fn receipt_index(&self) -> Option<u64> {
        Some(self.receipt.index)
    }

    fn locate(&self, _: &str) -> String {
        self.path.display().to_string()
    }
}

/// Reads the text of a small ordinary file, or returns `None` if the path is anything else.
fn read(path: &Path) -> Option<String> {
    path.metadata().ok().filter(|found| found.is_file() && found.len() <= MAX_TEXT_BYTES)?;
    let bytes = read_bounded(&mut File::open(path).ok()?, MAX_TEXT_BYTES).ok()?;
    Some(text::decode(&bytes).ok()?.trim_start().to_owned())
}
