//! From a proposal to its receipts, when the store works and when it does not.

use std::thread;

use sigledger_core::{BlobRef, Timestamp, rules};
use sigledger_store::{
    Error, Ledger, Pending, Proposal, QUEUE_DEPTH, Retry, Store, Table, read_secret,
};

use crate::fixture::{FIRST, Fixture, admin, append, assert_damaged, event, operator, size};
use crate::probe::Fate;

#[test]
fn concurrent_writers_each_get_a_receipt_for_their_own_entry() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let write = |name: String| {
        let receipt = append(&ledger, event(&name)).unwrap();
        let checkpoint = receipt.verify(fixture.key.vkey()).unwrap().checkpoint;
        assert!(receipt.entry.contains(&name));
        assert_eq!(ledger.view().unwrap().entry(receipt.index).unwrap(), receipt.entry);
        assert_eq!(ledger.checkpoint_at(checkpoint.head().size).unwrap().head(), checkpoint.head());
    };
    thread::scope(|scope| {
        for writer in 0..8 {
            scope
                .spawn(move || (0..40).for_each(|n| write(format!("writer {writer}, event {n}."))));
        }
    });
    assert_eq!(size(&ledger), FIRST + 8 * 40);
}

#[test]
fn all_that_waits_shares_one_commit_and_a_refusal_spoils_nothing() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    fixture.store.take_commits();
    let mut waiting = fixture.while_committing(&ledger, || {
        let draft = |n| if n == 150 { operator(admin(), "admin", b"") } else { event("waiting") };
        (0..301).map(|n| ledger.submit(draft(n).into()).unwrap()).collect::<Vec<_>>()
    });
    assert!(matches!(waiting.remove(150).wait(), Err(Error::Refused(_))));
    for (index, pending) in (FIRST + 1..).zip(waiting) {
        let verified = pending.wait().unwrap()[0].verify(fixture.key.vkey()).unwrap();
        assert_eq!(verified.entry.body().index, index);
        assert_eq!(verified.checkpoint.head().size, FIRST + 301);
    }
    assert_eq!(fixture.store.take_commits(), 2);
}

#[test]
fn the_guard_is_written_once_for_a_whole_commit_and_never_for_outside_events() {
    let (fixture, (tell, written)) = (Fixture::new(), std::sync::mpsc::channel());
    let ledger =
        Ledger::locked(fixture.store.clone(), fixture.clock()).writing_guard(move |checkpoint| {
            tell.send(checkpoint.head().size).unwrap();
            Ok(())
        });
    ledger.unlock(fixture.key.clone()).unwrap();
    let waiting = fixture.while_committing(&ledger, || {
        let draft = |n| operator(admin(), &format!("operator-{n}"), b"");
        (0..1000).map(|n| ledger.submit(draft(n).into()).unwrap()).collect::<Vec<_>>()
    });
    waiting.into_iter().for_each(|pending| drop(pending.wait().unwrap()));
    let retried = Proposal::from(event("outside")).retry(Some(Retry::new(b"key", b"request")));
    (0..2).for_each(|_| drop(append(&ledger, retried.clone()).unwrap()));
    assert_eq!(written.try_iter().collect::<Vec<_>>(), [FIRST + 1 + 1000]);
}

#[test]
fn a_proposal_is_stored_whole_or_not_at_all() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let proposal = Proposal::from(operator(admin(), "second", b"profile"))
        .blob(b"profile".into())
        .secret("secret", b"sealed".into())
        .retry(Some(Retry::new(b"key", b"request")));

    let before = Table::ALL.map(|table| fixture.rows(table));
    let refused = append(&ledger, proposal.clone().draft(operator(admin(), "second", b"")));
    assert!(matches!(refused, Err(Error::Refused(why)) if why.rule == rules::SUBJECT_IS_NEW));
    assert_eq!(Table::ALL.map(|table| fixture.rows(table)), before);
    // A later commit must not store any part of the refused proposal either.
    append(&ledger, event("other")).unwrap();
    assert_eq!(ledger.view().unwrap().blob(BlobRef::of(b"profile")).unwrap(), None);
    assert_eq!(read_secret(&*fixture.store, "secret").unwrap(), None);

    let receipts = ledger.submit(proposal.draft(event("last"))).unwrap().wait().unwrap();
    assert_eq!(receipts.iter().map(|receipt| receipt.index).collect::<Vec<_>>(), [3, 4]);
    let view = ledger.view().unwrap();
    assert_eq!(view.blobs_of(2..5).unwrap(), [BlobRef::of(b"profile")]);
    assert_eq!(view.blob(BlobRef::of(b"profile")).unwrap().unwrap(), b"profile");
    assert_eq!(read_secret(&*fixture.store, "secret").unwrap().unwrap(), b"sealed");
}

#[test]
fn a_full_queue_is_busy_and_loses_nothing_that_it_took() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let submit = || ledger.submit(event("waiting").into());
    let waiting: Vec<Pending> = fixture.while_committing(&ledger, || {
        let waiting = (0..QUEUE_DEPTH).map(|_| submit().unwrap()).collect();
        assert!(matches!(submit(), Err(Error::Busy)));
        assert_eq!(size(&ledger), FIRST, "readers see only what is committed");
        waiting
    });
    waiting.into_iter().for_each(|pending| drop(pending.wait().unwrap()));
    assert_eq!(append(&ledger, event("next")).unwrap().index, FIRST + 1 + QUEUE_DEPTH as u64);
}

#[test]
fn after_a_failed_commit_nothing_is_signed_and_a_retry_makes_one_entry() {
    for (fate, stored) in [(Fate::Lost, 0), (Fate::Stored, 1)] {
        let fixture = Fixture::new();
        let ledger = fixture.open();
        let retry = Retry::new(b"key", b"request");
        let proposal = Proposal::from(event("once")).retry(Some(retry));

        fixture.store.plan([fate]);
        assert!(matches!(append(&ledger, proposal.clone()), Err(Error::Store(_))));
        assert_eq!(fixture.store.head().unwrap().size, FIRST + stored);
        assert_eq!(ledger.view().unwrap().checkpoint().head().size, FIRST);
        assert!(matches!(ledger.checkpoint_at(FIRST + 1), Err(Error::PastEnd { .. })));
        assert_eq!(ledger.recall(&retry).unwrap(), None);
        assert!(ledger.health().is_err());

        let receipt = append(&ledger, proposal).unwrap();
        receipt.verify(fixture.key.vkey()).unwrap();
        assert_eq!((receipt.index, size(&ledger)), (FIRST, FIRST + 1));
        assert_eq!(append(&ledger, event("next")).unwrap().index, FIRST + 1);
        ledger.health().unwrap();
    }
}

#[test]
fn the_commit_after_a_failed_one_goes_on_from_what_the_store_holds() {
    for (fate, stored) in [(Fate::Lost, 0), (Fate::Stored, 1)] {
        let fixture = Fixture::new();
        let ledger = fixture.open();
        fixture.store.plan([fate]);
        append(&ledger, event("unknown")).unwrap_err();
        assert_eq!(append(&ledger, event("next")).unwrap().index, FIRST + stored);
        let head = ledger.view().unwrap().checkpoint().head();
        drop(ledger);
        assert_eq!(sigledger_store::rebuild(&*fixture.store, &fixture.key).unwrap(), head);
    }
}

#[test]
fn a_store_that_is_set_back_under_a_running_ledger_is_not_written_to() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let earlier = fixture.store.head().unwrap();
    append(&ledger, event("acknowledged")).unwrap();
    fixture.tamper(|batch| {
        batch.head = earlier;
        batch.delete(Table::Entries, FIRST.to_be_bytes());
    });
    assert!(matches!(append(&ledger, event("fork")), Err(Error::Moved { .. })));
    assert_damaged(append(&ledger, event("fork")), "no longer extends the checkpoint");
    assert_eq!(fixture.store.head().unwrap(), earlier);
}

#[test]
fn entries_keep_their_order_in_time_when_the_clock_goes_back() {
    let fixture = Fixture::new();
    let dated = |moved| -> Timestamp {
        fixture.move_clock(moved);
        let receipt = append(&fixture.open(), event("tick")).unwrap();
        receipt.verify(fixture.key.vkey()).unwrap().entry.body().at
    };
    let first = dated(1000);
    assert_eq!(dated(-3_600_000), first);
    assert_eq!(dated(3_600_001).millis(), first.millis() + 1);
}

#[test]
fn a_withdrawal_gets_past_two_full_lanes_and_into_the_next_commit() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    append(&ledger, operator(admin(), "thief", b"")).unwrap();
    let (before, disabled) =
        (size(&ledger), sigledger_core::access::OperatorDisabled { reason: None });
    let withdrawal = fixture.while_committing(&ledger, || {
        for draft in [event("flood"), operator(admin(), "again", b"")] {
            let submit = || ledger.submit(draft.clone().into());
            (0..QUEUE_DEPTH).for_each(|_| drop(submit().unwrap()));
            assert!(matches!(submit(), Err(Error::Busy)));
        }
        let thief = crate::fixture::id("thief");
        ledger.submit(sigledger_core::Draft::new(admin(), &thief, disabled).into()).unwrap()
    });
    // Only the commit that was under way, and the one new operator, come before it.
    assert_eq!(withdrawal.wait().unwrap()[0].index, before + 2);
}
