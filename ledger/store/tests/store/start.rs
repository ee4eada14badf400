//! What a start reads, and what a rebuild makes.

use std::sync::Arc;

use sigledger_core::{BlobRef, State};
use sigledger_store::{Error, Ledger, Row, Store, Table, rebuild};

use crate::fixture::{Fixture, admin, append, assert_damaged, event, grow, operator, size};
use crate::probe::Fate;

fn state(ledger: &Ledger) -> State {
    ledger.view().unwrap().state().clone()
}

fn derived(fixture: &Fixture) -> [Vec<Row>; 3] {
    [Table::Index, Table::Tiles, Table::Snapshot].map(|table| fixture.rows(table))
}

/// Returns a ledger of 600 entries from several commits and times, with a second blob among them.
fn varied() -> Fixture {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    for size in [3, 256, 257, 599] {
        grow(&ledger, size);
        fixture.move_clock(size as i64 % 2);
    }
    append(&ledger, operator(admin(), "second", b"second")).unwrap();
    assert_eq!(ledger.view().unwrap().blobs_of(599..600).unwrap(), [BlobRef::of(b"second")]);
    fixture
}

#[test]
fn an_empty_store_is_no_ledger() {
    let (place, key) = (crate::Place::new(), Fixture::new().key);
    let store = place.try_open().unwrap().into();
    let opened = Ledger::open(store, key, Arc::new(|| panic!("it read the clock")));
    assert!(matches!(opened, Err(Error::Empty)));
}

#[test]
fn a_start_reads_only_the_right_edge_and_the_entries_after_the_snapshot() {
    let fixture = Fixture::of_size(1000).reopen();
    let ledger = fixture.open();
    assert_eq!(fixture.store.take_entries_read(), 1000 % 256);

    grow(&ledger, 1100);
    let before = state(&ledger);
    fixture.crash(ledger);
    let fixture = fixture.reopen();
    let ledger = fixture.open();
    assert_eq!(fixture.store.take_entries_read(), 1000 % 256 + 100);
    assert_eq!(fixture.store.take_commits(), 0);
    assert_eq!(state(&ledger), before);
}

#[test]
fn a_long_run_takes_snapshots_without_being_stopped() {
    let fixture = Fixture::new();
    let ledger = fixture.open();
    grow(&ledger, 8200);
    grow(&ledger, 8205);
    fixture.crash(ledger);
    fixture.store.take_entries_read();
    assert_eq!(size(&fixture.open()), 8205);
    assert_eq!(fixture.store.take_entries_read(), 8200 % 256 + 5);
}

#[test]
fn a_missing_or_forged_snapshot_is_made_again() {
    let fixture = varied();
    let (before, rows) = (state(&fixture.open()), derived(&fixture));
    let (key, genuine) = rows[2][0].clone();
    let mut promoted = genuine.clone();
    let role = genuine.windows(14).position(|text| text == br#""role":"admin""#).unwrap();
    promoted.splice(role..role + 14, *br#""role":"viewer""#);
    let by_another_key = Fixture::with_seed(2).rows(Table::Snapshot).remove(0).1;

    for snapshot in [None, Some(Vec::new()), Some(promoted), Some(by_another_key)] {
        fixture.tamper(|batch| batch.writes.push((Table::Snapshot, key.clone(), snapshot)));
        assert_eq!(state(&fixture.open()), before);
        assert!(derived(&fixture) == rows);
    }
}

#[test]
fn a_rebuild_makes_the_rows_that_the_sequencer_made() {
    let fixture = varied();
    let (head, rows) = (fixture.store.head().unwrap(), derived(&fixture));
    fixture.flip(Table::Tiles, 1);
    fixture.tamper(|batch| {
        batch.delete(Table::Index, rows[0][7].0.clone());
        batch.put(Table::Index, "stray", []);
    });
    assert_eq!(rebuild(&*fixture.store, &fixture.key).unwrap(), head);
    assert!(derived(&fixture) == rows);
}

#[test]
fn notes_outlive_a_rebuild_and_a_start_with_no_snapshot() {
    let fixture = Fixture::of_size(3);
    fixture.store.note(&[("cursor".into(), Some("2".into()))]).unwrap();
    rebuild(&*fixture.store, &fixture.key).unwrap();
    fixture.tamper(|batch| batch.clear.push(Table::Snapshot));
    let fixture = fixture.reopen();
    assert_eq!(size(&fixture.open()), 3);
    assert_eq!(fixture.rows(Table::Notes), [("cursor".into(), "2".into())]);
}

#[test]
fn a_rebuild_changes_nothing_if_an_entry_is_damaged() {
    let fixture = varied();
    fixture.flip(Table::Entries, 300);
    fixture.store.take_commits();
    assert_damaged(rebuild(&*fixture.store, &fixture.key), "entry 300:");
    assert_eq!(fixture.store.take_commits(), 0);
}

#[test]
fn a_rebuild_that_is_cut_short_at_any_commit_is_finished_by_the_next_start() {
    let fixture = varied();
    let rows = derived(&fixture);
    fixture.store.take_commits();
    rebuild(&*fixture.store, &fixture.key).unwrap();
    let commits = fixture.store.take_commits();
    assert!(commits > 1);
    for done in 0..commits {
        fixture.store.plan((0..done).map(|_| Fate::Succeeds).chain([Fate::Lost]));
        rebuild(&*fixture.store, &fixture.key).unwrap_err();
        assert_eq!(size(&fixture.open()), 600);
        assert!(derived(&fixture) == rows, "cut after {done} commits");
    }
    assert_eq!(append(&fixture.open(), event("next")).unwrap().index, 600);
}
