//! Checks that a checkpoint from the console continues the history that the sensor has seen.

use std::fmt;

use sigledger_core::tree::{self, Hash};
use sigledger_core::{Checkpoint, VerifiedCheckpoint};

/// A fork or a rollback: `offered` was not proved to extend `seen`. The ledger's key signed both
/// checkpoints, or a witness cosigned `offered`.
#[derive(Debug)]
pub(crate) struct Conflict {
    pub(crate) seen: VerifiedCheckpoint,
    pub(crate) offered: Checkpoint,
    pub(crate) proof: Vec<Hash>,
}

/// Accepts `offered` if it is `seen`, or `proof` shows that it extends `seen`.
pub(crate) fn check_extends(
    seen: &VerifiedCheckpoint,
    offered: &VerifiedCheckpoint,
    proof: &[Hash],
) -> Result<(), Box<Conflict>> {
    tree::check_consistency(seen.head(), offered.head(), proof).map_err(|_| {
        Box::new(Conflict {
            seen: seen.clone(),
            offered: offered.clone().into(),
            proof: proof.to_vec(),
        })
    })
}

impl Conflict {
    pub(crate) fn kind(&self) -> &'static str {
        if self.offered.claimed_head().size < self.seen.head().size { "rollback" } else { "fork" }
    }
}

/// The text is one line, short enough to send in a heartbeat.
impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, seen, offered) = (self.kind(), self.seen.head(), self.offered.claimed_head());
        write!(f, "{kind}: the console's ledger ({offered}) does not extend the one seen ({seen})")
    }
}

impl std::error::Error for Conflict {}

#[cfg(test)]
mod tests {
    use sigledger_core::tree::{Edge, Head};
    use sigledger_core::{LedgerKey, Name, SecretKey};

    use super::*;

    fn sign(head: Head) -> VerifiedCheckpoint {
        VerifiedCheckpoint::sign(
            head,
            &LedgerKey::new("l", SecretKey::from_seed(&[1; 32])).unwrap(),
        )
    }

    /// Checks one history against another. Each letter is an entry.
    fn verdict(seen: &str, offered: &str) -> Result<(), &'static str> {
        let [old, new] = [seen, offered].map(|letters| {
            let mut edge = Edge::default();
            letters.bytes().for_each(|letter| edge.append(Hash::leaf(&[letter])));
            edge
        });
        let proof = tree::prove_consistency(&new, old.size(), new.size()).unwrap();
        check_extends(&sign(old.head()), &sign(new.head()), &proof)
            .map_err(|conflict| conflict.kind())
    }

    #[test]
    fn the_same_or_a_longer_history_is_accepted() {
        assert_eq!(verdict("abc", "abc"), Ok(()));
        assert_eq!(verdict("abc", "abcdefg"), Ok(()));
    }

    #[test]
    fn a_shorter_history_is_a_rollback() {
        assert_eq!(verdict("abc", "ab"), Err("rollback"));
        assert_eq!(verdict("abc", ""), Err("rollback"));
    }

    #[test]
    fn another_history_is_a_fork_at_the_same_size_or_beyond() {
        assert_eq!(verdict("abc", "abx"), Err("fork"));
        assert_eq!(verdict("abc", "xbcde"), Err("fork"));
    }

    #[test]
    fn growth_with_no_proof_is_refused_in_words_that_fit_a_heartbeat() {
        let head = |size| sign(Head { size, root: Hash([7; 32]) });
        let conflict = check_extends(&head(1 << 62), &head(1 << 63), &[]).unwrap_err();
        assert!(conflict.to_string().parse::<Name>().unwrap().as_str().starts_with("fork: "));
    }
}
