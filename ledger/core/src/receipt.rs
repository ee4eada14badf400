//! Receipts: an entry with its proof, as in c2sp.org/tlog-proof.

use std::fmt::{self, Write};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::digest::from_decimal;
use crate::rules::Violation;
use crate::tree::{self, Hash, Head, ProofError};
use crate::{
    Checkpoint, DecodeError, Entry, Envelope, FormatError, NoteError, VerifiedCheckpoint, Vkey,
};

const HEADER: &str = "c2sp.org/tlog-proof@v1";

/// An entry, with the proof that it is in the ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Receipt {
    /// The entry's position.
    pub index: u64,
    /// The entry's line, exactly as stored.
    pub entry: String,
    /// The text of a `.tlog-proof` file.
    pub proof: String,
}

/// What a receipt proved. Only [`Receipt::verify`] makes one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VerifiedReceipt {
    /// The entry, signed by the key and included in the checkpoint.
    pub entry: Entry,
    /// The checkpoint. A caller who remembers an earlier one must still check that the two are
    /// consistent.
    pub checkpoint: VerifiedCheckpoint,
}

/// Why a receipt proves nothing.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReceiptError {
    /// The proof cannot be read, or is for another index.
    #[error(transparent)]
    Format(#[from] FormatError),
    /// The key did not sign the checkpoint.
    #[error("its checkpoint is not trusted: {0}")]
    Checkpoint(#[from] NoteError),
    /// The path does not lead from the entry to the checkpoint.
    #[error("the entry is not in its checkpoint: {0}")]
    Proof(#[from] ProofError),
    /// The entry is malformed, unsigned, or from a newer version.
    #[error(transparent)]
    Entry(#[from] DecodeError),
}

impl From<Violation> for ReceiptError {
    fn from(violation: Violation) -> Self {
        Self::Entry(violation.into())
    }
}

impl Receipt {
    /// Checks that `key` signed a checkpoint that includes the entry. It also checks the entry's
    /// own signature, unless the entry names another ledger key. Only a replay can check that the
    /// rules allowed the entry.
    pub fn verify(&self, key: &Vkey) -> Result<VerifiedReceipt, ReceiptError> {
        let proof: Proof = self.proof.parse()?;
        let checkpoint = proof.checkpoint.verify(key)?;
        let leaf = Hash::leaf(self.entry.as_bytes());
        tree::check_inclusion(checkpoint.head(), proof.index, leaf, &proof.path)?;
        let envelope = Envelope::parse(self.entry.as_bytes())?;
        if envelope.key_id() == key.id() {
            envelope.verify(key)?;
        }
        let entry = Entry::decode(envelope)?;
        if [self.index, entry.body().index] != [proof.index; 2] {
            let problem = format!("its proof is for index {}, and its entry is not", proof.index);
            return Err(FormatError::new("receipt", problem).into());
        }
        Ok(VerifiedReceipt { entry, checkpoint })
    }
}

/// The contents of a `.tlog-proof` file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proof {
    /// The entry's position.
    pub index: u64,
    /// The inclusion proof, from the leaf's sibling up.
    pub path: Vec<Hash>,
    /// The checkpoint that the path leads to.
    pub checkpoint: Checkpoint,
}

impl Proof {
    /// Writes a proof from a checkpoint that is already text. This saves formatting the checkpoint
    /// again when many proofs share it.
    pub fn text(index: u64, path: &[Hash], checkpoint: &str) -> String {
        let mut text = String::with_capacity(64 + 45 * path.len() + checkpoint.len());
        // Writing to a string cannot fail.
        let _ = writeln!(text, "{HEADER}\nindex {index}");
        let _ = path.iter().try_for_each(|hash| writeln!(text, "{hash}"));
        text + "\n" + checkpoint
    }

    /// The size and root of the entries before this one. It is correct only if the proof is valid.
    pub fn head_before(&self) -> Head {
        let root = self.left_siblings().reduce(|right, left| Hash::node(left, right));
        root.map_or(tree::Edge::default().head(), |root| Head { size: self.index, root })
    }

    /// The size and root of the entries up to and including this one. It is correct only if the
    /// proof is valid for `leaf`.
    pub fn head_through(&self, leaf: Hash) -> Head {
        let root = self.left_siblings().fold(leaf, |right, left| Hash::node(left, right));
        Head { size: self.index.saturating_add(1), root }
    }

    fn left_siblings(&self) -> impl Iterator<Item = Hash> {
        let (index, last) = (self.index, self.checkpoint.claimed_head().size.saturating_sub(1));
        // At the tree's right edge, a node with no sibling moves up as it is.
        let heights = (0..u64::BITS).filter(move |height| (index >> height) ^ 1 <= last >> height);
        let left = heights.zip(&self.path).filter(move |(height, _)| (index >> height) & 1 == 1);
        left.map(|(_, hash)| *hash)
    }
}

impl fmt::Display for Proof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Self::text(self.index, &self.path, &self.checkpoint.to_string()))
    }
}

impl FromStr for Proof {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let refuse = |problem| FormatError::new("tlog-proof", problem);
        let (top, checkpoint) = text.split_once("\n\n").ok_or_else(|| refuse("no checkpoint"))?;
        let mut lines = top.split('\n').peekable();
        if lines.next() != Some(HEADER) {
            return Err(refuse("the first line must be c2sp.org/tlog-proof@v1"));
        }
        lines.next_if(|line| line.starts_with("extra "));
        let index = lines.next().and_then(|line| line.strip_prefix("index "));
        Ok(Self {
            index: from_decimal("index", index.ok_or_else(|| refuse("no index line"))?)?,
            path: lines.map(str::parse).collect::<Result<_, _>>()?,
            checkpoint: Checkpoint::parse(checkpoint)?,
        })
    }
}
