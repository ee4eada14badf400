//! Upgrades a folder from state version 2, in which each identity had its own copy of what the host
//! knew. An identity that was waiting to take over may have learned more than the one in use.

use anyhow::Result;

use super::State;

/// Adds to `state` whatever the `copy` in a set-aside identity's file has learned beyond it.
///
/// A copy counts only if its key is the state's key or a successor of it. Any other copy is of
/// another ledger, is behind, or has followed a history that the state did not follow. The pack and
/// the mode need no merging, because only the identity in use ever fetched them.
pub(super) fn absorb(state: &mut State, copy: State) -> Result<()> {
    let (own, other) = (&state.ledger, copy.ledger);
    let is_successor = other.retired.contains(&own.vkey) && !own.has_key(&other.vkey);
    if other.vkey != own.vkey && !is_successor {
        return Ok(());
    }
    // Each loss of history changes the origin in the key's name, and nothing else does.
    let is_after_loss = other.vkey.name() != own.vkey.name();
    if is_after_loss {
        let Some(index) = other.lost_from.filter(|_| other.lost_from > own.lost_from) else {
            return Ok(());
        };
        state.rewind(index);
    }

    let own = &mut state.ledger;
    if is_after_loss || other.seen_size()? > own.seen_size()? {
        own.checkpoint = other.checkpoint;
    }
    for key in other.retired {
        if !own.retired.contains(&key) {
            own.retired.push(key);
        }
    }
    own.vkey = other.vkey;
    own.recoveries.extend(other.recoveries);
    own.lost_from = own.lost_from.max(other.lost_from);

    let mut cas = other.cas;
    if cas.activated > own.cas.activated {
        own.ca = other.ca;
        std::mem::swap(&mut own.cas, &mut cas);
    }
    own.cas.retired.extend(cas.retired);
    own.cas.pems.retain(|id, _| !own.cas.retired.contains(id));

    if copy.policy.keys.handovers.len() > state.policy.keys.handovers.len() {
        state.policy.keys.handovers = copy.policy.keys.handovers;
    }
    state.commands.trust.revoked.extend(copy.commands.trust.revoked);
    for (preapproval, runs) in copy.commands.trust.runs {
        let counted = state.commands.trust.runs.entry(preapproval).or_default();
        *counted = runs.max(*counted);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use sigledger_core::tree::{Hash, Head};
    use sigledger_core::{Digest, Id, LedgerKey, SecretKey, VerifiedCheckpoint};

    use super::*;
    use crate::identity::{Identity, KeyType};
    use crate::ledger::KnownLedger;
    use crate::state::Route;

    /// A state that has followed the keys with these origins and seeds, up to `size` entries.
    fn state(keys: &[(&str, u8)], size: u64, lost_from: Option<u64>) -> State {
        let key = |(origin, seed): &(&str, u8)| {
            LedgerKey::new(origin, SecretKey::from_seed(&[*seed; 32])).unwrap()
        };
        let (current, retired) = keys.split_last().unwrap();
        let checkpoint =
            VerifiedCheckpoint::sign(Head { size, root: Hash([7; 32]) }, &key(current));
        let ledger = KnownLedger {
            retired: retired.iter().map(|old| key(old).vkey().clone()).collect(),
            checkpoint: Some(checkpoint.to_string()),
            lost_from,
            ..KnownLedger::new(key(current).vkey().clone(), Digest::of(b"ca"))
        };
        let identity = Identity::new(id("t"), "host".parse().unwrap(), KeyType::default());
        State::new(Route::direct(&[]), ledger, identity.unwrap())
    }

    fn id(text: &str) -> Id {
        text.parse().unwrap()
    }

    #[test]
    fn the_key_and_the_checkpoint_only_ever_move_forward() {
        let (first, rotated, foreign) = (("l", 1), ("l", 2), ("l", 3));
        let (recovered, rival) = (("l/recovered-0a0a0a0a", 4), ("l/recovered-0b0b0b0b", 5));
        let plain = |keys, size| state(keys, size, None);
        let (before, after) = (&[first][..], &[first, rotated][..]);
        let after_loss = state(&[first, recovered], 6, Some(5));
        for (own, copy, (key, size)) in [
            (plain(before, 9), plain(before, 12), (first, 12)),
            (plain(before, 9), plain(before, 8), (first, 9)),
            (plain(before, 9), plain(after, 12), (rotated, 12)),
            (plain(before, 9), plain(after, 8), (rotated, 9)),
            (plain(after, 9), plain(before, 8), (rotated, 9)),
            (plain(before, 9), state(&[foreign], 12, None), (first, 9)),
            (plain(before, 9), after_loss.clone(), (recovered, 6)),
            (after_loss.clone(), plain(before, 9), (recovered, 6)),
            (after_loss.clone(), plain(after, 12), (recovered, 6)),
            (after_loss.clone(), state(&[first, rival], 9, Some(8)), (recovered, 6)),
        ] {
            let mut own = own;
            absorb(&mut own, copy).unwrap();
            let expected = state(&[key], size, None).ledger.vkey;
            assert_eq!((&own.ledger.vkey, own.ledger.seen_size().unwrap()), (&expected, size));
            assert_eq!(own.ledger.lost_from, (key == recovered).then_some(5));
        }
    }

    #[test]
    fn the_highest_counts_and_every_revocation_are_kept() {
        let [mut own, mut copy] = [9, 8].map(|size| state(&[("l", 1)], size, None));
        own.commands.trust.runs = [(id("a"), 3), (id("b"), 1)].into();
        copy.commands.trust.runs = [(id("a"), 2), (id("b"), 4)].into();
        copy.commands.trust.revoked.insert(id("c"));
        copy.ledger.cas.retired.insert(id("d"));
        own.identity.next_claim();
        absorb(&mut own, copy).unwrap();
        assert_eq!(own.commands.trust.runs, [(id("a"), 3), (id("b"), 4)].into());
        assert!(
            own.commands.trust.revoked.contains(&id("c")) && own.ledger.cas.is_retired(&id("d"))
        );
        assert_eq!(own.identity.next_claim(), 3);
    }
}
