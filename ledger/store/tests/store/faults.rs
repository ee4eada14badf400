//! Each write of a ledger's life fails in turn, and no receipt is ever taken back.

use sigledger_core::ledger::KeyRotated;
use sigledger_core::tree;
use sigledger_core::{Draft, LedgerKey, Proof, Receipt, SecretKey};
use sigledger_store::{Error, Ledger, Proposal, Retry, Scrub, read_secret, rebuild};

use crate::fixture::{FIRST, Fixture, admin, append, assert_damaged, event, operator, size};
use crate::probe::Fate;

const TILE: u64 = 300;

fn next_key() -> LedgerKey {
    LedgerKey::new("example.com/log", SecretKey::from_seed(&[9; 32])).unwrap()
}

/// Returns five proposals: a plain entry, a blob with a secret, a full tile, a rotation with its
/// snapshot, and one more entry.
fn proposals(fixture: &Fixture) -> Vec<Proposal> {
    let (key, next, now) = (fixture.key.vkey(), next_key(), fixture.clock()());
    let recovery_key = SecretKey::from_seed(&[0; 32]).public();
    let rotation = KeyRotated::sign(key.name(), key, &next, recovery_key, now);
    let proposals = [
        event("first").into(),
        Proposal::from(operator(admin(), "other", b"profile"))
            .blob(b"profile".into())
            .secret("secret", b"sealed".into()),
        (0..TILE).map(|n| event(&n.to_string())).fold(Proposal::default(), Proposal::draft),
        Proposal::from(Draft::about_ledger(admin(), rotation))
            .next_key(next)
            .secret("next", vec![]),
        event("last").into(),
    ];
    let keyed = |(n, proposal): (u8, Proposal)| proposal.retry(Some(Retry::new(&[n], b"")));
    (0..).zip(proposals).map(keyed).collect()
}

/// Returns the keys that a console would have: the next key is included only if it was stored with
/// the rotation.
fn keys(fixture: &Fixture) -> Vec<LedgerKey> {
    let next = read_secret(&*fixture.store, "next").unwrap().map(|_| next_key());
    [fixture.key.clone()].into_iter().chain(next).collect()
}

/// Opens the ledger, and tries again if the planned failure happens during the start.
fn open(fixture: &Fixture) -> Ledger {
    let open = || Ledger::open(fixture.store.clone(), keys(fixture), fixture.clock());
    open().or_else(|_| open()).unwrap()
}

/// Commits the proposals, and returns every receipt that was given. After the failure the ledger
/// continues, or restarts if `restarts` is set.
fn live(fixture: &Fixture, restarts: bool) -> Vec<Receipt> {
    let (mut ledger, mut receipts) = (open(fixture), Vec::new());
    for proposal in proposals(fixture) {
        let submit = |ledger: &Ledger| ledger.submit(proposal.clone())?.wait();
        let mut outcome = submit(&ledger);
        if let Err(error) = outcome {
            assert!(matches!(error, Error::Store(_)), "{error}");
            assert!(ledger.health().is_err());
            if restarts {
                drop(ledger);
                ledger = open(fixture);
            }
            outcome = submit(&ledger);
        }
        receipts.extend(outcome.unwrap());
    }
    drop(ledger);
    let _ = rebuild(&*fixture.store, keys(fixture));
    receipts
}

#[test]
fn every_receipt_holds_if_any_write_is_lost() {
    fail_each_write(false, false);
}

#[test]
fn every_receipt_holds_if_any_write_is_lost_and_the_ledger_restarts() {
    fail_each_write(false, true);
}

#[test]
fn every_receipt_holds_if_any_write_fails_but_is_stored() {
    fail_each_write(true, false);
}

#[test]
fn every_receipt_holds_if_any_write_fails_but_is_stored_and_the_ledger_restarts() {
    fail_each_write(true, true);
}

/// Fails each write in turn. `stored` says whether the failed write reaches the store.
fn fail_each_write(stored: bool, restarts: bool) {
    let mut failed = 0;
    loop {
        let fixture = Fixture::new();
        fixture.store.fail_write(Some((failed, stored)));
        let receipts = live(&fixture, restarts);
        if fixture.store.fail_write(None) {
            break;
        }
        let fixture = fixture.reopen();
        let view = open(&fixture).view().unwrap();
        assert_eq!(receipts.len() as u64, TILE + 4);
        assert_eq!(view.size(), FIRST + TILE + 4, "write {failed}: each entry is there once");
        for receipt in &receipts {
            let Proof { checkpoint, index, path } = receipt.proof.parse().unwrap();
            let (head, leaf) =
                (checkpoint.claimed_head(), tree::Hash::leaf(receipt.entry.as_bytes()));
            tree::check_inclusion(head, index, leaf, &path).unwrap();
            assert_eq!(view.entry(index).unwrap(), receipt.entry);
        }
        let mut heads: Vec<_> = receipts
            .iter()
            .map(|receipt| receipt.proof.parse::<Proof>().unwrap().checkpoint)
            .collect();
        heads.dedup();
        for checkpoint in heads {
            let head = checkpoint
                .verify(view.state().key_at(checkpoint.claimed_head().size))
                .unwrap()
                .head();
            let proof = view.consistency(head.size).unwrap();
            tree::check_consistency(head, view.checkpoint().head(), &proof).unwrap();
        }
        assert_eq!(Scrub::new(view).run(|_| true).unwrap().unwrap().blobs_absent, 0);
        failed += 1;
    }
    // The writes are the start's checkpoint, five commits and their checkpoints, the last
    // snapshot, and three for a rebuild.
    assert_eq!(failed, 15);
}

#[test]
fn an_entry_that_changes_as_it_is_stored_gets_no_checkpoint() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    fixture.store.plan([Fate::Garbled]);
    assert_damaged(append(&ledger, event("flipped")), "entry 2: it changed as it was stored");
    assert_damaged(append(&ledger, event("next")), "entry 2:");
    assert_eq!(size(&ledger), FIRST);
}

#[test]
fn a_probe_clears_a_failure_once_the_store_takes_writes_and_adds_nothing() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    fixture.store.plan([Fate::Lost, Fate::Lost]);
    append(&ledger, event("lost")).unwrap_err();
    ledger.probe().unwrap().wait().unwrap_err();
    ledger.health().unwrap_err();
    assert!(ledger.probe().unwrap().wait().unwrap().is_empty());
    ledger.health().unwrap();
    assert_eq!(size(&ledger), FIRST);
}

#[test]
fn only_a_checkpoint_by_the_key_in_force_that_it_does_not_extend_stops_a_ledger() {
    let [short, long, stranger] = [(1, 5), (1, 9), (2, 9)].map(|(seed, size)| {
        let fixture = Fixture::with_seed(seed);
        crate::fixture::grow(&fixture.open(), size);
        fixture
    });
    let shown = |fixture: &Fixture, size| fixture.open().checkpoint_at(size).unwrap().into();
    let ledger = short.open();
    assert!(!ledger.hold_against(&shown(&long, 4)).unwrap());
    assert!(!ledger.hold_against(&shown(&stranger, 9)).unwrap());
    append(&ledger, event("forked")).unwrap();

    assert!(ledger.hold_against(&shown(&long, 6)).unwrap());
    let refusals = [
        append(&ledger, event("next")).map(drop),
        ledger.checkpoint_at(3).map(drop),
        ledger.health(),
    ];
    assert!(
        refusals.iter().all(|refusal| matches!(refusal, Err(Error::RolledBack { stored: 6, .. })))
    );
    assert_eq!(ledger.view().unwrap().receipt(5).unwrap().index, 5);
}
