//! The names of the files in evidence, and the limits on their sizes.

use sigledger_core::BlobRef;
use sigledger_core::approval::SALT_BYTES;

/// The file with the signed checkpoint.
pub const CHECKPOINT: &str = "checkpoint";
/// The file with the entries of a bundle or an extract, one on each line.
pub const ENTRIES: &str = "entries.jsonl";
/// The file that marks evidence as an extract, and says what it holds.
pub const SCOPE: &str = "extract.json";
/// The file of a sensor's extract with the entries about that sensor's commands, in order.
pub const COMMANDS: &str = "commands.jsonl";
/// The file of a sensor's extract with the entries about the machine's earlier identities and their
/// commands, in order.
pub const IDENTITIES: &str = "identities.jsonl";
/// The file that says how many entries [`COMMANDS`] and [`IDENTITIES`] have.
pub const COMMAND_COUNT: &str = "commands.json";

/// The size of the largest key, checkpoint, proof or CA file that is read.
pub const MAX_TEXT_BYTES: u64 = 1 << 20;
/// The size of the largest file of timestamps.
pub const MAX_TIMESTAMPS_BYTES: u64 = 4 << 20;
/// The size of the largest blob, which is the largest output of a command with its salt.
pub const MAX_BLOB_BYTES: u64 = (64 << 20) + SALT_BYTES as u64;

/// Returns the name of the file that holds a blob.
pub fn blob_name(address: BlobRef) -> String {
    format!("blobs/{}", address.hex())
}

/// Returns the name of the file that holds the inclusion proof of the entry at `index`.
pub fn proof_name(index: u64) -> String {
    format!("proofs/{index}.tlog-proof")
}

/// Returns the name of the file that holds the cosigned checkpoints for a ledger of this size.
pub fn witnessed_name(size: u64) -> String {
    format!("witnessed/{size}")
}

/// Returns the name of the file of timestamps with this number.
pub fn timestamps_name(number: u64) -> String {
    format!("timestamps/{number}")
}
