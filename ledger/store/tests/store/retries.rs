//! A repeated idempotency key gets the first receipts, and makes no new entry.

use sigledger_store::{Error, Proposal, Retry, Table};

use crate::fixture::{FIRST, Fixture, append, event, grow, size};

const DAY_MILLIS: i64 = 24 * 60 * 60 * 1000;

fn keyed(key: &str, request: &str) -> Proposal {
    Proposal::from(event(request)).retry(Some(Retry::new(key.as_bytes(), request.as_bytes())))
}

#[test]
fn a_retry_gets_the_first_receipts_byte_for_byte_after_a_reopen() {
    let fixture = Fixture::new();
    let proposal = keyed("key", "one").draft(event("two"));
    let ledger = fixture.open();
    let first = ledger.submit(proposal.clone()).unwrap().wait().unwrap();
    grow(&ledger, 300);
    fixture.crash(ledger);

    let fixture = fixture.reopen();
    let ledger = fixture.open();
    assert_eq!(ledger.submit(proposal).unwrap().wait().unwrap(), first);
    assert_eq!(ledger.recall(&Retry::new(b"key", b"one")).unwrap().unwrap(), first);
    assert_eq!((first.len(), size(&ledger)), (2, 300));
}

#[test]
fn a_key_that_comes_twice_in_one_batch_makes_one_entry() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let batch = [keyed("a", "x"), keyed("a", "x"), keyed("a", "y"), keyed("b", "x")];
    let [first, repeat, mismatch, other] = fixture
        .while_committing(&ledger, || batch.map(|proposal| ledger.submit(proposal).unwrap()))
        .map(|pending| pending.wait());
    assert_eq!(first.unwrap(), repeat.unwrap());
    assert!(matches!(mismatch, Err(Error::RetryMismatch)));
    assert_eq!((other.unwrap()[0].index, size(&ledger)), (FIRST + 2, FIRST + 3));
}

#[test]
fn a_key_is_refused_for_another_request() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    append(&ledger, keyed("key", "x")).unwrap();
    assert!(matches!(append(&ledger, keyed("key", "y")), Err(Error::RetryMismatch)));
    assert!(matches!(ledger.recall(&Retry::new(b"key", b"y")), Err(Error::RetryMismatch)));
    assert_eq!(size(&ledger), FIRST + 1);
}

#[test]
fn a_key_is_kept_for_a_day_and_then_swept() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    let old = append(&ledger, keyed("old", "x")).unwrap();
    let rows_for_a_key = fixture.rows(Table::Retries).len();

    fixture.move_clock(DAY_MILLIS);
    let young = append(&ledger, keyed("young", "x")).unwrap();
    assert_eq!(append(&ledger, keyed("old", "x")).unwrap(), old);

    fixture.move_clock(60_000);
    append(&ledger, event("sweeps")).unwrap();
    assert_eq!(fixture.rows(Table::Retries).len(), rows_for_a_key);
    assert_eq!(append(&ledger, keyed("young", "x")).unwrap(), young);
    assert_eq!(append(&ledger, keyed("old", "x")).unwrap().index, FIRST + 3);
}
