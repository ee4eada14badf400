//! The sequencer switches keys between two entries, whether or not the rotation's commit succeeds.

use sigledger_core::ledger::KeyRotated;
use sigledger_core::{Draft, Envelope, LedgerKey, SecretKey, Timestamp, VerifiedCheckpoint, rules};
use sigledger_store::{Error, Ledger, Proposal, Retry, Store, Table, rebuild};

use crate::fixture::{FIRST, Fixture, admin, append, assert_damaged, event, grow};
use crate::probe::Fate;

const OVERLAP_MILLIS: u64 = 1000;

fn key(seed: u8) -> LedgerKey {
    LedgerKey::new("example.com/log", SecretKey::from_seed(&[seed; 32])).unwrap()
}

fn rotation(ledger: &Ledger, from: u8, to: u8) -> Proposal {
    let until = Timestamp::from_millis(ledger.now().millis() + OVERLAP_MILLIS);
    let event = KeyRotated::sign(
        "example.com/log",
        key(from).vkey(),
        &key(to),
        sigledger_core::SecretKey::from_seed(&[0; 32]).public(),
        until,
    );
    Proposal::from(Draft::about_ledger(admin(), event)).next_key(key(to))
}

fn open(fixture: &Fixture, seeds: &[u8]) -> Result<Ledger, Error> {
    let keys: Vec<_> = seeds.iter().copied().map(key).collect();
    Ledger::open(fixture.store.clone(), keys, fixture.clock())
}

fn signers(checkpoint: &VerifiedCheckpoint) -> Vec<u8> {
    (1..=4).filter(|seed| checkpoint.note().verify(key(*seed).vkey()).is_ok()).collect()
}

fn signer(ledger: &Ledger, index: u64) -> u8 {
    let line = ledger.view().unwrap().entry(index).unwrap();
    let envelope = Envelope::parse(line.as_bytes()).unwrap();
    (1..=4).find(|seed| envelope.verify(key(*seed).vkey()).is_ok()).unwrap()
}

#[test]
fn checkpoints_have_both_signatures_during_the_overlap_and_one_after() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    append(&ledger, rotation(&ledger, 1, 2)).unwrap();
    for (millis, expected) in [(OVERLAP_MILLIS - 1, &[1, 2][..]), (1, &[2])] {
        fixture.move_clock(millis.cast_signed());
        append(&ledger, event("later")).unwrap();
        assert_eq!(signers(ledger.view().unwrap().checkpoint()), expected);
    }
    assert_eq!(signers(&ledger.checkpoint_at(FIRST).unwrap()), [1]);
}

#[test]
fn in_one_batch_each_entry_has_the_key_in_force_and_of_two_rivals_one_wins() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let [won, lost, next] = [(1, 2), (1, 3), (2, 4)].map(|(from, to)| rotation(&ledger, from, to));
    let batch = [event("a").into(), won, lost, event("b").into(), next, event("c").into()];
    let queued = fixture
        .while_committing(&ledger, || batch.map(|proposal| ledger.submit(proposal).unwrap()));
    let mut outcomes = Vec::from(queued.map(|pending| pending.wait()));
    let lost = outcomes.remove(2);
    assert!(matches!(lost, Err(Error::Refused(why)) if why.rule == rules::STATEMENT_FITS_ENTRY));
    let receipts: Vec<_> = outcomes.into_iter().flat_map(Result::unwrap).collect();
    assert!(receipts.iter().all(|receipt| receipt.verify(key(4).vkey()).is_ok()));
    let by: Vec<_> = receipts.iter().map(|receipt| signer(&ledger, receipt.index)).collect();
    assert_eq!(by, [1, 1, 2, 2, 4]);
    assert_eq!(signers(ledger.view().unwrap().checkpoint()), [2, 4]);
}

#[test]
fn after_a_failed_rotation_the_stored_entries_say_which_key_signs_and_nothing_is_rebuilt() {
    for (fate, in_force) in [(Fate::Lost, 1), (Fate::Stored, 2)] {
        let fixture = Fixture::new();
        let ledger = fixture.open();
        fixture.store.plan([fate]);
        append(&ledger, rotation(&ledger, 1, 2)).unwrap_err();
        assert_eq!(signers(ledger.view().unwrap().checkpoint()), [1]);
        fixture.store.take_commits();
        assert_eq!(signer(&ledger, append(&ledger, event("next")).unwrap().index), in_force);
        assert_eq!(fixture.store.take_commits(), 1);
        append(&ledger, rotation(&ledger, in_force, 3)).unwrap();
        assert_eq!(signers(ledger.view().unwrap().checkpoint()), [in_force, 3]);
    }
}

#[test]
fn a_retry_gets_its_first_receipt_after_a_rotation_a_crash_and_a_rebuild() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let proposal = Proposal::from(event("once")).retry(Some(Retry::new(b"key", b"request")));
    let first = append(&ledger, proposal.clone()).unwrap();
    append(&ledger, rotation(&ledger, 1, 2)).unwrap();
    grow(&ledger, 300);
    fixture.crash(ledger);
    assert_damaged(open(&fixture, &[1]), "entry 4");

    for _ in 0..2 {
        let ledger = open(&fixture, &[1, 2]).unwrap();
        assert_eq!(append(&ledger, proposal.clone()).unwrap(), first);
        assert_eq!(signer(&ledger, append(&ledger, event("next")).unwrap().index), 2);
        drop(ledger);
        let head = rebuild(&*fixture.store, vec![key(1), key(2)]).unwrap();
        assert_eq!(head, fixture.store.head().unwrap());
    }
}

#[test]
fn a_snapshot_by_a_retired_key_is_not_believed() {
    let fixture = Fixture::of_size(300);
    let (name, old) = fixture.rows(Table::Snapshot).remove(0);
    let ledger = fixture.open();
    append(&ledger, rotation(&ledger, 1, 2)).unwrap();
    drop(ledger);
    fixture.tamper(|batch| batch.put(Table::Snapshot, name, old));
    fixture.store.take_entries_read();
    open(&fixture, &[1, 2]).unwrap();
    assert!(fixture.store.take_entries_read() > 300);
}
